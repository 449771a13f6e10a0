"""Stackelberg competition: an incumbent chooses its output first, and a fringe of Cournot firms replies.

Each firm of the fringe leaves the market at a different price, so the incumbent's profit has kinks.
"""

import pandas as pd

import eqmodel as eq

model = eq.Game("stackelberg")
cost = model.parameter("cost", pd.Series({"ann": 20.0, "bob": 32.0, "cy": 44.0}))
own_cost = model.parameter("own_cost", 10.0)

incumbent, fringe = model.leader("incumbent"), model.players("fringe", index=["ann", "bob", "cy"])
output = incumbent.variable("q", lower=0, upper=90)
others = fringe.variable("q", lower=0)

price = 100 - output - others.sum()
incumbent.maximize((price - own_cost) * output)
fringe.maximize((price - cost) * others)
