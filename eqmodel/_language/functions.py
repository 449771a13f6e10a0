"""The functions that users call on expressions. Each works entry by entry, and on plain numbers too."""

from typing import Any

from eqmodel._language.arrays import read, wrap
from eqmodel._language.dispatch import smooth
from eqmodel._language.operators import Expression


def exp(value: Any) -> Any:
    """The exponential."""
    return smooth("exp", value)


def log(value: Any) -> Any:
    """The natural logarithm."""
    return smooth("log", value)


def sqrt(value: Any) -> Any:
    """The square root."""
    return smooth("sqrt", value)


def sin(value: Any) -> Any:
    """The sine."""
    return smooth("sin", value)


def cos(value: Any) -> Any:
    """The cosine."""
    return smooth("cos", value)


def tanh(value: Any) -> Any:
    """The hyperbolic tangent."""
    return smooth("tanh", value)


def sum(values: Any, axis: int | None = None) -> Any:
    """The sum of an array, list or generator, as `np.sum` forms it: over everything, or along one axis."""
    if isinstance(values, Expression):
        return values.sum(axis)
    entries, labels = read(values if hasattr(values, "shape") else list(values))
    return wrap(entries, labels).sum(axis) if entries.dtype == object else entries.sum(axis)
