"""The compiled expression graph: flat arrays with one place for each scalar. It only ever grows.

Every builder takes and returns arrays of node numbers, and folds constants, so a model that was typed term by
term costs the same few vector operations as one typed in arrays.
"""

from typing import Any

import numpy as np

from eqmodel._compiler.graphs.indexing import distinct, firsts_of, list_numbers, spans, with_room
from eqmodel._language.graph.elementary import FUNCTIONS, Arity

INPUT, CONSTANT, LINEAR = 0, 1, 2
NAMES = ["input", "constant", "linear", *FUNCTIONS]
CODES = {name: code for code, name in enumerate(NAMES)}
MULTIPLY, POWER = CODES["multiply"], CODES["power"]
# The first two nodes of every graph are these constants.
ZERO, ONE = 0, 1
# A sum with more terms than this is shared where it can be, and never multiplied out.
LONG = 12
# Among more new nodes than this, those that are the same function of the same node are made once.
MANY = 1000
# The degree of anything that is not a polynomial of a lower one.
CURVED = 60
# The lowest owner under a node that has none, so that a minimum over children passes it over.
_NOBODY = np.iinfo(np.int32).max


class Graph:
    """Node i applies `op[i]` to `child[start[i]:start[i + 1]]`. Its children all have smaller depths.

    Each variable has an owner, a number that `Subgraph` selects by. The owners under a node lie between its
    `lowest` and its `highest`. `degree` is a node's degree as a polynomial in the variables.
    """

    _NODE_ARRAYS = ("op", "constant", "depth", "degree", "lowest", "highest")

    def __init__(self) -> None:
        capacity = 256
        self.op, self.degree = np.zeros((2, capacity), dtype=np.int8)
        self.depth, self.lowest, self.highest = np.zeros((3, capacity), dtype=np.int32)
        self.start, self.child = np.zeros((2, capacity + 1), dtype=np.int64)
        self.constant, self.weight = np.zeros(capacity), np.zeros(capacity + 1)
        self.size = 0
        self.constants(np.array([0.0, 1.0]))

    def _append(self, op: Any, constant: Any, counts: Any, count: int, child: Any = (), weight: Any = 1.0) -> slice:
        first, last = self.size, self.size + count
        edge, edges = int(self.start[first]), len(child)
        if last > len(self.op):
            for name in self._NODE_ARRAYS:
                setattr(self, name, with_room(getattr(self, name), first, last))
            self.start = with_room(self.start, first + 1, len(self.op) + 1)
        self.child, self.weight = with_room(self.child, edge, edge + edges), with_room(self.weight, edge, edge + edges)
        self.op[first:last], self.constant[first:last] = op, constant
        ends = counts * np.arange(1, count + 1) if type(counts) is int else counts.cumsum()
        self.start[first + 1 : last + 1] = edge + ends
        self.child[edge : edge + edges], self.weight[edge : edge + edges] = child, weight
        self.size = last
        return slice(first, last)

    def _leaves(self, op: int, values: Any, count: int, degree: int, owners: Any = None) -> np.ndarray:
        new = self._append(op, values, 0, count)
        self.depth[new], self.degree[new] = 0, degree
        self.lowest[new], self.highest[new] = (_NOBODY, -1) if owners is None else (owners, owners)
        return np.arange(new.start, new.stop)

    def variables(self, count: int, owners: Any = None) -> np.ndarray:
        """Inputs of degree 1. Those without owners, such as multipliers, are never differentiated for."""
        return self._leaves(INPUT, 0.0, count, 1, owners)

    def parameters(self, count: int) -> np.ndarray:
        return self._leaves(INPUT, 0.0, count, 0)

    def constants(self, values: np.ndarray) -> np.ndarray:
        return self._leaves(CONSTANT, values, len(values), 0)

    def counts(self, nodes: np.ndarray) -> np.ndarray:
        return self.start[nodes + 1] - self.start[nodes]

    def edges(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many edges each node has, and all their numbers."""
        firsts = self.start[nodes]
        counts = self.start[nodes + 1] - firsts
        return counts, spans(firsts, counts)

    def _nodes(self, op: int, constant: Any, counts: np.ndarray, child: np.ndarray, weight: Any = 1.0) -> np.ndarray:
        """New nodes that all have children, with the facts that they inherit."""
        new = self._append(op, constant, counts, len(counts), child, weight)
        firsts = firsts_of(counts)
        is_unary = len(child) == len(counts)

        def over_children(facts: np.ndarray, combine: np.ufunc) -> np.ndarray:
            return facts[child] if is_unary else combine.reduceat(facts[child], firsts)

        self.depth[new] = over_children(self.depth, np.maximum) + 1
        self.lowest[new] = over_children(self.lowest, np.minimum)
        self.highest[new] = over_children(self.highest, np.maximum)
        self.degree[new] = degree_of(op, over_children(self.degree, np.add if op == MULTIPLY else np.maximum), constant)
        return np.arange(new.start, new.stop)

    def linear(self, count: int, rows: np.ndarray, child: np.ndarray, weight: Any, constant: Any = 0.0) -> np.ndarray:
        """`count` sums. Row `rows[k]` gets `weight[k]` times node `child[k]`."""
        weight, constant = np.zeros(len(child)) + weight, np.zeros(count) + constant
        is_known = self.op[child] == CONSTANT
        if is_known.any():
            known = is_known & (weight != 0)
            constant += np.bincount(rows[known], weight[known] * self.constant[child[known]], count)
            rows, child, weight = rows[~is_known], child[~is_known], weight[~is_known]
        rows, child, weight = _merged(rows, child, weight, self.size)
        counts = np.bincount(rows, minlength=count)
        if count > 1 and len(child) > 2 * LONG and (shared := self._with_twins_shared(counts, child, weight)):
            counts, child, weight = shared
        if counts.all():
            return self._sums(constant, counts, child, weight)
        ids, filled = np.empty(count, dtype=np.int64), counts > 0
        ids[~filled] = self.constants(constant[~filled])
        if len(child):
            ids[filled] = self._sums(constant[filled], counts[filled], child, weight)
        return ids

    def _sums(self, constant: np.ndarray, counts: np.ndarray, child: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """A sum that only repeats its one term is that term."""
        if len(counts) == len(child) > MANY and (repeated := _repeats(child, weight, constant)):
            kept, which = repeated
            return self._sums(constant[kept], counts[kept], child[kept], weight[kept])[which]
        firsts = firsts_of(counts)
        is_copy = (counts == 1) & (weight[firsts] == 1) & (constant == 0)
        if not is_copy.any():
            return self._nodes(LINEAR, constant, counts, child, weight)
        ids = child[firsts]
        if not is_copy.all():
            kept = (~is_copy).repeat(counts)
            ids[~is_copy] = self._nodes(LINEAR, constant[~is_copy], counts[~is_copy], child[kept], weight[kept])
        return ids

    def _with_twins_shared(self, counts: np.ndarray, child: np.ndarray, weight: np.ndarray) -> tuple[Any, ...] | None:
        """Long sums that are equal, as when N players each write sum(q), become one node that they all read."""
        long = np.flatnonzero(counts > LONG)
        if len(long) < 2:
            return None
        firsts = firsts_of(counts)
        # A fingerprint of each sum. Those with the same one are then compared term by term.
        prints = np.bincount(list_numbers(counts), weight * np.sqrt(child), len(counts))[long]
        _, leaders, kinds, sizes = np.unique(prints, return_index=True, return_inverse=True, return_counts=True)
        candidates = (sizes[kinds] > 1) & (counts[long] == counts[long[leaders[kinds]]])
        rows, leader = long[candidates], long[leaders[kinds]][candidates]
        if not len(rows):
            return None
        own, theirs = spans(firsts[rows], counts[rows]), spans(firsts[leader], counts[rows])
        agrees = np.logical_and.reduceat(
            (child[own] == child[theirs]) & (weight[own] == weight[theirs]), firsts_of(counts[rows])
        )
        rows = rows[agrees]
        heads, head_of = distinct(leader[agrees])
        edges = spans(firsts[heads], counts[heads])
        sums = self._nodes(LINEAR, 0.0, counts[heads], child[edges], weight[edges])
        child, weight, shorter = child.copy(), weight.copy(), counts.copy()
        child[firsts[rows]], weight[firsts[rows]], shorter[rows] = sums[head_of], 1.0, 1
        kept = spans(firsts, shorter)
        return shorter, child[kept], weight[kept]

    def combine(self, *terms: tuple[np.ndarray, Any], constant: Any = 0.0) -> np.ndarray:
        """Entry by entry: the sum of each array of nodes times its weights."""
        count = len(terms[0][0])
        child, weight = np.empty((count, len(terms)), dtype=np.int64), np.empty((count, len(terms)))
        for column, (nodes, weights) in enumerate(terms):
            child[:, column], weight[:, column] = nodes, weights
        return self.linear(count, np.arange(count).repeat(len(terms)), child.ravel(), weight.ravel(), constant)

    def total(self, nodes: np.ndarray, weights: Any = 1.0) -> np.ndarray:
        """One node, in an array."""
        return self.linear(1, np.zeros(len(nodes), dtype=np.int64), nodes, weights)

    def multiply(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        left_known, right_known = self.op[left] == CONSTANT, self.op[right] == CONSTANT
        is_scaling, is_square = left_known | right_known, left == right
        if not (is_scaling.any() or is_square.any()):
            return self._pairs(MULTIPLY, left, right)
        ids = np.where(left_known, right, left)
        factor = self.constant[np.where(left_known, left, right)]
        if len(scaled := np.flatnonzero(is_scaling & (factor != 1))):
            ids[scaled] = self.combine((ids[scaled], factor[scaled]))
        if len(squares := np.flatnonzero(is_square & ~is_scaling)):
            ids[squares] = self.call("power", left[squares], 2.0)
        if len(products := np.flatnonzero(~(is_scaling | is_square))):
            ids[products] = self._pairs(MULTIPLY, left[products], right[products])
        return ids

    def _pairs(self, op: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        child = np.empty(2 * len(left), dtype=np.int64)
        child[::2], child[1::2] = left, right
        return self._nodes(op, 0.0, np.full(len(left), 2), child)

    def call(self, name: str, argument: np.ndarray, second: Any = 0.0) -> np.ndarray:
        """`second` is the nodes of a second argument, or the constants of a function that has only one."""
        if name == "multiply":
            return self.multiply(argument, second)
        ids = argument.copy()
        if len(ids) > MANY and FUNCTIONS[name].arity is Arity.ONE and (repeated := _repeats(argument, second)):
            firsts, which = repeated
            return self.call(name, argument[firsts], np.broadcast_to(second, ids.shape)[firsts])[which]
        if FUNCTIONS[name].arity is Arity.TWO:
            is_plain = (self.op[second] == CONSTANT) & (name == "general_power")
            ids[is_plain] = self.call("power", argument[is_plain], self.constant[second[is_plain]])
            ids[~is_plain] = self._pairs(CODES[name], argument[~is_plain], second[~is_plain])
            return ids
        setting, is_known = np.zeros(len(argument)) + second, self.op[argument] == CONSTANT
        is_new = ~is_known
        if name == "power":
            ids[setting == 0] = ONE
            is_new &= (setting != 0) & (setting != 1)
        if is_known.any():
            with np.errstate(all="ignore"):
                ids[is_known] = self.constants(
                    FUNCTIONS[name].value(self.constant[argument[is_known]], setting[is_known])
                )
        if is_new.any():
            ids[is_new] = self._nodes(
                CODES[name], setting[is_new], np.ones(is_new.sum(), dtype=np.int64), argument[is_new]
            )
        return ids

    def reduce(self, name: str, counts: np.ndarray, child: np.ndarray) -> np.ndarray:
        """A function of many arguments, for each run of `child`."""
        return self._nodes(CODES[name], 0.0, counts, child)

    def build(
        self, op: np.ndarray, constant: np.ndarray, counts: np.ndarray, child: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        """Nodes of any mix of operations, whose children are all in the graph."""
        codes = codes_in(op)
        if len(codes) == 1:
            return self._build_alike(codes[0], constant, counts, child, weight)
        ids, edge_op = np.empty(len(op), dtype=np.int64), op.repeat(counts)
        for code in codes:
            nodes, edges = op == code, edge_op == code
            ids[nodes] = self._build_alike(code, constant[nodes], counts[nodes], child[edges], weight[edges])
        return ids

    def _build_alike(
        self, code: int, constant: np.ndarray, counts: np.ndarray, child: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        if code == LINEAR:
            return self.linear(len(counts), list_numbers(counts), child, weight, constant)
        arity = FUNCTIONS[NAMES[code]].arity
        if arity is Arity.MANY:
            return self._nodes(code, constant, counts, child)
        if arity is Arity.TWO:
            return self.call(NAMES[code], child[::2], child[1::2])
        return self.call(NAMES[code], child, constant)

    def below(self, roots: np.ndarray, stops: np.ndarray | None = None) -> np.ndarray:
        """All the nodes that the roots need, in order, without the stops and what only those need."""
        visit = np.zeros(self.size, dtype=np.int64)
        if stops is not None:
            visit[stops] = -1
        frontier = roots
        while len(frontier := frontier[visit[frontier] == 0]):
            # Of several copies of a node, only the last keeps its mark.
            visit[frontier] = marks = np.arange(1, len(frontier) + 1)
            frontier = self.child[self.edges(frontier[visit[frontier] == marks])[1]]
        return np.flatnonzero(visit > 0)


def _repeats(nodes: np.ndarray, *settings: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """Where most nodes repeat with the same settings, as a market's total does for each of its products.

    Returns the place of one of each, and which of those each entry is.
    """
    lowest = nodes.min()
    leader = np.empty(nodes.max() - lowest + 1, dtype=np.int64)
    leader[nodes - lowest] = places = np.arange(len(nodes))
    leader = leader[nodes - lowest]
    for setting in settings:
        if np.ndim(setting):
            leader = np.where(setting == setting[leader], leader, places)
    is_leader = leader == places
    return (places[is_leader], (is_leader.cumsum() - 1)[leader]) if 2 * is_leader.sum() <= len(nodes) else None


def codes_in(op: np.ndarray) -> list[int]:
    return np.bincount(op).nonzero()[0].tolist()


def degree_of(op: Any, inner: np.ndarray, constant: Any) -> np.ndarray:
    """From the children's degree: their sum for a product, and otherwise their largest."""
    if op == LINEAR:
        return inner
    if op == MULTIPLY:
        return np.minimum(inner, CURVED)
    exponent = np.where((constant > 0) & (constant % 1 == 0), constant, CURVED) if op == POWER else CURVED
    return np.minimum(inner * np.asarray(exponent, dtype=float), CURVED)


def _merged(rows: np.ndarray, child: np.ndarray, weight: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
    """The terms by row, with those on one node added up, and without zeros."""
    keys = rows * width + child
    if not (keys[1:] > keys[:-1]).all():
        order = keys.argsort(kind="stable")
        keys, rows, child, weight = keys[order], rows[order], child[order], weight[order]
        if (repeats := keys[1:] == keys[:-1]).any():
            firsts = np.flatnonzero(np.concatenate([[True], ~repeats]))
            rows, child, weight = rows[firsts], child[firsts], np.add.reduceat(weight, firsts)
    if weight.all():
        return rows, child, weight
    kept = weight != 0
    return rows[kept], child[kept], weight[kept]
