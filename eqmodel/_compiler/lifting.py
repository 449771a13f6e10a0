"""Replaces kinks by variables, with the smooth rows that hold each variable at its kink's value."""

from typing import NamedTuple

import numpy as np

from eqmodel._compiler.graphs.dependencies import Subgraph
from eqmodel._compiler.graphs.graph import CODES, LINEAR, POWER, ZERO, Graph
from eqmodel._compiler.graphs.indexing import NO_IDS, list_numbers

MAX, CVAR = CODES["max"], CODES["cvar"]


class Kinks(NamedTuple):
    """For each kink that was taken out: its node as typed, the same with those inside it lifted, and its variable."""

    typed: np.ndarray
    lifted: np.ndarray
    level: np.ndarray
    group: np.ndarray

    def take(self, chosen: np.ndarray) -> "Kinks":
        return Kinks(*(part[chosen] for part in self))


class Epigraph(NamedTuple):
    """Rows `pieces - covers <= 0`. A piece is an argument of a kink, and a cover is linear in the new variables."""

    pieces: np.ndarray
    covers: np.ndarray
    # The kink of each row, and whether that kink's level is a term of its cover.
    kink: np.ndarray
    holds_level: np.ndarray
    # The variables beside the levels, which of them are >= 0, and their values as functions of the model's.
    helpers: np.ndarray
    is_signed: np.ndarray
    fills: np.ndarray


def has_kinks(graph: Graph, nodes: np.ndarray | slice) -> bool:
    return bool((is_piecewise(graph, nodes) & (graph.degree[nodes] > 0)).any())


def is_piecewise(graph: Graph, nodes: np.ndarray | slice) -> np.ndarray:
    return (graph.op[nodes] == MAX) | (graph.op[nodes] == CVAR)


def is_square(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    return (graph.op[nodes] == POWER) & (graph.constant[nodes] == 2)


def squares_in(graph: Graph, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The terms of nodes that are sums without a constant, or single terms: whose each is, its node and its weight."""
    is_sum = (graph.op[sums] == LINEAR) & (graph.constant[sums] == 0)
    counts, edges = graph.edges(sums[is_sum])
    whose = np.concatenate([np.flatnonzero(is_sum)[list_numbers(counts)], np.flatnonzero(~is_sum)])
    nodes = np.concatenate([graph.child[edges], sums[~is_sum]])
    return whose, nodes, np.concatenate([graph.weight[edges], np.ones((~is_sum).sum())])


def is_norm(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    """Whether each is the root of a sum of squares."""
    found = (graph.op[nodes] == POWER) & (graph.constant[nodes] == 0.5)
    if found.any():
        whose, terms, weights = squares_in(graph, graph.child[graph.start[nodes[found]]])
        found[found] = np.bincount(whose, ~is_square(graph, terms) | (weights < 0), found.sum()) == 0
    return found


def lift(subgraph: Subgraph, owners: np.ndarray | None, with_norms: bool = False) -> tuple[np.ndarray, Kinks]:
    """The roots without the kinks that move with their group's variables. `owners` has one for each group."""
    graph, moves = subgraph.graph, subgraph.degrees() > 0
    found = [Kinks(NO_IDS, NO_IDS, NO_IDS, NO_IDS)]

    def take_out(members: slice, typed: np.ndarray, rebuilt: np.ndarray) -> np.ndarray:
        chosen = moves[members] & (is_piecewise(graph, rebuilt) | (with_norms and is_norm(graph, rebuilt)))
        if chosen.any():
            groups = subgraph.group[members][chosen]
            levels = graph.variables(len(groups), None if owners is None else owners[groups])
            found.append(Kinks(typed[chosen], rebuilt[chosen], levels, groups))
            rebuilt[chosen] = levels
        return rebuilt

    roots = subgraph.replaced(NO_IDS, NO_IDS, as_changes=bool(subgraph.group.any()), edit=take_out).roots()
    return roots, Kinks(*map(np.concatenate, zip(*found)))


def epigraph(graph: Graph, kinks: Kinks, owner: int) -> Epigraph:
    """A largest value covers each argument. A tail's mean is the least of a + sum(cap * max(loss - a, 0))."""
    plain, tails = (np.flatnonzero(graph.op[kinks.lifted] == code) for code in (MAX, CVAR))
    counts, edges = graph.edges(kinks.lifted[plain])
    rows = [
        (graph.child[edges], kinks.level[plain].repeat(counts), plain.repeat(counts), np.ones(len(edges), dtype=bool))
    ]
    if not len(tails):
        return Epigraph(*rows[0], NO_IDS, np.zeros(0, dtype=bool), NO_IDS)
    counts, edges = graph.edges(kinks.lifted[tails])
    losses, caps, whose = graph.child[edges[::2]], graph.child[edges[1::2]], list_numbers(counts // 2)
    starts, excesses = graph.variables(len(tails), owner), graph.variables(len(losses), owner)
    # Each loss is at most a plus its excess, and the level is at least a plus the capped excesses.
    loss_covers = graph.combine((starts[whose], 1.0), (excesses, 1.0))
    rows.append((losses, loss_covers, tails[whose], np.zeros(len(whose), dtype=bool)))
    tail_parts = graph.linear(len(tails), whose, graph.multiply(caps, excesses), 1.0)
    margins = graph.combine((kinks.level[tails], 1.0), (starts, -1.0), (tail_parts, -1.0))
    rows.append((np.full(len(tails), ZERO), margins, tails, np.ones(len(tails), dtype=bool)))
    typed = graph.child[graph.edges(kinks.typed[tails])[1]]
    at_risk = graph.reduce("value_at_risk", counts, typed)
    beyond = np.column_stack([graph.combine((typed[::2], 1.0), (at_risk[whose], -1.0)), np.full(len(losses), ZERO)])
    fills = np.concatenate([at_risk, graph.reduce("max", np.full(len(losses), 2), beyond.ravel())])
    helpers = np.concatenate([starts, excesses])
    pieces, covers, kink, holds_level = map(np.concatenate, zip(*rows))
    return Epigraph(pieces, covers, kink, holds_level, helpers, np.arange(len(helpers)) >= len(tails), fills)


def norm_entries(graph: Graph, norms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entries of the vectors whose lengths these are, and whose each is."""
    whose, squares, weights = squares_in(graph, graph.child[graph.start[norms]])
    return graph.combine((graph.child[graph.start[squares]], np.sqrt(weights))), whose
