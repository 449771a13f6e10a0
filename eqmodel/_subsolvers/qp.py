"""Small dense quadratic programs in the move d = y - x, by DAQP's active-set method."""

import daqp
import numpy as np

from eqmodel._compiler.problem import Instance, Problem

# Past these sizes Ipopt's sparse algebra is the faster.
MOST_VARIABLES, MOST_ROWS = 300, 2000
# Each row must hold to this share of its own terms.
ROW_TOLERANCE = 1e-9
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
    # DAQP's tolerances are absolute, so it gets a Hessian with a unit diagonal and rows of unit length.
    diagonal = hessian.diagonal()
    unit = 1 / np.sqrt(diagonal) if (diagonal > 0).all() else np.ones(size)
    scaled = matrix * unit
    lengths = np.sqrt((scaled**2).sum(axis=1))
    lengths[lengths == 0] = 1.0
    upper = np.concatenate([(instance.upper - x) / unit, room / lengths])
    lower = np.concatenate([(instance.lower - x) / unit, np.where(equality, room / lengths, -np.inf)])
    # The length of the move: that of the free one, or as far as the broken rows and bounds lie.
    reach = max(np.abs(slope * unit).max(), -upper.min(), lower.max()) or 1.0
    kinds = np.zeros(len(upper), dtype=np.intc)
    kinds[size:][equality] = _EQUALITY
    bounds = np.minimum(upper / reach, _INFINITE), np.maximum(lower / reach, -_INFINITE)
    found, _, flag, info = daqp.solve(
        hessian * unit * unit[:, None],
        slope * unit / reach,
        scaled / lengths[:, None],
        *bounds,
        kinds,
        primal_tol=1e-13,
        eps_prox=0,
    )
    move, multipliers = found * unit * reach, info["lam"] * reach
    excess = matrix @ move - room
    # DAQP passes over a row that it finds too short, without asking whether it holds.
    allowed = (
        ROW_TOLERANCE * (np.abs(matrix) @ (np.abs(move) + np.abs(x)) + np.abs(room))
        + 1e-12 * reach * scaled.any(axis=1) * lengths
    )
    if flag != 1 or not (np.where(equality, np.abs(excess), excess) <= allowed).all():
        return None
    y = np.where(multipliers[:size] > 0, instance.upper, np.where(multipliers[:size] < 0, instance.lower, x + move))
    return instance.clip(y), multipliers[size:] / lengths
