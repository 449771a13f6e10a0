"""Inverse optimization, reduced to a game."""

from eqmodel._errors import ModelError
from eqmodel._language.expression import wrap
from eqmodel._language.handles import Constraint
from eqmodel._language.hints import Dims, ExpressionLike, IndexLike, RelationLike, Shape
from eqmodel._language.sets import Simplex, StrategySet
from eqmodel._language.variables import Variable
from eqmodel._language.verbs import algebra
from eqmodel._language.verbs.relations import as_relation
from eqmodel._models.forms.game import Game
from eqmodel._models.forms.optimization import in_a_row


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
            integer: Only False, since the decision must be convex.

        Returns:
            The variable.

        Raises:
            ModelError: If the name is taken, the bounds cross, or data does not fit the shape or the labels.

        Examples:
            >>> import eqmodel as eq
            >>> eq.InverseOptimization().variable("x", 2, lower=0).name
            'decision.x'
        """
        if integer:
            raise ModelError(f"'{name}' cannot be an integer: inverse optimization needs a convex decision.")
        return self._decider.variable(
            name, shape, lower=lower, upper=upper, start=start, within=within, index=index, dims=dims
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
        vector = wrap(in_a_row(costs))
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
