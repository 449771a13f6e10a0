"""Walks over expression graphs. None recurses, and each visits a shared node once."""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from eqmodel._language.nodes import (
    FUNCTIONS,
    LONG,
    Bundle,
    Call,
    Constant,
    Dot,
    Scalar,
    Sum,
    Symbol,
    add,
    combine,
    rebuild,
)

_arguments = attrgetter("args")


def walk(
    roots: Iterable[Scalar], children: Callable[[Any], Sequence[Scalar]] = _arguments, known: Container[Scalar] = ()
) -> list[Scalar]:
    """Every node under `roots` that is not `known`, each after its arguments."""
    order: list[Scalar] = []
    seen: set[Scalar] = set()
    path: list[Scalar] = []
    stack = [iter(roots)]
    while stack:
        for node in stack[-1]:
            if node in seen or node in known:
                continue
            seen.add(node)
            if node.args:
                path.append(node)
                stack.append(iter(children(node)))
                break
            order.append(node)
        else:
            stack.pop()
            if path:
                order.append(path.pop())
    return order


def count_uses(order: Sequence[Scalar], roots: Iterable[Scalar]) -> Counter[Scalar]:
    return Counter(chain(roots, chain.from_iterable(map(_arguments, order))))


def symbols_in(roots: Iterable[Scalar]) -> list[Symbol]:
    """The symbols that matter: an entry under a zero of a dense matrix does not."""

    def children(node: Scalar) -> Sequence[Scalar]:
        if type(node) is Dot and not node.weights.all():
            return [node.args[0].args[position] for position in np.flatnonzero(node.weights).tolist()]
        return node.args

    return [node for node in walk(roots, children) if type(node) is Symbol]


def evaluate(roots: Sequence[Scalar], value_of: Callable[[Symbol], float]) -> np.ndarray:
    """The values of `roots`, NaN where undefined. For one-off use: loops take a compiled function."""
    values: dict[Scalar, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            args = [values[argument] for argument in node.args]
            if type(node) is Sum:
                values[node] = sum((weight * value for weight, value in zip(node.weights, args)), node.constant)
            elif type(node) is Call:
                values[node] = np.float64(FUNCTIONS[node.function](*args))
            elif type(node) is Symbol:
                values[node] = np.float64(value_of(node))
            elif type(node) is Constant:
                values[node] = node.value
            elif type(node) is Dot:
                values[node] = node.weights @ np.where(node.weights == 0, 0.0, args[0])
            else:
                values[node] = np.array(args)
    return np.array([values[root] for root in roots], dtype=float)


def substitute(roots: Sequence[Scalar], replacements: Mapping[Any, Scalar]) -> list[Scalar]:
    changed: dict[Scalar, Scalar] = dict(replacements)
    for node in walk(roots):
        if not changed.keys().isdisjoint(node.args):
            changed[node] = rebuild(node, [changed.get(argument, argument) for argument in node.args])
    return [changed.get(root, root) for root in roots]


def simplify(roots: Sequence[Scalar]) -> list[Scalar]:
    """Flatten nested sums, and turn each long sum into a `Dot` that equal sums share."""
    order = walk(roots)
    uses = count_uses(order, roots)
    inner = {term for node in order if type(node) is Sum for term in node.args if uses[term] == 1}
    new: dict[Scalar, Scalar] = {}
    bundles: dict[tuple[int, ...], Scalar] = {}
    dots: dict[tuple[Scalar, bytes], Scalar] = {}

    def bundle(terms: Sequence[Scalar]) -> Scalar:
        return bundles.setdefault(tuple(map(id, terms)), Bundle(tuple(terms)))

    for node in order:
        if not node.args:
            new[node] = node
        elif type(node) is Bundle:
            new[node] = bundle([new[argument] for argument in node.args])
        elif type(node) is not Sum:
            new[node] = rebuild(node, [new[argument] for argument in node.args])
        elif node not in inner:
            terms, constant = _flatten(node, new)
            if len(terms) <= LONG:
                new[node] = combine(list(terms), list(terms.values()), constant)
            else:
                dot = Dot(bundle(list(terms)), np.array(list(terms.values())))
                new[node] = add(dots.setdefault((dot.args[0], dot.weights.tobytes()), dot), Constant(constant))
    return [new[root] for root in roots]


def _flatten(node: Sum, new: dict[Scalar, Scalar]) -> tuple[dict[Scalar, float], float]:
    """The weight of each term of a sum. The sums that only it uses are not in `new`, and are opened."""
    terms: dict[Scalar, float] = {}
    constant = 0.0
    stack: list[tuple[Any, float]] = [(node, 1.0)]
    while stack:
        part, factor = stack.pop()
        constant += factor * part.constant
        for term, weight in zip(part.args, part.weights):
            weight *= factor
            done = new.get(term)
            if done is None:
                stack.append((term, weight))
                continue
            if type(done) is Sum and len(done.args) == 1:
                constant += weight * done.constant
                done, weight = done.args[0], weight * done.weights[0]
            terms[done] = terms.get(done, 0.0) + weight
    return terms, constant
