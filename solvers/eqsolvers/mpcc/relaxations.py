"""Solves a pair program without its pairs, in one box after another: by HiGHS, or by DAQP if small and quadratic."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import daqp
import numpy as np
import scipy.sparse as sparse

from eqsolvers.mpcc.convexify import is_separable, null_space
from eqsolvers.mpcc.pairs import Box, PairProgram
from eqsolvers.mpcc.simplex import CANCELLED, FEASIBLE, End, OuterApproximation, Relaxed, Simplex

# In scaled units: what may be left of the optimality conditions.
STATIONARY = 1e-7
# An objective is known to this, in scaled units, however small its terms are.
RESOLUTION = 1e-11
# Relative to the greatest curvature: what is rounding, and the least that can be relied on.
FLAT, RESOLVED = 1e-14, 1e-11
# DAQP's weights for the proximal term that a singular Hessian needs. A later one is tried if an earlier fails.
PROXIMAL_WEIGHTS = 1e-6, 1e-4, 1e-2
# Python's own work outweighs a solve's up to so many entries for HiGHS, and so many variables for DAQP.
SMALL_SPARSE, SMALL_DENSE = 1000, 150
# DAQP's marks for a row.
_AT_UPPER, _AT_LOWER, _EQUALITY, _INFINITE = 1, 3, 5, 1e30


class IllConditioned(Exception):
    """A curvature is too small beside the others to be computed, and too large to be rounding."""


class _ActiveSet:
    """A convex quadratic program in the null space of its equalities. Each answer is verified."""

    def __init__(self, program: PairProgram) -> None:
        self.program, self.basis = program, null_space(program)
        matrix, is_equality, is_fixed = program.matrix.toarray(), program.is_equality, program.box[0] == program.box[1]
        self.origin = np.where(is_fixed, program.box[0], 0.0)
        missing = (program.limit - matrix @ self.origin)[is_equality]
        self.origin[~is_fixed] = np.linalg.lstsq(matrix[is_equality][:, ~is_fixed], missing, rcond=None)[0]
        self.hessian = self.basis.T @ (program.hessian @ self.basis)
        self.hessian = (self.hessian + self.hessian.T) / 2
        # The tolerances and the proximal term must be small beside the least curvature, and not only the greatest.
        curvature, axes = np.linalg.eigh(self.hessian)
        greatest = max(curvature.max(initial=0.0), abs(program.hessian).max())
        is_curved = curvature > FLAT * greatest
        if (least := curvature[is_curved].min(initial=greatest)) < RESOLVED * greatest:
            raise IllConditioned
        self.curved_axes, self.factor = (self.basis @ axes[:, is_curved]).T, min(1.0, 100 * least)
        self.hessian = self.hessian / self.factor
        self.rows = np.vstack([self.basis, matrix[~is_equality] @ self.basis])
        self.room = (program.limit - matrix @ self.origin)[~is_equality]
        self.is_consistent = np.abs(matrix @ self.origin - program.limit)[is_equality].max(initial=0.0) <= FEASIBLE
        self._steepest = np.abs(self.hessian).max(initial=0.0)
        self._multipliers = np.zeros(len(self.rows))
        self.aim(program.slope)

    def aim(self, slope: np.ndarray) -> None:
        self.slope = self.basis.T @ (slope + self.program.hessian @ self.origin) / self.factor
        self._model: Any = None

    def _daqp(self, lower: np.ndarray, upper: np.ndarray, weight: float | None) -> tuple[np.ndarray, np.ndarray] | None:
        """Without a weight: from the last factors and the last active set."""
        bounds = np.minimum(upper, _INFINITE), np.maximum(lower, -_INFINITE)
        marks = np.where(lower == upper, _EQUALITY, 0).astype(np.intc)
        if weight is None and self._model is not None:
            marks[(marks == 0) & (self._multipliers > 0) & np.isfinite(upper)] = _AT_UPPER
            marks[(marks == 0) & (self._multipliers < 0) & np.isfinite(lower)] = _AT_LOWER
            model, flag = self._model, self._model.update(bupper=bounds[0], blower=bounds[1], sense=marks)
        else:
            model = daqp.Model()
            settings = {"primal_tol": FEASIBLE / 10, "eta_prox": FEASIBLE, "iter_limit": 500 + 3 * len(upper)}
            model.settings = settings | {"eps_prox": weight or PROXIMAL_WEIGHTS[0]}
            flag = model.setup(self.hessian, self.slope, self.rows, *bounds, marks)[0]
            self._model = model if weight is None and flag >= 0 else self._model
        if flag < 0:
            return None
        move, _, flag, info = model.solve()
        if flag != 1:
            return None
        self._multipliers = np.array(info["lam"])
        return np.array(move), self._multipliers

    def solve(self, box: Box, proximal_weight: float | None = None) -> np.ndarray | None:
        lower = np.append(box[0] - self.origin, np.full(len(self.room), -np.inf))
        upper = np.append(box[1] - self.origin, self.room)
        found = self._daqp(lower, upper, proximal_weight) if len(self.slope) else (self.slope, np.zeros(len(upper)))
        if found is None:
            return None
        move, multipliers = found
        rows, gradient = self.rows @ move, self.hessian @ move + self.slope
        size, pull = 1 + np.abs(move).max(initial=0.0), 1 + np.abs(gradient).max(initial=0.0)
        is_feasible = self.is_consistent and np.maximum(lower - rows, rows - upper).max() <= FEASIBLE * size
        slack = np.where(multipliers > 0, upper - rows, np.where(multipliers < 0, lower - rows, 0.0))
        imbalance = np.abs(gradient + multipliers @ self.rows).max(initial=0.0)
        allowed = STATIONARY + CANCELLED * (np.abs(self.slope).max(initial=0.0) + self._steepest * size)
        if not (is_feasible and imbalance <= allowed and multipliers @ slack <= STATIONARY * pull * size):
            return None
        return np.clip(self.origin + self.basis @ move, *box)


class Relaxation:
    """The objective must be convex where the equalities hold."""

    def __init__(self, program: PairProgram) -> None:
        self.program, self.is_linear = program, not program.hessian.count_nonzero()
        self.is_sparse = self.is_linear or (len(program.slope) > SMALL_DENSE and is_separable(program))
        # The least difference of the objective that the solver can be trusted to see.
        self.resolution = RESOLUTION
        self._solver: Any
        if self.is_linear:
            self._solver = self._simplex(program.slope)
        elif self.is_sparse:
            self._solver = OuterApproximation(program)
            self.resolution += 2 * FEASIBLE * len(self._solver.curved)
        else:
            self._solver = _ActiveSet(program)
            self.resolution *= self._solver.factor

    @property
    def is_usable(self) -> bool:
        """False if HiGHS would refuse or drop some of the scaled coefficients, so that every solve fails."""
        return not self.is_sparse or self._solver.is_usable

    @property
    def cost(self) -> float:
        """Of a solve, where a small one's is 1."""
        size = len(self.program.slope)
        return max(
            1.0, (size + self.program.matrix.nnz) / SMALL_SPARSE if self.is_sparse else (size / SMALL_DENSE) ** 3
        )

    def aim(self, slope: np.ndarray) -> None:
        """Take another linear term for the objective."""
        self.program = replace(self.program, slope=slope)
        self._solver.aim(slope)
        vars(self).pop("_directions", None)

    def _simplex(self, slope: np.ndarray) -> Simplex:
        return Simplex(slope, self.program.matrix, self.program.limit, self.program.is_equality)

    @cached_property
    def _feasibility(self) -> Simplex:
        return self._simplex(0.0 * self.program.slope)

    @cached_property
    def _directions(self) -> Simplex:
        """The steepest direction in which the rows allow any move and the objective does not curve."""
        program = self.program
        matrix, slope, is_equality = program.matrix, program.slope, program.is_equality
        if self.is_sparse:
            curved = sparse.eye_array(len(slope), format="csr")[np.flatnonzero(program.hessian.diagonal())]
        else:
            curved = sparse.csr_array(self._solver.curved_axes * (np.abs(self._solver.curved_axes) > 1e-11))
            slope = self._solver.basis @ self._solver.slope
        matrix, is_equality = (
            sparse.vstack([matrix, curved]),
            np.append(is_equality, np.ones(curved.shape[0], dtype=bool)),
        )
        self._descent = slope
        return Simplex(slope, matrix, np.zeros(len(is_equality)), is_equality)

    def solve(self, box: Box, cutoff: float = -np.inf) -> Relaxed:
        """With a `cutoff`, the optimum need only be accurate enough to be compared with that."""
        if (box[0] > box[1]).any():
            return Relaxed(End.INFEASIBLE)
        if self.is_sparse:
            found = self._solver.solve(box) if self.is_linear else self._solver.solve(box, cutoff)
            return self._diagnosed(box) if found.end == End.FAILED else found
        for weight in (None, *PROXIMAL_WEIGHTS):
            if (w := self._solver.solve(box, weight)) is not None:
                return Relaxed(End.OPTIMAL, w)
            if weight is None and (found := self._diagnosed(box)).end != End.FAILED:
                return found
        return Relaxed(End.FAILED)

    def _diagnosed(self, box: Box) -> Relaxed:
        """Why no optimum was found. Only the simplex method is believed on that."""
        point = self._feasibility.solve(box)
        if point.end != End.OPTIMAL:
            return point
        ray = self._directions.solve((-1.0 * np.isinf(box[0]), 1.0 * np.isinf(box[1]))).w
        if ray is None or self._descent @ ray >= -STATIONARY * (1 + np.abs(self._descent) @ np.abs(ray)):
            return Relaxed(End.FAILED)
        ray[np.abs(ray) <= CANCELLED] = 0.0
        rises, terms = self.program.matrix @ ray, abs(self.program.matrix) @ np.abs(ray)
        keeps_the_rows = (np.where(self.program.is_equality, np.abs(rises), rises) <= 10 * CANCELLED * terms).all()
        return Relaxed(End.UNBOUNDED, point.w, ray) if keeps_the_rows else Relaxed(End.FAILED)
