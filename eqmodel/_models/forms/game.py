"""A game, of players who each solve a problem of their own."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from eqmodel import _limits as limits
from eqmodel._errors import ModelError, brief, unknown
from eqmodel._language.arrays.alignment import implied_axis
from eqmodel._language.arrays.axes import Origin, distinct_axis
from eqmodel._language.arrays.labels import is_pandas
from eqmodel._language.declarations import Declaration, Named, Rows, check_bounds, read_shape
from eqmodel._language.graph.nodes import sources_of
from eqmodel._language.handles import Constraint, expression_of
from eqmodel._language.hints import Dims, ExpressionLike, IndexLike, RelationLike, Shape, Shaped
from eqmodel._language.statement import Agent
from eqmodel._language.variables import Variable
from eqmodel._language.verbs.data import read
from eqmodel._language.verbs.relations import as_relation
from eqmodel._models.bounds import read_bound
from eqmodel._models.model import Model
from eqmodel._models.players import Player, Players


class Game(Model):
    """A game: find strategies from which no player gains by deviating alone, which is a Nash equilibrium.

    Add players by `player`, or a whole family from a table by `players`. Give each its variables and an objective. Add
    limits on them all by `shared`, and call `eq.solve(game)`.

    Args:
        name: A name for results and messages.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game("duopoly")
        >>> ada, bo = game.player("Ada"), game.player("Bo")
        >>> x, y = ada.variable("q", lower=0), bo.variable("q", lower=0)
        >>> ada.maximize((12 - x - y) * x)
        >>> bo.maximize((12 - x - y) * y)
        >>> eq.solve(game).x.round(6).tolist()
        [4.0, 4.0]
    """

    # Not set here: `eq.families` and model files keep a model's data under this name.
    data: dict[str, Any]

    def player(self, name: str) -> Player:
        """Add one player.

        Args:
            name: Its name, which begins the full names of its variables and constraints.

        Returns:
            The player, with `variable`, `subject_to`, `minimize` and `maximize`.

        Raises:
            ModelError: If the name is taken.

        Examples:
            >>> import eqmodel as eq
            >>> eq.Game().player("Ada").variable("q", lower=0).name
            'Ada.q'
        """
        self._add_agent(Agent(name, f"{name}."))
        return Player(self, name)

    def players(self, name: str, index: IndexLike | int) -> Players:
        """Add a family: one player for each label, all declared at once.

        Args:
            name: The family's name. One of its players is then called "firm[Ada]".
            index: The labels, such as a DataFrame's index. A number stands for as many labels from 0.

        Returns:
            The family. Its variables have a first axis of players, and its objective one entry for each player.

        Raises:
            ModelError: If the name is taken, or the labels are none or repeat.

        Examples:
            >>> import eqmodel as eq, pandas as pd
            >>> data = pd.DataFrame({"cost": [1.0, 4.0]}, index=["Ada", "Bo"])
            >>> game = eq.Game("cournot")
            >>> firms = game.players("firm", data.index)
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((16 - q.sum() - data.cost) * q)
            >>> eq.solve(game).table(q).round(6).to_dict()
            {'Ada': 6.0, 'Bo': 3.0}
        """
        labels = range(index) if isinstance(index, int | np.integer) else index
        if isinstance(labels, str) or not hasattr(labels, "__iter__"):
            raise ModelError(f"The index of the family '{name}' must be a list of labels, one for each player.")
        axis = implied_axis(distinct_axis(labels, f"the family '{name}'"), name)
        if not axis.labels:
            raise ModelError(f"The index of the family '{name}' is empty. Give a label for each player.")
        self._add_agent(Agent(name, f"{name}.", axis))
        return Players(self, name)

    def implicit(
        self,
        name: str,
        shape: Shape = (),
        *,
        lower: ExpressionLike | None = None,
        upper: ExpressionLike | None = None,
        start: ExpressionLike | None = None,
        index: IndexLike | None = None,
        dims: Dims | None = None,
    ) -> Variable:
        """Declare a quantity that nobody owns, and whose response every player anticipates. `define` determines it.

        Args:
            name: Its name.
            shape: Its length, or the length of each axis. By default it is a scalar.
            lower: Numbers that say from where the definition is to be solved. None is no bound.
            upper: Numbers that say up to where.
            start: Where a solve begins.
            index: Labels in place of a shape, as for `variable`.
            dims: A name for each axis.

        Returns:
            The variable.

        Raises:
            ModelError: If the name is taken, or the bounds are not numbers with room between them.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game()
            >>> firms = game.players("firm", 2)
            >>> q, price = firms.variable("q", lower=0), game.implicit("price")
            >>> game.define(price, q.sum() == 12 - price)
            >>> firms.maximize(price * q)
            >>> round(eq.solve(game)[price], 6)
            4.0
        """
        self._check_new(name, "implicit variable")
        declaration = Declaration(name, *read_shape(name, shape, index, dims, Origin.VARIABLE))
        self._reserve(declaration.size, "variables", limits.VARIABLES)
        declaration.lower = read_bound(self, declaration, lower, "lower")
        declaration.upper = read_bound(self, declaration, upper, "upper")
        if declaration.moving:
            raise ModelError(f"The bounds of '{name}' must be numbers. State any other limit with shared.")
        check_bounds(declaration, declaration.lower, declaration.upper)
        if (declaration.lower == declaration.upper).any():
            raise ModelError(f"The bounds of '{name}' are equal. Fix it by its definition instead.")
        declaration.initial = np.full(declaration.size, np.nan) if start is None else declaration.read(start, "start")
        self._register(declaration)
        self._variables[name], self._defined[name] = declaration, np.zeros(declaration.size, dtype=bool)
        self._counts["variables"] += declaration.size
        return expression_of(declaration)

    def define(self, variable: ExpressionLike, equation: RelationLike) -> None:
        """Determine an implicit variable by an equation, which need not be solved for it.

        Args:
            variable: What `implicit` returned, or a part of it.
            equation: `lhs == rhs`, with a row for each entry of the variable.

        Raises:
            ModelError: If the variable is not implicit or is defined already, or the equation does not fit it.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game()
            >>> firms = game.players("firm", 2)
            >>> q, price = firms.variable("q", lower=0), game.implicit("price")
            >>> game.define(price, q.sum() == 12 - price)
            >>> firms.maximize(price * q)
            >>> round(eq.solve(game)[price], 6)
            4.0
        """
        x, relation = read(variable).as_expression(), as_relation(equation)
        assert x.node is not None
        (node, _, positions), *others = sources_of(x.node, x.entries.ravel())
        declaration = self._leaves.get(node)
        if others or declaration is None or declaration.name not in self._defined:
            raise ModelError(
                f"{brief(variable)} is not an implicit variable of this game. Declare it with implicit(name)."
            )
        is_defined = self._defined[declaration.name]
        if is_defined[positions].any() or len(np.unique(positions)) < len(positions):
            raise ModelError(f"{brief(variable)} already has a definition. Give each entry exactly one.")
        if not relation.equality or relation.body.size != x.size:
            raise ModelError(
                f"The definition of '{brief(variable)}' must be lhs == rhs, with a row for each of its "
                f"{x.size:,} entries."
            )
        name = f"the definition of {brief(variable)}"
        body = self._admit(relation.body, name)
        is_defined[positions] = True
        self._definitions.append(Rows(name, body.shape, body.axes, equality=True, body=body))

    def shared(
        self,
        constraint: RelationLike,
        name: str | None = None,
        *,
        weights: Mapping[Any, ExpressionLike] | Shaped | None = None,
    ) -> Constraint:
        """Add a constraint that binds all the players, with one multiplier: a common price for the shared resource.

        The solution is then the variational equilibrium, or with `weights` Rosen's normalized equilibrium.

        Args:
            constraint: A comparison by <=, >= or ==, or a list of comparisons of one kind.
            name: A name for results and messages. By default constraints are numbered.
            weights: Positive numbers by player or name, as a dict or Series. Each player faces its weight, 1 if it is
                not named, times the multiplier.

        Returns:
            Its handle, for `result.multiplier`. An inequality's multiplier is >= 0: the gain from one more unit of
            slack.

        Raises:
            ModelError: If it is no comparison, the name is taken, or a weight is not positive or names no player.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game()
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((12 - q.sum()) * q)
            >>> cap = game.shared(q.sum() <= 6, name="cap")
            >>> round(eq.solve(game).multiplier(cap), 6)
            3.0
        """
        if is_pandas(weights, "Series"):
            weights = dict(weights)  # type: ignore[arg-type]
        if not isinstance(weights, Mapping | None):
            raise ModelError("The weights of a shared constraint must be a dict from player names to numbers.")
        named: dict[str, Any] = {}
        for player, weight in (weights or {}).items():
            named.update(self._weights_of(getattr(player, "name", player), weight))
        for player, weight in named.items():
            if not (isinstance(weight, numbers.Real) and 0 < float(weight) < math.inf):
                raise ModelError(f"The weight of '{player}' is {brief(weight)}. Give a positive, finite number.")
        floats = {player: float(weight) for player, weight in named.items()}
        return self._add_constraint(as_relation(constraint), name, None, weights=floats)

    def _weights_of(self, name: Any, weight: Any) -> dict[str, Any]:
        """A player's weight, or those of a family's players."""
        if name not in self._agents:
            # A player of a family may go by its label alone.
            homes = [agent for agent in self._agents.values() if f"{agent.name}[{name}]" in agent.family.member_names()]
            if len(homes) == 1:
                return {f"{homes[0].name}[{name}]": weight}
            home = self._agents.get(str(name).partition("[")[0])
            if home is None or name not in home.family.member_names():
                raise unknown("player", name, home.family.member_names() if home else self._agents)
            return {name: weight}
        family = self._agents[name].family
        if family.axis is None:
            return {name: weight}
        values = Named(name, (family.size,), (family.axis,)).read(weight, "weight", np.ones(family.size))
        return dict(zip(family.member_names(), values.tolist()))

    def _check_complete(self) -> None:
        for name, is_defined in self._defined.items():
            if not is_defined.all():
                entry = self._variables[name].entry_name(int(is_defined.argmin()))
                raise ModelError(f"'{entry}' has no definition. Give it one with define(variable, lhs == rhs).")
        for agent in self._agents.values():
            if agent.leads:
                continue
            if not agent.variables:
                raise ModelError(f"The {agent.title} has no variable. Declare one with .variable(name).")
            if agent.objective is None and not agent.operators and not agent.equations:
                raise ModelError(f"The {agent.title} has no objective. Call its minimize, maximize or operator.")
        super()._check_complete()
