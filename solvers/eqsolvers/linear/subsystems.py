"""Solves with some rows and columns of a Jacobian, which may be singular or not square."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqsolvers.linear.elimination import Factors, Ordering
from eqsolvers.linear.krylov import gmres
from eqsolvers.linear.matrices import Dense, Matrix

# GMRES aims at this relative residual, in at most this many steps.
ACCURACY, KRYLOV_STEPS = 1e-12, 12
# A relative residual up to this is rounding. A larger one shows equations that contradict each other.
CONSISTENT = 1e-9
# A solution this many times its right-hand side may owe its size to the shift, so least squares decide.
SUSPECT_GROWTH = 1e6
# Least squares leave out the directions whose singular value is well under this, and refine this often for the rest.
DAMPING, REFINEMENTS = 1e-12, 8
# The rounding of a residual, as a share of the solution.
ROUNDING = 1e-14


class Solution(NamedTuple):
    """`x` solves the equations if they are consistent, and is otherwise their least-squares solution."""

    x: np.ndarray
    residual: np.ndarray
    is_consistent: bool


class Subsystem:
    """The `rows` and `columns`, as masks, of a square matrix whose rows are of size 1. Vectors have full length.

    The factors of the matrix plus `shift` times the identity are tried first, and judged by the residual. They serve
    for a singular matrix too, if it is monotone and the equations are consistent. The rest is left to least squares.
    """

    def __init__(self, matrix: Matrix, rows: np.ndarray, columns: np.ndarray, shift: float) -> None:
        self.matrix, self.rows, self.columns, self._shift = matrix, rows, columns, shift

    def solve(self, rhs: np.ndarray, transposed: bool = False, terms: float = 0.0) -> Solution:
        """`terms` is the size of what was added up to make `rhs`, where that may have cancelled."""
        equations, unknowns = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        rhs = np.where(equations, rhs, 0.0)
        largest = float(np.abs(rhs).max())
        allowed = CONSISTENT * max(largest, terms)
        if largest <= ROUNDING * terms:
            return Solution(np.zeros(len(rhs)), rhs, True)

        def apply(x: np.ndarray) -> np.ndarray:
            return equations * (self.matrix.transpose_dot(x) if transposed else self.matrix.dot(x))

        if self._shifted is not None:
            rough, square = self._shifted[transposed], self.rows & self.columns
            x = gmres(lambda v: square * rough(square * v), apply, rhs, ACCURACY * np.linalg.norm(rhs), KRYLOV_STEPS)[0]
            residual = rhs - apply(x)
            if np.abs(residual).max() <= allowed and np.abs(x).max() <= SUSPECT_GROWTH * largest:
                return Solution(x, residual, True)
        x = self._least_squares(rhs, equations, unknowns, transposed)
        if np.abs(rhs - apply(x)).max() > allowed:
            # Rounding turns a contradiction into a long move in a free direction. Without it there is no such move.
            x = self._least_squares(apply(x), equations, unknowns, transposed)
        residual = rhs - apply(x)
        return Solution(x, residual, bool(np.abs(residual).max() <= allowed + ROUNDING * np.abs(x).max()))

    @cached_property
    def _shifted(self) -> Factors | None:
        square = 1.0 * (self.rows & self.columns)
        return self.matrix.factor(1 - square + self._shift * square, square, is_rough=True)

    @cached_property
    def written_out(self) -> sparse.csr_array:
        """The rows and columns, and after them those that define the matrix's auxiliary quantities."""
        if isinstance(self.matrix, Dense):
            return self.matrix.block(np.flatnonzero(self.rows), np.flatnonzero(self.columns))
        lifted = np.ones(self.matrix.lifted, dtype=bool)
        whole = self.matrix.extended - sparse.diags_array(np.append(np.zeros(len(self.rows)), lifted))
        return whole[np.flatnonzero(np.append(self.rows, lifted))][:, np.flatnonzero(np.append(self.columns, lifted))]

    @cached_property
    def _augmented(self) -> Factors | None:
        """Of [[d I, A], [A', -d I]], which is regular whatever A is, and does not square its condition number."""
        matrix = self.written_out
        top, bottom = (DAMPING * sparse.eye_array(count) for count in matrix.shape)
        return Ordering().factor(sparse.block_array([[top, matrix], [matrix.T, -bottom]], format="csr"))

    def _least_squares(
        self, rhs: np.ndarray, equations: np.ndarray, unknowns: np.ndarray, transposed: bool
    ) -> np.ndarray:
        """By iterated Tikhonov regularization."""
        x = np.zeros(len(rhs))
        if not unknowns.any() or self._augmented is None:
            return x
        matrix, height = self.written_out.T if transposed else self.written_out, self.written_out.shape[0]
        halves = slice(height), slice(height, None)
        given, sought = halves[::-1] if transposed else halves
        wanted, found = np.zeros(matrix.shape[0]), np.zeros(matrix.shape[1])
        wanted[: equations.sum()] = rhs[equations]
        residual, both = wanted, np.zeros(sum(matrix.shape))
        for _ in range(REFINEMENTS):
            both[given] = residual
            found += self._augmented.solve(both)[sought]
            last, residual = residual, wanted - matrix @ found
            if not ACCURACY * np.linalg.norm(wanted) < np.linalg.norm(residual) < 0.9 * np.linalg.norm(last):
                break
        x[unknowns] = found[: unknowns.sum()]
        return x
