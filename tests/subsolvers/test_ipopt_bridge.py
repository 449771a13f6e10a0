"""The traps of cyipopt, and the agreement of the faster subsolvers with Ipopt."""

import math
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, strategies
from numpy.testing import assert_allclose
from problems import MODELS, central_differences, duopoly, gap_of, model_file, run_python, seeds, vi

import eqmodel as eq
from eqmodel import families
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.export import subproblems
from eqmodel._compiler.problem import Instance
from eqmodel._subsolvers import ipopt
from eqmodel._subsolvers.approximate import Approximation
from eqsolvers.monitor import LimitReached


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


def add_a_constraint_in_a_block(model):
    model.outer = pyo.Block([1])
    model.outer[1].inner = pyo.Block()
    model.outer[1].inner.floor = pyo.Constraint(expr=model.x[1] >= 4)


def add_a_block_that_is_switched_off(model):
    add_a_constraint_in_a_block(model)
    model.outer.deactivate()


def add_a_variable(model):
    model.extra = pyo.Var(within=pyo.NonNegativeReals, initialize=2)
    model.link = pyo.Constraint(expr=model.x[1] == model.extra + 5)
    model.objective.expr += 3 * model.extra


def add_a_parameter(model):
    model.level = pyo.Param([0], mutable=True, default=2.0)
    model.band = pyo.Constraint(expr=pyo.inequality(model.level[0] / 2, model.x[1], model.level[0]))


def maximize_instead(model):
    model.objective.deactivate()
    model.other = pyo.Objective(expr=7 - (model.x[0] - 2) ** 2 - (model.x[1] - 1) ** 2, sense=pyo.maximize)


def first_row(model):
    return next(model.component_data_objects(pyo.Constraint))


# Of min (x0 - 3)^2 + (x1 - 3)^2 - 8 with x0 <= 1 and x1 <= 9: the edit, then y, the multipliers and the least value.
EDITS = {
    "none": (lambda model: None, [1, 3], [4, 0], -4),
    "added row": (add_a_constraint_in_a_block, [1, 4], [4, 0, -2], -3),
    "inactive block": (add_a_block_that_is_switched_off, [1, 3], [4, 0], -4),
    "inactive row": (lambda model: first_row(model).deactivate(), [3, 3], [0, 0], -8),
    "deleted row": (lambda model: model.del_component(first_row(model).parent_component()), [3, 3], [0, 0], -8),
    "changed row": (lambda model: first_row(model).set_value(model.x[0] <= 2), [2, 3], [2, 0], -7),
    "fixed variable": (lambda model: model.x[1].fix(6), [1, 6], [4, 0], 5),
    "bound": (lambda model: model.x[1].setub(2), [1, 2], [4, 0], -3),
    "domain": (lambda model: setattr(model.x[1], "domain", pyo.NonPositiveReals), [1, 0], [4, 0], 5),
    "added variable": (add_a_variable, [1, 5, 0], [4, 0, -4], 0),
    "added parameter": (add_a_parameter, [1, 2], [4, 0, 2], -3),
    "added constant": (lambda model: model.objective.set_value(model.objective.expr + 10), [1, 3], [4, 0], 6),
    "maximized": (maximize_instead, [1, 1], [2, 0], -6),
}


def two_limits():
    model = eq.Minimization()
    x = model.variable("x", 2)
    model.minimize(((x - 3) ** 2).sum())
    model.subject_to(x[0] <= 1)
    model.subject_to(x[1] <= 9)
    return model


def edit_the_gaps_model(monkeypatch, edit):
    write = subproblems.gap

    def edited(*args, **options):
        subproblem = write(*args, **options)
        edit(subproblem.model)
        return subproblem

    monkeypatch.setattr(subproblems, "gap", edited)


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_changes_the_solution_and_the_gap(name, monkeypatch):
    edit, y, multipliers, least = EDITS[name]
    edit_the_gaps_model(monkeypatch, edit)
    gap, x = gap_of(two_limits(), alpha=0.0, subsolver="ipopt"), np.ones(2)
    value = gap.evaluate(x)
    assert_allclose([value.gap, *value.y, *value.multipliers], [-least, *y[:2], *multipliers[:2]], atol=1e-7)
    # The caller's arrays know nothing of what was added.
    options = {"box": (x - 50, x + 50), "frame": (x, 2 * x), "row_scale": 3 * x, "row_shift": 0 * x}
    solution = gap.objective.programs[False].solve(x, gap.constants(x), **options)
    assert solution.converged
    assert_allclose([*solution.y, *solution.multipliers], [*y, *multipliers], atol=1e-7)
    assert solution.objective == pytest.approx(-least if name == "maximized" else least, abs=1e-7)


def test_an_added_row_follows_the_outer_point(monkeypatch):
    edit_the_gaps_model(
        monkeypatch, lambda model: model.add_component("near", pyo.Constraint(expr=model.x[1] <= model.point.x[1] + 1))
    )
    gap = gap_of(two_limits(), alpha=0.0, subsolver="ipopt")
    for at in (0.0, -4.0):
        assert gap.evaluate(np.array([1, at])).gap == pytest.approx((at - 3) ** 2 - (at - 2) ** 2)


def test_bounds_that_cross_have_no_solution():
    assert not program_for(lambda x: x**2, edit=lambda model: model.x.setub(-1), lower=0)[1](0).converged


REFUSED = {
    "'x', which is not continuous": lambda model: setattr(model.x, "domain", pyo.Integers),
    "has none": lambda model: model.objective.deactivate(),
    "has 'objective', 'second'": lambda model: model.add_component("second", pyo.Objective(expr=model.x)),
    "LogicalConstraint 'rule'": lambda model: model.add_component(
        "rule", pyo.LogicalConstraint(expr=pyo.BooleanConstant(True).land(pyo.BooleanVar()))
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_ipopt_cannot_take_is_refused(message):
    with pytest.raises(eq.ModelError, match=message):
        program_for(lambda x: x**2, edit=REFUSED[message])


def test_long_shared_sums_have_the_right_derivatives():
    """With a sum of 1 in each block of 30, its entries are 1/30."""
    blocks = 20

    def cost(x):
        return ((x - 2 * x.sum(axis=1)[:, None]) ** 2).sum()

    solution = program_for(cost, lambda x: [x.sum(axis=1) ** 3 == 1], shape=(blocks, 30))[1](*[0.05] * 30 * blocks)
    assert solution.converged and solution.evaluations < 12
    assert_allclose(solution.y, 1 / 30)


@pytest.mark.parametrize("frame", [None, (np.full(600, 0.5), np.full(600, 3.0))])
@pytest.mark.parametrize("kind", ["square", "rows", "logarithm"])
def test_a_long_sum_does_not_fill_the_matrices(kind, frame):
    """Each entry is its wish less a common multiple of the total t, or for the logarithm plus one of 1 / t."""
    count = 600
    wishes, total = np.linspace(1, 2, count), 1.5 * count
    added, rows, answer = {
        "square": (lambda x: x.sum() ** 2 / 2, lambda x: [], wishes - total / (1 + count)),
        "rows": (lambda x: 0, lambda x: [x + x.sum() <= wishes + 5], wishes - (total - 5) / (1 + count)),
        "logarithm": (
            lambda x: -count * eq.log(x.sum()),
            lambda x: [],
            wishes + np.roots([count, total, -count]).max(),
        ),
    }[kind]
    program, _ = program_for(lambda x: ((x - wishes) ** 2).sum() / 2 + added(x), rows, shape=count)
    posed = program._sparser[0]
    assert len(posed.jacobian.places[0]) + len(posed.hessian.places[0]) < 5 * count
    solution = program.solve(np.ones(count), np.append(np.ones(count), 0.0), frame=frame)
    assert solution.converged and len(solution.multipliers) == count * (kind == "rows")
    assert_allclose(solution.y, answer, atol=1e-7)


def test_a_deadline_stops_writing_reading_and_solving():
    instance, x = Instance(compile_model(two_limits())), np.zeros(2)
    with pytest.raises(LimitReached):
        subproblems.joint_reply(instance, x, deadline=0.0)
    with pytest.raises(LimitReached):
        ipopt.Program(subproblems.joint_reply(instance, x), deadline=0.0)
    program = ipopt.Program(subproblems.joint_reply(instance, x, deadline=1e300), deadline=1e300)
    assert_allclose(program.solve(x, x).y, [1, 3], atol=1e-7)
    late = program.solve(x, x, deadline=0.0)
    assert not late.converged and not late.evaluations


def test_ctrl_c_ends_ipopt_within_an_iteration(monkeypatch, request):
    # A job that a shell starts in the background ignores Ctrl-C.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    program, solve = program_for(lambda x: x**4)
    values, calls = program.gradient.values, []

    def interrupting(*args):
        calls.append(1)
        if len(calls) == 5:
            signal.raise_signal(signal.SIGINT)
        return values(*args)

    monkeypatch.setattr(program.gradient, "values", interrupting)
    with pytest.raises(KeyboardInterrupt):
        solve(100)
    assert len(calls) <= 6
    assert solve(100).evaluations > 20


def test_the_subsolvers_that_ran_are_recorded():
    def ran(model, approximate=False, **options):
        gap, x = gap_of(model, **options), np.zeros(2)
        assert gap.subsolvers == []
        for _ in range(2):
            Approximation(gap, certified=False)(x, 1e-6, x) if approximate else gap.evaluate(x)
        assert gap.subsolvers == gap.monitor.subsolvers
        return gap.subsolvers

    assert ran(vi(lambda x: x - 1, 2)) == ["closed form"]
    assert ran(vi(lambda x: x - 1, 2), approximate=True) == ["L-BFGS-B"]
    assert ran(vi(lambda x: x - 1, 2), approximate=True, subsolver="ipopt") == ["Ipopt"]
    assert ran(two_limits()) == ["DAQP"]
    assert ran(vi(lambda x: x - 1, 2, lambda x: [x @ x <= 1])) == ["Ipopt"]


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


def test_the_gap_of_many_large_costs_does_not_cancel():
    model, weights = eq.Minimization(), np.geomspace(1, 1e9, 7) * math.pi
    x = model.variable("x", 7)
    model.minimize(weights @ (eq.exp(x) - x))
    point = np.full(7, 1e-9)
    assert gap_of(model, alpha=0.0).evaluate(point).gap == pytest.approx(weights @ point**2 / 2, rel=1e-3, abs=0)


@pytest.mark.parametrize("kink", [lambda u: 3 * abs(u), lambda u: eq.cvar(u * np.array([-3, -1, 1, 3]), 0.5)])
def test_the_gap_near_zero_is_not_hidden_by_a_kinks_level(kink):
    model = eq.Minimization()
    x = model.variable("x", 2)
    model.minimize(kink(x[0] - 1) + (x[1] - 2) ** 2)
    assert gap_of(model).evaluate(np.array([1, 2 + 1e-7])).gap == pytest.approx(2e-14 / 3, rel=1e-2, abs=0)


def test_the_gap_does_not_cancel():
    model = eq.Minimization()
    x = model.variable("x")
    model.minimize(eq.exp(x) - x + 1e12 * eq.exp(1e-30 * x))
    assert gap_of(model).evaluate(np.array([1e-6])).gap == pytest.approx(1e-12 / 4, rel=1e-4, abs=0)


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
