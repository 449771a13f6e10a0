"""Arithmetic on single entries, with no NumPy: models that are typed term by term spend their time here."""

import math

from eqmodel._errors import ModelError
from eqmodel._language.graph.nodes import Entry, Leaf, Node, Operation, source_of

# The most terms and levels that the text of an expression shows.
SHOWN_TERMS, SHOWN_DEPTH = 12, 4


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


def text(node: Node, position: int, depth: int = SHOWN_DEPTH) -> str:
    """One entry, as a formula."""
    node, position = source_of(node, position)
    if isinstance(node, Leaf):
        return node.declaration.entry_name(position)
    assert isinstance(node, Operation)
    setting = _at(node.constant, position)
    if not node.terms:
        return f"{setting:g}"
    if not depth:
        return "..."
    if any(rows is not None for *_, rows in node.terms):
        return f"{node.function or 'sum'}(...)"
    shown = node.terms[:SHOWN_TERMS]
    parts = [text(source, int(_at(positions, position)), depth - 1) for source, positions, _, _ in shown]
    if node.function == "power":
        return f"{parts[0]}**{setting:g}"
    if node.function is not None:
        infix = {"multiply": "*", "general_power": "**"}.get(node.function)
        return infix.join(parts) if infix else f"{node.function}({parts[0]})"
    weights = [_at(term[2], position) for term in shown]
    parts = [part if weight == 1 else f"{weight:g}*{part}" for weight, part in zip(weights, parts)]
    if len(node.terms) > SHOWN_TERMS:
        parts.append("...")
    if setting:
        parts.append(f"{setting:g}")
    return "(" + " + ".join(parts).replace("+ -1*", "- ").replace("+ -", "- ") + ")"


def _at(values: object, position: int) -> float:
    return values if isinstance(values, int | float) else values[position]  # type: ignore[index]
