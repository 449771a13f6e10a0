"""Gives long sums variables of their own, where Ipopt's matrices would otherwise be dense.

The square of a sum of n terms has a Hessian of n^2 entries. As s^2, with the row s = sum, it has n in all.
"""

import numpy as np

from eqmodel._compiler.graphs.dependencies import Subgraph
from eqmodel._compiler.graphs.graph import LINEAR, MULTIPLY
from eqmodel._compiler.numeric.function import Function
from eqmodel._subsolvers.reading import ReadModel

# A sum with fewer terms than this stays as it is.
LONG_SUM = 30
# So do all, unless they fill this many entries, and this many for each edge of the graph. More rows can cost Ipopt
# more iterations, so a small dense matrix is the better one.
LEAST_FILL, FILL_PER_EDGE = 200_000, 20


class LiftedModel:
    """A model with a last variable and a last row for each of `sums`, which gives their values."""

    def __init__(self, model: ReadModel, subgraph: Subgraph, is_lifted: np.ndarray) -> None:
        self._model, self.sense, self.graph, self.constants = model, model.sense, model.graph, model.constants
        graph, parts = model.graph, []

        def lift(members: slice, nodes: np.ndarray, rebuilt: np.ndarray) -> np.ndarray:
            chosen = is_lifted[members]
            parts.append((nodes[chosen], rebuilt[chosen], graph.variables(int(chosen.sum()), 0)))
            rebuilt[chosen] = parts[-1][2]
            return rebuilt

        roots = subgraph.with_leaves(subgraph.levels[-1].nodes, edit=lift).roots()
        sums, bodies, variables = map(np.concatenate, zip(*parts))
        self.sums = Function(graph, sums, model.y, model.constants)
        self.y, self.start = np.append(model.y, variables), np.append(model.start, np.zeros(len(sums)))
        self.objective, self.rows = roots[:1], np.append(roots[1:], graph.combine((bodies, 1.0), (variables, -1.0)))

    def all_parameters(self, parameters: np.ndarray) -> np.ndarray:
        return parameters

    def limits(self, parameters: np.ndarray) -> np.ndarray:
        of_variables, of_rows = np.split(self._model.limits(parameters), [len(self._model.y)], axis=1)
        none = np.zeros((2, self.sums.shape[0]))
        return np.hstack([of_variables, none + np.array([[-np.inf], [np.inf]]), of_rows, none])


def lifted(model: ReadModel) -> LiftedModel | None:
    """None where the matrices are small or sparse enough as they are."""
    graph, size, rows = model.graph, len(model.y), len(model.rows)
    allowed = max(LEAST_FILL, FILL_PER_EDGE * graph.start[graph.size])
    if size * (size + rows) <= allowed:
        return None
    subgraph = Subgraph(graph, np.append(model.objective, model.rows), 0, 0, 0)
    # For each member: its number of terms if it is a sum, the paths from roots to it, and whether one of them bends.
    terms, paths, bends = np.zeros((3, subgraph.size))
    np.add.at(paths, subgraph.root_members[subgraph.root_members >= 0], 1)
    for level in subgraph.levels:
        op, below = graph.op[level.nodes], subgraph.target[level.links]
        counts = np.bincount(level.parent, minlength=len(op))
        terms[level.members] = counts * (op == LINEAR)
        is_linear = (op == LINEAR) | ((op == MULTIPLY) & (counts == 1))
        np.add.at(paths, below, np.minimum(paths[level.members], rows + 1)[level.parent])
        np.maximum.at(bends, below, np.maximum(bends[level.members], ~is_linear)[level.parent])
    copies = np.maximum(terms * bends, np.minimum(paths, rows + 1))
    is_lifted = (terms >= LONG_SUM) & (copies >= LONG_SUM)
    return LiftedModel(model, subgraph, is_lifted) if (terms * copies)[is_lifted].sum() > allowed else None
