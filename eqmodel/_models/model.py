"""The base of every model class: parameters, look-ups by name, printing, and the way out to Pyomo."""

import math
from typing import Any

from pyomo.core import ConcreteModel

from eqmodel import _limits as limits
from eqmodel._errors import ModelError, unknown
from eqmodel._language.arrays.axes import Axes, Origin, with_names
from eqmodel._language.declarations import Declaration, check_name, read_shape
from eqmodel._language.expression import Expression
from eqmodel._language.handles import Constraint, expression_of
from eqmodel._language.hints import Dims, ExpressionLike, IndexLike
from eqmodel._language.printing.latex import NOTEBOOK, Latex
from eqmodel._language.printing.notation import TEXT, Notation
from eqmodel._language.printing.statements import agent_in, statement_in, statement_text
from eqmodel._language.statement import Agent, Statement
from eqmodel._language.variables import Parameter
from eqmodel._language.verbs.data import read
from eqmodel._models.derivation.conditions import Conditions, derive
from eqmodel._models.export import PyomoKind, to_pyomo
from eqmodel._models.leader import Leader


class Model(Statement):
    """What every kind of model can do. Make a `Game`, a `VariationalInequality`, a `Minimization` or another kind.

    `print(model)` shows each player's problem, and a notebook typesets it. `conditions()` shows the KKT conditions.
    `model["firm.q"]` gives back a variable, parameter or constraint by its full name. `eq.solve(model)` solves it.

    Args:
        name: What results and errors call the model.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization("plan")
        >>> x = model.variable("x", lower=0)
        >>> model.minimize((x - 3) ** 2)
        >>> print(model)
        Minimization 'plan': 1 variable, 0 constraints
        <BLANKLINE>
          minimize  (x - 3)**2
          over      0 <= x
    """

    def __init__(self, name: str = "model") -> None:
        super().__init__(name)

    def parameter(
        self, name: str, value: ExpressionLike, *, index: IndexLike | None = None, dims: Dims | None = None
    ) -> Parameter:
        """Declare a number or array that can change without compiling the model again.

        Args:
            name: Its name in `parameters=`, in sweeps and in sensitivities.
            value: A number, list, array, dict, Series or DataFrame. Its labels become the parameter's.
            index: Labels, or one list of them for each axis. The value is then spread over these.
            dims: A name for each axis.

        Returns:
            The parameter, for use in expressions and bounds. Its `value` can be assigned.

        Raises:
            ModelError: If the name is taken, or the value is not finite or does not fit `index`.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x, target = model.variable("x"), model.parameter("target", 3)
            >>> model.minimize((x - target) ** 2)
            >>> round(eq.solve(model, parameters={"target": 5})[x], 6)
            5.0
        """
        self._check_new(name, "parameter")
        if index is None:
            limits.enforce(math.prod(getattr(value, "shape", ())), limits.PARAMETERS, "parameter entries")
            tensor = read(value)
            given, shape = tensor.rearranged(tensor.entries), tensor.shape
            axes: Axes = tuple(axis and axis._replace(origin=Origin.PARAMETER) for axis in tensor.axes)
            axes = axes if dims is None else with_names(axes, shape, dims, f"'{name}'", Origin.PARAMETER)
        else:
            shape, axes = read_shape(name, (), index, dims, Origin.PARAMETER)
        declaration = Declaration(name, shape, axes, is_parameter=True)
        self._reserve(declaration.size, "parameter entries", limits.PARAMETERS)
        declaration.initial = declaration.read(given if index is None else value, "value")
        self._parameters[name] = declaration
        self._counts["parameter entries"] += declaration.size
        self._register(declaration)
        return expression_of(declaration)

    def leader(self, name: str) -> Leader:
        """Add a player who chooses first, knowing the equilibrium that its choice causes among the others.

        Args:
            name: The leader's name, which begins the full names of its variables and constraints.

        Returns:
            The leader, which needs an objective. The others take its variables as given.

        Raises:
            ModelError: If a player already has this name.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game()
            >>> first, second = game.leader("first"), game.player("second")
            >>> x, y = first.variable("q", lower=0, upper=12), second.variable("q", lower=0)
            >>> first.maximize((12 - x - y) * x)
            >>> second.maximize((12 - x - y) * y)
            >>> round(eq.solve(game)[x], 4)
            6.0
        """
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

    def conditions(self, what: str | Expression | Constraint | None = None) -> Conditions:
        """Show the KKT conditions that are derived from the model, to check a derivation by hand against.

        Each pairs an unknown with a function, as in `0 <= q  ⟂  marginal cost - marginal revenue >= 0`: both
        inequalities hold, and one at least with equality. A payoff counts as a negative cost, and a multiplier goes
        by the name of its constraint. If the model has leaders, these are the conditions of their followers.

        Args:
            what: A variable, a constraint, some entries such as `q["Ada"]` or `cap.multiplier[0]`, or a full name
                such as "firm.q" or "firm.q[Ada]". By default it is the whole model.

        Returns:
            A sequence of conditions, which prints abridged. Each of its entries prints in full.

        Raises:
            ModelError: If the model is incomplete or has no follower, or `what` is not in it or belongs to a leader.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game()
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((17 - q.sum()) * q)
            >>> cap = game.shared(q.sum() <= 4, name="cap")
            >>> print(game.conditions(q["Ada"])[0])
            0 <= firm.q[Ada]  ⟂  2*firm.q[Ada] + firm.q[Bo] - 17 + cap >= 0
        """
        return derive(self, what)

    def to_text(self, *, full: bool = False) -> str:
        """Write each player's problem as plain text.

        Args:
            full: Whether to write every player, entry and term, with 13 significant digits in place of 6.

        Returns:
            The model's statement. By default it is what `print` shows.

        Raises:
            ModelError: If a formula is wanted in full and has over ten million terms.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", 100)
            >>> "x[50]" in model.to_text(), "x[50]" in model.to_text(full=True)
            (False, True)
        """
        return statement_in(Notation(full), self)

    def to_latex(self, *, full: bool = False) -> str:
        r"""Write each player's problem as LaTeX source for a paper.

        Args:
            full: Whether to write every player, entry and term, with 13 significant digits in place of 6.

        Returns:
            An `align*` environment, which needs the package amsmath.

        Raises:
            ModelError: If a formula is wanted in full and has over ten million terms.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> model.minimize(model.variable("x", lower=1) ** 2)
            >>> r"x^{2}" in model.to_latex(), r"1 \le x" in model.to_latex()
            (True, True)
        """
        return statement_in(Latex(full, for_paper=True), self)

    def to_pyomo(self, which: PyomoKind = "gap", *, alpha: float = 1.0, at: object = None) -> ConcreteModel:
        """Write one of the model's subproblems, or its KKT system, as a new Pyomo model.

        Args:
            which: "gap" for the gap function's subproblem, "linearized" for that with linearized constraints,
                "best_response" for every player's problem side by side, or "kkt" for the complementarity system.
            alpha: The weight of the regularizer in the first two.
            at: The outer point, in any form that `start` takes. It becomes mutable parameters.

        Returns:
            A Pyomo `ConcreteModel`, which shares nothing with this model.

        Raises:
            ModelError: If the model is incomplete or has a leader, or there is no such `which`.
            ValueError: If `alpha` is negative or not a number.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> model.minimize((model.variable("x", 2, lower=0) ** 2).sum())
            >>> model.to_pyomo("best_response").nvariables()
            2
        """
        return to_pyomo(self, which, alpha, at)

    def __getitem__(self, name: str) -> Any:
        """The variable, parameter or constraint with this full name. Which it is, only the name can tell."""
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
