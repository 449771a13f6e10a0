"""Every equilibrium, by trying every choice of the integers."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from eqmodel import _limits as limits
from eqmodel._compiler.kkt import System
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.rounding import Rounding
from eqmodel._compiler.problem import Problem
from eqmodel._integers.continuous import presolved
from eqmodel._integers.model import IntegralInstance, are_met
from eqmodel._integers.programs import joint_program
from eqmodel._integers.replies import BestReplies
from eqmodel._integers.verdict import IntegerVerdict, judged
from eqmodel._kkt.tolerances import CLEARLY, KKT_TOLERANCE
from eqmodel._solving.exhaustive import UNCONFIRMED, Exhaustive
from eqsolvers.integer.listing import enclosing_box
from eqsolvers.integer.program import count_points, whole_points
from eqsolvers.monitor import Monitor

# Points are evaluated in batches of at most this many nodes times points, which the processor's cache holds.
BATCH_WORK = 400_000
# At each choice of the integers, the continuous search gets this many boxes, or starts if it cannot be exhaustive.
BOXES, STARTS = 100_000, 2


class Enumeration:
    """`doubts` say why the equilibria that it has given may not be all. `continua` lie on a continuum."""

    def __init__(self, replies: BestReplies, monitor: Monitor, seed: int) -> None:
        self.replies, self.at, self.monitor, self.seed = replies, replies.at, monitor, seed
        at, is_integer = self.at, self.at.integral.is_integer
        self.doubts: list[str] = []
        self.continua: list[IntegerVerdict] = []
        self._joint = joint_program(at)
        self._box = enclosing_box(self._joint, monitor.deadline)
        self.choices = 0.0 if self._box is None else count_points(*(bound[is_integer] for bound in self._box))
        self.most_choices = limits.WHOLE_POINTS if at.integral.is_pure else limits.INTEGER_CHOICES
        self.is_possible = self.choices <= self.most_choices

    def equilibria(self, is_wanted: Callable[[np.ndarray], bool] = lambda x: True) -> Iterator[IntegerVerdict]:
        """Points that are not wanted are passed over without a judgement."""
        self.monitor.stage = "enumeration"
        if self._box is None:
            return
        if not self.at.integral.is_pure:
            yield from self._with_continuous_parts(*self._box, is_wanted)
            return
        for x in filter(is_wanted, _unrefuted(self.at, *self._box, self.monitor)):
            self.monitor.advance()
            if verdict := self._judge(x):
                yield verdict

    def _judge(self, x: np.ndarray) -> IntegerVerdict:
        verdict = judged(self.replies, x, None, KKT_TOLERANCE)
        self.doubts += verdict.doubts
        return verdict

    def _with_continuous_parts(
        self, lower: np.ndarray, upper: np.ndarray, is_wanted: Callable[[np.ndarray], bool]
    ) -> Iterator[IntegerVerdict]:
        at, is_integer = self.at, self.at.integral.is_integer
        everything = np.ones(len(lower) + len(at.problem.rows), dtype=bool)
        for x in whole_points(np.where(is_integer, lower, 0.0), np.where(is_integer, upper, 0.0)):
            self.monitor.advance()
            fixed = at.fixed(x)
            if len(at.broken_whole_rows(at.rounded(x))):
                continue
            if (part := presolved(fixed, self._joint, everything, fixed.lower, fixed.upper)) is None:
                continue
            search = Exhaustive.within(self.monitor, System(part.instance).with_fixed(part.dropped, 0.0), self.seed)
            found = search.run_or_raise(BOXES, STARTS)
            self.doubts += search.doubts
            if found.continua:
                self.doubts.append("The continuous variables have a continuum of solutions, of which few were tried.")
            for result in filter(lambda result: is_wanted(result.x), found):
                verdict = self._judge(at.rounded(result.x))
                # The same point has just passed with rows as bounds, so this refusal rules nothing out.
                self.doubts += [UNCONFIRMED] * (not verdict._continuous.solved)
                if verdict:
                    self.continua += [verdict] * (result in found.continua)
                    yield verdict


def _own_function(problem: Problem, player: int) -> tuple[Function, np.ndarray]:
    """The player's cost and the rows that it faces, and which of those are equalities."""
    rows, facing = problem.faced_rows
    outputs = np.append(problem.costs[player], problem.rows[rows[facing == player]])
    return Function(problem.graph, outputs, problem.x, problem.p), problem.is_equality[rows[facing == player]]


def _unrefuted(at: IntegralInstance, lower: np.ndarray, upper: np.ndarray, monitor: Monitor) -> Iterator[np.ndarray]:
    """The feasible points of a box of integers at which no player clearly gains by a move within the box."""
    free = np.flatnonzero(lower < upper)
    shape, count = (upper - lower + 1)[free].astype(int), int(count_points(lower, upper))
    is_unrefuted = np.ones(count, dtype=bool)
    for player in range(at.problem.players):
        function, is_equality = at.problem.cached(("own", player), partial(_own_function, at.problem, player))
        # Allowing for rounding, a point's cost lies between these two. For one that is not feasible, both are infinite.
        tape, (least, most) = function.tape, np.empty((2, count))
        for first in range(0, count, batch := max(BATCH_WORK // tape.size, 1)):
            monitor.check_time()
            points = whole_points(lower, upper, numbers := np.arange(first, min(first + batch, count)))
            work = tape.values_at(np.vstack([points.T, at.p[:, None].repeat(len(points), axis=1)]))
            values, errors = work[tape.outputs], Rounding(tape, work).of_outputs()
            is_feasible = are_met(values[1:], errors[1:], is_equality).all(axis=0)
            least[numbers], most[numbers] = np.where(
                is_feasible, values[0] + [[-CLEARLY], [CLEARLY]] * errors[0], np.inf
            )
        own_axes = tuple(np.flatnonzero(at.problem.owner[free] == player))
        best = np.where(np.isnan(most), np.inf, most).reshape(shape).min(axis=own_axes, keepdims=True)
        # An undefined cost may have a limit, so the checker has the last word on it.
        is_unrefuted &= ~(least.reshape(shape) > best).ravel() & (least != np.inf)
    for numbers in np.array_split(np.flatnonzero(is_unrefuted), 1 + is_unrefuted.sum() * len(lower) // BATCH_WORK):
        yield from whole_points(lower, upper, numbers) + 0.0
