"""The elementary functions: one table that gives each its value, its slopes and its shape.

A slope is a formula in the arguments and the value y. It is written once, and runs both on numbers and on
expressions: `call(name, ...)` applies another function of this table in either.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from eqmodel._errors import REWRITING, ModelError
from eqmodel._language.graph import reducers

# What the user called a kink. Its node's constant is a place in this list.
KINK_NAMES = ["max", "min", "maximum", "minimum", "abs", "norm", "cvar", "interp"]
# Those that are never negative.
SIZE_KINKS = [KINK_NAMES.index("abs"), KINK_NAMES.index("norm")]
# hyp1f1 gets finite arguments only. At the lower end exprel is all but 0, and at the upper it has overflowed.
_EXPREL_RANGE = -1e15, 750


class Arity(Enum):
    # A function of one argument also gets the node's constant, such as the exponent of a power.
    ONE = 1
    TWO = 2
    MANY = 3


class Trend(Enum):
    RISING = 1
    FALLING = 2
    # Falling up to 0 and rising after it, and the reverse.
    VALLEY = 3
    PEAK = 4
    # The function has rules of its own.
    OTHER = 5


@dataclass(frozen=True)
class Elementary:
    """`value(u, v)` and `slopes(call, u, v, y)`, with one slope for each argument.

    With many arguments, `value` reduces them as a ufunc does. They come in groups of `width`, and `slopes` gives
    those in one group u. A kink has no formula for its slopes, and only a `subgradient` on numbers.
    `bend` holds the signs of the second derivative left and right of 0.
    """

    value: Any
    slopes: Callable[..., tuple[Any, ...]]
    trend: Trend = Trend.OTHER
    bend: tuple[int, int] = (0, 0)
    domain: tuple[float, float] = (-math.inf, math.inf)
    arity: Arity = Arity.ONE
    width: int = 1
    subgradient: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None


def _plain(function: Callable[[Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda u, constant: function(u)


def _log_slope(u: Any, constant: Any) -> Any:
    # A plain 1 / u would let a method walk out of the logarithm's domain.
    return np.where(u >= 0, np.divide(1.0, u + 0.0), np.nan)


def _expit(u: Any, constant: Any) -> Any:
    fading = np.exp(-np.abs(u))
    return np.where(u >= 0, 1.0, fading) / (1 + fading)


def _expit_slope(u: Any, constant: Any) -> Any:
    fading = np.exp(-np.abs(u))
    return fading / (1 + fading) ** 2


def _special(name: str) -> Callable[[Any, Any], Any]:
    def value(u: Any, constant: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(u)

    return value


def _exprel(u: Any, order: Any) -> Any:
    """The derivative of this order of (exp(u) - 1) / u."""
    from scipy.special import hyp1f1

    return hyp1f1(order + 1, order + 2, np.clip(u, *_EXPREL_RANGE)) / (order + 1)


def _ces_slopes(call: Any, u: Any, constant: Any, y: Any) -> tuple[Any, Any, Any]:
    x, share, rho = u
    ratio = x * call("power", y, -1.0)
    gap = call("log", ratio)
    return (
        share * call("general_power", ratio, rho + -1.0),
        y * gap * call("exprel", rho * gap),
        y * share * gap * gap * call("exprel", rho * gap, 1.0),
    )


def _no_slopes(call: Any, u: Any, constant: Any, y: Any) -> tuple[Any, ...]:
    raise ModelError(
        f"A kink such as abs, maximum, minimum or cvar stands where its derivative is needed, as it is in the "
        f"definition of an implicit variable. State it by a variable of its own with an operator. {REWRITING}"
    )


def _power_slopes(call: Any, u: Any, exponent: Any, y: Any) -> tuple[Any]:
    return (call("power", u, exponent - 1) * exponent,)


def _general_power_slopes(call: Any, u: Any, v: Any, y: Any) -> tuple[Any, Any]:
    return v * call("general_power", u, v - 1.0), y * call("log", u)


def _angle_slopes(call: Any, u: Any, v: Any, y: Any) -> tuple[Any, Any]:
    inverse = call("power", u * u + v * v, -1.0)
    return v * inverse, u * inverse * -1.0


def _inverse_root(call: Any, u: Any) -> Any:
    return call("power", u, -0.5)


_CONVEX, _CONCAVE, _S_CURVE, _STEEPENING = (1, 1), (-1, -1), (1, -1), (-1, 1)
_POSITIVE, _UNIT = (0.0, math.inf), (-1.0, 1.0)
_RISING = Trend.RISING

# A new function goes last: its place is its code in the graph, by which a saved checkpoint knows its model.
FUNCTIONS: dict[str, Elementary] = {
    "multiply": Elementary(np.multiply, lambda call, u, v, y: (v, u), arity=Arity.TWO),
    "power": Elementary(np.power, _power_slopes),
    "general_power": Elementary(np.power, _general_power_slopes, arity=Arity.TWO),
    "exp": Elementary(_plain(np.exp), lambda call, u, v, y: (y,), _RISING, _CONVEX),
    "expm1": Elementary(_plain(np.expm1), lambda call, u, v, y: (call("exp", u),), _RISING, _CONVEX),
    "log": Elementary(_plain(np.log), lambda call, u, v, y: (call("log_slope", u),), _RISING, _CONCAVE, _POSITIVE),
    "log1p": Elementary(
        _plain(np.log1p), lambda call, u, v, y: (call("log_slope", u + 1.0),), _RISING, _CONCAVE, (-1.0, math.inf)
    ),
    "log_slope": Elementary(_log_slope, lambda call, u, v, y: (y * y * -1.0,), Trend.FALLING, _CONVEX, _POSITIVE),
    "sin": Elementary(_plain(np.sin), lambda call, u, v, y: (call("cos", u),)),
    "cos": Elementary(_plain(np.cos), lambda call, u, v, y: (call("sin", u) * -1.0,)),
    "sinh": Elementary(_plain(np.sinh), lambda call, u, v, y: (call("cosh", u),), _RISING, _STEEPENING),
    "cosh": Elementary(_plain(np.cosh), lambda call, u, v, y: (call("sinh", u),), Trend.VALLEY, _CONVEX),
    # 1 - tanh(u)^2 would cancel to 0 from u = 19 on.
    "tanh": Elementary(_plain(np.tanh), lambda call, u, v, y: (call("expit_slope", u * 2.0) * 4.0,), _RISING, _S_CURVE),
    "expit": Elementary(_expit, lambda call, u, v, y: (call("expit_slope", u),), _RISING, _S_CURVE),
    "expit_slope": Elementary(_expit_slope, lambda call, u, v, y: (y * call("tanh", u * 0.5) * -1.0,), Trend.PEAK),
    "atan": Elementary(_plain(np.arctan), lambda call, u, v, y: (call("power", u * u + 1.0, -1.0),), _RISING, _S_CURVE),
    "asin": Elementary(
        _plain(np.arcsin), lambda call, u, v, y: (_inverse_root(call, u * u * -1.0 + 1.0),), _RISING, _STEEPENING, _UNIT
    ),
    "asinh": Elementary(
        _plain(np.arcsinh), lambda call, u, v, y: (_inverse_root(call, u * u + 1.0),), _RISING, _S_CURVE
    ),
    "acosh": Elementary(
        _plain(np.arccosh),
        lambda call, u, v, y: (_inverse_root(call, u + -1.0) * _inverse_root(call, u + 1.0),),
        _RISING,
        _CONCAVE,
        (1.0, math.inf),
    ),
    "erf": Elementary(
        _special("erf"), lambda call, u, v, y: (call("exp", u * u * -1.0) * (2 / math.pi**0.5),), _RISING, _S_CURVE
    ),
    "normal_cdf": Elementary(
        _special("ndtr"),
        lambda call, u, v, y: (call("exp", u * u * -0.5) * (2 * math.pi) ** -0.5,),
        _RISING,
        _S_CURVE,
    ),
    "logsumexp": Elementary(
        np.logaddexp, lambda call, u, v, y: (call("exp", u[0] - y),), _RISING, _CONVEX, arity=Arity.MANY
    ),
    "exprel": Elementary(_exprel, lambda call, u, v, y: (call("exprel", u, v + 1),), _RISING, _CONVEX),
    "ces": Elementary(reducers.PowerMean, _ces_slopes, arity=Arity.MANY, width=3),
    "max": Elementary(np.maximum, _no_slopes, arity=Arity.MANY, subgradient=reducers.largest_subgradient),
    "cvar": Elementary(
        reducers.TailMean, _no_slopes, arity=Arity.MANY, width=2, subgradient=reducers.TailMean.subgradient
    ),
    "value_at_risk": Elementary(reducers.TailStart, _no_slopes, arity=Arity.MANY, width=2),
    # max(u, 0), where only its powers from 2 on are used. These are smooth, whatever slope it is given at 0.
    "ramp": Elementary(lambda u, v: np.maximum(u, 0.0), lambda call, u, v, y: (call("step", u),), _RISING, _CONVEX),
    "step": Elementary(lambda u, v: np.heaviside(u, 0.0), lambda call, u, v, y: (y * 0.0,), _RISING),
    "cbrt": Elementary(_plain(np.cbrt), lambda call, u, v, y: (call("power", y, -2.0) * (1 / 3),), _RISING, _S_CURVE),
    # Adding 0 turns -0.0 into 0.0, which lies on the other side of the cut.
    "atan2": Elementary(lambda u, v: np.arctan2(u + 0.0, v + 0.0), _angle_slopes, arity=Arity.TWO),
}


def call_on_numbers(name: str, u: Any, v: Any = 0.0) -> Any:
    return FUNCTIONS[name].value(u, v)
