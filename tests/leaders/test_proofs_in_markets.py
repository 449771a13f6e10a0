"""Bidding markets: rounding in their data costs no proof, and hours that ramping joins are still searched well."""

import numpy as np
import pytest
from commitment import GridMarket
from leader_milps import RampedBids
from problems import run_python

import eqmodel as eq


@pytest.mark.parametrize("seed", [0, 8])
@pytest.mark.parametrize(
    ("goal", "form"), [("linear", "rows"), ("as bid", "flows"), ("as bid", "no capacities"), ("nodal price", "rows")]
)
def test_computed_shift_factors_keep_the_proof(seed, goal, form):
    market = GridMarket(seed)
    # Whatever this machine's inverse leaves, there is dust.
    market.shift += 1e-17 * np.random.default_rng(seed).normal(size=market.shift.shape)
    rounded, computed = (eq.solve(market.model(goal, is_rounded, form)) for is_rounded in (True, False))
    assert computed.guarantee == rounded.guarantee == "global"
    assert computed.objective == pytest.approx(rounded.objective, rel=1e-8)


@pytest.mark.parametrize("reach", ["bound", "row", "none"])
def test_a_tiny_coefficient_that_is_meant_is_kept(reach):
    """Spending 1e15 lifts the follower's limit from 1 to 2, and costs 0.1."""
    game = eq.Game()
    leader, follower = game.leader("leader"), game.player("follower")
    spent = leader.variable("spent", lower=0, upper=1e15 if reach == "bound" else None)
    y = follower.variable("y", lower=0, upper=2)
    if reach == "row":
        leader.subject_to(spent + y <= 2e15)
    follower.subject_to(y <= 1 + 1e-15 * spent)
    follower.maximize(y)
    leader.maximize(y - 1e-16 * spent)
    result = eq.solve(game)
    assert result.guarantee == "global"
    assert result.objective == pytest.approx(1.9)


@pytest.mark.slow
def test_the_default_finds_the_best_bids_under_ramping():
    """The MILP's optimum."""
    assert eq.solve(RampedBids(6).model()).objective == pytest.approx(16194.777, abs=1e-3)


@pytest.mark.slow
def test_the_users_own_highs_may_choose_its_threads_afterwards():
    code = """
import highspy, numpy as np, scipy.sparse as sparse, eqmodel as eq
from eqsolvers.linear.linear_programs import solve_linear_program

def assert_highs_runs():
    for threads in (3, 1):
        highs = highspy.Highs()
        highs.setOptionValue("threads", threads)
        highs.minimize(highs.addVariable(lb=1))
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        highs.resetGlobalScheduler(True)

game = eq.Game()
leader, follower = game.leader("leader"), game.player("follower")
x, y = leader.variable("x", lower=0, upper=10), follower.variable("y", lower=0)
follower.minimize((y - x) ** 2)
leader.minimize(x - 2 * y)
assert eq.solve(game).solved
assert_highs_runs()
one = np.ones(1)
assert solve_linear_program(one, sparse.eye_array(1), (one, one), (-one, one))
assert_highs_runs()
"""
    assert run_python("-c", code).returncode == 0
