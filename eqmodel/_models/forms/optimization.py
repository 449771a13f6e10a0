"""Optimization of one objective, or of several at once."""

from typing import Any

from eqmodel._errors import ModelError
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.expression import wrap
from eqmodel._language.hints import ExpressionLike
from eqmodel._language.verbs import algebra
from eqmodel._language.verbs.data import read
from eqmodel._language.verbs.relations import Relation
from eqmodel._models.forms.sole_agent import SoleAgentModel
from eqmodel._models.leader import add_pairs


def in_a_row(value: Any) -> Tensor:
    tensor = read(value).as_expression()
    return tensor.rearranged(tensor.entries.ravel())


class Minimization(SoleAgentModel):
    """An optimisation problem: find the best feasible point of one objective. It is a game with one player.

    Args:
        name: A name for results and messages.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization("consumer")
        >>> x = model.variable("x", 2, lower=0)
        >>> budget = model.subject_to(x @ [1, 2] <= 8)
        >>> model.maximize(eq.log(x).sum())
        >>> eq.solve(model)[x].round(6).tolist()
        [4.0, 2.0]
    """

    def complements(
        self, first: ExpressionLike | Relation, second: ExpressionLike | Relation, name: str | None = None
    ) -> None:
        """State 0 <= first, 0 <= second and first * second = 0, entry by entry. That makes the model an MPEC.

        Args:
            first: An expression, or an inequality, which stands for its greater side minus its lesser one.
            second: Another, of the same shape.
            name: A name for messages. By default the conditions are numbered.

        Raises:
            ModelError: If the shapes differ, a side is an equation, or the name is taken.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x, y = model.variable("x"), model.variable("y")
            >>> model.minimize((x - 2) ** 2 + (y - 1) ** 2)
            >>> model.complements(x, y)
            >>> round(eq.solve(model)[x], 6)
            2.0
        """
        add_pairs(self, self._agent, first, second, name)
        self._agent.leads = True

    def minimize(self, objective: ExpressionLike) -> None:
        """Give the cost.

        Args:
            objective: A scalar expression.

        Raises:
            ModelError: If it is no scalar, or there is an objective already.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x")
            >>> model.minimize((x - 3) ** 2)
            >>> round(eq.solve(model)[x], 6)
            3.0
        """
        self._set_objective(objective, maximizes=False)

    def maximize(self, objective: ExpressionLike) -> None:
        """Give the payoff.

        Args:
            objective: A scalar expression.

        Raises:
            ModelError: If it is no scalar, or there is an objective already.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> q = model.variable("q")
            >>> model.maximize((10 - q) * q)
            >>> round(eq.solve(model)[q], 6)
            5.0
        """
        self._set_objective(objective, maximizes=True)

    def _check_complete(self) -> None:
        super()._check_complete()
        if self._agent.leads and len(self._agents) > 1:
            raise ModelError(f"'{self.name}' follows a leader, so it cannot have complements. Give them to the leader.")
        if self._agent.objective is None:
            raise ModelError(f"'{self.name}' has no objective. Call minimize or maximize.")


class WeakPareto(SoleAgentModel):
    """A problem with several objectives: find a feasible x that no feasible y beats in every one of them.

    The bifunction is the largest of cost_i(y) - cost_i(x). There are usually many such points, and the start decides
    which is found.

    Args:
        name: A name for results and messages.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.WeakPareto()
        >>> x = model.variable("x", lower=0, upper=5)
        >>> model.minimize((x - 1) ** 2)
        >>> model.maximize(-((x - 2) ** 2))
        >>> 1 <= round(eq.solve(model)[x], 6) <= 2
        True
    """

    def minimize(self, objectives: ExpressionLike) -> None:
        """Add costs to the objectives.

        Args:
            objectives: One cost, or a list or array of them.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.WeakPareto()
            >>> x = model.variable("x", lower=0, upper=5)
            >>> model.minimize([(x - 1) ** 2, (x - 2) ** 2])
            >>> eq.check(model, [1.5]).solved, eq.check(model, [3]).solved
            (True, False)
        """
        costs = self._admit(in_a_row(objectives), f"an objective of '{self.name}'")
        pieces = algebra.subtract(self._deviated(costs), costs)
        self._agent.pieces.append(self._admit(pieces, f"an objective of '{self.name}'"))

    def maximize(self, objectives: ExpressionLike) -> None:
        """Add payoffs to the objectives.

        Args:
            objectives: One payoff, or a list or array of them.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.WeakPareto()
            >>> x = model.variable("x", lower=0, upper=5)
            >>> model.maximize([x, 4 * x - x**2])
            >>> eq.check(model, [3]).solved, eq.check(model, [1]).solved
            (True, False)
        """
        self.minimize(-wrap(read(objectives)))

    def _check_complete(self) -> None:
        super()._check_complete()
        if not self._agent.pieces:
            raise ModelError(f"'{self.name}' has no objective. Call minimize or maximize for each.")
