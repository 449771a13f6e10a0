"""NumPy's functions that only move entries. Each is run on the entries' numbers, and the labels are traced."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from eqmodel._language.arrays.axes import LOST, Axes, Axis, Order, labels_of, permuted
from eqmodel._language.arrays.tensor import Tensor, on_one_node, reserve

PERMUTING = (np.transpose, np.swapaxes, np.moveaxis, np.rollaxis, np.matrix_transpose)
MOVING = (
    *(np.reshape, np.ravel, np.squeeze, np.expand_dims, np.broadcast_to, np.copy, np.resize),
    *(np.atleast_1d, np.atleast_2d, np.atleast_3d, np.flip, np.flipud, np.fliplr, np.rot90, np.tile, np.repeat),
    *(np.take, np.take_along_axis, np.delete, np.diagonal, np.diag, np.diagflat, np.pad),
    *(np.split, np.array_split, np.hsplit, np.vsplit, np.dsplit, np.lib.stride_tricks.sliding_window_view),
)
# These keep every entry in its place, or round the labels, which stay.
IN_PLACE = (np.triu, np.tril, np.roll)


def _repeated_size(tensor: Tensor, repeats: Any, axis: Any = None) -> int:
    length = tensor.size if axis is None else tensor.shape[axis]
    return int(np.broadcast_to(repeats, length).sum()) * tensor.size // max(length, 1)


def _padded_size(tensor: Tensor, pad_width: Any, *rest: Any, **options: Any) -> int:
    widths = np.broadcast_to(pad_width, (tensor.ndim, 2)).sum(axis=1)
    return math.prod(length + int(width) for length, width in zip(tensor.shape, widths))


# The size of each result that can be far larger than its argument, to refuse it before it is made.
_SIZES: dict[Any, Callable[..., int]] = {
    np.tile: lambda tensor, reps: tensor.size * math.prod(np.atleast_1d(reps).tolist()),
    np.repeat: _repeated_size,
    np.resize: lambda tensor, new_shape: math.prod(np.atleast_1d(new_shape).tolist()),
    np.take: lambda tensor, indices, axis=None, **options: (
        np.size(indices) * (1 if axis is None else tensor.size // tensor.shape[axis])
    ),
    np.diag: lambda tensor, k=0: (tensor.size + abs(k)) ** 2 if tensor.ndim == 1 else tensor.size,
    np.diagflat: lambda tensor, k=0: (tensor.size + abs(k)) ** 2,
    np.pad: _padded_size,
}


def derived(axes: Axes) -> Axes:
    return tuple(axis and axis._replace(derived=True) for axis in axes)


def permute(function: Any, tensor: Tensor, *args: Any, **options: Any) -> Tensor:
    # On an array whose axis k has length k + 1, the result's shape tells the new order.
    probe = np.broadcast_to(0, range(1, tensor.ndim + 1))
    order = [length - 1 for length in function(probe, *args, **options).shape]
    return tensor.rearranged(tensor.entries.transpose(order), permuted(tensor.axes, order))


def move(function: Any, tensor: Tensor, *args: Any, **options: Any) -> Any:
    if function in _SIZES:
        reserve([_SIZES[function](tensor, *args, **options)])
    # Entries are numbered from 1, so that a 0 which the function fills in is told apart.
    moved = function(np.arange(1, tensor.size + 1).reshape(tensor.shape), *args, **options)
    if isinstance(moved, list | tuple):
        return [_taken(function, tensor, part) for part in moved]
    return _taken(function, tensor, np.asarray(moved))


def _taken(function: Any, tensor: Tensor, numbers: np.ndarray) -> Tensor:
    reserve(numbers.shape)
    axes = derived(tensor.axes if function in IN_PLACE else _traced_axes(tensor, numbers))
    if numbers.all():
        return tensor.rearranged(tensor.entries.ravel()[numbers - 1], axes)
    node, (zero, entries) = on_one_node([Tensor(None, np.zeros(1)), tensor])
    return Tensor(node, np.concatenate([zero, entries.ravel()])[numbers], axes)


def _traced_axes(tensor: Tensor, numbers: np.ndarray) -> Axes:
    """An axis of the result keeps labels if, along it, only one axis of the argument changes."""
    if not tensor.is_labelled or not numbers.size:
        return (None,) * numbers.ndim
    if numbers.shape == tensor.shape and np.array_equal(numbers.ravel(), np.arange(1, tensor.size + 1)):
        return tensor.axes
    if not numbers.all():
        return (LOST,) * numbers.ndim
    coordinates = np.unravel_index(numbers - 1, tensor.shape)
    changes = [[bool(np.diff(along, axis=new).any()) for new in range(numbers.ndim)] for along in coordinates]
    axes: list[Axis | None] = []
    for new in range(numbers.ndim):
        sources = [old for old in range(tensor.ndim) if changes[old][new]]
        line = tuple(slice(None) if other == new else 0 for other in range(numbers.ndim))
        picked = [_picked(tensor.axes[old], coordinates[old][line]) for old in sources if sum(changes[old]) == 1]
        if numbers.ndim == tensor.ndim and numbers.shape[new] == 1 and not any(changes[new]):
            axes.append(_picked(tensor.axes[new], coordinates[new][line]))
        elif not any(tensor.axes[old] for old in sources):
            axes.append(None)
        elif len(picked) == len(sources) and all(_same_labels(picked[0], other) for other in picked):
            axes.append(picked[0])
        else:
            axes.append(LOST)
    return tuple(axes)


def _picked(axis: Axis | None, positions: np.ndarray) -> Axis | None:
    is_distinct = len(np.unique(positions)) == len(positions)
    return axis and axis.picked(positions, Order.SLICED if is_distinct else Order.LISTED)


def _same_labels(first: Axis | None, second: Axis | None) -> bool:
    ours, theirs = labels_of(first), labels_of(second)
    return ours is not None and theirs is not None and ours.equals(theirs)
