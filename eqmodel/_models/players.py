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
from eqmodel._language.sets import Strategy, StrategySet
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
    """One player of a game. Its constraints may involve rivals, which makes the game generalized."""

    def __init__(self, game: Model, name: str) -> None:
        self.name = name
        self._model = game
        self._agent = game._agents[name]

    def minimize(self, objective: Any) -> None:
        """Give the player a cost."""
        self._set_objective(objective, maximizes=False)

    def maximize(self, objective: Any) -> None:
        """Give the player a payoff."""
        self._set_objective(objective, maximizes=True)

    def operator(self, variable: Any, operator: Any) -> None:
        """Make the player a market: `operator(price, supply >= demand)` in place of an objective."""
        self._set_operator(variable, operator)

    def equation(self, equation: Any, name: str | None = None) -> None:
        """State `lhs == rhs`, unpaired. The equations together determine the variables that have no operator."""
        self._add_equation(equation, name)

    def __repr__(self) -> str:
        return f"<{self._agent.title}>"


class Players(Player):
    """A family: many players with the same declarations. An objective has one entry for each of them."""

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
        dims: Any = None,
        integer: bool = False,
        owner: Any = None,
    ) -> Any:
        """The variable gains a first axis of players, unless `owner` says who owns each entry of its first axis."""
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

    def subject_to(self, constraint: Any, name: str | None = None, *, owner: Any = None) -> Constraint:
        """Each row is its player's: by `owner`, or by an axis of players or of owned entries.

        A constraint with no such axis gains one, so that every player has it.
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
