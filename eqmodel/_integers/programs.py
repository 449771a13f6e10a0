"""Reads linear and quadratic programs off the graph: each player's own, and that of all the linear rows together."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.bifunction import bifunction
from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.dependencies import Subgraph
from eqmodel._compiler.graphs.indexing import largest_by
from eqmodel._compiler.kkt import System
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.rounding import Rounding
from eqmodel._compiler.problem import NONE
from eqmodel._integers.model import ROW_ROUNDINGS, Integral, IntegralInstance
from eqsolvers.integer.presolve import Box
from eqsolvers.integer.program import EPSILON, Entries, Program

# An integer beyond this is measured from where it stands. From 0, its square would drown the gain of one step.
LARGE = 100


class Posed(NamedTuple):
    """A player's program in its move from `origin`, and the size of the terms that were added up to give each cost."""

    program: Program
    origin: np.ndarray
    terms: np.ndarray


class Coefficients:
    """Of the players whose cost is quadratic and whose rows are linear in their own variables, whatever rivals do.

    They are the slopes in the deviation y at an origin, so a constant in a cost is no part of them.
    """

    def __init__(self, integral: Integral) -> None:
        self.integral, problem = integral, integral.problem
        graph, f, everyone = problem.graph, bifunction(problem), np.arange(problem.players)
        facing, rows, nodes = f.reply_rows
        roots, owners = np.append(f.shares, nodes), problem.players + np.append(everyone, facing)
        degrees = Subgraph(graph, roots, np.arange(len(roots)), owners, owners).root_degrees()
        row_degrees = largest_by(facing, degrees[problem.players :], problem.players)
        self.is_quadratic = (problem.costs != NONE) & (degrees[: problem.players] <= 2) & (row_degrees <= 1)

        def slopes(of: np.ndarray, players: np.ndarray) -> tuple[np.ndarray, ...]:
            return calculus.jacobian(graph, of, problem.y, problem.players + players, problem.players + players)

        players, kept = everyone[self.is_quadratic], self.is_quadratic[facing]
        _, self._priced, gradient = slopes(f.shares[players], players)
        which, second, curvature = slopes(gradient, problem.owner[self._priced])
        self._facing, self._is_equality = facing[kept], problem.is_equality[rows[kept]]
        row, column, normals = slopes(nodes[kept], self._facing)
        self._curved, self._cells = (self._priced[which], second), (row, column)
        outputs = [gradient, curvature, nodes[kept], normals]
        self._ends = np.cumsum([len(part) for part in outputs[:-1]])
        self._function = Function(graph, np.concatenate(outputs), problem.y, np.append(problem.x, problem.p))
        self._latest: tuple[bytes, list[np.ndarray], list[np.ndarray]] = b"", [], []

    def _origin(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.integral.is_integer & (np.abs(x) > LARGE), x, 0.0)

    def _numbers(self, at: IntegralInstance, x: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The outputs, and the bounds on their rounding."""
        constants, tape = np.append(x, at.p), self._function.tape
        if self._latest[0] != constants.tobytes():
            work = self._function.work(self._origin(x), constants)
            values, errors = work[tape.outputs], Rounding(tape, work).of_outputs()
            self._latest = constants.tobytes(), np.split(values, self._ends), np.split(errors, self._ends)
        return self._latest[1:]

    def posed(self, at: IntegralInstance, player: int, x: np.ndarray) -> Posed | None:
        """With the rivals at x. None if a coefficient is undefined there."""
        (gradient, curvature, constants, normals), errors = self._numbers(at, x)
        own, is_own, is_faced = self.integral.own_places[player], at.problem.owner == player, self._facing == player
        cost, terms = np.zeros((2, len(x)))
        cost[self._priced], terms[self._priced] = _cleaned(gradient, errors[0]), errors[0] / EPSILON
        hessian = Entries(*self._curved, _cleaned(curvature, errors[1])).block(is_own, is_own)
        matrix = Entries(*self._cells, _cleaned(normals, errors[3])).block(is_faced, is_own)
        limit, noise = -constants[is_faced], ROW_ROUNDINGS * errors[2][is_faced]
        if not np.isfinite(np.concatenate([cost[own], terms[own], hessian.value, matrix.value, limit, noise])).all():
            return None
        hessian, matrix = (each.only(each.value != 0) for each in (hessian, matrix))
        origin, is_equality = self._origin(x)[own], self._is_equality[is_faced]
        box = at.lower[own] - origin, at.upper[own] - origin, self.integral.is_integer[own]
        return Posed(Program(cost[own], hessian, matrix, limit, noise, is_equality, *box), origin, terms[own])


def coefficients_of(integral: Integral) -> Coefficients:
    return integral.problem.cached("coefficients", lambda: Coefficients(integral))


def _cleaned(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """With 0 for what rounding left of it."""
    return np.where(np.abs(values) < errors, 0.0, values)


def joint_program(at: IntegralInstance) -> Program:
    """All the variables under all the linear rows, without a cost. Every equilibrium is a point of it."""
    problem = at.problem
    is_linear = problem.row_degrees <= 1
    function = problem.cached(
        "linear rows", lambda: Function(problem.graph, problem.rows[is_linear], problem.x, problem.p)
    )
    return program_of_rows(function, at.p, problem.is_equality[is_linear], (at.lower, at.upper), at.integral.is_integer)


def program_of_rows(
    rows: Function, p: np.ndarray, is_equality: np.ndarray, box: Box, is_integer: np.ndarray
) -> Program:
    """Linear rows at the parameters p, as a program without a cost."""
    origin, matrix, limit, noise = np.zeros(len(is_integer)), Entries.none(), np.empty(0), np.empty(0)
    if len(is_equality):
        slopes = rows.jacobian(origin, p).to_sparse().tocoo()
        matrix = Entries(slopes.row, slopes.col, slopes.data).only(slopes.data != 0)
        work = rows.work(origin, p)
        limit, noise = -work[rows.tape.outputs], ROW_ROUNDINGS * Rounding(rows.tape, work).of_outputs()
    return Program(origin, Entries.none(), matrix, limit, noise, is_equality, *box, is_integer)


def marginal_costs(at: IntegralInstance) -> tuple[np.ndarray, sparse.csr_array] | None:
    """Each variable's own slope or operator, as a constant and a matrix in x. None unless the conditions are affine."""
    size = len(at.lower)
    system = System(at.fixed(at.rounded(np.zeros(size))))
    if at.problem.has_kinks or not system.is_affine:
        return None
    function, origin = system.conditions.function, np.zeros(len(system.lower))
    values, matrix = function.values(origin, at.p)[:size], function.jacobian(origin, at.p).to_sparse().tocsr()
    return (values, matrix[:size, :size]) if np.isfinite(np.append(values, matrix.data)).all() else None
