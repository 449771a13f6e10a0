"""Gas traders compete in quantities and rent pipelines. An investor adds capacity before demand is known.

The network is a sparse set of arcs, and demand has several equally likely scenarios. The investor takes the rents
as given, and weighs its mean profit against that of its worst scenarios. The numbers are made up.
"""

import numpy as np
import pandas as pd

import eqmodel as eq


def random_tables(scenario_count, node_count):
    random = np.random.default_rng(1)
    nodes = pd.Index([f"N{number:02}" for number in range(node_count)], name="node")
    ring = [(nodes[number - 1], node) for number, node in enumerate(nodes)]
    shortcuts = [tuple(random.choice(nodes, 2, replace=False)) for _ in nodes]
    ends = pd.MultiIndex.from_tuples(sorted({*ring, *(arc[::-1] for arc in ring), *shortcuts}), names=["from", "to"])
    arcs = pd.DataFrame(random.uniform([2, 0.5, 2], [15, 2, 6], (len(ends), 3)), ends, ["capacity", "cost", "capex"])
    columns = {"home": nodes[np.arange(4) * node_count // 4], "cost": [8, 10, 12, 14], "capacity": [150, 120, 100, 100]}
    traders = pd.DataFrame(columns, index=pd.Index(["east", "north", "south", "sea"], name="trader"))
    scenarios = pd.Index([f"s{number}" for number in range(scenario_count)], name="scenario")
    weather = random.lognormal(0, 0.2, (scenario_count, 1)) * random.lognormal(0, 0.08, (scenario_count, node_count))
    return arcs, traders, pd.DataFrame(random.uniform(30, 50, node_count) * weather, scenarios, nodes)


def build(arcs, table, choke_price, tail=0.2):
    scenarios, nodes = choke_price.axes
    game = eq.Game("gas trade")
    market, investor, traders = game.player("market"), game.player("investor"), game.players("trader", table.index)
    rent = market.variable("rent", index=[scenarios, arcs.index], lower=0)

    sales = traders.variable("sales", index=[scenarios, nodes], lower=0)
    flow = traders.variable("flow", index=[scenarios, arcs.index], lower=0)
    made = traders.variable("made", index=scenarios, lower=0, upper=table.capacity)
    at_home = pd.crosstab(table.index, table.home).reindex(columns=nodes, fill_value=0).rename_axis("trader")
    arriving = flow.groupby("to", index=nodes).sum() - flow.groupby("from", index=nodes).sum()
    traders.subject_to(arriving + made * at_home == sales, name="balance")
    revenue = ((choke_price - sales.sum("trader")) * sales).sum("node")
    traders.maximize((revenue - table.cost * made - ((rent + arcs.cost) * flow).sum(["from", "to"])).mean("scenario"))

    new = investor.variable("new", index=arcs.index, lower=0)
    profit, caution = ((rent - arcs.capex) * new).sum(["from", "to"]), game.parameter("caution", 0.5)
    investor.maximize((1 - caution) * profit.mean() - caution * eq.cvar(-profit, 1 - tail))
    market.operator(rent, flow.sum("trader") <= arcs.capacity + new)
    return game


model = build(*random_tables(5, 8))
