"""A mixed-integer quadratic program."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

EPSILON = float(np.finfo(float).eps)
# Not far beyond this, floats no longer hold every whole number, and no search goes there.
LARGEST_WHOLE = 1e15
# A sum errs by at most this share of its terms.
ROUNDING = 8 * EPSILON
# A solver's continuous values meet a row to this share of its terms.
ROW_TOLERANCE = 1e-10
# A value that a solver means to be 0 can be this share of its largest value.
ZERO_TOLERANCE = 1e-13


class Entries(NamedTuple):
    """A sparse matrix. SciPy's cost more to make than a small program does to solve."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray

    @classmethod
    def none(cls) -> "Entries":
        return cls(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), np.empty(0))

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Entries":
        row, column = np.nonzero(matrix)
        return cls(row, column, matrix[row, column].astype(float))

    @classmethod
    def joined(cls, *parts: tuple[np.ndarray, np.ndarray, np.ndarray]) -> "Entries":
        return cls(*map(np.concatenate, zip(*parts)))

    @property
    def transposed(self) -> "Entries":
        return Entries(self.column, self.row, self.value)

    @property
    def magnitude(self) -> "Entries":
        return Entries(self.row, self.column, np.abs(self.value))

    def dot(self, x: np.ndarray, rows: int) -> np.ndarray:
        return np.bincount(self.row, self.value * x[self.column], rows).astype(float)

    def only(self, kept: np.ndarray) -> "Entries":
        return Entries(self.row[kept], self.column[kept], self.value[kept])

    def shifted(self, rows: int, columns: int) -> "Entries":
        return Entries(self.row + rows, self.column + columns, self.value)

    def without_zeros(self) -> "Entries":
        return self.only(self.value != 0)

    def block(self, has_row: np.ndarray, has_column: np.ndarray) -> "Entries":
        row, column, value = self.only(has_row[self.row] & has_column[self.column])
        return Entries((has_row.cumsum() - 1)[row], (has_column.cumsum() - 1)[column], value)

    def largest_in_rows(self, rows: int) -> np.ndarray:
        largest = np.zeros(rows)
        np.maximum.at(largest, self.row, np.abs(self.value))
        return largest

    def dense(self, rows: int, columns: int) -> np.ndarray:
        matrix = np.zeros((rows, columns))
        np.add.at(matrix, (self.row, self.column), self.value)
        return matrix

    def compressed(self, rows: int, columns: int) -> sparse.csc_array:
        return sparse.csc_array((self.value, (self.row, self.column)), (rows, columns))


@dataclass(frozen=True)
class Program:
    """min cost . x + x' hessian x / 2 within the bounds, with matrix x <= limit, or == where `is_equality`.

    `noise` bounds the rounding in each limit. The matrices hold no zeros, and no place twice.
    """

    cost: np.ndarray
    hessian: Entries
    matrix: Entries
    limit: np.ndarray
    noise: np.ndarray
    is_equality: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    is_integer: np.ndarray

    @classmethod
    def without_rows(cls, cost: np.ndarray, lower: float) -> "Program":
        """A linear one in continuous variables that have no upper bound."""
        size, no_rows = len(cost), (Entries.none(), np.empty(0), np.empty(0), np.empty(0, dtype=bool))
        return cls(cost, Entries.none(), *no_rows, np.full(size, lower), np.full(size, np.inf), np.zeros(size, bool))

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def rows(self) -> int:
        return len(self.limit)

    @property
    def is_linear(self) -> bool:
        return not len(self.hessian.value)

    def relaxed(self) -> "Program":
        return replace(self, is_integer=np.zeros(self.size, dtype=bool))

    def without_cost(self) -> "Program":
        return replace(self, cost=np.zeros(self.size), hessian=Entries.none())

    def with_rows(self, has_row: np.ndarray) -> "Program":
        return self.block(has_row, np.ones(self.size, dtype=bool))

    def block(self, has_row: np.ndarray, has_variable: np.ndarray) -> "Program":
        """Some rows and variables, as if the other variables were 0."""
        return Program(
            self.cost[has_variable],
            self.hessian.block(has_variable, has_variable),
            self.matrix.block(has_row, has_variable),
            *(part[has_row] for part in (self.limit, self.noise, self.is_equality)),
            *(part[has_variable] for part in (self.lower, self.upper, self.is_integer)),
        )

    def in_moves_from(self, x: np.ndarray) -> "Program":
        """The same program in the move from x, less a constant. A row that x meets to rounding gets the limit 0."""
        slacks = self.limit - self.matrix.dot(x, self.rows)
        noise = self.noise + ROW_TOLERANCE * self.matrix.magnitude.dot(np.abs(x), self.rows)
        slacks[np.abs(slacks) <= noise] = 0.0
        return replace(self, cost=self.slopes(x), limit=slacks, noise=noise, lower=self.lower - x, upper=self.upper - x)

    def rise(self, x: np.ndarray, move: np.ndarray) -> float:
        """The cost at x + move less that at x, without the rounding of terms that do not change."""
        return float(self.slopes(x + move / 2) @ move)

    def slopes(self, x: np.ndarray) -> np.ndarray:
        return self.cost + self.hessian.dot(x, self.size)

    def value(self, x: np.ndarray) -> float:
        return float((self.cost + self.hessian.dot(x, self.size) / 2) @ x)

    def allows(self, x: np.ndarray) -> bool:
        """Whether a point within the bounds meets the rows. Integers get no tolerance beyond rounding."""
        excess, continuous = self.matrix.dot(x, self.rows) - self.limit, np.abs(x) * ~self.is_integer
        errors = ROUNDING * np.abs(x) + ROW_TOLERANCE * continuous
        errors += ZERO_TOLERANCE * continuous.max(initial=0.0) * ~self.is_integer
        allowed = self.noise + self.matrix.magnitude.dot(errors, self.rows)
        return bool((np.where(self.is_equality, np.abs(excess), excess) <= allowed).all())


def count_points(lower: np.ndarray, upper: np.ndarray) -> float:
    """How many whole points a box holds. It may be infinite."""
    with np.errstate(over="ignore"):
        return float(np.prod(upper - lower + 1))


def whole_points(lower: np.ndarray, upper: np.ndarray, numbers: np.ndarray | None = None) -> np.ndarray:
    """The points of a box, or those with these numbers, one in each row. The last entry changes fastest."""
    numbers = np.arange(int(count_points(lower, upper))) if numbers is None else numbers
    points = np.repeat(lower[:, None], len(numbers), axis=1)
    for place in np.flatnonzero(lower < upper)[::-1]:
        numbers, offsets = np.divmod(numbers, int(upper[place] - lower[place]) + 1)
        points[place] += offsets
    return points.T
