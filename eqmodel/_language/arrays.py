"""Arrays of expressions, and reading whatever users pass where one is expected."""

from __future__ import annotations

import math
import sys
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.lib.array_utils import normalize_axis_tuple

from eqmodel import _limits as limits
from eqmodel._errors import ModelError, unknown
from eqmodel._language.labels import Axis, Labels, Picked, align, is_pandas, reorder, trailing
from eqmodel._language.nodes import Constant, Scalar, Symbol, total
from eqmodel._language.operators import Expression
from eqmodel._language.pyomo_reader import Reader, is_pyomo


class Array(Expression):
    """An array of scalar expressions with NumPy's behaviour, and labels on any of its axes."""

    __slots__ = ("_sums", "entries", "labels")
    __hash__ = object.__hash__

    def __init__(self, entries: np.ndarray, labels: Labels = ()) -> None:
        self.entries = entries
        self.labels = labels or (None,) * entries.ndim
        self._sums: dict[Any, Any] = {}

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.entries.shape

    @property
    def T(self) -> Array:
        return Array(self.entries.T, self.labels[::-1])

    def reshape(self, *shape: Any) -> Any:
        return wrap(self.entries.reshape(*shape))

    def ravel(self) -> Array:
        return Array(self.entries.ravel())

    flatten = ravel

    def sum(self, axis: int | tuple[int, ...] | None = None, keepdims: bool = False) -> Any:
        # Remembered, so that N players who each write q.sum() share one node.
        if (axis, keepdims) not in self._sums:
            axes = normalize_axis_tuple(range(self.ndim) if axis is None else axis, self.ndim)
            kept = [number for number in range(self.ndim) if number not in axes]
            grouped = self.entries.transpose(*kept, *axes)
            sums = np.empty(grouped.shape[: len(kept)], dtype=object)
            for position in np.ndindex(sums.shape):
                sums[position] = total(grouped[position].ravel().tolist())
            labels = tuple(self.labels[number] for number in kept)
            self._sums[axis, keepdims] = wrap(np.expand_dims(sums, axes)) if keepdims else wrap(sums, labels)
        return self._sums[axis, keepdims]

    def mean(self, axis: int | None = None) -> Any:
        return self.sum(axis) / (self.size if axis is None else self.shape[axis])

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Any]:
        return (wrap(entry, self.labels[1:]) for entry in self.entries)

    def __getitem__(self, key: Any) -> Any:
        if not any(self.labels):
            return wrap(self.entries[key])
        parts = key if isinstance(key, tuple) and not _is_label(key, self.labels[0]) else (key,)
        labels: list[Axis] = []
        positions, number = [], 0
        for part in parts:
            if part is Ellipsis:
                skipped = self.ndim - sum(other is not None for other in parts) + 1
                labels += self.labels[number : number + skipped]
                number += skipped
            elif part is None:
                labels.append(None)
            elif number < self.ndim:
                part, remaining = _locate(part, self.labels[number])
                labels += remaining
                number += 1
            positions.append(part)
        labels += self.labels[number:]
        plain = sum(np.ndim(position) > 0 for position in positions) <= 1
        chosen = self.entries[tuple(positions)]
        fits = isinstance(chosen, np.ndarray) and chosen.ndim == len(labels)
        fits = fits and all(axis is None or len(axis) == length for axis, length in zip(labels, chosen.shape))
        return wrap(chosen, tuple(labels) if plain and fits else ())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        # `sparse @ x` and `frame @ x` never ask x to do the product: they convert it. Only the caller tells.
        caller = sys._getframe(1)
        module = caller.f_globals.get("__name__", "")
        if module.startswith("scipy.sparse"):
            # SciPy hands the operation back when the conversion gives a single object.
            return np.array(None, dtype=object)
        if module.startswith("pandas") and caller.f_code.co_name == "dot" and self.labels[0]:
            data = caller.f_locals["self"]
            places = sys.modules["pandas"].Series(np.arange(data.shape[-1]), index=data.axes[-1])
            return self.entries[np.argsort(align(places, self.labels[:1])[0])]
        return np.array(self.entries, dtype=dtype)

    def __repr__(self) -> str:
        return f"<expression of shape {self.shape}>"


class Declared(Array):
    """A whole variable or parameter."""

    __slots__ = ("declaration",)

    def __init__(self, declaration: Any, symbols: Sequence[Symbol]) -> None:
        super().__init__(pack(symbols, declaration.shape), declaration.labels)
        self.declaration = declaration

    @property
    def name(self) -> str:
        return self.declaration.name

    @property
    def value(self) -> np.ndarray:
        """A parameter's value, which can be assigned, or a variable's start."""
        return self.declaration.initial.reshape(self.shape).copy()

    @value.setter
    def value(self, value: Any) -> None:
        self.declaration.initial = self.declaration.read(value, "value")

    def __repr__(self) -> str:
        return self.name


def _is_label(key: Any, axis: Axis) -> bool:
    try:
        return axis is not None and isinstance(key, Hashable) and key in axis
    except TypeError:
        return False


def _locate(key: Any, axis: Axis) -> tuple[Any, list[Axis]]:
    """The position that `key` means on one axis, and the labels of the axis that it leaves, if any."""
    if axis is not None and _is_label(key, axis):
        return axis[key], []
    if isinstance(key, slice | list | np.ndarray):
        if axis is None:
            return key, [None]
        if not isinstance(key, slice) and np.asarray(key, dtype=object).size and not _is_mask(key):
            key = [_locate(entry, axis)[0] for entry in key]
        chosen = np.arange(len(axis))[key].ravel().tolist()
        names = list(axis)
        return key, [
            axis if chosen == list(axis.values()) else Picked({names[old]: new for new, old in enumerate(chosen)})
        ]
    # Where the labels are whole numbers, a whole number that is not one of them is a slip, not a position.
    if axis is None or (isinstance(key, int | np.integer) and not isinstance(next(iter(axis)), int)):
        return key, []
    raise unknown("label", key, axis)


def _is_mask(key: Any) -> bool:
    return all(isinstance(entry, bool | np.bool_) for entry in key)


def pack(nodes: Sequence[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(nodes, dtype=object, count=len(nodes)).reshape(shape)


def wrap(entries: Any, labels: Labels = ()) -> Any:
    """A scalar for one entry, otherwise an array."""
    if not isinstance(entries, np.ndarray):
        return entries
    return Array(entries, labels) if entries.ndim else entries[()]


def read(value: Any, wanted: Labels = ()) -> tuple[np.ndarray, Labels]:
    """`value` as an array of floats or of scalars, with its labels. Labelled data follows `wanted`."""
    if isinstance(value, Scalar | Array):
        return reorder(value.entries, value.labels, wanted)
    limits.enforce(math.prod(getattr(value, "shape", ())), limits.DATA_ENTRIES, "entries in one array of data")
    labels: Labels = ()
    if is_pandas(value):
        value, labels = align(value, trailing(wanted, value.ndim))
    elif scipy.sparse.issparse(value):
        value = value.toarray()
    elif is_pyomo(value):
        return Reader().read(value).entries, ()
    elif isinstance(value, Iterator):
        value = list(value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ModelError("The entries of this list differ in shape. Give each the same shape.") from None
    labels = labels or (None,) * array.ndim
    if array.dtype.kind in "biuf":
        return array.astype(float), labels
    entries = array.ravel().tolist()
    if all(isinstance(entry, int | float | np.integer | np.floating) for entry in entries):
        return array.astype(float), labels
    reader = Reader()
    return pack([reader.read(entry) for entry in entries], array.shape), labels


def as_scalars(values: np.ndarray) -> np.ndarray:
    if values.dtype == object:
        return values
    return pack([Constant(value) for value in values.ravel().tolist()], values.shape)


def as_expression(value: Any, wanted: Labels = ()) -> Scalar | Array:
    if isinstance(value, Scalar) or (isinstance(value, Array) and not any(wanted)):
        return value
    values, labels = read(value, wanted)
    return wrap(as_scalars(values), labels)


def flat(expression: Scalar | Array) -> list[Any]:
    return [expression] if isinstance(expression, Scalar) else expression.entries.ravel().tolist()
