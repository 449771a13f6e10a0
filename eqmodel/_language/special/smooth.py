"""The smooth functions, by NumPy's and SciPy's names."""

import math
from collections.abc import Callable
from functools import partial

from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.special.stable import guarded_log, log_add_exp, x_log_y
from eqmodel._language.verbs.algebra import add, angle, call, divide, multiply, scale, subtract, vanishing_product


def _power(exponent: float) -> Callable[[Tensor], Tensor]:
    return lambda u: call("power", u, exponent)


def _times(factor: float) -> Callable[[Tensor], Tensor]:
    return lambda u: scale(u, factor)


def _length(u: Tensor, v: Tensor) -> Tensor:
    return call("power", add(call("power", u, 2.0), call("power", v, 2.0)), 0.5)


def _relative_entropy(x: Tensor, y: Tensor) -> Tensor:
    """Unlike xlogy, SciPy's is not finite for any y < 0."""
    return subtract(x_log_y(x, x), multiply(x, guarded_log(y)))


_LOG_2 = math.log(2)
SMOOTH: dict[str, Callable[..., Tensor]] = {
    **{name: partial(call, name) for name in ("cbrt", "erf", "expit", "exprel")},
    **dict.fromkeys(["deg2rad", "radians"], _times(math.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], _times(180 / math.pi)),
    "exp2": lambda u: call("exp", scale(u, _LOG_2)),
    "exp10": lambda u: call("exp", scale(u, math.log(10))),
    "hypot": _length,
    "arctan2": angle,
    "logaddexp": log_add_exp,
    "logaddexp2": lambda u, v: scale(log_add_exp(scale(u, _LOG_2), scale(v, _LOG_2)), 1 / _LOG_2),
    "ndtr": partial(call, "normal_cdf"),
    "erfc": lambda u: scale(call("normal_cdf", scale(u, -math.sqrt(2))), 2.0),
    "logit": lambda u: subtract(call("log", u), call("log1p", scale(u, -1.0))),
    "log_expit": lambda u: scale(log_add_exp(scale(u, -1.0), scale(u, 0.0)), -1.0),
    "xlogy": x_log_y,
    "xlog1py": lambda u, v: vanishing_product(u, call("log1p", v)),
    "entr": lambda u: scale(x_log_y(u, u), -1.0),
    "rel_entr": _relative_entropy,
    "kl_div": lambda u, v: add(_relative_entropy(u, v), subtract(v, u)),
    **{name: partial(call, name) for name in ("exp", "expm1", "log", "log1p", "sin", "cos", "sinh", "cosh", "tanh")},
    **{"arc" + name[1:]: partial(call, name) for name in ("asin", "atan", "asinh", "acosh")},
    "negative": _times(-1.0),
    "positive": lambda u: u,
    "sqrt": _power(0.5),
    "square": _power(2.0),
    "reciprocal": _power(-1.0),
    "log2": lambda u: scale(call("log", u), 1 / _LOG_2),
    "log10": lambda u: scale(call("log", u), 1 / math.log(10)),
    "tan": lambda u: divide(call("sin", u), call("cos", u)),
    "arccos": lambda u: scale(call("asin", u), -1.0, math.pi / 2),
    "arctanh": lambda u: scale(subtract(call("log1p", u), call("log1p", scale(u, -1.0))), 0.5),
}
