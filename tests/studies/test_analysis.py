import numpy as np
import pytest
from problems import game, kojima_shindo, model_file, operator_of, vi

import eqmodel as eq
from eqmodel import families


def ky_fan(function):
    model = eq.EquilibriumProblem()
    x = model.variable("x", lower=-3, upper=3)
    model.bifunction(function(x, model.deviation(x)))
    return model


# Convex, monotone, gradient monotone, strictly so. The two Ky Fan examples are the inexact paper's.
CASES = {
    "gradient monotone only": (lambda: ky_fan(lambda x, y: -(x**2) - x * y + 2 * y**2), "proved refuted proved proved"),
    "monotone only": (lambda: ky_fan(lambda x, y: eq.exp(x**2) * (y**2 - x**2)), "proved unknown refuted refuted"),
    "quadratic game": (lambda: families.quadratic_game(5), "proved refuted proved proved"),
    "rotation": (lambda: vi(lambda x: [x[1], -x[0]], 2, lower=-1, upper=1), "proved proved proved refuted"),
    "cubic": (lambda: vi(lambda x: x + x**3, 2), "proved proved proved proved"),
    "Kojima and Shindo": (kojima_shindo, "proved refuted refuted refuted"),
    "concave player": (
        lambda: game(lambda x: [x[0] ** 2, -(x[1] ** 2)], [(-1, 1)] * 2),
        "refuted proved refuted refuted",
    ),
    "convex by intervals": (lambda: game(lambda x: x**2 + eq.sin(x), [(-9, 9)]), "proved proved proved proved"),
    "a hole in the set": (
        lambda: vi(lambda x: x, 1, lambda x: [x**2 >= 1], lower=-2, upper=2),
        "refuted proved proved proved",
    ),
    "monotone on its plane": (
        lambda: vi(lambda x: x[::-1] * -1.0, 2, within=eq.Simplex()),
        "proved proved proved proved",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_claims(name):
    build, expected = CASES[name]
    found = eq.analyze(build())
    claims = found.convex, found.monotone, found.gradient_monotone, found.strictly_gradient_monotone
    assert [claim.status for claim in claims] == expected.split()
    assert all((claim.witness is not None) == (claim.status == "refuted") for claim in claims)


def test_a_witness_is_one():
    model = families.hard_trigonometric_vi(4)
    x, y = eq.analyze(model).monotone.witness
    assert (operator_of(model)(x) - operator_of(model)(y)) @ (x - y) < 0
    assert (np.minimum(x, y) >= model.data["lower"]).all() and (np.maximum(x, y) <= model.data["upper"]).all()


def test_guarantees():
    everything = {"descent", "inexact", "penalty", "penalty-gap", "direct", "lipschitz-direct", "scarf", "restart"}
    assert set(eq.analyze(model_file("river_basin")).guaranteed) == everything
    assert set(eq.analyze(families.hard_trigonometric_vi(3)).guaranteed) == {
        "homotopy",
        "direct",
        "lipschitz-direct",
        "scarf",
        "restart",
    }
    economy = eq.analyze(model_file("arrow_debreu"))
    assert economy.kind.startswith("generalized Nash game")
    assert not economy.guaranteed and "cannot take" in economy.methods["penalty"]
    assert "a bounded set" in eq.analyze(model_file("cournot")).methods["descent"]


def test_a_large_model_is_examined_as_far_as_is_cheap():
    found = eq.analyze(model_file("large_cournot"))
    assert (found.convex.status, found.monotone.status) == ("proved", "unknown")
