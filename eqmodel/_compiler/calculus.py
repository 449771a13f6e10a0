"""Derivatives and deviations with respect to one agent's variables, on the expression graph.

The work for one agent is in proportion to the part of the graph that its variables reach. A sum that N
players share therefore costs each of them one step, not N.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from eqmodel._language import nodes
from eqmodel._language.graph import walk
from eqmodel._language.nodes import ONE, Bundle, Call, Constant, Dot, Scalar, Sum, Symbol, call

NOBODY, SEVERAL = -1, -2

_SLOPES: dict[str, Callable[[Any, Any], Scalar]] = {
    "exp": lambda u, value: value,
    "log": lambda u, value: call("log_slope", u),
    "log_slope": lambda u, value: -(value**2),
    "sin": lambda u, value: call("cos", u),
    "cos": lambda u, value: -call("sin", u),
    "tanh": lambda u, value: 1 - value**2,
    "atan": lambda u, value: 1 / (1 + u**2),
}


def partial(node: Call, position: int) -> Scalar:
    """The derivative of a call with respect to one of its arguments."""
    if node.function == "multiply":
        return node.args[1 - position]
    if node.function != "power":
        return _SLOPES[node.function](node.args[0], node)
    base, exponent = node.args
    if position:
        return nodes.multiply(node, call("log", base))
    return nodes.multiply(exponent, nodes.power(base, nodes.subtract(exponent, ONE)))


class Ownership:
    """Whose variables each node under `roots` depends on. `owners` numbers the owner of each variable."""

    def __init__(self, roots: Iterable[Scalar], owners: Mapping[Any, int]) -> None:
        self.of: dict[Scalar, int] = {}
        self.members: dict[Scalar, dict[int, list[int]]] = {}
        of = self.of
        for node in walk(roots):
            owner = owners.get(node, NOBODY)
            for argument in node.args:
                other = of[argument]
                if other != NOBODY and other != owner:
                    owner = other if owner == NOBODY else SEVERAL
            of[node] = owner
            if type(node) is Bundle:
                members = self.members[node] = defaultdict(list)
                for position, argument in enumerate(node.args):
                    members[of[argument]].append(position)


class Cone:
    """The nodes under `roots` that depend on one owner's variables, each with its degree in them."""

    def __init__(self, ownership: Ownership, roots: Sequence[Scalar], owner: int) -> None:
        self.degree: dict[Scalar, float] = {}
        self.positions: dict[Scalar, list[int]] = {}
        of, degree, relevant = ownership.of, self.degree, (owner, SEVERAL)

        def children(node: Scalar) -> list[Scalar]:
            if type(node) is not Bundle:
                return [argument for argument in node.args if of[argument] in relevant]
            self.positions[node] = sorted(ownership.members[node][owner] + ownership.members[node][SEVERAL])
            return [node.args[position] for position in self.positions[node]]

        for node in walk([root for root in roots if of[root] in relevant], children):
            if type(node) is Bundle:
                self.positions[node] = [place for place in self.positions[node] if node.args[place] in degree]
                found = max((degree[node.args[place]] for place in self.positions[node]), default=0)
            else:
                found = _degree(node, [degree.get(argument, 0) for argument in node.args])
            if found:
                degree[node] = found

    @classmethod
    def over(cls, roots: Sequence[Scalar], symbols: Iterable[Symbol]) -> "Cone":
        return cls(Ownership(roots, dict.fromkeys(symbols, 0)), roots, 0)

    def highest_degree(self, roots: Iterable[Scalar]) -> float:
        return max((self.degree.get(root, 0) for root in roots), default=0)

    def gradient(self, roots: Sequence[Scalar], factors: Sequence[Scalar] = (ONE,)) -> dict[Scalar, Scalar]:
        """The gradient of factors . roots by reverse accumulation, with the factors held constant."""
        degree = self.degree
        pending: dict[Scalar, list[tuple[Any, Scalar]]] = defaultdict(list)
        gradient: dict[Scalar, Scalar] = {}
        for root, factor in zip(roots, factors):
            pending[root].append((1.0, factor))
        for node in reversed(degree):
            if not (parts := pending.pop(node, None)):
                continue
            weights, adjoints = zip(*parts)
            if type(node) is Bundle:
                places = self.positions[node]
                matrix = np.array([row[places] for row in weights] if len(places) < len(node.args) else weights)
                for place, adjoint in zip(places, nodes.matrix_product(matrix.T, adjoints)):
                    pending[node.args[place]].append((1.0, adjoint))
                continue
            adjoint = nodes.combine(adjoints, weights)
            if type(node) is Sum:
                for argument, weight in zip(node.args, node.weights):
                    if argument in degree:
                        pending[argument].append((weight, adjoint))
            elif type(node) is Dot:
                pending[node.args[0]].append((node.weights, adjoint))
            elif type(node) is Call:
                for position, argument in enumerate(node.args):
                    if argument in degree:
                        pending[argument].append((1.0, nodes.multiply(adjoint, partial(node, position))))
            else:
                gradient[node] = adjoint
        return gradient

    def deviate(self, roots: Sequence[Scalar], deviations: Mapping[Any, Scalar]) -> list[Scalar]:
        """`roots` with the owner's variables replaced. A shared sum stays, and gains the owner's change."""
        new: dict[Scalar, Scalar] = {}
        for node in self.degree:
            if type(node) is Symbol:
                new[node] = deviations[node]
            elif type(node) is Bundle:
                whole = len(self.positions[node]) == len(node.args)
                own = [node.args[place] for place in self.positions[node]]
                new[node] = Bundle(tuple(new[entry] if whole else new[entry] - entry for entry in own))
            elif type(node) is Dot and len(places := self.positions[node.args[0]]) < len(node.weights):
                changes, weights = new[node.args[0]], node.weights[places]
                short = len(places) <= nodes.LONG
                new[node] = node + (nodes.combine(changes.args, weights.tolist()) if short else Dot(changes, weights))
            else:
                new[node] = nodes.rebuild(node, [new.get(argument, argument) for argument in node.args])
        return [new.get(root, root) for root in roots]


def _degree(node: Scalar, degrees: list[float]) -> float:
    if type(node) is not Call:
        return max(degrees, default=1)
    if node.function == "multiply":
        return degrees[0] + degrees[1]
    exponent = node.args[-1]
    if node.function == "power" and type(exponent) is Constant and exponent.value > 0 and exponent.value % 1 == 0:
        return degrees[0] * exponent.value
    return math.inf if any(degrees) else 0


def gradient(roots: Sequence[Scalar], factors: Sequence[Scalar], symbols: Sequence[Symbol]) -> list[Scalar]:
    """The gradient of factors . roots, one entry for each symbol."""
    found = Cone.over(roots, symbols).gradient(roots, factors)
    return [found.get(symbol, nodes.ZERO) for symbol in symbols]


def jacobian(roots: Sequence[Scalar], symbols: Sequence[Symbol]) -> list[dict[Scalar, Scalar]]:
    """For each root, its derivative with respect to each symbol that it depends on."""
    ownership = Ownership(roots, dict.fromkeys(symbols, 0))
    return [Cone(ownership, [root], 0).gradient([root]) for root in roots]


def degree(roots: Sequence[Scalar], symbols: Iterable[Symbol]) -> float:
    return Cone.over(roots, symbols).highest_degree(roots)
