"""Three firms pollute a river, and two monitoring stations each cap what reaches them.

Krawczyk and Uryasev (2000), with the data of problem A.13 in Facchinei and Kanzow (2009).
The published equilibrium is (21.145, 16.028, 2.726), with the multipliers (0.574, 0).
"""

import numpy as np

import eqmodel as eq

UNIT_COST = [0.10, 0.12, 0.15]
COST_GROWTH = [0.01, 0.05, 0.01]
EMISSION = np.array([0.50, 0.25, 0.75])
# How much of each firm's emission reaches each station.
TRANSPORT = np.array([[6.5, 5.0, 5.5], [4.583, 6.25, 3.75]])

model = eq.Game("river basin")
demand = model.parameter("demand", 3.0)
limit = model.parameter("limit", 100.0)

firms = [model.player(f"firm{number}") for number in (1, 2, 3)]
output = eq.stack([firm.variable("output", lower=0) for firm in firms])
price = demand - 0.01 * output.sum()

for firm, made, unit_cost, growth in zip(firms, output, UNIT_COST, COST_GROWTH):
    firm.maximize((price - unit_cost - growth * made) * made)

# The multipliers are the pollution taxes that would make the firms respect the caps unasked.
pollution = model.shared(TRANSPORT @ (EMISSION * output) <= limit, name="pollution")
