"""Solves with some rows and columns of a Jacobian, which may be singular."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from eqsolvers.linear.elimination import Factors
from eqsolvers.linear.krylov import gmres
from eqsolvers.linear.least_squares import ACCURACY, LeastSquares, written_out
from eqsolvers.linear.matrices import Dense, Matrix

# GMRES takes at most this many steps to remove the effect of the shift.
KRYLOV_STEPS = 12
# A relative residual up to this is rounding. A larger one shows equations that contradict each other.
CONSISTENT = 1e-9
# A solution this many times its right-hand side may owe its size to the shift, so least squares decide.
SUSPECT_GROWTH = 1e6
# Least squares leave out the directions whose singular value is well under this.
DAMPING = 1e-12
# The share of a strict solution that one more correction may amount to.
STRICT = 1e-7
# The rounding of a residual, as a share of the solution.
ROUNDING = 1e-14


def generic(count: int) -> np.ndarray:
    """Numbers from 1 to 2. A linear map that takes them to 0 is, with probability 1, the map 0."""
    return 1 + np.random.default_rng(count).random(count)


class Solution(NamedTuple):
    """`x` solves the equations if they are consistent, and is otherwise their least-squares solution."""

    x: np.ndarray
    residual: np.ndarray
    is_consistent: bool


class Subsystem:
    """The rows and columns in the mask `free`, of a matrix whose rows are of size 1. Vectors have full length.

    The factors of the matrix plus `shift` times the identity are tried first, and judged by the residual. They serve
    for a singular matrix too, if it is monotone and the equations are consistent. The rest is left to least squares.
    """

    def __init__(self, matrix: Matrix, free: np.ndarray, shift: float) -> None:
        self.matrix, self.free, self._shift = matrix, free, shift
        # Whether a solution must be accurate too, and not only its residual small. That can cost another factorization.
        self.is_strict = False

    def solve(self, rhs: np.ndarray, transposed: bool = False, terms: float = 0.0) -> Solution:
        """`terms` is the size of what was added up to make `rhs`, where that may have cancelled."""
        rhs = np.where(self.free, rhs, 0.0)
        largest = float(np.abs(rhs).max())
        allowed = CONSISTENT * max(largest, terms)
        if largest <= ROUNDING * terms:
            return Solution(np.zeros(len(rhs)), rhs, True)

        def apply(x: np.ndarray) -> np.ndarray:
            return self.free * (self.matrix.transpose_dot(x) if transposed else self.matrix.dot(x))

        def judged(x: np.ndarray) -> Solution:
            residual = rhs - apply(x)
            return Solution(x, residual, bool(np.abs(residual).max() <= allowed + ROUNDING * np.abs(x).max()))

        if self._shifted is not None:
            rough, goal = self._shifted[transposed], ACCURACY * max(float(np.linalg.norm(rhs)), terms)
            found = judged(gmres(lambda vector: self.free * rough(vector), apply, rhs, goal, KRYLOV_STEPS)[0])
            length = np.abs(found.x).max()
            is_accurate = not self.is_strict or np.abs(self.free * rough(found.residual)).max() <= STRICT * length
            if found.is_consistent and is_accurate and length <= SUSPECT_GROWTH * largest:
                return found
        found = judged(self._least_squares(rhs, transposed))
        if np.abs(found.residual).max() <= allowed:
            return found
        # Rounding turns a contradiction into a long move in a free direction. Without it there is no such move.
        return judged(self._least_squares(rhs - found.residual, transposed))

    @cached_property
    def free_direction(self) -> np.ndarray:
        """A null vector that moves every entry which any does, by about 1 at most. All but 0 if there is none."""
        probe = self.free * generic(len(self.free))
        direction = probe - self.solve(self.matrix.dot(probe), terms=1.0).x
        if np.abs(direction).max() <= 1 / SUSPECT_GROWTH:
            return direction
        # A small residual still leaves much of a direction that is only nearly free. Least squares take that out.
        return direction - self._least_squares(self.free * self.matrix.dot(direction), transposed=False)

    @cached_property
    def _shifted(self) -> Factors | None:
        return self.matrix.factor(np.where(self.free, self._shift, 1.0), 1.0 * self.free, is_rough=True)

    @cached_property
    def _damped(self) -> LeastSquares:
        return LeastSquares(written_out(self.matrix, self.free, self.free), DAMPING)

    def _least_squares(self, rhs: np.ndarray, transposed: bool) -> np.ndarray:
        x, definitions = np.zeros(len(rhs)), np.zeros(0 if isinstance(self.matrix, Dense) else self.matrix.lifted)
        x[self.free] = self._damped.solve(np.append(rhs[self.free], definitions), transposed)[: self.free.sum()]
        return x
