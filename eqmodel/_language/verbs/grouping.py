"""`groupby` and `resample`: totals and extremes over the entries that share a key."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from eqmodel._errors import ModelError, brief, warn_alignment
from eqmodel._language.arrays.alignment import locate_all
from eqmodel._language.arrays.axes import (
    Axes,
    Axis,
    Naming,
    Origin,
    axis_names,
    distinct_axis,
    find_axis,
    labels_of,
    level_names,
    make_axis,
)
from eqmodel._language.arrays.guessing import rows_go_by_position
from eqmodel._language.arrays.labels import Labels, is_pandas
from eqmodel._language.arrays.pairing import axis_for
from eqmodel._language.arrays.tensor import Tensor, reserve
from eqmodel._language.graph.elementary import KINK_NAMES
from eqmodel._language.graph.nodes import Operation
from eqmodel._language.verbs.algebra import axis_numbers, scale
from eqmodel._language.verbs.data import is_xarray

# As xarray names them, by the initials of their months.
_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"])


class Keys(NamedTuple):
    """A key for each entry along one axis, and the name that the keys go by."""

    number: int
    labels: Labels
    name: Hashable


class Groups(NamedTuple):
    """The group of each entry along one axis, and the axis of the groups."""

    number: int
    members: np.ndarray
    axis: Axis


class Members(NamedTuple):
    """Along the axis `number`, group `groups[k]` of `size` holds the entry at `places[k]`."""

    number: int
    groups: np.ndarray
    places: np.ndarray
    size: int


def read_keys(axes: Axes, shape: tuple[int, ...], by: Any, what: str) -> Keys:
    """`by` is a Series or dict over one axis, a level's name, a list of these, or one key for each entry."""
    if isinstance(by, str) and "." in by and by not in axis_names(axes):
        return _part_of_dates(axes, shape, by, what)
    if isinstance(by, str):
        number = find_axis(axes, by)
        axis = axes[number]
        assert axis and axis.labels is not None
        return Keys(number, axis.labels if axis.name == by else axis.labels.level([by]), by)
    if is_xarray(by):
        by = by.to_series()
    if is_pandas(by, "Series"):
        return _keys_by_label(axes, shape, make_axis(by.index, Origin.TABLE), Labels.read(by), by.name, what)
    if isinstance(by, Mapping):
        return _keys_by_label(axes, shape, make_axis(list(by), Origin.TABLE), Labels.read(by.values()), None, what)
    if is_pandas(by, "DataFrame"):
        by = [by[column] for column in by.columns]
    names = [name for axis in axes if axis for name in (axis.name, *axis.levels)]
    if isinstance(by, list) and by and all(is_pandas(part, "Series") or _is_among(part, names) for part in by):
        return _combined([read_keys(axes, shape, part, what) for part in by], what)
    if not hasattr(by, "__len__"):
        raise ModelError(f"{what} must be a Series or dict over one axis, or a level's name, and not {brief(by)}.")
    keys = make_axis(by)
    assert keys.labels is not None
    fitting = [number for number, length in enumerate(shape) if length == len(keys.labels)]
    if not fitting:
        raise ModelError(f"{what} has {len(keys.labels)} entries, and no axis of the shape {shape} has as many.")
    named = [number for number in fitting if keys.name is not None and getattr(axes[number], "name", None) == keys.name]
    if len(fitting) > 1 and not named:
        warn_alignment(f"{what} fits several axes, and is taken to run over the first. Give it as a Series or dict.")
    return Keys((named or fitting)[0], keys.labels, keys.name)


def _part_of_dates(axes: Axes, shape: tuple[int, ...], by: str, what: str) -> Keys:
    """Such as "hour.month", as in xarray."""
    name, _, part = by.rpartition(".")
    number, labels, _ = read_keys(axes, shape, name, what)
    if not is_pandas(labels.index, "DatetimeIndex", "PeriodIndex"):
        raise ModelError(f"{what} asks for the {part!r} of {name!r}. That needs dates, and its labels are none.")
    keys = _SEASONS[labels.index.month % 12 // 3] if part == "season" else getattr(labels.index, part, ())
    if np.shape(keys) != (len(labels),):
        raise ModelError(
            f"{what} asks for the {part!r} of {name!r}, and dates have no such part. Choose one such as 'year', "
            "'season', 'month', 'day', 'day_of_week' or 'hour', or give a Series of keys."
        )
    return Keys(number, Labels.read(keys), part)


def _is_among(part: Any, names: Sequence[Hashable]) -> bool:
    return isinstance(part, str) and (part in names or part.rpartition(".")[0] in names)


def _keys_by_label(axes: Axes, shape: tuple[int, ...], own: Axis, keys: Labels, name: Hashable, what: str) -> Keys:
    assert own.labels is not None
    try:
        number = axis_for(axes, shape, own, len(keys), anywhere=True)
    except ModelError:
        raise ModelError(f"{what} runs over {own.describe()}, and so do two axes. Name them with dims=.") from None
    if number is None:
        as_long = [number for number, length in enumerate(shape) if length == len(keys)]
        fitting = [number for number in as_long if own.is_numbered or labels_of(axes[number]) is None]
        if not fitting:
            raise ModelError(f"{what} runs over {own.describe()}, which the expression does not have.")
        if not own.is_numbered:
            warn_alignment(f"{what} has labels and the expression has none, so they meet by position.")
        elif len(fitting) > 1:
            warn_alignment(f"{what} fits several axes, and is taken to run over the first. Give it that axis's labels.")
        return Keys(fitting[0], keys, name)
    axis = axes[number]
    if axis is None or axis.labels is None or rows_go_by_position(axis, own):
        return Keys(number, keys, name)
    wanted = axis.labels.level(levels) if (levels := level_names(own, axis)) else axis.labels
    return Keys(number, keys if own.labels.equals(wanted) else keys.take(locate_all(own.labels, wanted, what)), name)


def _combined(parts: list[Keys], what: str) -> Keys:
    if len({part.number for part in parts}) > 1:
        raise ModelError(f"{what} runs over several axes. Group one axis at a time.")
    if len(parts) == 1:
        return parts[0]
    import pandas

    index = pandas.MultiIndex.from_arrays([part.labels.index for part in parts], names=[part.name for part in parts])
    return Keys(parts[0].number, Labels(index), None)


def group(tensor: Tensor, by: Any, index: Any) -> Groups:
    number, keys, name = read_keys(tensor.axes, tensor.shape, by, "The grouping")
    old = tensor.axes[number]
    flat = keys.index.to_frame() if keys.levels else keys.index
    gaps = np.asarray(flat.isna()).reshape(len(keys), -1).any(axis=1)
    if gaps.any():
        where = old.labels.shown(np.flatnonzero(gaps)) if old and old.labels is not None else np.flatnonzero(gaps)[0]
        raise ModelError(f"The grouping has no key for {where}. Give every entry a group.")
    axis = _sorted_groups(keys, name) if index is None else distinct_axis(index, "the index")
    if axis.name is None:
        axis = axis._replace(name=name, naming=Naming.IMPLIED)
    assert axis.labels is not None
    members = axis.labels.find(keys)
    if (members < 0).any():
        raise ModelError(
            f"The grouping has the key {keys.shown(np.flatnonzero(members < 0)[:1])}, which is not in the index "
            f"({axis.labels.shown()}). Add it there, or correct the key."
        )
    return Groups(number, members, axis._replace(origin=Origin.VARIABLE if tensor.varies else Origin.PARAMETER))


def _sorted_groups(keys: Labels, name: Hashable) -> Axis:
    distinct = keys.index.unique()
    try:
        ordered = distinct.sort_values()
    except TypeError:
        ordered = distinct
    return Axis(Labels(ordered), name, Naming.IMPLIED, resorted=not ordered.equals(distinct))


def periods(tensor: Tensor, frequencies: Mapping[Hashable, Any], options: dict[str, Any]) -> Groups:
    """The bins of pandas's `resample`, under the name of the axis."""
    import pandas

    if len(frequencies) != 1:
        raise ModelError('resample takes one axis\'s name and a frequency, as in x.resample(hour="D").')
    ((name, frequency),) = frequencies.items()
    (number,) = axis_numbers(tensor, name)
    axis = tensor.axes[number]
    if not (axis and axis.labels and is_pandas(axis.labels.index, "DatetimeIndex", "PeriodIndex", "TimedeltaIndex")):
        raise ModelError(
            f"resample needs dates, and the axis {name!r} has none. Label it with pandas.date_range, or use groupby "
            "with a Series that gives each entry its period."
        )
    times = axis.labels.index
    order = times.argsort()
    try:
        counts = pandas.Series(1, times[order]).resample(frequency, **options).count()
    except (ValueError, TypeError) as error:
        raise ModelError(f"The axis {name!r} cannot be resampled by {frequency!r}. pandas says: {error}") from None
    if counts.sum() != len(times) or counts.isna().any():
        raise ModelError(f"Some labels of the axis {name!r} fall in no period of {frequency!r}. Use groupby.")
    # pandas may begin or end with a period that holds nothing.
    filled = np.flatnonzero(counts)
    counts = counts.iloc[filled[0] : filled[-1] + 1] if len(filled) else counts
    members = np.empty(len(times), dtype=np.int64)
    members[order] = np.arange(len(counts)).repeat(counts.to_numpy(dtype=np.int64))
    return Groups(number, members, Axis(Labels(counts.index), axis.name, axis.naming, axis.origin))


def reduce_groups(how: str, tensor: Tensor, groups: Groups) -> Tensor:
    """`how` is "sum", "mean", "max" or "min"."""
    number, members, axis = groups
    assert axis.labels is not None
    counts = np.bincount(members, minlength=len(axis.labels))
    if how != "sum" and not counts.all():
        raise ModelError(f"The group {axis.labels.shown(np.flatnonzero(counts == 0))} is empty, and has no {how}.")
    everyone = Members(number, members, np.arange(len(members)), len(counts))
    return reduce_members(
        "sum" if how == "mean" else how, tensor, everyone, axis, 1 / counts if how == "mean" else None
    )


def reduce_members(
    how: str, tensor: Tensor, members: Members, axis: Axis | None, weights: np.ndarray | None = None
) -> Tensor:
    """Each group's "sum" times its weight, or its "max" or "min", along a new axis in place of the old."""
    number, groups, places, count = members
    shape = (*tensor.shape[:number], count, *tensor.shape[number + 1 :])
    axes, size = (*tensor.axes[:number], axis, *tensor.axes[number + 1 :]), reserve(shape)
    rows = np.arange(size).reshape(shape).take(groups, number).ravel()
    source = (scale(tensor, -1.0) if how == "min" else tensor).as_expression()
    entries = source.entries.take(places, number).ravel()
    if how == "sum":
        factors = 1.0 if weights is None else weights[np.unravel_index(rows, shape)[number]]
        return Tensor.of(Operation(None, size, ((source.node, entries, factors, rows),)), shape, axes)
    # A function of many arguments takes them row by row.
    order = rows.argsort(kind="stable")
    node = Operation("max", size, ((source.node, entries[order], 1.0, rows[order]),), float(KINK_NAMES.index(how)))
    return scale(Tensor.of(node, shape, axes), -1.0) if how == "min" else Tensor.of(node, shape, axes)


def sum_levels(tensor: Tensor, names: Sequence[Hashable], mean: bool) -> Tensor:
    """Sums over some levels of one sparse axis, by grouping on the others."""
    number = find_axis(tensor.axes, names[0])
    axis = tensor.axes[number]
    assert axis and axis.labels is not None
    staying = [level for level in axis.levels if level not in names]
    keys = axis.labels.level(staying)
    new = _sorted_groups(keys, staying[0] if len(staying) == 1 else None)._replace(origin=axis.origin)
    return reduce_groups("mean" if mean else "sum", tensor, Groups(number, new.uncut.find(keys), new))
