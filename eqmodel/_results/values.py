"""The numbers of a result, as users ask for them. Tables, pages, plots and files are made from this class."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._errors import ModelError, brief
from eqmodel._kkt.point import evaluate
from eqmodel._language.graph.nodes import Leaf, sources_of
from eqmodel._language.handles import Constraint
from eqmodel._language.verbs.data import read
from eqmodel._results import noise
from eqmodel._results.lookup import Chooser, Lookup, Quantity
from eqmodel._results.outcome import Noise
from eqmodel._subsolvers.gap import Gap

# Which of the two depends on a shape, which no type checker knows. A union would make it refuse correct scripts.
FloatOrArray: TypeAlias = Any


class BoundMultipliers(NamedTuple):
    """The multipliers of a variable's bounds, as `Result.bound_multipliers` returns them.

    Attributes:
        lower: The owner's gain for each unit by which the lower bound falls. It is at least 0.
        upper: The owner's gain for each unit by which the upper bound rises. It is at least 0.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> x = model.variable("x", upper=2)
        >>> model.minimize((x - 3) ** 2)
        >>> eq.solve(model).bound_multipliers(x)
        BoundMultipliers(lower=0.0, upper=2.0)
    """

    lower: FloatOrArray
    upper: FloatOrArray


class Values(Lookup):
    """The members of `Result` that give numbers."""

    @property
    def x(self) -> NDArray[np.float64]:
        """All the variables in one flat array, in order of declaration. Each use gives a new array.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> eq.solve(game).x.round(6)
            array([3., 3.])
        """
        return self._outcome.x.copy()

    @property
    def parameters(self) -> dict[str, FloatOrArray]:
        """The value that each parameter had in this solve, by name.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x, target = model.variable("x"), model.parameter("target", 3.0)
            >>> model.minimize((x - 2 * target) ** 2)
            >>> eq.solve(model, parameters={"target": 5}).parameters
            {'target': 5.0}
        """
        shapes = self._layout.parameters
        return {name: shapes[name].shaped(values) for name, values in self._outcome.parameters.items()}

    def __getitem__(self, key: Quantity) -> FloatOrArray:
        """The value of a variable, a parameter or any expression at this point.

        Args:
            key: An expression, or a full name such as "firm.q".

        Returns:
            A float, or an array of the expression's shape. `table` gives the same numbers with their labels.

        Raises:
            ModelError: If the name or expression is not of this model.
            EqModelError: If a loaded result is asked for an expression that must be worked out.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> result = eq.solve(game)
            >>> result["firm.q"].round(6), round(result[9 - q.sum()], 6)
            (array([3., 3.]), 3.0)
        """
        values = self._tensor(key).entries
        return np.array(values) if values.ndim else float(values)

    # Without this, Python would iterate by asking for result[0], result[1] and so on for ever.
    __iter__ = None

    def multiplier(self, constraint: str | Constraint, player: str | Chooser | None = None) -> FloatOrArray:
        """A constraint's shadow price: the gain from one more unit of slack, or for `lhs == rhs` from raising `rhs`.

        Args:
            constraint: The handle that `subject_to` or `shared` returned, or the constraint's full name.
            player: A player or its name. A shared constraint's multiplier is then multiplied by that player's weight.

        Returns:
            A float, or an array of the constraint's shape.

        Raises:
            ModelError: If the model has no such constraint or player, or the constraint is another player's.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> cap = game.shared(q.sum() <= 4, name="cap")
            >>> round(eq.solve(game).multiplier(cap), 6)
            3.0
        """
        rows = self._constraint(constraint)
        return rows.shaped(self._layout.weight(rows, player) * self._outcome.multipliers[self._layout.span(rows)])

    def bound_multipliers(self, variable: Quantity) -> BoundMultipliers:
        """The shadow prices of a variable's lower and upper bounds.

        Args:
            variable: A variable, a part of one, or a full name.

        Returns:
            The pair `(lower, upper)`. Each is a float or an array of the variable's shape, and is at least 0.

        Raises:
            ModelError: If it is not a variable of this model.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> eq.solve(model).bound_multipliers("x").upper
            2.0
        """
        layout, outcome = self._layout, self._outcome
        if isinstance(variable, str):
            named = layout.variable(variable)
            places = (layout.span(named).start + np.arange(named.size)).reshape(named.shape)
        else:
            tensor = read(variable).as_expression()
            places = np.empty(tensor.shape, dtype=np.int64)
            for node, chosen, positions in sources_of(tensor.node, tensor.entries.ravel()):  # type: ignore[arg-type]
                if not isinstance(node, Leaf):
                    raise ModelError(
                        f"{brief(variable)} is not a variable. Pass a variable, a part of one, or a full name."
                    )
                places.flat[chosen] = layout.span(layout.variable(node.declaration.name)).start + positions
        push = np.where(outcome.active[places], outcome.conditions[places], 0.0)
        sides = np.maximum(push, 0.0) + 0.0, np.maximum(-push, 0.0) + 0.0
        return BoundMultipliers(*(side if places.ndim else float(side) for side in sides))

    @property
    def payoffs(self) -> dict[str, float]:
        """The value of each player's objective, by name, with the sign that it was written with.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> round(eq.solve(game).payoffs["firm[Ada]"], 6)
            9.0
        """
        return dict(self._payoffs_by_name())

    @property
    def regret(self) -> dict[str, float]:
        """The most that each player was found to gain by deviating alone, by name.

        It is worked out on first use, by solving each player's problem.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> round(eq.solve(game).regret["firm[Bo]"], 6)
            0.0
        """
        return dict(self._once("regret", lambda instance: self._checked(instance).regret))

    @property
    def gap(self) -> float | None:
        """The gap function at this point, which is 0 at an equilibrium.

        A gap method gives its own. For the others it is the regularized gap with alpha = 1, worked out on first use.
        It is None with a leader, Rosen's weights or integers.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> abs(eq.solve(game).gap) < 1e-9
            True
        """

        def gap_at(instance: Instance) -> float | None:
            return None if instance.problem.weighted else Gap(instance).evaluate(instance.problem.widened(self.x)).gap

        return self._once("gap", gap_at)

    def _noise(self) -> Noise:
        """Which numbers are only rounding. It is worked out on first use, and saved with the result."""
        if self._outcome.noise is None:
            self._outcome.noise = self._find_noise() if self.solved else Noise([], [], [], [])
        return self._outcome.noise

    def _find_noise(self) -> Noise:
        instance, outcome = self._instance, self._outcome
        if instance is None:
            return noise.without_model(self._layout, outcome)
        with instance.problem.lock, np.errstate(all="ignore"):
            point = evaluate(System(instance), instance.problem.widened(outcome.x), outcome.multipliers)
            return noise.at(point, self._layout, outcome)

    @cached_property
    def _shown(self) -> Values:
        """The same numbers for people to read, with 0 in place of rounding noise."""
        outcome, found = self._outcome, self._noise()
        x, multipliers, conditions = outcome.x.copy(), outcome.multipliers.copy(), outcome.conditions.copy()
        payoffs = self._payoff_values().copy()
        x[found.x] = multipliers[found.multipliers] = conditions[len(x) :][found.slacks] = payoffs[found.payoffs] = 0.0
        shown = Values(self._layout, replace(outcome, x=x, multipliers=multipliers, conditions=conditions, computed={}))
        shown._payoff_array = payoffs
        return shown
