"""Sparse factorizations of diag(a) + diag(b) J. What depends on the pattern alone is worked out once.

Where scaling the rows makes J symmetric, as in games with a potential, QDLDL factors it. Any other goes to
SuperLU, in whichever of its orderings is measured to fill less.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse

from eqsolvers.linear.elimination import Factors, Ordering, Units
from eqsolvers.linear.krylov import Solve, refined

# QDLDL does not pivot, so it needs this much on a diagonal of size 1. Refinement takes the effect out again.
# Its square must exceed the rounding unit, or two such pivots in a row lose every digit.
REGULARIZATION = 1e-7
# A solution whose relative residual stays above this is not trusted.
TRUSTED = 1e-7
# Two mirrored entries that differ by more than this share are not symmetric.
ASYMMETRY = 1e-11


class Analysis:
    """One square pattern, by rows."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int) -> None:
        self.rows, self.columns, self.size = rows, columns, size
        self._ordering = Ordering()
        self._tree: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._ldl: Any = None
        # Whose numbers QDLDL's one object holds now.
        self._holder: object = None
        # What the last matrix and its live rows put into the triangle. Interior steps change only the diagonal.
        self._filling: tuple[np.ndarray, bytes, np.ndarray, np.ndarray] | None = None

    @cached_property
    def _mirror(self) -> np.ndarray:
        """For each entry (i, j), the number of the entry (j, i), or -1."""
        numbers = sparse.csr_array((np.arange(1.0, len(self.rows) + 1), (self.rows, self.columns)), (self.size,) * 2)
        # Adding the pattern keeps a place for each entry, and the product drops those that only the transpose has.
        pattern = numbers.sign()
        return (numbers.T.multiply(pattern) + pattern).tocsr().sorted_indices().data.astype(self.rows.dtype) - 2

    def symmetry(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A factor for each row that makes a tree of entries symmetric, and the entries that still differ."""
        mirrored = np.append(data, 0.0)[self._mirror]
        parent, entry = self._spanning_tree((data != 0) & (mirrored != 0))
        scale = np.where(entry >= 0, np.append(mirrored, 1.0)[entry] / np.append(data, 1.0)[entry], 1.0)
        # Each round doubles the length of the paths to the roots that have been multiplied up.
        while (parent != parent[parent]).any():
            scale, parent = scale * scale[parent], parent[parent]
        ours, theirs = scale[self.rows] * data, scale[self.columns] * mirrored
        return scale, np.flatnonzero(~(np.abs(ours - theirs) <= ASYMMETRY * np.abs(ours)))

    def _spanning_tree(self, is_paired: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each index's parent, and the entry that leads to it. A root is its own parent."""
        if self._tree is None or not np.array_equal(self._tree[0], is_paired):
            from scipy.sparse.csgraph import breadth_first_order, connected_components

            size, rows, columns = self.size, self.rows[is_paired], self.columns[is_paired]
            ends = np.concatenate([[0], np.bincount(rows, minlength=size).cumsum()])
            graph = sparse.csr_array((np.ones(len(rows)), columns, ends), (size, size))
            roots = np.unique(connected_components(graph, connection="strong")[1], return_index=True)[1]
            # One more index, which leads to all the roots, lets one search cover every component.
            links = np.append(columns, roots)
            joined = sparse.csr_array((np.ones(len(links)), links, np.append(ends, len(links))), (size + 1,) * 2)
            parent = breadth_first_order(joined, size)[1][:size].astype(np.int64)
            parent[roots] = roots
            leads = is_paired & (self.columns == parent[self.rows]) & (self.rows != self.columns)
            entry = np.full(size, -1)
            entry[self.rows[leads]] = np.flatnonzero(leads)
            self._tree = is_paired, parent, entry
        return self._tree[1:]

    @cached_property
    def _triangle(self) -> tuple[sparse.csc_array, np.ndarray, np.ndarray]:
        """The upper triangle with a full diagonal, the entries that fill it, and their places in it."""
        entries = np.flatnonzero((self.columns < self.rows) & (self._mirror >= 0)).astype(self.rows.dtype)
        # Row i of the lower triangle is column i of the upper, and the diagonal comes last in each.
        rows = self.rows[entries]
        ends = np.concatenate([[0], (np.bincount(rows, minlength=self.size) + 1).cumsum()])
        places = np.arange(len(entries), dtype=rows.dtype) + rows
        indices = np.empty(ends[-1], dtype=rows.dtype)
        indices[places] = self.columns[entries]
        indices[ends[1:] - 1] = np.arange(self.size)
        return (
            sparse.csc_array((np.zeros(len(indices)), indices, ends.astype(rows.dtype)), (self.size,) * 2),
            entries,
            places,
        )

    def _filled(self, matrix: sparse.csr_array, scale: np.ndarray, is_live: np.ndarray) -> tuple[np.ndarray, ...]:
        """The triangle's values off the diagonal, and the matrix's diagonal."""
        last, key = self._filling, is_live.tobytes()
        if last is None or last[0] is not matrix.data or last[1] != key:
            triangle, entries, places = self._triangle
            values = np.empty(triangle.nnz)
            values[places] = (scale * is_live)[self.rows[entries]] * matrix.data[entries]
            values[places] *= is_live[self.columns[entries]]
            self._filling = last = matrix.data, key, values, matrix.diagonal()
        return last[2].copy(), last[3]

    def symmetric(
        self, matrix: sparse.csr_array, scale: np.ndarray, a: np.ndarray, b: np.ndarray, own: int, is_rough: bool
    ) -> Factors | None:
        """Rows with b = 0 are solved at once. The first `own` rows are regularized. None if QDLDL fails."""
        import qdldl

        is_live = b != 0
        inverse_b = is_live / np.where(is_live, b, 1.0)
        values, diagonal = self._filled(matrix, scale, is_live)
        factors, diagonal = scale * inverse_b, diagonal + a * inverse_b
        added = np.maximum(REGULARIZATION - np.abs(diagonal), 0.0)
        added[own:] = 0.0
        triangle, token = self._triangle[0], object()
        values[triangle.indptr[1:] - 1] = np.where(is_live, scale * (diagonal + added), 1.0)
        if not np.isfinite(values).all() or not (is_live | (a != 0)).all():
            return None

        def hold() -> None:
            triangle.data[:] = values
            if self._ldl is None:
                self._ldl = qdldl.Solver(triangle, upper=True)
            else:
                self._ldl.update(triangle, upper=True)
            self._holder = token

        def inverse(vector: np.ndarray) -> np.ndarray:
            if self._holder is not token:
                hold()
            return self._ldl.solve(vector)

        dead = np.flatnonzero(~is_live)
        direct = np.zeros(self.size)
        direct[dead] = 1 / a[dead]

        def rough(rhs: np.ndarray) -> np.ndarray:
            if not rhs[dead].any():
                return inverse(factors * rhs)
            known = direct * rhs
            return known + inverse(factors * (rhs - b * (matrix @ known)))

        def rough_transposed(rhs: np.ndarray) -> np.ndarray:
            live = factors * inverse(rhs * is_live)
            return live + direct * (rhs - (b * live) @ matrix)

        if is_rough:
            try:
                hold()
            except RuntimeError:
                return self.general(matrix, a + b * added, b)
            return Factors(rough, rough_transposed)
        fallback: list[Factors | None] = []

        def solver(first: Solve, apply: Solve, which: int) -> Solve:
            def solve(rhs: np.ndarray) -> np.ndarray:
                if not fallback:
                    try:
                        solution, error = refined(first, apply, rhs)
                        allowed = TRUSTED * np.abs(rhs).max()
                        regularized = np.abs(b * added * solution).max()
                        if error <= allowed + 10 * regularized:
                            return solution
                    except RuntimeError:
                        pass
                    # The matrix is not quasidefinite enough to do without pivoting.
                    fallback.append(self.general(matrix, a + b * added, b))
                return fallback[0][which](rhs) if fallback[0] else np.full(len(rhs), np.nan)

            return solve

        return Factors(
            solver(rough, lambda x: a * x + b * (matrix @ x), 0),
            solver(rough_transposed, lambda x: a * x + (b * x) @ matrix, 1),
        )

    def general(
        self, matrix: sparse.csr_array, a: np.ndarray, b: np.ndarray, units: Units | None = None
    ) -> Factors | None:
        """None if the matrix is singular."""
        shifted = sparse.csr_array(
            (matrix.data * b[self.rows], matrix.indices, matrix.indptr), matrix.shape
        ) + sparse.diags_array(a)
        return self._ordering.factor(shifted, units)
