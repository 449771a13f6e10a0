"""A problem with known solutions. Answers are judged by NumPy and SciPy alone, never by eqmodel's checker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog

import eqmodel as eq
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.problem import Instance

# "published" solutions are printed in the code that the source names. The others were only checked numerically,
# and a "recalled" problem was written down from memory, so its data may differ from its paper's.
Origin = Literal["published", "partly published", "computed", "recalled"]


@dataclass(frozen=True)
class Problem:
    """`build` declares the model, with its start where the source has one. `solutions` are good to `accuracy`.

    They are all the solutions, unless there is a `residual`: how far any x is from meeting the problem's conditions.
    """

    build: Callable[[], eq.Model]
    source: str
    origin: Origin
    solutions: Sequence[Sequence[float]]
    accuracy: float = 1e-6
    residual: Callable[[np.ndarray], float] | None = None

    @property
    def name(self) -> str:
        return self.build.__name__

    def accepts(self, x: np.ndarray, tolerance: float = 1e-6) -> bool:
        if self.residual:
            return self.residual(x) <= tolerance
        return np.abs(x - self.solutions).max(axis=1).min() <= max(self.accuracy, tolerance)


def reply_residual(
    x: np.ndarray, slope: ArrayLike, lower: float, upper: float, rows: ArrayLike = (), excess: ArrayLike = ()
) -> float:
    """Zero just where x is a convex player's best reply: its infeasibility, or what a step gains to first order.

    `slope` is the gradient of its cost. Its constraints are `excess <= 0`, and `rows` are their gradients.
    """
    broken = max(np.max(lower - x), np.max(x - upper), np.max(excess, initial=0))
    # Steps are at most 1, so that rounding in a slope cannot make the gain infinite.
    steps = np.column_stack([np.clip(lower - x, -1, 0), np.clip(upper - x, 0, 1)])
    best = linprog(slope, np.reshape(rows, (-1, len(x))), np.maximum(np.negative(excess), 0), bounds=steps)
    return max(broken, -best.fun)


def random_starts(model: eq.Model, count: int, random: np.random.Generator) -> np.ndarray:
    """Uniform within the bounds, with a missing bound put 100 from the other, or at 100 from the origin."""
    bounds = Instance(compile_model(model))
    lower, upper = bounds.lower, bounds.upper
    low = np.where(np.isinf(lower), np.where(np.isinf(upper), 0, upper) - 100, lower)
    high = np.where(np.isinf(upper), np.where(np.isinf(lower), 0, lower) + 100, upper)
    return random.uniform(low, high, (count, len(low)))
