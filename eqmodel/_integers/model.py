"""A model with integers, compiled, and that model at given parameters."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from eqmodel._compiler.numeric.rounding import Rounding
from eqmodel._compiler.problem import Instance, Problem, read_parameters
from eqmodel._errors import ModelError
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration, Named
from eqmodel._language.graph.nodes import Node, Norm, Operation, evaluate, substitute
from eqmodel._language.statement import Statement
from eqmodel._language.verbs import algebra
from eqmodel._results.points import start_within
from eqsolvers.integer.program import ROUNDING

# A row in integers alone holds if it is broken by at most this many times the bound on its rounding.
ROW_ROUNDINGS = 2.0

Parameters = dict[str, np.ndarray]


class Integral:
    """`problem` is the model at fixed integers: both bounds of each are a parameter that the user does not see.

    So nothing that is given `problem` can relax an integer, and its multipliers and sensitivities hold them fixed.
    """

    def __init__(self, model: Statement) -> None:
        model._check_complete()
        _refuse_what_has_no_meaning(model)
        self.shown, self.parameters = model._layout(), dict(model._parameters)
        self.integers = [variable for variable in model._variables.values() if variable.is_integer]
        self.is_integer = np.concatenate([np.full(each.size, each.is_integer) for each in model._variables.values()])
        self._objectives = [(agent.objective, agent.maximizes) for agent in model._agents.values()]
        view = model._view()
        view._integers = []
        # The integers' default values, for where a leader moves their bounds.
        self.start = np.concatenate([_fix_by_parameter(view, variable) for variable in self.integers])
        view._prune()
        self.problem = problem = Problem(view)
        problem.shown, self.lock = self.shown, problem.lock
        self.players = np.unique(problem.owner[self.is_integer])
        self.is_pure = bool(self.is_integer.all())

    def at(self, given: Mapping[Any, Any] | None) -> "IntegralInstance":
        return IntegralInstance(self, read_parameters(self, given))

    def fixed(self, parameters: Parameters, x: np.ndarray) -> Instance:
        """The continuous problem at the integers of x."""
        values = {_fixing_name(variable): x[self.shown.span(variable)].copy() for variable in self.integers}
        return Instance(self.problem, known=parameters | values)

    @cached_property
    def fixing_places(self) -> np.ndarray:
        """Where the parameters that fix the integers lie in p. They come last, in the integers' order."""
        return np.arange(len(self.problem.p) - self.is_integer.sum(), len(self.problem.p))

    def gain_by(self, player: int, reply: np.ndarray) -> Tensor:
        """What the player would gain by playing its part of `reply`, as an expression in everybody's variables."""
        ends = np.cumsum([family.size for family in self.shown.families.values()])
        family = int(ends.searchsorted(player, side="right"))
        objective, maximizes = self._objectives[family]
        assert objective is not None and objective.node is not None
        now, moves = objective.rearranged(objective.entries.ravel()[[player - ends[family]]]), dict[Node, Node]()
        for leaf, declaration in self.problem.leaves.items():
            if declaration.name in self.shown.variables and not declaration.is_parameter:
                span = self.shown.span(self.shown.variables[declaration.name])
                if (is_own := self.problem.owner[span] == player).any():
                    rivals = Tensor.of(leaf, (leaf.size,)).term(1.0 * ~is_own)
                    moves[leaf] = Operation(None, leaf.size, (rivals,), reply[span] * is_own)
        after = Tensor(substitute(objective.node, moves), now.entries)
        return algebra.subtract(after, now) if maximizes else algebra.subtract(now, after)

    @cached_property
    def own_places(self) -> list[np.ndarray]:
        """Where each player's variables lie in x."""
        owner = self.problem.owner
        return np.split(owner.argsort(kind="stable"), np.bincount(owner).cumsum()[:-1])

    @cached_property
    def is_whole_row(self) -> np.ndarray:
        """Which rows hold no continuous variable."""
        if self.is_pure or not len(self.problem.rows):
            return np.ones(len(self.problem.rows), dtype=bool)
        rows, columns = self.problem.row_function.pattern()
        return np.bincount(rows[~self.is_integer[columns]], minlength=len(self.problem.rows)) == 0


class IntegralInstance:
    """`lower` and `upper` are the declared bounds, which for an integer are whole."""

    def __init__(self, integral: Integral, parameters: Parameters) -> None:
        self.integral, self.problem, self.parameters = integral, integral.problem, parameters
        instance = Instance(
            integral.problem, {name: integral.parameters[name].shaped(parameters[name]) for name in parameters}
        )
        # The parameters that fix the integers enter no expression, so any values of them serve in `p`.
        self.p, self.lower, self.upper = instance.p, instance.lower, instance.upper
        for variable in integral.integers:
            span = integral.shown.span(variable)
            self.lower[span], self.upper[span] = bounds_at(variable, parameters)

    def fixed(self, x: np.ndarray) -> Instance:
        return self.integral.fixed(self.parameters, x)

    def rounded(self, x: np.ndarray) -> np.ndarray:
        """The nearest point within the bounds whose integers are whole."""
        return np.clip(np.where(self.integral.is_integer, np.round(x), x), self.lower, self.upper) + 0.0

    def broken_whole_rows(self, x: np.ndarray) -> np.ndarray:
        """The numbers of the rows in integers alone that x breaks by more than rounding."""
        function = self.problem.row_function
        if not self.integral.is_whole_row.any():
            return np.flatnonzero(self.integral.is_whole_row)
        rounding = Rounding(function.tape, work := function.work(x, self.p))
        holds = are_met(work[function.tape.outputs], rounding.of_outputs(), self.problem.is_equality)
        return np.flatnonzero(self.integral.is_whole_row & ~holds)


def are_met(values: np.ndarray, errors: np.ndarray, is_equality: np.ndarray) -> np.ndarray:
    """Whether rows hold to rounding. The first two have one entry for each row, or a column of them for each point."""
    excess = np.where(is_equality, np.abs(values.T), values.T).T
    return (excess <= 0) | ((excess <= ROW_ROUNDINGS * errors) & np.isfinite(errors))


def bounds_at(variable: Declaration, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """The variable's declared bounds, at these parameters. Those of an integer are whole."""
    bounds = {"lower": variable.lower.copy(), "upper": variable.upper.copy()}
    for side, (places, bound) in variable.moving.items():
        assert bound.node is not None
        bounds[side][places] = evaluate(bound.node, lambda leaf: parameters[leaf.declaration.name])[bound.entries]
    lower, upper = bounds.values()
    return whole_range(variable, lower, upper) if variable.is_integer else (lower, upper)


def whole_within(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A bound that is whole but for rounding, such as 0.3 / 0.1, counts as whole."""
    return np.ceil(low - ROUNDING * np.abs(low)) + 0.0, np.floor(high + ROUNDING * np.abs(high)) + 0.0


def whole_range(variable: Named, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `whole_within`, but it raises if some entry is left with no whole value."""
    lower, upper = whole_within(low, high)
    if not (is_ordered := lower <= upper).all():
        place = int(np.argmin(is_ordered))
        raise ModelError(
            f"'{variable.entry_name(place)}' is an integer, and no whole number lies between its bounds "
            f"{low[place]:g} and {high[place]:g}. Widen them."
        )
    return lower, upper


def _fixing_name(variable: Declaration) -> str:
    return f"fixed({variable.name})"


def _fix_by_parameter(view: Statement, variable: Declaration) -> np.ndarray:
    """Makes a new parameter both bounds of the variable, and returns that parameter's default value."""
    name, size = _fixing_name(variable), variable.size
    view._check_new(name, "parameter")
    start = np.round(start_within([variable], np.fmax(variable.lower, -np.inf), np.fmin(variable.upper, np.inf)))
    view._parameters[name] = value = Declaration(name, (size,), (None,), initial=start, is_parameter=True)
    view._register(value)
    bound, unknown = (np.arange(size), Tensor.of(value.leaf, (size,))), np.full(size, np.nan)
    view._substitute(variable, replace(variable, lower=unknown, upper=unknown, moving={"lower": bound, "upper": bound}))
    return start


def _refuse_what_has_no_meaning(model: Statement) -> None:
    for name in model._integers:
        if (agent := model._agents[str(model._variables[name].owner)]).objective is None:
            raise ModelError(
                f"'{name}' is an integer, so it needs an owner with one objective, and the {agent.title} has none. "
                "An operator, an equation or a bifunction has no meaning over whole numbers. Give it to a player "
                "that minimizes or maximizes."
            )
    weighted = [rows.name for rows in model._constraints.values() if set(rows.weights.values()) - {1}]
    others = {
        "Rosen's weights, which share out a multiplier that integers do not have. Leave them out": weighted,
        "Routes. Type it with a flow for each origin": model._route_sets,
        "implicit variables. Substitute the definitions": model._definitions,
        "a Euclidean norm. Use its square": any(type(node) is Norm for node in model._nodes),
    }
    for other, is_there in others.items():
        if is_there:
            raise ModelError(f"'{model.name}' has both integer variables and {other}.")
