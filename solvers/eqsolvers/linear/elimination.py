"""LU factors of sparse matrices that share one pattern, by SuperLU."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqsolvers.linear.krylov import Solve, gmres, refined

# The factors by which a matrix's rows and columns were multiplied.
Units = tuple[np.ndarray, np.ndarray]
# Factors with this many entries, and this many for each row, cost as much as dozens of solves with them.
DEAR_ENTRIES, DEAR_PER_ROW = 2_000_000, 300
# Old factors precondition GMRES, for at most this many steps and to this relative residual.
KRYLOV_STEPS, KRYLOV_RESIDUAL = 40, 1e-5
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
# A pattern is nearly symmetric if this share of its entries have a mirror image.
MIRRORED = 0.8


class Factors(NamedTuple):
    """Solves with a matrix, and with its transpose."""

    solve: Solve
    solve_transposed: Solve


def _can_be_factored(matrix: sparse.csr_array) -> bool:
    """SuperLU can crash, or fill in without end, on a matrix whose pattern is singular."""
    matrix.eliminate_zeros()
    return bool(np.isfinite(matrix.data).all() and (matrix.diagonal().all() or _has_a_full_matching(matrix)))


def _has_a_full_matching(matrix: sparse.csr_array) -> bool:
    """By a flow from the rows to the columns. SciPy's `structural_rank` takes exponential time on chains in time."""
    from scipy.sparse.csgraph import maximum_flow

    size = matrix.shape[0]
    source, sink = 2 * size, 2 * size + 1
    heads = np.concatenate([size + matrix.indices, np.full(size, sink), np.arange(size)]).astype(np.int32)
    ends = np.concatenate([matrix.indptr, matrix.nnz + np.arange(1, size + 1), [len(heads)] * 2]).astype(np.int32)
    network = sparse.csr_array((np.ones(len(heads), dtype=np.int32), heads, ends), (sink + 1,) * 2)
    return bool(maximum_flow(network, source, sink).flow_value == size)


def _is_like_a_grid(matrix: sparse.csr_array) -> bool:
    """Minimum degree orders A + A', so it needs a pattern that is nearly symmetric, and pivots on the diagonal."""
    pattern = abs(matrix).sign()
    is_symmetric = pattern.multiply(pattern.T).nnz >= MIRRORED * matrix.nnz
    return bool(is_symmetric and np.diff(matrix.indptr).max() <= LONGEST_FOR_MINIMUM_DEGREE)


class Ordering:
    """SuperLU's factors for one pattern. Minimum degree suits grids and networks, and COLAMD suits chains in time.

    The first matrix is factored by COLAMD. If that fills in much, the second tries the other, and the better stays.
    """

    def __init__(self) -> None:
        self._fills: dict[str, float] = {}
        self._dear: tuple[Factors, Units] | None = None

    def _choice(self, matrix: sparse.csr_array) -> str:
        if self._fills.get("COLAMD", 0.0) <= LITTLE_FILL:
            return "COLAMD"
        if "MMD_AT_PLUS_A" not in self._fills:
            self._fills["MMD_AT_PLUS_A"] = 0.0 if _is_like_a_grid(matrix) else np.inf
        return min(self._fills, key=self._fills.__getitem__)

    def factor(self, matrix: sparse.csr_array, units: Units | None = None) -> Factors | None:
        """With `units`, dear factors of an earlier matrix serve this one too, for as long as they can."""
        if units is None or self._dear is None or not np.isfinite(matrix.data).all():
            return self._afresh(matrix, units)
        old, old_units = self._dear
        rows, columns = (before / now for before, now in zip(old_units, units))
        fresh: list[Factors | None] = []

        def solver(operator: sparse.sparray, rough: Solve, which: int) -> Solve:
            def solve(rhs: np.ndarray) -> np.ndarray:
                if not fresh:
                    goal = KRYLOV_RESIDUAL * float(np.linalg.norm(rhs))
                    solution, error = gmres(rough, operator.__matmul__, rhs, goal, KRYLOV_STEPS)
                    if error <= goal:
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
        ordering = self._choice(matrix)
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
