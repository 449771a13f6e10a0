"""Equations that outnumber their unknowns, as all of an economy's do once a numeraire is fixed."""

import numpy as np

from eqmodel._compiler import hidden
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.problem import Instance, Problem


def surplus_entries(problem: Problem, surplus: np.ndarray) -> tuple[tuple[np.ndarray, ...], hidden.Entries]:
    """One more unknown for each surplus equation, which enters them all. It must end at 0.

    That makes the system square without knowing which equation the others imply. Returns the terms that the
    variables' conditions gain, and the new entries.
    """
    graph, places = problem.graph, np.flatnonzero(problem.has_equation)
    instance = Instance(problem)
    start = instance.clip(np.nan_to_num(np.concatenate([variable.initial for variable in problem.variables]), nan=1.0))
    equations = Function(graph, np.append(problem.operators[places], problem.surplus), problem.x, problem.p)
    sizes = equations.jacobian(start, instance.p).capped(0.0).magnitude().dot(np.abs(start))
    count, slacks = len(surplus), graph.variables(len(surplus))
    # Random factors keep the new columns independent, and the fixed seed makes a run repeatable.
    factors = np.random.default_rng(0).uniform(0.5, 1.5, (len(sizes), count))
    weights = np.where(sizes > 0, sizes, 1.0)[:, None] * factors
    own = graph.linear(count, np.arange(count).repeat(count), np.tile(slacks, count), weights[len(places) :].ravel())
    part = places.repeat(count), np.tile(slacks, len(places)), weights[: len(places)].ravel()
    return part, hidden.entries(slacks, graph.combine((surplus, 1.0), (own, 1.0)), False, hidden.SLACK)
