"""Makes an objective convex by adding products that are 0 at every feasible point.

Those are the product of a pair's sides, and an equality times a variable. Together they hold strong duality, which
turns a price times a quantity into a linear function.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sparse

from eqsolvers.linear.linear_programs import solve_linear_program
from eqsolvers.mpcc.pairs import PairProgram

# Dense algebra, here and in DAQP, takes at most this many variables.
DENSE = 1200
# An equality without a partner is multiplied by every variable, or else by its own, within this many products.
MOST_PRODUCTS = 20_000
# An entry or an eigenvalue under this share of the terms that made it is rounding.
CANCELLED = 1e-11
# The multiples of the duality gap that are tried, relative to the objective's curvature.
GAP_SHARES = 2.0 ** np.arange(-6, 9)


def null_space(program: PairProgram) -> np.ndarray:
    """An orthonormal basis of the moves that the equalities and the fixed variables allow."""
    from scipy.linalg import null_space as kernel

    is_free = program.box[0] < program.box[1]
    rows = program.matrix[np.flatnonzero(program.is_equality)].toarray()[:, is_free]
    free = kernel(rows) if rows.size else np.eye(is_free.sum())
    basis = np.zeros((len(is_free), free.shape[1]))
    basis[is_free] = free
    return basis


def convexified(program: PairProgram, gap_weights: np.ndarray, deadline: float = np.inf) -> PairProgram | None:
    """The same problem with an objective that is convex where the equalities hold, or None if none is found.

    The pairs' products times `gap_weights` add up to the duality gap.
    """
    if is_separable(program):
        return program
    basis = null_space(program) if len(program.slope) <= DENSE else None
    if basis is not None and _is_convex(program, basis):
        return program
    products = _Products(program)
    weights = products.cancelling_weights(deadline)
    found = None if weights is None else products.added(weights)
    if found and is_separable(found):
        return found
    if basis is None:
        return None
    if found and _is_convex(found, basis):
        return found
    gap = np.zeros(products.count)
    gap[: len(gap_weights)] = gap_weights / np.max(gap_weights, initial=1e-300) * abs(program.hessian).max()
    trials = (products.added(share * gap) for share in GAP_SHARES)
    return next((trial for trial in trials if _is_convex(trial, basis)), None)


def is_separable(program: PairProgram) -> bool:
    """Whether the objective is linear but for squares of single variables, with positive weights."""
    diagonal = program.hessian.diagonal()
    return bool(program.hessian.count_nonzero() == (diagonal > 0).sum())


def is_convex(program: PairProgram) -> bool:
    """Whether the objective is shown to be so as it stands, where the equalities hold."""
    if is_separable(program):
        return True
    return len(program.slope) <= DENSE and _is_convex(program, null_space(program))


def _is_convex(program: PairProgram, basis: np.ndarray) -> bool:
    least = np.linalg.eigvalsh(basis.T @ (program.hessian @ basis)).min(initial=0.0)
    # Each direction is judged by the entries that it meets, so that a large term cannot excuse a small concave one.
    entries = np.abs(program.hessian.data[program.hessian.data != 0])
    allowed = min(CANCELLED * entries.max(initial=0.0), 1e-6 * entries.min(initial=np.inf))
    return bool(least >= -allowed)


class _Products:
    """Product k is (`left[k]` . w - `left_ends[k]`) * (w[`right[k]`] - `right_ends[k]`). The pairs come first."""

    def __init__(self, program: PairProgram) -> None:
        self.program, self.size = program, len(program.slope)
        pairs, is_equality = program.pairs, program.is_equality
        rows = np.flatnonzero(is_equality & (program.partners >= 0))
        columns, others = program.partners[rows], np.flatnonzero(is_equality & (program.partners < 0))
        if len(others) * self.size <= MOST_PRODUCTS:
            rows = np.append(rows, others.repeat(self.size))
            columns = np.append(columns, np.tile(np.arange(self.size), len(others)))
        elif (own := program.matrix[others].tocoo()).nnz <= MOST_PRODUCTS:
            rows, columns = np.append(rows, others[own.row]), np.append(columns, own.col)
        signs, ends = np.where(pairs.is_upper, -1.0, 1.0).prod(axis=1), pairs.ends(program.box)
        sides = sparse.csr_array((signs, (np.arange(len(signs)), pairs.places[:, 0])), shape=(len(signs), self.size))
        self.left = sparse.vstack([sides, program.matrix[rows]]).tocoo()
        self.left_ends = np.append(signs * ends[:, 0], program.limit[rows])
        self.right, self.right_ends = np.append(pairs.places[:, 1], columns), np.append(ends[:, 1], 0.0 * columns)
        self.count = len(self.right)

    def _hessian(self, entries: np.ndarray) -> Any:
        half = sparse.csr_array((entries, (self.left.col, self.right[self.left.row])), shape=(self.size,) * 2)
        return half + half.T

    def added(self, weights: np.ndarray) -> PairProgram:
        program, entries = self.program, weights[self.left.row] * self.left.data
        hessian = (program.hessian + self._hessian(entries)).tocsr()
        terms = abs(program.hessian) + self._hessian(np.abs(entries))
        hessian = hessian.multiply(abs(hessian) > CANCELLED * terms).tocsr()
        hessian.eliminate_zeros()
        slope = program.slope - self.left.T @ (weights * self.right_ends)
        slope -= np.bincount(self.right, weights * self.left_ends, self.size)
        constant = program.constant + float(weights @ (self.left_ends * self.right_ends))
        return replace(program, hessian=hessian, slope=slope, constant=constant)

    def cancelling_weights(self, deadline: float) -> np.ndarray | None:
        """By a linear program: no negative square, and the least that can be left of the mixed terms."""
        own, left = sparse.triu(self.program.hessian).tocoo(), self.left
        one, other = np.append(left.col, own.row), np.append(self.right[left.row], own.col)
        cells, cell = np.unique(np.minimum(one, other) * self.size + np.maximum(one, other), return_inverse=True)
        is_square = cells // self.size == cells % self.size
        mine, given = np.split(cell, [left.nnz])
        terms = sparse.csr_array((left.data * (1 + is_square[mine]), (mine, left.row)), shape=(len(cells), self.count))
        identity = sparse.eye_array(len(cells))
        # Each cell is split into a positive and a negative part. Squares may stay, and cost next to nothing.
        cost = np.concatenate([np.zeros(self.count), np.where(is_square, 1e-3, 1.0), np.ones(len(cells))])
        lower = np.append(np.full(self.count, -np.inf), np.zeros(2 * len(cells)))
        upper = np.append(np.full(self.count + len(cells), np.inf), np.where(is_square, 0.0, np.inf))
        wanted = -np.bincount(given, own.data, len(cells))
        matrix = sparse.hstack([terms, -identity, identity])
        found = solve_linear_program(cost, matrix, (wanted, wanted), (lower, upper), deadline)
        return None if found is None else found.x[: self.count]
