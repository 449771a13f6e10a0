"""The bridge from a Pyomo model to Ipopt: compiled once, then solved for any values of its parameters.

Pyomo's own cyipopt interface needs the PyNumero ASL library, which pip does not install.
"""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np

from eqmodel._compiler.export.pyomo_writer import Writer
from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.graph import ONE, Graph
from eqmodel._compiler.numeric.function import Function
from eqmodel._subsolvers.installation import import_cyipopt
from eqmodel._subsolvers.long_sums import LiftedModel, lifted
from eqmodel._subsolvers.reading import ReadModel
from eqsolvers.linear.matrices import Dense
from eqsolvers.monitor import check_deadline

cyipopt = import_cyipopt()

# Ipopt moves its start this far inside the bounds. We do it first, to know where it will evaluate.
PUSH = 1e-2
OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    # An ipopt.opt in the working directory would override all of these.
    "option_file_name": "",
    # With this, Ipopt reads the values of equalities that could not be evaluated, and crashes.
    # The callbacks refuse every NaN themselves.
    "check_derivatives_for_naninf": "no",
    # Without this Ipopt evaluates outside the bounds.
    "bound_relax_factor": 0.0,
    "mu_strategy": "adaptive",
    "mu_min": 1e-20,
    "constr_viol_tol": 1e-10,
    "acceptable_tol": 1e-9,
    "acceptable_iter": 3,
    "bound_push": PUSH,
    "bound_frac": PUSH,
}
# Gaps near 1e-12 must still be told apart.
TOLERANCE = 1e-13
# Optimal, acceptable, and no room left for a step. Any other status counts as a failure.
CONVERGED = (0, 1, 3)
FEASIBLE = 1e-6
# Pairs of points that are tried in place of a start where something is undefined.
OTHER_STARTS = 8
# MUMPS is not thread safe.
_SOLVING = threading.RLock()


Box = tuple[np.ndarray, np.ndarray]


@dataclass
class Solution:
    """Signs: grad f + J' multipliers - lower bounds' multipliers + upper bounds' multipliers = 0.

    `objective` is the value of the Pyomo objective. f is that, or its negative where it is maximised.
    """

    y: np.ndarray
    multipliers: np.ndarray
    objective: float
    converged: bool
    evaluations: int


class Program:
    """The objective and constraints of a Pyomo model as numeric functions, with exact sparse derivatives.

    The model is read once, here. Past the `deadline`, reading raises `LimitReached`.
    """

    def __init__(self, subproblem: Writer | LiftedModel, deadline: float = math.inf) -> None:
        self.model = model = subproblem if isinstance(subproblem, LiftedModel) else ReadModel(subproblem, deadline)
        graph, y, constants, rows = model.graph, model.y, model.constants, model.rows
        objective = model.objective if model.sense > 0 else graph.combine((model.objective, -1.0))
        self.size = len(y)
        # The rows' limits, as of the last solve where they depend on parameters.
        self.row_lower, self.row_upper = model.limits(np.full(len(constants), np.nan))[:, self.size :]
        check_deadline(deadline)
        # Like its gradient, `objective` is of what Ipopt minimises.
        self.objective, self.rows = Function(graph, objective, y, constants), Function(graph, rows, y, constants)
        self.gradient = Function(graph, calculus.gradient(graph, objective, ONE, y, (0, 0)), y, constants)
        self.has_quadratic_objective = bool(graph.degree[objective[0]] <= 2)
        self.is_quadratic = self.has_quadratic_objective and bool((graph.degree[rows] <= 1).all())
        check_deadline(deadline)
        sparser = lifted(model) if isinstance(model, ReadModel) else None
        # Where there is a sparser form, Ipopt gets that one.
        self._sparser = (Program(sparser, deadline), sparser.sums) if sparser else None
        if sparser:
            return
        lagrangian = (
            self.gradient if self.is_quadratic else _lagrangian(graph, np.append(objective, rows), y, constants)
        )
        check_deadline(deadline)
        self.jacobian, self.hessian = _Entries(self.rows), _Entries(lagrangian, is_symmetric=True)
        self._callbacks = _Callbacks(self)
        self._problem: Any = None
        self._problem_key = b""

    def bounds(self, parameters: np.ndarray) -> Box:
        lower, upper = self.model.limits(self.model.all_parameters(parameters))[:, : self.size]
        return lower, upper

    def solve(
        self,
        start: np.ndarray,
        parameters: np.ndarray,
        *,
        box: tuple[np.ndarray, np.ndarray] | None = None,
        frame: tuple[np.ndarray, np.ndarray] | None = None,
        row_scale: np.ndarray | None = None,
        row_shift: np.ndarray | float = 0.0,
        tolerance: float = TOLERANCE,
        iterations: int = 300,
        deadline: float = math.inf,
    ) -> Solution:
        """Rows are posed as row_scale * (body - row_shift), and a scale of 0 leaves a row out.

        A `box` narrows the model's bounds. With a `frame` (origin, unit), Ipopt works in (y - origin) / unit.
        Arrays may leave out the last variables or rows. Past the `deadline`, the solution has not converged.
        """
        parameters, rows = self.model.all_parameters(parameters), len(self.row_lower)
        limits = self.model.limits(parameters)
        (lower, upper), (self.row_lower, self.row_upper) = limits[:, : self.size], limits[:, self.size :]
        is_empty = not (limits[0] <= limits[1]).all()
        if box is not None:
            lower, upper = (np.clip(_padded(side, own), lower, upper) for side, own in zip(box, (lower, upper)))
        if frame is not None:
            frame = _padded(frame[0], np.zeros(self.size)), _padded(frame[1], np.ones(self.size))
        scale = np.ones(rows) if row_scale is None else _padded(row_scale, np.ones(rows))
        shift = _padded(row_shift, np.zeros(rows)) if isinstance(row_shift, np.ndarray) else row_shift
        start = _padded(start, self.model.start)
        if self._sparser:
            options = {"tolerance": tolerance, "iterations": iterations, "deadline": deadline}
            return self._solve_sparser(start, parameters, (lower, upper), frame, scale, shift + 0 * scale, options)
        is_posed = (scale > 0) & (np.isfinite(self.row_lower) | np.isfinite(self.row_upper))
        scale = np.where(is_posed, scale, 0.0)
        row_lower = np.multiply(scale, self.row_lower, where=is_posed, out=np.full(rows, -np.inf))
        row_upper = np.multiply(scale, self.row_upper, where=is_posed, out=np.ones(rows))
        equal = row_lower == row_upper
        if equal.any() and equal.sum() >= (lower < upper).sum():
            # Ipopt refuses more equalities than variables, and skips the objective when there are as many.
            room = np.where(equal, 1e-11 * np.maximum(np.abs(row_upper), 1.0), 0.0)
            row_lower, row_upper = row_lower - room, row_upper + room
        with _SOLVING:
            callbacks = self._callbacks
            callbacks.reset(parameters, scale, shift, deadline, (lower, upper), frame)
            if is_empty or not (lower < upper).any():
                return self._solution(lower, np.zeros(rows), not is_empty, row_lower, row_upper)
            low, high = callbacks.framed(lower), callbacks.framed(upper)
            starts = takewhile(callbacks.intermediate, _starts(callbacks.framed(start), low, high))
            first = next(filter(callbacks.is_defined, starts), None)
            if first is None:
                return self._solution(np.clip(start, lower, upper), np.zeros(rows), False, row_lower, row_upper)
            problem = self._problem_for(low, high, row_lower, row_upper)
            problem.add_option("tol", float(tolerance))
            problem.add_option("max_iter", int(iterations))
            # A Problem that saw an exception raises it for ever. It is kept only on return.
            self._problem = None
            with _deferred_interrupt(callbacks):
                found, info = problem.solve(first)
            self._problem = problem
            y = np.clip(callbacks.point(found), lower, upper)
            return self._solution(y, info["mult_g"] * scale, info["status"] in CONVERGED, row_lower, row_upper)

    def _solve_sparser(
        self,
        start: np.ndarray,
        parameters: np.ndarray,
        box: Box,
        frame: Box | None,
        scale: np.ndarray,
        shift: np.ndarray,
        options: dict[str, Any],
    ) -> Solution:
        """Each sum starts at its value, and is measured by how far its terms can move it."""
        assert self._sparser is not None
        (program, sums), (origin, unit) = self._sparser, frame or (np.zeros(self.size), np.ones(self.size))
        start = origin + unit * next(_starts(*((point - origin) / unit for point in (start, *box))))
        values = np.nan_to_num(sums.values(start, parameters), posinf=0.0, neginf=0.0)
        sizes = sums.jacobian(start, parameters).capped(0.0).magnitude().dot(unit if frame else unit + np.abs(start))
        sizes[sizes == 0] = 1.0
        found = program.solve(
            np.append(start, values),
            parameters,
            box=box,
            frame=frame and (np.append(origin, values), np.append(unit, sizes)),
            row_scale=np.append(scale, 1 / sizes),
            row_shift=shift,
            **options,
        )
        return replace(found, y=found.y[: self.size], multipliers=found.multipliers[: len(scale)])

    def _solution(
        self, y: np.ndarray, multipliers: np.ndarray, converged: bool, row_lower: np.ndarray, row_upper: np.ndarray
    ) -> Solution:
        callbacks = self._callbacks
        objective = self.model.sense * float(self.objective.values(y, callbacks.parameters)[0])
        if len(multipliers):
            # Ipopt before 3.14.12 can call an infeasible point optimal, so its claim is tested.
            rows = callbacks.rows(y)
            converged = converged and bool(
                (np.maximum(row_lower - rows, rows - row_upper) <= callbacks.allowance(y)).all()
            )
        return Solution(y, multipliers, objective, converged and math.isfinite(objective), callbacks.evaluations)

    def barrier_costs(self, solution: Solution, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each variable and each row that binds, what the minimum loses because Ipopt stops short of its limit.

        That is its multiplier times its slack, in a solve without a box or a shift.
        """
        y, parameters = solution.y, self.model.all_parameters(parameters)
        row_slopes = self.rows.jacobian(y, parameters).capped(0.0).transpose_dot(solution.multipliers)
        multipliers = np.append(-self.gradient.values(y, parameters) - row_slopes, solution.multipliers)
        lower, upper = self.model.limits(parameters)
        slacks = np.where(multipliers > 0, upper, lower) - np.append(y, self.rows.values(y, parameters))
        costs = np.multiply(multipliers, slacks, where=np.abs(slacks) < np.abs(multipliers), out=np.zeros(len(slacks)))
        return costs[: self.size], costs[self.size :]

    def _problem_for(self, *bounds: np.ndarray) -> Any:
        # A Problem's bounds are fixed when it is made.
        key = np.concatenate(bounds).tobytes()
        if self._problem is not None and key == self._problem_key:
            return self._problem
        self._problem_key = key
        problem = cyipopt.Problem(self.size, len(self.row_lower), self._callbacks, *bounds)
        for name, value in OPTIONS.items():
            problem.add_option(name, value)
        return problem


class _Entries:
    """The Jacobian of a function as Ipopt takes it: the entries at fixed places, of a symmetric one the lower half."""

    def __init__(self, function: Function, is_symmetric: bool = False) -> None:
        self._function = function
        rows, columns = function.pattern()
        self._taken = np.flatnonzero(rows >= columns) if is_symmetric else slice(None)
        self._is_empty = not len(rows[self._taken])
        # cyipopt refuses constraints without any slope, such as those on parameters alone.
        filler = np.zeros(min(function.shape[0], 1), dtype=np.int64)
        self.places = (filler, filler) if self._is_empty else (rows[self._taken], columns[self._taken])

    def at(self, y: np.ndarray, constants: np.ndarray) -> np.ndarray:
        if self._is_empty:
            return np.zeros(len(self.places[0]))
        matrix = self._function.jacobian(y, constants)
        if isinstance(matrix, Dense):
            return matrix.array[self.places]
        if not matrix.lifted:
            return matrix.data[self._taken]
        product = matrix.to_sparse()
        # SciPy finds an entry of a sorted row by bisection. In any other it reads the whole row for each entry.
        product.sum_duplicates()
        return product[self.places]


def _padded(given: np.ndarray, defaults: np.ndarray) -> np.ndarray:
    return np.concatenate([given, defaults[len(given) :]])


def _starts(start: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Iterator[np.ndarray]:
    """The start, and then others around it, each as far inside the bounds as Ipopt would put it."""
    width = upper - lower
    with np.errstate(invalid="ignore"):
        low, high = (
            np.where(np.isfinite(bound), bound + sign * PUSH * np.minimum(np.maximum(1.0, np.abs(bound)), width), bound)
            for bound, sign in ((lower, 1), (upper, -1))
        )
    yield (first := np.minimum(np.maximum(start, low), high))
    random = np.random.default_rng(0)
    for spread in np.geomspace(1e-6, 10, OTHER_STARTS):
        move = spread * np.minimum(np.maximum(1.0, np.abs(first)), width) * random.uniform(-1, 1, len(first))
        yield from (np.minimum(np.maximum(first + sign * move, low), high) for sign in (1, -1))


@contextmanager
def _deferred_interrupt(callbacks: "_Callbacks") -> Iterator[None]:
    """Ctrl-C stops Ipopt after its iteration, and is raised then. Raised inside a callback it can crash Ipopt."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[Any] = []

    def stop(number: int, frame: Any) -> None:
        caught.append(frame)
        callbacks.deadline = -math.inf

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if caught:
        handler(signal.SIGINT, caught[0])


def _lagrangian(graph: Graph, roots: np.ndarray, y: np.ndarray, constants: np.ndarray) -> Function:
    factors = graph.parameters(len(roots))
    return Function(graph, calculus.gradient(graph, roots, factors, y, (0, 0)), y, np.concatenate([constants, factors]))


def _finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        # Ipopt answers this one exception with a shorter step.
        raise cyipopt.CyIpoptEvaluationError
    return values


def _scaled(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return _finite(np.where(factors != 0, values, 0.0) * factors)


class _Callbacks:
    """What cyipopt calls. A quadratic program's matrices are evaluated once for each solve."""

    def __init__(self, program: Program) -> None:
        self._program = program

    def reset(
        self,
        parameters: np.ndarray,
        scale: np.ndarray,
        shift: np.ndarray | float,
        deadline: float,
        box: Box,
        frame: Box | None,
    ) -> None:
        self.parameters, self._scale, self._shift, self.deadline = parameters, scale, shift, deadline
        self._box, self._frame = box, frame
        self.evaluations = 0
        self._jacobian: np.ndarray | None = None
        self._hessian: np.ndarray | None = None
        # A variable that cannot move has a unit of 0, so its slopes need not exist.
        units = (box[0] < box[1]) * (1.0 if frame is None else frame[1])
        (rows, columns), (below, across) = self._program.jacobian.places, self._program.hessian.places
        self._factors = units, scale[rows] * units[columns], units[below] * units[across]

    def framed(self, y: np.ndarray) -> np.ndarray:
        return y if self._frame is None else (y - self._frame[0]) / self._frame[1]

    def point(self, u: np.ndarray) -> np.ndarray:
        return u if self._frame is None else np.clip(self._frame[0] + self._frame[1] * u, *self._box)

    def is_defined(self, u: np.ndarray) -> bool:
        """Whether all that Ipopt evaluates exists here. It cannot step back from its start."""
        try:
            self.objective(u), self.gradient(u), self.constraints(u), self.jacobian(u)
            self.hessian(u, np.ones(len(self._scale)), 1.0)
        except cyipopt.CyIpoptEvaluationError:
            return False
        finally:
            self.evaluations = 0
        return True

    def rows(self, y: np.ndarray) -> np.ndarray:
        values = self._program.rows.values(y, self.parameters)
        return self._scale * np.where(self._scale > 0, values - self._shift, 0.0)

    def allowance(self, y: np.ndarray) -> np.ndarray:
        """By how much each row may be broken: a share of what it changes when the variables move by their sizes."""
        slopes = self._program.rows.jacobian(y, self.parameters).capped(0.0).magnitude()
        return FEASIBLE * self._scale * slopes.dot(np.abs(y) + (1.0 if self._frame is None else self._frame[1])) + 2e-11

    def objective(self, u: np.ndarray) -> float:
        self.evaluations += 1
        return _finite(self._program.objective.values(self.point(u), self.parameters))[0]

    def gradient(self, u: np.ndarray) -> np.ndarray:
        return _scaled(self._program.gradient.values(self.point(u), self.parameters), self._factors[0])

    def constraints(self, u: np.ndarray) -> np.ndarray:
        return _finite(self.rows(self.point(u)))

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._program.jacobian.places

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        program = self._program
        if self._jacobian is None or not program.is_quadratic:
            self._jacobian = _scaled(program.jacobian.at(self.point(u), self.parameters), self._factors[1])
        return self._jacobian

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._program.hessian.places

    def hessian(self, u: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        program = self._program
        if not program.is_quadratic:
            constants = np.concatenate([self.parameters, [objective_factor], multipliers * self._scale])
            return _scaled(program.hessian.at(self.point(u), constants), self._factors[2])
        if self._hessian is None:
            self._hessian = _scaled(program.hessian.at(self.point(u), self.parameters), self._factors[2])
        return objective_factor * self._hessian

    def intermediate(self, *progress: Any) -> bool:
        return time.perf_counter() <= self.deadline
