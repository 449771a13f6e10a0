"""An economy with two firms, five consumers and three goods, as a generalized game.

Arrow and Debreu (1954), with the data of problem A.10a in Facchinei and Kanzow (2009), in which profits are
not paid out. The prices come to (0.197, 0.466, 0.337); no published point confirms them.
"""

import numpy as np

import eqmodel as eq

GOODS = ["grain", "cloth", "iron"]
RURAL = np.array([[6, -2, 5], [-2, 6, -7], [5, -7, 20]])
URBAN = np.array([[6, 1, 0], [1, 7, -5], [0, -5, 7]])
# For each consumer: how fast its appetite is sated, its appetite, and what it owns.
CONSUMERS = [
    (RURAL, 33, [2, 3, 4]),
    (RURAL, 34, [2, 3, 4]),
    (URBAN, 40, [6, 5, 4]),
    (URBAN, 42, [6, 5, 4]),
    (URBAN, 44, [6, 5, 4]),
]

model = eq.Game("Arrow-Debreu economy")
technology = model.parameter("technology", 10.0)

auctioneer = model.player("auctioneer")
price = auctioneer.variable("price", index=GOODS, within=eq.Simplex())
excess_demand = eq.stack([0] * len(GOODS), index=GOODS)

for number in (1, 2):
    firm = model.player(f"firm{number}")
    output = firm.variable("output", index=GOODS, lower=0)
    firm.subject_to(output @ output <= number * technology, name="frontier")
    firm.maximize(price @ output)
    excess_demand -= output

for number, (satiation, appetite, endowment) in enumerate(CONSUMERS, 1):
    consumer = model.player(f"consumer{number}")
    bundle = consumer.variable("bundle", index=GOODS, lower=0)
    consumer.subject_to(price @ bundle <= price @ endowment, name="budget")
    consumer.maximize(appetite * bundle.sum() - bundle @ satiation @ bundle / 2)
    excess_demand += bundle - endowment

auctioneer.maximize(price @ excess_demand)
