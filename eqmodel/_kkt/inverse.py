"""Newton steps on the conditions that are not active, also where their Jacobian is singular."""

from typing import Any

import numpy as np

from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.tolerances import CANCELLED, DENSE_SHIFT, FLAT, GROWTH, SPARSE_SHIFT
from eqsolvers.linear.krylov import gmres

# Up to this size a singular system is taken apart by its singular values. Any larger one is shifted instead.
LARGEST_SVD = 150
# Growth of the first number is looked at again, and growth of the second is stopped by the shift alone.
SUSPECT, UNBOUNDED = 30.0, 3e6
# GMRES takes at most this many steps for one correction.
KRYLOV_STEPS = 30


def uneven(count: int) -> np.ndarray:
    """Numbers of size 1 and of both signs, with no pattern that a model could share."""
    return np.cos(np.arange(1.0, count + 1) ** 1.5)


class Inverse:
    """`raw` takes a free direction as all but flat, and so goes far along it. `firm` leaves such directions out."""

    is_regular: bool
    probe: np.ndarray

    def __init__(self, kkt: KKTPoint, active: np.ndarray) -> None:
        self.active, self._free = active, ~active
        self._columns = np.where(active, 0.0, kkt.size)
        rows = kkt.slopes.dot(self._columns)
        rows = 1 / np.where(rows > 0, rows, kkt.divisor)
        self._rows = np.where(active, 0.0, rows)
        self._matrix = kkt.jacobian.scaled(rows, kkt.size)
        is_dense = hasattr(self._matrix, "array")
        is_small = is_dense and len(active) <= LARGEST_SVD
        self._svd: Any = None
        # Equations are paired with variables in no order, so a shifted diagonal would only add entries, and fill.
        is_unpaired = not is_dense and len(kkt.system.instance.problem.equations) > 0
        shift = DENSE_SHIFT if is_dense else SPARSE_SHIFT
        self._factor(0.0 if is_small or is_unpaired else shift)
        if is_unpaired and not self.is_regular:
            self._factor(shift)
        if is_small and not self.is_regular and self._matrix.is_finite():
            self._svd = np.linalg.svd(self._matrix.array[self._free][:, self._free])
            self.probe = self._by_svd(uneven(len(active)), firm=False)

    def _factor(self, shift: float) -> None:
        free = self._free * 1.0
        self._factors = self._matrix.factor(self.active + shift * free, free)
        # Where a right-hand side without a pattern leads. It shows the free directions, if there are any.
        self.probe = self._factors.solve(free * uneven(len(free))) if self._factors else np.full(len(free), np.nan)
        if SUSPECT < (growth := np.abs(self.probe).max()) < GROWTH and self._factors:
            # The right-hand side may have had little of a free direction that is spread over many entries.
            again = self._factors.solve(free * self.probe / growth)
            self.probe = again if np.abs(again).max() > UNBOUNDED else self.probe
        self.is_regular = bool(np.abs(self.probe).max() < GROWTH)

    @property
    def is_only_ill_conditioned(self) -> bool:
        return self._svd is not None and bool(self._svd[1].min(initial=1.0) >= FLAT)

    def _by_svd(self, rhs: np.ndarray, firm: bool, transposed: bool = False) -> np.ndarray:
        left, values, right = self._svd
        left, right = (right.T, left.T) if transposed else (left, right)
        solution = np.zeros(len(rhs))
        inverses = np.where(firm & (values < FLAT), 0.0, 1 / np.maximum(values, FLAT))
        solution[self._free] = (rhs[self._free] @ left * inverses) @ right
        return solution

    def _solve(self, rhs: np.ndarray) -> np.ndarray:
        if self._svd is not None:
            return self._by_svd(rhs, firm=False)
        return self._factors.solve(rhs) if self._factors else np.full(len(rhs), np.nan)

    def raw(self, values: np.ndarray) -> np.ndarray:
        return self._columns * self._solve(np.where(self.active, 0.0, self._rows * values))

    def firm(self, values: np.ndarray) -> np.ndarray:
        return self._columns * self._firm(np.where(self.active, 0.0, self._rows * values))

    def _firm(self, rhs: np.ndarray) -> np.ndarray:
        if self._svd is not None:
            return self._by_svd(rhs, firm=True)
        step = self._solve(rhs)
        # The matrix wipes out what lies along a free direction, and a second solve restores the rest.
        return step if self.is_regular else self._solve(self._apply(step))

    def _apply(self, step: np.ndarray) -> np.ndarray:
        return self._free * self._matrix.dot(self._free * step)

    def thorough(self, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Like `firm`, but also along the directions that are flatter than the shift and yet not free."""
        if self._svd is not None:
            return self.firm(values)
        rhs, floor = (np.where(self.active, 0.0, self._rows * part) for part in (values, noise))
        goal = max(float(np.linalg.norm(floor)), CANCELLED * float(np.linalg.norm(rhs)))
        step, error = gmres(self._firm, self._apply, rhs, goal, KRYLOV_STEPS)
        # Where the conditions contradict each other, GMRES only runs off.
        return self._columns * (step if error <= max(goal, 0.1 * np.linalg.norm(rhs)) else self._firm(rhs))

    def weights_of(self, measure: np.ndarray) -> np.ndarray:
        """The weights w for which w . values equals measure . raw(values)."""
        rhs = self._columns * measure
        if self._svd is not None:
            return self._rows * self._by_svd(rhs, firm=False, transposed=True)
        return self._rows * self._factors.solve_transposed(rhs)
