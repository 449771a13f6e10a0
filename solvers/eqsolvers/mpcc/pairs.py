"""A quadratic program with complementarity pairs, its scaling, and its independent parts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

Box = tuple[np.ndarray, np.ndarray]
# In a branch, the mark of a pair whose side at 0 is not yet chosen.
OPEN = -1
# Bounds and objective terms are often far from the variables' sizes, so they have less say in the scaling.
WEAK_SAY = 0.1
# In powers of 2.
OUTLIER = 24


class Pairs(NamedTuple):
    """One row for each pair. A side is the distance of the variable at `places` from its lower or upper bound."""

    places: np.ndarray
    is_upper: np.ndarray

    def take(self, chosen: np.ndarray) -> Pairs:
        return Pairs(self.places[chosen], self.is_upper[chosen])

    def ends(self, box: Box) -> np.ndarray:
        return np.where(self.is_upper, box[1][self.places], box[0][self.places])

    def sides(self, w: np.ndarray, box: Box) -> np.ndarray:
        return np.abs(w[self.places] - self.ends(box))

    def box_of(self, branch: np.ndarray, box: Box) -> Box:
        """The bounds once side `branch[k]` of each pair k is 0. They cross if a variable must be at both."""
        lower, upper, chosen = box[0].copy(), box[1].copy(), np.flatnonzero(branch != OPEN)
        places, is_upper = self.places[chosen, branch[chosen]], self.is_upper[chosen, branch[chosen]]
        lower[places[is_upper]], upper[places[~is_upper]] = box[1][places[is_upper]], box[0][places[~is_upper]]
        return lower, upper


@dataclass
class PairProgram:
    """min constant + slope . w + w' hessian w / 2 in a box, with matrix w <= limit (or ==) and a 0 in each pair."""

    hessian: Any
    slope: np.ndarray
    constant: float
    matrix: Any
    limit: np.ndarray
    is_equality: np.ndarray
    box: Box
    pairs: Pairs
    # For each row, the variable that it is the condition of, or -1.
    partners: np.ndarray
    # For each variable that must be a whole multiple of a step, that step, and 0 for the others.
    steps: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        self.steps = self.steps if len(self.steps) else np.zeros(len(self.slope))

    def value(self, w: np.ndarray) -> float:
        return float(self.constant + w @ (self.slope + self.hessian @ w / 2 if self.hessian.nnz else self.slope))

    def scaled(self) -> tuple[PairProgram, np.ndarray, float]:
        """The program in w / units and with its objective over a factor, with those units and that factor."""
        rows, units, factor = self._scales()
        across = sparse.diags_array(units)
        program = PairProgram(
            (across @ self.hessian @ across / factor).tocsr(),
            self.slope * units / factor,
            self.constant / factor,
            (sparse.diags_array(rows) @ self.matrix @ across).tocsr(),
            self.limit * rows,
            self.is_equality,
            (self.box[0] / units, self.box[1] / units),
            self.pairs,
            self.partners,
            self.steps / units,
        )
        return program, units, factor

    def _scales(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Least squares on the logarithms of the data (Curtis and Reid 1972), which no change of units can alter."""
        from scipy.sparse.linalg import lsqr

        count, size = self.matrix.shape
        entries, curved, own = self.matrix.tocoo(), sparse.triu(self.hessian).tocoo(), np.arange(size)
        objective, nothing = size + count, size + count + 1
        # Each datum, the three scales that multiply it, the power of the first, and its say.
        groups: list[tuple[Any, ...]] = [
            (entries.data, entries.col, size + entries.row, nothing, 1.0, 1.0),
            (self.limit, size + np.arange(count), nothing, nothing, 1.0, 1.0),
            (self.slope, own, objective, nothing, 1.0, WEAK_SAY),
            (curved.data, curved.row, curved.col, objective, 1.0, WEAK_SAY),
            *((bound, own, nothing, nothing, -1.0, WEAK_SAY) for bound in self.box),
        ]
        data, *scales, power, say = map(np.concatenate, zip(*(np.broadcast_arrays(*group) for group in groups)))
        kept = np.flatnonzero((data != 0) & np.isfinite(data))
        line = np.tile(np.arange(len(kept)), 3)
        weights, places = (np.array(each)[:, kept].ravel() for each in ([say * power, say, say], scales))
        fit = sparse.csr_array((weights, (line, places)), shape=(len(kept), nothing + 1))[:, :nothing]
        target = -say[kept] * np.log2(np.abs(data[kept]))
        logs = lsqr(fit, target, atol=1e-4, btol=1e-4)[0]
        # Data that stay far from 1, such as rounding or a bound that means "none", have no say in a second fit.
        if not (is_usual := np.abs(fit @ logs - target) <= OUTLIER * say[kept]).all():
            logs = lsqr(fit[np.flatnonzero(is_usual)], target[is_usual], atol=1e-4, btol=1e-4, x0=logs)[0]
        units, rows = np.split(2.0 ** logs[:objective].round(), [size])
        return rows, units, 2.0 ** -logs[objective].round()

    def parts(self) -> Iterator[tuple[np.ndarray, PairProgram]]:
        """The programs that share no variable, such as the hours of a market, with their places. Constants are 0."""
        from scipy.sparse.csgraph import connected_components

        (count, size), places = self.matrix.shape, self.pairs.places
        entries, curved = self.matrix.tocoo(), self.hessian.tocoo()
        ends = (
            np.concatenate([size + entries.row, curved.row, places[:, 0]]),
            np.concatenate([entries.col, curved.col, places[:, 1]]),
        )
        links = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(size + count,) * 2)
        number, part = connected_components(links, directed=False)
        # All the parts without a pair or an integer need no branching, and are solved as one.
        part = np.where(np.isin(part, part[np.append(places[:, 0], np.flatnonzero(self.steps))]), part, number)
        for label in np.unique(part):
            yield (columns := np.flatnonzero(part[:size] == label)), self._part(columns, part[size:] == label)

    def _part(self, columns: np.ndarray, rows: np.ndarray) -> PairProgram:
        place = np.full(len(self.slope) + 1, -1)
        place[columns] = np.arange(len(columns))
        pairs = self.pairs.take(place[self.pairs.places[:, 0]] >= 0)
        return PairProgram(
            self.hessian[columns][:, columns],
            self.slope[columns],
            0.0,
            self.matrix[np.flatnonzero(rows)][:, columns],
            self.limit[rows],
            self.is_equality[rows],
            (self.box[0][columns], self.box[1][columns]),
            pairs._replace(places=place[pairs.places]),
            place[self.partners[rows]],
            self.steps[columns],
        )
