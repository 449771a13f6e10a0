"""Seeks better replies by samples and by Ipopt. All the players are solved side by side, in one problem."""

from functools import cached_property
from typing import Any

import numpy as np

from eqmodel._checker.replies import Replies
from eqmodel._compiler.problem import NONE
from eqmodel._compiler.subproblems import best_response

SAMPLES = 96
# Ipopt also starts from this many samples that were not picked for being good.
BLIND_STARTS = 3
# An unbounded reply is cut off this many of the variable's sizes away.
REACH = 1e6
# A player with more loose variables than this has its curvature read from the diagonal alone.
LARGEST_EIGENPROBLEM = 500
# Samples are tried in groups of at most this many nodes times columns.
GROUP_WORK = 4_000_000
# Ipopt's limits for one start.
ITERATIONS, ACCURACY = 100, 1e-10
# The first samples are the two extreme corners.
CORNERS = 2


class Search:
    """For the players that the mask `chosen` marks. What it finds goes to `replies`."""

    def __init__(self, replies: Replies, chosen: np.ndarray) -> None:
        self.replies, self.chosen, self.problem = replies, chosen, replies.problem
        instance, self.x, self.size = replies.instance, replies.x, replies.size
        self.moving = chosen[self.problem.owner]
        reach = REACH * np.maximum(self.size, np.abs(self.x))
        self.lower = np.where(self.moving, np.where(np.isinf(instance.lower), self.x - reach, instance.lower), self.x)
        self.upper = np.where(self.moving, np.where(np.isinf(instance.upper), self.x + reach, instance.upper), self.x)
        kkt = replies.kkt
        self.weights = chosen * 1.0
        self._weigh_by(replies.by_player((kkt.scale + np.abs(kkt.values))[: len(self.x)] * self.size))

    @cached_property
    def _program(self) -> Any:
        from eqmodel._subsolvers.ipopt import Program

        return self.problem.cached("best response", lambda: Program(best_response(self.replies.instance, self.x)))

    def _weigh_by(self, stakes: np.ndarray) -> None:
        """Each player's cost is divided by what it has at stake, so that no player drowns another."""
        self.weights = np.where(self.chosen & (stakes > 1e-300) & np.isfinite(stakes), 1 / stakes, self.weights)

    def improve(self, start: np.ndarray) -> bool:
        """Let Ipopt run from `start`, and say whether it converged."""
        replies, program, owner = self.replies, self._program, self.problem.owner
        extra, epigraph = program.size - len(start), len(program.row_lower) - len(replies.rows)
        # One player's undefined start would stop them all.
        outputs = np.isfinite(replies.function.values(start, replies.constants))
        players = np.concatenate(
            [np.minimum(np.arange(len(replies.f.shares)), self.problem.players - 1), replies.row_player]
        )
        start = np.where((replies.by_player(~outputs, players) > 0)[owner], self.x, start)
        solution = program.solve(
            start,
            np.concatenate([replies.instance.p, self.x, self.weights]),
            box=(np.append(self.lower, [-np.inf] * extra), np.append(self.upper, [np.inf] * extra)),
            frame=(np.append(self.x, np.zeros(extra)), np.append(self.size, np.ones(extra))),
            row_scale=np.append(self._row_scale(start), np.ones(epigraph)),
            row_shift=np.append(replies.easing, np.zeros(epigraph)),
            tolerance=ACCURACY,
            iterations=ITERATIONS,
        )
        y = solution.y[: len(start)]
        if (replies.try_out(y[:, None]).gains > 0).any():
            replies.try_out(replies.onto_rows(y)[:, None])
        return solution.converged

    def _row_scale(self, start: np.ndarray) -> np.ndarray:
        """One over the size of each row of a chosen player, and 0 for the others."""
        replies, count = self.replies, len(self.replies.f.shares)
        slopes = replies.function.jacobian(start, replies.constants).capped(0.0).magnitude()
        slacks = replies.easing - replies.function.values(start, replies.constants)[count:]
        # A row that is flat at the start, as x^4 is near 0, must still change by its slack before it binds.
        sizes = np.fmax(slopes.dot(self.size)[count:], np.where(np.isfinite(slacks), slacks, 0.0))
        return self.chosen[replies.row_player] / np.where(sizes > 0, sizes, 1.0)

    def run(self, leads: list[np.ndarray]) -> None:
        """Look for any clear gain: along negative curvature, at samples, and by Ipopt from several."""
        replies, owner, bend = self.replies, self.problem.owner, self._negative_curvature()
        if bend.any():
            lengths = np.outer([1, -1], [1e-3, 1e-2, 0.1, 1.0, 10.0]).ravel()
            replies.try_out(
                np.clip(self.x[:, None] + bend[:, None] * lengths, self.lower[:, None], self.upper[:, None])
            )
        samples = self._samples(np.random.default_rng(0))
        groups = np.array_split(samples, min(SAMPLES, 1 + SAMPLES * replies.function.tape.size // GROUP_WORK), axis=1)
        gains = np.hstack([replies.try_out(group).gains for group in groups])
        # The best sample of each player is a start, and so is the best of those far from x.
        far = replies.by_player(np.abs(samples - self.x[:, None]) / self.size[:, None])
        picks = (
            gains.argmax(axis=1),
            np.where(far >= np.median(far, axis=1, keepdims=True), gains, -np.inf).argmax(axis=1),
        )
        starts = [*leads, *(samples[np.arange(len(owner)), pick[owner]] for pick in picks)]
        if bend.any():
            starts += [self.x + 0.1 * bend, self.x - 0.1 * bend]
        starts.extend(samples.T[: CORNERS + BLIND_STARTS])
        for start in starts:
            if replies.refutes.any():
                return
            self.improve(np.clip(start, self.lower, self.upper))

    def _samples(self, random: np.random.Generator) -> np.ndarray:
        """One column each: the two extreme corners, then random points. Wide ranges are probed at many distances."""
        instance, count = self.replies.instance, len(self.x)
        strata = random.permuted(np.tile(np.arange(SAMPLES), (count, 1)), axis=1)
        shares = (strata + random.uniform(size=strata.shape)) / SAMPLES
        shares[:, :CORNERS] = 0, 1
        exponents = np.where(np.arange(SAMPLES) < CORNERS + BLIND_STARTS, 0.5, random.uniform(-0.75, 3, SAMPLES))
        radius = np.outer(
            np.maximum(self.size, np.minimum(np.abs(self.x), instance.upper - instance.lower)), 10**exponents
        )
        # Every other sample spans all of a finite range, however wide.
        spans_all = np.arange(SAMPLES) % 2 == 1
        spans_all[0] = True
        low, high = (
            np.where(np.isfinite(bound)[:, None] & spans_all, limit[:, None], self.x[:, None] + sign * radius)
            for bound, limit, sign in ((instance.lower, self.lower, -1), (instance.upper, self.upper, 1))
        )
        low, high = np.maximum(low, self.lower[:, None]), np.minimum(high, self.upper[:, None])
        return np.clip(low + shares * (high - low), low, high)

    def _negative_curvature(self) -> np.ndarray:
        """For each player with a cost, the direction in which its Lagrangian curves down most."""
        kkt, problem = self.replies.kkt, self.problem
        loose = ~kkt.active[: len(self.x)] & (self.lower < self.upper)
        direction = 1.0 * (loose & (kkt.jacobian.diagonal()[: len(self.x)] < 0))
        counts = np.bincount(problem.owner[loose], minlength=problem.players)
        several = np.flatnonzero((problem.costs != NONE) & (counts > 1) & (counts <= LARGEST_EIGENPROBLEM))
        blocks = kkt.jacobian.diagonal_blocks(problem.owner) if len(several) else None
        if blocks is None:
            return direction * self.size
        places = np.flatnonzero(loose)
        places = places[problem.owner[places].argsort(kind="stable")]
        ends = counts.cumsum()
        for player in several:
            own = places[ends[player] - counts[player] : ends[player]]
            block = blocks[own][:, own]
            block = block if isinstance(block, np.ndarray) else block.toarray()
            values, vectors = np.linalg.eigh(self.size[own, None] * block * self.size[own])
            direction[own] = vectors[:, 0] * (values[0] < 0)
        return direction * self.size
