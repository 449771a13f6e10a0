"""What an algorithm may ask of a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from eqsolvers.linear.matrices import Matrix

# Takes the lower and upper corners of many boxes, one box a row.
BoxBound = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass
class GapValue:
    """gap(x) = -min over y of f(x, y) + alpha h(x, y), and what its subproblem gave.

    Where f is undefined, or the subproblem has no solution, `gap` is infinite.
    """

    x: np.ndarray
    gap: float
    y: np.ndarray
    multipliers: np.ndarray
    # c+(x), one entry for each multiplier.
    excess: np.ndarray


class GapFunction(Protocol):
    """A gap function over the set C, or over its polyhedral approximation P(x)."""

    alpha: float
    # True where the bounds are the only constraints.
    is_box: bool

    def evaluate(self, x: np.ndarray) -> GapValue: ...

    def evaluate_many(self, points: np.ndarray) -> np.ndarray:
        """The gap at each row of `points`."""

    def gradient(self, value: GapValue) -> np.ndarray: ...

    def project(self, x: np.ndarray) -> np.ndarray:
        """A point of C near x."""


class ApproximateGap(Protocol):
    """Solves the subproblem to a given accuracy from `start`, and counts the inner evaluations."""

    inner_evaluations: int

    def __call__(self, x: np.ndarray, accuracy: float, start: np.ndarray) -> GapValue: ...


class Complementarity(Protocol):
    """Find z in [lower, upper] with F(z) >= 0 at a lower bound, <= 0 at an upper, 0 between.

    The first `primal` entries of z are the model's variables, and the rest are multipliers. No iterate leaves
    `domain`, which may be narrower than the bounds: its ends only keep F defined, and hold nothing back.
    """

    domain: tuple[np.ndarray, np.ndarray]
    lower: np.ndarray
    upper: np.ndarray
    primal: int
    is_affine: bool

    def values(self, z: np.ndarray) -> np.ndarray: ...

    def jacobian(self, z: np.ndarray) -> Matrix: ...


class Enclosure(Protocol):
    """Bounds that hold on whole boxes, one box a row. NaN marks a box on which F is nowhere defined."""

    def values(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...

    def jacobians(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
