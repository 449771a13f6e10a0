"""Inexact values of the gap, for the inexact method: L-BFGS-B on a box, Ipopt on any convex set."""

import math

import numpy as np
from scipy.optimize import Bounds, minimize

from eqmodel._subsolvers.gap import Gap
from eqmodel._subsolvers.ipopt import TOLERANCE
from eqsolvers.protocols import GapValue


class Approximation:
    """With `certified`, each value is within its accuracy of the gap, by Proposition 3.1 of the paper.

    Otherwise the accuracy bounds the projected gradient (for Ipopt, its own error), as in its experiments.
    """

    def __init__(self, gap: Gap, certified: bool) -> None:
        self.gap, self.certified = gap, certified
        self.inner_evaluations = 0
        self._use_lbfgsb = gap.subsolver == "auto" and gap.is_box and gap.objective.is_smooth
        if certified:
            lower, upper = gap.feasible.bounding_box("stopping='certified'")
            self._diameter = float(np.linalg.norm(upper - lower))

    @property
    def subsolvers(self) -> list[str]:
        return self.gap.subsolvers

    def __call__(self, x: np.ndarray, accuracy: float, start: np.ndarray) -> GapValue:
        if self._use_lbfgsb:
            value = self._lbfgsb(x, accuracy, start)
            if value is not None:
                self.gap.monitor.note_subsolver("L-BFGS-B")
                return value
        tolerance = max(accuracy, TOLERANCE)
        while True:
            value, count = self.gap.by_ipopt(x, start, tolerance=tolerance)
            self.inner_evaluations += count
            if not self.certified or tolerance <= TOLERANCE or not math.isfinite(value.gap):
                return value
            if self.gap.objective.is_smooth:
                slope = self.gap.objective.slope.values(value.y, self.gap.constants(x))
                if self._is_certain(value.y, slope, accuracy):
                    return value
            # Ipopt's own error says little about (16), so it is cut far enough to need few solves.
            tolerance = max(tolerance / 1000, TOLERANCE)

    def _is_certain(self, y: np.ndarray, slope: np.ndarray, accuracy: float) -> bool:
        """Inequality (16)."""
        distance = np.linalg.norm(y - self.gap.feasible.nearest(y - slope))
        return bool(distance * (self._diameter + np.linalg.norm(slope)) <= accuracy)

    def _lbfgsb(self, x: np.ndarray, accuracy: float, start: np.ndarray) -> GapValue | None:
        """None where L-BFGS-B met an undefined point, or stopped short of a certificate."""
        gap, constants = self.gap, self.gap.constants(x)
        at_x = gap.objective.slope.values(x, constants)

        def objective(y: np.ndarray) -> tuple[float, np.ndarray]:
            gap.monitor.check_time()
            self.inner_evaluations += 1
            slope = gap.objective.slope.values(y, constants)
            # For a quadratic the trapezoid rule is exact, and needs no further slope.
            value = float((at_x + slope) @ (y - x)) / 2 if gap.objective.is_quadratic else gap.rise(x, y, constants)
            if not np.isfinite(value + slope.sum()):
                raise FloatingPointError
            if self.certified and self._is_certain(y, slope, accuracy):
                raise _Certified(gap.value(x, -value, y.copy()))
            return value, slope

        # Only the accuracy, or the certificate, may end the run.
        options = {"gtol": 0.0 if self.certified else accuracy, "ftol": 0.0}
        bounds = Bounds(gap.instance.lower, gap.instance.upper)
        try:
            found = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        except _Certified as certified:
            return certified.args[0]
        except FloatingPointError:
            return None
        return None if self.certified else gap.value(x, -gap.rise(x, found.x, constants), found.x)


class _Certified(Exception):
    """Carries a value out of L-BFGS-B, which has no stopping test of this kind."""
