"""A node's linear program in HiGHS, and one that stands for a quadratic program by the tangents of its squares."""

from enum import Enum, auto
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqsolvers.linear.certificates import sharpened
from eqsolvers.linear.linear_programs import SMALLEST_ENTRY
from eqsolvers.mpcc.pairs import Box, PairProgram

# In scaled units: how far a row may be broken.
FEASIBLE = 1e-9
# A sum in a certificate counts as 0 under this share of its terms.
CANCELLED = 1e-13
# HiGHS can cycle for ever from a warm basis. Past this many pivots, by its rows and columns, it starts afresh.
LEAST_PIVOTS, PIVOTS_FOR_A_LINE = 1000, 3
# In scaled units: where each square's first tangents touch it. The far ones keep the linear program bounded.
FIRST_TANGENTS = -1e4, -1.0, 1.0, 1e4
# A node gets tangents until their error is this share of its distance to the cutoff, or for so many rounds.
ERROR_SHARE, ROUNDS = 0.1, 60
# Past this many tangents for each square, those that do not bind are dropped.
MOST_TANGENTS = 30


class End(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    # Nothing is known, so nothing may be pruned.
    FAILED = auto()


class Relaxed(NamedTuple):
    """`w` is optimal, or else feasible with the objective falling for ever along `ray`.

    An optimal `w` may cost up to `error` more than the true optimum.
    """

    end: End
    w: Any = None
    ray: Any = None
    error: float = 0.0


class Simplex:
    """One linear program in HiGHS, which starts each solve from the last basis."""

    def __init__(self, slope: np.ndarray, matrix: Any, limit: np.ndarray, is_equality: np.ndarray) -> None:
        import highspy

        self._statuses, self._places = highspy.HighsModelStatus, np.arange(len(slope), dtype=np.int32)
        lp, columns = highspy.HighsLp(), sparse.csc_array(matrix)
        lp.num_row_, lp.num_col_ = columns.shape
        self._box = np.zeros(len(slope)), np.zeros(len(slope))
        lp.col_cost_, (lp.col_lower_, lp.col_upper_) = slope, self._box
        lp.row_lower_, lp.row_upper_ = np.where(is_equality, limit, -np.inf), limit
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = columns.indptr, columns.indices, columns.data
        self._data = columns.T, abs(columns.T), limit, is_equality
        self._highs = highs = highspy.Highs()
        options: dict[str, Any] = {
            "output_flag": False,
            "presolve": "off",
            "primal_feasibility_tolerance": FEASIBLE,
            "dual_feasibility_tolerance": FEASIBLE,
            "small_matrix_value": SMALLEST_ENTRY,
            "simplex_iteration_limit": LEAST_PIVOTS + PIVOTS_FOR_A_LINE * sum(columns.shape),
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        self.is_usable = highs.passModel(lp) == highspy.HighsStatus.kOk

    def aim(self, slope: np.ndarray) -> None:
        self._highs.changeColsCost(len(slope), self._places[: len(slope)], slope)

    def _is_proved_empty(self, box: Box) -> bool:
        """HiGHS has tolerances, so its certificate is verified: a sum of the rows must fail on the whole box."""
        columns, _, limit, is_equality = self._data
        _, has_ray, ray = self._highs.getDualRay()
        # Rows that were added later are tangents, which no point can break.
        tries = [sign * ray[: len(limit)] for sign in (-1, 1)] if has_ray else []
        tries = [np.where(np.abs(each) > CANCELLED * np.abs(each).max(initial=0.0), each, 0.0) for each in tries]
        tries = [np.where(is_equality, each, np.maximum(each, 0.0)) for each in tries]
        sharper = (weights for each in tries for weights in sharpened(each, columns.T, *box))
        return any(self._fails_everywhere(weights, box) for weights in chain(tries, sharper))

    def _fails_everywhere(self, weights: np.ndarray, box: Box) -> bool:
        columns, magnitudes, limit, _ = self._data
        slope = columns @ weights
        slope[np.abs(slope) <= CANCELLED * (magnitudes @ np.abs(weights))] = 0.0
        return bool(slope @ np.where(slope > 0, box[0], np.where(slope < 0, box[1], 0.0)) > weights @ limit)

    def solve(self, box: Box) -> Relaxed:
        highs, statuses = self._highs, self._statuses
        if not self.is_usable:
            return Relaxed(End.FAILED)
        moved = self._places[(box[0] != self._box[0]) | (box[1] != self._box[1])]
        highs.changeColsBounds(len(moved), moved, box[0][moved], box[1][moved])
        self._box = box
        for _ in range(2):
            highs.run()
            if (status := highs.getModelStatus()) == statuses.kOptimal:
                return Relaxed(End.OPTIMAL, np.fromiter(highs.getSolution().col_value, float).clip(*box))
            # On a meshed grid HiGHS often doubts its own ray, which can still be corrected into a proof.
            if status in (statuses.kInfeasible, statuses.kUnknown) and self._is_proved_empty(box):
                return Relaxed(End.INFEASIBLE)
            if status == statuses.kUnbounded:
                break
            highs.clearSolver()
        return Relaxed(End.FAILED)


class OuterApproximation(Simplex):
    """For a diagonal Hessian. Each square has a variable that lies above its tangents.

    Unlike a dense method it keeps the matrix sparse, and a tangent that one node adds serves all the others.
    """

    def __init__(self, program: PairProgram) -> None:
        self.program, curvature = program, program.hessian.diagonal()
        self.curved = np.flatnonzero(curvature)
        self._curvature, count = curvature[self.curved], len(self.curved)
        matrix = sparse.hstack([program.matrix, sparse.csr_array((len(program.limit), count))])
        super().__init__(np.append(program.slope, np.ones(count)), matrix, program.limit, program.is_equality)
        self._slope = program.slope
        for level in FIRST_TANGENTS if self.is_usable else ():
            self._touch(np.arange(count), np.full(count, level))
        self._lasting = self._highs.getNumRow()

    def aim(self, slope: np.ndarray) -> None:
        super().aim(slope)
        self._slope = slope

    def _touch(self, squares: np.ndarray, levels: np.ndarray) -> None:
        count, slopes = len(squares), self._curvature[squares] * levels
        places = np.column_stack([self.curved[squares], len(self.program.slope) + squares]).astype(np.int32)
        entries, starts = np.column_stack([slopes, -np.ones(count)]), np.arange(0, 2 * count, 2, dtype=np.int32)
        self._highs.addRows(
            count, np.full(count, -np.inf), slopes * levels / 2, 2 * count, starts, places.ravel(), entries.ravel()
        )

    def solve(self, box: Box, cutoff: float = -np.inf) -> Relaxed:
        """It stops early once the bound reaches the cutoff, or is known well enough to branch by."""
        size, count = len(self.program.slope), len(self.curved)
        box = np.append(box[0], np.zeros(count)), np.append(box[1], np.full(count, np.inf))
        for _ in range(ROUNDS):
            if (found := super().solve(box)).end != End.OPTIMAL:
                return found
            w, heights = np.split(found.w, [size])
            squares = self._curvature * w[self.curved] ** 2 / 2
            errors = np.maximum(squares - heights, 0.0)
            error, bound = errors.sum(), self.program.constant + self._slope @ w + (squares - errors).sum()
            # Within the solver's tolerance, another tangent would change nothing.
            loose = np.flatnonzero(errors > max(2 * FEASIBLE, ERROR_SHARE * errors.mean()) + CANCELLED * squares)
            distance = min(cutoff - bound, squares.sum() / 100)
            if not len(loose) or bound >= cutoff > -np.inf or error <= ERROR_SHARE * distance:
                break
            self._drop_idle_tangents()
            self._touch(loose, w[self.curved[loose]])
        return Relaxed(End.OPTIMAL, w, error=error)

    def _drop_idle_tangents(self) -> None:
        if self._highs.getNumRow() - self._lasting > MOST_TANGENTS * len(self.curved):
            idle = self._lasting + np.flatnonzero(np.array(self._highs.getSolution().row_dual[self._lasting :]) == 0)
            self._highs.deleteRows(len(idle), idle.astype(np.int32))
