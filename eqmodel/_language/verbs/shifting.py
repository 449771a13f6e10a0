"""`shift`, `roll` and `diff`: each entry against its neighbours along an axis."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.arrays.alignment import ShapeError, fit
from eqmodel._language.arrays.axes import Order, find_axis
from eqmodel._language.arrays.tensor import Tensor, on_one_node
from eqmodel._language.verbs.algebra import axis_numbers, subtract


def read_counts(counts: Any, more: dict[str, int], verb: str) -> dict[Any, Any]:
    """How far to move along each axis."""
    if counts is not None and not isinstance(counts, Mapping):
        raise ModelError(
            f"{verb} takes an axis's name and a whole number, as in x.{verb}(hour=1). For an axis without a name, "
            f"give its number: x.{verb}({{0: 1}})."
        )
    return {**(counts or {}), **more}


def roll(tensor: Tensor, counts: dict[Any, Any]) -> Tensor:
    for number, count in _moves(tensor, counts, "roll"):
        tensor = tensor.rearranged(np.roll(tensor.entries, count, number), tensor.axes)
    return tensor


def shift(tensor: Tensor, counts: dict[Any, Any], fill: Tensor) -> Tensor:
    try:
        fill = fit(fill, tensor)
    except ShapeError as error:
        raise ModelError(f"The fill {error}, and the expression has shape {tensor.shape}.") from None
    for number, count in _moves(tensor, counts, "shift"):
        tensor = _shift_along(tensor, number, count, fill)
    return tensor


def diff(tensor: Tensor, dim: Any, count: int, label: str) -> Tensor:
    if dim is None and tensor.ndim > 1:
        raise ModelError('diff needs the name or the number of an axis, as in x.diff("hour").')
    if not isinstance(count, int | np.integer) or count < 0 or label not in ("upper", "lower"):
        raise ModelError('diff takes an order n >= 0, and the label "upper" or "lower".')
    if isinstance(dim, int | np.integer) and not -tensor.ndim <= dim < tensor.ndim:
        raise ModelError(f'diff takes an axis first, as in xarray, and there is no axis {dim}. Write x.diff("hour").')
    if isinstance(dim, int | np.integer) and dim != 0 and tensor.is_labelled:
        raise ModelError(
            f"diff({dim}) means an axis in xarray and a number of steps in pandas. Name the axis, as in "
            f'x.diff("hour"), or write np.diff(x, axis={dim}).'
        )
    ((number, _),) = _moves(tensor, {0 if dim is None else dim: 1}, "diff")
    for _ in range(count):
        later, earlier = (tensor.entries[(slice(None),) * number + (part,)] for part in (slice(1, None), slice(-1)))
        axes = list(tensor.axes)
        axis = axes[number]
        axes[number] = axis and axis.picked(slice(1, None) if label == "upper" else slice(-1), Order.WHOLE)
        change = subtract(tensor.rearranged(later), tensor.rearranged(earlier))
        tensor = change.rearranged(change.entries, tuple(axes))
    return tensor


def _shift_along(tensor: Tensor, number: int, count: int, fill: Tensor) -> Tensor:
    """Entry t becomes entry t - count. `fill` has the tensor's shape, and gives the entries that have no source."""
    node, (own, filling) = on_one_node([tensor, fill])
    sources = np.arange(tensor.shape[number]) - count
    has_source = (sources >= 0) & (sources < tensor.shape[number])
    mask = has_source.reshape([-1 if other == number else 1 for other in range(tensor.ndim)])
    return Tensor(node, np.where(mask, np.roll(own, count, number), filling), tensor.axes)


def _moves(tensor: Tensor, counts: dict[Any, Any], verb: str) -> list[tuple[int, int]]:
    """The number of each axis, with how far its entries move."""
    if not counts or not all(isinstance(count, int | np.integer) for count in counts.values()):
        raise ModelError(f"{verb} takes an axis's name and a whole number, as in x.{verb}(hour=1).")
    for name in counts:
        axis = tensor.axes[find_axis(tensor.axes, name)] if isinstance(name, str) else None
        if axis and name in axis.levels:
            raise ModelError(f"{name!r} is one level of a sparse axis, and {verb} needs a whole axis.")
    return [(axis_numbers(tensor, name)[0], int(count)) for name, count in counts.items()]
