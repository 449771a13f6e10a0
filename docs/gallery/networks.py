"""Energy, transport and networks."""

import warnings

import numpy as np
import pandas as pd

import eqmodel as eq

from .solving import solved, swept


def transport(ax, file):
    """Prices in space.

    Two canneries ship to three cities, and a market sets each price. A city pays the cost of freight from its nearest
    plant, so the prices fan out as freight gets dearer.
    """
    prices = swept(file.model, "freight", np.linspace(0.01, 0.2, 5), lambda result: result.table(file.price))
    prices.plot(ax=ax, xlabel="freight for a thousand miles", ylabel="price")


def grid_market(ax, file):
    """Nodal prices on a power grid.

    While no line is full, every bus has the same price. As demand grows, lines congest and the prices part. The file
    also reads real grids in MATPOWER's format.
    """
    prices = swept(file.model, "demand", np.linspace(0.3, 1.2, 37), lambda result: result.table("market.price"))
    prices.plot(ax=ax, xlabel="demand, as a multiple of the usual", ylabel="price at the bus")


def power_market(ax, file):
    """A power market from CSV files.

    Firms with market power run plants on a network, with storage and a cap on CO2. The picture shows the price hour
    by hour, and how far it differs between the nodes.
    """
    prices = solved(file.model).table("market.price")
    hours = range(prices.shape[1])
    ax.fill_between(hours, prices.min(), prices.max(), color="0.85", label="range over\nthe nodes")
    ax.plot(hours, prices.mean(), label="mean")
    ax.set(xlabel="hour", ylabel="price")


def unit_commitment(ax, file):
    """Start-up costs and uplift.

    Four plants decide in which hours to run. No prices clear this market, so the result holds the cheapest dispatch
    and the convex hull prices, at which the plants together have the least to regret.
    """
    with warnings.catch_warnings(action="ignore", category=eq.SolveWarning):
        result = eq.solve(file.model)
    result.table("unit.output").T.plot.bar(ax=ax, stacked=True, rot=0, ylabel="output")
    ax.bar_label(ax.containers[-1], [f"{price:.0f}" for price in result["market.price"]])
    ax.set(xlabel="hour, with its price above the bar", ylim=(0, 1000))


def gas_trade(ax, file):
    """Gas trade and new pipelines.

    Traders rent pipelines, and an investor adds capacity before it knows the demand. These are the arcs on which it
    builds. An investor who fears the worst scenarios builds less.
    """
    built = {f"caution {level}": solved(file.model, caution=level).table("investor.new") for level in (0, 0.9)}
    table = pd.DataFrame(built).set_axis(built["caution 0"].index.map("\nto ".join))
    table[table.max(axis=1) > 1e-6].plot.bar(ax=ax, rot=0, fontsize=7, ylabel="new capacity")


def investor(ax, file):
    """A risk-averse investor.

    An investor builds a peaking plant, and weighs its mean profit against that of the worst winters (CVaR). The more
    cautious it is, the less it builds, and the higher the price in a hard winter.
    """

    def read(result):
        return {"capacity": result[file.capacity], "price in a\nharsh winter": result[file.price["harsh"]]}

    swept(file.model, "caution", np.linspace(0, 0.9, 10), read).plot(ax=ax, xlabel="caution")


def braess(ax, file):
    """Braess's paradox.

    Drivers each take the quickest route. With a slow shortcut nobody uses it, and a trip takes 83 minutes. A faster
    shortcut draws drivers, and makes the trip longer for all of them.
    """
    minutes = np.linspace(0, 35, 36)
    times = swept(file.model, "shortcut_time", minutes, lambda result: -result.multiplier(file.everybody))
    ax.plot(times)
    ax.set(xlabel="minutes on the empty shortcut", ylabel="minutes for the whole trip")


def cars_and_trucks(ax, file):
    """Cars, trucks and elastic demand.

    Two classes share the roads, and fewer people drive as journeys get longer. Each link is as wide as its flow of
    cars, and is coloured by their time on it as a multiple of that on the empty road.
    """
    solved(file.model).plot_network(file.cars, file.POSITIONS, ax, color=file.car_time / file.links.minutes)


def traffic(ax, file):
    """Road traffic.

    In Wardrop's equilibrium no driver can save time by changing route. As trips grow, the quickest roads fill and
    traffic spills onto the others. The file also reads real networks in the TNTP format.
    """
    flows = swept(file.model, "growth", np.linspace(0.1, 1.5, 15), lambda result: result.table("flow"))
    flows.add_prefix("link ").plot(ax=ax, xlabel="trips, as a multiple of the usual", ylabel="flow")
