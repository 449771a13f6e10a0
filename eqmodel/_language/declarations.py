"""The named things in a model: variables, parameters and constraints."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from eqmodel._errors import ModelError, brief
from eqmodel._language.arrays.alignment import ShapeError, fit
from eqmodel._language.arrays.axes import Axes, Origin, labels_of, read_index, with_names
from eqmodel._language.arrays.guessing import axis_of_keys
from eqmodel._language.arrays.labels import Labels
from eqmodel._language.arrays.tensor import Tensor, entry_key, entry_label
from eqmodel._language.graph.nodes import Leaf
from eqmodel._language.verbs import selection
from eqmodel._language.verbs.data import read


@dataclass(eq=False, repr=False)
class Named:
    """A name for an array of entries. A saved result knows this much about the model.

    Where `owner` is a family, `members` holds the number in it of each entry's player, along the axis `owned`.
    """

    name: str
    shape: tuple[int, ...]
    axes: Axes
    owner: str | None = None
    members: np.ndarray | None = None
    owned: int = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def key(self, position: int) -> tuple[Any, ...]:
        return entry_key(self.axes, self.shape, position)

    def entry_name(self, position: int) -> str:
        return f"{self.name}[{entry_label(self.axes, self.shape, position)}]" if self.shape else self.name

    def entry_members(self) -> np.ndarray:
        """The number in its family of each entry's player."""
        if self.members is None:
            return np.zeros(self.size, dtype=np.int64)
        along = self.members.reshape([-1 if number == self.owned else 1 for number in range(len(self.shape))])
        return np.broadcast_to(along, self.shape).ravel()

    def shaped(self, values: np.ndarray) -> Any:
        return values.reshape(self.shape).copy() if self.shape else float(values[0])

    def _places(self) -> Tensor:
        return Tensor(None, np.arange(self.size).reshape(self.shape), self.axes)

    def spread(self, value: Any, what: str) -> Tensor:
        """`value`, given for the whole array, as one number or expression for each entry."""
        if isinstance(value, float | int):
            return Tensor(None, np.full(self.shape, float(value)), self.axes)
        try:
            if _is_keyed_by_entry(value, self.axes):
                return self._changed(np.full(self.size, np.nan), value, what, must_cover=True)
            return fit(read(value), Tensor(None, np.broadcast_to(0.0, self.shape), self.axes))
        except ShapeError as error:
            raise ModelError(
                f"The {what} of '{self.name}' {error}, but '{self.name}' has shape {self.shape}. "
                "Give one number, or one for each entry."
            ) from None
        except ModelError as error:
            raise ModelError(f"The {what} of '{self.name}' cannot be read. {error}") from None

    def read(self, value: Any, what: str, before: np.ndarray | None = None) -> np.ndarray:
        """Like `spread`, for finite numbers only, and flat. With `before`, a dict may change some entries only."""
        if not self.shape and isinstance(value, float) and math.isfinite(value):
            return np.array([value])
        if type(value) is np.ndarray and value.shape == self.shape and value.dtype.kind in "iuf":
            tensor = Tensor(None, value)
        elif before is not None and isinstance(value, Mapping) and self.shape:
            tensor = self._changed(before, value, what, must_cover=False)
        else:
            tensor = self.spread(value, what)
        if tensor.node is not None:
            raise ModelError(f"The {what} of '{self.name}' must be numbers, not expressions.")
        values = tensor.entries.astype(float).ravel()
        if before is not None and isinstance(value, Mapping):
            # An entry that had no value may stay without one.
            self.check_finite(np.where(np.isnan(values) & np.isnan(before), 0.0, values), what)
        else:
            self.check_finite(values, what, tensor.source_note)
        return values

    def check_finite(self, values: np.ndarray, what: str, source: str = "") -> None:
        if not np.isfinite(values).all():
            name = self.entry_name(int(np.argmin(np.isfinite(values))))
            raise ModelError(f"The {what} of '{name}' is NaN or infinite{source}. Give a finite number.")

    def _changed(self, before: np.ndarray, changes: Mapping[Any, Any], what: str, must_cover: bool) -> Tensor:
        """Each key is a label of one axis, or a tuple with a label for each."""
        values, places, covered = before.copy(), self._places(), np.zeros(self.size, dtype=bool)
        number = axis_of_keys(self.axes, list(changes), all(isinstance(part, Mapping) for part in changes.values()))
        labels = labels_of(self.axes[number])
        # As for a Series, a dict that has every label may have others too.
        is_whole = labels is not None and (Labels(list(changes)).find(labels) >= 0).all()
        for key, value in changes.items():
            if is_whole and labels is not None and labels.position(key) is None:
                continue
            is_entry = isinstance(key, tuple) and (labels is None or labels.position(key) is None)
            keys = key if is_entry else (*[slice(None)] * number, key)
            part = selection.locate(places, keys) if labels is not None else selection.index(places, keys)
            chosen = part.entries.ravel()
            inner = Named(f"{self.name}[{key}]", part.shape, part.axes)
            values[chosen] = (
                inner.spread(value, what).entries.ravel() if must_cover else inner.read(value, what, values[chosen])
            )
            covered[chosen] = True
        if must_cover and not covered.all():
            raise ModelError(f"It has no entry for {self.key(int(np.argmin(covered)))}. Add it.")
        return Tensor(None, values.reshape(self.shape), self.axes)

    def read_entry(self, value: Any) -> float:
        return float(Named(self.name, (), ()).read(value, "value")[0])

    def __repr__(self) -> str:
        return f"<{type(self).__name__.lower()} {self.name!r}>"


def _is_keyed_by_entry(value: Any, axes: Axes) -> bool:
    """Whether a dict has keys such as (city, year), with a label for each axis."""
    if not isinstance(value, Mapping) or len(axes) < 2 or not value:
        return False
    key = next(iter(value))
    is_label = any(labels is not None and labels.position(key) is not None for labels in map(labels_of, axes))
    return isinstance(key, tuple) and len(key) == len(axes) and not is_label


@dataclass(eq=False, repr=False)
class Declaration(Named):
    """A variable, parameter or deviation. `initial` is the value, or the start with NaN for none."""

    initial: np.ndarray = field(default_factory=lambda: np.empty(0))
    # NaN where a bound involves parameters. `moving` then holds those places and expressions, for either side.
    lower: np.ndarray = field(default_factory=lambda: np.empty(0))
    upper: np.ndarray = field(default_factory=lambda: np.empty(0))
    moving: dict[str, tuple[np.ndarray, Tensor]] = field(default_factory=dict)
    is_parameter: bool = False
    is_integer: bool = False
    leaf: Leaf = field(init=False)

    def __post_init__(self) -> None:
        self.leaf = Leaf(self, self.size, varies=not self.is_parameter)

    @property
    def tensor(self) -> Tensor:
        return Tensor.of(self.leaf, self.shape, self.axes)


@dataclass(eq=False, repr=False)
class Rows(Named):
    """The rows of one named constraint, each as g <= 0 or g == 0. A saved result has no `body`."""

    equality: bool = False
    weights: dict[str, float] = field(default_factory=dict)
    body: Tensor | None = None

    @cached_property
    def multiplier(self) -> Multiplier:
        return Multiplier(f"multiplier({self.name})", self.shape, self.axes, initial=np.zeros(self.size), rows=self)


@dataclass(eq=False, repr=False)
class Multiplier(Declaration):
    """A constraint's multiplier, as a symbol in expressions."""

    rows: Rows = field(kw_only=True)


def read_shape(name: str, shape: Any, index: Any, dims: Any, origin: Origin) -> tuple[tuple[int, ...], Axes]:
    lengths = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    if not all(isinstance(length, int | np.integer) and length > 0 for length in lengths):
        raise ModelError(f"The shape of '{name}' is {brief(shape)}. Give positive whole numbers; labels go in index=.")
    lengths = tuple(map(int, lengths))
    axes: Axes = (None,) * len(lengths)
    if index is not None:
        axes = read_index(index, f"'{name}'", len(lengths), origin)
        implied = tuple(len(labels_of(axis) or ()) for axis in axes)
        if (lengths and lengths != implied) or 0 in implied:
            raise ModelError(f"The index of '{name}' has shape {implied}. Give one label for each entry.")
        lengths = implied
    return lengths, axes if dims is None else with_names(axes, lengths, dims, f"'{name}'", origin)


def check_name(name: Any, kind: str) -> None:
    if not isinstance(name, str) or not name:
        raise ModelError(f"The name of a {kind} must be a string that is not empty, and {brief(name)} is not.")


def check_bounds(declaration: Named, lower: np.ndarray, upper: np.ndarray) -> None:
    if not (ordered := lower <= upper).all():
        position = int(np.argmin(ordered))
        raise ModelError(
            f"The lower bound of '{declaration.entry_name(position)}', {lower[position]:g}, is above its upper "
            f"bound, {upper[position]:g}. Swap or correct them."
        )
