"""An axis of an array: its labels, its name, and what decides how it meets another."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from eqmodel._errors import ModelError, unknown
from eqmodel._language.arrays.labels import Labels, is_pandas


class Naming(Enum):
    # By us, after a family or a grouping.
    IMPLIED = 1
    # By a pandas Index.
    INHERITED = 2
    # By the user's `dims`.
    STATED = 3


class Origin(Enum):
    VARIABLE = 1
    PARAMETER = 2
    # A pandas or xarray object, or a dict, that has not yet met an expression.
    TABLE = 3


class Order(Enum):
    """How the entries were picked. A picked order is deliberate."""

    WHOLE = 1
    SLICED = 2
    LISTED = 3
    # The axis changed places with one of the same labels, as in x - x.T.
    TURNED = 4


class Axis(NamedTuple):
    """An axis that never had labels is None in place of an Axis. One that a function stripped has no `labels`."""

    labels: Labels | None
    name: Hashable = None
    naming: Naming = Naming.INHERITED
    origin: Origin = Origin.VARIABLE
    order: Order = Order.WHOLE
    # The labels before any were picked.
    source: Labels | None = None
    # Whether the labels came through a NumPy function, which may have meant its result by position.
    derived: bool = False
    # Whether the labels are ours, and only count along an xarray dimension that has no coordinates.
    counted: bool = False
    # Whether these are groups that sorting took out of the order in which they first appear.
    resorted: bool = False
    # Where two slices met by position, as in x[1:] - x[:-1], the labels of the one that did not label the result.
    rival: Labels | None = None

    @property
    def is_data(self) -> bool:
        return self.origin is not Origin.VARIABLE

    @property
    def is_numbered(self) -> bool:
        """Whether this is data without a name, whose labels only count from 0."""
        return self.is_data and self.name is None and self.labels is not None and self.labels.first_count == 0

    @property
    def is_row_numbers(self) -> bool:
        """Whether that count is pandas's, for a table that nobody labelled, and not a dict's keys or an `index=`."""
        return self.is_numbered and self.labels is not None and self.labels.may_be_rows

    @property
    def uncut(self) -> Labels:
        labels = self.labels if self.source is None else self.source
        assert labels is not None
        return labels

    @property
    def levels(self) -> tuple[Hashable, ...]:
        return self.labels.levels if self.labels is not None else ()

    def picked(self, chosen: slice | np.ndarray, order: Order) -> Axis:
        if self.labels is None:
            return self
        taken = self.labels.take(chosen)
        if taken.equals(self.labels):
            return self
        return self._replace(labels=taken, order=self.order if order is Order.WHOLE else order, source=self.uncut)

    def describe(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        return f"the axis{name} ({self.labels.shown(most=3)})" if self.labels is not None else "an axis without labels"


Axes = tuple[Axis | None, ...]
LOST = Axis(None)


class Side(NamedTuple):
    """One operand's axis, with its length and whether the operand holds a variable."""

    axis: Axis | None
    length: int
    varies: bool = False


def labels_of(axis: Axis | None) -> Labels | None:
    return None if axis is None else axis.labels


def goes_by_position(axis: Axis | None) -> bool:
    return axis is None or axis.labels is None or axis.is_numbered


def share_name(first: Axis, second: Axis) -> bool:
    """Sparse axes go by the names of their levels too."""
    if first.labels is None or second.labels is None:
        return False
    if first.name is not None and first.name == second.name:
        return True
    return bool(first.levels) and None not in first.levels and set(first.levels) == set(second.levels)


def named_apart(first: Axis, second: Axis) -> bool:
    return first.name is not None and second.name is not None and first.name != second.name


def level_names(part: Axis, whole: Axis) -> list[Hashable]:
    """The levels of the sparse axis `whole` over which `part` runs, if it runs over some and not all."""
    names = list(part.levels) or [part.name]
    is_part = None not in names and set(names) < set(whole.levels) and not share_name(part, whole)
    return names if is_part else []


def meet_by_name(first: Axis | None, second: Axis | None) -> bool:
    if first is None or second is None:
        return False
    return share_name(first, second) or bool(level_names(first, second) or level_names(second, first))


def make_axis(given: Iterable[Any], origin: Origin = Origin.VARIABLE) -> Axis:
    name = given.name if is_pandas(given, "Index", "Series") else None  # type: ignore[attr-defined]
    return Axis(Labels.read(given), name, origin=origin)


def distinct_axis(given: Iterable[Any], owner: str, origin: Origin = Origin.VARIABLE) -> Axis:
    axis = make_axis(given, origin)
    assert axis.labels is not None
    try:
        is_unique = axis.labels.is_unique
    except (ModelError, TypeError):
        raise ModelError(f"The labels of {owner} must be strings, numbers or tuples of these.") from None
    if not is_unique:
        raise ModelError(f"The label {axis.labels.first_repeat()!r} occurs twice in {owner}. Make the labels distinct.")
    return axis


def read_index(index: Any, owner: str, count: int, origin: Origin = Origin.VARIABLE) -> tuple[Axis, ...]:
    """`index` is a list of labels, or one list an axis. Tuples inside a list are labels, such as links."""
    if isinstance(index, str) or not isinstance(index, Iterable):
        raise ModelError(f"The index of {owner} must be a list of labels, or one such list for each axis.")
    is_flat = isinstance(index, range) or is_pandas(index, "Index", "Series")
    if is_flat or (isinstance(index, np.ndarray) and index.ndim == 1 and index.dtype != object):
        return (distinct_axis(index, owner, origin),)
    entries = list(index)
    all_lists = all(isinstance(entry, Iterable) and not isinstance(entry, str) for entry in entries)
    are_labels = not isinstance(index, tuple) and count <= 1 and all(isinstance(entry, tuple) for entry in entries)
    if entries and all_lists and not are_labels:
        return tuple(distinct_axis(entry, owner, origin) for entry in entries)
    return (distinct_axis(entries, owner, origin),)


def with_names(axes: Axes, shape: tuple[int, ...], dims: Any, owner: str, origin: Origin) -> Axes:
    """The axes under the names that the user states. An axis without labels is numbered from 0."""
    names = list(dims) if isinstance(dims, list | tuple) else [dims]
    stated = [name for name in names if name is not None]
    if len(names) != len(axes) or not all(isinstance(name, str) for name in stated) or len(set(stated)) < len(stated):
        raise ModelError(f"{owner} has {len(axes)} axes, and its dims are {dims!r}. Give each axis a name of its own.")
    named = []
    for axis, length, name in zip(axes, shape, names):
        if name is not None:
            labelled = axis if axis and axis.labels is not None else Axis(Labels(range(length)), origin=origin)
            axis = labelled._replace(name=name, naming=Naming.STATED)
        named.append(axis)
    return tuple(named)


def axis_names(axes: Axes) -> list[Hashable]:
    """The names of the axes and of their levels."""
    return [name for axis in axes if axis for name in (axis.name, *axis.levels) if name is not None]


def find_axis(axes: Axes, name: Hashable) -> int:
    """The number of the axis that has this name, or a level of this name."""
    numbers = [number for number, axis in enumerate(axes) if axis and name is not None and axis.name == name]
    numbers = numbers or [number for number, axis in enumerate(axes) if axis and name in axis.levels]
    if len(numbers) > 1:
        raise ModelError(f"Two axes are both named {name!r}. Tell them apart with dims=, or use the axis's number.")
    if not numbers:
        error = unknown("axis", name, axis_names(axes))
        if not axis_names(axes):
            error.args = (f"There is no axis {name!r}: none has a name. Name its pandas Index, or give dims=.",)
        raise error
    return numbers[0]


def permuted(axes: Axes, order: Sequence[int]) -> Axes:
    """The axes in a new order. Those of a variable that swap with their own labels remember it."""
    moved = []
    for place, number in enumerate(order):
        axis, before = axes[number], labels_of(axes[place])
        if axis and place != number and axis.labels is not None and before is not None:
            is_square = len(before) == len(axis.labels) and (before.find(axis.labels) >= 0).all()
            if is_square and not axis.is_data and axis.naming is Naming.INHERITED and axis.order is Order.WHOLE:
                axis = axis._replace(order=Order.TURNED)
        moved.append(axis)
    return tuple(moved)
