"""Seeks better replies along negative curvature, by scans, at samples and by Ipopt, for all the players at once."""

from functools import cached_property
from typing import Any

import numpy as np

from eqmodel import _allowance
from eqmodel._checker.budget import Budget
from eqmodel._checker.curvature import negative_curvature
from eqmodel._checker.replies import REPAIRS, Replies
from eqmodel._checker.scanning import Scan, exchanges
from eqmodel._compiler.export.subproblems import best_response
from eqmodel._kkt.inverse import uneven

# Each pair is for search="auto" at most, and for "full". The blind starts of Ipopt were not picked for being good.
SAMPLES, FULL_SAMPLES = 96, 960
BLIND_STARTS, FULL_BLIND_STARTS = 3, 20
# An unbounded reply is cut off this many of the variable's sizes away.
REACH = 1e6
# In evaluations of the replies' tape: writing and compiling a Pyomo model, and one of Ipopt's iterations.
SETTING_UP, ONE_ITERATION = 6000, 200
# A start is worth making if this many iterations can be afforded.
USUAL_ITERATIONS = 25
# Ipopt's limits for one start.
ITERATIONS, ACCURACY = 100, 1e-10
# Under curved constraints, up to this many samples are moved onto them.
REPAIRED_SAMPLES = 24
# The first samples are the two extreme corners.
CORNERS = 2
# A start beside the point is this share of its size away.
START_OFFSET = 1e-2
# With more nodes than this for each variable and row, writing a Pyomo model costs far more than solving did.
PYOMO_NODES_EACH = 100


class Search:
    """For the players that the mask `chosen` marks. What it finds goes to `replies`."""

    def __init__(self, replies: Replies, chosen: np.ndarray, budget: Budget) -> None:
        self.replies, self.chosen, self.problem, self.budget = replies, chosen, replies.problem, budget
        # What has been searched, in words.
        self.searched: list[str] = []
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

        instance, deadline = self.replies.instance, _allowance.current().deadline
        self.budget.spend(SETTING_UP * self.replies.function.tape.size)
        return self.problem.cached(
            "best response", lambda: Program(best_response(instance, self.x, deadline=deadline), deadline)
        )

    @property
    def affords_ipopt(self) -> bool:
        price = ONE_ITERATION * USUAL_ITERATIONS + SETTING_UP * ("_program" not in vars(self))
        return self.budget.affords(price * self.replies.function.tape.size, 1) > 0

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
            deadline=_allowance.current().deadline,
        )
        self.budget.spend(ONE_ITERATION * min(solution.evaluations, ITERATIONS) * replies.function.tape.size)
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
        """Look for any clear gain, the cheapest way first, as far as the budget goes."""
        replies, (bend, is_second_order) = self.replies, negative_curvature(self.replies, self.lower < self.upper)
        if bend.any():
            moves = bend[:, None] * np.outer([1, -1], [1e-3, 1e-2, 0.1, 1.0, 10.0]).ravel()
            self._try_the_best(np.clip(self.x[:, None] + moves, self.lower[:, None], self.upper[:, None]))
        if replies.refutes.any():
            return
        scan = Scan(replies, self.chosen, self.budget)
        scan.run()
        scanned = "each variable" if scan.count == scan.total else f"{scan.count:,} of {scan.total:,} variables"
        self.searched += ["along negative curvature", f"in a scan of {scanned}"]
        for number, columns in enumerate(exchanges(replies, self.chosen, self.budget)):
            self._try_the_best(columns)
            self.searched += ["in exchanges between two variables"] * (number == 0)
        if replies.refutes.any():
            return
        starts = [*leads, *([] if scan.lead is None else [scan.lead]), *self._try_samples()]
        if bend.any():
            starts[2:2] = [self.x + 0.1 * bend, self.x - 0.1 * bend]
        made = 0
        for start in starts:
            if replies.refutes.any() or not self.affords_ipopt:
                break
            start = np.clip(start, self.lower, self.upper)
            if len(replies.rows):
                # Ipopt can fail where constraints have no multipliers, and a feasible start may already be better.
                replies.try_out(replies.onto_rows(start)[:, None])
            self.improve(start)
            made += 1
        is_sparse = replies.function.tape.size <= PYOMO_NODES_EACH * (len(self.x) + len(replies.rows))
        if is_sparse and not (is_second_order or replies.refutes.any() or made == len(starts) > 0):
            # Whatever the budget, a saddle must not pass. Ipopt slides off one, also along a curved constraint.
            self.improve(np.clip(self.x + START_OFFSET * self.size * uneven(len(self.x)), self.lower, self.upper))
            made += 1
        if made:
            self.searched.append(f"by Ipopt from {made} start{'s' * (made > 1)}")

    def _try_the_best(self, columns: np.ndarray) -> np.ndarray:
        """Tries each player's best feasible column. Returns what all the columns gain, feasible or not."""
        replies, owner, screened = self.replies, self.problem.owner, []
        for first in range(0, columns.shape[1], replies.batch):
            batch = columns[:, first : first + replies.batch]
            self.budget.spend(batch.shape[1] * replies.function.tape.size)
            screened.append(replies.screen(batch))
        gains, worths = map(np.hstack, zip(*screened))
        picks = [found.argmax(axis=1) for found in (gains, worths) if (found > 0).any()]
        if picks:
            replies.try_out(np.column_stack([columns[np.arange(len(owner)), pick[owner]] for pick in picks]))
        return worths

    def _try_samples(self) -> list[np.ndarray]:
        """Returns starts for Ipopt: each player's best sample, its best far one, and some at random."""
        replies, owner, budget = self.replies, self.problem.owner, self.budget
        blind = CORNERS + (FULL_BLIND_STARTS if budget.is_full else BLIND_STARTS)
        count = budget.affords(replies.function.tape.size, FULL_SAMPLES if budget.is_full else SAMPLES, 0.5)
        if count < blind:
            return []
        samples = self._samples(np.random.default_rng(0), count, blind)
        gains = self._try_the_best(samples)
        if (self.problem.row_degrees[replies.rows] > 1).any():
            # No sample meets a curved equality by chance, and Ipopt can fail on one that has no multipliers.
            price = ONE_ITERATION * REPAIRS * replies.function.tape.size
            for sample in samples.T[blind : blind + budget.affords(price, REPAIRED_SAMPLES, 0.3)]:
                budget.spend(price)
                replies.try_out(replies.onto_rows(sample)[:, None])
        self.searched.append(f"at {count} random points")
        far = replies.by_player(np.abs(samples - self.x[:, None]) / self.size[:, None])
        far_gains = np.where(far >= np.median(far, axis=1, keepdims=True), gains, -np.inf)
        best = [samples[np.arange(len(owner)), found.argmax(axis=1)[owner]] for found in (gains, far_gains)]
        return [*best, *samples.T[:blind]]

    def _samples(self, random: np.random.Generator, samples: int, blind: int) -> np.ndarray:
        """One column each: the two extreme corners, then random points. Wide ranges are probed at many distances."""
        instance, count = self.replies.instance, len(self.x)
        strata = random.permuted(np.tile(np.arange(samples), (count, 1)), axis=1)
        shares = (strata + random.uniform(size=strata.shape)) / samples
        shares[:, :CORNERS] = 0, 1
        exponents = np.where(np.arange(samples) < blind, 0.5, random.uniform(-0.75, 3, samples))
        radius = np.outer(
            np.maximum(self.size, np.minimum(np.abs(self.x), instance.upper - instance.lower)), 10**exponents
        )
        # Every other sample spans all of a finite range, however wide.
        spans_all = np.arange(samples) % 2 == 1
        spans_all[0] = True
        low, high = (
            np.where(np.isfinite(bound)[:, None] & spans_all, limit[:, None], self.x[:, None] + sign * radius)
            for bound, limit, sign in ((instance.lower, self.lower, -1), (instance.upper, self.upper, 1))
        )
        low, high = np.maximum(low, self.lower[:, None]), np.minimum(high, self.upper[:, None])
        return np.clip(low + shares * (high - low), low, high)
