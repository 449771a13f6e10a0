"""The first-order test: how far a point is from feasibility and stationarity, free of units.

Each condition is divided by the size of its own terms. docs/solved.md gives the reasons for each guard.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eqmodel._compiler.kkt import System

# Lengths below this count as zero: a model with no other length in it is measured in units of 1.
NEGLIGIBLE = 1e-10
# A point gains no tolerance by lying more than this many of the model's own lengths from the origin...
FARTHEST = 100.0
# ...nor from multipliers that cancel each other and are more than this many times the terms they balance.
MOST_CANCELLATION = 1000.0
# Slopes are compared with those this share of a variable's size away, to tell a pole from a steep root.
PROBE = 1e-3


@dataclass
class Balance:
    """The KKT conditions at z = (x, multipliers). All arrays have one entry for each entry of z."""

    system: System
    # The point as it was given. `z` holds it cut at the bounds.
    x: np.ndarray
    z: np.ndarray
    values: np.ndarray
    jacobian: Any
    # The size of the terms of each condition: without, and with, those of the multipliers.
    own_scale: np.ndarray
    scale: np.ndarray
    # The size of each variable. For a multiplier: the value at which it would begin to matter.
    size: np.ndarray
    errors: np.ndarray
    residual: float

    @property
    def multipliers(self) -> np.ndarray:
        return self.z[self.system.primal :]

    @property
    def is_defined(self) -> bool:
        return self.jacobian is not None

    @cached_property
    def violation(self) -> float:
        primal, problem = self.system.primal, self.system.instance.problem
        slacks = self.values[primal : primal + len(problem.rows)]
        excess = np.where(problem.is_equality, np.abs(slacks), -slacks).max(initial=0.0)
        return float(np.fmax(excess, np.abs(self.x - self.z[:primal]).max())) + 0.0

    @property
    def divisor(self) -> np.ndarray:
        """`scale`, with 1 for a condition that has no terms."""
        return np.where(self.scale > 0, self.scale, 1.0)

    def room(self) -> tuple[np.ndarray, np.ndarray]:
        """The distance of each entry of z from its lower and its upper bound, relative to its size."""
        return (self.z - self.system.lower) / self.size, (self.system.upper - self.z) / self.size

    def pressure(self) -> np.ndarray:
        return np.where(self.values == 0, 0.0, self.values / self.scale)

    def held(self) -> np.ndarray:
        """Which entries of z a bound holds back."""
        below, above = self.room()
        pressure = self.pressure()
        return np.where(pressure > 0, below < pressure, above < -pressure)


def weigh(system: System, x: np.ndarray, multipliers: np.ndarray | None) -> Balance:
    primal = system.primal
    z = system.join(system.instance.clip(x), multipliers)
    values = system.values(z)
    if not np.isfinite(values).all():
        ones = np.ones(len(z))
        return Balance(system, x, z, values, None, ones, ones, ones, ones * np.inf, np.inf)
    jacobian = system.jacobian(z)
    if not jacobian.is_finite():
        jacobian = system.jacobian(_probe(system, z, np.maximum(np.abs(z), 1.0), 1.0)).capped(0.0)
    own_scale, scale, size = _scales(system, z, values, jacobian)
    if not (system.conditions.is_affine or own_scale[:primal].all()):
        values, scale = _restore_underflow(system, z, values, scale, size, own_scale == 0)
    balance = Balance(system, x, z, values, jacobian, own_scale, scale, size, values, np.inf)
    below, above = balance.room()
    errors = np.abs(np.minimum(np.maximum(balance.pressure(), -above), below))
    errors[:primal] = np.maximum(errors[:primal], np.abs(x - z[:primal]) / size[:primal])
    balance.errors = errors = np.fmin(errors, 1.0)
    balance.residual = float(errors.max())
    return balance


def _scales(system: System, z: np.ndarray, values: np.ndarray, jacobian: Any) -> tuple[np.ndarray, ...]:
    primal, problem = system.primal, system.instance.problem
    is_primal = np.arange(len(z)) < primal
    magnitudes, absolute = jacobian.magnitude(), np.abs(z)
    slope, intercept = magnitudes.dot(is_primal * 1.0), np.abs(values - jacobian.dot(z))
    # The distance at which a condition's variable terms match its constant one: a length in the model's units.
    length = intercept / slope
    bounds = np.abs(np.concatenate([system.lower, system.upper, length]))
    longest = float(bounds[bounds < np.inf].max(initial=0.0))
    longest = longest if longest > NEGLIGIBLE else 1.0
    unit = min(longest, 1.0)
    anchored = length > NEGLIGIBLE
    capped = np.minimum(absolute, FARTHEST * longest) * is_primal
    own = magnitudes.dot(capped) + np.where(anchored, intercept, slope * unit + intercept)
    width = system.upper - system.lower
    size = np.minimum(np.maximum(capped, np.where(anchored, np.minimum(length, unit), unit)), width)
    size = np.where(size > 0, size, np.maximum(absolute, unit))
    if not system.conditions.is_affine:
        own = own * _flattening(system, z, magnitudes, size * is_primal)
    if primal == len(z):
        return own, own, size
    # A variable that no objective mentions is judged by the rest of its player's, or else of the model's.
    scale = own.copy()
    if not own[:primal].all():
        largest = np.zeros(problem.players)
        np.maximum.at(largest, problem.owner, own[:primal])
        borrowed = np.where(largest > 0, largest, largest.max())[problem.owner]
        scale[:primal] = np.where(own[:primal] > 0, own[:primal], borrowed)
    scale += np.minimum(magnitudes.dot(absolute * ~is_primal), np.where(scale > 0, MOST_CANCELLATION * scale, np.inf))
    effect = magnitudes.transpose_dot(np.where(is_primal & (scale > 0), 1 / scale, 0.0))
    return own, scale, np.where(is_primal, size, np.where(effect > 0, 1 / effect, 1.0))


def _probe(system: System, z: np.ndarray, size: np.ndarray, sign: float) -> np.ndarray:
    # Uneven steps, so that a difference of two variables moves too.
    step = sign * PROBE * size * (0.5 + 0.5 * (np.arange(len(z)) * 0.6180339887 % 1))
    step[system.primal :] = 0.0
    inside = (z + step >= system.lower) & (z + step <= system.upper)
    return np.minimum(np.maximum(np.where(inside, z + step, z - step), system.lower), system.upper)


def _flattening(system: System, z: np.ndarray, magnitudes: Any, size: np.ndarray) -> np.ndarray:
    """How much flatter each condition is nearby. Beside a pole its slope would excuse any value."""
    nearby = system.jacobian(_probe(system, z, size, 1.0)).magnitude().dot(size)
    if not np.isfinite(nearby).all():
        other = system.jacobian(_probe(system, z, size, -1.0)).magnitude().dot(size)
        nearby = np.where(np.isfinite(nearby), nearby, other)
    return np.fmin(2 * nearby / magnitudes.dot(size), 1.0)


def _restore_underflow(
    system: System, z: np.ndarray, values: np.ndarray, scale: np.ndarray, size: np.ndarray, flat: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give back its sign to a condition that has only underflowed to 0, as exp(-x) does.

    Our functions are analytic: one that is 0 all around a point, yet not 0 somewhere else, has lost its digits.
    """
    primal = system.primal
    nearby, elsewhere = (
        system.values(system.join(x))
        for x in (
            _probe(system, z, size, 1.0)[:primal],
            system.instance.clip(0.5 + np.arange(primal) * 0.6180339887 % 0.5),
        )
    )
    lost = flat & (values == 0) & (nearby == 0) & (np.abs(elsewhere) > 0) & (np.arange(len(z)) < primal)
    return np.where(lost, np.sign(elsewhere) * 1e-300, values), np.where(lost, 1e-300, scale)
