"""Other forms of a KKT system for the algorithms: one independent block of it, and its conditions as ratios."""

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.graphs.graph import INPUT, LINEAR, Graph
from eqmodel._compiler.kkt import System
from eqmodel._compiler.numeric.function import Function
from eqsolvers.linear.matrices import Matrix


def block_numbers(system: System) -> np.ndarray:
    """For each entry of z, the number of its block. Blocks share no entry that can move. A fixed entry has -1."""
    from scipy.sparse.csgraph import connected_components

    pattern, size = system.conditions.function.lifted_pattern(), len(system.lower)
    moves = np.append(~system.is_fixed, np.ones(pattern.lifted, dtype=bool))
    links = moves[pattern.rows] & moves[pattern.columns]
    graph = sparse.coo_array((np.ones(links.sum()), (pattern.rows[links], pattern.columns[links])), pattern.full)
    return np.where(system.is_fixed, -1, connected_components(graph, directed=False)[1][:size])


class Part:
    """Some conditions in their own entries of z, as a `Complementarity`. The other entries stay as they are in z."""

    def __init__(self, system: System, places: np.ndarray, z: np.ndarray, expressions: np.ndarray | None = None):
        """`places` are in rising order. `expressions` stand in for all of the system's conditions."""
        conditions, problem = system.conditions, system.instance.problem
        graph, outputs = problem.graph, (conditions.expressions if expressions is None else expressions)[places]
        self.places, self.primal = places, int(places.searchsorted(system.primal))
        self.lower, self.upper = system.lower[places], system.upper[places]
        self.domain = self.lower, self.upper
        if system.domain[0] is not system.lower:
            self.domain = system.domain[0][places], system.domain[1][places]
        self.is_affine = bool(graph.degree[outputs].max() <= 1)
        others = graph.below(outputs, conditions.z[places])
        others = others[graph.op[others] == INPUT]
        values = np.zeros(graph.size)
        values[conditions.z], values[problem.p] = z, system.instance.p
        self._function, self._constants = Function(graph, outputs, conditions.z[places], others), values[others]

    def values(self, z: np.ndarray) -> np.ndarray:
        return self._function.values(z, self._constants)

    def jacobian(self, z: np.ndarray) -> Matrix:
        return self._function.jacobian(z, self._constants)


def _terms(graph: Graph, sums: np.ndarray) -> tuple[np.ndarray, ...]:
    """The row, node and weight of each term, and each row's constant. Inner sums are opened unless they are shared."""
    rows, terms, weights, constants = np.arange(len(sums)), sums, np.ones(len(sums)), np.zeros(len(sums))
    opens = np.ones(len(sums), dtype=bool)
    while opens.any():
        counts, edges = graph.edges(terms[opens])
        constants += np.bincount(rows[opens], weights[opens] * graph.constant[terms[opens]], len(sums))
        rows = np.append(rows[~opens], rows[opens].repeat(counts))
        weights = np.append(weights[~opens], weights[opens].repeat(counts) * graph.weight[edges])
        terms = np.append(terms[~opens], graph.child[edges])
        opens = (graph.op[terms] == LINEAR) & (np.bincount(terms)[terms] == 1)
    return rows, terms, weights, constants


def as_ratios(system: System, z: np.ndarray) -> np.ndarray | None:
    """The conditions, with each curved sum P - N as log P - log N. None if that changes none of them.

    P and N gather the terms that are positive and negative at z. The ratio has the same sign and the same zeros, but
    no common factor, such as a market share that vanishes, and powers of prices become nearly linear.
    """
    conditions, problem = system.conditions, system.instance.problem
    graph, expressions = problem.graph, conditions.expressions
    places = np.flatnonzero((graph.op[expressions] == LINEAR) & (graph.degree[expressions] > 1) & ~system.is_fixed)
    if not len(places):
        return None
    rows, terms, weights, constants = _terms(graph, expressions[places])
    signs = np.sign(weights * Function(graph, terms, conditions.z, problem.p).values(z, system.instance.p))
    has_gains, has_losses = ((np.bincount(rows, signs == sign) > 0) | (sign * constants > 0) for sign in (1, -1))
    if not (is_ratio := has_gains & has_losses).any():
        return None

    def build() -> np.ndarray:
        # A term that is 0 at z, as a multiplier's is at the start, goes by the sign of its weight.
        is_gain = np.where(signs == 0, weights, signs) > 0
        gains = graph.linear(len(places), rows[is_gain], terms[is_gain], weights[is_gain], np.maximum(constants, 0))
        losses = graph.linear(
            len(places), rows[~is_gain], terms[~is_gain], -weights[~is_gain], np.maximum(-constants, 0)
        )
        ratios = expressions.copy()
        logs = graph.call("log", gains[is_ratio]), graph.call("log", losses[is_ratio])
        ratios[places[is_ratio]] = graph.combine((logs[0], 1.0), (logs[1], -1.0))
        return ratios

    return problem.latest(("ratios", conditions.apexes), (places.tobytes(), signs.tobytes()), build)
