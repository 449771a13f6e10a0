"""The one canonical problem that every kind of model becomes, and that problem at given parameters."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from eqmodel._compiler.calculus import NOBODY, SEVERAL, Cone, Ownership
from eqmodel._compiler.function import Function
from eqmodel._errors import ModelError, unknown
from eqmodel._language.declarations import Declaration, Rows, check_bounds
from eqmodel._language.graph import evaluate, simplify, symbols_in
from eqmodel._language.layout import Layout
from eqmodel._language.model import Agent, Model
from eqmodel._language.nodes import ZERO, Scalar, Symbol

T = TypeVar("T")
SHARED = -1


@dataclass(eq=False)
class Party:
    """An agent as compiled: it has a cost, operators, or the pieces of a bifunction."""

    agent: Agent
    number: int
    # The places of its variables in x, and of its own constraints among the rows.
    places: np.ndarray
    rows: list[int]
    cost: Scalar | None
    operators: list[Scalar]
    pieces: list[Scalar]


class Problem:
    """Parties that choose x within bounds, subject to rows g(x) <= 0 or g(x) == 0."""

    def __init__(self, model: Model) -> None:
        model._check_complete()
        self.variables = list(model._variables.values())
        self.parameters = dict(model._parameters)
        self.constraints = list(model._constraints.values())
        self.origin = model._origin
        self.symbols_of = dict(model._symbols)
        self.x = [symbol for variable in self.variables for symbol in self.symbols_of[variable]]
        self.p = [symbol for parameter in self.parameters.values() for symbol in self.symbols_of[parameter]]
        deviations = model._deviations
        self.y = [deviations[symbol] if symbol in deviations else Symbol() for symbol in self.x]
        self.place = {symbol: place for place, symbol in enumerate(self.x)}
        agents = list(model._agents.values())
        payers = [agent.name for agent in agents if agent.objective is not None]
        self.layout = Layout(
            model.name, self.variables, [*self.parameters.values()], self.constraints, [*model._agents], payers
        )
        number = {agent.name: count for count, agent in enumerate(agents)}
        self.owner = np.repeat([number[v.owner or ""] for v in self.variables], [v.size for v in self.variables])
        self.row_constraint: list[Rows] = [handle for handle in self.constraints for _ in handle.rows]
        self.row_owner = np.array([number.get(c.owner or "", SHARED) for c in self.row_constraint], dtype=np.int64)
        self.is_equality = np.array([handle.equality for handle in self.row_constraint], dtype=bool)
        self._read_bounds()
        self._read_expressions(agents)
        self.lock = threading.RLock()
        self._cache: dict[Hashable, Any] = {}

    def _read_bounds(self) -> None:
        bounds = np.concatenate([v.lower for v in self.variables] + [v.upper for v in self.variables])
        self.bound_places = np.empty(0, dtype=np.int64)
        self.bound_expressions: list[Scalar] = []
        if bounds.dtype == object:
            self.bound_places = np.flatnonzero([isinstance(bound, Scalar) for bound in bounds])
            self.bound_expressions = simplify(bounds[self.bound_places].tolist())
            bounds[self.bound_places] = np.nan
        self.fixed_bounds = bounds.astype(float)

    def _read_expressions(self, agents: list[Agent]) -> None:
        groups = [[row for handle in self.constraints for row in handle.rows]]
        for agent in agents:
            objective = agent.objective
            groups.append([] if objective is None else [-objective if agent.maximizes else objective])
            paired = objective is None and not agent.pieces
            groups += [[self._operator(agent, symbol) for symbol in agent.symbols] if paired else [], agent.pieces]
        simplified = iter(simplify([node for group in groups for node in group]))
        self.rows, *parts = ([next(simplified) for _ in group] for group in groups)
        own: list[list[int]] = [[] for _ in range(len(agents) + 1)]
        for row, owner in enumerate(self.row_owner.tolist()):
            own[owner].append(row)
        self.shared_rows = own[SHARED]
        self.parties = []
        for number, agent in enumerate(agents):
            cost, operators, pieces = parts[3 * number : 3 * number + 3]
            places = np.array([self.place[symbol] for symbol in agent.symbols])
            party = Party(replace(agent), number, places, own[number], cost[0] if cost else None, operators, pieces)
            party.agent.symbols = list(agent.symbols)
            self.parties.append(party)

    def _operator(self, agent: Agent, symbol: Symbol) -> Scalar:
        if symbol in agent.operators:
            return agent.operators[symbol]
        lower, upper = symbol.declaration.lower[symbol.position], symbol.declaration.upper[symbol.position]
        if lower is upper or (isinstance(lower, float) and isinstance(upper, float) and lower == upper):
            return ZERO
        raise ModelError(f"'{symbol.name}' has no operator. Give it one with operator(x, F), or fix it by its bounds.")

    def cached(self, key: Hashable, build: Callable[[], T]) -> T:
        """Whatever is compiled from this problem is built on first need, and once."""
        if key not in self._cache:
            self._cache[key] = build()
        return self._cache[key]

    def latest(self, slot: Hashable, key: Any, build: Callable[[], T]) -> T:
        """Like `cached`, but one slot holds only what was built for the last key."""
        if slot not in self._cache or self._cache[slot][0] != key:
            self._cache[slot] = key, build()
        return self._cache[slot][1]

    @cached_property
    def ownership(self) -> Ownership:
        costs = [party.cost for party in self.parties if party.cost is not None]
        return Ownership(costs + self.rows, dict(zip(self.x, self.owner.tolist())))

    def cone(self, party: Party, roots: list[Scalar]) -> Cone:
        return Cone(self.ownership, roots, party.number)

    @cached_property
    def row_degrees(self) -> np.ndarray:
        cone = Cone.over(self.rows, self.x)
        return np.array([cone.degree.get(row, 0) for row in self.rows], dtype=float)

    @cached_property
    def bound_function(self) -> Function:
        return Function(self.bound_expressions, self.p)

    @cached_property
    def row_function(self) -> Function:
        return Function(self.rows, self.x, self.p)

    @cached_property
    def cost_function(self) -> Function:
        """The costs of the parties that have one."""
        return Function([party.cost for party in self.parties if party.cost is not None], self.x, self.p)

    @cached_property
    def coupled_row(self) -> int | None:
        """The first own constraint that involves a rival, if the game is generalized."""
        for row, (node, owner) in enumerate(zip(self.rows, self.row_owner.tolist())):
            if owner != SHARED and self.ownership.of[node] not in (owner, NOBODY) and self.involved(row) - {owner}:
                return row
        return None

    def involved(self, row: int) -> set[int]:
        """The parties whose variables a row depends on."""
        if (owner := self.ownership.of[self.rows[row]]) != SEVERAL:
            return {owner} if owner >= 0 else set()
        return {int(self.owner[self.place[symbol]]) for symbol in symbols_in([self.rows[row]]) if symbol in self.place}

    @cached_property
    def weighted(self) -> Rows | None:
        """The first shared constraint with Rosen's weights."""
        return next((c for c in self.constraints if any(weight != 1 for weight in c.weights.values())), None)

    def row_name(self, row: int) -> str:
        handle = self.row_constraint[row]
        return handle.entry_name(row - self.layout.span(handle).start)


def compile_model(model: Any) -> Problem:
    if not isinstance(model, Model):
        raise TypeError(f"Expected a model such as eq.Game or eq.VariationalInequality, not {type(model).__name__}.")
    with model._lock:
        if model._compiled is None:
            model._compiled = Problem(model)
        return model._compiled


class Instance:
    """A problem with a value for each parameter, and so with numeric bounds.

    `parameters` are the user's, and are checked. `known` holds all of them, as an earlier instance had them.
    """

    def __init__(
        self, problem: Problem, parameters: Mapping[Any, Any] | None = None, known: dict[str, np.ndarray] | None = None
    ) -> None:
        self.problem = problem
        if not isinstance(parameters, Mapping | None):
            raise TypeError("`parameters` must be a dict from parameter names to values.")
        self.parameters = known or {name: parameter.initial for name, parameter in problem.parameters.items()}
        for key, value in (parameters or {}).items():
            parameter = find_parameter(problem, key)
            self.parameters[parameter.name] = parameter.read(value, "value")
        self.p = np.concatenate([np.empty(0), *self.parameters.values()])
        bounds, size = problem.fixed_bounds.copy(), len(problem.x)
        self.lower, self.upper = bounds[:size], bounds[size:]
        if problem.bound_expressions:
            bounds[problem.bound_places] = problem.bound_function.values(self.p, np.empty(0))
            if not known and not (self.lower <= self.upper).all():
                for variable in problem.variables:
                    span = problem.layout.span(variable)
                    check_bounds(variable, self.lower[span], self.upper[span])

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def excess(self, x: np.ndarray) -> np.ndarray:
        """By how much x breaks each row."""
        values = self.problem.row_function.values(x, self.p)
        return np.where(self.problem.is_equality, np.abs(values), np.maximum(values, 0.0))

    def evaluate(self, nodes: list[Scalar], x: np.ndarray) -> np.ndarray:
        problem = self.problem

        def value_of(symbol: Symbol) -> float:
            if symbol in problem.place:
                return x[problem.place[symbol]]
            if problem.parameters.get(symbol.declaration.name) is not symbol.declaration:
                raise ModelError(f"'{symbol.name}' is not part of the model that was solved. Use one of its names.")
            return self.parameters[symbol.declaration.name][symbol.position]

        return evaluate(nodes, value_of)


def find_parameter(problem: Problem, key: Any) -> Declaration:
    """A whole parameter, given by name or as the object that `parameter` returned."""
    name = getattr(key, "name", key)
    if not isinstance(name, str) or name not in problem.parameters:
        raise unknown("parameter", name, problem.parameters)
    return problem.parameters[name]
