"""Recovers Cournot firms' costs from their outputs. Run it with Python, to see which the data cannot identify.

A firm that is idle, or at its capacity, would be so at many costs. One firm's output was not reported.
"""

import numpy as np
import pandas as pd

import eqmodel as eq

firms = pd.DataFrame(
    {"capacity": [15.0, 40.0, 40.0, 40.0, 40.0], "output": [15.0, 22.0, 14.0, np.nan, 0.0]},
    index=pd.Index(["Aurum", "Boreal", "Cinder", "Delta", "Ember"], name="firm"),
)

model = eq.Game("calibration")
cost = model.parameter("cost", 30.0, index=firms.index)
players = model.players("firm", index=firms.index)
q = players.variable("q", lower=0, upper=firms.capacity)
price = 100 - q.sum()
players.maximize((price - cost) * q)


def calibrate():
    return eq.calibrate(model, over={"cost": (0, None)}, observed={"firm.q": firms.output, price: 42.0})


if __name__ == "__main__":
    print(calibrate())
