"""The named things in a model: variables, parameters and constraints."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from eqmodel._errors import ModelError, listing, unknown
from eqmodel._language.arrays import read
from eqmodel._language.labels import Labels, read_index
from eqmodel._language.nodes import Scalar


@dataclass(eq=False, repr=False)
class Family:
    """A name for an array of entries. A saved result knows this much about the model."""

    name: str
    shape: tuple[int, ...]
    labels: Labels
    owner: str | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def _label_lists(self) -> list[Any]:
        return [list(axis) if axis else range(length) for axis, length in zip(self.labels, self.shape)]

    def key(self, position: int) -> tuple[Any, ...]:
        """The labels, or else the indices, of one entry."""
        indices = np.unravel_index(position, self.shape)
        return tuple(labels[index] for labels, index in zip(self._label_lists, indices))

    def entry_name(self, position: int) -> str:
        return f"{self.name}[{', '.join(map(str, self.key(position)))}]" if self.shape else self.name

    def shaped(self, values: np.ndarray) -> Any:
        return values.reshape(self.shape).copy() if self.shape else float(values[0])

    def spread(self, value: Any, what: str) -> np.ndarray:
        """`value`, given for the whole family, as one number or expression for each entry."""
        if isinstance(value, float | int):
            return np.full(self.size, float(value))
        if type(value) is np.ndarray and value.shape == self.shape and value.dtype.kind in "iuf":
            return value.astype(float).ravel()
        if isinstance(value, Mapping) and self.labels and self.labels[0]:
            if missing := [repr(label) for label in self.labels[0] if label not in value]:
                raise ModelError(f"The {what} of '{self.name}' has no entry for {listing(missing)}. Add it.")
            value = [value[label] for label in self.labels[0]]
        try:
            values, _ = read(value, self.labels)
        except ModelError as error:
            raise ModelError(f"The {what} of '{self.name}' cannot be read. {error}") from None
        try:
            return np.broadcast_to(values, self.shape).flatten()
        except ValueError:
            raise ModelError(
                f"The {what} of '{self.name}' has shape {values.shape}, but '{self.name}' has shape "
                f"{self.shape}. Give one number, or one for each entry."
            ) from None

    def read(self, value: Any, what: str) -> np.ndarray:
        """Like `spread`, for finite numbers only."""
        if not self.shape and isinstance(value, float) and math.isfinite(value):
            return np.array([value])
        values = self.spread(value, what)
        if values.dtype == object:
            raise ModelError(f"The {what} of '{self.name}' must be numbers, not expressions.")
        if not np.isfinite(values).all():
            name = self.entry_name(int(np.argmin(np.isfinite(values))))
            raise ModelError(f"The {what} of '{name}' is NaN or infinite. Give a finite number.")
        return values

    def read_entry(self, value: Any) -> float:
        return float(Family(self.name, (), ()).read(value, "value")[0])

    def __repr__(self) -> str:
        return f"<{type(self).__name__.lower()} {self.name!r}>"


@dataclass(eq=False, repr=False)
class Declaration(Family):
    """A variable, parameter or deviation. `initial` is the value, or the start with NaN for none."""

    initial: np.ndarray = field(default_factory=lambda: np.empty(0))
    # Floats, or objects where a bound involves parameters.
    lower: np.ndarray = field(default_factory=lambda: np.empty(0))
    upper: np.ndarray = field(default_factory=lambda: np.empty(0))


@dataclass(eq=False, repr=False)
class Rows(Family):
    """The rows of one named constraint, each as g <= 0 or g == 0."""

    equality: bool = False
    weights: dict[str, float] = field(default_factory=dict)
    rows: list[Scalar] = field(default_factory=list)

    def weight(self, player: Any, players: Any) -> float:
        """The multiple of this constraint's multiplier that `player` faces."""
        if player is None:
            return 1.0
        name = getattr(player, "name", player)
        if name not in players:
            raise unknown("player", name, players)
        if self.owner not in (None, name):
            raise ModelError(f"The constraint '{self.name}' belongs to '{self.owner}', not to '{name}'.")
        return self.weights.get(name, 1.0)


@dataclass(frozen=True, repr=False)
class Constraint:
    """The handle of a constraint, for `result.multiplier` and `result.sensitivity`."""

    _rows: Rows

    @property
    def name(self) -> str:
        return self._rows.name

    @property
    def shape(self) -> tuple[int, ...]:
        return self._rows.shape

    def __repr__(self) -> str:
        return f"<constraint {self.name!r}>"


def read_shape(name: str, shape: Any, index: Any) -> tuple[tuple[int, ...], Labels]:
    lengths = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    if not all(isinstance(length, int | np.integer) and length > 0 for length in lengths):
        raise ModelError(f"The shape of '{name}' is {shape!r}. Give positive whole numbers; labels go in index=.")
    lengths = tuple(map(int, lengths))
    if index is None:
        return lengths, (None,) * len(lengths)
    labels = read_index(index, f"'{name}'", len(lengths))
    implied = tuple(len(axis or ()) for axis in labels)
    if (lengths and lengths != implied) or 0 in implied:
        raise ModelError(f"The index of '{name}' has shape {implied}. Give one label for each entry.")
    return implied, labels


def check_name(name: Any, kind: str) -> None:
    if not isinstance(name, str) or not name:
        raise ModelError(f"The name of a {kind} must be a string that is not empty, and {name!r} is not.")


def check_bounds(declaration: Declaration, lower: np.ndarray, upper: np.ndarray) -> None:
    if not (ordered := lower <= upper).all():
        position = int(np.argmin(ordered))
        raise ModelError(
            f"The lower bound of '{declaration.entry_name(position)}', {lower[position]:g}, is above its upper "
            f"bound, {upper[position]:g}. Swap or correct them."
        )
