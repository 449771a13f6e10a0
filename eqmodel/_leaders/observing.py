"""Reads observed data: by label where it has labels, with NaN wherever it has no value."""

from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.axes import labels_of
from eqmodel._language.labels import Labels, is_pandas
from eqmodel._language.tensor import Tensor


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
        return _by_label(target, _levels(data, target.ndim), values.ravel(), what)
    if values.ndim and values.shape != target.shape and not values.size == target.size == 1:
        raise ModelError(f"{what} have shape {values.shape}, and must have shape {target.shape}.")
    return np.broadcast_to(values.ravel(), target.size).copy()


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

    order = max(permutations(levels), key=rating)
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
