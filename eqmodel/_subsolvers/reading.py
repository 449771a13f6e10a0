"""Reads what a Pyomo model says into a graph of its own: the objective, the rows, and the limits on both sides."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.component import ActiveComponent

from eqmodel._compiler.export.pyomo_writer import Writer
from eqmodel._compiler.graphs.absorbing import absorb
from eqmodel._compiler.graphs.graph import Graph
from eqmodel._compiler.numeric.function import Function
from eqmodel._errors import ModelError
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.graph.nodes import Join, Leaf
from eqmodel._language.graph.pyomo_reader import Reader, as_entry, is_pyomo
from eqsolvers.monitor import until

# An objective is read term by term down to this depth, so that the deadline is seen inside a long sum.
TERM_DEPTH = 4
_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)


class ReadModel:
    """The Pyomo model decides what there is. The writer gives only the order of what it wrote, which comes first.

    A row of the writer's that is no longer active keeps its place, with no limits.
    """

    def __init__(self, writer: Writer, deadline: float) -> None:
        model = writer.model
        _refuse_other_components(model)
        objective = _objective(model)
        variables = _after(writer.variables, model.component_data_objects(pyo.Var))
        parameters = _after(writer.parameters, _mutable_parameters(model))
        active = list(model.component_data_objects(pyo.Constraint, active=True))
        is_active = set(map(id, active))
        rows = [
            row.to_bounded_expression() if id(row) in is_active else (None, 0.0, None)
            for row in until(deadline, _after(writer.constraints, active))
        ]
        ranges = [_bounds(variable) for variable in until(deadline, variables)] + [row[::2] for row in rows]
        limits = [limit for side in zip(*ranges) for limit in side]
        self._moving = [place for place, limit in enumerate(limits) if is_pyomo(limit)]
        self._limits = np.repeat([-np.inf, np.inf], len(ranges))
        plain = [place for place, limit in enumerate(limits) if limit is not None and not is_pyomo(limit)]
        self._limits[plain] = [limits[place] for place in plain]

        # 1 where the objective is minimised, and -1 where it is maximised.
        self.sense = 1.0 if objective.is_minimizing() else -1.0
        self.start = np.array([variable.value or 0.0 for variable in variables], dtype=float)
        self._added_parameters = parameters[len(writer.parameters) :]
        self.graph = graph = Graph()
        self.y, self.constants = graph.variables(len(variables), 0), graph.parameters(len(parameters))
        expressions = [objective.expr, *(body for _, body, _ in rows), *(limits[place] for place in self._moving)]
        nodes = _read(graph, variables + parameters, int(self.y[0]), expressions, deadline)
        self.objective, self.rows, moving = np.split(nodes, [1, 1 + len(rows)])
        # A row's limit may hold a variable, if that is fixed.
        self._moving_limits = Function(graph, moving, self.y, self.constants)

    def all_parameters(self, written: np.ndarray) -> np.ndarray:
        """The values given for the writer's parameters, and then the present ones of any that were added."""
        if not self._added_parameters:
            return written
        return np.append(written, [pyo.value(parameter) for parameter in self._added_parameters])

    def limits(self, parameters: np.ndarray) -> np.ndarray:
        """The lower limits and the upper ones, each of the variables and then of the rows."""
        limits = self._limits.copy()
        if self._moving:
            limits[self._moving] = self._moving_limits.values(self.start, parameters)
        return limits.reshape(2, -1)


def _refuse_other_components(model: Any) -> None:
    for kind in model.collect_ctypes(active=True):
        if issubclass(kind, ActiveComponent) and kind not in _UNDERSTOOD:
            name = next(model.component_objects(kind, active=True)).name
            raise ModelError(f"Ipopt cannot take the {kind.__name__} '{name}'. Write it as constraints.")


def _objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives) or "none"
        raise ModelError(f"Ipopt needs one active objective, and the Pyomo model '{model.local_name}' has {names}.")
    return objectives[0]


def _mutable_parameters(model: Any) -> Iterator[Any]:
    # Not values(): it would make every entry that has only a default.
    return (entry for array in model.component_objects(pyo.Param) if array.mutable for entry in array.sparse_values())


def _after(written: list[Any], found: Any) -> list[Any]:
    """Each component once. Pyomo's == builds an expression, so they are told apart by identity."""
    return list({id(component): component for part in (written, found) for component in part}.values())


def _bounds(variable: Any) -> tuple[Any, Any]:
    if variable.fixed:
        if variable.value is None:
            raise ModelError(f"The Pyomo variable '{variable.name}' is fixed, and has no value.")
        return variable.value, variable.value
    if not variable.is_continuous():
        raise ModelError(f"Ipopt cannot take '{variable.name}', which is not continuous. Fix it, or relax its domain.")
    return variable.lower, variable.upper


def _terms(expression: Any, depth: int = TERM_DEPTH) -> Iterator[Any]:
    if is_pyomo(expression) and expression.is_expression_type():
        # A named expression may be shared by all the terms, and would be opened once for each.
        if depth and not expression.is_named_expression_type():
            for argument in expression.args:
                yield from _terms(argument, depth - 1)
        yield expression


def _read(graph: Graph, components: list[Any], first: int, expressions: list[Any], deadline: float) -> np.ndarray:
    """Pyomo's expressions as nodes. The graph's inputs, from `first` on, stand for the components."""
    inputs = Leaf(None, len(components), varies=True)
    reader = Reader({id(component): (inputs, place) for place, component in enumerate(components)})
    if deadline < np.inf:
        for term in until(deadline, _terms(expressions[0])):
            reader.read(term)
    joined = Join(as_entry(reader.read(expression)) for expression in until(deadline, expressions))
    return absorb(graph, [Tensor.of(joined, (joined.size,))], {inputs: first})[0]
