"""From a start to a local optimum: relax the pairs, finish on the active set, then try the neighbouring branches."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from eqmodel._compiler.intervals import EPSILON
from eqmodel._leaders.form import Form
from eqmodel._leaders.frame import Frame, typical_units
from eqmodel._leaders.polishing import polished
from eqmodel._leaders.program import LeaderProgram
from eqmodel._leaders.tangents import Tangents
from eqsolvers.monitor import Monitor

# Each relaxation has this share of the last one's slack, down to the least.
TIGHTENING, LEAST_SLACK = 1e-2, 1e-9
# In units: the active set is tried once the smaller side of every pair is this small.
DECIDED = 2e-2
# In units: a shorter move is no progress, and a longer one is a run to infinity.
STILL, RUNAWAY = 1e-8, 1e11
# Beyond so many units, a point is refused if a row may be broken by this share of its constant.
FAR, LOST = 1e6, 1e-4
# Of rounds that gain on one branch, and of those that gain on a new one, for each pair.
SAME_BRANCH_ROUNDS, ROUNDS_FOR_A_PAIR = 6, 2
# Where the steepest branch gains nothing, up to this many tied pairs are switched one by one.
MOST_SWITCHED = 6


class Point(NamedTuple):
    """Feasible to rounding. It is `stationary` if nothing is gained on the branches that meet there."""

    w: np.ndarray
    cost: float
    stationary: bool = False


class Local:
    """`note` is told each stage's name and point. `measure_by` comes before any other call."""

    def __init__(self, form: Form, monitor: Monitor, note: Callable[[str, np.ndarray], None]) -> None:
        self.form, self.monitor, self.note = form, monitor, note
        self.program, self.unit = LeaderProgram(form, monitor), np.ones(len(form.w))
        self.centre = np.zeros(len(form.w))
        # The entry of w that last grew without end while the cost fell.
        self.runaway: int | None = None

    def measure_by(self, points: list[np.ndarray]) -> None:
        """Take units from typical points, and distances from the first."""
        self.centre, self.unit = points[0], typical_units(self.form, points)

    def frame(self, w: np.ndarray) -> Frame:
        return Frame.beside(self.form, w, self.unit)

    def _sides(self, w: np.ndarray) -> np.ndarray:
        return self.form.pairs.sides(w, self.form.box) / self.unit[self.form.pairs.places]

    def from_start(self, w: np.ndarray, slack: float) -> Point | None:
        form, failures = self.form, 0
        while slack >= LEAST_SLACK and failures < 2 and len(form.pairs.places):
            unit = np.maximum(self.unit, np.minimum(np.abs(w), form.box[1] - form.box[0]))
            w, converged = self.program.relaxed(w, Frame.of(form, w, unit), slack)
            self.note("relaxation", w)
            failures += not converged
            is_decided = self._sides(w).min(axis=1).max() <= DECIDED
            if (is_decided or not converged) and (found := self.on_own_branch(w)):
                return found
            slack *= TIGHTENING
        return None if failures else self.on_own_branch(w)

    def on_own_branch(self, w: np.ndarray) -> Point | None:
        return self.on_branch(w, self._sides(w).argmin(axis=1))[0]

    def on_branch(self, w: np.ndarray, branch: np.ndarray, stage: str = "active set") -> tuple[Point | None, bool]:
        """The best point that Ipopt finds there, and whether it converged."""
        box = self.form.pairs.box_of(branch, self.form.box)
        if (box[0] > box[1]).any():
            return None, True
        w, converged = self.program.on_branch(w, self.frame(w), box)
        point = self.exact(w, branch)
        self.note(stage, point.w if point else w)
        return point, converged

    def exact(self, w: np.ndarray, branch: np.ndarray | None = None) -> Point | None:
        """The feasible point beside one that nearly is."""
        form = self.form
        box = form.pairs.box_of(self._sides(w).argmin(axis=1) if branch is None else branch, form.box)
        found = polished(form, w, box, self.frame(w)) if (box[0] <= box[1]).all() else None
        if found is None or form.cost(found) == np.inf or self._loses_a_constant(found):
            return None
        return Point(found, form.cost(found))

    def is_far(self, w: np.ndarray) -> bool:
        return bool(np.abs((w - self.centre) / self.unit).max() > FAR)

    def _loses_a_constant(self, w: np.ndarray) -> bool:
        """Far out, a row's constant is nothing beside its slopes or its rounding, and the row only seems to hold."""
        form = self.form
        if not self.is_far(w):
            return False
        constants, values = form.constants(), form.row_values(w)
        noise = form.row_rounding(w) + EPSILON * (abs(form.jacobian(w)) @ np.abs(w))
        doubt = np.where(form.is_equality, np.abs(values), values) + noise
        return bool(((constants > 0) & (doubt > LOST * constants)).any())

    def descend(self, point: Point) -> Point:
        same = 0
        for _ in range(SAME_BRANCH_ROUNDS + ROUNDS_FOR_A_PAIR * len(self.form.pairs.places)):
            tangents = Tangents(self.form, point.w, self.frame(point.w))
            if (move := tangents.steepest(tangents.slope, self.monitor)) is None:
                return point._replace(stationary=True)
            better, is_settled = self._better(point, tangents, move)
            if better is None:
                point = point._replace(stationary=is_settled)
                break
            same = same + 1 if np.array_equal(tangents.branch_of(move), tangents.branch) else 0
            point = better
            if same >= SAME_BRANCH_ROUNDS or np.abs((point.w - self.centre) / self.unit).max() > RUNAWAY:
                break
        if (
            not point.stationary
            and (growth := np.abs((point.w - self.centre) / self.unit)[: self.form.core]).max() > 10
        ):
            # The leader's own variables are the ones that a user can bound.
            own = growth[: self.form.own]
            self.runaway = int((own if (own > 10).any() else growth).argmax())
        return point

    def _better(self, point: Point, tangents: Tangents, move: np.ndarray) -> tuple[Point | None, bool]:
        """Slopes can promise a gain that curvature takes back. Without one: whether Ipopt agrees that there is none."""
        is_settled = None
        for branch in _branches(tangents, move):
            found, converged = self.on_branch(point.w, branch, "neighbours")
            gains = found is not None and found.cost < point.cost - self.form.allowance(point.w)
            if found and gains and np.abs((found.w - point.w) / tangents.frame.unit).max() > STILL:
                return found, False
            if is_settled is None:
                is_settled = converged and found is not None and self._is_as_good(found, point)
        return None, bool(is_settled)

    def _is_as_good(self, found: Point, point: Point) -> bool:
        is_near = np.abs((found.w - point.w) / self.unit)[: self.form.core].max() <= 100 * STILL
        return bool(is_near or found.cost <= point.cost + self.form.allowance(point.w, 100 * STILL))


def _branches(tangents: Tangents, move: np.ndarray) -> Iterator[np.ndarray]:
    yield (steepest := tangents.branch_of(move))
    for pair in tangents.ties[:MOST_SWITCHED]:
        (other := steepest.copy())[pair] ^= 1
        yield other
