"""Proposes a point and multipliers for a convex quadratic program without integers. Nothing here is a proof."""

import daqp
import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from eqsolvers.complementarity.interior import interior_point
from eqsolvers.integer.program import Entries, Program
from eqsolvers.linear.matrices import Lifted, Matrix, Pattern
from eqsolvers.monitor import Monitor, Stalled

# Up to this many variables and rows together, dense algebra is the faster.
DENSE = 200
# Added to the diagonal of a sparse Newton matrix, which is singular where the solution or its multipliers are not
# unique. Repeating the step this often takes its effect out again.
REGULARIZATION, NEWTON_STEPS = 1e-8, 5
# DAQP's code for an equality, and what it takes for no bound.
_EQUALITY, _INFINITE = 5, 1e30

# A point, and the multipliers of the rows.
Proposal = tuple[np.ndarray, np.ndarray]


def is_small(program: Program) -> bool:
    return program.size + program.rows <= DENSE


def _row_lengths(program: Program) -> np.ndarray:
    lengths = program.matrix.largest_in_rows(program.rows)
    return np.where(lengths > 0, lengths, 1.0)


def by_daqp(program: Program) -> Proposal | None:
    size, scale, lengths = program.size, np.abs(program.hessian.value).max(), _row_lengths(program)
    upper = np.append(program.upper, program.limit / lengths)
    lower = np.append(program.lower, np.where(program.is_equality, upper[size:], -np.inf))
    x, _, flag, info = daqp.solve(
        program.hessian.dense(size, size) / scale,
        program.cost / scale,
        program.matrix.dense(program.rows, size) / lengths[:, None],
        np.minimum(upper, _INFINITE),
        np.maximum(lower, -_INFINITE),
        np.append(np.zeros(size), _EQUALITY * program.is_equality).astype(np.intc),
        primal_tol=1e-11,
        # Its proximal steps take a Hessian that is only semidefinite.
        eps_prox=1e-4,
    )
    if flag < 0 or not np.isfinite(x).all():
        return None
    pushes, multipliers = np.split(info["lam"], [size])
    return np.where(pushes > 0, program.upper, np.where(pushes < 0, program.lower, x)), multipliers * scale / lengths


class _Conditions:
    """The program's KKT conditions, as a `Complementarity` in its variables and multipliers."""

    is_affine = True

    def __init__(self, program: Program) -> None:
        self.primal, (row, column, value), total = program.size, program.matrix, program.size + program.rows
        self.lower = np.append(program.lower, np.where(program.is_equality, -np.inf, 0.0))
        self.upper = np.append(program.upper, np.full(program.rows, np.inf))
        self.domain = self.lower, self.upper
        entries = Entries.joined(
            program.hessian, (column, self.primal + row, value), (self.primal + row, column, -value)
        )
        rows = entries.compressed(total, total).tocsr().sorted_indices()
        self._matrix = Lifted(Pattern(np.diff(rows.indptr), rows.indices, rows.shape, np.empty(0)), rows.data)
        self._constant = np.append(program.cost, program.limit)

    def values(self, z: np.ndarray) -> np.ndarray:
        return self._constant + self._matrix.dot(z)

    def jacobian(self, z: np.ndarray) -> Matrix:
        return self._matrix


def by_interior_point(program: Program, deadline: float) -> Proposal | None:
    """HiGHS's own method for these programs often fails where many variables have no curvature."""
    conditions, monitor = _Conditions(program), Monitor()
    monitor.deadline = deadline
    try:
        found = interior_point(conditions, np.clip(0.0, *conditions.domain), monitor)
    except Stalled:
        return None
    assert found.multipliers is not None
    return found.x, found.multipliers


def polished(program: Program, x: np.ndarray, multipliers: np.ndarray) -> Proposal:
    """Newton's method on the constraints that the solver found active."""
    x, multipliers, lengths = np.clip(x, program.lower, program.upper), multipliers.copy(), _row_lengths(program)
    is_free, is_active = (program.lower < x) & (x < program.upper), program.is_equality | (multipliers != 0)
    if not is_free.any():
        return x, multipliers
    free, size = is_free.sum(), is_free.sum() + is_active.sum()
    scale = np.abs(program.hessian.value).max(initial=0.0) or np.abs(program.cost).max() or 1.0
    first, second, curvature = program.hessian.block(is_free, is_free)
    row, column, value = program.matrix.block(is_active, is_free)
    row, value = free + row, value / lengths[is_active][row]
    newton = Entries.joined((first, second, curvature / scale), (row, column, value), (column, row, value))
    if size <= DENSE:
        solve = np.linalg.pinv(newton.dense(size, size)).dot
    else:
        shift = sparse.diags_array(np.where(np.arange(size) < free, REGULARIZATION, -REGULARIZATION))
        solve = splu(sparse.csc_array(newton.compressed(size, size) + shift)).solve
    for _ in range(NEWTON_STEPS):
        slopes = program.slopes(x) + program.matrix.transposed.dot(multipliers, program.size)
        excess = program.matrix.dot(x, program.rows) - program.limit
        step = solve(np.append(slopes[is_free] / scale, (excess / lengths)[is_active]))
        x[is_free] -= step[:free]
        multipliers[is_active] -= scale * step[free:] / lengths[is_active]
    return x, multipliers
