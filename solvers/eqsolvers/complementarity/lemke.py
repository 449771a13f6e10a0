"""Lemke's complementary pivoting (1965) for affine problems, and Lemke and Howson's start (1964) for bimatrix games."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import dger

from eqsolvers.complementarity.scaling import FAR, Scaled
from eqsolvers.monitor import Candidate, Monitor, Stalled
from eqsolvers.protocols import Complementarity

# A pivot must be at least this share of its column's largest entry, and ratios within this share tie.
PIVOT, TIE = 1e-11, 1e-11
# The lengths of paths vary by orders of magnitude. So each gets this many pivots for each row at first, and then more.
FIRST_PIVOTS, GROWTH = 2.0, 1.15
PATHS = 40
# After this many paths that end on a ray, more are unlikely to do better.
MOST_RAYS = 3


class _Standard:
    """The problem as v >= 0, M v + q >= 0, v . (M v + q) = 0, with u = origin + basis v.

    A free entry is a difference of two, and one with two bounds gains a multiplier for the upper.
    """

    def __init__(self, system: Scaled) -> None:
        has_lower, has_upper = system.lower > -FAR, system.upper < FAR
        moves = system.lower < system.upper
        is_free = ~has_lower & ~has_upper
        boxed = np.flatnonzero((has_lower & has_upper)[moves])
        self.origin = np.where(has_lower, system.lower, np.where(has_upper, system.upper, 0.0))
        self.entry = np.append(np.flatnonzero(moves), np.flatnonzero(is_free))
        self.sign = np.append(np.where(has_upper & ~has_lower, -1.0, 1.0)[moves], -np.ones(is_free.sum()))
        jacobian, values = system.jacobian(self.origin).to_dense(), system.values(self.origin)
        _add_equations(jacobian, values, is_free)
        count, size = len(self.entry), len(self.entry) + len(boxed)
        self.M, caps = np.zeros((size, size)), np.arange(count, size)
        self.M[:count, :count] = self.sign[:, None] * jacobian[np.ix_(self.entry, self.entry)] * self.sign
        self.M[boxed, caps], self.M[caps, boxed] = 1.0, -1.0
        self.q = np.append(self.sign * values[self.entry], (system.upper - system.lower)[self.entry[boxed]])
        # Pivots are judged by their size, so every column and then every row gets a largest entry of 1.
        self.units = 1 / _largest(self.M, axis=0)
        rows = _largest(self.M * self.units, axis=1)
        self.M, self.q = self.M * self.units / rows[:, None], self.q / rows

    def point(self, v: np.ndarray) -> np.ndarray:
        return self.origin + np.bincount(self.entry, self.sign * (self.units * v)[: len(self.entry)], len(self.origin))


def _largest(matrix: np.ndarray, axis: int) -> np.ndarray:
    sizes = np.abs(matrix).max(axis=axis, initial=0.0)
    return np.where(sizes > 0, sizes, 1.0)


def _add_equations(jacobian: np.ndarray, values: np.ndarray, is_free: np.ndarray) -> None:
    """Adding equations changes no solution. Over simplices it makes the matrix positive, so no path is lost."""
    rows = jacobian[is_free]
    is_sum = ((rows >= 0).all(axis=1) | (rows <= 0).all(axis=1)) & ~rows[:, is_free].any(axis=1)
    signs = np.sign(rows.sum(axis=1)) * is_sum
    total = signs @ rows
    covered = total > 0
    block = jacobian[np.ix_(covered, covered)] / np.outer(total[covered], total[covered])
    if block.size and block.min() <= 0 and np.linalg.eigvalsh(block + block.T)[0] < 0:
        factors = (np.abs(block).max() - block.min()) * total
        values += factors * (signs @ values[is_free])
        jacobian += np.outer(factors, total)


class _Tableau:
    """The basic variables in terms of the others. Number i is v_i, n + i its slack, and 2 n the artificial one."""

    def __init__(self, M: np.ndarray, q: np.ndarray, cover: np.ndarray) -> None:
        n = self.n = len(q)
        # Beside q stands a second right-hand side that breaks ties, in place of a lexicographic order.
        self.table = np.asfortranarray(np.column_stack([M, cover, q, 1 + np.sin(np.arange(n) ** 1.5) / 2]))
        self.basic = np.arange(n, 2 * n)
        # The column of each variable that is not basic.
        self.column = {variable: variable for variable in range(n)} | {2 * n: n}

    def pivot(self, row: int, entering: int) -> int:
        """Returns the variable that leaves."""
        table, place, leaving = self.table, self.column.pop(entering), int(self.basic[row])
        column = table[:, place] / table[row, place]
        line, pivot = table[row].copy(), table[row, place]
        self.table = table = dger(-1.0, column, line, a=table, overwrite_a=True)
        table[row], table[:, place] = -line / pivot, column
        table[row, place] = 1 / pivot
        self.basic[row], self.column[leaving] = entering, place
        return leaving

    def last_to_hold(self, entering: int) -> int:
        """The row that the entering variable makes feasible last."""
        column = self.table[:, self.column[entering]]
        return self._first(np.flatnonzero(column > 0), column)

    def first_to_block(self, entering: int, wanted: tuple[int, ...]) -> int | None:
        """The row that the entering variable drives to 0 first. None on a ray."""
        column = -self.table[:, self.column[entering]]
        rows = np.flatnonzero(column > PIVOT * np.abs(column).max())
        return self._first(rows, column, wanted) if len(rows) else None

    def _first(self, rows: np.ndarray, column: np.ndarray, wanted: tuple[int, ...] = ()) -> int:
        ratios = self.table[rows, -2] / column[rows]
        rows = rows[ratios <= ratios.min() + TIE * max(abs(ratios.min()), 1e-3)]
        if len(rows) > 1 and (ends := np.isin(self.basic[rows], wanted)).any():
            return int(rows[ends][0])
        return int(rows[(self.table[rows, -1] / column[rows]).argmin()])

    def complement(self, variable: int) -> int:
        return (variable + self.n) % (2 * self.n)

    def solution(self) -> np.ndarray:
        values = np.zeros(2 * self.n + 1)
        values[self.basic] = self.table[:, -2]
        return np.maximum(values[: self.n], 0.0)


def _is_bimatrix(M: np.ndarray, q: np.ndarray) -> bool:
    """Whether M is [[0, A], [B, 0]] in some order, with A and B positive, and q is negative."""
    side = M[0] > 0
    return bool((q < 0).all() and side.any() and (np.sign(M) == (side[:, None] != side)).all())


def _starts(problem: _Standard, random: np.random.Generator) -> Iterator[tuple[_Tableau, int, tuple[int, ...]]]:
    """A tableau on its path, the variable that has just left, and those whose leaving ends the path."""
    M, q, n = problem.M, problem.q, len(problem.q)
    is_bimatrix = _is_bimatrix(M, q)
    for number in range(PATHS):
        tableau = _Tableau(M, q, random.uniform(0.1, 1, n) if number else np.ones(n))
        if is_bimatrix:
            label = int(random.integers(n))
            reply = tableau.complement(tableau.pivot(tableau.last_to_hold(label), label))
            yield tableau, tableau.pivot(tableau.last_to_hold(reply), reply), (label, n + label)
        else:
            yield tableau, tableau.pivot(tableau.last_to_hold(2 * n), 2 * n), (2 * n,)


def _vertices(problem: _Standard, monitor: Monitor, random: np.random.Generator) -> Iterator[np.ndarray]:
    """The points along the paths. The last is a solution."""
    if (problem.q >= 0).all():
        yield np.zeros(len(problem.q))
        return
    rays, allowed = 0, FIRST_PIVOTS * len(problem.q) + 50
    for tableau, left, ends in _starts(problem, random):
        for _ in range(int(allowed)):
            yield tableau.solution()
            if left in ends:
                return
            entering = tableau.complement(left)
            if (row := tableau.first_to_block(entering, ends)) is None:
                rays += 1
                break
            monitor.advance()
            left = tableau.pivot(row, entering)
        if rays >= MOST_RAYS:
            raise Stalled("Lemke's path ends on a ray. If the model is monotone, it has no solution.")
        allowed *= GROWTH
    raise Stalled(f"None of {PATHS} pivoting paths came to an end.")


def lemke(problem: Complementarity, z: np.ndarray, monitor: Monitor, random: np.random.Generator) -> Candidate:
    """z gives only the units."""
    with np.errstate(all="ignore"):
        system = Scaled(problem, z, monitor)
        standard = _Standard(system)
        for vertex in _vertices(standard, monitor, random):
            u = system.clip(standard.point(vertex))
            candidate = system.report(u, system.values(u), None)
    return candidate
