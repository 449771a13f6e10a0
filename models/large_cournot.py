"""Many firms with rising marginal costs sell at one price.

Cournot (1838), with made-up costs. Total output becomes one auxiliary quantity, so time and memory grow in
proportion to the number of firms: try build(1_000_000).
"""

import numpy as np

import eqmodel as eq


def build(count):
    model = eq.Game(f"Cournot market with {count:,} firms")
    choke_price = model.parameter("choke_price", 100.0)

    firms = model.players("firm", index=range(count))
    output = firms.variable("output", lower=0, upper=30)
    price = choke_price - 3 / count * output.sum()
    firms.maximize((price - np.linspace(10, 90, count) - output / 2) * output)
    return model


model = build(1000)
