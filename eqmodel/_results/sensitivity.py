"""Exact derivatives of an equilibrium in a parameter, by the implicit function theorem on the KKT system."""

from typing import Any, Protocol

import numpy as np

from eqmodel._checker.verdict import Status
from eqmodel._compiler.graphs.absorbing import absorb
from eqmodel._compiler.graphs.graph import Graph
from eqmodel._compiler.kkt import Conditions
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.problem import Problem, find_parameter
from eqmodel._errors import ModelError, SensitivityError, brief, listing
from eqmodel._kkt.differentiability import differentiable
from eqmodel._kkt.point import KKTPoint
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Rows
from eqmodel._language.graph.nodes import sources_of
from eqmodel._language.handles import Constraint
from eqmodel._language.verbs.data import read


class Solved(Protocol):
    """What a sensitivity needs of a result: its status, and the reading of the user's names."""

    @property
    def status(self) -> Status: ...

    def _tensor(self, key: Any) -> Tensor: ...

    def _payoffs_of(self, name: str) -> Tensor: ...

    def _constraint(self, key: Any) -> Rows: ...


def sensitivity(result: Solved, kkt: KKTPoint, target: Any, parameter: Any) -> Any:
    """The derivative at `kkt`, with the target's shape and then the parameter's."""
    conditions = kkt.system.conditions
    if result.status != Status.SOLVED:
        raise SensitivityError(f"This result is not an equilibrium ({result.status}), so it has no sensitivity.")
    places, parameter_shape = parameter_places(conditions.problem, parameter)
    function, sign, shape = _read_target(result, conditions, target)
    if not (len(places) and function.shape[0]):
        return np.zeros(shape + parameter_shape)
    derivative = differentiable(kkt, function, places).of(function, places)
    derivative *= sign
    # Adding 0 turns -0.0 into 0.0.
    derivative += 0.0
    return derivative.reshape(shape + parameter_shape) if shape + parameter_shape else float(derivative[0, 0])


def parameter_places(problem: Problem, parameter: Any) -> tuple[np.ndarray, tuple[int, ...]]:
    """The places in p of a parameter or a part of one, and its shape."""
    if isinstance(parameter, str):
        whole = find_parameter(problem, parameter)
        return problem.parameter_places[whole.name] + np.arange(whole.size), whole.shape
    tensor = read(parameter).as_expression()
    places = np.empty(tensor.size, dtype=np.int64)
    for node, chosen, positions in sources_of(tensor.node, tensor.entries.ravel()):  # type: ignore[arg-type]
        declaration = problem.leaves.get(node)
        if declaration is None or not declaration.is_parameter:
            raise ModelError(
                f"{brief(parameter)} is not a parameter of this model. Choose from: {listing(problem.parameters)}."
            )
        places[chosen] = problem.parameter_places[declaration.name] + positions
    return places, tensor.shape


def _read_target(result: Solved, conditions: Conditions, target: Any) -> tuple[Function, float, tuple[int, ...]]:
    """The target, up to its sign, as a function of z and the parameters together."""
    problem, layout = conditions.problem, conditions.problem.layout
    name = target.name if hasattr(target, "_agent") else target if isinstance(target, str) else None
    is_variable = isinstance(target, str) and target in layout.variables
    is_player = hasattr(target, "_agent") or (
        not is_variable and (name in layout.families or name in layout.optimizers)
    )
    sign = 1.0
    if is_player:
        shape = result._payoffs_of(name or "").shape
        players = layout.span(layout.families[name]) if name in layout.families else [layout.player_numbers[name or ""]]
        outputs, sign = problem.costs[players], -1.0 if problem.maximizes[players][0] else 1.0
    elif isinstance(target, Constraint) or (not is_variable and name in layout.constraints):
        rows = result._constraint(target)
        outputs, shape = conditions.multipliers[layout.span(rows)], rows.shape
    elif name in problem.parameters:
        places, shape = parameter_places(problem, name)
        outputs = problem.p[places]
    elif name is not None:
        variable = layout.variable(name)
        outputs, shape = problem.x[layout.span(variable)], variable.shape
    else:
        # Evaluating it names any leaf that is not the model's. A graph of its own leaves the model's as it is.
        shape, graph = result._tensor(target).shape, Graph()
        z, p = graph.variables(len(conditions.z)), graph.parameters(len(problem.p))
        leaves = problem.leaf_nodes(z, p, z[len(problem.x) :])
        return Function(graph, absorb(graph, [read(target)], leaves)[0], np.append(z, p)), sign, shape
    return Function(problem.graph, outputs, np.append(conditions.z, problem.p)), sign, shape
