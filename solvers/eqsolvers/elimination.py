"""LU factors of sparse matrices that share one pattern, by SuperLU."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

Solve = Callable[[np.ndarray], np.ndarray]
# The factors by which a matrix's rows and columns were multiplied.
Units = tuple[np.ndarray, np.ndarray]
# Refinement stops at this relative residual.
REFINED, REFINEMENTS = 1e-11, 6
# Factors with this many entries, and this many for each row, cost as much as dozens of solves with them.
DEAR_ENTRIES, DEAR_PER_ROW = 2_000_000, 300
# Old factors precondition GMRES, for at most this many steps and to this relative residual.
KRYLOV_STEPS, KRYLOV_RESIDUAL = 40, 1e-7
# A row this many times longer than the average, and longer than the second number, is dense.
DENSE_RATIO, DENSE_LENGTH = 20, 100
# A dense row is multiplied by this: a power of two, which is exact.
SHRINK = 2.0**-40
# The diagonal is the pivot unless it is under this share of its column.
PIVOT_THRESHOLD = 0.01
# An ordering whose factors are within this multiple of the matrix is good enough not to try another.
LITTLE_FILL = 5
# Minimum degree takes time with the square of the longest row.
LONGEST_FOR_MINIMUM_DEGREE = 2000


class Factors(NamedTuple):
    """Solves with a matrix, and with its transpose."""

    solve: Solve
    solve_transposed: Solve


def refined(rough: Solve, apply: Solve, rhs: np.ndarray, accuracy: float = REFINED) -> tuple[np.ndarray, float]:
    """Iterative refinement while it pays. Returns the solution and its largest residual."""
    solution, goal = rough(rhs), accuracy * np.abs(rhs).max()
    residual = rhs - apply(solution)
    error = float(np.abs(residual).max())
    for _ in range(REFINEMENTS):
        if not error > goal:
            break
        better = solution + rough(residual)
        left = rhs - apply(better)
        if not np.abs(left).max() < error / 2:
            break
        solution, residual, error = better, left, float(np.abs(left).max())
    return solution, error


def _can_be_factored(matrix: sparse.csr_array) -> bool:
    """SuperLU can crash, or fill in without end, on a matrix whose pattern is singular."""
    from scipy.sparse.csgraph import structural_rank

    matrix.eliminate_zeros()
    return bool(
        np.isfinite(matrix.data).all() and (matrix.diagonal().all() or structural_rank(matrix) == matrix.shape[0])
    )


class Ordering:
    """SuperLU's factors for one pattern. Minimum degree suits grids and networks, and COLAMD suits chains in time.

    The first matrix is factored by COLAMD. If that fills in much, the second tries the other, and the better stays.
    """

    def __init__(self) -> None:
        self._fills: dict[str, float] = {}
        self._dear: tuple[Factors, Units] | None = None

    def _choice(self, longest: int) -> str:
        if "COLAMD" not in self._fills or self._fills["COLAMD"] <= LITTLE_FILL or longest > LONGEST_FOR_MINIMUM_DEGREE:
            return "COLAMD"
        return min(("MMD_AT_PLUS_A", "COLAMD"), key=lambda name: self._fills.get(name, 0.0))

    def factor(self, matrix: sparse.csr_array, units: Units | None = None) -> Factors | None:
        """With `units`, dear factors of an earlier matrix serve this one too, for as long as they can."""
        if units is None or self._dear is None or not _can_be_factored(matrix):
            return self._afresh(matrix, units)
        old, old_units = self._dear
        rows, columns = (before / now for before, now in zip(old_units, units))
        fresh: list[Factors | None] = []

        def solver(operator: sparse.sparray, rough: Solve, which: int) -> Solve:
            def solve(rhs: np.ndarray) -> np.ndarray:
                if not fresh:
                    if (solution := _by_gmres(operator, rough, rhs)) is not None:
                        return solution
                    fresh.append(self._afresh(matrix, units))
                return fresh[0][which](rhs) if fresh[0] else np.full(len(rhs), np.nan)

            return solve

        return Factors(
            solver(matrix, lambda vector: columns * old.solve(rows * vector), 0),
            solver(matrix.T, lambda vector: rows * old.solve_transposed(columns * vector), 1),
        )

    def _afresh(self, matrix: sparse.csr_array, units: Units | None) -> Factors | None:
        from scipy.sparse.linalg import splu

        if not _can_be_factored(matrix):
            return None
        # A long row chosen as a pivot would fill the factors. Shrunk, it is chosen only as a last resort.
        lengths = np.diff(matrix.indptr)
        shrink = np.where(lengths > max(DENSE_RATIO * lengths.mean(), DENSE_LENGTH), SHRINK, 1.0)
        shrunk = sparse.csr_array((matrix.data * shrink.repeat(lengths), matrix.indices, matrix.indptr), matrix.shape)
        ordering = self._choice(lengths.max())
        try:
            lu = splu(shrunk.tocsc(), ordering, diag_pivot_thresh=PIVOT_THRESHOLD)
        except RuntimeError:
            return None
        self._fills[ordering] = lu.nnz / matrix.nnz
        rough = Factors(lambda vector: lu.solve(shrink * vector), lambda vector: shrink * lu.solve(vector, "T"))
        is_dear = lu.nnz > max(DEAR_ENTRIES, DEAR_PER_ROW * matrix.shape[0])
        self._dear = (rough, units) if units and is_dear else None
        return Factors(
            lambda rhs: refined(rough.solve, matrix.__matmul__, rhs)[0],
            lambda rhs: refined(rough.solve_transposed, matrix.__rmatmul__, rhs)[0],
        )


def _by_gmres(matrix: sparse.sparray, rough: Solve, rhs: np.ndarray) -> np.ndarray | None:
    from scipy.sparse.linalg import LinearOperator, gmres

    # Preconditioned on the right, so that the residual is the matrix's own.
    operator = LinearOperator(matrix.shape, lambda vector: matrix @ rough(vector), dtype=float)
    found, failed = gmres(operator, rhs, rtol=KRYLOV_RESIDUAL, restart=KRYLOV_STEPS, maxiter=1)
    return None if failed else rough(found)
