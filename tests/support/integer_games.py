"""Random games with integers, disguised by the traps of integer solvers, and their truth by brute force.

The data are small whole numbers, so the truth is exact or has a closed form. The model gets them with fractional
rows, a big M, a constant in each cost, and each cost scaled.
"""

import itertools
import warnings
from unittest import mock

import numpy as np

import eqmodel as eq
from eqmodel import _limits

KINDS = ("nash", "generalized", "cubic", "bilevel", "mixed", "mixed generalized", "mixed cubic", "wide", "wide mixed")
KINDS += ("binary",)
MARKET_KINDS = ("market", "quadratic market")
# The truth's own ties are exact to the first number. A gain between the two is too near a tie to judge by.
TIE, CLEAR = 1e-9, 1e-5


class IntegerGame:
    """x is all the integers z, then all the continuous q. Each q has a binary switch, and a cap that falls with z."""

    def __init__(self, seed, kind):
        self.kind, self.random = kind, np.random.default_rng([seed, KINDS.index(kind)])
        random, draw = self.random, self.random.integers
        is_wide, is_mixed = "wide" in kind, "mixed" in kind
        self.players = 2 if is_wide or kind == "bilevel" else draw(2, 4)
        counts = draw(1, 3 if is_mixed else 4, self.players) if not is_wide else np.full(2, 7 if is_mixed else 15)
        self.owner = np.repeat(np.arange(self.players), counts)
        size, firsts = len(self.owner), counts.cumsum() - counts
        self.switch = (np.append(firsts, firsts + 1) if is_wide else firsts)[: size * is_mixed]
        self.lower, self.upper = np.zeros(size, dtype=int), np.ones(size, dtype=int)
        if not is_wide and size < 7 and kind != "binary":
            self.lower, self.upper = -draw(0, 2, size) * (not is_mixed), draw(1, 3 if size > 3 else 5, size)
            self.upper[self.switch] = 1
        self.linear, self.products = draw(-9, 10, size), draw(-4, 5, (size, size))
        if is_wide:
            is_own = self.owner == self.owner[:, None]
            self.linear = draw(-60, 10, size)
            self.products *= ~is_own | (random.random((size, size)) < random.choice([0, 0.05]))
        if kind == "binary":
            # Opposed interests, with each player indifferent at the centre, often leave no equilibrium.
            opposed = 2 * (self.products - self.products.T)
            self.products = np.where(self.owner == self.owner[:, None], self.products, opposed)
            self.linear = draw(-1, 2, size) - self.products.sum(axis=1) // 2
        self.cubic = draw(-1, 2, size) * (kind == "cubic")
        self._draw_rows(is_coupled="generalized" in kind or (kind in ("bilevel", "wide") and random.random() < 0.5))
        self._draw_continuous(is_wide)
        self.scale = 10.0 ** (random.uniform(-8, 8, self.players) * (random.random() < 0.7))
        self.constant, self.big = random.choice([0, 1e6]), 10.0 ** draw(2, 10)

    def _draw_rows(self, is_coupled):
        """rows @ z <= limits. An owner of -1 is everybody. The last row of each player is behind a big M."""
        draw, size = self.random.integers, len(self.owner)
        self.row_owner = np.append(np.arange(self.players).repeat(2), [-1] * is_coupled).astype(int)
        self.rows = draw(-2, 8, (len(self.row_owner), size))
        self.rows *= (self.owner == self.row_owner[:, None]) | (is_coupled & (draw(0, 2, self.rows.shape) > 0))
        self.rows[-1] += (self.rows[-1] == 0) * is_coupled
        self.limits = (np.maximum(self.rows, 0) @ self.upper * self.random.uniform(0.3, 1, len(self.rows))).astype(int)
        self.waivers = np.full(len(self.rows), -1)
        for player in range(self.players):
            if len(binaries := np.flatnonzero((self.owner == player) & (self.lower == 0) & (self.upper == 1))):
                self.waivers[2 * player + 1] = binaries[-1]

    def _draw_continuous(self, is_wide):
        draw, count, size = self.random.integers, len(self.switch), len(self.owner)
        self.q_owner = self.owner[self.switch]
        is_rival = self.q_owner != self.q_owner[:, None]
        # The curvature outweighs the rivals, so each choice of the integers has one continuous equilibrium.
        self.curvature = draw(3, 6, count) * (not is_wide or self.random.random() < 0.5)
        self.rivalry, self.slope = draw(-1, 2, (count, count)) * is_rival, draw(-20, 3, count)
        self.shift = draw(-3, 4, (count, size)) * (draw(0, 3, (count, size)) == 0)
        self.crowding = draw(0, 3, (count, size)) * (
            (self.owner == self.q_owner[:, None]) | ("generalized" in self.kind)
        )
        self.cap = self.crowding @ self.upper + draw(0, 8, count)
        self.has_cap = (self.curvature == 0) | (draw(0, 2, count) > 0)
        self.steepening = 1.0 * (self.kind == "mixed cubic")

    def declare(self):
        game, fractions = eq.Game(self.kind), self.random.choice([1, 0.1, 1 / 3, 0.007], len(self.rows))
        self.agents = agents = [
            (game.leader if self.kind == "bilevel" and not number else game.player)(f"p{number}")
            for number in range(self.players)
        ]
        z = eq.stack(
            [
                agents[owner].variable(
                    f"z{place}", lower=int(self.lower[place]), upper=int(self.upper[place]), integer=True
                )
                for place, owner in enumerate(self.owner)
            ]
        )
        q = [agents[owner].variable(f"q{place}", lower=0) for place, owner in enumerate(self.q_owner)]
        for row, limit, owner, waiver, unit in zip(self.rows, self.limits, self.row_owner, self.waivers, fractions):
            relation = z @ (unit * row) <= unit * limit + (self.big * z[waiver] if waiver >= 0 else 0)
            (game.shared if owner < 0 else agents[owner].subject_to)(relation)
        for place, owner in enumerate(self.q_owner):
            agents[owner].subject_to(q[place] <= self.big * z[self.switch[place]])
            if self.has_cap[place]:
                agents[owner].subject_to(0.1 * q[place] + z @ (0.1 * self.crowding[place]) <= 0.1 * self.cap[place])
        for number, agent in enumerate(agents):
            cost = self.constant
            for place in np.flatnonzero(self.owner == number):
                cost = cost + z[place] * (self.linear[place] + z @ self.products[place])
                cost = cost + self.cubic[place] * z[place] ** 3 if self.cubic[place] else cost
            for place in np.flatnonzero(self.q_owner == number):
                slope = self.slope[place] + z @ self.shift[place] + eq.stack(q) @ self.rivalry[place]
                cost = cost + q[place] * (slope + self.curvature[place] / 2 * q[place])
                cost = cost + q[place] ** 3 / 3 if self.steepening else cost
            agent.minimize(self.scale[number] * cost)
        return game

    def _holds(self, z, rows):
        """For each row of z, whether it meets these rows."""
        is_waived = (self.waivers >= 0) & (z[:, self.waivers] == 1)
        return ((z @ self.rows.T <= self.limits) | is_waived)[:, rows].all(axis=1)

    def _slopes_and_caps(self, z, q):
        caps = np.minimum(self.big * z[:, self.switch], np.where(self.has_cap, self.cap - z @ self.crowding.T, np.inf))
        return self.slope + z @ self.shift.T + q @ self.rivalry.T, caps

    def _best_q(self, z, q):
        slopes, caps = self._slopes_and_caps(z, q)
        with np.errstate(all="ignore"):
            root = (np.sqrt(self.curvature**2 - 4 * np.minimum(slopes, 0)) - self.curvature) / 2
            return np.clip(np.where(slopes < 0, root if self.steepening else -slopes / self.curvature, 0), 0, caps)

    def _costs(self, player, z, q):
        whole = z * (self.linear + z @ self.products.T) + self.cubic * z**3
        rest = q * (self._slopes_and_caps(z, q)[0] + self.curvature / 2 * q) + self.steepening * q**3 / 3
        return whole[:, self.owner == player].sum(axis=1) + rest[:, self.q_owner == player].sum(axis=1)

    def _choices(self, places):
        return self.lower[places] + np.indices((self.upper - self.lower + 1)[places]).reshape(len(places), -1).T

    def gain(self, x):
        """The most that a follower gains in the undisguised game. Infinite if the point is not feasible."""
        z, q = np.split(np.asarray(x, dtype=float)[None], [len(self.owner)], axis=1)
        is_whole = (z == z.round()).all() and (self.lower <= z).all() and (z <= self.upper).all()
        if not (is_whole and self._holds(z, slice(None)) and (q <= self._slopes_and_caps(z, q)[1] + TIE).all()):
            return np.inf
        gains = []
        for player in range(self.kind == "bilevel", self.players):
            own = self._choices(np.flatnonzero(self.owner == player))
            moves = z.repeat(len(own), axis=0)
            moves[:, self.owner == player] = own
            moves = moves[self._holds(moves, np.isin(self.row_owner, (player, -1)))]
            costs = self._costs(player, moves, np.where(self.q_owner == player, self._best_q(moves, q), q))
            gains.append(self._costs(player, z, q)[0] - costs.min())
        return max(gains)

    def at(self, z):
        """Each row of z with its continuous equilibrium."""
        q = np.zeros((len(z), len(self.switch)))
        for _ in range(100 * bool(q.size)):
            q = self._best_q(z, q)
        return np.hstack([z, q])

    def false_claims(self):
        """What the product says and brute force denies, and the outcome of `solve`."""
        game, is_wide = self.declare(), "wide" in self.kind
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", eq.SolveWarning)
            result = eq.solve(game, max_iterations=30 if is_wide else None)
        faults = ["solved"] * bool(result.solved and self.gain(result.x) > CLEAR)
        if is_wide:
            near = np.round(result.x[: len(self.owner)]) != (self.random.random((4, len(self.owner))) < 0.05)
            points, known = self.at(1.0 * near), []
        else:
            everything = self.at(self._choices(np.arange(len(self.owner))))
            gains = np.array([*map(self.gain, everything)])
            known, points = everything[gains <= TIE], everything[np.argsort(gains)[:4]]
            faults += ["none exists"] * bool(result.status in ("not_equilibrium", "infeasible") and len(known))
        if self.kind == "bilevel":
            costs = self._costs(0, *np.split(np.vstack([result.x, known]), [len(self.owner)], axis=1))
            faults += ["the leader's best"] * bool(result.guarantee == "global" and costs[0] > costs.min())
        else:
            faults += self._false_checks(game, points) + ([] if is_wide else self._false_lists(game, known))
        return faults, f"{result.status} {result.guarantee or ''}".strip()

    def _false_checks(self, game, points):
        verdicts = [(eq.check(game, x), self.gain(x)) for x in points]
        return ["check accepts" for verdict, gain in verdicts if verdict.solved and gain > CLEAR] + [
            "check refutes" for verdict, gain in verdicts if verdict.status == "not_equilibrium" and gain <= TIE
        ]

    def _false_lists(self, game, known):
        found = eq.solve_all(game)
        is_missing = [not any(np.allclose(result.x, x, atol=1e-6) for result in found) for x in known]
        return ["listed" for result in found if self.gain(result.x) > CLEAR] + ["complete"] * (
            found.complete and any(is_missing)
        )


def false_market_claims(seed, is_quadratic):
    """One hour, in which each unit has a fixed cost and a least output. The truth is the least cost of each subset."""
    random = np.random.default_rng(seed)
    count, scale = random.integers(2, 7), 10.0 ** random.uniform(-8, 8)
    cost, fixed, most = (random.integers(low, high, count) for low, high in ((1, 30), (0, 200), (5, 30)))
    fixed, least = fixed * random.integers(0, 2, count), most // 3 * random.integers(0, 2, count)
    demand, big = random.integers(1, most.sum() + 1), 10.0 ** random.integers(2, 10)
    square = random.integers(0, 4, count) / 4 * is_quadratic
    game = eq.Game("market")
    units, market = game.players("unit", range(count)), game.player("market")
    q, on = units.variable("q", lower=0, upper=most), units.variable("on", lower=0, upper=1, integer=True)
    price = market.variable("price", lower=0)
    units.subject_to(q <= big * on)
    units.subject_to(q >= least * on)
    units.maximize((price - scale * cost) * q - scale * (square * q**2 + fixed * on + random.choice([0, 1e6])))
    market.operator(price, 0.1 * q.sum() >= 0.1 * demand)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eq.SolveWarning)
        result = eq.solve(game)

    def profits(p):
        """Of each unit if it is on."""
        output = np.clip((p - cost) / (2 * square + 1e-300), least, most)
        return (p - cost - square * output) * output - fixed

    def highest(concave):
        low, high = 0.0, 200.0
        for _ in range(90):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            low, high = (left, high) if concave(left) < concave(right) else (low, right)
        return concave(low)

    def least_cost(is_on):
        """With the switches fixed the problem is convex, so its least cost is the highest value of its dual."""
        return highest(lambda p: p * demand - profits(p) @ is_on) if most @ is_on >= demand else np.inf

    def dual(p):
        return p * demand - np.maximum(profits(p), 0).sum()

    efficient, hull = min(map(least_cost, np.array([*itertools.product((0, 1), repeat=count)]))), highest(dual)
    claims = {
        "none exists": result.status == "not_equilibrium" and efficient - hull <= TIE,
        "solved": result.solved and efficient - dual(result[price] / scale) > CLEAR,
    }
    if "(convex hull prices)" in result.message:
        claims["dispatch"] = abs((cost + square * result[q]) @ result[q] + fixed @ result[on] - efficient) > CLEAR
        claims["prices"] = hull - dual(result[price] / scale) > CLEAR * max(efficient, 1)
        claims["uplift"] = abs(sum(result.regret.values()) / scale - (efficient - hull)) > CLEAR * max(efficient, 1)
    doubt = "unproved" if "found" in result.message else ""
    outcome = f"{result.status} {result.guarantee or doubt}".strip()
    return [claim for claim, is_false in claims.items() if is_false], outcome


def false_cut_claims(seed):
    """A small game goes to the cuts only if enumeration is forbidden."""
    game = IntegerGame(seed, "binary")
    with mock.patch.object(_limits, "WHOLE_POINTS", 0):
        return game.false_claims()


def false_claims(seed, kind):
    if kind == "binary":
        return false_cut_claims(seed)
    if kind in MARKET_KINDS:
        return false_market_claims(seed, is_quadratic=kind == "quadratic market")
    return IntegerGame(seed, kind).false_claims()
