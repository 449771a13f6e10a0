"""Descent on the gap function, with exact or inexact values.

Di Lorenzo, Passacantando and Sciandrone, A convergent inexact solution method for equilibrium problems.
"""

from collections.abc import Callable

import numpy as np

from eqsolvers.gap import linesearch
from eqsolvers.monitor import Candidate, Headway, Monitor
from eqsolvers.protocols import ApproximateGap, GapFunction, GapValue

# The paper's own limit.
ITERATIONS = 10_000
# A gap that falls by under 1 percent in this many iterations would not reach any tol within the limit.
WINDOW = 100
# The accuracy at which the paper treats a gap as exact.
EXACT = 1e-12
# The paper's slack, as a multiple of the accuracy. Above 1, it makes the line search end.
SLACK = 1.1


def descent(
    gap: GapFunction,
    x: np.ndarray,
    monitor: Monitor,
    line_search: str = "armijo",
    beta: float = 1e-4,
    gamma: float = 0.5,
) -> Candidate:
    """Section 2: from x in C, move along y(x) - x."""
    evaluate, headway = linesearch.counted(gap, monitor), Headway(WINDOW)
    t, here = None, linesearch.defined(evaluate(x))
    while True:
        monitor.offer(candidate := Candidate(here.x, here.gap, here.multipliers))
        monitor.record(here.x, gap=here.gap, step=t, direction=here.y - here.x, multipliers=here.multipliers)
        if monitor.is_solution(candidate):
            return candidate
        headway.note(here.gap)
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
    # The gap may rise here, so it gets three times as long to fall. Only exact gaps are noted.
    headway = Headway(max(2, 3 * WINDOW // exact_every))
    y, t, k = x, None, 0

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

    while True:
        epsilon = accuracy(k)
        delta = slack(k) if slack else SLACK * epsilon
        here = linesearch.defined(evaluate(x, epsilon))
        y = here.y
        checked = evaluate(x, min(EXACT, epsilon)) if k % exact_every == 0 else None
        # An inexact value may lie below the gap by its accuracy, and must not look the better for that.
        at_most = checked.gap if checked else here.gap + epsilon
        monitor.offer(candidate := Candidate(x, at_most, (checked or here).multipliers))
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
        # While the accuracy still falls, the run may rightly stand still or rise.
        if checked and epsilon <= accuracy(k + 1):
            headway.note(checked.gap)
        monitor.advance(ITERATIONS)
        t, there = search(here, epsilon, delta)
        x, k = there.x, k + 1
