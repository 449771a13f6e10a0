"""Sums and extremes over windows along an axis: `rolling`."""

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from eqmodel import _limits as limits
from eqmodel._errors import ModelError
from eqmodel._language.arrays.tensor import Tensor, on_one_node
from eqmodel._language.verbs import algebra
from eqmodel._language.verbs.grouping import Members, reduce_members

# A block holds this many entries, or this many smaller blocks.
BLOCK = 4
# Windows up to this long are written out term by term.
SHORT = 32


class Windows(NamedTuple):
    """For each entry along the axis `number`, the positions from `starts` up to but not including `stops`."""

    number: int
    starts: np.ndarray
    stops: np.ndarray


def rolling(tensor: Tensor, lengths: Mapping[Hashable, int], center: bool, min_periods: int) -> Windows:
    if len(lengths) != 1 or not all(isinstance(length, int | np.integer) and length > 0 for length in lengths.values()):
        raise ModelError("rolling takes one axis's name and a positive whole number, as in x.rolling(hour=3).")
    if min_periods != 1:
        raise ModelError(
            "An expression cannot be NaN, so rolling keeps its short windows, as with min_periods=1. To leave them "
            "out, slice the result."
        )
    ((name, length),) = lengths.items()
    (number,) = algebra.axis_numbers(tensor, name)
    stops = np.arange(1, tensor.shape[number] + 1) + ((length - 1) // 2 if center else 0)
    return Windows(number, np.maximum(stops - length, 0), np.minimum(stops, tensor.shape[number]))


def reduce_windows(how: str, tensor: Tensor, windows: Windows) -> Tensor:
    """`how` is "sum", "mean", "max" or "min".

    A long window is put together from a few blocks of each size, which all the windows share. Nothing is subtracted,
    so no digits cancel, and no window's sum is a term of another's, which would make the Jacobian dense.
    """
    number, starts, stops = windows
    inner = "sum" if how == "mean" else how
    levels, rows, places, offset = [tensor.as_expression()], [], [], 0
    weights = 1 / (stops - starts) if how == "mean" else None
    while True:
        length = levels[-1].shape[number]
        is_top = (stops - starts).max(initial=0) <= (SHORT if len(levels) == 1 else 2 * BLOCK)
        # The whole blocks of the next size inside each window, and the ends that they leave over.
        first = stops if is_top else np.minimum(-(-starts // BLOCK) * BLOCK, stops)
        last = np.maximum(stops // BLOCK * BLOCK, first)
        for begins, ends in ((starts, first), (last, stops)):
            counts = ends - begins
            rows.append(np.arange(len(counts)).repeat(counts))
            places.append(offset + np.arange(counts.sum()) + (ends - counts.cumsum()).repeat(counts))
        if is_top:
            break
        whole = np.arange(length // BLOCK * BLOCK)
        levels.append(reduce_members(inner, levels[-1], Members(number, whole // BLOCK, whole, length // BLOCK), None))
        starts, stops, offset = first // BLOCK, last // BLOCK, offset + length
    node, entries = on_one_node(levels)
    members = Members(number, np.concatenate(rows), np.concatenate(places), len(starts))
    limits.enforce(
        len(members.groups) * math.prod(np.delete(tensor.shape, number)), limits.DATA_ENTRIES, "terms in windows"
    )
    blocks = Tensor(node, np.concatenate(entries, number), tensor.axes)
    return reduce_members(inner, blocks, members, tensor.axes[number], weights)
