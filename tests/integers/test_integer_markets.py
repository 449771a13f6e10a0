"""Markets with commitments get the efficient dispatch and convex hull prices that are published, or known by hand."""

import csv
import itertools

import numpy as np
import pytest
from integer_problems import BINARY, commitment
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar

import eqmodel as eq

pytestmark = pytest.mark.filterwarnings("ignore::eqmodel.SolveWarning")

PROVED = "the efficient dispatch, at the prices of least total regret"


def uplift(result):
    assert result.status == "not_equilibrium" and PROVED in result.message, result.message
    return sum(result.regret.values())


def squares_market(seed, units, hours, ramp=None):
    """Each unit is on for all the hours or for none. Returns the game, and the numbers by unit and by hour."""
    random = np.random.default_rng(seed)
    most, cost, square, fixed = random.uniform([50, 10, 0.01, 200], [150, 30, 0.1, 2000], (units, 4)).T
    demand = most.sum() * random.uniform(0.3, 0.7, hours)
    game = eq.Game()
    firms, market = game.players("unit", range(units)), game.player("market")
    q, on = firms.variable("q", hours, lower=0), firms.variable("on", **BINARY)
    price = market.variable("price", hours, lower=0)
    firms.subject_to(q <= (most * on)[:, None])
    if ramp:
        firms.subject_to(abs(q[:, 1:] - q[:, :-1]) <= ramp * most[:, None])
    firms.maximize(((price - cost[:, None]) * q - square[:, None] * q**2).sum(axis=1) - fixed * on)
    market.operator(price, q.sum(axis=0) >= demand)
    return game, (most, cost, square, fixed, demand)


@pytest.mark.parametrize("seed", range(3))
def test_quadratic_costs_against_every_commitment(seed):
    game, (most, cost, square, fixed, demand) = squares_market(seed, units=6, hours=2)

    def outputs(price):
        return np.clip((price - cost) / (2 * square), 0, most)

    def least_cost(on):
        if most @ on <= demand.max():
            return np.inf
        prices = [brentq(lambda price, load=load: outputs(price) @ on - load, 0, 100) for load in demand]
        return (fixed + sum((cost + square * q) * q for q in map(outputs, prices))) @ on

    def dual(*prices):
        profits = sum((price - cost - square * outputs(price)) * outputs(price) for price in prices) - fixed
        return demand @ prices - np.maximum(profits, 0).sum()

    def highest(function):
        found = minimize_scalar(lambda p: -function(p), bounds=(0, 100), method="bounded", options={"xatol": 1e-9})
        return -found.fun

    efficient = min(map(least_cost, np.array([*itertools.product((0, 1), repeat=6)])))
    hull = highest(lambda first: highest(lambda second: dual(first, second)))
    result = eq.solve(game)
    assert sum(result.regret.values()) == pytest.approx(efficient - hull, abs=2e-3)
    assert dual(*result["market.price"]) == pytest.approx(hull, abs=2e-3)
    assert result.solved or uplift(result)


def test_quadratic_costs_and_ramps_take_few_rounds():
    """The ramps do not bind, but they tie the hours together."""
    free, ramped = (squares_market(0, units=3, hours=8, ramp=ramp)[0] for ramp in (None, 0.999))
    assert uplift(eq.solve(ramped, max_iterations=30)) == pytest.approx(uplift(eq.solve(free)), rel=1e-6)


def test_a_grid_operator_enters_the_master_whole():
    """Cheap power at the first of 12 buses reaches the last by lines of 100. There B makes the other 50, at 30."""
    game, buses = eq.Game(), np.eye(12)
    a, b, grid, market = map(game.player, ("A", "B", "grid", "market"))
    price, angle = market.variable("price", 12), grid.variable("angle", 11)
    base, peak, on = a.variable("q", lower=0), b.variable("q", lower=0), b.variable("on", **BINARY)
    flow = np.diff(buses, axis=0)[:, 1:] @ angle
    arriving = np.diff(buses, axis=0).T @ flow
    grid.subject_to([flow <= 100 + np.arange(11), flow >= -100])
    grid.maximize(price @ arriving)
    b.subject_to(peak <= 100 * on)
    a.maximize((price[0] - 10) * base)
    b.maximize((price[11] - 20) * peak - 1000 * on)
    market.operator(price, buses[0] * base + buses[11] * (peak - 150) + arriving == 0)
    result = eq.solve(game, max_iterations=6)
    assert uplift(result) == pytest.approx(500)
    assert_allclose(result[price], [10, *[30] * 11])


@pytest.mark.parametrize("value", [1e4, 1e8, 1e10])
def test_a_buyers_large_value_does_not_hide_the_uplift(value):
    game = eq.Game()
    a, b, buyer, market = map(game.player, ("A", "B", "buyer", "market"))
    price, base = market.variable("price", lower=0), a.variable("q", lower=0, upper=100)
    peak, on, bought = b.variable("q", lower=0), b.variable("on", **BINARY), buyer.variable("q", lower=0, upper=150)
    b.subject_to(peak <= 100 * on)
    a.maximize((price - 10) * base)
    b.maximize((price - 20) * peak - 1000 * on)
    buyer.maximize((value - price) * bought)
    market.operator(price, base + peak >= bought)
    result = eq.solve(game)
    assert uplift(result) == pytest.approx(500)
    assert_allclose(result.x, [30, 100, 50, 1, 150])


def test_a_proof_by_enumeration_still_returns_the_dispatch():
    result = eq.solve(commitment(), parameters={"demand": 199.999999})
    assert "every choice of the integers was ruled out" in result.message
    assert uplift(result) == pytest.approx(1e-5, rel=1e-5)
    assert_allclose(result.x, [30, 100, 99.999999, 1], rtol=1e-12)


@pytest.mark.parametrize(("demand", "hull_price", "total"), [(150, 70, 2000), (250, 70, 250), (450, 95, 250)])
def test_piecewise_linear_costs(demand, hull_price, total):
    """The three plants of Gribik, Hogan and Pope (2007), each with two blocks of 100."""
    game = eq.Game()
    plants, market = game.players("plant", list("ABC")), game.player("market")
    price, q, on = market.variable("price", lower=0), plants.variable("q", lower=0), plants.variable("on", **BINARY)
    first, second, fixed = np.array([[65, 40, 25], [110, 90, 35], [0, 6000, 8000]])
    plants.subject_to(q <= 200 * on)
    plants.maximize(price * q - eq.maximum(first * q, second * q - 100 * (second - first)) - fixed * on)
    market.operator(price, q.sum() >= demand)
    result = eq.solve(game)
    assert (result[price], uplift(result)) == pytest.approx((hull_price, total))


def scarf(demand):
    """Any number of plants: large ones make 16 at 3 each plus 53, and small ones 7 at 2 each plus 30."""
    game = eq.Game()
    firms, market = game.players("firm", ["large", "small"]), game.player("market")
    plants, q = firms.variable("plants", lower=0, integer=True), firms.variable("q", lower=0)
    price = market.variable("price", lower=0)
    firms.subject_to(q <= np.array([16, 7]) * plants)
    firms.maximize((price - np.array([3, 2])) * q - np.array([53, 30]) * plants)
    market.operator(price, q.sum() >= demand)
    return game


def test_plants_without_a_bound():
    result = eq.solve(scarf(61), max_evaluations=30)
    assert (result["market.price"], uplift(result)) == pytest.approx((44 / 7, 388 - 61 * 44 / 7))
    found = eq.solve_all(scarf(61))
    assert found.complete and not len(found)
    result = eq.solve(scarf(56))
    assert result.solved and result.isolated is None
    assert "It may not be isolated: until some player prefers other integers" in result.message
    assert [each["firm.plants"].tolist() for each in eq.solve_all(scarf(56), starts=1)] == [[0, 8]]


@pytest.mark.parametrize(
    ("condition", "reason"),
    [
        (lambda price, supply, demand: supply >= demand * 30 / (price + 1), "'market.price' is not linear"),
        (lambda price, supply, demand: supply >= demand + price, "'market.price' has a demand that rises"),
        (lambda price, supply, demand: -supply - demand, "'market.price' does not count supply less demand"),
    ],
)
def test_a_model_with_prices_that_is_no_market_says_why(condition, reason):
    game = commitment(lambda market, price, *amounts: market.operator(price, condition(price, *amounts)))
    assert reason in eq.solve(game, max_iterations=1).message


def test_at_a_limit_the_result_holds_the_best_prices_so_far():
    game, _ = squares_market(0, units=3, hours=8)
    result = eq.solve(game, max_iterations=3)
    assert result.status == "limit" and "the efficient dispatch, at the best prices found so far" in result.message
    assert sum(result.regret.values()) == min(record.residual for record in result.trace)
    assert result.regret["unit[1]"] == pytest.approx(eq.check(game, result).regret["unit[1]"])


def test_uplifts_are_shown_and_multipliers_are_not(tmp_path):
    result = eq.solve(commitment())
    lines = [line.split() for line in str(result).splitlines()]
    assert lines[lines.index(["player", "uplift"]) + 1] == ["B", "500"]
    assert not any(line[:1] == ["constraint"] for line in lines)
    result.to_csv(tmp_path / "market.csv")
    rows = [*csv.DictReader((tmp_path / "market.csv").read_text(encoding="utf-8").splitlines())]
    assert "multiplier" not in {row["kind"] for row in rows}
    uplifts = {row["name"]: float(row["value"]) for row in rows if row["kind"] == "uplift"}
    assert uplifts == pytest.approx({"A": 0, "B": 500, "market": 0})
    result.report(tmp_path / "market.html")
    assert "Uplifts" in (tmp_path / "market.html").read_text(encoding="utf-8")


def test_a_market_that_clears_is_returned_exactly():
    """Two buses and a line, with a demand of 4 - p at the first. Both units run, and both prices are 5."""
    game = eq.Game()
    market, line, units = game.player("market"), game.player("line"), game.players("unit", ["A", "B"])
    price, flow = market.variable("price", 2), line.variable("flow", lower=-2, upper=2)
    q, on = units.variable("q", lower=0), units.variable("on", lower=0, upper=1, integer=True)
    units.subject_to(q <= [4, 1] * on)
    units.subject_to(q >= on)
    units.maximize((price[1] - np.array([3, 0])) * q - [0, 3] * on - [2, 1] * eq.maximum(0, q - [0, 2]))
    line.maximize((price[1] - price[0]) * flow)
    market.operator(price, eq.stack([-flow, q.sum() + flow]) == eq.stack([4 - price[0], 3]))
    result = eq.solve(game)
    assert np.allclose(result.x, [5, 5, 1, 1, 1, 1, 1], rtol=0, atol=1e-12) and max(result.regret.values()) < 1e-6
