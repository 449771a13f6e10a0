"""Reads a square set of pyomo.mpec conditions as a variational inequality."""

from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from eqmodel._errors import ModelError, listing
from eqmodel._models.model import Model
from eqmodel._pyomo.common import Import, ScalarReader


@dataclass
class _Side:
    """One side of a complementarity condition: lower <= body <= upper."""

    lower: Any
    body: Any
    upper: Any
    is_equation: bool = False

    @classmethod
    def read(cls, side: Any) -> "_Side":
        if isinstance(side, tuple):
            return cls(*side) if len(side) == 3 else cls(None, side[0] - side[1], None, True)
        if isinstance(side, RangedExpression):
            return cls(*side.args)
        if not isinstance(side, EqualityExpression | InequalityExpression):
            return cls(None, side, None)
        left, right = side.args
        if isinstance(side, EqualityExpression):
            return cls(None, left - right, None, True)
        if not pyo.is_potentially_variable(left):
            return cls(left, right, None)
        return cls(0, right - left, None) if pyo.is_potentially_variable(right) else cls(None, left, right)

    @property
    def bounds(self) -> int:
        return 2 if self.is_equation else (self.lower is not None) + (self.upper is not None)

    def covers(self, variable: Any) -> bool:
        """Whether this side's limits make the variable's own bounds needless."""
        below = variable.lb is None or (self.lower is not None and pyo.value(self.lower) >= variable.lb)
        return below and (variable.ub is None or (self.upper is not None and pyo.value(self.upper) <= variable.ub))


class Conditions(Import):
    """Each condition is paired with a variable that it limits, or with a new one for the limited expression.
    The equations then pair with the variables that are left."""

    def read(self, kind: Any) -> Model:
        conditions = self.active(kind)
        if not conditions:
            raise ModelError(
                "The Pyomo model has no Complementarity conditions. For a game, say who owns what with players=."
            )
        if objectives := [entry.name for entry in self.active(pyo.Objective) if not pyo.is_constant(entry.expr)]:
            raise ModelError(
                f"The objective '{objectives[0]}' makes this an MPEC, which is not supported. Deactivate it."
            )
        equations = [self._equation(entry) for entry in self.active(pyo.Constraint)]
        unpaired = {id(variable): variable for variable in self.free}
        limited: set[int] = set()
        paired, lifted = {}, []
        for condition in conditions:
            sides = [_Side.read(side) for side in condition._args]
            if sum(side.bounds for side in sides) != 2:
                raise ModelError(
                    f"The condition '{condition.name}' must have exactly two finite bounds, or be an equation."
                )
            limited.update(id(side.body) for side in sides if id(side.body) in unpaired and side.covers(side.body))
            usable = [(side, other) for side, other in (sides, sides[::-1]) if other.bounds < 2 or other.is_equation]
            direct = [pair for pair in usable if id(pair[0].body) in unpaired and not pair[0].is_equation]
            if not direct and any(side.is_equation for side in sides):
                equations += [side.body for side in sides if side.is_equation]
                continue
            side, other = (direct or usable)[0]
            F = (
                other.body
                if other.bounds != 1
                else other.body - other.lower
                if other.upper is None
                else other.upper - other.body
            )
            F = -F if side.lower is None and side.upper is not None else F
            if direct:
                paired[id(unpaired.pop(id(side.body)))] = side, F
            else:
                lifted.append((condition.name, side, F))
        self._check_square(len(equations) + len(lifted), list(unpaired.values()), limited)
        bounds = {key: (side.lower, side.upper) for key, (side, _) in paired.items()} | dict.fromkeys(
            unpaired, (None, None)
        )
        self.declare(vi := self.target, self.free, bounds)
        reader = ScalarReader(self.symbols)
        rows = [reader.read(equation) for equation in equations]
        for name, side, F in lifted:
            lower, upper = (None if bound is None else reader.read(bound) for bound in (side.lower, side.upper))
            vi.operator(level := vi.variable(name, lower=lower, upper=upper), reader.read(F))
            rows.append(reader.read(side.body) - level)
        for key, row in [*zip(unpaired, rows), *((key, reader.read(F)) for key, (_, F) in paired.items())]:
            vi.operator(self.symbols[key], row)
        return vi

    def _equation(self, constraint: Any) -> Any:
        if not constraint.equality:
            raise ModelError(
                f"The inequality '{constraint.name}' has no complement, so the problem is not square. "
                "Pair it with a variable."
            )
        return constraint.body - constraint.upper

    def _check_square(self, equations: int, unpaired: list[Any], limited: set[int]) -> None:
        if equations != len(unpaired):
            names = listing(f"'{variable.name}'" for variable in unpaired) or "none"
            raise ModelError(
                f"The problem is not square: {equations} equations are left for {len(unpaired)} variables ({names}). "
                "Give each variable one condition or equation, or fix it."
            )
        for variable in self.free:
            if (variable.lb is not None or variable.ub is not None) and id(variable) not in limited:
                raise ModelError(
                    f"The bounds of '{variable.name}' are not part of its condition, so the problem is not square. "
                    "Write complements(inequality(lower, x, upper), F), or remove them."
                )
