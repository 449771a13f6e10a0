"""Reads the arguments `over` and `integer`: which parameters are chosen, and among which values."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from eqmodel._compiler.problem import Problem, find_parameter
from eqmodel._errors import ModelError
from eqmodel._integers.model import Integral, whole_range
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Named, check_bounds
from eqmodel._language.expression import Expression, wrap
from eqmodel._language.verbs.data import read
from eqmodel._language.verbs.selection import locate
from eqmodel._results.sensitivity import parameter_places
from eqmodel._routes.model import Routed

Source = Problem | Routed | Integral


class Chosen(NamedTuple):
    """The places in p that are chosen. The bounds of an integer are whole."""

    places: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    is_integer: np.ndarray


def problem_of(source: Source) -> Problem:
    """The one whose p holds the model's parameters."""
    return source.outer if isinstance(source, Routed) else source.problem if isinstance(source, Integral) else source


def read_chosen(source: Source, over: Any, integer: Any = ()) -> Chosen:
    if not isinstance(over, Mapping) or not over:
        raise TypeError("`over` must be a dict from parameter names to bounds, such as {'tax': (0, 100)}.")
    if not isinstance(integer, str | Expression | Iterable):
        raise TypeError("`integer` must name the parameters that take whole values, such as ['lines'].")
    keys = [integer] if isinstance(integer, str | Expression) else list(integer)
    named_places = [_places(source, _parameter(source, key)) for key in keys]
    whole_places, parts = np.concatenate([[], *named_places]), []
    for key, bounds in over.items():
        parameter = _parameter(source, key)
        for label, ends in bounds.items() if isinstance(bounds, Mapping) else [(None, bounds)]:
            part = parameter if label is None else locate(parameter, label)
            name = str(getattr(key, "name", key)) + ("" if label is None else f"[{label}]")
            is_integer = np.isin(places := _places(source, part), whole_places)
            parts.append((places, *_bounds(Named(name, part.shape, part.axes), ends, is_integer), is_integer))
    chosen = Chosen(*map(np.concatenate, zip(*parts)))
    if len(np.unique(chosen.places)) < len(chosen.places):
        raise ModelError("`over` names an entry of a parameter twice. Give each one pair of bounds.")
    for key, places in zip(keys, named_places):
        if not np.isin(places, chosen.places).any():
            name = str(getattr(key, "name", key))
            raise ModelError(f"`integer` names '{name}', which is not chosen. Give it bounds in `over`.")
    return chosen


def _parameter(source: Source, key: Any) -> Tensor:
    # The problem of a model with integers has hidden parameters too, which no error should suggest.
    known = source if isinstance(source, Integral) else problem_of(source)
    return find_parameter(known, key).tensor if isinstance(key, str) else read(key)


def _places(source: Source, entries: Tensor) -> np.ndarray:
    return parameter_places(problem_of(source), wrap(entries))[0]


def _bounds(named: Named, ends: Any, is_integer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise TypeError(f"The bounds of '{named.name}' are {ends!r}. Give (lower, upper), with None for no bound.")
    lower, upper = _bound(named, ends[0], "lower", -np.inf), _bound(named, ends[1], "upper", np.inf)
    check_bounds(named, lower, upper)
    low, high = whole_range(named, np.where(is_integer, lower, 0.0), np.where(is_integer, upper, 0.0))
    return np.where(is_integer, low, lower), np.where(is_integer, high, upper)


def _bound(named: Named, value: Any, side: str, missing: float) -> np.ndarray:
    bound = named.spread(missing if value is None else value, f"{side} bound")
    if bound.node is not None or np.isnan(bound.entries).any() or (bound.entries == -missing).any():
        raise ModelError(f"The {side} bound of '{named.name}' must be numbers, or None. Put any other in subject_to.")
    return bound.entries.astype(float).ravel()
