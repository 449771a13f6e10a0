"""Random problems of a leader with integers or over integers, disguised as in `integer_games`, and their truth.

The truth tries every choice of the integers, and a grid for a continuous choice. So a proved answer must be as good as
the best that it finds, and any answer must be an equilibrium that meets the leader's constraint.
"""

import itertools
import warnings

import numpy as np
from integer_games import CLEAR, TIE
from scipy.optimize import linprog

import eqmodel as eq

# What the leader has, and then what its followers have.
LEADER_KINDS = (
    "integers over convex",
    "integers over linear",
    "integers over mixed",
    "mixed over convex",
    "mixed over integers",
    "mixed over mixed",
    "integers over mixed linear",
)
MOST_RATE = 6
RATES = np.linspace(0, MOST_RATE, 49)


class _Disguised:
    """The leader's integers z, and what hides the data's small whole numbers from the product."""

    def __init__(self, seed, kind):
        self.kind, self.random = kind, np.random.default_rng([seed, LEADER_KINDS.index(kind)])
        random, draw = self.random, self.random.integers
        self.upper = draw(1, 4, draw(1, 3) if kind.startswith("mixed") else draw(2, 5))
        self.upper[0] = 1
        self.weights = draw(1, 6, len(self.upper))
        self.budget = int(self.weights @ self.upper * random.uniform(0.4, 1.2))
        self.scales = 10.0 ** (random.uniform(-8, 8, 3) * (random.random() < 0.7))
        self.constant, self.big = random.choice([0, 1e6]), 10.0 ** draw(2, 10)
        self.unit = random.choice([1, 0.1, 1 / 3, 0.007])

    def _choices(self):
        return np.array([*itertools.product(*(range(top + 1) for top in self.upper))], dtype=float)

    def false_claims(self):
        """What the product says and brute force denies, and the outcome of `solve`."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", eq.SolveWarning)
            result = eq.solve(self.declare())
        least, cost = self.least_cost(), self.cost_if_allowed(result.x)
        claims = {
            "solved": result.solved and cost == np.inf,
            "the leader's best": result.guarantee == "global" and cost > least + CLEAR * (1 + abs(least)),
            "none exists": result.status in ("infeasible", "not_equilibrium") and least < np.inf,
        }
        is_beaten = result.guarantee == "local" and cost > least + CLEAR * (1 + abs(least))
        outcome = f"{result.status} {result.guarantee or ''}".strip() + " (beaten)" * bool(is_beaten)
        return [claim for claim, is_false in claims.items() if is_false], outcome


class OverQuadratic(_Disguised):
    """x is z, a rate t, each follower's switch y, and each one's quantity q. What the kind lacks is 0, or for y 1."""

    def __init__(self, seed, kind):
        super().__init__(seed, kind)
        draw, size, coin = self.random.integers, len(self.upper), lambda share: self.random.random() < share
        ours, theirs = kind.split(" over ")
        self.has_rate, self.has_switch, self.has_quantity = ours == "mixed", theirs != "convex", theirs != "integers"
        self.count = count = draw(1, 3) if self.has_switch else draw(1, 4)
        is_rival = 1 - np.eye(count)
        # A follower's cost of switching on, and its marginal cost at 0, by (1, z, t, y, q).
        self.fixed = np.hstack([draw(-8, 15, (count, 1)), draw(-4, 5, (count, size + 1 + count))])
        self.fixed[:, -count:] *= is_rival.astype(int)
        self.marginal = np.hstack([draw(-20, 0, (count, 1)), draw(-3, 4, (count, size + 1))])
        self.rivalry, self.curvature = draw(-1, 2, (count, count)) * is_rival, draw(3, 6, count)
        # With this, the followers' conditions are linear only at fixed integers.
        self.steepening = draw(0, 3, count) * coin(0.3)
        self.cap, self.widening = draw(0, 6, count), draw(0, 3, (count, size))
        self.is_gated = draw(0, 2, count) > 0
        width = size + 1 + 2 * count
        self.linear, factor = draw(-9, 10, width), draw(-1, 2, (width, width))
        self.products = (factor @ factor.T if coin(0.7) else factor) * coin(0.7)
        self.usage = draw(-1, 2, count) * coin(0.3)

    def declare(self):
        game, size = eq.Game(self.kind), len(self.upper)
        leader, players = game.leader("leader"), [game.player(f"p{number}") for number in range(self.count)]
        z = leader.variable("z", size, lower=0, upper=self.upper, integer=True)
        t = leader.variable("t", lower=0, upper=MOST_RATE) if self.has_rate else 0.0
        y = [each.variable("y", lower=0, upper=1, integer=True) if self.has_switch else 1.0 for each in players]
        q = [each.variable("q", lower=0) if self.has_quantity else 0.0 for each in players]
        x = eq.stack([*z, t, *y, *q])
        for number, player in enumerate(players):
            cost = y[number] * (self.fixed[number, 0] + x[: -self.count] @ self.fixed[number, 1:]) * self.has_switch
            if self.has_quantity:
                slope = self.marginal[number, 0] + x[: size + 1] @ self.marginal[number, 1:]
                slope = slope + x[-self.count :] @ self.rivalry[number]
                curvature = self.curvature[number] + (self.steepening[number] * z[0] if self.steepening[number] else 0)
                cost = cost + q[number] * (slope + curvature / 2 * q[number])
                player.subject_to(self.unit * q[number] <= self.unit * (self.cap[number] + z @ self.widening[number]))
                if self.has_switch or self.is_gated[number]:
                    player.subject_to(q[number] <= self.big * (y[number] if self.has_switch else z[0]))
            player.minimize(self.scales[1 + number % 2] * (cost + self.constant))
        leader.subject_to(
            z @ (self.unit * self.weights) + x[-self.count :] @ (self.unit * self.usage) <= self.unit * self.budget
        )
        cost = x @ self.linear + x @ self.products @ x / 2 if self.products.any() else x @ self.linear
        leader.minimize(self.scales[0] * (cost + self.constant))
        return game

    def _replies(self, z, t, y, q):
        """For each row of the points: every follower's best quantity, and its cost as a function of its quantity."""
        slopes = np.column_stack([np.ones(len(z)), z, t]) @ self.marginal.T + q @ self.rivalry.T
        gates = y if self.has_switch else np.where(self.is_gated, z[:, :1], 1)
        curvature = self.curvature + self.steepening * z[:, :1]
        caps = np.minimum(self.cap + z @ self.widening.T, self.big * gates) * self.has_quantity
        return np.clip(-slopes / curvature, 0, caps), caps, lambda own: own * (slopes + curvature / 2 * own)

    def _costs(self, z, t, y, q, slack):
        """The leader's. Infinite where a row is broken by more than `slack`, or a follower gains more than that."""
        fixed = np.column_stack([np.ones(len(z)), z, t, y]) @ self.fixed.T * self.has_switch
        _, caps, cost_of = self._replies(z, t, y, q)
        is_allowed = (q <= caps + slack).all(axis=1) & (z @ self.weights + q @ self.usage <= self.budget + slack)
        for switch in (0, 1) if self.has_switch else (1,):
            best, _, cost_there = self._replies(z, t, np.full(y.shape, switch), q)
            is_allowed &= (fixed * y + cost_of(q) <= fixed * switch + cost_there(best) + slack).all(axis=1)
        x = np.column_stack([z, t, y, q])
        return np.where(is_allowed, x @ self.linear + ((x @ self.products) * x).sum(axis=1) / 2, np.inf)

    def least_cost(self):
        switches = itertools.product((0, 1) if self.has_switch else (1,), repeat=self.count)
        cases = itertools.product(self._choices(), RATES if self.has_rate else [0], switches)
        z, t, y = (np.array(part, dtype=float) for part in zip(*cases))
        q = np.zeros(y.shape)
        for _ in range(100):
            q = self._replies(z, t, y, q)[0]
        return self._costs(z, t, y, q, TIE).min()

    def cost_if_allowed(self, x):
        ends = np.cumsum([len(self.upper), self.has_rate, self.has_switch * self.count])
        z, t, y, q = np.split(x[None], ends, axis=1)
        if (z != z.round()).any() or (y != y.round()).any():
            return np.inf
        y, q = y if self.has_switch else np.ones((1, self.count)), q if self.has_quantity else np.zeros((1, self.count))
        return self._costs(z, t.sum(axis=1), y, q, CLEAR / 10)[0]


class OverLinear(_Disguised):
    """x is z and then q. The follower has a linear program, which often has ties, tight rows, or no solution.

    If it is mixed, the last of q is a binary variable, which lets the first be positive. Otherwise the first of z does.
    """

    def __init__(self, seed, kind):
        super().__init__(seed, kind)
        self.is_mixed = "mixed" in kind
        self.upper, self.weights = (each[: 2 if self.is_mixed else None] for each in (self.upper, self.weights))
        draw, size = self.random.integers, len(self.upper)
        count, rows = draw(2, 5 if self.is_mixed else 6) + self.is_mixed, draw(1, 4)
        self.cost, self.shift = draw(-3, 2, count), draw(-2, 3, (count, size)) * (self.random.random() < 0.3)
        self.rows, self.widening = draw(-1 if self.is_mixed else -2, 5, (rows, count)), draw(-3, 5, (rows, size))
        self.limits = draw(-2, 5 if self.is_mixed else 12, rows)
        self.most, self.linear = draw(1, 8, count), draw(-9, 10, size + count)

    def declare(self):
        game, count = eq.Game(self.kind), len(self.most) - self.is_mixed
        leader, follower = game.leader("leader"), game.player("follower")
        z = leader.variable("z", len(self.upper), lower=0, upper=self.upper, integer=True)
        q = follower.variable("q", count, lower=0, upper=self.most[:count])
        gate = follower.variable("y", lower=0, upper=1, integer=True) if self.is_mixed else z[0]
        q = eq.stack([*q, gate]) if self.is_mixed else q
        follower.subject_to(self.unit * self.rows @ q - self.unit * self.widening @ z <= self.unit * self.limits)
        follower.subject_to(q[0] <= self.big * gate)
        follower.minimize(self.scales[1] * ((self.cost + self.shift @ z) @ q + self.constant))
        leader.subject_to(z @ (self.unit * self.weights) <= self.unit * self.budget)
        leader.minimize(self.scales[0] * (eq.stack([*z, *q]) @ self.linear + self.constant))
        return game

    def _boxes(self, z):
        """The follower's bounds, for each value of its binary variable."""
        for gate in (0, 1) if self.is_mixed else z[:1]:
            box = np.column_stack([0 * self.most, self.most]).astype(float)
            box[0] *= gate
            box[-1] = gate if self.is_mixed else box[-1]
            yield box

    def _least(self, z, cost, rows, limits):
        found = [linprog(cost, rows, limits, bounds=box) for box in self._boxes(z)]
        return min(each.fun if each.success else np.inf for each in found)

    def least_cost(self):
        costs, (own, theirs) = [np.inf], np.split(self.linear, [len(self.upper)])
        for z in self._choices()[self._choices() @ self.weights <= self.budget]:
            cost, limits = self.cost + self.shift @ z, self.limits + self.widening @ z
            if (best := self._least(z, cost, self.rows, limits)) < np.inf:
                costs.append(
                    own @ z + self._least(z, theirs, np.vstack([self.rows, cost]), np.append(limits, best + TIE))
                )
        return min(costs)

    def cost_if_allowed(self, x):
        z, q = np.split(x, [len(self.upper)])
        cost, limits = self.cost + self.shift @ z, self.limits + self.widening @ z
        is_feasible = (
            (z == z.round()).all() and z @ self.weights <= self.budget and (self.rows @ q <= limits + TIE).all()
        )
        if not (is_feasible and any(((box[:, 0] - TIE <= q) & (q <= box[:, 1] + TIE)).all() for box in self._boxes(z))):
            return np.inf
        return self.linear @ x if cost @ q <= self._least(z, cost, self.rows, limits) + CLEAR else np.inf


def false_leader_claims(seed, kind):
    return (OverLinear if kind.endswith("linear") else OverQuadratic)(seed, kind).false_claims()
