"""All the vertices of a polytope, by the double description method (Motzkin et al. 1953; Fukuda and Prodon 1996)."""

import numpy as np
import scipy.sparse as sparse

from eqsolvers.mpcc.pairs import Box

# A sum counts as 0 under this share of its terms.
CANCELLED = 1e-12
# The rays are dense, and each pair that may be adjacent is tested against them all, so both counts are limited.
MOST_VERTICES, MOST_PAIRS = 2000, 6000


def vertices(matrix: sparse.csr_array, limit: np.ndarray, is_equality: np.ndarray, box: Box) -> np.ndarray | None:
    """Of the y in the box with matrix y <= limit (or ==), one in each row. None if unbounded, or if they are too many.

    A vertex that is on a bound is exactly on it.
    """
    size = matrix.shape[1]
    if size > MOST_VERTICES:
        return None
    identity, lower, upper = sparse.eye_array(size, format="csr"), *(np.flatnonzero(np.isfinite(end)) for end in box)
    # The upper bounds come last, which keeps the rays few.
    ends = sparse.csr_array(np.append(limit, box[1][upper])[:, None])
    rows = sparse.hstack([sparse.vstack([matrix, identity[upper]]), -ends], format="csr")
    cone = _Cone(box[0], rows.shape[0])
    for row, holds_exactly in enumerate(np.pad(is_equality, (0, len(upper)))):
        span = slice(*rows.indptr[row : row + 2])
        if not cone.cut(1 + len(lower) + row, rows.indices[span], rows.data[span], holds_exactly):
            return None
    if len(cone.lines) or cone.is_tight[:, 0].any():
        return None
    points = cone.rays[:, :size] / cone.rays[:, size:]
    points[:, lower] = np.where(cone.is_tight[:, 1 : 1 + len(lower)], box[0][lower], points[:, lower])
    points[:, upper] = np.where(cone.is_tight[:, 1 + len(lower) + len(limit) :], box[1][upper], points[:, upper])
    return np.clip(points, *box)


class _Cone:
    """The points (t y, t), as sums of any multiples of the `lines` and positive ones of the `rays`.

    `is_tight` has a column for t >= 0, for each finite lower bound, and for each of the rows that are to cut it.
    """

    def __init__(self, lower: np.ndarray, rows: int) -> None:
        axes, is_bounded = np.eye(len(lower), len(lower) + 1), np.isfinite(lower)
        self.lines = axes[~is_bounded]
        self.rays = np.vstack([np.append(np.where(is_bounded, lower, 0.0), 1.0), axes[is_bounded]])
        self.is_tight = np.pad(~np.eye(len(self.rays), dtype=bool), ((0, 0), (0, rows)))

    def cut(self, number: int, places: np.ndarray, entries: np.ndarray, is_equality: bool) -> bool:
        """Keep the part where a sparse row is <= 0 (or ==). False if that takes too many rays."""
        along, heights = (_products(each[:, places], entries) for each in (self.lines, self.rays))
        if along.any():
            self._spend_a_line(number, along, heights, is_equality)
            return True
        above, below = np.flatnonzero(heights > 0), np.flatnonzero(heights < 0)
        if not (len(above) or is_equality):
            self.is_tight[:, number] = heights == 0
            return True
        if (edges := self._edges(above, below)) is None:
            return False
        one, other = edges
        crossings = _sums(heights[one, None] * self.rays[other], -heights[other, None] * self.rays[one])
        is_kept = heights == 0 if is_equality else heights <= 0
        self.rays = np.vstack([self.rays[is_kept], crossings / np.abs(crossings).max(axis=1, keepdims=True)])
        self.is_tight = np.vstack([self.is_tight[is_kept], self.is_tight[one] & self.is_tight[other]])
        self.is_tight[:, number] = np.append(heights[is_kept] == 0, np.ones(len(one), dtype=bool))
        return len(self.rays) <= MOST_VERTICES

    def _spend_a_line(self, number: int, along: np.ndarray, heights: np.ndarray, is_equality: bool) -> None:
        """All else slides along it on to the row's plane. Under an inequality, half of it stays as a ray."""
        pivot = np.abs(along).argmax()
        ray = -self.lines[pivot] / along[pivot]
        for generators, height in ((self.lines, along), (self.rays, heights)):
            moved = np.flatnonzero(height)
            generators[moved] = _sums(generators[moved], height[moved, None] * ray)
        self.lines[pivot] = self.lines[-1]
        self.lines, self.is_tight[:, number] = self.lines[:-1], True
        if not is_equality:
            self.rays = np.vstack([self.rays, ray])
            self.is_tight = np.vstack([self.is_tight, np.arange(self.is_tight.shape[1]) < number])

    def _edges(self, above: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Two rays are adjacent if no third is tight on all the rows that both are."""
        tight = self.is_tight.astype(np.float32)
        one, other = np.nonzero(tight[above] @ tight[below].T >= self.rays.shape[1] - len(self.lines) - 2)
        if len(one) > MOST_PAIRS:
            return None
        one, other = above[one], below[other]
        is_edge = ((tight[one] * tight[other]) @ (1 - tight).T == 0).sum(axis=1) == 2
        return one[is_edge], other[is_edge]


def _products(generators: np.ndarray, entries: np.ndarray) -> np.ndarray:
    products = generators @ entries
    return np.where(np.abs(products) > CANCELLED * (np.abs(generators) @ np.abs(entries)), products, 0.0)


def _sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    sums = first + second
    return np.where(np.abs(sums) > CANCELLED * np.abs(first), sums, 0.0)
