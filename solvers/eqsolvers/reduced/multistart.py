"""Where descents begin: across a plateau from the best end so far, at random hops from it, and at sampled choices."""

from collections.abc import Iterator
from itertools import chain, cycle, islice
from typing import Generic

import numpy as np

from eqsolvers.reduced.descent import Descent, End
from eqsolvers.reduced.problem import R, Reduced, excess, is_feasible, units
from eqsolvers.reduced.sampling import spread
from eqsolvers.reduced.subproblem import Model, best_step

# With up to this many variables, the samples alone cover the range.
FEW = 2
# Each hop in turn, as a share of the way from the first start to the best end. At a 0, a sample takes the turn.
HOPS = 0.5, 0.3, 0.7, 0.0
# In units: that way counts as at least so long.
SHORTEST_WAY = 0.05
# The lengths that are tried along the incentive, as multiples of that way.
STRIDES = 1, 2, 4, 8, 16
# Costs are level if they differ by less than this share of what was gained on that way.
LEVEL = 1e-4


class Multistart(Generic[R]):
    """`samples` holds the replies to sampled choices, the best first. `spread` is by how much their costs vary."""

    def __init__(self, problem: Reduced[R], first: R, random: np.random.Generator) -> None:
        self.problem, self.first, self.random = problem, first, random
        self.unit = units(first, problem.lower, problem.upper)
        self.samples: list[R] = []
        self.spread = 0.0
        # The caller keeps here the best end that it has accepted.
        self.best: End[R] | None = None

    def sample(self, count: int) -> Iterator[int]:
        """Solve the followers at both corners and so many choices between, each from the nearest that is known.

        After each, it yields how many have a reply.
        """
        problem, first = self.problem, self.first
        corners = [np.where(np.isfinite(bound), bound, first.u) for bound in (problem.lower, problem.upper)]
        between = islice(spread(problem.lower, problem.upper, first.u, count, self.random), count)
        for u in map(self._within_direct_rows, chain([next(between)], corners, between)):
            nearest = min([first, *self.samples], key=lambda reply: self._distance(u, reply.u))
            if self._distance(u, nearest.u) > 0 and (reply := nearest.at(u, is_needed=False)) is not None:
                self.samples = sorted([*self.samples, reply], key=self._rank)
                # The median, since a far sample's cost may be huge.
                self.spread = float(np.median([abs(each.values[0] - first.values[0]) for each in self.samples]))
                if self.samples[0] is reply:
                    problem.note(reply)
            yield len(self.samples)

    def starts(self) -> Iterator[R]:
        """Hops from the best end, and every so often a sample. A sample that is better than that end comes first.

        A cost with kinks has many local minima near each other, and among many variables no sample comes near them.
        """
        waiting = list(self.samples)
        for share in islice(cycle(HOPS), len(HOPS) * (len(waiting) + 1)):
            centre = self.best and self.best.reply
            is_beaten = bool(waiting) and (centre is None or self._rank(waiting[0]) < self._rank(centre))
            if share and centre is not None and len(centre.u) > FEW and not is_beaten:
                if (reply := self._hop(centre, share)) is not None:
                    yield reply
            elif waiting:
                yield waiting.pop(0)

    def across_plateau(self) -> R | None:
        """A reply that beats the best end, from ever longer strides along its incentive, until the cost rises.

        Slopes do not see an option that the followers leave unused. The incentive favours those that would help the
        leader, so the cost stays level along it until one comes into use, and then falls.
        """
        if self.best is None or len(self.unit) <= FEW:
            return None
        centre = lowest = last = self.best.reply
        if not 0 < (length := np.linalg.norm(centre.incentive / self.unit)) < np.inf:
            return None
        move = centre.incentive / length * self._way(centre) * np.sqrt(len(self.unit))
        margin = centre.errors[0] + LEVEL * abs(self.first.values[0] - centre.values[0])
        for stride in STRIDES:
            u = self._admissible(centre.u + stride * move)
            if self._distance(u, last.u) == 0 or (reply := last.at(u, is_needed=False)) is None:
                break
            if self._rank(reply) > (0.0, lowest.values[0] + margin):
                break
            lowest, last = reply if reply.values[0] < lowest.values[0] - margin else lowest, reply
        return None if lowest is centre else lowest

    def _hop(self, centre: R, share: float) -> R | None:
        u = centre.u + share * self._way(centre) * self.unit * self.random.normal(size=len(centre.u))
        return centre.at(self._admissible(u), is_needed=False)

    def _way(self, end: R) -> float:
        """From the first start: the root mean square of the entries' moves, in units."""
        return max(self._distance(end.u, self.first.u) / np.sqrt(len(end.u)), SHORTEST_WAY)

    def _admissible(self, u: np.ndarray) -> np.ndarray:
        return self._within_direct_rows(np.clip(u, self.problem.lower, self.problem.upper))

    def descend(self, start: R) -> End[R]:
        """It stops early if it falls behind the best end."""
        descent = Descent(self.problem, start, self.spread, self.random)
        if self.best is None:
            return descent.run()
        is_sample = any(start is sample for sample in self.samples)
        return descent.run(self.best.reply.values[0], None if is_sample else self.best.hessian)

    def _distance(self, u: np.ndarray, other: np.ndarray) -> float:
        return float(np.linalg.norm((u - other) / self.unit))

    def _rank(self, reply: R) -> tuple[float, float]:
        is_equality = self.problem.is_equality
        violation = 0.0 if is_feasible(reply, is_equality) else excess(reply.values, is_equality).sum()
        return violation, reply.values[0]

    def _within_direct_rows(self, u: np.ndarray) -> np.ndarray:
        """The nearest choice that meets the rows which need no solve."""
        problem, first = self.problem, self.first
        if not problem.is_direct.any():
            return u
        slopes = first.slopes[1:][problem.is_direct]
        levels = first.values[1:][problem.is_direct] + slopes @ (u - first.u)
        model = Model(np.append(0.0, levels), np.vstack([0 * u, slopes * self.unit]), np.arange(1 + len(levels)))
        radius = 1 + self._distance(u, first.u)
        box = np.maximum((problem.lower - u) / self.unit, -radius), np.minimum((problem.upper - u) / self.unit, radius)
        step = best_step(model, np.eye(len(u)), box, problem.is_equality[problem.is_direct])
        return u if step is None else np.clip(u + step.move * self.unit, problem.lower, problem.upper)
