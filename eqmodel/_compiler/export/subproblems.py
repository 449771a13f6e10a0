"""The Pyomo models of a problem. Ipopt solves exactly what these say."""

import math
from typing import Any

import numpy as np
import pyomo.core as pyo

from eqmodel._compiler.bifunction import bifunction
from eqmodel._compiler.export.pyomo_writer import ProblemWriter
from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.dependencies import Subgraph
from eqmodel._compiler.hidden import NOBODY
from eqmodel._compiler.kkt import System
from eqmodel._compiler.lifting import Kinks, epigraph, lift
from eqmodel._compiler.problem import Instance
from eqmodel._language.arrays.axes import make_axis
from eqmodel._language.declarations import Named
from eqsolvers.monitor import until


class Subproblem(ProblemWriter):
    """A problem in the deviation y. Its parameters are the model's, then the outer point, then its own."""

    def __init__(
        self, instance: Instance, title: str, x: np.ndarray, portable: bool = False, deadline: float = math.inf
    ) -> None:
        super().__init__(instance, title, portable, deadline)
        self._components: dict[tuple[Named, int], tuple[Any, list[Any]]] = {}
        self._kinks: list[Kinks] = []
        self.add_strategies(self.problem.y, x)
        self.add_point(x)

    def add_setting(self, named: Named, values: Any) -> np.ndarray:
        nodes = self.graph.parameters(named.size)
        self.add_parameters(named, nodes, np.zeros(named.size) + values, self.block("settings"))
        return nodes

    def add_rows(self, rows: np.ndarray, nodes: np.ndarray, players: np.ndarray | None = None) -> None:
        """With `players`, each has its own copy of a shared row, in its own block."""
        layout = self.problem.layout
        bodies = until(self.deadline, self.write(self.without_kinks(nodes)))
        for number, (row, body) in enumerate(zip(rows.tolist(), bodies)):
            constraint, position = layout.row_at(row)
            player = -1 if players is None or constraint.owner else int(players[number])
            if (constraint, player) not in self._components:
                parent = self.block(layout.player_name(player), ours=False) if player >= 0 else None
                self._components[constraint, player] = self.add(constraint, pyo.Constraint, parent)
            component, keys = self._components[constraint, player]
            body = self.as_body(body)
            component[keys[position]] = body == 0 if constraint.equality else body <= 0
            self.constraints.append(component[keys[position]])

    def without_kinks(self, nodes: np.ndarray) -> np.ndarray:
        """Each kink in the deviation becomes a variable. Its rows come last, with the objective."""
        if not self.problem.has_kinks:
            return nodes
        nodes, kinks = lift(Subgraph(self.graph, nodes, 0, *self.problem.y_owners), None)
        self._add_helpers("level", kinks.level)
        self._kinks.append(kinks)
        return nodes

    def _add_helpers(self, name: str, nodes: np.ndarray) -> list[Any]:
        named = Named(name, (len(nodes),), (None,))
        return self.add_variables(named, nodes, np.zeros(len(nodes)), self.block("kinks")) if len(nodes) else []

    def _add_epigraph(self, kinks: Kinks) -> None:
        rows = epigraph(self.graph, kinks, NOBODY)
        for entry, is_signed in zip(self._add_helpers("tail", rows.helpers), rows.is_signed):
            entry.setlb(0 if is_signed else None)
        component = self.attach("above", pyo.ConstraintList(), self.block("kinks"))
        excess = self.graph.combine((rows.pieces, 1.0), (rows.covers, -1.0))
        self.constraints += [component.add(body <= 0) for body in self.write(excess)]

    def largest(self, pieces: np.ndarray) -> np.ndarray:
        """The maximum of the pieces, to be minimised: by its epigraph where there are several."""
        if len(pieces) == 1:
            return pieces
        block, level = self.block("epigraph"), self.graph.variables(1)
        self.add_variables(Named("level", (), ()), level, np.zeros(1), block)
        block.pieces = pyo.ConstraintList()
        excess = self.graph.combine((self.without_kinks(pieces), 1.0), (level, -1.0))
        self.constraints += [block.pieces.add(body <= 0) for body in self.write(excess)]
        return level

    def minimize(self, *terms: np.ndarray) -> None:
        objective = self.without_kinks(self.graph.total(np.concatenate(terms)))
        for kinks in self._kinks:
            if len(kinks.level):
                self._add_epigraph(kinks)
        self.objective = self.attach("objective", pyo.Objective(expr=self.write(objective)[0]))


def gap(
    instance: Instance,
    x: np.ndarray,
    alpha: float,
    linearized: bool,
    h: np.ndarray | None = None,
    portable: bool = False,
    deadline: float = math.inf,
) -> Subproblem:
    """min f(x, y) + alpha h(x, y) over C or over P(x). The gap is minus its optimal value."""
    problem, f = instance.problem, bifunction(instance.problem)
    subproblem = Subproblem(instance, "linearized gap" if linearized else "gap", x, portable, deadline)
    weight = subproblem.add_setting(Named("alpha", (), ()), alpha)
    subproblem.add_rows(np.arange(len(problem.rows)), f.linearized_rows if linearized else f.rows)
    regularizer = problem.graph.multiply(weight, f.half_squared_distance if h is None else h)
    subproblem.minimize(subproblem.largest(f.pieces), regularizer)
    return subproblem


def best_response(instance: Instance, x: np.ndarray, portable: bool = False, deadline: float = math.inf) -> Subproblem:
    """Every player's problem against the point, side by side. They share no variable, so one solve does all."""
    problem, f = instance.problem, bifunction(instance.problem)
    subproblem = Subproblem(instance, "best responses", x, portable, deadline)
    weights = subproblem.add_setting(Named("weight", (problem.players,), (make_axis(problem.layout.players),)), 1.0)
    players, rows, nodes = f.reply_rows
    # Written together first, so that a sum which all the players share is named once.
    together = subproblem.without_kinks(np.concatenate([nodes, f.shares]))
    subproblem.write(together)
    subproblem.add_rows(rows, together[: len(nodes)], players)
    shares = subproblem.largest(together[len(nodes) :]) if len(problem.pieces) else together[len(nodes) :]
    subproblem.minimize(problem.graph.multiply(weights, shares))
    return subproblem


def joint_reply(instance: Instance, x: np.ndarray, deadline: float = math.inf) -> Subproblem:
    """The least sum of the players' costs, each against its rivals at x, with all the deviations feasible together."""
    problem = instance.problem
    subproblem = Subproblem(instance, "joint reply", x, deadline=deadline)
    rows = calculus.substitute(problem.graph, problem.rows, problem.x, problem.y, problem.x_owners)
    subproblem.add_rows(np.arange(len(rows)), rows)
    subproblem.minimize(bifunction(problem).shares)
    return subproblem


def projection(instance: Instance, x: np.ndarray, deadline: float = math.inf) -> Subproblem:
    """min pull |y - x|^2 / 2 + tilt . y over all the constraints together: a nearest or an extreme point."""
    problem, graph = instance.problem, instance.problem.graph
    subproblem = Subproblem(instance, "projection", x, deadline=deadline)
    pull = subproblem.add_setting(Named("pull", (), ()), 1.0)
    tilt = subproblem.add_setting(Named("tilt", x.shape, (None,)), 0.0)
    rows = calculus.substitute(graph, problem.rows, problem.x, problem.y, problem.x_owners)
    subproblem.add_rows(np.arange(len(rows)), rows)
    subproblem.minimize(
        graph.multiply(pull, bifunction(problem).half_squared_distance), graph.multiply(tilt, problem.y)
    )
    return subproblem


def kkt(instance: Instance, x: np.ndarray) -> ProblemWriter:
    """The KKT system as pyomo.mpec complementarity conditions, one for each variable and multiplier."""
    from pyomo.mpec import Complementarity, complements

    problem, system = instance.problem, System(instance)
    conditions, z = system.conditions, system.join(x)
    writer = ProblemWriter(instance, "KKT conditions", portable=True)
    writer.add_strategies(problem.x, x)
    duals: list[Named] = [*problem.constraints]
    if count := len(conditions.hidden.nodes):
        duals.append(Named("hidden", (count,), (None,)))
    if count := len(conditions.weights):
        duals.append(Named("objective_weight", (count,), (None,)))
    for named in duals:
        span = slice(len(writer.variables), len(writer.variables) + named.size)
        entries = writer.add_variables(named, conditions.z[span], z[span], writer.block("multiplier"))
        for entry, lower in zip(entries, system.lower[span]):
            entry.setlb(0 if lower == 0 else None)
    are_equations = np.append(problem.has_equation, np.zeros(len(z) - len(x), dtype=bool))
    pairs = zip(writer.variables, writer.write(conditions.expressions), are_equations)
    for title, group in (("stationarity", problem.variables), ("feasibility", duals)):
        for named in group:
            component, keys = writer.add(named, Complementarity, writer.block(title))
            for key, (variable, body, is_equation) in zip(keys, pairs):
                body = writer.as_body(body)
                component[key] = complements(body == 0, None) if is_equation else complements(*_sides(variable, body))
    return writer


def _sides(variable: Any, body: Any) -> tuple[Any, Any]:
    """Pyomo wants exactly two finite bounds in each condition."""
    lower, upper = variable.lower, variable.upper
    if lower is None:
        return (body == 0, variable) if upper is None else (variable <= upper, body <= 0)
    return (variable >= lower, body >= 0) if upper is None else (pyo.inequality(lower, variable, upper), body)
