"""A problem as a Ky Fan inequality: f(x, y), and the constraints on the deviation y."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.absorbing import absorb
from eqmodel._compiler.graphs.graph import ONE, Graph
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.problem import NONE, SHARED, Instance, Problem
from eqmodel._errors import ModelError
from eqmodel._language.declarations import Declaration
from eqmodel._language.expression import Declared
from eqmodel._language.graph.nodes import leaves_under
from eqmodel._language.verbs.data import read

# A regularizer and its slopes count as 0 at y = x up to this share of 1 + |x|^2, which allows for rounding.
REST_TOLERANCE = 1e-8


class Bifunction:
    """For a game this is Nikaido and Isoda's: the sum of what each player's cost rises by deviating alone."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.graph = problem, problem.graph
        # Each player's share of f. Those of a WeakPareto model are the pieces of a maximum instead.
        self.shares = problem.pieces if len(problem.pieces) else self._shares()
        self.pieces = problem.pieces if len(problem.pieces) else self.graph.total(self.shares)

    @cached_property
    def moves(self) -> np.ndarray:
        return self.graph.combine((self.problem.y, 1.0), (self.problem.x, -1.0))

    def _shares(self) -> np.ndarray:
        problem, graph = self.problem, self.graph
        paired = np.flatnonzero(problem.operators != NONE)
        products = graph.multiply(problem.operators[paired], self.moves[paired])
        shares = graph.linear(problem.players, problem.owner[paired], products, 1.0)
        subgraph = problem.subgraph(problem.costs[problem.optimizers], problem.optimizers)
        shares[problem.optimizers] = subgraph.replaced(problem.x, problem.y, as_changes=True).rises()
        return shares

    def deviated(self, rows: np.ndarray, players: np.ndarray) -> np.ndarray:
        """Rows as their players see them: with their own variables changed, and their rivals' held."""
        problem = self.problem
        return problem.subgraph(problem.rows[rows], players).replaced(problem.x, problem.y, as_changes=True).roots()

    @cached_property
    def rows(self) -> np.ndarray:
        """The constraints on y. A shared one binds all the deviations together."""
        problem, rows = self.problem, self.problem.rows.copy()
        shared, own = problem.shared_rows, problem.own_rows
        rows[shared] = calculus.substitute(self.graph, rows[shared], problem.x, problem.y, problem.x_owners)
        rows[own] = self.deviated(own, problem.row_owner[own])
        return rows

    @cached_property
    def linearized_rows(self) -> np.ndarray:
        """P(x): each nonlinear row c is replaced by c(x) + grad c(x) . (y - x)."""
        problem, graph, rows = self.problem, self.graph, self.rows.copy()
        curved = np.flatnonzero(problem.row_degrees > 1)
        owner = problem.row_owner[curved]
        lowest, highest = (np.where(owner == SHARED, end, owner) for end in problem.x_owners)
        row, column, slopes = calculus.jacobian(graph, problem.rows[curved], problem.x, lowest, highest)
        terms = np.concatenate([problem.rows[curved], graph.multiply(slopes, self.moves[column])])
        rows[curved] = graph.linear(len(curved), np.concatenate([np.arange(len(curved)), row]), terms, 1.0)
        return rows

    @cached_property
    def reply_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The player, the row and the expression of every constraint on a deviation by one player alone."""
        rows, players = self.problem.faced_rows
        nodes = self.deviated(rows, players)
        binds = nodes != self.problem.rows[rows]
        return players[binds], rows[binds], nodes[binds]

    @cached_property
    def share_function(self) -> Function:
        """The shares at (y; x, p)."""
        problem = self.problem
        return Function(self.graph, self.shares, problem.y, np.concatenate([problem.x, problem.p]))

    @cached_property
    def half_squared_distance(self) -> np.ndarray:
        return self.graph.total(self.graph.call("power", self.moves, 2.0), 0.5)


def bifunction(problem: Problem) -> Bifunction:
    return problem.cached("bifunction", lambda: Bifunction(problem))


def read_regularizer(instance: Instance, regularizer: Callable[[Any, Any], Any], x: np.ndarray) -> np.ndarray:
    """The user's h(x, y), called once on the flat variables, and tested at the point x."""
    problem = instance.problem
    graph: Graph = problem.graph
    first, second = (Declaration(name, x.shape, (None,)) for name in "xy")
    h = read(regularizer(Declared(first), Declared(second))).as_expression()
    leaves = problem.leaf_nodes(problem.x, problem.p) | {first.leaf: int(problem.x[0]), second.leaf: int(problem.y[0])}
    assert h.node is not None
    if h.size != 1 or not all(leaf in leaves for leaf in leaves_under(h.node)):
        raise ModelError("The regularizer must return one expression in x, y and the model's parameters.")
    (node,) = absorb(graph, [h], leaves)
    slopes = calculus.gradient(graph, node, ONE, problem.y, problem.y_owners)
    function = Function(graph, np.concatenate([node, slopes]), np.concatenate([problem.x, problem.y]), problem.p)
    at_rest = function.values(np.tile(x, 2), instance.p)
    lacks_y = graph.highest[node[0]] < problem.players
    if lacks_y or np.abs(np.nan_to_num(at_rest)).max() > REST_TOLERANCE * (1 + x @ x):
        raise ModelError(
            "The regularizer h(x, y) must be strongly convex in y, with h and its gradient in y both 0 at y = x. "
            "For example: lambda x, y: ((y - x) ** 2).sum() / 2."
        )
    return node
