"""A fit must not leave a parameter where it has no effect, if the data call for a value at which it has one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqmodel as eq


@pytest.mark.parametrize("seed", range(3))
def test_capacities_that_never_bind_at_the_start(seed):
    random, plants = np.random.default_rng(seed), 12
    wanted = random.uniform(1, 8, (plants, 10))
    # Each true capacity cuts off only the two largest outputs, so most values of it are worse than none.
    truth = np.sort(wanted)[:, -3:-1].mean(axis=1, keepdims=True)
    model = eq.Minimization()
    capacity = model.parameter("capacity", np.full((plants, 1), 30.0))
    output = model.variable("output", wanted.shape, lower=0, upper=capacity)
    model.minimize(((output - wanted) ** 2).sum())
    fit = eq.calibrate(model, {"capacity": (0, 60)}, {output: np.minimum(wanted, truth)}, method="reduced", starts=2)
    assert fit.solved and fit.unidentified == []
    assert_allclose(fit.parameters["capacity"], truth, rtol=1e-6)
