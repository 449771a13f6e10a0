"""The functions that users call on expressions. Each works on plain numbers too."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language import joining, scalars, totals
from eqmodel._language.axes import Origin, distinct_axis, with_names
from eqmodel._language.data import read
from eqmodel._language.elementary import FUNCTIONS
from eqmodel._language.expression import Expression, Scalar, wrap
from eqmodel._language.foreign import is_table
from eqmodel._language.smooth import SMOOTH


def _smooth(name: str, value: Any) -> Any:
    if type(value) is Scalar and name in FUNCTIONS:
        return Scalar((scalars.call(name, value._entry), 0))
    tensor = read(value)
    return getattr(np, name)(value) if tensor.node is None else wrap(SMOOTH[name](tensor))


def exp(value: Any) -> Any:
    """The exponential."""
    return _smooth("exp", value)


def log(value: Any) -> Any:
    """The natural logarithm."""
    return _smooth("log", value)


def sqrt(value: Any) -> Any:
    """The square root."""
    return _smooth("sqrt", value)


def sin(value: Any) -> Any:
    """The sine."""
    return _smooth("sin", value)


def cos(value: Any) -> Any:
    """The cosine."""
    return _smooth("cos", value)


def tanh(value: Any) -> Any:
    """The hyperbolic tangent."""
    return _smooth("tanh", value)


def sum(values: Any, axis: Any = None) -> Any:
    """The sum of an array, list or generator, as `np.sum` forms it: over everything, or along one axis."""
    if isinstance(values, Expression):
        return values.sum(axis)
    tensor = read(values if hasattr(values, "shape") else list(values))
    total = totals.total(tensor, axis)
    if total.node is not None:
        return wrap(total)
    if is_table(values) and total.ndim:
        # The table sums itself, and so keeps its labels.
        name = values.dims[axis] if isinstance(axis, int) and hasattr(values, "dims") else axis
        return values.sum(name) if hasattr(values, "dims") else values.sum(axis=int(total.axes[0] is tensor.axes[0]))
    return total.entries[()]


def stack(parts: Iterable[Any], axis: int = 0, *, index: Any = None, dims: str | None = None) -> Any:
    """Join scalars into a vector, or arrays of one shape along a new axis.

    `index` labels the new axis, as do the keys of a dict of parts, and `dims` names it.
    """
    if isinstance(parts, Mapping):
        index = list(parts) if index is None else index
        parts = [parts[label] for label in index]
    entries = list(parts)
    if entries and all(type(entry) is Scalar for entry in entries):
        stacked, axis = read(entries), 0
    else:
        stacked = joining.stack([read(entry) for entry in entries], axis)
    if index is None and dims is None:
        return wrap(stacked)
    origin = Origin.VARIABLE if stacked.varies else Origin.PARAMETER
    new = None if index is None else distinct_axis(index, "the index of stack", origin)
    if new and new.labels is not None and len(new.labels) != len(entries):
        raise ModelError(f"stack got {len(entries)} parts and {len(new.labels)} labels. Give one label for each.")
    axes = list(stacked.axes)
    axes[axis] = with_names((new,), (len(entries),), dims, "The new axis", origin)[0]
    return wrap(stacked.rearranged(stacked.entries, tuple(axes)))
