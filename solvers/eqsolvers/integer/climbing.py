"""Local search over whole numbers, for a score that can only be evaluated."""

from collections.abc import Callable, Iterator
from itertools import combinations, product, takewhile

import numpy as np

# Lower is better. Entries compare in turn, so the first can say how far a point is from feasible.
Score = tuple[float, ...]
# An unbounded variable that has moved this far and still gains is taken to be on its way to infinity.
RUNAWAY = 1e9


def climb(
    score: Callable[[np.ndarray], Score],
    x: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    may_pair: Callable[[], bool],
) -> np.ndarray:
    """A point at which no step of one in a single variable gains, unless it has run away.

    While `may_pair` allows, steps in two variables at once are tried too: an exchange, or two that only gain together.
    `score` is often asked twice for the same point.
    """
    start, best, has_gained = x, score(x), True
    reach = np.where(np.isinf(upper - lower), RUNAWAY, np.inf)

    def follow(step: np.ndarray) -> bool:
        """Doubles the step while it gains."""
        nonlocal x, best
        before = x
        while not (np.abs(x - start) >= reach).any() and ((lower <= x + step) & (x + step <= upper)).all():
            if not (trial := score(x + step)) < best:
                break
            x, best, step = x + step, trial, 2 * step
        return x is not before

    while has_gained:
        has_gained = sum(map(follow, _steps(lower < upper, 1))) > 0
        if not has_gained:
            has_gained = any(map(follow, takewhile(lambda _: may_pair(), _steps(lower < upper, 2))))
    return x


def _steps(is_free: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Of one, up or down, in each of so many variables."""
    for places in combinations(np.flatnonzero(is_free), count):
        for signs in product((1.0, -1.0), repeat=count):
            step = np.zeros(len(is_free))
            step[list(places)] = signs
            yield step
