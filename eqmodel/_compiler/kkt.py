"""The KKT conditions of a problem, as one mixed complementarity problem in z = (x, multipliers).

x in its bounds   ⟂  each party's own gradient + own gradients of its rows . multipliers
multiplier >= 0   ⟂  -g(x)            (free for an equality)
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from eqmodel._compiler import calculus
from eqmodel._compiler.calculus import Cone
from eqmodel._compiler.function import Function
from eqmodel._compiler.problem import Instance, Party, Problem
from eqmodel._language import nodes
from eqmodel._language.graph import simplify, substitute
from eqmodel._language.nodes import ONE, Scalar, Symbol
from eqsolvers.matrices import Matrix


class Conditions:
    """A bifunction that is a maximum adds one weight for each piece, after the multipliers."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.multipliers = [Symbol() for _ in problem.rows]
        pieces = problem.parties[0].pieces
        self.weights = [Symbol() for _ in pieces] if len(pieces) > 1 else []
        self.z = problem.x + self.multipliers + self.weights
        # For each party, the highest degree in its own variables of its cost and of its own rows.
        self.cost_degrees = np.zeros(len(problem.parties))
        self.own_row_degrees = np.zeros(len(problem.parties))
        self._terms: dict[Scalar, list[Scalar]] = defaultdict(list)
        for party in problem.parties:
            self._add_party(party)
        self._add_shared()
        stationarity = [nodes.total(self._terms[symbol]) for symbol in problem.x]
        del self._terms
        shares = [nodes.total(self.weights) - 1] * len(self.weights)
        self.expressions = simplify(stationarity + [nodes.scale(row, -1.0) for row in problem.rows] + shares)
        self.function = Function(self.expressions, self.z, problem.p)
        self.multiplier_lower = np.concatenate([np.where(problem.is_equality, -np.inf, 0.0), np.zeros(len(shares))])
        self.multiplier_upper = np.full(len(self.multiplier_lower), np.inf)

    def _add(self, gradient: dict[Scalar, Scalar]) -> None:
        for symbol, term in gradient.items():
            self._terms[symbol].append(term)

    def _add_party(self, party: Party) -> None:
        problem = self.problem
        rows = [problem.rows[row] for row in party.rows]
        factors: list[Scalar] = [self.multipliers[row] for row in party.rows]
        costs = [] if party.cost is None else [party.cost]
        cone = problem.cone(party, rows + costs)
        self._add(cone.gradient(rows + costs, [*factors, ONE]))
        self.cost_degrees[party.number] = cone.highest_degree(costs)
        self.own_row_degrees[party.number] = cone.highest_degree(rows)
        self._add(dict(zip(party.agent.symbols, party.operators)))
        if party.pieces:
            slopes = calculus.gradient(party.pieces, self.weights or [ONE], problem.y)
            self._add(dict(zip(problem.x, substitute(slopes, dict(zip(problem.y, problem.x))))))

    def _add_shared(self) -> None:
        problem = self.problem
        groups = defaultdict(list)
        for row in problem.shared_rows:
            handle = problem.row_constraint[row]
            groups[handle if handle.weights else None].append(row)
        for weighted, group in groups.items():
            rows = [problem.rows[row] for row in group]
            gradient = Cone.over(rows, problem.x).gradient(rows, [self.multipliers[row] for row in group])
            weights = weighted.weights if weighted else {}
            for symbol, term in gradient.items():
                assert type(symbol) is Symbol
                self._terms[symbol].append(nodes.scale(term, weights.get(symbol.declaration.owner or "", 1.0)))

    @cached_property
    def is_affine(self) -> bool:
        return self.function.is_linear or calculus.degree(self.expressions, self.z) <= 1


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
        self._constant: Matrix | None = None

    def join(self, x: np.ndarray, multipliers: np.ndarray | None = None) -> np.ndarray:
        """z for a point, with neutral multipliers where none of the right number are given."""
        if multipliers is None or len(multipliers) != len(self.lower) - self.primal:
            count = len(self.conditions.weights)
            multipliers = np.concatenate([np.zeros(len(self.conditions.multipliers)), np.ones(count) / max(count, 1)])
        return np.concatenate([x, np.fmax(multipliers, self.lower[self.primal :])])

    def values(self, z: np.ndarray) -> np.ndarray:
        return self.conditions.function.values(z, self.instance.p)

    def jacobian(self, z: np.ndarray) -> Matrix:
        if self._constant is not None:
            return self._constant
        jacobian = self.conditions.function.jacobian(z, self.instance.p)
        self._constant = jacobian if self.conditions.is_affine else None
        return jacobian
