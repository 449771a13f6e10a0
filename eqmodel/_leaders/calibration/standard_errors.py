"""Standard errors of a weighted least-squares fit: the roots of the diagonal of s^2 (J' W J)^-1.

J holds the derivatives of the fitted quantities, along the moves that the fit's active bounds and constraints allow.
s^2 is the weighted sum of squares for each degree of freedom, so only the ratios of the weights matter.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from eqmodel._errors import SensitivityError
from eqmodel._kkt.derivatives import unit_vector
from eqmodel._kkt.differentiability import differentiable
from eqmodel._leaders.calibration.identification import MOVES
from eqmodel._leaders.calibration.linearization import Linearization
from eqmodel._leaders.reduced.replies import Criteria

# In scaled units, a direction with a smaller effect has none. Derivatives are no more accurate.
LEAST_EFFECT = 1e-8

NO_FREEDOM = "There are no standard errors, since no observation is left over to measure the errors' size."
UNDETERMINED = "There are no standard errors, since the equilibrium does not determine what was observed."
NO_ESTIMATE = "There are no standard errors, since each entry is unidentified, held by a constraint, or at a jump."
ONE_SIDED = "The fit lies on a kink, so they use the slopes of one side, and those of the other may give other errors."


class Uncertainty(NamedTuple):
    """An error for each chosen entry, NaN where it has none, and a sentence on what they assume or why none exist."""

    errors: np.ndarray
    note: str


def has_no_freedom(linear: Linearization, is_unidentified: np.ndarray) -> bool:
    """A test without derivatives: each identified entry within its bounds uses up an observation or a constraint."""
    estimated = (linear.is_inside & ~is_unidentified).sum() - (linear.slacks == 0).sum()
    return bool(linear.fitted.stop - linear.fitted.start <= estimated)


def standard_errors(
    linear: Linearization, is_unidentified: np.ndarray, weights: np.ndarray, sum_of_squares: float
) -> Uncertainty:
    errors, matrix = np.full(len(linear.u), np.nan), linear.matrices[0]
    free = np.append(linear.derivatives.equations.free_direction, np.zeros(len(errors)))
    if (np.abs(matrix.dot(free)[linear.fitted]) > 100 * MOVES).any():
        return Uncertainty(errors, UNDETERMINED)
    if has_no_freedom(linear, is_unidentified):
        return Uncertainty(errors, NO_FREEDOM)
    entries, slopes = _slopes(linear, is_unidentified)
    fitted, rules = np.split(slopes, [len(weights)])
    allowed = _row_space_and_null_space(rules[linear.slacks == 0])[1]
    seen, unseen = (allowed @ part for part in _row_space_and_null_space(fitted @ allowed))
    if not (freedom := len(weights) - seen.shape[1]):
        return Uncertainty(errors, NO_FREEDOM)
    has_error = (
        (np.linalg.norm(seen, axis=1) > MOVES) & (np.linalg.norm(unseen, axis=1) <= MOVES) & ~is_unidentified[entries]
    )
    if not has_error.any():
        return Uncertainty(errors, NO_ESTIMATE)
    weighted = (np.sqrt(weights) * linear.divisor[linear.fitted])[:, None] * fitted @ seen
    # Householder's QR keeps light rows accurate if the heavy ones come first.
    triangle = np.linalg.qr(weighted[np.argsort(-np.abs(weighted).max(axis=1))], mode="r")
    spread = np.linalg.norm(solve_triangular(triangle, seen[has_error].T, trans="T"), axis=0)
    entries = entries[has_error]
    errors[entries] = np.sqrt(sum_of_squares / freedom) * spread * linear.sizes[linear.count + entries]
    degrees = f"{freedom:,} degree{'s' * (freedom > 1)} of freedom"
    note = f"Standard errors assume independent errors, with variances inverse to the weights ({degrees})."
    return Uncertainty(errors, f"{note} {ONE_SIDED}" if _is_on_a_kink(linear, entries) else note)


def _is_on_a_kink(linear: Linearization, entries: np.ndarray) -> bool:
    """Whether the fitted quantities have no derivative in these entries, by the test that a sensitivity must pass."""
    if not linear.derivatives.is_weak.any() and len(linear.jacobians) == 1:
        return False
    residuals = Criteria(linear.kkt.system.conditions, linear.hierarchy.goals[0]).residuals
    try:
        differentiable(linear.kkt, residuals, linear.hierarchy.places[entries])
    except SensitivityError:
        return True
    return False


def _slopes(linear: Linearization, is_unidentified: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entries that vary from sample to sample, and the scaled slopes in them of what is fitted and constrained.

    An entry is held where a bound holds it, or where the equilibrium jumps. An unidentified one is on its bound only
    by chance, and the others' errors must allow for it.
    """
    entries = np.flatnonzero(linear.is_inside | is_unidentified)
    slopes = np.empty((linear.rules.stop - linear.fitted.start, len(entries)))
    is_smooth = np.empty(len(entries), dtype=bool)
    for column, entry in enumerate(entries.tolist()):
        move, is_smooth[column] = linear.reply_to(unit_vector(len(linear.u), entry))
        slopes[:, column] = linear.matrices[0].dot(move)[linear.fitted.start :]
    return entries[is_smooth], slopes[:, is_smooth]


def _row_space_and_null_space(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal bases, as columns."""
    if not matrix.size:
        return np.empty((matrix.shape[1], 0)), np.eye(matrix.shape[1])
    _, values, right = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    rank = int((values > LEAST_EFFECT * max(1.0, values[0])).sum())
    return right[:rank].T, right[rank:].T
