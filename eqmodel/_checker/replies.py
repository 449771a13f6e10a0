"""Seeks better replies to a point. All the parties are solved side by side, in one Ipopt problem."""

from collections.abc import Iterator

import numpy as np

from eqmodel._checker.balance import Balance
from eqmodel._compiler.bifunction import bifunction
from eqmodel._compiler.problem import NONE
from eqmodel._compiler.subproblems import best_response
from eqmodel._subsolvers.ipopt import Program

RANDOM_STARTS = 3
SAMPLES = 96
# An unbounded reply is cut off this many of the variable's sizes away.
REACH = 1e6
LARGEST_EIGENPROBLEM = 500


class Replies:
    """The best reply found so far for each party: `y`, with what it gains in `gains`."""

    def __init__(self, balance: Balance, chosen: np.ndarray) -> None:
        self.balance, self.chosen = balance, chosen
        instance, primal = balance.system.instance, balance.system.primal
        self.problem = problem = instance.problem
        self.x, self.size = balance.z[:primal], balance.size[:primal]
        self.f = bifunction(problem)
        self.program = problem.cached("best response", lambda: Program(best_response(instance, self.x)))
        self.moving = self.chosen[problem.owner]
        reach = REACH * np.maximum(self.size, np.abs(self.x))
        self.lower = np.where(self.moving, np.where(np.isinf(instance.lower), self.x - reach, instance.lower), self.x)
        self.upper = np.where(self.moving, np.where(np.isinf(instance.upper), self.x + reach, instance.upper), self.x)
        self.row_party, rows, _ = self.f.reply_rows
        self.is_equality = problem.is_equality[rows]
        self.row_scale = self.chosen[self.row_party] / balance.divisor[primal + rows]
        # Rows are eased by what x itself breaks them by, so that staying put is always a feasible reply.
        broken = -balance.values[primal + rows]
        self.row_shift = np.where(self.is_equality, broken, np.maximum(broken, 0.0))
        self.weights = self.chosen * 1.0
        self.y, self.gains = self.x.copy(), np.zeros(problem.players)
        self.significant = np.zeros(problem.players, dtype=bool)
        self.rounding = np.zeros(problem.players)
        self.rounding[problem.payers] = 1e-14 * np.abs(problem.cost_function.values(self.x, instance.p))
        self._rescale(self._per_party(balance.own_scale[:primal] * self.size))

    def _per_party(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.problem.owner, terms, self.problem.players)

    def _rescale(self, stakes: np.ndarray) -> None:
        self.weights = np.where(self.chosen & (stakes > 1e-300), 1 / stakes, self.weights)

    def _parameters(self) -> np.ndarray:
        return np.concatenate([self.balance.system.instance.p, self.x, self.weights])

    def _gains(self, y: np.ndarray) -> np.ndarray:
        shares = self.f.share_function.values(y, np.concatenate([self.x, self.balance.system.instance.p]))
        return -shares if len(shares) == len(self.gains) else -shares.max(keepdims=True)

    def consider(self, y: np.ndarray) -> np.ndarray:
        """Keep each party's part of y if it is feasible and its best yet. Returns the gains, feasible or not."""
        gains, count = self._gains(y), len(self.row_scale)
        padded = np.concatenate([y, np.zeros(self.program.size - len(y))])
        rows = self.row_scale * (self.program.rows.values(padded, self._parameters())[:count] - self.row_shift)
        broken = ~(np.where(self.is_equality, np.abs(rows), rows) <= 1e-9)
        better = self.chosen & (gains > self.gains) & np.isfinite(gains)
        better[self.row_party[broken]] = False
        # A gain within what the first-order error explains is no evidence against the point.
        stakes = self._per_party(self.balance.own_scale[: len(y)] * (np.abs(y - self.x) + self.size))
        self.significant |= better & (gains > 10 * max(self.balance.residual, 1e-9) * stakes + self.rounding)
        self.y = np.where(better[self.problem.owner], y, self.y)
        self.gains = np.where(better, gains, self.gains)
        return gains

    def improve(self, start: np.ndarray) -> bool:
        """Let Ipopt run from `start`, and say whether it converged."""
        extra, epigraph = self.program.size - len(start), len(self.program.row_lower) - len(self.row_scale)
        solution = self.program.solve(
            start,
            self._parameters(),
            box=(np.append(self.lower, [-np.inf] * extra), np.append(self.upper, [np.inf] * extra)),
            row_scale=np.append(self.row_scale, np.ones(epigraph)),
            row_shift=np.append(self.row_shift, np.zeros(epigraph)),
            tolerance=1e-10,
        )
        self.consider(solution.y[: len(start)])
        return solution.converged

    def search(self) -> None:
        """Look for any significant gain: along negative curvature, at samples, and by Ipopt from several."""
        bend = self._negative_curvature()
        for t in (1e-3, 1e-2, 0.1, 1.0, 10.0) if bend.any() else ():
            for sign in (1, -1):
                self.consider(np.clip(self.x + sign * t * bend, self.lower, self.upper))
        samples = list(self._samples(np.random.default_rng(0)))
        gains = np.nan_to_num([self.consider(sample) for sample in samples], nan=-np.inf, neginf=-np.inf)
        self._rescale(np.where(self._per_party(self.balance.own_scale[: len(bend)]) > 0, 0, abs(np.median(gains, 0))))
        # The best sample of each party is a start, and so is the best of those far from x.
        far = np.array([self._per_party(np.abs(sample - self.x)) for sample in samples])
        picks = gains.argmax(axis=0), np.where(far >= np.median(far, axis=0), gains, -np.inf).argmax(axis=0)
        starts = [np.array(samples)[pick[self.problem.owner], np.arange(len(bend))] for pick in picks]
        starts += samples[: 2 + RANDOM_STARTS] + [self.x + sign * 0.1 * bend for sign in (1, -1) if bend.any()]
        for start in starts:
            self.improve(self.y if self.significant.any() else start)
            if self.significant.any():
                return

    def _samples(self, random: np.random.Generator) -> Iterator[np.ndarray]:
        """The two extreme corners, then random points. An unbounded side is probed at many distances."""
        instance = self.balance.system.instance
        strata = random.permuted(np.tile(np.arange(SAMPLES), (len(self.x), 1)), axis=1).T
        for number, stratum in enumerate(strata):
            radius = np.maximum(self.size, np.abs(self.x)) * 10 ** (
                0.5 + (2.5 * random.uniform(-0.5, 1) if number > 4 else 0)
            )
            low = np.where(np.isinf(instance.lower), np.maximum(self.x - radius, self.lower), self.lower)
            high = np.where(np.isinf(instance.upper), np.minimum(self.x + radius, self.upper), self.upper)
            share = number if number < 2 else (stratum + random.uniform(size=len(self.x))) / SAMPLES
            yield np.clip(low + share * (high - low), low, high)

    def _negative_curvature(self) -> np.ndarray:
        """For each party with a cost, the direction in which its Lagrangian curves down most."""
        direction, loose = (np.zeros(len(self.x)), ~self.balance.held()[: len(self.x)] & (self.lower < self.upper))
        blocks = self.balance.jacobian.diagonal_blocks(self.problem.owner)
        diagonal = self.balance.jacobian.diagonal()[: len(self.x)]
        order = self.problem.owner.argsort(kind="stable")
        places = np.split(order, np.bincount(self.problem.owner).cumsum())
        for player in np.flatnonzero(self.chosen):
            own = places[player][loose[places[player]]]
            if self.problem.costs[player] == NONE or blocks is None or not 1 < len(own) <= LARGEST_EIGENPROBLEM:
                direction[own] = diagonal[own] < 0
                continue
            block = blocks[own][:, own]
            block = block if isinstance(block, np.ndarray) else block.toarray()
            values, vectors = np.linalg.eigh(self.size[own, None] * block * self.size[own])
            direction[own] = vectors[:, 0] * (values[0] < 0)
        return direction * self.size
