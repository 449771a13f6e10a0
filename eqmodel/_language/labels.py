"""Labels on axes: reading them, naming entries by them, and aligning pandas data to them."""

import sys
from collections.abc import Hashable, Iterable, Sequence, Sized
from typing import Any

import numpy as np

from eqmodel import _limits as limits
from eqmodel._errors import ModelError, listing

# Each label of one axis with its position, or None where the axis has no labels.
Axis = dict[Hashable, int] | None
Labels = tuple[Axis, ...]


class Picked(dict[Hashable, int]):
    """The labels of entries that were picked by a slice or list. Their order is deliberate, so it is kept."""


def _listed(labels: Iterable[Any]) -> list[Any]:
    limits.enforce(len(labels) if isinstance(labels, Sized) else 0, limits.PARAMETERS, "labels on one axis")
    return list(labels)


def make_axis(labels: Iterable[Any], owner: str) -> dict[Hashable, int]:
    entries = [label.item() if isinstance(label, np.generic) else label for label in _listed(labels)]
    try:
        axis = {label: position for position, label in enumerate(entries)}
    except TypeError:
        raise ModelError(f"The labels of {owner} must be strings, numbers or tuples of these.") from None
    if len(axis) < len(entries):
        repeated = next(label for position, label in enumerate(entries) if axis[label] != position)
        raise ModelError(f"The label {repeated!r} occurs twice in {owner}. Make the labels distinct.")
    return axis


def read_index(index: Any, owner: str, axes: int) -> Labels:
    """`index` is a list of labels, or one list an axis. Tuples inside a list are labels, such as links."""
    if isinstance(index, str) or not isinstance(index, Iterable):
        raise ModelError(f"The index of {owner} must be a list of labels, or one such list for each axis.")
    entries = _listed(index)
    lists = [isinstance(entry, Iterable) and not isinstance(entry, str) for entry in entries]
    tuples = isinstance(index, tuple) or axes > 1 or not all(isinstance(entry, tuple) for entry in entries)
    if entries and all(lists) and tuples:
        return tuple(make_axis(entry, owner) for entry in entries)
    return (make_axis(entries, owner),)


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def align(data: Any, wanted: Sequence[Axis]) -> tuple[np.ndarray, Labels]:
    """A Series or DataFrame as an array whose axes follow the labels `wanted`."""
    values = data.to_numpy()
    labels: list[Axis] = []
    for number, (index, target) in enumerate(zip(data.axes, wanted)):
        # pandas numbers the rows of data that nobody labelled.
        numbered = index.dtype.kind == "i" and list(index) == list(range(len(index)))
        if target is None:
            labels.append(None if numbered or not index.is_unique else make_axis(index, "the data"))
            continue
        given = make_axis(index, "the data")
        missing = [repr(label) for label in target if label not in given]
        if not missing:
            values = values.take([given[label] for label in target], axis=number)
        elif not numbered:
            raise ModelError(
                f"The data has no entry for {listing(missing)}; its labels are {listing(map(repr, given))}. "
                "Add the missing labels, or pass .to_numpy() to match by position."
            )
        labels.append(target)
    return values, tuple(labels)


def reorder(entries: np.ndarray, labels: Labels, wanted: Labels) -> tuple[np.ndarray, Labels]:
    """Axes that hold the wanted labels in another order are put in the wanted one."""
    for number, (axis, target) in enumerate(zip(labels, trailing(wanted, len(labels)))):
        if (
            type(axis) is type(target) is dict
            and axis is not target
            and axis != target
            and axis.keys() == target.keys()
        ):
            entries = entries.take([axis[label] for label in target], axis=number)
            labels = (*labels[:number], target, *labels[number + 1 :])
    return entries, labels


def trailing(labels: Labels, count: int) -> Labels:
    """The labels of the last `count` axes, as broadcasting matches them."""
    return ((None,) * count + labels)[len(labels) :]
