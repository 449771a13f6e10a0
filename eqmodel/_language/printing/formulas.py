"""A formula as it is shown: a sum of products of powers, with like terms collected."""

from __future__ import annotations

import sys
from collections.abc import Generator, Hashable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from itertools import count
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")
# A function that yields each call of its own kind, and is sent the result.
Nested = Generator[Any, Any, T]

# The heads of the atoms that are neither symbols nor functions: a sum in brackets, and whatever was left out.
BRACKETS, GAP = "brackets", "gap"
# Terms cancel if what is left of them is within this share, which is a few roundings.
_CANCELLATION = 4 * sys.float_info.epsilon


class Role(IntEnum):
    """The factors of a product come in this order."""

    PARAMETER = 1
    MULTIPLIER = 2
    VARIABLE = 3
    COMPOUND = 4


class Symbol(NamedTuple):
    """One entry of something that has a name."""

    name: str
    labels: tuple[Any, ...] = ()
    role: Role = Role.VARIABLE
    # For a multiplier, the name of its constraint.
    constraint: str | None = None

    @property
    def full_name(self) -> str:
        """As results and files have it."""
        return f"{self.name}[{', '.join(map(str, self.labels))}]" if self.labels else self.name


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Atom:
    """A factor. Equal atoms are one object, so that no comparison has to descend into a deep nest."""

    head: Symbol | str
    arguments: tuple[Formula, ...]
    role: Role
    serial: int
    # How many terms it has when written out.
    length: int


# Atoms with their exponents, and products with their coefficients. The empty product holds the constant.
Product = tuple[tuple[Atom, float], ...]
Formula = dict[Product, float]


def unnested(call: Nested[T]) -> T:
    """Run nested calls on a list, since an expression may be deeper than Python's stack."""
    stack, value = [call], None
    while True:
        try:
            stack.append(stack[-1].send(value))
            value = None
        except StopIteration as stop:
            stack.pop()
            value = stop.value
            if not stack:
                return stop.value


def number(value: float) -> Formula:
    return {(): value} if value else {}


def plus(first: float, second: float) -> float:
    both = first + second
    return 0.0 if abs(both) < _CANCELLATION * abs(first) else both


def total(terms: Iterable[tuple[Formula, float]]) -> Formula:
    """The sum of formulas, each times its weight."""
    collected: Formula = {}
    for formula, weight in terms:
        for product, coefficient in formula.items():
            collected[product] = plus(collected.get(product, 0.0), weight * coefficient)
    return {product: coefficient for product, coefficient in collected.items() if coefficient}


def negated(formula: Formula) -> Formula:
    return total([(formula, -1.0)])


def length_of(formula: Formula) -> int:
    return sum(sum(atom.length for atom, _ in product) or 1 for product in formula)


def is_gap(product: Product) -> bool:
    return len(product) == 1 and product[0][0].head == GAP


def is_abridged(formula: Formula) -> bool:
    return any(map(is_gap, formula))


def is_data(formula: Iterable[Product]) -> bool:
    return all(atom.role is Role.PARAMETER for product in formula for atom, _ in product)


class Algebra:
    """Makes atoms and products. With `expands`, parameters are multiplied into sums, so that more terms collect."""

    def __init__(self, expands: bool = False) -> None:
        self._expands, self._serials = expands, count()
        self._atoms: dict[Hashable, Atom] = {}

    def symbol(self, symbol: Symbol) -> Formula:
        return {((Atom(symbol, (), symbol.role, next(self._serials), 1), 1.0),): 1.0}

    def gap(self) -> Formula:
        return {((Atom(GAP, (), Role.COMPOUND, next(self._serials), 1), 1.0),): 1.0}

    def call(self, head: str, *arguments: Formula) -> Formula:
        return {((self._atom(head, *arguments), 1.0),): 1.0}

    def _atom(self, head: str, *arguments: Formula) -> Atom:
        key: Hashable = head, tuple(frozenset(argument.items()) for argument in arguments)
        if key not in self._atoms:
            role = Role.PARAMETER if all(map(is_data, arguments)) else Role.COMPOUND
            self._atoms[key] = Atom(head, arguments, role, next(self._serials), 1 + sum(map(length_of, arguments)))
        return self._atoms[key]

    def as_one_term(self, formula: Formula) -> Formula:
        """A sum goes in brackets, and leaves outside a minus sign that all its terms have."""
        if len(formula) <= 1:
            return formula
        if all(coefficient < 0 for coefficient in formula.values()):
            return negated(self.call(BRACKETS, negated(formula)))
        return self.call(BRACKETS, formula)

    def multiply(self, left: Formula, right: Formula) -> Formula:
        if not (left and right):
            return {}
        for factor, other in ((left, right), (right, left)):
            if factor.keys() == {()}:
                return total([(other, factor[()])])
            if self._expands and len(factor) == 1 < len(other) and is_data(factor) and not is_abridged(other):
                return total((self.multiply(factor, {product: 1.0}), weight) for product, weight in other.items())
        ((first, scale),), ((second, other_scale),) = self.as_one_term(left).items(), self.as_one_term(right).items()
        exponents = dict(first)
        for atom, exponent in second:
            exponents[atom] = plus(exponents.get(atom, 0.0), exponent)
        return _product(exponents, scale * other_scale)

    def power(self, base: Formula, exponent: float) -> Formula:
        if exponent in (0, 1):
            return base if exponent else number(1.0)
        if len(base) == 1:
            ((product, coefficient),) = base.items()
            is_atom = coefficient == 1 and [power for _, power in product] == [1]
            # A fractional power does not pass into a product, whose factors may be negative.
            if is_atom or (exponent.is_integer() and abs(coefficient) == 1):
                return _product({atom: power * exponent for atom, power in product}, coefficient**exponent)
        return {((self._atom(BRACKETS, base), exponent),): 1.0}


def _product(exponents: dict[Atom, float], coefficient: float) -> Formula:
    factors = sorted((pair for pair in exponents.items() if pair[1]), key=lambda pair: (pair[0].role, pair[0].serial))
    return total([(unbracketed({tuple(factors): 1.0}), coefficient)])


def unbracketed(formula: Formula) -> Formula:
    """Without brackets that hold all of it."""
    match [*formula.items()]:
        case [(((atom, 1),), 1)] if atom.head == BRACKETS:
            return atom.arguments[0]
    return formula
