"""Solves the independent blocks of a model, such as its markets or hours, apart: a hard one then holds up no other."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from eqmodel._compiler.graphs.indexing import largest_by
from eqmodel._compiler.parts import Part, as_ratios
from eqmodel._kkt.point import KKTPoint
from eqmodel._solving.points import random_point
from eqmodel._solving.run import Run
from eqsolvers.complementarity.interior import interior_point
from eqsolvers.complementarity.newton import newton
from eqsolvers.monitor import Candidate, Monitor, Stalled

# A block whose conditions have no relative error above this is left for the checker to finish.
SETTLED = 1e-9
# What one block gets when all else has failed on it: so many restarts.
RESTARTS = 100


class Quiet(Monitor):
    """For a problem other than the model itself: it draws on the whole run's limits, and keeps no trace."""

    def __init__(self, whole: Monitor) -> None:
        super().__init__(min(whole.tol, SETTLED))
        self._whole = whole

    def advance(self, default_limit: float = np.inf) -> None:
        self._whole.advance()
        self.iterations += 1

    def spend(self, count: int = 1) -> None:
        self._whole.spend(count)

    def record(self, x: np.ndarray, **fields: Any) -> None:
        pass


class Blocks:
    """Newton's method on the unsolved blocks together, then on each half of them, down to single blocks."""

    def __init__(self, run: Run, numbers: np.ndarray, start: np.ndarray) -> None:
        self.run, self.system, self.numbers, self.start = run, run.system, numbers, start
        self.z = start.copy()

    def solve(self, reached: Candidate | None) -> Candidate:
        """`reached` is where an attempt on the whole model ended."""
        system, monitor = self.system, self.run.monitor
        unsolved = np.unique(self.numbers[self.numbers >= 0])
        if reached is not None:
            self.z = system.join(reached.x, reached.multipliers)
            errors = largest_by(self.numbers + 1, KKTPoint(system, self.z).errors, self.numbers.max() + 2)
            unsolved = unsolved[errors[unsolved + 1] > SETTLED]
        groups = [group for group in np.array_split(unsolved, 2) if len(group)]
        while groups:
            group = groups.pop()
            is_solved = self._solve_group(group)
            if not is_solved and len(group) > 1:
                groups += np.array_split(group, 2)
                continue
            candidate = Candidate(self.z[: system.primal].copy(), np.inf, self.z[system.primal :].copy())
            # A record holds the whole point, and measuring that is dear, so only some are made.
            if not (is_solved and groups) or len(group) > len(unsolved) / 20:
                candidate.measure = self.run.rank(candidate)
                monitor.offer(candidate)
                monitor.record(candidate.x, residual=candidate.measure, step=None, multipliers=candidate.multipliers)
            if not is_solved:
                raise Stalled
        if not len(unsolved):
            raise Stalled
        return candidate

    def _solve_group(self, group: np.ndarray) -> bool:
        places = np.flatnonzero(np.isin(self.numbers, group))
        for attempt in self._attempts(places, is_single=len(group) == 1):
            with suppress(Stalled):
                found = attempt(Quiet(self.run.monitor))
                assert found.multipliers is not None
                self.z[places] = np.append(found.x, found.multipliers)
                return True
        return False

    def _attempts(self, places: np.ndarray, is_single: bool) -> Iterator[Callable[[Monitor], Candidate]]:
        run, part, start = self.run, Part(self.system, places, self.start), self.start[places]
        if not part.primal:
            return
        yield partial(newton, part, start, patience=8 if is_single else 3, iterations=150 if is_single else 30)
        if not is_single:
            return
        if not part.is_affine and (ratios := as_ratios(self.system, self.start)) is not None:
            yield partial(newton, Part(self.system, places, self.start, ratios), start, patience=8, iterations=150)
        yield partial(interior_point, part, start)
        yield partial(newton, part, start, proximal=True)
        for _ in range(RESTARTS):
            z = self.system.join(random_point(run.instance, run.x, run.random))
            yield partial(newton, part, z[places], patience=8, iterations=150)
