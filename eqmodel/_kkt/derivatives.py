"""Derivatives of a solution in the parameters, by the implicit function theorem on its active set."""

from functools import cached_property

import numpy as np

from eqmodel._compiler.numeric.function import Function
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.tolerances import DENSE_SHIFT, SPARSE_SHIFT
from eqsolvers.linear.matrices import Dense, Matrix
from eqsolvers.linear.subsystems import Subsystem

# An entry is on its bound, and a condition is 0, within this share of its size or this many times the point's error.
TOUCHING, ERROR_MARGIN = 1e-8, 100.0
# A parameter's effect is not magnified from under this, since what is left of a cancellation is no effect.
FAINT = 1e-4
NO_CONSTANTS = np.empty(0)


def finite(matrix: Matrix) -> Matrix:
    """An infinite slope counts as none."""
    return matrix if matrix.is_finite() else matrix.capped(0.0)


def has_kink(function: Function) -> bool:
    return any(step.function and step.function.subgradient for step in function.tape.steps)


def unit_vector(length: int, place: int) -> np.ndarray:
    vector = np.zeros(length)
    vector[place] = 1.0
    return vector


class Derivatives:
    """The KKT system at a solved point, linearized and factored once. Nothing here refuses.

    A weakly active bound stays active, unless `released` marks it. A singular system gives one of its solutions, and
    one that has none gives the least-squares solution.
    """

    def __init__(self, kkt: KKTPoint, released: np.ndarray | None = None) -> None:
        self.kkt, system = kkt, kkt.system
        self.problem, self.p = system.instance.problem, system.instance.p
        (below, above), threshold = kkt.room, max(TOUCHING, ERROR_MARGIN * kkt.residual)
        touching = (np.minimum(below, above) <= threshold) | system.is_fixed
        # On a bound that nothing presses it against.
        self.is_weak = touching & (np.abs(kkt.scaled_values) <= threshold) & ~system.is_fixed
        self.is_on_upper = np.where(system.is_fixed, kkt.values < 0, above < below)
        self.active = touching if released is None else touching & ~released
        self.may_move = ~touching | self.is_weak
        rows = kkt.slopes.dot(self.may_move * kkt.size)
        # The matrix has each condition divided by this, and each entry of z by its size.
        self.divisor = np.where(rows > 0, rows, kkt.divisor)
        self.matrix: Matrix = kkt.jacobian.scaled(1 / self.divisor, kkt.size)
        self.equations = self.subsystem(~self.active)

    def subsystem(self, free: np.ndarray) -> Subsystem:
        # Equations are paired with variables in no order, so a shifted diagonal would only add entries, and fill.
        shift = DENSE_SHIFT if isinstance(self.matrix, Dense) else 0.0 if self.problem.equations else SPARSE_SHIFT
        return Subsystem(self.matrix, free, shift)

    def of(self, function: Function, places: np.ndarray) -> np.ndarray:
        """The derivatives of a function of z and p together in `p[places]`: outputs by places.

        It takes one solve for each output or for each place, whichever are fewer.
        """
        slopes, count = finite(self.slopes_of(function)), len(self.kkt.z)
        found = np.empty((function.shape[0], len(places)))
        if len(places) <= len(found):
            for column, place in enumerate(places):
                change = unit_vector(len(self.p), place)
                found[:, column] = slopes.dot(np.append(self.forward(change), change))
        else:
            for row in range(len(found)):
                gradient = slopes.transpose_dot(unit_vector(len(found), row))
                found[row] = (self.adjoint(gradient[:count]) + gradient[count:])[places]
        return found

    def slopes_of(self, function: Function) -> Matrix:
        return function.jacobian(np.append(self.kkt.z, self.p), NO_CONSTANTS)

    def forward(self, change: np.ndarray) -> np.ndarray:
        """The change of z for a change of p."""
        moves, rhs = self.disturbance(change)
        return moves + self.kkt.size * self.equations.solve(rhs).x

    def disturbance(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How a change of p moves the active entries, and what the others must then add to the scaled conditions."""
        moves, pushes = np.zeros(len(self.active)), self._forcing.dot(change)
        rows, entries = self.moving_bounds
        if len(rows):
            moves[entries] = self._bound_slopes.dot(change)[rows]
            pushes = pushes + self.kkt.jacobian.dot(moves)
        return moves, -pushes / self.divisor

    def adjoint(self, gradient: np.ndarray) -> np.ndarray:
        """The gradient in p of `gradient @ z`."""
        weights = self.equations.solve(self.kkt.size * gradient, transposed=True).x / self.divisor
        found = -self._forcing.transpose_dot(weights)
        rows, entries = self.moving_bounds
        if len(rows):
            worth = np.zeros(len(self.problem.bound_places))
            worth[rows] = (gradient - self.kkt.jacobian.transpose_dot(weights))[entries]
            found += self._bound_slopes.transpose_dot(worth)
        return found

    @cached_property
    def parameter_units(self) -> np.ndarray:
        """The change of each entry of p that moves some condition, or some active bound, by its own size."""
        effects = self._forcing.magnitude().largest_in_columns(self.may_move / self.divisor)
        rows, entries = self.moving_bounds
        if len(rows):
            factors = np.bincount(rows, 1 / self.kkt.size[entries], len(self.problem.bound_places))
            effects = np.maximum(effects, self._bound_slopes.magnitude().largest_in_columns(factors))
        return 1 / np.maximum(effects, FAINT / np.maximum(np.abs(self.p), 1.0))

    @cached_property
    def conditions_in_parameters(self) -> Function:
        """The KKT conditions as a function of p, with z as its constants."""
        problem, conditions = self.problem, self.kkt.system.conditions
        key = "kkt in parameters", conditions.apexes
        return problem.cached(key, lambda: Function(problem.graph, conditions.expressions, problem.p, conditions.z))

    @cached_property
    def _forcing(self) -> Matrix:
        return finite(self.conditions_in_parameters.jacobian(self.p, self.kkt.z))

    @cached_property
    def _bound_slopes(self) -> Matrix:
        return finite(self.problem.bound_function.jacobian(self.p, NO_CONSTANTS))

    @cached_property
    def moving_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The outputs of the problem's bound function that are active, and their entries of z."""
        is_upper, entries = np.divmod(self.problem.bound_places, self.kkt.system.primal)
        rows = np.flatnonzero(self.active[entries] & (is_upper == self.is_on_upper[entries]))
        return rows, entries[rows]
