"""Declaring variables, constraints, objectives and operators for one agent."""

import math
from typing import Any

import numpy as np

from eqmodel import _limits as limits
from eqmodel._errors import ModelError
from eqmodel._language.arrays import as_expression, flat, pack
from eqmodel._language.declarations import Constraint, Declaration, check_bounds, check_name, read_shape
from eqmodel._language.graph import symbols_in
from eqmodel._language.model import Agent, Model, expression_of, new_symbols
from eqmodel._language.nodes import Constant, Scalar
from eqmodel._language.relations import Relation
from eqmodel._language.sets import Simplex, StrategySet


class Chooser:
    """The declarations that a player and a model without players share."""

    _model: Model
    _agent: Agent

    def variable(
        self,
        name: str,
        shape: int | tuple[int, ...] = (),
        *,
        lower: Any = None,
        upper: Any = None,
        start: Any = None,
        within: StrategySet | None = None,
        index: Any = None,
        integer: bool = False,
    ) -> Any:
        """Declare a continuous variable. Bounds and starts broadcast; `index` gives labels."""
        model, agent = self._model, self._agent
        check_name(name, "variable")
        model._check_new(full_name := agent.prefix + name, "variable")
        if integer or not (within is None or isinstance(within, StrategySet)):
            raise ModelError(
                f"'{full_name}' must be continuous: integer and binary variables are not supported, and `within` "
                "takes eq.Simplex, eq.Ball or eq.Polyhedron. Model a choice among options as probabilities "
                "within=eq.Simplex()."
            )
        declaration = Declaration(full_name, *read_shape(full_name, shape, index), agent.name)
        model._reserve(declaration.size, "variables", limits.VARIABLES)
        simplex = isinstance(within, Simplex)
        declaration.lower = self._read_bound(declaration, lower, "lower", -np.inf)
        declaration.upper = self._read_bound(declaration, upper, "upper", np.inf)
        if simplex and declaration.lower.dtype != object:
            declaration.lower = np.maximum(declaration.lower, 0.0)
        if object not in (declaration.lower.dtype, declaration.upper.dtype):
            check_bounds(declaration, declaration.lower, declaration.upper)
        declaration.initial = np.full(declaration.size, np.nan) if start is None else declaration.read(start, "start")
        symbols = new_symbols(declaration)
        relations: dict[str, Relation] = {}
        if within is not None:
            x = expression_of(declaration, symbols)
            relations[f"{name}_set"] = within._relation(x)
            if simplex and declaration.lower.dtype == object:
                relations[f"{name}_sign"] = x >= 0
            for relation in relations.values():
                model._admit(flat(relation.body), f"the strategy set of '{full_name}'", symbols)
        for title, relation in relations.items():
            model._add_constraint(relation, title, agent)
        model._variables[full_name] = declaration
        model._counts["variables"] += declaration.size
        agent.symbols += symbols
        return model._register(declaration, symbols)

    def subject_to(self, constraint: Any, name: str | None = None) -> Constraint:
        """Add a constraint, scalar or array, and return its handle."""
        return self._model._add_constraint(constraint, name, self._agent)

    def _scalar(self, expression: Any, role: str) -> Scalar:
        node = as_expression(expression)
        if node.size != 1:
            raise ModelError(
                f"The {role} of {self._agent.title} has shape {node.shape}, and must be one number. Use .sum()."
            )
        self._model._admit(flat(node), f"the {role} of {self._agent.title}")
        return flat(node)[0]

    def _set_objective(self, expression: Any, maximizes: bool) -> None:
        agent = self._agent
        if agent.objective is not None or agent.operators:
            held = "an operator" if agent.operators else "an objective"
            raise ModelError(f"The {agent.title} already has {held}. Give it one objective, with all the terms.")
        agent.objective, agent.maximizes = self._scalar(expression, "objective"), maximizes

    def _set_operator(self, variable: Any, operator: Any) -> None:
        agent, x = self._agent, as_expression(variable)
        symbols = flat(x)
        for symbol in symbols:
            declaration = getattr(symbol, "declaration", None)
            if declaration is None or declaration.owner != agent.name or declaration not in self._model._symbols:
                raise ModelError(f"{symbol!r} is not a variable of {agent.title}. Pass one of its variables first.")
            if symbol in agent.operators:
                raise ModelError(f"'{symbol.name}' already has an operator. Give each variable exactly one.")
        if len(set(symbols)) < len(symbols):
            raise ModelError(f"A variable occurs twice in {x!r}. Give each variable exactly one operator.")
        if agent.objective is not None:
            raise ModelError(f"The {agent.title} already has an objective. Use an objective or operators.")
        values = as_expression(operator, x.labels)
        if values.shape != x.shape and type(values) is not Constant and not values.size == x.size == 1:
            raise ModelError(
                f"The operator of '{x!r}' has shape {values.shape}, but the variable has shape {x.shape}. "
                "Give one entry for each entry of the variable."
            )
        rows = flat(values) * (x.size // values.size)
        self._model._admit(rows, f"the operator of '{x!r}'")
        agent.operators.update(zip(symbols, rows))

    def _read_bound(self, declaration: Declaration, value: Any, side: str, default: float) -> np.ndarray:
        if isinstance(value, list | tuple):
            value = [default if entry is None else entry for entry in value]
            if any(isinstance(entry, Scalar) for entry in value) and len(value) == declaration.size:
                # An expression cannot be infinite, so infinite entries pass beside it as plain numbers.
                mixed = [entry if _is_infinite(entry) else as_expression(entry) for entry in value]
                return self._check_bound(declaration, pack(mixed, (len(mixed),)), side)
        bound = declaration.spread(default if value is None else value, f"{side} bound")
        if bound.dtype == object:
            return self._check_bound(declaration, bound, side)
        if not (valid := bound > -np.inf if default > 0 else bound < np.inf).all():
            position = int(np.argmin(valid))
            raise ModelError(
                f"The {side} bound of '{declaration.entry_name(position)}' is {bound[position]}. "
                "Give a number, or None for no bound."
            )
        return bound

    def _check_bound(self, declaration: Declaration, bound: np.ndarray, side: str) -> np.ndarray:
        expressions = [entry for entry in bound if isinstance(entry, Scalar)]
        self._model._admit(expressions, f"the {side} bound of '{declaration.name}'")
        for symbol in symbols_in(expressions):
            if symbol.declaration.name not in self._model._parameters:
                raise ModelError(
                    f"The {side} bound of '{declaration.name}' uses the variable '{symbol.name}'. A bound may "
                    "use parameters only: state this one with subject_to."
                )
        return bound


def _is_infinite(entry: Any) -> bool:
    return isinstance(entry, float) and math.isinf(entry)
