"""Proofs that a model has no equilibrium, so that a solve can give up early with the cause."""

from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.optimize import linprog

from eqmodel._checker.explain import push
from eqmodel._compiler.intervals import Intervals
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._convexity.players import convex_rows
from eqmodel._errors import listing

CUTTING_ROUNDS = 25


def _conflict(matrix: Any, limit: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For matrix @ x <= limit within bounds: the rows of a conflict, none if there is none, and the best x."""
    size = np.ravel(abs(matrix).max(axis=1).toarray())
    size = np.where(size > 0, size, np.where(limit != 0, np.abs(limit), 1.0))
    matrix, limit = sparse.diags_array(1 / size) @ matrix, limit / size
    bounds = np.column_stack([np.append(lower, 0.0), np.append(upper, np.inf)])
    found = linprog(
        np.append(np.zeros(len(lower)), 1.0), sparse.hstack([matrix, -np.ones((len(limit), 1))]), limit, bounds=bounds
    )
    if not found.success:
        return np.empty(0, dtype=np.int64), np.clip(0.0, lower, upper)
    prices = np.abs(found.ineqlin.marginals)
    prices[prices <= 1e-9] = 0.0
    # HiGHS drops tiny coefficients, so its certificate is verified: the rows' weighted sum must fail on the whole box.
    slope = matrix.T @ prices
    slope[np.abs(slope) <= 1e-9 * (abs(matrix).T @ prices)] = 0.0
    least = slope @ np.where(slope > 0, lower, np.where(slope < 0, upper, 0.0))
    proved = least - prices @ limit > 1e-6 * max(prices @ np.abs(limit), 1e-3)
    return np.flatnonzero(prices * proved), found.x[:-1]


def _linearization(function: Any, point: np.ndarray, p: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
    """The Jacobian J, the limit J point - values, and the values."""
    values, matrix = function.values(point, p), function.jacobian(point, p).to_sparse()
    return matrix, matrix @ point - values, values


def infeasibility(instance: Instance, x: np.ndarray) -> str | None:
    """Names constraints that cannot hold together. Tangents of convex rows are valid cuts, so this is proof."""
    problem = instance.problem
    if not len(problem.rows):
        return None
    enclose = Intervals(problem.graph, problem.rows, problem.x, problem.p)
    low, high = enclose(instance.lower[None], instance.upper[None], instance.p)
    conflict = np.flatnonzero((low[0] > 0) | (problem.is_equality & (high[0] < 0)))[:1]
    linear = problem.row_degrees <= 1
    convex = convex_rows(instance)
    cuts, limits, sources = [], [], []
    for attempt in range(0 if len(conflict) else CUTTING_ROUNDS):
        matrix, limit, values = _linearization(problem.row_function, x, instance.p)
        rows = np.flatnonzero(convex & np.isfinite(limit) & (~linear & (values > 0) if attempt else True))
        if not len(rows):
            break
        mirrored = rows[linear[rows] & problem.is_equality[rows]]
        cuts += [matrix[rows], -matrix[mirrored]]
        limits += [limit[rows], -limit[mirrored]]
        sources += [rows, mirrored]
        found, x = _conflict(sparse.vstack(cuts).tocsr(), np.concatenate(limits), instance.lower, instance.upper)
        if len(conflict := np.unique(np.concatenate(sources)[found])):
            break
    if not len(conflict):
        return None
    names = listing((f"'{problem.layout.row_name(row)}'" for row in conflict), 8)
    subject = f"constraints {names} cannot all" if len(conflict) > 1 else f"constraint {names} cannot"
    return f"The {subject} hold within the variables' bounds. Relax or remove one, or check its data."


def unboundedness(system: System) -> str | None:
    """Names a variable that is pushed towards a missing bound wherever it stands."""
    conditions, problem, primal = system.conditions, system.instance.problem, system.primal
    enclose = Intervals(problem.graph, conditions.expressions[:primal], conditions.z, problem.p)
    # Finite ends let a slope that only fades, such as 1 / x, keep its strict sign.
    lower, upper = np.clip([[system.lower], [system.upper]], -1e50, 1e50)
    low, high = (side[0] for side in enclose(lower, upper, system.instance.p))
    open_above, open_below = np.isinf(system.upper), np.isinf(system.lower)
    causes: list[tuple[Any, Any]] = [(place, True) for place in np.flatnonzero((high < 0) & open_above[:primal])]
    causes += [(place, False) for place in np.flatnonzero((low > 0) & open_below[:primal])]
    if not causes and (open_above | open_below).any() and conditions.is_affine:
        # Without an upper bound a condition must be >= 0, and without a lower one <= 0.
        matrix, limit, _ = _linearization(conditions.function, np.zeros(len(system.lower)), system.instance.p)
        above, below = np.flatnonzero(open_above), np.flatnonzero(open_below)
        if np.isfinite(limit).all() and len(limit) <= 2000:
            stacked = sparse.vstack([-matrix[above], matrix[below]]).tocsr()
            found, _ = _conflict(stacked, np.concatenate([-limit[above], limit[below]]), system.lower, system.upper)
            places = np.concatenate([above, below])
            causes = [(places[row], row < len(above)) for row in found if places[row] < primal]
    if not causes:
        return None
    parts = [
        f"{push(problem, place, rising)}, which has no {'upper' if rising else 'lower'} bound"
        for place, rising in causes[:4]
    ]
    more = f"; and {len(causes) - 4} more" if len(causes) > 4 else ""
    return (
        f"The model is unbounded, so no equilibrium exists: at every point {'; or '.join(parts)}{more}. "
        "Add a bound or a constraint, or check the signs."
    )
