"""Entry with fixed costs: each firm decides whether to enter a market, and those that do compete in quantities.

The numbers are made up. Which firms enter depends on the size of the market, and often there are several equilibria:
`eqmodel solve models/entry.py --all` lists them.
"""

import pandas as pd

import eqmodel as eq

FIRMS = pd.DataFrame(
    {"cost": [10, 14, 18, 22], "fixed": [420, 300, 200, 120], "capacity": [60, 60, 40, 40]},
    index=pd.Index(["ann", "bob", "cy", "di"], name="firm"),
)


def build(table, intercept=80.0):
    game = eq.Game("entry")
    firms = game.players("firm", index=table.index)
    output = firms.variable("output", lower=0)
    enters = firms.variable("enters", lower=0, upper=1, integer=True)
    firms.subject_to(output <= table.capacity * enters, name="capacity")
    price = game.parameter("intercept", intercept) - output.sum()
    firms.maximize((price - table.cost) * output - table.fixed * enters)
    return game


model = build(FIRMS)
