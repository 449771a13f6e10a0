"""The KKT conditions of a problem, as one mixed complementarity problem in z = (x, multipliers).

x in its bounds   ⟂  each party's own gradient + own gradients of its rows . multipliers
multiplier >= 0   ⟂  -g(x)            (free for an equality)
"""

import copy

import numpy as np

from eqmodel._compiler import calculus
from eqmodel._compiler.cone import Cone
from eqmodel._compiler.function import Function
from eqmodel._compiler.graph import ONE
from eqmodel._compiler.problem import NONE, SHARED, Instance, Problem
from eqsolvers.matrices import Matrix


class Conditions:
    """A bifunction that is a maximum adds one weight for each piece, after the multipliers."""

    def __init__(self, problem: Problem) -> None:
        self.problem, graph = problem, problem.graph
        self.multipliers = graph.variables(len(problem.rows))
        self.weights = graph.variables(len(problem.pieces) if len(problem.pieces) > 1 else 0)
        self.z = np.concatenate([problem.x, self.multipliers, self.weights])
        self.expressions = self._expressions()
        self.function = Function(graph, self.expressions, self.z, problem.p)
        self.is_affine = bool(graph.degree[self.expressions].max() <= 1)
        self.multiplier_lower = np.concatenate(
            [np.where(problem.is_equality, -np.inf, 0.0), np.zeros(len(self.weights))]
        )
        self.multiplier_upper = np.full(len(self.multiplier_lower), np.inf)

    def _expressions(self) -> np.ndarray:
        problem, graph, size = self.problem, self.problem.graph, len(self.problem.x)
        paired = np.flatnonzero(problem.operators != NONE)
        # Each part is the conditions that it enters, its nodes, and their weights.
        parts = [
            (paired, problem.operators[paired], np.ones(len(paired))),
            (size + np.arange(len(problem.rows)), problem.rows, np.full(len(problem.rows), -1.0)),
        ]
        if len(problem.payers) or len(problem.rows):
            parts.append(self._own_slopes())
        if len(problem.pieces):
            factors = self.weights if len(self.weights) else ONE
            slopes = calculus.gradient(graph, problem.pieces, factors, problem.y, problem.y_owners)
            at_rest = calculus.substitute(graph, slopes, problem.y, problem.x, problem.y_owners)
            parts.append((np.arange(size), at_rest, np.ones(size)))
        constant = np.zeros(len(self.z))
        if count := len(self.weights):
            last = len(self.z) - count + np.arange(count)
            parts.append((last.repeat(count), np.tile(self.weights, count), np.ones(count**2)))
            constant[last] = -1.0
        rows, nodes, weights = map(np.concatenate, zip(*parts))
        return graph.linear(len(self.z), rows, nodes, weights, constant)

    def _own_slopes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each player's cost and rows in its own variables, and of the shared rows in all."""
        problem, players = self.problem, self.problem.players
        # After the players' groups comes one for the shared rows, and then one for each constraint with weights.
        weighted = [constraint for constraint in problem.constraints if constraint.weights]
        row_groups = np.where(problem.row_owner == SHARED, players, problem.row_owner)
        for number, constraint in enumerate(weighted, players + 1):
            row_groups[problem.layout.span(constraint)] = number
        lowest, highest = np.arange(players + 1 + len(weighted)), np.arange(players + 1 + len(weighted))
        lowest[players:], highest[players:] = problem.x_owners
        roots = np.concatenate([problem.costs[problem.payers], problem.rows])
        cone = Cone(problem.graph, roots, np.concatenate([problem.payers, row_groups]), lowest, highest)
        terms = calculus.slopes(cone, np.concatenate([np.full(len(problem.payers), ONE), self.multipliers]))
        places = terms.variable - problem.x[0]
        for number, constraint in enumerate(weighted, players + 1):
            weights = np.array([constraint.weights.get(name, 1.0) for name in problem.layout.players])
            terms.weight[terms.group == number] *= weights[problem.owner[places[terms.group == number]]]
        return places, terms.node, terms.weight


def conditions(problem: Problem) -> Conditions:
    return problem.cached("kkt", lambda: Conditions(problem))


class System:
    """The conditions at given parameters: the `Complementarity` that the algorithms take."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.conditions = conditions(instance.problem)
        self.primal = len(instance.lower)
        below = self.conditions.multiplier_lower
        self.lower = np.concatenate([instance.lower, below])
        self.upper = np.concatenate([instance.upper, self.conditions.multiplier_upper])
        self.is_fixed = self.lower == self.upper
        self._has_fixed = bool(self.is_fixed.any())
        self._constant: Matrix | None = None

    def with_fixed(self, place: int, value: float) -> "System":
        """The same conditions, without the one of a variable that now cannot move."""
        other = copy.copy(self)
        other.lower, other.upper = self.lower.copy(), self.upper.copy()
        other.lower[place] = other.upper[place] = value
        return other

    def join(self, x: np.ndarray, multipliers: np.ndarray | None = None) -> np.ndarray:
        """z for a point, with neutral multipliers where none of the right number are given."""
        if multipliers is None or len(multipliers) != len(self.lower) - self.primal:
            count = len(self.conditions.weights)
            multipliers = np.concatenate([np.zeros(len(self.conditions.multipliers)), np.ones(count) / max(count, 1)])
        return np.concatenate([x, np.fmax(multipliers, self.lower[self.primal :])])

    def values(self, z: np.ndarray) -> np.ndarray:
        values = self.conditions.function.values(z, self.instance.p)
        if self._has_fixed:
            # A variable that cannot move has no condition, so its slope need not exist.
            values[self.is_fixed & ~np.isfinite(values)] = 0.0
        return values

    def jacobian(self, z: np.ndarray) -> Matrix:
        if self._constant is not None:
            return self._constant
        jacobian = self.conditions.function.jacobian(z, self.instance.p)
        self._constant = jacobian if self.conditions.is_affine else None
        return jacobian
