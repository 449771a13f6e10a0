"""Comparisons of expressions, before they are added to a model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

from pyomo.core.expr import EqualityExpression, InequalityExpression

from eqmodel._errors import ModelError
from eqmodel._language.arrays import Array, as_expression, flat, pack
from eqmodel._language.nodes import Constant, Scalar
from eqmodel._language.operators import NOT_SMOOTH


@dataclass(frozen=True, eq=False)
class Relation:
    """body <= 0, or body == 0."""

    body: Scalar | Array
    equality: bool

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NoReturn:
        raise ModelError("A constraint stands where an expression is expected. Pass it to subject_to or shared.")

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "A constraint is neither true nor false before a solve. Write 0 <= x <= 1 as two constraints, or "
            "as lower=0, upper=1. Compare eq.stack([...]), not a NumPy array of expressions. `if` cannot test "
            f"an expression, and {NOT_SMOOTH}"
        )


def as_relation(value: Any) -> Relation:
    """A comparison made by us or by Pyomo, or a list of comparisons of one kind."""
    if isinstance(value, Relation):
        return value
    if isinstance(value, EqualityExpression | InequalityExpression):
        if getattr(value, "strict", False):
            raise ModelError("A strict < or > makes no constraint: write <= or >=.")
        left, right = map(as_expression, value.args)
        equality = isinstance(value, EqualityExpression)
        return Relation(right - left if equality and type(left) is Constant else left - right, equality)
    if isinstance(value, list | tuple | Iterator):
        parts = [as_relation(part) for part in value]
        if len({part.equality for part in parts}) != 1:
            raise ModelError("A list of constraints must hold equalities only or inequalities only, one at least.")
        rows = [row for part in parts for row in flat(part.body)]
        return Relation(Array(pack(rows, (len(rows),))), parts[0].equality)
    raise ModelError(f"{value!r} is not a constraint. Compare an expression in the variables by <=, >= or ==.")
