"""The two sides of a pyomo.mpec condition."""

from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from eqmodel._errors import ModelError


@dataclass
class Side:
    """lower <= body <= upper, or body == 0. `subject` is the variable that stands alone in it, if one does."""

    lower: Any
    body: Any
    upper: Any
    is_equation: bool = False
    subject: Any = None

    @classmethod
    def read(cls, side: Any) -> "Side":
        if isinstance(side, EqualityExpression) or (isinstance(side, tuple) and len(side) == 2):
            left, right = side if isinstance(side, tuple) else side.args
            return cls(None, left - right, None, True, None if pyo.is_potentially_variable(right) else _variable(left))
        lower, body, upper = _limits(side)
        return cls(lower, body, upper, False, _variable(body))

    @property
    def bounds(self) -> int:
        return 2 if self.is_equation else (self.lower is not None) + (self.upper is not None)

    @property
    def slack(self) -> Any:
        """How far the body is inside its one limit. Without exactly one, the body itself."""
        if self.bounds != 1:
            return self.body
        return self.body - self.lower if self.upper is None else self.upper - self.body

    def limits_like(self, variable: Any) -> bool:
        """Whether this side has a limit on each side on which the variable has a bound."""
        return (variable.lb is None or self.lower is not None) and (variable.ub is None or self.upper is not None)


def _limits(side: Any) -> tuple[Any, Any, Any]:
    if isinstance(side, tuple | RangedExpression):
        return tuple(side if isinstance(side, tuple) else side.args)
    if not isinstance(side, InequalityExpression):
        return None, side, None
    left, right = side.args
    if not pyo.is_potentially_variable(left):
        return left, right, None
    return (0, right - left, None) if pyo.is_potentially_variable(right) else (None, left, right)


def _variable(body: Any) -> Any:
    return body if getattr(body, "ctype", None) is pyo.Var else None


def sides_of(condition: Any) -> list[Side]:
    sides = [Side.read(side) for side in condition._args]
    if sum(side.bounds for side in sides) != 2:
        raise ModelError(f"The condition '{condition.name}' must have exactly two finite bounds, or be an equation.")
    return sides


def is_pinned(variable: Any) -> bool:
    return variable is not None and (variable.fixed or (variable.lb is not None and variable.lb == variable.ub))
