"""Writes nodes of the graph as a Pyomo model, under the user's names. Only here do Pyomo's scalars get made."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import (
    NPV_SumExpression,
    NPV_UnaryFunctionExpression,
    NumericExpression,
    SumExpression,
    UnaryFunctionExpression,
)

from eqmodel._compiler.graphs.graph import NAMES, Graph
from eqmodel._compiler.problem import Instance
from eqmodel._language.arrays.axes import labels_of
from eqmodel._language.declarations import Named
from eqmodel._language.graph.elementary import FUNCTIONS, Arity, call_on_numbers
from eqsolvers.monitor import until

# A shared expression with more operations than this gets a name, or Pyomo would revisit it at every use.
NAMED_SIZE = 24
# So does any but a sum past this many, to bound the depth: Pyomo's own clone and pickle recurse.
DEEP_SIZE = 10 * NAMED_SIZE
# Our functions that Pyomo's file writers lack, in those that they have.
_PORTABLE: dict[str, Callable[[Any], Any]] = {
    "cbrt": lambda u: _cube_root(u),
    "log_slope": lambda u: 1 / u,
    "ramp": lambda u: (u + abs(u)) / 2,
    "step": lambda u: pyo.Expr_if(u >= 0, 1, 0),
    "log1p": lambda u: pyo.log(1 + u),
    "expm1": lambda u: pyo.exp(u) - 1,
    "expit": lambda u: (1 + pyo.tanh(u / 2)) / 2,
    "expit_slope": lambda u: (1 - pyo.tanh(u / 2) ** 2) / 4,
}


class Writer:
    """A Pyomo model under construction, with the variables and mutable parameters in a known order.

    A model for export is `portable`. Any other keeps our own functions, which neither overflow nor cancel.
    Past the `deadline`, writing raises `LimitReached`.
    """

    def __init__(self, graph: Graph, title: str, portable: bool = False, deadline: float = math.inf) -> None:
        self.graph, self.model = graph, pyo.ConcreteModel(name=title)
        self.deadline = deadline
        self.objective: Any = None
        # The rows in the order of their multipliers, each as body <= 0 or body == 0.
        self.constraints: list[Any] = []
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self._portable = portable
        self._written: dict[int, Any] = {}
        self._sizes: dict[int, int] = {}
        self._blocks: dict[tuple[int, str, bool], Any] = {}
        self._named: Any = None
        # The users' names are kept free, so that ours are the ones that give way.
        self._reserved: set[str] = set()

    def attach(self, name: str, component: Any, block: Any = None, ours: bool = True) -> Any:
        block = self.model if block is None else block
        while hasattr(block, name) or (ours and block is self.model and name in self._reserved):
            name += "_"
        block.add_component(name, component)
        return component

    def block(self, name: str, parent: Any = None, ours: bool = True) -> Any:
        key = id(parent), name, ours
        if key not in self._blocks:
            self._blocks[key] = self.attach(name, pyo.Block(), parent, ours)
        return self._blocks[key]

    def add(self, named: Named, kind: Any, parent: Any = None, **options: Any) -> tuple[Any, list[Any]]:
        """A component for a named array, inside its player's block if it has one, and its keys in order."""
        name = named.name
        if named.owner and name.startswith(named.owner + "."):
            parent, name = self.block(named.owner, parent, ours=False), name[len(named.owner) + 1 :]
        if not named.shape:
            return self.attach(name, kind(**options), parent, ours=False), [None]
        keys = _keys(named)
        return self.attach(name, kind(pyo.Set(initialize=keys, dimen=None), **options), parent, ours=False), keys

    def add_parameters(self, named: Named, nodes: np.ndarray, values: np.ndarray, parent: Any = None) -> None:
        component, keys = self.add(named, pyo.Param, parent, mutable=True, initialize=0.0, within=pyo.Reals)
        entries = [component[key] for key in until(self.deadline, keys)]
        for entry, value in zip(entries, values.tolist()):
            entry.set_value(value)
        self._written.update(zip(nodes.tolist(), entries))
        self.parameters += entries

    def add_variables(self, named: Named, nodes: np.ndarray, values: np.ndarray, parent: Any = None) -> list[Any]:
        component, keys = self.add(named, pyo.Var, parent)
        entries = [component[key] for key in until(self.deadline, keys)]
        for entry, value in zip(entries, values.tolist()):
            entry.set_value(value, skip_validation=True)
        self._written.update(zip(nodes.tolist(), entries))
        self.variables += entries
        return entries

    def write(self, roots: np.ndarray) -> list[Any]:
        graph, written, sizes = self.graph, self._written, self._sizes
        nodes = graph.below(roots, np.fromiter(written, dtype=np.int64, count=len(written)))
        counts, edges = graph.edges(nodes)
        uses = np.bincount(np.concatenate([graph.child[edges], roots]), minlength=graph.size)[nodes]
        children, weights = graph.child[edges].tolist(), graph.weight[edges].tolist()
        end = 0
        facts = nodes, graph.op[nodes], graph.constant[nodes], counts, uses
        for node, op, constant, count, used in until(self.deadline, zip(*(array.tolist() for array in facts))):
            own = slice(end, end + count)
            end = own.stop
            arguments = [written[child] for child in children[own]]
            is_sum = NAMES[op] in ("linear", "constant")
            if is_sum:
                written[node] = _sum(weights[own], arguments, constant)
            else:
                written[node] = self._call(NAMES[op], arguments, constant)
            sizes[node] = 1 + sum(sizes.get(child, 1) for child in children[own])
            is_shared_and_large = used > 1 and sizes[node] > NAMED_SIZE
            if is_shared_and_large or (not is_sum and sizes[node] > DEEP_SIZE):
                written[node], sizes[node] = self.named(written[node]), 1
        return [written[root] for root in roots.tolist()]

    def _call(self, name: str, arguments: list[Any], constant: float) -> Any:
        first = arguments[0]
        if name == "multiply":
            return first * arguments[1]
        if name == "general_power":
            return first ** arguments[1]
        if name == "atan2":
            return _angle(*arguments)
        if name == "power":
            return first ** (int(constant) if constant % 1 == 0 else constant)
        if FUNCTIONS[name].arity is Arity.MANY:
            is_moving = any(map(pyo.is_potentially_variable, arguments))
            if not (self._portable and is_moving):
                return (_Reduction if is_moving else _FixedReduction)(tuple(arguments), name)
        if name == "ces":
            return _power_mean(arguments[::3], arguments[1::3], arguments[2])
        if name == "logsumexp":
            return pyo.log(_sum([1.0] * len(arguments), [pyo.exp(argument) for argument in arguments], 0.0))
        if hasattr(pyo, name):
            return getattr(pyo, name)(first)
        if self._portable and name in _PORTABLE:
            return _PORTABLE[name](first)
        kind = UnaryFunctionExpression if pyo.is_potentially_variable(first) else NPV_UnaryFunctionExpression
        return kind((first,), name, partial(_on_a_float, name, setting=constant))

    def named(self, expression: Any) -> Any:
        if self._named is None:
            self._named = self.attach("common", pyo.Expression(pyo.NonNegativeIntegers))
        number = len(self._named)
        self._named[number] = expression
        return self._named[number]

    def as_body(self, expression: Any) -> Any:
        """Pyomo refuses a row of plain numbers, but takes the same row under a name."""
        return expression if pyo.is_potentially_variable(expression) else self.named(expression)


class ProblemWriter(Writer):
    """For a model of a problem, which begins with the problem's parameters."""

    def __init__(self, instance: Instance, title: str, portable: bool = False, deadline: float = math.inf) -> None:
        self.problem, layout = instance.problem, instance.problem.layout
        super().__init__(self.problem.graph, f"{layout.name}: {title}", portable, deadline)
        self._reserved = {*layout.families, *layout.variables, *layout.parameters, *layout.constraints}
        for name, first in self.problem.parameter_places.items():
            parameter = self.problem.parameters[name]
            self.add_parameters(parameter, self.problem.p[first : first + parameter.size], instance.parameters[name])

    def add_strategies(self, nodes: np.ndarray, x: np.ndarray) -> None:
        """The model's variables with their bounds, standing for `nodes`."""
        problem = self.problem
        bounds: list[Any] = [None if np.isinf(bound) else bound for bound in problem.fixed_bounds.tolist()]
        for place, bound in zip(problem.bound_places.tolist(), self.write(problem.bound_expressions)):
            bounds[place] = bound
        for variable in problem.variables:
            span = problem.layout.span(variable)
            for place, entry in enumerate(self.add_variables(variable, nodes[span], x[span]), span.start):
                entry.bounds = bounds[place], bounds[len(x) + place]

    def add_point(self, x: np.ndarray) -> None:
        """The outer point, as mutable parameters in the block `point`."""
        problem = self.problem
        for variable in problem.variables:
            span = problem.layout.span(variable)
            self.add_parameters(variable, problem.x[span], x[span], self.block("point"))


class _Reduction(NumericExpression):
    """One of our functions of many arguments, which Pyomo can evaluate but not write to a file."""

    __slots__ = ("_args_", "_name")

    def __init__(self, arguments: tuple[Any, ...], name: str) -> None:
        self._args_, self._name = arguments, name

    @property
    def args(self) -> tuple[Any, ...]:
        return self._args_

    def nargs(self) -> int:
        return len(self._args_)

    def getname(self, *args: Any, **options: Any) -> str:
        return self._name

    def create_node_with_local_data(self, args: Any, classtype: Any = None) -> Any:
        return (classtype or type(self))(args, self._name)

    def _to_string(self, values: list[str], verbose: bool, smap: Any) -> str:
        return f"{self._name}({', '.join(values)})"

    def _apply_operation(self, result: list[float]) -> float:
        with np.errstate(all="ignore"):
            return float(FUNCTIONS[self._name].value.reduceat(np.array(result, dtype=float), np.zeros(1, dtype=int))[0])


class _FixedReduction(_Reduction):
    """Of parameters alone, so that a file gets its value."""

    __slots__ = ()

    def is_potentially_variable(self) -> bool:
        return False


def _cube_root(u: Any) -> Any:
    from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

    least, _ = compute_bounds_on_expr(u)
    return u ** (1 / 3) if least is not None and least >= 0 else pyo.Expr_if(u >= 0, 1, -1) * abs(u) ** (1 / 3)


def _angle(y: Any, x: Any) -> Any:
    """Pyomo has no atan2. The half-angle formula is undefined only where the angle jumps, at y = 0 and x <= 0."""
    return 2 * pyo.atan(y / ((x**2 + y**2) ** 0.5 + x))


def _power_mean(quantities: list[Any], shares: list[Any], rho: Any) -> Any:
    if not pyo.is_potentially_variable(rho) and pyo.value(rho) == 0:
        return pyo.prod(quantity**share for quantity, share in zip(quantities, shares))
    return sum(share * quantity**rho for quantity, share in zip(quantities, shares)) ** (1 / rho)


def _on_a_float(name: str, value: float, setting: float) -> float:
    return float(call_on_numbers(name, value, setting))


def _keys(named: Named) -> list[Any]:
    """The labels of each entry. An axis whose labels repeat is keyed by position."""
    lists = [
        labels.to_list() if labels is not None and labels.is_unique else list(range(length))
        for labels, length in zip(map(labels_of, named.axes), named.shape)
    ]
    if len(lists) == 1:
        return lists[0]
    return [tuple(labels[index] for labels, index in zip(lists, indices)) for indices in np.ndindex(named.shape)]


def _sum(weights: Sequence[float], terms: list[Any], constant: float) -> Any:
    parts = [weight * term for weight, term in zip(weights, terms)]
    if constant:
        parts.append(constant)
    if len(parts) <= 1:
        return parts[0] if parts else 0.0
    moving = any(pyo.is_potentially_variable(part) for part in parts)
    return (SumExpression if moving else NPV_SumExpression)(parts)
