"""Outer approximation of a sum of squares by tangents (Duran and Grossmann 1986), since HiGHS takes no integer QP.

The tangents of each square form a broken line below it. The variable is a weighted mean of that line's corners, so
the tangents enter as costs, and HiGHS's tolerance on rows cannot loosen them. Where a binary switches the variable
off, the weights add up to that binary. That is the perspective of the square, which is far tighter at fractions.
"""

import numpy as np

from eqsolvers.integer import highs
from eqsolvers.integer.convex import relax
from eqsolvers.integer.presolve import one_sided
from eqsolvers.integer.program import Entries, Program

# Two tangents are one if their points differ by less than this share of the variable's range.
SAME_POINT = 1e-10
# Before any search of the integers, this many linear programs put tangents about the relaxed solution.
RELAXED_ROUNDS = 7
_NO_SWITCH = -1


def has_separable_squares(program: Program) -> bool:
    """Whether all that is quadratic in the cost is convex squares of single continuous variables."""
    row, column, value = program.hessian
    return bool(((row == column) & (value > 0) & ~program.is_integer[row]).all())


class Tangents:
    """For a program with separable squares, or none. Each list and array has one entry for each square."""

    def __init__(self, program: Program, deadline: float) -> None:
        self.program, self._places, self._curvatures = program, program.hessian.row, program.hessian.value
        self._points = [np.empty(0) for _ in self._places]
        if program.is_linear:
            return
        self._switches, self._lower = (part[self._places] for part in _switches_and_least_values(program))
        self._upper = program.upper[self._places]
        for values in (self._lower, self._upper, -program.cost[self._places] / self._curvatures):
            self._add(values)
        if np.isinf(self._upper - self._lower).any() and (x := relax(program, np.inf, deadline).x) is not None:
            # Tangents on both sides of the relaxed solution keep the linear program bounded.
            self._add(0 * x[self._places])
            self._add(2 * x[self._places])
        for _ in range(RELAXED_ROUNDS):
            found = highs.solve_continuous(self.linear_program().relaxed(), deadline)
            if found is None or not self.add_at(found[0]):
                break

    def add_at(self, x: np.ndarray) -> bool:
        """Adds the tangents at a point of the program or of its relaxation. Returns whether any of them is new."""
        if self.program.is_linear:
            return False
        share_on = np.where(self._switches == _NO_SWITCH, 1.0, x[self._switches])
        return self._add(x[self._places] / np.where(share_on > SAME_POINT, share_on, np.nan))

    def _add(self, values: np.ndarray) -> bool:
        values, has_grown = np.clip(values, self._lower, self._upper), False
        for square in np.flatnonzero(np.isfinite(values)):
            points, value = self._points[square], values[square]
            if not (np.abs(points - value) <= SAME_POINT * np.abs(points).max(initial=0.0)).any():
                self._points[square], has_grown = np.sort(np.append(points, value)), True
        return has_grown

    def linear_program(self) -> Program:
        """It costs no more than the program at any point, and the same at those that have tangents.

        After the program's variables come the weights of the corners, and then the rays beyond the outermost ones.
        """
        program, count = self.program, len(self._places)
        if program.is_linear:
            return program
        # The tangents of x**2 at a and b meet at (a + b) / 2, where their value is a * b.
        left = np.concatenate([np.append(points[0], points) for points in self._points])
        right = np.concatenate([np.append(points, points[-1]) for points in self._points])
        square_of = np.repeat(np.arange(count), [len(points) + 1 for points in self._points])
        corner_costs = self._curvatures[square_of] * left * right / 2
        side, open_square = np.nonzero(np.isinf([self._lower, self._upper]))
        outermost = np.array([points[[0, -1]] for points in self._points])[open_square, side]
        directions = 2.0 * side - 1
        ray_costs = directions * self._curvatures[open_square] * outermost

        weights, rays = np.split(program.size + np.arange(len(left) + len(side)), [len(left)])
        mean_rows, sum_rows = program.rows + np.arange(2 * count).reshape(2, count)
        is_switched = self._switches != _NO_SWITCH
        matrix = Entries.joined(
            program.matrix,
            (mean_rows, self._places, -np.ones(count)),
            (mean_rows[square_of], weights, (left + right) / 2),
            (mean_rows[open_square], rays, directions),
            (sum_rows[square_of], weights, np.ones(len(weights))),
            (sum_rows[is_switched], self._switches[is_switched], -np.ones(is_switched.sum())),
        )
        added = len(weights) + len(rays)
        return Program(
            np.concatenate([program.cost, corner_costs, ray_costs]),
            Entries.none(),
            matrix.without_zeros(),
            np.concatenate([program.limit, np.zeros(count), 1.0 * ~is_switched]),
            np.append(program.noise, np.zeros(2 * count)),
            np.append(program.is_equality, np.ones(2 * count, dtype=bool)),
            np.append(program.lower, np.zeros(added)),
            np.concatenate([program.upper, np.ones(len(weights)), np.full(len(rays), np.inf)]),
            np.append(program.is_integer, np.zeros(added, dtype=bool)),
        )


def _switches_and_least_values(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """For each variable, a binary that holds it at 0 when off, as in x <= 100 * on, and its least value when on."""
    matrix, limit, _ = one_sided(program)
    is_binary, rows = program.is_integer & (program.lower == 0) & (program.upper == 1), len(limit)
    is_pair = (np.bincount(matrix.row, minlength=rows) == 2) & (limit == 0)
    is_pair &= np.bincount(matrix.row, is_binary[matrix.column], rows) == 1
    pairs = matrix.only(is_pair[matrix.row])
    pairs = pairs.only(np.lexsort([is_binary[pairs.column], pairs.row]))
    (variable, binary), (weight, binary_weight) = pairs.column.reshape(-1, 2).T, pairs.value.reshape(-1, 2).T
    switches, least = np.full(program.size, _NO_SWITCH), program.lower.copy()
    is_cap = (weight > 0) & (binary_weight < 0) & (program.lower[variable] == 0)
    switches[variable[is_cap]] = binary[is_cap]
    is_floor = (weight < 0) & (switches[variable] == binary)
    np.maximum.at(least, variable[is_floor], -binary_weight[is_floor] / weight[is_floor])
    return switches, np.minimum(least, program.upper)
