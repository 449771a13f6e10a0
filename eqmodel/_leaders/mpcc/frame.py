"""Units for a leader's variables and rows, so that no step depends on the user's.

`KKTPoint` cannot give these: it measures one point, from the origin, and caps an entry that is 0 by the largest other
one. A search needs the spread of several points, from their bounds, for entries as unlike as the leader's variables and
the followers' multipliers.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse

from eqmodel._leaders.mpcc.form import Form

# An entry under this share of the size at which it would matter in a row counts as 0.
DUST = 1e-7
# Beside a point, a unit shrinks to no less than this share of the one for the whole search.
SHRINKAGE = 1e-2


def typical_units(form: Form, points: list[np.ndarray]) -> np.ndarray:
    """The largest size among the points. An entry that is 0 in all of them gets the size at which it matters."""
    ranges = np.where(form.box[1] > form.box[0], form.box[1] - form.box[0], np.inf)
    unit = np.max([form.sizes(w) for w in points], axis=0)
    slopes = sparse.coo_array(sum(abs(form.jacobian(w)) for w in points) / len(points))
    constants = np.nan_to_num(np.abs([form.row_values(w) for w in points]), posinf=0.0).mean(axis=0)
    for _ in range(3):
        terms, reach = slopes @ unit + constants, np.full(len(unit), np.inf)
        counts = (terms[slopes.row] > 0) & (slopes.data > 0)
        np.minimum.at(reach, slopes.col[counts], (terms[slopes.row] / slopes.data)[counts])
        unit = np.where((unit <= DUST * reach) & np.isfinite(reach), np.minimum(reach, ranges), unit)
    return np.where(unit > 0, unit, np.minimum(ranges, 1.0))


@dataclass
class Frame:
    """Around a point. Rows times `row_scale`, and the cost over `stake`, change by about 1 for a move of a unit."""

    unit: np.ndarray
    row_scale: np.ndarray
    stake: float
    # The Jacobian in those units.
    matrix: Any

    @classmethod
    def of(cls, form: Form, w: np.ndarray, unit: np.ndarray) -> "Frame":
        matrix = form.jacobian(w) @ sparse.diags_array(unit)
        terms = abs(matrix).sum(axis=1)
        row_scale = form.is_on / np.where(terms > 0, terms, 1.0)
        return cls(unit, row_scale, form.stake(w, unit) or 1.0, (sparse.diags_array(row_scale) @ matrix).tocsr())

    @classmethod
    def beside(cls, form: Form, w: np.ndarray, unit: np.ndarray) -> "Frame":
        """With units that follow the point's own sizes."""
        own = form.sizes(w)
        is_small = (own > 0) & (own < SHRINKAGE * unit)
        unit = np.where(own > DUST * unit, np.maximum(own, SHRINKAGE * unit), unit)
        if is_small.any():
            # An entry that weighs against a row's constant is no dust, however small it is.
            slopes, constants = abs(form.jacobian(w)).tocoo(), form.constants()
            weighs = (constants[slopes.row] > 0) & (slopes.data * own[slopes.col] > SHRINKAGE * constants[slopes.row])
            unit = np.where(is_small & np.isin(np.arange(len(w)), slopes.col[weighs]), own, unit)
        return cls.of(form, w, unit)
