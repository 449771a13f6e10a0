"""Where each named variable, constraint and player lies in the flat arrays of a result."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from eqmodel._errors import ModelError, unknown
from eqmodel._language.arrays.axes import Axis, labels_of
from eqmodel._language.arrays.labels import MOST_SUGGESTED
from eqmodel._language.declarations import Named, Rows
from eqmodel._language.handles import Constraint


class Family(NamedTuple):
    """One player, or a family of them along `axis`."""

    name: str
    axis: Axis | None = None
    has_objective: bool = False

    @property
    def size(self) -> int:
        labels = labels_of(self.axis)
        return len(labels) if labels else 1

    def member_name(self, member: int) -> str:
        labels = labels_of(self.axis)
        return self.name if labels is None else f"{self.name}[{labels[member]}]"

    def member_names(self) -> list[str]:
        labels = labels_of(self.axis)
        return [self.name] if labels is None else [f"{self.name}[{label}]" for label in labels.to_list()]


class _Row:
    """Things of known sizes, one after another."""

    def __init__(self, things: Sequence[Any]) -> None:
        self.things = list(things)
        self.starts = [0, *accumulate(thing.size for thing in things)]
        self.spans = {thing.name: slice(a, b) for thing, a, b in zip(things, self.starts, self.starts[1:])}

    def at(self, place: Any) -> tuple[Any, int]:
        number = bisect_right(self.starts, place) - 1
        return self.things[number], int(place) - self.starts[number]


class Layout:
    """The names of a model. `statement` is the `Statement` that they were taken from, as it stood then.

    A saved or pickled layout has none.
    """

    def __init__(
        self,
        name: str,
        variables: Sequence[Named],
        parameters: Sequence[Named],
        constraints: Sequence[Rows],
        families: Sequence[Family],
        statement: Any = None,
    ) -> None:
        self.name, self.statement = name, statement
        self.variables = {variable.name: variable for variable in variables}
        self.parameters = {parameter.name: parameter for parameter in parameters}
        self.constraints = {constraint.name: constraint for constraint in constraints}
        self.families = {family.name: family for family in families}
        self._variables, self._constraints, self._families = _Row(variables), _Row(constraints), _Row(families)
        self.size = self._variables.starts[-1]
        self.rows = self._constraints.starts[-1]
        self.player_count = self._families.starts[-1]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "statement": None}

    def span(self, named: Named | Family) -> slice:
        """The places of a variable in x, of a constraint among the rows, or of a family among the players."""
        if isinstance(named, Family):
            return self._families.spans[named.name]
        row = self._constraints if isinstance(named, Rows) else self._variables
        return row.spans[named.name]

    def variable_name(self, place: Any) -> str:
        variable, position = self._variables.at(place)
        return variable.entry_name(position)

    def row_at(self, row: Any) -> tuple[Rows, int]:
        return self._constraints.at(row)

    def row_name(self, row: Any) -> str:
        constraint, position = self._constraints.at(row)
        return constraint.entry_name(position)

    def family_of(self, number: Any) -> Family:
        return self._families.at(number)[0]

    def player_name(self, number: Any) -> str:
        family, member = self._families.at(number)
        return family.member_name(member)

    @cached_property
    def players(self) -> list[str]:
        return [name for family in self.families.values() for name in family.member_names()]

    @cached_property
    def optimizers(self) -> list[str]:
        """The players that have an objective."""
        return [name for family in self.families.values() if family.has_objective for name in family.member_names()]

    @cached_property
    def optimizer_spans(self) -> dict[str, slice]:
        return _Row([family for family in self.families.values() if family.has_objective]).spans

    @cached_property
    def player_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.players)}

    def owners(self, named: Named) -> np.ndarray:
        """The number of the player that owns each entry, or -1."""
        if named.owner is None:
            return np.full(named.size, -1)
        return self._families.spans[named.owner].start + named.entry_members()

    def variable(self, name: str) -> Named:
        if name not in self.variables:
            raise unknown("variable", name, self.variables)
        return self.variables[name]

    def constraint(self, key: Any) -> Rows:
        if not isinstance(key, str | Constraint):
            raise ModelError("Pass the handle that subject_to or shared returned, or the constraint's name.")
        name = key if isinstance(key, str) else key.name
        if name not in self.constraints:
            raise unknown("constraint", name, self.constraints)
        return self.constraints[name]

    def weight(self, constraint: Rows, player: Any) -> float:
        """The multiple of a constraint's multiplier that `player` faces."""
        if player is None:
            return 1.0
        name = getattr(player, "name", player)
        if name not in self.families and name not in self.player_numbers:
            raise unknown("player", name, self.players[:MOST_SUGGESTED])
        family = self.families.get(name) or self.family_of(self.player_numbers[name])
        if constraint.owner not in (None, family.name):
            raise ModelError(f"The constraint '{constraint.name}' belongs to '{constraint.owner}', not to '{name}'.")
        if name in self.families and family.axis and constraint.weights:
            raise ModelError(f"'{name}' is a family. Name one of its players, such as '{family.member_name(0)}'.")
        return constraint.weights.get(name, 1.0)
