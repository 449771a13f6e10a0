"""Reads off the graph what concerns all the players together: the linear rows, and the marginal costs."""

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.kkt import System
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.rounding import Rounding
from eqmodel._integers.model import ROW_ROUNDINGS, IntegralInstance
from eqsolvers.integer.presolve import Box
from eqsolvers.integer.program import Entries, Program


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
        matrix = Entries(slopes.row, slopes.col, slopes.data).without_zeros()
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
