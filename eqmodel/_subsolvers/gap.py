"""The gap function of a problem, and the choice of solver for its subproblem."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from eqmodel._compiler.bifunction import bifunction, read_regularizer
from eqmodel._compiler.export import subproblems
from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.graph import ONE
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.rounding import Rounding
from eqmodel._compiler.problem import Instance, Problem
from eqmodel._subsolvers import qp
from eqmodel._subsolvers.feasible import FeasibleSet
from eqsolvers.monitor import Monitor
from eqsolvers.protocols import GapValue

if TYPE_CHECKING:
    from eqmodel._subsolvers.ipopt import Program

# Gauss-Legendre rules on [0, 1] with two and three points.
_RULES = [((points + 1) / 2, weights / 2) for points, weights in map(np.polynomial.legendre.leggauss, (2, 3))]


class Regularized:
    """f(x, y) + alpha h(x, y), compiled. Its functions take y, then the constants (p, x, alpha)."""

    def __init__(self, problem: Problem, h: np.ndarray | None) -> None:
        self.problem, self.graph, self.h, f = problem, problem.graph, h, bifunction(problem)
        self.alpha = self.graph.parameters(1)
        term = self.graph.multiply(self.alpha, f.half_squared_distance if h is None else h)
        self.pieces = self.graph.combine((f.pieces, 1.0), (term, 1.0))
        self.constants = np.concatenate([problem.p, problem.x, self.alpha])
        self.is_smooth = len(self.pieces) == 1
        self.is_quadratic = (
            self.is_smooth
            and not problem.has_kinks
            and calculus.degrees(self.graph, self.pieces, problem.y_owners)[0] <= 2
        )
        self.programs: dict[bool, Program] = {}

    @cached_property
    def value(self) -> Function:
        return Function(self.graph, self.pieces, self.problem.y, self.constants)

    @cached_property
    def slopes(self) -> np.ndarray:
        return calculus.gradient(self.graph, self.pieces, ONE, self.problem.y, self.problem.y_owners)

    @cached_property
    def slope(self) -> Function:
        return Function(self.graph, self.slopes, self.problem.y, self.constants)

    @cached_property
    def outer_slope(self) -> Function:
        """The gradient in x. The constants end with a weight for each piece."""
        problem, weights = self.problem, self.graph.parameters(len(self.pieces))
        slopes = calculus.gradient(self.graph, self.pieces, weights, problem.x, problem.x_owners)
        return Function(self.graph, slopes, problem.y, np.concatenate([self.constants, weights]))

    @cached_property
    def separable(self) -> Function | None:
        """Where the Hessian in y is constant and diagonal: the slopes at y = x and that diagonal, from x."""
        problem, graph = self.problem, self.graph
        if not self.is_quadratic or not np.array_equal(*self.slope.pattern()):
            return None
        curvatures = calculus.gradient(graph, self.slopes, ONE, problem.y, problem.y_owners)
        outputs = calculus.substitute(
            graph, np.concatenate([self.slopes, curvatures]), problem.y, problem.x, problem.y_owners
        )
        return Function(graph, outputs, problem.x, np.concatenate([problem.p, self.alpha]))


class Gap:
    """The `GapFunction` that the papers' methods take."""

    def __init__(
        self,
        instance: Instance,
        alpha: float = 1.0,
        subsolver: str = "auto",
        linearized: bool = False,
        regularizer: Callable[[Any, Any], Any] | None = None,
        monitor: Monitor | None = None,
    ) -> None:
        self.instance, self.alpha, self.subsolver = instance, alpha, subsolver
        self.problem = problem = instance.problem
        self.monitor = monitor or Monitor()
        self.is_box = not len(problem.rows)
        is_polyhedron = self.is_box or bool((problem.row_degrees <= 1).all())
        self.linearized = linearized and not is_polyhedron

        def regularized() -> Regularized:
            # The user's h is tried out here, away from 0 and 1, where a wrong one could vanish by chance.
            point = instance.clip(np.full(len(problem.x), 0.7))
            return Regularized(problem, read_regularizer(instance, regularizer, point) if regularizer else None)

        # A user's function may read values that change between calls, so it is never taken as seen before.
        self.objective = regularized() if regularizer else problem.cached("regularized", regularized)
        self.feasible = FeasibleSet(instance, subsolver, self.monitor)
        fast = subsolver == "auto" and self.objective.is_quadratic
        self._separable = self.objective.separable if fast and self.is_box else None
        polyhedral = (is_polyhedron or linearized) and problem.coupled_row is None
        self._use_qp = fast and polyhedral and qp.is_small(problem)
        self._fixed = np.append(instance.p, alpha)
        self._none = np.zeros(len(problem.rows))
        # The last value of a bifunction with several pieces, and the multiplier of each piece there.
        self._weights: tuple[GapValue | None, np.ndarray] = None, np.ones(1)

    @property
    def subsolvers(self) -> list[str]:
        """What has solved a subproblem so far, in order of first use."""
        return self.monitor.subsolvers

    def constants(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([self.instance.p, x, [self.alpha]])

    def evaluate(self, x: np.ndarray) -> GapValue:
        if self._separable:
            outputs = self._separable.values(x, self._fixed)
            if found := self._closed_form(x, outputs[: len(x)], outputs[len(x) :]):
                return self.value(x, float(found[0]), found[1])
        if self._use_qp:
            constants = self.constants(x)
            slope = self.objective.slope.values(x, constants)
            hessian = self.objective.slope.jacobian(x, constants).to_dense()
            if solved := qp.solve(self.instance, x, hessian, slope):
                self.monitor.note_subsolver("DAQP")
                move = solved[0] - x
                return self.value(x, float(-(slope + hessian @ move / 2) @ move), *solved)
        return self.by_ipopt(x, x)[0]

    def evaluate_many(self, points: np.ndarray) -> np.ndarray:
        if self._separable:
            outputs, size = self._separable.values_at(points, self._fixed), points.shape[1]
            if found := self._closed_form(points, outputs[:, :size], outputs[:, size:]):
                return np.where(np.isfinite(found[0]), found[0], np.inf)
        return np.array([self.evaluate(point).gap for point in points])

    def _closed_form(self, x: np.ndarray, slope: np.ndarray, curvature: np.ndarray) -> tuple[Any, np.ndarray] | None:
        """Each variable has its own parabola. With no curvature, 1e-300 sends it to the bound downhill."""
        if curvature.min() < 0:
            return None
        self.monitor.note_subsolver("closed form")
        y = self.instance.clip(x - slope / (curvature + 1e-300))
        move = y - x
        return -((slope + 0.5 * curvature * move) * move).sum(axis=-1), y

    def by_ipopt(self, x: np.ndarray, start: np.ndarray, **options: Any) -> tuple[GapValue, int]:
        """The gap, and the number of times that Ipopt evaluated the subproblem's objective."""
        from eqmodel._subsolvers.ipopt import Program

        objective, constants, deadline = self.objective, self.constants(x), self.monitor.deadline
        if self.linearized not in objective.programs:
            subproblem = subproblems.gap(self.instance, x, self.alpha, self.linearized, objective.h, deadline=deadline)
            objective.programs[self.linearized] = Program(subproblem, deadline)
        program = objective.programs[self.linearized]
        solution = program.solve(start, constants, deadline=deadline, **options)
        self.monitor.note_subsolver("Ipopt")
        self.monitor.check_time()
        if not solution.converged:
            return self.value(x, math.inf, x), solution.evaluations
        gap, rows = -_pyomo_objective(program, x, solution.y, constants), len(self._none)
        if program.size > len(x):
            # The level of a maximum is left a little above its pieces, which would hide a gap near 0.
            of_variables, of_rows = program.barrier_costs(solution, constants)
            gap += float(of_variables[len(x) :].sum() + of_rows[rows:].sum())
        value = self.value(x, gap, solution.y[: len(x)], solution.multipliers[:rows])
        if not objective.is_smooth:
            self._weights = value, solution.multipliers[rows : rows + len(objective.pieces)]
        return value, solution.evaluations

    def rise(self, x: np.ndarray, y: np.ndarray, constants: np.ndarray) -> float:
        """f + alpha h at y, for the subsolvers that have no Pyomo model."""
        objective = self.objective
        if objective.is_quadratic:
            return _quadratic_rise(objective.slope, x, y, constants)
        direct = float(objective.value.values(y, constants).max())
        if not objective.is_smooth or self.problem.has_kinks:
            return direct
        return _sharpened_rise(direct, objective.slope, x, y, constants)

    def value(self, x: np.ndarray, gap: float, y: np.ndarray, multipliers: np.ndarray | None = None) -> GapValue:
        excess = self._none if self.is_box else self.instance.excess(x)
        if not math.isfinite(gap) or (not self.is_box and not np.isfinite(excess).all()):
            return GapValue(x, math.inf, x, self._none, self._none)
        return GapValue(x, gap, y, self._none if multipliers is None else multipliers, excess)

    def gradient(self, value: GapValue) -> np.ndarray:
        """Theorem 1 of the DIRECT paper. It holds where the set does not move with x."""
        if not self.objective.is_smooth and self._weights[0] is not value:
            self.by_ipopt(value.x, value.y)
        constants = np.concatenate([self.constants(value.x), self._weights[1]])
        return -self.objective.outer_slope.values(value.y, constants)

    def project(self, x: np.ndarray) -> np.ndarray:
        return self.feasible.near(x)


def _pyomo_objective(program: "Program", x: np.ndarray, y: np.ndarray, written: np.ndarray) -> float:
    """What Ipopt minimised, at y: its value at x, plus the rise from there."""
    constants, origin = program.model.all_parameters(written), np.append(x, y[len(x) :])
    objective = program.objective
    at_origin = float(objective.values(origin, constants)[0])
    if not math.isfinite(at_origin):
        return float(objective.values(y, constants)[0])
    # A difference of costs is 0 at x, but the order of its terms can leave a rounding error of the costs' size.
    if (
        at_origin
        and abs(at_origin) <= Rounding(objective.tape, objective.work(origin, constants)).of_outputs()[0] < np.inf
    ):
        at_origin = 0.0
    if program.has_quadratic_objective:
        return at_origin + _quadratic_rise(program.gradient, origin, y, constants)
    direct = float(objective.values(y, constants)[0]) - at_origin
    return at_origin + _sharpened_rise(direct, program.gradient, origin, y, constants)


def _quadratic_rise(slope: Function, x: np.ndarray, y: np.ndarray, constants: np.ndarray) -> float:
    """The midpoint rule is exact for an affine slope."""
    move = y - x
    return float(slope.values(x + move / 2, constants) @ move)


def _sharpened_rise(direct: float, slope: Function, x: np.ndarray, y: np.ndarray, constants: np.ndarray) -> float:
    """`direct` is a difference of values, which cancel near y = x. There the slope is integrated instead."""
    move = y - x
    rough, fine = (
        float(weights @ slope.values_at(x + points[:, None] * move, constants) @ move) for points, weights in _RULES
    )
    # The two rules differ by about the rough one's error. If that is large, the move is too long for them.
    is_sharper = abs(fine - rough) <= min(abs(fine - direct), 1e-4 * abs(fine))
    return fine if is_sharper else direct
