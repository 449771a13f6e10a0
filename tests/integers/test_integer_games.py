"""Games, markets and leaders with integers give the answers that are known by hand or by brute force."""

import numpy as np
import pytest
from integer_games import KINDS, MARKET_KINDS, false_claims
from integer_problems import (
    BINARY,
    commitment,
    entry,
    fractional_bilevel,
    interdiction,
    moore_and_bard,
    pennies,
    plants,
    shared_room,
    sites,
    whole_cournot,
)
from numpy.testing import assert_allclose
from problems import model_scope

import eqmodel as eq

pytestmark = pytest.mark.filterwarnings("ignore::eqmodel.SolveWarning")


def all_points(model):
    found = eq.solve_all(model)
    assert found.complete, found.message
    return [result.x.round(9).tolist() for result in found]


def test_cournot_in_whole_units():
    assert all_points(whole_cournot()) == [[3, 3], [3, 4], [4, 3]]
    result = eq.solve(whole_cournot())
    assert result.guarantee == "global" and "at fixed integers" in result.message
    assert eq.check(whole_cournot(), [2, 4]).regret == {"firm[a]": 1, "firm[b]": 0}
    for point in ([10 / 3, 10 / 3], [3 + 1e-9, 3], [11, 0]):
        assert "must be exactly a whole number from 0 to 10" in eq.check(whole_cournot(), point).message


def test_integers_without_a_bound_have_proved_replies_but_no_complete_list():
    found = eq.solve_all(whole_cournot(upper=None), starts=8)
    assert not found.complete and {result.guarantee for result in found} == {"global"}
    assert {tuple(result.x) for result in found} <= {(3, 3), (3, 4), (4, 3)}


@pytest.mark.parametrize("disguise", [{}, {"big": 1e9}, {"scale": 1e-8, "constant": 1e6}, {"scale": 1e8, "big": 1e7}])
def test_entry_with_fixed_costs(disguise):
    game = entry(**disguise)
    assert all_points(game) == [[6, 0, 1, 0]]
    assert_allclose(eq.solve(game).x, [6, 0, 1, 0], atol=1e-12)
    verdict = eq.check(game, [0, 6, 0, 1])
    assert verdict.status == "not_equilibrium"
    assert verdict.regret["firm[a]"] == pytest.approx(disguise.get("scale", 1))
    assert not eq.check(game, [4, 4, 1, 0])


def test_none_exists_by_proof_and_a_cycle_is_no_proof(monkeypatch):
    result = eq.solve(pennies())
    assert result.status == "not_equilibrium" and "No equilibrium exists" in result.message
    assert all_points(pennies()) == []
    game = pennies()
    bystander = game.player("c")
    bystander.minimize(eq.exp(bystander.variable("z", lower=0, integer=True)))
    monkeypatch.setattr("eqmodel._integers.search.RUNS", 4)
    monkeypatch.setattr("eqmodel._integers.replies.GENERAL_NODES", 3)
    result = eq.solve(game)
    assert result.status == "stalled" and "cycled" in result.message


def test_cuts_settle_a_game_that_is_too_large_to_enumerate():
    def played(wants):
        """Each has 15 switches, of which it wants on those that are worth something. The first are pennies."""
        game = eq.Game()
        a, b = game.player("a"), game.player("b")
        x, y = a.variable("x", 15, **BINARY), b.variable("y", 15, **BINARY)
        a.maximize(x[0] * (3 * y[0] - 1) + (x[1:] * (y[1:] + 1)).sum())
        b.maximize(wants * y[0] * (4 * x[0] - 1) + (y[1:] * (x[1:] - 2)).sum())
        return game

    result = eq.solve(played(-1))
    assert result.status == "not_equilibrium" and "No equilibrium exists" in result.message
    assert all_points(played(1)) == [[first, *[1] * 14, first, *[0] * 14] for first in (0, 1)]


@pytest.mark.parametrize("unit", [1, 0.1, 1e-9])
def test_a_shared_row(unit):
    assert all_points(shared_room(unit)) == [[0, 2], [2, 1], [3, 0]]
    assert "'room' is broken" in eq.check(shared_room(unit), [1, 2]).message


@pytest.mark.parametrize("unit", [1, 0.1])
def test_integers_that_use_up_a_row(unit):
    """With n = 3 both continuous variables must be 0, though 3 * 0.1 is above 0.3 by a rounding."""
    model = eq.Minimization()
    y, n = model.variable("y", 2, lower=0), model.variable("n", lower=0, upper=3, integer=True)
    model.subject_to(unit * y.sum() + unit * n <= round(3 * unit, 1))
    model.maximize(2 * y[0] + y[1] + 5 * n)
    assert all_points(model) == [[0, 0, 3]]
    assert eq.solve(model).guarantee == "global" and not eq.check(model, [1, 0, 2])


@pytest.mark.parametrize("total", [300 / 7, 42.8571428571429, (300 + 1e-10) / 7])
def test_the_rounding_of_a_large_integer_s_row_is_no_gain(total):
    model = eq.Minimization()
    n, y = model.variable("n", lower=0, upper=300, integer=True), model.variable("y", lower=0, upper=2)
    model.subject_to((n + y) / 7 == total)
    model.minimize(y * y / 2 + y - 5 * n)
    assert all_points(model) == [[300, 0]]


def test_a_row_that_nobody_can_mend_alone():
    game = eq.Game()
    players = game.players("p", range(30))
    x = players.variable("x", **BINARY)
    players.minimize(x)
    game.shared(x.sum() == game.parameter("total", 17.0))
    assert eq.solve(game)[x].sum() == 17
    assert eq.solve(game, parameters={"total": 31}).status == "infeasible"


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"clearing": lambda market, price, supply, demand: market.operator(price, (supply - demand) / 1000)},
        {"clearing": lambda market, price, supply, demand: market.equation(demand == supply), "lowest": None},
    ],
)
def test_price_takers_with_a_commitment(form):
    game = commitment(**form)
    result = eq.solve(game, parameters={"demand": 200})
    assert result.guarantee == "global" and result["market.price"] >= 30 - 1e-9
    result = eq.solve(game)
    assert result.status == "not_equilibrium" and "(convex hull prices)" in result.message
    assert_allclose(result.x, [30, 100, 50, 1])
    assert result.regret == pytest.approx({"A": 0, "B": 500, "market": 0})
    assert "clear the market" in eq.solve(game, parameters={"demand": 201}).message


def test_price_takers_with_elastic_demand():
    """At 30, where B is indifferent, 150 are wanted. Without B the price is 40, and with it 20 at a loss of 1,000."""
    game = commitment(lambda market, price, supply, demand: market.operator(price, supply >= demand + 150 - 5 * price))
    result = eq.solve(game)
    assert result.status == "not_equilibrium" and result["market.price"] == pytest.approx(30, abs=0.02)
    assert sum(result.regret.values()) == pytest.approx(250)
    assert_allclose(eq.solve(game, parameters={"demand": 75}).x, [25, 100, 0, 0], atol=1e-9)


def test_the_model_files():
    scope = model_scope("entry")
    cost, fixed, _ = scope["FIRMS"].to_numpy().T

    def profits(enters):
        return np.maximum((80 + cost @ enters) / (1 + enters.sum()) - cost, 0) ** 2 - fixed

    found = eq.solve_all(scope["model"])
    assert found.complete and len(found) > 1
    for result in found:
        enters = result["firm.enters"]
        assert_allclose([*result.payoffs.values()], profits(enters) * enters, atol=1e-9)
        assert (np.maximum(80 - result["firm.output"].sum() - cost, 0) ** 2 / 4 <= fixed)[enters == 0].all()
    scope = model_scope("unit_commitment")
    result = eq.solve(scope["model"])
    assert "(convex hull prices)" in result.message and result.violation < 1e-9
    assert (result["unit.output"].sum(axis=0) >= scope["DEMAND"] - 1e-9).all()
    assert eq.check(scope["model"], result).regret["unit[gas]"] == pytest.approx(result.regret["unit[gas]"])


@pytest.mark.parametrize(
    ("model", "choice", "objective"),
    [
        (sites(), [1, 0, 1, 0], 10),
        (plants(), [1, 0, 4], 13),
        (moore_and_bard(), [2, 2], -22),
        (fractional_bilevel(), [3, 1], 5),
        (interdiction(integer=True), [0, 0, 1], 7),
        (interdiction(integer=False), [1, 0, 0], 8),
    ],
)
def test_a_leader(model, choice, objective):
    result = eq.solve(model)
    assert result.solved and result.objective == pytest.approx(objective)
    assert_allclose(result.x[: len(choice)], choice)
    assert max(result.regret.values()) < 1e-9


def test_a_leader_without_a_variable_picks_among_equilibria():
    game = whole_cournot()
    game.leader("planner").maximize(game["firm.q"]["b"] * game["intercept"])
    result = eq.solve(game)
    assert (result.x.tolist(), result.bound, result.guarantee, result.optimistic) == ([3, 4], 40, "global", True)
    assert result.sensitivity("planner", "intercept") == 4


def test_a_curved_reply_is_a_tree_of_convex_solves():
    model = eq.Minimization()
    n, x = model.variable("n", lower=1, upper=1000, integer=True), model.variable("x", lower=0.1)
    model.subject_to(x <= 0.3 * n)
    model.maximize(10 * eq.log(x) - x - 0.45 * n)
    counts = np.arange(1, 1001)
    best = np.minimum(0.3 * counts, 10)
    result = eq.solve(model)
    assert (result[n], result.guarantee) == (counts[np.argmax(10 * np.log(best) - best - 0.45 * counts)], "global")


def test_what_was_convex_at_some_integers_is_not_at_others():
    model = eq.Minimization()
    on, x = model.variable("on", **BINARY), model.variable("x", lower=-1, upper=1)
    model.minimize((2 * on - 1) * x**4 + model.parameter("fee", 0.0) * on)
    assert eq.check(model, [1, 0], parameters={"fee": -2}).solved
    assert not eq.check(model, [0, 0], parameters={"fee": 2})
    assert not eq.check(model, [1, 0]) and not eq.check(model, [0, 0])


@pytest.mark.parametrize("size", [1e3, 1e6, 1e8])
def test_one_step_counts_however_large_the_integer(size):
    model = eq.Minimization()
    n = model.variable("n", lower=0, integer=True)
    model.minimize((n - size - 0.3) ** 2)
    assert eq.check(model, [size + 1]).regret == pytest.approx({model.name: 0.4}, rel=1e-6)
    result = eq.solve(model)
    assert (result[n], result.guarantee) == (size, "global")


def chase(loss, upper=None):
    """One player wants to be 1 above the other, who wants to be level."""
    game = eq.Game()
    a, b = game.player("a"), game.player("b")
    x, y = (player.variable("n", lower=0, upper=upper, integer=True) for player in (a, b))
    a.minimize(loss(x - y - 1))
    b.minimize(loss(y - x))
    return game


@pytest.mark.parametrize("loss", [lambda d: d**2, abs, lambda d: d**4], ids=["square", "abs", "quartic"])
def test_rounding_never_hides_a_step(loss):
    game = chase(loss, upper=1e18)
    for n in (1e3, 4.4e10, 1e12, 1e13, 1e14, 1e15, 1e17):
        verdict = eq.check(game, [n, n])
        assert verdict.status == "not_equilibrium" or "ill-conditioned at a.n" in verdict.message


def test_a_chase_does_not_end_in_an_equilibrium_far_away(monkeypatch):
    monkeypatch.setattr("eqmodel._integers.dynamics.ROUNDS", 2)
    assert eq.solve(chase(lambda d: d**2), start=[4.4e10, 4.4e10]).status == "stalled"


@pytest.mark.parametrize(("size", "status"), [(1e4, "not_equilibrium"), (1e7, "stalled"), (1e9, "stalled")])
def test_a_large_profit_does_not_hide_a_cheaper_plant(size, status):
    model = eq.Minimization()
    on, q = model.variable("on", 2, **BINARY), model.variable("q", 2, lower=0)
    model.subject_to([q <= size * on, on.sum() <= 1])
    model.maximize((size * q - q**2 - np.array([100, 101]) * on).sum())
    assert eq.check(model, {"on": [0, 1], "q": [0, size / 2]}).status == status
    found = eq.solve_all(model)
    assert [result[on].tolist() for result in found] == [[1, 0]] if found.complete else "ill-cond" in found.message
    assert eq.solve(model).status == ("solved" if found.complete else "stalled")


@pytest.mark.parametrize(("sign", "best"), [(1, [3, -8, 20]), (-1, [-20, 20, -20])])
def test_a_kink_is_lifted_only_if_it_is_convex(sign, best):
    model = eq.Minimization()
    n = model.variable("n", 3, lower=-20, upper=20, integer=True)
    model.minimize(sign * abs(n - np.array([3.4, -7.6, 100.2])).sum())
    result = eq.solve(model)
    assert (result[n].tolist(), result.guarantee) == (best, "global")


def test_a_coarse_reply_from_far_away_is_not_the_last_word():
    model = eq.Minimization()
    n = model.variable("n", 2, lower=0, integer=True)
    model.minimize((n[0] - 1e10 - 0.6) ** 2 + (n[1] - 0.7) ** 2)
    assert eq.solve(model)[n].tolist() == [1e10 + 1, 1]


@pytest.mark.parametrize(("weights", "total"), [([2, 4], 7), ([0.2, 0.5, 0.7], 1.05), ([2] * 30, 31)])
def test_a_common_divisor_proves_infeasibility(weights, total):
    model = eq.Minimization()
    n, limit = model.variable("n", len(weights), integer=True), model.parameter("limit", total)
    model.subject_to(n @ np.array(weights) == limit)
    model.minimize(n @ n)
    assert eq.solve(model).status == "infeasible"
    assert eq.solve(model, parameters={"limit": sum(weights)}).solved


def test_a_cost_that_falls_for_ever_towards_a_limit():
    model = eq.Minimization()
    model.minimize(eq.exp(-model.variable("n", lower=0, integer=True)))
    assert eq.check(model, [100]).status == "not_equilibrium"
    assert eq.check(model, [800]).status == "stalled"


def test_a_shut_firms_multiplier_is_not_as_large_as_its_big_m():
    """At the price 6, one more unit of room is worth 6 to it."""
    assert_allclose(eq.solve(entry(big=1e9)).multiplier("firm.open"), [0, 6])


def test_a_reply_without_end_is_no_equilibrium():
    model = eq.Minimization()
    on, x = model.variable("on", **BINARY), model.variable("x", lower=0)
    model.maximize((2 * on - 1) * x - 5 * on)
    assert eq.check(model, [0, 0]).status == "not_equilibrium"
    model = eq.Minimization()
    model.maximize(model.variable("n", lower=0, integer=True))
    assert not any(eq.check(model, [n]) for n in (0, 1e4, 1e8, 1e30))
    assert "may be unbounded" in eq.solve(model).message


def test_a_reply_that_is_not_convex_at_other_integers():
    model = eq.Minimization()
    on, x = model.variable("on", **BINARY), model.variable("x", lower=0, upper=3)
    model.subject_to(x <= 3 * on)
    model.minimize(5 * on + x - x**2)
    assert eq.check(model, [0, 0]).regret == pytest.approx({model.name: 1})


@pytest.mark.parametrize("kind", [*KINDS, *MARKET_KINDS])
def test_no_false_claim_against_brute_force(kind):
    runs = [false_claims(seed, kind) for seed in {"mixed cubic": [1], "wide": [0, 1]}.get(kind, range(4))]
    assert [claims for claims, _ in runs if claims] == []
    assert "solved global" in [outcome for _, outcome in runs]
