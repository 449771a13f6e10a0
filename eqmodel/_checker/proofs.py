"""For which players the first-order conditions are proof: those whose own Lagrangian is convex."""

from functools import partial

import numpy as np

from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.indexing import NO_IDS, largest_by
from eqmodel._compiler.problem import NONE, Problem
from eqmodel._convexity.matrices import semidefinite_groups
from eqmodel._convexity.players import shown_convex
from eqmodel._kkt.point import KKTPoint

# A graph is large beyond this many nodes, and so many for each variable.
SMALL_GRAPH, NODES_PER_VARIABLE = 20_000, 50


def _own_degrees(problem: Problem) -> np.ndarray:
    """For each player, a bound on the degree of its cost and its rows in its own variables."""
    graph = problem.graph
    rows, facing = problem.faced_rows if (problem.row_degrees > 1).any() else (NO_IDS, NO_IDS)
    roots = np.concatenate([problem.costs[problem.optimizers], problem.rows[rows]])
    players = np.concatenate([problem.optimizers, facing])
    degrees = graph.degree[roots].astype(float)
    if (high := (degrees > 2) | ((degrees > 1) & (problem.costs[players] == NONE))).any():
        degrees[high] = problem.subgraph(roots[high], players[high]).root_degrees()
    largest = largest_by(players, degrees, problem.players)
    if len(problem.pieces):
        largest[0] = max(largest[0], calculus.degrees(graph, problem.pieces, problem.y_owners).max())
    return largest


def _unproved_by_hessian(kkt: KKTPoint) -> np.ndarray:
    instance, primal = kkt.system.instance, kkt.system.primal
    problem = instance.problem
    degrees = problem.cached("own degrees", lambda: _own_degrees(problem))
    doubtful = degrees > 1
    # Only for a cost is the own block of the KKT Jacobian the Hessian of the player's Lagrangian.
    quadratic = (degrees == 2) & (problem.costs != NONE)
    if quadratic.any():
        is_free = (instance.lower < instance.upper) & quadratic[problem.owner]
        blocks = kkt.jacobian.diagonal_blocks(np.where(is_free, problem.owner, problem.players + np.arange(primal)))
        if blocks is not None:
            own = np.flatnonzero(is_free)
            blocks = blocks if is_free.all() else blocks[own][:, own]
            doubtful &= ~(quadratic & semidefinite_groups(blocks, problem.owner[own], problem.players))
    return doubtful


def unproved(kkt: KKTPoint) -> np.ndarray:
    """The players for which a better reply might exist although the first-order conditions hold, as a mask."""
    instance, primal = kkt.system.instance, kkt.system.primal
    problem = instance.problem
    # A constant Jacobian is one object for every solve, and compares as such.
    key = kkt.jacobian, (instance.lower < instance.upper).tobytes()
    by_hessian = partial(_unproved_by_hessian, kkt)
    doubtful = (problem.latest("by Hessian", key, by_hessian) if kkt.system.is_affine else by_hessian()).copy()
    if not doubtful.any():
        return doubtful
    # What holds for all rivals serves every later solve too, but is seldom worth a second pass over a large graph.
    is_same = problem.players == 1 and not len(problem.pieces) and (problem.row_degrees <= 1).all()
    if is_same or problem.declared_size <= NODES_PER_VARIABLE * len(problem.x) + SMALL_GRAPH:
        asked = instance.p.tobytes(), doubtful.tobytes()
        doubtful &= ~problem.latest("shown convex", asked, lambda: shown_convex(instance, doubtful))
    if doubtful.any() and not is_same:
        doubtful &= ~shown_convex(instance, doubtful, kkt.z[:primal], kkt.multipliers)
    return doubtful
