"""The smooth functions of one argument, by NumPy's names."""

import math
from collections.abc import Callable
from functools import partial

from eqmodel._language.algebra import call, divide, scale, subtract
from eqmodel._language.tensor import Tensor


def _power(exponent: float) -> Callable[[Tensor], Tensor]:
    return lambda u: call("power", u, exponent)


def _times(factor: float) -> Callable[[Tensor], Tensor]:
    return lambda u: scale(u, factor)


SMOOTH: dict[str, Callable[[Tensor], Tensor]] = {
    **{name: partial(call, name) for name in ("exp", "expm1", "log", "log1p", "sin", "cos", "sinh", "cosh", "tanh")},
    **{"arc" + name[1:]: partial(call, name) for name in ("asin", "atan", "asinh", "acosh")},
    "negative": _times(-1.0),
    "positive": lambda u: u,
    "sqrt": _power(0.5),
    "square": _power(2.0),
    "reciprocal": _power(-1.0),
    "log2": lambda u: scale(call("log", u), 1 / math.log(2)),
    "log10": lambda u: scale(call("log", u), 1 / math.log(10)),
    "tan": lambda u: divide(call("sin", u), call("cos", u)),
    "arccos": lambda u: scale(call("asin", u), -1.0, math.pi / 2),
    "arctanh": lambda u: scale(subtract(call("log1p", u), call("log1p", scale(u, -1.0))), 0.5),
}
