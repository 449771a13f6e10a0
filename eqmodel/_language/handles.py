"""What a user holds in place of a declaration."""

from dataclasses import dataclass
from typing import Any

from eqmodel._language.declarations import Declaration, Rows
from eqmodel._language.dispatch.foreign import make_xarray_defer
from eqmodel._language.expression import Declared, Scalar


@dataclass(frozen=True, repr=False)
class Constraint:
    """The handle of a constraint, for `result.multiplier` and `result.sensitivity`."""

    _rows: Rows

    @property
    def name(self) -> str:
        return self._rows.name

    @property
    def shape(self) -> tuple[int, ...]:
        return self._rows.shape

    @property
    def multiplier(self) -> Any:
        """The multiplier as an expression, for a leader or a result."""
        return expression_of(self._rows.multiplier)

    def __repr__(self) -> str:
        return f"<constraint {self.name!r}>"


def expression_of(declaration: Declaration) -> Any:
    make_xarray_defer()
    return Declared(declaration) if declaration.shape else Scalar((declaration.leaf, 0))
