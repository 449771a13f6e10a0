"""Results as pandas objects, labelled as the model was."""

from typing import Any

import numpy as np

from eqmodel._language.arrays.axes import Axis
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._results.observations import Observation
from eqmodel._results.tables import entries, extra
from eqmodel._results.values import Values


def index_of(axis: Axis | None, length: int) -> Any:
    if axis is None or axis.labels is None:
        return extra("pandas").RangeIndex(length)
    index = axis.labels.index
    return index if index.nlevels > 1 else index.rename(axis.name)


def label_columns(values: Tensor) -> list[Any]:
    """For each axis, or each level of a sparse one, an Index with the label of every entry."""
    columns = []
    for number, (axis, length) in enumerate(zip(values.axes, values.shape)):
        along = np.arange(length).reshape([-1 if other == number else 1 for other in range(values.ndim)])
        index, positions = index_of(axis, length), np.broadcast_to(along, values.shape).ravel()
        columns += [index.get_level_values(level).take(positions) for level in range(index.nlevels)]
    return columns


def table(values: Tensor, name: str) -> Any:
    """A DataFrame for two axes, and otherwise a Series, whose index has a level for each axis."""
    pandas = extra("pandas")
    indexes = [index_of(axis, length) for axis, length in zip(values.axes, values.shape)]
    if values.ndim == 2:
        return pandas.DataFrame(values.entries, *indexes, copy=True)
    index = pandas.MultiIndex.from_arrays(label_columns(values)) if values.ndim > 2 else next(iter(indexes), [name])
    return pandas.Series(values.entries.flatten(), index, name=name)


def residuals(observation: Observation) -> Any:
    quantity = observation.quantity
    return table(Tensor(None, observation.residuals.reshape(quantity.shape), quantity.axes), quantity.name)


def variable_frame(result: Values) -> Any:
    layout, outcome = result._layout, result._outcome
    named = list(entries(layout.variables.values()))
    sides = [result.bound_multipliers(name) for name in layout.variables]
    owners = np.concatenate([layout.owners(variable) for variable in layout.variables.values()])
    columns = {
        "player": [layout.players[owner] if owner >= 0 else None for owner in owners.tolist()],
        "variable": [variable.name for variable, _ in named],
        "label": [key[0] if len(key) == 1 else key or None for key in (variable.key(at) for variable, at in named)],
        "value": outcome.x.copy(),
        "lower": outcome.lower.copy(),
        "upper": outcome.upper.copy(),
        "lower_multiplier": np.concatenate([np.ravel(side.lower) for side in sides]),
        "upper_multiplier": np.concatenate([np.ravel(side.upper) for side in sides]),
    }
    return extra("pandas").DataFrame(columns, index=[variable.entry_name(at) for variable, at in named])
