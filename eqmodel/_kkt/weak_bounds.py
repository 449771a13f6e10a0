"""Weakly active bounds, and which of them put a kink into a given derivative.

Such an entry has both its room, the distance from its bound, and its pressure, the value of its condition, at 0.
To first order the two form a linear complementarity problem, whose matrix is a Schur complement of the Jacobian.
"""

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.hidden import MULTIPLIER
from eqmodel._kkt.derivatives import Derivatives, unit_vector
from eqsolvers.linear.least_squares import written_out
from eqsolvers.linear.linear_programs import solve_linear_program
from eqsolvers.linear.subsystems import generic

# In scaled units, a change under this share of what causes it is none.
STILL = 1e-8
# A move among the solutions may be this many times longer than the room or the pressure that it opens.
LONGEST_MOVE = 1e4
# Weak bounds that act on each other are examined as a dense matrix, up to this many.
LARGEST_GROUP = 2000


def opened_nearby(derivatives: Derivatives) -> tuple[np.ndarray, np.ndarray]:
    """The weak entries that have room at solutions arbitrarily near, and those that have pressure there.

    They are weak only because the solver stopped at the edge of a set of solutions. For a convex program that set is
    the product of the optimal variables and the optimal multipliers, so each kind is moved in turn.
    """
    system, is_weak = derivatives.kkt.system, derivatives.is_weak
    is_dual = np.arange(len(is_weak)) >= system.primal
    is_dual[system.conditions.hidden_span] = system.conditions.hidden.kinds == MULTIPLIER
    by_variables, by_multipliers = (_opened(derivatives, is_weak & kind) for kind in (~is_dual, is_dual))
    return np.where(is_dual, by_multipliers, by_variables), np.where(is_dual, by_variables, by_multipliers)


def _opened(derivatives: Derivatives, released: np.ndarray) -> np.ndarray:
    """The weak entries that a null vector can open together: the room of the released, and the others' pressure."""
    is_weak, free = derivatives.is_weak, ~derivatives.active | released
    direction = derivatives.subsystem(free).free_direction
    may_open = is_weak & (np.abs(np.where(released, direction, derivatives.matrix.dot(direction))) > STILL)
    if not may_open.any():
        return may_open
    rows = np.flatnonzero(free | is_weak)
    matrix = written_out(derivatives.matrix, free | is_weak, free)
    (height, width), is_held = matrix.shape, is_weak & ~released
    holds = np.flatnonzero(is_held[rows])
    rooms = sparse.eye_array(width, format="csr")[np.flatnonzero(released[free])]
    entries = np.append(np.flatnonzero(released), rows[holds])
    gaps = sparse.diags_array(1.0 - 2 * derivatives.is_on_upper[entries]) @ sparse.vstack([rooms, matrix[holds]])
    # Each gap is at least an amount from 0 to 1. The sum of those is largest when all that can open have.
    counts, equations = [height - len(holds), len(entries)], matrix[np.delete(np.arange(height), holds)]
    found = solve_linear_program(
        np.repeat([0.0, -1.0], [width, len(entries)]),
        sparse.block_array([[equations, None], [gaps, -sparse.eye_array(len(entries))]]),
        (np.zeros(sum(counts)), np.repeat([0.0, np.inf], counts)),
        (np.repeat([-LONGEST_MOVE, 0.0], [width, len(entries)]), np.repeat([LONGEST_MOVE, 1.0], [width, len(entries)])),
        tolerance=1e-9,
    )
    may_open[entries] &= found is not None and found.x[width:] > 0.5
    return may_open


def kinked(derivatives: Derivatives, weak: np.ndarray, is_disturbed: np.ndarray, affects: np.ndarray) -> np.ndarray:
    """Those of the `weak` entries that may bend the target. With none, holding them all gives its derivative.

    The masks say whose pressure the parameter changes, and whose room changes the target. A bound is harmless if no
    chain of bounds leads through it from the one to the other, and its complementarity problem has one solution
    whatever disturbs it (strong regularity, Robinson 1980).
    """
    from scipy.sparse.csgraph import connected_components

    matters = is_disturbed | affects
    if (is_disturbed & affects).any() or not matters.any():
        return weak[is_disturbed & affects]
    if (schur := _schur_complement(derivatives, weak)) is None:
        return weak[matters]
    reached = is_disturbed
    while (more := (abs(schur) @ reached > 0) & ~reached).any():
        reached = reached | more
    if (reached & affects).any():
        return weak[reached & affects]
    groups = connected_components(schur, directed=False)[1]
    for group in np.unique(groups[matters]):
        members = np.flatnonzero(groups == group)
        # In the model's own units, a monotone model's complement is monotone too.
        rows, columns = derivatives.divisor[weak[members], None], derivatives.kkt.size[weak[members]]
        if len(members) > LARGEST_GROUP or not _is_p_matrix(rows * schur[members][:, members].toarray() / columns):
            return weak[members]
    return weak[:0]


def _schur_complement(derivatives: Derivatives, weak: np.ndarray) -> sparse.csr_array | None:
    """How each weak entry's room changes each one's pressure. None if that is not determined, or far from sparse."""
    matrix, equations, count = derivatives.matrix, derivatives.equations, len(derivatives.active)
    pressures = matrix.transpose_dot(np.bincount(weak, generic(len(weak)), count))
    if not equations.solve(pressures, transposed=True, terms=1.0).is_consistent:
        return None
    rows, values = [], []
    for entry in weak:
        move = unit_vector(count, entry)
        reply = equations.solve(-matrix.dot(move), terms=1.0)
        column = matrix.dot(move + reply.x)[weak]
        rows.append(np.flatnonzero(np.abs(column) > STILL * max(1.0, np.abs(reply.x).max())))
        values.append(column[rows[-1]])
        if not reply.is_consistent or len(rows[-1]) > LARGEST_GROUP:
            return None
    ends = np.cumsum([0, *map(len, rows)])
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), ends), (len(weak),) * 2).tocsr()


def _is_p_matrix(matrix: np.ndarray) -> bool:
    """Two sufficient tests: positive definite, or with a positive diagonal that some scaling makes dominant."""
    if not (matrix.diagonal() > 0).all():
        return False
    scale = matrix.diagonal() ** -0.5
    matrix = scale[:, None] * matrix * scale
    if np.linalg.eigvalsh(matrix + matrix.T)[0] > STILL:
        return True
    return bool(np.abs(np.linalg.eigvals(np.abs(matrix) - np.eye(len(matrix)))).max() < 1 - STILL)
