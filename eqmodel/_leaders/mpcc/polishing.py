"""Puts a solver's point on its active set, to rounding. The followers' ties hold only there."""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from eqmodel._leaders.mpcc.form import Form
from eqmodel._leaders.mpcc.frame import Frame
from eqsolvers.mpcc.pairs import Box

# In units: a bound or a row this near is taken as active. The next is tried if that fails.
NEARNESS = 1e-6, 1e-9, 0.0
STEPS = 12
# In units: an entry this small is 0, and a row may be broken by this much if no step mends it.
DUST, BROKEN = 1e-14, 1e-13
DENSE = 300


def least_move(matrix: Any, residual: np.ndarray) -> np.ndarray:
    """The shortest d that brings matrix d nearest to the residual. The matrix has entries of about 1."""
    from scipy.sparse.linalg import splu

    count, size = matrix.shape
    if max(count, size) <= DENSE:
        return np.linalg.lstsq(matrix.toarray(), residual, rcond=1e-11)[0]
    system = sparse.block_array([[sparse.eye_array(size), matrix.T], [matrix, -1e-14 * sparse.eye_array(count)]])
    factors, move = splu(system.tocsc()), np.zeros(size)
    for _ in range(3):
        move += factors.solve(np.append(np.zeros(size), residual - matrix @ move))[:size]
    return move


def polished(form: Form, w: np.ndarray, box: Box, frame: Frame) -> np.ndarray | None:
    """A feasible point of the branch beside w, or None. What is taken as active must cost the leader nothing."""
    w, found, last = np.clip(w, *box), None, None
    for nearness in NEARNESS:
        is_low, is_high = w - box[0] <= nearness * frame.unit, box[1] - w <= nearness * frame.unit
        is_active = form.is_equality | (form.row_values(w) * frame.row_scale >= -nearness)
        if (counts := (is_low.sum(), is_high.sum(), is_active.sum())) == last:
            continue
        last = counts
        start = np.where(is_low, box[0], np.where(is_high, box[1], w))
        point = _projected(form, start, box, frame, ~(is_low | is_high), is_active & form.is_on)
        if point is not None and (found is None or form.cost(point) < form.cost(found) - form.allowance(found)):
            found = point
        if found is not None and form.cost(found) <= form.cost(w) + form.allowance(w, 100 * NEARNESS[1]):
            break
    return found


def _projected(
    form: Form, w: np.ndarray, box: Box, frame: Frame, is_free: np.ndarray, is_active: np.ndarray
) -> np.ndarray | None:
    """Newton steps of least length. A bound or a row that a step meets stays active."""
    last = np.inf
    for _ in range(STEPS):
        values = form.row_values(w)
        is_active = is_active | (values > 0)
        rows = np.flatnonzero(is_active)
        if np.isnan(values).any() or not np.isfinite(values[rows]).all():
            return None
        jacobian, scale = form.jacobian(w)[rows], frame.row_scale[rows]
        noise = form.row_noise(w)[rows]
        excess = (np.maximum(np.abs(values[rows]) - noise, 0.0) * scale).max(initial=0.0)
        if excess == 0 or (excess <= BROKEN and excess > last / 2):
            return w
        if not is_free.any():
            return w if excess <= BROKEN else None
        last, free = excess, np.flatnonzero(is_free)
        matrix = sparse.diags_array(scale) @ jacobian[:, free] @ sparse.diags_array(frame.unit[free])
        w = w.copy()
        w[free] -= frame.unit[free] * least_move(matrix, values[rows] * scale)
        w[np.abs(w) <= DUST * frame.unit] = 0.0
        is_free = is_free & (w > box[0]) & (w < box[1])
        w = np.clip(w, *box)
    return None
