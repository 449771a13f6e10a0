"""Arithmetic on tensors. Each operation makes one node, whatever the number of entries."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from eqmodel._errors import ModelError
from eqmodel._language.arrays.alignment import align, match, side
from eqmodel._language.arrays.axes import Axes, Axis, Side, find_axis, labels_of
from eqmodel._language.arrays.tensor import Tensor, entry_label, on_one_node
from eqmodel._language.graph.elementary import FUNCTIONS
from eqmodel._language.graph.nodes import Operation, Vanishing


def number(value: float) -> Tensor:
    return Tensor(None, np.array(float(value)))


def _like(model: Tensor, function: str | None, terms: tuple[Any, ...], constant: Any = 0.0) -> Tensor:
    return Tensor.of(Operation(function, model.size, terms, constant), model.shape, model.axes)


def _numbers(data: Tensor, before: Tensor) -> Any:
    """Aligned data as weights or constants. One number stays one, however far it was broadcast."""
    return float(before.numbers()[0]) if before.size == 1 else data.numbers()


def add(left: Tensor, right: Tensor, sign: float = 1.0) -> Tensor:
    first, second = align(left, right)
    if first.node is None and second.node is None:
        return Tensor(None, np.asarray(first.entries + sign * second.entries), first.axes)
    if second.node is None:
        return _like(first, None, (first.term(),), sign * _numbers(second, right))
    if first.node is None:
        return _like(first, None, (second.term(sign),), _numbers(first, left))
    return _like(first, None, (first.term(), second.term(sign)))


def subtract(left: Tensor, right: Tensor) -> Tensor:
    return add(left, right, -1.0)


def scale(tensor: Tensor, factor: float, offset: float = 0.0) -> Tensor:
    if tensor.node is None:
        return tensor.rearranged(factor * tensor.entries + offset, tensor.axes)
    return _like(tensor, None, (tensor.term(factor),), offset)


def multiply(left: Tensor, right: Tensor) -> Tensor:
    first, second = align(left, right)
    if first.node is None and second.node is None:
        return Tensor(None, np.asarray(first.entries * second.entries), first.axes)
    if second.node is None:
        return _like(first, None, (first.term(_numbers(second, right)),))
    if first.node is None:
        return _like(first, None, (second.term(_numbers(first, left)),))
    return _like(first, "multiply", (first.term(), second.term()))


def vanishing_product(left: Tensor, right: Tensor) -> Tensor:
    """The product, and 0 where `left` is 0 whatever `right` is."""
    first, second = align(left, right)
    if first.node is None and second.node is None:
        return first.rearranged(first.entries * np.where(first.entries == 0, 0.0, second.entries), first.axes)
    if first.node is None or second.node is None:
        return multiply(first, second)
    return Tensor.of(Vanishing("multiply", first.size, (first.term(), second.term())), first.shape, first.axes)


def angle(y: Tensor, x: Tensor) -> Tensor:
    first, second = align(y, x)
    return _like(first, "atan2", (first.as_expression().term(), second.as_expression().term()))


def divide(left: Tensor, right: Tensor) -> Tensor:
    if right.node is not None:
        return multiply(left, call("power", right, -1.0))
    first, second = align(left, right)
    if not second.numbers().all():
        place = entry_label(second.axes, second.shape, int(np.argmin(second.entries != 0)))
        where = f" at [{place}]{second.source_note}" if right.ndim else ""
        raise ModelError(f"An expression is divided by zero{where}. Check the data in the denominator.")
    return multiply(first, second.rearranged(1 / second.entries, second.axes))


def power(base: Tensor, exponent: Tensor) -> Tensor:
    first, second = align(base, exponent)
    if second.node is None:
        return call("power", first, _numbers(second, exponent))
    if first.node is None and (first.numbers() > 0).all():
        return call("exp", multiply(first.rearranged(np.log(first.entries), first.axes), second))
    return _like(first, "general_power", (first.as_expression().term(), second.term()))


def call(function: str, argument: Tensor, setting: Any = 0.0) -> Tensor:
    """An elementary function of one argument, entry by entry."""
    if argument.node is not None:
        return _like(argument, function, (argument.term(),), setting)
    with np.errstate(all="ignore"):
        values = FUNCTIONS[function].value(argument.entries.ravel(), setting)
    return argument.rearranged(values.reshape(argument.shape), argument.axes)


def axis_numbers(tensor: Tensor, axis: Any) -> tuple[int, ...]:
    """Axes given by number or by name, one or several. None is all."""
    if axis is None:
        return tuple(range(tensor.ndim))
    given = axis if isinstance(axis, list | tuple) else [axis]
    numbers = [int(key) if isinstance(key, int | np.integer) else _named_axis(tensor.axes, key) for key in given]
    return normalize_axis_tuple(numbers, tensor.ndim)


def _named_axis(axes: Axes, name: Hashable) -> int:
    found = find_axis(axes, name)
    axis = axes[found]
    if axis is not None and axis.name != name:
        raise ModelError(f"{name!r} is one level of a sparse axis. Use .groupby() on the levels that are to stay.")
    return found


def lined_up(tensor: Tensor, numbers: Sequence[int]) -> Tensor:
    """With the given axes made into one, which comes last."""
    kept = [other for other in range(tensor.ndim) if other not in numbers]
    shape = [tensor.shape[other] for other in kept] + [math.prod(tensor.shape[other] for other in numbers)]
    entries = tensor.entries.transpose(*kept, *numbers).reshape(shape)
    return tensor.rearranged(entries, (*(tensor.axes[other] for other in kept), None))


def reduce_last(function: str | None, lined: Tensor, weight: float = 1.0, setting: float = 0.0) -> Tensor:
    """The sum along the last axis, or a function of many arguments."""
    shape, length = lined.shape[:-1], lined.shape[-1]
    if lined.node is None and function is None:
        return Tensor(None, np.asarray(weight * lined.entries.sum(axis=-1)), lined.axes[:-1])
    if function is not None and not length:
        raise ModelError(f"{function} needs at least one entry, and this axis has none.")
    size = math.prod(shape)
    term = lined.as_expression().term(weight, np.repeat(np.arange(size), length))
    return Tensor.of(Operation(function, size, (term,), float(setting)), shape, lined.axes[:-1])


def product_of_last(lined: Tensor) -> Tensor:
    """In pairs of neighbours, so that the depth is the logarithm of the length, and the factors keep their order."""
    axes, plain = lined.axes[:-1], lined.rearranged(lined.entries)
    if not plain.shape[-1]:
        return Tensor(None, np.ones(plain.shape[:-1]), axes)
    while (length := plain.shape[-1]) > 1:
        pairs = multiply(_along_last(plain, slice(0, length - 1, 2)), _along_last(plain, slice(1, None, 2)))
        plain = _joined_last([pairs, _along_last(plain, slice(-1, None))]) if length % 2 else pairs
    return plain.rearranged(plain.entries[..., 0], axes)


def _along_last(tensor: Tensor, chosen: slice) -> Tensor:
    return tensor.rearranged(tensor.entries[..., chosen])


def _joined_last(parts: list[Tensor]) -> Tensor:
    node, entries = on_one_node(parts)
    return Tensor(node, np.concatenate(entries, axis=-1))


def accumulate(operation: Callable[[Tensor, Tensor], Tensor], tensor: Tensor, axis: int) -> Tensor:
    """Running sums or products by Brent and Kung's scan: twice the entries, at a logarithmic depth."""
    scanned = _scan(operation, tensor.rearranged(np.moveaxis(tensor.entries, axis, -1)))
    return scanned.rearranged(np.moveaxis(scanned.entries, -1, axis), tensor.axes)


def _scan(operation: Callable[[Tensor, Tensor], Tensor], plain: Tensor) -> Tensor:
    length = plain.shape[-1]
    if length <= 1:
        return plain
    pairs = operation(_along_last(plain, slice(0, length - 1, 2)), _along_last(plain, slice(1, None, 2)))
    at_odd = _scan(operation, pairs)
    at_even = operation(_along_last(at_odd, slice((length - 1) // 2)), _along_last(plain, slice(2, None, 2)))
    node, (first, odd, even) = on_one_node([_along_last(plain, slice(1)), at_odd, at_even])
    entries = np.empty(plain.shape, dtype=first.dtype)
    entries[..., :1], entries[..., 1::2], entries[..., 2::2] = first, odd, even
    return Tensor(node, entries)


def transposed(tensor: Tensor) -> Tensor:
    return tensor.rearranged(tensor.entries.T, tensor.axes[::-1])


def along(tensor: Tensor, number: int, axis: Axis | None, length: int, varies: bool = True) -> Tensor:
    """`tensor` with one of its axes matched to a given one."""
    if labels_of(axis) is None or labels_of(tensor.axes[number]) is None:
        if tensor.shape[number] == length:
            match(Side(axis, length, varies), side(tensor, number))
        return tensor
    take = match(Side(axis, length, varies), side(tensor, number), left_leads=True).takes[1]
    if take is None:
        return tensor
    return tensor.rearranged(
        tensor.entries.take(take, number), (*tensor.axes[:number], axis, *tensor.axes[number + 1 :])
    )
