"""Firms with plants on a DC network, storage and a CO2 cap, from the CSV files in the folder beside this one.

The firms compete as in the Cournot-Bertrand model of Hobbs (2001): each sees the slope of the whole system's
demand, and takes the differences between the nodes' prices as given. The numbers are made up. To use your own,
copy the folder and pass it as --data.
"""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

import eqmodel as eq


def build(plants, lines, stores, load, game=None, circuits=1):
    """`load` is by node and hour: what would be bought at a price of 50. Demand ends at about 200.

    Each line has so many `circuits`. If a leader chooses those, as in grid_expansion.py, pass its `game`.
    """
    nodes, hours, slope = load.index, load.columns, 150 / load.mean(axis=1)
    game = game or eq.Game("power market")
    market, buyers, grid, storage = (game.player(name) for name in ("market", "buyers", "grid", "storage"))
    price, permit = market.variable("price", index=[nodes, hours]), market.variable("permit", lower=0)

    demand = buyers.variable("demand", index=[nodes, hours], lower=0)
    buyers.maximize(((50 + slope * (load - demand / 2) - price) * demand).sum())

    swing = pd.Series(np.inf, nodes).mask(nodes == nodes[0], 0)
    angle = grid.variable("angle", index=[nodes, hours], lower=-swing, upper=swing)
    flow = (angle.sel(node=lines.origin) - angle.sel(node=lines.end)) * (lines.susceptance * circuits)
    imports = flow.groupby(lines.end, index=nodes).sum() - flow.groupby(lines.origin, index=nodes).sum()
    grid.subject_to(flow <= lines.capacity * circuits, name="forward")
    grid.subject_to(flow >= -lines.capacity * circuits, name="backward")
    grid.maximize((price * imports).sum())

    sizes = {"charge": stores.power, "release": stores.power, "level": stores.energy}
    charge, release, level = (storage.variable(k, index=[stores.index, hours], lower=0, upper=sizes[k]) for k in sizes)
    storage.subject_to(level == level.roll(hour=1) + stores.efficiency * charge - release, name="balance")
    storage.maximize((price.sel(node=stores.node) * (release - charge)).sum())

    firms = game.players("firm", index=plants.owner.unique())
    gen = firms.variable("gen", index=[plants.index, hours], owner=plants.owner, lower=0, upper=plants.capacity)
    margin = price.sel(node=plants.node) - plants.cost - permit * plants.co2
    market_power = (gen.groupby(plants.owner).sum() ** 2).sum("hour") / (2 * (1 / slope).sum())
    firms.maximize((margin * gen).sum("hour").groupby(plants.owner).sum() - market_power)

    supply = gen.groupby(plants.node, index=nodes).sum() + (release - charge).groupby(stores.node, index=nodes).sum()
    market.operator(price, supply + imports == demand)
    market.operator(permit, (gen * plants.co2).sum() <= game.parameter("co2_per_hour", 2000.0) * len(hours))
    return game


def tables(folder):
    def table(name, index, labels, numbers):
        columns = dict.fromkeys([index, *labels], str) | dict.fromkeys(numbers, float)
        return eq.read_table(Path(folder, name), columns, index=index)

    plants = table("plants.csv", "plant", ["owner", "node"], ["capacity", "cost", "co2"])
    lines = table("lines.csv", "line", ["origin", "end"], ["susceptance", "capacity"])
    stores = table("stores.csv", "store", ["node"], ["power", "energy", "efficiency"])
    columns = {"node": str, "hour": datetime, "load": float}
    demand = eq.read_table(Path(folder, "load.csv"), columns, index=["node", "hour"])
    return plants, lines, stores, demand["load"].unstack()


def load(folder):
    return build(*tables(folder))


model = load(Path(__file__).with_suffix(""))
