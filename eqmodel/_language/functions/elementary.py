"""Smooth functions that apply entry by entry."""

from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from eqmodel._language.expression import Expression, Scalar, wrap
from eqmodel._language.functions.plain import as_given
from eqmodel._language.graph import scalars
from eqmodel._language.graph.elementary import FUNCTIONS
from eqmodel._language.hints import ExpressionLike
from eqmodel._language.special import stable
from eqmodel._language.special.smooth import SMOOTH
from eqmodel._language.verbs.data import read

# An array of numbers, as opposed to one of objects, which may hold expressions.
Numbers: TypeAlias = NDArray[np.floating[Any] | np.integer[Any]]


def _smooth(name: str, value: Any) -> Any:
    if type(value) is Scalar and name in FUNCTIONS:
        return Scalar((scalars.call(name, value._entry), 0))
    tensor = read(value)
    return getattr(np, name)(value) if tensor.node is None else wrap(SMOOTH[name](tensor))


@overload
def exp(value: Expression) -> Expression: ...
@overload
def exp(value: float) -> float: ...
@overload
def exp(value: Numbers) -> NDArray[np.float64]: ...
@overload
def exp(value: ExpressionLike) -> Any: ...
def exp(value: ExpressionLike) -> Any:
    """The exponential, entry by entry.

    Args:
        value: An expression or data, of any shape.

    Returns:
        An expression with the same shape and labels, or numbers if `value` is numbers.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> x = model.variable("x")
        >>> model.minimize(eq.exp(x) - 2 * x)
        >>> round(eq.solve(model)[x], 4)
        0.6931
    """
    return _smooth("exp", value)


@overload
def log(value: Expression) -> Expression: ...
@overload
def log(value: float) -> float: ...
@overload
def log(value: Numbers) -> NDArray[np.float64]: ...
@overload
def log(value: ExpressionLike) -> Any: ...
def log(value: ExpressionLike) -> Any:
    """The natural logarithm, entry by entry. Give its argument bounds that keep it from being negative.

    Args:
        value: An expression or data, of any shape.

    Returns:
        An expression with the same shape and labels, or numbers if `value` is numbers.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> x = model.variable("x", lower=0)
        >>> model.maximize(3 * eq.log(x) - x)
        >>> round(eq.solve(model)[x], 6)
        3.0
    """
    return _smooth("log", value)


@overload
def sqrt(value: Expression) -> Expression: ...
@overload
def sqrt(value: float) -> float: ...
@overload
def sqrt(value: Numbers) -> NDArray[np.float64]: ...
@overload
def sqrt(value: ExpressionLike) -> Any: ...
def sqrt(value: ExpressionLike) -> Any:
    """The square root, entry by entry. Give its argument bounds that keep it from being negative.

    Args:
        value: An expression or data, of any shape.

    Returns:
        An expression with the same shape and labels, or numbers if `value` is numbers.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> x = model.variable("x", lower=0)
        >>> model.maximize(4 * eq.sqrt(x) - x)
        >>> round(eq.solve(model)[x], 6)
        4.0
    """
    return _smooth("sqrt", value)


@overload
def sin(value: Expression) -> Expression: ...
@overload
def sin(value: float) -> float: ...
@overload
def sin(value: Numbers) -> NDArray[np.float64]: ...
@overload
def sin(value: ExpressionLike) -> Any: ...
def sin(value: ExpressionLike) -> Any:
    """The sine of an angle in radians, entry by entry.

    Args:
        value: An expression or data, of any shape.

    Returns:
        An expression with the same shape and labels, or numbers if `value` is numbers.

    Examples:
        >>> import eqmodel as eq
        >>> print(eq.sin(0.0))
        0.0
    """
    return _smooth("sin", value)


@overload
def cos(value: Expression) -> Expression: ...
@overload
def cos(value: float) -> float: ...
@overload
def cos(value: Numbers) -> NDArray[np.float64]: ...
@overload
def cos(value: ExpressionLike) -> Any: ...
def cos(value: ExpressionLike) -> Any:
    """The cosine of an angle in radians, entry by entry.

    Args:
        value: An expression or data, of any shape.

    Returns:
        An expression with the same shape and labels, or numbers if `value` is numbers.

    Examples:
        >>> import eqmodel as eq
        >>> print(eq.cos(0.0))
        1.0
    """
    return _smooth("cos", value)


@overload
def tanh(value: Expression) -> Expression: ...
@overload
def tanh(value: float) -> float: ...
@overload
def tanh(value: Numbers) -> NDArray[np.float64]: ...
@overload
def tanh(value: ExpressionLike) -> Any: ...
def tanh(value: ExpressionLike) -> Any:
    """The hyperbolic tangent, entry by entry.

    Args:
        value: An expression or data, of any shape.

    Returns:
        An expression with the same shape and labels, or numbers if `value` is numbers.

    Examples:
        >>> import eqmodel as eq
        >>> print(round(eq.tanh(1.0), 4))
        0.7616
    """
    return _smooth("tanh", value)


@overload
def erf(value: Expression) -> Expression: ...
@overload
def erf(value: float) -> float: ...
@overload
def erf(value: Numbers) -> NDArray[np.float64]: ...
@overload
def erf(value: ExpressionLike) -> Any: ...
def erf(value: ExpressionLike) -> Any:
    """The error function, entry by entry.

    Args:
        value: An expression or data, of any shape.

    Returns:
        An expression with the same shape and labels, or numbers if `value` is numbers.

    Examples:
        >>> import eqmodel as eq
        >>> print(round(eq.erf(1.0), 4))
        0.8427
    """
    return as_given(SMOOTH["erf"](read(value)), value)


@overload
def normal_cdf(value: Expression) -> Expression: ...
@overload
def normal_cdf(value: float) -> float: ...
@overload
def normal_cdf(value: Numbers) -> NDArray[np.float64]: ...
@overload
def normal_cdf(value: ExpressionLike) -> Any: ...
def normal_cdf(value: ExpressionLike) -> Any:
    """The distribution function of the standard normal, entry by entry.

    Args:
        value: An expression or data, of any shape.

    Returns:
        An expression with the same shape and labels, or numbers if `value` is numbers.

    Examples:
        >>> import eqmodel as eq
        >>> print(round(eq.normal_cdf(1.96), 3))
        0.975
    """
    return as_given(SMOOTH["ndtr"](read(value)), value)


@overload
def xlogy(x: Expression, y: ExpressionLike) -> Expression: ...
@overload
def xlogy(x: ExpressionLike, y: Expression) -> Expression: ...
@overload
def xlogy(x: float, y: float) -> float: ...
@overload
def xlogy(x: ExpressionLike, y: ExpressionLike) -> Any: ...
def xlogy(x: ExpressionLike, y: ExpressionLike) -> Any:
    """x log y, entry by entry, and 0 where x is 0. An entropy is `-eq.xlogy(p, p).sum()`.

    Args:
        x: The factor: an expression or data.
        y: The argument of the logarithm: an expression or data.

    Returns:
        An expression with the axes of both, or numbers if both are numbers.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> p = model.variable("p", 4, within=eq.Simplex())
        >>> model.minimize(eq.xlogy(p, p).sum())
        >>> eq.solve(model)[p].round(6).tolist()
        [0.25, 0.25, 0.25, 0.25]
    """
    return as_given(stable.x_log_y(read(x), read(y)), x, y)
