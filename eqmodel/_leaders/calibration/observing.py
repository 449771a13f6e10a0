"""Reads observed data: by label where it has labels, with NaN wherever it has no value."""

from collections.abc import Mapping
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from eqmodel._errors import ModelError, warn_alignment
from eqmodel._language.arrays.axes import Origin, labels_of, make_axis, named_apart
from eqmodel._language.arrays.guessing import rows_go_by_position
from eqmodel._language.arrays.labels import Labels, is_pandas
from eqmodel._language.arrays.tensor import Tensor


class Observed(NamedTuple):
    """One key of `observed`, with a flat value and a weight for each entry of its target. A missing one has none."""

    name: str
    target: Tensor
    values: np.ndarray
    weights: np.ndarray

    @property
    def fitted(self) -> Tensor:
        """The entries of the target that count, flat."""
        return self.target.rearranged(self.target.entries.ravel()[self.weights > 0])


def read_observed(name: str, target: Tensor, data: Any, weights: Any) -> Observed:
    values = spread_over(target, data, f"The data for {name!r}")
    factors = np.where(np.isnan(values), 0.0, spread_over(target, weights, f"The weights for {name!r}"))
    if not (factors >= 0).all():
        raise ModelError(f"The weights for {name!r} must be numbers >= 0, one for each value that is observed.")
    return Observed(name, target, values, factors)


def spread_over(target: Tensor, data: Any, what: str) -> np.ndarray:
    """One number for each entry of the target, flat."""
    import pandas

    data = pandas.Series(data) if isinstance(data, Mapping) else data.to_series() if hasattr(data, "coords") else data
    try:
        values = data.to_numpy(dtype=float, na_value=np.nan) if is_pandas(data) else np.array(data, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{what} must be numbers. Leave a missing one out, or give NaN.") from None
    if np.isinf(values).any():
        raise ModelError(f"{what} hold an infinite value. Leave a missing one out, or give NaN.")
    if is_pandas(data) and any(labels_of(axis) is not None for axis in target.axes):
        return _by_label(target, _levels(_rows_labelled(data, target), target.ndim), values.ravel(), what)
    if values.ndim and values.shape != target.shape and not values.size == target.size == 1:
        raise ModelError(f"{what} have shape {values.shape}, and must have shape {target.shape}.")
    return np.broadcast_to(values.ravel(), target.size).copy()


def _rows_labelled(data: Any, target: Tensor) -> Any:
    """Row numbers go by position, and so take the labels of the axis at their place."""
    if data.ndim != target.ndim:
        return data
    for number, axis in enumerate(target.axes):
        rows = make_axis(data.axes[number], Origin.TABLE)
        if not (axis and axis.labels and rows.is_row_numbers and data.shape[number] == target.shape[number]):
            continue
        others = [index.name for index in data.axes if index.name is not None]
        if axis.name not in others and rows_go_by_position(axis, rows):
            data = data.set_axis(axis.labels.index, axis=number)
    return data


def _levels(data: Any, ndim: int) -> list[Any]:
    """For each axis of the data, an Index with the label of every value."""
    if data.ndim == 2:
        rows, columns = np.divmod(np.arange(data.size), data.shape[1])
        indexes = [data.index.take(rows), data.columns.take(columns)]
        indexes = indexes[:1] if data.shape[1] == 1 == ndim else indexes
    else:
        indexes = [data.index]
    if len(indexes) == ndim:
        return indexes
    return [index.get_level_values(level) for index in indexes for level in range(index.nlevels)]


def _by_label(target: Tensor, levels: list[Any], values: np.ndarray, what: str) -> np.ndarray:
    if len(levels) != target.ndim:
        raise ModelError(f"{what} have {len(levels)} axes, and must have {target.ndim}.")
    known = [labels_of(axis) or Labels(range(length)) for axis, length in zip(target.axes, target.shape)]
    names = [axis and axis.name for axis in target.axes]

    def rating(order: tuple[Any, ...]) -> tuple[int, int]:
        found = sum((labels.find(Labels(level)) >= 0).sum() for labels, level in zip(known, order))
        return sum(name is not None and name == level.name for name, level in zip(names, order)), found

    order, *others = sorted(permutations(levels), key=rating, reverse=True)
    if others and rating(others[0]) == rating(order):
        moved = [
            axis
            for axis, first, second in zip(target.axes, order, others[0])
            if axis and axis.labels and first is not second
        ]
        is_square = len(moved) == 2 and moved[0].uncut.equals(moved[1].uncut) and not named_apart(*moved)
        if any(axis.uncut.are_numbers for axis in moved) and not is_square:
            warn_alignment(f"{what} fit the axes in several orders, and are read as they stand. Name their indexes.")
    positions = [labels.find(Labels(level)) for labels, level in zip(known, order)]
    for labels, level, found in zip(known, order, positions):
        if (found < 0).any():
            raise ModelError(f"{what} have the label {level[found.argmin()]!r}, which is not among {labels.shown()}.")
    places = np.ravel_multi_index(positions, target.shape)
    if len(np.unique(places)) < len(places):
        raise ModelError(
            f"{what} have several values for one entry. Take their mean, and give their number as a weight."
        )
    spread = np.full(target.size, np.nan)
    spread[places] = values
    return spread
