"""Splits a problem with a huge graph into independent parts, before any derivative of it is compiled.

A merger over many markets has thousands of nodes for each price. Its conditions, their Jacobian and the checker's
tapes take several times the graph's memory, and a part at a time they fit.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.graphs.graph import ZERO, Graph
from eqmodel._compiler.graphs.transplanting import transplant
from eqmodel._compiler.problem import NONE, SHARED, Instance, Problem

# A graph is huge from this many nodes, and so many for each variable and row. A part gets about the third number.
HUGE, HUGE_NODES_EACH, PART_SIZE = 500_000, 50, 60_000


def part_numbers(problem: Problem) -> np.ndarray | None:
    """For each variable and then each row, its part. None if the problem is small, or all of a piece."""
    is_huge = problem.declared_size > max(HUGE, HUGE_NODES_EACH * (len(problem.x) + len(problem.rows)))
    has_extras = len(problem.pieces) or len(problem.surplus) or len(problem.norms) or problem.sources is not None
    if not is_huge or has_extras or problem.has_kinks:
        return None
    return problem.cached("parts", lambda: _part_numbers(problem))


def _part_numbers(problem: Problem) -> np.ndarray | None:
    component = _components(problem)
    own = component[np.append(problem.x, problem.rows)]
    used = np.unique(component[problem.x])
    sizes = np.bincount(component)[used]
    part = np.unique((sizes.cumsum() - sizes) // PART_SIZE, return_inverse=True)[1]
    # A row without variables goes with any part.
    return part[np.minimum(used.searchsorted(own), len(used) - 1)] if part.any() else None


def _components(problem: Problem) -> np.ndarray:
    """Of the nodes that vary. A player with an objective joins its variables, its cost and its rows."""
    from scipy.sparse.csgraph import connected_components

    graph, size = problem.graph, problem.declared_size
    parents, children = np.arange(size).repeat(np.diff(graph.start[: size + 1])), graph.child[: graph.start[size]]
    paired, pays = problem.operators != NONE, problem.costs != NONE
    own = (problem.row_owner != SHARED) & pays[problem.row_owner]
    links = [
        (parents, children),
        (problem.x[paired], problem.operators[paired]),
        (size + problem.owner[~paired], problem.x[~paired]),
        (size + problem.optimizers, problem.costs[problem.optimizers]),
        (size + problem.row_owner[own], problem.rows[own]),
    ]
    tails, heads = (np.concatenate(ends).astype(np.int32) for ends in zip(*links))
    varies = graph.degree[heads] > 0
    shape = (size + problem.players,) * 2
    matrix = sparse.csr_array((np.ones(varies.sum(), dtype=bool), (tails[varies], heads[varies])), shape)
    return connected_components(matrix, directed=False)[1]


def parts(instance: Instance, numbers: np.ndarray, x: np.ndarray) -> Iterator[tuple[np.ndarray, Instance]]:
    """Each part's mask on the variables and rows, and the instance in which all other variables are fixed at x."""
    for number in range(numbers.max() + 1):
        is_own = numbers == number
        part = Instance(restricted(instance.problem, is_own), known=instance.parameters)
        part.lower, part.upper = (np.where(is_own[: len(x)], bound, x) for bound in (instance.lower, instance.upper))
        yield is_own, part


def restricted(problem: Problem, is_own: np.ndarray) -> Problem:
    """The same names and places on a new graph. Other parts' costs and operators are 0, and their rows are slack."""
    has_variable, has_row = np.split(is_own, [len(problem.x)])
    has_player = np.bincount(problem.owner[has_variable], minlength=problem.players) > 0
    graph = Graph()
    x, p = graph.variables(len(problem.x), problem.owner), graph.parameters(len(problem.p))
    roots = np.concatenate([problem.costs, problem.operators, problem.rows])
    is_kept = np.concatenate([has_player, has_variable, has_row]) & (roots != NONE)
    images = np.where(roots == NONE, NONE, ZERO)
    images[is_kept] = transplant(problem.graph, roots[is_kept], np.append(problem.x, problem.p), graph, np.append(x, p))
    costs, operators, rows = np.split(images, np.cumsum([problem.players, len(x)]))
    rows[~has_row] = graph.constants(np.array([-1.0]))
    return problem.on_graph(graph, x, p, costs, operators, rows, has_variable, has_row)
