"""The traps of cyipopt, and the agreement of the faster subsolvers with Ipopt."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, strategies
from numpy.testing import assert_allclose
from problems import MODELS, central_differences, duopoly, gap_of, model_file, run_python, seeds, vi

import eqmodel as eq
from eqmodel import families
from eqmodel._compiler import subproblems
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.problem import Instance
from eqmodel._subsolvers import ipopt


def program_for(cost, constraints=lambda x: [], edit=lambda model: None, **options):
    """The program that minimises `cost`, and a function that solves it from a start."""
    model = eq.Minimization()
    x = model.variable("x", **options)
    model.minimize(cost(x))
    for constraint in constraints(x):
        model.subject_to(constraint)
    point = np.ones(x.size)
    subproblem = subproblems.gap(Instance(compile_model(model)), point, 0.0, linearized=False)
    edit(subproblem.model)
    program = ipopt.Program(subproblem)
    return program, lambda *start: program.solve(np.array(start, dtype=float), np.append(point, 0.0))


def test_ipopt_solves_what_the_pyomo_model_says():
    def edit(model):
        model.objective.expr = (model.x - 7) ** 2
        model.x.setub(5)

    assert program_for(lambda x: x**2, edit=edit)[1](0).y[0] == pytest.approx(5)


def test_a_domain_error_shortens_the_step():
    solution = program_for(lambda x: x - eq.log(x))[1](30)
    assert solution.converged
    assert solution.y[0] == pytest.approx(1)


def test_a_nan_in_a_jacobian_does_not_kill_the_process():
    assert program_for(lambda x: x @ x, lambda x: [eq.sqrt(x @ x) >= 1], shape=2)[1](0, 0).objective == pytest.approx(
        -1
    )


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_the_program_survives_an_exception_in_a_callback(error, monkeypatch):
    program, solve = program_for(lambda x: (x - 2) ** 2)
    solve(0)

    def fail(*args):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(program.gradient, "values", fail)
        with pytest.raises(error):
            solve(0)
    assert solve(0).y[0] == pytest.approx(2)


def test_an_option_file_is_ignored_and_nothing_is_printed(tmp_path):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    code = f"""import eqmodel as eq
assert eq.solve(eq.load_model({str(MODELS / "unit_disc.py")!r}), "penalty", subsolver="ipopt").solved"""
    run = run_python("-c", code, cwd=tmp_path)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")


def test_ipopt_stays_within_the_bounds(monkeypatch):
    program, solve = program_for(lambda x: x + x**1.5, lower=0)
    values, seen = program.objective.values, []
    monkeypatch.setattr(program.objective, "values", lambda y, p: seen.append(y[0]) or values(y, p))
    assert solve(-5).y[0] == pytest.approx(0, abs=1e-9)
    assert min(seen) >= 0


def test_bounds_follow_parameters_and_options_may_be_numpy_numbers():
    model = eq.Minimization()
    model.minimize((model.variable("x", upper=model.parameter("cap", 1.0)) - 9) ** 2)
    for cap in (1, 4, 2):
        result = eq.solve(model, "inexact", subsolver="ipopt", parameters={"cap": cap}, accuracy=np.float32(1e-10))
        assert result.x[0] == pytest.approx(cap, abs=1e-6)


@pytest.mark.parametrize("rows", [2, 3])
def test_square_and_overdetermined_problems(rows):
    def equations(x, last):
        return [x[1] ** 2 == last, x[0] == 1, x.sum() == 3][:rows]

    solution = program_for(lambda x: x @ x, lambda x: equations(x, 4), shape=2)[1](1, 1)
    assert solution.converged
    assert_allclose(solution.y, [1, 2])
    assert not program_for(lambda x: x @ x, lambda x: equations(x, -4), shape=2)[1](1, 1).converged


def test_a_false_claim_of_optimality_is_caught(monkeypatch):
    program, solve = program_for(lambda x: x**2, lambda x: [x == 3])

    class Liar:
        def add_option(self, *args):
            pass

        def solve(self, start):
            return start, {"status": 0, "mult_g": np.zeros(1)}

    monkeypatch.setattr(program, "_problem_for", lambda *bounds: Liar())
    assert not solve(0).converged


RELATIONS = {
    "x <= 1": 4,
    "1 >= x": 4,
    "-x >= -1": 4,
    "x >= 5": 4,
    "5 <= x": 4,
    "2 * x <= 2": 2,
    "x <= 7": 0,
    "x == 1": 4,
    "x == 5": -4,
    "5 == x": -4,
    "np.array([5]) == x": -4,
    "-x == -5": 4,
    "level == x": 4,
    "x == level": -4,
    "x**2 <= 1": 2,
}


@pytest.mark.parametrize("relation", RELATIONS)
@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.parametrize(("method", "subsolver"), [("auto", "auto"), ("descent", "ipopt"), ("penalty", "auto")])
def test_multipliers_are_the_gain_from_slack(relation, sense, method, subsolver):
    model = eq.Game()
    player = model.player("a")
    x = player.variable("x")
    getattr(player, sense)((x - 3) ** 2 * (1 if sense == "minimize" else -1))
    handle = player.subject_to(eval(relation, globals(), {"x": x, "level": model.parameter("level", 5)}))
    result = eq.solve(model, method, subsolver=subsolver)
    assert result.multiplier(handle) == pytest.approx(RELATIONS[relation], abs=1e-4)
    if method != "auto":
        assert result.trace[-1].multipliers[0] == pytest.approx(RELATIONS[relation], abs=1e-3)


def test_bound_multipliers():
    result = eq.solve(vi(lambda x: x - [-2, 0.5, 4], 3, lower=0, upper=1))
    assert_allclose(result.bound_multipliers("x"), [[2, 0, 0], [0, 0, 3]])


@given(
    seeds,
    strategies.sampled_from([families.trigonometric_vi, families.affine_ep, families.quadratic_game]),
    strategies.integers(0, 3),
)
def test_closed_forms_and_qps_equal_ipopt(seed, family, rows):
    random, model = np.random.default_rng(seed), family(4, seed)
    x = np.hstack([model[name] for name in model._variables])
    add = getattr(model, "shared", None) or model.subject_to
    for constraint in [x @ x <= 0.8, random.normal(size=(2, 4)) @ x <= 0.3, random.normal(size=4) @ x == 0][:rows]:
        add(constraint)
    options = {"alpha": random.uniform(0.1, 3), "linearized": True}
    fast, slow = gap_of(model, **options), gap_of(model, subsolver="ipopt", **options)
    point = fast.instance.clip(random.normal(size=4))
    ours = fast.evaluate(point)
    assert not fast.objective.programs
    theirs = slow.evaluate(point)
    assert ours.gap == pytest.approx(theirs.gap, abs=1e-8)
    assert_allclose(ours.y, theirs.y, atol=1e-6)
    assert_allclose(ours.multipliers, theirs.multipliers, atol=1e-5)
    assert fast.evaluate_many(point[None])[0] == pytest.approx(ours.gap)


@pytest.mark.parametrize("name", ["river_basin", "cournot", "rosen_suzuki", "unit_disc", "weak_pareto"])
@pytest.mark.parametrize("regularizer", [None, lambda x, y: ((y - x) ** 2 * (1 + x**2 / 100)).sum()])
def test_the_gaps_gradient_matches_finite_differences(name, regularizer):
    gap = gap_of(model_file(name), subsolver="ipopt", regularizer=regularizer)
    x = np.linspace(0.3, 3.6 if name == "weak_pareto" else 0.6, len(gap.problem.x))
    numeric = central_differences(lambda point: gap.evaluate(point).gap, x, 1e-4)
    assert_allclose(gap.gradient(gap.evaluate(x)), numeric, rtol=1e-4, atol=1e-5)


def test_the_gap_does_not_cancel():
    model = eq.Minimization()
    x = model.variable("x")
    model.minimize(eq.exp(x) - x + 1e12 * eq.exp(1e-30 * x))
    assert gap_of(model).evaluate(np.array([1e-6])).gap == pytest.approx(1e-12 / 4, rel=1e-4)


def test_threads_get_right_answers():
    shared = duopoly()

    def work(number):
        model = shared if number % 3 == 0 else duopoly()
        method, subsolver = ("penalty", "ipopt") if number % 2 else ("auto", "auto")
        result = eq.solve(model, method, subsolver=subsolver, parameters={"demand": 4 + 3 * number})
        return result.x, result.regret["a"], eq.solve(vi(lambda x: eq.exp(x) - 2 - number)).x

    with ThreadPoolExecutor(6) as pool:
        for number, (x, regret, root) in enumerate(pool.map(work, range(18))):
            assert_allclose(x, 1 + number, atol=1e-3)
            assert_allclose([regret, root[0]], [0, np.log(2 + number)], atol=1e-6)
