"""The declared expression graph. A node is a whole array, and a scalar is an array of one entry.

Nodes never change, and hash by identity. No walk recurses, and each visits a shared node once.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Container, Iterable, MutableMapping
from itertools import accumulate
from typing import Any

import numpy as np

from eqmodel._language.graph.elementary import FUNCTIONS, Arity

# One entry of a node.
Entry = tuple["Node", int]


class Node:
    """Each term begins with a source node and the positions that are read from it: an int or a flat array."""

    __slots__ = ("__weakref__", "size", "terms", "varies")
    size: int
    terms: tuple[tuple[Any, ...], ...]
    # Whether a variable, as against only parameters and numbers, lies under the node.
    varies: bool


class Leaf(Node):
    """A variable, a parameter or a deviation."""

    __slots__ = ("declaration",)

    def __init__(self, declaration: Any, size: int, varies: bool) -> None:
        self.declaration, self.size, self.terms, self.varies = declaration, size, (), varies


class Join(Node):
    """Entries of other nodes, side by side. It computes nothing."""

    __slots__ = ("ends",)

    def __init__(self, terms: Iterable[tuple[Node, Any]]) -> None:
        self.terms = tuple(terms)
        self.ends = list(accumulate(1 if type(positions) is int else len(positions) for _, positions in self.terms))
        self.size = self.ends[-1]
        self.varies = any(source.varies for source, _ in self.terms)


class Operation(Node):
    """A sparse linear map plus `constant` where `function` is None, and otherwise one of `FUNCTIONS`.

    A term is (source, positions, weights, rows): row `rows[k]` gets `weights[k] * source[positions[k]]`, and
    `rows` is None for one position a row. A function takes the terms as its arguments, with no weights.
    """

    __slots__ = ("constant", "function")

    def __init__(self, function: str | None, size: int, terms: tuple[tuple[Any, ...], ...], constant: Any = 0.0):
        self.function, self.size, self.terms, self.constant = function, size, terms, constant
        self.varies = False
        for term in terms:
            if term[0].varies:
                self.varies = True
                break


class Norm(Operation):
    """The root of a sum of squares that was asked for as a norm, and so may be used only where it is convex."""

    __slots__ = ()


class Vanishing(Operation):
    """A product that is 0 where its first factor is, even if the second is undefined, as x log y is at x = 0.

    It has no slope at such a point, so it is compiled as a plain product.
    """

    __slots__ = ()


class TailShare(Operation):
    """1 - level, for a cvar whose level is a parameter, and so can be checked only once that has its value."""

    __slots__ = ()


class OnceSwapped(Operation):
    """left - right, of an equality that versions before 0.4 read as right - left. Checkpoints still know it so."""

    __slots__ = ()


def source_of(node: Node, position: int) -> Entry:
    """The entry that an entry of a `Join` stands for."""
    while type(node) is Join:
        number = bisect_right(node.ends, position)
        within = position - (node.ends[number - 1] if number else 0)
        node, positions = node.terms[number]
        position = positions if type(positions) is int else int(positions[within])
    return node, position


def sources_of(node: Node, positions: np.ndarray) -> list[tuple[Node, np.ndarray, np.ndarray]]:
    """`source_of` for many: each source, which of the positions lead to it, and the positions in it."""
    found, stack = [], [(node, np.arange(len(positions)), positions)]
    while stack:
        node, chosen, positions = stack.pop()
        if type(node) is not Join:
            found.append((node, chosen, positions))
            continue
        numbers = np.searchsorted(node.ends, positions, side="right")
        order = np.argsort(numbers, kind="stable")
        used, firsts = np.unique(numbers[order], return_index=True)
        for number, members in zip(used.tolist(), np.split(order, firsts[1:])):
            source, inner = node.terms[number]
            within = positions[members] - (node.ends[number - 1] if number else 0)
            stack.append((source, chosen[members], np.atleast_1d(inner)[within]))
    return found


def walk(roots: Iterable[Node], known: Container[Node] = ()) -> list[Node]:
    """Every node under `roots` that is not `known`, each after its sources."""
    order: list[Node] = []
    seen: set[Node] = set()
    path: list[Node] = []
    stack: list[Any] = [iter([(root,) for root in roots])]
    while stack:
        for term in stack[-1]:
            node = term[0]
            if node in seen or node in known:
                continue
            seen.add(node)
            if node.terms:
                path.append(node)
                stack.append(iter(node.terms))
                break
            order.append(node)
        else:
            stack.pop()
            if path:
                order.append(path.pop())
    return order


def leaves_under(root: Node) -> list[Leaf]:
    return [node for node in walk([root]) if type(node) is Leaf]


def evaluate(
    root: Node, value_of: Callable[[Leaf], np.ndarray], known: MutableMapping[Node, np.ndarray] | None = None
) -> np.ndarray:
    """The entries of `root`, NaN where undefined. For one-off use: loops take a compiled function."""
    values = {} if known is None else known
    with np.errstate(all="ignore"):
        for node in walk([root], values):
            if isinstance(node, Leaf):
                values[node] = value_of(node)
            elif isinstance(node, Operation):
                values[node] = _operate(node, [values[term[0]][term[1]] for term in node.terms])
            else:
                values[node] = np.hstack([values[source][positions] for source, positions in node.terms])
    return values[root]


def _operate(node: Operation, arguments: list[Any]) -> np.ndarray:
    if node.function is None:
        total = np.zeros(node.size)
        for (_, _, weights, rows), argument in zip(node.terms, arguments):
            # A zero weight drops its term, even an undefined one.
            product = np.where(weights == 0, 0.0, weights * argument)
            total += product if rows is None else np.bincount(rows, product, node.size)
        return total + node.constant
    function = FUNCTIONS[node.function]
    if function.arity is Arity.MANY:
        rows = node.terms[0][3]
        return function.value.reduceat(arguments[0], np.flatnonzero(np.diff(rows, prepend=-1)))
    second = arguments[1] if function.arity is Arity.TWO else node.constant
    values = np.atleast_1d(function.value(arguments[0], second))
    return np.where(arguments[0] == 0, 0.0, values) if type(node) is Vanishing else values


def substitute(root: Node, replacements: dict[Node, Node]) -> Node:
    """`root` with some nodes replaced by others of the same size."""
    changed = dict(replacements)
    for node in walk([root], changed):
        if any(term[0] in changed for term in node.terms):
            terms: Any = tuple((changed.get(term[0], term[0]), *term[1:]) for term in node.terms)
            if isinstance(node, Operation):
                changed[node] = type(node)(node.function, node.size, terms, node.constant)
            else:
                changed[node] = Join(terms)
    return changed.get(root, root)


def without_constant(root: Node) -> tuple[Node, np.ndarray]:
    """`root` less the numbers that are added to it outside any function, and those numbers."""
    bare: dict[Node, Node] = {}
    constants: dict[Node, np.ndarray] = {}
    for node in walk([root]):
        terms: Any = tuple((bare[term[0]], *term[1:]) for term in node.terms)
        if type(node) is Join:
            bare[node] = Join(terms)
        elif type(node) is Operation and node.function is None:
            bare[node] = Operation(None, node.size, terms)
        else:
            bare[node], constants[node] = node, np.zeros(node.size)
    return bare[root], evaluate(root, lambda leaf: constants[leaf], constants)
