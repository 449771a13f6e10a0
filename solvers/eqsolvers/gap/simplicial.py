"""Two simplicial methods for a fixed point of y(x), set up as in section 7 of the DIRECT paper."""

from collections.abc import Callable

import numpy as np

from eqsolvers.gap import linesearch
from eqsolvers.monitor import Candidate, Monitor, Stalled
from eqsolvers.protocols import GapFunction

Map = Callable[[np.ndarray], np.ndarray]

# On a grid finer than this share of a coordinate, neighbouring vertices round to the same point.
FINEST = 1e-15
# An entry under this share of its column's largest is rounding, and ratios this close are tied.
SMALLEST_PIVOT, TIE = 1e-11, 1e-13


class _Sampler:
    """Evaluates y(x) with x cut at the box, which keeps its fixed points and stays where f is defined."""

    def __init__(self, gap: GapFunction, lower: np.ndarray, upper: np.ndarray, monitor: Monitor) -> None:
        self.evaluate = linesearch.counted(gap, monitor)
        self.lower, self.upper, self.monitor = lower, upper, monitor
        self.grid = 0.0

    def sample(self, x: np.ndarray, barycentre: bool = False) -> tuple[Candidate, np.ndarray]:
        value = linesearch.defined(self.evaluate(np.minimum(np.maximum(x, self.lower), self.upper)))
        # Outside the set the gap can be zero or negative, so the violation counts too.
        measure = max(abs(value.gap), value.excess.max()) if len(value.excess) else value.gap
        candidate = Candidate(value.x, measure, value.multipliers)
        if self.monitor.offer(candidate) or barycentre:
            self.monitor.record(value.x, gap=measure, grid=self.grid, barycentre=barycentre)
        return candidate, value.y

    def image(self, x: np.ndarray) -> np.ndarray:
        return self.sample(x)[1]


def _replace(vertices: list[np.ndarray], leaving: int) -> int:
    """Pivot in Kuhn's (Freudenthal's) triangulation, in place. Returns the place of the new vertex."""
    last = len(vertices) - 1
    if leaving == 0:
        vertices.append(vertices[-1] + vertices[1] - vertices[0])
        del vertices[0]
        return last
    if leaving == last:
        vertices.insert(0, vertices[0] - vertices[-1] + vertices[-2])
        del vertices[-1]
        return 0
    vertices[leaving] = vertices[leaving - 1] + vertices[leaving + 1] - vertices[leaving]
    return leaving


def completely_labelled(image: Map, n: int, divisions: int) -> np.ndarray:
    """The barycentre of a completely labelled cell of the unit simplex in n + 1 coordinates.

    Kuhn's start: an artificial layer below the face x0 = 0 has exactly one cell with the labels 1 to n.
    """

    def label(vertex: np.ndarray) -> int:
        if vertex[0] < 0:
            return int(vertex.argmax())
        # The coordinate that the map lowers most. One that is 0 is never the label, as Sperner's lemma asks.
        x = vertex / divisions
        return int(np.where(vertex > 0, x - image(x), -np.inf).argmax())

    unit = np.eye(n + 1, dtype=np.int64)
    centre = np.array([0] + [divisions // n] * n)
    vertices = [centre] + [centre - unit[0] + unit[i] for i in range(1, n + 1)]
    labels, new = list(range(n + 1)), 0
    # The new vertex drives out the one with the same label, until it brings the missing label 0.
    while entering := label(vertices[new]):
        labels[new] = -1
        leaving = labels.index(entering)
        labels[new] = entering
        del labels[leaving]
        new = _replace(vertices, leaving)
        labels.insert(new, -1)
    return np.mean(vertices, axis=0) / divisions


def scarf(gap: GapFunction, lower: np.ndarray, upper: np.ndarray, monitor: Monitor) -> Candidate:
    """Integer labels on a grid of 10 n divisions, begun again on one five times finer until the gap is small."""
    sampler = _Sampler(gap, lower, upper, monitor)
    n, width = len(lower), np.where(upper > lower, upper - lower, 1.0)

    def image(x: np.ndarray) -> np.ndarray:
        """The paper's G. The simplex, stretched n times, holds the whole box."""
        inside = (sampler.image(lower + width * n * x[1:]) - lower) / (width * n)
        return np.concatenate([[1 - inside.sum()], inside])

    divisions = 10 * n
    while divisions * FINEST < 1:
        monitor.advance()
        sampler.grid = 1 / divisions
        x = completely_labelled(image, n, divisions)
        candidate, _ = sampler.sample(lower + width * n * x[1:], barycentre=True)
        if monitor.is_solution(candidate):
            return candidate
        divisions *= 5
    raise Stalled("The grid is as fine as floating point allows.")


def _leaving_row(inverse: np.ndarray, column: np.ndarray) -> int:
    """The lexicographic ratio test, which rules out cycling."""
    rows = np.flatnonzero(column > SMALLEST_PIVOT * np.abs(column).max())
    for entries in inverse.T:
        if len(rows) <= 1:
            break
        ratios = entries[rows] / column[rows]
        rows = rows[ratios <= ratios.min() + TIE]
    if not len(rows):
        raise Stalled("Rounding errors broke the pivoting. Give a larger tol.")
    return int(rows[0])


def sandwich(image: Map, start: np.ndarray, delta: float, below: Callable[[], None] = lambda: None) -> np.ndarray:
    """Merrill's path through R^n x [0, 1], from the constant map `start` below to `image` above.

    Returns the barycentre of the completely labelled simplex that it reaches above. A vertex below needs no
    `image`, so it calls `below`, for those who count it.
    """
    n = len(start)
    # This origin puts `start` at the barycentre of the first simplex.
    origin = start - delta * np.arange(n, 0, -1) / (n + 1)

    def label(vertex: np.ndarray) -> np.ndarray:
        x, is_above = origin + delta * vertex[:n], vertex[n] == 1
        if not is_above:
            below()
        return np.concatenate([[1.0], ((image(x) if is_above else start) - x) / delta])

    vertices = list(np.tril(np.ones((n + 2, n + 1), dtype=np.int64), -1))
    inverse = np.linalg.inv(np.column_stack([label(vertex) for vertex in vertices[:-1]]))
    # For each vertex, its row of the basis. The new one has none yet.
    rows, new = [*range(n + 1), -1], n + 1
    while True:
        column = inverse @ label(vertices[new])
        row = _leaving_row(inverse, column)
        pivot = inverse[row] / column[row]
        inverse -= np.outer(column, pivot)
        inverse[row] = pivot
        leaving = rows.index(row)
        rows[new] = row
        # The last vertex below has left.
        if leaving == 0 and vertices[1][n]:
            return origin + delta * np.mean(vertices[1:], axis=0)[:n]
        del rows[leaving]
        new = _replace(vertices, leaving)
        rows.insert(new, -1)


def restart(
    gap: GapFunction, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, monitor: Monitor, grid: float = 0.9
) -> Candidate:
    """Vector labels, each round begun at the last answer on half the grid size."""
    sampler = _Sampler(gap, lower, upper, monitor)
    sampler.grid = grid
    while sampler.grid > FINEST * max(np.abs(x).max(), FINEST):
        monitor.advance()
        x = sandwich(sampler.image, x, sampler.grid)
        candidate, _ = sampler.sample(x, barycentre=True)
        if monitor.is_solution(candidate):
            return candidate
        sampler.grid /= 2
    raise Stalled("The grid is as fine as floating point allows.")
