"""From a start to a local optimum: relax the pairs, finish on the active set, then try the neighbouring branches."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from eqmodel._leaders.mpcc.branches import Branches, Stationary
from eqmodel._leaders.mpcc.form import Form
from eqmodel._leaders.mpcc.frame import Frame, typical_units
from eqmodel._leaders.mpcc.program import LeaderProgram
from eqmodel._leaders.mpcc.tangents import Tangents
from eqsolvers.monitor import Monitor
from eqsolvers.mpcc.pairs import Box

# Each relaxation has this share of the last one's slack, down to the least.
TIGHTENING, LEAST_SLACK = 1e-2, 1e-9
# In units: the active set is tried once the smaller side of every pair is this small.
DECIDED = 2e-2
# In units: a move that is worth nothing, one that hints at a run to infinity, and one that ends it.
STILL, GROWN, RUNAWAY = 1e-10, 10.0, 1e11
# A share of the stake that no solver's tolerance explains.
CLEAR_DESCENT = 1e-5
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
        self.branches, self.centre = Branches(form), np.zeros(len(form.w))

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
            unit = np.maximum(self.unit, form.sizes(w))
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
        found = self.branches.feasible(w, box, self.frame(w)) if (box[0] <= box[1]).all() else None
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
        noise = form.row_noise(w)
        doubt = np.where(form.is_equality, np.abs(values), values) + noise
        return bool(((constants > 0) & (doubt > LOST * constants)).any())

    def own_box(self, w: np.ndarray) -> Box:
        return self.form.pairs.box_of(self._sides(w).argmin(axis=1), self.form.box)

    def _sharpened(self, point: Point, box: Box) -> tuple[Point, Stationary] | None:
        """The exact stationary point that the corrections reach in the box, unless it is worse."""
        exact = self.branches.stationary(point.w, box, self.frame(point.w)) if (box[0] <= box[1]).all() else None
        if exact is None or self._loses_a_constant(exact.w):
            return None
        sharp = Point(exact.w, self.form.cost(exact.w))
        return (sharp, exact) if self._is_as_good(sharp, point) else None

    def _step(self, point: Point) -> tuple[Point, bool]:
        """A better point, or the same one made exact and judged. Also whether the better one is on a new branch."""
        point, exact = self._sharpened(point, self.own_box(point.w)) or (point, None)
        tangents = Tangents(self.form, point.w, self.frame(point.w))
        move = tangents.steepest(tangents.slope if exact is None else tangents.reduced_slope(exact), self.monitor)
        if move is None and exact is not None:
            return point._replace(stationary=True), False
        move = np.zeros(len(point.w)) if move is None else move
        better, is_settled = self._better(point, tangents, move)
        if better is not None:
            return better, not np.array_equal(tangents.branch_of(move), tangents.branch)
        # Where no multipliers exist, slopes promise a clear gain that no feasible point gives.
        has_no_multipliers = is_settled and tangents.slope @ move < -CLEAR_DESCENT and not self.is_far(point.w)
        return point._replace(stationary=exact is not None or bool(has_no_multipliers)), False

    def descend(self, point: Point) -> Point:
        same = 0
        for _ in range(SAME_BRANCH_ROUNDS + ROUNDS_FOR_A_PAIR * len(self.form.pairs.places)):
            last = point
            point, is_new_branch = self._step(last)
            same = 0 if is_new_branch else same + 1
            has_run_away = np.abs((point.w - self.centre) / self.unit).max() > RUNAWAY
            if point.stationary or point.w is last.w or same >= SAME_BRANCH_ROUNDS or has_run_away:
                break
        return point

    def runaway(self, w: np.ndarray) -> int | None:
        """The entry that seems to grow without end, where a descent has not settled."""
        growth = np.abs((w - self.centre) / self.unit)[: self.form.core]
        # The leader's own variables come first, since a user can bound those. A multiplier may well grow tenfold.
        for part, least in ((growth[: self.form.own], GROWN), (growth, FAR)):
            if (part > least).any():
                return int(part.argmax())
        return None

    def _better(self, point: Point, tangents: Tangents, move: np.ndarray) -> tuple[Point | None, bool]:
        """Slopes can promise a gain that curvature takes back. Without one: whether Ipopt agrees that there is none."""
        is_settled = None
        for branch in _branches(tangents, move):
            sharp = self._sharpened(point, self.form.pairs.box_of(branch, self.form.box))
            if sharp and self._gains(sharp[0], point):
                self.note("neighbours", sharp[0].w)
                return sharp[0], False
            found, converged = self.on_branch(point.w, branch, "neighbours")
            if found and self._gains(found, point):
                return found, False
            if is_settled is None:
                is_settled = converged and found is not None and self._is_as_good(found, point)
        return None, bool(is_settled)

    def _gains(self, found: Point, point: Point) -> bool:
        return found.cost < point.cost - self.form.allowance(point.w, 1e-14)

    def _is_as_good(self, found: Point, point: Point) -> bool:
        """`point` may owe a little of its cost to rows that hold only to rounding."""
        sizes = np.maximum(self.form.sizes(point.w), STILL * self.unit)
        return found.cost <= point.cost + self.form.allowance(point.w, STILL, sizes)


def _branches(tangents: Tangents, move: np.ndarray) -> Iterator[np.ndarray]:
    yield (steepest := tangents.branch_of(move))
    for pair in tangents.ties[:MOST_SWITCHED]:
        (other := steepest.copy())[pair] ^= 1
        yield other
