"""An infeasible interior-point method with Mehrotra's and Gondzio's correctors, for mixed complementarity problems.

It is meant for monotone problems, where degeneracy and redundant constraints do it no harm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eqsolvers.monitor import Candidate, Monitor, Stalled
from eqsolvers.protocols import Complementarity
from eqsolvers.scaling import FAR, Scaled

ITERATIONS = 150
# A run ends after this many iterations that fail to lower the merit by three tenths.
PATIENCE = 10
# Keeps the Newton matrix regular where solutions or multipliers are not unique.
PROXIMAL = 1e-9
# How often the start is moved deeper inside the bounds, at most.
DEEPENINGS = 4
CORRECTORS = 2
# A step goes at most this share of the way to a bound, and this many lengths are tried, each half the last.
TO_THE_BOUNDARY, HALVINGS = 0.99, 8
# A start is deep enough if Newton's step from it can go this far.
ROOM = 0.1
# The relative residual that is asked of a direction.
ACCURACY = 1e-5
# Rounding slows the last steps. Once it does, a point with this residual is put to the judge.
NEARLY = 1e-6


class _Direction(NamedTuple):
    u: np.ndarray
    slacks: np.ndarray
    prices: np.ndarray
    # The step length at which the first slack or price would reach 0.
    room: float


class _Iterate:
    """u, with the slacks and prices of its finite bounds: the lower ones, then the upper ones."""

    def __init__(self, system: Scaled) -> None:
        self.system = system
        self.free = system.lower < system.upper
        below, above = (np.flatnonzero(self.free & (abs(bound) < FAR)) for bound in (system.lower, system.upper))
        self.entry = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self.bound = np.concatenate([system.lower[below], system.upper[above]])
        margin = np.minimum(0.5, (system.upper - system.lower) / 4)
        self.u = np.clip(system.start, system.lower + margin, system.upper - margin)
        self.values = system.values(self.u)
        # Slack times price is balanced in the model's own units. Row scaling would spoil its monotonicity.
        self.weights = (system.rows / system.columns)[self.entry]
        slacks = self.slacks(self.u)
        self.prices = self.mean(slacks * np.maximum(np.abs(self.values[self.entry]), 1.0)) * self.weights / slacks

    def mean(self, products: np.ndarray) -> float:
        return float((products / self.weights).sum()) / max(len(products), 1)

    def gather(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.entry, terms, len(self.u))

    def slacks(self, u: np.ndarray) -> np.ndarray:
        return self.sign * (u[self.entry] - self.bound)

    def merit(self, u: np.ndarray, values: np.ndarray, prices: np.ndarray) -> float:
        dual = self.free * (values - self.gather(self.sign * prices))
        return float(np.linalg.norm(dual) + self.mean(self.slacks(u) * prices) * self.weights.min(initial=1.0))

    def directions(self) -> Callable[[np.ndarray], _Direction] | None:
        """Newton's direction towards any products of slacks and prices, from one factorization."""
        slacks, prices, free = self.slacks(self.u), self.prices, self.free
        diagonal = self.gather(prices / slacks) + PROXIMAL
        # Rows are divided by their diagonals, which grow without bound as a slack closes.
        rows = free / np.maximum(diagonal, 1.0)
        factors = self.system.jacobian(self.u).factor(np.where(free, rows * diagonal, 1.0), rows, accuracy=ACCURACY)

        def direction(target: np.ndarray) -> _Direction:
            assert factors is not None
            move = free * factors.solve(rows * (self.gather(self.sign * target / slacks) - self.values))
            slack_move = self.sign * move[self.entry]
            price_move = (target - prices * slack_move) / slacks - prices
            shrink = -min((slack_move / slacks).min(initial=-1e-9), (price_move / prices).min(initial=-1e-9))
            return _Direction(move, slack_move, price_move, 1 / shrink)

        return direction if factors else None

    def step(self, level: float) -> float | None:
        """Move, and return the step's length; None if no step keeps the merit under `level`."""
        if (direction := self.directions()) is None:
            return None
        slacks, prices = self.slacks(self.u), self.prices
        affine = direction(np.zeros(len(slacks)))
        mean, t = self.mean(slacks * prices), min(affine.room, 1.0)
        reached = self.mean((slacks + t * affine.slacks) * (prices + t * affine.prices))
        # Mehrotra's rule: the further the affine step gets, the less centring is needed.
        centring = np.clip((reached / mean) ** 3, 1e-6, 0.9) if mean else 0.0
        centre = centring * mean * self.weights
        corrected = self._centred(direction, centre - t * affine.slacks * affine.prices, centre)
        return self._move(corrected, level) or self._move(direction(0.5 * mean * self.weights), level)

    def _centred(
        self, direction: Callable[[np.ndarray], _Direction], target: np.ndarray, centre: np.ndarray
    ) -> _Direction:
        """Gondzio's correctors: products that a longer step would put far from the centre are aimed back at it."""
        best, slacks = direction(target), self.slacks(self.u)
        for _ in range(CORRECTORS):
            if best.room >= 0.9:
                break
            t = min(1.0, 1.5 * best.room + 0.2)
            products = (slacks + t * best.slacks) * (self.prices + t * best.prices)
            target = target + np.maximum(np.clip(products, 0.1 * centre, 10 * centre) - products, -10 * centre)
            if not (other := direction(target)).room > 1.01 * best.room:
                break
            best = other
        return best

    def _move(self, direction: _Direction, level: float) -> float | None:
        if not np.isfinite(direction.u).all():
            return None
        t = min(1.0, TO_THE_BOUNDARY * direction.room)
        for _ in range(HALVINGS):
            u, prices = self.system.clip(self.u + t * direction.u), self.prices + t * direction.prices
            values = self.system.values(u)
            if self.merit(u, values, prices) < level and self.slacks(u).all():
                self.u, self.values, self.prices = u, values, prices
                return t
            t /= 2
        return None


def _deep_start(problem: Complementarity, z: np.ndarray, monitor: Monitor) -> _Iterate:
    """The method wants a start as far inside the bounds as the solution is large. A full Newton step tells how far."""
    here = _Iterate(Scaled(problem, z, monitor))
    for _ in range(DEEPENINGS):
        here.system.report(here.u, here.values, None)
        if (direction := here.directions()) is None:
            break
        affine, system = direction(np.zeros(len(here.entry))), here.system
        if not affine.room < ROOM:
            break
        monitor.advance()
        # Each entry stands at least as far from its bounds as the step is long.
        reach = np.minimum(np.abs(affine.u) + 0.5, (system.upper - system.lower) / 4)
        z = system.columns * np.clip(here.u + affine.u, system.lower + reach, system.upper - reach)
        if not np.isfinite(problem.values(z)).all():
            break
        # The old factors are let go before the new ones are made.
        del here, system, direction, affine
        here = _Iterate(Scaled(problem, z, monitor))
    return here


def interior_point(problem: Complementarity, z: np.ndarray, monitor: Monitor) -> Candidate:
    with np.errstate(all="ignore"):
        here = _deep_start(problem, z, monitor)
        t, last = None, np.inf
        merits = [here.merit(here.u, here.values, here.prices)]
        while np.isfinite(merits[-1]):
            candidate = here.system.report(here.u, here.values, t)
            is_slow = candidate.measure > 0.5 * last
            last = candidate.measure
            if monitor.is_solution(candidate, max(NEARLY / monitor.tol, 1.0) if is_slow else 1.0):
                return candidate
            is_stuck = len(merits) > PATIENCE and min(merits[-PATIENCE:]) > 0.7 * min(merits[:-PATIENCE])
            if is_stuck or len(merits) > ITERATIONS:
                break
            monitor.advance()
            if not (t := here.step(2 * max(merits[-3:]))):
                break
            merits.append(here.merit(here.u, here.values, here.prices))
    raise Stalled("The interior-point steps stalled.")
