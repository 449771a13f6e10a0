"""Where each named variable and constraint lies in the flat arrays of a result."""

from collections.abc import Iterator, Sequence
from typing import Any

from eqmodel._errors import ModelError, unknown
from eqmodel._language.declarations import Constraint, Family, Rows


class Layout:
    """The names of a model, without its expressions. `payers` are the players that have an objective."""

    def __init__(
        self,
        name: str,
        variables: Sequence[Family],
        parameters: Sequence[Family],
        constraints: Sequence[Rows],
        players: Sequence[str],
        payers: Sequence[str],
    ) -> None:
        self.name, self.players, self.payers = name, list(players), list(payers)
        self.variables = {variable.name: variable for variable in variables}
        self.parameters = {parameter.name: parameter for parameter in parameters}
        self.constraints = {constraint.name: constraint for constraint in constraints}
        self._spans = dict(_spans(variables)) | dict(_spans(constraints))
        self.size = sum(variable.size for variable in variables)
        self.rows = sum(constraint.size for constraint in constraints)

    def span(self, family: Family) -> slice:
        return self._spans[family]

    def variable(self, name: str) -> Family:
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


def _spans(families: Sequence[Family]) -> Iterator[tuple[Family, slice]]:
    start = 0
    for family in families:
        yield family, slice(start, start := start + family.size)
