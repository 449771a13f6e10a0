"""Finds the cones that were typed by their squares, which have no multiplier at their apex."""

import numpy as np

from eqmodel._compiler.lifting import is_norm, is_square, squares_in
from eqmodel._compiler.numeric.intervals import Intervals
from eqmodel._compiler.problem import Instance, Problem


def rows_as_norms(problem: Problem) -> np.ndarray:
    """The rows, with each |t|^2 - r^2 <= 0 as |t| - r <= 0 where the bounds keep r >= 0."""
    return problem.cached("rows as norms", lambda: _rows_as_norms(problem))


def _rows_as_norms(problem: Problem) -> np.ndarray:
    graph, rows = problem.graph, problem.rows.copy()
    curved = np.flatnonzero((problem.row_degrees > 1) & ~problem.is_equality)
    whose, terms, weights = squares_in(graph, rows[curved])
    others, negative, positive = (
        np.bincount(whose, marks, len(curved)) for marks in (~is_square(graph, terms), weights < 0, weights > 0)
    )
    is_cone = (others == 0) & (negative == 1) & (positive > 0)
    if not is_cone.any():
        return rows
    is_radius, is_entry = (is_cone[whose] & side for side in (weights < 0, weights > 0))
    radii = graph.combine((graph.child[graph.start[terms[is_radius]]], np.sqrt(-weights[is_radius])))
    # A radius of parameters alone may get either sign later, so its size is taken.
    is_data = graph.degree[radii] == 0
    radii[is_data] = graph.call("power", graph.call("power", radii[is_data], 2.0), 0.5)
    sums = graph.linear(len(curved), whose[is_entry], terms[is_entry], weights[is_entry])[whose[is_radius]]
    cones = graph.combine((graph.call("power", sums, 0.5), 1.0), (radii, -1.0))
    is_sure = _cannot_be_negative(problem, radii)
    rows[curved[whose[is_radius]][is_sure]] = cones[is_sure]
    return rows


def _cannot_be_negative(problem: Problem, nodes: np.ndarray) -> np.ndarray:
    instance = Instance(problem)
    enclose = Intervals(problem.graph, nodes, problem.x, problem.p, outward=False)
    return enclose(instance.lower[None], instance.upper[None], instance.p)[0][0] >= 0


def may_have_apexes(problem: Problem) -> bool:
    def look() -> bool:
        roots = np.append(problem.costs[problem.optimizers], rows_as_norms(problem))
        return bool(is_norm(problem.graph, problem.graph.below(roots)).any())

    return problem.cached("apexes", look)
