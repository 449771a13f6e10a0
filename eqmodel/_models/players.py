"""One player of a game, and a family of players that is declared at once."""

from dataclasses import replace
from typing import Any

import numpy as np

from eqmodel._errors import ModelError, warn_alignment
from eqmodel._language.arrays import guessing
from eqmodel._language.arrays.alignment import ShapeError, fit
from eqmodel._language.arrays.axes import Axis, Naming, labels_of, meet_by_name, share_name
from eqmodel._language.arrays.labels import Labels
from eqmodel._language.arrays.tensor import Tensor, reserve
from eqmodel._language.declarations import Declaration
from eqmodel._language.expression import wrap
from eqmodel._language.handles import Constraint
from eqmodel._language.hints import Dims, ExpressionLike, IndexLike, Listed, RelationLike, Shape, Shaped
from eqmodel._language.sets import Strategy, StrategySet
from eqmodel._language.variables import Variable
from eqmodel._language.verbs import grouping
from eqmodel._language.verbs.data import read
from eqmodel._language.verbs.relations import Relation, as_relation
from eqmodel._models.chooser import Chooser
from eqmodel._models.model import Model

# How well a constraint's axis is shown to be that of the players, beyond any overlap of their labels.
_SAME_AXIS = max(guessing.Overlap) + 1


def _evidence(axis: Axis, reference: Axis) -> int:
    if meet_by_name(axis, reference) or guessing.have_one_index(axis, reference):
        return _SAME_AXIS + share_name(axis, reference)
    found = guessing.overlap(axis, reference)
    return 0 if found < guessing.Overlap.COVER or guessing.stated_apart(axis, reference) else found


class Player(Chooser):
    """One player of a game. `Game.player` makes one.

    Give it variables, and either an objective or, for a market, operators. Its constraints may involve its rivals'
    variables, which makes the game a generalized one (a GNEP).

    Attributes:
        name: The player's name.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game()
        >>> firm = game.player("firm")
        >>> q = firm.variable("q", lower=0)
        >>> firm.maximize((10 - q) * q)
        >>> round(eq.solve(game).payoffs["firm"], 6)
        25.0
    """

    _model: Model

    def __init__(self, game: Model, name: str) -> None:
        self.name = name
        self._model = game
        self._agent = game._agents[name]

    def minimize(self, objective: ExpressionLike) -> None:
        """Give the player a cost, which it minimises over its own variables with the others' held fixed.

        Args:
            objective: A scalar in anybody's variables. For a family, an expression with one entry for each player.

        Raises:
            ModelError: If it has another shape, or the player has an objective or an operator already.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game()
            >>> firm = game.player("firm")
            >>> q = firm.variable("q", lower=0)
            >>> firm.minimize((q - 3) ** 2)
            >>> round(eq.solve(game)[q], 6)
            3.0
        """
        self._set_objective(objective, maximizes=False)

    def maximize(self, objective: ExpressionLike) -> None:
        """Give the player a payoff, which it maximises over its own variables with the others' held fixed.

        Args:
            objective: A scalar in anybody's variables. For a family, an expression with one entry for each player.

        Raises:
            ModelError: If it has another shape, or the player has an objective or an operator already.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game()
            >>> firm = game.player("firm")
            >>> q = firm.variable("q", lower=0)
            >>> firm.maximize((10 - q) * q)
            >>> round(eq.solve(game)[q], 6)
            5.0
        """
        self._set_objective(objective, maximizes=True)

    def operator(self, variable: ExpressionLike, operator: ExpressionLike | Relation) -> None:
        """Make the player a market that clears: pair one of its variables with a condition, in place of an objective.

        F >= 0 where the variable is at its lower bound, F <= 0 at its upper bound, and F = 0 between.

        Args:
            variable: A variable, or a part of one.
            operator: F, with an entry for each entry of the variable. An inequality such as `supply >= demand` stands
                for its greater side minus its lesser one, and an equation for left minus right.

        Raises:
            ModelError: If the shapes differ, the variable is another's or has an operator, or the player has an
                objective.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game()
            >>> firm = game.player("firm")
            >>> q = firm.variable("q", lower=0)
            >>> market = game.player("market")
            >>> price = market.variable("price", lower=0)
            >>> firm.maximize(price * q - q**2 / 2)
            >>> market.operator(price, q >= 10 - price)
            >>> round(eq.solve(game)[price], 6)
            5.0
        """
        self._set_operator(variable, operator)

    def equation(self, equation: RelationLike, name: str | None = None) -> None:
        """State an equation that is paired with no variable.

        The equations together determine the variables that have no operator. The bounds of those only keep functions
        defined: every equation must hold.

        Args:
            equation: `lhs == rhs`, scalar or array.
            name: A name for messages. By default equations are numbered.

        Raises:
            ModelError: If it is an inequality, the name is taken, or the player has an objective or is a family.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game()
            >>> firm = game.player("firm")
            >>> q = firm.variable("q", lower=0)
            >>> market = game.player("market")
            >>> price = market.variable("price", lower=0)
            >>> firm.maximize(price * q - q**2 / 2)
            >>> market.equation(q == 10 - price)
            >>> round(eq.solve(game)[price], 6)
            5.0
        """
        self._add_equation(equation, name)

    def __repr__(self) -> str:
        return f"<{self._agent.title}>"

    def __str__(self) -> str:
        return self._model._agent_text(self._agent)

    def _repr_latex_(self) -> str:
        return self._model._agent_latex(self._agent)


class Players(Player):
    """A family: many players with the same declarations. `Game.players` makes one.

    A variable has a first axis of players, and an objective one entry for each player. So `q` holds each firm's own
    output, and `q.sum()` is that of them all.

    Attributes:
        name: The family's name.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game()
        >>> firms = game.players("firm", ["Ada", "Bo"])
        >>> q = firms.variable("q", lower=0)
        >>> firms.maximize((16 - q.sum() - {"Ada": 1, "Bo": 4}) * q)
        >>> eq.solve(game).table(q).round(6).to_dict()
        {'Ada': 6.0, 'Bo': 3.0}
    """

    def variable(
        self,
        name: str,
        shape: Shape = (),
        *,
        lower: ExpressionLike | None = None,
        upper: ExpressionLike | None = None,
        start: ExpressionLike | None = None,
        within: StrategySet | None = None,
        index: IndexLike | None = None,
        dims: Dims | None = None,
        integer: bool = False,
        owner: str | Shaped | Listed | None = None,
    ) -> Variable:
        """Declare a variable for every player. It gains a first axis of players, unless `owner` is given.

        Args:
            name: Its name. The full name begins with the family's, as in "firm.q".
            shape: The shape of each player's part. By default each has one number.
            lower: Lower bounds: a number, data that broadcasts, or an expression in parameters. None is no bound.
            upper: Upper bounds, likewise.
            start: Where a solve begins. By default 0, moved inside the bounds.
            within: A strategy set, such as `eq.Simplex()`, `eq.Ball(center, radius)` or `eq.Polyhedron(A, b)`.
            index: Labels in place of a shape: a list or pandas Index, or a list of those for several axes.
            dims: A name for each axis. By default an axis has the name of its pandas Index.
            integer: Whether it takes whole values only. With bounds of 0 and 1 it is binary.
            owner: A Series or dict that names the player of each label on one axis, such as the owner of each plant.

        Returns:
            The variable of all the players together.

        Raises:
            ModelError: If the name is taken, the bounds cross, or data does not fit the shape or the labels.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game()
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> firms.variable("sales", index=["north", "south", "east"], lower=0).shape
            (2, 3)
            >>> owners = {"wind": "Ada", "gas": "Ada", "coal": "Bo"}
            >>> firms.variable("output", index=list(owners), owner=owners).shape
            (3,)
        """
        own = self._outline(name, shape, index, dims, within, integer)
        if owner is None:
            everyone = np.arange(len(self._labels))
            declaration = replace(
                own, shape=(len(everyone), *own.shape), axes=(self._axis, *own.axes), members=everyone
            )
        else:
            owned, members = self._owners(own.axes, own.shape, owner, f"'{own.name}'")
            declaration = replace(own, members=members, owned=owned)
        return self._declare(declaration, lower, upper, start, within)

    def subject_to(
        self, constraint: RelationLike, name: str | None = None, *, owner: str | Shaped | Listed | None = None
    ) -> Constraint:
        """Add a constraint, each row of which belongs to one player. For a limit on them all, use `Game.shared`.

        Rows go to players by `owner`, or by an axis of players or of owned entries. A constraint with no such axis
        gains one, so that every player has it, with a multiplier of its own.

        Args:
            constraint: A comparison by <=, >= or ==, or a list of comparisons of one kind.
            name: A name for results and messages. By default constraints are numbered.
            owner: A Series or dict that names the player of each label on one axis.

        Returns:
            Its handle, for `result.multiplier`. An inequality's multiplier is >= 0: the gain from one more unit of
            slack.

        Raises:
            ModelError: If it is no comparison, the name is taken, or an owner is not in the family.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game()
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> sales = firms.variable("sales", index=["north", "south", "east"], dims="market", lower=0)
            >>> firms.subject_to(sales.sum("market") <= {"Ada": 5, "Bo": 8}, name="capacity").shape
            (2,)
        """
        relation = as_relation(constraint)
        if owner is None:
            return self._constrain(relation, name)
        owned, members = self._owners(relation.body.axes, relation.body.shape, owner, "the constraint")
        return self._model._add_constraint(relation, name, self._agent, members=members, owned=owned)

    @property
    def _axis(self) -> Axis:
        assert self._agent.axis is not None
        return self._agent.axis

    @property
    def _labels(self) -> Labels:
        assert self._axis.labels is not None
        return self._axis.labels

    def _owners(self, axes: Any, shape: tuple[int, ...], owner: Any, what: str) -> tuple[int, np.ndarray]:
        """The axis that `owner` runs over, and the number of the player of each entry along it."""
        keys = grouping.read_keys(axes, shape, owner, f"The owner of {what}")
        members = self._labels.find(keys.labels)
        if (members < 0).any():
            raise ModelError(
                f"The owner {keys.labels.shown(np.flatnonzero(members < 0)[:1])} of {what} is not in the "
                f"{self._agent.title} ({self._labels.shown()}). Add it to the family's index, or correct it."
            )
        return keys.number, members

    def _constrain(self, relation: Relation, name: str | None, variable: Declaration | None = None) -> Constraint:
        body = relation.body
        found = self._rows_by_label(body, variable) or self._rows_by_position(body, variable)
        if found is None:
            reserve(shape := (len(self._labels), *body.shape))
            body = body.rearranged(np.broadcast_to(body.entries, shape), (self._axis, *body.axes))
            found = 0, np.arange(len(self._labels))
        owned, members = found
        return self._model._add_constraint(
            Relation(body, relation.equality), name, self._agent, members=members, owned=owned
        )

    def _rows_by_label(self, body: Tensor, variable: Declaration | None) -> tuple[int, np.ndarray] | None:
        """The axis of a constraint that tells its rows' players: the family's own, or one that has owners."""
        known = [(self._axis, np.arange(len(self._labels)))]
        for declaration in [variable] if variable else self._agent.variables:
            if (
                (axis := declaration.axes[declaration.owned])
                and axis is not self._axis
                and declaration.members is not None
            ):
                known.append((axis, declaration.members))
        options = []
        for rank, (reference, members) in enumerate(known):
            assert reference.labels is not None
            for number, axis in enumerate(body.axes):
                if axis and axis.labels is not None and (evidence := _evidence(axis, reference)):
                    wanted = axis.labels.level([reference.name]) if reference.name in axis.levels else axis.labels
                    if ((places := reference.labels.find(wanted)) >= 0).all():
                        options.append(((evidence, -min(rank, 1), -number), number, members[places], axis, reference))
        if not options:
            return None
        best, number, members, axis, reference = max(options, key=lambda option: option[0])
        if any(rating == best and not np.array_equal(other, members) for rating, _, other, *_ in options):
            raise ModelError("The family's variables have different owners on this constraint's axis. Give owner=.")
        if best[0] < _SAME_AXIS and guessing.are_numbers(axis):
            is_another = any(self._is_within_players(axis, declaration) for declaration in self._agent.variables)
            if is_another and axis.naming is Naming.STATED:
                return None
            reading = "every player gets all its rows" if is_another else "each row goes to one player"
            warn_alignment(
                f"This constraint runs over {axis.describe()}, whose numbers are also on {reference.describe()}, and "
                f"{reading}. Give owner= to deal the rows out, or give the variable dims= to keep the two apart."
            )
            if is_another:
                return None
        return number, members

    @staticmethod
    def _is_within_players(axis: Axis, declaration: Declaration) -> bool:
        """Whether this is an axis of the variable other than that of its players, as the hours of an output are."""
        others = [other for number, other in enumerate(declaration.axes) if other and number != declaration.owned]
        return any(share_name(axis, other) or guessing.have_one_index(axis, other) for other in others)

    def _rows_by_position(self, body: Tensor, variable: Declaration | None) -> tuple[int, np.ndarray] | None:
        if not body.ndim or labels_of(body.axes[0]) is not None:
            return None
        if variable is not None and variable.members is not None:
            return 0, variable.members
        for declaration in self._agent.variables:
            if declaration.members is not None and len(declaration.members) == body.shape[0] > 1:
                warn_alignment(
                    f"The first axis of this constraint has no labels, so its rows go to the players of "
                    f"'{declaration.name}' by position. Give owner= to say whose they are."
                )
                return 0, declaration.members
        return None

    def _strategy(self, declaration: Declaration, x: Any) -> Strategy:
        members, owned = declaration.members, declaration.owned
        assert members is not None
        if declaration.axes[0] is self._axis:
            return Strategy(x, lambda expression: expression.sum(tuple(range(1, x.ndim))), added_axes=1)

        def total(expression: Any, first_only: bool = False) -> Any:
            # A player that owns no entry has no such set.
            present, groups = np.unique(members, return_inverse=True)
            axis = self._axis._replace(labels=self._labels.take(present))
            sums = wrap(grouping.reduce_groups("sum", read(expression), grouping.Groups(owned, groups, axis)))
            return sums if first_only else sums.sum(tuple(number for number in range(x.ndim) if number != owned))

        return Strategy(x, total, is_divided=True)

    def _objective(self, expression: Any) -> Tensor:
        values, everyone = read(expression), Tensor(None, np.zeros(len(self._labels)), (self._axis,))
        try:
            if values.ndim != 1 and (values.ndim or values.node is not None):
                raise ShapeError(values)
            if values.ndim and values.size == 1 < everyone.size:
                raise ShapeError(values)
            fitted = fit(values, everyone)
        except ModelError as error:
            cause = f"{error}." if isinstance(error, ShapeError) else f"does not fit its players. {error}"
            raise ModelError(
                f"The objective of the {self._agent.title} {cause} It needs one entry for each of the "
                f"{everyone.size:,} players: sum over the other axes, and use .groupby(owner).sum() on owned entries."
            ) from None
        return self._model._admit(fitted, f"the objective of the {self._agent.title}")
