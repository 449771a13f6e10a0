"""Step sizes along d = y(x) - x, apart from the methods that choose the direction."""

import math
from collections.abc import Callable

import numpy as np

from eqsolvers.monitor import Monitor, Stalled, Undefined
from eqsolvers.protocols import GapFunction, GapValue

# Shorter steps than this only probe rounding errors.
SHORTEST_STEP = 1e-12
# Stands for an undefined gap, since Brent's parabolas need finite values.
UNDEFINED = 1e100
NO_DESCENT = "No step along the direction lowers the gap: the model may not be monotone, or tol is too small."

Evaluate = Callable[[np.ndarray], GapValue]


def counted(gap: GapFunction, monitor: Monitor) -> Evaluate:
    def evaluate(x: np.ndarray) -> GapValue:
        monitor.spend()
        return gap.evaluate(x)

    return evaluate


def defined(value: GapValue) -> GapValue:
    if not math.isfinite(value.gap):
        raise Undefined("The gap cannot be evaluated here: its subproblem is undefined or has no solution.")
    return value


def toward(here: GapValue, t: float) -> np.ndarray:
    """x + t d, which rounding must not carry past a bound that x and y both respect."""
    x, y = here.x, here.y
    return y if t == 1 else np.clip(x + t * (y - x), np.minimum(x, y), np.maximum(x, y))


def backtrack(
    evaluate: Evaluate, here: GapValue, accept: Callable[[float, GapValue], bool], gamma: float
) -> tuple[float, GapValue]:
    """The largest t in 1, gamma, gamma^2, ... that `accept` takes, and the value there."""
    t = 1.0
    while t >= SHORTEST_STEP:
        there = evaluate(toward(here, t))
        if accept(t, there):
            return t, there
        t *= gamma
    raise Stalled(NO_DESCENT)


def armijo(evaluate: Evaluate, here: GapValue, beta: float, gamma: float) -> tuple[float, GapValue]:
    """gap(x + t d) < gap(x) - beta t |d|^2. It is strict, so that a step too short to change the gap fails."""
    length = squared_length(here)
    return backtrack(evaluate, here, lambda t, there: there.gap - here.gap < -beta * t * length, gamma)


def exact(evaluate: Evaluate, gap: GapFunction, here: GapValue) -> tuple[float, GapValue]:
    """The t in [0, 1] with the least gap, by Brent's method."""
    from scipy.optimize import minimize_scalar

    tried: dict[float, GapValue] = {}

    def along(t: float) -> float:
        tried[t] = evaluate(toward(here, t))
        return min(tried[t].gap, UNDEFINED)

    # Brent's method crawls to an end of the interval, so a minimum at t = 1 is recognised by its slope.
    if along(1.0) < min(here.gap, along(0.5)) and gap.gradient(tried[1.0]) @ (here.y - here.x) <= 0:
        return 1.0, tried[1.0]
    reach = 1.0
    while reach >= SHORTEST_STEP:
        minimize_scalar(along, bounds=(0, reach), method="bounded", options={"xatol": 1e-5 * reach})
        t = min(tried, key=lambda t: tried[t].gap)
        if tried[t].gap < here.gap:
            return float(t), tried[t]
        # Brent's method passed over a dip near 0, or found another valley.
        reach /= 1000
    raise Stalled(NO_DESCENT)


def squared_length(value: GapValue) -> float:
    direction = value.y - value.x
    return float(direction @ direction)
