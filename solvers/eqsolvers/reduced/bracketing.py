"""A search along one entry that needs no slope to lead it, for a cost with plateaus, steps or teeth.

Over linear followers the cost changes by jumps, and every point of a tread is stationary. So the gaps between the
values that were tried are halved, wherever their ends leave room for a lower cost inside. The order is that of
Kushner (1964): first the gap in which a random walk would most likely dip below the best cost.
"""

from bisect import insort
from collections.abc import Iterable
from typing import Generic, NamedTuple

import numpy as np

from eqsolvers.reduced.descent import NEIGHBOURHOOD
from eqsolvers.reduced.problem import R, Reduced, is_feasible, units

# Towards a missing bound, the line is so many units long.
FURTHEST = 10
# A gap of more than this share of the line is halved whatever its ends show.
WIDEST_GAP = 0.15
# The cost may dip inside a gap by so many times the change that slopes do not explain, there or next to it.
DIP = 2.0
# Gaps are halved down to the descent's neighbourhood. Where a slope promises a gain they go to this share of it,
# since the tips of two teeth can be very near in height.
ON_A_TOOTH = 0.03
# The search ends once so many gaps away from the best cost were halved in vain, or after the second number of trials.
PATIENCE, MOST_TRIALS = 16, 150
# Costs are level within this share.
LEVEL = 1e-8


class Mark(NamedTuple):
    """A value of the entry that was tried. Without a feasible reply, the cost is infinite."""

    value: float
    cost: float
    slope: float


class Line(Generic[R]):
    """The choices that differ from a feasible `centre` in one entry. `known` holds some that need no solve."""

    def __init__(
        self, problem: Reduced[R], centre: R, entry: int, is_stationary: bool, known: Iterable[R] = ()
    ) -> None:
        self.problem, self.entry, self.best, self._latest, self.trials = problem, entry, centre, centre, 0
        value, self._unit = centre.u[entry], units(centre, problem.lower, problem.upper)[entry]
        bounds = np.array([problem.lower[entry], problem.upper[entry]])
        self._ends = np.where(np.isfinite(bounds), bounds, value + FURTHEST * self._unit * np.array([-1, 1]))
        # The slope at a kink is that of one side, but a descent has shown that neither side falls.
        self._marks = [Mark(value, centre.values[0], 0.0 if is_stationary else centre.slopes[0, entry])]
        for reply in known:
            self._add(reply.u[entry], reply)

    def search(self, effort: float = 1.0) -> R:
        """The best reply that is found. More `effort` halves more gaps, and narrower ones."""
        for end in self._ends:
            if all(end != mark.value for mark in self._marks):
                self._try(end)
        in_vain = 0
        while self.trials < MOST_TRIALS * max(effort, 1.0):
            gap, is_optional = self._next_gap(effort)
            if gap is None or (is_optional and in_vain >= PATIENCE * effort):
                break
            best = self.best
            self._try((self._marks[gap].value + self._marks[gap + 1].value) / 2)
            in_vain = in_vain + is_optional if self.best is best else 0
        return self.best

    def tread(self) -> tuple[float, float] | None:
        """The first and the last value of the run around the best one that all cost the same, if it is not short."""
        values, costs, _ = np.array(self._marks).T
        run = np.cumsum(np.abs(costs - self.best.values[0]) > self._margin)
        level = values[(run == run[values == self.best.u[self.entry]]) & (costs <= self.best.values[0] + self._margin)]
        return (level[0], level[-1]) if level[-1] - level[0] > 2 * NEIGHBOURHOOD * self._unit else None

    @property
    def _margin(self) -> float:
        return float(self.best.errors[0] + LEVEL * abs(self.best.values[0]))

    def _next_gap(self, effort: float) -> tuple[int | None, bool]:
        """The one to halve, and whether that is optional. It is not if the gap is wide, or beside the best cost."""
        values, costs, slopes = np.array(self._marks).T
        widths, heights = np.diff(values), np.array([costs[:-1], costs[1:]]) - self.best.values[0]
        inner_widths = np.diff(np.clip(values, *self._ends))
        if inner_widths.max() > WIDEST_GAP / effort * np.ptp(self._ends):
            return int(inner_widths.argmax()), False
        floors, dips = _floors(heights, np.array([slopes[:-1], slopes[1:]]) * widths, self._margin)
        narrowest = NEIGHBOURHOOD * self._unit / max(effort, 1.0) * np.where(floors < -self._margin, ON_A_TOOTH, 1.0)
        is_open = (floors - dips < -self._margin) & (widths > narrowest)
        if (is_beside := is_open & (heights.min(axis=0) <= self._margin)).any():
            return int((is_beside * widths).argmax()), False
        if not len(gaps := np.flatnonzero(is_open)):
            return None, True
        # An end without a cost counts as level with the other.
        heights = np.where(np.isfinite(heights), heights, heights.min(axis=0))[:, gaps]
        return int(gaps[(heights.prod(axis=0) / widths[gaps]).argmin()]), True

    def _try(self, value: float) -> None:
        nearer = min(self.best, self._latest, key=lambda reply: abs(reply.u[self.entry] - value))
        u, self.trials = nearer.u.copy(), self.trials + 1
        u[self.entry] = value
        self._add(value, reply := nearer.at(u, is_needed=False))
        self._latest = reply or self._latest
        if reply is self.best:
            self.problem.note(self.best)

    def _add(self, value: float, reply: R | None) -> None:
        if any(value == mark.value for mark in self._marks):
            return
        if reply is None or not is_feasible(reply, self.problem.is_equality):
            return insort(self._marks, Mark(value, np.inf, 0.0))
        insort(self._marks, Mark(value, reply.values[0], reply.slopes[0, self.entry]))
        if reply.values[0] < self.best.values[0] - self._margin:
            self.best = reply


def _floors(heights: np.ndarray, rises: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """How low the tangents at its ends come in each gap, and by how much the cost may dip below them.

    `rises` are those of the tangents across the gap. A smooth cost changes by something between the two. If that
    explains the whole line, the descents have seen enough, and the tangents are left out.
    """
    is_known = np.isfinite(heights).all(axis=0)
    changes = np.diff(np.where(is_known, heights, 0.0), axis=0)[0]
    unexplained = is_known * np.abs(changes - np.clip(changes, rises.min(axis=0), rises.max(axis=0)))
    is_rough = (unexplained > margin).any() | ~is_known
    falls = is_rough * np.maximum([-rises[0], rises[1]], 0.0)
    # The slope on a plateau says nothing of what lies past its edge.
    is_by_a_plateau = _largest_nearby(is_known & (np.abs(changes) <= margin))
    dips = DIP * np.maximum(_largest_nearby(unexplained), is_by_a_plateau * np.abs(changes))
    return (heights - falls).min(axis=0), dips


def _largest_nearby(values: np.ndarray) -> np.ndarray:
    """Of each value and its two neighbours."""
    padded = np.pad(values, 1)
    return np.max([padded[:-2], values, padded[2:]], axis=0)
