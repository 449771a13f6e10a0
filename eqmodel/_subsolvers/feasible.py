"""Geometry of the feasible set: nearest points and the bounding box."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from eqmodel._compiler.export.subproblems import projection
from eqmodel._compiler.problem import Instance
from eqmodel._errors import ModelError
from eqmodel._subsolvers import qp
from eqsolvers.monitor import Monitor

if TYPE_CHECKING:
    from eqmodel._subsolvers.ipopt import Solution


class FeasibleSet:
    def __init__(self, instance: Instance, subsolver: str = "auto", monitor: Monitor | None = None) -> None:
        self.instance, self.problem, self.monitor = instance, instance.problem, monitor or Monitor()
        self._use_qp = subsolver == "auto" and qp.is_small(self.problem)

    def _solve(self, x: np.ndarray, pull: float, tilt: np.ndarray, **options: Any) -> "Solution":
        from eqmodel._subsolvers.ipopt import Program

        deadline = self.monitor.deadline
        program = self.problem.cached("projection", lambda: Program(projection(self.instance, x, deadline), deadline))
        solution = program.solve(x, np.concatenate([self.instance.p, x, [pull], tilt]), deadline=deadline, **options)
        self.monitor.note_subsolver("Ipopt")
        self.monitor.check_time()
        return replace(solution, y=solution.y[: len(x)])

    def nearest(self, x: np.ndarray, linear_only: bool = False) -> np.ndarray:
        """The projection on C, or on the polyhedron D. Where that is empty: Ipopt's last point."""
        instance, linear = self.instance, self.problem.row_degrees <= 1
        used = linear | (not linear_only)
        inside = instance.clip(x)
        if not used.any() or not instance.excess(inside)[used].any():
            return inside
        if self._use_qp and linear[used].all():
            found = qp.solve(instance, inside, np.eye(len(x)), inside - x, np.flatnonzero(used))
            if found:
                self.monitor.note_subsolver("DAQP")
                return found[0]
        return self._solve(x, 1.0, np.zeros(len(x)), row_scale=used * 1.0).y

    def near(self, x: np.ndarray) -> np.ndarray:
        """A point of C close to the projection, and cheaper: Newton steps onto the linearized rows."""
        point = x
        for _ in range(30 if self._use_qp else 0):
            if not (found := qp.solve(self.instance, point, np.eye(len(x)), np.zeros(len(x)))):
                break
            self.monitor.note_subsolver("DAQP")
            point, last = found[0], point
            if np.abs(point - last).max() <= 1e-8 * np.abs(point).max():
                return point
        return self.nearest(x)

    def bounding_box(self, purpose: str) -> tuple[np.ndarray, np.ndarray]:
        """Finite bounds on every variable, taken from the constraints where the bounds give none."""
        instance, size = self.instance, len(self.problem.x)
        box = np.array([instance.lower, instance.upper])
        inside = None
        for side, place in np.argwhere(np.isinf(box)).tolist():
            found = None
            if len(self.problem.rows):
                inside = self.nearest(instance.clip(np.zeros(size))) if inside is None else inside
                tilt = np.zeros(size)
                tilt[place] = -1.0 if side else 1.0
                found = self._solve(inside, 0.0, tilt, tolerance=1e-10)
            if not found or not found.converged or abs(found.y[place]) > 1e15:
                kind = "upper" if side else "lower"
                raise ModelError(
                    f"{purpose} needs a bounded set, and nothing bounds '{self.problem.layout.variable_name(place)}' "
                    f"{'above' if side else 'below'}. Give it {kind}=..., or use method='auto'."
                )
            box[side, place] = found.y[place] + (1 if side else -1) * 1e-9 * (1 + abs(found.y[place]))
        return box[0], box[1]

    def interior_point(self, box: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """A point well inside the inequalities, if there is one: with no objective Ipopt seeks the centre."""
        return self._solve((box[0] + box[1]) / 2, 0.0, np.zeros(len(box[0])), tolerance=1e-6).y
