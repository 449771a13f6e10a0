"""Interval arithmetic over a tape, rounded outward, on many boxes at once."""

from functools import cached_property, reduce
from typing import Any

import numpy as np

from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.graph import CONSTANT, Graph
from eqmodel._compiler.graphs.indexing import NO_IDS
from eqmodel._compiler.numeric.tape import Step, Tape
from eqmodel._language.graph.elementary import FUNCTIONS, Trend

Interval = tuple[np.ndarray, np.ndarray]
EPSILON = float(np.finfo(float).eps)
# NumPy's elementary functions are within four units in the last place.
FUNCTION_ERROR = 8 * EPSILON
_HUGE = float(np.finfo(float).max)
# A power mean's shares count as known numbers if their ranges are this narrow. Its own is then widened to cover that.
_KNOWN_SHARE, _MEAN_WIDENING = 1e-12, 1e-11


def product(a: Interval, b: Interval) -> Interval:
    ends = a[:1] if a[0] is a[1] else a
    corners = [x * y for x in ends for y in b]
    least, most = reduce(np.minimum, corners), reduce(np.maximum, corners)
    if np.isnan(least).any():
        # 0 * inf stands for 0 times a finite number.
        corners = [np.where(np.isnan(corner), 0.0, corner) for corner in corners]
        least, most = reduce(np.minimum, corners), reduce(np.maximum, corners)
    return least, most


def _power(base: Interval, exponent: Interval) -> Interval:
    (low, high), p = base, exponent[0]
    is_point = p == exponent[1]
    is_whole = is_point & (p % 1 == 0)
    # A fractional power is defined for base >= 0 only, and there it is monotone in each argument.
    start = np.where(is_whole, low, np.maximum(low, 0.0)) + 0.0
    end = np.where(is_whole & (high == 0) & (low < 0), -0.0, high + 0.0)
    powers = exponent[:1] if np.all(is_point) else exponent
    corners = np.array([side**power for side in (start, end) for power in powers])
    least, most = corners.min(axis=0), corners.max(axis=0)
    crosses = is_whole & (low < 0) & (high > 0)
    least = np.where(crosses & (p % 2 == 0) & (p > 0), 0.0, least)
    least = np.where(crosses & (p % 2 == 1) & (p < 0), -np.inf, least)
    most = np.where(crosses & (p < 0), np.inf, most)
    unknown = np.logical_not(is_point) & (low < 0)
    return np.where(unknown, -np.inf, least), np.where(unknown, np.inf, most)


def _wave(function: Any, peak: float, u: Interval) -> Interval:
    slack = 4 * EPSILON * (1 + magnitude(u))

    def reaches(phase: float) -> np.ndarray:
        return np.floor((u[1] + slack - phase) / (2 * np.pi)) >= np.ceil((u[0] - slack - phase) / (2 * np.pi))

    ends = function(u[0]), function(u[1])
    return np.where(reaches(peak + np.pi), -1.0, np.minimum(*ends)), np.where(reaches(peak), 1.0, np.maximum(*ends))


def _meets_cut(y: Interval, x: Interval) -> np.ndarray:
    """Whether a box touches the origin or the negative x axis, where the angle jumps."""
    return (y[0] <= 0) & (y[1] >= 0) & (x[0] <= 0)


def _angle(y: Interval, x: Interval) -> Interval:
    corners = np.array([FUNCTIONS["atan2"].value(height, width) for height in y for width in x])
    # A box that only touches the cut from above, or the origin from the right, sees no jump.
    jumps = _meets_cut(y, x) & (y[0] < 0) & (x[0] < 0)
    return np.where(jumps, -np.pi, corners.min(axis=0)), np.where(jumps, np.pi, corners.max(axis=0))


def enclose(name: str, u: Interval, v: Interval) -> Interval:
    """The range of a function of one or two arguments, unrounded. NaN where it is nowhere defined."""
    if name == "multiply":
        return product(u, v)
    if name in ("power", "general_power"):
        return _power(u, v)
    if name == "atan2":
        return _angle(u, v)
    if name in ("sin", "cos"):
        return _wave(np.sin, np.pi / 2, u) if name == "sin" else _wave(np.cos, 0.0, u)
    function = FUNCTIONS[name]
    # An interval outside the domain keeps one end there, whose value is NaN.
    low, high = np.maximum(u[0], function.domain[0]), np.minimum(u[1], function.domain[1])
    if function.trend in (Trend.VALLEY, Trend.PEAK):
        low, high = np.maximum(np.maximum(low, -high), 0.0), magnitude((low, high))
    ends = function.value(low, v[0]), function.value(high, v[0])
    return ends if function.trend in (Trend.RISING, Trend.VALLEY) else ends[::-1]


def is_smooth_on(name: str, u: Interval, v: Interval) -> np.ndarray:
    """Whether the arguments stay clear of every pole, and inside the function's domain."""
    if name == "atan2":
        return ~_meets_cut(u, v)
    if name == "cbrt":
        return (u[0] >= 0) | (u[1] <= 0)
    if name not in ("power", "general_power"):
        low, high = FUNCTIONS[name].domain
        return (u[0] >= low) & (u[1] <= high)
    is_whole = (v[0] == v[1]) & (v[0] % 1 == 0)
    return (u[0] >= 0) | (is_whole & ((v[0] >= 0) | (u[1] <= 0)))


def _arguments(step: Step, low: np.ndarray, high: np.ndarray) -> tuple[Interval, Interval]:
    (least, second_least), (most, second_most) = step.arguments(low), step.arguments(high)
    return (least, most), (second_least, second_most)


def _sums(step: Step, bounds: np.ndarray, rounding: float) -> Interval:
    """`bounds` holds the lower ends, and under them the upper ones."""
    size, weight, constant = len(bounds) // 2, step.weight[:, None], step.constant[:, None]
    is_negative = step.weight < 0
    ends = []
    for side, sign in ((is_negative, -1.0), (~is_negative, 1.0)):
        terms = weight * bounds[step.child + size * side]
        total = np.add.reduceat(terms, step.firsts) + constant
        if rounding:
            sizes = np.add.reduceat(np.abs(terms), step.firsts) + np.abs(constant)
            total += sign * rounding * (step.counts[:, None] + 1) * sizes
        ends.append(total)
    return ends[0], ends[1]


def _reductions(step: Step, low: np.ndarray, high: np.ndarray) -> Interval:
    """Each of these rises with all its arguments, apart from the shares of a power mean."""
    assert step.function is not None
    ends = low[step.child], high[step.child]
    if step.name != "ces":
        return step.function.value.reduceat(ends[0], step.firsts), step.function.value.reduceat(ends[1], step.firsts)
    ends[0][::3] = np.maximum(ends[0][::3], 0.0)
    least, most = (step.function.value.reduceat(side, step.firsts) for side in ends)
    is_sure = np.logical_and.reduceat(ends[1][1::3] - ends[0][1::3] <= _KNOWN_SHARE, step.firsts // 3)
    return np.where(is_sure, least * (1 - _MEAN_WIDENING), 0.0), np.where(is_sure, most * (1 + _MEAN_WIDENING), np.inf)


def ranges(tape: Tape, lower: np.ndarray, upper: np.ndarray, outward: bool = True) -> tuple[np.ndarray, ...]:
    """The ends of every node's range, with a column for each box, and which nodes are nowhere defined on it."""
    bounds = np.tile(tape.constant[:, None], (2, lower.shape[1]))
    low, high = bounds[: tape.size], bounds[tape.size :]
    low[: tape.inputs], high[: tape.inputs] = lower, upper
    undefined = np.zeros(low.shape, dtype=bool)
    rounding, widening = (EPSILON, FUNCTION_ERROR) if outward else (0.0, 0.0)
    with np.errstate(all="ignore"):
        for step in tape.steps:
            if step.function is None:
                least, most = _sums(step, bounds, rounding)
            else:
                if step.is_reducing:
                    least, most = _reductions(step, low, high)
                else:
                    least, most = enclose(step.name, *_arguments(step, low, high))
                least, most = least * (1 - widening * np.sign(least)), most * (1 + widening * np.sign(most))
            if (lost := np.isnan(least) | np.isnan(most)).any():
                undefined[step.nodes] = lost & (step.function is not None)
                least, most = np.where(lost, -np.inf, least), np.where(lost, np.inf, most)
            # An overflow must not become a lower bound of +inf, which a later sum would turn into NaN.
            low[step.nodes], high[step.nodes] = np.minimum(least, _HUGE), np.maximum(most, -_HUGE)
    return low, high, undefined


def spread_up(tape: Tape, marks: np.ndarray) -> np.ndarray:
    """Mark every node that has a marked one under it."""
    if marks.any():
        for step in tape.steps:
            marks[step.nodes] |= np.logical_or.reduceat(marks[step.child], step.firsts)
    return marks


def rough_nodes(tape: Tape, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The nodes that may meet a pole or leave a domain inside each box."""
    rough = np.zeros(low.shape, dtype=bool)
    with np.errstate(all="ignore"):
        for step in tape.steps:
            if step.function is not None and not step.is_reducing:
                rough[step.nodes] = ~is_smooth_on(step.name, *_arguments(step, low, high))
            elif step.name == "ces":
                rough[step.nodes] = np.logical_or.reduceat(low[step.child[::3]] < 0, step.firsts // 3)
    return spread_up(tape, rough)


class Intervals:
    """Encloses outputs(inputs; constants)."""

    def __init__(
        self,
        graph: Graph,
        outputs: np.ndarray,
        inputs: np.ndarray,
        constants: np.ndarray = NO_IDS,
        outward: bool = True,
    ) -> None:
        self.tape, self.outward = Tape(graph, outputs, np.concatenate([inputs, constants])), outward

    def _ranges(
        self, lower: np.ndarray, upper: np.ndarray, constants: np.ndarray, outward: bool = True
    ) -> tuple[np.ndarray, ...]:
        fixed = constants[:, None].repeat(len(lower), axis=1)
        return ranges(self.tape, np.vstack([lower.T, fixed]), np.vstack([upper.T, fixed]), outward)

    def __call__(self, lower: np.ndarray, upper: np.ndarray, constants: np.ndarray) -> Interval:
        """One row for each box. A box on which some part is nowhere defined gets NaN throughout."""
        low, high, undefined = self._ranges(lower, upper, constants, self.outward)
        low, high, lost = low[self.tape.outputs].T, high[self.tape.outputs].T, undefined.any(axis=0)
        low[lost] = high[lost] = np.nan
        return low, high

    @cached_property
    def can_be_rough(self) -> bool:
        whole = np.full((self.tape.size, 1), np.inf)
        return bool(rough_nodes(self.tape, -whole, whole).any())

    def are_smooth(self, lower: np.ndarray, upper: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """For each box and output: whether no pole and no edge of a domain lies inside the box."""
        low, high, _ = self._ranges(lower, upper, constants, outward=False)
        return ~rough_nodes(self.tape, low, high)[self.tape.outputs].T


class JacobianIntervals:
    """Encloses the Jacobian of `outputs` in the variables `wrt` of some owners, as one matrix for each box."""

    def __init__(
        self,
        graph: Graph,
        outputs: np.ndarray,
        wrt: np.ndarray,
        owners: calculus.Owners,
        inputs: np.ndarray,
        constants: np.ndarray,
    ) -> None:
        entries = calculus.dense_jacobian(graph, outputs, wrt, owners).ravel()
        self._shape = len(outputs), len(wrt)
        self._fixed, self._moving = graph.constant[entries], np.flatnonzero(graph.op[entries] != CONSTANT)
        self._intervals = Intervals(graph, entries[self._moving], inputs, constants)

    def __call__(self, lower: np.ndarray, upper: np.ndarray, constants: np.ndarray) -> Interval:
        low, high = np.tile(self._fixed, (2, len(lower), 1))
        low[:, self._moving], high[:, self._moving] = self._intervals(lower, upper, constants)
        return low.reshape(-1, *self._shape), high.reshape(-1, *self._shape)


def magnitude(interval: Interval) -> np.ndarray:
    return np.maximum(abs(interval[0]), abs(interval[1]))
