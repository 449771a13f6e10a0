"""Many firms with rising marginal costs sell at one price.

Cournot (1838), with made-up costs. Total output becomes one auxiliary quantity, so time and memory grow in
proportion to the number of firms: try build(10_000).
"""

import numpy as np

import eqmodel as eq


def build(count):
    model = eq.Game(f"Cournot market with {count:,} firms")
    choke_price = model.parameter("choke_price", 100.0)

    firms = [model.player(f"firm{number}") for number in range(count)]
    output = eq.stack([firm.variable("output", lower=0, upper=30) for firm in firms])
    price = choke_price - 3 / count * output.sum()

    for firm, made, unit_cost in zip(firms, output, np.linspace(10, 90, count)):
        firm.maximize(price * made - unit_cost * made - made**2 / 2)
    return model


model = build(1000)
