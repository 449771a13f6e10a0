"""Variational inequalities, and fixed points as a case of them."""

from eqmodel._language.expression import wrap
from eqmodel._language.hints import ExpressionLike, RelationLike
from eqmodel._language.verbs.data import read
from eqmodel._language.verbs.relations import Relation
from eqmodel._models.forms.sole_agent import SoleAgentModel


class VariationalInequality(SoleAgentModel):
    """A variational inequality: find a feasible x with `F(x) @ (y - x) >= 0` for every feasible y.

    On bounds alone this is a mixed complementarity problem (MCP). Give each variable its part of F by `operator`.

    Args:
        name: A name for results and messages.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.VariationalInequality()
        >>> price = model.variable("price", lower=0)
        >>> model.operator(price, 2 * price - (12 - price))
        >>> round(eq.solve(model)[price], 6)
        4.0
    """

    def operator(self, variable: ExpressionLike, operator: ExpressionLike | Relation) -> None:
        """Pair a variable with its part of F: F >= 0 at a lower bound, F <= 0 at an upper bound, and F = 0 between.

        Args:
            variable: A variable, or a part of one.
            operator: F, with an entry for each entry of the variable. An inequality such as `supply >= demand` stands
                for its greater side minus its lesser one, and an equation for left minus right.

        Raises:
            ModelError: If the shapes differ, or an entry has an operator already.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.VariationalInequality()
            >>> price = model.variable("price", lower=0)
            >>> model.operator(price, 2 * price >= 12 - price)
            >>> round(eq.solve(model)[price], 6)
            4.0
        """
        self._set_operator(variable, operator)

    def equation(self, equation: RelationLike, name: str | None = None) -> None:
        """State an equation that is paired with no variable.

        The equations together determine the variables that have no operator. The bounds of those only keep functions
        defined: every equation must hold.

        Args:
            equation: `lhs == rhs`, scalar or array.
            name: A name for messages. By default equations are numbered.

        Raises:
            ModelError: If it is an inequality, or the name is taken.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.VariationalInequality()
            >>> price = model.variable("price", lower=0)
            >>> model.equation(price**2 == 9)
            >>> round(eq.solve(model)[price], 6)
            3.0
        """
        self._add_equation(equation, name)


class FixedPoint(SoleAgentModel):
    """A fixed-point problem: find x = G(x), for a map G of the feasible set into itself.

    It is the variational inequality with F(x) = x - G(x). If G leaves the set, the answer is a fixed point of G
    followed by the projection on the set.

    Args:
        name: A name for results and messages.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.FixedPoint()
        >>> x = model.variable("x", lower=0, upper=1)
        >>> model.map(x, eq.cos(x))
        >>> round(eq.solve(model)[x], 4)
        0.7391
    """

    def map(self, variable: ExpressionLike, image: ExpressionLike) -> None:
        """Give the part of G that belongs to a variable.

        Args:
            variable: A variable, or a part of one.
            image: Where G takes it: an expression of the same shape.

        Raises:
            ModelError: If the shapes differ, or an entry has an image already.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.FixedPoint()
            >>> x = model.variable("x", lower=0, upper=1)
            >>> model.map(x, eq.cos(x))
            >>> round(eq.solve(model)[x], 4)
            0.7391
        """
        self._set_operator(variable, wrap(read(variable)) - image)
