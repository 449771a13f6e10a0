"""Leaders, held to closed forms, enumeration and grids."""

import copy
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from bilevel import LinearQuadratic
from numpy.testing import assert_allclose
from problems import model_file, model_scope
from pyomo.mpec import Complementarity, complements

import eqmodel as eq


def stackelberg(leaders=1, followers=1, money=1.0, size=1.0):
    """With demand 13 - Q and unit cost 1, each leader makes 12 / (leaders + 1)."""
    game = eq.Game("stackelberg")
    demand = game.parameter("demand", 13.0)
    rest, first = game.players("rest", followers), [game.leader(f"first {number}") for number in range(leaders)]
    y, x = rest.variable("q", lower=0), [leader.variable("q", lower=0) for leader in first]
    margin = money * (demand - 1 - (sum(x) + y.sum()) / size)
    rest.maximize(margin * y)
    for leader, own in zip(first, x):
        leader.maximize(margin * own)
    return game, x, y


def bilevel(objective, cost, x_bounds=(-1, 1), y_bounds=(-1, 1), rows=lambda x, y: [], limits=lambda x, y: []):
    model = eq.Minimization("follower")
    leader = model.leader("leader")
    x = leader.variable("x", lower=x_bounds[0], upper=x_bounds[1])
    y = model.variable("y", lower=y_bounds[0], upper=y_bounds[1])
    leader.minimize(objective(x, y))
    model.minimize(cost(x, y))
    for row in rows(x, y):
        model.subject_to(row)
    for number, row in enumerate(limits(x, y)):
        leader.subject_to(row, f"limit {number}")
    return model


@pytest.mark.parametrize("method", ["auto", "relaxation", "global"])
@pytest.mark.parametrize(("followers", "money", "size"), [(1, 1, 1), (3, 1e6, 1e-4), (30, 1e-5, 1e6)])
def test_stackelberg_in_any_units(method, followers, money, size):
    game, (x,), y = stackelberg(1, followers, money, size)
    result = eq.solve(game, method)
    assert (result.guarantee, result.optimistic) == ("local" if method == "relaxation" else "global", False)
    assert_allclose([result[x], *result[y]], size * np.array([6] + [6 / (followers + 1)] * followers), rtol=1e-7)
    assert_allclose([result.objective, result.payoffs["first 0"]], money * size * 36 / (followers + 1), rtol=1e-9)
    assert max(result.regret.values()) <= 1e-9 * money * size


@pytest.mark.parametrize("leaders", [2, 4])
def test_several_leaders_play_nash(leaders):
    game, x, y = stackelberg(leaders, 2)
    result = eq.solve(game)
    assert result.guarantee == "global"
    assert_allclose([*result[x], *(3 * result[y])], 12 / (leaders + 1), rtol=1e-8)
    assert eq.check(game, result).solved
    verdict = eq.check(game, {f"first {number}.q": 1.0 for number in range(leaders)} | {"rest.q": (12 - leaders) / 3})
    assert verdict.status == "not_equilibrium"
    assert verdict.regret["first 0"] == pytest.approx(((13 - leaders) ** 2 / 4 - (12 - leaders)) / 3)


def test_forward_sales_in_a_two_stage_game():
    """Allaz and Vila (1993): each of two firms sells a fifth of the margin forward, and makes two fifths."""
    game = eq.Game()
    early, late = [game.leader(f"{name} early") for name in "ab"], [game.player(f"{name} late") for name in "ab"]
    forward, q = [each.variable("f") for each in early], [each.variable("q", lower=0) for each in late]
    for own in range(2):
        early[own].maximize((10 - sum(q)) * q[own])
        late[own].maximize((10 - sum(q)) * (q[own] - forward[own]))
    assert_allclose(eq.solve(game).x, [2, 2, 4, 4], rtol=1e-8)


def test_leaders_without_an_equilibrium_are_not_solved():
    """Pang and Fukushima (2005), example 4."""
    game = eq.Game()
    one, two, follower = game.leader("one"), game.leader("two"), game.player("follower")
    a, b = one.variable("x", lower=0, upper=1), two.variable("x", lower=0, upper=1)
    y = follower.variable("y", lower=0)
    follower.minimize(y * (a + b - 1) + y**2 / 2)
    one.minimize(a / 2 + y)
    two.minimize(-b / 2 - y)
    result = eq.solve(game)
    assert result.status == "not_equilibrium"
    assert max(result.regret.values()) > 0.01


@pytest.mark.parametrize("seed", range(40))
def test_global_equals_enumeration(seed):
    problem, units = LinearQuadratic(seed), 10 ** np.random.default_rng(seed).uniform(-5, 7, 4)
    assert problem.agrees(eq.solve(problem.model(units), "global"), problem.optimum(), units[2])


@pytest.mark.parametrize("method", ["relaxation", "global"])
@pytest.mark.parametrize(("weight", "origin"), [(1e9, 0.0), (1.0, 1e7), (1e6, -1e4)])
def test_no_penalty_or_origin_hides_a_slope(method, weight, origin):
    game = eq.Game()
    leader, follower = game.leader("leader"), game.player("follower")
    x, z = leader.variable("x", 2, start=origin + 1) - origin
    y = follower.variable("y", lower=origin) - origin
    follower.minimize((y - x) ** 2)
    leader.minimize((y - 8) ** 2 + (z - 5) ** 2 + weight * (y + z - 9) ** 2)
    result, shortfall = eq.solve(game, method), 4 * weight / (1 + 2 * weight)
    assert result.guarantee == "global" if method == "global" and weight < 1e9 else result.solved
    assert_allclose(result[[y, z]], [8 - shortfall, 5 - shortfall], atol=1e-5)
    assert result.bound <= 4 * shortfall + 1e-6


@pytest.mark.parametrize(("sign", "slope"), [(-1, 1 - 1e-9), (1, 1 - 1e-12)])
def test_rows_that_are_all_but_parallel_prove_nothing(sign, slope):
    """Each has its optimum at 1 / (1 - slope)."""
    limits = lambda x, y: [sign * y >= sign * (slope * x + 1)]  # noqa: E731
    model = bilevel(lambda x, y: sign * y, lambda x, y: (y - x) ** 2, (0, None), (None, None), limits=limits)
    assert eq.solve(model, starts=1).status in ("solved", "stalled")


def test_followers_that_are_singular_at_the_choice():
    result = eq.solve(bilevel(lambda x, y: (x - 1) ** 2 + y**2, lambda x, y: (y - x) ** 4), starts=2)
    assert not result.solved or result.x == pytest.approx([0.5, 0.5], abs=1e-4)
    jump = eq.solve(bilevel(lambda x, y: x - y, lambda x, y: x * y**2 / 2 - y * x**3), starts=2)
    assert (jump.status, jump.objective) == ("solved", pytest.approx(-1, abs=1e-6))


# Each follower has several stationary points. The costs are on [-1, 1] for both.
NONCONVEX = {
    "two wells": (lambda x, y: (x - 0.25) ** 2 + y**2, lambda x, y: y**3 / 3 - x * y),
    "concave": (lambda x, y: (x - 0.3) ** 2 + (y - 0.2) ** 2, lambda x, y: -(y**2) - x * y),
    "a jump": (lambda x, y: (x + 0.4) ** 2 - y, lambda x, y: y**4 - y**2 - (x - 0.1) * y),
}


@pytest.mark.parametrize("name", NONCONVEX)
def test_a_nonconvex_follower_never_gains(name):
    objective, cost = NONCONVEX[name]
    result = eq.solve(bilevel(objective, cost))
    x, y = np.linspace(-1, 1, 2001)[:, None], np.linspace(-1, 1, 2001)
    assert result.solved
    assert cost(*result.x) <= cost(result.x[0], y).min() + 1e-12
    assert result.objective == pytest.approx(objective(x[:, 0], y[cost(x, y).argmin(axis=1)]).min(), abs=2e-3)
    assert "cut" in {record.stage for record in result.trace}


def test_the_leaders_favourite_is_named():
    tied = eq.solve(bilevel(lambda x, y: x**2 - y, lambda x, y: x * y, x_bounds=(0, 1)))
    assert (tied.optimistic, tied.objective) == (True, -1)
    assert "favourite" in tied.message
    assert eq.solve(bilevel(*NONCONVEX["a jump"])).optimistic
    assert eq.solve(bilevel(lambda x, y: (x - 0.5) ** 2, lambda x, y: 0 * y)).optimistic is False


def test_multipliers_of_a_leader_and_of_its_followers():
    model = eq.Minimization("buyer")
    seller, y = model.leader("seller"), model.variable("y")
    room = seller.variable("room", lower=0, upper=10)
    model.minimize((y - 8) ** 2 / 2)
    rent = model.subject_to(y <= room, "room").multiplier
    seller.maximize(rent * room)
    floor = seller.subject_to(rent <= 3, "floor")
    result = eq.solve(model)
    # The rent is 8 - room, so the revenue r (8 - r) has the slope 2 at r = 3.
    assert_allclose([result[room], result[rent], result.multiplier("room"), result.multiplier(floor)], [5, 3, 3, 2])
    assert result.guarantee == "global"
    assert "binding" in str(result)


def test_a_leader_may_move_its_followers_bounds():
    game = eq.Game()
    owner, user = game.leader("owner"), game.player("user")
    size = owner.variable("size", lower=0, upper=1.5)
    y = user.variable("y", lower=0, upper=size)
    user.maximize(4 * y - y**2)
    owner.maximize(3 * y - size)
    result = eq.solve(game)
    assert_allclose(
        [*result.x, result.bound_multipliers(size).upper, result.bound_multipliers(y).upper], [1.5, 1.5, 2, 1]
    )


def follower_of_kind(kind):
    """In each, y is the leader's x cut to [0, 1]."""
    model = kind("follower")
    leader = model.leader("leader")
    x, y = leader.variable("x", lower=-2, upper=2), model.variable("y", lower=0, upper=1)
    if kind is eq.VariationalInequality:
        model.operator(y, y - x)
    elif kind is eq.FixedPoint:
        model.map(y, x)
    elif kind is eq.EquilibriumProblem:
        model.bifunction((y - x) * (model.deviation(y) - y))
    else:
        model.minimize((y - x) ** 2)
    leader.minimize((x - 1.5) ** 2 + 8 * (y - 0.2) ** 2)
    return model


@pytest.mark.parametrize("kind", [eq.VariationalInequality, eq.FixedPoint, eq.EquilibriumProblem, eq.WeakPareto])
def test_any_kind_of_model_can_follow(kind):
    assert_allclose(eq.solve(follower_of_kind(kind)).x, 3.1 / 9, rtol=1e-7)


def test_equations_and_kinks():
    model = eq.VariationalInequality()
    leader = model.leader("leader")
    x, y = leader.variable("x", lower=-3, upper=3), model.variable("y", lower=0.01, start=1)
    model.equation(eq.log(y) == abs(x) - 1)
    leader.minimize(abs(y - 2) - 0.1 * eq.maximum(x, 0))
    assert_allclose(eq.solve(model).x, [1 + np.log(2), 2], rtol=1e-8)
    lasso = bilevel(lambda x, y: (y - 0.25) ** 2, lambda x, y: (y - 1) ** 2 / 2 + x * abs(y), x_bounds=(0, 2))
    assert_allclose(eq.solve(lasso).x, [0.75, 0.25], rtol=1e-7)


def test_a_leader_without_a_variable_picks_an_equilibrium():
    model = eq.VariationalInequality()
    y = model.variable("y", lower=-2, upper=2)
    model.operator(y, y**3 - y)
    model.leader("planner").maximize(y)
    result = eq.solve(model)
    assert (result.x[0], result.optimistic) == (pytest.approx(1), True)


FAILURES = {
    "'leader.limit 0'": ("infeasible", bilevel(lambda x, y: x, lambda x, y: y, limits=lambda x, y: [y >= 0, x <= 5])),
    "no equilibrium at any": ("infeasible", bilevel(lambda x, y: x, lambda x, y: (2 + x) * y, y_bounds=(None, 1))),
    "at any choice": ("infeasible", bilevel(lambda x, y: x**4, lambda x, y: eq.exp(y), rows=lambda x, y: [y >= 3 + x])),
    "'leader.x' rises": ("not_equilibrium", bilevel(lambda x, y: -y, lambda x, y: (y - x) ** 2, (0, None), (0, None))),
    "may be unbounded": (
        "stalled",
        bilevel(lambda x, y: -eq.sqrt(1 + y), lambda x, y: (y - x) ** 2, (0, None), (0, None)),
    ),
    "goes on improving": (
        "stalled",
        bilevel(lambda x, y: 1 / (1 + y**2), lambda x, y: (y - x) ** 2, *[(None, None)] * 2),
    ),
    "'leader.x' grows": ("stalled", bilevel(lambda x, y: 3 * y - x**3, lambda x, y: (y - x) ** 2, *[(None, None)] * 2)),
    "'leader.limit 0' fails": (
        "stalled",
        bilevel(lambda x, y: x, lambda x, y: (y - x**3) ** 2, limits=lambda x, y: [y - x**3 >= 0.5]),
    ),
}


@pytest.mark.parametrize("words", FAILURES)
def test_honest_failures(words):
    status, model = FAILURES[words]
    with pytest.warns(eq.SolveWarning):
        result = eq.solve(model)
    assert (result.status, result.guarantee) == (status, None)
    assert words in result.message
    assert str(result)


def many_pairs():
    random, model = np.random.default_rng(3), eq.Minimization()
    leader = model.leader("leader")
    x, y = leader.variable("x", 4, lower=-3, upper=3), model.variable("y", 30, lower=0)
    model.minimize(y @ y / 2 + (random.normal(size=(30, 4)) @ x + random.normal(size=30)) @ y)
    leader.minimize(0.1 * x @ x + ((y - random.uniform(0, 3, 30)) ** 2).sum())
    return model


def interrupt(record):
    if record.stage == "branch and bound" and record.iteration > 50:
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("limit", "status"), [({"max_iterations": 60}, "limit"), ({"callback": interrupt}, "interrupted")]
)
def test_a_stopped_tree_keeps_its_best_point_and_its_bound(limit, status):
    whole, part = eq.solve(many_pairs(), "global"), eq.solve(many_pairs(), "global", **limit)
    assert (whole.guarantee, part.status) == ("global", status)
    assert part.bound < whole.objective <= part.objective + 1e-9
    assert max(part.regret["model"], 0) < 1e-9


def test_complements_typed_directly():
    model = eq.Minimization()
    x = model.variable("x", 2)
    model.minimize(100 * (x[0] - 1) ** 2 + (x[1] - 1) ** 2)
    model.complements(x[0] >= 0, x[1])
    result = eq.solve(model)
    assert (result.guarantee, result.payoffs) == ("global", {"model": pytest.approx(1)})
    assert_allclose(result.x, [1, 0], atol=1e-9)
    model.complements(x[0] - 2, 1 - x[0], "apart")
    assert eq.solve(model).status == "infeasible"


def test_an_mpec_from_pyomo():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-5, 5)), pyo.Var()
    m.goal = pyo.Objective(expr=-((m.x - 4) ** 2) - (m.y - 1) ** 2, sense=pyo.maximize)
    m.cap = pyo.Constraint(expr=m.x <= 3)
    m.reply = Complementarity(expr=complements(pyo.inequality(0, m.y, 2), m.y - m.x))
    eq.solve(eq.from_pyomo(m)).load_into(m)
    assert_allclose([m.x.value, m.y.value, m.dual[m.cap]], [3, 2, 2])


def test_files_copies_and_sweeps(tmp_path):
    game, (x,), _ = stackelberg()
    result = eq.solve(copy.copy(game))
    result.save(tmp_path / "a.json")
    for loaded in eq.load_result(tmp_path / "a.json"), pickle.loads(pickle.dumps(result)):
        assert (loaded.bound, loaded.objective, loaded[x]) == (result.bound, result.objective, result[x])
        assert str(loaded) == str(result)
    grid = {"demand": [5, 9, 13, 17]}
    with ProcessPoolExecutor(1) as pool:
        assert_allclose([each[x] for each in eq.sweep(game, grid, pool, checkpoint=tmp_path / "c")], [2, 4, 6, 8])
    assert_allclose([each[2 * x] for each in eq.sweep(game, grid, checkpoint=tmp_path / "c")], [4, 8, 12, 16])
    game["first 0.q"].value = 2.0
    with pytest.raises(eq.FileError, match="another model"):
        eq.sweep(game, grid, checkpoint=tmp_path / "c")


REFUSALS = {
    "solve_all cannot take": lambda game: eq.solve_all(game),
    "analyze cannot take": lambda game: eq.analyze(game),
    "compare cannot take": lambda game: eq.compare([game], ["auto"]),
    "to_pyomo cannot take": lambda game: game.to_pyomo(),
    "optimize cannot take": lambda game: eq.optimize(game, {"demand": (0, 1)}, minimize="first 0"),
    "'newton' cannot take": lambda game: eq.solve(game, "newton"),
    "has no objective": lambda game: (game.leader("idle"), eq.solve(game)),
    "Only a leader can use": lambda game: (
        (player := game.player("p")).minimize(player.variable("v") ** 2 * game.shared(game["p.v"] <= 1).multiplier),
        eq.solve(game),
    ),
    "is not linear or quadratic": lambda _: eq.solve(bilevel(lambda x, y: x**4, lambda x, y: y), "global"),
    "is not convex": lambda _: eq.solve(bilevel(lambda x, y: -(x**2), lambda x, y: y), "global"),
    "is for a model with a leader": lambda _: eq.solve(model_file("braess"), "global"),
    "can make the problem nonconvex": lambda _: eq.solve(bilevel(lambda x, y: y, lambda x, y: x * abs(y))),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_refusals(words):
    with pytest.raises(eq.EqModelError, match=words):
        REFUSALS[words](stackelberg()[0])


def test_the_stackelberg_file_ends_on_a_kink_which_the_plot_shows():
    """Bob leaves at a price of 32 and Cy at 44, where the incumbent makes 56 and 20."""
    result = eq.solve(model_file("stackelberg"))
    assert_allclose(result.x, [56, 12, 0, 0], atol=1e-9)
    curve, kinks, _ = result.plot_objective().axes[0].lines
    assert_allclose(np.unique(kinks.get_xdata().round(2)), [20, 56, 80])
    x, costs = curve.get_xdata(), np.array([20, 32, 44])
    prices = np.min([(100 - x + costs[:count].sum()) / (count + 1) for count in range(4)], axis=0)
    assert_allclose(curve.get_ydata(), (prices - 10) * x, atol=1e-7)


def test_strategic_bidding_equals_the_best_price_of_each_hour():
    scope = model_scope("strategic_bidding")
    result, ours, theirs = eq.solve(scope["model"], "global"), scope["ours"], scope["theirs"]

    def profit(price, demand):
        left = max(demand - theirs["size"][theirs.bid < price].sum(), 0)
        return np.maximum(price - ours.cost, 0) @ np.clip(left - ours["size"].cumsum() + ours["size"], 0, ours["size"])

    best = sum(max(profit(price, demand) for price in theirs.bid) for demand in scope["demand"])
    assert (result.guarantee, result.optimistic) == ("global", True)
    assert_allclose([result.objective, result.bound], best)


def test_no_tolls_on_a_grid_beat_the_citys():
    scope = model_scope("road_tolls")
    result, links = eq.solve(scope["model"]), scope["links"]
    plain = eq.VariationalInequality()
    toll, flow = plain.parameter("toll", np.zeros(6)), plain.variable("flow", 6, lower=0)
    time = links.minutes.to_numpy() * (1 + 0.15 * (flow / links.capacity.to_numpy()) ** 4)
    plain.operator(flow, time + toll)
    plain.subject_to(np.array([[1, 1, 0, 0, 0, 1], [-1, 0, 1, 1, 0, 0], [0, -1, -1, 0, 1, 0]]) @ flow == [80, 10, 0])
    tolls = [[0, 0, old, 0, new, 0] for old in np.linspace(0, 3, 7) for new in np.linspace(0, 14, 15)]
    times = [each[time @ flow] for each in eq.sweep(plain, {"toll": [result["city.toll"], *tolls]})]
    assert times[0] == pytest.approx(result.objective)
    assert times[0] == min(times) < 0.97 * times[1]
