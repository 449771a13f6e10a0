"""The mixtures of a trader's known replies: an inner approximation of the convex hull of its choices.

A choice is a value for each integer. It leaves the continuous variables in independent parts, such as one for each
spell that a plant is on, which other choices may share. Within a part each variable mixes its own known values, and the
part's rows hold for the mixture, in proportion to the weight of its choices (Balas 1998). So a linear part is exact at
once, and a square is approximated in one dimension. Mixing whole replies would take hundreds of rounds instead.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from eqsolvers.integer.convex import relax
from eqsolvers.integer.presolve import restricted, tightened
from eqsolvers.integer.program import ROW_TOLERANCE, Entries, Program
from eqsolvers.integer.traders import Trader

# The row which says that the weights of the choices add up to at most 1. The rest of the weight stays at the dispatch.
_CHOICES_ROW = 0


@dataclass
class _Part:
    """The trader's variables at `places`, whose `program` is in their move from the dispatch.

    Variables that a product links form one group, and any other is a group by itself. From `first_row` on, the mixtures
    have the part's rows, and then a row for each group, which gives its points the weight of the part's choices.
    """

    places: np.ndarray
    program: Program
    groups: np.ndarray
    first_row: int
    choice_columns: list[int] = field(default_factory=list)
    known_points: set[tuple[int, bytes]] = field(default_factory=set)

    @property
    def group_count(self) -> int:
        return int(self.groups.max()) + 1


class Mixtures:
    """Each column is a move away from `dispatch`, so that large terms which no move changes cannot drown the rest."""

    def __init__(self, trader: Trader, dispatch: np.ndarray, prices: int) -> None:
        self.trader, self.dispatch, self._prices = trader, dispatch, prices
        self._parts: dict[bytes, _Part] = {}
        self._parts_of_choice: dict[bytes, list[_Part]] = {}
        self._costs: list[float] = []
        self._matrix: list[Entries] = []
        self._supply: list[Entries] = []
        self._is_equality = [False]
        # Of each column, in the master's latest solution.
        self.weights = np.empty(0)
        self.add_point(dispatch)

    def as_trader(self) -> Trader:
        """A linear trader whose variables are the weights of the columns."""
        self._matrix, self._supply = [Entries.joined(*self._matrix)], [Entries.joined(*self._supply)]
        matrix, rows = self._matrix[0], len(self._is_equality)
        program = replace(
            Program.without_rows(np.array(self._costs), lower=0.0),
            matrix=matrix,
            limit=1.0 * (np.arange(rows) == _CHOICES_ROW),
            noise=ROW_TOLERANCE * matrix.largest_in_rows(rows),
            is_equality=np.array(self._is_equality),
        )
        return Trader(program, self._supply[0])

    def add_point(self, x: np.ndarray) -> None:
        move = x - self.dispatch
        if (choice := x[self.trader.program.is_integer].tobytes()) not in self._parts_of_choice:
            self._parts_of_choice[choice] = self._parts_at(x)
            self._add_choice(move.copy(), self._parts_of_choice[choice])
        for part in self._parts_of_choice[choice]:
            self._add_to_part(part, move[part.places])

    def add_ray(self, direction: np.ndarray) -> None:
        self._add_column(direction, self.trader.program.rise(self.dispatch, direction), np.empty(0, int), np.empty(0))

    def add_replies_of_parts(self, prices: np.ndarray, deadline: float) -> None:
        """The best points of quadratic parts at these prices: of those that the master used, or that have no rows."""
        paid = self.trader.supply.transposed.dot(prices, len(self.dispatch))
        used_columns = set(np.flatnonzero(self.weights > ROW_TOLERANCE).tolist())
        for part in self._parts.values():
            if part.program.is_linear or (part.program.rows and used_columns.isdisjoint(part.choice_columns)):
                continue
            program = replace(part.program, cost=part.program.cost - paid[part.places])
            if (move := relax(program, np.inf, deadline).x) is not None:
                self._add_to_part(part, move)

    def _add_choice(self, move: np.ndarray, parts: list[_Part]) -> None:
        """Its column moves only the variables that the integers fix."""
        rows, values = [np.array([_CHOICES_ROW])], [np.ones(1)]
        for part in parts:
            move[part.places] = 0.0
            part.choice_columns.append(len(self._costs))
            values.append(np.append(-part.program.limit, -np.ones(part.group_count)))
            rows.append(part.first_row + np.arange(len(values[-1])))
        cost = self.trader.program.rise(self.dispatch, move)
        self._add_column(move, cost, np.concatenate(rows), np.concatenate(values))

    def _add_to_part(self, part: _Part, move: np.ndarray) -> None:
        """A column for each group whose point is new. An infinite entry of a linear variable stands for its ray."""
        program, is_linear = part.program, ~np.isin(np.arange(len(move)), part.program.hessian.row)
        for group in range(part.group_count):
            is_member = part.groups == group
            is_ray = not np.isfinite(move[is_member]).all()
            key = group, move[is_member].tobytes()
            if key in part.known_points or (is_ray and not is_linear[is_member].all()):
                continue
            part.known_points.add(key)
            own, full = np.where(is_member, np.sign(move) if is_ray else move, 0.0), np.zeros(len(self.dispatch))
            full[part.places] = own
            rows = part.first_row + np.append(np.arange(program.rows), program.rows + group)
            values = np.append(program.matrix.dot(own, program.rows), 0.0 if is_ray else 1.0)
            self._add_column(full, program.value(own), rows, values)

    def _add_column(self, move: np.ndarray, cost: float, rows: np.ndarray, values: np.ndarray) -> None:
        column, supply = len(self._costs), self.trader.supply.dot(move, self._prices)
        self._costs.append(cost)
        self._supply.append(Entries.of(supply[:, None]).shifted(0, column))
        self._matrix.append(Entries(rows, np.full(len(rows), column), values).without_zeros())

    def _parts_at(self, x: np.ndarray) -> list[_Part]:
        """The independent parts of what is free at the integers of x."""
        program = self.trader.program
        box = tightened(program, *(np.where(program.is_integer, x, end) for end in (program.lower, program.upper)))
        if box is None or (rest := restricted(program, *box)) is None:
            return []
        free, (row, column, value) = np.flatnonzero(box[0] < box[1]), rest.matrix
        labels = _components(Entries.joined(rest.hessian, (rest.size + row, column, value)), rest.size + rest.rows)
        masks = (np.split(labels == label, [rest.size]) for label in np.unique(labels[: rest.size]))
        return [self._part(free[has_variable], rest.block(has_row, has_variable)) for has_variable, has_row in masks]

    def _part(self, places: np.ndarray, program: Program) -> _Part:
        """The same object each time that it is met. A new one begins with the points at its bounds."""
        numbers = [places, program.cost, program.lower, program.upper, program.limit, program.is_equality]
        if (key := np.concatenate([*numbers, *program.matrix]).tobytes()) not in self._parts:
            program = program.in_moves_from(self.dispatch[places])
            part = _Part(places, program, _components(program.hessian, program.size), len(self._is_equality))
            self._parts[key] = part
            self._is_equality += [*program.is_equality, *[True] * part.group_count]
            self._add_to_part(part, program.lower)
            self._add_to_part(part, program.upper)
        return self._parts[key]


def _components(links: Entries, size: int) -> np.ndarray:
    """For each of `size` nodes, the number of its connected component."""
    if (links.row == links.column).all():
        return np.arange(size)
    return connected_components(links.compressed(size, size), directed=False)[1]
