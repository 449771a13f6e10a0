"""The part of the graph that lies between some roots and their owners' variables.

A subgraph's members are pairs of a node and a group, and each group has its own range of owners. The work for one
player is in proportion to what its variables reach, so a sum that N players share costs each of them one step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eqmodel._compiler.graphs.graph import LINEAR, LONG, MULTIPLY, Graph, codes_in, degree_of
from eqmodel._compiler.graphs.indexing import NO_IDS, distinct, firsts_of, largest_by, list_numbers, spans

# Takes some members, their nodes and what those became, and returns what is to stand for them.
Edit = Callable[[slice, np.ndarray, np.ndarray], np.ndarray]
# The bins of a long sum's edges, by who owns the variables under each. Owner k's is _FIRST_OWNER + k.
_NO_OWNER, _SEVERAL_OWNERS, _FIRST_OWNER = range(3)


class Level(NamedTuple):
    """The members of one depth, and their edges that stay in the subgraph. The edges are in order of their parents."""

    members: slice
    nodes: np.ndarray
    # For each edge: its parent among these members, and its number in the graph.
    parent: np.ndarray
    edge: np.ndarray
    # The links that those edges are, and the links that lead to these members.
    links: slice
    arrivals: np.ndarray


class Subgraph:
    """Group g takes the variables of the owners from `lowest[g]` to `highest[g]`.

    A link is a root or an edge, and `target` is the member that it leads to, or -1. The levels run from the top
    down. Owners are known by their range only, so a member may turn out not to depend on its group's variables.
    """

    def __init__(self, graph: Graph, roots: np.ndarray, groups: Any, lowest: Any, highest: Any) -> None:
        self.graph, self.roots = graph, roots
        self._lowest, self._highest = np.atleast_1d(lowest), np.atleast_1d(highest)
        self.levels: list[Level] = []
        self.size, self._links = 0, len(roots)
        groups = np.zeros(len(roots), dtype=np.int64) + groups
        link = np.flatnonzero(self._is_relevant(roots, groups))
        waiting: Any = roots[link], groups[link], link
        targets, member_groups = [], [NO_IDS]
        while len(waiting[0]):
            depth = graph.depth[waiting[0]]
            now = depth == depth.max()
            is_last = now.all()
            node, group, link = waiting if is_last else (part[now] for part in waiting)
            keys, place = distinct(node * len(self._lowest) + group)
            node, group = np.divmod(keys, len(self._lowest))
            targets.append(self.size + place)
            member_groups.append(group)
            below = self._add_level(node, group, link)
            waiting = below if is_last else tuple(np.concatenate([old[~now], new]) for old, new in zip(waiting, below))
        self.group = np.concatenate(member_groups)
        self.target = np.full(self._links, -1)
        for level, target in zip(self.levels, targets):
            self.target[level.arrivals] = target

    @property
    def root_members(self) -> np.ndarray:
        return self.target[: len(self.roots)]

    def _is_relevant(self, nodes: np.ndarray, groups: np.ndarray) -> np.ndarray:
        return (self.graph.lowest[nodes] <= self._highest[groups]) & (self.graph.highest[nodes] >= self._lowest[groups])

    def _add_level(self, nodes: np.ndarray, groups: np.ndarray, arrivals: np.ndarray) -> Any:
        parent, edge = self._candidate_edges(nodes, groups)
        child, group = self.graph.child[edge], groups[parent]
        if not (kept := self._is_relevant(child, group)).all():
            parent, edge, child, group = parent[kept], edge[kept], child[kept], group[kept]
        links = slice(self._links, self._links + len(edge))
        self.levels.append(Level(slice(self.size, self.size + len(nodes)), nodes, parent, edge, links, arrivals))
        self.size, self._links = self.size + len(nodes), links.stop
        return child, group, np.arange(links.start, links.stop)

    def _candidate_edges(self, nodes: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every edge of each member. Of a long sum that several players share, only those that can be theirs."""
        graph = self.graph
        firsts, counts = graph.start[nodes], graph.counts(nodes)
        crowded = np.flatnonzero(counts > LONG)
        crowded = crowded[self._lowest[groups[crowded]] == self._highest[groups[crowded]]]
        if len(crowded) < 2 or not (nodes[crowded[1:]] == nodes[crowded[:-1]]).any():
            return list_numbers(counts), spans(firsts, counts)
        sums, which = distinct(nodes[crowded])
        lengths, edges = graph.edges(sums)
        lowest, highest = graph.lowest[graph.child[edges]], graph.highest[graph.child[edges]]
        bins = _FIRST_OWNER + int(max(highest.max(), self._highest.max())) + 1
        bin_if_owned = np.where(lowest < highest, _SEVERAL_OWNERS, _FIRST_OWNER + highest)
        keys = list_numbers(lengths) * bins + np.where(highest < 0, _NO_OWNER, bin_if_owned)
        order = keys.argsort(kind="stable")
        keys, edges = keys[order], edges[order]
        # Each member reads two bins of its sum: that of several owners, and its own.
        own_bin = _FIRST_OWNER + self._lowest[groups[crowded]]
        wanted = (which[:, None] * bins + np.column_stack([np.full(len(which), _SEVERAL_OWNERS), own_bin])).ravel()
        begins = keys.searchsorted(wanted)
        found = keys.searchsorted(wanted, side="right") - begins
        is_crowded = np.zeros(len(nodes), dtype=bool)
        is_crowded[crowded] = True
        counts[crowded] = found[::2] + found[1::2]
        edge = spans(firsts, counts)
        edge[is_crowded.repeat(counts)] = edges[spans(begins, found)]
        return list_numbers(counts), edge

    def degrees(self) -> np.ndarray:
        """Each member's degree as a polynomial in its group's variables."""
        degree = np.ones(self.size)
        for level in reversed(self.levels):
            degree[level.members] = self.degrees_on(level, degree)
        return degree

    def degrees_on(self, level: Level, degree: np.ndarray) -> np.ndarray:
        """From the degrees of the members below."""
        graph = self.graph
        if not graph.depth[level.nodes[0]]:
            return np.ones(len(level.nodes))
        inner, op = degree[self.target[level.links]], graph.op[level.nodes]
        found = largest_by(level.parent, inner, len(op))
        for code in codes_in(op):
            chosen = op == code
            below = np.bincount(level.parent, inner, len(op)) if code == MULTIPLY else found
            found[chosen] = degree_of(code, below[chosen], graph.constant[level.nodes[chosen]])
        return found

    def root_degrees(self) -> np.ndarray:
        return np.append(self.degrees(), 0.0)[self.root_members]

    def replaced(
        self, old: np.ndarray, new: np.ndarray, as_changes: bool = False, edit: Edit | None = None
    ) -> "Replacement":
        """With each group's variables replaced. With `as_changes`, a shared sum stays, and gains the change."""
        twin = np.arange(self.graph.size)
        twin[old] = new
        return self.with_leaves(twin[self.levels[-1].nodes] if self.levels else NO_IDS, as_changes, edit)

    def with_leaves(self, leaves: np.ndarray, as_changes: bool = False, edit: Edit | None = None) -> "Replacement":
        """Like `replaced`, with a new node for each member of the lowest level."""
        ids = np.concatenate([NO_IDS, *(level.nodes for level in self.levels[:-1]), leaves])
        for level in reversed(self.levels[:-1]):
            ids[level.members] = self._rebuilt(level, ids[self.target[level.links]], as_changes)
            if edit:
                ids[level.members] = edit(level.members, level.nodes, ids[level.members].copy())
        return Replacement(self, ids)

    def _rebuilt(self, level: Level, children: np.ndarray, as_changes: bool) -> np.ndarray:
        graph, ids = self.graph, level.nodes.copy()
        differs = children != graph.child[level.edge]
        parent, edge, children = level.parent[differs], level.edge[differs], children[differs]
        changed, counts = np.bincount(parent, minlength=len(ids)), graph.counts(ids)
        by_change = as_changes & (graph.op[ids] == LINEAR) & (counts > LONG) & (changed > 0) & (2 * changed < counts)
        if by_change.any():
            mine, members = by_change[parent], np.flatnonzero(by_change)
            rows = np.concatenate([np.tile((by_change.cumsum() - 1)[parent[mine]], 2), np.arange(len(members))])
            terms = np.concatenate([children[mine], graph.child[edge[mine]], ids[members]])
            weights = graph.weight[edge[mine]]
            ids[members] = graph.linear(
                len(members), rows, terms, np.concatenate([weights, -weights, np.ones(len(members))])
            )
        if (whole := (changed > 0) & ~by_change).any():
            nodes, mine = level.nodes[whole], whole[parent]
            lengths, edges = graph.edges(nodes)
            shift = (firsts_of(lengths) - graph.start[nodes])[(whole.cumsum() - 1)[parent[mine]]]
            child = graph.child[edges]
            child[edge[mine] + shift] = children[mine]
            ids[whole] = graph.build(graph.op[nodes], graph.constant[nodes], lengths, child, graph.weight[edges])
        return ids


class Replacement(NamedTuple):
    """The new node of each member of a subgraph."""

    subgraph: Subgraph
    ids: np.ndarray

    def roots(self) -> np.ndarray:
        members = self.subgraph.root_members
        return np.where(members >= 0, np.append(self.ids, 0)[members], self.subgraph.roots)

    def rises(self) -> np.ndarray:
        """New minus old for each root. Terms of a sum that did not change are left out: they would cancel digits."""
        subgraph, graph = self.subgraph, self.subgraph.graph
        is_sum = graph.op[subgraph.roots] == LINEAR
        row_of = np.full(subgraph.size + 1, -1)
        row_of[subgraph.root_members[is_sum]] = np.flatnonzero(is_sum)
        others = np.flatnonzero(~is_sum)
        rows, weights = [others], [np.ones(len(others))]
        new, old = [self.roots()[others]], [subgraph.roots[others]]
        for level in subgraph.levels:
            row = row_of[level.members][level.parent]
            edge = level.edge[row >= 0]
            rows.append(row[row >= 0])
            new.append(self.ids[subgraph.target[level.links][row >= 0]])
            old.append(graph.child[edge])
            weights.append(graph.weight[edge])
        weight = np.concatenate(weights)
        return graph.linear(
            len(subgraph.roots), np.concatenate(rows * 2), np.concatenate(new + old), np.concatenate([weight, -weight])
        )
