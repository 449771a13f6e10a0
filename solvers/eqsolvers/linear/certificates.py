"""Farkas's certificate that linear inequalities conflict: weights for which their sum fails on the whole box."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sparse

from eqsolvers.monitor import check_deadline

EPSILON = float(np.finfo(float).eps)
# A sum under this share of its terms was meant to cancel.
CANCELLED = 1e-7
# A certificate's sums must hold beyond this share of their terms.
ROUNDING = 64 * EPSILON
# A slope under this share of its terms counts as 0, if that changes nothing within the second number of the start.
ZERO_SLOPE, NEARBY = 8 * EPSILON, 1e3
# Weights get so many corrections. The damping keeps those from taking the exact solution in which all weights are 0.
CORRECTIONS, DAMPING = 4, 1e-14


def certifies(
    weights: np.ndarray, matrix: Any, limit: np.ndarray, doubt: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> bool:
    """Whether the weighted sum of matrix @ x <= limit fails for all x. `doubt` bounds the rounding in each limit."""
    slope, sizes = matrix.T @ weights, abs(matrix).T @ weights
    cancels = np.abs(slope) <= ZERO_SLOPE * sizes
    slope[cancels] = 0.0
    least = slope * np.where(slope > 0, lower, np.where(slope < 0, upper, 0.0))
    margin = weights @ doubt + ROUNDING * (np.abs(least).sum() + weights @ np.abs(limit))
    margin += ZERO_SLOPE * sizes[cancels] @ np.minimum(upper - lower, NEARBY)[cancels]
    return bool(least.sum() - weights @ limit > margin)


def sharpened(
    weights: np.ndarray, matrix: Any, lower: np.ndarray, upper: np.ndarray, deadline: float = np.inf
) -> Iterator[np.ndarray]:
    """The weights, and then their least relative changes that cancel the slopes towards missing bounds.

    Such a slope must be 0 to rounding, and in a meshed network HiGHS leaves a thousand times that.
    """
    from scipy.sparse.linalg import splu

    yield weights
    must_cancel = np.zeros(len(lower), dtype=bool)
    for _ in range(CORRECTIONS):
        check_deadline(deadline)
        slope, sizes = matrix.T @ weights, abs(matrix).T @ np.abs(weights)
        escapes = np.isinf(np.where(slope > 0, lower, upper)) & (np.abs(slope) > ZERO_SLOPE * sizes)
        if not escapes.any():
            return
        must_cancel |= escapes | (np.isinf(upper - lower) & (np.abs(slope) <= CANCELLED * sizes))
        rows, columns = np.flatnonzero(weights), np.flatnonzero(must_cancel & (sizes > 0))
        shares = matrix[rows][:, columns].multiply(weights[rows, None]).multiply(1 / sizes[columns])
        blocks = [[sparse.eye_array(len(rows)), shares], [shares.T, -DAMPING * sparse.eye_array(len(columns))]]
        try:
            factors = splu(sparse.block_array(blocks, format="csc"))
        except RuntimeError:
            return
        kept = 1 - factors.solve(np.append(np.zeros(len(rows)), slope[columns] / sizes[columns]))[: len(rows)]
        weights = weights.copy()
        weights[rows] *= np.where(kept > CANCELLED, kept, 0.0)
        yield weights
