import itertools
import tracemalloc

import by_origin
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import central_differences, duopoly, model_file, model_scope

import eqmodel as eq

SMOOTH = [
    "arrow_debreu",
    "bimatrix",
    "braess",
    "cournot",
    "electricity",
    "fixed_point",
    "large_cournot",
    "minimization",
    "river_basin",
    "rosen_suzuki",
    "saddle_point",
    "unit_disc",
]


def differences(model, result, name, measure):
    value = result.parameters[name]
    step = 1e-5 * np.abs(value).max()

    def at(point):
        return measure(eq.solve(model, start=result, parameters={name: point.reshape(np.shape(value))}, tol=1e-13))

    return central_differences(at, np.ravel(value), step)


@pytest.mark.parametrize("name", SMOOTH)
def test_matches_central_differences(name):
    model = model_file(name)
    result = eq.solve(model)
    x, players = np.hstack([model[variable] for variable in model._variables]), list(result.payoffs)[:3]

    def measure(other):
        multipliers = [other.multiplier(handle) for handle in model._constraints]
        return np.hstack([other.x, *multipliers, *(other.payoffs[player] for player in players)])

    for parameter, value in result.parameters.items():
        targets = [x, *(model[name] for name in model._constraints), *players]
        exact = np.vstack(
            [np.reshape(result.sensitivity(target, parameter), (-1, np.size(value))) for target in targets]
        )
        assert_allclose(exact, differences(model, result, parameter, measure), atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "target", "parameter", "loose"),
    [
        ("transport", "market.price", "freight", "traders.shipped"),
        ("inverse_optimization", "preferences.weights", "observed", "requirements.price_1"),
    ],
)
def test_what_is_determined_in_a_singular_system(name, target, parameter, loose):
    model = model_file(name)
    result = eq.solve(model)
    expected = differences(model, result, parameter, lambda other: other[target])[:, 0]
    assert_allclose(result.sensitivity(target, parameter), expected, atol=1e-6)
    with pytest.raises(eq.SensitivityError, match="singular"):
        result.sensitivity(loose, parameter)


def test_link_flows_with_redundant_balances():
    town = model_scope("traffic")
    model = by_origin.build(town["LINKS"], town["TRIPS"])
    result, total = eq.solve(model), model["flow"].sum(axis=0)
    expected = differences(model, result, "growth", lambda other: other[total])[:, 0]
    assert_allclose(result.sensitivity(total, "growth"), expected, rtol=1e-6, atol=1e-5)


def test_closed_forms_and_shapes():
    model = duopoly()
    result, demand = eq.solve(model), model["demand"]
    assert result.sensitivity(model["a.q"], demand) == pytest.approx(1 / 3)
    assert result.sensitivity(demand * model["a.q"], demand) == pytest.approx(3 + 10 / 3)
    assert result.sensitivity("a", "demand") == pytest.approx(2)
    assert eq.solve(model_file("minimization")).sensitivity("bought", "price").shape == (2, 2)
    with pytest.raises(eq.ModelError, match="not a parameter"):
        result.sensitivity("a.q", model["b.q"])


def test_a_parameter_in_a_bound():
    model = eq.VariationalInequality()
    x = model.variable("x", 2, upper=[model.parameter("cap", 2.0) ** 2, None])
    model.operator(x, [x[0] - 9, x[1] - 3 * x[0]])
    assert_allclose(eq.solve(model).sensitivity(x, "cap"), [4, 12])


@pytest.mark.parametrize(
    ("cap", "demand", "words"), [(6, 10, "constraint 'cap' is weakly"), (None, 1, "bound of 'a.q'")]
)
def test_a_kink_has_no_derivative(cap, demand, words):
    with pytest.raises(eq.SensitivityError, match=words):
        eq.solve(duopoly(cap), parameters={"demand": demand}).sensitivity("a.q", "demand")


@pytest.mark.parametrize("power", [2, 3])
def test_a_fold_has_no_derivative(power):
    model = eq.VariationalInequality()
    x = model.variable("x", start=2)
    model.operator(x, (x - 1) ** power - model.parameter("p", 0.0))
    with pytest.raises(eq.SensitivityError, match="singular"):
        eq.solve(model).sensitivity(x, "p")


def test_an_unsolved_result_has_none():
    with pytest.raises(eq.SensitivityError, match="not an equilibrium"):
        eq.solve(duopoly(), max_iterations=0).sensitivity("a.q", "demand")


def test_a_fold_that_rounding_hides_has_no_derivative():
    model = eq.VariationalInequality()
    x, y = model.variable("x", start=2), model.variable("y", start=2)
    model.operator(x, x**2 - x + 1 - y - model.parameter("p", 0.0))
    model.operator(y, y - x)
    with pytest.raises(eq.SensitivityError, match="singular"):
        eq.solve(model).sensitivity(x, "p")


def lcp_solutions(matrix, offset):
    """By trying every active set."""
    for free in map(np.array, itertools.product([False, True], repeat=len(offset))):
        x = np.zeros(len(offset))
        x[free] = np.linalg.lstsq(matrix[free][:, free], -offset[free])[0]
        slack = matrix @ x + offset
        if min(x.min(), slack.min()) > -1e-11 and np.abs(slack[free]).max(initial=0) < 1e-11:
            yield x


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.booleans())
def test_degenerate_problems_get_a_derivative_only_if_they_have_one(seed, is_definite):
    random, size, step = np.random.default_rng(seed), 5, 1e-4

    def few(*shape):
        return random.integers(-1, 2, shape) * (random.random(shape) < 0.45)

    root, skew = few(size, 3), few(size, size)
    matrix = root @ root.T + (random.random() < 0.5) * (skew - skew.T) + is_definite * np.eye(size)
    kinds, forcing, weights = random.integers(0, 3, size), few(size, 2), few(size)
    point = 1.0 * (kinds == 0)
    offset = (kinds == 1) - matrix @ point
    model = eq.VariationalInequality()
    x, p = model.variable("x", size, lower=0), model.parameter("p", np.zeros(2))
    model.operator(x, matrix @ x + offset + forcing @ p)
    result = eq.solve(model, start=point)
    moves = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [-1, 0], [0, -1], [-1, -1], [-1, 1]])
    nearby = [[*lcp_solutions(matrix, offset + step * forcing @ move)] for move in moves]
    rates = [(np.reshape(found, (-1, size)) - point) / step for found in nearby]
    try:
        slopes = result.sensitivity(weights @ x, p)
    except eq.SensitivityError:
        # Where the solution is unique, a refusal needs a kink in it.
        assert not is_definite or not np.allclose([r[0] for r in rates], moves @ [rates[0][0], rates[1][0]], atol=1e-6)
    else:
        for move, rate in zip(moves, rates):
            assert len(rate)
            assert_allclose(rate @ weights, slopes @ move, atol=1e-6)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([1, 5]), st.sampled_from([1e-4, 1.0, 1e5]))
def test_forward_and_adjoint_match_differences_with_moving_bounds(seed, outputs, unit):
    random, model = np.random.default_rng(seed), eq.VariationalInequality()
    p, root = model.parameter("p", random.uniform(1, 2, 3)), random.normal(size=(5, 5))
    x = model.variable("x", 5, lower=-unit * p[0] / 9, upper=unit * random.uniform(0, 0.2, (5, 3)) @ p**2) / unit
    model.operator(model["x"], (root @ root.T + root - root.T) @ x + x + p[1] * x**3 + random.normal(size=(5, 3)) @ p)
    model.subject_to(x.sum() <= p[2] / 9)
    result, target = eq.solve(model), (eq.exp(x) * p[0] + x.sum())[:outputs]
    expected = differences(model, result, "p", lambda other: other[target])
    assert_allclose(result.sensitivity(target, p), expected, rtol=1e-5, atol=1e-6)


def test_a_weak_bound_matters_only_between_the_parameter_and_the_target():
    model = eq.Minimization()
    x, p = model.variable("x", 3, lower=0), model.parameter("p", np.array([2.0, 0.0, 0.0]))
    model.minimize(cost := ((x - p) ** 2).sum() + 3 * p[1])
    result = eq.solve(model)
    assert_allclose(result.sensitivity(x, p[0]), [1, 0, 0])
    assert_allclose(result.sensitivity(x[0] + x[1], p[[0, 2]]), [1, 0])
    assert_allclose(result.sensitivity(cost, p), [0, 3, 0])
    with pytest.raises(eq.SensitivityError, match=r"bound of 'x\[1\]' is weakly"):
        result.sensitivity(x[0] + x[1], p)


def test_a_tie_between_plants_puts_a_kink_into_the_price():
    model = eq.Minimization()
    made, cost = model.variable("made", 2, lower=0), model.parameter("cost", np.ones(2))
    model.minimize(cost @ made)
    balance = model.subject_to(made.sum() >= model.parameter("demand", 5.0))
    result = eq.solve(model, start=[5, 0])
    assert_allclose(result[made], [5, 0], atol=1e-8)
    assert result.sensitivity(made.sum(), "demand") == pytest.approx(1)
    for target, parameter in ((balance, cost), (made[0], "demand"), (made[1] ** 2, "demand")):
        with pytest.raises(eq.SensitivityError):
            result.sensitivity(target, parameter)


@pytest.mark.parametrize("count", [2, 1000])
@pytest.mark.parametrize("is_on_an_edge", [False, True])
def test_the_total_flow_of_two_classes(count, is_on_an_edge):
    model, trips = eq.VariationalInequality(), np.array([1.0, 3.0]) * count
    flow, toll = model.variable("flow", (2, count), lower=0), model.parameter("toll", np.zeros(count))
    total = flow.sum(0)
    model.operator(flow, eq.stack([total**2 + toll] * 2))
    model.subject_to(flow.sum(1) == trips)
    first = np.tile([2.0, 0.0], count // 2) if is_on_an_edge else np.ones(count)
    result = eq.solve(model, start=np.stack([first, 4 - first]).ravel())
    assert_allclose(result.sensitivity(total[1], toll), (1 / count - np.eye(count)[1]) / 8, atol=1e-9)
    assert_allclose(result.sensitivity(total, toll[1]), (1 / count - np.eye(count)[1]) / 8, atol=1e-9)
    with pytest.raises(eq.SensitivityError, match="singular"):
        result.sensitivity(flow[0, 0], toll[1])


@pytest.mark.parametrize("tie_break", [1e-7, np.geomspace(1e-9, 1e-5, 1000).repeat(2)])
def test_a_large_system_that_is_only_ill_conditioned(tie_break):
    model = eq.Minimization()
    a, x = model.parameter("a", 1.0), model.variable("x", 2000)
    model.minimize(((x[::2] + x[1::2] - a) ** 2).sum() + (tie_break * x**2).sum())
    assert_allclose(eq.solve(model).sensitivity(x, a), 1 / (2 + tie_break), atol=1e-5)


def test_memory_follows_the_size_of_the_answer():
    count, game = 3000, eq.Game()
    cost, firms = game.parameter("cost", np.linspace(1, 2, count)), game.players("firm", index=range(count))
    q = firms.variable("q", lower=0)
    firms.maximize((game.parameter("choke", 100.0) - q.sum() / count - cost) * q - q**2)
    game.shared(q.sum() <= 5 * count, name="cap")
    result = eq.solve(game)
    tracemalloc.start()
    in_costs, of_outputs = result.sensitivity("cap", cost), result.sensitivity(q * q.sum(), "choke")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(in_costs, -1 / count)
    assert_allclose(of_outputs, 0, atol=1e-6)
    assert peak < 8 * count**2 / 4


def test_bounds_that_meet_and_an_infinite_slope():
    model = eq.Minimization()
    size, p = model.parameter("size", 0.0), model.parameter("p", 4.0)
    x = model.variable("x", 2, lower=0, upper=[size, None])
    model.minimize(((x - p) ** 2).sum())
    result = eq.solve(model)
    assert result.sensitivity(eq.sqrt(x).sum(), p) == pytest.approx(0.25)
    with pytest.raises(eq.SensitivityError, match="two bounds of 'x"):
        result.sensitivity(x, size)
    with pytest.raises(eq.SensitivityError, match="infinite slope"):
        result.sensitivity(eq.sqrt(p - 4), p)
