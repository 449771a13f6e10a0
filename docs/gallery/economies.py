"""Whole economies."""

import numpy as np

from .solving import swept


def arrow_debreu(ax, file):
    """An Arrow-Debreu economy.

    Firms, consumers and an auctioneer are the players of one game, and each consumer's budget depends on the
    auctioneer's prices. The prices add up to 1, and shift as the firms become more productive.
    """
    prices = swept(file.model, "technology", np.linspace(2, 20, 10), lambda result: result.table(file.price))
    prices.plot(ax=ax, xlabel="technology", ylabel="price")


def cge(ax, file):
    """A computable general equilibrium.

    A small open economy is calibrated on a social accounting matrix, and typed as equations. A uniform tariff moves
    output between its three sectors.
    """
    made = swept(file.model, "tariff", np.linspace(0, 0.4, 9), lambda result: result.table("made"))
    (100 * (made - 1)).plot(ax=ax, xlabel="tariff on every good", ylabel="output against the benchmark, %")


def input_output_trade(ax, file):
    """A trade agreement.

    Four countries' sectors buy from each other. Aland and Borea cut the cost of their trade and gain, while the
    other two lose a little.
    """
    income = file.model.data["real income"]
    ratios = swept(file.model, "cut", np.linspace(0, 0.25, 6), lambda result: result.table(income))
    (100 * (ratios - 1)).plot(ax=ax, xlabel="cut in the members' cost of trade", ylabel="change in real income, %")
