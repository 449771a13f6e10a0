"""Reads each player's own problem off the graph, if it is a linear or quadratic program once its kinks are lifted."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.bifunction import bifunction
from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.dependencies import Subgraph
from eqmodel._compiler.graphs.indexing import NO_IDS, largest_by
from eqmodel._compiler.lifting import MAX, Kinks, epigraph
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.rounding import Rounding
from eqmodel._compiler.problem import NONE, Problem
from eqmodel._integers.model import ROW_ROUNDINGS, Integral, IntegralInstance
from eqsolvers.integer.program import EPSILON, Entries, Program
from eqsolvers.integer.resolution import CostTerms

# An integer beyond this is measured from where it stands. From 0, its square would drown the gain of one step.
LARGE_INTEGER = 100


class PlayerProgram(NamedTuple):
    """A player's program in its move from `origin`. Its own variables come first, and then a level for each kink."""

    program: Program
    origin: np.ndarray
    # Where the player stands now, in the program's variables.
    current: np.ndarray
    terms: CostTerms


class _Numbers(NamedTuple):
    """For all the players together: the slopes and curvatures of costs, and the values and slopes of rows."""

    gradient: np.ndarray
    hessian: np.ndarray
    rows: np.ndarray
    normals: np.ndarray


class Coefficients:
    """Of the players whose cost is quadratic and whose rows are linear in their own variables, whatever rivals do.

    They are the slopes in the deviation y at an origin, so a constant in a cost is no part of them. A maximum of linear
    pieces becomes a variable of its player, its level, with a row that holds it above each piece.
    `owner` has an entry for each variable of x, and then for each level.
    """

    def __init__(self, integral: Integral) -> None:
        self.integral, problem = integral, integral.problem
        graph, f, players = problem.graph, bifunction(problem), problem.players
        row_player, rows, row_nodes = f.reply_rows
        costs, row_nodes = f.shares.copy(), row_nodes.copy()
        # A row in integers alone must hold to rounding, which a continuous level would loosen.
        is_mixed = ~integral.is_whole_row[rows]
        lifted, self._kinks = _lift_maxima(problem, np.append(costs, row_nodes[is_mixed]))
        costs, row_nodes[is_mixed] = np.split(lifted, [players])
        pieces = epigraph(graph, self._kinks, NONE)
        self.owner = np.append(problem.owner, self._kinks.group)
        self._variables = np.append(problem.y, self._kinks.level)
        if len(pieces.kink):
            row_nodes = np.append(row_nodes, graph.combine((pieces.pieces, 1.0), (pieces.covers, -1.0)))
            row_player = np.append(row_player, self._kinks.group[pieces.kink])
        is_equality = np.append(problem.is_equality[rows], np.zeros(len(pieces.kink), dtype=bool))

        roots, owners = np.append(costs, row_nodes), players + np.append(np.arange(players), row_player)
        degrees = Subgraph(graph, roots, np.arange(len(roots)), owners, owners).root_degrees()
        has_linear_rows = largest_by(row_player, degrees[players:], players) <= 1
        self.is_quadratic = (problem.costs != NONE) & (degrees[:players] <= 2) & has_linear_rows

        def slopes(nodes: np.ndarray, whose: np.ndarray) -> tuple[np.ndarray, ...]:
            return calculus.jacobian(graph, nodes, self._variables, players + whose, players + whose)

        kept = self.is_quadratic[row_player]
        self._row_player, self._is_equality = row_player[kept], is_equality[kept]
        _, self._gradient_places, gradient = slopes(costs[self.is_quadratic], np.flatnonzero(self.is_quadratic))
        first, second, hessian = slopes(gradient, self.owner[self._gradient_places])
        row, column, normals = slopes(row_nodes[kept], self._row_player)
        self._hessian_cells, self._matrix_cells = (self._gradient_places[first], second), (row, column)
        self._nodes = _Numbers(gradient, hessian, row_nodes[kept], normals)
        self._function = Function(graph, np.concatenate(self._nodes), self._variables, np.append(problem.x, problem.p))
        self._latest: tuple[bytes, tuple[_Numbers, _Numbers, np.ndarray, np.ndarray]] | None = None

    def program_of(self, at: IntegralInstance, player: int, x: np.ndarray) -> PlayerProgram | None:
        """With the rivals at x. None if a coefficient is undefined there, or a kink bends the wrong way."""
        if self._latest is None or self._latest[0] != np.append(x, at.p).tobytes():
            self._latest = np.append(x, at.p).tobytes(), self._evaluate(at, x)
        values, errors, inexact_terms, levels = self._latest[1]
        is_own, is_faced = self.owner == player, self._row_player == player
        by_variable = np.zeros((3, len(self.owner)))
        by_variable[:, self._gradient_places] = values.gradient, errors.gradient / EPSILON, inexact_terms
        cost, terms, inexact = by_variable[:, is_own]
        hessian = Entries(*self._hessian_cells, values.hessian).block(is_own, is_own)
        matrix = Entries(*self._matrix_cells, values.normals).block(is_faced, is_own)
        limit, noise = -values.rows[is_faced], ROW_ROUNDINGS * errors.rows[is_faced]
        origin = self._origin(x)[is_own]
        current = np.append(x, levels)[is_own] - origin
        if not np.isfinite(np.concatenate([cost, terms, hessian.value, matrix.value, limit, noise, current])).all():
            return None
        own, unbounded = self.integral.own_places[player], np.full(is_own[len(x) :].sum(), np.inf)
        program = Program(
            cost,
            hessian.without_zeros(),
            matrix.without_zeros(),
            limit,
            noise,
            self._is_equality[is_faced],
            np.append(at.lower[own], -unbounded) - origin,
            np.append(at.upper[own], unbounded) - origin,
            np.append(self.integral.is_integer[own], np.zeros(len(unbounded), dtype=bool)),
        )
        if len(unbounded) and not self._levels_are_pressed_down(program, player):
            return None
        return PlayerProgram(program, origin, current, CostTerms(terms, inexact))

    def _levels_are_pressed_down(self, program: Program, player: int) -> bool:
        """Whether nothing gains from a level above its largest piece, so that the lifted program is the player's."""
        is_level = np.arange(program.size) >= len(self.integral.own_places[player])
        row, _, value = program.matrix.only(is_level[program.matrix.column])
        # Each piece has one row, in which its own level has the coefficient -1. No other may be negative.
        pieces = self.integral.problem.graph.counts(self._kinks.lifted[self._kinks.group == player]).sum()
        is_linear = not is_level[program.hessian.row].any() and not program.is_equality[row].any()
        return bool(is_linear and (program.cost[is_level] >= 0).all() and (value < 0).sum() == pieces)

    def _origin(self, x: np.ndarray) -> np.ndarray:
        origin = np.where(self.integral.is_integer & (np.abs(x) > LARGE_INTEGER), x, 0.0)
        return np.append(origin, np.zeros(len(self._kinks.level)))

    def _evaluate(self, at: IntegralInstance, x: np.ndarray) -> tuple[_Numbers, _Numbers, np.ndarray, np.ndarray]:
        """The numbers, their rounding bounds, the size of the continuous terms in each slope, and the kinks' values."""
        values, errors = self._with_errors(at, x)
        inexact = np.zeros(len(values.gradient))
        if not self.integral.is_pure:
            exact = self._with_errors(at, x * self.integral.is_integer)[1].gradient
            inexact = np.fmin(errors.gradient, np.abs(errors.gradient - exact)) / EPSILON
        levels = self._kink_function.values(x, np.append(x, at.p)) if len(self._kinks.level) else np.empty(0)
        # A coefficient that is smaller than its rounding bound is what rounding left of 0.
        gradient, hessian, _, normals = (np.where(np.abs(v) < e, 0.0, v) for v, e in zip(values, errors))
        return _Numbers(gradient, hessian, values.rows, normals), errors, inexact, levels

    def _with_errors(self, at: IntegralInstance, x: np.ndarray) -> tuple[_Numbers, _Numbers]:
        tape, ends = self._function.tape, np.cumsum([len(part) for part in self._nodes[:-1]])
        work = self._function.work(self._origin(x), np.append(x, at.p))
        values, errors = work[tape.outputs], Rounding(tape, work).of_outputs()
        return _Numbers(*np.split(values, ends)), _Numbers(*np.split(errors, ends))

    @cached_property
    def _kink_function(self) -> Function:
        problem = self.integral.problem
        return Function(problem.graph, self._kinks.typed, problem.y, np.append(problem.x, problem.p))

    @cached_property
    def _function_of_rivals(self) -> Function:
        problem, outputs = self.integral.problem, np.append(self._nodes.gradient, self._nodes.rows)
        return Function(problem.graph, outputs, problem.x, np.append(self._variables, problem.p))

    def rival_effects(self, at: IntegralInstance) -> sparse.csr_array | None:
        """How the slope of each variable in `owner` moves with x. None unless linearly, with no row that moves."""
        problem, count = self.integral.problem, len(self._gradient_places)
        if (problem.graph.degree[np.append(self._nodes.gradient, self._nodes.rows)] > 1).any():
            return None
        constants = np.append(np.zeros(len(self.owner)), at.p)
        jacobian = self._function_of_rivals.jacobian(np.zeros(len(problem.x)), constants).to_sparse()
        effects = Entries(*sparse.find(jacobian))
        if (effects.row >= count).any():
            return None
        effects = effects._replace(row=self._gradient_places[effects.row])
        return effects.compressed(len(self.owner), len(problem.x)).tocsr()


def coefficients_of(integral: Integral) -> Coefficients:
    return integral.problem.cached("coefficients", lambda: Coefficients(integral))


def _lift_maxima(problem: Problem, roots: np.ndarray) -> tuple[np.ndarray, Kinks]:
    """The roots with a new variable for each maximum that a deviation moves. A kink's group is the deviating player."""
    graph, found = problem.graph, [Kinks(NO_IDS, NO_IDS, NO_IDS, NO_IDS)]

    def take_out(members: slice, typed: np.ndarray, rebuilt: np.ndarray) -> np.ndarray:
        if (is_maximum := graph.op[typed] == MAX).any():
            owners = graph.highest[typed[is_maximum]].astype(np.int64)
            levels = graph.variables(len(owners), owners)
            found.append(Kinks(typed[is_maximum], rebuilt[is_maximum], levels, owners - problem.players))
            rebuilt[is_maximum] = levels
        return rebuilt

    if problem.has_kinks:
        roots = Subgraph(graph, roots, 0, *problem.y_owners).replaced(NO_IDS, NO_IDS, edit=take_out).roots()
    return roots, Kinks(*map(np.concatenate, zip(*found)))
