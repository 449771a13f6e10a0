"""Reads whatever users pass where an expression or data is expected."""

import math
import numbers
import sys
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse

from eqmodel import _limits as limits
from eqmodel._errors import ModelError
from eqmodel._language.arrays.axes import Axes, Axis, Origin, make_axis
from eqmodel._language.arrays.labels import Labels, is_pandas
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.graph.nodes import Entry, Join, Operation
from eqmodel._language.graph.pyomo_reader import Reader, is_pyomo
from eqmodel._language.verbs import joining


class Operand:
    """What the language's expressions have in common with each other, and not with data."""

    __slots__ = ()
    _tensor: Tensor


class SingleOperand(Operand):
    """One entry, which is read without NumPy."""

    __slots__ = ("_entry",)
    _entry: Entry


def is_xarray(value: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(value, xarray.DataArray)


def read(value: Any) -> Tensor:
    """Numbers are copied, so that a later change to the user's array does not reach the model."""
    if isinstance(value, Operand):
        return value._tensor
    if isinstance(value, float | int):
        return Tensor(None, np.array(float(value)))
    if isinstance(value, Tensor):
        return value
    limits.enforce(math.prod(getattr(value, "shape", ())), limits.DATA_ENTRIES, "entries in one array of data")
    if type(value) is np.ndarray:
        return _from_array(value)
    if is_pandas(value):
        axes = tuple(make_axis(index, Origin.TABLE) for index in value.axes)
        return _labelled(_pandas_values(value), axes, value.name if value.ndim == 1 else None)
    if is_xarray(value):
        return _labelled(value.to_numpy(), tuple(_xarray_axis(value, name) for name in value.dims), value.name)
    if isinstance(value, Mapping):
        return _from_mapping(value)
    if scipy.sparse.issparse(value):
        return _from_array(value.toarray())
    if isinstance(value, np.ma.MaskedArray):
        return _from_array(np.ma.filled(value.astype(float), np.nan))
    if isinstance(value, Iterator | list | tuple):
        return _from_list(list(value))
    if is_pyomo(value):
        return _from_entries([value], ())
    return _from_array(np.asarray(value))


def _pandas_values(data: Any) -> np.ndarray:
    values = data.to_numpy()
    if values.dtype == object:
        # pandas has gaps of its own, which are not NaN.
        values = np.where(data.isna().to_numpy(), np.nan, values)
    return values


def _xarray_axis(array: Any, name: Any) -> Axis:
    index = array.indexes.get(name)
    labels = Labels(range(array.sizes[name]) if index is None else index)
    return Axis(labels, name, origin=Origin.TABLE, counted=index is None)


def _labelled(values: np.ndarray, axes: Axes, column: Hashable = None) -> Tensor:
    plain = _from_array(values)
    if plain.varies:
        # As from `frame @ x`: a table of expressions is no longer data.
        axes = tuple(None if not axis or axis.is_numbered else axis._replace(origin=Origin.VARIABLE) for axis in axes)
    return Tensor(plain.node, plain.entries, axes, column)


def _from_mapping(mapping: Mapping[Any, Any]) -> Tensor:
    parts = list(mapping.values())
    axis = make_axis(list(mapping), Origin.TABLE)
    if all(_is_single(part) for part in parts):
        return _labelled(np.fromiter(parts, dtype=object, count=len(parts)), (axis,))
    tensors = [read(part) for part in parts]
    widest = max(tensors, key=lambda tensor: tensor.ndim)
    spread = [
        tensor if tensor.ndim else tensor.rearranged(np.broadcast_to(tensor.entries, widest.shape))
        for tensor in tensors
    ]
    return joining.stack(spread, 0, axis)


def _is_single(value: Any) -> bool:
    return isinstance(value, SingleOperand | numbers.Number | str | np.generic | None) or is_pyomo(value)


def _from_list(parts: list[Any]) -> Tensor:
    if all(type(part) in (float, int) for part in parts):
        return Tensor(None, np.array(parts, dtype=float))
    if all(_is_single(part) for part in parts):
        return _from_entries(parts, (len(parts),))
    tensors = [read(part) for part in parts]
    if len({tensor.ndim for tensor in tensors}) > 1 or len({tensor.size for tensor in tensors if tensor.node}) > 1:
        raise ModelError("The entries of this list differ in shape. Give each the same shape.")
    try:
        return joining.stack(tensors)
    except ModelError:
        if len({tensor.shape for tensor in tensors}) > 1:
            raise ModelError("The entries of this list differ in shape. Give each the same shape.") from None
        raise


def _from_array(array: np.ndarray) -> Tensor:
    if array.dtype.kind in "biuf":
        return Tensor(None, np.array(array, dtype=float))
    return _from_entries(array.ravel().tolist(), array.shape)


def _from_entries(entries: list[Any], shape: tuple[int, ...]) -> Tensor:
    """Numbers, single expressions and Pyomo's expressions, mixed."""
    if all(isinstance(entry, float | int | numbers.Real | np.bool_) for entry in entries):
        return Tensor(None, np.array(entries, dtype=float).reshape(shape))
    reader, terms = Reader(), []
    for entry in entries:
        term = entry._entry if isinstance(entry, SingleOperand) else reader.read(entry)
        terms.append((Operation(None, 1, (), term), 0) if isinstance(term, float) else term)
    return Tensor.of(Join(terms), shape)
