"""A complementarity problem in units where its variables, multipliers and rows are all near 1."""

import numpy as np

from eqsolvers.complementarity.saddle import saddle_units
from eqsolvers.linear.matrices import Matrix
from eqsolvers.monitor import Candidate, Monitor, Undefined
from eqsolvers.protocols import Complementarity

# Stands for a missing bound, so that one formula serves every kind of variable.
FAR = 1e100
# Stands for an infinite slope, such as that of sqrt(x) at 0.
STEEP = 1e12
# A step that would pass the end of a domain stops short of it by this share of the way.
SHORT_OF_A_GUARD = 0.2
# A row without slope, such as a linear cost, is measured by this share of its value.
VALUE_SHARE = 0.1
# A variable this many times smaller than the average may have a unit of its own.
SMALLER = 1e3


class Scaled:
    """G(u) = rows * F(columns * u), with the units read off the problem at z.

    Multiplying an objective or a constraint by a factor leaves G the same, up to a power of two.
    """

    def __init__(
        self, problem: Complementarity, z: np.ndarray, monitor: Monitor, symmetrizer: np.ndarray | None = None
    ) -> None:
        """With the `symmetrizer` of an affine problem, the units are those of its saddle function."""
        self.problem, self.monitor = problem, monitor
        monitor.spend()
        values = problem.values(z)
        if not np.isfinite(values).all():
            raise Undefined("The model cannot be evaluated at the start.")
        jacobian = self._finite_jacobian(z)
        if symmetrizer is None:
            self.rows, self.columns = _units(problem, z, values, jacobian)
        else:
            self.rows, self.columns = map(_power_of_two, saddle_units(problem, values, jacobian, symmetrizer))
        self.lower = np.maximum(problem.lower / self.columns, -FAR)
        self.upper = np.minimum(problem.upper / self.columns, FAR)
        self._guards = None if problem.domain[0] is problem.lower else [end / self.columns for end in problem.domain]
        self.start, self.start_values = z / self.columns, self.rows * values
        self._start_jacobian = jacobian
        self._scaled: tuple[Matrix, Matrix] | None = None

    def _finite_jacobian(self, z: np.ndarray) -> Matrix:
        problem = self.problem
        jacobian = problem.jacobian(z)
        if jacobian.is_finite():
            return jacobian
        lower, upper = problem.domain
        margin = 1e-10 * np.minimum(np.maximum(np.abs(z), 1.0), upper - lower)
        return problem.jacobian(np.clip(z, lower + margin, upper - margin)).capped(STEEP)

    def values(self, u: np.ndarray) -> np.ndarray:
        self.monitor.spend()
        return self.rows * self.problem.values(self.columns * u)

    def jacobian(self, u: np.ndarray) -> Matrix:
        jacobian = self._start_jacobian if u is self.start else self._finite_jacobian(self.columns * u)
        # An affine problem gives one matrix every time, whose analysis is then kept.
        if self._scaled is None or self._scaled[0] is not jacobian:
            self._scaled = jacobian, jacobian.scaled(self.rows, self.columns)
        return self._scaled[1]

    def clip(self, u: np.ndarray) -> np.ndarray:
        lower, upper = self._guards or (self.lower, self.upper)
        return np.minimum(np.maximum(u, lower), upper)

    def towards(self, u: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The target, cut at the bounds. It stops short of the end of a domain, where slopes are wild."""
        cut = self.clip(target)
        if self._guards is None:
            return cut
        is_guarded = (cut != target) & (cut > self.lower) & (cut < self.upper)
        return np.where(is_guarded, cut + SHORT_OF_A_GUARD * (u - cut), cut)

    def natural_residual(self, u: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(values, u - self.upper), u - self.lower)

    def report(self, u: np.ndarray, values: np.ndarray, step: float | None, **fields: float) -> Candidate:
        """Put an iterate in the trace."""
        z, primal = self.columns * u, self.problem.primal
        candidate = Candidate(z[:primal], float(np.abs(self.natural_residual(u, values)).max()), z[primal:])
        self.monitor.offer(candidate)
        self.monitor.record(
            candidate.x, residual=candidate.measure, step=step, multipliers=candidate.multipliers, **fields
        )
        return candidate


class Shifted:
    """The problem in z - origin."""

    def __init__(self, problem: Complementarity, origin: np.ndarray) -> None:
        self.problem, self.origin, self.primal, self.is_affine = problem, origin, problem.primal, problem.is_affine
        self.lower, self.upper = problem.lower - origin, problem.upper - origin
        self.domain = problem.domain[0] - origin, problem.domain[1] - origin

    def unshifted(self, move: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(self.origin + move, self.problem.domain[0]), self.problem.domain[1])

    def values(self, move: np.ndarray) -> np.ndarray:
        return self.problem.values(self.unshifted(move))

    def jacobian(self, move: np.ndarray) -> Matrix:
        return self.problem.jacobian(self.unshifted(move))


def _units(
    problem: Complementarity, z: np.ndarray, values: np.ndarray, jacobian: Matrix
) -> tuple[np.ndarray, np.ndarray]:
    primal, size = problem.primal, np.abs(z)
    squares = jacobian.magnitude(2)
    is_primal = np.arange(len(z)) < primal
    length = float(size[:primal].sum()) / primal or 1.0
    if primal < len(z):
        # The distances to the constraints show how far the variables have to go.
        slopes = np.sqrt(squares.dot(is_primal * 1.0)[primal:])
        distances = np.abs(values[primal:][slopes > 0]) / slopes[slopes > 0]
        violated = (values[primal:] < 0) | (problem.lower[primal:] < 0)
        length = max(length, float(distances[violated[slopes > 0]].sum()) / len(slopes))
    width = problem.domain[1] - problem.domain[0]
    least = _least_units(jacobian, size, values, length)
    columns = np.where(width > 0, np.minimum(np.maximum(size, least), width), least) * is_primal
    scale = np.maximum(np.sqrt(squares.dot(columns**2)), VALUE_SHARE * np.abs(values))
    if primal < len(z):
        # A multiplier's unit makes its terms as large as the rows that they enter, by least squares.
        known = is_primal & (scale > 0)
        weight = squares.transpose_dot(known * 1.0)
        fitted = jacobian.magnitude().transpose_dot(known * scale) / np.where(weight > 0, weight, np.inf)
        # One that enters only rows of unknown size takes the objectives' unit over its constraint's.
        typical = float((scale * columns).max()) or 1.0
        fitted = np.where(fitted > 0, fitted, typical / np.where(scale > 0, scale, 1.0))
        multipliers = np.maximum(fitted, size) * ~is_primal
        scale = np.hypot(scale, np.sqrt(squares.dot(multipliers**2)))
        columns += multipliers
    return 1 / _power_of_two(scale), _power_of_two(columns)


def _least_units(jacobian: Matrix, size: np.ndarray, values: np.ndarray, length: float) -> np.ndarray | float:
    """The variables' common length, except for one that matters at a far smaller size, as a price beside a GDP does."""
    is_small = (size > 0) & (SMALLER * size < length)
    if not is_small.any():
        return length
    slopes = jacobian.magnitude()
    terms = slopes.dot(size) + np.abs(values)
    reach = 1 / slopes.largest_in_columns(1 / np.where(terms > 0, terms, np.inf))
    return np.where(is_small & (SMALLER * reach < length), np.maximum(size, reach), length)


def _power_of_two(sizes: np.ndarray) -> np.ndarray:
    """Scaling by these is exact, so a point on a bound stays on it. A size of 0 gives 1."""
    return np.ldexp(1.0, np.clip(np.frexp(sizes)[1], -1000, 1000))
