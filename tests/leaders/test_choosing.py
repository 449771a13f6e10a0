"""`optimize`, `calibrate` and implicit variables, held to closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import MODELS, duopoly, model_scope
from scipy.optimize import brentq, fsolve

import eqmodel as eq
from eqmodel._cli import main


def outputs(cost, capacity, demand=100.0, slope=1.0):
    """Of Cournot firms, from their total."""

    def replies(total):
        return np.clip((demand - slope * total - cost) / slope, 0, capacity)

    return replies(brentq(lambda total: replies(total).sum() - total, 0, 1e9, xtol=1e-13))


def cournot(capacity, slope=1.0):
    game, names = eq.Game(), pd.Index([f"f{number}" for number in range(len(capacity))], name="firm")
    cost, firms = game.parameter("cost", 35.0, index=names), game.players("firm", names)
    q = firms.variable("q", lower=0, upper=capacity)
    firms.maximize((100 - slope * q.sum() - cost) * q)
    return game, names


@pytest.mark.parametrize("method", ["auto", "relaxation"])
def test_the_best_tax_equals_a_scan(method):
    scope = model_scope("emission_tax")
    cost, co2, capacity = scope["plants"].to_numpy().T
    taxes = np.linspace(0, 100, 2001)
    q = np.array([outputs(cost + tax * co2, capacity, 120) for tax in taxes])
    welfare = 120 * q.sum(axis=1) - q.sum(axis=1) ** 2 / 2 - q @ (cost + 50 * co2)
    for limit in (1e3, 12):
        rows = [scope["emissions"] <= limit]
        result = eq.optimize(
            scope["model"], {"tax": (0, 100)}, maximize=scope["welfare"], subject_to=rows, method=method
        )
        allowed = np.where(q @ co2 <= limit, welfare, -np.inf)
        assert result.parameters["tax"] == pytest.approx(taxes[allowed.argmax()], abs=0.05)
        assert result.objective == pytest.approx(result[scope["welfare"]]) == pytest.approx(allowed.max(), rel=1e-3)
    assert scope["tax"].value == 0


def test_an_optimum_on_a_kink():
    game = duopoly(cap=4)
    # Output rises with demand until the cap binds, at 7.
    result = eq.optimize(game, {"demand": (0, None)}, maximize=game["a.q"] - 0.1 * game["demand"])
    assert (result.guarantee, result.parameters["demand"]) == ("global", pytest.approx(7))
    with pytest.raises(eq.SensitivityError):
        result.sensitivity("a.q", "demand")


def test_only_the_named_entries_are_chosen():
    game, _ = cournot(np.full(3, 50.0))
    result = eq.optimize(game, {"cost": {"f1": (20, 30)}}, maximize="firm[f1]", parameters={"cost": {"f2": 90}})
    assert_allclose(result.parameters["cost"], [35, 20, 90])
    assert_allclose(result.x, outputs(np.array([35, 20, 90]), 50), atol=1e-9)


def test_the_command_line(tmp_path, capsys):
    words = ["optimize", str(MODELS / "emission_tax.py"), "--over", "tax=0:", "--maximize", "welfare"]
    files = [
        f"--{flag}={tmp_path / name}" for flag, name in (("output", "a.json"), ("plot", "a.png"), ("report", "a.html"))
    ]
    assert main([*words, *files]) == 0
    assert eq.load_result(tmp_path / "a.json").guarantee == "global"
    assert 'alt="objective plot"' in (tmp_path / "a.html").read_text()
    assert main([*words[:-1], "wellfare"]) == main([*words, "--over", "damage=3"]) == 2
    assert "Did you mean 'welfare'" in capsys.readouterr().err


@pytest.mark.parametrize("count", [12, 200])
def test_calibration_recovers_what_can_be_identified(count):
    random = np.random.default_rng(count)
    cost, capacity = random.uniform(10, 60, count), random.uniform(5, 40, count)
    game, names = cournot(capacity, slope := 6 / count)
    seen = pd.Series(outputs(cost, capacity, slope=slope), names)
    result = eq.calibrate(game, {"cost": (0, None)}, {"firm.q": seen.sample(frac=1, random_state=0)})
    is_inside = (seen > 0) & (seen < capacity)
    assert result.guarantee == "global"
    assert 0 < is_inside.sum() < count
    assert_allclose(result.parameters["cost"][is_inside], cost[is_inside], rtol=1e-7)
    assert result.unidentified == [f"cost[{name}]" for name in names[~is_inside]]


@pytest.mark.parametrize("unit", [1e4, 1e5])
def test_an_observation_in_small_units_does_not_drown_another(unit):
    game, _ = cournot(np.full(2, 90.0))
    result = eq.calibrate(game, {"cost": (0, None)}, {unit * game["firm.q"].sum(): unit * 50, "firm.q": {"f0": 30}})
    assert_allclose(result.parameters["cost"], [20, 30], rtol=1e-6)


def test_the_calibration_file():
    result = model_scope("calibration")["calibrate"]()
    assert_allclose(result.parameters["cost"][1:4], [20, 28, 35])
    assert result.unidentified == ["cost[Aurum]", "cost[Ember]"]


def test_weights_and_entries_that_only_count_together():
    game = duopoly()
    data = {"a.q": 2.0, game["b.q"]: 5.0}
    assert eq.calibrate(game, {"demand": (0, None)}, data, weights={"a.q": 2}).x[0] == pytest.approx(3)
    game, _ = cournot(np.full(3, 50.0))
    result = eq.calibrate(game, {"cost": (0, None)}, {"firm.q": {"f0": 20.0}, game["firm.q"].sum(): 50.0})
    assert result.unidentified == ["cost[f1]", "cost[f2]"]
    assert result.parameters["cost"][0] == pytest.approx(30)


def test_observed_tables_meet_by_label():
    model, index = eq.VariationalInequality(), [pd.Index(["n", "s"], name="zone"), pd.Index([1, 2, 3], name="hour")]
    level, x = model.parameter("level", 0.0, index=index), model.variable("x", index=index)
    model.operator(x, x - level)
    table = pd.DataFrame([[1.0, 2.0], [np.nan, 4.0]], index=[3, 1], columns=["s", "n"])
    for data in table, table.T, table.stack(future_stack=True):
        result = eq.calibrate(model, {level: (None, None)}, {x: data})
        assert_allclose(result[x][[1, 0, 0], [2, 2, 0]], [1, 2, 4], atol=1e-7)
        assert result.unidentified == ["level[n, 2]", "level[s, 1]", "level[s, 2]"]


MISTAKES = {
    "Did you mean 'cost'": lambda game: eq.optimize(game, {"costs": (0, 1)}, minimize=0),
    "exactly one": lambda game: eq.optimize(game, {"cost": (0, 1)}),
    "must be one number": lambda game: eq.optimize(game, {"cost": (0, 1)}, minimize="firm.q"),
    "above its upper": lambda game: eq.optimize(game, {"cost": (2, 1)}, minimize=0),
    r"Give \(lower, upper\)": lambda game: eq.optimize(game, {"cost": 5}, minimize=0),
    "uses 'a.q'": lambda game: eq.optimize(game, {"cost": (0, 1)}, minimize=duopoly()["a.q"]),
    "label 'F0'": lambda game: eq.calibrate(game, {"cost": (0, 1)}, {"firm.q": {"F0": 1}}),
    "must have shape": lambda game: eq.calibrate(game, {"cost": (0, 1)}, {"firm.q": [1, 2, 3]}),
    "Every observed value is missing": lambda game: eq.calibrate(game, {"cost": (0, 1)}, {"firm.q": [None, np.nan]}),
    "numbers >= 0": lambda game: eq.calibrate(game, {"cost": (0, 1)}, {"firm.q": [1, 2]}, weights=[1, -1]),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_mistakes(words):
    with pytest.raises((eq.ModelError, TypeError), match=words):
        MISTAKES[words](cournot(np.ones(2))[0])


def isoelastic(costs):
    """With demand 100 / p**1.5, the price is the sum of the costs over (n - 1 / 1.5)."""
    game = eq.Game()
    level, price = game.parameter("level", 100.0), game.implicit("price", lower=0, start=1)
    firms = game.players("firm", len(costs))
    q = firms.variable("q", lower=0)
    game.define(price, q.sum() == level * price**-1.5)
    firms.maximize((price - costs) * q)
    return game, price, q


@pytest.mark.parametrize("count", [2, 40])
def test_firms_anticipate_an_implicit_price(count):
    costs = np.linspace(2, 2.03, count)
    game, price, q = isoelastic(costs)
    result, p = eq.solve(game), costs.sum() / (count - 1 / 1.5)
    assert result.solved
    assert_allclose(result.x, [p, *(1.5 * 100 * p**-1.5 * (1 - costs / p))], rtol=1e-8)
    assert_allclose(result.sensitivity(q, "level"), result[q] / 100, rtol=1e-7)
    assert list(result.regret) == list(result.payoffs) == [f"firm[{number}]" for number in range(count)]
    assert len(result.to_frame()) == len(result.trace[-1].x) == count + 1
    assert eq.check(game, result.x).solved
    assert not eq.check(game, {"price": costs.mean(), "firm.q": 100 * costs.mean() ** -1.5 / count}).solved
    assert_allclose([each[price] for each in eq.sweep(game, {"level": [50, 200]})], p)


def test_implicit_prices_that_are_defined_together():
    """Demand is linear in two prices, so it can also be inverted by hand."""
    slopes, models = np.array([[2.0, -0.5], [-0.7, 1.5]]), []
    for is_implicit in (True, False):
        game = eq.Game()
        a, b = game.player("a"), game.player("b")
        qa, qb = a.variable("q", 2, lower=0), b.variable("q", 2, lower=0, upper=[9, 2])
        price = game.implicit("price", 2) if is_implicit else np.linalg.inv(slopes) @ (20 - qa - qb)
        if is_implicit:
            game.define(price, qa + qb == 20 - slopes @ price)
        a.maximize((price - 1) @ qa)
        b.maximize((price - 2) @ qb)
        a.subject_to(price[0] * qa[0] <= 12, "revenue")
        game.shared(price[1] + 0.1 * qa[1] <= 8, "cap")
        models.append(eq.solve(game))
    ours, theirs = ([*each.x[:4], each.multiplier("a.revenue"), each.multiplier("cap")] for each in models)
    assert_allclose(ours, theirs, atol=1e-8)
    assert min(theirs[4:]) > 0


def test_a_leader_over_firms_with_an_implicit_price():
    game = eq.Game()
    first, second, price = game.leader("first"), game.player("second"), game.implicit("price", start=1)
    x, y = first.variable("q", lower=0, upper=9), second.variable("q", lower=0)
    game.define(price, x + y + price + 0.01 * price**3 == 10)
    first.maximize((price - 1) * x)
    second.maximize((price - 1) * y)

    def profit(x):
        p = fsolve(lambda p: x + (p - 1) * (1 + 0.03 * p**2) + p + 0.01 * p**3 - 10, 3.0)[0]
        return (p - 1) * x

    result = eq.solve(game)
    assert result.objective == pytest.approx(profit(result[x]))
    assert result.objective == pytest.approx(max(map(profit, np.linspace(3, 7, 401))), rel=1e-5)


def test_faulty_definitions():
    game = eq.Game()
    firm, price = game.player("firm"), game.implicit("price", 2)
    firm.maximize(price.sum() * (q := firm.variable("q", lower=0)))
    game.define(price[0], price[0] == 5 - q)
    with pytest.raises(eq.ModelError, match=r"'price\[1\]' has no definition"):
        eq.solve(game)
    for variable, words in ((q, "not an implicit variable"), (price[0], "already has a definition")):
        with pytest.raises(eq.ModelError, match=words):
            game.define(variable, q == 1)
    game.define(price[1], q == 1)
    with pytest.raises(eq.ModelError, match=r"do not determine 'price\[1\]'"):
        eq.solve(game)


def test_a_definition_that_a_parameter_makes_singular_is_not_solved():
    game = eq.Game()
    firm, price, slope = game.player("firm"), game.implicit("price", start=3), game.parameter("slope", 0.0)
    firm.minimize((price - 3) ** 2 + (q := firm.variable("q")) ** 2)
    game.define(price, q == 1 - slope * price)
    assert not eq.solve(game).solved
    assert eq.solve(game, parameters={"slope": 1}).x == pytest.approx([2, -1])


def test_a_saved_choice_is_a_start(tmp_path):
    game, _ = cournot(np.full(2, 90.0))
    arguments = {"over": {"cost": (0, 80)}, "maximize": (game["cost"] * game["firm.q"]).sum(), "method": "relaxation"}
    best = eq.optimize(game, **arguments, starts=1)
    best.save(tmp_path / "best.json")
    again = eq.optimize(game, **arguments, starts=1, start=eq.load_result(tmp_path / "best.json"))
    assert best.trace[0].objective < again.trace[0].objective == pytest.approx(best.objective)
