"""What every kind of model holds: parameters, agents, their variables and constraints."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from eqmodel import _limits as limits
from eqmodel._errors import ModelError, unknown
from eqmodel._language.arrays import Declared, flat, read
from eqmodel._language.declarations import Constraint, Declaration, Rows, check_name, read_shape
from eqmodel._language.graph import symbols_in, walk
from eqmodel._language.nodes import Scalar, Symbol
from eqmodel._language.relations import as_relation


@dataclass(eq=False)
class Agent:
    """Whoever chooses some variables: a player, or the whole of a model that has none."""

    name: str
    prefix: str = ""
    symbols: list[Symbol] = field(default_factory=list)
    objective: Scalar | None = None
    maximizes: bool = False
    operators: dict[Symbol, Scalar] = field(default_factory=dict)
    # The bifunction is the largest of these.
    pieces: list[Scalar] = field(default_factory=list)
    constraint_count: int = 0

    @property
    def title(self) -> str:
        return f"player '{self.name}'" if self.prefix else f"model '{self.name}'"


class Model:
    """The base of every model class."""

    def __init__(self, name: str = "model") -> None:
        check_name(name, "model")
        self.name = name
        # Every node in use, arguments first. Pickle meets it first, and so never recurses deeply.
        self._nodes: dict[Scalar, None] = {}
        self._agents: dict[str, Agent] = {}
        self._variables: dict[str, Declaration] = {}
        self._parameters: dict[str, Declaration] = {}
        self._constraints: dict[str, Rows] = {}
        self._symbols: dict[Declaration, list[Symbol]] = {}
        self._deviations: dict[Symbol, Symbol] = {}
        self._counts = {"variables": 0, "constraints": 0, "parameter entries": 0}
        # Set by from_pyomo: what `load_into` needs to write a result back.
        self._origin: Any = None
        self._compiled: Any = None
        self._lock = threading.RLock()

    def parameter(self, name: str, value: Any, *, index: Any = None) -> Any:
        """Declare a number or array that can change without compiling the model again."""
        self._check_new(name, "parameter")
        if isinstance(value, dict) and index is None:
            index = list(value)
        if index is None:
            limits.enforce(math.prod(getattr(value, "shape", ())), limits.PARAMETERS, "parameter entries")
            values, labels = read(value)
            shape = values.shape
        else:
            shape, labels = read_shape(name, (), index)
        declaration = Declaration(name, shape, labels)
        self._reserve(declaration.size, "parameter entries", limits.PARAMETERS)
        declaration.initial = declaration.read(value, "value")
        self._parameters[name] = declaration
        self._counts["parameter entries"] += declaration.size
        return self._register(declaration, new_symbols(declaration))

    def to_pyomo(self, which: str = "gap", *, alpha: float = 1.0, at: Any = None) -> Any:
        """A new Pyomo model of the "gap", "linearized" or "best_response" subproblem, or of the "kkt" system.

        `at` is the outer point, in any form that `start` takes. It becomes mutable parameters.
        """
        from eqmodel._solving.export import to_pyomo

        return to_pyomo(self, which, alpha, at)

    def __getitem__(self, name: str) -> Any:
        """The variable, parameter or constraint with this full name."""
        if declaration := self._variables.get(name) or self._parameters.get(name):
            return expression_of(declaration, self._symbols[declaration])
        if name in self._constraints:
            return Constraint(self._constraints[name])
        raise unknown("name", name, [*self._variables, *self._parameters, *self._constraints])

    def __repr__(self) -> str:
        sizes = f"{self._counts['variables']} variables, {self._counts['constraints']} constraints"
        return f"<{type(self).__name__} {self.name!r}: {sizes}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_compiled": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.RLock())

    def _check_complete(self) -> None:
        """Raise if a part is missing. It runs before the model is compiled."""
        if not self._variables:
            raise ModelError(f"The model '{self.name}' is empty. Declare its variables first.")

    def _check_new(self, name: str, kind: str) -> None:
        check_name(name, kind)
        if name in self._variables or name in self._parameters:
            raise ModelError(f"The name '{name}' is already used in this model. Give the {kind} another name.")

    def _reserve(self, more: int, what: str, limit: int) -> None:
        limits.enforce(self._counts[what] + more, limit, what)

    def _register(self, declaration: Declaration, symbols: list[Symbol]) -> Any:
        self._symbols[declaration] = symbols
        self._nodes.update(dict.fromkeys(symbols))
        self._compiled = None
        return expression_of(declaration, symbols)

    def _admit(self, roots: Iterable[Scalar], place: str, own: Sequence[Scalar] = ()) -> None:
        """Take expressions into the model. Only new nodes are visited, so a shared sum costs once."""
        new = walk(roots, known=self._nodes)
        allowed = set(own)
        for node in new:
            if type(node) is Symbol and node not in allowed:
                raise ModelError(
                    f"{place[0].upper()}{place[1:]} uses '{node.name}', which belongs to another model. "
                    f"Declare it in '{self.name}'."
                )
        self._nodes.update(dict.fromkeys(new))
        self._compiled = None

    def _add_constraint(
        self, relation: Any, name: str | None, agent: Agent | None, weights: dict[str, float] | None = None
    ) -> Constraint:
        relation = as_relation(relation)
        prefix = agent.prefix if agent else ""
        if name is None:
            stem, number = ("constraint", agent.constraint_count) if agent else ("shared", len(self._constraints))
            names = (f"{stem}_{later}" for later in count(number + 1))
            name = next(free for free in names if prefix + free not in self._constraints)
        check_name(name, "constraint")
        if (name := prefix + name) in self._constraints:
            raise ModelError(f"The constraint name '{name}' is already used. Give this one another name.")
        body, rows = relation.body, flat(relation.body)
        self._reserve(len(rows), "constraints", limits.CONSTRAINTS)
        self._admit(rows, f"the constraint '{name}'")
        if self._deviations and not set(self._deviations.values()).isdisjoint(symbols_in(rows)):
            raise ModelError(f"The constraint '{name}' uses a deviation. State it in x; it binds y as well.")
        owner = agent.name if agent else None
        family = Rows(name, body.shape, body.labels, owner, relation.equality, weights or {}, rows)
        self._constraints[name] = family
        self._counts["constraints"] += len(rows)
        if agent:
            agent.constraint_count += 1
        return Constraint(family)


def new_symbols(declaration: Declaration) -> list[Symbol]:
    return [Symbol(declaration, position) for position in range(declaration.size)]


def expression_of(declaration: Declaration, symbols: list[Symbol]) -> Any:
    return Declared(declaration, symbols) if declaration.shape else symbols[0]
