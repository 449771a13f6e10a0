"""Writes our expressions as a Pyomo model, under the user's names."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import NPV_SumExpression, SumExpression

from eqmodel._compiler.problem import Instance
from eqmodel._language.declarations import Family
from eqmodel._language.graph import count_uses, walk
from eqmodel._language.nodes import Call, Constant, Dot, Scalar, Sum, Symbol

# A shared expression with more operations than this gets a name, or Pyomo would revisit it at every use.
NAMED_SIZE = 24


class Writer:
    """A Pyomo model under construction, with the variables and mutable parameters in a known order."""

    def __init__(self, instance: Instance, title: str) -> None:
        self.instance, self.problem = instance, instance.problem
        self.model = pyo.ConcreteModel(name=f"{self.problem.layout.name}: {title}")
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self._written: dict[Scalar, Any] = {}
        self._sizes: dict[Scalar, int] = {}
        self._blocks: dict[tuple[int, str], Any] = {}
        self._named: Any = None
        # The users' names are kept free, so that ours are the ones that give way.
        self._reserved = {*self.problem.layout.players, *self.problem.layout.variables, *self.problem.parameters}
        self._reserved.update(self.problem.layout.constraints)
        for parameter in self.problem.parameters.values():
            self.add_parameters(parameter, self.problem.symbols_of[parameter], instance.parameters[parameter.name])

    def attach(self, name: str, component: Any, block: Any = None, ours: bool = True) -> Any:
        block = self.model if block is None else block
        while hasattr(block, name) or (ours and block is self.model and name in self._reserved):
            name += "_"
        block.add_component(name, component)
        return component

    def block(self, name: str, parent: Any = None, ours: bool = True) -> Any:
        if (key := (id(parent), name + "*" * ours)) not in self._blocks:
            self._blocks[key] = self.attach(name, pyo.Block(), parent, ours)
        return self._blocks[key]

    def add(self, family: Family, kind: Any, parent: Any = None, **options: Any) -> tuple[Any, list[Any]]:
        """A component for a family, inside its player's block if it has one, and its keys in order."""
        name = family.name
        if family.owner and name.startswith(family.owner + "."):
            parent, name = self.block(family.owner, parent, ours=False), name[len(family.owner) + 1 :]
        if not family.shape:
            return self.attach(name, kind(**options), parent, ours=False), [None]
        keys = [key[0] if len(key) == 1 else key for key in map(family.key, range(family.size))]
        return self.attach(name, kind(pyo.Set(initialize=keys, dimen=None), **options), parent, ours=False), keys

    def add_parameters(self, family: Family, symbols: Sequence[Symbol], values: np.ndarray, parent: Any = None) -> None:
        component, keys = self.add(family, pyo.Param, parent, mutable=True, initialize=0.0, within=pyo.Reals)
        entries = [component[key] for key in keys]
        for entry, value in zip(entries, values.tolist()):
            entry.set_value(value)
        self._written.update(zip(symbols, entries))
        self.parameters += entries

    def add_variables(
        self, family: Family, symbols: Sequence[Symbol], values: np.ndarray, parent: Any = None
    ) -> list[Any]:
        component, keys = self.add(family, pyo.Var, parent)
        entries = [component[key] for key in keys]
        for entry, value in zip(entries, values.tolist()):
            entry.set_value(value, skip_validation=True)
        self._written.update(zip(symbols, entries))
        self.variables += entries
        return entries

    def add_strategies(self, symbols: Sequence[Symbol], x: np.ndarray) -> None:
        """The model's variables with their bounds, standing for `symbols`."""
        problem = self.problem
        bounds: list[Any] = [None if np.isinf(bound) else bound for bound in problem.fixed_bounds.tolist()]
        for place, bound in zip(problem.bound_places.tolist(), self.write(problem.bound_expressions)):
            bounds[place] = bound
        for variable in problem.variables:
            span = problem.layout.span(variable)
            for place, entry in enumerate(self.add_variables(variable, symbols[span], x[span]), span.start):
                entry.bounds = bounds[place], bounds[len(x) + place]

    def add_point(self, x: np.ndarray) -> None:
        """The outer point, as mutable parameters in the block `point`."""
        problem = self.problem
        for variable in problem.variables:
            span = problem.layout.span(variable)
            self.add_parameters(variable, problem.x[span], x[span], self.block("point"))

    def write(self, roots: Sequence[Scalar]) -> list[Any]:
        written, sizes = self._written, self._sizes
        order = walk(roots, known=written)
        uses = count_uses(order, roots)
        for node in order:
            args = [written[argument] for argument in node.args]
            written[node] = _operation(node, args)
            sizes[node] = 1 + sum(sizes.get(argument, 1) for argument in node.args)
            # Depth gets a name too: Pyomo's own clone and pickle recurse.
            shared = uses[node] > 1 and type(node) in (Sum, Dot, Call) and sizes[node] > NAMED_SIZE
            if shared or (type(node) is Call and sizes[node] > 10 * NAMED_SIZE):
                written[node], sizes[node] = self.named(written[node]), 1
        return [written[root] for root in roots]

    def named(self, expression: Any) -> Any:
        if self._named is None:
            self._named = self.attach("common", pyo.Expression(pyo.NonNegativeIntegers))
        self._named[number := len(self._named)] = expression
        return self._named[number]


def _operation(node: Scalar, args: list[Any]) -> Any:
    if type(node) is Constant:
        return node.value
    if type(node) is Sum:
        return _linear(node.weights, args, node.constant)
    if type(node) is Dot:
        return _linear(node.weights.tolist(), args[0], 0.0)
    if type(node) is not Call:
        return args
    if node.function == "multiply":
        return args[0] * args[1]
    if node.function == "power":
        return args[0] ** (int(args[1]) if type(args[1]) is float and args[1] % 1 == 0 else args[1])
    return 1 / args[0] if node.function == "log_slope" else getattr(pyo, node.function)(args[0])


def _linear(weights: Sequence[float], terms: list[Any], constant: float) -> Any:
    parts = [weight * term for weight, term in zip(weights, terms) if weight] + [constant] * bool(constant)
    if len(parts) <= 1:
        return parts[0] if parts else 0.0
    moving = any(pyo.is_potentially_variable(part) for part in parts)
    return (SumExpression if moving else NPV_SumExpression)(parts)
