"""Branch and bound over the integers of any problem whose boxes can be examined."""

import heapq
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from eqsolvers.integer.program import LARGEST_WHOLE
from eqsolvers.monitor import check_deadline


class Point(NamedTuple):
    """A point that has been checked: it is whole and feasible, and has this cost."""

    x: np.ndarray | None = None
    cost: float = np.inf


class Examined(NamedTuple):
    """What is known of a box: a bound on its costs, its best known point, and a relaxed one to branch beside."""

    lower: np.ndarray
    upper: np.ndarray
    bound: float = -np.inf
    found: Point = Point()
    relaxed: np.ndarray | None = None
    # Whether no more work on the box would help.
    is_final: bool = False


class Minimum(NamedTuple):
    """No point costs less than `bound`. It `is_proved` if that is within the resolution of the best one, if any."""

    best: Point
    bound: float
    is_proved: bool


def branch_and_bound(
    examine: Callable[[np.ndarray, np.ndarray, Point], Examined],
    box: tuple[np.ndarray, np.ndarray],
    priority: np.ndarray,
    best: Point,
    resolution: float,
    nodes: int,
    deadline: float,
) -> Minimum:
    """`priority` is positive for the integers. It weighs their fractions, and decides if none is fractional.

    `best` is a known point, which only one that is better by the resolution replaces.
    """
    order, unsettled, known = count(0, -1), np.inf, best
    # The lowest bound comes first, and among equals the latest box.
    boxes = [(-np.inf, next(order), *box)]
    for _ in range(nodes):
        if not boxes or boxes[0][0] >= best.cost - resolution:
            break
        check_deadline(deadline)
        inherited, _, lower, upper = heapq.heappop(boxes)
        node = examine(lower, upper, best)
        if node.found.cost < min(best.cost, known.cost - resolution):
            best = node.found
        if (bound := max(inherited, node.bound)) >= best.cost - resolution:
            continue
        is_far = (np.maximum(node.lower, -node.upper)[priority > 0] > LARGEST_WHOLE).any()
        if node.is_final or is_far or not (priority * (node.lower < node.upper)).any():
            unsettled = min(unsettled, bound)
            continue
        for half in _halves(node, priority):
            heapq.heappush(boxes, (bound, next(order), *half))
    bound = min(unsettled, boxes[0][0] if boxes else np.inf)
    return Minimum(best, min(bound, best.cost - resolution), bound >= best.cost - resolution)


def _halves(node: Examined, priority: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The half that is nearer to the relaxed point comes last."""
    lower, upper = node.lower, node.upper
    with np.errstate(invalid="ignore"):
        middle = np.where(np.isfinite(upper - lower), (lower + upper) / 2, np.clip(0.0, 2 * lower, 2 * upper))
    x, weights = np.clip(middle if node.relaxed is None else node.relaxed, lower, upper), priority * (lower < upper)
    fractions = weights * np.abs(x - np.round(x))
    place = np.argmax(fractions if node.relaxed is not None and fractions.any() else weights)
    below, above = upper.copy(), lower.copy()
    below[place] = min(np.floor(x[place]), upper[place] - 1)
    above[place] = below[place] + 1
    halves = [(above, upper), (lower, below)]
    return halves if x[place] - below[place] < 0.5 else halves[::-1]
