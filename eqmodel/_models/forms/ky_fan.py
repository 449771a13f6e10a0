"""Ky Fan inequalities, which are stated by a bifunction."""

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration
from eqmodel._language.expression import Expression, wrap
from eqmodel._language.graph.nodes import evaluate
from eqmodel._language.hints import ExpressionLike
from eqmodel._language.verbs.data import read
from eqmodel._models.forms.sole_agent import SoleAgentModel


class EquilibriumProblem(SoleAgentModel):
    """A Ky Fan inequality: find a feasible x with f(x, y) >= 0 for every feasible y, where f(x, x) = 0.

    Args:
        name: A name for results and messages.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.EquilibriumProblem()
        >>> x = model.variable("x", lower=0, upper=5)
        >>> y = model.deviation(x)
        >>> model.bifunction((x + y - 4) * (y - x))
        >>> round(eq.solve(model)[x], 6)
        2.0
    """

    def deviation(self, variable: ExpressionLike) -> Expression:
        """Get the y that goes with a variable x, to write the bifunction with.

        Args:
            variable: A variable of this model, or a part of one.

        Returns:
            An expression with the same shape and labels.

        Raises:
            ModelError: If it is no variable of this model.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.EquilibriumProblem()
            >>> x = model.variable("x", lower=0, upper=5)
            >>> y = model.deviation(x)
            >>> model.bifunction((x + y - 4) * (y - x))
            >>> round(eq.solve(model)[x], 6)
            2.0
        """
        self._own_entries(x := read(variable))
        return wrap(self._deviated(x))

    def bifunction(self, expression: ExpressionLike) -> None:
        """Give the bifunction f(x, y).

        Args:
            expression: A scalar in the variables and their deviations, which is 0 where y = x.

        Raises:
            ModelError: If it is not 0 there or is no scalar, or the model has a bifunction already.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.EquilibriumProblem()
            >>> x = model.variable("x", lower=0, upper=5)
            >>> y = model.deviation(x)
            >>> model.bifunction((x + y - 4) * (y - x))
            >>> round(eq.solve(model)[x], 6)
            2.0
        """
        if self._agent.pieces:
            raise ModelError(f"'{self.name}' already has a bifunction. Give one, with all the terms.")
        function = self._scalar(expression, "bifunction")
        if value := self._diagonal_value(function):
            raise ModelError(
                f"The bifunction of '{self.name}' must be 0 where y = x, and is {value:g} at such a point. "
                "Subtract f(x, x) from it."
            )
        self._agent.pieces = [function]

    def _diagonal_value(self, function: Tensor) -> float:
        """f(x, x) at a sampled point where it is more than rounding, or 0."""
        random = np.random.default_rng(0)

        def value_at(values: dict[Declaration, np.ndarray]) -> float:
            assert function.node is not None
            return evaluate(function.node, lambda leaf: values[self._leaves[leaf]])[function.entries.item()]

        for _ in range(4):
            together = {parameter: parameter.initial for parameter in self._parameters.values()}
            apart = {}
            for name, variable in self._variables.items():
                together[variable] = _sample(variable, random)
                if twin := self._deviations.get(name):
                    together[twin], apart[twin] = together[variable], _sample(variable, random)
            on = value_at(together)
            if on and abs(on) > 1e-6 * abs(value_at(together | apart)):
                return on
        return 0.0

    def _check_complete(self) -> None:
        super()._check_complete()
        if not self._agent.pieces:
            raise ModelError(f"'{self.name}' has no bifunction. Call bifunction(expression in x and y).")


def _sample(declaration: Declaration, random: np.random.Generator) -> np.ndarray:
    lower, upper = np.fmax(declaration.lower, -np.inf), np.fmin(declaration.upper, np.inf)
    low = np.where(np.isfinite(lower), lower, np.minimum(upper - 1, 0))
    return random.uniform(low, np.where(np.isfinite(upper), upper, low + 1))
