"""One model for each decision of the checker about better replies, with the right answer worked by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
from problems import FREE, best, game
from test_checker_steps import kkt_at, quiet_arithmetic  # noqa: F401

import eqmodel as eq
from eqmodel._checker import bounding
from eqmodel._checker.budget import Budget
from eqmodel._checker.replies import Replies
from eqmodel._checker.search import Search


def wells(x):
    """Stationary at -1, 0.025 and 1. The well at -1 is the deeper by 2/15."""
    return (x**2 - 1) ** 2 - (x**3 / 3 - x) * 0.1


def replies_at(model, x, multipliers=None, tolerance=1e-5):
    kkt = kkt_at(model, x, multipliers)
    return Replies(kkt, np.ones(kkt.system.instance.problem.players, bool), tolerance)


def two_players(sizes, costs, lower=-3, upper=3):
    model = eq.Game()
    players = [model.player(name) for name in "ab"]
    variables = [player.variable("x", size, lower=lower, upper=upper) for player, size in zip(players, sizes)]
    for player, cost in zip(players, costs(*variables)):
        player.minimize(cost)
    return model


def bifunction(f):
    model = eq.EquilibriumProblem()
    x = model.variable("x", lower=-1, upper=1)
    model.bifunction(f(x, model.deviation(x)))
    return model


def two_objectives(costs, **bounds):
    model = eq.WeakPareto()
    for cost in costs(model.variable("x", **bounds)):
        model.minimize(cost)
    return model


def valley(x):
    return 1e3 * (np.diff(x) ** 2).sum() + wells(x.sum() / 8)


# Each point is stationary, and the last entry is what the best reply gains.
BEATEN = {
    "a bifunction that is concave in y": (lambda: bifunction(lambda x, y: x**2 - y**2), [0], 1),
    "the same, with a monotone diagonal": (lambda: bifunction(lambda x, y: 3 * x * (y - x) - (y - x) ** 2), [0], 1),
    "a constraint that cuts the box": (lambda: best(wells, lambda x: [x**2 <= 4], lower=-9, upper=9), [1], 2 / 15),
    "a constraint that never binds": (lambda: best(wells, lambda x: [x**2 <= 99], lower=-3, upper=3), [1], 2 / 15),
    "a domain that ends inside the box": (
        lambda: best(lambda x: wells(x) + 1e-9 * eq.sqrt(x + 2), lower=-3, upper=3),
        [1],
        2 / 15,
    ),
    "a rival with more variables": (
        lambda: two_players([1, 2], lambda a, b: [wells(a).sum(), wells(b).sum()]),
        [1, -1, -1],
        2 / 15,
    ),
    "a binding constraint with a multiplier": (
        lambda: best(lambda x: -((x - 0.49) ** 2), lambda x: [x >= 0], lower=-0.1, upper=1),
        [0],
        0.02,
    ),
    "a narrow valley that no sample hits": (lambda: best(valley, shape=8, lower=-3, upper=3), [1] * 8, 2 / 15),
    "a spike in the far corner": (
        lambda: best(lambda x: x.sum() - 9 * (x**40).prod(), shape=8, upper=1),
        [0] * 8,
        1,
    ),
    "two objectives": (
        lambda: two_objectives(lambda x: [wells(x), 2 * wells(x)], lower=-3, upper=3),
        [1],
        2 / 15,
    ),
}


@pytest.mark.parametrize("name", BEATEN)
def test_a_better_reply_is_found(name):
    build, x, gain = BEATEN[name]
    verdict = eq.check(build(), x)
    assert verdict.status == "not_equilibrium"
    assert max(verdict.regret.values()) == pytest.approx(gain, rel=1e-5)


def test_a_slack_that_is_worth_more_than_the_gain_does_not_hide_it():
    model = best(lambda x: wells(x[1]) - x[0], lambda x: [x[0] <= 0], 2, lower=[-1e5, -3], upper=[1, 3])
    assert eq.check(model, [0, 1]).status == "not_equilibrium"


def test_the_rounding_of_a_huge_cost_elsewhere_excuses_no_box():
    # The cost is 0.1 at 1, and -0.1 at -1.
    def cost(x):
        return (x**2 - 1) ** 2 * (2 + eq.cos(np.pi * x)) + eq.sin(np.pi * x / 2) / 10

    assert eq.check(best(cost, lower=-1e6, upper=3e6), [1]).status == "not_equilibrium"


def test_a_slope_of_one_sign_proves_nothing_across_a_pole():
    assert eq.check(best(lambda x: 1 / x, lower=-1, upper=2), [2]).status == "not_equilibrium"


def test_a_proof_of_convexity_is_not_kept_for_other_parameters():
    model = eq.Minimization()
    sign, x = model.parameter("sign", 1.0), model.variable("x", lower=-1, upper=1)
    model.minimize(x**2 + 2 * sign * x**4)
    assert eq.check(model, [0]).guarantee == "global"
    assert eq.check(model, [0], parameters={"sign": -1.0}).status == "not_equilibrium"


def test_convexity_at_the_rivals_choice_is_proof():
    model = two_players([5, 1], lambda a, b: [b[0] * (eq.exp(a) - a).sum(), (b[0] - 1) ** 2])
    assert eq.check(model, [0] * 5 + [1]).guarantee == "global"


@pytest.mark.parametrize(("size", "guarantee"), [(3, "global"), (4, "local")])
def test_one_player_past_three_variables_makes_the_guarantee_local(size, guarantee):
    model = two_players([size, 1], lambda a, b: [(1 - eq.exp(-(a**2))).sum(), b[0] ** 2])
    assert eq.check(model, [0] * (size + 1)).guarantee == guarantee


@pytest.mark.parametrize("limit", [("MOST_BOXES", 0), ("USUAL_COLUMNS", 1e12)])
def test_branch_and_bound_that_runs_out_proves_nothing(limit, monkeypatch):
    model = best(lambda x: (x**2 / 100 - eq.cos(9 * x)).sum() + x.prod() / 100, shape=3, lower=-3, upper=3)
    assert eq.check(model, [0, 0, 0]).guarantee == "global"
    monkeypatch.setattr(bounding, *limit)
    assert eq.check(model, [0, 0, 0]).guarantee == "local"


def test_regret_at_a_refused_point_looks_past_the_nearest_well():
    assert eq.check(best(wells, lower=-3, upper=3), [1.1]).regret["model"] == pytest.approx(wells(1.1) - wells(-1))


def test_a_rival_without_a_best_reply_does_not_spoil_the_regret():
    model = game(lambda x: [eq.log(x[0]), (x[1] - 3) ** 4 + x[1] ** 2], [FREE, FREE])
    # The cost falls from 17 at 1 to 5 at 2.
    assert eq.check(model, [1, 1]).regret["p1"] == pytest.approx(12)


@pytest.mark.parametrize(("power", "limit"), [(4, 1000), (8, 1), (2, 1e9)])
@pytest.mark.parametrize("point", [[0, 0.01], [1e-6, 1e-4]])
def test_regret_reaches_a_slack_constraint_that_is_flat_at_the_point(power, limit, point):
    model = best(lambda x: x.sum(), lambda x: [(x**power).sum() <= limit], 2, lower=None)
    least = -2 * (limit / 2) ** (1 / power)
    assert eq.check(model, point).regret["model"] == pytest.approx(sum(point) - least)


def test_a_reply_that_ipopt_leaves_just_outside_is_moved_in(monkeypatch):
    replies = replies_at(best(lambda x: -x, lambda x: [x**2 <= 4]), [1])
    search = Search(replies, replies.chosen, Budget(replies.kkt.system))
    monkeypatch.setattr(
        search._program,
        "solve",
        lambda *_, **__: SimpleNamespace(y=np.array([2 + 1e-8]), converged=True, evaluations=1),
    )
    search.improve(replies.x)
    assert replies.gains[0] == pytest.approx(1, abs=1e-12)


def test_regret_at_an_infeasible_point_allows_the_same_violation():
    model = best(lambda x: x @ [1, 2], lambda x: [x.sum() == 1], 2)
    assert eq.check(model, [1, 1]).regret["model"] == pytest.approx(1)


def test_regret_on_a_curved_equality():
    model = best(lambda x: x @ [3, 4], lambda x: [x @ x == 1], 2, lower=None)
    for angle in np.arange(5.0):
        x = np.array([np.cos(angle), np.sin(angle)])
        assert eq.check(model, x).regret["model"] == pytest.approx(5 + x @ [3, 4])


def test_a_reply_must_improve_every_objective():
    model = two_objectives(lambda x: [x**2, (x - 2) ** 2])
    assert replies_at(model, [1]).try_out(np.array([[0.0]])).gains.item() == pytest.approx(-3)


def refutes(replies, y):
    replies.try_out(np.array(y, float)[:, None])
    return replies.refutes[0]


def test_a_reply_refutes_only_if_it_is_feasible_and_far():
    model = best(lambda x: -x, lambda x: [x <= 2])
    assert refutes(replies_at(model, [1]), [2])
    assert not refutes(replies_at(model, [1]), [2 + 1e-9])
    assert refutes(replies_at(model, [1], tolerance=1e-2), [1.011])
    assert not refutes(replies_at(model, [1], tolerance=1e-2), [1.009])


@pytest.mark.parametrize(("slope", "is_clear"), [(5e-14, False), (1e-11, True)])
def test_a_gain_must_be_well_above_rounding(slope, is_clear):
    model = best(lambda x: eq.sin(x) ** 2 + eq.cos(x) ** 2 - slope * x)
    assert refutes(replies_at(model, [1]), [2]) == is_clear


def test_what_a_constraints_rounding_allows_is_no_gain():
    # Doubles near 1e12 lie 1e-4 apart, so the constraint cannot tell 1 from 1 + 5e-5.
    model = game(lambda x: [-x[0], (x[1] - 1e12) ** 2], [(0, 2), FREE], own=lambda x: [x.sum() <= 1e12 + 1])
    assert not refutes(replies_at(model, [1, 1e12], [1]), [1 + 5e-5, 1e12])


def test_each_player_faces_its_weight_times_the_shared_multiplier():
    model = eq.Game()
    players = [model.player(name) for name in "ab"]
    x = [player.variable("x") for player in players]
    for player, own in zip(players, x):
        player.minimize((own - 4) ** 2)
    model.shared(x[0] + x[1] <= 4, weights={"b": 3})
    assert replies_at(model, [3, 1], [2]).row_multipliers.tolist() == [2, 6]


def test_negative_curvature_alone_refutes_a_saddle(monkeypatch):
    # It curves down only near the direction of alternating signs, which no sample has.
    signs = (-1.0) ** np.arange(30)
    replies = replies_at(best(lambda x: x @ x - 1.01 * (x @ signs) ** 2 / 30, shape=30, lower=-1, upper=1), [0] * 30)
    monkeypatch.setattr(Search, "improve", lambda self, start: False)
    Search(replies, replies.chosen, Budget(replies.kkt.system)).run([])
    assert replies.refutes[0]
