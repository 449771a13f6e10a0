"""The entries that a KKT system gains for kinks. They follow the multipliers, and appear in no result.

A kink that a player moves becomes that player's variable over its epigraph. Any other becomes a variable that
is pressed down onto its arguments. A norm |v| becomes w . v, where w maximises that in the unit ball, so the
conditions stay smooth at its apex.
"""

from typing import Any, NamedTuple

import numpy as np

from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.dependencies import Subgraph
from eqmodel._compiler.graphs.graph import ONE, ZERO, Graph
from eqmodel._compiler.graphs.indexing import NO_IDS
from eqmodel._compiler.lifting import Kinks, epigraph, is_piecewise, lift, norm_entries
from eqmodel._language.special.stable import TINY

# The owner of the variables that only define a kink's value. No player has so high a number.
NOBODY = 2**30
# A direction starts this far out, so that a norm which is all but 0 is guessed to be at its apex.
INSIDE = 1 - 1e-7


class Entries(NamedTuple):
    """Entries of z with their conditions. A `fill` is the value that x implies, or ZERO for a multiplier."""

    nodes: np.ndarray
    conditions: np.ndarray
    lower: np.ndarray
    fills: np.ndarray
    kinds: np.ndarray


# The kinds of entry: beside multipliers, variables that x determines or only suggests, and those that must end at 0.
MULTIPLIER, DETERMINED, SUGGESTED, SLACK = range(4)


def entries(nodes: np.ndarray, conditions: np.ndarray, is_signed: Any, kind: int, fills: Any = ZERO) -> Entries:
    zeros = np.zeros(len(nodes), dtype=np.int64)
    return Entries(nodes, conditions, np.where(is_signed, zeros, -np.inf), zeros + fills, zeros + kind)


def joined(parts: list[Entries]) -> Entries:
    return Entries(*map(np.concatenate, zip(entries(NO_IDS, NO_IDS, False, MULTIPLIER), *parts)))


class Definitions:
    """What holds some kinks' levels in place. Each piece enters its group's Lagrangian times its multiplier."""

    def __init__(self, graph: Graph, kinks: Kinks) -> None:
        self.graph, self.kinks = graph, kinks
        self._rows = rows = epigraph(graph, kinks, NOBODY)
        norms = np.flatnonzero(~is_piecewise(graph, kinks.lifted))
        self._vectors, self._whose = norm_entries(graph, kinks.lifted[norms])
        self._norms, self._directions = norms, graph.variables(len(self._vectors))
        lengths = graph.linear(len(norms), self._whose, graph.multiply(self._directions, self._vectors), 1.0)
        self.pieces, self._covers = np.append(rows.pieces, lengths), np.append(rows.covers, kinks.level[norms])
        self._kink = np.append(rows.kink, norms)
        self.groups, self.multipliers = kinks.group[self._kink], graph.variables(len(self.pieces))

    def entries(self, pressures: np.ndarray) -> list[Entries]:
        """`pressures` are the slopes of the Lagrangians in the levels."""
        graph, rows, kinks = self.graph, self._rows, self.kinks
        holds_level = np.append(rows.holds_level, np.ones(len(self._norms), dtype=bool))
        resistance = graph.linear(len(pressures), self._kink[holds_level], self.multipliers[holds_level], 1.0)
        pulls = calculus.gradient(graph, self._covers, self.multipliers, rows.helpers, (NOBODY, NOBODY))
        is_inequality = np.arange(len(self.pieces)) < len(rows.pieces)
        return [
            entries(
                self.multipliers, graph.combine((self._covers, 1.0), (self.pieces, -1.0)), is_inequality, MULTIPLIER
            ),
            entries(kinks.level, graph.combine((pressures, 1.0), (resistance, -1.0)), False, DETERMINED, kinks.typed),
            entries(rows.helpers, graph.combine((pulls, -1.0)), rows.is_signed, DETERMINED, rows.fills),
            *(self._ball_entries() if len(self._norms) else []),
        ]

    def _ball_entries(self) -> list[Entries]:
        graph, whose, typed = self.graph, self._whose, self.kinks.typed[self._norms]
        lengths = graph.variables(len(typed))
        stationary = graph.combine((graph.multiply(lengths[whose], self._directions), 1.0), (self._vectors, -1.0))
        inside = graph.linear(len(typed), whose, graph.call("power", self._directions, 2.0), -0.5, 0.5)
        vectors, own = norm_entries(graph, typed)
        # TINY keeps 0 / 0 at an apex a number.
        inverse = graph.call("power", graph.combine((typed, 1.0), constant=TINY), -1.0)
        units = graph.combine((graph.multiply(vectors, inverse[own]), INSIDE)) if np.array_equal(own, whose) else ZERO
        return [
            entries(self._directions, stationary, False, SUGGESTED, units),
            entries(lengths, inside, True, SUGGESTED, typed),
        ]


class Values:
    """The kinks that are left where nobody differentiates them: in operators, and in rivals' terms."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._found: list[Kinks] = []

    def taken_out(self, roots: np.ndarray) -> np.ndarray:
        lifted, kinks = lift(Subgraph(self.graph, roots, 0, 0, NOBODY), None)
        self._found.append(kinks)
        return lifted

    def taken_out_beside(self, roots: np.ndarray, kinks: Kinks) -> tuple[np.ndarray, Kinks]:
        """From the roots, and from the arguments of the kinks that were lifted out of them."""
        graph, lifted = self.graph, kinks.lifted
        counts, edges = graph.edges(lifted)
        roots, arguments = np.split(self.taken_out(np.append(roots, graph.child[edges])), [len(roots)])
        if len(lifted):
            lifted = graph.build(graph.op[lifted], graph.constant[lifted], counts, arguments, graph.weight[edges])
        return roots, kinks._replace(lifted=lifted)

    def entries(self, conditions: np.ndarray) -> list[Entries]:
        """For those that the conditions still hold, and those inside them."""
        graph, kinks = self.graph, Kinks(*map(np.concatenate, zip(*self._found)))
        is_used, roots = np.zeros(len(kinks.level), dtype=bool), conditions
        while (is_new := np.isin(kinks.level, graph.below(roots)) & ~is_used).any():
            is_used, roots = is_used | is_new, kinks.lifted[is_new]
        return Definitions(graph, kinks.take(is_used)).entries(np.full(is_used.sum(), ONE))
