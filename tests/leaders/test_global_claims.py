"""A model with leaders is "global" only if every leader and every follower is proved."""

import pytest

import eqmodel as eq


def add_follower(game, u, is_convex):
    """Its best reply is 0. If it is concave, it has too many variables for that to be proved."""
    follower = game.player("follower")
    y = follower.variable("y", 12, lower=0, upper=1, start=0)
    follower.minimize((12 + u) * y.sum() + (1 if is_convex else -1) * y.sum() ** 2)
    return y


@pytest.mark.parametrize(("is_convex", "guarantee"), [(True, "global"), (False, "local")])
def test_a_leader_is_no_surer_than_its_followers(is_convex, guarantee):
    alone, game = eq.Game(), eq.Game()
    add_follower(alone, 1.0, is_convex)
    assert eq.solve(alone).guarantee == guarantee
    leader = game.leader("leader")
    u = leader.variable("u", lower=0.5, upper=2)
    leader.minimize((u - 1) ** 2 + add_follower(game, u, is_convex).sum())
    result = eq.solve(game)
    assert (result.guarantee, result[u]) == (guarantee, pytest.approx(1))
    assert eq.check(game, result).guarantee == guarantee


def leaders_game(kinds):
    """Each leader's best choice is 0. A wavy objective has too many variables and bends for that to be proved."""
    game = eq.Game()
    follower = game.player("follower")
    y = follower.variable("y", lower=0)
    follower.minimize((y + 1) ** 2)
    for number, kind in enumerate(kinds):
        leader = game.leader(f"leader{number}")
        total = leader.variable("u", 12, lower=0, upper=1, start=0).sum()
        leader.minimize(14 * total + y + (eq.sin(total) - total**2 if kind == "wavy" else 0))
    return game


@pytest.mark.parametrize("kinds", [["linear", "linear"], ["wavy"], ["wavy", "linear"], ["linear", "wavy"]], ids=str)
def test_one_leader_without_a_proof_makes_the_guarantee_local(kinds):
    result = eq.solve(leaders_game(kinds))
    assert result.x == pytest.approx(0, abs=1e-6)
    assert result.guarantee == ("local" if "wavy" in kinds else "global")
