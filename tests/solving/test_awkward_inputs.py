"""Small models that trip other tools: each must be solved, or end with its cause named."""

import math
import tracemalloc

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sparse
from numpy.testing import assert_allclose
from problems import POSITIVE, duopoly, game, vi

import eqmodel as eq
from eqmodel._compiler.numeric import function


def minimize(cost, **options):
    model = eq.Minimization()
    model.minimize(cost(model.variable("x", **options)))
    return model


def fixed_without_operator():
    model = eq.VariationalInequality()
    x, y = model.variable("x", lower=0), model.variable("y", lower=4, upper=4)
    model.operator(x, x**2 - y)
    return model


def nested(x):
    cost = x
    for _ in range(2500):
        cost = eq.sin(cost) * 1e-3 + x
    return (cost - 1) ** 2


def doubled(x):
    e = x
    for _ in range(30):
        e = e * eq.sin(e)
    return (x - 0.5) ** 2 + e


SOLVED = {
    "free": (lambda: vi(lambda u: 3 * u - 6), [2]),
    "root": (lambda: vi(lambda x: eq.sqrt(x) - 0.1, lower=0, upper=1, start=1), [0.01]),
    "root from its bound": (lambda: vi(lambda x: eq.sqrt(x) - 0.1, lower=0, start=0), [0.01]),
    "root held at its bound": (lambda: vi(lambda x: eq.sqrt(x) + 1, lower=0), [0]),
    "logarithm": (lambda: vi(lambda x: eq.log(x) + 9, lower=0), [math.exp(-9)]),
    "unbounded logarithm": (lambda: vi(lambda x: eq.log(x - 50) - 1), [50 + math.e]),
    "queue": (lambda: vi(lambda x: 1 / (0.5 - x) - 1000, lower=0, upper=0.5), [0.499]),
    "entropy": (lambda: minimize(lambda x: (x * eq.log(x)).sum(), shape=4, within=eq.Simplex()), [0.25] * 4),
    "fixed": (fixed_without_operator, [2, 4]),
    "huge constant": (lambda: duopoly(constant=1e9), [3, 3]),
    "contest": (lambda: game(lambda q: q - q / q.sum(), [POSITIVE] * 2), [0.25, 0.25]),
    "tiny units": (lambda: vi(lambda x: [x[0] - x[1], x[1] - 3e-9], 2), [3e-9, 3e-9]),
    "huge units": (lambda: vi(lambda x: [x[0] - x[1], x[1] ** 2 - 9e18], 2, lower=0), [3e9, 3e9]),
    "doubled": (lambda: minimize(doubled, lower=0, upper=0.9), [0.5]),
    "circle": (lambda: vi(lambda x: [3, 4], 2, lambda x: [x @ x == 1]), [-0.6, -0.8]),
    "row of zeros": (lambda: vi(lambda x: x - 2, 2, lambda x: [np.diag([1, 0]) @ x <= 1]), [1, 2]),
}


@pytest.mark.parametrize("name", SOLVED)
def test_is_solved(name):
    build, answer = SOLVED[name]
    result = eq.solve(build())
    assert result.solved, result.message
    assert_allclose(result.x, answer, rtol=1e-7, atol=1e-30)


def test_five_thousand_nested_operations():
    result = eq.solve(minimize(nested))
    assert result.solved
    assert result.x[0] == pytest.approx(1 - 1e-3 * math.sin(1))


@pytest.mark.parametrize("method", ["auto", "newton", "homotopy", "descent", "inexact", "penalty", "direct", "restart"])
@pytest.mark.parametrize("subsolver", ["auto", "ipopt"])
def test_nothing_is_evaluated_outside_the_bounds(method, subsolver, monkeypatch):
    fill, seen = function.Function._fill, []

    def spy(self, inputs, constants):
        seen.extend(inputs[: self.shape[1] == 1])
        fill(self, inputs, constants)

    monkeypatch.setattr(function.Function, "_fill", spy)
    result = eq.solve(SOLVED["root"][0](), method, subsolver=subsolver, max_evaluations=700)
    assert result.x[0] == pytest.approx(0.01, abs=1e-4)
    assert 0 <= min(seen) <= max(seen) <= 1


@pytest.mark.parametrize(("start", "x", "held"), [(0, 0, True), (1.1, 1, False)])
def test_report_says_whether_a_bound_holds(start, x, held):
    result = eq.solve(vi(lambda x: 1 - x, lower=0), start=[start])
    assert result.x[0] == pytest.approx(x)
    assert ("held by its lower bound" in str(result)) == held


@pytest.mark.parametrize("method", ["auto", "newton", "homotopy", "descent", "penalty"])
@pytest.mark.parametrize("copies", [1, 2, 3])
def test_repeated_equality(method, copies):
    result = eq.solve(vi(lambda x: x - 2, 2, lambda x: [x.sum() == 2] * copies, start=[5, 0]), method)
    assert result.solved
    assert_allclose(result.x, 1, atol=1e-5)
    assert sum(result.multiplier(f"constraint_{k + 1}") for k in range(copies)) == pytest.approx(1, abs=1e-5)


def test_a_parameter_changes_without_compiling_again(monkeypatch):
    model = duopoly()
    eq.solve(model)
    monkeypatch.setattr(function.Function, "__init__", lambda *args: pytest.fail("compiled again"))
    for demand in (1, 0.5, 4, 1e6):
        assert_allclose(eq.solve(model, parameters={"demand": demand}).x, max(demand - 1, 0) / 3, atol=1e-9)
    assert_allclose(eq.solve(model).x, 3)
    model["demand"].value = 7
    assert_allclose(eq.solve(model).x, 2)


@pytest.mark.parametrize("method", ["auto", "descent", "penalty", "direct"])
def test_constant_payoffs(method):
    result = eq.solve(game(lambda x: [0, 0], [(0, 5), (0, 5)], lambda x: [x.sum() >= 7]), method)
    assert result.solved
    assert result.x.sum() >= 7 - 1e-6


@pytest.mark.parametrize("method", ["descent", "penalty-gap", "inexact"])
def test_huge_constant_through_ipopt(method):
    result = eq.solve(duopoly(constant=1e9), method, subsolver="ipopt")
    assert result.solved
    assert_allclose(result.x, 3, atol=1e-3)


@pytest.mark.parametrize(
    ("cost", "ends"), [(lambda x: -(x**2), [-1, 1]), (lambda x: -(x**4), [-1, 1]), (lambda x: x**3, [-1])]
)
def test_moves_on_from_a_stationary_point(cost, ends):
    model = minimize(cost, lower=-1, upper=1, start=0)
    assert eq.check(model, [0]).status == "not_equilibrium"
    assert eq.solve(model, "newton").status == "not_equilibrium"
    result = eq.solve(model)
    assert result.solved
    assert result.x[0] in ends


def one_player(build):
    model = eq.Game()
    build(model, model.player("ann"))
    return model


def conflicting(first, second):
    model = vi(lambda x: x, 2)
    model.subject_to(model["x"][0] <= 99, "harmless")
    model.subject_to(first(model["x"]), "first")
    model.subject_to(second(model["x"]), "second")
    return model


def unbounded_along_a_constraint(model, ann):
    x = ann.variable("x", 2, lower=0)
    ann.maximize(x.sum())
    ann.subject_to(x[0] == x[1])


UNSOLVED = {
    "city": (
        lambda: vi(lambda x: x * [1, 0] - 1, index=["Paris", "Rome"], lower=0),
        "not_equilibrium",
        ["x[Rome]", "no upper bound"],
    ),
    "greedy": (
        lambda: one_player(lambda model, ann: ann.maximize(ann.variable("x", lower=0))),
        "not_equilibrium",
        ["player 'ann'", "'ann.x'", "unbounded"],
    ),
    "greedy within a constraint": (
        lambda: one_player(unbounded_along_a_constraint),
        "not_equilibrium",
        ["ann.x[", "unbounded"],
    ),
    "fading slope": (
        lambda: one_player(lambda model, ann: ann.maximize(eq.log(ann.variable("x", lower=1)))),
        "not_equilibrium",
        ["player 'ann'", "'ann.x'", "no upper bound"],
    ),
    "parallel lines": (lambda: vi(lambda x: [x[0] - x[1] - 1, x[1] - x[0]], 2), "not_equilibrium", ["x[0]", "x[1]"]),
    "planes": (
        lambda: conflicting(lambda x: x.sum() <= 1, lambda x: x.sum() >= 2),
        "infeasible",
        ["'first', 'second'"],
    ),
    "scaled planes": (
        lambda: conflicting(lambda x: 1e-8 * x.sum() <= 1e-8, lambda x: 1e8 * x.sum() == 2e8),
        "infeasible",
        ["'first', 'second'"],
    ),
    "discs": (
        lambda: conflicting(lambda x: x @ x <= 1, lambda x: (x - 2) @ (x - 2) <= 1),
        "infeasible",
        ["'first', 'second'"],
    ),
    "beyond a bound": (
        lambda: vi(lambda x: x, (), lambda x: [x >= 2], upper=1),
        "infeasible",
        ["constraint_1", "bounds"],
    ),
    "chase": (
        lambda: game(lambda x: [(x[0] - x[1]) ** 2, -((x[0] - x[1]) ** 2)], [(0, 1)] * 2),
        "not_equilibrium",
        ["'p1'", "not convex"],
    ),
    "logarithm": (
        lambda: one_player(lambda model, ann: ann.minimize(eq.log(ann.variable("x", upper=-1)))),
        "evaluation_error",
        ["objective of player 'ann'"],
    ),
    "a rival's logarithm": (
        lambda: game(lambda x: [x[0] ** 2 + eq.log(x[1]), (x[1] + 1) ** 2], [(-2, 2)] * 2),
        "evaluation_error",
        ["objective of player 'p0'"],
    ),
    "no root": (lambda: vi(lambda x: eq.exp(x)), "stalled", ["'x' is pushed down"]),
}


@pytest.mark.parametrize("name", UNSOLVED)
def test_ends_unsolved_with_the_cause(name):
    build, status, words = UNSOLVED[name]
    with pytest.warns(eq.SolveWarning) as caught:
        result = eq.solve(build())
    assert len(caught) == 1
    assert result.status == status, result.message
    assert all(word in result.message for word in words), result.message
    assert "harmless" not in result.message
    assert status in str(result)


@pytest.mark.parametrize("name", UNSOLVED)
@pytest.mark.parametrize(
    "method", ["newton", "homotopy", "descent", "inexact", "penalty", "lipschitz-direct", "restart"]
)
def test_no_method_solves_the_unsolvable(name, method):
    try:
        result = eq.solve(UNSOLVED[name][0](), method, max_evaluations=40 if method != "newton" else None)
    except eq.ModelError as refusal:
        assert "needs a bounded set" in str(refusal)
    else:
        assert not result.solved, result.message
        if UNSOLVED[name][1] == "infeasible" and result.status != "limit":
            assert result.status == "infeasible"


FAULTS = {
    "a.variable('z', lower=2, upper=1)": "lower bound of 'a.z', 2, is above",
    "a.variable('z', index=['p', 'q'], lower=[0, np.nan])": r"a.z\[q\]",
    "a.variable('z', lower=np.inf)": "lower bound of 'a.z' is inf",
    "a.variable('z', start=np.nan)": "start of 'a.z'",
    "a.variable('z', 2, lower=[1, 2, 3])": r"shape \(3,\)",
    "a.variable('z', upper=x)": "subject_to",
    "a.variable('z', -1)": "positive whole",
    "a.variable('z', index=['p', 'p'])": "twice",
    "a.variable('z', 3, index=['p'])": "one label for each",
    "a.variable('x')": "'a.x' is already used",
    "a.variable('z', lower=0, within=eq.Routes([1], [2], {(1, 2): 1}), integer=True)": "integers",
    "a.variable('z', within=pyo.Integers)": "integer",
    "a.variable('z', 2, within=eq.Ball([0, 0, 0], 1))": "do not match",
    "eq.Simplex(-1)": "empty",
    "g.player('a')": "already has a player",
    "g.parameter('p', [1, np.inf])": r"p\[1\]",
    "g.parameter('p', 'ten')": "neither a number",
    "x * np.nan": "NaN",
    "v + [1, np.inf, 2]": "infinite",
    "np.array([[1, np.nan, 1]]) @ v": "NaN",
    "sparse.csr_array([[1, np.inf, 1]]) @ v": "NaN",
    "x / 0": "divided by zero",
    "v + np.ones(2)": r"\(3,\) and \(2,\)",
    "np.ones((2, 2)) @ v": "do not match",
    "eq.solve(eq.Game())": "empty",
    "eq.solve(eq.VariationalInequality())": "empty",
    "eq.solve(g)": "player 'a' has no objective",
    "a.minimize(x), a.maximize(x)": "already has an objective",
    "a.minimize(x), a.operator(x, x)": "already has an objective",
    "a.minimize(x), g.player('b').minimize(x), eq.solve(g)": "player 'b' has no variable",
    "a.minimize(v)": r"\.sum\(\)",
    "a.minimize(x <= 1)": "constraint",
    "a.minimize(w[0])": r"'w\[0\]', which belongs to another model",
    "a.subject_to(x <= w[0])": "another model",
    "a.subject_to(x)": "not a constraint",
    "a.subject_to(1 <= 2)": "not a constraint",
    "a.subject_to(x <= 1, 'c'), a.subject_to(x <= 2, 'c')": "'a.c' is already used",
    "g.shared(x <= 1, weights={'b': 1})": "no player 'b'",
    "g.shared(x <= 1, weights={'a': 0})": "positive",
    "eq.solve(m)": r"'w\[0\]' has no operator",
    "m.operator(w, w), m.operator(w[1], 1)": r"'w\[1\]' already has an operator",
    "m.operator(w, w[0])": "one entry for each",
    "m.operator(2 * w, w)": "not a variable",
    "m.operator(x, 1)": "not a variable",
    "0 <= x <= 1": "two constraints",
    "x < 1": "<= or >=",
    "1 if x > 0 else 0": "`if`",
    "1 if x >= 0 else 0": "`if`",
    "1 if x else 0": "`if`",
    "x != 1": "!=",
    "math.log(x)": "eq.log",
    "math.sqrt(x + 1)": "eq.sqrt",
    "max(x, 0)": "t >= a",
    "np.sign(v)": "smooth",
    "a.minimize(pyo.floor(x))": "smooth",
    "e.bifunction(u * y)": "must be 0 where y = x",
    "e.bifunction(u * (y - u) + 1e-3)": "must be 0 where y = x",
    "e.subject_to(y <= 1)": "deviation",
    "eq.solve(e)": "no bifunction",
    "eq.solve(ok, 'penality')": "Did you mean 'penalty'",
    "eq.solve(ok, 'penalty', alpah=1)": "Did you mean 'alpha'",
    "eq.solve(ok, alpha=1)": "option of 'descent'",
    "eq.solve(ok, max_iteration=1)": "Did you mean 'max_iterations'",
    "eq.solve(ok, parameters={'demnad': 1})": "Did you mean 'demand'",
    "eq.solve(ok, parameters={'demand': [1, 2]})": "shape",
    "eq.solve(ok, start=[1, 2, 3])": "3 entries, but the model has 2",
    "eq.solve(ok, start={'q': 1})": "Choose from: a.q, b.q",
    "eq.solve(ok, start=[1, np.nan])": "'b.q'",
    "eq.solve(ok, tol=-1)": "positive",
    "eq.solve(ok, 'penalty', p=0.5)": "from 1",
    "eq.solve(ok, 'descent', alpha=0)": "positive",
    "eq.solve(ok, 'descent', line_search='wolfe')": "'armijo' or 'exact'",
    "eq.solve(ok, 'descent', regularizer=lambda x, y: y @ y)": "regularizer",
    "eq.solve(ok, subsolver='gurobi')": "'auto' or 'ipopt'",
    "eq.solve(ok, 'direct')": "nothing bounds 'a.q' above",
    "eq.solve(SOLVED['circle'][0](), 'penalty')": "nonlinear equality.*'auto'",
    "eq.solve(vi(lambda x: x, 101, lower=0, upper=1), 'direct')": "limit is 100.*'newton'",
    "eq.solve('model.py')": "Expected a model",
    "eq.check(ok, {'a.q': 1})": "no value for 'b.q'",
    "eq.solve(ok)[x]": "not part of the model",
    "ok.to_pyomo('gaps')": "Did you mean 'gap'",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_with_its_remedy(fault):
    g, m, e = eq.Game(), eq.VariationalInequality(), eq.EquilibriumProblem()
    a, u = g.player("a"), e.variable("u")
    scope = {"g": g, "a": a, "x": a.variable("x"), "v": a.variable("v", 3), "m": m, "w": m.variable("w", 2)}
    with pytest.raises((eq.ModelError, TypeError, ValueError), match=FAULTS[fault]):
        eval(
            fault,
            globals() | {"pyo": pyo, "sparse": sparse},
            scope | {"e": e, "u": u, "y": e.deviation(u), "ok": duopoly()},
        )


def test_a_refused_declaration_leaves_the_model_usable():
    model = eq.Minimization()
    with pytest.raises(eq.ModelError):
        model.variable("x", 2, within=eq.Ball([0, 0, 0], 1))
    x = model.variable("x", 2)
    with pytest.raises(eq.ModelError):
        model.minimize(x)
    model.minimize((x - 1) @ (x - 1))
    assert_allclose(eq.solve(model).x, 1)


@pytest.mark.parametrize(
    "request_",
    [
        "model.variable('huge', (10**5, 10**5))",
        "model.variable('huge', index=range(10**9))",
        "model.parameter('huge', np.broadcast_to(1.0, (10**5, 10**5)))",
        "x[:, None] * x",
        "np.broadcast_to(1.0, (10**6, 5000)) * x",
        "eq.sweep(duopoly(), {'demand': range(10**9)})",
    ],
)
def test_a_size_limit_refuses_before_memory_is_spent(request_):
    model = eq.VariationalInequality()
    scope = {"model": model, "x": model.variable("x", 5000)}
    tracemalloc.start()
    try:
        with pytest.raises(eq.ModelError, match="the limit is"):
            eval(request_, globals(), scope)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
