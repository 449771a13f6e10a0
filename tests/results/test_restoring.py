"""Going on from a result that was solved at other parameters than the model's own."""

import pytest
from numpy.testing import assert_allclose

import eqmodel as eq


def taxed(kind):
    """Two firms, with their outputs at a tax of 3."""
    game = eq.Game()
    tax = game.parameter("tax", 0.0)
    firms = [game.leader("a") if kind == "leader" else game.player("a"), game.player("b")]
    outputs = [firm.variable("q", lower=0, upper=9, integer=kind == "integers") for firm in firms]
    for firm, q in zip(firms, outputs):
        firm.maximize((9 - tax - sum(outputs) - 0.5 * q * (kind == "integers") + (kind == "integers")) * q)
    return game, [3, 1.5] if kind == "leader" else [2, 2]


@pytest.mark.parametrize("kind", ["plain", "leader", "integers"])
def test_a_saved_result_is_restored_with_its_parameters(kind, tmp_path):
    game, outputs = taxed(kind)
    eq.solve(game, parameters={"tax": 3}).save(tmp_path / "taxed.json")
    loaded = eq.load_result(tmp_path / "taxed.json")
    assert_allclose(eq.solve(game, start=loaded, parameters=loaded.parameters).x, outputs)
    assert eq.check(game, loaded, parameters=loaded.parameters)


@pytest.mark.filterwarnings("error")
def test_a_start_alone_is_an_ordinary_warm_start():
    game, _ = taxed("plain")
    assert_allclose(eq.solve(game, start=eq.solve(game, parameters={"tax": 3})).x, [3, 3])


def test_the_advice_after_a_limit_names_the_parameters():
    with pytest.warns(eq.SolveWarning, match="as `start`, with the same `parameters`"):
        eq.solve(taxed("plain")[0], parameters={"tax": 3}, max_iterations=0)


def test_a_check_says_that_a_result_has_other_parameters():
    model = eq.Minimization()
    model.minimize((model.variable("x") - model.parameter("aim", 0.0)) ** 2)
    result = eq.solve(model, parameters={"aim": 3})
    assert "another value of 'aim'" in eq.check(model, result).message
    assert eq.check(model, result, parameters=result.parameters)
