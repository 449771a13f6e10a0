"""The parts of a leader's search, and the choice among its engines."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqmodel as eq
from eqmodel._leaders.followers import Followers
from eqmodel._leaders.incumbent import Choice, Incumbent, Resolution
from eqmodel._leaders.mpcc.branches import Branches
from eqmodel._leaders.mpcc.form import Form
from eqmodel._leaders.mpcc.frame import Frame
from eqmodel._leaders.reduced.replies import Leading
from eqmodel._leaders.reduced.solutions import KKTSolution
from eqmodel._leaders.split import split
from eqsolvers.monitor import Monitor

CHOKES = np.linspace(4, 12, 20)


def taxed(count=1, budget=None):
    """Each firm makes the root q of q + q**3 = choke - tax, or nothing. The state wants revenue."""
    game = eq.Game()
    state, firms = game.leader("state"), game.players("firm", len(CHOKES))
    tax, q = state.variable("tax", count, lower=0, upper=12, start=1), firms.variable("q", lower=0)
    each = tax[np.arange(len(CHOKES)) % count]
    firms.maximize((CHOKES - each) * q - q**2 / 2 - q**4 / 4)
    state.maximize((each * q).sum())
    if budget:
        state.subject_to(tax.sum() <= budget, "budget")
    return game


def revenue(tax):
    margin = np.maximum(CHOKES - np.resize(tax, len(CHOKES)), 0)
    return np.resize(tax, len(CHOKES)) @ (2 / np.sqrt(3) * np.sinh(np.arcsinh(1.5 * np.sqrt(3) * margin) / 3))


def solved_followers(game):
    hierarchy, x, _ = split(game).read(None, None, "start", partial=True)
    followers = Followers(hierarchy, Monitor())
    with np.errstate(all="ignore"):
        return followers, *followers.first_equilibrium(hierarchy.start, followers.system(hierarchy.start).join(x))


def test_the_incumbent_prefers_a_stationary_choice_and_drops_a_beaten_bound():
    def choice(cost, stationary):
        return Choice(np.zeros(1), None, cost, stationary, Resolution(1e-12, 1e-6, 1e-9))

    incumbent = Incumbent(None, SimpleNamespace(), Monitor())
    for cost, stationary, kept in [(2, False, 2), (2 + 1e-7, True, 2 + 1e-7), (2, False, 2 + 1e-7), (1, False, 1)]:
        incumbent.offer(choice(cost, stationary))
        assert incumbent.cost == kept
    for bound, facts in [(0.5, (True, False)), (1 + 1e-10, (True, True)), (1.1, (False, False))]:
        incumbent.bound = bound
        assert (incumbent.has_bound, incumbent.is_proved) == facts


def test_a_replys_slopes_equal_finite_differences():
    followers, _, verdict = solved_followers(taxed(3, budget=9))
    hierarchy, u = followers.hierarchy, np.array([2.0, 5.1, 7.3])
    with np.errstate(all="ignore"):
        first = Leading(hierarchy, hierarchy.goals[0]).reply(KKTSolution.granted(followers, hierarchy.start, verdict))
        reply = first.at(u)
        assert_allclose(reply.values, [-revenue(u), u.sum() - 9])
        differences = [(revenue(u - step) - revenue(u + step)) / 2e-6 for step in 1e-6 * np.eye(3)]
        assert_allclose(reply.slopes, [differences, np.ones(3)], rtol=1e-6)
        assert reply.direct_rows().tolist() == [True] and reply.is_determined()
        assert first.at(np.array([2.0, 12, 2])).is_idle().tolist() == [False] * 3


def test_an_equilibrium_is_feasible_in_the_mpcc_and_is_found_again_from_beside_it():
    followers, z, _ = solved_followers(taxed())
    form = Form(followers.hierarchy, followers.hierarchy.goals[0])
    with np.errstate(all="ignore"):
        w = form.point(np.ones(1), z)
        assert form.cost(w) == pytest.approx(-revenue(1.0))
        box = form.pairs.box_of(form.pairs.sides(w, form.box).argmin(axis=1), form.box)
        near = w + 1e-5 * np.cos(np.arange(len(w)))
        exact = Branches(form).feasible(near, box, Frame.of(form, near, np.ones(len(w))))
        assert np.abs(form.row_values(exact)).max() < 1e-12 < np.abs(form.row_values(near)).max()
        assert form.cost(exact) == pytest.approx(-revenue(exact[0]), rel=1e-12)


def projected(start, total):
    """On x >= 0 with sum(x) <= total, for a leader that wants a large sum."""
    game = eq.Game()
    leader = game.leader("leader")
    x = leader.variable("x", len(start), lower=0)
    leader.maximize(x.sum())
    leader.subject_to(x.sum() <= total, "budget")
    hierarchy, _, _ = split(game).read(None, None, "start", partial=True)
    form = Form(hierarchy, hierarchy.goals[0])
    with np.errstate(all="ignore"):
        w = form.point(start, np.zeros(1))
        found = Branches(form).feasible(w, form.box, Frame.of(form, w, np.full(len(w), start.max())))
    return None if found is None else found[: len(start)]


@pytest.mark.parametrize("unit", [1e-5, 1.0, 1e7])
@pytest.mark.parametrize("size", [6, 400])
@pytest.mark.parametrize("excess", [1e-3, -1e-8])
def test_a_point_beside_its_active_set_takes_the_least_move_on_to_it(excess, size, unit):
    exact = unit * np.append(0.0, np.linspace(1, 2, size))
    found = projected(exact + unit * np.append(1e-8, np.full(size, excess)), exact.sum())
    assert_allclose(found, exact, rtol=1e-11, atol=0)


def test_an_empty_branch_has_no_feasible_point():
    assert projected(np.ones(3), -1e-9) is None


def test_larger_followers_get_a_descent_and_no_relaxation():
    result = eq.solve(taxed())
    assert result.guarantee == "local"
    assert {record.stage for record in result.trace} == {"start", "descent", "followers"}
    assert result.objective == pytest.approx(revenue(result["state.tax"]))
    assert result.objective >= max(map(revenue, np.linspace(0, 12, 2001)))


def test_a_descent_gives_the_multiplier_of_the_leaders_constraint():
    result = eq.solve(taxed(2, budget=5), "reduced", starts=1)
    tax = result["state.tax"]
    slopes = [(revenue(tax + step) - revenue(tax - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert tax.sum() == pytest.approx(5)
    assert_allclose(slopes, result.multiplier("state.budget"), rtol=1e-4)


def interrupt(record):
    if record.iteration >= 1:
        raise KeyboardInterrupt


@pytest.mark.parametrize("method", ["reduced", "relaxation"])
@pytest.mark.parametrize("limit", [{"max_iterations": 1}, {"max_evaluations": 3}, {"callback": interrupt}])
def test_a_stop_keeps_the_best_equilibrium_in_the_trace(method, limit):
    result = eq.solve(taxed(), method, **limit)
    seen = max(record.objective for record in result.trace if record.stage in ("start", "descent"))
    assert not result.solved
    assert result.objective == pytest.approx(revenue(result["state.tax"])) and result.objective >= seen - 1e-9


def test_a_descent_does_not_settle_for_one_of_a_continuum_that_matters_to_the_leader():
    """The follower is indifferent among all y that add up to x."""
    game = eq.Game()
    leader, follower = game.leader("leader"), game.player("follower")
    x, y = leader.variable("x", lower=0, upper=4, start=1), follower.variable("y", 14, lower=0)
    follower.minimize((y.sum() - x) ** 2)
    leader.minimize((x - 1) ** 2 - 2 * y[0])
    assert not eq.solve(game, "reduced", starts=1).solved
    assert eq.solve(game).objective == pytest.approx(-3)


def test_a_descent_finishes_a_max_min_whose_follower_jumps():
    """The follower's least of (x - 1/3) y - y**2 on [-1, 1] is -1 - |x - 1/3|."""
    game = eq.Game()
    leader, follower = game.leader("leader"), game.player("follower")
    x, y = leader.variable("x", lower=-2, upper=2), follower.variable("y", lower=-1, upper=1)
    follower.minimize(value := (x - 1 / 3) * y - y**2)
    leader.maximize(value)
    result = eq.solve(game, "reduced", starts=1)
    assert (result.status, result.objective) == ("solved", pytest.approx(-1, abs=1e-6))


def test_no_penalty_hides_a_slope_from_a_descent():
    game = eq.Game()
    leader, followers = game.leader("leader"), game.players("follower", 14)
    (x, z), y = leader.variable("x", 2, start=1), followers.variable("y", lower=0)
    followers.minimize((y - x) ** 2)
    leader.minimize((y.mean() - 8) ** 2 + (z - 5) ** 2 + 1e9 * (y.mean() + z - 9) ** 2)
    result = eq.solve(game, "reduced", starts=1)
    assert not result.solved or result[[x, z]] == pytest.approx([6, 3], abs=1e-2)


def test_a_narrow_feasible_range_is_found_from_a_plateau():
    """Total output is between 0.05 and 0.1 only for taxes just under the highest choke price."""
    game = eq.Game()
    tax, firms = game.parameter("tax", 14.0), game.players("firm", len(CHOKES))
    q = firms.variable("q", lower=0)
    firms.maximize((CHOKES - tax) * q - q**2 / 2)
    best = eq.optimize(
        game, {"tax": (0, 15)}, maximize=tax, subject_to=[q.sum() >= 0.05, q.sum() <= 0.1], method="reduced"
    )
    assert (best.status, best.objective) == ("solved", pytest.approx(11.95))
