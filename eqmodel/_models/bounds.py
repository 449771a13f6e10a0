"""Reads a variable's bounds, which may be numbers, None, or expressions in parameters."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.declarations import Declaration
from eqmodel._language.graph.nodes import leaves_under
from eqmodel._language.statement import Statement
from eqmodel._language.verbs.data import Operand


def read_bound(model: Statement, declaration: Declaration, value: Any, side: str) -> np.ndarray:
    """One number for each entry. An entry that involves parameters is NaN, and goes to `declaration.moving`."""
    missing = -math.inf if side == "lower" else math.inf
    if value is None or (type(value) in (float, int) and math.isfinite(value)):
        return np.full(declaration.size, missing if value is None else float(value))
    value = _replaced(value, lambda entry: missing if entry is None else entry)
    if not _holds_expression(value):
        bound = declaration.spread(value, f"{side} bound")
        if bound.node is None:
            return _checked(declaration, bound.entries.astype(float).ravel(), side, bound.source_note)
    # An expression cannot be infinite, so infinite entries are read apart from it.
    finite = _replaced(value, lambda entry: 0.0 if _is_infinite(entry) else entry)
    bound = model._admit(declaration.spread(finite, f"{side} bound"), f"the {side} bound of '{declaration.name}'")
    numbers = np.zeros(declaration.size)
    if isinstance(value, list | tuple | Mapping):
        infinite = _replaced(value, lambda entry: entry if _is_infinite(entry) else np.zeros(np.shape(entry)))
        numbers = _checked(declaration, declaration.spread(infinite, f"{side} bound").entries.flatten(), side)
    assert bound.node is not None
    for leaf in leaves_under(bound.node) if bound.varies else ():
        # To a follower, a leader's variable is a parameter.
        if leaf.varies and (model._is_led(declaration) or not model._is_led(leaf.declaration)):
            raise ModelError(
                f"The {side} bound of '{declaration.name}' uses the variable '{leaf.declaration.name}'. A bound may "
                "use parameters only: state this one with subject_to."
            )
    places = np.flatnonzero(np.isfinite(numbers))
    declaration.moving[side] = places, bound.rearranged(bound.entries.ravel()[places])
    numbers[places] = np.nan
    return numbers


def _replaced(value: Any, replace: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _replaced(entry, replace) for key, entry in value.items()}
    return [_replaced(entry, replace) for entry in value] if isinstance(value, list | tuple) else replace(value)


def _holds_expression(value: Any) -> bool:
    if isinstance(value, list | Mapping):
        return any(map(_holds_expression, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, Operand)


def _is_infinite(entry: Any) -> bool:
    return isinstance(entry, float) and math.isinf(entry)


def _checked(declaration: Declaration, bound: np.ndarray, side: str, source: str = "") -> np.ndarray:
    if not (valid := bound < np.inf if side == "lower" else bound > -np.inf).all():
        position = int(np.argmin(valid))
        raise ModelError(
            f"The {side} bound of '{declaration.entry_name(position)}' is {bound[position]}{source}. "
            "Give a number, or None for no bound."
        )
    return bound
