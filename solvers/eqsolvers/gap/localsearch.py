"""Local searches on a box, for DIRECT. Each is a generator that pauses after every sweep."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

Objective = Callable[[np.ndarray], float]
# The point, its value, and the longest step in use as a share of the box.
Progress = tuple[np.ndarray, float, float]

# The constants of Lucidi and Sciandrone (2002): sufficient decrease, expansion and reduction.
GAMMA, EXPAND, SHRINK = 1e-6, 2.0, 0.5
# The share of the slope's promise that a gradient step must keep.
ARMIJO = 1e-4


class _Move(NamedTuple):
    point: np.ndarray
    value: float
    step: float


def sdbox(
    function: Objective, x: np.ndarray, value: float, steps: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> Iterator[Progress]:
    """Try each coordinate both ways with its own step; expand a step that succeeds, shrink one that fails."""
    steps, signs = steps.copy(), np.ones(len(x))
    free = np.flatnonzero(upper > lower).tolist()

    def attempt(i: int, sign: float, step: float) -> _Move | None:
        """The point, its value and the step as cut at the box, if the decrease is sufficient."""
        point = x.copy()
        point[i] = min(max(x[i] + sign * step, lower[i]), upper[i])
        step = abs(point[i] - x[i])
        if step and (trial := function(point)) < value - GAMMA * step**2:
            return _Move(point, trial, step)
        return None

    while True:
        for i in free:
            if not (found := attempt(i, signs[i], steps[i])):
                signs[i] = -signs[i]
                found = attempt(i, signs[i], steps[i])
            if not found:
                steps[i] *= SHRINK
                continue
            while lower[i] < found.point[i] < upper[i]:
                further = attempt(i, signs[i], EXPAND * found.step)
                if not further or further.value > found.value:
                    break
                found = further
            x, value, steps[i] = found
        yield x, value, float((steps[free] / (upper - lower)[free]).max())


def gradient_descent(
    function: Objective,
    gradient: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    value: float,
    lower: np.ndarray,
    upper: np.ndarray,
) -> Iterator[Progress]:
    """Projected gradient steps of Barzilai and Borwein's length, halved until Armijo's test holds."""
    width = float(np.linalg.norm(upper - lower))
    slope = gradient(x)
    # The least gap is 0, which suggests the first length.
    t = value / max(float(slope @ slope), 1e-300)
    while np.isfinite(slope).all():
        point = np.clip(x - t * slope, lower, upper)
        move = point - x
        if move.any() and (trial := function(point)) <= value + ARMIJO * (slope @ move):
            change = (new_slope := gradient(point)) - slope
            # Without positive curvature along the move their length means nothing, so the last one grows.
            t = (move @ move) / (move @ change) if move @ change > 0 else 4 * t
            x, value, slope = point, trial, new_slope
        else:
            t /= 2
        yield x, value, float(np.linalg.norm(move)) / width
