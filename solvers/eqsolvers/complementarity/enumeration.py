"""Every solution of a small affine complementarity problem, by trying each set of active bounds.

No tolerance is measured by a variable's range, or by another variable's size: either may be huge beside the
distance between two solutions. Each solution carries an error bound for each of its entries instead.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from eqsolvers.monitor import Monitor, check_deadline

BETWEEN, AT_LOWER, AT_UPPER = 0, 1, 2
# The relative error of a sum's terms: a generous number of roundings, for those in the data too.
ROUNDING = 256 * float(np.finfo(float).eps)
# What a linear program may break a row by, and what counts as one point in it, both in its own units.
TOLERANCE, POINT = 1e-9, 1e-7
# A linear program first looks this many units around its centre, since a far vertex would lose the digits.
NEARBY = 1000
# A batch's matrices have about this many entries in all.
BATCH_ENTRIES = 200_000
MOST_CORNERS = 5000
# Relative singular values between these leave an active set's solution too uncertain to test.
SINGULAR, REGULAR = 1e-15, 1e-8
# A relative singular value under this counts as 0.
RANK = 1e-12
# The status with which `linprog` reports an empty set.
INFEASIBLE = 2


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
    """The solutions with one active set: the point z, or a polyhedron around z with two far points `ends`.

    Each entry of those points is known to within that of `error`.
    """

    state: np.ndarray
    z: np.ndarray
    error: np.ndarray
    ends: tuple[np.ndarray, np.ndarray] | None = None


def _equilibration(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two for the rows and the columns, which give nearly the same matrix from any units.

    Curtis and Reid's least squares on the logarithms removes the units. Ruiz's steps then discount tiny entries.
    """
    sizes, pattern = np.abs(matrix), 1.0 * (matrix != 0)
    logs = np.log2(np.where(pattern, sizes, 1.0))
    normal = np.block([[np.diag(pattern.sum(axis=1)), pattern], [pattern.T, np.diag(pattern.sum(axis=0))]])
    exponents = np.linalg.lstsq(normal, -np.append(logs.sum(axis=1), logs.sum(axis=0)), rcond=1e-10)[0]
    rows, columns = np.split(2.0**exponents, 2)
    for _ in range(10):
        scaled = rows[:, None] * sizes * columns
        for factors, largest in ((rows, scaled.max(axis=1)), (columns, scaled.max(axis=0))):
            factors /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return 2.0 ** np.log2(rows).round(), 2.0 ** np.log2(columns).round()


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("bij,bj->bi", matrices, vectors)


class AffineProblem:
    """F(w) = matrix (w - origin) + values, held as M z + q in the scaled z = (w - origin) / columns.

    Two solutions are the same when their first `primal` entries are.
    """

    def __init__(
        self,
        matrix: np.ndarray,
        values: np.ndarray,
        origin: np.ndarray,
        bounds: tuple[np.ndarray, np.ndarray],
        primal: int,
    ) -> None:
        rows, self.columns = _equilibration(matrix)
        self.M, self.q = rows[:, None] * matrix * self.columns, rows * values
        self.lower, self.upper = ((bound - origin) / self.columns for bound in bounds)
        self.origin, self.primal, self.movable = origin, primal, self.lower < self.upper
        self._sizes, self._offset = np.abs(self.M), np.abs(origin) / self.columns
        # Set if some active set was neither clearly regular nor singular to rounding, or its linear program failed.
        self.is_in_doubt = False

    def unscaled(self, z: np.ndarray) -> np.ndarray:
        return self.origin + self.columns * z

    def pieces(self, monitor: Monitor) -> Iterator[Piece]:
        choices = _states(self.lower, self.upper)
        total, batch = math.prod(map(len, choices)), max(1, BATCH_ENTRIES // self.M.size)
        for first in range(0, total, batch):
            monitor.advance()
            numbers, columns = np.arange(first, min(first + batch, total)), []
            for options in choices:
                numbers, digit = np.divmod(numbers, len(options))
                columns.append(np.take(options, digit))
            yield from self._examine(np.column_stack(columns), monitor)

    def _examine(self, states: np.ndarray, monitor: Monitor) -> Iterator[Piece]:
        between = states == BETWEEN
        # The entries at a bound go to the right side, where a huge one cannot blur the others.
        matrices = np.where(between[:, :, None] & between[:, None, :], self.M, np.eye(len(self.q)))
        singular_values = np.linalg.svd(matrices, compute_uv=False)
        shares = singular_values / np.maximum(singular_values[:, :1], 1.0)
        self.is_in_doubt |= bool(((shares > SINGULAR) & (shares < REGULAR)).any())
        regular = shares[:, -1] > RANK
        yield from self._points(states[regular], np.linalg.inv(matrices[regular]))
        for state, centre in self._consistent(states[~regular], matrices[~regular]):
            monitor.check_time()
            if piece := self._polyhedron(state, centre):
                yield piece

    def _solved(self, states: np.ndarray, inverses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The solution of each active set's equations, after a step of refinement, its residual and Skeel's bound."""
        between = states == BETWEEN
        z = np.where(between, 0.0, np.where(states == AT_LOWER, self.lower, self.upper))
        for _ in range(2):
            z -= between * _times(inverses, between * (z @ self.M.T + self.q))
        residual = between * np.abs(z @ self.M.T + self.q)
        return z, residual, between * _times(np.abs(inverses), 2 * residual + between * self._rounding(z))

    def _rounding(self, z: np.ndarray) -> np.ndarray:
        return ROUNDING * ((np.abs(z) + self._offset) @ self._sizes.T + np.abs(self.q))

    def _points(self, states: np.ndarray, inverses: np.ndarray) -> Iterator[Piece]:
        z, _, errors = self._solved(states, inverses)
        self.is_in_doubt |= not np.isfinite(errors).all()
        for number in np.flatnonzero(self.holds(states, z, errors)):
            yield Piece(states[number], np.clip(z[number], *self._box(states[number])), errors[number])

    def _consistent(self, states: np.ndarray, matrices: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The singular active sets whose equations may have solutions, each with its least-squares one."""
        left, singular_values, right = np.linalg.svd(matrices)
        kept = singular_values > RANK * np.maximum(singular_values[:, :1], 1.0)
        reciprocals = np.divide(1.0, singular_values, where=kept, out=np.zeros(kept.shape))
        z, residual, errors = self._solved(states, (right.mT * reciprocals[:, None, :]) @ left.mT)
        rounding = np.where(states == BETWEEN, self._rounding(z), 0.0)
        may_hold = residual.max(axis=1) <= TOLERANCE / ROUNDING * rounding.max(axis=1)
        # The singular vectors leave noise of the largest entry's size in all the others.
        noise = np.maximum(errors, ROUNDING * np.abs(z * (states == BETWEEN)).max(axis=1, keepdims=True))
        return zip(states[may_hold], np.where((states == BETWEEN) & (np.abs(z) <= noise), 0.0, z)[may_hold])

    def holds(self, states: np.ndarray, z: np.ndarray, error: np.ndarray) -> np.ndarray:
        """Whether each z is within `error` of a solution with the active set in `states`."""
        values, slack = z @ self.M.T + self.q, error @ self._sizes.T + self._rounding(z)
        low, high = self._box(states)
        wrong_sign = ((states != AT_LOWER) & (values > slack)) | ((states != AT_UPPER) & (values < -slack))
        return ((z >= low - error) & (z <= high + error) & ~(wrong_sign & self.movable)).all(axis=-1)

    def _box(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low = np.where(states == AT_UPPER, self.upper, self.lower)
        high = np.where(states == AT_LOWER, self.lower, self.upper)
        return low, high

    def _units(self, state: np.ndarray, z: np.ndarray) -> np.ndarray:
        """For each entry between its bounds: its size, or the least move that matters to a row, within its range."""
        widths, unknown = self.upper - self.lower, state == BETWEEN
        sizes = np.abs(z)
        while unknown.any():
            terms = (self._sizes @ sizes + np.abs(self.q))[:, None]
            is_felt = (self._sizes > RANK) & (terms > 0) & self.movable[:, None]
            moves = np.divide(terms, self._sizes, where=is_felt, out=np.full(self.M.shape, np.inf)).min(axis=0)
            found = unknown & np.isfinite(moves)
            if not found.any():
                # The rows of these entries have no other terms, so the narrowest range sets their scale.
                narrowest = np.flatnonzero(unknown)[widths[unknown].argmin()]
                found[narrowest], moves[narrowest] = True, widths[narrowest] if widths[narrowest] < np.inf else 1.0
            sizes[found] = np.minimum(np.maximum(sizes, moves), widths)[found]
            unknown &= ~found
        return np.where(state == BETWEEN, sizes, 0.0)

    def _optimize(
        self, state: np.ndarray, centre: np.ndarray, units: np.ndarray, cost: np.ndarray, reach: np.ndarray | float
    ) -> np.ndarray | None:
        """The solution centre + units * u with the least cost . u, where no u exceeds its `reach`."""
        from scipy.optimize import linprog

        equal = state == BETWEEN
        low, high = (
            np.divide(end - centre, units, where=equal, out=np.zeros(len(state))) for end in (self.lower, self.upper)
        )
        matrix = self.M * units
        # HiGHS's tolerance is absolute, so it is made to stand for a share of each row's slopes, or its rounding.
        scale = np.maximum(np.abs(matrix).max(axis=1), self._rounding(centre) / TOLERANCE)
        scale = np.where(state == AT_LOWER, -1.0, 1.0) / np.where(scale > 0, scale, 1.0)
        matrix, limits = scale[:, None] * matrix, -scale * (self.M @ centre + self.q)
        signed = ~equal & self.movable
        bounds = np.column_stack([np.maximum(low, -reach), np.minimum(high, reach)])
        rows = matrix[signed], limits[signed], matrix[equal], limits[equal]
        found = linprog(cost, *rows, bounds, options={"primal_feasibility_tolerance": TOLERANCE})
        self.is_in_doubt |= not (found.success or found.status == INFEASIBLE)
        return np.clip(centre + units * found.x, *self._box(state)) if found.success else None

    def _polyhedron(self, state: np.ndarray, centre: np.ndarray) -> Piece | None:
        centre, nothing = np.clip(centre, *self._box(state)), np.zeros(len(state))
        units = self._units(state, centre)
        if (z := self._optimize(state, centre, units, nothing, np.inf)) is None:
            return None
        if (np.abs(z - centre) > NEARBY * units).any():
            near = self._optimize(state, centre, units, nothing, NEARBY)
            z, units = (z, self._units(state, z)) if near is None else (near, units)
        # Unrelated weights, so that no edge of the polyhedron is level.
        cost = np.sin(np.arange(1, len(z) + 1) ** 2) * (np.arange(len(z)) < self.primal)
        first, last = (self._optimize(state, z, units, sign * cost, NEARBY) for sign in (1, -1))
        self.is_in_doubt |= first is None or last is None
        error = POINT * units + ROUNDING * self._offset * (state == BETWEEN)
        if first is None or last is None or (np.abs(first - last) <= error)[: self.primal].all():
            return Piece(state, z, error)
        return Piece(state, (first + last) / 2, error, (first, last))

    def corners(self, piece: Piece) -> np.ndarray:
        """The vertices of a polyhedron, one a row. None are listed if there are too many, or every point solves."""
        from scipy.linalg import null_space

        state, identity = piece.state, np.eye(len(piece.z))
        is_between, is_signed = state == BETWEEN, (state != BETWEEN) & self.movable
        moves = null_space(np.where(is_between[:, None], self.M, identity), RANK) * is_between[:, None]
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
        return np.clip(
            points[self.holds(state, points, piece.error + TOLERANCE * np.abs(points))], self.lower, self.upper
        )

    def contains(self, piece: Piece, z: np.ndarray, error: np.ndarray) -> bool:
        """Whether z, with any multipliers, lies within `error` of the piece."""
        error, state = error + piece.error, piece.state
        if self.holds(state, z, error):
            return True
        centre, is_primal = np.clip(z, *self._box(state)), np.arange(len(z)) < self.primal
        if is_primal.all() or (np.abs(z - centre) > error)[is_primal].any():
            return False
        reach = np.where(is_primal, POINT, np.inf)
        return self._optimize(state, centre, self._units(state, centre), np.zeros(len(z)), reach) is not None


def group(problem: AffineProblem, pieces: list[Piece], deadline: float = math.inf) -> tuple[list[Piece], list[Piece]]:
    """The isolated solutions, some more than once, and one piece for each set of polyhedra that are seen to touch."""
    continua: list[list[Piece]] = []

    def contains(piece: Piece, z: np.ndarray, error: np.ndarray) -> bool:
        check_deadline(deadline)
        return problem.contains(piece, z, error)

    for piece in sorted((piece for piece in pieces if piece.ends), key=lambda piece: (piece.state != BETWEEN).sum()):
        ends = piece.ends or ()
        touched = [
            members
            for members in continua
            if any(contains(other, end, piece.error) for other in members for end in ends)
            or any(contains(piece, end, other.error) for other in members for end in other.ends or ())
        ]
        merged = [other for members in touched for other in members]
        if not any(problem.holds(other.state, piece.z, piece.error) for other in merged):
            merged.append(piece)
        continua = [members for members in continua if not any(members is other for other in touched)]
        continua.append(merged)
    polyhedra = [piece for members in continua for piece in members]
    points = [piece for piece in pieces if not piece.ends]
    isolated = [point for point in points if not any(contains(other, point.z, point.error) for other in polyhedra)]
    return isolated, [members[0] for members in continua]
