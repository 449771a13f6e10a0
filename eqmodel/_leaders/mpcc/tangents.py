"""The first-order moves that a feasible point allows, on all the branches that meet there."""

import numpy as np
import scipy.sparse as sparse

from eqmodel._leaders.mpcc.branches import Stationary
from eqmodel._leaders.mpcc.form import Form
from eqmodel._leaders.mpcc.frame import Frame
from eqsolvers.monitor import Monitor
from eqsolvers.mpcc.pair_tree import Forest
from eqsolvers.mpcc.pairs import OPEN, Box, PairProgram

# In units: a bound or a row this near is active, and a slope this small is none.
ACTIVE, FLAT = 1e-12, 1e-11
# A move of a unit that gains less than this share of the stake is no descent.
DESCENT = 1e-9
# A slope is cut at this, so that it cannot drown the others, or be infinite as a root's is at 0.
STEEP = 1e6
NODES = 200


class Tangents:
    """Moves are at most 1, in the frame's units. `branch` is the point's own. In `ties`, both sides are 0."""

    def __init__(self, form: Form, w: np.ndarray, frame: Frame) -> None:
        self.form, self.w, self.frame = form, w, frame
        sides = form.pairs.sides(w, form.box) / frame.unit[form.pairs.places]
        self.branch, self.ties = sides.argmin(axis=1), np.flatnonzero(sides.max(axis=1) <= ACTIVE)
        self.rows = np.flatnonzero(form.is_on & (form.is_equality | (form.row_values(w) * frame.row_scale >= -ACTIVE)))
        self.matrix = frame.matrix[self.rows]
        self.matrix.data[np.abs(self.matrix.data) <= FLAT] = 0.0
        self.matrix.eliminate_zeros()
        self.slope = np.clip(np.nan_to_num(form.gradient(w) * frame.unit / frame.stake), -STEEP, STEEP)

    def box(self, branch: np.ndarray) -> Box:
        lower, upper = self.form.pairs.box_of(branch, self.form.box)
        reach = ACTIVE * self.frame.unit
        return -1.0 * (self.w - lower > reach), 1.0 * (upper - self.w > reach)

    @property
    def shared_box(self) -> Box:
        """Of all the branches together."""
        branch = self.branch.copy()
        branch[self.ties] = OPEN
        return self.box(branch)

    def steepest(self, slope: np.ndarray, monitor: Monitor, box: Box | None = None) -> np.ndarray | None:
        """The move that lowers slope . move most, if one does."""
        form, size, rows = self.form, len(self.w), len(self.rows)
        slope = np.where(np.abs(slope) > FLAT, slope, 0.0)
        if not slope.any():
            return None
        facts = form.is_equality[self.rows], box or self.shared_box, form.pairs.take(self.ties), np.full(rows, -1)
        forest = Forest(
            PairProgram(sparse.csr_array((size, size)), slope, 0.0, self.matrix, np.zeros(rows), *facts), 0.1
        )
        forest.offer(np.zeros(size))
        forest.run(NODES, monitor.check_time)
        return forest.w if forest.value < -DESCENT else None

    def branch_of(self, move: np.ndarray) -> np.ndarray:
        branch, sides = self.branch.copy(), np.abs(move[self.form.pairs.places[self.ties]])
        branch[self.ties] = np.where(sides.any(axis=1), sides.argmin(axis=1), branch[self.ties])
        return branch

    def reduced_slope(self, exact: Stationary) -> np.ndarray:
        """The cost's slope without what the equalities take up, relative to the strongest pull on a tied side."""
        form, unit, places = self.form, self.frame.unit, self.form.pairs.places[self.ties]
        pulls = np.where(form.pairs.is_upper[self.ties], 1.0, -1.0) * (exact.slopes * unit)[places]
        if (strongest := pulls.max(initial=0.0)) == 0:
            return np.zeros(len(unit))
        prices = np.where(form.is_equality, 0.0, exact.multipliers)[self.rows] / self.frame.row_scale[self.rows]
        slope = np.clip(exact.slopes * unit / strongest, -STEEP, STEEP)
        return slope - np.minimum(prices / strongest, STEEP) @ self.matrix
