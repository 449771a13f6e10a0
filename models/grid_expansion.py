"""Which lines to build: a planner may add a second circuit to lines of the market in power_market.py.

It wants the most welfare after the circuits' costs, and knows how the firms, the storage and the grid will reply. A new
circuit draws flow as well as carrying it, so it can overload its neighbours. The numbers are made up.
"""

import runpy
from pathlib import Path

import pandas as pd

import eqmodel as eq

MARKET = runpy.run_path(str(Path(__file__).with_name("power_market.py")))
# What a second circuit costs for each hour of its life.
PROJECTS = pd.Series({"n0-n1": 200.0, "n1-n2": 300.0, "n2-n3": 250.0, "n3-n4": 220.0, "n4-n5": 260.0})


def build(plants, lines, stores, load, projects):
    game = eq.Game("grid expansion")
    planner = game.leader("planner")
    new = planner.variable("new", index=lines.index, lower=0, upper=1 * lines.index.isin(projects.index), integer=True)
    MARKET["build"](plants, lines, stores, load, game, circuits=1 + new)

    demand, slope = game["buyers.demand"], 150 / load.mean(axis=1)
    surplus = ((50 + slope * (load - demand / 2)) * demand).sum() - (plants.cost * game["firm.gen"]).sum()
    outlay = (projects.reindex(lines.index, fill_value=0) * new).sum()
    planner.maximize(surplus / len(load.columns) - game.parameter("cost_factor", 1.0) * outlay)
    return game


plants, lines, stores, load = MARKET["tables"](Path(__file__).with_name("power_market"))
model = build(plants, lines, stores, load.iloc[:, :24:4], PROJECTS)
