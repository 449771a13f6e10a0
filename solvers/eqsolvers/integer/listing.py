"""The choices of a program's integers that its rows leave open: a box that holds them, and a list of them."""

from dataclasses import replace

import numpy as np

from eqsolvers.integer.convex import relax
from eqsolvers.integer.presolve import Box, one_sided, tightened
from eqsolvers.integer.program import ROUNDING, Entries, Program

# A linear program's bound is widened by this share before it is rounded to a whole number.
WIDENING = 1e-7
# Only so many rows, the tightest, sift the choices. That caps the memory of a long list.
MOST_ROWS = 100


def enclosing_box(program: Program, deadline: float) -> Box | None:
    """Bounds that every point meets, or None if it is proved that there is no point.

    An integer that single rows do not bound gets a linear program, until one turns out to have no bound.
    """
    if (box := tightened(program, program.lower, program.upper)) is None or not program.rows:
        return box
    ends = np.array(box)
    for side, place in np.argwhere(np.isinf(ends) & program.is_integer):
        sign = -1.0 if side else 1.0
        cost = sign * (np.arange(program.size) == place)
        linear = replace(program, cost=cost, hessian=Entries.none(), lower=ends[0], upper=ends[1])
        least = relax(linear, WIDENING, deadline).bound
        if least == np.inf:
            return None
        if least == -np.inf:
            break
        ends[side, place] = sign * np.ceil(least - WIDENING * (1 + abs(least)))
    return (ends[0], ends[1]) if (ends[0] <= ends[1]).all() else None


class Choices:
    """The values of the integers at `places`, as far as the rows show with all other variables at their most helpful.

    `lower` and `upper` bound them, unless `is_empty`.
    """

    def __init__(self, program: Program, places: np.ndarray, deadline: float) -> None:
        box = enclosing_box(program, deadline)
        lower, upper = box or (program.lower, program.upper)
        self.is_empty, self.lower, self.upper = box is None, lower[places], upper[places]
        matrix, limit, noise = one_sided(program)
        is_listed, rows = np.isin(np.arange(program.size), places), len(limit)
        row, column, value = matrix.only(~is_listed[matrix.column])
        least = value * np.where(value > 0, lower[column], upper[column])
        room = limit - np.bincount(row, least, rows)
        room += noise + ROUNDING * (np.abs(limit) + np.bincount(row, np.abs(least), rows))
        has_say = np.isfinite(room) & (np.bincount(matrix.row, is_listed[matrix.column], rows) > 0)
        dense = matrix.block(has_say, is_listed).dense(has_say.sum(), len(places))
        self._matrix, self._room = dense[:, places.argsort().argsort()], room[has_say]

    def excess(self, choice: np.ndarray) -> float:
        """By how much a choice breaks the rows, each in steps of its largest coefficient. 0 if it meets them."""
        sizes = np.abs(self._matrix)
        excess = self._matrix @ choice - self._room - ROUNDING * sizes @ np.abs(choice)
        return float((np.maximum(excess, 0.0) / sizes.max(axis=1, initial=0.0)).sum())

    def listed(self, most: int) -> np.ndarray | None:
        """One in each row, with the last entry changing fastest. None if there are too many.

        The list grows by one integer at a time, and drops each beginning that no ending could mend.
        """
        if self.is_empty:
            return np.empty((0, len(self.lower)))
        if not np.isfinite(self.upper - self.lower).all():
            return None
        matrix, room = self._tightest_rows()
        points, rooms = np.empty((1, 0)), room[None]
        for lower, upper, weights in zip(self.lower, self.upper, matrix.T):
            rises, falls = weights > 0, weights < 0
            high = np.floor(lower + rooms[:, rises] / weights[rises]).min(axis=1, initial=upper)
            low = np.ceil(upper + rooms[:, falls] / weights[falls]).max(axis=1, initial=lower)
            if (counts := np.maximum(high - low + 1, 0)).sum() > most:
                return None
            parents = np.repeat(np.arange(len(points)), counts.astype(int))
            values = low[parents] + np.arange(len(parents)) - (counts.cumsum() - counts)[parents]
            points = np.column_stack([points[parents], values])
            rooms = rooms[parents] - (values[:, None] - np.where(rises, lower, upper)) * weights
        return points + 0.0

    def _tightest_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """With the room that each has left when every integer is at the end that helps it most."""
        matrix, reach = self._matrix, np.maximum(np.abs(self.lower), np.abs(self.upper))
        room = self._room - (matrix * np.where(matrix > 0, self.lower, self.upper)).sum(axis=1)
        room += ROUNDING * len(reach) * np.abs(matrix) @ reach
        spans = np.abs(matrix) @ (self.upper - self.lower)
        binding = np.flatnonzero(room < spans)
        kept = binding[(room[binding] / spans[binding]).argsort()[:MOST_ROWS]]
        return matrix[kept], room[kept]
