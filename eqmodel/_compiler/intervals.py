"""Interval arithmetic over expressions, rounded outward, on many boxes at once."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eqmodel._compiler import calculus
from eqmodel._language.graph import simplify, walk
from eqmodel._language.nodes import ZERO, Bundle, Call, Constant, Dot, Scalar, Sum, Symbol

Interval = tuple[np.ndarray, np.ndarray]
EPSILON = float(np.finfo(float).eps)
# NumPy's elementary functions are within four units in the last place.
_WIDEN = 8 * EPSILON


def _multiply(a: Interval, b: Interval) -> Interval:
    # 0 * inf stands for 0 times a finite number, so its NaN is 0.
    products = np.nan_to_num([a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]], posinf=np.inf, neginf=-np.inf)
    return products.min(axis=0), products.max(axis=0)


def _power(base: Interval, exponent: Interval) -> Interval:
    (low, high), p = base, exponent[0]
    point = p == exponent[1]
    whole = point & (p % 1 == 0)
    # A fractional power is defined for base >= 0 only, and there it is monotone in each argument.
    start = np.where(whole, low, np.maximum(low, 0.0)) + 0.0
    end = np.where(whole & (high == 0) & (low < 0), -0.0, high)
    corners = np.array([side**power for side in (start, end) for power in exponent])
    least, most = corners.min(axis=0), corners.max(axis=0)
    crosses, even = whole & (low < 0) & (high > 0), p % 2 == 0
    least = np.where(crosses & even & (p > 0), 0.0, np.where(crosses & ~even & (p < 0), -np.inf, least))
    most = np.where(crosses & (p < 0), np.inf, most)
    unknown = ~point & (low < 0)
    return np.where(unknown, -np.inf, least), np.where(unknown, np.inf, most)


def _wave(function: Any, peak: float) -> Callable[[Interval], Interval]:
    def enclose(u: Interval) -> Interval:
        slack = 4 * EPSILON * (1 + np.maximum(abs(u[0]), abs(u[1])))

        def reaches(phase: float) -> np.ndarray:
            return np.floor((u[1] + slack - phase) / (2 * np.pi)) >= np.ceil((u[0] - slack - phase) / (2 * np.pi))

        ends = function(u[0]), function(u[1])
        return np.where(reaches(peak + np.pi), -1.0, np.minimum(*ends)), np.where(reaches(peak), 1.0, np.maximum(*ends))

    return enclose


def _positive(u: Interval) -> Interval:
    return np.maximum(u[0], 0.0) + 0.0, np.where(u[1] > 0, u[1], np.nan)


_RULES: dict[str, Callable[..., Interval]] = {
    "multiply": _multiply,
    "power": _power,
    "exp": lambda u: (np.exp(u[0]), np.exp(u[1])),
    "log": lambda u: (np.log(_positive(u)[0]), np.log(_positive(u)[1])),
    "log_slope": lambda u: (1 / _positive(u)[1], 1 / _positive(u)[0]),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tanh": lambda u: (np.tanh(u[0]), np.tanh(u[1])),
    "atan": lambda u: (np.arctan(u[0]), np.arctan(u[1])),
}
_HUGE = float(np.finfo(float).max)


class Intervals:
    """Encloses outputs(inputs; constants). Nodes of one kind and depth are done in one array operation."""

    def __init__(self, outputs: Sequence[Scalar], inputs: Sequence[Symbol], constants: Sequence[Symbol] = ()) -> None:
        self._inputs, self._one = len(inputs), len(inputs) + len(constants)
        row: dict[Any, int] = {symbol: place for place, symbol in enumerate([*inputs, *constants, None])}
        level: dict[Scalar, int] = {}
        groups = defaultdict(list)
        for node in walk(outputs):
            level[node] = max(map(level.__getitem__, node.args), default=-1) + 1
            if type(node) not in (Symbol, Bundle):
                row[node] = len(row)
                groups[level[node], node.function if type(node) is Call else ""].append(node)
        self._row, self._outputs = row, np.array([row[output] for output in outputs], dtype=np.int64)
        self._steps = [
            (np.array([row[node] for node in group]), self._call(kind, group) if kind else self._linear(group))
            for (_, kind), group in sorted(groups.items())
        ]

    def _call(self, function: str, group: list[Scalar]) -> Callable[[np.ndarray, np.ndarray], Interval]:
        arguments = np.array([[self._row[argument] for argument in node.args] for node in group]).T

        def step(low: np.ndarray, high: np.ndarray) -> Interval:
            least, most = _RULES[function](*((low[rows], high[rows]) for rows in arguments))
            return least * (1 - _WIDEN * np.sign(least)), most * (1 + _WIDEN * np.sign(most))

        return step

    def _linear(self, group: list[Scalar]) -> Callable[[np.ndarray, np.ndarray], Interval]:
        columns: list[Any] = []
        weights: list[Any] = []
        bundles: dict[Scalar, np.ndarray] = {}
        for node in group:
            if type(node) is Dot:
                if (bundle := node.args[0]) not in bundles:
                    bundles[bundle] = np.array([self._row[entry] for entry in bundle.args])
                columns.append(bundles[bundle])
                weights.append(node.weights)
            else:
                columns.append([self._row[term] for term in node.args] + [self._one])
                assert isinstance(node, Sum | Constant)
                weights.append([*node.weights, node.constant] if isinstance(node, Sum) else [node.value])
        counts = np.array(list(map(len, columns)))
        places, factors, starts = (
            np.concatenate(columns),
            np.concatenate(weights)[:, None],
            np.cumsum(counts) - counts,
        )
        # A zero weight must not meet an infinite bound.
        places[factors[:, 0] == 0] = self._one
        error = (EPSILON * (counts + 1) * (counts > 1))[:, None]

        def step(low: np.ndarray, high: np.ndarray) -> Interval:
            ends = factors * low[places], factors * high[places]
            least, most = np.minimum(*ends), np.maximum(*ends)
            sums = [np.add.reduceat(terms, starts) for terms in (least, abs(least), most, abs(most))]
            return sums[0] - error * sums[1], sums[2] + error * sums[3]

        return step

    def __call__(self, lower: np.ndarray, upper: np.ndarray, constants: np.ndarray) -> Interval:
        """One row for each box. A box on which some part is nowhere defined gets NaN throughout."""
        low, high = np.empty((2, len(self._row), len(lower)))
        low[: self._inputs], high[: self._inputs] = lower.T, upper.T
        low[self._inputs : self._one + 1] = high[self._inputs : self._one + 1] = np.append(constants, 1.0)[:, None]
        undefined = np.zeros(len(lower), dtype=bool)
        with np.errstate(all="ignore"):
            for rows, step in self._steps:
                least, most = step(low, high)
                if (lost := np.isnan(least) | np.isnan(most)).any():
                    undefined |= lost.any(axis=0)
                    least, most = np.where(lost, -np.inf, least), np.where(lost, np.inf, most)
                # An overflow must not become a lower bound of +inf, which a later sum would turn into NaN.
                low[rows], high[rows] = np.minimum(least, _HUGE), np.maximum(most, -_HUGE)
        low, high = low[self._outputs].T, high[self._outputs].T
        low[undefined] = high[undefined] = np.nan
        return low, high


class JacobianIntervals:
    """Encloses the Jacobian of `outputs` in `wrt`, which are among the inputs, as one matrix for each box."""

    def __init__(
        self, outputs: Sequence[Scalar], wrt: Sequence[Symbol], inputs: Sequence[Symbol], constants: Sequence[Symbol]
    ) -> None:
        entries = simplify([row.get(symbol, ZERO) for row in calculus.jacobian(outputs, wrt) for symbol in wrt])
        self._shape = len(outputs), len(wrt)
        self._fixed = np.array([entry.value if type(entry) is Constant else 0.0 for entry in entries])
        self._moving = [place for place, entry in enumerate(entries) if type(entry) is not Constant]
        self._intervals = Intervals([entries[place] for place in self._moving], inputs, constants)

    def __call__(self, lower: np.ndarray, upper: np.ndarray, constants: np.ndarray) -> Interval:
        low, high = np.tile(self._fixed, (2, len(lower), 1))
        low[:, self._moving], high[:, self._moving] = self._intervals(lower, upper, constants)
        return low.reshape(-1, *self._shape), high.reshape(-1, *self._shape)


def magnitude(interval: Interval) -> np.ndarray:
    return np.maximum(abs(interval[0]), abs(interval[1]))
