"""What a solve returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from eqmodel._checker.balance import weigh
from eqmodel._checker.verdict import Status, Verdict
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._errors import EqModelError, ModelError
from eqmodel._language.arrays import as_expression, flat
from eqmodel._language.layout import Layout
from eqmodel._results.outcome import Outcome
from eqsolvers.monitor import Record


class BoundMultipliers(NamedTuple):
    """The gain from one more unit of room at the lower bound and at the upper. Both are >= 0."""

    lower: Any
    upper: Any


class Trace(Sequence[Record]):
    """The records of a solve, in order. A long run of a large model is thinned evenly."""

    def __init__(self, records: list[Record]) -> None:
        self._records = records

    def __getitem__(self, index: Any) -> Any:
        return self._records[index]

    def __len__(self) -> int:
        return len(self._records)

    def to_frame(self) -> Any:
        """A pandas DataFrame with one row for each record."""
        from eqmodel._results.tables import extra

        return extra("pandas").DataFrame([vars(record) for record in self._records])

    def __str__(self) -> str:
        from eqmodel._results import tables, text

        return text.render(tables.trace(self._records))

    def _repr_html_(self) -> str:
        from eqmodel._results import page, tables

        return page.table(tables.trace(self._records, most=40))

    def __repr__(self) -> str:
        return f"<trace of {len(self)} records>"


def _field(name: str, doc: str) -> Any:
    return property(attrgetter(f"_outcome.{name}"), doc=doc)


class Result:
    """A point, the checker's verdict on it, its multipliers, and the work that led to it."""

    status = _field("status", "How the solve ended: a `Status`, which compares equal to its string.")
    message = _field("message", "The verdict in words, and for an unsolved result what to try next.")
    method = _field("method", "The method that was asked for. The trace names the stages of `auto`.")
    guarantee = _field("guarantee", '"global", "local", or None if not solved.')
    x = _field("x", "All the variables, flat, in order of declaration.")
    residual = _field("residual", "The largest relative error in the KKT conditions.")
    violation = _field("violation", "The most by which a bound or constraint is broken, in its own units.")
    iterations = _field("iterations", "The number of iterations.")
    evaluations = _field("evaluations", "Evaluations of the gap, or for KKT methods of the conditions.")
    seconds = _field("seconds", "The time that the call took.")

    def __init__(
        self, layout: Layout, outcome: Outcome, instance: Instance | None = None, verdict: Verdict | None = None
    ) -> None:
        self._layout, self._outcome, self._instance, self._verdict = layout, outcome, instance, verdict

    @property
    def solved(self) -> bool:
        return self.status == Status.SOLVED

    @property
    def trace(self) -> Trace:
        return Trace(self._outcome.records)

    @property
    def parameters(self) -> dict[str, Any]:
        """The value that each parameter had."""
        shapes = self._layout.parameters
        return {name: shapes[name].shaped(values) for name, values in self._outcome.parameters.items()}

    def __getitem__(self, key: Any) -> Any:
        """The value of a variable, an expression or a full name: a float, or an array of its shape."""
        if self._instance is None and not isinstance(key, str) and hasattr(key, "declaration"):
            whole = self[key.declaration.name]
            return float(np.ravel(whole)[key.position]) if hasattr(key, "position") else whole
        if isinstance(key, str):
            if key in self._outcome.parameters:
                return self.parameters[key]
            variable = self._layout.variable(key)
            return variable.shaped(self.x[self._layout.span(variable)])
        expression = as_expression(key)
        values = self._live("Evaluating an expression").evaluate(flat(expression), self.x)
        return values.reshape(expression.shape) if expression.shape else float(values[0])

    # Without this, Python would iterate by asking for result[0], result[1] and so on for ever.
    __iter__ = None

    def multiplier(self, constraint: Any, player: Any = None) -> Any:
        """The gain from one more unit of slack, or for `lhs == rhs` from raising `rhs` by one.

        With `player`, a shared constraint's multiplier is multiplied by that player's weight.
        """
        handle = self._layout.constraint(constraint)
        if self._instance and not isinstance(constraint, str) and constraint._rows is not handle:
            raise ModelError(f"The constraint '{handle.name}' belongs to another model. Pass its name instead.")
        weight = handle.weight(player, self._layout.players)
        return handle.shaped(weight * self._outcome.multipliers[self._layout.span(handle)])

    def bound_multipliers(self, variable: Any) -> BoundMultipliers:
        """The multipliers of a variable's lower and upper bounds, each in the variable's shape."""
        layout, outcome = self._layout, self._outcome
        if isinstance(variable, str):
            family = layout.variable(variable)
            places = (layout.span(family).start + np.arange(family.size)).reshape(family.shape)
        else:
            symbols = flat(expression := as_expression(variable))
            if not all(hasattr(symbol, "declaration") for symbol in symbols):
                raise ModelError(f"{variable!r} is not a variable. Pass a variable, a part of one, or a full name.")
            starts = [layout.span(layout.variable(s.declaration.name)).start + s.position for s in symbols]
            places = np.reshape(starts, expression.shape)
        push = np.where(outcome.held[places], outcome.conditions[places], 0.0)
        sides = np.maximum(push, 0.0) + 0.0, np.maximum(-push, 0.0) + 0.0
        return BoundMultipliers(*(side if places.ndim else float(side) for side in sides))

    def _live(self, purpose: str) -> Instance:
        if self._instance is None:
            raise EqModelError(f"{purpose} needs the model. Solve it again with start=this result, and ask that one.")
        return self._instance

    def _once(self, name: str, compute: Callable[[Instance], Any]) -> Any:
        if name not in self._outcome.computed:
            instance = self._live(f"The {name}")
            with instance.problem.lock, np.errstate(all="ignore"):
                self._outcome.computed[name] = compute(instance)
        return self._outcome.computed[name]

    def _checked(self, instance: Instance) -> Verdict:
        if self._verdict is None:
            self._verdict = Verdict._withheld(weigh(System(instance), self.x, self._outcome.multipliers))
        return self._verdict

    @property
    def gap(self) -> float | None:
        """The method's own gap at `x`, or for KKT methods the one with alpha = 1. None with Rosen's weights."""
        from eqmodel._subsolvers.gap import Gap

        return self._once(
            "gap", lambda instance: None if instance.problem.weighted else Gap(instance).evaluate(self.x).gap
        )

    @property
    def regret(self) -> dict[str, float]:
        """The most that each player was found to gain by deviating alone."""
        return dict(self._once("regret", lambda instance: self._checked(instance).regret))

    @property
    def payoffs(self) -> dict[str, float]:
        """The value of each player's objective, with the sign that it was written with."""

        def compute(instance: Instance) -> dict[str, float]:
            agents = [party.agent for party in instance.problem.parties]
            values = instance.evaluate([agent.objective for agent in agents if agent.objective is not None], self.x)
            return dict(zip(self._layout.payers, values.tolist()))

        return dict(self._once("payoffs", compute))

    def sensitivity(self, target: Any, parameter: Any) -> Any:
        """The derivative of an expression, a player's payoff or a constraint's multiplier in a parameter.

        Its shape is the target's followed by the parameter's. Raises `SensitivityError` if there is none.
        """
        from eqmodel._studies.sensitivity import sensitivity

        instance = self._live("A sensitivity")
        with instance.problem.lock, np.errstate(all="ignore"):
            return sensitivity(self, self._checked(instance)._balance, target, parameter)

    def to_frame(self) -> Any:
        """A pandas DataFrame with one row for each entry of each variable."""
        from eqmodel._results.tables import variable_frame

        return variable_frame(self)

    def plot(self, kind: str = "convergence", ax: Any = None) -> Any:
        """Draw "convergence", "best_response" or "partition", and return the Matplotlib figure."""
        from eqmodel._results.plots import plot_result

        return plot_result(self, kind, ax)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page with the verdict, tables and plots."""
        from eqmodel._results import files, page

        files.write_atomically(path, page.report(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, for `eq.load_result`."""
        from eqmodel._results import files

        files.write_atomically(path, files.dumps(self))

    def load_into(self, pyomo_model: Any) -> None:
        """Write the values and duals back into the Pyomo model that `eq.from_pyomo` read."""
        origin = self._live("load_into").problem.origin
        if origin is None:
            raise ModelError("load_into is for a model made by eq.from_pyomo, and this one was declared directly.")
        origin.load(self, pyomo_model)

    def __str__(self) -> str:
        from eqmodel._results import text

        return text.summary(self)

    def _repr_html_(self) -> str:
        from eqmodel._results import page

        return page.summary(self)

    def __repr__(self) -> str:
        return f"<result of {self._layout.name!r}: {self.status} by {self.method}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled functions cannot be pickled, so a copy is what saving and loading would give.
        from eqmodel._results import files

        return files.loads, (files.dumps(self),)
