"""Sums, means and products over axes, by number or by name."""

from typing import Any

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.arrays.axes import find_axis
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.verbs import algebra, grouping


def _with_axes_kept(reduced: Tensor, whole: Tensor, numbers: tuple[int, ...]) -> Tensor:
    axes = tuple(None if number in numbers else axis for number, axis in enumerate(whole.axes))
    return reduced.rearranged(np.expand_dims(reduced.entries, numbers), axes)


def reduce(
    function: str | None, tensor: Tensor, axis: Any = None, keepdims: bool = False, setting: float = 0.0
) -> Tensor:
    """The sum where `function` is None; or "mean", "prod", or an elementary function of many arguments."""
    numbers = algebra.axis_numbers(tensor, axis)
    lined = algebra.lined_up(tensor, numbers)
    if function == "prod":
        reduced = algebra.product_of_last(lined)
    elif function != "mean":
        reduced = algebra.reduce_last(function, lined, setting=setting)
    elif lined.shape[-1]:
        reduced = algebra.reduce_last(None, lined, 1 / lined.shape[-1])
    else:
        raise ModelError("An expression with no entries has no mean.")
    return _with_axes_kept(reduced, tensor, numbers) if keepdims else reduced


def total(tensor: Tensor, axis: Any = None, keepdims: bool = False, mean: bool = False) -> Tensor:
    """A sum or mean that may also run over levels of a sparse axis."""
    given = list(axis) if isinstance(axis, list | tuple) else [axis]
    levels: dict[int, list[Any]] = {}
    for name in [key for key in given if isinstance(key, str)]:
        number = find_axis(tensor.axes, name)
        found = tensor.axes[number]
        if found and found.name != name:
            levels.setdefault(number, []).append(name)
            given.remove(name)
    for number, names in levels.items():
        if len(set(names)) == len(tensor.axes[number].levels):  # type: ignore[union-attr]
            given.append(number)
        else:
            tensor = grouping.sum_levels(tensor, names, mean)
    if levels and not given:
        return tensor
    return reduce("mean" if mean else None, tensor, None if axis is None else given, keepdims)
