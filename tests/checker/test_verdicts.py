"""Models that invite a false verdict. Each has its right answer, by hand."""

import numpy as np
import pytest
from disguises import Disguised
from problems import best, game, vi

import eqmodel as eq


def two_sectors(scale=1.0, lower=0.0):
    model = eq.VariationalInequality()
    y, p = model.variable("y", lower=0), model.variable("p", 3, lower=lower)
    income = scale * (5 * p[1] + 3 * p[2])
    model.operator(y, p[1] + p[2] - p[0])
    model.operator(p, [y - 0.9 * income / p[0], 5 * scale - y - 0.1 * income / p[1], 3 * scale - y])
    return model


def free_good_as_numeraire():
    def operator(x):
        y, p, w = x
        return [w + 1 - p, y - 0.75 * (w + 2) / p, 1 - y - 0.25 * (w + 2) / w]

    return vi(operator, 3, lower=0)


def logit_duopoly(appeal, cost):
    return game(lambda p: -(p - cost) * appeal(p) / (1 + appeal(p).sum()), [(0, None)] * 2)


def gated():
    model = eq.Minimization()
    x, gate = model.variable("x", lower=0, upper=5), model.variable("gate", lower=0, upper=0)
    model.subject_to(x <= 1e9 * gate)
    model.minimize(-x)
    return model


SOLVABLE = {
    "a log in an equality": (
        lambda: best(lambda x: x.prod() + (x**4).sum(), lambda x: [eq.log(x.sum()) == 0], 2, lower=None, start=1),
        [0.5, 0.5],
    ),
    "a penalty": (lambda: best(lambda x: 1000 * (x.sum() - 1e5) ** 2 + x @ [1, 3], shape=2), [1e5 - 5e-4, 0]),
    "a share of 1e-22": (
        lambda: best(lambda x: x @ (eq.log(x) + np.array([0, 5, 50])), lambda x: [x.sum() == 1], 3),
        [0.9933, 0.0067, 0],
    ),
    "growth over 200 periods": (
        lambda: best(lambda x: -x[-1], lambda x: [x[0] <= 1, x[1:] <= 1.1 * x[:-1]], 201),
        1.1 ** np.arange(201),
    ),
    "a coefficient of 1e-12": (lambda: best(lambda x: x[1], lambda x: [x[0] >= 1, x[0] <= 1e-12 * x[1]], 2), [1, 1e12]),
    "a big M": (gated, [0, 0]),
    "waves far from the origin": (
        lambda: best(lambda x: 1e6 - x - eq.sin(20 * (x - 1e6)), lower=1e6, upper=1e6 + 1),
        [1e6 + 1],
    ),
    "a narrow peak in a wide range": (lambda: best(lambda x: x - 10 * x**4 / (625 + x**4), upper=1e4), [6.862]),
    "a root on a fixed entry": (lambda: best(lambda x: (x - eq.sqrt(x)).sum(), shape=2, upper=[0, 5]), [0, 0.25]),
    "x log x on a fixed entry": (
        lambda: best(lambda x: (x * eq.log(x)).sum(), shape=2, upper=[0, 5]),
        [0, 1 / np.e],
    ),
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_is_solved_rightly(name):
    build, expected = SOLVABLE[name]
    result = eq.solve(build())
    assert result.solved
    assert result.x == pytest.approx(expected, rel=1e-12, abs=1e-3)
    assert max(result.regret.values()) < 1e-6


UNSOLVABLE = {
    "a free good as numeraire": free_good_as_numeraire,
    "a payoff that fades": lambda: best(lambda x: -x / (1 + x)),
    "inelastic demand": lambda: game(lambda q: q - q * q.sum() ** -2.5, [(0, None)] * 2),
}


@pytest.mark.parametrize("name", UNSOLVABLE)
def test_is_not_solved(name):
    assert not eq.solve(UNSOLVABLE[name]()).solved


@pytest.mark.parametrize("scale", [1e-3, 1, 1e6])
@pytest.mark.parametrize("lower", [0, 1e-6])
def test_an_economy_without_a_numeraire_is_solved_at_a_sensible_level(scale, lower):
    result = eq.solve(two_sectors(scale, lower))
    assert result["y"] == pytest.approx(3 * scale)
    assert result["p"] == pytest.approx(np.array([6, 1, 5]) / 4, rel=1e-5)
    assert result.isolated is False
    assert "price level is free" in result.message


def test_other_continua_name_what_is_free():
    result = eq.solve(best(lambda x: (x[0] + x[1] - 1) ** 2 + (x[2] - 1) ** 2, shape=3))
    assert result.isolated is False
    assert "'x[0]', 'x[1]' free" in result.message
    assert eq.solve(best(lambda x: (x - 1) ** 2)).isolated is True


@pytest.mark.parametrize("size", [200, 300, 400])
def test_a_free_direction_that_is_spread_over_many_variables_is_found(size):
    assert eq.check(best(lambda x: (np.diff(x) ** 2).sum(), shape=size), np.ones(size)).isolated is False


@pytest.mark.parametrize("penalty", [1e11, 1e12, 1e13, 1e14, 1e15])
def test_a_penalty_that_drowns_the_rest_grants_nothing_wrong(penalty):
    model = game(lambda x: penalty * (x[0] - x[1]) ** 2 + (x - [1, 3]) ** 2, [(None, None)] * 2)
    result = eq.solve(model, max_iterations=300)
    assert "exists" not in result.message
    assert not result.solved or result.x == pytest.approx([2, 2], rel=1e-5)
    assert not eq.check(model, 2 + 1e-15 * penalty + np.array([-0.5, 0.5]) / penalty).solved


def test_a_penalty_does_not_hide_concavity():
    model = best(lambda x: 1e12 * (np.diff(x) ** 2).sum() - x @ x, shape=30, lower=-1, upper=1)
    assert eq.check(model, np.zeros(30)).guarantee != "global"
    assert eq.analyze(vi(lambda x: 1e12 * (x - x[::-1]) - x, 2)).monotone.status != "proved"


def test_equilibria_that_differ_in_the_ninth_digit_are_both_listed():
    assert len(eq.solve_all(vi(lambda x: 1e8 + 1 - x, lower=1e8))) == 2


def test_shares_that_underflow_are_no_equilibrium():
    model = logit_duopoly(lambda p: eq.exp(1000 - 10 * p), 90)
    assert not eq.check(model, [17581, 14824]).solved
    result = eq.solve(model, start=[95, 95])
    assert result.solved
    assert result.x == pytest.approx([90.2, 90.2])


def test_a_small_excess_over_large_bounds_is_infeasible():
    assert eq.solve(best(lambda x: x.sum(), lambda x: [x.sum() >= 2_000_001], 2, upper=1e6)).status == "infeasible"


def test_a_vanishing_slope_excuses_no_error():
    assert not eq.check(vi(lambda x: [x[0] - x[1], x @ x - 1], 2), [1e-24, 1]).solved


def test_the_corner_of_a_cross_is_left():
    model = best(lambda x: ((x - 1) ** 2).sum(), lambda x: [x.prod() == 0], 2)
    assert not eq.check(model, [0, 0]).solved
    assert sorted(eq.solve(model).x) == pytest.approx([0, 1])


def test_one_to_an_infinite_power_is_an_evaluation_error():
    model = eq.VariationalInequality()
    s, c = model.parameter("s", 1.0), model.variable("c")
    model.operator(c, c - (0.5 + 0.5 * 4 ** (1 - s)) ** (1 / (1 - s)))
    assert eq.solve(model).status == "evaluation_error"


def test_a_gain_that_is_rounding_refutes_nothing():
    model = eq.Game()
    a, b = model.player("a"), model.player("b")
    x, y = a.variable("x", lower=0), b.variable("y", lower=0)
    a.maximize(x)
    b.maximize(1e-6 * y / (1 + y))
    model.shared(x**2 + y**2 <= 1)
    assert eq.solve(model).solved


def test_the_only_feasible_point_is_not_refuted():
    model = best(lambda x: x[1], lambda x: [x @ x <= 1, x[0] >= 1], 2, lower=None)
    assert eq.check(model, [1, 0]).status != "not_equilibrium"


def test_a_far_optimum_is_not_called_unbounded():
    assert "exists" not in eq.solve(best(lambda x: 0.1 * x - x**0.99)).message


def test_a_proof_does_not_cross_a_pole():
    assert eq.analyze(vi(lambda p: p - 1 / p)).monotone.status != "proved"
    assert eq.analyze(best(lambda x: x**-2, lower=-1, upper=1)).convex.status != "proved"


def test_all_equilibria_are_found_far_from_the_origin():
    def costs(x):
        a, b = x - 1e8
        return [-a * (2 * b - 1), -b * (2 * a - 1)]

    found = eq.solve_all(game(costs, [(1e8, 1e8 + 1)] * 2))
    assert sorted(result.x[0] - 1e8 for result in found) == pytest.approx([0, 0.5, 1])
    assert found.complete


def test_the_gap_keeps_a_row_with_small_coefficients():
    model = best(lambda x: 1e6 * ((x - 1) ** 2).sum(), lambda x: [1e-3 * x.sum() == 6e-3], 2)
    assert eq.solve(model).gap == pytest.approx(0, abs=1e-6)


def test_a_market_that_cannot_clear_says_so():
    model = eq.Game()
    firm, market = model.player("firm"), model.player("market")
    q, price = firm.variable("q", lower=0, upper=5), market.variable("price", lower=0)
    firm.maximize((price - 1) * q)
    market.operator(price, q - 8)
    assert "cannot clear" in eq.solve(model).message


def test_convexity_is_not_lost_with_size():
    model = best(lambda g: (g.sum(axis=1) ** 2).sum() - g.sum(), shape=(400, 8))
    assert eq.solve(model).guarantee == "global"


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_no_false_claim_on_disguised_games(first):
    for seed in range(first, first + 25):
        disguised = Disguised(seed)
        result = eq.solve(disguised.model, max_iterations=None if disguised.plain.has_equilibrium else 500)
        assert disguised.false_claim(result) is None, seed
        assert result.solved == disguised.plain.has_equilibrium, seed
        assert not (result.solved and disguised.accepts_a_moved_point(result, seed)), seed


def test_the_judge_refutes_a_wrong_point():
    disguised = next(game for game in map(Disguised, range(50)) if game.plain.kind == "boxed")
    right = disguised.in_plain_units(eq.solve(disguised.model).x)
    assert disguised.best_gain(right) < 1e-9 < disguised.best_gain(right + 0.01 * np.sign(0.5 - right))
