"""Small dense quadratic programs in the move d = y - x, by DAQP's active-set method."""

import daqp
import numpy as np

from eqmodel._compiler.problem import Instance, Problem

# Past these sizes Ipopt's sparse algebra is the faster.
MOST_VARIABLES, MOST_ROWS = 300, 2000
_EQUALITY = 5
_INFINITE = 1e30


def is_small(problem: Problem) -> bool:
    return len(problem.x) <= MOST_VARIABLES and len(problem.rows) <= MOST_ROWS


def solve(
    instance: Instance, x: np.ndarray, hessian: np.ndarray, slope: np.ndarray, rows: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray] | None:
    """min slope . d + d' hessian d / 2 within the bounds and the rows, linearized at x.

    Returns y and the rows' multipliers, or None where DAQP cannot vouch for an answer.
    """
    problem, size = instance.problem, len(x)
    rows = np.arange(len(problem.rows)) if rows is None else rows
    room, matrix = np.empty(0), np.empty((0, size))
    if len(rows):
        room = -problem.row_function.values(x, instance.p)[rows]
        matrix = problem.row_function.jacobian(x, instance.p).dense_block(rows, np.arange(size))
    if not np.isfinite(room.sum() + matrix.sum() + hessian.sum() + slope.sum()):
        return None
    equality = problem.is_equality[rows]
    upper = np.minimum(np.concatenate([instance.upper - x, room]), _INFINITE)
    lower = np.maximum(np.concatenate([instance.lower - x, np.where(equality, room, -np.inf)]), -_INFINITE)
    kinds = np.zeros(len(upper), dtype=np.intc)
    kinds[size:][equality] = _EQUALITY
    move, _, flag, info = daqp.solve(hessian, slope, matrix, upper, lower, kinds, primal_tol=1e-13, eps_prox=0)
    multipliers = info["lam"]
    # DAQP passes over a row of zeros without asking whether it holds.
    if flag != 1 or (len(rows) and (matrix @ move - room).max() > 1e-8 * (1 + np.abs(room).max())):
        return None
    y = np.where(multipliers[:size] > 0, instance.upper, np.where(multipliers[:size] < 0, instance.lower, x + move))
    return instance.clip(y), multipliers[size:]
