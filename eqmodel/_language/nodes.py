"""Scalar expressions: an immutable graph of sums, products and smooth functions.

Pyomo sees each node as one numeric value, so its functions accept them. Nodes hash by identity.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.expr.numvalue import NumericValue

from eqmodel._errors import ModelError
from eqmodel._language.operators import Expression

if TYPE_CHECKING:
    from eqmodel._language.declarations import Declaration

# A sum with more terms than this is kept as a row of a matrix, and may become an auxiliary quantity.
LONG = 12


def _log_slope(value: Any) -> Any:
    return np.where(value > 0, 1 / value, np.nan)


# `log_slope` is 1 / u for u > 0 only: a plain 1 / u would let a method walk out of the logarithm's domain.
FUNCTIONS: dict[str, Any] = {
    "multiply": np.multiply,
    "power": np.power,
    "exp": np.exp,
    "log": np.log,
    "log_slope": _log_slope,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "atan": np.arctan,
}


class Scalar(Expression, NumericValue):
    """One entry of an expression."""

    __slots__ = ("args",)
    args: tuple[Scalar, ...]
    shape = ()
    labels = ()
    __hash__ = object.__hash__

    @property
    def entries(self) -> np.ndarray:
        entries = np.empty((), dtype=object)
        entries[()] = self
        return entries

    # The commonest operations skip broadcasting: models declared term by term spend their time here.
    def __add__(self, other: Any) -> Any:
        if isinstance(other, Scalar):
            return add(self, other)
        return add(self, Constant(other)) if isinstance(other, float | int) else super().__add__(other)

    def __sub__(self, other: Any) -> Any:
        return add(self, other, -1.0) if isinstance(other, Scalar) else super().__sub__(other)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Scalar):
            return multiply(self, other)
        return scale(self, _finite(other)) if isinstance(other, float | int) else super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        return scale(self, _finite(other)) if isinstance(other, float | int) else super().__rmul__(other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.multiply and isinstance(inputs[0], float) and not options:
            return scale(self, _finite(inputs[0]))
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def is_potentially_variable(self) -> bool:
        return True

    def is_fixed(self) -> bool:
        return False

    def __call__(self, exception: bool = True) -> float:
        """The value at the declared start, which is what `pyomo.environ.value` asks for."""
        from eqmodel._language.graph import evaluate

        return float(evaluate([self], lambda symbol: symbol.declaration.initial[symbol.position])[0])

    def to_string(self, *args: Any, **options: Any) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return _text(self, 4)

    __str__ = __repr__


class Constant(Scalar):
    __slots__ = ("value",)

    def __init__(self, value: float) -> None:
        self.args = ()
        self.value = _finite(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Constant, (self.value,)


class Symbol(Scalar):
    """One entry of a variable, a parameter, a deviation or a multiplier."""

    __slots__ = ("declaration", "position")

    def __init__(self, declaration: Any = None, position: int = 0) -> None:
        self.args = ()
        self.declaration: Declaration = declaration
        self.position = position

    def __reduce__(self) -> tuple[Any, ...]:
        return Symbol, (self.declaration, self.position)

    @property
    def name(self) -> str:
        return self.declaration.entry_name(self.position) if self.declaration else "_"

    @property
    def value(self) -> float:
        """A parameter's value, which can be assigned, or a variable's start."""
        return float(self.declaration.initial[self.position])

    @value.setter
    def value(self, value: float) -> None:
        values = self.declaration.initial.copy()
        values[self.position] = self.declaration.read_entry(value)
        self.declaration.initial = values


class Sum(Scalar):
    """constant + weights . args"""

    __slots__ = ("constant", "weights")

    def __init__(self, args: tuple[Scalar, ...], weights: tuple[float, ...], constant: float = 0.0) -> None:
        self.args = args
        self.weights = weights
        self.constant = constant

    def __reduce__(self) -> tuple[Any, ...]:
        return Sum, (self.args, self.weights, self.constant)


class Bundle(Scalar):
    """A vector that many `Dot`s share, so that a walk crosses a dense matrix in linear time."""

    __slots__ = ()

    def __init__(self, args: tuple[Scalar, ...]) -> None:
        self.args = args

    def __reduce__(self) -> tuple[Any, ...]:
        return Bundle, (self.args,)


class Dot(Scalar):
    """weights . bundle: one row of a matrix product, or a long sum."""

    __slots__ = ("weights",)

    def __init__(self, bundle: Scalar, weights: np.ndarray) -> None:
        self.args = (bundle,)
        self.weights = weights

    def __reduce__(self) -> tuple[Any, ...]:
        return Dot, (self.args[0], self.weights)


class Call(Scalar):
    """One of `FUNCTIONS`, applied."""

    __slots__ = ("function",)

    def __init__(self, function: str, args: tuple[Scalar, ...]) -> None:
        self.args = args
        self.function = function

    def __reduce__(self) -> tuple[Any, ...]:
        return Call, (self.function, self.args)


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise ModelError(f"An expression holds the number {number}. Replace NaN and infinite data by numbers.")
    return float(number)


ZERO, ONE = Constant(0.0), Constant(1.0)


def add(left: Scalar, right: Scalar, sign: float = 1.0) -> Scalar:
    if type(right) is Constant:
        if type(left) is Constant:
            return Constant(left.value + sign * right.value)
        return Sum((left,), (1.0,), sign * right.value) if right.value else left
    if type(left) is Constant:
        return Sum((right,), (sign,), left.value)
    return Sum((left, right), (1.0, sign))


def subtract(left: Scalar, right: Scalar) -> Scalar:
    return add(left, right, -1.0)


def scale(node: Scalar, factor: float) -> Scalar:
    if type(node) is Constant:
        return Constant(node.value * factor)
    if factor == 1:
        return node
    return Sum((node,), (factor,)) if factor else ZERO


def multiply(left: Scalar, right: Scalar) -> Scalar:
    if type(left) is Constant:
        return scale(right, left.value)
    if type(right) is Constant:
        return scale(left, right.value)
    return Call("power", (left, Constant(2))) if left is right else Call("multiply", (left, right))


def divide(left: Scalar, right: Scalar) -> Scalar:
    if type(right) is Constant and not right.value:
        raise ModelError(f"The expression {left!r} is divided by zero. Check the data in the denominator.")
    return multiply(left, power(right, Constant(-1)))


def power(base: Scalar, exponent: Scalar) -> Scalar:
    if type(exponent) is Constant:
        if exponent.value in (0, 1):
            return base if exponent.value else ONE
        if type(base) is Constant:
            return _folded("power", base.value, exponent.value)
    elif type(base) is Constant and base.value > 0:
        return call("exp", scale(exponent, math.log(base.value)))
    return Call("power", (base, exponent))


def call(function: str, argument: Scalar) -> Scalar:
    return _folded(function, argument.value) if type(argument) is Constant else Call(function, (argument,))


def _folded(function: str, *numbers: float) -> Constant:
    with np.errstate(all="ignore"):
        value = float(FUNCTIONS[function](*np.array(numbers)))
    if not math.isfinite(value):
        raise ModelError(f"{function}({', '.join(map(str, numbers))}) is not a finite number. Check the data.")
    return Constant(value)


def combine(terms: Sequence[Scalar], weights: Sequence[float], constant: float = 0.0) -> Scalar:
    """constant + weights . terms, with constants folded and zeros dropped."""
    kept, factors = [], []
    for term, weight in zip(terms, weights):
        if type(term) is Constant:
            constant += weight * term.value
        elif weight:
            kept.append(term)
            factors.append(weight)
    if not kept:
        return Constant(constant)
    if len(kept) == 1 and factors[0] == 1 and not constant:
        return kept[0]
    return Sum(tuple(kept), tuple(factors), constant)


def total(terms: Sequence[Scalar]) -> Scalar:
    return combine(terms, [1.0] * len(terms))


def matrix_product(matrix: np.ndarray, vector: Sequence[Scalar]) -> list[Scalar]:
    """Dense `matrix @ vector`, at the cost of one node a row. The rows are kept, not copied."""
    if len(vector) <= LONG:
        return [combine(vector, row) for row in matrix.tolist()]
    bundle = Bundle(tuple(vector))
    rows: list[Scalar] = []
    for row, filled in zip(matrix, np.count_nonzero(matrix, axis=1).tolist()):
        if 2 * filled > len(vector):
            rows.append(Dot(bundle, row))
        else:
            columns = np.flatnonzero(row)
            rows.append(combine([vector[column] for column in columns.tolist()], row[columns].tolist()))
    return rows


def rebuild(node: Scalar, args: Sequence[Scalar]) -> Scalar:
    """The operation of `node` on other arguments."""
    if type(node) is Sum:
        return combine(args, node.weights, node.constant)
    if type(node) is Dot:
        return Dot(args[0], node.weights)
    if type(node) is not Call:
        return Bundle(tuple(args))
    if node.function == "multiply":
        return multiply(*args)
    return power(*args) if node.function == "power" else call(node.function, args[0])


def _text(node: Scalar, depth: int) -> str:
    if type(node) is Constant:
        return f"{node.value:g}"
    if type(node) is Symbol:
        return node.name
    if not depth:
        return "..."
    if type(node) is Call:
        parts = [_text(argument, depth - 1) for argument in node.args]
        infix = {"multiply": "*", "power": "**"}.get(node.function)
        return infix.join(parts) if infix else f"{node.function}({parts[0]})"
    if type(node) is not Sum:
        return "sum(...)"
    parts = [
        ("" if weight == 1 else f"{weight:g}*") + _text(term, depth - 1)
        for term, weight in zip(node.args[:LONG], node.weights)
    ]
    parts += ["..."] * (len(node.args) > LONG) + [f"{node.constant:g}"] * bool(node.constant)
    return "(" + " + ".join(parts).replace("+ -1*", "- ").replace("+ -", "- ") + ")"
