"""Security games and ramped bids, each as a model and as the big-M MILP that is usual for it."""

import numpy as np
import scipy.sparse as sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import eqmodel as eq

# The MILPs' relative gap.
GAP = 1e-6


class Security:
    """A defender covers a fifth of the targets. Each of some equally likely attackers picks one."""

    def __init__(self, targets, types, seed=0):
        draws = np.random.default_rng(seed).uniform(1, 10, (4, types, targets))
        self.saved, self.lost, self.loot, self.caught = draws * np.reshape([1, -1, 1, -1], (4, 1, 1))
        self.types, self.targets, self.guards = types, targets, targets / 5

    def model(self):
        game = eq.Game("security")
        defender, attackers = game.leader("defender"), game.player("attackers")
        cover = defender.variable("cover", self.targets, lower=0, upper=1)
        attack = attackers.variable("attack", shape=self.loot.shape, lower=0)
        defender.subject_to(cover.sum() <= self.guards)
        attackers.subject_to(attack.sum(1) == 1)
        attackers.maximize((attack * (cover * self.caught + (1 - cover) * self.loot)).sum())
        defender.maximize((attack * (cover * self.saved + (1 - cover) * self.lost)).sum() / self.types)
        return game

    def milp(self):
        """The defender's best payoff by ERASER, in the cover, the attacks, and each side's payoff for each type."""
        count, big = self.loot.size, 20.0
        spread = np.tile(np.eye(self.targets), (self.types, 1))
        of_type, chosen = np.eye(self.types).repeat(self.targets, axis=0), big * sparse.eye_array(count)
        theirs, ours = (spread * gain.reshape(-1, 1) for gain in (self.loot - self.caught, self.lost - self.saved))
        matrix = sparse.block_array(
            [
                [np.ones((1, self.targets)), None, None, None],
                [None, of_type.T, None, None],
                [-theirs, None, -of_type, None],
                [theirs, chosen, of_type, None],
                [ours, chosen, None, of_type],
            ]
        )
        loot, lost = self.loot.ravel(), self.lost.ravel()
        upper = np.concatenate([[self.guards], np.ones(self.types), -loot, loot + big, lost + big])
        lower = np.concatenate([[0], np.ones(self.types), np.full(3 * count, -np.inf)])
        sizes = [self.targets, count, self.types, self.types]
        return -milp(
            np.repeat([0, 0, 0, -1 / self.types], sizes),
            constraints=LinearConstraint(matrix, lower, upper),
            bounds=Bounds(np.repeat([0, 0, -10, -10], sizes), np.repeat([1, 1, 10, 10], sizes)),
            integrality=np.repeat([0, 1, 0, 0], sizes),
            options={"mip_rel_gap": GAP},
        ).fun


class RampedBids:
    """A firm bids the first three of eight units on a triangle of lines. Four units ramp by at most 15 an hour."""

    cost = np.array([10.0, 24, 38, 14, 30, 46, 62, 150])
    capacity = np.array([80.0, 60, 50, 90, 70, 60, 60, 400])
    at_node = np.eye(3)[:, [0, 1, 2, 0, 1, 2, 1, 2]]
    shift, line_limit = np.array([[1, -1, 0], [1, 2, 0], [2, 1, 0]]) / 3, np.array([[60.0], [120], [90]])
    own, slow, ramp, highest_bid = 3, (0, 1, 3, 4), 15.0, 150.0

    def __init__(self, hours, seed=0):
        noise = np.random.default_rng(seed).normal(0, 10, hours)
        self.hours = hours
        self.load = np.outer([0.2, 0.3, 0.5], 270 + 90 * np.sin(np.pi * np.arange(hours) / 12 - 1) + noise)

    def model(self):
        game, own, cost = eq.Game("ramped bids"), self.own, self.cost[:, None].repeat(self.hours, axis=1)
        firm, operator = game.leader("firm"), game.player("operator")
        bid = firm.variable("bid", shape=cost[:own].shape, lower=0, upper=self.highest_bid, start=cost[:own])
        made = operator.variable("made", shape=cost.shape, lower=0, upper=self.capacity[:, None].repeat(self.hours, 1))
        operator.minimize((bid * made[:own]).sum() + (cost[own:] * made[own:]).sum())
        balance = operator.subject_to(made.sum(0) >= self.load.sum(0))
        flow = self.shift @ (self.at_node @ made - self.load)
        forward, backward = (operator.subject_to(sign * flow <= self.line_limit) for sign in (1, -1))
        rise = made[list(self.slow), 1:] - made[list(self.slow), :-1]
        operator.subject_to(rise <= self.ramp)
        operator.subject_to(-rise <= self.ramp)
        price = balance.multiplier + self.shift.T @ (backward.multiplier - forward.multiplier)
        firm.maximize(((self.at_node.T[:own] @ price - cost[:own]) * made[:own]).sum())
        return game

    def _dispatch(self):
        """The operator's rows A x <= b, with x by unit and then by hour."""
        hours, units = sparse.eye_array(self.hours), len(self.cost)
        flows, fixed_flows = sparse.kron(self.shift @ self.at_node, hours), self.shift @ self.load
        rises = sparse.kron(np.eye(units)[list(self.slow)], sparse.csr_array(np.diff(np.eye(self.hours), axis=0)))
        each = sparse.eye_array(units * self.hours)
        rows = [-sparse.kron(np.ones((1, units)), hours), flows, -flows, rises, -rises, each, -each]
        limits = [-self.load.sum(0), self.line_limit + fixed_flows, self.line_limit - fixed_flows]
        limits += [np.full(2 * rises.shape[0], self.ramp), self.capacity.repeat(self.hours), np.zeros(each.shape[0])]
        return sparse.vstack(rows, format="csr"), np.concatenate([limit.ravel() for limit in limits])

    def milp(self, seconds=60.0):
        """The firm's best profit, in the dispatch, the bids, the multipliers, and a switch for each row."""
        (rows, limits), big, bids = self._dispatch(), 10 * self.highest_bid, self.own * self.hours
        (count, size), cost, capacity = rows.shape, self.cost.repeat(self.hours), self.capacity.repeat(self.hours)
        most_slack, each = limits + (-rows).maximum(0) @ capacity, sparse.eye_array(count)
        matrix = sparse.block_array(
            [
                [None, sparse.eye_array(size, bids), rows.T, None],
                [rows, None, None, None],
                [-rows, None, None, sparse.diags_array(most_slack)],
                [None, None, each, -big * each],
            ]
        )
        rivals_bids = np.where(np.arange(size) < bids, 0.0, cost)
        lower = np.append(-rivals_bids, np.full(3 * count, -np.inf))
        upper = np.concatenate([-rivals_bids, limits, most_slack - limits, np.zeros(count)])
        # By strong duality the profit is linear, with a term for each row that holds a rival's unit.
        holds_a_rival = abs(rows[:, bids:]).sum(axis=1) > 0
        return -milp(
            np.concatenate([cost, np.zeros(bids), limits * holds_a_rival, np.zeros(count)]),
            constraints=LinearConstraint(matrix, lower, upper),
            bounds=Bounds(0, np.append(capacity, np.repeat([self.highest_bid, big, 1], [bids, count, count]))),
            integrality=np.repeat([0, 1], [size + bids + count, count]),
            options={"mip_rel_gap": GAP, "time_limit": seconds},
        ).fun
