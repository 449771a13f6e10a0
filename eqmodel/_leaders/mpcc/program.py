"""A leader's problem as a Pyomo model that Ipopt solves: with its pairs relaxed, or on one branch of them."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from eqmodel._compiler.export.pyomo_writer import Writer
from eqmodel._language.declarations import Named
from eqmodel._leaders.mpcc.form import Form
from eqmodel._leaders.mpcc.frame import Frame
from eqsolvers.monitor import Monitor
from eqsolvers.mpcc.pairs import Box


class _Model(Writer):
    """The form's rows, then each pair's product. The objective is weighted, and pulled towards a centre."""

    def __init__(self, form: Form) -> None:
        graph, size = form.graph, len(form.w)
        super().__init__(graph, f"{form.hierarchy.followers.layout.name}: the leader's problem")
        self.add_variables(Named("w", (size,), (None,)), form.w, np.zeros(size))
        weight, centre, pull = graph.parameters(1), graph.parameters(size), graph.parameters(size)
        for name, nodes in {"rivals": form.rival_nodes, "weight": weight, "centre": centre, "pull": pull}.items():
            self.add_parameters(Named(name, nodes.shape, (None,)), nodes, np.zeros(len(nodes)))
        signs, ends = np.where(form.pairs.is_upper, -1.0, 1.0), form.pairs.ends(form.box)
        sides = (
            graph.combine((form.w[form.pairs.places[:, side]], signs[:, side]), constant=-(signs * ends)[:, side])
            for side in range(2)
        )
        rows, component = self.write(np.append(form.rows, graph.multiply(*sides))), pyo.ConstraintList()
        self.attach("rows", component)
        self.constraints = [
            component.add(self.as_body(row) == 0 if is_equality else self.as_body(row) <= 0)
            for row, is_equality in zip(rows, np.append(form.is_equality, np.zeros(len(signs), dtype=bool)))
        ]
        distances = graph.call("power", graph.combine((form.w, 1.0), (centre, -1.0)), 2.0)
        total = graph.total(np.append(graph.multiply(weight, form.objective), graph.multiply(pull, distances)))
        self.objective = self.attach("objective", pyo.Objective(expr=self.write(total)[0]))


class LeaderProgram:
    """A weak pull to each solve's start keeps what the objective leaves free from drifting to infinity."""

    def __init__(self, form: Form, monitor: Monitor) -> None:
        self.form, self.monitor = form, monitor
        self._program: Any = None
        self._rows = -1

    def relaxed(self, w: np.ndarray, frame: Frame, slack: float) -> tuple[np.ndarray, bool]:
        """Scholtes's relaxation: in the frame's units, each pair's product is at most `slack`."""
        form = self.form
        sizes = np.maximum(frame.unit[form.pairs.places], form.pairs.sides(w, form.box)).prod(axis=1)
        return self._solve(w, frame, form.box, 1 / sizes, slack * sizes, pull=1e-7, tolerance=1e-7)

    def on_branch(self, w: np.ndarray, frame: Frame, box: Box) -> tuple[np.ndarray, bool]:
        nothing = np.zeros(len(self.form.pairs.places))
        return self._solve(np.clip(w, *box), frame, box, nothing, nothing, pull=1e-11, tolerance=1e-12)

    def _solve(
        self, w: np.ndarray, frame: Frame, box: Box, scale: np.ndarray, shift: np.ndarray, pull: float, tolerance: float
    ) -> tuple[np.ndarray, bool]:
        from eqmodel._subsolvers.ipopt import Program

        form, monitor = self.form, self.monitor
        monitor.advance()
        if self._rows != len(form.rows):
            self._program, self._rows = Program(_Model(form)), len(form.rows)
        solution = self._program.solve(
            w,
            np.concatenate([form.rivals, [1 / frame.stake], w, pull / frame.unit**2]),
            box=box,
            frame=(w, frame.unit),
            row_scale=np.append(frame.row_scale, scale),
            row_shift=np.append(np.zeros(len(form.rows)), shift),
            tolerance=tolerance,
            iterations=150,
            deadline=monitor.deadline,
        )
        monitor.evaluations += solution.evaluations
        return solution.y, solution.converged
