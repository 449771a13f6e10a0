"""A saddle point, as a zero-sum game of two players."""

from eqmodel._language.hints import ExpressionLike
from eqmodel._models.forms.game import Game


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
