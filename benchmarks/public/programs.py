"""Convex quadratic programs in matrices: as a model, for three specialists, and before a judge in NumPy."""

from typing import NamedTuple

import numpy as np
import scipy.io
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import eqmodel as eq

# The judge's relative tolerance. An infinite bound is written as 1e20 in the files.
TOLERANCE, INFINITE = 1e-6, 9e19


def membership(labels, index):
    """The matrix that adds up entries by their labels, with a row for each label of `index`."""
    count = len(labels)
    return sparse.csr_array((np.ones(count), (index.get_indexer(labels), np.arange(count))), (len(index), count))


class Program(NamedTuple):
    """min x'Px / 2 + q'x with low <= Ax <= high and lower <= x <= upper."""

    P: sparse.csr_array
    q: np.ndarray
    A: sparse.csr_array
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def from_file(cls, path):
        """A MAT file of Maros and Meszaros's set, in which the last rows of A are the variables' bounds."""
        file = scipy.io.loadmat(path)
        P, A = sparse.csr_array(file["P"], dtype=float), sparse.csr_array(file["A"], dtype=float)
        low, high = (np.ravel(file[side]).astype(float) for side in "lu")
        low, high = np.where(low < -INFINITE, -np.inf, low), np.where(high > INFINITE, np.inf, high)
        rows = A.shape[0] - A.shape[1]
        return cls(P, np.ravel(file["q"]).astype(float), A[:rows], low[:rows], high[:rows], low[rows:], high[rows:])

    def cost(self, x):
        return x @ (self.P @ x) / 2 + self.q @ x

    def declare(self):
        """Its result is read as x, and a multiplier for each row that is positive at `high` and negative at `low`."""
        model, is_equation = eq.Minimization("quadratic program"), self.low == self.high
        x = model.variable("x", len(self.q), lower=self.lower, upper=self.upper)
        model.minimize(self.cost(x))
        kinds = [
            (is_equation, 1, lambda rows: self.A[rows] @ x == self.high[rows]),
            (~is_equation & (self.high < np.inf), 1, lambda rows: self.A[rows] @ x <= self.high[rows]),
            (~is_equation & (self.low > -np.inf), -1, lambda rows: self.A[rows] @ x >= self.low[rows]),
        ]
        stated = [(rows, sign, model.subject_to(relation(rows))) for rows, sign, relation in kinds if rows.any()]

        def read(result):
            multipliers = np.zeros(len(self.low))
            for rows, sign, constraint in stated:
                multipliers[rows] += sign * result.multiplier(constraint)
            return result.x, multipliers

        return model, read

    def _slacks(self, x):
        """How far the variables and then the rows are above their lower limits, and below their upper ones."""
        values = np.append(x, self.A @ x)
        return values - np.append(self.lower, self.low), np.append(self.upper, self.high) - values

    def is_feasible(self, x):
        sizes = 1 + np.append(np.abs(x), abs(self.A) @ np.abs(x))
        return bool((np.minimum(*self._slacks(x)) >= -TOLERANCE * sizes).all())

    def is_optimal(self, x, multipliers):
        """By weak duality: the multipliers times their slacks bound what any feasible point could gain."""
        slopes = self.P @ x + self.q + multipliers @ self.A
        terms = abs(self.P) @ np.abs(x) + np.abs(self.q) + np.abs(multipliers) @ abs(self.A)
        pressures = np.append(np.where(np.abs(slopes) > TOLERANCE * (1 + terms), -slopes, 0.0), multipliers)
        above, below = self._slacks(x)
        gap = np.abs(pressures) @ np.abs(np.where(pressures > 0, below, np.where(pressures < 0, above, 0.0)))
        return self.is_feasible(x) and bool(gap <= TOLERANCE * (1 + abs(self.cost(x))))

    def matches(self, x, other):
        """Whether x is feasible, and costs no more than a peer's solution."""
        return self.is_feasible(x) and self.cost(x) <= self.cost(other) + TOLERANCE * (1 + abs(self.cost(other)))

    def by_highs(self):
        """For a linear program."""
        rows = LinearConstraint(self.A, self.low, self.high)
        found = milp(self.q, constraints=rows, bounds=Bounds(self.lower, self.upper))
        if not found.success:
            raise RuntimeError(f"HiGHS: {found.message}")
        return found.x

    def by_clarabel(self):
        import clarabel

        matrix = sparse.vstack([self.A, sparse.eye_array(len(self.q))], format="csr")
        low, high = np.append(self.low, self.lower), np.append(self.high, self.upper)
        equal = low == high
        capped, floored = ~equal & (high < np.inf), ~equal & (low > -np.inf)
        rows = sparse.csc_matrix(sparse.vstack([matrix[equal], matrix[capped], -matrix[floored]]))
        limits = np.concatenate([high[equal], high[capped], -low[floored]])
        cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(limits) - equal.sum())]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        solver = clarabel.DefaultSolver(sparse.csc_matrix(sparse.triu(self.P)), self.q, rows, limits, cones, settings)
        found = solver.solve()
        if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            raise RuntimeError(f"Clarabel: {found.status}")
        return np.array(found.x)

    def by_piqp(self):
        import piqp

        solver, equal = piqp.SparseSolver(), self.low == self.high
        solver.settings.eps_abs, solver.settings.eps_rel = 1e-9, 1e-10
        P, equations, ranges = map(sparse.csc_matrix, (self.P, self.A[equal], self.A[~equal]))
        limits = self.low[~equal], self.high[~equal], self.lower, self.upper
        solver.setup(P, self.q, equations, self.high[equal], ranges, *limits)
        if (status := solver.solve()) != piqp.PIQP_SOLVED:
            raise RuntimeError(f"PIQP: {status}")
        return np.array(solver.result.x)
