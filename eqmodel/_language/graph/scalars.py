"""Arithmetic on single entries, with no NumPy: models that are typed term by term spend their time here."""

import math

from eqmodel._errors import ModelError
from eqmodel._language.graph.nodes import Entry, Node, Operation


def finite(number: float) -> float:
    if not math.isfinite(number):
        raise ModelError(f"An expression holds the number {number}. Replace NaN and infinite data by numbers.")
    return float(number)


def constant(number: float) -> Node:
    return Operation(None, 1, (), finite(number))


def affine(entry: Entry, weight: float, offset: float = 0.0) -> Node:
    return Operation(None, 1, ((entry[0], entry[1], weight, None),), offset)


def add(left: Entry, right: Entry, sign: float = 1.0) -> Node:
    return Operation(None, 1, ((left[0], left[1], 1.0, None), (right[0], right[1], sign, None)))


def multiply(left: Entry, right: Entry) -> Node:
    return Operation("multiply", 1, ((left[0], left[1], 1.0, None), (right[0], right[1], 1.0, None)))


def call(function: str, entry: Entry, setting: float = 0.0) -> Node:
    return Operation(function, 1, ((entry[0], entry[1], 1.0, None),), setting)
