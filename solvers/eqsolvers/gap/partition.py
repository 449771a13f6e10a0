"""DIRECT's partition of the unit cube, and its choice of boxes to divide.

Lucidi, Passacantando and Rinaldi, Solving non-monotone equilibrium problems via a DIRECT-type approach,
Definitions 2 and 3.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable

import numpy as np

# A side of 3**-30 is at the resolution of the centres.
DEEPEST = 30

Fall = Callable[[np.ndarray, np.ndarray], np.ndarray]


def potentially_optimal(
    radii: np.ndarray, values: np.ndarray, threshold: float, bounds: np.ndarray | float = np.inf
) -> np.ndarray:
    """Definition 3, with each box's own bound as its L-bar. With infinite bounds it is Definition 2.

    The constants L for which a box has the least value - L radius form the interval [least, most].
    """
    rise, run = values[:, None] - values, radii[:, None] - radii
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = rise / run
    least = np.where(run > 0, slopes, 0.0).max(axis=1)
    most = np.where(run < 0, slopes, np.inf).min(axis=1)
    # From this L on, a box also promises to beat the threshold.
    promising = np.maximum(least, (values - threshold) / radii)
    first = (promising <= most) & (promising < bounds) & (most > 0)
    second = (least <= bounds) & (bounds <= most)
    is_beaten_at_its_size = ((run == 0) & (rise > 0)).any(axis=1)
    return (first | second) & ~is_beaten_at_its_size


class Partition:
    """Boxes as centres and, for each side, the number of times that it was cut in three.

    `bound(centres, half_sides)` gives, for each box, how far the function can fall from its centre.
    If it `is_valid`, a box that it shows to stay above 0 holds no equilibrium, and is never divided.
    Otherwise it only guides the choice of boxes.
    """

    def __init__(self, size: int, value: float, bound: Fall | None, is_valid: bool = True) -> None:
        self.count = 0
        self.centres: np.ndarray = np.empty((64, size))
        self.cuts: np.ndarray = np.empty((64, size), dtype=np.int8)
        self.values: np.ndarray = np.empty(64)
        self.falls: np.ndarray = np.empty(64)
        self.least = value
        self._bound, self._is_valid = bound, is_valid
        # Every longest side is cut at once, so the number of cuts fixes a box's shape. A heap entry is
        # current while that number is its box's `_depth`.
        self._by_depth: dict[int, list[tuple[float, int]]] = defaultdict(list)
        self._by_lower_bound: list[tuple[float, int, int]] = []
        self._depth: list[int] = []
        cuts = np.zeros((1, size), dtype=np.int64)
        self._file(self._append(np.full((1, size), 0.5), cuts, np.array([value])))

    def half_sides(self, boxes: np.ndarray | slice) -> np.ndarray:
        return 0.5 * 3.0 ** -self.cuts[boxes]

    def lower_bound(self) -> float:
        """The least value - L radius: the bound behind inequality (20)."""
        heap = self._by_lower_bound
        while heap and self._depth[heap[0][1]] != heap[0][2]:
            heapq.heappop(heap)
        if heap:
            return heap[0][0]
        return np.inf if self._bound else -np.inf

    def select(self, threshold: float) -> np.ndarray:
        """The boxes to divide. They leave the heaps until `divide` files them again."""
        heaps = []
        for depth, heap in self._by_depth.items():
            while heap and self._depth[heap[0][1]] != depth:
                heapq.heappop(heap)
            if heap:
                heaps.append((depth, heap))
        if not heaps:
            return np.empty(0, dtype=np.int64)
        # Only the best box of each size, and its ties, can be potentially optimal.
        leaders = np.array([heap[0][1] for _, heap in heaps])
        radii = self._radii([depth for depth, _ in heaps])
        chosen: list[int] = []
        winners = potentially_optimal(radii, self.values[leaders], threshold, self.falls[leaders] / radii)
        for number in np.flatnonzero(winners).tolist():
            depth, heap = heaps[number]
            best = heap[0][0]
            while heap and heap[0][0] == best:
                if self._depth[box := heapq.heappop(heap)[1]] == depth:
                    chosen.append(box)
        # Bounds that differ from box to box can leave no box chosen. The least lower bound then decides.
        if not chosen and self.lower_bound() < np.inf:
            chosen.append(self._by_lower_bound[0][1])
        boxes = np.unique(chosen)
        return boxes[np.argsort(self.values[boxes], kind="stable")]

    def _radii(self, depths: list[int]) -> np.ndarray:
        """Half diagonals. Every side is cut `rounds` times, and `extra` once more, which takes 8/9 off a square."""
        size = self.centres.shape[1]
        rounds, extra = np.divmod(depths, size)
        return 0.5 * 3.0**-rounds * np.sqrt(size - extra * 8 / 9)

    def divide(self, boxes: np.ndarray, evaluate: Callable[[np.ndarray], np.ndarray]) -> None:
        """Sample a third of the way along every longest side, and give the best samples the largest boxes."""
        cuts = self.cuts[boxes]
        longest = cuts == cuts.min(axis=1, keepdims=True)
        parent, side = np.nonzero(longest)
        points = np.repeat(self.centres[boxes[parent]], 2, axis=0)
        offset = 3.0 ** -(cuts[parent, side] + 1)
        points[np.arange(len(points)), np.repeat(side, 2)] += np.stack([offset, -offset], axis=1).ravel()
        values = evaluate(points)
        merit = np.full(cuts.shape, np.inf)
        merit[parent, side] = values.reshape(-1, 2).min(axis=1)
        # Sides are cut from the best sample on, so a child has the cut of its own side and of all before it.
        rank = merit.argsort(axis=1, kind="stable").argsort(axis=1)
        child_cuts = cuts[parent] + (rank[parent] <= rank[parent, side][:, None])
        self.cuts[boxes] += longest
        children = self._append(points, np.repeat(child_cuts, 2, axis=0), values)
        self._file(np.concatenate([boxes, children]))

    def _append(self, centres: np.ndarray, cuts: np.ndarray, values: np.ndarray) -> np.ndarray:
        start, self.count = self.count, self.count + len(values)
        if self.count > len(self.values):
            # A quarter to spare keeps the copying linear, and the memory near what the boxes need.
            self.centres, self.cuts, self.values, self.falls = (
                np.concatenate([array[:start], np.empty((len(values) + start // 4, *array.shape[1:]), array.dtype)])
                for array in (self.centres, self.cuts, self.values, self.falls)
            )
        new = slice(start, self.count)
        self.centres[new], self.cuts[new], self.values[new] = centres, cuts, values
        self._depth += [-1] * len(values)
        self.least = min(self.least, values.min())
        return np.arange(start, self.count)

    def _file(self, boxes: np.ndarray) -> None:
        falls = self._bound(self.centres[boxes], self.half_sides(boxes)) if self._bound else np.inf
        self.falls[boxes] = falls
        cuts, values = self.cuts[boxes], self.values[boxes]
        lower, is_open = values - falls, cuts.min(axis=1) < DEEPEST
        if self._is_valid:
            is_open &= lower <= 0
        columns = boxes, cuts.sum(axis=1), values, lower, is_open
        for box, depth, value, bound, stays in zip(*(column.tolist() for column in columns)):
            self._depth[box] = depth
            if stays:
                heapq.heappush(self._by_depth[depth], (value, box))
                if self._bound:
                    heapq.heappush(self._by_lower_bound, (bound, box, depth))
