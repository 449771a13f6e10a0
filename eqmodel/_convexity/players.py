"""Which players' problems, and which constraints, are shown convex."""

import numpy as np

from eqmodel._compiler.bound_rows import bound_rows
from eqmodel._compiler.graphs.dependencies import Subgraph
from eqmodel._compiler.graphs.indexing import NO_IDS
from eqmodel._compiler.problem import Instance, Problem
from eqmodel._convexity.prover import curvature


def shape_of(
    instance: Instance, subgraph: Subgraph, rivals: np.ndarray | None = None, own_lower: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The roots' convexity and concavity over the box. With `rivals`, all but a group's own variables stand there.

    `own_lower` replaces the lower bounds of a group's own variables.
    """
    problem = instance.problem
    # A bifunction's deviations have the bounds of the variables.
    blocks = [problem.x, problem.y] if len(problem.pieces) else [problem.x]
    inputs = np.concatenate([problem.p, *blocks])

    def ends(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.append(instance.p, np.tile(lower, len(blocks))), np.append(instance.p, np.tile(upper, len(blocks)))

    box = ends(instance.lower, instance.upper)
    own = box if own_lower is None else ends(own_lower, instance.upper)
    return curvature(subgraph, inputs, own, box if rivals is None else ends(rivals, rivals))


def _floors(problem: Problem) -> np.ndarray:
    """0 for a variable that a constraint on its own player keeps from being negative, and otherwise -inf."""
    floors = np.full(len(problem.x), -np.inf)
    row, place, limit, is_lower = bound_rows(problem)
    if (is_floor := is_lower & (limit >= 0)).any():
        rows, facing = problem.faced_rows
        is_faced = np.isin(row * problem.players + problem.owner[place], rows * problem.players + facing)
        floors[place[is_floor & is_faced]] = 0.0
    return floors


def convex_rows(instance: Instance) -> np.ndarray:
    """Which rows are convex in all the variables together."""
    problem = instance.problem
    convex = problem.row_degrees <= 1
    if not convex.all():
        convex[~convex] = shape_of(instance, Subgraph(problem.graph, problem.rows[~convex], 0, *problem.x_owners))[0]
    return convex


def shown_convex(
    instance: Instance, asked: np.ndarray, rivals: np.ndarray | None = None, multipliers: np.ndarray | None = None
) -> np.ndarray:
    """Which of the players that the mask `asked` marks have a convex problem.

    That is for any choice of their rivals, unless `rivals` gives one. With `multipliers` only the Lagrangian must
    be convex: a row without a multiplier does not count, and an equality counts by its multiplier's sign.
    """
    problem, shown = instance.problem, asked.copy()
    curved = problem.row_degrees > 1
    needs_convex = curved if multipliers is None else curved & (multipliers[: len(curved)] > 0)
    needs_concave = curved & (problem.is_equality if multipliers is None else multipliers[: len(curved)] < 0)
    counts = needs_convex | needs_concave
    rows, facing = problem.faced_rows if counts.any() else (NO_IDS, NO_IDS)
    is_wanted = counts[rows] & asked[facing]
    rows, facing = rows[is_wanted], facing[is_wanted]
    optimizers = problem.optimizers[asked[problem.optimizers]]
    players = np.concatenate([optimizers, facing])
    if len(players):
        roots = np.concatenate([problem.costs[optimizers], problem.rows[rows]])
        # The shape of a cube or a cube root depends on the sign of its argument, however that was stated.
        lower = np.maximum(instance.lower, problem.cached("floors", lambda: _floors(problem)))
        convex, concave = shape_of(instance, problem.subgraph(roots, players), rivals, np.fmin(lower, instance.upper))
        fails = ~convex & np.concatenate([np.ones(len(optimizers), dtype=bool), needs_convex[rows]])
        fails[len(optimizers) :] |= ~concave[len(optimizers) :] & needs_concave[rows]
        shown[players[fails]] = False
    if len(problem.pieces) and asked[0]:
        shown[0] &= shape_of(instance, Subgraph(problem.graph, problem.pieces, 0, *problem.y_owners), rivals)[0].all()
    return shown
