"""A leader's and its followers' constraints together, without the followers' optimality: the high-point relaxation."""

from functools import cached_property

import numpy as np

from eqmodel._compiler.graphs.graph import Graph
from eqmodel._compiler.graphs.indexing import NO_IDS
from eqmodel._compiler.graphs.transplanting import transplant
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.rounding import Rounding
from eqmodel._integers.model import whole_within
from eqmodel._integers.programs import program_of_rows
from eqmodel._kkt.derivatives import NO_CONSTANTS
from eqmodel._leaders.expressions import read_expressions
from eqmodel._leaders.hierarchy import Goal, Hierarchy
from eqsolvers.integer.program import Program


class Joint:
    """Its variables are the leader's `own` entries, then the followers' x and multipliers. The rivals stay at u."""

    def __init__(self, hierarchy: Hierarchy, goal: Goal, u: np.ndarray) -> None:
        self.hierarchy, self.goal, self.graph, problem = hierarchy, goal, Graph(), hierarchy.followers
        self.own = len(goal.entries)
        self.variables = self.graph.variables(self.own + len(problem.x) + len(problem.rows))
        self._z, self._p = self.variables[self.own :], self.graph.constants(hierarchy.instance(u).p)
        self._p[hierarchy.places[goal.entries]] = self.variables[: self.own]
        x, integral = self._z[: len(problem.x)], hierarchy.integral
        self.is_integer = np.zeros(len(self.variables), dtype=bool)
        self.is_integer[: self.own] = hierarchy.is_integer[goal.entries]
        if integral is not None:
            self.is_integer[self.own : self.own + len(x)] = integral.is_integer
        # The leader's objective, its rows, and the sides of its pairs.
        self._typed = read_expressions(problem, goal.expressions, self.graph, self._z, self._p)
        self._rows = transplant(
            problem.graph, problem.rows, np.append(problem.x, problem.p), self.graph, np.append(x, self._p)
        )
        self._read_bounds()

    def _read_bounds(self) -> None:
        """Those that are numbers make the box. Each other one becomes a row, for the variable at `_bounded`."""
        hierarchy, problem, integral = self.hierarchy, self.hierarchy.followers, self.hierarchy.integral
        # In the problem, an integer's bounds are the parameter that fixes it.
        declared = {each.name: each for each in (*problem.variables, *(integral.integers if integral else ()))}
        self._box = np.repeat([[-np.inf], [np.inf]], len(self.variables), axis=1)
        self._box[:, : self.own] = hierarchy.lower[self.goal.entries], hierarchy.upper[self.goal.entries]
        self._bound_rows = self._bounded = NO_IDS
        for variable in declared.values():
            places = self.own + problem.layout.span(variable).start + np.arange(variable.size)
            self._box[:, places] = np.fmax(variable.lower, -np.inf), np.fmin(variable.upper, np.inf)
            for side, (positions, bound) in variable.moving.items():
                sign = 1.0 if side == "upper" else -1.0
                nodes = read_expressions(problem, [bound], self.graph, self._z, self._p)
                rows = self.graph.combine((self.variables[places[positions]], sign), (nodes, -sign))
                self._bound_rows = np.append(self._bound_rows, rows)
                self._bounded = np.append(self._bounded, places[positions] - self.own)
        self._box[:, self.is_integer] = whole_within(*self._box[:, self.is_integer])

    @cached_property
    def program(self) -> Program:
        """Of the rows that are linear."""
        own_rows, problem = self._typed[1 : 1 + len(self.goal.is_equality)], self.hierarchy.followers
        rows = np.concatenate([own_rows, self._rows, self._bound_rows])
        is_equality = np.concatenate(
            [self.goal.is_equality, problem.is_equality, np.zeros(len(self._bounded), dtype=bool)]
        )
        is_linear = self.graph.degree[rows] <= 1
        function, box = Function(self.graph, rows[is_linear], self.variables), (self._box[0], self._box[1])
        return program_of_rows(function, NO_CONSTANTS, is_equality[is_linear], box, self.is_integer)

    @cached_property
    def _criteria(self) -> Function:
        return Function(self.graph, self._typed, self.variables)

    def evaluate(self, u: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The leader's cost and rows, if they use no multiplier, and the bounds on their rounding."""
        point = np.zeros(len(self.variables))
        point[: self.own + len(x)] = np.append(u[self.goal.entries], x)
        tape, work = self._criteria.tape, self._criteria.work(point, NO_CONSTANTS)
        values = work[tape.outputs]
        values[0] *= -1.0 if self.goal.maximizes else 1.0
        return values, Rounding(tape, work).of_outputs()

    def constraining(self, player: int) -> np.ndarray:
        """The places of the variables in a follower's constraints and bounds."""
        problem = self.hierarchy.followers
        rows, facing = problem.faced_rows
        roots = np.append(self._rows[rows[facing == player]], self._bound_rows[problem.owner[self._bounded] == player])
        return np.flatnonzero(np.isin(self.variables, self.graph.below(roots)))

    def name_of(self, place: int) -> str:
        if place < self.own:
            return self.hierarchy.entry_name(self.goal.entries[place])
        return self.hierarchy.followers.layout.variable_name(place - self.own)
