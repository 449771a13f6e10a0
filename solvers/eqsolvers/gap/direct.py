"""DIRECT and its Lipschitz form on the gap function, with local searches.

Lucidi, Passacantando and Rinaldi, Solving non-monotone equilibrium problems via a DIRECT-type approach.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from eqsolvers.gap import localsearch
from eqsolvers.gap.partition import Partition
from eqsolvers.monitor import Candidate, Monitor, Stalled
from eqsolvers.protocols import BoxBound, GapFunction, GapValue

# The paper's budget for the partition, after which its local search begins.
GLOBAL_EVALUATIONS = 500
# Stands for an undefined gap. It is finite so that such a box is still divided once it is the largest.
UNDEFINED = 1e100
# As shares of the box: the least first step of a local search, and the step at which only rounding is left.
FIRST_STEP, LAST_STEP = 1e-3, 1e-14
# A search ends if its last sweeps leave more than this share of the value: from a new start, from the best point,
# and once its evaluations are spent.
LEVEL_NEW, LEVEL_BEST, LEVEL_OVERDUE = 0.97, 0.9999, 0.9
# How many sweeps that looks back. A gradient step is a single trial, where SDBOX tries every coordinate.
SWEEPS = {"sdbox": 8, "gradient": 30}


class _Found(Exception):
    def __init__(self, candidate: Candidate) -> None:
        self.candidate = candidate


class Merit:
    """The function that is searched: the gap, plus |c+(x)| / penalty where the set is not a box.

    Outside the set the gap is cut off at 0, which makes the penalty exact whatever its parameter.
    """

    def __init__(self, gap: GapFunction, monitor: Monitor, penalty: float) -> None:
        self.gap, self.monitor, self.penalty = gap, monitor, penalty
        self.best = Candidate(np.empty(0))
        self.found_at = 0
        self.last: GapValue | None = None

    def __call__(self, x: np.ndarray) -> float:
        self.monitor.spend()
        self.last = value = self.gap.evaluate(x)
        merit = value.gap if self.gap.is_box else max(value.gap, 0) + np.linalg.norm(value.excess) / self.penalty
        merit = float(merit) if merit < UNDEFINED else UNDEFINED
        self._consider(Candidate(x, merit, value.multipliers), self.monitor.evaluations)
        return merit

    def many(self, points: np.ndarray) -> np.ndarray:
        if not self.gap.is_box:
            return np.array([self(point) for point in points])
        monitor = self.monitor
        affordable = points[: max(1, int(min(len(points), monitor.remaining)))]
        monitor.spend(len(affordable))
        values = np.fmin(self.gap.evaluate_many(affordable), UNDEFINED)
        best = int(values.argmin())
        spent_before = monitor.evaluations - len(values)
        self._consider(Candidate(points[best].copy(), values[best]), spent_before + best + 1)
        # This ends the run if any point was left out, now that the best of the others is kept.
        monitor.spend(len(points) - len(affordable))
        return values

    def projected(self, x: np.ndarray) -> float:
        """A coordinate search cannot follow the kink along a constraint, but it can follow this."""
        return self(x if self.gap.is_box else self.gap.project(x))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        if self.last is None or self.last.x is not x:
            self(x)
        assert self.last is not None
        return self.gap.gradient(self.last)

    def _consider(self, candidate: Candidate, evaluation: int) -> None:
        if candidate.measure < self.best.measure:
            self.best, self.found_at = candidate, evaluation
            self.monitor.offer(candidate)
            if self.monitor.is_solution(candidate):
                raise _Found(candidate)


class Direct:
    """Rounds of dividing boxes, each followed by local searches from the best centres not yet tried.

    With `lipschitz` the boxes are chosen by Definition 3, and otherwise by Definition 2. The bound is multiplied
    by a box's half diagonal, in the coordinates that `diagonal` names. Only "model" makes that a valid bound.
    """

    def __init__(
        self,
        gap: GapFunction,
        lower: np.ndarray,
        upper: np.ndarray,
        monitor: Monitor,
        lipschitz: BoxBound | None = None,
        local_search: str | None = "sdbox",
        global_evaluations: int = GLOBAL_EVALUATIONS,
        epsilon: float = 1e-4,
        eta: float = 1e-16,
        penalty: float = 0.1,
        diagonal: str = "model",
    ) -> None:
        self.lower, self.upper, self.monitor, self.lipschitz = lower, upper, monitor, lipschitz
        self.local_search, self.epsilon = local_search, epsilon
        self.is_valid = diagonal == "model"
        # Definition 2 has no eta.
        self.eta = eta if lipschitz else 0.0
        # A small budget is shared as the paper shares its 600: five parts in six go to the partition.
        self.global_evaluations = min(global_evaluations, monitor.remaining * 5 / 6)
        self.merit = Merit(gap, monitor, penalty)
        self.free = np.flatnonzero(upper > lower)
        self.width = (upper - lower)[self.free]
        self.partition: Partition | None = None
        self._phase = "global"
        self._searched: list[np.ndarray] = []

    def run(self) -> Candidate:
        try:
            self._search()
        except _Found as found:
            return found.candidate
        finally:
            self._close()
        raise Stalled("No box is left that could hold an equilibrium. Check any `lipschitz` bound that you gave.")

    def _search(self) -> None:
        monitor, size = self.monitor, len(self.free)
        value = self.merit(self._points(np.full((1, size), 0.5))[0])
        if not size:
            return
        self.partition = partition = Partition(size, value, self._fall if self.lipschitz else None, self.is_valid)
        self._record()
        budget = self.global_evaluations
        while True:
            while not self.local_search or partition.count < budget:
                least = partition.least
                boxes = partition.select(least - self.epsilon * max(abs(least), self.eta))
                if not len(boxes):
                    return
                monitor.advance()
                self._phase = "global"
                partition.divide(boxes, lambda centres: self.merit.many(self._points(centres)))
                self._record()
            self._refine(partition, budget)
            budget = 2 * partition.count

    def _refine(self, partition: Partition, share: float) -> None:
        """Local searches. After the first round, the best point so far is taken further before new starts."""
        monitor = self.monitor
        if self._searched:
            steps = FIRST_STEP * (self.upper - self.lower)
            self._follow(self.merit.best.x, self.merit.best.measure, steps, monitor.evaluations + share, LEVEL_BEST)
        until = monitor.evaluations + share
        for box in self._starts(partition):
            if monitor.evaluations >= until:
                return
            start = self._points(partition.centres[box][None])[0]
            steps = np.zeros(len(start))
            steps[self.free] = np.maximum(partition.half_sides(box), FIRST_STEP) * self.width
            self._follow(start, float(partition.values[box]), steps, until, LEVEL_NEW)

    def _follow(self, start: np.ndarray, value: float, steps: np.ndarray, until: float, level: float) -> None:
        """One search. The least gap is 0, so it ends when several sweeps leave more than `level` of the value.

        Past the evaluation `until` it goes on only while it makes fast headway.
        """
        assert self.local_search is not None
        recent: deque[float] = deque(maxlen=SWEEPS[self.local_search])
        self._phase = "local"
        for _, reached, step in self._local(start, value, steps):
            self._record()
            self.monitor.advance()
            recent.append(reached)
            kept = LEVEL_OVERDUE if self.monitor.evaluations >= until else level
            if step < LAST_STEP or (len(recent) == recent.maxlen and reached > kept * recent[0]):
                return

    def _local(self, start: np.ndarray, value: float, steps: np.ndarray) -> Iterator[localsearch.Progress]:
        merit = self.merit
        if self.local_search == "gradient":
            return localsearch.gradient_descent(merit, merit.gradient, start, value, self.lower, self.upper)
        value = value if merit.gap.is_box else merit.projected(start)
        return localsearch.sdbox(merit.projected, start, value, steps, self.lower, self.upper)

    def _starts(self, partition: Partition) -> Iterator[np.ndarray]:
        """Centres from the best down, leaving out the neighbours of earlier starts."""
        order = np.argsort(partition.values[: partition.count], kind="stable")
        order = order[partition.values[order] < UNDEFINED]
        # A twentieth of the box at first, and less as the partition grows finer.
        reach = 50 / (500 + partition.count)
        for earlier in self._searched:
            order = order[np.abs(partition.centres[order] - earlier).max(axis=1) > reach]
        while len(order):
            self._searched.append(centre := partition.centres[order[0]].copy())
            yield order[0]
            order = order[np.abs(partition.centres[order] - centre).max(axis=1) > reach]

    def _points(self, centres: np.ndarray) -> np.ndarray:
        """From the unit cube of the free variables to the model's coordinates."""
        points = np.tile(self.lower, (len(centres), 1))
        points[:, self.free] += centres * self.width
        return np.minimum(points, self.upper)

    def _fall(self, centres: np.ndarray, half_sides: np.ndarray) -> np.ndarray:
        """The Lipschitz bound times the half diagonal. The bound is always in the model's own coordinates."""
        assert self.lipschitz is not None
        bounds = self.lipschitz(self._points(centres - half_sides), self._points(centres + half_sides))
        radii = np.linalg.norm(half_sides * self.width if self.is_valid else half_sides, axis=1)
        return np.where(np.isnan(bounds), np.inf, bounds) * radii

    def _record(self) -> None:
        partition, best = self.partition, self.merit.best
        self.monitor.record(
            best.x,
            gap=float(best.measure),
            found_at=self.merit.found_at,
            phase=self._phase,
            boxes=partition.count if partition else 1,
            lower_bound=partition.lower_bound() if partition and self.is_valid else -np.inf,
        )

    def _close(self) -> None:
        records, partition = self.monitor.records, self.partition
        if self.merit.found_at and (not records or records[-1].evaluations < self.monitor.evaluations):
            self._record()
        if partition and len(self.lower) == 2:
            used = slice(partition.count)
            centres, half_sides = partition.centres[used], partition.half_sides(used)
            self.monitor.partition = self._points(centres - half_sides), self._points(centres + half_sides)
