"""Expressions as users hold them: Python's operators, NumPy's protocols, and the methods that take labels."""

from __future__ import annotations

import copy
import math
import sys
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from pyomo.core.expr.numvalue import NumericValue

from eqmodel._errors import NOT_SMOOTH, ModelError
from eqmodel._language import advice
from eqmodel._language.aggregations import Aggregation
from eqmodel._language.arrays.axes import Origin, permuted, with_names
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.dispatch import entrywise, foreign, numpy_functions, operations
from eqmodel._language.dispatch.operations import OPERATIONS
from eqmodel._language.graph import scalars
from eqmodel._language.graph.nodes import Entry, Leaf, Node, evaluate, source_of
from eqmodel._language.special import kinks
from eqmodel._language.verbs import algebra, grouping, masking, selection, shifting, totals, windows
from eqmodel._language.verbs.data import Operand, SingleOperand, read


def wrap(value: Any) -> Any:
    """A tensor as an expression. Anything else passes."""
    if isinstance(value, list):
        return [wrap(part) for part in value]
    if not isinstance(value, Tensor):
        return value
    tensor = value.as_expression()
    assert tensor.node is not None
    return Array(tensor) if tensor.ndim else Scalar(source_of(tensor.node, int(tensor.entries)))


def _operator(name: str, reflected: bool = False) -> Any:
    operation = OPERATIONS[name]
    return lambda self, other: wrap(operation(other, self) if reflected else operation(self, other))


def _function(name: str) -> Any:
    operation = OPERATIONS[name]
    return lambda self: wrap(operation(self))


class Expression(Operand):
    """A scalar or an array of expressions in a model's variables and parameters."""

    __slots__ = ()
    # pandas then leaves `series * expression` to us, and we align the labels.
    __pandas_priority__ = 5000

    # Pyomo's own in-place operators would otherwise take over, and return its classes.
    __add__ = __iadd__ = _operator("add")
    __radd__ = _operator("add", reflected=True)
    __sub__ = __isub__ = _operator("subtract")
    __rsub__ = _operator("subtract", reflected=True)
    __mul__ = __imul__ = _operator("star")
    __rmul__ = _operator("star", reflected=True)
    __truediv__ = __itruediv__ = _operator("divide")
    __rtruediv__ = _operator("divide", reflected=True)
    __pow__ = __ipow__ = _operator("power")
    __rpow__ = _operator("power", reflected=True)
    __matmul__ = dot = _operator("matmul")
    __rmatmul__ = _operator("matmul", reflected=True)
    __le__ = _operator("less_equal")
    __ge__ = _operator("greater_equal")
    __eq__ = _operator("equal")
    __lt__ = __gt__ = _operator("less")
    __ne__ = _operator("not_equal")
    __neg__ = _function("negative")
    __abs__ = _function("absolute")
    # NumPy looks for these methods on the entries of an array of objects.
    exp, log, sqrt = _function("exp"), _function("log"), _function("sqrt")
    sin, cos, tanh = _function("sin"), _function("cos"), _function("tanh")

    def __pos__(self) -> Any:
        return self

    def conjugate(self) -> Any:
        return self

    @property
    def shape(self) -> tuple[int, ...]:
        return self._tensor.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The name of each axis, or None."""
        return tuple(axis and axis.name for axis in self._tensor.axes)

    @property
    def T(self) -> Any:
        return self.transpose()

    def transpose(self, *axes: Any) -> Any:
        """The axes in this order, by name or number. With none given, they are reversed."""
        tensor = self._tensor
        given = axes[0] if len(axes) == 1 and isinstance(axes[0], list | tuple) else axes
        order = algebra.axis_numbers(tensor, given) if given else range(tensor.ndim)[::-1]
        by_name = any(isinstance(axis, str) for axis in given)
        moved = tuple(tensor.axes[number] for number in order) if by_name else permuted(tensor.axes, order)
        return wrap(tensor.rearranged(tensor.entries.transpose(order), moved))

    def sum(self, axis: Any = None, keepdims: bool = False, *, dim: Any = None) -> Any:
        """The sum over axes, by name or number, or over levels of a sparse axis. None is all.

        Here and in `mean`, `prod`, `max`, `min` and `cumsum`, `dim` is xarray's word for `axis`.
        """
        return self

    def mean(self, axis: Any = None, keepdims: bool = False, *, dim: Any = None) -> Any:
        return wrap(totals.total(self._tensor, _either(axis, dim), keepdims, mean=True))

    def prod(self, axis: Any = None, keepdims: bool = False, *, dim: Any = None) -> Any:
        return wrap(totals.reduce("prod", self._tensor, _either(axis, dim), keepdims))

    def max(self, axis: Any = None, keepdims: bool = False, *, dim: Any = None) -> Any:
        return wrap(kinks.largest(self._tensor, _either(axis, dim), keepdims))

    def min(self, axis: Any = None, keepdims: bool = False, *, dim: Any = None) -> Any:
        return wrap(kinks.smallest(self._tensor, _either(axis, dim), keepdims))

    def where(self, mask: Any, other: Any = 0) -> Any:
        """Keep the entries where a mask holds, and put `other` elsewhere.

        Args:
            mask: True and False, as data. It meets the expression as any operand does, by label.
            other: A number, data or an expression. Data may have gaps where it is not used.

        Returns:
            An expression with the axes of all three.

        Raises:
            ModelError: If the mask holds variables or parameters, or lacks a label.

        >>> import eqmodel as eq, pandas as pd
        >>> hours = pd.date_range("2030-01-01", periods=48, freq="h", name="hour")
        >>> x = eq.Minimization().variable("x", index=hours)
        >>> x.where(pd.Series(hours.hour >= 8, hours)).shape
        (48,)
        """
        return wrap(masking.where(mask, self._tensor, read(other)))

    if not TYPE_CHECKING:
        # Hidden from type checkers, which would otherwise accept any attribute.
        def __getattr__(self, name: str) -> NoReturn:
            if name.startswith("_") or hasattr(type(self), name):
                # A property that failed says why once more.
                object.__getattribute__(self, name)
            raise advice.missing(name, dir(type(self)))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if self.ndim and foreign.library_of(sys._getframe(1)) == "xarray":
            raise foreign.refuse_xarray()
        return wrap(operations.apply_ufunc(ufunc.__name__, method, inputs, options))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if self.ndim and foreign.library_of(sys._getframe(1)) == "xarray":
            raise foreign.refuse_xarray()
        if function is np.dot:
            return wrap(operations.dot(*args))
        if numpy_functions.is_supported(function, args, options):
            return wrap(numpy_functions.FUNCTIONS[function](*args, **options))
        return entrywise.call(function, args, options, _objects, wrap)

    def __bool__(self) -> NoReturn:
        raise ModelError(f"{self!r} has no truth value before a solve, so `if` cannot test it. {NOT_SMOOTH}")

    def __float__(self) -> NoReturn:
        raise ModelError(
            f"{self!r} is an expression, not a number. Use eq.log, eq.exp, eq.sqrt and so on in place of "
            "the math module, eq.stack in place of filling a float array, and result[...] for its value."
        )

    __int__ = __float__


def _either(axis: Any, dim: Any) -> Any:
    if axis is not None and dim is not None:
        raise TypeError("Give `axis` or `dim`, which mean the same, and not both.")
    return axis if dim is None else dim


def _whole(node: Node) -> Scalar:
    return Scalar((node, 0))


class Scalar(Expression, SingleOperand, NumericValue):
    """One entry. Pyomo sees it as a numeric value, so its functions accept it.

    The commonest operations skip alignment and NumPy: models declared term by term spend their time here.
    """

    __slots__ = ()
    __hash__ = object.__hash__
    shape = ()

    def __init__(self, entry: Entry) -> None:
        self._entry = entry

    @property
    def _tensor(self) -> Tensor:  # type: ignore[override]
        return Tensor(self._entry[0], np.array(self._entry[1]))

    def __add__(self, other: Any) -> Any:
        if type(other) is Scalar:
            return _whole(scalars.add(self._entry, other._entry))
        if isinstance(other, float | int):
            return _whole(scalars.affine(self._entry, 1.0, scalars.finite(other))) if other else self
        return super().__add__(other)

    def __radd__(self, other: Any) -> Any:
        return self + other if isinstance(other, float | int) else super().__radd__(other)

    def __sub__(self, other: Any) -> Any:
        if type(other) is Scalar:
            return _whole(scalars.add(self._entry, other._entry, -1.0))
        return self + -other if isinstance(other, float | int) else super().__sub__(other)

    def __rsub__(self, other: Any) -> Any:
        if isinstance(other, float | int):
            return _whole(scalars.affine(self._entry, -1.0, scalars.finite(other)))
        return super().__rsub__(other)

    def __mul__(self, other: Any) -> Any:
        if type(other) is Scalar:
            return _whole(scalars.multiply(self._entry, other._entry))
        if isinstance(other, float | int):
            return _whole(scalars.affine(self._entry, scalars.finite(other)))
        return super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        return self * other if isinstance(other, float | int) else super().__rmul__(other)

    def __truediv__(self, other: Any) -> Any:
        if type(other) is Scalar:
            return self * other**-1.0
        if isinstance(other, float | int) and other:
            return self * (1 / scalars.finite(other))
        return super().__truediv__(other)

    def __pow__(self, other: Any) -> Any:
        if isinstance(other, float | int):
            return _whole(scalars.call("power", self._entry, scalars.finite(other)))
        return super().__pow__(other)

    def __neg__(self) -> Any:
        return self * -1.0

    __iadd__, __isub__, __imul__, __itruediv__, __ipow__ = __add__, __sub__, __mul__, __truediv__, __pow__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc in _REFLECTED and isinstance(inputs[0], float | np.integer) and method == "__call__" and not options:
            return _REFLECTED[ufunc](self, float(inputs[0]))
        return wrap(operations.apply_ufunc(ufunc.__name__, method, inputs, options))

    @property
    def _declaration(self) -> Any:
        node = self._entry[0]
        if not isinstance(node, Leaf):
            raise AttributeError(f"{self!r} is not an entry of a variable or parameter.")
        return node.declaration

    @property
    def name(self) -> str:
        return self._declaration.entry_name(self._entry[1]) if isinstance(self._entry[0], Leaf) else repr(self)

    @property
    def value(self) -> float:
        """A parameter's value, which can be assigned, or a variable's start."""
        return float(self._declaration.initial[self._entry[1]])

    @value.setter
    def value(self, value: float) -> None:
        self._declaration.initial[self._entry[1]] = self._declaration.read_entry(value)

    def is_potentially_variable(self) -> bool:
        return True

    def is_fixed(self) -> bool:
        return False

    def __call__(self, exception: bool = True) -> float:
        """The value at the declared start, which is what `pyomo.environ.value` asks for."""
        return float(evaluate(self._entry[0], lambda leaf: leaf.declaration.initial)[self._entry[1]])

    def to_string(self, *args: Any, **options: Any) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return scalars.text(*self._entry)

    __str__ = __repr__

    def __reduce__(self) -> tuple[Any, ...]:
        return Scalar, (self._entry,)

    def __deepcopy__(self, memo: dict[int, Any]) -> Scalar:
        return Scalar(copy.deepcopy(self._entry, memo))


_REFLECTED = {np.multiply: Scalar.__rmul__, np.add: Scalar.__radd__, np.subtract: Scalar.__rsub__}


class Array(Expression):
    """An array of expressions with NumPy's behaviour, and labels on any of its axes."""

    __slots__ = ("_sums", "_tensor")
    __hash__ = object.__hash__

    def __init__(self, tensor: Tensor) -> None:
        self._tensor = tensor
        self._sums: dict[Any, Any] = {}

    def sum(self, axis: Any = None, keepdims: bool = False, *, dim: Any = None) -> Any:
        axis = _either(axis, dim)
        # Remembered, so that N players who each write q.sum() share one node.
        key = tuple(axis) if isinstance(axis, list) else axis, keepdims
        if key not in self._sums:
            self._sums[key] = wrap(totals.total(self._tensor, axis, keepdims))
        return self._sums[key]

    def cumsum(self, axis: Any = None, *, dim: Any = None) -> Any:
        return np.cumsum(self, _either(axis, dim))

    def reshape(self, *shape: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape)

    def ravel(self) -> Any:
        return np.ravel(self)

    flatten = ravel

    def rename(self, names: Mapping[Hashable, str] | None = None, /, **more: str) -> Any:
        """The same entries, with axes under new names: `x.rename(node="origin")`. A number names an axis too."""
        tensor = self._tensor
        dims: list[str | None] = [None] * self.ndim
        for old, new in ({**(names or {})} | more).items():
            dims[algebra.axis_numbers(tensor, old)[0]] = new
        origin = Origin.VARIABLE if tensor.varies else Origin.PARAMETER
        return Array(tensor.rearranged(tensor.entries, with_names(tensor.axes, tensor.shape, dims, "It", origin)))

    def sel(self, keys: Mapping[Hashable, Any] | None = None, /, **more: Any) -> Any:
        """Entries by label: one, a slice with both ends, a list, a mask, or a Series, which is a lookup."""
        return wrap(selection.select(self._tensor, {**(keys or {})} | more))

    @property
    def loc(self) -> _Locator:
        """Like [], but by label alone."""
        return _Locator(self._tensor)

    def shift(self, counts: Mapping[Hashable, int] | None = None, /, fill: Any = 0, **more: int) -> Any:
        """`x.shift(hour=1)` holds at each hour the entry of the hour before, and `fill` at the first."""
        return wrap(shifting.shift(self._tensor, shifting.read_counts(counts, more, "shift"), read(fill)))

    def roll(self, counts: Mapping[Hashable, int] | None = None, /, **more: int) -> Any:
        """Like `shift`, but the entries that leave at one end come back at the other."""
        return wrap(shifting.roll(self._tensor, shifting.read_counts(counts, more, "roll")))

    def diff(self, dim: Hashable = None, n: int = 1, *, label: str = "upper") -> Any:
        """Each entry less the one before it along an axis, as in xarray.

        Args:
            dim: The name of the axis, or its number if there are no labels. A vector needs none.
            n: How many times the difference is taken.
            label: "upper" labels a difference by its later entry, and "lower" by its earlier one.

        Returns:
            An expression that is `n` entries shorter along that axis.

        Raises:
            ModelError: If there is no such axis.

        >>> import eqmodel as eq, pandas as pd
        >>> hours = pd.date_range("2030-01-01", periods=48, freq="h", name="hour")
        >>> x = eq.Minimization().variable("x", index=hours)
        >>> x.diff("hour").shape
        (47,)
        """
        return wrap(shifting.diff(self._tensor, dim, n, label))

    def groupby(self, by: Any, index: Any = None) -> Aggregation:
        """Group the entries along one axis by their keys.

        Args:
            by: A Series or dict over one axis, a level's name, a list of these, or a part of dates: "hour.month".
            index: The groups in the order wanted, empty ones too. By default they are the keys, sorted.

        Returns:
            The groups, whose `sum()`, `mean()`, `max()` and `min()` are expressions over them.

        Raises:
            ModelError: If an entry has no key, or a key is not in `index`.

        >>> import eqmodel as eq, pandas as pd
        >>> hours = pd.date_range("2030-01-01", periods=48, freq="h", name="hour")
        >>> x = eq.Minimization().variable("x", index=hours)
        >>> x.groupby("hour.day").max().shape
        (2,)
        """
        groups = grouping.group(self._tensor, by, index)
        return Aggregation("groupby", lambda how: wrap(grouping.reduce_groups(how, self._tensor, groups)))

    def resample(self, frequencies: Mapping[Hashable, Any] | None = None, /, **more: Any) -> Aggregation:
        """Group the entries along an axis of dates into periods, as in xarray.

        Args:
            frequencies: The axis's name with a frequency of pandas, as a dict or as a keyword: `hour="D"`.
            **more: That keyword, and pandas's `closed`, `label`, `origin` and `offset`.

        Returns:
            The periods, whose `sum()`, `mean()`, `max()` and `min()` are expressions. The axis keeps its name.

        Raises:
            ModelError: If the axis does not hold dates, or pandas does not know the frequency.

        >>> import eqmodel as eq, pandas as pd
        >>> hours = pd.date_range("2030-01-01", periods=48, freq="h", name="hour")
        >>> x = eq.Minimization().variable("x", index=hours)
        >>> x.resample(hour="D").sum().shape
        (2,)
        """
        names = [name for name in ("closed", "label", "origin", "offset") if name in more and name not in self.dims]
        options: dict[str, Any] = {name: more.pop(name) for name in names}
        groups = grouping.periods(self._tensor, _by_axis(self, frequencies, more), options)
        return Aggregation("resample", lambda how: wrap(grouping.reduce_groups(how, self._tensor, groups)))

    def rolling(
        self,
        lengths: Mapping[Hashable, int] | None = None,
        /,
        *,
        center: bool = False,
        min_periods: int = 1,
        **more: int,
    ) -> Aggregation:
        """A moving window along an axis, as in xarray with `min_periods=1`: the windows at the start are short.

        Args:
            lengths: The axis's name with the number of entries in a window, as a dict or as a keyword: `hour=3`.
            center: Whether each entry is in the middle of its window. By default it is the last.
            min_periods: Only 1, since an expression cannot be NaN.
            **more: The keyword form of `lengths`.

        Returns:
            The windows, whose `sum()`, `mean()`, `max()` and `min()` have the expression's shape and labels.

        Raises:
            ModelError: If there is no such axis, or the length is not a positive whole number.

        >>> import eqmodel as eq, pandas as pd
        >>> hours = pd.date_range("2030-01-01", periods=48, freq="h", name="hour")
        >>> x = eq.Minimization().variable("x", index=hours)
        >>> x.rolling(hour=3).mean().shape
        (48,)
        """
        found = windows.rolling(self._tensor, _by_axis(self, lengths, more), center, min_periods)
        return Aggregation("rolling", lambda how: wrap(windows.reduce_windows(how, self._tensor, found)))

    def __len__(self) -> int:
        return len(self._tensor.entries)

    def __iter__(self) -> Iterator[Any]:
        tensor, caller = self._tensor, sys._getframe(1)
        if foreign.library_of(caller) == "pandas":
            tensor = foreign.for_pandas(tensor, caller)
        if tensor.ndim == 1:
            return iter(_scalars(tensor))
        return (Array(tensor.rearranged(row, tensor.axes[1:])) for row in tensor.entries)

    def __getitem__(self, key: Any) -> Any:
        tensor = self._tensor
        if type(key) is int and tensor.axes == (None,):
            return Scalar(source_of(tensor.node, tensor.entries.item(key)))  # type: ignore[arg-type]
        return wrap(selection.index(tensor, key))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        # `sparse @ x` and `frame @ x` never ask x to do the product: they convert it. Only the caller tells.
        tensor, caller = self._tensor, sys._getframe(1)
        library = foreign.library_of(caller)
        if library == "scipy.sparse":
            # SciPy hands the operation back when the conversion gives a single object.
            return np.array(None, dtype=object)
        if library == "xarray":
            raise foreign.refuse_xarray()
        if library == "pandas":
            tensor = foreign.for_pandas(tensor, caller)
        else:
            foreign.note_conversion(tensor, caller)
        return np.asarray(_objects(tensor), dtype=dtype)

    def __repr__(self) -> str:
        names = [str(name) for name in self.dims if name is not None]
        return f"<expression of shape {self.shape}{' over ' + ', '.join(names) if names else ''}>"


class Declared(Array):
    """A whole variable or parameter."""

    __slots__ = ("_declaration",)

    def __init__(self, declaration: Any) -> None:
        super().__init__(declaration.tensor)
        self._declaration = declaration

    @property
    def name(self) -> str:
        return self._declaration.name

    @property
    def value(self) -> np.ndarray:
        """A parameter's value, or a variable's start. It can be assigned, whole or entry by entry."""
        return self._declaration.initial.reshape(self.shape)

    @value.setter
    def value(self, value: Any) -> None:
        self._declaration.initial = self._declaration.read(value, "value", self._declaration.initial)

    def __repr__(self) -> str:
        return self.name


def _by_axis(array: Array, given: Any, more: dict[Any, Any]) -> dict[Hashable, Any]:
    """A setting for each axis named. As in pandas, a vector may leave its axis out: x.rolling(3)."""
    if given is None or isinstance(given, Mapping):
        return {**(given or {}), **more}
    return {0: given, **more} if array.ndim == 1 else {}


class _Locator:
    def __init__(self, tensor: Tensor) -> None:
        self._tensor = tensor

    def __getitem__(self, key: Any) -> Any:
        return wrap(selection.locate(self._tensor, key))


def _scalars(tensor: Tensor) -> list[Scalar]:
    node = tensor.node
    assert node is not None
    return [Scalar(source_of(node, position)) for position in tensor.entries.ravel().tolist()]


def _objects(tensor: Tensor) -> np.ndarray:
    return np.fromiter(_scalars(tensor), dtype=object, count=tensor.size).reshape(tensor.shape)
