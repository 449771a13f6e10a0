"""The base of every model class: parameters, look-ups by name, and the way out to Pyomo."""

import math
from typing import Any

from eqmodel import _limits as limits
from eqmodel._errors import ModelError, unknown
from eqmodel._language.arrays.axes import Axes, Origin, with_names
from eqmodel._language.declarations import Declaration, check_name, read_shape
from eqmodel._language.handles import Constraint, expression_of
from eqmodel._language.printing.latex import NOTEBOOK
from eqmodel._language.printing.notation import TEXT
from eqmodel._language.printing.statements import agent_in, statement_in, statement_text
from eqmodel._language.statement import Agent, Statement
from eqmodel._language.verbs.data import read
from eqmodel._models.export import to_pyomo
from eqmodel._models.leader import Leader


class Model(Statement):
    """The base of every model class."""

    def __init__(self, name: str = "model") -> None:
        super().__init__(name)

    def parameter(self, name: str, value: Any, *, index: Any = None, dims: Any = None) -> Any:
        """Declare a number or array that can change without compiling the model again."""
        self._check_new(name, "parameter")
        if index is None:
            limits.enforce(math.prod(getattr(value, "shape", ())), limits.PARAMETERS, "parameter entries")
            tensor = read(value)
            value, shape = tensor.rearranged(tensor.entries), tensor.shape
            axes: Axes = tuple(axis and axis._replace(origin=Origin.PARAMETER) for axis in tensor.axes)
            axes = axes if dims is None else with_names(axes, shape, dims, f"'{name}'", Origin.PARAMETER)
        else:
            shape, axes = read_shape(name, (), index, dims, Origin.PARAMETER)
        declaration = Declaration(name, shape, axes, is_parameter=True)
        self._reserve(declaration.size, "parameter entries", limits.PARAMETERS)
        declaration.initial = declaration.read(value, "value")
        self._parameters[name] = declaration
        self._counts["parameter entries"] += declaration.size
        self._register(declaration)
        return expression_of(declaration)

    def leader(self, name: str) -> Leader:
        """Add a player who chooses first, knowing the equilibrium that its choice causes among the others."""
        self._add_agent(Agent(name, f"{name}.", leads=True))
        return Leader(self, name)

    def _add_agent(self, agent: Agent) -> None:
        check_name(agent.name, "player")
        if agent.name in self._agents:
            holder = "already has a player" if self._agents[agent.name].prefix else "is itself called"
            raise ModelError(f"The model {holder} '{agent.name}'. Give this one another name.")
        self._agents[agent.name] = agent
        self._compiled = None

    def _check_complete(self) -> None:
        for leader in self._leaders:
            if leader.objective is None:
                raise ModelError(f"The {leader.title} has no objective. Call its minimize or maximize.")
        super()._check_complete()

    def to_pyomo(self, which: str = "gap", *, alpha: float = 1.0, at: Any = None) -> Any:
        """A new Pyomo model of the "gap", "linearized" or "best_response" subproblem, or of the "kkt" system.

        `at` is the outer point, in any form that `start` takes. It becomes mutable parameters.
        """
        return to_pyomo(self, which, alpha, at)

    def __getitem__(self, name: str) -> Any:
        """The variable, parameter or constraint with this full name."""
        if declaration := self._variables.get(name) or self._parameters.get(name):
            return expression_of(declaration)
        if name in self._constraints:
            return Constraint(self._constraints[name])
        raise unknown("name", name, [*self._variables, *self._parameters, *self._constraints])

    def __repr__(self) -> str:
        sizes = f"{self._counts['variables']} variables, {self._counts['constraints']} constraints"
        return f"<{type(self).__name__} {self.name!r}: {sizes}>"

    def __str__(self) -> str:
        return statement_text(self)

    def _repr_latex_(self) -> str:
        return f"$${statement_in(NOTEBOOK, self)}$$"

    def _agent_text(self, agent: Agent) -> str:
        return agent_in(TEXT, self, agent)

    def _agent_latex(self, agent: Agent) -> str:
        """With its dollars, as `_repr_latex_` returns it."""
        return f"$${agent_in(NOTEBOOK, self, agent)}$$"
