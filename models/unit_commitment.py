"""Unit commitment: power plants take hourly prices as given, and decide when to run.

A plant pays to start and for each hour on line. It then makes at least its least output, and stays on for some hours.
A column `square` in the table adds that many times the square of its output to its cost.
The numbers are made up. With the demand as it stands no prices clear the market, as is usual. The result is then
`not_equilibrium`, and holds the cheapest dispatch, the convex hull prices, and each plant's uplift as its `regret`.
"""

import pandas as pd

import eqmodel as eq

UNITS = pd.DataFrame(
    [[150, 400, 12, 600, 5000, 4], [80, 250, 24, 500, 1800, 3], [30, 120, 38, 250, 400, 2], [10, 80, 65, 100, 50, 1]],
    index=pd.Index(["nuclear", "coal", "gas", "peaker"], name="unit"),
    columns=["least", "most", "cost", "idling", "start", "hours_up"],
)
DEMAND = pd.Series([330, 310, 380, 560, 690, 640, 790, 520], index=pd.Index(range(1, 9), name="hour"))


def build(table, demand):
    game = eq.Game("unit commitment")
    units, market = game.players("unit", index=table.index), game.player("market")
    output = units.variable("output", index=demand.index, lower=0)
    on = units.variable("on", index=demand.index, lower=0, upper=1, integer=True)
    starts = units.variable("starts", index=demand.index, lower=0, upper=1)
    price = market.variable("price", index=demand.index, lower=0)

    units.subject_to(output >= table.least * on, name="least")
    units.subject_to(output <= table.most * on, name="most")
    units.subject_to(starts >= on - on.shift(hour=1), name="start")
    recent = sum(starts.shift(hour=lag) * (table.hours_up > lag).astype(float) for lag in range(table.hours_up.max()))
    units.subject_to(recent <= on, name="stay_on")
    fuel = table.cost * output + (table.square * output**2 if "square" in table else 0)
    units.maximize((price * output - fuel - table.idling * on - table.start * starts).sum("hour"))
    market.operator(price, output.sum("unit") >= game.parameter("growth", 1.0) * demand)
    return game


model = build(UNITS, DEMAND)
