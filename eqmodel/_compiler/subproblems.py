"""The Pyomo models of a problem. Ipopt solves exactly what these say."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from eqmodel._compiler.bifunction import bifunction, half_squared_distance
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._compiler.pyomo_writer import Writer
from eqmodel._language import nodes
from eqmodel._language.declarations import Family
from eqmodel._language.graph import substitute
from eqmodel._language.nodes import Scalar, Symbol


class Subproblem(Writer):
    """A problem in the deviation y. Its parameters are the model's, then the outer point, then its own.

    `constraints` lists its rows in order, each as body <= 0 or body == 0.
    """

    def __init__(self, instance: Instance, title: str, x: np.ndarray) -> None:
        super().__init__(instance, title)
        self.constraints: list[Any] = []
        self.add_strategies(self.problem.y, x)
        self.add_point(x)

    def add_scalar(self, name: str, value: float) -> Symbol:
        self.add_parameters(Family(name, (), ()), [symbol := Symbol()], np.array([value]), self.block("settings"))
        return symbol

    def add_rows(self, rows: Sequence[int], expressions: Sequence[Scalar], parent: Any = None) -> None:
        problem = self.problem
        made: dict[Family, tuple[Any, list[Any]]] = {}
        for row, body in zip(rows, self.write(expressions)):
            handle = problem.row_constraint[row]
            if handle not in made:
                made[handle] = self.add(handle, pyo.Constraint, None if handle.owner else parent)
            component, keys = made[handle]
            key = keys[row - problem.layout.span(handle).start]
            # Pyomo refuses a row of plain numbers, but takes the same row under a name.
            body = body if pyo.is_potentially_variable(body) else self.named(body)
            component[key] = body == 0 if handle.equality else body <= 0
            self.constraints.append(component[key])

    def largest(self, pieces: Sequence[Scalar]) -> Scalar:
        """The maximum of the pieces, to be minimised: by its epigraph where there are several."""
        if len(pieces) == 1:
            return pieces[0]
        block = self.block("epigraph")
        self.add_variables(Family("level", (), ()), [level := Symbol()], np.zeros(1), block)
        block.pieces = pyo.ConstraintList()
        self.constraints += [block.pieces.add(body <= 0) for body in self.write([piece - level for piece in pieces])]
        return level

    def minimize(self, objective: Scalar) -> None:
        self.objective = self.attach("objective", pyo.Objective(expr=self.write([objective])[0]))


def gap(instance: Instance, x: np.ndarray, alpha: float, linearized: bool, h: Scalar | None = None) -> Subproblem:
    """min f(x, y) + alpha h(x, y) over C or over P(x). The gap is minus its optimal value."""
    problem, f = instance.problem, bifunction(instance.problem)
    subproblem = Subproblem(instance, "linearized gap" if linearized else "gap", x)
    weight = subproblem.add_scalar("alpha", alpha)
    subproblem.add_rows(range(len(problem.rows)), f.linearized_rows if linearized else f.rows)
    subproblem.minimize(subproblem.largest(f.pieces) + weight * (half_squared_distance(problem) if h is None else h))
    return subproblem


def best_response(instance: Instance, x: np.ndarray) -> Subproblem:
    """Every party's problem against the point, side by side. They share no variable, so one solve does all."""
    problem, f = instance.problem, bifunction(instance.problem)
    subproblem = Subproblem(instance, "best responses", x)
    weights = [Symbol() for _ in problem.parties]
    family = Family("weight", (len(weights),), ({name: place for place, name in enumerate(problem.layout.players)},))
    subproblem.add_parameters(family, weights, np.ones(len(weights)), subproblem.block("settings"))
    by_party = defaultdict(list)
    for number, row, node in f.reply_rows:
        by_party[number].append((row, node))
    # Written together first, so that a sum which all the parties share is named once.
    subproblem.write([node for *_, node in f.reply_rows] + [piece for share in f.shares for piece in share])
    for number, entries in by_party.items():
        rows, expressions = zip(*entries)
        subproblem.add_rows(rows, expressions, subproblem.block(problem.layout.players[number], ours=False))
    subproblem.minimize(nodes.total([weight * subproblem.largest(share) for weight, share in zip(weights, f.shares)]))
    return subproblem


def projection(instance: Instance, x: np.ndarray) -> Subproblem:
    """min pull |y - x|^2 / 2 + tilt . y over all the constraints together: a nearest or an extreme point."""
    problem = instance.problem
    subproblem = Subproblem(instance, "projection", x)
    pull, tilt = subproblem.add_scalar("pull", 1.0), [Symbol() for _ in x]
    subproblem.add_parameters(Family("tilt", x.shape, (None,)), tilt, 0 * x, subproblem.block("settings"))
    subproblem.add_rows(range(len(problem.rows)), substitute(problem.rows, dict(zip(problem.x, problem.y))))
    subproblem.minimize(pull * half_squared_distance(problem) + nodes.total(list(map(nodes.multiply, tilt, problem.y))))
    return subproblem


def kkt(instance: Instance, x: np.ndarray) -> Writer:
    """The KKT system as pyomo.mpec complementarity conditions, one for each variable and multiplier."""
    from pyomo.mpec import Complementarity, complements

    problem, system = instance.problem, System(instance)
    conditions, z = system.conditions, system.join(x)
    writer = Writer(instance, "KKT conditions")
    writer.add_strategies(problem.x, x)
    duals: list[Family] = [*problem.constraints]
    if count := len(conditions.weights):
        duals.append(Family("objective_weight", (count,), (None,)))
    for family in duals:
        span = slice(len(writer.variables), len(writer.variables) + family.size)
        entries = writer.add_variables(family, conditions.z[span], z[span], writer.block("multiplier"))
        for entry, lower in zip(entries, system.lower[span]):
            entry.setlb(0 if lower == 0 else None)
    pairs = zip(writer.variables, writer.write(conditions.expressions))
    for title, families in (("stationarity", problem.variables), ("feasibility", duals)):
        for family in families:
            component, keys = writer.add(family, Complementarity, writer.block(title))
            for key, (variable, body) in zip(keys, pairs):
                body = body if pyo.is_potentially_variable(body) else writer.named(body)
                component[key] = complements(*_sides(variable, body))
    return writer


def _sides(variable: Any, body: Any) -> tuple[Any, Any]:
    """Pyomo wants exactly two finite bounds in each condition."""
    lower, upper = variable.lower, variable.upper
    if lower is None:
        return (body == 0, variable) if upper is None else (variable <= upper, body <= 0)
    return (variable >= lower, body >= 0) if upper is None else (pyo.inequality(lower, variable, upper), body)
