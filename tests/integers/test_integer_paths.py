"""Every way into the library either keeps a model's integers or refuses it."""

import copy
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from integer_problems import BINARY, commitment, entry, moore_and_bard, pennies, plants, whole_cournot
from numpy.testing import assert_allclose

import eqmodel as eq

pytestmark = pytest.mark.filterwarnings("ignore::eqmodel.SolveWarning")


def with_integer(model):
    model.variable("n", **BINARY)
    return model


def led(game, **variable):
    leader = game.leader("leader")
    leader.minimize(leader.variable("u", **variable))
    return game


def under_an_operator():
    model = with_integer(eq.VariationalInequality())
    model.operator(model["n"], model["n"] - 0.5)
    return model


def weighted():
    game = whole_cournot()
    game.shared(game["firm.q"].sum() <= 5, weights={"firm[a]": 2, "firm[b]": 1})
    return game


def routed():
    game = whole_cournot()
    cars = game.player("cars")
    flow = cars.variable("flow", within=eq.Routes([1, 1], [2, 2], {(1, 2): 3.0}))
    cars.operator(flow, 1 + flow)
    return game


REFUSALS = [
    *[(lambda game, name=name: eq.solve(game, name), "has integers") for name in ("newton", "penalty", "global")],
    (lambda game: game.to_pyomo("best_response"), "to_pyomo cannot take"),
    (lambda game: game.conditions(), "'firm.q' is an integer"),
    (eq.analyze, "analyze cannot take"),
    (lambda game: eq.compare([game], ["auto"]), "compare cannot take"),
    (lambda game: eq.calibrate(game, {"intercept": (0, 9)}, {"firm.q": [1, 1]}), "calibrate cannot take"),
    (lambda game: eq.sweep(game, {"intercept": [1]}, method="lemke"), "has integers"),
    (lambda game: eq.solve(led(game, lower=0, integer=True)), "more than the limit of 65,536"),
    (lambda game: eq.solve(led(game, lower=0.2, upper=0.8, integer=True)), "no whole number lies between"),
    (lambda game: eq.solve_all(plants()), "solve_all cannot take"),
    (lambda game: eq.solve(under_an_operator()), "needs an owner with one objective"),
    (lambda game: with_integer(eq.InverseOptimization()), "cannot be an integer"),
    (lambda game: eq.solve(weighted()), "Rosen's weights"),
    (lambda game: eq.solve(routed()), "integer variables and Routes"),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS)
def test_refusals(call, message):
    game = whole_cournot()
    assert eq.solve(game).solved
    with pytest.raises(eq.ModelError, match=message):
        call(game)


def test_copies_keep_their_integers():
    for twin in (copy.copy(whole_cournot()), pickle.loads(pickle.dumps(whole_cournot()))):
        assert sorted(eq.solve(twin).x) in ([3, 3], [3, 4])


def test_sensitivities_hold_the_integers_fixed():
    assert_allclose(eq.solve(entry()).sensitivity("firm.q", "intercept"), [0.5, 0], atol=1e-12)
    model = eq.Minimization()
    most = model.parameter("most", 0.3)
    n, x = model.variable("n", lower=0, upper=most / 0.1, integer=True), model.variable("x")
    model.minimize((x - n * most) ** 2 - n)
    result = eq.solve(model)
    assert (result[n], result.sensitivity(n, most), result.bound_multipliers(n)) == (3, 0, (0, 0))
    assert result.sensitivity(x, most) == pytest.approx(3)
    assert result.parameters == {"most": 0.3}


def test_a_sweep_and_its_checkpoint(tmp_path):
    grid, path = {"intercept": [4, 12, 24]}, tmp_path / "sweep.jsonl"
    for _ in range(2):
        results = eq.sweep(entry(), grid, checkpoint=path)
        assert_allclose([result.x for result in results], [[0, 0, 0, 0], [6, 0, 1, 0], [8, 8, 1, 1]], atol=1e-9)
        assert results[2].sensitivity("firm.q", "intercept") == pytest.approx([1 / 3, 1 / 3])
    assert eq.sweep(commitment(), {"demand": [150]})[0].regret["B"] == pytest.approx(500)


def test_a_checkpoint_knows_which_variables_are_integers(tmp_path):
    def swept(integer):
        model = eq.Minimization()
        model.minimize((model.variable("x", integer=integer) - model.parameter("target", 0.0)) ** 2)
        return eq.sweep(model, {"target": [0.4]}, checkpoint=tmp_path / "sweep.jsonl")

    swept(False)
    with pytest.raises(eq.FileError):
        swept(True)


@pytest.mark.parametrize("build", [entry, commitment, plants, moore_and_bard, pennies])
def test_a_result_is_printed_saved_and_reported(build, tmp_path):
    result = eq.solve(model := build())
    result.save(tmp_path / "result.json")
    loaded = eq.load_result(tmp_path / "result.json")
    assert str(loaded) == str(result) and "integer" in str(loaded).partition("value")[2]
    assert (loaded.regret, loaded.payoffs, loaded.gap) == (result.regret, result.payoffs, None)
    assert "  (integer)" in str(model) and "integer" in model.to_latex()
    assert eq.solve(model, start=loaded).status == result.status
    if build is commitment:
        result.report(tmp_path / "report.html")
        assert "(integer)" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("build", [pennies, commitment, moore_and_bard])
def test_limits_and_callbacks(build):
    assert eq.solve(build(), max_iterations=1).status == "limit"
    assert eq.solve(build(), time_limit=1e-9).status == "limit"
    assert eq.solve(build(), callback=lambda record: True).status == "interrupted"


def test_from_pyomo():
    m = pyo.ConcreteModel()
    m.on, m.x = pyo.Var(domain=pyo.Binary), pyo.Var([0, 1], bounds=(0, 9))
    m.x[1].domain = pyo.NonNegativeIntegers
    m.cost = pyo.Objective(expr=(m.x[0] - 2.4) ** 2 + (m.x[1] - 2.4) ** 2 + (m.on - 0.7) ** 2)
    eq.solve(eq.from_pyomo(m, players={"a": [m.on, m.x, m.cost]})).load_into(m)
    assert np.allclose([m.on.value, m.x[0].value, m.x[1].value], [1, 2.4, 2])
