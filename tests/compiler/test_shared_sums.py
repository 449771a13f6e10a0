"""A player's slope takes all of its terms from a long sum that others share, whoever else is in those terms."""

import numpy as np
import pytest

import eqmodel as eq
from eqmodel._compiler.graphs.graph import LONG

PLAYERS = LONG + 6


@pytest.mark.parametrize("offsets", [(0, 0), (0, 1), (0, 2), (0, 1, 2), (0, 5)], ids=str)
def test_the_solution_is_stationary_by_complex_steps(offsets):
    """Each term is a product of the variables of players who are this far apart."""
    random = np.random.default_rng(0)
    targets, weights = random.uniform(0.5, 1.5, (2, PLAYERS))

    def costs(x):
        total = sum(
            weights[at] * np.prod([x[at + offset] for offset in offsets]) for at in range(PLAYERS - offsets[-1])
        )
        return [(x[at] - targets[at]) ** 2 + 0.002 * total**2 for at in range(PLAYERS)]

    game = eq.Game()
    players = [game.player(f"p{at}") for at in range(PLAYERS)]
    for player, cost in zip(players, costs([player.variable("x", start=1) for player in players])):
        player.minimize(cost)
    x = eq.solve(game, "newton").x
    slopes = [costs(x + 1e-20j * way)[at].imag / 1e-20 for at, way in enumerate(np.eye(PLAYERS))]
    assert np.abs(slopes).max() < 1e-7
