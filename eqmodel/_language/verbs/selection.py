"""Picks entries: by [], which mixes positions and labels as NumPy would, and by label alone."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from eqmodel._errors import ModelError, brief, unknown, warn_alignment
from eqmodel._language.arrays.alignment import locate_all
from eqmodel._language.arrays.axes import Axes, Axis, Order, Origin, find_axis, labels_of, make_axis
from eqmodel._language.arrays.guessing import have_one_index, rows_go_by_position
from eqmodel._language.arrays.labels import MOST_SUGGESTED, Labels, is_pandas
from eqmodel._language.arrays.tensor import Tensor, reserve
from eqmodel._language.verbs.data import is_xarray

# What a key means on one axis: the positions, and the axes that they leave in its place.
Pick = tuple[Any, Axes]


def _is_mask(key: Any) -> bool:
    if hasattr(key, "dtype") and key.dtype != object:
        return key.dtype.kind == "b"
    return len(key) > 0 and all(isinstance(entry, bool | np.bool_) for entry in key)


def _no_label(label: Any, labels: Labels) -> ModelError:
    if not labels.is_unique and label in labels.to_list():
        return ModelError(f"The label {label!r} occurs more than once on this axis. Pick by position instead.")
    return unknown("label", label, labels.take(slice(MOST_SUGGESTED)).to_list())


def _positions_of(keys: Labels, labels: Labels) -> np.ndarray:
    places = labels.find(keys)
    if (places < 0).any():
        raise _no_label(keys[int(np.argmin(places >= 0))], labels)
    return places if labels.is_unique else locate_all(labels, keys, "The expression")


def _in_order_of(axis: Axis | None, mask: np.ndarray, own: Axis) -> np.ndarray:
    """A mask that came with the axis `own`, matched by label where both sides have labels."""
    assert own.labels is not None
    if axis is None or (labels := axis.labels) is None:
        if not own.is_numbered:
            warn_alignment("An expression without labels meets a labelled mask by position. Pass its .to_numpy().")
        return mask
    if own.labels.equals(labels) or rows_go_by_position(axis, own):
        return mask
    return mask[locate_all(own.labels, labels, "The mask")]


def _mask_pick(mask: Any, axis: Axis | None, length: int, order: Order) -> Pick:
    values = np.asarray(mask, dtype=bool)
    if is_pandas(mask, "Series"):
        values = _in_order_of(axis, values, make_axis(mask.index, Origin.TABLE))
    if values.shape != (length,):
        raise IndexError(f"A mask of shape {values.shape} does not fit an axis of {length} entries.")
    places = np.flatnonzero(values)
    return places, (axis and axis.picked(places, order),)


def _lookup_pick(keys: Any, axis: Axis | None) -> Pick:
    """A Series of labels reads one entry for each of its own, and labels the result."""
    labels = labels_of(axis)
    places = keys.to_numpy() if labels is None else _positions_of(Labels.read(keys), labels)
    own = make_axis(keys.index)
    assert own.labels is not None
    return places, (own if axis is None else own._replace(origin=axis.origin),)


def _label_slice(key: slice, axis: Axis) -> Pick:
    """Both ends are included, as in pandas."""
    assert axis.labels is not None
    try:
        chosen = axis.labels.index.slice_indexer(key.start, key.stop, key.step)
    except (KeyError, TypeError, ValueError):
        missing = [end for end in (key.start, key.stop) if end is not None and axis.labels.position(end) is None]
        if missing:
            raise _no_label(missing[0], axis.labels) from None
        raise ModelError(f"{axis.describe().capitalize()} cannot be sliced by {key}. Pass a list of labels.") from None
    return chosen, (axis.picked(chosen, Order.WHOLE),)


def _partial_pick(key: Any, axis: Axis) -> Pick:
    """A key that stands for several labels: a day among hours, or the first levels of a sparse set."""
    assert axis.labels is not None
    leading = key if isinstance(key, tuple) else (key,)
    if len(leading) < len(axis.levels):
        return _level_pick(dict(enumerate(leading)), axis)
    if isinstance(key, str) and is_pandas(axis.labels.values, "DatetimeIndex", "PeriodIndex"):
        try:
            chosen = axis.labels.values.get_loc(key)
        except (KeyError, ValueError):
            raise _no_label(key, axis.labels) from None
        chosen = chosen if isinstance(chosen, slice) else np.arange(len(axis.labels))[chosen]
        return chosen, (axis.picked(chosen, Order.WHOLE),)
    raise _no_label(key, axis.labels)


def _level_pick(keys: dict[int, Any], axis: Axis) -> Pick:
    """Entries of a sparse set by their labels on some levels. A level with a single label is dropped."""
    assert axis.labels is not None
    index = axis.labels.values
    kept, dropped = np.ones(len(index), dtype=bool), []
    for level, key in keys.items():
        values = index.get_level_values(level)
        known = Axis(Labels(values.unique().sort_values()))
        assert known.labels is not None
        if is_pandas(key, "Series") and not _is_mask(key):
            raise ModelError("A Series cannot look up one level of a sparse axis. Use .groupby() on that level first.")
        chosen, left = label_pick(key, known, len(known.labels))
        kept &= values.isin(known.labels.values[chosen if left else [chosen]])
        if not left:
            dropped.append(level)
    places = np.flatnonzero(kept)
    if len(dropped) < index.nlevels:
        remaining = index[places].droplevel(dropped)
        return places, (axis._replace(labels=Labels(remaining), name=remaining.name if dropped else axis.name),)
    if not len(places):
        raise _no_label(tuple(keys[level] for level in sorted(keys)), axis.labels)
    return int(places[0]), ()


def label_pick(key: Any, axis: Axis | None, length: int) -> Pick:
    """A label, a slice or list of labels, a mask, or a Series of labels."""
    if isinstance(key, slice) and key == slice(None):
        return key, (axis,)
    if axis is None or axis.labels is None:
        raise ModelError("This axis has no labels. Give the variable an index, or pick by position with [].")
    if isinstance(key, slice):
        return _label_slice(key, axis)
    if isinstance(key, dict):
        import pandas

        key = pandas.Series(key)
    if is_xarray(key):
        key = key.to_series() if key.ndim else key.item()
    if (position := axis.labels.position(key)) is not None:
        return position, ()
    if isinstance(key, str | tuple) or not isinstance(key, Iterable):
        return _partial_pick(key, axis)
    key = key if hasattr(key, "dtype") else list(key)
    if _is_mask(key):
        return _mask_pick(key, axis, length, Order.WHOLE)
    if is_pandas(key, "Series"):
        return _lookup_pick(key, axis)
    keys = Labels.read(key)
    if axis.levels and len(keys) and not isinstance(keys[0], tuple):
        return _level_pick({0: key}, axis)
    places = _positions_of(keys, axis.labels)
    return places, (axis.picked(places, Order.WHOLE),)


def _picked(tensor: Tensor, picks: dict[int, Pick]) -> Tensor:
    """Each axis is picked by itself, as xarray does. Lookups that share their labels are read together."""
    entries, axes = tensor.entries, list(tensor.axes)
    shared = _shared_lookups(_lookups(tensor, picks))
    lengths = [
        np.size(np.arange(length)[picks[number][0]]) if number in picks else length
        for number, length in enumerate(tensor.shape)
    ]
    reserve([length for number, length in enumerate(lengths) if number not in shared[1:]])
    if shared:
        first = shared[0]
        together = np.moveaxis(entries, shared, range(len(shared)))[tuple(picks[number][0] for number in shared)]
        entries = np.expand_dims(np.moveaxis(together, 0, first), shared[1:])
        picks = picks | {first: (slice(None), picks[first][1])} | dict.fromkeys(shared[1:], (0, ()))
    for number in sorted(picks, reverse=True):
        entries = entries[(slice(None),) * number + (picks[number][0],)]
        axes[number : number + 1] = picks[number][1]
    return tensor.rearranged(entries, tuple(axes))


def _lookups(tensor: Tensor, picks: dict[int, Pick]) -> dict[int, Axis]:
    """The new axis that each Series of labels leaves in place of the one that it reads."""
    return {
        number: new
        for number, (_, left) in sorted(picks.items())
        if left
        and (new := left[0])
        and new.labels is not None
        and new.source is None
        and new.labels is not labels_of(tensor.axes[number])
    }


def _shared_lookups(lookups: dict[int, Axis]) -> list[int]:
    """The axes whose picks leave the same new axis, as in cost.sel(origin=trips.origin, to=trips.to)."""
    for axis in lookups.values():
        same = [other for other, twin in lookups.items() if twin.name == axis.name and twin.uncut.equals(axis.uncut)]
        if len(same) < 2:
            continue
        if axis.uncut.may_be_rows and not all(have_one_index(axis, lookups[other]) for other in same):
            warn_alignment("Keys with row numbers from different tables are read in step. Name their indexes.")
        return same
    return []


def select(tensor: Tensor, keys: dict[Hashable, Any]) -> Tensor:
    """`x.sel(hour=...)`."""
    picks: dict[int, Pick] = {}
    on_levels: dict[int, dict[int, Any]] = {}
    for name, key in keys.items():
        number = find_axis(tensor.axes, name)
        axis = tensor.axes[number]
        assert axis is not None
        if axis.name == name:
            picks[number] = label_pick(key, axis, tensor.shape[number])
        else:
            on_levels.setdefault(number, {})[axis.levels.index(name)] = key
    for number, level_keys in on_levels.items():
        picks[number] = _level_pick(level_keys, tensor.axes[number])  # type: ignore[arg-type]
    return _on_the_diagonal(_picked(tensor, picks), {axis.name for axis in _lookups(tensor, picks).values()})


def _on_the_diagonal(tensor: Tensor, looked_up: set[Hashable]) -> Tensor:
    """A lookup over an axis that the expression already has reads along it, as in xarray."""
    for first, axis in enumerate(tensor.axes):
        for second, other in list(enumerate(tensor.axes))[first + 1 :]:
            if axis and other and axis.name in looked_up - {None} and axis.name == other.name:
                assert axis.labels is not None and other.labels is not None
                places = locate_all(other.labels, axis.labels, "The lookup")
                paired = np.moveaxis(tensor.entries, (first, second), (0, 1))[np.arange(len(places)), places]
                return tensor.rearranged(
                    np.moveaxis(paired, 0, first), tensor.axes[:second] + tensor.axes[second + 1 :]
                )
    return tensor


def _parts(tensor: Tensor, key: Any) -> tuple[Any, ...]:
    """A tuple is one key for each axis, unless it is a label of the first."""
    first = labels_of(tensor.axes[0]) if tensor.ndim else None
    is_label = isinstance(key, tuple) and first is not None and first.position(key) is not None
    return key if isinstance(key, tuple) and not is_label else (key,)


def locate(tensor: Tensor, key: Any) -> Tensor:
    """`x.loc[...]`."""
    if isinstance(key, dict):
        return select(tensor, key)
    parts = _parts(tensor, key)
    if any(part is Ellipsis for part in parts):
        place = next(number for number, part in enumerate(parts) if part is Ellipsis)
        parts = (*parts[:place], *[slice(None)] * (tensor.ndim - len(parts) + 1), *parts[place + 1 :])
    if len(parts) > tensor.ndim:
        axis = tensor.axes[0]
        if tensor.ndim > 1 or axis is None or len(parts) > len(axis.levels):
            raise IndexError(f"There are {len(parts)} keys for {tensor.ndim} axes.")
        return _picked(tensor, {0: _level_pick(dict(enumerate(parts)), axis)})
    picks = {number: label_pick(part, tensor.axes[number], tensor.shape[number]) for number, part in enumerate(parts)}
    return _picked(tensor, picks)


def _takes_positions(axis: Axis) -> bool:
    """Where the labels are whole numbers, a whole number that is not one of them is a slip, not a position."""
    assert axis.labels is not None
    return not axis.labels.are_whole_numbers or (axis.is_data and axis.labels.first_count == 0)


def _position_slice(key: slice, axis: Axis) -> Pick:
    assert axis.labels is not None
    labels = axis.labels
    ends = [end for end in (key.start, key.stop) if end is not None]
    if not all(isinstance(end, int | np.integer) for end in ends):
        return _label_slice(key, axis)
    if labels.are_whole_numbers and labels.first_count != 0:
        text = f"[] slices by position, and the labels of {axis.describe()} are whole numbers. To slice by label, use "
        text += f".loc[{'' if key.start is None else key.start}:{'' if key.stop is None else key.stop}]."
        is_label = [labels.position(end) is not None for end in ends]
        is_empty = not range(len(labels))[key]
        if (any(end > len(labels) for end in ends) and labels.first_count is None) or (is_empty and any(is_label)):
            raise ModelError(text)
        if labels.first_count is None and any(known and end > 1 for known, end in zip(is_label, ends)):
            warn_alignment(text)
    return key, (axis.picked(key, Order.SLICED),)


def _mixed_pick(key: Any, axis: Axis | None, length: int) -> Pick:
    """What [] makes of a key: a label if it is one, and otherwise a position."""
    if is_xarray(key):
        key = key.to_series() if key.ndim else key.item()
    if is_pandas(key, "Series"):
        return _mask_pick(key, axis, length, Order.WHOLE) if _is_mask(key) else _lookup_pick(key, axis)
    if axis is None or axis.labels is None:
        if isinstance(key, slice):
            return key, (axis,)
        positions = np.asarray(key)
        positions = positions.astype(np.int64) if not positions.size else positions
        if positions.dtype.kind not in "iub":
            raise ModelError(
                f"{brief(key)} is not a position, and this axis has no labels. Give the variable an index."
            )
        if _is_mask(positions):
            return _mask_pick(positions, axis, length, Order.SLICED)
        return positions, (axis,) * positions.ndim
    if isinstance(key, slice):
        return _position_slice(key, axis)
    if (position := axis.labels.position(key)) is not None:
        return position, ()
    if isinstance(key, int | np.integer) and _takes_positions(axis):
        return key, ()
    if not isinstance(key, list | range | np.ndarray):
        return label_pick(key, axis, length)
    if _is_mask(key):
        return _mask_pick(key, axis, length, Order.LISTED)
    return _list_pick(key, axis)


def _list_pick(key: Any, axis: Axis) -> Pick:
    assert axis.labels is not None
    if isinstance(key, list) and any(isinstance(entry, list | np.ndarray) for entry in key):
        key = np.array(key)
    shape = key.shape if isinstance(key, np.ndarray) else (len(key),)
    reserve(shape)
    keys = Labels.read(np.ravel(key) if isinstance(key, np.ndarray) else key)
    places = axis.labels.find(keys) if axis.labels.is_unique else np.full(len(keys), -1)
    order = Order.LISTED
    if (places < 0).any():
        others = keys.take(np.flatnonzero(places < 0)).to_list()
        for other in others:
            if not (isinstance(other, int) and _takes_positions(axis)):
                raise _no_label(other, axis.labels)
        order = Order.SLICED if len(others) == len(places) and len(set(others)) == len(others) else order
        places[places < 0] = np.arange(len(axis.labels))[others]
    if len(shape) != 1:
        return places.reshape(shape), (None,) * len(shape)
    return places, (axis.picked(places, order),)


def _axes_taken(part: Any) -> int:
    if part is None or part is Ellipsis:
        return 0
    return part.ndim if isinstance(part, np.ndarray) and part.dtype == bool else 1


def index(tensor: Tensor, key: Any) -> Tensor:
    """`x[...]`. The shape is the one that NumPy gives, and the labels follow their axes."""
    parts = [np.array(part) if _is_nested_mask(part) else part for part in _parts(tensor, key)]
    if any(is_pandas(part, "DataFrame") for part in parts):
        raise ModelError("A DataFrame cannot pick entries. Multiply by it, or use .sel() on each axis.")
    skipped = tensor.ndim - sum(map(_axes_taken, parts))
    if skipped < 0:
        raise IndexError(f"There are too many keys for the {tensor.ndim} axes of this expression.")
    if not any(part is Ellipsis for part in parts):
        parts.append(Ellipsis)
    picks: list[Pick] = []
    number = 0
    for part in parts:
        taken = skipped if part is Ellipsis else _axes_taken(part)
        if part is Ellipsis:
            picks += [(slice(None), (axis,)) for axis in tensor.axes[number : number + taken]]
        elif part is None:
            picks.append((None, (None,)))
        elif taken > 1:
            if part.shape != tensor.shape[number : number + taken]:
                raise IndexError(f"A mask of shape {part.shape} does not fit an expression of shape {tensor.shape}.")
            picks += [(places, (None,)) for places in np.nonzero(part)]
        else:
            picks.append(_mixed_pick(part, tensor.axes[number], tensor.shape[number]))
        number += taken
    return _as_numpy_would(tensor, picks)


def _is_nested_mask(part: Any) -> bool:
    return isinstance(part, list) and bool(part) and isinstance(part[0], list) and _is_mask(part[0])


def _as_numpy_would(tensor: Tensor, picks: list[Pick]) -> Tensor:
    keys = tuple(key for key, _ in picks)
    is_basic = [key is None or isinstance(key, slice) for key in keys]
    arrays = [(key, left) for (key, left), basic in zip(picks, is_basic) if not basic and np.ndim(key)]
    if not arrays:
        return tensor.rearranged(tensor.entries[keys], tuple(axis for _, left in picks for axis in left))
    # Arrays of positions are read together. Their axes stand in their place, or first if a slice parts them.
    shape = np.broadcast_shapes(*(key.shape for key, _ in arrays))
    rest = tensor.entries[tuple(key if basic else slice(1) for key, basic in zip(keys, is_basic))]
    reserve([*shape, rest.size])
    joint = arrays[0][1] if len(arrays) == 1 else _joint_axes(arrays, shape)
    advanced = [number for number, basic in enumerate(is_basic) if not basic]
    place = advanced[0] if advanced[-1] - advanced[0] == len(advanced) - 1 else 0
    axes = [left[0] for (_, left), basic in zip(picks, is_basic) if basic]
    return tensor.rearranged(tensor.entries[keys], (*axes[:place], *joint, *axes[place:]))


def _joint_axes(arrays: list[Pick], shape: tuple[int, ...]) -> Axes:
    """Several Series with one index leave that index. Lists that are read in step leave no labels."""
    first, *others = (labels_of(left[0]) if len(left) == 1 else None for _, left in arrays)
    axis = arrays[0][1][0]
    if first is None or axis is None or axis.source is not None or any(other is None for other in others):
        return (None,) * len(shape)
    if not all(first.equals(other) for other in others if other is not None):
        if all(left[0] and left[0].source is None and left[0].order is Order.WHOLE for _, left in arrays):
            warn_alignment("Keys with different labels are read in step, by position. Use .sel() for each axis.")
        return (None,) * len(shape)
    return (axis,)
