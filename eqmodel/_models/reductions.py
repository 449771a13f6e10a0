"""The other forms in section 2 of Lucidi, Passacantando and Rinaldi, each reduced to a basic one."""

from typing import Any

from eqmodel._errors import ModelError
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.expression import wrap
from eqmodel._language.handles import Constraint
from eqmodel._language.hints import Dims, ExpressionLike, IndexLike, RelationLike, Shape
from eqmodel._language.sets import Simplex, StrategySet
from eqmodel._language.variables import Variable
from eqmodel._language.verbs import algebra
from eqmodel._language.verbs.data import read
from eqmodel._language.verbs.relations import Relation, as_relation
from eqmodel._models.forms import Game, SoleAgentModel
from eqmodel._models.leader import add_pairs


def _in_a_row(value: Any) -> Tensor:
    tensor = read(value).as_expression()
    return tensor.rearranged(tensor.entries.ravel())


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


class SaddlePoint(Game):
    """A saddle-point problem, or zero-sum game: one player minimises the function that the other maximises.

    Args:
        name: A name for results and messages.

    Attributes:
        minimizer: The `Player` who minimises. Declare its variables and constraints on it.
        maximizer: The `Player` who maximises.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.SaddlePoint()
        >>> x, y = model.minimizer.variable("x"), model.maximizer.variable("y")
        >>> model.objective(x**2 + 2 * x * y - y**2 - 4 * x)
        >>> eq.solve(model).x.round(6).tolist()
        [1.0, 1.0]
    """

    def __init__(self, name: str = "model") -> None:
        super().__init__(name)
        self.minimizer = self.player("minimizer")
        self.maximizer = self.player("maximizer")

    def objective(self, expression: ExpressionLike) -> None:
        """Give the function that the one minimises and the other maximises.

        Args:
            expression: A scalar in the variables of both.

        Raises:
            ModelError: If it is no scalar, or there is an objective already.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.SaddlePoint()
            >>> x, y = model.minimizer.variable("x"), model.maximizer.variable("y")
            >>> model.objective(x**2 + 2 * x * y - y**2 - 4 * x)
            >>> eq.solve(model).x.round(6).tolist()
            [1.0, 1.0]
        """
        self.minimizer.minimize(expression)
        self.maximizer.maximize(expression)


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
        costs = self._admit(_in_a_row(objectives), f"an objective of '{self.name}'")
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


class InverseOptimization(Game):
    """An inverse problem: find weights for some costs, such that a minimiser of their sum meets requirements.

    It is a game of three players, who choose the decision, the weights and the requirements' prices. The weights add up
    to 1, or all zeros would always do.

    Args:
        name: A name for results and messages.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.InverseOptimization()
        >>> x = model.variable("x", lower=0, upper=4)
        >>> weights = model.minimize([x**2, (x - 4) ** 2])
        >>> model.require(x == 1)
        >>> eq.solve(model)[weights].round(6).tolist()
        [0.75, 0.25]
    """

    def __init__(self, name: str = "model") -> None:
        super().__init__(name)
        self._decider = self.player("decision")
        self._auditor = self.player("requirements")
        self._weigher = self.player("preferences")

    def variable(
        self,
        name: str,
        shape: Shape = (),
        *,
        lower: ExpressionLike | None = None,
        upper: ExpressionLike | None = None,
        start: ExpressionLike | None = None,
        within: StrategySet | None = None,
        index: IndexLike | None = None,
        dims: Dims | None = None,
        integer: bool = False,
    ) -> Variable:
        """Declare a variable of the decision.

        Args:
            name: Its name. The full name is such as "decision.x".
            shape: Its length, or the length of each axis. By default it is a scalar.
            lower: Lower bounds: a number, data that broadcasts, or an expression in parameters. None is no bound.
            upper: Upper bounds, likewise.
            start: Where a solve begins. By default 0, moved inside the bounds.
            within: A strategy set, such as `eq.Simplex()`, `eq.Ball(center, radius)` or `eq.Polyhedron(A, b)`.
            index: Labels in place of a shape: a list or pandas Index, or a list of those for several axes.
            dims: A name for each axis. By default an axis has the name of its pandas Index.
            integer: Only False, since variables are continuous.

        Returns:
            The variable.

        Raises:
            ModelError: If the name is taken, the bounds cross, or data does not fit the shape or the labels.

        Examples:
            >>> import eqmodel as eq
            >>> eq.InverseOptimization().variable("x", 2, lower=0).name
            'decision.x'
        """
        return self._decider.variable(
            name, shape, lower=lower, upper=upper, start=start, within=within, index=index, dims=dims, integer=integer
        )

    def subject_to(self, constraint: RelationLike, name: str | None = None) -> Constraint:
        """Add a constraint that the decision maker faces. For what is observed of the decision, use `require`.

        Args:
            constraint: A comparison by <=, >= or ==, or a list of comparisons of one kind.
            name: A name for results and messages. By default constraints are numbered.

        Returns:
            Its handle, for `result.multiplier`. An inequality's multiplier is >= 0: the gain from one more unit of
            slack.

        Raises:
            ModelError: If it is no comparison, or the name is taken.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.InverseOptimization()
            >>> model.subject_to(model.variable("x", 2).sum() <= 1, name="budget").name
            'decision.budget'
        """
        return self._decider.subject_to(constraint, name)

    def minimize(self, costs: ExpressionLike) -> Variable:
        """Give all the costs whose weighted sum the decision minimises.

        Args:
            costs: A list or array of expressions.

        Returns:
            The variable that holds their weights.

        Raises:
            ModelError: If the costs were given before.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.InverseOptimization()
            >>> x = model.variable("x", lower=0, upper=4)
            >>> weights = model.minimize([x**2, (x - 4) ** 2])
            >>> model.require(x == 1)
            >>> eq.solve(model)[weights].round(6).tolist()
            [0.75, 0.25]
        """
        vector = wrap(_in_a_row(costs))
        weights = self._weigher.variable("weights", vector.size, within=Simplex())
        self._weigher.minimize(0)
        self._decider.minimize(weights @ vector)
        return weights

    def require(self, constraint: RelationLike) -> None:
        """Add something that the optimal decision must be seen to meet.

        Args:
            constraint: A comparison by <=, >= or ==, or a list of comparisons of one kind.

        Raises:
            ModelError: If it is no comparison.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.InverseOptimization()
            >>> x = model.variable("x", lower=0, upper=4)
            >>> weights = model.minimize([x**2, (x - 4) ** 2])
            >>> model.require(x == 1)
            >>> eq.solve(model)[weights].round(6).tolist()
            [0.75, 0.25]
        """
        relation = as_relation(constraint)
        name = f"price_{sum(price.size for price in self._auditor._agent.variables) + 1}"
        price = self._auditor.variable(name, relation.body.shape, lower=None if relation.equality else 0, start=0)
        self._auditor._set_operator(price, algebra.scale(relation.body, -1.0))

    def _check_complete(self) -> None:
        if not (self._weigher._agent.variables and self._auditor._agent.variables):
            raise ModelError(f"'{self.name}' needs costs and a requirement. Call minimize and require.")
        super()._check_complete()
