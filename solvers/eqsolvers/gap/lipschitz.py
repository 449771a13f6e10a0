"""Lipschitz bounds of the gap on boxes inside a box: section 3 of Lucidi, Passacantando and Rinaldi.

Every function takes the corners a and b of many boxes, one box a row.
"""

import numpy as np


def least_bound(
    size: np.ndarray,
    reach: np.ndarray,
    slope: np.ndarray | float,
    shifted_slope: np.ndarray | float,
    alpha: float,
    is_vi: bool,
) -> np.ndarray:
    """The least of Theorems 2 to 4 that applies, from their L1, L2, LF and L3(alpha) in that order."""
    bound = size + reach * slope + alpha * reach
    if alpha > 0:
        bound = np.minimum(bound, size + reach * shifted_slope)
        if is_vi:
            bound = np.minimum(bound, size + size * shifted_slope / alpha)
    return bound


def farthest(a: np.ndarray, b: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """L2: the greatest distance from a point of the box to one of the feasible box."""
    return np.linalg.norm(np.maximum(upper - a, b - lower), axis=-1)


class AffineSize:
    """An upper bound of |P x + r| on boxes: formula (7)."""

    def __init__(self, P: np.ndarray, r: np.ndarray) -> None:
        self.P, self.r = P, r
        self.norm = np.linalg.norm(P, 2)
        self.shift = np.linalg.pinv(P) @ r
        # The part of r outside the range of P. Remark 2 shows that it must not be left out.
        self.remainder = np.linalg.norm(r - P @ self.shift)

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        corner = np.maximum(np.abs(a + self.shift), np.abs(b + self.shift))
        # L1' goes by the point where P x + r is least, and the other two by the ends a and b.
        ends = np.minimum(*(np.linalg.norm(end @ self.P.T + self.r, axis=-1) for end in (a, b)))
        return np.minimum(
            self.remainder + self.norm * np.linalg.norm(corner, axis=-1),
            ends + self.norm * np.linalg.norm(b - a, axis=-1),
        )


class TrigonometricBound:
    """Sections 3.1 to 3.4: f(x, y) = (P x + Q y + r + w sin(v x)) . (y - x). Q and w may be zero."""

    def __init__(
        self,
        P: np.ndarray,
        Q: np.ndarray,
        r: np.ndarray,
        w: np.ndarray,
        v: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        alpha: float,
    ) -> None:
        self.lower, self.upper, self.alpha = lower, upper, alpha
        self.is_vi = not Q.any()
        # M1, M2 and M3 differ in the share of r that goes with P.
        shares = (1.0,) if self.is_vi else (0.0, 1.0, 0.5)
        self.splits = [(AffineSize(P, share * r), AffineSize(Q, (1 - share) * r)(lower, upper)) for share in shares]
        self.amplitude = np.linalg.norm(w)
        # The waves' Jacobian is diagonal, so its norm is at most its largest entry.
        wave = np.abs(w * v).max()
        self.slope = np.linalg.norm(P, 2) + wave
        self.shifted_slope = np.linalg.norm(alpha * np.eye(len(r)) - P, 2) + wave

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        size = np.min([in_x(a, b) + in_y for in_x, in_y in self.splits], axis=0) + self.amplitude
        reach = farthest(a, b, self.lower, self.upper)
        return least_bound(size, reach, self.slope, self.shifted_slope, self.alpha, self.is_vi)
