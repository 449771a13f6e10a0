"""Descent on the gap function, with exact or inexact values.

Di Lorenzo, Passacantando and Sciandrone, A convergent inexact solution method for equilibrium problems.
"""

from collections.abc import Callable
from itertools import count

import numpy as np

from eqsolvers import linesearch
from eqsolvers.monitor import Candidate, Monitor, Stalled
from eqsolvers.protocols import ApproximateGap, GapFunction, GapValue

ITERATIONS = 10_000
# The accuracy at which the paper treats a gap as exact.
EXACT = 1e-12


def descent(
    gap: GapFunction,
    x: np.ndarray,
    monitor: Monitor,
    line_search: str = "armijo",
    beta: float = 1e-4,
    gamma: float = 0.5,
) -> Candidate:
    """Section 2: from x in C, move along y(x) - x."""
    evaluate = linesearch.counted(gap, monitor)
    t, here = None, linesearch.defined(evaluate(x))
    while True:
        monitor.offer(candidate := Candidate(here.x, here.gap, here.multipliers))
        monitor.record(here.x, gap=here.gap, step=t, direction=here.y - here.x, multipliers=here.multipliers)
        if monitor.is_solution(candidate):
            return candidate
        monitor.advance(ITERATIONS)
        if line_search == "exact":
            t, here = linesearch.exact(evaluate, gap, here)
        else:
            t, here = linesearch.armijo(evaluate, here, beta, gamma)


def paper_accuracy(k: int) -> float:
    return max(0.8**k, EXACT)


def inexact(
    approximate: ApproximateGap,
    x: np.ndarray,
    monitor: Monitor,
    accuracy: Callable[[int], float] = paper_accuracy,
    slack: Callable[[int], float] | None = None,
    beta: float = 1e-4,
    gamma: float = 0.5,
    exact_every: int = 10,
    inner_start: str = "previous",
) -> Candidate:
    """Section 3: gaps within `accuracy(k)`, and a line search that may rise by `slack(k)`."""
    y, t = x, None

    def evaluate(point: np.ndarray, epsilon: float) -> GapValue:
        monitor.spend()
        return approximate(point, epsilon, y if inner_start == "previous" else point)

    def search(here: GapValue, epsilon: float, delta: float) -> tuple[float, GapValue]:
        length = linesearch.squared_length(here)
        return linesearch.backtrack(
            lambda point: evaluate(point, epsilon),
            here,
            lambda t, there: there.gap <= here.gap - beta * t**2 * length + delta,
            gamma,
        )

    for k in count():
        epsilon = accuracy(k)
        delta = slack(k) if slack else 1.1 * epsilon
        here = linesearch.defined(evaluate(x, epsilon))
        y = here.y
        checked = evaluate(x, min(EXACT, epsilon)) if k % exact_every == 0 else None
        value = checked or here
        monitor.offer(candidate := Candidate(x, value.gap + (0 if checked else epsilon), value.multipliers))
        monitor.record(
            x,
            gap=here.gap,
            exact_gap=checked.gap if checked else None,
            step=t,
            direction=y - x,
            accuracy=epsilon,
            slack=delta,
            inner_evaluations=approximate.inner_evaluations,
        )
        if checked and monitor.is_solution(candidate):
            return candidate
        if checked and np.array_equal(y, x) and epsilon <= accuracy(k + ITERATIONS):
            break
        monitor.advance(ITERATIONS)
        t, there = search(here, epsilon, delta)
        x = there.x
    raise Stalled("The direction is zero at the finest accuracy. Give a smaller `accuracy` or a larger tol.")
