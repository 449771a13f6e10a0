"""Python's operators on expressions."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from eqmodel._language.dispatch.operations import OPERATIONS
from eqmodel._language.hints import ExpressionLike
from eqmodel._language.verbs.data import Operand
from eqmodel._language.verbs.relations import Relation

if TYPE_CHECKING:
    from eqmodel._language.expression import Expression


class Operators(Operand):
    """The arithmetic and the comparisons of `Expression`."""

    __slots__ = ()
    # pandas then leaves `series * expression` to us, and we align the labels.
    __pandas_priority__ = 5000
    _wrap: Callable[[Any], Expression]

    def __add__(self, other: ExpressionLike) -> Expression:
        return self._wrap(OPERATIONS["add"](self, other))

    def __radd__(self, other: ExpressionLike) -> Expression:
        return self._wrap(OPERATIONS["add"](other, self))

    def __sub__(self, other: ExpressionLike) -> Expression:
        return self._wrap(OPERATIONS["subtract"](self, other))

    def __rsub__(self, other: ExpressionLike) -> Expression:
        return self._wrap(OPERATIONS["subtract"](other, self))

    def __mul__(self, other: ExpressionLike) -> Expression:
        return self._wrap(OPERATIONS["star"](self, other))

    def __rmul__(self, other: ExpressionLike) -> Expression:
        return self._wrap(OPERATIONS["star"](other, self))

    def __truediv__(self, other: ExpressionLike) -> Expression:
        return self._wrap(OPERATIONS["divide"](self, other))

    def __rtruediv__(self, other: ExpressionLike) -> Expression:
        return self._wrap(OPERATIONS["divide"](other, self))

    def __pow__(self, other: ExpressionLike) -> Expression:
        return self._wrap(OPERATIONS["power"](self, other))

    def __rpow__(self, other: ExpressionLike) -> Expression:
        return self._wrap(OPERATIONS["power"](other, self))

    def __matmul__(self, other: ExpressionLike) -> Expression:
        return self._wrap(OPERATIONS["matmul"](self, other))

    def __rmatmul__(self, other: ExpressionLike) -> Expression:
        return self._wrap(OPERATIONS["matmul"](other, self))

    def __neg__(self) -> Expression:
        return self._wrap(OPERATIONS["negative"](self))

    def __abs__(self) -> Expression:
        return self._wrap(OPERATIONS["absolute"](self))

    def __le__(self, other: ExpressionLike) -> Relation:
        return OPERATIONS["less_equal"](self, other)

    def __ge__(self, other: ExpressionLike) -> Relation:
        return OPERATIONS["greater_equal"](self, other)

    def __eq__(self, other: ExpressionLike) -> Relation:  # type: ignore[override]
        return OPERATIONS["equal"](self, other)

    if not TYPE_CHECKING:
        # Pyomo's own in-place operators would otherwise take over, and return its classes.
        __iadd__, __isub__, __imul__, __itruediv__, __ipow__ = __add__, __sub__, __mul__, __truediv__, __pow__

        # These only say why they are refused. A type checker that does not see them refuses < and > too.
        def __lt__(self, other):
            return OPERATIONS["less"](self, other)

        __gt__ = __lt__

        def __ne__(self, other):
            return OPERATIONS["not_equal"](self, other)
