"""A risk-averse investor builds a peaking plant before demand is known. Try --set caution=0.

It takes prices as given, and weighs its mean profit against the mean of its worst fifth. Caution lowers capacity,
and so raises the price when demand is high. The numbers are made up.
"""

import pandas as pd

import eqmodel as eq

DEMAND = pd.Series({"mild": 60, "usual": 90, "cold": 120, "harsh": 200}).rename_axis("winter")
CHANCES = pd.Series({"mild": 0.15, "usual": 0.5, "cold": 0.25, "harsh": 0.1})
FUEL, BUILDING = 20, 15

model = eq.Game("risk-averse investment")
caution = model.parameter("caution", 0.4)
investor, market = model.player("investor"), model.player("market")
capacity = investor.variable("capacity", lower=0)
price = market.variable("price", index=DEMAND.index)

# The plant sets the price at its fuel cost until it is full, and earns whatever lies above that.
market.operator(price, price == eq.maximum(FUEL, DEMAND - capacity))
profit = (eq.maximum(price - FUEL, 0) - BUILDING) * capacity
investor.maximize((1 - caution) * (CHANCES * profit).sum() - caution * eq.cvar(-profit, 0.8, CHANCES))
