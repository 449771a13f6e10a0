"""The three basic forms: games, variational inequalities and Ky Fan inequalities."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from eqmodel._errors import ModelError, unknown
from eqmodel._language.arrays import as_expression, flat, pack, wrap
from eqmodel._language.chooser import Chooser
from eqmodel._language.declarations import Constraint, Declaration, check_name
from eqmodel._language.graph import evaluate
from eqmodel._language.model import Agent, Model, new_symbols
from eqmodel._language.nodes import Scalar, Symbol


class Player(Chooser):
    """One player of a game. Its constraints may involve rivals, which makes the game generalized."""

    def __init__(self, game: Model, name: str) -> None:
        self.name = name
        self._model = game
        self._agent = game._agents[name]

    def minimize(self, objective: Any) -> None:
        """Give the player a cost."""
        self._set_objective(objective, maximizes=False)

    def maximize(self, objective: Any) -> None:
        """Give the player a payoff."""
        self._set_objective(objective, maximizes=True)

    def operator(self, variable: Any, operator: Any) -> None:
        """Make the player a market: `operator(price, supply - demand)` in place of an objective."""
        self._set_operator(variable, operator)

    def __repr__(self) -> str:
        return f"<player {self.name!r}>"


class Game(Model):
    """Find strategies from which no player gains by deviating alone."""

    def player(self, name: str) -> Player:
        """Add a player."""
        check_name(name, "player")
        if name in self._agents:
            raise ModelError(f"The game already has a player '{name}'. Give this one another name.")
        self._agents[name] = Agent(name, f"{name}.")
        self._compiled = None
        return Player(self, name)

    def shared(
        self, constraint: Any, name: str | None = None, *, weights: Mapping[Any, float] | None = None
    ) -> Constraint:
        """Add a constraint that binds everybody, with one multiplier.

        With `weights`, each player faces its weight (1 if not named) times that multiplier.
        """
        if not isinstance(weights or {}, Mapping):
            raise ModelError("The weights of a shared constraint must be a dict from player names to numbers.")
        named = {getattr(player, "name", player): weight for player, weight in (weights or {}).items()}
        for player, weight in named.items():
            if player not in self._agents:
                raise unknown("player", player, self._agents)
            if not (isinstance(weight, numbers.Real) and 0 < float(weight) < math.inf):
                raise ModelError(f"The weight of '{player}' is {weight!r}. Give a positive, finite number.")
        return self._add_constraint(constraint, name, None, {key: float(named[key]) for key in named})

    def _check_complete(self) -> None:
        for agent in self._agents.values():
            if not agent.symbols:
                raise ModelError(f"The {agent.title} has no variable. Declare one with .variable(name).")
            if agent.objective is None and not agent.operators:
                raise ModelError(f"The {agent.title} has no objective. Call its minimize, maximize or operator.")
        super()._check_complete()


class SoleAgentModel(Model, Chooser):
    """A model without players."""

    def __init__(self, name: str = "model") -> None:
        super().__init__(name)
        self._model = self
        self._agent = self._agents[name] = Agent(name)

    def _deviation(self, symbol: Symbol) -> Symbol:
        if symbol not in self._deviations:
            source = symbol.declaration
            twin = Declaration(f"deviation({source.name})", source.shape, source.labels, initial=source.initial)
            self._register(twin, symbols := new_symbols(twin))
            self._deviations.update(zip(self._symbols[source], symbols))
        return self._deviations[symbol]


class VariationalInequality(SoleAgentModel):
    """Find a feasible x with F(x) . (y - x) >= 0 for every feasible y.

    On bounds alone this is a mixed complementarity problem.
    """

    def operator(self, variable: Any, operator: Any) -> None:
        """Pair a variable with its part of F: F >= 0 at a lower bound, <= 0 at an upper, 0 between."""
        self._set_operator(variable, operator)


class EquilibriumProblem(SoleAgentModel):
    """Find a feasible x with f(x, y) >= 0 for every feasible y, where f(x, x) = 0."""

    def deviation(self, variable: Any) -> Any:
        """The y that goes with the variable x."""
        x = as_expression(variable)
        for symbol in flat(x):
            if type(symbol) is not Symbol or self._variables.get(symbol.declaration.name) is not symbol.declaration:
                raise ModelError(f"{symbol!r} is not a variable of '{self.name}'. Pass one of its variables.")
        return wrap(pack([self._deviation(symbol) for symbol in flat(x)], x.shape), x.labels)

    def bifunction(self, expression: Any) -> None:
        """Give f, an expression in the variables and their deviations."""
        if self._agent.pieces:
            raise ModelError(f"'{self.name}' already has a bifunction. Give one, with all the terms.")
        function = self._scalar(expression, "bifunction")
        if value := self._diagonal_value(function):
            raise ModelError(
                f"The bifunction of '{self.name}' must be 0 where y = x, and is {value:g} at such a point. "
                "Subtract f(x, x) from it."
            )
        self._agent.pieces = [function]

    def _diagonal_value(self, function: Scalar) -> float:
        """f(x, x) at a sampled point where it is more than rounding, or 0."""
        random = np.random.default_rng(0)
        for _ in range(4):
            values = {
                symbol: value
                for declaration in self._parameters.values()
                for symbol, value in zip(self._symbols[declaration], declaration.initial)
            }
            apart = {}
            for declaration in self._variables.values():
                first, second = (_sample(declaration, random) for _ in range(2))
                for symbol, here, there in zip(self._symbols[declaration], first, second):
                    values[symbol] = here
                    if symbol in self._deviations:
                        values[self._deviations[symbol]], apart[self._deviations[symbol]] = here, there
            on = evaluate([function], values.__getitem__)[0]
            off = evaluate([function], (values | apart).__getitem__)[0]
            if abs(on) > 1e-6 * abs(off):
                return on
        return 0.0

    def _check_complete(self) -> None:
        super()._check_complete()
        if not self._agent.pieces:
            raise ModelError(f"'{self.name}' has no bifunction. Call bifunction(expression in x and y).")


def _sample(declaration: Declaration, random: np.random.Generator) -> np.ndarray:
    lower, upper = (
        np.full(declaration.size, default) if bound.dtype == object else bound
        for bound, default in ((declaration.lower, -np.inf), (declaration.upper, np.inf))
    )
    low = np.where(np.isfinite(lower), lower, np.minimum(upper - 1, 0))
    return random.uniform(low, np.where(np.isfinite(upper), upper, low + 1))
