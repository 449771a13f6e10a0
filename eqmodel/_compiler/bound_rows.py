"""The constraints that are only a bound on one variable."""

from typing import NamedTuple

import numpy as np

from eqmodel._compiler.graphs.graph import LINEAR
from eqmodel._compiler.problem import Problem


class BoundRows(NamedTuple):
    """Each has the number of its row, the place of its variable, and the value of the bound."""

    row: np.ndarray
    place: np.ndarray
    limit: np.ndarray
    is_lower: np.ndarray


def bound_rows(problem: Problem) -> BoundRows:
    graph, rows = problem.graph, problem.rows
    row = np.flatnonzero((graph.op[rows] == LINEAR) & (graph.counts(rows) == 1) & ~problem.is_equality)
    edge = graph.start[rows[row]]
    place, weight = graph.child[edge] - problem.x[0], graph.weight[edge]
    is_variable = (place >= 0) & (place < len(problem.x))
    return BoundRows(*(part[is_variable] for part in (row, place, -graph.constant[rows[row]] / weight, weight < 0)))
