"""Two cars merge into one lane. Each wants to keep its speed and steer little, and they must stay apart.

The dynamics are a unicycle's, and neither they nor the distance are convex. No start is needed. docs/exploring.md
solves this again as the cars move. The numbers are made up.
"""

import numpy as np
import pandas as pd

import eqmodel as eq

SECONDS, DISTANCE, SPEED = 0.2, 3.0, 10.0
NOW = pd.DataFrame([[0, 0, SPEED, 0], [1, -3.5, SPEED, 0]], ["main", "ramp"], ["x", "y", "speed", "heading"])
LOWEST, HIGHEST = {"push": -4, "turn": -0.5}, {"push": 3, "turn": 0.5}


def build(steps, is_shared=True):
    """With `is_shared` the cars bear the cost of keeping apart equally. Otherwise any split is an equilibrium."""
    game = eq.Game("merging cars")
    cars = game.players("car", index=NOW.index)
    state = cars.variable("state", index=[range(steps + 1), NOW.columns], dims=["step", "part"])
    control = cars.variable("control", index=[range(steps), list(LOWEST)], lower=LOWEST, upper=HIGHEST)
    x, y, speed, heading = (state[:, :, part] for part in NOW.columns)

    rates = [(speed * eq.cos(heading))[:, :-1], (speed * eq.sin(heading))[:, :-1], control[..., 0], control[..., 1]]
    cars.subject_to(state[:, 0] == game.parameter("now", NOW), name="present")
    cars.subject_to(state[:, 1:] == state[:, :-1] + SECONDS * eq.stack(rates, axis=2), name="motion")
    cars.minimize((y**2 + (speed - SPEED) ** 2 + heading**2).sum("step") + 0.5 * (control**2).sum((1, 2)))

    if is_shared:
        game.shared((x[0, 1:] - x[1, 1:]) ** 2 + (y[0, 1:] - y[1, 1:]) ** 2 >= DISTANCE**2, name="apart")
    else:
        gaps = sum((place - np.roll(place, 1, axis=0))[:, 1:] ** 2 for place in (x, y))
        cars.subject_to(gaps >= DISTANCE**2, name="apart")
    return game


model = build(10)
