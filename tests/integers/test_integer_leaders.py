"""Leaders that choose integers, or whose followers do, give the answers that are known by hand or by brute force."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from integer_problems import BINARY, entry, moore_and_bard, pennies, plants
from numpy.testing import assert_allclose
from problems import model_scope
from random_leaders import LEADER_KINDS, false_leader_claims
from scipy.optimize import brentq

import eqmodel as eq
from eqmodel._leaders.mpcc.form import Form
from eqmodel._leaders.mpcc.monotone import as_centre, is_monotone, shared_branch
from eqmodel._leaders.split import split
from eqsolvers.mpcc.pairs import OPEN

pytestmark = pytest.mark.filterwarnings("ignore::eqmodel.SolveWarning")


def monopoly():
    """It makes (12.6 - tax) / 2."""
    game = eq.Game("monopoly")
    tax, firm = game.parameter("tax", 0.0), game.player("firm")
    q = firm.variable("q", lower=0)
    firm.maximize((12.6 - q - tax) * q)
    return game, tax, q


def pricing(worth):
    game = eq.Game("pricing")
    seller, buyers = game.leader("seller"), game.players("buyer", range(len(worth)))
    price, buys = seller.variable("price", lower=0), buyers.variable("buys", **BINARY)
    buyers.maximize((np.array(worth) - price) * buys)
    seller.maximize(price * buys.sum())
    return game


def subsets(count):
    return (np.arange(2**count)[:, None] >> np.arange(count)) & 1


@pytest.mark.parametrize("method", ["auto", "global"])
def test_twenty_plants_are_proved_by_one_tree(method):
    random = np.random.default_rng(0)
    size, outlay = random.uniform(2, 12, 20), random.uniform(50, 300, 20)
    game = eq.Game()
    builder, rival = game.leader("builder"), game.player("rival")
    build, q = builder.variable("build", 20, **BINARY), rival.variable("q", lower=0, upper=50)
    price = 150 - build @ size - q
    builder.maximize(price * (build @ size) - build @ outlay)
    rival.maximize((price - 10) * q)
    own, outlays = (np.add.outer(subsets(10) @ each[:10], subsets(10) @ each[10:]) for each in (size, outlay))
    profits = (150 - own - np.clip((140 - own) / 2, 0, 50)) * own - outlays
    result = eq.solve(game, method)
    assert (result.guarantee, result.objective) == ("global", pytest.approx(profits.max()))
    assert result.iterations < 2000 and result.bound_multipliers(build)[0].tolist() == [0] * 20


def test_plants_that_a_market_dispatches():
    """The price times the leader's output is convex only by duality, and the program is too large to be dense."""
    random, intercepts = np.random.default_rng(1), np.array([120.0, 200])
    size, cost = random.uniform(4, 12, 24), random.uniform(5, 80, 24)
    outlay = size[:5] * random.uniform(30, 90, 5)
    game = eq.Game()
    builder, market = game.leader("builder"), game.player("market")
    build = builder.variable("build", 5, **BINARY)
    q = market.variable("q", (24, 2), lower=0, upper=(eq.stack([*build, *np.ones(19)]) * size)[:, None])
    prices = intercepts - q.sum(axis=0)
    market.maximize(((intercepts + prices) / 2 * q.sum(axis=0)).sum() - (cost @ q).sum())
    builder.maximize(((prices[None, :] - cost[:5, None]) * q[:5]).sum() - build @ outlay)

    def profit(built):
        order = cost.argsort()
        supplies = (np.append(built, np.ones(19)) * size)[order].cumsum()
        prices = np.minimum(np.maximum(intercepts[:, None] - supplies, cost[order]).min(axis=1), intercepts)
        return np.maximum(prices[:, None] - cost[:5], 0).sum(axis=0) @ (built * size[:5]) - built @ outlay

    result = eq.solve(game, "global")
    assert (result.guarantee, result.objective) == ("global", pytest.approx(max(map(profit, subsets(5)))))


def test_the_lines_of_the_model_file_are_the_best_of_all():
    scope = model_scope("grid_expansion")
    plants, lines, stores, load = (scope[name] for name in ("plants", "lines", "stores", "load"))
    projects, load = scope["PROJECTS"].iloc[:3] / 10, load.iloc[:, 8:20:6]

    def welfare(built):
        circuits = 1 + np.append(built, np.zeros(len(lines) - 3))
        wider = lines.assign(susceptance=lines.susceptance * circuits, capacity=lines.capacity * circuits)
        market = eq.solve(scope["MARKET"]["build"](plants, wider, stores, load))
        demand, slope = market["buyers.demand"], 150 / load.mean(axis=1).to_numpy()[:, None]
        surplus = ((50 + slope * (load.to_numpy() - demand / 2)) * demand).sum() - (
            plants.cost @ market["firm.gen"]
        ).sum()
        return surplus / 2 - projects @ built

    values = [*map(welfare, subsets(3))]
    result = eq.solve(scope["build"](plants, lines, stores, load, projects))
    assert result.guarantee == "global" and result.objective == pytest.approx(max(values), abs=1e-3)
    assert result["planner.new"][:3].tolist() == subsets(3)[np.argmax(values)].tolist() != [0, 0, 0]


def test_rounding_at_a_closed_line_decides_no_pair():
    """The flow is held at 0 by two rows, so its slacks have no size of their own to be compared with."""
    game = eq.Game()
    owner, grid = game.leader("owner"), game.player("grid")
    build, flow = owner.variable("build", **BINARY), grid.variable("flow", 2)
    grid.subject_to([flow[0] <= build, flow[0] >= -build])
    grid.minimize((flow[1] - 3) ** 2)
    owner.minimize(build)
    hierarchy = split(game).hierarchy({}, np.zeros(1))
    form = Form(hierarchy, replace(hierarchy.goals[0], entries=np.empty(0, dtype=int)))
    w = form.point(np.zeros(1), np.array([-4e-18, 3, 0, 0]))
    assert (shared_branch(form, w) == OPEN).all() and as_centre(form, w)[0] == 0


def test_roads_to_widen():
    """Two parallel roads, whose times are equal where both are used."""
    game, free = eq.Game(), np.array([10.0, 14])
    city, cars = game.leader("city"), game.player("cars")
    lanes = city.variable("lanes", 2, lower=1, upper=4, integer=True)
    flow = cars.variable("flow", within=eq.Routes([1, 1], [2, 2], {(1, 2): 100.0}))
    cars.operator(flow, minutes := free * (1 + (flow / (20 * lanes)) ** 2))
    city.minimize((minutes * flow).sum() + lanes @ [400, 150])

    def cost(lanes):
        def times(first):
            return free * (1 + (np.array([first, 100 - first]) / (20 * np.array(lanes))) ** 2)

        return 100 * times(brentq(lambda first: np.diff(times(first))[0], 0, 100))[0] + np.dot(lanes, [400, 150])

    result = eq.solve(game)
    assert result.objective == pytest.approx(min(map(cost, product(range(1, 5), repeat=2))))
    assert result.guarantee == "local" and "any of the 16 choices" in result.message


def test_too_many_choices_get_a_local_search():
    """Each pair of projects pays only together, so single steps gain nothing."""
    game = eq.Game()
    leader, follower = game.leader("leader"), game.player("follower")
    z, q = leader.variable("z", 18, start=0, **BINARY), follower.variable("q")
    follower.minimize(eq.exp(q) - q * (1 + (z[0] * z[1] + z[2] * z[3])))
    leader.maximize(3 * eq.exp(q) - z.sum())
    result = eq.solve(game, starts=1)
    assert (result.guarantee, result[z].tolist()) == ("local", [1] * 4 + [0] * 14)
    assert "a step of one in any integer" in result.message
    with pytest.raises(eq.ModelError, match="'global' cannot take"):
        eq.solve(game, "global")
    assert eq.solve(game, max_iterations=3).status == "limit"


def test_the_favourite_among_listed_equilibria():
    """The follower has two best replies, at -+ sqrt(n), and the leader's cost is not quadratic."""
    game = eq.Game()
    leader, follower = game.leader("leader"), game.player("follower")
    n, y = leader.variable("n", lower=1, upper=4, integer=True), follower.variable("y", lower=-3, upper=3, start=1)
    follower.minimize((y**2 - n) ** 2)
    leader.minimize(eq.exp(y) + 0.08 * n)
    result = eq.solve(game)
    assert result.guarantee == "global"
    assert_allclose(result.x, [2, -(2**0.5)])


def test_a_nonconvex_follower_is_checked_at_every_choice():
    """Its reply is 2 up to x = 1, and -1 from there on. Both ends are stationary around that."""
    game = eq.Game()
    leader, follower = game.leader("leader"), game.player("follower")
    x, y = leader.variable("x", lower=-1, upper=3, integer=True), follower.variable("y", lower=-1, upper=2)
    follower.minimize(x * y - y * y)
    leader.minimize(y * y + 0.1 * x * x)
    result = eq.solve(game)
    assert (result.x.tolist(), result.objective) == ([1, -1], pytest.approx(1.1))


@pytest.mark.parametrize("has_binary", [True, False])
def test_only_a_point_inside_a_tie_meets_the_leader_s_constraints(has_binary):
    game = eq.Game()
    leader, follower = game.leader("leader"), game.player("follower")
    x, y = leader.variable("x", lower=0, upper=3, integer=True), follower.variable("y", 2, lower=0, upper=3)
    more = follower.variable("more", **BINARY) if has_binary else 1
    follower.subject_to(y.sum() <= x + more)
    follower.maximize(y.sum() - 0.5 * more)
    leader.subject_to(y[0] == 0.3 * y[1] + 0.77 if has_binary else [y[0] * y[1] >= 3.9, y[0] >= 2.2])
    leader.maximize(x)
    result = eq.solve(game)
    assert result.solved and (result[x], result[y].sum()) == (3, pytest.approx(4))


@pytest.mark.parametrize("integer", [True, False])
def test_a_constant_in_the_leader_s_cost_hides_no_gain(integer):
    game = eq.Game()
    leader, follower = game.leader("leader"), game.player("follower")
    x, y = (
        leader.variable("x", lower=0, upper=5, integer=True),
        follower.variable("y", lower=0, upper=5, integer=integer),
    )
    follower.minimize((y - x) ** 2)
    leader.maximize(1e9 - 1e-8 * (y - 4) ** 2)
    result = eq.solve(game)
    assert (result[x], result.objective, result.payoffs["leader"]) == (4, 1e9, 1e9)


@pytest.mark.parametrize(
    ("unit", "lowest", "slope", "expected"),
    [(1, 0, 1, True), (0.001, 0, 1, True), (-1, None, 1, True), (-1, 0, 0, False), (1, 0, -0.5, False)],
)
def test_monotone_conditions(unit, lowest, slope, expected):
    """The market's condition is in its own unit, and demand falls with the price by this slope."""
    game = eq.Game()
    seller, market = game.player("seller"), game.player("market")
    q, price = seller.variable("q", lower=0, upper=2), market.variable("price", lower=lowest)
    seller.maximize((price - 1) * q)
    market.operator(price, unit * (q - 1.5 + slope * price))
    result = eq.solve(game)
    with np.errstate(all="ignore"):
        assert is_monotone(result._checked(result._live(""))._exact) == expected


def test_integers_among_parameters():
    game, tax, q = monopoly()
    best = eq.optimize(game, {"tax": (0, None)}, maximize=tax * q, integer=["tax"])
    assert (best.guarantee, best.parameters["tax"], best.objective) == ("global", 6, pytest.approx(19.8))
    assert best.plot_objective(span=(4.5, 8)).axes[0].lines[0].get_xdata().tolist() == [4, 5, 6, 7, 8]
    curved = eq.optimize(game, {tax: (None, None)}, maximize=tax * eq.sqrt(q + 1), subject_to=q >= 1, integer=tax)
    assert (curved.guarantee, curved.parameters["tax"]) == ("local", 10)


@pytest.mark.parametrize(
    ("goal", "status", "message"),
    [
        (lambda tax, q: {"maximize": tax}, "not_equilibrium", "unbounded"),
        (lambda tax, q: {"maximize": eq.log(1 + tax)}, "stalled", "may be unbounded"),
        (lambda tax, q: {"maximize": tax, "subject_to": q == 1}, "infeasible", "No choice"),
    ],
)
def test_no_best_whole_parameter(goal, status, message):
    game, tax, q = monopoly()
    result = eq.optimize(game, {"tax": (0, None)}, integer=["tax"], **goal(tax, q))
    assert result.status == status and message in result.message


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"integer": ["tx"]}, "no parameter 'tx'"),
        ({"integer": ["other"]}, "'other', which is not chosen"),
        ({"integer": ["tax"], "over": {"tax": (0.2, 0.8)}}, "no whole number lies between"),
        ({"integer": ["tax"], "method": "reduced"}, "some are integers"),
    ],
)
def test_bad_integers_among_parameters(arguments, message):
    game, tax, _ = monopoly()
    game.parameter("other", 0.0)
    with pytest.raises(eq.ModelError, match=message):
        eq.optimize(game, maximize=tax, **{"over": {"tax": (0, 9)}} | arguments)


@pytest.mark.parametrize(("integer", "least"), [((), 3 * 20**0.5), (["intercept"], 14)])
def test_the_least_demand_at_which_both_firms_enter(integer, least):
    """Each then earns (intercept / 3) ** 2, which must cover a fixed cost of 20."""
    game = entry()
    both = game["firm.on"].sum() >= 2
    best = eq.optimize(game, {"intercept": (10, 16)}, minimize="intercept", subject_to=both, integer=integer)
    assert best.solved and best.parameters == {"intercept": pytest.approx(least)}
    assert eq.check(game, best, parameters=best.parameters)


def test_a_price_over_buyers_who_say_yes_or_no():
    result = eq.solve(pricing([1.3, 3.9, 6.5]))
    assert (result.guarantee, result.optimistic) == ("global", True)
    assert_allclose(result.x, [3.9, 0, 1, 1])
    assert set(result.regret.values()) == {0}


def test_bounds_that_only_the_rows_give():
    game = eq.Game()
    leader, follower = game.leader("leader"), game.player("follower")
    x, y = leader.variable("x", integer=True), follower.variable("y", integer=True)
    leader.minimize(-x - 10 * y)
    follower.minimize(y)
    follower.subject_to([-25 * x + 20 * y <= 30, x + 2 * y <= 10, 2 * x - y <= 15, 2 * x + 10 * y >= 15])
    assert eq.solve(game).x.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("build", "point", "message"),
    [
        (plants, [1, 0, 4], "No leader has a better choice, by proof"),
        (plants, [0, 1, 3], "gains 1 by another choice"),
        (plants, [1, 1e-9, 4], "'builder.build[1]' is 1e-09, and must be exactly a whole number"),
        (plants, [1, 0, 5], "The followers are refused"),
        (moore_and_bard, [2, 2], "No leader has a better choice, by proof"),
        (moore_and_bard, [8, 1], "gains 4 by another choice"),
        (moore_and_bard, [2, 4], "player 'follower' gains 2"),
    ],
)
def test_check(build, point, message):
    verdict = eq.check(build(), point)
    assert message in verdict.message and verdict.solved == message.startswith("No leader")


def test_two_leaders():
    game = eq.Game()
    a, b, rest = game.leader("a"), game.leader("b"), game.player("rest")
    x, y = (each.variable("q", lower=0, upper=10, integer=True) for each in (a, b))
    price = 13 - x - y - (q := rest.variable("q", lower=0))
    a.maximize(price * x)
    b.maximize((price - 1) * y)
    rest.maximize(price * q)
    result, choices = eq.solve(game), np.arange(11)
    assert result.guarantee == "global"
    assert result.payoffs["a"] == pytest.approx(((13 - choices - result[y]) / 2 * choices).max())
    assert result.payoffs["b"] == pytest.approx((((13 - choices - result[x]) / 2 - 1) * choices).max())


def test_complements_beside_an_integer():
    model = eq.Minimization()
    n, y = model.variable("n", integer=True), model.variable("y")
    model.minimize((n - 2.6) ** 2 + (y - 2) ** 2)
    model.complements(n, y)
    assert eq.solve(model).x.tolist() == [3, 0]


def test_followers_without_an_equilibrium():
    game = pennies()
    game.leader("planner").maximize(game["a.x"])
    assert eq.solve(game).status == "not_equilibrium"


def test_what_is_refused_over_integer_followers():
    game = pricing([1, 2])
    game.shared(game["buyer.buys"].sum() <= game["seller.price"])
    with pytest.raises(eq.ModelError, match=r"'seller\.price' is in a constraint of player 'buyer\[0\]'"):
        eq.solve(game)
    with pytest.raises(eq.ModelError, match="more than the limit of 256"):
        eq.solve(pricing(range(9)))
    game = pricing([1, 2])
    rival = game.leader("rival")
    rival.minimize(rival.variable("u", lower=0))
    with pytest.raises(eq.ModelError, match="several leaders"):
        eq.solve(game)


@pytest.mark.parametrize("kind", LEADER_KINDS)
def test_no_false_claim_against_brute_force(kind):
    runs = [false_leader_claims(seed, kind) for seed in ([2, 4] if kind == "mixed over mixed" else range(1, 5))]
    assert [claims for claims, _ in runs if claims] == []
    assert {outcome for _, outcome in runs} <= {"solved global", "solved local"}
