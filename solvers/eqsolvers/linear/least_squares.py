"""Least squares and null spaces of a sparse matrix of any shape and rank, whose rows are of size 1."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sparse

from eqsolvers.linear.elimination import DENSE_LENGTH, DENSE_RATIO
from eqsolvers.linear.krylov import Solve, refined
from eqsolvers.linear.matrices import Dense, Matrix

# Refinement aims at this relative residual, in at most this many rounds.
ACCURACY, REFINEMENTS = 1e-12, 8
# A long row is multiplied by this. As a pivot it then loses to any ordinary entry, and still beats the damping.
SHRINK = 2.0**-16


def written_out(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    """The rows and columns in these masks, and after them those that define the matrix's auxiliary quantities."""
    if isinstance(matrix, Dense):
        return matrix.block(np.flatnonzero(rows), np.flatnonzero(columns))
    lifted, every = np.arange(matrix.lifted), np.ones(matrix.lifted, dtype=bool)
    itself = sparse.csr_array((1.0 * every, (len(rows) + lifted, len(columns) + lifted)), matrix.extended.shape)
    whole = matrix.extended - itself
    return whole[np.flatnonzero(np.append(rows, every))][:, np.flatnonzero(np.append(columns, every))]


def _long_columns(matrix: sparse.csc_array) -> np.ndarray:
    lengths = np.diff(matrix.indptr)
    return lengths > max(DENSE_RATIO * np.median(lengths), DENSE_LENGTH) if len(lengths) else lengths > 0


def _factored(matrix: sparse.csc_array) -> Solve:
    """For a symmetric quasidefinite matrix. Its long rows go last, since COLAMD would join all that they touch."""
    from scipy.sparse.linalg import splu

    if (is_long := _long_columns(matrix)).any():
        short = np.flatnonzero(~is_long)
        order = np.append(short[splu(matrix[short][:, short]).perm_c.argsort()], np.flatnonzero(is_long))
        shrink, back = np.where(is_long, SHRINK, 1.0), order.argsort()
        factors = splu((sparse.diags_array(shrink) @ matrix).tocsc()[:, order], "NATURAL")
        return lambda rhs: refined(lambda each: factors.solve(shrink * each)[back], matrix.__matmul__, rhs)[0]
    factors = splu(matrix)
    return lambda rhs: refined(factors.solve, matrix.__matmul__, rhs)[0]


class LeastSquares:
    """Factors [[d I, A], [A', -d I]], which is regular whatever A is, and does not square its condition number.

    A direction whose singular value is well under the damping d counts as free.
    """

    def __init__(self, matrix: sparse.csr_array, damping: float) -> None:
        self._matrix, self._damping = matrix, damping
        height, width = matrix.shape
        self._halves = slice(height), slice(height, None)
        diagonal = sparse.diags_array(np.repeat([damping, -damping], [height, width]), shape=(height + width,) * 2)
        self._factors = None
        if matrix.nnz:
            # SuperLU raises this if rounding has swallowed the damping. Every direction then counts as free.
            with suppress(RuntimeError):
                self._factors = _factored((sparse.block_array([[None, matrix], [matrix.T, None]]) + diagonal).tocsc())

    def _damped(self, rhs: np.ndarray, given: slice, sought: slice) -> np.ndarray:
        assert self._factors is not None
        both = np.zeros(sum(self._matrix.shape))
        both[given] = rhs
        return self._factors(both)[sought]

    def solve(self, rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The shortest of the vectors with the least residual, by iterated Tikhonov regularization."""
        matrix = self._matrix.T if transposed else self._matrix
        solution, residual = np.zeros(matrix.shape[1]), rhs
        for _ in range(REFINEMENTS if self._factors else 0):
            solution += self._damped(residual, *(self._halves[::-1] if transposed else self._halves))
            last, residual = residual, rhs - matrix @ solution
            if not ACCURACY * np.linalg.norm(rhs) < np.linalg.norm(residual) < 0.9 * np.linalg.norm(last):
                break
        return solution

    def free_part(self, vector: np.ndarray) -> np.ndarray:
        """Its projection on the null space. Each round keeps d^2 / (s^2 + d^2) of the part with singular value s."""
        for _ in range(2 if self._factors else 0):
            vector = -self._damping * self._damped(vector, self._halves[1], self._halves[1])
        return vector


def null_vector(matrix: sparse.csr_array, probe: np.ndarray, damping: float) -> np.ndarray:
    """A projection of `probe` on the null space.

    Long columns would fill the factors of a tall matrix. They move only as far as the others can make up for them.
    """
    columns = matrix.tocsc()
    is_long, found = _long_columns(columns), np.zeros(len(probe))
    short, long = columns[:, np.flatnonzero(~is_long)].tocsr(), columns[:, np.flatnonzero(is_long)]
    factors = LeastSquares(short, damping)
    found[~is_long] = factors.free_part(probe[~is_long])
    if is_long.any():
        unexplained = long.toarray()
        for column in unexplained.T:
            column -= short @ factors.solve(column)
        _, values, right = np.linalg.svd(np.linalg.qr(unexplained, mode="r"))
        free = right[(values > damping * max(1.0, values[0])).sum() :]
        found[is_long] = free @ probe[is_long] @ free
        found[~is_long] -= factors.solve(long @ found[is_long])
    return found
