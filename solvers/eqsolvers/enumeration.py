"""Every solution of a small affine complementarity problem, by trying each set of active bounds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from eqsolvers.monitor import Monitor

BETWEEN, AT_LOWER, AT_UPPER = 0, 1, 2
# For data that is scaled to be near 1.
TOLERANCE = 1e-9
BATCH = 2048
MOST_CORNERS = 5000
# Relative singular values between these leave an active set's solution too uncertain to test.
SINGULAR, REGULAR = 1e-15, 1e-8
# A relative singular value under this counts as 0.
RANK = 1e-12


def _states(lower: np.ndarray, upper: np.ndarray) -> list[list[int]]:
    return [_states_between(l, u) for l, u in zip(lower.tolist(), upper.tolist())]


def _states_between(l: float, u: float) -> list[int]:
    if l == u:
        return [AT_LOWER]
    return [BETWEEN, *(state for state, bound in ((AT_LOWER, l), (AT_UPPER, u)) if math.isfinite(bound))]


def count_active_sets(lower: np.ndarray, upper: np.ndarray) -> float:
    return 2.0 ** min(sum(math.log2(len(states)) for states in _states(lower, upper)), 1000)


@dataclass
class Piece:
    """The solutions with one active set: the point z, or a polyhedron around z with two far points `ends`."""

    state: np.ndarray
    z: np.ndarray
    ends: tuple[np.ndarray, np.ndarray] | None = None


class AffineProblem:
    """F(z) = M z + q. Two solutions are the same when their first `primal` entries are."""

    def __init__(self, M: np.ndarray, q: np.ndarray, lower: np.ndarray, upper: np.ndarray, primal: int) -> None:
        self.M, self.q, self.lower, self.upper, self.primal = M, q, lower, upper, primal
        self.movable = lower < upper
        # Set if some active set was neither clearly regular nor singular to rounding.
        self.is_in_doubt = False

    def pieces(self, monitor: Monitor) -> Iterator[Piece]:
        choices = _states(self.lower, self.upper)
        total = math.prod(map(len, choices))
        for first in range(0, total, BATCH):
            monitor.advance()
            numbers, columns = np.arange(first, min(first + BATCH, total)), []
            for options in choices:
                numbers, digit = np.divmod(numbers, len(options))
                columns.append(np.take(options, digit))
            yield from self._examine(np.column_stack(columns), monitor)

    def _examine(self, states: np.ndarray, monitor: Monitor) -> Iterator[Piece]:
        between = states == BETWEEN
        matrices = np.where(between[:, :, None], self.M, np.eye(len(self.q)))
        targets = np.where(between, -self.q, np.where(states == AT_LOWER, self.lower, self.upper))
        left, singular_values, right = np.linalg.svd(matrices)
        largest = singular_values[:, :1]
        kept = singular_values > RANK * largest
        is_unclear = (singular_values > SINGULAR * largest) & (singular_values < REGULAR * largest)
        self.is_in_doubt |= bool(is_unclear.any())
        parts = np.einsum("bij,bi->bj", left, targets)
        z = np.einsum("bji,bj->bi", right, np.where(kept, parts / np.where(kept, singular_values, 1.0), 0.0))
        regular = kept.all(axis=1)
        for number in np.flatnonzero(regular & self.holds(states, z)):
            yield Piece(states[number], np.clip(z[number], *self._box(states[number])))
        consistent = np.abs(parts * ~kept).max(axis=1) <= TOLERANCE * (1 + np.abs(targets).max(axis=1))
        for state in states[~regular & consistent]:
            monitor.check_time()
            if piece := self._polyhedron(state):
                yield piece

    def holds(self, states: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Whether each z is a solution with the active set in `states`."""
        values, slack = z @ self.M.T + self.q, TOLERANCE * (1 + np.abs(z).max(axis=-1, keepdims=True))
        low, high = self._box(states)
        wrong_sign = ((states != AT_LOWER) & (values > slack)) | ((states != AT_UPPER) & (values < -slack))
        return ((z >= low - slack) & (z <= high + slack) & ~(wrong_sign & self.movable)).all(axis=-1)

    def _box(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low = np.where(states == AT_UPPER, self.upper, self.lower)
        high = np.where(states == AT_LOWER, self.lower, self.upper)
        return low, high

    def _optimize(
        self, state: np.ndarray, cost: np.ndarray, near: np.ndarray | None, reach: float
    ) -> np.ndarray | None:
        from scipy.optimize import linprog

        low, high = self._box(state)
        if near is not None:
            head = slice(self.primal)
            low[head] = np.maximum(low[head], near[head] - reach)
            high[head] = np.minimum(high[head], near[head] + reach)
        if (low > high).any():
            return None
        signed, equal = (state != BETWEEN) & self.movable, state == BETWEEN
        sign = np.where(state == AT_UPPER, 1.0, -1.0)[signed]
        rows = sign[:, None] * self.M[signed], -sign * self.q[signed], self.M[equal], -self.q[equal]
        found = linprog(cost, *rows, np.column_stack([low, high]), options={"primal_feasibility_tolerance": 1e-9})
        return found.x if found.success else None

    def _polyhedron(self, state: np.ndarray) -> Piece | None:
        if (z := self._optimize(state, np.zeros(len(state)), None, 0.0)) is None:
            return None
        # Unrelated weights, so that no edge of the polyhedron is level.
        cost = np.sin(np.arange(1, len(z) + 1) ** 2) * (np.arange(len(z)) < self.primal)
        first, last = (self._optimize(state, sign * cost, z, 1000 * (1 + np.abs(z).max())) for sign in (1, -1))
        if first is None or last is None or np.abs(first - last)[: self.primal].max() <= 1e-7:
            return Piece(state, z)
        return Piece(state, (first + last) / 2, (first, last))

    def corners(self, piece: Piece) -> np.ndarray:
        """The vertices of a polyhedron, one a row. None are listed if there are too many, or every point solves."""
        from scipy.linalg import null_space

        state, identity = piece.state, np.eye(len(piece.z))
        is_between, is_signed = state == BETWEEN, (state != BETWEEN) & self.movable
        moves = null_space(np.where(is_between[:, None], self.M, identity), RANK)
        # Each face is a condition or an entry that reaches its limit.
        faces = np.vstack([self.M[is_signed], identity[is_between], identity[is_between]]) @ moves
        gaps = [
            -(self.M @ piece.z + self.q)[is_signed],
            *((end - piece.z)[is_between] for end in (self.lower, self.upper)),
        ]
        limits = np.concatenate(gaps)
        is_face = np.isfinite(limits) & (np.abs(faces).max(axis=1, initial=0.0) > TOLERANCE)
        if not self.M.any() or not 0 < math.comb(int(is_face.sum()), moves.shape[1]) <= MOST_CORNERS:
            return identity[:0]
        chosen = np.array(list(combinations(np.flatnonzero(is_face), moves.shape[1])))
        chosen = chosen[np.linalg.cond(faces[chosen]) < 1 / REGULAR]
        points = piece.z + np.linalg.solve(faces[chosen], limits[chosen][..., None])[..., 0] @ moves.T
        return np.clip(points[self.holds(state, points)], self.lower, self.upper)

    def contains(self, piece: Piece, z: np.ndarray) -> bool:
        """Whether z, with any multipliers, lies in the piece."""
        if self.holds(piece.state, z):
            return True
        return self.primal < len(z) and self._optimize(piece.state, np.zeros(len(z)), z, 1e-8) is not None


def group(problem: AffineProblem, pieces: list[Piece]) -> tuple[list[Piece], list[Piece]]:
    """The isolated solutions, and one piece for each set of polyhedra that are seen to touch."""
    continua: list[list[Piece]] = []
    for piece in sorted((piece for piece in pieces if piece.ends), key=lambda piece: (piece.state != BETWEEN).sum()):
        ends = piece.ends or ()
        touched = [
            members
            for members in continua
            if any(problem.contains(other, end) for other in members for end in ends)
            or any(problem.contains(piece, end) for other in members for end in other.ends or ())
        ]
        merged = [other for members in touched for other in members]
        if not any(problem.holds(other.state, piece.z) for other in merged):
            merged.append(piece)
        continua = [members for members in continua if not any(members is other for other in touched)]
        continua.append(merged)
    points: list[Piece] = []
    for piece in pieces:
        x = piece.z[: problem.primal]
        if not piece.ends and not any(np.allclose(x, other.z[: len(x)], rtol=1e-7, atol=1e-8) for other in points):
            points.append(piece)
    isolated = [p for p in points if not any(problem.contains(other, p.z) for members in continua for other in members)]
    return isolated, [members[0] for members in continua]
