"""What scalars and arrays share: Python's operators, NumPy's protocols, and the refusals."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NoReturn

import numpy as np

from eqmodel._errors import ModelError

NOT_SMOOTH = (
    "max, min and abs are not smooth. Declare a variable t instead: for a cost max(a, b) require t >= a and "
    "t >= b and use t in its place; for abs(x) require t >= x and t >= -x. Or smooth it: "
    "abs(x) is near eq.sqrt(x**2 + 1e-6), and max(x, 0) is near (x + eq.sqrt(x**2 + 1e-6)) / 2."
)


@cache
def _dispatch() -> Any:
    # Late, because that module builds on the classes which inherit from this one.
    from eqmodel._language import dispatch

    return dispatch


def _operator(ufunc: str, reflected: bool = False) -> Any:
    def method(self: Any, other: Any) -> Any:
        return _dispatch().UFUNCS[ufunc](*((other, self) if reflected else (self, other)))

    return method


def _function(ufunc: str) -> Any:
    return lambda self: _dispatch().UFUNCS[ufunc](self)


class Expression:
    """A scalar or an array of expressions in a model's variables and parameters."""

    __slots__ = ()
    # pandas then leaves `series * expression` to us, and we align the labels.
    __pandas_priority__ = 5000
    shape: tuple[int, ...]

    # Pyomo's own in-place operators would otherwise take over, and return its classes.
    __add__ = __iadd__ = _operator("add")
    __radd__ = _operator("add", reflected=True)
    __sub__ = __isub__ = _operator("subtract")
    __rsub__ = _operator("subtract", reflected=True)
    __mul__ = __imul__ = _operator("multiply")
    __rmul__ = _operator("multiply", reflected=True)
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
    max = min = _function("maximum")
    # NumPy looks for these methods on the entries of an array of objects.
    exp, log, sqrt = _function("exp"), _function("log"), _function("sqrt")
    sin, cos, tanh = _function("sin"), _function("cos"), _function("tanh")

    def __pos__(self) -> Any:
        return self

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> Any:
        return self

    def sum(self, axis: int | tuple[int, ...] | None = None, keepdims: bool = False) -> Any:
        return self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _dispatch().apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _dispatch().apply_function(function, args, options)

    def __bool__(self) -> NoReturn:
        raise ModelError(f"{self!r} has no truth value before a solve, so `if` cannot test it. {NOT_SMOOTH}")

    def __float__(self) -> NoReturn:
        raise ModelError(
            f"{self!r} is an expression, not a number. Use eq.log, eq.exp, eq.sqrt and so on in place of "
            "the math module, eq.stack in place of filling a float array, and result[...] for its value."
        )

    __int__ = __float__
