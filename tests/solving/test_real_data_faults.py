"""What real data brings: odd units, degeneracy, rounding dust, and models typed as their textbooks have them."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from numpy.testing import assert_allclose
from problems import best, seeds
from scipy.optimize import linprog
from scipy.special import expit

import eqmodel as eq

few = settings(max_examples=6)
# Of power and of money: MW and dollars, per unit, kW and millions, W and cents.
units = strategies.sampled_from([(1, 1), (1e-2, 1), (1e3, 1e-6), (1e6, 1e2)])
dust = strategies.sampled_from([0.3 - 0.1 - 0.2, 0.1 + 0.2 - 0.3, 1 - 0.9 - 0.1, 1.1 + 2.2 - 3.3, -1e-20])


class Grid:
    """A ring with chords, whose susceptances span four decades. Each bus has a plant, and may shed its load."""

    def __init__(self, seed, buses):
        random, self.buses = np.random.default_rng(seed), buses
        tails = np.append(np.arange(buses), random.integers(buses, size=buses // 2))
        heads = (tails + np.append(np.ones(buses, dtype=int), random.integers(2, 6, buses // 2))) % buses
        ends = np.eye(buses)[tails] - np.eye(buses)[heads]
        # The first bus is the reference, and has no angle.
        self.flows = (10 ** random.uniform(2, 6, (len(ends), 1)) * ends)[:, 1:]
        self.exports, self.ratings = ends.T @ self.flows, random.choice([30.0, 80, 500], len(ends))
        self.loads, self.sizes = random.choice([0.0, 20, 45], buses), random.choice([0.0, 0, 60, 150], buses)
        self.loads[0], self.sizes[0] = 45, 20
        self.costs = np.append(random.choice([5.0, 20, 20, 70], buses), np.full(buses, 3000))
        self.limits, self.sites = np.append(self.sizes, self.loads), np.tile(np.eye(buses), 2)

    def least_cost(self):
        lines, angles = np.pad(self.flows, ((0, 0), (2 * self.buses, 0))), self.buses - 1
        bounds = [(0, limit) for limit in self.limits] + [(None, None)] * angles
        rows = np.vstack([lines, -lines]), np.tile(self.ratings, 2), np.hstack([self.sites, -self.exports]), self.loads
        return linprog(np.pad(self.costs, (0, angles)), *rows, bounds).fun

    def model(self, is_market, power, money):
        model = eq.Game() if is_market else eq.Minimization()
        plants, network = (model.player(name) if is_market else model for name in ("plants", "network"))
        made = plants.variable("made", 2 * self.buses, lower=0, upper=power * self.limits)
        angle = network.variable("angle", self.buses - 1)
        for sign in (1, -1):
            network.subject_to(sign * power * self.flows @ angle <= power * self.ratings)
        bill, exported = money / power * self.costs @ made, power * self.exports @ angle
        balance = self.sites @ made - exported == power * self.loads
        if is_market:
            price = (auctioneer := model.player("auctioneer")).variable("price", self.buses)
            auctioneer.operator(price, balance)
            plants.minimize(bill - price @ (self.sites @ made))
            network.minimize(price @ exported)
        else:
            model.minimize(bill)
            model.subject_to(balance)
        return model, bill / money


@pytest.mark.parametrize("is_market", [False, True])
@settings(max_examples=10)
@given(seeds, strategies.sampled_from([8, 40, 90]), units)
def test_a_grid_in_any_units_costs_what_highs_finds(is_market, seed, buses, unit):
    grid = Grid(seed, buses)
    model, bill = grid.model(is_market, *unit)
    result = eq.solve(model, max_iterations=500)
    assert result.guarantee == "global", result.message
    assert result[bill] == pytest.approx(grid.least_cost(), rel=1e-7)


@few
@given(seeds, units)
def test_price_takers_in_any_units_find_the_merit_order_price(seed, unit):
    random, (power, money) = np.random.default_rng(seed), unit
    costs, slopes = random.choice([0.0, 20], (5, 1)), random.uniform(1e-3, 1e-2, (5, 1))
    sizes, loads = random.choice([0.0, 50, 400, 1200], (5, 4)), random.uniform(10, 2500, 4)
    model = eq.Game()
    plants, users, market = map(model.player, ["plants", "users", "market"])
    made = plants.variable("made", (5, 4), lower=0, upper=power * sizes) / power
    shed, price = users.variable("shed", 4, lower=0, upper=1e6 * power), market.variable("price", 4)
    plants.maximize((power * price * made - money * (costs + slopes * made / 2) * made).sum())
    users.maximize((price - 9000 * money / power) @ shed)
    market.operator(price, power * (made.sum(axis=0) - loads) + shed)
    result = eq.solve(model, max_iterations=500)
    assert result.solved, result.message
    supplied = np.clip((result[price] * power / money - costs) / slopes, 0, sizes).sum(axis=0)
    assert_allclose(supplied, np.minimum(loads, sizes.sum(axis=0)), atol=1e-4)
    assert_allclose(result[price][loads > sizes.sum(axis=0)] * power / money, 9000)


@pytest.mark.parametrize("is_quadratic", [False, True])
@settings(max_examples=12)
@given(seeds, strategies.sampled_from([4, 15, 80]))
def test_a_degenerate_program_is_solved_and_then_accepted_without_its_multipliers(is_quadratic, seed, size):
    """The KKT conditions hold at `planted`, where repeated rows bind and many multipliers are 0."""
    random = np.random.default_rng(seed)

    def sparse_integers(*shape, share=0.5):
        return random.integers(1, 4, shape) * (random.random(shape) < share)

    rows = sparse_integers(size, size, share=3 / size) * random.choice([-1, 1], (size, size))
    rows = np.vstack([rows, rows[: size // 2], rows[:-1] + rows[1:]])
    planted, slack = sparse_integers(size), sparse_integers(len(rows), share=0.3)
    roots = is_quadratic * sparse_integers(size // 2, size, share=2 / size)
    slope = rows.T @ (sparse_integers(len(rows)) * (slack == 0)) + sparse_integers(size) * (planted == 0)
    linear = slope - 2 * roots.T @ roots @ planted

    def cost(x):
        return linear @ x + ((roots @ x) ** 2).sum()

    model = best(cost, lambda x: [rows @ x >= rows @ planted - slack], size, upper=10)
    result = eq.solve(model, max_iterations=500)
    assert result.guarantee == "global", result.message
    assert cost(result.x) == pytest.approx(cost(planted), abs=1e-7)
    assert (rows @ (result.x - planted) + slack).min() > -1e-8
    assert eq.check(model, result.x).solved
    assert eq.check(model, planted).solved
    if cost(worse := np.clip(planted + 0.01 * np.sign(slope), 0, 10)) > cost(planted) + 1e-3:
        assert not eq.check(model, worse).solved


# For loads of which the first is dust in place of 0. The least total output is then the loads.
DUSTY = {
    "equation": lambda loads: best(np.sum, lambda x: [x == loads], 3),
    "limit": lambda loads: best(np.sum, lambda x: [x <= loads, x[1:] >= loads[1:]], 3),
    "bound": lambda loads: best(np.sum, lambda x: [x[0] == 0], 3, lower=loads),
    "coefficient": lambda loads: best(np.sum, lambda x: [x[0] == loads[0] / loads[1] * x[1], x[1:] >= loads[1:]], 3),
    "empty row": lambda loads: best(np.sum, lambda x: [np.array([0, 1, 1]) * x == loads], 3),
}


@pytest.mark.parametrize("place", DUSTY)
@few
@given(dust, strategies.sampled_from([1, 40, 1e3]))
def test_dust_in_data_counts_as_zero(place, speck, level):
    result = eq.solve(DUSTY[place](level * np.array([speck, 2, 7])), max_iterations=500)
    assert result.solved, result.message
    assert_allclose(result.x, level * np.array([0, 2, 7]), atol=1e-9)


@pytest.mark.parametrize("place", ["equation", "limit", "coefficient", "empty row"])
@few
@given(dust)
def test_the_clean_answer_is_accepted_under_dusty_constraints(place, speck):
    assert eq.check(DUSTY[place](np.array([speck, 2, 7])), [0, 2, 7]).solved


@pytest.mark.parametrize("place", ["equation", "limit", "empty row"])
@pytest.mark.parametrize("unit", [1, 1e-3, 1e-6])
def test_a_small_shortfall_in_tiny_units_is_no_dust(place, unit):
    model = DUSTY[place](unit * np.array([-1e-6, 2, 7]))
    assert not eq.solve(model, max_iterations=60).solved
    assert not eq.check(model, unit * np.array([0, 2, 7])).solved


@pytest.mark.parametrize(("seed", "likeness"), [(0, 0.5), (1, 0.9), (2, 0.95)])
def test_nested_logit_prices_leave_no_firm_a_slope(seed, likeness):
    """Three firms each have a product in both nests. The slopes are by complex steps."""
    random, model = np.random.default_rng(seed), eq.Game()
    costs, appeal = random.uniform(1, 4, (3, 2)), random.normal(1, 0.3, (3, 2))

    def profits(prices):
        weights = np.exp((appeal - 1.2 * (prices - costs)) / (1 - likeness))
        nests = weights.sum(axis=0)
        return ((prices - costs) * weights * nests**-likeness).sum(axis=1) / (1 + (nests ** (1 - likeness)).sum())

    firms = [model.player(name) for name in "abc"]
    prices = eq.stack([firm.variable("price", 2, lower=0, start=cost + 0.5) for firm, cost in zip(firms, costs)])
    for firm, profit in zip(firms, profits(prices)):
        firm.maximize(profit)
    result = eq.solve(model, max_iterations=500)
    assert result.solved, result.message
    found = result[prices]
    for place, step in enumerate(1e-20j * np.eye(6).reshape(6, 3, 2)):
        assert abs(profits(found + step)[place // 2].imag / 1e-20) < 1e-6 * profits(found)[place // 2]


def test_mixed_logit_markets_are_priced_by_newton_steps_from_their_declared_start():
    """Two firms have nine products each, in each of three markets. Morrow and Skerlos's iteration prices them."""
    random, model = np.random.default_rng(0), eq.Game()
    costs, thrift = random.uniform(2, 6, (2, 3, 9, 1)), random.uniform(0.5, 1.5, 5)
    appeal = costs + random.normal(-2, 0.7, (2, 3, 9, 5))

    def shares(prices):
        weights = np.exp(appeal - thrift * prices)
        return weights / (1 + weights.sum(axis=(0, 2))[:, None, :])

    firms = [model.player(name) for name in "ab"]
    prices = eq.stack([firm.variable("p", cost.shape, lower=cost, start=cost + 1) for firm, cost in zip(firms, costs)])
    for firm, profit in zip(firms, (prices - costs) * shares(prices)):
        firm.maximize(profit.sum())
    markups = np.ones_like(costs)
    for _ in range(300):
        sold = shares(costs + markups)
        own = (markups * sold).sum(axis=2, keepdims=True)
        markups = (sold * (1 + thrift * own)).sum(axis=3, keepdims=True) / (sold * thrift).sum(axis=3, keepdims=True)
    result = eq.solve(model)
    assert result.solved
    assert_allclose(result[prices], costs + markups, rtol=1e-7)
    assert {record.stage for record in result.trace} == {"newton"}


@few
@given(seeds, strategies.sampled_from([4, 15, 60]), strategies.sampled_from([1, 1e11]))
def test_trade_in_changes_has_the_wages_of_the_usual_iteration(seed, elasticity, dollars):
    """Eaton and Kortum's model with intermediate goods, after trade costs fall by 5%."""
    random, count = np.random.default_rng(seed), 5
    flows = random.lognormal(0, 1, (count, count))
    flows = dollars * (flows + flows.T + 60 * np.eye(count))
    output, home = flows.sum(axis=1), np.eye(count)
    pull = flows / output[:, None] * (home + 0.95 * (1 - home)) ** -elasticity

    def index_and_sales(wage, price):
        offers = pull * (wage**0.4 * price**0.6) ** -elasticity
        return offers.sum(axis=1) ** (-1 / elasticity), (wage * output / offers.sum(axis=1)) @ offers

    model = eq.VariationalInequality()
    wage, price = (model.variable(name, count, lower=1e-6, start=1) for name in ("wage", "price"))
    index, sales = index_and_sales(wage, price)
    for equation in (price == index, sales[1:] == (wage * output)[1:], wage @ output == output.sum()):
        model.equation(equation)
    wages, prices = np.ones((2, count))
    for _ in range(2000):
        prices, sold = index_and_sales(wages, prices)
        wages = wages * (sold / (wages * output)) ** (1 / (1 + elasticity))
        wages *= output.sum() / (wages @ output)
    result = eq.solve(model, max_iterations=100)
    assert result.solved, result.message
    assert_allclose(result.x, np.append(wages, prices), rtol=1e-6)


@pytest.mark.parametrize("floor", [0, 1e-6])
def test_an_empty_cell_above_a_floor_gets_a_verdict(floor):
    """Cobb-Douglas sectors, of which one uses no capital. Above a floor its demand for capital cannot hold."""
    shares, spending, model = np.array([[0.6, 1], [0.4, 0]]), np.array([30.0, 70]), eq.VariationalInequality()
    used = model.variable("used", (2, 2), lower=floor, start=shares * spending)
    rent = model.variable("rent", 2, lower=floor, start=1)
    model.equation(used == shares * spending / rent[:, None])
    model.equation(used.sum(axis=1) == [80, 20])
    result = eq.solve(model, max_iterations=300)
    assert result.status == ("infeasible" if floor else "solved"), result.message
    assert floor or np.allclose(result[rent], shares @ spending / [80, 20])


@few
@given(seeds)
def test_unused_entries_are_not_called_a_price_level(seed):
    random, model = np.random.default_rng(seed), eq.VariationalInequality()
    is_used, caps = random.permutation(8).reshape(4, 2) < 4, random.uniform(1, 9, (4, 2))
    sold, rent = (model.variable(name, (4, 2), lower=0) for name in ("sold", "rent"))
    model.operator(sold, is_used * (sold + rent - 6))
    model.operator(rent, is_used * (caps - sold))
    result = eq.solve(model)
    assert result.solved
    assert result.isolated is not True
    assert "price level" not in result.message
    assert_allclose(result[sold][is_used], np.minimum(caps, 6)[is_used])


@settings(max_examples=10)
@given(strategies.floats(-3, 3), strategies.sampled_from([0.005, 0.02, 0.3]))
def test_a_logit_share_may_round_to_its_bound(worth, noise):
    model = best(lambda s: noise * (eq.xlogy(s, s) + eq.xlogy(1 - s, 1 - s)) - worth * s, upper=1)
    result = eq.solve(model)
    assert result.solved, result.message
    assert result.x[0] == pytest.approx(expit(worth / noise), abs=1e-9)


@pytest.mark.parametrize("size", [3, 300])
def test_a_linear_cost_on_a_ball_is_solved_from_its_centre(size):
    cost = np.random.default_rng(size).normal(size=size)
    result = eq.solve(best(lambda x: cost @ x, lambda x: [eq.norm(x) <= 2], size, lower=None), max_iterations=100)
    assert result.solved
    assert_allclose(result.x, -2 * cost / np.linalg.norm(cost), atol=1e-7)


@pytest.mark.parametrize("order", [1, -1])
def test_a_control_problem_may_list_its_dynamics_in_any_order(order):
    steps, model = 45, eq.Game()
    drift, push = np.array([[0.95, 0.1], [-0.2, 0.7]]), np.array([0.5, 1])
    pilot, state = model.player("pilot"), model.implicit("state", (steps + 1, 2))
    control = pilot.variable("control", steps)
    laws = [state[0] - [1, -2]] + [state[t + 1] - drift @ state[t] - push * control[t] for t in range(steps)]
    model.define(state, eq.stack(laws[::order]) == 0)
    pilot.minimize((state**2).sum() + control @ control)
    riccati = np.eye(2)
    for _ in range(steps):
        gain = push @ riccati @ drift / (1 + push @ riccati @ push)
        riccati = np.eye(2) + drift.T @ riccati @ (drift - np.outer(push, gain))
    result = eq.solve(model)
    assert result.solved
    assert result[control][0] == pytest.approx(-gain @ [1, -2])
