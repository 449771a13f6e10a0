"""A player who chooses first, and complementarity typed directly."""

from typing import TYPE_CHECKING, Any

from eqmodel._errors import ModelError
from eqmodel._language.arrays.alignment import fit
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import check_name
from eqmodel._language.hints import ExpressionLike
from eqmodel._language.statement import Agent, Statement
from eqmodel._language.verbs import algebra
from eqmodel._language.verbs.data import read
from eqmodel._language.verbs.relations import Relation
from eqmodel._models.chooser import Chooser

if TYPE_CHECKING:
    from eqmodel._models.model import Model


class Leader(Chooser):
    """A player who chooses first, knowing the equilibrium that its choice causes. `Model.leader` makes one.

    That makes the model a Stackelberg game, a bilevel program or an MPEC. The leader's objective and constraints may
    use the followers' variables, and the multipliers of their constraints.

    Attributes:
        name: The leader's name.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game("stackelberg")
        >>> first, second = game.leader("first"), game.player("second")
        >>> x, y = first.variable("q", lower=0), second.variable("q", lower=0)
        >>> second.maximize((12 - x - y) * y)
        >>> first.maximize((12 - x - y) * x)
        >>> eq.solve(game).x.round(6).tolist()
        [6.0, 3.0]
    """

    _model: "Model"

    def __init__(self, model: "Model", name: str) -> None:
        self.name = name
        self._model = model
        self._agent = model._agents[name]

    def minimize(self, objective: ExpressionLike) -> None:
        """Give the leader a cost.

        Args:
            objective: A scalar in anybody's variables, and in the followers' multipliers.

        Raises:
            ModelError: If it is no scalar, or there is an objective already.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("stackelberg")
            >>> first, second = game.leader("first"), game.player("second")
            >>> x, y = first.variable("q", lower=0), second.variable("q", lower=0)
            >>> second.maximize((12 - x - y) * y)
            >>> first.minimize((y - 2) ** 2)
            >>> round(eq.solve(game)[x], 6)
            8.0
        """
        self._set_objective(objective, maximizes=False)

    def maximize(self, objective: ExpressionLike) -> None:
        """Give the leader a payoff.

        Args:
            objective: A scalar in anybody's variables, and in the followers' multipliers.

        Raises:
            ModelError: If it is no scalar, or there is an objective already.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("stackelberg")
            >>> first, second = game.leader("first"), game.player("second")
            >>> x, y = first.variable("q", lower=0), second.variable("q", lower=0)
            >>> second.maximize((12 - x - y) * y)
            >>> first.maximize((12 - x - y) * x)
            >>> round(eq.solve(game).objective, 6)
            18.0
        """
        self._set_objective(objective, maximizes=True)

    def complements(
        self, first: ExpressionLike | Relation, second: ExpressionLike | Relation, name: str | None = None
    ) -> None:
        """State 0 <= first, 0 <= second and first * second = 0, entry by entry, as a constraint of the leader.

        Args:
            first: An expression, or an inequality, which stands for its greater side minus its lesser one.
            second: Another, of the same shape.
            name: A name for messages. By default the conditions are numbered.

        Raises:
            ModelError: If the shapes differ, a side is an equation, or the name is taken.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("stackelberg")
            >>> first, second = game.leader("first"), game.player("second")
            >>> x, y = first.variable("q", lower=0), second.variable("q", lower=0)
            >>> second.maximize((12 - x - y) * y)
            >>> first.maximize((12 - x - y) * x)
            >>> first.complements(x, x >= 8)
            >>> round(eq.solve(game)[x], 6)
            8.0
        """
        add_pairs(self._model, self._agent, first, second, name)

    def __repr__(self) -> str:
        return f"<{self._agent.title}>"

    def __str__(self) -> str:
        return self._model._agent_text(self._agent)

    def _repr_latex_(self) -> str:
        return self._model._agent_latex(self._agent)


def add_pairs(model: Statement, agent: Agent, first: Any, second: Any, name: str | None) -> None:
    check_name(name := f"complements_{len(agent.pairs) + 1}" if name is None else name, "complementarity condition")
    if any(other == agent.prefix + name for other, *_ in agent.pairs):
        raise ModelError(f"The name '{name}' is already used. Give these complements another name.")
    left, right = _side(first), _side(second)
    if left.size != right.size or (left.ndim != right.ndim and left.size > 1):
        raise ModelError(
            f"The sides of '{name}' have shapes {left.shape} and {right.shape}. Give one entry of each for each pair."
        )
    sides = left, fit(right, left) if left.size > 1 else right
    left, right = (model._admit(side.rearranged(side.entries.ravel()), f"the condition '{name}'") for side in sides)
    agent.pairs.append((agent.prefix + name, left, right))


def _side(side: Any) -> Tensor:
    """An inequality gives its greater side minus its lesser one."""
    if not isinstance(side, Relation):
        return read(side)
    if side.equality:
        raise ModelError("complements takes expressions or inequalities. State an equation with subject_to.")
    return algebra.scale(side.body, -1.0)
