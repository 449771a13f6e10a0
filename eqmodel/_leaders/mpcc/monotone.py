"""What one equilibrium says of all the others, if the followers' conditions are affine and monotone.

Any two solutions are then complementary to each other, since the duality gap is convex and so is 0 between them. Where
one has a positive side of a pair, the other side is 0 in both. That leaves a tree only the pairs that are tied at 0.
"""

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.numeric.intervals import EPSILON
from eqmodel._compiler.problem import NONE
from eqmodel._convexity.matrices import semidefinite_groups
from eqmodel._kkt.point import KKTPoint
from eqmodel._leaders.mpcc.form import Form
from eqmodel._leaders.mpcc.frame import typical_units
from eqsolvers.mpcc.pairs import OPEN

# A side is no rounding of 0 if it has the first share of its own unit, and the second of the point's largest entry.
POSITIVE, NOT_DUST = 1e-6, 1e-10
# An entry under this share of the largest is what a solve left of 0.
DUST = 1e-14
# Two coefficients that differ by under this share are equal but for their rounding.
CANCELLED = 64 * EPSILON
# Past this many unknowns the Jacobian, with its shared sums multiplied out, may not fit in memory.
MOST_UNKNOWNS = 6000


def is_monotone(kkt: KKTPoint) -> bool:
    """Whether the conditions are affine, and the symmetric part of their matrix is positive semidefinite."""
    if not kkt.system.is_affine or len(kkt.z) > MOST_UNKNOWNS:
        return False
    free = np.flatnonzero(~kkt.system.is_fixed)
    matrix = sparse.csr_array(kkt.jacobian.to_sparse())[free][:, free]
    matrix = sparse.diags_array(_row_weights(kkt, matrix, free)) @ matrix
    symmetric = matrix + matrix.T
    # A price's terms in buyers' and sellers' conditions cancel, but for their rounding.
    symmetric = sparse.csr_array(symmetric.multiply(abs(symmetric) > CANCELLED * abs(matrix)))
    return bool(semidefinite_groups(symmetric, np.zeros(len(free), dtype=np.int64), 1)[0])


def _row_weights(kkt: KKTPoint, matrix: sparse.csr_array, free: np.ndarray) -> np.ndarray:
    """Puts each price's condition in the units in which players are paid. Only a free price's may change sign."""
    system, operators = kkt.system, kkt.system.instance.problem.operators
    is_price = np.isin(free, np.flatnonzero(operators != NONE))
    counted = matrix @ sparse.diags_array(1.0 * ~is_price)
    weights = -counted.multiply(matrix.T).sum(axis=1) / counted.multiply(counted).sum(axis=1)
    is_unbounded = (np.isinf(system.lower) & np.isinf(system.upper))[free]
    return np.where(is_price & ((weights > 0) | ((weights < 0) & is_unbounded)), weights, 1.0)


def as_centre(form: Form, w: np.ndarray) -> np.ndarray:
    """With 0 for rounding dust, since a tree's scaling would take 1e-18 for the size of a variable."""
    return np.clip(np.where(np.abs(w) <= DUST * np.abs(w[: form.core]).max(), 0.0, w), *form.box)


def shared_branch(form: Form, w: np.ndarray) -> np.ndarray:
    """For a form whose leader has no variable, and an equilibrium w: the sides that are 0 at every equilibrium."""
    sides = form.pairs.sides(w, form.box)
    least = np.maximum(POSITIVE * typical_units(form, [w]), NOT_DUST * np.abs(w[: form.core]).max())
    is_positive = sides >= least[form.pairs.places]
    is_decided = (is_positive.sum(axis=1) == 1) & (np.arange(len(sides)) < form.follower_pairs)
    return np.where(is_decided, is_positive.argmin(axis=1), OPEN)
