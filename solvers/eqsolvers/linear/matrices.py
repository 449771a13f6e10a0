"""Jacobians, dense or sparse, behind one small interface.

A sparse one may be lifted: its last rows define auxiliary quantities, and its last columns use them.
N firms that all see total output then cost 3 N entries, not N squared.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import lapack

from eqsolvers.linear.elimination import Factors, Ordering, Units
from eqsolvers.linear.factoring import Analysis

# Diagonal blocks are multiplied out only up to this multiple of the matrix's own entries.
MOST_FILL = 10
# Past this many entries memory counts: indices take 32 bits, and the parts of a matrix are not kept.
KEPT_ENTRIES = 200_000
# Up to this size, entries are read faster from the dense matrix.
WRITTEN_OUT = 500
Parts = tuple[sparse.csr_array, sparse.csr_array, sparse.csc_array]


class Dense:
    def __init__(self, array: np.ndarray) -> None:
        self.array = array
        self.shape = array.shape
        self._factored: tuple[bytes, Factors | None] = b"", None

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.array).all())

    def capped(self, limit: float) -> Dense:
        """With NaN as 0, and infinite entries as plus or minus `limit`."""
        return Dense(np.nan_to_num(self.array, posinf=limit, neginf=-limit))

    def dot(self, vector: np.ndarray) -> np.ndarray:
        return self.array @ vector

    def transpose_dot(self, vector: np.ndarray) -> np.ndarray:
        return vector @ self.array

    def magnitude(self, power: int = 1) -> Dense:
        return Dense(np.abs(self.array) if power == 1 else self.array**power)

    def largest_in_columns(self, factors: np.ndarray) -> np.ndarray:
        """For a matrix >= 0: the largest entry of each column, once the rows are multiplied by the factors."""
        return (factors[:, None] * self.array).max(axis=0)

    def scaled(self, rows: np.ndarray, columns: np.ndarray) -> Dense:
        return Dense(rows[:, None] * self.array * columns)

    def diagonal(self) -> np.ndarray:
        return self.array.diagonal()

    def symmetrizer(self, is_live: np.ndarray) -> np.ndarray | None:
        """Factors for the rows that make the live rows and columns symmetric, if there are any."""
        rows, columns, data = self.direct_entries()
        scale, odd = Analysis(rows, columns, len(self.array)).symmetry(data)
        return None if (is_live[rows[odd]] & is_live[columns[odd]]).any() else scale

    def direct_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, columns and values of the entries, without what passes through auxiliary quantities."""
        rows, columns = self.array.nonzero()
        return rows, columns, self.array[rows, columns]

    def for_factoring(self) -> Matrix:
        """Sparse, if it is large and mostly constraints on a few variables, as a grid's shift factors are."""
        return self._as_sparse or self

    @cached_property
    def _as_sparse(self) -> Lifted | None:
        size = len(self.array)
        if size <= WRITTEN_OUT or np.median(np.count_nonzero(self.array, axis=1)) > size / 4:
            return None
        plain = _unlifted(self.to_sparse())
        return plain if (self.diagonal() == 0).mean() > 0.5 and not len(plain._symmetry[1]) else None

    def to_dense(self) -> np.ndarray:
        return self.array.copy()

    def to_sparse(self) -> sparse.csr_array:
        return sparse.csr_array(self.array)

    def block(self, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(self.dense_block(rows, columns))

    def dense_block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.array[rows[:, None], columns]

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.array[rows, columns]

    def diagonal_blocks(self, groups: np.ndarray) -> np.ndarray:
        """The entries of the first rows and columns whose two indices are in the same group."""
        return np.where(groups[:, None] == groups, self.array[: len(groups), : len(groups)], 0.0)

    def _shifted(self, diagonal: np.ndarray, factors: np.ndarray) -> np.ndarray:
        matrix = factors[:, None] * self.array
        matrix.flat[:: len(diagonal) + 1] += diagonal
        return matrix

    def factor(self, diagonal: np.ndarray, factors: np.ndarray, is_rough: bool = False) -> Factors | None:
        """The factors of diag(diagonal) + diag(factors) J, or None if that is singular.

        Rough ones may be those of a nearby matrix, and leave the refinement to the caller.
        """
        # An affine model asks for the same ones in its last step, in the check, and in the next solve.
        if (key := diagonal.tobytes() + factors.tobytes()) != self._factored[0]:
            self._factored = key, self._factor(diagonal, factors)
        return self._factored[1]

    def _factor(self, diagonal: np.ndarray, factors: np.ndarray) -> Factors | None:
        matrix = self._shifted(diagonal, factors)
        rows = 1 / (np.abs(matrix).max(axis=1) + 1e-300)
        matrix *= rows[:, None]
        lu, pivots, _ = lapack.dgetrf(matrix, overwrite_a=True)
        # With every row of size 1, a pivot this small is rounding noise, and so would the step be.
        if not np.abs(lu.diagonal()).min() > 1e-14:
            return None
        return Factors(
            lambda rhs: lapack.dgetrs(lu, pivots, rows * rhs)[0],
            lambda rhs: rows * lapack.dgetrs(lu, pivots, rhs, 1)[0],
        )

    def least_squares(
        self, diagonal: np.ndarray, factors: np.ndarray, rhs: np.ndarray, damping: np.ndarray
    ) -> np.ndarray | None:
        """The d that minimises |(diag(diagonal) + diag(factors) J) d - rhs|^2 + damping . d^2."""
        matrix = self._shifted(diagonal, factors)
        normal = matrix.T @ matrix
        normal.flat[:: len(diagonal) + 1] += damping
        _, solution, info = lapack.dposv(normal, rhs @ matrix)
        return None if info else solution


class Pattern:
    """Where a lifted matrix has entries, row by row. `depths` holds how deeply each auxiliary one is nested."""

    def __init__(self, counts: np.ndarray, columns: np.ndarray, shape: tuple[int, int], depths: np.ndarray) -> None:
        self._kind: Any = np.int32 if KEPT_ENTRIES < len(columns) < 2**31 else np.int64
        self.counts, self.shape = counts, shape
        self.columns: np.ndarray = columns.astype(self._kind, copy=False)
        self.lifted, self.depth = len(depths), int(depths.max(initial=0))
        self.full = shape[0] + self.lifted, shape[1] + self.lifted
        self.ends: np.ndarray = np.concatenate([[0], counts.cumsum()]).astype(self._kind, copy=False)

    @cached_property
    def rows(self) -> np.ndarray:
        return np.arange(len(self.counts), dtype=self._kind).repeat(self.counts)

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.rows, self.columns, self.full[0])

    @cached_property
    def least_squares_ordering(self) -> Ordering:
        return Ordering()

    @cached_property
    def cells(self) -> np.ndarray:
        return self.rows.astype(np.int64) * self.full[1] + self.columns


class Lifted:
    """[[A, B], [C, D]] stands for A + B (I - D)^-1 C, where `shape` is that of A and D is nilpotent."""

    def __init__(self, pattern: Pattern, data: np.ndarray) -> None:
        self.pattern, self.data = pattern, data
        self.shape, self.lifted, self.depth = pattern.shape, pattern.lifted, pattern.depth
        # The matrix that this one is a scaling of, whose analysis serves this one too.
        self._source: tuple[Lifted, Units] | None = None

    @cached_property
    def extended(self) -> sparse.csr_array:
        return sparse.csr_array((self.data, self.pattern.columns, self.pattern.ends), self.pattern.full)

    @cached_property
    def _definitions(self) -> sparse.csr_array:
        """[C, D]."""
        ends = self.pattern.ends[self.shape[0] :]
        parts = self.data[ends[0] :], self.pattern.columns[ends[0] :], ends - ends[0]
        return sparse.csr_array(parts, (self.lifted, self.pattern.full[1]))

    def _with(self, data: np.ndarray) -> Lifted:
        return Lifted(self.pattern, data)

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.data).all())

    def capped(self, limit: float) -> Lifted:
        return self._with(np.nan_to_num(self.data, posinf=limit, neginf=-limit))

    def _with_auxiliaries(self, vector: np.ndarray) -> np.ndarray:
        full = np.concatenate([vector, np.zeros(self.lifted)])
        for _ in range(self.depth):
            full[len(vector) :] = self._definitions @ full
        return full

    def dot(self, vector: np.ndarray) -> np.ndarray:
        return (self.extended @ self._with_auxiliaries(vector))[: self.shape[0]]

    def transpose_dot(self, vector: np.ndarray) -> np.ndarray:
        total = direct = np.concatenate([vector, np.zeros(self.lifted)]) @ self.extended
        for _ in range(self.depth):
            total = direct + total[self.shape[1] :] @ self._definitions
        return total[: self.shape[1]]

    def magnitude(self, power: int = 1) -> Lifted:
        """Entry by entry, so paths through auxiliary quantities do not cancel."""
        return self._with(np.abs(self.data) if power == 1 else self.data**power)

    def largest_in_columns(self, factors: np.ndarray) -> np.ndarray:
        pattern, largest = self.pattern, np.zeros(self.pattern.full[1])
        direct, terms = pattern.ends[self.shape[0]], factors.repeat(pattern.counts[: self.shape[0]])
        terms *= self.data[:direct]
        np.maximum.at(largest, pattern.columns[:direct], terms)
        for _ in range(self.depth):
            through = largest[self.shape[1] :].repeat(pattern.counts[self.shape[0] :])
            np.maximum.at(largest, pattern.columns[direct:], self.data[direct:] * through)
        return largest[: self.shape[1]]

    def scaled(self, rows: np.ndarray, columns: np.ndarray) -> Lifted:
        if self.lifted:
            # Each auxiliary quantity is measured by the size of what it adds up.
            size = np.sqrt(self.magnitude(2)._with_auxiliaries(columns**2)[len(columns) :])
            size[~(size > 0) | np.isinf(size)] = 1.0
            rows, columns = np.concatenate([rows, 1 / size]), np.concatenate([columns, size])
        scaled = self._with(rows.repeat(self.pattern.counts))
        scaled.data *= self.data
        scaled.data *= columns[self.pattern.columns]
        if rows.all() and columns.all():
            scaled._source = self, (rows, columns)
        return scaled

    @property
    def _parts(self) -> Parts:
        """A, B and (I - D)^-1 C. Those of a large matrix are not kept."""
        return self._kept_parts if len(self.data) <= KEPT_ENTRIES else self._split()

    @cached_property
    def _kept_parts(self) -> Parts:
        return self._split()

    def _split(self) -> Parts:
        top, width = self.extended[: self.shape[0]], self.shape[1]
        return top[:, :width], top[:, width:], self._through()

    def _through(self) -> sparse.csc_array:
        bottom, width = self._definitions, self.shape[1]
        through = bottom[:, :width]
        for _ in range(self.depth - 1):
            through = bottom[:, :width] + bottom[:, width:] @ through
        return through.tocsc()

    @cached_property
    def _is_too_nested(self) -> bool:
        """Whether the auxiliary quantities, written in the variables, far outgrow the matrix, as running sums do."""
        if self.depth < 2:
            return False
        paths = self._with(np.ones(len(self.data)))._with_auxiliaries(np.ones(self.shape[1]))[self.shape[1] :]
        return bool(np.minimum(paths, self.shape[1]).sum() > max(MOST_FILL * len(self.data), KEPT_ENTRIES))

    def diagonal(self) -> np.ndarray:
        """Without what passes through the auxiliary quantities, if that is too dear to find."""
        if not self.lifted or self._is_too_nested:
            return self.extended.diagonal()[: self.shape[0]]
        direct, uses, through = self._parts
        return direct.diagonal() + uses.multiply(through.T).sum(axis=1)

    def to_dense(self) -> np.ndarray:
        if self.lifted and not self.is_finite():
            # A dense product would spread one infinite slope over every entry, as 0 * inf.
            return self.to_sparse().toarray()
        extended, (rows, columns) = np.zeros(self.pattern.full), self.shape
        extended.ravel()[self.pattern.cells] = self.data
        if not self.lifted:
            return extended
        through = extended[rows:, :columns]
        for _ in range(self.depth - 1):
            through = extended[rows:, :columns] + extended[rows:, columns:] @ through
        return extended[:rows, :columns] + extended[:rows, columns:] @ through

    def to_sparse(self) -> sparse.csr_array:
        if not self.lifted:
            return self.extended.copy()
        direct, uses, through = self._parts
        return direct + uses @ through

    def block(self, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        if not self.lifted:
            return self.extended[rows][:, columns]
        direct, uses, through = self._parts
        return direct[rows][:, columns] + uses[rows] @ through[:, columns]

    def dense_block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.block(rows, columns).toarray()

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if columns is self.pattern.columns:
            return self.data
        if max(self.pattern.full) <= WRITTEN_OUT:
            return self.to_dense()[rows, columns]
        return self.to_sparse()[rows, columns] if len(rows) else np.empty(0)

    def diagonal_blocks(self, groups: np.ndarray) -> sparse.csr_array | None:
        """None if auxiliary quantities would fill the blocks far beyond the matrix's own size."""
        # Each group gets its own copy of each auxiliary quantity, so no product joins two groups.
        if self._is_too_nested:
            return None
        count = len(groups)
        pattern, width = self.pattern, self.shape[1]
        rows, columns, data = (part[: pattern.ends[count]] for part in (pattern.rows, pattern.columns, self.data))
        lifts = columns >= width
        uses = sparse.coo_array((data[lifts], (rows[lifts], columns[lifts] - width)), (count, self.lifted))
        through = self._through()[:, :count].tocoo()
        pairs = [groups[uses.row] * self.lifted + uses.col, groups[through.col] * self.lifted + through.row]
        copies, copy = np.unique(np.concatenate(pairs), return_inverse=True)
        left = sparse.csr_array((uses.data, (uses.row, copy[: uses.nnz])), (count, len(copies)))
        right = sparse.csr_array((through.data, (copy[uses.nnz :], through.col)), (len(copies), count))
        paths = np.bincount(left.indices, minlength=len(copies)) @ np.diff(right.indptr)
        if min(paths, (np.bincount(groups) ** 2).sum()) > MOST_FILL * len(self.data):
            return None
        same = np.flatnonzero(columns < count)
        same = same[groups[rows[same]] == groups[columns[same]]]
        return sparse.csr_array((data[same], (rows[same], columns[same])), (count, count)) + left @ right

    def _shifted(self, diagonal: np.ndarray, factors: np.ndarray) -> sparse.csr_array:
        ones = np.ones(self.lifted)
        left = np.repeat(np.concatenate([factors, ones]), self.pattern.counts)
        return self._with(left * self.data).extended + sparse.diags_array(np.concatenate([diagonal, -ones]))

    def factor(self, diagonal: np.ndarray, factors: np.ndarray, is_rough: bool = False) -> Factors | None:
        if 0 < np.count_nonzero(factors) <= min(WRITTEN_OUT, self.lifted / 2) and not self._is_too_nested:
            return self._factor_written_out(diagonal, factors)
        analysis, ones, size = self.pattern.analysis, np.ones(self.lifted), len(diagonal)
        a, b = np.concatenate([diagonal, -ones]), np.concatenate([factors, ones])
        found = (
            analysis.symmetric(self.extended, self._symmetry[0], a, b, size, is_rough)
            if self.symmetrizer(factors != 0) is not None
            else analysis.general(self.extended, a, b, self._units(a, b))
        )
        if found is None or not self.lifted:
            return found
        solve, solve_transposed = found
        return Factors(
            lambda rhs: solve(np.concatenate([rhs, 0 * ones]))[:size],
            lambda rhs: solve_transposed(np.concatenate([rhs, 0 * ones]))[:size],
        )

    def _factor_written_out(self, diagonal: np.ndarray, factors: np.ndarray) -> Factors | None:
        """For few live rows under many auxiliary quantities, such as a market's prices under its consumers' sums."""
        live = np.flatnonzero(is_live := factors != 0)
        found = Dense(self.dense_block(live, live)).factor(diagonal[live], factors[live])
        if found is None or not diagonal[~is_live].all():
            return None
        direct = ~is_live / np.where(is_live, 1.0, diagonal)

        def solve(rhs: np.ndarray) -> np.ndarray:
            solution = direct * rhs
            solution[live] = found.solve((rhs - factors * self.dot(solution))[live])
            return solution

        def solve_transposed(rhs: np.ndarray) -> np.ndarray:
            solution = np.zeros(len(rhs))
            solution[live] = found.solve_transposed(rhs[live])
            return solution + direct * (rhs - self.transpose_dot(factors * solution))

        return Factors(solve, solve_transposed)

    def _units(self, a: np.ndarray, b: np.ndarray) -> Units:
        rows, columns = self._source[1] if self._source else (np.ones(len(a)),) * 2
        return np.where(np.abs(b) > 1e-3 * np.abs(a), b * rows, a / columns), columns

    def symmetrizer(self, is_live: np.ndarray) -> np.ndarray | None:
        (scale, odd), pattern = self._symmetry, self.pattern
        is_live = np.append(is_live, np.ones(self.lifted, dtype=bool))
        return None if (is_live[pattern.rows[odd]] & is_live[pattern.columns[odd]]).any() else scale[: self.shape[0]]

    def direct_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, columns = self.pattern.rows, self.pattern.columns
        is_direct = (rows < self.shape[0]) & (columns < self.shape[1])
        return rows[is_direct], columns[is_direct], self.data[is_direct]

    def for_factoring(self) -> Lifted:
        """Multiplied out, where only the lifting hides a symmetry and that costs little room."""
        return self._multiplied_out or self

    @cached_property
    def _multiplied_out(self) -> Lifted | None:
        if not self.lifted or not len(self._symmetry[1]) or self._is_too_nested:
            return None
        _, uses, through = self._parts
        paths = np.bincount(uses.indices, minlength=self.lifted) @ np.bincount(through.indices, minlength=self.lifted)
        if paths > MOST_FILL * len(self.data):
            return None
        plain = _unlifted(self.to_sparse())
        return None if len(plain._symmetry[1]) else plain

    @cached_property
    def _symmetry(self) -> tuple[np.ndarray, np.ndarray]:
        if self._source is None:
            return self.pattern.analysis.symmetry(self.data)
        source, (rows, columns) = self._source
        scale, odd = source._symmetry
        return scale * columns / rows, odd

    def least_squares(
        self, diagonal: np.ndarray, factors: np.ndarray, rhs: np.ndarray, damping: np.ndarray
    ) -> np.ndarray | None:
        # The augmented system, in which the definitions are constraints: normal equations would be dense.
        matrix, zeros = self._shifted(diagonal, factors), np.zeros(self.lifted)
        top, bottom = (sparse.diags_array(np.concatenate([part, zeros])) for part in (np.ones(len(rhs)), -damping))
        found = self.pattern.least_squares_ordering.factor(
            sparse.block_array([[top, matrix], [matrix.T, bottom]], format="csr")
        )
        if found is None:
            return None
        full = matrix.shape[0]
        return found.solve(np.concatenate([rhs, zeros, np.zeros(full)]))[full : full + len(rhs)]


def _unlifted(matrix: sparse.csr_array) -> Lifted:
    matrix = matrix.sorted_indices()
    return Lifted(Pattern(np.diff(matrix.indptr), matrix.indices, matrix.shape, np.empty(0)), matrix.data)


Matrix = Dense | Lifted
