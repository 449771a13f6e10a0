"""Finds multipliers for a point that comes without any, or with poor ones."""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from eqmodel import _allowance
from eqmodel._compiler.hidden import DETERMINED, MULTIPLIER
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.tolerances import COARSE
from eqsolvers.linear.linear_programs import solve_linear_program

# Multipliers are fitted by dense least squares up to this many conditions, and by a sparse LP beyond.
DENSE_FIT = 400
# A norm's direction is only a guess, and must not spoil the multiplier that its level's condition gives.
LEVEL_WEIGHT = 1000.0


def fit_multipliers(kkt: KKTPoint, tolerance: float, is_coarse: bool = False) -> np.ndarray:
    """The multipliers of the nearly active constraints that balance the point best.

    With `is_coarse`, nearness is by the largest variable, as an interior-point solver leaves its zeros at 1e-9.
    """
    system, primal = kkt.system, kkt.system.primal
    conditions, everything = system.conditions, np.arange(len(kkt.z))
    is_weight = everything >= conditions.hidden_span.stop
    is_dual, is_level = everything >= primal, everything < primal
    is_dual[conditions.hidden_span] = conditions.hidden.kinds == MULTIPLIER
    is_level[conditions.hidden_span] = conditions.hidden.kinds == DETERMINED
    is_near, rooms = kkt.scaled_values <= tolerance, kkt.room
    if is_coarse:
        blur = COARSE * np.minimum(kkt.largest_of_kind, kkt.ranges) * (everything < primal)
        is_near |= kkt.values <= kkt.slopes.dot(blur)
        rooms = (
            np.where(kkt.z - system.lower <= blur, 0.0, rooms[0]),
            np.where(system.upper - kkt.z <= blur, 0.0, rooms[1]),
        )
    columns = np.flatnonzero(is_dual & (is_near | (system.lower == -np.inf) | is_weight))
    multipliers = np.where(is_dual, 0.0, kkt.z)[primal:]
    if not len(columns):
        return multipliers
    # The conditions are affine in the multipliers. The last one, if there are weights, makes them add up to 1.
    rows = np.concatenate([np.flatnonzero(is_level), np.flatnonzero(is_weight)[:1]])
    weight = np.where((rows >= primal) & conditions.apexes, LEVEL_WEIGHT, 1.0) / kkt.divisor[rows]
    rest = kkt.values - kkt.jacobian.dot(np.where(is_dual, kkt.z, 0.0))
    below, above = (np.flatnonzero(room[is_level] <= tolerance) for room in rooms)
    free = system.lower[columns] == -np.inf
    unit = kkt.size[columns]
    if len(rows) + len(columns) <= DENSE_FIT:
        fit, matrix = _fit_dense, weight[:, None] * kkt.jacobian.dense_block(rows, columns) * unit
    else:
        fit, matrix = (_fit_sparse, kkt.jacobian.block(rows, columns).multiply(weight[:, None]).multiply(unit))
    multipliers[columns - primal] = unit * fit(matrix, -weight * rest[rows], free, below, above)
    return multipliers


def _fit_dense(matrix: Any, target: np.ndarray, free: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    from scipy.optimize import nnls

    identity = np.eye(len(target))
    try:
        found = nnls(np.hstack([matrix, -matrix[:, free], -identity[:, below], identity[:, above]]), target)[0]
    except (RuntimeError, ValueError):
        return _fit_sparse(matrix, target, free, below, above)
    found[: len(free)][free] -= found[len(free) : len(free) + free.sum()]
    return found[: len(free)]


def _fit_sparse(matrix: Any, target: np.ndarray, free: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Least largest error. A variable on a bound may err to the side that the bound holds."""
    matrix, everything = sparse.csr_array(matrix), np.arange(len(target))
    high, low = np.setdiff1d(everything, below), np.setdiff1d(everything, above)
    sides, limits = sparse.vstack([matrix[high], -matrix[low]]), np.concatenate([target[high], -target[low]])
    found = solve_linear_program(
        np.append(np.zeros(len(free)), 1.0),
        sparse.hstack([sides, -np.ones((len(limits), 1))]),
        (np.full(len(limits), -np.inf), limits),
        (np.where(np.append(free, False), -np.inf, 0.0), np.full(len(free) + 1, np.inf)),
        _allowance.current().deadline,
        tolerance=1e-10,
    )
    return found.x[:-1] if found else np.zeros(len(free))
