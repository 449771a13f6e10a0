"""Leaders, policy and calibration."""

import numpy as np

import eqmodel as eq

from .solving import solved, swept


def stackelberg(ax, file):
    """Stackelberg competition.

    An incumbent chooses its output first, and three Cournot firms reply. Its profit has a kink wherever one of them
    leaves the market.
    """
    solved(file.model).plot_objective("incumbent.q", ax)
    ax.set(title="", xlabel="the incumbent's output", ylabel="its profit")


def emission_tax(ax, file):
    """The best emission tax.

    Cournot firms already produce too little, so a tax on them has a cost as well as a benefit. `eq.optimize` finds the
    best tax, which lies below the damage of 50 that a tonne does.
    """
    ax.plot(swept(file.model, "tax", np.linspace(0, 100, 51), lambda result: result[file.welfare]))
    best = eq.optimize(file.model, {"tax": (0, 100)}, maximize=file.welfare, progress=False)
    ax.plot(best.parameters["tax"], best.objective, "o", label="the best tax")
    ax.set(xlabel="tax", ylabel="welfare")


def road_tolls(ax, file):
    """Second-best road tolls.

    A city may charge on its bridges only, and wants the least total travel time. It charges most on the new
    bridge, which is crowded beyond its capacity even so.
    """
    result = solved(file.model)
    ax.bar(file.links.index, result[file.flow], color="C0", label="flow")
    ax.plot(file.links.index, file.links.capacity, "_", color="black", ms=18, label="capacity")
    tolls = [f"toll {toll:.1f}" if can else "" for toll, can in zip(result[file.toll], file.can_toll)]
    ax.bar_label(ax.containers[0], tolls, label_type="center", color="white")
    ax.tick_params("x", labelsize=8)


def grid_expansion(ax, file):
    """Which lines to build.

    A planner may double five lines of the power market, and each is a binary variable. The dearer the new circuits, the
    fewer it builds.
    """
    plans = swept(file.model, "cost_factor", [0.5, 0.75, 1, 3], lambda result: result.table("planner.new"))
    plans.loc[:, plans.any()].plot.bar(ax=ax, stacked=True, rot=0, yticks=range(4))
    ax.set(xlabel="cost of a circuit, as a multiple of the table's", ylabel="circuits built")


def strategic_bidding(ax, file):
    """Bidding into an auction.

    A producer bids its plants, knowing how the operator will clear each hour. It lifts the price up to a rival's bid,
    and in the peak hour to that of imports.
    """
    prices = solved(file.model).table(file.balance)
    ax.bar(prices.index.astype(str), prices, color="0.8", label="price")
    for number, (plant, cost) in enumerate(file.ours.cost.items()):
        ax.axhline(cost, color=f"C{number}", label=f"cost of {plant}")
    ax.set(xlabel="hour")


def security_game(ax, file):
    """A security game.

    A port commits to random patrols, and two kinds of intruder then pick their targets. The best chance of guarding
    each target is found exactly, and proved.
    """
    cover = solved(file.model).table(file.cover)
    ax.bar(cover.index, cover)
    ax.set(ylabel="chance of a guard")


def calibration(ax, file):
    """Costs from observed outputs.

    `eq.calibrate` finds the costs at which the equilibrium matches the data. It also says which costs the data cannot
    identify: here those of a firm at its capacity and of an idle one.
    """
    fit = file.calibrate()
    costs = fit.table("cost")
    is_free = np.array([f"cost[{firm}]" in fit.unidentified for firm in costs.index])
    ax.bar(costs.index, costs.where(~is_free), label="identified")
    ax.bar(costs.index, costs.where(is_free), color="0.8", label="one of many\nthat fit")
    ax.set(ylabel="cost")
