"""Commitment to a mixed strategy is proved, however it is typed, and agrees with a linear program for each reply."""

from itertools import combinations, product

import numpy as np
import pytest
from commitment import best_commitment, table_game
from hypothesis import given, settings
from hypothesis import strategies as st
from leader_milps import Security
from problems import model_scope
from scipy.optimize import linprog, minimize

import eqmodel as eq


def assert_proved(result, best, unit=1.0):
    assert result.guarantee == "global", result.message
    np.testing.assert_allclose(np.array([result.objective, result.bound]) / unit, best, rtol=1e-6, atol=1e-6)


def tables(seed, *shape):
    """Small whole numbers make many ties."""
    return np.random.default_rng(seed).integers(-4, 5, (2, *shape))


def test_the_best_commitment_may_be_pure():
    ours, theirs = np.array([[7, 9, 8], [5, 9, 9], [9, 0, 4]]), np.array([[6, 2, 3], [6, 8, 5], [1, 6, 8]])
    assert_proved(eq.solve(table_game(ours, theirs)), 9)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(2, 6), st.integers(-8, 8), st.integers(-8, 8))
def test_random_tables_in_any_units(seed, rows, columns, our_power, their_power):
    ours, theirs = tables(seed, rows, columns)
    result = eq.solve(table_game(ours * 10.0**our_power, theirs * 10.0**their_power))
    assert_proved(result, best_commitment([ours], [theirs]), 10.0**our_power)


@pytest.mark.parametrize("is_zero_sum", [False, True])
def test_a_large_table(is_zero_sum):
    ours, theirs = np.random.default_rng(0).normal(size=(2, 30, 30))
    theirs = -ours if is_zero_sum else theirs
    assert_proved(eq.solve(table_game(ours, theirs)), best_commitment([ours], [theirs]))


def by_bounds(player, name, size):
    chances = player.variable(name, size, lower=0, upper=1)
    player.subject_to(chances.sum() == 1)
    return chances


def by_rows(player, name, size):
    chances = player.variable(name, size)
    player.subject_to(chances >= 0)
    player.subject_to(chances.sum() <= 1)
    player.subject_to(chances.sum() >= 1)
    return chances


def in_per_cent(player, name, size):
    shares = player.variable(name, size, lower=0)
    player.subject_to(shares.sum() == 100)
    return shares / 100


def without_the_last(player, name, size):
    chances = player.variable(name, size - 1, lower=0)
    player.subject_to(chances.sum() <= 1)
    return eq.stack([*chances, 1 - chances.sum()])


@pytest.mark.parametrize("mixture", [by_bounds, by_rows, in_per_cent, without_the_last])
@pytest.mark.parametrize("followers", [1, 3])
def test_ways_to_type_a_mixed_strategy(mixture, followers):
    ours, theirs = tables(1, followers, 4, 3)
    game, payoff = eq.Game(), 0
    leader = game.leader("leader")
    p = mixture(leader, "p", 4)
    for number in range(followers):
        q = mixture(follower := game.player(f"follower{number}"), "q", 3)
        follower.maximize(p @ theirs[number] @ q)
        payoff += p @ ours[number] @ q
    leader.maximize(payoff)
    assert_proved(eq.solve(game), best_commitment(ours, theirs))


def test_an_attacker_that_picks_two_targets():
    ours, theirs = tables(2, 4, 6)
    game = eq.Game()
    leader, follower = game.leader("leader"), game.player("follower")
    p, hit = leader.variable("p", 4, within=eq.Simplex()), follower.variable("hit", 6, lower=0, upper=1)
    follower.subject_to(hit.sum() == 2)
    follower.maximize(p @ theirs @ hit)
    leader.maximize(p @ ours @ hit)
    pure = np.array([np.isin(range(6), two) for two in combinations(range(6), 2)]).T
    assert_proved(eq.solve(game), best_commitment([ours @ pure], [theirs @ pure]))


def test_a_payoff_from_two_followers_joint_choice():
    (ours, theirs), joint = tables(3, 2, 3, 3), 3 * tables(4, 3, 3)[0]
    game = eq.Game()
    leader, followers = game.leader("leader"), [game.player(name) for name in "ab"]
    p, a, b = (player.variable("x", 3, within=eq.Simplex()) for player in (leader, *followers))
    for follower, table, q in zip(followers, theirs, (a, b)):
        follower.maximize(p @ table @ q)
    leader.maximize(p @ ours[0] @ a + p @ ours[1] @ b + a @ joint @ b)
    best = -np.inf
    for i, j in product(range(3), repeat=2):
        regrets = np.hstack([theirs[0] - theirs[0][:, [i]], theirs[1] - theirs[1][:, [j]]]).T
        found = linprog(-ours[0][:, i] - ours[1][:, j], regrets, np.zeros(6), np.ones((1, 3)), [1])
        best = max(best, joint[i, j] - found.fun) if found.success else best
    assert_proved(eq.solve(game), best)


def test_cover_with_a_convex_cost():
    loot, damage = np.array([5.0, 8, 6]), np.array([9.0, 4, 7])
    game = eq.Game()
    defender, attacker = game.leader("defender"), game.player("attacker")
    cover, attack = defender.variable("cover", 3, lower=0, upper=1), attacker.variable("attack", 3, within=eq.Simplex())
    attacker.maximize(attack @ (loot * (1 - cover)))
    defender.minimize(attack @ (damage * (1 - cover)) + 6 * (cover**2).sum())

    def least_cost(target):
        rule = {"type": "ineq", "fun": lambda c: loot[target] * (1 - c[target]) - loot * (1 - c)}
        options = {"bounds": [(0, 1)] * 3, "constraints": rule, "tol": 1e-12}
        return minimize(lambda c: damage[target] * (1 - c[target]) + 6 * c @ c, np.ones(3), **options).fun

    assert_proved(eq.solve(game), min(map(least_cost, range(3))))


@pytest.mark.parametrize(("targets", "types"), [(100, 1), (8, 3)])
def test_security_games_agree_with_their_milp(targets, types):
    problem = Security(targets, types)
    assert_proved(eq.solve(problem.model()), problem.milp())


def test_the_ports_patrols():
    """A pure strategy of the port is a set of two guarded targets."""
    file = model_scope("security_game")
    is_open = np.array([~np.isin(range(5), two) for two in combinations(range(5), 2)])
    kinds = file["kinds"]
    ours = [-file["odds"][kind] * file["damage"].loc[kind].to_numpy() * is_open for kind in kinds]
    theirs = [np.where(is_open, file["loot"].loc[kind], -file["penalty"][kind]) for kind in kinds]
    assert_proved(eq.solve(file["model"]), -best_commitment(ours, theirs))
