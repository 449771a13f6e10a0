"""Is an exact solution here? Active-set Newton steps from the point, until only rounding is left."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqmodel import _allowance
from eqmodel._compiler.hidden import SLACK
from eqmodel._compiler.kkt import System
from eqmodel._compiler.numeric.intervals import EPSILON
from eqmodel._kkt.inverse import LARGEST_SVD, Inverse, uneven
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.tolerances import (
    CANCELLED,
    FIRMLY_PRESSED,
    IMPLIED,
    LARGEST_DUST,
    MARGIN,
    NEGLIGIBLE,
    PERHAPS_ZERO,
    REDUNDANT,
)

CORRECTIONS, PLAIN_STEPS = 30, 6
# Each new active set costs a factorization, and each slow step a run of GMRES. A large model gets only so many.
FACTORIZATIONS, SLOW_STEPS, LARGE = 12, 5, 5000
# Steps to a singular root shrink by a steady ratio between these, and their sum is taken at once.
LEAST_RATIO, MOST_RATIO = 0.3, 0.97


class Refined(NamedTuple):
    """A point at which the conditions hold to their rounding error. `inverse` is None if none was needed."""

    kkt: KKTPoint
    active: np.ndarray
    inverse: Inverse | None
    # How far the point that was given lies from this one, relative to the variables' sizes.
    distance: float
    # The correction that is left.
    own_error: float


def refine(start: KKTPoint, reach: float, inverse: Inverse | None = None) -> Refined | None:
    """None if the corrections do not settle, or lead further than `reach`. `inverse` is that of a point nearby."""
    if not start.is_defined or len(start.repelled):
        return None
    found = _plainly_exact(start) or _refined(start, reach, inverse)
    return found if found is None or _has_no_slack(found.kkt) else None


def plain_steps(system: System, z: np.ndarray, sides: np.ndarray) -> Iterator[np.ndarray]:
    """The refinement's steps without its scaling, from the solution of a nearby model, whose active set is known.

    `sides` is 1 where the lower bound was active, -1 for the upper, and 0 elsewhere. If the last point is no
    solution, `refine` goes on from it.
    """
    z = np.where(sides > 0, system.lower, np.where(sides < 0, system.upper, z))
    free = ((sides == 0) & ~system.is_fixed) * 1.0
    for _ in range(PLAIN_STEPS):
        if not (factors := system.jacobian(z).factor(1 - free, free)):
            return
        step = free * factors.solve(free * system.values(z))
        if not (length := np.abs(step).max()) < np.inf:
            return
        yield (z := np.minimum(np.maximum(z - step, system.domain[0]), system.domain[1]))
        # Convergence is quadratic, so after so short a step the error is rounding.
        if system.is_affine or length <= PERHAPS_ZERO * np.abs(z).max():
            return


def _has_no_slack(kkt: KKTPoint) -> bool:
    """Whether the surplus equations hold by themselves."""
    conditions = kkt.system.conditions
    if not len(conditions.problem.surplus):
        return True
    slacks = np.zeros(len(kkt.z))
    slacks[conditions.hidden_span] = np.abs(kkt.z[conditions.hidden_span]) * (conditions.hidden.kinds == SLACK)
    return bool((kkt.slopes.dot(slacks) <= IMPLIED * kkt.noise(kkt.system.is_fixed)).all())


def _refined(start: KKTPoint, reach: float, inverse: Inverse | None) -> Refined | None:
    coarse = _coarse_sizes(start)
    guesses = _guesses(start, reach * coarse) if inverse is None else [inverse.active]
    attempts = (_Refinement(start, coarse, reach, inverse).run(active) for active in guesses)
    return next(filter(None, attempts), None)


def _holds_entry_by_entry(kkt: KKTPoint, active: np.ndarray) -> bool:
    """Whether the conditions hold even if each entry may err only by its own rounding, and not by its neighbours'."""
    noise = kkt.rounding.of_outputs() + kkt.slopes.dot(np.where(active, 0.0, EPSILON * np.abs(kkt.z)))
    return bool((active | (np.abs(kkt.values) <= noise)).all())


def _guesses(start: KKTPoint, allowed: np.ndarray) -> Iterator[np.ndarray]:
    """The active sets that are worth a try, the likeliest first."""
    system, primal = start.system, start.system.primal
    distance = np.abs(start.z - np.where(start.values > 0, system.lower, system.upper))
    is_near = (distance <= allowed) | (np.arange(len(distance)) >= primal)
    active = start.active & is_near
    # Where all of a condition's terms are errors, as where prices are 0, its scaled residual is large by chance.
    is_chance = active & (distance > 0)
    if is_chance.any():
        is_chance &= np.abs(start.values) <= PERHAPS_ZERO * start.slopes.dot(start.largest_of_kind)
    if is_chance.any():
        yield active & ~is_chance
    yield active
    # A bound that is only dust away from the point looks active, whatever holds the point.
    if system.is_affine and (is_off := active & (distance > 0) & (distance <= LARGEST_DUST) & (start.z == 0)).any():
        yield active & ~is_off
    # Beside a bound with an infinite slope, Newton's method leads away from the solution that lies on it.
    pressed = ~active & is_near & (np.abs(start.scaled_values) > FIRMLY_PRESSED)
    if pressed[:primal].any() and not system.is_affine:
        pressed[primal:] = False
        yield active | pressed


def _plainly_exact(start: KKTPoint) -> Refined | None:
    """The common case, with less work: a small affine system, regular, with every bound clearly active or clear."""
    system, z, values, primal = start.system, start.z, start.values, start.system.primal
    if not (system.conditions.is_affine and hasattr(start.jacobian, "array")):
        return None
    side = start.side
    active = (side != 0) | system.is_fixed
    terms = start.slopes.dot(np.abs(z))
    own = np.minimum(np.abs(z), np.minimum(z - system.lower, system.upper - z))
    is_pressed = (side * values > MARGIN * terms) | system.is_fixed
    if not np.where(active, is_pressed, own > MARGIN * np.abs(z)).all():
        return None
    factors = start.jacobian.factor(active * 1.0, ~active * 1.0)
    if factors is None or (start.x != z[:primal]).any():
        return None
    # The step that the residual calls for, with the one that its rounding could.
    step = np.abs(factors.solve(~active * values)) + np.abs(factors.solve(~active * terms * EPSILON * uneven(len(z))))
    distance = float((step / np.where(active, np.inf, np.minimum(own, start.ranges))).max())
    return Refined(start, active, None, distance, distance) if distance <= 10 * NEGLIGIBLE else None


def _coarse_sizes(start: KKTPoint) -> np.ndarray:
    """No variable's size is larger. A size near 0 is known only at the refined solution."""
    own = np.minimum(np.abs(start.z), start.ranges)
    return np.minimum(np.maximum(own, max(own[: start.system.primal].max(), 1.0)), start.ranges)


class _Refinement:
    def __init__(self, start: KKTPoint, coarse: np.ndarray, reach: float, inverse: Inverse | None = None) -> None:
        self.start, self.system, self.primal = start, start.system, start.system.primal
        self.allowed = reach * coarse[: self.primal]
        self.here = start
        # Entries on a bound that turned out to be pulled away from it, however weakly.
        self.released = np.zeros(len(start.z), dtype=bool)
        self.inverse = inverse
        self.factorizations = self.slow_steps = 0
        self.last_step: np.ndarray | None = None
        self.last_excess, self.is_thorough = np.inf, False

    def run(self, active: np.ndarray) -> Refined | None:
        """A small entry may settle with the rounding of its large neighbours. One more step gives it its own digits."""
        found = self._settle(active)
        if found is None or found.inverse is None or not found.inverse.is_regular:
            return found
        if _holds_entry_by_entry(found.kkt, found.active) or not self._take(found.inverse.firm(found.kkt.values)):
            return found
        return (_holds_entry_by_entry(self.here, found.active) and self._settle(found.active)) or found

    def _settle(self, active: np.ndarray) -> Refined | None:
        system = self.system
        for _ in range(CORRECTIONS):
            _allowance.check_time()
            active = active | system.is_fixed
            if not self._move_to(np.where(active, self._nearer_bound(), self.here.z)):
                if not (active & self.released).any():
                    return None
                active = active & ~self.released
                continue
            here, noise = self.here, self.here.noise(active)
            push = here.side * here.values
            pulled = active & ~system.is_fixed & (push < -noise)
            if pulled.any():
                active = active & ~pulled
                continue
            excess = float(np.where(active | (here.values == 0), 0.0, np.abs(here.values) / noise).max())
            if self.slow_steps > SLOW_STEPS and len(active) > LARGE:
                return None
            if not self._prepare_inverse(active, excess):
                return None
            step = self._settled_step() if self._is_rounding(excess) else self._correcting_step(excess)
            if isinstance(step, Refined):
                return step
            if not self._take(step):
                return None
            active = self._next_active(active)
        return None

    def _is_rounding(self, excess: float) -> bool:
        """`excess` is the largest residual, in rounding bounds. Redundant conditions pass their rounding around."""
        assert self.inverse is not None
        is_large = len(self.released) > LARGEST_SVD
        has_stopped = is_large and not self.inverse.is_regular and excess > 0.1 * self.last_excess
        return excess <= (REDUNDANT if has_stopped else 1.0)

    def _nearer_bound(self) -> np.ndarray:
        system, z = self.system, self.here.z
        return np.where(z - system.lower <= system.upper - z, system.lower, system.upper)

    def _next_active(self, active: np.ndarray) -> np.ndarray:
        """A free entry becomes active once a step has put it on a bound that it presses against."""
        here = self.here
        pressing = here.side * here.values > np.where(self.released, here.noise(active), 0.0)
        return (active & ~self.released) | pressing

    def _move_to(self, z: np.ndarray) -> bool:
        if np.array_equal(z, self.here.z):
            return True
        if not (np.abs(z[: self.primal] - self.start.x) <= self.allowed).all():
            return False
        there = KKTPoint(self.system, z)
        self.released[there.repelled] = True
        if not there.is_defined or len(there.repelled):
            return False
        if len(z) > LARGE:
            self.here.forget()
        self.here = there
        return True

    def _prepare_inverse(self, active: np.ndarray, excess: float) -> bool:
        """The last one stays, if it is for these entries and still right or still working. False if none can be had."""
        is_large = len(active) > LARGE
        if self.inverse is not None:
            still_works = is_large and (excess <= IMPLIED or excess < 0.01 * self.last_excess)
            if not np.array_equal(active, self.inverse.active):
                self.last_excess, self.last_step = np.inf, None
            elif self.system.conditions.is_affine or still_works:
                return True
        self.factorizations += 1
        if is_large and self.factorizations > FACTORIZATIONS:
            return False
        # The old one is let go first, since each holds a copy of the Jacobian.
        self.inverse = None
        self.inverse = Inverse(self.here, active)
        return True

    def _correcting_step(self, excess: float) -> np.ndarray:
        here, last, inverse = self.here, self.last_step, self.inverse
        assert inverse is not None
        is_slow, is_stuck = excess > 0.01 * self.last_excess, excess > 0.9 * self.last_excess
        was_thorough, self.is_thorough, self.last_excess = self.is_thorough, is_slow and not inverse.is_regular, excess
        self.slow_steps += self.is_thorough
        if is_stuck and was_thorough and self.is_thorough:
            self.last_excess = np.inf
            return self._until_a_bound(inverse.raw(here.values), inverse.active)
        noise = here.noise(inverse.active)
        step = self.last_step = inverse.thorough(here.values, noise) if self.is_thorough else inverse.firm(here.values)
        if last is None or self.system.conditions.is_affine:
            return step
        ratio = step / last
        is_steady = (ratio > LEAST_RATIO) & (ratio < MOST_RATIO)
        if is_steady.any():
            self.last_step = None
        return np.where(is_steady, step / (1 - ratio), step)

    def _until_a_bound(self, step: np.ndarray, active: np.ndarray) -> np.ndarray:
        """A move along a free direction, as far as the first entry that meets its bound or is let go by it."""
        here, system, side = self.here, self.system, self.here.side
        room = np.where(step > 0, here.z - system.lower, here.z - system.upper)
        falls = side * here.jacobian.dot(step)
        shares = np.where(active, np.where(falls > 0, side * here.values / falls, np.inf), room / step)
        shares = np.where((shares > 0) & ~system.is_fixed, shares, np.inf)
        first = int(shares.argmin())
        self.released[first] |= active[first] and shares[first] < 1
        return step * min(1.0, shares[first] * (1 + 1e-9))

    def _settled_step(self) -> Refined | np.ndarray:
        """Each condition is within its own rounding. Together they may still show a way on, as a penalty hides one."""
        assert self.inverse is not None
        here, inverse, active, primal = self.here, self.inverse, self.inverse.active, self.primal
        step = inverse.firm(here.values)
        # Linearly corrected, an active entry's condition loses the noise that it shares with the free ones.
        push = here.side * (here.values - here.jacobian.dot(step))
        own_rounding = here.rounding.own[here.rounding.tape.outputs]
        pulled = active & ~self.system.is_fixed & ~self.released & (push < -8 * own_rounding)
        pulled &= here.rounding.of_outputs() > 100 * own_rounding
        if pulled.any():
            self.released |= pulled
            return np.zeros(len(step))
        raw = step if inverse.is_regular else inverse.raw(here.values)
        relative = raw / here.size
        relative[primal:] = 0.0
        if not np.isfinite(relative).all():
            return raw
        if np.abs(relative).max() > NEGLIGIBLE:
            weights = inverse.weights_of(relative / here.size)
            noise = here.rounding.of_combination(weights, np.where(active, 0.0, EPSILON * here.unit))
            if abs(weights @ here.values) > noise:
                return step if inverse.is_regular else self._until_a_bound(raw, active)
        distance = np.abs(self.start.x - here.z[:primal]) / here.size[:primal]
        own_error = min(float(np.abs(step / here.size)[:primal].max()), NEGLIGIBLE)
        return Refined(here, active, inverse, max(float(distance.max()), own_error), own_error)

    def _take(self, step: np.ndarray) -> bool:
        system, z = self.system, self.here.z
        if not np.isfinite(step).all():
            return False
        target = z - step
        target[np.abs(target) <= CANCELLED * np.abs(z)] = 0.0
        target = np.minimum(np.maximum(target, system.domain[0]), system.domain[1])
        # A function may be undefined on a bound and yet have its solution very near it.
        return self._move_to(target) or self._move_to(target + 0.01 * (z - target))
