"""A leader's descent across plateaus, where the followers leave an option unused."""

from functools import partial

import numpy as np
import pytest

import eqmodel as eq


@pytest.mark.parametrize("money", [1e-3, 1e3])
def test_tolls_bring_empty_roads_into_use(money):
    """Each of 8 trips has three roads, which take x, 0.5 + x and a fixed time. Without tolls the last is empty.

    In the system optimum, the marginal times 2 x and 0.5 + 2 x equal the fixed one.
    """
    fixed, model = np.linspace(1.0, 1.05, 8), eq.VariationalInequality("roads")
    flow = model.variable("flow", (8, 3), lower=0)
    time = np.column_stack([0 * fixed, 0 * fixed + 0.5, fixed]) + np.array([1, 1, 0]) * flow
    model.subject_to(flow.sum(1) == 1)
    model.operator(flow, time + model.parameter("toll", np.zeros((8, 3))) / money)
    choose = partial(eq.optimize, model, {"toll": (0, 50 * money)}, minimize=(flow * time).sum(), method="reduced")
    least = (fixed - (fixed / 2) ** 2 - (fixed / 2 - 0.25) ** 2).sum()
    assert choose(starts=1).objective > 1.001 * least
    assert choose(starts=3).objective == pytest.approx(least)
