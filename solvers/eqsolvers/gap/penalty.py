"""Descent on a penalized gap whose subproblem has linearized constraints.

Bigi and Passacantando, Descent and penalization techniques for equilibrium problems with nonlinear
constraints: Algorithms 1 and 2.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

from eqsolvers.gap import linesearch
from eqsolvers.gap.descent import ITERATIONS, WINDOW
from eqsolvers.monitor import Candidate, Headway, Monitor, Stalled
from eqsolvers.protocols import GapFunction, GapValue

# A weak penalty at first, so that the multipliers alone decide how strong it gets.
FIRST_PENALTY = 100.0


def norm(vector: np.ndarray, p: float) -> float:
    # Dividing by the largest entry keeps a large p from overflowing.
    largest = float(np.abs(vector).max(initial=0.0))
    return largest * float(np.linalg.norm(vector / largest, p)) if 0 < largest < math.inf else largest


def dual_exponent(p: float) -> float:
    return math.inf if p == 1 else 1.0 if p == math.inf else p / (p - 1)


def _next(rho: Iterator[float]) -> float:
    epsilon = next(rho, 0.0)
    if not epsilon > 0:
        raise Stalled("The sequence of penalty values ran out. Give `penalties` more and smaller values.")
    return epsilon


def penalty(
    gap: GapFunction,
    x: np.ndarray,
    monitor: Monitor,
    p: float = 2,
    beta: float = 1e-4,
    gamma: float = 0.5,
    delta: float | None = None,
    penalties: Iterable[float] | None = None,
) -> Candidate:
    """Algorithm 1, or Algorithm 2 when `delta` is given. x must be in D, and need not be in C."""
    rho = iter((FIRST_PENALTY * 0.5**j for j in count()) if penalties is None else penalties)
    epsilon = _next(rho)
    evaluate, headway = linesearch.counted(gap, monitor), Headway(WINDOW)

    def psi(value: GapValue) -> float:
        return value.gap + norm(value.excess, p) / epsilon

    def search(here: GapValue, decrease: float) -> tuple[float, GapValue]:
        level = psi(here)
        return linesearch.backtrack(
            evaluate, here, lambda t, there: psi(there) - level < -beta * t**2 * decrease, gamma
        )

    def is_too_weak(here: GapValue) -> bool:
        """The test of step 3."""
        is_violated = here.excess > 0
        if 1 / epsilon < norm(here.multipliers[is_violated], dual_exponent(p)):
            return True
        # At a feasible point no epsilon changes psi, so Algorithm 2 would lower it for ever.
        return delta is not None and bool(is_violated.any()) and psi(here) <= 0

    t, here = None, linesearch.defined(evaluate(x))
    while True:
        violation, length = norm(here.excess, p), linesearch.squared_length(here)
        while is_too_weak(here):
            # Values of psi under different penalties cannot be compared.
            epsilon, headway = _next(rho), Headway(WINDOW)
        # Outside C the gap can be zero or negative, so the direction and the violation must be small too.
        candidate = Candidate(here.x, max(abs(here.gap), gap.alpha * length / 2, violation), here.multipliers)
        monitor.offer(candidate)
        monitor.record(
            here.x,
            gap=here.gap,
            step=t,
            direction=here.y - here.x,
            epsilon=epsilon,
            multipliers=here.multipliers,
            violation=violation,
            penalized_gap=psi(here),
        )
        if monitor.is_solution(candidate):
            return candidate
        headway.note(abs(psi(here)))
        monitor.advance(ITERATIONS)
        # Step 4. Rounding can leave psi just below 0 at a feasible point.
        decrease = length if delta is None else max(psi(here), 0) + delta * violation
        t, here = search(here, decrease)
