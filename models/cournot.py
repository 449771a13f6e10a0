"""Five firms choose output against a demand of constant elasticity.

Murphy, Sherali and Soyster (1982) and Harker (1984). The published equilibrium, good to 0.025, is
(36.912, 41.842, 43.705, 42.665, 39.182).
"""

import eqmodel as eq

UNIT_COST = [10, 8, 6, 4, 2]
SUPPLY_ELASTICITY = [1.2, 1.1, 1.0, 0.9, 0.8]
PLANT_SIZE = 5

model = eq.Game("five-firm Cournot market")
market_size = model.parameter("market_size", 5000.0)
elasticity = model.parameter("elasticity", 1.1)

firms = [model.player(f"firm{number}") for number in range(1, 6)]
output = eq.stack([firm.variable("output", lower=0) for firm in firms])
price = (market_size / output.sum()) ** (1 / elasticity)

for firm, made, unit_cost, beta in zip(firms, output, UNIT_COST, SUPPLY_ELASTICITY):
    cost = unit_cost * made + beta / (1 + beta) * PLANT_SIZE ** (-1 / beta) * made ** (1 + 1 / beta)
    firm.maximize(price * made - cost)
