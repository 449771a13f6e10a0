"""Other libraries' objects on the left of an expression. They convert it, and never ask it to do the work."""

import sys
import threading
from types import FrameType
from typing import Any

import numpy as np

from eqmodel._errors import ModelError, warn_alignment
from eqmodel._language.arrays.alignment import match, side
from eqmodel._language.arrays.axes import Origin, Side, labels_of, make_axis
from eqmodel._language.arrays.labels import is_pandas
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.verbs.data import Operand, is_xarray

_XARRAY_OPERATORS = ("add", "sub", "mul", "truediv", "pow", "matmul", "le", "ge", "eq", "lt", "gt", "ne")
_converted = threading.local()


def library_of(caller: FrameType) -> str:
    module = caller.f_globals.get("__name__", "")
    return "scipy.sparse" if module.startswith("scipy.sparse") else module.partition(".")[0]


def for_pandas(tensor: Tensor, caller: FrameType) -> Tensor:
    """The expression as the pandas method that is converting it must see it."""
    if not tensor.ndim:
        return tensor
    if caller.f_code.co_name != "dot":
        if tensor.is_labelled:
            warn_alignment(
                "pandas reads an expression by position, and not by its labels. Use the operators + - * / @ "
                "between tables and expressions, which align by label."
            )
        return tensor
    columns = caller.f_locals["self"].axes[-1]
    ours, theirs = side(tensor, 0), Side(make_axis(columns, Origin.TABLE), len(columns), False)
    if ours.length != theirs.length:
        if tensor.axes[0]:
            raise ModelError(
                f"The table has {theirs.length} labels to sum over, and the expression {ours.length}. "
                "Put the expression first, as in x @ table.T, and the table may hold more labels than it."
            )
        return tensor
    places = match(ours, theirs, left_leads=True).takes[1]
    if tensor.ndim > 1 and tensor.axes[1]:
        warn_alignment("pandas drops the labels of the expression's second axis. Write (x.T @ table.T).T instead.")
    return tensor if places is None else tensor.rearranged(tensor.entries[np.argsort(places)])


def note_conversion(tensor: Tensor, caller: FrameType) -> None:
    """NumPy converts the expressions of a list one by one, as in np.sum([x, y], axis=0), and drops their labels."""
    while caller.f_back and library_of(caller) == "numpy":
        caller = caller.f_back
    place, labels = (caller.f_code, caller.f_lasti), [labels_of(axis) for axis in tensor.axes]
    last_place, last_labels = getattr(_converted, "last", (None, []))
    _converted.last = place, labels
    if place != last_place:
        return
    for ours, theirs in zip(labels, last_labels):
        if ours and theirs and len(ours) == len(theirs) and not ours.equals(theirs) and (ours.find(theirs) >= 0).all():
            warn_alignment(
                "NumPy joins a list of expressions by position, and their orders differ. Use eq.stack or eq.sum."
            )


def refuse_xarray() -> ModelError:
    return ModelError("xarray would match this expression by position. Put the expression first, as in x * array.")


def make_xarray_defer() -> None:
    """xarray has no way to ask for it, so a DataArray's operators are wrapped to leave expressions to us."""
    xarray = sys.modules.get("xarray")
    if xarray is None or hasattr(xarray.DataArray.__add__, "defers_to"):
        return
    for name in _XARRAY_OPERATORS:
        setattr(xarray.DataArray, f"__{name}__", _deferring(getattr(xarray.DataArray, f"__{name}__")))


def _deferring(operator: Any) -> Any:
    def defer(array: Any, other: Any) -> Any:
        return NotImplemented if isinstance(other, Operand) else operator(array, other)

    defer.defers_to = Operand  # type: ignore[attr-defined]
    return defer


def is_table(value: Any) -> bool:
    return is_pandas(value) or is_xarray(value)
