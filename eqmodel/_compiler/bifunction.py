"""A problem as a Ky Fan inequality: f(x, y), and the constraints on the deviation y."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from eqmodel._compiler import calculus
from eqmodel._compiler.calculus import Cone, Ownership
from eqmodel._compiler.function import Function
from eqmodel._compiler.problem import SHARED, Party, Problem
from eqmodel._errors import ModelError
from eqmodel._language import nodes
from eqmodel._language.arrays import as_expression, flat
from eqmodel._language.graph import evaluate, simplify, substitute, symbols_in
from eqmodel._language.nodes import Scalar, Sum, Symbol


class Bifunction:
    """For a game this is Nikaido and Isoda's: the sum of what each player's cost rises by deviating alone."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.to_y = dict(zip(problem.x, problem.y))
        # Each party's share of f, as the pieces of a maximum. Only WeakPareto has more than one.
        self.shares = [self._share(party) for party in problem.parties]
        whole = self.shares[0] if len(self.shares) == 1 else [nodes.total([share[0] for share in self.shares])]
        self.pieces = simplify(whole)

    def _share(self, party: Party) -> list[Scalar]:
        if party.cost is None:
            products = [F * (self.to_y[x] - x) for F, x in zip(party.operators, party.agent.symbols)]
            return party.pieces or [nodes.total(products)]
        cone, cost = self.problem.cone(party, [party.cost]), party.cost
        terms, weights = (cost.args, cost.weights) if type(cost) is Sum else ((cost,), (1.0,))
        # Terms that the player cannot change are left out, not subtracted: they would only cancel digits.
        changes = [
            new - old if new is not old else nodes.ZERO for new, old in zip(cone.deviate(terms, self.to_y), terms)
        ]
        return [nodes.combine(changes, weights)]

    def deviated(self, party: Party, rows: list[int]) -> list[Scalar]:
        """Rows as one party sees them: with its own variables changed, and its rivals' held."""
        roots = [self.problem.rows[row] for row in rows]
        return self.problem.cone(party, roots).deviate(roots, self.to_y)

    @cached_property
    def rows(self) -> list[Scalar]:
        """The constraints on y. A shared one binds all the deviations together."""
        problem = self.problem
        shared = [problem.rows[row] for row in problem.shared_rows]
        rows = dict(zip(problem.shared_rows, substitute(shared, self.to_y)))
        for party in problem.parties:
            rows.update(zip(party.rows, self.deviated(party, party.rows)))
        return simplify([rows[row] for row in range(len(rows))])

    @cached_property
    def linearized_rows(self) -> list[Scalar]:
        """P(x): each nonlinear row c is replaced by c(x) + grad c(x) . (y - x)."""
        problem, rows = self.problem, list(self.rows)
        curved = np.flatnonzero(problem.row_degrees > 1).tolist()
        for row, slopes in zip(curved, calculus.jacobian([problem.rows[row] for row in curved], problem.x)):
            owner = problem.row_owner[row]
            moves = [
                slope * (self.to_y[x] - x)
                for x, slope in slopes.items()
                if type(x) is Symbol and owner in (SHARED, problem.owner[problem.place[x]])
            ]
            rows[row] = problem.rows[row] + nodes.total(moves)
        return simplify(rows)

    @cached_property
    def reply_rows(self) -> list[tuple[int, int, Scalar]]:
        """(party, row, expression) for every constraint on a deviation by that party alone."""
        problem = self.problem
        rows = [list(party.rows) for party in problem.parties]
        for row in problem.shared_rows:
            for number in problem.involved(row):
                rows[number].append(row)
        found = [
            (party.number, row, node)
            for party, own in zip(problem.parties, rows)
            for row, node in zip(own, self.deviated(party, own))
        ]
        ownership = Ownership([node for *_, node in found], dict.fromkeys(problem.y, 0))
        return [entry for entry in found if ownership.of[entry[2]] == 0]

    @cached_property
    def share_function(self) -> Function:
        """Every share's pieces at (y; x, p)."""
        problem = self.problem
        return Function(simplify([piece for share in self.shares for piece in share]), problem.y, problem.x + problem.p)


def bifunction(problem: Problem) -> Bifunction:
    return problem.cached("bifunction", lambda: Bifunction(problem))


def half_squared_distance(problem: Problem) -> Scalar:
    return nodes.combine([(y - x) ** 2 for x, y in zip(problem.x, problem.y)], [0.5] * len(problem.x))


def read_regularizer(problem: Problem, regularizer: Callable[[Any, Any], Any], x: np.ndarray) -> Scalar:
    """The user's h(x, y), called once on the flat variables, and tested at the point x."""
    h = as_expression(regularizer(as_expression(problem.x), as_expression(problem.y)))
    known = {*problem.x, *problem.y, *problem.p}
    if h.size != 1 or not known.issuperset(symbols_in(flat(h))):
        raise ModelError("The regularizer must return one expression in x, y and the model's parameters.")
    node = simplify(flat(h))[0]
    slopes = Cone.over([node], problem.y).gradient([node])
    values = {symbol: symbol.value for symbol in problem.p} | dict(zip(problem.x + problem.y, np.tile(x, 2)))
    at_rest = evaluate([node, *slopes.values()], values.__getitem__)
    if not slopes or np.abs(np.nan_to_num(at_rest)).max() > 1e-8 * (1 + x @ x):
        raise ModelError(
            "The regularizer h(x, y) must be strongly convex in y, with h and its gradient in y both 0 at y = x. "
            "For example: lambda x, y: ((y - x) ** 2).sum() / 2."
        )
    return node
