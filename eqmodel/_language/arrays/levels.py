"""Looks an operand up along a sparse axis, where labels alone show which of its axes are that axis's levels."""

from itertools import permutations
from typing import Any

import numpy as np

from eqmodel._errors import ModelError, warn_alignment
from eqmodel._language.arrays.axes import Axis, labels_of, meet_by_name
from eqmodel._language.arrays.guessing import Overlap, are_numbers, overlap, stated_apart
from eqmodel._language.arrays.labels import Labels
from eqmodel._language.arrays.tensor import Tensor


def looked_up(tensor: Tensor, other: Tensor, is_for_target: bool) -> Tensor:
    """`tensor` with the axes that are levels of one of the other's sparse axes replaced by that axis."""
    for sparse in other.axes:
        if _is_sparse(sparse) and not any(_are_akin(axis, sparse) for axis in tensor.axes):
            assert sparse is not None
            is_free = [not any(_are_akin(axis, theirs) for theirs in other.axes) for axis in tensor.axes]
            tensor = _along(tensor, sparse, np.flatnonzero(is_free).tolist(), is_for_target and other.ndim == 1)
    return tensor


def doubt_repeats(sparse: Axis) -> None:
    """A long table that is not matched with a sparse axis keeps each of its rows, so a repeated one counts twice."""
    if sparse.is_data and sparse.labels is not None and not sparse.labels.is_unique:
        warn_alignment(
            f"The label {sparse.labels.first_repeat()!r} occurs twice in the data, and so counts twice. Drop the "
            "repeated row, or if both are meant, add a level that tells them apart."
        )


def _are_akin(first: Axis | None, second: Axis | None) -> bool:
    """Whether `Pairing` has a use for the two."""
    if first is None or second is None or meet_by_name(first, second):
        return meet_by_name(first, second)
    least = Overlap.COVER if are_numbers(first, second) else Overlap.SOME
    return not stated_apart(first, second) and overlap(first, second) >= least


def _is_sparse(axis: Axis | None) -> bool:
    if axis is None or not axis.labels:
        return False
    return bool(axis.levels) or (isinstance(axis.labels[0], tuple) and axis.labels.index.nlevels > 1)


def _along(tensor: Tensor, sparse: Axis, numbers: list[int], has_no_other_axis: bool) -> Tensor:
    assert sparse.labels is not None
    index = sparse.labels.index
    found = {
        (number, level): _places(tensor.axes[number], index.get_level_values(level))
        for number in numbers
        for level in range(index.nlevels)
    }
    for axis in (tensor.axes[number] for number in numbers):
        is_counted = axis and axis.is_numbered and not axis.is_row_numbers
        if axis and is_counted and any((axis.uncut.find(Labels(level)) >= 0).all() for level in index.levels):
            warn_alignment(
                f"The keys of {axis.describe()} go by position, though they would fit a level of {sparse.describe()}. "
                "Give a list, or a Series whose index is named like the level."
            )
    places = {pair: at for pair, at in found.items() if (at >= 0).all()}
    own_rows = _own_rows(tensor, index, places)
    places = {pair: at for pair, at in places.items() if own_rows.get(pair[0], pair[1]) == pair[1]}
    fitting = sorted({number for number, _ in places})
    for (number, level), at in found.items():
        if number not in fitting and (at >= 0).any() and (axis := tensor.axes[number]):
            missing = index.get_level_values(level)[at.argmin()]
            raise ModelError(
                f"There is no entry for {missing!r} on {axis.describe()}. Add it, or name the levels and axes."
            )
    if not fitting:
        return tensor
    ways = [way for way in permutations(range(index.nlevels), len(fitting)) if set(zip(fitting, way)) <= places.keys()]
    text = f"Labels cannot decide which level of {sparse.describe()} each axis of the other operand belongs to"
    if not ways or (len(ways) > 1 and len(fitting) < index.nlevels):
        raise ModelError(f"{text}. Name the levels and the axes alike.")
    if len(ways) > 1:
        warn_alignment(f"{text}, so they are taken in order. Name the levels and the axes alike.")
    elif len(fitting) < index.nlevels and not has_no_other_axis:
        for axis in (tensor.axes[number] for number in fitting if number not in own_rows):
            if axis and are_numbers(axis):
                warn_alignment(
                    f"Only its numbers make {axis.describe()} a level of {sparse.describe()}. Name the levels and "
                    "the axes, alike where they are the same."
                )
    doubt_repeats(sparse)
    rest = [number for number in range(tensor.ndim) if number not in fitting]
    entries = tensor.entries.transpose(*fitting, *rest)[tuple(places[pair] for pair in zip(fitting, ways[0]))]
    axes = [tensor.axes[number] for number in rest]
    axes.insert(fitting[0], sparse)
    return tensor.rearranged(np.moveaxis(entries, 0, fitting[0]), tuple(axes))


def _own_rows(tensor: Tensor, index: Any, places: dict[tuple[int, int], np.ndarray]) -> dict[int, int]:
    """For each axis that holds the row numbers of a sorted or filtered table, the level that repeats them exactly."""
    found = {}
    for (number, level), at in places.items():
        labels = labels_of(tensor.axes[number])
        if not (labels and labels.may_be_rows and labels.first_count is None):
            continue
        # In a ring of arcs, another level has each number once too.
        whole = [k for n, k in places if n == number and index.get_level_values(k).is_unique]
        if whole == [level] and np.array_equal(at, np.arange(len(labels))):
            found[number] = level
    return found


def _places(axis: Axis | None, level: Any) -> np.ndarray:
    """Where the level's labels stand on the axis, or -1. Two names have had their say already."""
    if axis and axis.labels and axis.labels.is_unique and not axis.is_numbered and None in (axis.name, level.name):
        return axis.labels.find(Labels(level))
    return np.array([-1])
