"""Compiled functions against finite differences, and the Pyomo models against Pyomo's own evaluator."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from problems import central_differences, declared_value, duopoly, gap_of, model_file, model_scope, seeds

import eqmodel as eq
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.kkt import System
from eqmodel._compiler.numeric import function, jacobian
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.intervals import Intervals, JacobianIntervals
from eqmodel._compiler.problem import Instance
from eqmodel._language.verbs.data import read
from eqsolvers.linear.matrices import Lifted

NOTHING = np.empty(0)
OPERATIONS = [
    lambda a, b: a * b,
    lambda a, b: a - 0.7 * b + 1,
    lambda a, b: a / (2 + b**2),
    lambda a, b: eq.sin(3 * a),
    lambda a, b: eq.cos(a) * b,
    lambda a, b: eq.tanh(a) ** 3,
    lambda a, b: eq.exp(-(a**2)),
    lambda a, b: eq.log(1 + a**2),
    lambda a, b: eq.sqrt(1 + a * a),
    lambda a, b: (2 + eq.sin(a)) ** eq.cos(b),
    lambda a, b: np.arctan(a),
    lambda a, b: np.arcsinh(a) + np.sinh(eq.sin(b)) * np.cosh(eq.cos(a)),
    lambda a, b: np.arcsin(eq.tanh(a) / 2) * np.log1p(b**2),
    lambda a, b: np.arccosh(2 + a**2) - np.expm1(-(b**2)),
]


def random_expressions(random, symbols, count):
    """Smooth everywhere, with shared parts and with long sums nested inside functions."""
    pool = list(symbols)
    for step in range(30):
        if step % 8 == 3:
            pool += list(random.normal(size=(2, len(pool))) / len(pool) @ eq.stack(pool))
        a, b = random.choice(len(pool), 2, p=(weights := np.arange(1, len(pool) + 1) ** 2.0) / weights.sum())
        pool.append(OPERATIONS[random.integers(len(OPERATIONS))](pool[a], pool[b]))
    return pool[-count:]


def random_problem(random, size, more=lambda x: []):
    """A compiled problem whose rows are random expressions, and those expressions."""
    model = eq.Minimization()
    x = model.variable("x", size)
    outputs = eq.stack(random_expressions(random, x, size) + more(x))
    model.minimize(0)
    model.subject_to(outputs <= 0)
    return compile_model(model), outputs


@given(seeds)
def test_values_and_jacobians(seed):
    random = np.random.default_rng(seed)
    problem, outputs = random_problem(random, 14)
    compiled, point = problem.row_function, random.normal(size=14)
    assert_allclose(compiled.values(point, NOTHING), declared_value(problem, outputs, point), atol=1e-12)
    assert_allclose(compiled.values_at(np.array([point, -point]), NOTHING)[0], compiled.values(point, NOTHING))
    slopes = compiled.jacobian(point, NOTHING).to_dense()
    assert_allclose(slopes, central_differences(lambda z: compiled.values(z, NOTHING), point), atol=1e-6, rtol=1e-5)
    assert set(zip(*np.nonzero(slopes))) <= set(zip(*compiled.pattern()))


@given(seeds)
def test_a_lifted_matrix_acts_as_the_dense_one(seed):
    random = np.random.default_rng(seed)
    problem, point = random_problem(random, 14)[0], random.normal(size=14)
    dense = problem.row_function.jacobian(point, NOTHING).to_dense()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (("SMALL", 0), ("DENSE_SHARE", 1), ("WORTH_LIFTING", 0)):
            patch.setattr(jacobian, name, value)
        lifted = Function(problem.graph, problem.rows, problem.x).jacobian(point, NOTHING)
    (a, b, v), groups = random.uniform(1, 2, (3, 14)), random.integers(3, size=14)
    assert_allclose(lifted.to_dense(), dense, atol=1e-10)
    assert isinstance(lifted, Lifted)
    assert_allclose(
        [lifted.dot(v), lifted.transpose_dot(v), lifted.diagonal()],
        [dense @ v, v @ dense, dense.diagonal()],
        atol=1e-10,
    )
    assert_allclose(lifted.scaled(a, b).dot(v), a * (dense @ (b * v)), atol=1e-10)
    assert_allclose((lifted.diagonal_blocks(groups).toarray() - dense)[groups[:, None] == groups], 0, atol=1e-10)
    shifted = np.diag(a) + b[:, None] * dense
    assert_allclose(
        [shifted @ lifted.factor(a, b).solve(v), lifted.factor(a, b).solve_transposed(v) @ shifted], [v, v], atol=1e-8
    )
    assert (lifted.magnitude().largest_in_columns(a) > 0).tolist() == dense.any(axis=0).tolist()
    assert_allclose((shifted.T @ shifted + np.diag(a)) @ lifted.least_squares(a, b, v, a), shifted.T @ v, atol=1e-7)


@given(seeds)
def test_each_player_sees_its_own_gradient_and_its_own_deviation(seed):
    random, model = np.random.default_rng(seed), eq.Game()
    players = [model.player(name) for name in "abc"]
    x = np.concatenate([player.variable("x", size) for player, size in zip(players, (1, 3, 14))])
    costs, owner = random_expressions(random, x, 3), np.repeat([0, 1, 2], [1, 3, 14])
    for player, cost in zip(players, costs):
        player.minimize(cost)
    instance, (point, other) = Instance(compile_model(model)), random.normal(size=(2, 18))
    costs = read(costs)
    slopes = central_differences(lambda z: declared_value(instance.problem, costs, z), point)
    assert_allclose(System(instance).values(point), slopes[owner, np.arange(18)], atol=1e-6, rtol=1e-5)
    alone = [
        declared_value(instance.problem, costs, np.where(owner == number, other, point))[number] for number in range(3)
    ]
    gap = gap_of(model, alpha=0.0)
    assert gap.objective.value.values(other, gap.constants(point))[0] == pytest.approx(
        sum(alone - declared_value(instance.problem, costs, point))
    )


@given(seeds)
def test_intervals_enclose_values_and_slopes(seed):
    random = np.random.default_rng(seed)
    problem, _ = random_problem(random, 4, lambda x: [x[0] ** -2, x[1] ** -1, x[2] ** 3, (x[3] + 9) ** -0.5])
    graph, outputs, x = problem.graph, problem.rows, problem.x
    centres, radii = random.normal(size=(20, 4)), 10 ** random.uniform(-6, 0.5, (20, 4))
    low, high = Intervals(graph, outputs, x)(centres - radii, centres + radii, NOTHING)
    lowest, highest = JacobianIntervals(graph, outputs, x, (0, 0), x, problem.p)(
        centres - radii, centres + radii, NOTHING
    )
    compiled = problem.row_function
    for share in (-1, 1, *random.uniform(-1, 1, (4, 20, 4))):
        points = centres + share * radii
        values = compiled.values_at(points, NOTHING)
        slopes = np.array([compiled.jacobian(point, NOTHING).array for point in points])
        assert (low <= values).all() and (values <= high).all()
        assert (lowest <= slopes + 1e-12 * abs(slopes)).all() and (slopes - 1e-12 * abs(slopes) <= highest).all()


def test_a_shared_sum_keeps_the_jacobian_linear_in_the_players():
    def entries(count):
        system = System(Instance(compile_model(model_scope("large_cournot")["build"](count))))
        return system.jacobian(np.ones(count)).extended.nnz

    assert entries(2000) == 3 * 2000 == 4 * entries(500)


def test_a_shared_sum_of_nonlinear_terms_is_lifted_too():
    model = eq.Game()
    players = [model.player(f"p{number}") for number in range(300)]
    effort = eq.stack([player.variable("x", lower=0) for player in players])
    weight = eq.sqrt(effort)
    for player, own, share in zip(players, effort, weight):
        player.maximize(share / sum(weight) - own)
    assert System(Instance(compile_model(model))).jacobian(np.ones(300)).extended.nnz <= 3 * 300
    assert_allclose(eq.solve(model).x, 0.5 * 299 / 300**2)


def test_dense_data_stays_a_matrix():
    random, model = np.random.default_rng(0), eq.Minimization()
    factor = random.normal(size=(1000, 1000))
    matrix, x = factor.T @ factor / 1000 + np.eye(1000), model.variable("x", 1000)
    model.minimize(x @ matrix @ x / 2 - x.sum())
    assert len(model._nodes) < 10
    result = eq.solve(model)
    assert result.guarantee == "global"
    assert_allclose(matrix @ result.x, 1)


@pytest.mark.parametrize("which", ["gap", "linearized", "best_response", "kkt"])
@pytest.mark.parametrize("name", ["river_basin", "arrow_debreu", "transport", "weak_pareto", "unit_disc", "traffic"])
def test_pyomo_models_can_be_printed_copied_and_written(name, which, tmp_path, capsys):
    exported = model_file(name).to_pyomo(which)
    exported.pprint()
    assert "Var Declarations" in capsys.readouterr().out
    exported = pickle.loads(pickle.dumps(exported.clone()))
    if which == "kkt":
        pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(exported)
    exported.write(str(tmp_path / "model.nl"))
    assert (tmp_path / "model.nl").stat().st_size > 100


def test_the_gap_model_says_the_gap_under_the_users_names():
    exported = duopoly(cap=4).to_pyomo("gap", alpha=2, at=[1, 2])
    exported.a.q.value, exported.b.q.value = 3, 0.5

    def profit(own, other):
        return (9 - own - other) * own

    expected = profit(1, 2) - profit(3, 2) + profit(2, 1) - profit(0.5, 1) + (2**2 + 1.5**2)
    assert pyo.value(exported.objective) == pytest.approx(expected)
    assert exported.cap.uslack() == pytest.approx(0.5)
    assert (exported.point.a.q.value, exported.demand.value, exported.a.q.lb) == (1, 10, 0)
    exported.point.b.q = 3
    assert pyo.value(exported.objective) != pytest.approx(expected)


def test_the_linearized_model_is_linear():
    model = model_file("unit_disc")
    assert model.to_pyomo("gap").disc.body.polynomial_degree() == 2
    exported = model.to_pyomo("linearized", at=[1, 0.5])
    exported.x[0].value, exported.x[1].value = 0, 0
    assert exported.disc.body.polynomial_degree() == 1
    assert pyo.value(exported.disc.body) == pytest.approx(0.25 - 2 - 0.5)


def test_each_player_gets_its_own_copy_of_a_shared_constraint():
    exported = duopoly(cap=4).to_pyomo("best_response", at=[1, 2])
    exported.a.q.value, exported.b.q.value = 0, 0
    assert (exported.a.cap.uslack(), exported.b.cap.uslack()) == (2, 3)


def test_names_that_pyomo_reserves():
    model = eq.Game()
    player = model.player("point")
    x = player.variable("name", lower=model.parameter("objective", 2.0))
    player.minimize(x**2)
    player.subject_to(x <= 9, "name")
    assert eq.solve(model, "descent", subsolver="ipopt").x[0] == pytest.approx(2, abs=1e-6)


def test_ipopt_models_are_compiled_once(monkeypatch):
    model = duopoly(cap=4)
    eq.solve(model, "penalty", subsolver="ipopt")
    monkeypatch.setattr(function.Function, "__init__", lambda *args: pytest.fail("compiled again"))
    result = eq.solve(model, "penalty", subsolver="ipopt", parameters={"demand": 4}, alpha=0.5)
    assert_allclose(result.x, 1, atol=1e-5)


def test_a_deep_model_can_be_pickled():
    model = eq.Minimization()
    cost = x = model.variable("x", lower=1, upper=2)
    for _ in range(3000):
        cost = (cost + x) / 2
    model.minimize(cost**2)
    assert eq.solve(pickle.loads(pickle.dumps(model))).x[0] == 1
