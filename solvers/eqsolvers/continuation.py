"""Newton's method from the solution of a nearby problem, with the same bounds holding."""

import numpy as np

from eqsolvers.monitor import Monitor, Stalled
from eqsolvers.protocols import Complementarity

STEPS = 6
# Convergence is quadratic, so after a relative step this short the error is rounding.
SHORT = 1e-9


def continuation(
    problem: Complementarity, z: np.ndarray, sides: np.ndarray, affine: bool, monitor: Monitor
) -> np.ndarray:
    """`sides` is 1 where the lower bound held, -1 for the upper, and 0 elsewhere.

    It needs no units and no line search, and so costs a fraction of a safeguarded run. The caller must judge
    the point: if other bounds hold now, it is no solution.
    """
    lower, upper = problem.lower, problem.upper
    z = np.where(sides > 0, lower, np.where(sides < 0, upper, z))
    free = ((sides == 0) & (lower < upper)) * 1.0
    for _ in range(STEPS):
        monitor.advance()
        monitor.spend()
        if not (factors := problem.jacobian(z).factor(1 - free, free)):
            break
        step = free * factors.solve(free * problem.values(z))
        z = np.minimum(np.maximum(z - step, problem.domain[0]), problem.domain[1])
        length = np.abs(step).max()
        if not length < np.inf:
            break
        if affine or length <= SHORT * np.abs(z).max():
            return z
    raise Stalled
