"""Any other NumPy function that only arranges, adds or multiplies works on an array of scalar expressions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eqmodel._errors import ModelError, warn_alignment
from eqmodel._language.arrays.axes import LOST, labels_of
from eqmodel._language.arrays.labels import Labels
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.dispatch.foreign import is_table
from eqmodel._language.verbs.data import Operand, read

# Each entry becomes a Python object, so a call is refused past this many in all its arguments.
MOST_ENTRIES = 1_000_000


def call(
    function: Any,
    args: tuple[Any, ...],
    options: dict[str, Any],
    as_objects: Callable[[Tensor], np.ndarray],
    wrap: Callable[[Tensor], Any],
) -> Any:
    """`as_objects` makes a tensor an array of scalar expressions, and `wrap` makes it one expression."""
    operands: list[Tensor] = []

    def unwrap(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(unwrap, value))
        if isinstance(value, Operand) or is_table(value):
            operands.append(read(value))
            if sum(operand.size for operand in operands) > MOST_ENTRIES:
                raise ModelError(
                    f"np.{function.__name__} works entry by entry on expressions, and the limit is "
                    f"{MOST_ENTRIES:,} entries. Write it with sums and products."
                )
        return as_objects(value._tensor) if isinstance(value, Operand) else value

    def rewrap(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(rewrap, value))
        if not (isinstance(value, np.ndarray) and value.dtype == object):
            return value
        tensor = read(value)
        return wrap(tensor.rearranged(tensor.entries, (LOST if labelled else None,) * tensor.ndim))

    plain_args = unwrap(args)
    plain_options = {name: unwrap(value) for name, value in options.items()}
    labelled = [[labels_of(axis) for axis in operand.axes] for operand in operands if operand.is_labelled]
    if not all(_labels_agree(labelled[0], other) for other in labelled[1:]):
        warn_alignment(
            f"np.{function.__name__} matches its arguments by position, and their labels differ. Put them in one "
            "order with .sel() first."
        )
    try:
        return rewrap(function(*plain_args, **plain_options))
    except TypeError as error:
        raise ModelError(
            f"np.{function.__name__} cannot be used on expressions. Write it with sums and products."
        ) from error


def _labels_agree(first: list[Labels | None], second: list[Labels | None]) -> bool:
    pairs = zip(first[::-1], second[::-1])
    return all(ours is None or theirs is None or ours.equals(theirs) for ours, theirs in pairs)
