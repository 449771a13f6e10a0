"""Reads a square set of equations and pyomo.mpec conditions as a variational inequality."""

from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import NPV_MaxExpression, NPV_MinExpression

from eqmodel._errors import ModelError, listing
from eqmodel._models.model import Model
from eqmodel._pyomo.common import Import, ScalarReader
from eqmodel._pyomo.sides import Side, is_pinned, sides_of


class Conditions(Import):
    """Each condition is paired with a variable that it limits, or with a new one for the limited expression.

    The equations then determine the variables that are left.
    """

    def __init__(self, source: Any, target: Any) -> None:
        super().__init__(source, target)
        self.equations = [(entry.name, _equation(entry)) for entry in self.active(pyo.Constraint)]
        self.unpaired = {id(variable): variable for variable in self.free}
        self.paired: dict[int, tuple[Side, Any]] = {}
        self.lifted: list[tuple[str, Side, Any]] = []
        # The variables whose bounds some condition repeats.
        self.limited: set[int] = set()

    def read(self, conditions: list[Any]) -> Model:
        if not (conditions or self.equations):
            raise ModelError(
                "The Pyomo model has no condition and no equation. For a game, say who owns what with players=."
            )
        for condition in conditions:
            self._sort(condition.name, sides_of(condition))
        unknowns = [variable for variable in self.unpaired.values() if not is_pinned(variable)]
        self._check_square(unknowns)
        bounds = {key: _within_both(side) for key, (side, _) in self.paired.items()}
        self.declare(self.target, self.free, bounds | dict.fromkeys(self.limited & self.unpaired.keys(), (None, None)))
        self._state(unknowns)
        return self.target

    def _sort(self, name: str, sides: list[Side]) -> None:
        # As in GAMS, the condition of a fixed variable drops out.
        if any(side.bounds and is_pinned(side.subject) for side in sides):
            return
        self.limited.update(id(side.subject) for side in sides if _repeats_bounds(side))
        usable = [(side, other) for side, other in (sides, sides[::-1]) if other.bounds < 2 or other.is_equation]
        direct = [(side, other) for side, other in usable if id(side.subject) in self.unpaired and not side.is_equation]
        if not direct and any(side.is_equation for side in sides):
            self.equations += [(name, side.body) for side in sides if side.is_equation]
            return
        side, other = (direct or usable)[0]
        operator = -other.slack if side.lower is None and side.upper is not None else other.slack
        if not direct:
            self.lifted.append((name, side, operator))
        elif side.limits_like(variable := self.unpaired.pop(id(side.subject))):
            self.paired[id(variable)] = side, operator
        else:
            raise ModelError(
                f"The bounds of '{variable.name}' are not part of its condition, so the problem is not square. "
                "Write complements(inequality(lower, x, upper), F), or remove them."
            )

    def _check_square(self, unknowns: list[Any]) -> None:
        count, spare = len(self.equations) + len(self.lifted), len(self.unpaired) - len(unknowns)
        if not len(unknowns) <= count <= len(unknowns) + spare + sum(v.fixed for v in self.everything):
            names = listing(f"'{variable.name}'" for variable in unknowns) or "none"
            raise ModelError(
                f"The problem is not square: {count} equations are left for {len(unknowns)} variables ({names}). "
                "Give each variable one condition or equation, or fix it. For a game, say who owns what with players=."
            )

    def _state(self, unknowns: list[Any]) -> None:
        model, reader = self.target, ScalarReader(self.symbols)
        rows = [(name, reader.read(equation)) for name, equation in self.equations]
        for name, side, operator in self.lifted:
            lower, upper = (None if bound is None else reader.read(bound) for bound in (side.lower, side.upper))
            model.operator(level := model.variable(name, lower=lower, upper=upper), reader.read(operator))
            rows.append((name, reader.read(side.body) - level))
        for key, (_, operator) in self.paired.items():
            model.operator(self.symbols[key], reader.read(operator))
        has_bounds = any(id(v) not in self.limited and (v.lb is not None or v.ub is not None) for v in unknowns)
        if has_bounds or len(rows) > len(unknowns):
            model._spare_equations = len(rows) - len(unknowns)
            for name, row in rows:
                model.equation(row == 0, name)
            return
        # Free variables may take the equations in any order, and the model then has a gap.
        for variable, (_, row) in zip(unknowns, rows):
            model.operator(self.symbols[id(variable)], row)


def _equation(constraint: Any) -> Any:
    if not constraint.equality:
        raise ModelError(
            f"The inequality '{constraint.name}' has no complement, so the problem is not square. "
            "Pair it with a variable. For a game, say who owns what with players=."
        )
    return constraint.body - constraint.upper


def _repeats_bounds(side: Side) -> bool:
    """Whether the side keeps its variable within its own bounds, whatever the parameters."""
    variable = side.subject
    if variable is None or side.is_equation or not side.limits_like(variable):
        return False
    ends = (side.lower, variable.lower, 1), (side.upper, variable.upper, -1)
    return all(
        own is None or (pyo.is_constant(ours) and pyo.is_constant(own) and sign * pyo.value(ours - own) >= 0)
        for ours, own, sign in ends
    )


def _within_both(side: Side) -> tuple[Any, Any]:
    """The limits of a condition, and the bounds and the domain of its variable, all hold."""
    if _repeats_bounds(side):
        return side.lower, side.upper
    ends = (side.lower, side.subject.lower, NPV_MaxExpression), (side.upper, side.subject.upper, NPV_MinExpression)
    lower, upper = (ours if own is None else tighter((ours, own)) for ours, own, tighter in ends)
    return lower, upper
