"""The KKT conditions at one point, with the rounding error of each and the size of each variable.

Nothing here grants a point. These measurements choose which bounds are active, and say what is wrong with a point.
"""

from functools import cached_property
from typing import Any

import numpy as np

from eqmodel._compiler.bound_rows import bound_rows
from eqmodel._compiler.graphs.indexing import NO_IDS
from eqmodel._compiler.kkt import Conditions, System
from eqmodel._compiler.numeric.intervals import EPSILON
from eqmodel._compiler.numeric.rounding import UNDERFLOW, Rounding
from eqmodel._compiler.problem import NONE, Instance, Problem, just_inside
from eqmodel._kkt.tolerances import KKT_TOLERANCE, ROUNDED_TO_ZERO


def _stated_bounds(problem: Problem) -> np.ndarray:
    """The lower and upper bounds that are typed as constraints on a single variable."""
    bounds = np.array([[-np.inf], [np.inf]]).repeat(len(problem.x), axis=1)
    _, place, limit, is_lower = bound_rows(problem)
    np.maximum.at(bounds[0], place[is_lower], limit[is_lower])
    np.minimum.at(bounds[1], place[~is_lower], limit[~is_lower])
    return bounds


def ranges_of(instance: Instance) -> np.ndarray:
    """The distance between each variable's bounds. Infinite for a fixed one, whose range says nothing of its size."""
    lower, upper = instance.lower, instance.upper
    ranges = np.where(upper > lower, upper - lower, np.inf)
    if not len(instance.problem.rows):
        return ranges
    stated = instance.problem.cached("stated bounds", lambda: _stated_bounds(instance.problem))
    lower, upper = np.maximum(lower, stated[0]), np.minimum(upper, stated[1])
    return np.where(upper - lower > ROUNDED_TO_ZERO * np.abs(upper), upper - lower, ranges)


def _anchored(conditions: Conditions, is_set: np.ndarray) -> np.ndarray:
    """The conditions that have terms even where every variable is 0. Only these can tell what is small."""
    function = conditions.function
    work = function.work(np.zeros(len(conditions.z)), 1.0 * is_set)
    return (work[function.tape.outputs] != 0) | (Rounding(function.tape, work).of_outputs() != 0)


class KKTPoint:
    """At z = (x, multipliers). All arrays have one entry for each entry of z, and are worked out on first use."""

    def __init__(self, system: System, z: np.ndarray, x: np.ndarray | None = None) -> None:
        self.system, self.z = system, z
        # The point as it was given. `z` holds it cut at the bounds.
        self.x = z[: system.primal] if x is None else x
        self.values = system.values(z)
        # The entries on a bound where the slope is infinite, and those of them that it drives away.
        self.steep = self.repelled = NO_IDS
        self.is_defined = bool(np.isfinite(self.values).all())
        if not self.is_defined or system.conditions.may_be_steep:
            self._take_limits()

    def _take_limits(self) -> None:
        """A player's slope on a bound may be infinite, or exist only as a limit from inside.

        If it presses against the bound just inside, a solution lies on the bound or within rounding of it.
        """
        system, z, values = self.system, self.z, self.values
        side = self.side
        side[system.primal :] = 0.0
        may_be_steep = side != 0
        may_be_steep[: system.primal] &= system.instance.problem.operators == NONE
        is_rough = ~np.isfinite(values)
        if may_be_steep.any():
            is_rough |= may_be_steep & np.isinf(self.rounding.of_outputs())
        # The slope of x log x is finite at 0, since xlogy guards it, but has the wrong sign.
        is_suspect = is_rough | (may_be_steep & (side * values < 0))
        if (is_rough & ~may_be_steep).any() or not is_suspect.any():
            return
        spans = np.where(np.isfinite(self.ranges), self.ranges, np.maximum(np.abs(z), 1.0))
        # Beside a bound of 0 the rounding is that of the range, where the least number does not do.
        for least in (0.0, np.where(np.isfinite(self.ranges), np.minimum(self.ranges, 1.0), 0.0)):
            steps = just_inside(np.maximum(np.abs(z), least))
            # Variables that leave their bounds together, as a firm's inputs do, keep their proportions.
            steps = side * np.maximum(steps, is_suspect * spans * (steps / spans)[is_suspect].max())
            inside = system.values(z + steps)
            is_pulled = is_suspect & ~(side * inside >= 0)
            if not is_pulled.any():
                break
        is_steep = is_rough | (is_suspect & ~is_pulled)
        if not is_steep.any():
            return
        # Where the pressing fades towards the bound, the solution is off it, which must not matter to the others.
        is_fading = is_steep & (side * inside < side * system.values(z + 16 * steps))
        if is_fading.any() and not self._is_indifferent(inside, is_steep, spans):
            is_pulled |= is_fading
        self.values = np.where(is_steep, inside, values)
        self.steep, self.repelled = np.flatnonzero(is_steep), np.flatnonzero(is_steep & is_pulled)
        self.is_defined = bool(np.isfinite(self.values).all())

    def _is_indifferent(self, inside: np.ndarray, rough: np.ndarray, spans: np.ndarray) -> bool:
        scale = np.abs(self.values) + self.slopes.dot(np.where(rough, 0.0, spans))
        return bool((np.abs(inside - self.values) <= KKT_TOLERANCE * scale)[~rough & ~self.system.is_fixed].all())

    def forget(self) -> None:
        """Let go of all that was worked out, which for a large model is much."""
        for name in [name for name in vars(self) if isinstance(getattr(KKTPoint, name, None), cached_property)]:
            delattr(self, name)

    @property
    def multipliers(self) -> np.ndarray:
        return self.z[self.system.primal :]

    @cached_property
    def jacobian(self) -> Any:
        """An infinite slope counts as none: its bound is then active, or else the point is not granted."""
        jacobian = self.system.jacobian(self.z)
        return jacobian if jacobian.is_finite() else jacobian.capped(0.0)

    @cached_property
    def slopes(self) -> Any:
        if self.system.conditions.is_affine and self.jacobian.is_finite():
            return self.system.constant_slopes
        return self.jacobian.magnitude()

    @cached_property
    def rounding(self) -> Rounding:
        function = self.system.conditions.function
        return Rounding(function.tape, function.work(self.z, self.system.instance.p).copy())

    @cached_property
    def violation(self) -> float:
        primal, problem = self.system.primal, self.system.instance.problem
        as_typed = self.values if self.system.dust is None else self.values + self.system.dust
        slacks = as_typed[primal : primal + len(problem.rows)]
        excess = np.where(problem.is_equality, np.abs(slacks), -slacks).max(initial=0.0)
        # Adding 0 turns -0.0 into 0.0.
        return float(np.fmax(excess, np.abs(self.x - self.z[:primal]).max())) + 0.0

    @cached_property
    def ranges(self) -> np.ndarray:
        return np.concatenate([ranges_of(self.system.instance), np.full(len(self.multipliers), np.inf)])

    @cached_property
    def largest_of_kind(self) -> np.ndarray:
        """For a variable the largest variable, and for a multiplier the largest multiplier."""
        parts = np.split(np.abs(self.z), [self.system.primal])
        return np.concatenate([np.full(len(part), part.max(initial=0.0)) for part in parts])

    @cached_property
    def objective_terms(self) -> np.ndarray:
        """For each variable, the size of its condition's terms without any multiplier."""
        system, primal, z = self.system, self.system.primal, self.z.copy()
        z[primal : primal + len(system.instance.problem.rows)] = 0.0
        alone = self if np.array_equal(z, self.z) else KKTPoint(system, z)
        moves = np.where(system.is_fixed | (np.arange(len(z)) >= primal), 0.0, self.size)
        terms = np.nan_to_num(np.abs(alone.values), posinf=0.0) + alone.slopes.dot(moves)
        return np.where(system.is_fixed, 0.0, terms)[:primal]

    @cached_property
    def stakes(self) -> np.ndarray:
        """What each player's objective alone changes by when its variables move by their sizes."""
        problem = self.system.instance.problem
        return np.bincount(problem.owner, self.objective_terms * self.size[: self.system.primal], problem.players)

    @cached_property
    def _terms(self) -> np.ndarray:
        """The size of each condition's terms, or infinity for one that is to be passed over."""
        terms = np.maximum(self.slopes.dot(np.abs(self.z)), self.rounding.of_outputs() / (4 * EPSILON))
        return np.where((terms > 0) & ~self.system.is_fixed, terms, np.inf)

    def _reach(self, terms: np.ndarray) -> np.ndarray:
        """How far each entry must move to matter in some condition. Infinite if it never does."""
        return 1 / self.slopes.largest_in_columns(1 / np.maximum(terms, UNDERFLOW))

    @cached_property
    def _is_anchored(self) -> np.ndarray:
        conditions, is_set = self.system.conditions, self.system.instance.p != 0
        is_anchored = conditions.problem.latest(
            ("anchored", conditions.apexes), is_set.tobytes(), lambda: _anchored(conditions, is_set)
        )
        return is_anchored if self.system.dust is None else is_anchored & (self.system.dust == 0)

    @cached_property
    def unit(self) -> np.ndarray:
        """The number of which each entry's rounding is a share: itself, or for one near 0 the terms beside it."""
        absolute = np.abs(self.z)
        unit = np.maximum(absolute, self._reach(np.where(self._is_anchored, self._terms, np.inf)))
        is_zero = absolute <= ROUNDED_TO_ZERO * unit
        # Where an entry's slope vanishes, as that of a square does at 0, its reach is no guide.
        is_suspect = is_zero & (unit > 1) & (unit < np.inf)
        if is_suspect.any():
            beside = self._reach_beside(np.where(is_zero, 0.0, absolute))
            unit = np.where(is_suspect, np.minimum(unit, np.maximum(beside, 1.0)), unit)
            unit = np.where(is_suspect, np.minimum(unit, self._largest_multipliers(unit)), unit)
        if np.isinf(unit).any():
            beside = self._reach_beside(np.where(np.isfinite(unit), unit, 0.0))
            beside = np.where(np.isfinite(beside), beside, np.minimum(self.ranges, 1.0))
            unit = np.where(np.isfinite(unit), unit, np.maximum(absolute, beside))
        return unit

    def _reach_beside(self, sizes: np.ndarray) -> np.ndarray:
        terms = self.slopes.dot(sizes)
        return self._reach(np.where((terms > 0) & ~self.system.is_fixed, terms, np.inf))

    def _largest_multipliers(self, unit: np.ndarray) -> np.ndarray:
        """No constraint is worth more than all that is at stake. Infinite for the variables."""
        primal, largest = self.system.primal, np.full(len(unit), np.inf)
        if primal < len(unit):
            moves = np.where(np.isfinite(unit) & (np.arange(len(unit)) < primal), unit, 0.0)
            stake = moves[:primal] @ np.where(np.isfinite(self._terms), self._terms, 0.0)[:primal]
            largest[primal:] = np.fmax(stake / self.slopes.dot(moves)[primal:], 1.0)
        return largest

    @cached_property
    def size(self) -> np.ndarray:
        """What a move of each entry is measured against. docs/solved.md defines it."""
        primal, absolute = self.system.primal, np.abs(self.z)
        is_zero = absolute <= ROUNDED_TO_ZERO * self.unit
        absolute[is_zero] = 0.0
        own = np.minimum(absolute, self.ranges)
        # A shift of origin makes a condition's terms large, and must not make its variables so.
        whole, unshifted = self.slopes.dot(absolute), self.slopes.dot(own)
        has_terms = whole > ROUNDED_TO_ZERO * self.slopes.dot(self.unit)
        anchored_terms = np.where(self._is_anchored, self._terms, np.inf)
        reach = self._reach(np.where(has_terms, self._terms * (unshifted / whole), anchored_terms))
        most = np.where(is_zero & np.isfinite(reach), max(own[:primal].max(), 1.0), 1.0)
        most[primal:] = self.unit[primal:]
        return np.minimum(np.maximum(absolute, np.minimum(reach, most)), self.ranges)

    @cached_property
    def scale(self) -> np.ndarray:
        """The most that each condition can change, to first order, if every entry moves by its size."""
        return self.slopes.dot(np.where(self.system.is_fixed, 0.0, self.size))

    @cached_property
    def divisor(self) -> np.ndarray:
        """What each condition's error is measured against."""
        total = self.scale + np.abs(self.values)
        return np.where(total > 0, total, 1.0)

    def noise(self, active: np.ndarray) -> np.ndarray:
        """What rounding can make of each condition: its own, and that of the entries that are not active."""
        return self.rounding.of_outputs() + self.slopes.dot(np.where(active, 0.0, EPSILON * self.unit))

    @cached_property
    def length(self) -> np.ndarray:
        """How far each entry may move: more than its size if it is all but 0 among others that are too."""
        length, primal = np.minimum(self.unit, self.ranges), self.system.primal
        # A variable that hardly matters has a huge unit, and is no nearer its bound for that.
        length[:primal] = np.minimum(length[:primal], max(np.abs(self.z[:primal]).max(), 1.0))
        return np.maximum(self.size, length)

    @cached_property
    def room(self) -> tuple[np.ndarray, np.ndarray]:
        """The distance of each entry from its lower and its upper bound, relative to its length."""
        return (self.z - self.system.lower) / self.length, (self.system.upper - self.z) / self.length

    @property
    def side(self) -> np.ndarray:
        """1 for an entry on its lower bound, -1 on its upper, and 0 on neither or both."""
        return 1.0 * (self.z == self.system.lower) - (self.z == self.system.upper)

    @cached_property
    def scaled_values(self) -> np.ndarray:
        return self.values / self.divisor

    @cached_property
    def active(self) -> np.ndarray:
        """Which entries a bound holds back."""
        below, above = self.room
        return np.where(self.scaled_values > 0, below < self.scaled_values, above < -self.scaled_values)

    @cached_property
    def errors(self) -> np.ndarray:
        """The relative error of each condition. To first order no solution is nearer than the largest."""
        if not self.is_defined:
            return np.full(len(self.z), np.inf)
        (below, above), primal = self.room, self.system.primal
        errors = np.abs(np.minimum(np.maximum(self.scaled_values, -above), below))
        errors[:primal] = np.maximum(errors[:primal], np.abs(self.x - self.z[:primal]) / self.size[:primal])
        return np.fmin(errors, 1.0)

    @cached_property
    def residual(self) -> float:
        return float(self.errors.max())


def evaluate(system: System, x: np.ndarray, multipliers: np.ndarray | None) -> KKTPoint:
    return KKTPoint(system, system.join(system.instance.clip(x), multipliers), x)
