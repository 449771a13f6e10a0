"""Commitment by one linear program for each pure reply, and a market with computed shift factors."""

from itertools import product

import numpy as np
from scipy.optimize import linprog

import eqmodel as eq


def table_game(ours, theirs):
    """The leader picks a row, and the follower a column."""
    game = eq.Game("table")
    leader, follower = game.leader("leader"), game.player("follower")
    p = leader.variable("p", len(ours), within=eq.Simplex())
    q = follower.variable("q", ours.shape[1], within=eq.Simplex())
    leader.maximize(p @ ours @ q)
    follower.maximize(p @ theirs @ q)
    return game


def best_commitment(ours, theirs):
    """Each argument has one table for each follower, and the leader gets the sum of its own."""
    best = -np.inf
    for replies in product(*(range(table.shape[1]) for table in theirs)):
        payoff = sum(table[:, reply] for table, reply in zip(ours, replies))
        regrets = np.hstack([table - table[:, [reply]] for table, reply in zip(theirs, replies)]).T
        found = linprog(-payoff, regrets, np.zeros(len(regrets)), np.ones((1, len(payoff))), [1])
        best = max(best, -found.fun) if found.success else best
    return best


class GridMarket:
    """A triangle of lines with three buses that hang on it. The first bus's plant bids, and the others ask their cost.

    The shift factors come from a matrix inverse, so that most of their zeros are about 1e-17.
    """

    buses = 6

    def __init__(self, seed):
        random, unit = np.random.default_rng(seed), np.eye(self.buses)
        ends = [(0, 1), (1, 2), (0, 2), *((random.integers(0, bus), bus) for bus in range(3, self.buses))]
        incidence = np.array([unit[start] - unit[end] for start, end in ends])[:, 1:]
        flows = random.uniform(5, 20, (len(ends), 1)).round(1) * incidence
        self.shift = np.pad(flows @ np.linalg.inv(incidence.T @ flows), ((0, 0), (1, 0)))
        self.demand, self.cost = random.integers(10, 40, self.buses), random.integers(15, 60, self.buses)
        self.limit = random.integers(10, 30, len(ends))

    def model(self, goal, is_rounded=False, form="rows"):
        """The `goal` is "linear", "as bid" or "nodal price". The `form` is "rows", "flows" or "no capacities"."""
        game, shift = eq.Game("market"), np.where(is_rounded & (np.abs(self.shift) < 1e-10), 0.0, self.shift)
        bidder, operator = game.leader("bidder"), game.player("operator")
        bid = bidder.variable("bid", lower=10, upper=100)
        made = operator.variable("made", self.buses, lower=0, upper=None if form == "no capacities" else 60)
        # At the first bus the nodal price would hold no shift factor.
        own = int(goal == "nodal price")
        operator.minimize(bid * made[own] + (self.cost * (np.arange(self.buses) != own)) @ made)
        balance = operator.subject_to(made.sum() >= self.demand.sum() if own else made.sum() == self.demand.sum())
        flow = shift @ (made - self.demand)
        if form == "flows":
            sent = operator.variable("sent", self.buses)
            operator.subject_to(sent == made - self.demand)
            operator.subject_to(
                operator.variable("flow", len(shift), lower=-self.limit, upper=self.limit) == shift @ sent
            )
        else:
            forward, backward = operator.subject_to(flow <= self.limit), operator.subject_to(-flow <= self.limit)
        paid = balance.multiplier + shift[:, own] @ (backward.multiplier - forward.multiplier) if own else bid
        bidder.maximize(bid + 2 * made[0] if goal == "linear" else (paid - 10) * made[own])
        return game
