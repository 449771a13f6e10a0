"""Points as users give them: a flat array, a dict by full name, or an earlier result."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from eqmodel._compiler.problem import Instance
from eqmodel._errors import ModelError, listing
from eqmodel._language.arrays.axes import Origin, labels_of
from eqmodel._language.arrays.labels import is_pandas
from eqmodel._language.declarations import Named
from eqmodel._language.layout import Layout
from eqmodel._results.result import Result


def start_within(variables: Iterable[Any], lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The declared starts. Elsewhere the point nearest 0 that is a unit, or half the range, inside the bounds."""
    margin = np.minimum(1.0, (upper - lower) / 2)
    inside = np.minimum(np.maximum(0.0, lower + margin), upper - margin)
    declared = np.concatenate([np.empty(0), *(variable.initial for variable in variables)])
    return np.minimum(np.maximum(np.where(np.isnan(declared), inside, declared), lower), upper)


def default_start(instance: Instance) -> np.ndarray:
    shown = instance.problem.shown
    x = start_within(shown.variables.values(), instance.lower[: shown.size], instance.upper[: shown.size])
    return instance.problem.widened(x)


def read_point(instance: Instance, point: Any, what: str, partial: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """x from a flat array, a dict by full name or a result, and the result's multipliers if they fit."""
    problem = instance.problem
    x, multipliers = read_shown(problem.shown, lambda: default_start(instance), point, what, partial)
    return problem.widened(x), multipliers


def read_shown(
    layout: Layout, default: Callable[[], np.ndarray], point: Any, what: str, partial: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    multipliers = None
    if isinstance(point, Result):
        if point._layout is layout:
            return point.x, point._outcome.multipliers
        if list(point._layout.constraints) == list(layout.constraints):
            multipliers = point._outcome.multipliers
        known = [name for name in point._layout.variables if name in layout.variables]
        point = {
            name: _earlier_value(point, name, layout.variables.get(name)) for name in known or point._layout.variables
        }
    if is_pandas(point) and len(layout.variables) == 1 and not set(point.index) <= set(layout.variables):
        point = dict.fromkeys(layout.variables, point)
    if point is None and partial:
        return default(), None
    if isinstance(point, Mapping) or (is_pandas(point) and set(point.index) <= set(layout.variables)):
        x, given = default(), {getattr(key, "name", key): value for key, value in point.items()}
        for name, value in given.items():
            variable = layout.variable(name)
            x[layout.span(variable)] = variable.read(value, what, x[layout.span(variable)] if partial else None)
        if not partial and (missing := [f"'{name}'" for name in layout.variables if name not in given]):
            raise ModelError(f"The {what} has no value for {listing(missing)}. Give one for every variable.")
        return x, multipliers
    try:
        x = np.array(point, dtype=float).ravel()
    except (TypeError, ValueError):
        raise TypeError(f"The {what} must be a flat array of numbers, a dict by full name, or a result.") from None
    if len(x) != layout.size:
        raise ValueError(
            f"The {what} has {len(x)} entries, but the model has {layout.size} variables "
            f"({listing(layout.variables)}). Give one number for each, in order of declaration, or a dict by full name."
        )
    if not np.isfinite(x).all():
        name = layout.variable_name(int(np.argmin(np.isfinite(x))))
        raise ValueError(f"The {what} is NaN or infinite for '{name}'. Give finite numbers.")
    return x, None


def _earlier_value(result: Result, name: str, variable: Named | None) -> Any:
    """A result of another model goes by label where it has this one's labels, and otherwise by position."""
    values = result._tensor(name)
    names, wanted = ([axis and axis.name for axis in axes] for axes in (values.axes, variable.axes if variable else ()))
    if None not in names and len(set(names)) == len(names) == len(wanted) and set(names) == set(wanted):
        order = [names.index(each) for each in wanted]
        values = values.rearranged(values.entries.transpose(order), tuple(values.axes[number] for number in order))
    for ours, theirs in zip(map(labels_of, variable.axes if variable else ()), map(labels_of, values.axes)):
        if ours is None or theirs is None or (theirs.find(ours) < 0).any():
            return values.entries
    return values.rearranged(values.entries, tuple(axis and axis._replace(origin=Origin.TABLE) for axis in values.axes))
