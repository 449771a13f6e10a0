"""Checkpoints that version 0.1 wrote resume without a solve, but for points that it had wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import ROOT

import eqmodel as eq


def household():
    """The codes of `log` and `max` come after those of many other functions."""
    model = eq.Minimization("household")
    x = model.variable("x", 2, lower=0.1, upper=9)
    model.maximize(eq.log(x).sum() - model.parameter("aim", 5.0) * x.max())
    return model


def product():
    model = eq.Minimization("product")
    x = model.variable("x", 4, lower=1, upper=2)
    model.minimize(model.parameter("aim", 5.0) * np.prod(x))
    return model


def swapped():
    """It read the constraint as y == 2 x."""
    model = eq.Minimization("swapped")
    x, y, aim = model.variable("x", 2), model.variable("y", 2), model.parameter("aim", 5.0)
    model.minimize(((x - 1) ** 2 + (y - aim) ** 2).sum())
    model.subject_to(2 * x == y, name="twice")
    return model


def copied(build, folder):
    saved = ROOT / "tests" / "saved" / f"checkpoint_v2_{build.__name__}.jsonl"
    (path := folder / "sweep.jsonl").write_bytes(saved.read_bytes())
    return path


@pytest.mark.parametrize(("build", "answers"), [(household, [[1, 1], [0.4, 0.4]]), (product, np.ones((2, 4)))])
def test_it_resumes(build, answers, tmp_path):
    before = (path := copied(build, tmp_path)).read_bytes()
    assert_allclose([result.x for result in eq.sweep(build(), {"aim": [2, 5]}, checkpoint=path)], answers)
    assert path.read_bytes() == before


def test_that_of_another_model_is_refused(tmp_path):
    with pytest.raises(eq.FileError, match="another model"):
        eq.sweep(product(), {"aim": [2, 5]}, checkpoint=copied(household, tmp_path))


def test_a_multiplier_with_the_wrong_sign_is_solved_again_once(tmp_path):
    """At aim = 5, y is 4.4, and raising the right side lowers it. At aim = 2 the multiplier is 0, and can stay."""
    path = copied(swapped, tmp_path)
    for _ in range(2):
        results = eq.sweep(swapped(), {"aim": [2, 5]}, checkpoint=path)
        assert_allclose([result.multiplier("twice") for result in results], [[0, 0], [-1.2, -1.2]], atol=1e-12)
        assert len(path.read_text().splitlines()) == 4
