"""One model for each decision of the checker about a point's conditions, with the right answer worked by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import FREE, best, duopoly, game, vi

import eqmodel as eq
from eqmodel._checker import explain, hopeless, isolation
from eqmodel._checker.free_scale import free_scale
from eqmodel._checker.verdict import Evidence, Verdict
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._kkt import multipliers as fitting
from eqmodel._kkt.inverse import Inverse
from eqmodel._kkt.point import evaluate
from eqmodel._kkt.refinement import refine


@pytest.fixture(autouse=True)
def quiet_arithmetic():
    """`eq.check` runs the checker's parts like this."""
    with np.errstate(all="ignore"):
        yield


def system_of(model):
    return System(Instance(compile_model(model)))


def kkt_at(model, x, multipliers=None):
    return evaluate(system_of(model), np.array(x, float), multipliers and np.array(multipliers, float))


def check_with_hint(model, x, multipliers):
    return Verdict(Evidence(system_of(model), np.array(x, float), np.array(multipliers, float), 1e-5, True), 1e-5)


@pytest.mark.parametrize("root", [0.01, 1.0, 300.0])
def test_the_tolerance_is_the_line_between_granted_and_refused(root):
    model = vi(lambda x: x - root)
    assert eq.check(model, [root * (1 + 0.9e-5)]).residual == pytest.approx(0.9e-5, rel=1e-3)
    assert eq.check(model, [root * (1 + 0.9e-5)]).solved
    assert not eq.check(model, [root * (1 + 1.1e-5)]).solved


def test_bounds_typed_as_constraints_set_the_size_too():
    model = vi(lambda x: x - (1e6 + 0.5), (), lambda x: [x >= 1e6, x <= 1e6 + 1])
    assert eq.check(model, [1e6 + 0.5]).solved
    assert not eq.check(model, [1e6 + 0.51]).solved


def test_a_shifted_neighbour_does_not_make_a_variable_large():
    # x[0] moves x[1] by 1e-3 over its whole range, so 1e-6 is a thousandth of the size of x[1].
    model = vi(
        lambda x: [x[0] - (1e6 + 0.5), x[1] - 1e-3 * (x[0] - (1e6 + 0.5))], 2, lower=[1e6, -9], upper=[1e6 + 1, 9]
    )
    assert eq.check(model, [1e6 + 0.5, 0]).solved
    assert not eq.check(model, [1e6 + 0.5, 1e-6]).solved


# Each point has F = 0, or F pressing on a bound, so nobody gains and only its infeasibility refutes it.
INFEASIBLE = {
    "under an equality": (lambda: vi(lambda x: x - 1, (), lambda x: [x == 3]), 1, 2, "is off by 2"),
    "over an equality": (lambda: vi(lambda x: x - 5, (), lambda x: [x == 3]), 5, 2, "is off by 2"),
    "outside a curve": (lambda: vi(lambda x: x - 2, (), lambda x: [x**2 <= 1]), 2, 3, "is off by 3"),
    "outside a bound": (lambda: vi(lambda x: x, lower=0), -4, 4, "outside its bounds"),
}


@pytest.mark.parametrize("name", INFEASIBLE)
def test_an_infeasible_point_is_no_equilibrium(name):
    build, x, violation, words = INFEASIBLE[name]
    verdict = eq.check(build(), [x])
    assert (verdict.status, verdict.violation) == ("not_equilibrium", violation)
    assert words in verdict.message


def test_a_slope_refutes_alone_only_where_multipliers_must_exist():
    disc = best(lambda x: x[0], lambda x: [x @ x <= 1], 2, lower=None)
    assert eq.check(disc, [0, 0.5]).message.startswith("Worst conditions: model 'model' gains by lowering 'x[0]'")
    # On the curve, and where a norm may be 0, it takes a better reply.
    assert "gains 1 by moving" in eq.check(disc, [0, 1]).message
    assert "gains 5 by moving" in eq.check(best(eq.norm, shape=2, lower=None), [3, 4]).message


def test_the_worst_condition_says_what_is_wrong():
    assert "is slack, yet has a multiplier" in explain.worst_conditions(kkt_at(duopoly(8), [2, 2], [3]), 1e-5)


def test_a_point_beside_an_undefined_solution_is_an_evaluation_error():
    model = game(lambda x: [(x[0] - 1) ** 2 + eq.log(x[1]), x[1]], [FREE, (0, 1)])
    assert eq.check(model, [1, 1e-9]).status == "evaluation_error"


def test_only_a_players_own_slope_on_its_own_bound_is_taken_as_a_limit():
    assert kkt_at(best(eq.sqrt), [0]).is_defined
    assert not kkt_at(vi(lambda x: -eq.log(x), lower=0), [0]).is_defined
    assert not kkt_at(game(lambda x: [x[0] ** 2 - x[0] * eq.log(x[1]), x[1]], [FREE, (0, 1)]), [1, 0]).is_defined


def test_no_solution_lies_on_a_bound_from_which_an_infinite_slope_drives():
    # The least of x log x + 50 x is at exp(-51), and not at 0.
    model = best(lambda x: x * eq.log(x) + 50 * x)
    assert kkt_at(model, [0]).repelled.tolist() == [0]
    assert refine(kkt_at(model, [0]), 1.0) is None
    assert refine(kkt_at(model, [1e-18]), 1.0).kkt.z == pytest.approx([np.exp(-51)], rel=1e-9, abs=0)


def test_the_exact_solution_is_sought_within_reach_only():
    start = kkt_at(vi(lambda x: x**2 - 4), [2.1])
    assert refine(start, 0.1).kkt.z == pytest.approx([2], rel=1e-15)
    assert refine(start, 0.01) is None


def test_a_bound_that_the_correction_pulls_away_from_is_let_go():
    model = vi(lambda x: [x[0] + x[1] - 1 - 1e-7, x[1] - 1], 2, lower=0)
    assert_allclose(refine(kkt_at(model, [0, 1 + 1e-6]), 1e-5).kkt.z, [1e-7, 1], rtol=1e-6)


def test_the_multipliers_of_the_exact_solution_are_exact_too():
    model = vi(lambda x: x - 3, (), lambda x: [x**2 <= 1])
    assert refine(kkt_at(model, [1], [1 + 1e-11]), 1e-5).kkt.multipliers == pytest.approx([1], abs=1e-14)


@pytest.mark.parametrize("penalty", [1e13, 1e14])
def test_a_penalty_does_not_hide_the_wrong_vertex(penalty):
    model = best(lambda x: penalty * (x.sum() - 1) ** 2 + x @ [1, 1.001], shape=2)
    assert not eq.check(model, [0, 1 - 1.001 / (2 * penalty)]).solved


def test_a_condition_that_only_rounding_breaks_refutes_nothing():
    # The first condition is 0 everywhere. The second is too flat to tell that x[1] is off.
    model = vi(lambda x: [eq.sin(x[0]) ** 2 + eq.cos(x[0]) ** 2 - eq.exp(x[0]) * eq.exp(-x[0]), (x[1] - 1) ** 3], 2)
    for first in np.linspace(1, 2, 8):
        evidence = Evidence(system_of(model), np.array([first, 1 + 2e-5]), None, 1e-5, True)
        assert Verdict(evidence, 1e-5, seeks_witness=False).status == "stalled"


@pytest.mark.parametrize("order", [1, -1])
def test_a_slack_constraint_that_is_relatively_near_does_not_mislead_the_fit(order):
    model = vi(lambda x: [-1, x[1]], 2, lambda x: [x[0] + x[1] ** 2 <= 1e7, 2 * x[0] <= 2e7 + 1][::order])
    verdict = eq.check(model, [1e7, 0])
    assert verdict.solved
    assert verdict.residual < 1e-12


@pytest.mark.parametrize("dense_up_to", [400, 0])
def test_a_fitted_multiplier_is_not_negative_and_not_on_a_slack_constraint(dense_up_to, monkeypatch):
    monkeypatch.setattr(fitting, "DENSE_FIT", dense_up_to)
    # Each firm's marginal profit is 9 - 3 q.
    for cap, q, multiplier in ((4, 2, 3), (8, 2, 0), (8, 4, 0)):
        assert fitting.fit_multipliers(kkt_at(duopoly(cap), [q, q]), 1e-5) == pytest.approx([multiplier])


def test_a_root_that_rounding_blurs_is_not_granted():
    # tanh is the same double from 17.55 to 17.65.
    verdict = eq.check(vi(lambda x: eq.tanh(x) - (1 - 1e-15)), [np.arctanh(1 - 1e-15)])
    assert "Rounding hides" in verdict.message


def test_a_bound_that_only_rounding_presses_on_is_not_granted():
    # The operator is -1e-20 x, so the solution is the upper bound. Rounding makes it positive at some lower ones.
    for lower in np.linspace(1, 2, 30):
        model = vi(lambda x: eq.sin(x) ** 2 + eq.cos(x) ** 2 - eq.exp(x) * eq.exp(-x) - 1e-20 * x, lower=lower, upper=3)
        assert not eq.check(model, [lower]).solved


def test_data_that_cancels_is_no_blindness():
    model = eq.VariationalInequality()
    price, cost, x = model.parameter("price", 0.3), model.parameter("cost", 0.3), model.variable("x", lower=0)
    model.operator(x, cost - price)
    assert eq.check(model, [2]).solved


def test_a_constant_that_is_lost_in_rounding_grants_nothing():
    # The two conditions add up to -1, so no solution exists.
    assert not eq.check(vi(lambda x: [x[0] - x[1] - 1, x[1] - x[0]], 2), [1e17, 1e17]).solved


def test_ill_conditioning_is_told_from_a_free_direction():
    def nearly_parallel(tilt):
        return vi(lambda x: [x[0] + x[1] - 2, x[0] + (1 + tilt) * x[1] - (2 + tilt)], 2)

    assert eq.check(nearly_parallel(2.0**-20), [1, 1]).solved
    assert "ill-conditioned" in eq.check(nearly_parallel(2.0**-39), [1, 1]).message
    assert eq.check(nearly_parallel(0.0), [1, 1]).isolated is False
    for tilt, is_regular in ((0.1, True), (1e-9, False)):
        assert Inverse(kkt_at(nearly_parallel(tilt), [1, 1]), np.zeros(2, bool)).is_regular == is_regular


def ray_of_solutions(size):
    """Every (t, 0, ...) solves it, although the Jacobian is regular and every bound is only weakly active."""
    matrix = np.eye(size)
    matrix[:2, :2] = [[0, 1], [1, 1]]
    return vi(lambda x: matrix @ x, size, lower=0)


def test_weakly_active_bounds_are_tried_both_ways_or_nothing_is_claimed():
    assert eq.check(ray_of_solutions(2), np.zeros(2)).isolated is False
    assert eq.check(ray_of_solutions(7), np.zeros(7)).isolated is not True


def test_free_multipliers_leave_a_point_isolated_under_linear_constraints_only():
    twice = vi(lambda x: [1, x[1]], 2, lambda x: [x[0] >= 0, 2 * x[0] + x[1] >= x[1]])
    assert check_with_hint(twice, [0, 0], [0.5, 0.25]).isolated is True
    # Every (0, t) solves this one. The curvature comes from a multiplier that could as well be 0.
    curved = vi(lambda x: [1, 0], 2, lambda x: [x[0] >= 0, x[0] + x[1] ** 2 >= 0])
    verdict = check_with_hint(curved, [0, 0], [0.5, 0.5])
    assert verdict.solved and verdict.isolated is not True


@pytest.mark.parametrize("large", [5000, 0])
def test_a_singular_jacobian_alone_settles_nothing(large, monkeypatch):
    monkeypatch.setattr(isolation, "LARGE", large)
    flat = eq.check(vi(lambda x: [(x[0] - 1) ** 3, x[1] - 1], 2), [1, 1])
    # x[0] + x[1] = 0 is a line, but the bounds leave one point of it.
    cornered = eq.check(vi(lambda x: [x.sum(), x.sum()], 2, lower=0), [0, 0])
    assert [(verdict.solved, verdict.isolated) for verdict in (flat, cornered)] == [(True, None)] * 2
    assert eq.check(vi(lambda x: [x.sum() - 2, x.sum() - 2], 2, lower=0), [1, 1]).isolated is False


def test_a_free_direction_that_the_first_probe_all_but_misses_is_found():
    # Every constant vector is a solution. At this size the probe's entries add up to nearly 0.
    assert eq.check(best(lambda x: (np.diff(x) ** 2).sum(), shape=275), np.ones(275)).isolated is False


def test_a_variable_that_moves_little_is_named_as_free_too():
    model = best(lambda x: (x[0] + 10 * x[1] - 11) ** 2 + (x[2] - 1) ** 2, shape=3)
    assert "'x[0]', 'x[1]' free" in eq.check(model, [1, 1, 1]).message


def test_the_price_level_is_called_free_only_if_every_multiple_solves():
    def relative(x):
        return [x[0] / x[1] - 2, 2 * x[1] / x[0] - 1, x[2] / x[0] + 1]

    assert free_scale(system_of(vi(relative, 3, lower=0))).tolist() == [1, 1, 1]
    assert free_scale(system_of(vi(relative, 3, lower=0, upper=5))) is None
    # It is flat to rounding up to 1.7, which is no homogeneity.
    assert free_scale(system_of(vi(lambda x: eq.tanh(1e4 * (x - 1.71)) + 0.5, lower=0))) is None
    assert "multiple of 'x[0]', 'x[1]' is" in eq.check(vi(relative, 3, lower=0), [2, 1, 0]).message


FEASIBLE = {
    "a constraint that always holds": (lambda: vi(lambda x: x, (), lambda x: [x <= 5], lower=0, upper=1), [0.5]),
    "a hole": (lambda: vi(lambda x: x, (), lambda x: [x**2 >= 1], lower=-2, upper=2), [0.1]),
    "lines that meet far away": (
        lambda: vi(lambda x: x, 2, lambda x: [x[0] - x[1] >= 1, x[0] <= (1 + 1e-11) * x[1]]),
        [0, 0],
    ),
}


@pytest.mark.parametrize("name", FEASIBLE)
def test_a_feasible_set_is_not_called_empty(name):
    build, x = FEASIBLE[name]
    assert hopeless.infeasibility(Instance(compile_model(build())), np.array(x, float)) is None


def overdetermined():
    model = eq.VariationalInequality()
    x, numeraire = model.variable("x", 2), model.variable("numeraire", lower=1, upper=1)
    for equation in (x[0] == numeraire, x[1] == 2 * numeraire, x.sum() == 3 * numeraire):
        model.equation(equation)
    return model


SOLVABLE = {
    "at 1, where the push vanishes": lambda: vi(lambda x: -((x - 1) ** 2)),
    "at -1e120": lambda: vi(lambda x: 1e60 - eq.sqrt(1 + x**2) ** 0.5, upper=0),
    "on the upper bound": lambda: vi(lambda x: -1 - x**2, upper=1),
    "at 0, where the domain ends": lambda: best(lambda x: x + x**1.5, lower=None),
    "at 1, although the tangent at 0 is level": lambda: vi(lambda x: x**2 - 1),
    "at (1, 2), with an equation to spare": overdetermined,
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_a_model_with_a_solution_is_not_called_unbounded(name):
    assert hopeless.unboundedness(system_of(SOLVABLE[name]())) is None


@pytest.mark.parametrize("ratio", [1e-7, 1e-9, 1e-13, 1e-15])
@pytest.mark.parametrize("power", [1, 2])
def test_a_trace_amount_comes_back_with_all_its_digits(ratio, power):
    model = eq.VariationalInequality()
    bulk, trace = model.variable("bulk", lower=0), model.variable("trace", lower=0)
    model.equation(bulk + trace == 1)
    model.equation(trace == ratio * bulk**power)
    result = eq.solve(model)
    assert_allclose(result[trace], ratio * result[bulk] ** power, rtol=1e-14)
