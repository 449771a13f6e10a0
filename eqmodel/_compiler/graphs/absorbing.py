"""Brings declared expressions into the compiled graph, with nested sums flattened."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from eqmodel._compiler.graphs.graph import CODES, LINEAR, MULTIPLY, POWER, Graph
from eqmodel._compiler.graphs.indexing import NO_IDS, firsts_of, spans
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.graph.nodes import Join, Node, OnceSwapped, Operation, walk

_rewrites = ContextVar("rewrites", default=True)


@contextmanager
def as_typed() -> Iterator[None]:
    """Compile without rewriting. A checkpoint knows its model by that graph, which therefore must not change."""
    token = _rewrites.set(False)
    try:
        yield
    finally:
        _rewrites.reset(token)


class _Draft:
    """The declared nodes as scalars, numbered on from the graph's own, with their edges in any order."""

    def __init__(self, base: int, order: Iterable[Node], leaves: Mapping[Node, Any]) -> None:
        self.base = self.size = base
        # The number of a node's first entry, or for a Join the numbers of all.
        self.place: dict[Node, Any] = dict(leaves)
        self._singles: tuple[list[int], list[int], list[float]] = [], [], []
        self._arrays: list[tuple[Any, Any, Any]] = []
        operations = []
        for node in order:
            if isinstance(node, Operation):
                self._add(node)
                operations.append(node)
            elif type(node) is Join:
                self.place[node] = self._joined(node)
        sizes = [base] + [node.size for node in operations]
        self.op = np.array([0] + [CODES[node.function or "linear"] for node in operations], dtype=np.int8).repeat(sizes)
        plain = [node.constant if type(node.constant) is float else 0.0 for node in operations]
        self.constant = np.array([0.0, *plain]).repeat(sizes)
        for node in operations:
            if type(node.constant) is not float:
                self.constant[self.place[node] : self.place[node] + node.size] = node.constant
        kinds = np.int64, np.int64, float
        self.parent, self.child, self.weight = (
            np.concatenate([np.array(self._singles[part], dtype=kind), *(edges[part] for edges in self._arrays)])
            for part, kind in enumerate(kinds)
        )
        del self._arrays, self._singles

    def numbers(self, node: Node, positions: Any) -> Any:
        place = self.place[node]
        return place + positions if type(place) is int else place[positions]

    def _joined(self, node: Join) -> np.ndarray:
        parts = [self.numbers(source, positions) for source, positions in node.terms]
        return np.hstack(parts) if any(type(part) is np.ndarray for part in parts) else np.array(parts)

    def _add(self, node: Operation) -> None:
        self.place[node] = first = self.size
        self.size += node.size
        parents, children, weights = self._singles
        terms = node.terms
        if type(node) is OnceSwapped and not _rewrites.get():
            terms = tuple((source, positions, -weight, rows) for source, positions, weight, rows in reversed(terms))
        for source, positions, weight, rows in terms:
            if type(positions) is int:
                parents.append(first)
                children.append(self.numbers(source, positions))
                weights.append(weight)
            else:
                parent = np.arange(first, self.size) if rows is None else first + rows
                spread = weight if type(weight) is np.ndarray else np.full(len(parent), weight)
                self._arrays.append((parent, self.numbers(source, positions), spread))

    def flatten(self, roots: np.ndarray) -> np.ndarray:
        """Open each sum that only one other sum uses. Returns which nodes are left."""
        uses = np.bincount(self.child, minlength=self.size)
        uses[roots] += 1
        is_linear = self.op == LINEAR
        opens = (is_linear & (uses == 1))[self.child] & is_linear[self.parent]
        is_left = np.ones(self.size, dtype=bool)
        is_left[: self.base] = False
        if not opens.any():
            return is_left
        opened = self.child[opens]
        top, factor = np.arange(self.size), np.ones(self.size)
        top[opened], factor[opened], is_left[opened] = self.parent[opens], self.weight[opens], False
        # Each round doubles the distance that a node has climbed, so a chain of n sums takes log n rounds.
        climbing = opened
        while len(climbing := climbing[~is_left[top[climbing]]]):
            above = top[climbing]
            factor[climbing], top[climbing] = factor[climbing] * factor[above], top[above]
        self.constant += np.bincount(top[opened], factor[opened] * self.constant[opened], self.size)
        parent = self.parent[~opens]
        self.parent, self.child, self.weight = top[parent], self.child[~opens], self.weight[~opens] * factor[parent]
        return is_left

    def smooth_hinges(self, roots: np.ndarray) -> None:
        """max(0, g) is no kink where only its powers from 2 on are used, so there it becomes the function "ramp"."""
        op, parent, child = self.op, self.parent, self.child
        if not (op == CODES["max"]).any():
            return
        counts = np.bincount(parent, minlength=self.size)
        is_plain_sum = (op == LINEAR) & (self.constant == 0)
        to_zero = (is_plain_sum & (counts == 0))[child] & (op[parent] == CODES["max"])
        is_hinge = (counts == 2) & (np.bincount(parent[to_zero], minlength=self.size) == 1)
        least, most = np.full(self.size, self.size), np.zeros(self.size, dtype=np.int64)
        np.minimum.at(least, parent, child)
        np.maximum.at(most, parent, child)
        is_power = ((op == POWER) & (self.constant >= 2)) | ((op == MULTIPLY) & (least == most))
        # A multiple of a hinge, as minimum(0, g) is, passes its own uses on.
        is_multiple = is_plain_sum & (counts == 1)
        is_bare = np.zeros(self.size, dtype=bool)
        is_bare[roots] = True
        is_bare[child[~(is_power | is_multiple)[parent]]] = True
        while len(more := child[(is_multiple & is_bare)[parent] & ~is_bare[child]]):
            is_bare[more] = True
        is_hinge &= ~is_bare
        op[is_hinge], self.constant[is_hinge] = CODES["ramp"], 0.0
        kept = ~(to_zero & is_hinge[parent])
        self.parent, self.child, self.weight = parent[kept], child[kept], self.weight[kept]


def absorb(
    graph: Graph, roots: Sequence[Tensor], leaves: Mapping[Node, Any], order: Iterable[Node] | None = None
) -> list[np.ndarray]:
    """The graph's nodes for the entries of each root, flat.

    `leaves` gives each leaf's first node, or an array with all of them. `order` may list the declared nodes.
    """
    roots = [root.as_expression() for root in roots]
    declared = [root.node for root in roots if root.node is not None]
    draft = _Draft(graph.size, walk(declared, leaves) if order is None else order, leaves)
    wanted = [draft.numbers(node, root.entries.ravel()) for node, root in zip(declared, roots)]
    tops = np.concatenate([NO_IDS, *wanted])
    is_left = draft.flatten(tops)
    if _rewrites.get():
        draft.smooth_hinges(tops)
    by_parent = draft.parent.argsort(kind="stable")
    child, weight = draft.child[by_parent], draft.weight[by_parent]
    counts = np.bincount(draft.parent, minlength=draft.size)
    del by_parent, draft.parent, draft.child, draft.weight
    ids = np.arange(draft.size)
    layers = _layers(is_left, counts, child)
    while layers:
        nodes, edges = layers.pop()
        ids[nodes] = graph.build(
            draft.op[nodes], draft.constant[nodes], counts[nodes], ids[child[edges]], weight[edges]
        )
    return [ids[numbers] for numbers in wanted]


def _layers(is_left: np.ndarray, counts: np.ndarray, child: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The nodes and their edges from the top down, each node after all that use it (Kahn's order)."""
    firsts, waiting = firsts_of(counts), np.bincount(child, minlength=len(counts))
    layers, nodes = [], np.flatnonzero(is_left & (waiting == 0))
    while len(nodes):
        edges = spans(firsts[nodes], counts[nodes])
        layers.append((nodes, edges))
        below = child[edges]
        below = below[is_left[below]]
        np.subtract.at(waiting, below, 1)
        ready = below[waiting[below] == 0]
        # Of several copies of a node, only the last keeps its mark.
        waiting[ready] = marks = np.arange(1, len(ready) + 1)
        nodes = ready[waiting[ready] == marks]
    return layers
