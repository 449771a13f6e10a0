"""Oligopolies and other games."""

import numpy as np
import pandas as pd

import eqmodel as eq

from .solving import solved, swept


def cournot(ax, file):
    """Cournot competition.

    Five firms choose how much to make, against a demand of constant elasticity. Firm 5 has the lowest unit cost but
    the steepest cost curve, so it is the largest firm in a small market and the smallest in a large one.
    """
    outputs = swept(file.model, "market_size", np.geomspace(200, 20_000, 15), lambda result: result.table(file.output))
    shares = 100 * outputs.div(outputs.sum(axis=1), axis=0).add_prefix("firm ")
    shares.plot(ax=ax, logx=True, xlabel="size of the market", ylabel="market share, %")


def large_cournot(ax, file):
    """A thousand firms.

    One family of players stands for any number of firms. The cheapest produce at their capacity, the dearest stay
    out, and the solver finds where each group ends.
    """
    ax.plot(solved(file.model)["firm.output"])
    ax.set(xlabel="firm, from the cheapest to the dearest", ylabel="output")


def electricity(ax, file):
    """Firms that own several plants.

    Three companies run six plants, which come from one DataFrame. Each company spreads its output over its plants,
    and all three hold back far below their capacity to keep the price up.
    """
    names = [f"{plant}\n{owner}" for plant, owner in file.PLANTS.owner.items()]
    ax.bar(names, file.PLANTS.capacity, color="0.85", label="capacity")
    ax.bar(names, solved(file.model)[file.output], label="output")


def entry(ax, file):
    """Entry with fixed costs.

    Four firms each decide whether to enter, which is a binary variable. As the market grows more of them do, and
    each entry makes the price drop.
    """
    intercepts = np.linspace(40, 120, 33)
    outputs = swept(file.model, "intercept", intercepts, lambda result: [result["firm.output"].sum()])
    ax.plot(intercepts, intercepts - outputs[0], ".")
    ax.set(xlabel="highest price that anybody would pay", ylabel="price")


def river_basin(ax, file):
    """A shared limit on pollution.

    Three firms face common limits at two stations on a river, which makes this a generalized Nash game. As the limit
    tightens, firm 3, the dirtiest, is the first to close.
    """
    outputs = swept(file.model, "limit", np.linspace(20, 450, 44), lambda result: result[file.output])
    outputs.set_axis(["firm 1", "firm 2", "firm 3"], axis=1).plot(ax=ax, xlabel="limit on pollution", ylabel="output")


def logit_merger(ax, file):
    """A merger under logit demand.

    Firms with several products set prices, as in Bertrand competition. When F0 and F1 merge they raise their prices,
    and their rivals follow by much less.
    """
    before, after = (solved(file.model, merged=merged).table("firm.price") for merged in (0, 1))
    rise = (after - before).groupby(file.random_products(12, 4).firm).mean()
    rise.plot.bar(ax=ax, rot=0, label="_rise", ylabel="rise in the firm's prices")


def mixed_logit_merger(ax, file):
    """A merger under mixed logit demand.

    Costs are recovered from observed prices in six cities, and then firm A buys firm B. Each dot is a product. The
    prices of the merging firms rise most.
    """
    rise = 100 * (solved(file.model).table("seller.price") / file.products.price - 1)
    for firm, sold in file.products.groupby("firm"):
        ax.scatter(sold.price, rise[sold.index], s=16, label=f"firm {firm}")
    ax.set(xlabel="price before the merger", ylabel="rise in price, %")


def bimatrix(ax, file):
    """A finite game with three equilibria.

    Two players mix their strategies. `eq.solve_all` finds one pure and two mixed equilibria, and proves that there
    are no others. The bars show the row player's mix in each.
    """
    mixes = pd.DataFrame([result.table(file.p) for result in eq.solve_all(file.model, progress=False)])
    mixes.index = [f"equilibrium {number + 1}" for number in range(len(mixes))]
    mixes.plot.barh(ax=ax, stacked=True, xlabel="probability")


def ev_charging(ax, file):
    """Charging electric cars.

    Fifty cars each choose when to charge, and the price rises with the load. They crowd into the cheap hours, until
    the grid's limit makes them spread out.
    """
    for limit, label in ((10, "no limit"), (1.9, "the grid's limit")):
        total = solved(file.model, limit_per_car=limit).table("car.charge").sum()
        ax.step(total.index, total, where="mid", label=label)
    ax.set(xlabel="hour", ylabel="charging by all the cars")


def cars(ax, file):
    """Two cars merge.

    A dynamic game with nonconvex motion, and a shared constraint that keeps the cars apart. Grey lines join their
    places at the same moment. The car on the main road gives way to the side.
    """
    x, y = solved(file.model)["car.state"][:, :, :2].T
    ax.plot(x.T, y.T, color="0.8")
    ax.plot(x, y, "o-", label=list(file.NOW.index))
    ax.set(xlabel="along the road", ylabel="across the road")
