"""Five firms choose output against a demand of constant elasticity.

Murphy, Sherali and Soyster (1982) and Harker (1984). The published equilibrium, good to 0.025, is
(36.912, 41.842, 43.705, 42.665, 39.182).
"""

import numpy as np

import eqmodel as eq

UNIT_COST = np.array([10, 8, 6, 4, 2])
# The elasticity of each firm's supply.
BETA = np.array([1.2, 1.1, 1.0, 0.9, 0.8])
PLANT_SIZE = 5

model = eq.Game("five-firm Cournot market")
market_size = model.parameter("market_size", 5000.0)
elasticity = model.parameter("elasticity", 1.1)

firms = model.players("firm", index=range(1, 6))
output = firms.variable("output", lower=0)
price = (market_size / output.sum()) ** (1 / elasticity)
cost = UNIT_COST * output + BETA / (1 + BETA) * PLANT_SIZE ** (-1 / BETA) * output ** (1 + 1 / BETA)
firms.maximize(price * output - cost)
