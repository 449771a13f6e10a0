"""Least squares and null spaces of a sparse matrix of any shape and rank, whose rows are of size 1."""

import numpy as np
import scipy.sparse as sparse

from eqsolvers.linear.elimination import Ordering
from eqsolvers.linear.matrices import Dense, Matrix

# Refinement aims at this relative residual, in at most this many rounds.
ACCURACY, REFINEMENTS = 1e-12, 8


def written_out(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    """The rows and columns in these masks, and after them those that define the matrix's auxiliary quantities."""
    if isinstance(matrix, Dense):
        return matrix.block(np.flatnonzero(rows), np.flatnonzero(columns))
    lifted, every = np.arange(matrix.lifted), np.ones(matrix.lifted, dtype=bool)
    itself = sparse.csr_array((1.0 * every, (len(rows) + lifted, len(columns) + lifted)), matrix.extended.shape)
    whole = matrix.extended - itself
    return whole[np.flatnonzero(np.append(rows, every))][:, np.flatnonzero(np.append(columns, every))]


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
            self._factors = Ordering().factor(sparse.block_array([[None, matrix], [matrix.T, None]]).tocsr() + diagonal)

    def _damped(self, rhs: np.ndarray, given: slice, sought: slice) -> np.ndarray:
        assert self._factors is not None
        both = np.zeros(sum(self._matrix.shape))
        both[given] = rhs
        return self._factors.solve(both)[sought]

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
