"""Comparisons of expressions, before they are added to a model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

from pyomo.core.expr import EqualityExpression, InequalityExpression

from eqmodel._errors import NOT_SMOOTH, ModelError
from eqmodel._language.arrays.alignment import align
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.graph.nodes import OnceSwapped
from eqmodel._language.printing.expressions import in_brief, relation_in
from eqmodel._language.printing.latex import NOTEBOOK, Latex
from eqmodel._language.printing.notation import TEXT
from eqmodel._language.verbs import algebra, joining
from eqmodel._language.verbs.data import Operand, read


@dataclass(frozen=True, eq=False, repr=False)
class Relation:
    """A comparison of expressions by <=, >= or ==, scalar or array. It binds nobody until a model is given it.

    Pass it to `subject_to` or `shared` for a constraint, to `equation` or `define` for an equation, or to `operator`
    or `complements`, which take an inequality as its greater side less its lesser one. It has no truth value.

    Examples:
        >>> import eqmodel as eq
        >>> q = eq.Minimization().variable("q", 2)
        >>> q.sum() <= 4
        q[0] + q[1] <= 4
        >>> q >= [1, 2]
        Relation (2)
          [0]:  q[0] >= 1
          [1]:  q[1] >= 2
    """

    # body <= 0, or body == 0.
    body: Tensor
    equality: bool

    def to_latex(self) -> str:
        r"""Typeset the comparison. Long sums and large arrays are abridged, as in print.

        Returns:
            LaTeX for math mode, without the dollars. It needs the package amsmath.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x")
            >>> print((x**2 <= 4).to_latex())
            x^{2} \le 4
        """
        return relation_in(Latex(for_paper=True, in_math_mode=True), self.body, self.equality)

    def __repr__(self) -> str:
        return relation_in(TEXT, self.body, self.equality)

    def _repr_latex_(self) -> str:
        return f"$${relation_in(NOTEBOOK, self.body, self.equality)}$$"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NoReturn:
        raise ModelError("A constraint stands where an expression is expected. Pass it to subject_to or shared.")

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "A constraint is neither true nor false before a solve. Write 0 <= x <= 1 as two constraints, or "
            "as lower=0, upper=1. Compare eq.stack([...]), not a NumPy array of expressions. Use eq.logsumexp and "
            f"eq.softmax in place of SciPy's. `if` cannot test an expression. {NOT_SMOOTH}"
        )


def at_most(left: Tensor, right: Tensor) -> Relation:
    return Relation(algebra.subtract(left, right), equality=False)


def at_least(left: Tensor, right: Tensor) -> Relation:
    # The left side goes first, so that it gives the order of the rows.
    return Relation(algebra.scale(algebra.subtract(left, right), -1.0), equality=False)


def equal(left: Tensor, right: Tensor) -> Relation:
    # NumPy and pandas keep their data on the left, but plain numbers count as the right-hand side.
    sides = (left, right) if left.node is not None else (right, left)
    return Relation(algebra.subtract(*sides), equality=True)


def equal_to_declared(left: Tensor, right: Tensor) -> Relation:
    """An array that equals a whole variable or parameter, whose axes give the order of the rows."""
    second, first = align(right, left)
    body = OnceSwapped(None, second.size, (first.term(), second.term(-1.0)))
    return Relation(Tensor.of(body, second.shape, second.axes), equality=True)


def as_relation(value: Any) -> Relation:
    """A comparison made by us or by Pyomo, or a list of comparisons of one kind."""
    if isinstance(value, Relation):
        return value
    if isinstance(value, EqualityExpression | InequalityExpression):
        if getattr(value, "strict", False):
            raise ModelError("A strict < or > makes no constraint: write <= or >=.")
        return (equal if isinstance(value, EqualityExpression) else at_most)(*map(read, value.args))
    if isinstance(value, list | tuple | Iterator):
        parts = [as_relation(part) for part in value]
        if len({part.equality for part in parts}) != 1:
            raise ModelError("A list of constraints must hold equalities only or inequalities only, one at least.")
        rows = joining.concatenate([part.body.rearranged(part.body.entries.ravel()) for part in parts])
        return Relation(rows, parts[0].equality)
    shown = in_brief(read(value)) if isinstance(value, Operand) else repr(value)
    raise ModelError(f"{shown} is not a constraint. Compare an expression in the variables by <=, >= or ==.")
