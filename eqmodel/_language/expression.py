"""Expressions as users hold them: the public type, and its two forms, a scalar and an array."""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import NDArray
from pyomo.core.expr.numvalue import NumericValue

from eqmodel._errors import NOT_SMOOTH, ModelError
from eqmodel._language import advice
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration
from eqmodel._language.dispatch import entrywise, foreign, numpy_functions, operations
from eqmodel._language.dispatch.operations import OPERATIONS
from eqmodel._language.graph import scalars
from eqmodel._language.graph.nodes import Entry, Leaf, Node, evaluate, source_of
from eqmodel._language.hints import AxisLike, ExpressionLike
from eqmodel._language.methods.like_numpy import LikeNumPy
from eqmodel._language.methods.like_xarray import LikeXarray
from eqmodel._language.methods.operators import Operators
from eqmodel._language.printing.expressions import as_latex, as_text, in_brief
from eqmodel._language.verbs import selection
from eqmodel._language.verbs.data import SingleOperand
from eqmodel._language.verbs.relations import Relation, equal_to_declared

# NumPy applies these functions to an array of objects by calling each entry's method of the same name.
_CALLED_BY_NUMPY = ("exp", "log", "sqrt", "sin", "cos", "tanh", "conjugate")


def wrap(value: Any) -> Any:
    """A tensor as an expression. Anything else passes."""
    if isinstance(value, list):
        return [wrap(part) for part in value]
    if not isinstance(value, Tensor):
        return value
    tensor = value.as_expression()
    assert tensor.node is not None
    return Array(tensor) if tensor.ndim else Scalar(source_of(tensor.node, int(tensor.entries)))


class Expression(LikeNumPy, LikeXarray, Operators):
    """A formula in a model's variables and parameters: a scalar, or an array whose axes may have labels.

    Make one from variables and parameters by + - * / ** @ and `abs`, by functions such as `eq.log`, or by NumPy's.
    Numbers, lists, arrays, dicts, Series and DataFrames may stand on either side. Labelled data meets an expression by
    its labels, and the rest by position. Comparing by <=, >= or == gives a `Relation`, for `subject_to` or `shared`.

    An array has a length, can be iterated, and takes labels or positions in []. An expression has no value before a
    solve: `result[expression]` and `result.table(expression)` give it afterwards.

    Examples:
        >>> import eqmodel as eq, pandas as pd
        >>> model = eq.Minimization()
        >>> q = model.variable("q", index=["wind", "gas"], lower=0)
        >>> cost = pd.Series({"gas": 3.0, "wind": 1.0}) * q + q**2
        >>> model.maximize((9 * q - cost).sum())
        >>> eq.solve(model).table(cost).round(6).to_dict()
        {'wind': 20.0, 'gas': 18.0}
    """

    __slots__ = ()
    __hash__ = object.__hash__
    _wrap = staticmethod(wrap)

    @property
    def name(self) -> str:
        """The full name of a variable or parameter, such as "firm.q", or of one entry, such as "firm.q[Ada]"."""
        return self._declaration.name

    @property
    def value(self) -> Any:
        """A parameter's value, or a variable's start: a float or an array. For the solution, use `result[x]`.

        It can be assigned whole, or by label as in `load[2].value = 99` and `load.value = {2: 99}`. The array has no
        labels, so `load.value[2]` is the third entry. It is the model's own, so copy it to keep it.
        """
        return self._declaration.initial.reshape(self.shape)

    @value.setter
    def value(self, value: ExpressionLike) -> None:
        self._declaration.initial = self._declaration.read(value, "value", self._declaration.initial)

    @property
    def _declaration(self) -> Declaration:
        raise advice.not_declared(self._brief())

    def to_latex(self) -> str:
        """Typeset the expression. Long sums and large arrays are abridged, as in print.

        Returns:
            LaTeX for math mode, without the dollars.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x")
            >>> print((x**2).to_latex())
            x^{2}
        """
        return as_latex(self._tensor, for_paper=True)

    def _repr_latex_(self) -> str:
        return f"$${as_latex(self._tensor)}$$"

    def __repr__(self) -> str:
        return as_text(self._tensor)

    __str__ = __repr__

    def _brief(self) -> str:
        return in_brief(self._tensor)

    def __pos__(self) -> Expression:
        return self

    if TYPE_CHECKING:
        # Only arrays have these, or NumPy would take a scalar for a sequence. A type checker cannot tell the two apart.
        def __len__(self) -> int: ...
        def __iter__(self) -> Iterator[Expression]: ...
        def __getitem__(self, key: object) -> Expression: ...
        def __array__(self) -> NDArray[np.object_]: ...

    else:
        # Hidden from type checkers, which would otherwise accept any attribute, and math.log(x).
        def __getattr__(self, name: str) -> Callable[[], Expression]:
            if name in _CALLED_BY_NUMPY:
                return lambda: self if name == "conjugate" else wrap(OPERATIONS[name](self))
            if name.startswith("_") or hasattr(type(self), name):
                # A property that failed says why once more.
                object.__getattribute__(self, name)
            raise advice.missing(name, dir(type(self)))

        def __float__(self) -> NoReturn:
            raise ModelError(
                f"{self._brief()} is an expression, not a number. Use eq.log, eq.exp, eq.sqrt and so on in place of "
                "the math module, eq.stack in place of filling a float array, and result[...] for its value."
            )

        __int__ = __float__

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
        raise ModelError(f"{self._brief()} has no truth value before a solve, so `if` cannot test it. {NOT_SMOOTH}")


class _WithoutPyomo(type):
    """Keeps the members that only Pyomo calls out of `help` and of completion."""

    def __dir__(cls) -> list[str]:
        return dir(Expression)


def _whole(node: Node) -> Scalar:
    return Scalar((node, 0))


class Scalar(Expression, SingleOperand, NumericValue, metaclass=_WithoutPyomo):
    """An expression with one entry: see `eq.Expression`. Pyomo's functions accept it too."""

    # The commonest operations skip alignment and NumPy: models declared term by term spend their time here.
    __slots__ = ()
    shape = ()

    def __init__(self, entry: Entry) -> None:
        self._entry = entry

    @property
    def _tensor(self) -> Tensor:  # type: ignore[override]
        return Tensor(self._entry[0], np.array(self._entry[1]))

    def _sum(self, axis: AxisLike, keepdims: bool) -> Expression:
        return self

    def __dir__(self) -> list[str]:
        return dir(type(self))

    def __add__(self, other: Any) -> Expression:
        if type(other) is Scalar:
            return _whole(scalars.add(self._entry, other._entry))
        if isinstance(other, float | int):
            return _whole(scalars.affine(self._entry, 1.0, scalars.finite(other))) if other else self
        return super().__add__(other)

    def __radd__(self, other: Any) -> Expression:
        return self + other if isinstance(other, float | int) else super().__radd__(other)

    def __sub__(self, other: Any) -> Expression:
        if type(other) is Scalar:
            return _whole(scalars.add(self._entry, other._entry, -1.0))
        return self + -other if isinstance(other, float | int) else super().__sub__(other)

    def __rsub__(self, other: Any) -> Expression:
        if isinstance(other, float | int):
            return _whole(scalars.affine(self._entry, -1.0, scalars.finite(other)))
        return super().__rsub__(other)

    def __mul__(self, other: Any) -> Expression:
        if type(other) is Scalar:
            return _whole(scalars.multiply(self._entry, other._entry))
        if isinstance(other, float | int):
            return _whole(scalars.affine(self._entry, scalars.finite(other)))
        return super().__mul__(other)

    def __rmul__(self, other: Any) -> Expression:
        return self * other if isinstance(other, float | int) else super().__rmul__(other)

    def __truediv__(self, other: Any) -> Expression:
        if type(other) is Scalar:
            return self * other**-1.0
        if isinstance(other, float | int) and other:
            return self * (1 / scalars.finite(other))
        return super().__truediv__(other)

    def __pow__(self, other: Any) -> Expression:
        if isinstance(other, float | int):
            return _whole(scalars.call("power", self._entry, scalars.finite(other)))
        return super().__pow__(other)

    def __neg__(self) -> Expression:
        return self * -1.0

    __iadd__, __isub__, __imul__, __itruediv__, __ipow__ = __add__, __sub__, __mul__, __truediv__, __pow__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc in _REFLECTED and isinstance(inputs[0], float | np.integer) and method == "__call__" and not options:
            return _REFLECTED[ufunc](self, float(inputs[0]))
        return wrap(operations.apply_ufunc(ufunc.__name__, method, inputs, options))

    @property
    def _declaration(self) -> Declaration:
        node = self._entry[0]
        return node.declaration if isinstance(node, Leaf) else super()._declaration

    @property
    def name(self) -> str:
        return self._declaration.entry_name(self._entry[1]) if isinstance(self._entry[0], Leaf) else self._brief()

    @property
    def value(self) -> float:
        return float(self._declaration.initial[self._entry[1]])

    @value.setter
    def value(self, value: ExpressionLike) -> None:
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

    def __reduce__(self) -> tuple[Any, ...]:
        return Scalar, (self._entry,)

    def __deepcopy__(self, memo: dict[int, Any]) -> Scalar:
        return Scalar(copy.deepcopy(self._entry, memo))


_REFLECTED = {np.multiply: Scalar.__rmul__, np.add: Scalar.__radd__, np.subtract: Scalar.__rsub__}


class _WithAxes(Expression):
    """`Declared` is no subclass of `Array`, since Python would then read `array == declared` from right to left."""

    __slots__ = ("_sums", "_tensor")

    def __init__(self, tensor: Tensor) -> None:
        self._tensor = tensor
        self._sums: dict[Any, Expression] = {}

    def _sum(self, axis: AxisLike, keepdims: bool) -> Expression:
        # Remembered, so that N players who each write q.sum() share one node.
        key = tuple(axis) if isinstance(axis, list) else axis, keepdims
        if key not in self._sums:
            self._sums[key] = super()._sum(axis, keepdims)
        return self._sums[key]

    def __len__(self) -> int:
        return len(self._tensor.entries)

    def __iter__(self) -> Iterator[Expression]:
        tensor, caller = self._tensor, sys._getframe(1)
        if foreign.library_of(caller) == "pandas":
            tensor = foreign.for_pandas(tensor, caller)
        if tensor.ndim == 1:
            return iter(_scalars(tensor))
        return (Array(tensor.rearranged(row, tensor.axes[1:])) for row in tensor.entries)

    def __getitem__(self, key: object) -> Expression:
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


class Array(_WithAxes):
    """An expression with axes, which may have labels: see `eq.Expression`."""

    __slots__ = ()
    __hash__ = object.__hash__

    def __eq__(self, other: ExpressionLike) -> Relation:  # type: ignore[override]
        return equal_to_declared(self._tensor, other._tensor) if isinstance(other, Declared) else super().__eq__(other)


class Declared(_WithAxes):
    """A whole variable, parameter or multiplier with axes: see `eq.Variable` and `eq.Parameter`."""

    __slots__ = ("_source",)

    def __init__(self, declaration: Declaration) -> None:
        super().__init__(declaration.tensor)
        self._source = declaration

    @property
    def _declaration(self) -> Declaration:
        return self._source


def _scalars(tensor: Tensor) -> list[Scalar]:
    node = tensor.node
    assert node is not None
    return [Scalar(source_of(node, position)) for position in tensor.entries.ravel().tolist()]


def _objects(tensor: Tensor) -> np.ndarray:
    return np.fromiter(_scalars(tensor), dtype=object, count=tensor.size).reshape(tensor.shape)
