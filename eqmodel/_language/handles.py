"""What a user holds in place of a declaration."""

from dataclasses import dataclass
from typing import Any

from eqmodel._language.declarations import Declaration, Rows
from eqmodel._language.dispatch.foreign import make_xarray_defer
from eqmodel._language.expression import Declared, Expression, Scalar
from eqmodel._language.printing.expressions import relation_in
from eqmodel._language.printing.latex import NOTEBOOK, Latex
from eqmodel._language.printing.notation import TEXT, Notation


@dataclass(frozen=True, repr=False)
class Constraint:
    """A constraint that is in a model, as `subject_to` and `shared` return it.

    Pass it to `result.multiplier`, `result.table`, `result.sensitivity` or `model.conditions`. It prints its rows.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> x = model.variable("x")
        >>> model.minimize((x - 3) ** 2)
        >>> cap = model.subject_to(x <= 2, name="cap")
        >>> cap
        cap:  x <= 2
        >>> round(eq.solve(model).multiplier(cap), 6)
        2.0
    """

    _rows: Rows

    @property
    def name(self) -> str:
        """The full name. That of a player's constraint begins with the player's, as in "firm.capacity"."""
        return self._rows.name

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of its rows, and so of its multiplier. It is () for a single row."""
        return self._rows.shape

    @property
    def multiplier(self) -> Expression:
        """The multiplier as an expression, for a leader's objective or for `result[...]`."""
        return expression_of(self._rows.multiplier)

    def to_latex(self) -> str:
        r"""Typeset the constraint with its name. Long sums and large arrays are abridged, as in print.

        Returns:
            LaTeX for math mode, without the dollars. It needs the package amsmath.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> print(model.subject_to(model.variable("x") <= 2, name="cap").to_latex())
            \text{cap:} \quad x \le 2
        """
        return self._written(Latex(for_paper=True, in_math_mode=True))

    def _written(self, notation: Notation) -> str:
        assert self._rows.body is not None
        rows = relation_in(notation, self._rows.body, self._rows.equality, f"Constraint {self.name}")
        return rows if self.shape else notation.inline(notation.labelled(self.name, rows))

    def __repr__(self) -> str:
        return self._written(TEXT)

    def _repr_latex_(self) -> str:
        return f"$${self._written(NOTEBOOK)}$$"


def expression_of(declaration: Declaration) -> Any:
    make_xarray_defer()
    return Declared(declaration) if declaration.shape else Scalar((declaration.leaf, 0))
