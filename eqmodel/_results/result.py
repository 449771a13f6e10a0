"""What a solve returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from eqmodel._checker.verdict import Status, Verdict, best_evidence
from eqmodel._compiler.problem import Instance
from eqmodel._errors import EqModelError, ModelError, UnknownNameError, unknown
from eqmodel._kkt.tolerances import LOOSEST, TOLERANCE
from eqmodel._language.arrays.alignment import fit
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Multiplier, Rows
from eqmodel._language.graph.nodes import Leaf, Node, evaluate, sources_of
from eqmodel._language.handles import Constraint
from eqmodel._language.layout import Layout
from eqmodel._language.verbs.data import read
from eqmodel._results import canvas, files, frames, page, plots, sheets, tables, text
from eqmodel._results.outcome import Outcome
from eqmodel._results.sensitivity import sensitivity
from eqmodel._results.value_plots import plot_values
from eqmodel._subsolvers.gap import Gap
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
        return tables.extra("pandas").DataFrame([vars(record) for record in self._records])

    def __str__(self) -> str:
        return text.render(tables.trace(self._records))

    def _repr_html_(self) -> str:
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
    isolated = _field("isolated", "Whether no other equilibrium lies arbitrarily near. None if that is not known.")
    residual = _field(
        "residual", "The relative distance to an exact solution, or without one the worst condition's error."
    )
    violation = _field("violation", "The most by which a bound or constraint is broken, in its own units.")
    iterations = _field("iterations", "The number of iterations.")
    evaluations = _field("evaluations", "Evaluations of the gap, or for KKT methods of the conditions.")
    objective = _field("objective", "What the one leader, `optimize` or `calibrate` reached. Otherwise None.")
    bound = _field("bound", "A proved bound on `objective`, which no choice can beat. None without a proof.")
    optimistic = _field(
        "optimistic", "Whether the followers were found to have an equilibrium that is worse for a leader."
    )
    unidentified = _field("unidentified", "After `calibrate`, the entries of parameters that the data leave open.")
    subsolvers = _field("subsolvers", "For the papers' methods, what solved their subproblems. Otherwise None.")
    seconds = _field("seconds", "The time that the call took.")

    def __init__(
        self, layout: Layout, outcome: Outcome, instance: Instance | None = None, verdict: Verdict | None = None
    ) -> None:
        self._layout, self._outcome, self._instance, self._verdict = layout, outcome, instance, verdict
        # The compiled model, which knows what each leaf stands for. A loaded result has none.
        self._source: Any = instance and instance.problem
        self._payoff_array: np.ndarray | None = None

    @property
    def x(self) -> np.ndarray:
        """All the variables, flat, in order of declaration. Each use gives a new array."""
        return self._outcome.x.copy()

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
        values = self._tensor(key).entries
        return np.array(values) if values.ndim else float(values)

    def _tensor(self, key: Any) -> Tensor:
        """The values of a full name or an expression, on its axes."""
        layout, outcome = self._layout, self._outcome
        if isinstance(key, str):
            named = layout.parameters.get(key) or layout.variable(key)
            values = outcome.parameters[key] if key in layout.parameters else outcome.x[layout.span(named)]
            return Tensor(None, values.reshape(named.shape), named.axes)
        tensor = read(key)
        if self._source is None and isinstance(tensor.node, Leaf):
            symbol = tensor.node.declaration
            whole = self._labelled(symbol.rows.name) if isinstance(symbol, Multiplier) else self._tensor(symbol.name)
            stored = fit(whole, Tensor(None, symbol.tensor.entries, symbol.axes))
            return Tensor(None, np.asarray(stored.entries.ravel()[tensor.entries]), tensor.axes)
        if self._source is None:
            self._live("Evaluating an expression")
        tensor = tensor.as_expression()
        assert tensor.node is not None
        values = evaluate(tensor.node, self._leaf_values, self._known_values)
        return Tensor(None, np.asarray(values[tensor.entries]), tensor.axes)

    def _leaf_values(self, leaf: Leaf) -> np.ndarray:
        layout, outcome, symbol = self._layout, self._outcome, leaf.declaration
        if isinstance(symbol, Multiplier) and layout.constraints.get(symbol.rows.name) is symbol.rows:
            return outcome.multipliers[layout.span(symbol.rows)]
        if leaf in self._source.leaves and symbol.name in layout.parameters:
            return outcome.parameters[symbol.name]
        if leaf in self._source.leaves and symbol.name in layout.variables:
            return outcome.x[layout.span(symbol)]
        raise ModelError(f"'{symbol.name}' is not part of the model that was solved. Use one of its names.")

    @cached_property
    def _known_values(self) -> WeakKeyDictionary[Node, np.ndarray]:
        """So that reading a large expression entry by entry evaluates it once."""
        return WeakKeyDictionary()

    def _multipliers(self, constraint: Rows) -> Tensor:
        return Tensor(
            None, self._outcome.multipliers[self._layout.span(constraint)].reshape(constraint.shape), constraint.axes
        )

    def _payoffs_of(self, name: str) -> Tensor:
        layout = self._layout
        if name not in layout.families:
            return Tensor(None, np.array(self.payoffs[name]))
        family = layout.families[name]
        if not family.has_objective:
            raise ModelError(f"'{name}' has no objective in this model. Ask for one of its variables instead.")
        values = self._payoff_values()[layout.optimizer_spans[name]]
        return Tensor(None, values, (family.axis,)) if family.axis else Tensor(None, values.reshape(()))

    def _labelled(self, what: Any) -> Tensor:
        """The values of an expression, the multipliers of a constraint, or the payoffs of a player or family."""
        layout = self._layout
        if hasattr(what, "_agent"):
            return self._payoffs_of(what.name)
        if isinstance(what, Constraint):
            return self._multipliers(self._constraint(what))
        if not isinstance(what, str) or what in layout.variables or what in layout.parameters:
            return self._tensor(what)
        if what in layout.constraints:
            return self._multipliers(layout.constraints[what])
        if what in layout.families or what in layout.optimizers:
            return self._payoffs_of(what)
        raise unknown("name", what, [*layout.variables, *layout.constraints, *layout.families, *layout.parameters])

    def table(self, what: Any) -> Any:
        """A labelled Series or DataFrame: of an expression, a constraint's multipliers, or a family's payoffs."""
        return frames.table(self._labelled(what), tables.name_of(what))

    # Without this, Python would iterate by asking for result[0], result[1] and so on for ever.
    __iter__ = None

    def multiplier(self, constraint: Any, player: Any = None) -> Any:
        """The gain from one more unit of slack, or for `lhs == rhs` from raising `rhs` by one.

        With `player`, a shared constraint's multiplier is multiplied by that player's weight.
        """
        rows = self._constraint(constraint)
        return rows.shaped(self._layout.weight(rows, player) * self._outcome.multipliers[self._layout.span(rows)])

    def _constraint(self, key: Any) -> Rows:
        rows = self._layout.constraint(key)
        if self._source and not isinstance(key, str) and key._rows is not rows:
            raise ModelError(f"The constraint '{rows.name}' belongs to another model. Pass its name instead.")
        return rows

    def bound_multipliers(self, variable: Any) -> BoundMultipliers:
        """The multipliers of a variable's lower and upper bounds, each in the variable's shape."""
        layout, outcome = self._layout, self._outcome
        if isinstance(variable, str):
            named = layout.variable(variable)
            places = (layout.span(named).start + np.arange(named.size)).reshape(named.shape)
        else:
            tensor = read(variable).as_expression()
            places = np.empty(tensor.shape, dtype=np.int64)
            for node, chosen, positions in sources_of(tensor.node, tensor.entries.ravel()):  # type: ignore[arg-type]
                if not isinstance(node, Leaf):
                    raise ModelError(f"{variable!r} is not a variable. Pass a variable, a part of one, or a full name.")
                places.flat[chosen] = layout.span(layout.variable(node.declaration.name)).start + positions
        push = np.where(outcome.active[places], outcome.conditions[places], 0.0)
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
            tolerance = min(max(TOLERANCE, 2 * self.residual), LOOSEST)
            evidence = best_evidence(
                instance, instance.problem.widened(self.x), self._outcome.multipliers, tolerance, thorough=False
            )
            self._verdict = Verdict(evidence, tolerance if self.solved else None)
        return self._verdict

    @property
    def gap(self) -> float | None:
        """The method's own gap at `x`, or for KKT methods the one with alpha = 1. None with Rosen's weights."""

        def gap_at(instance: Instance) -> float | None:
            return None if instance.problem.weighted else Gap(instance).evaluate(instance.problem.widened(self.x)).gap

        return self._once("gap", gap_at)

    @property
    def regret(self) -> dict[str, float]:
        """The most that each player was found to gain by deviating alone."""
        return dict(self._once("regret", lambda instance: self._checked(instance).regret))

    @property
    def payoffs(self) -> dict[str, float]:
        """The value of each player's objective, with the sign that it was written with."""
        if "payoffs" not in self._outcome.computed:
            self._outcome.computed["payoffs"] = dict(zip(self._layout.optimizers, self._payoff_values().tolist()))
        return dict(self._outcome.computed["payoffs"])

    def _payoff_values(self) -> np.ndarray:
        if self._payoff_array is None and "payoffs" in self._outcome.computed:
            self._payoff_array = np.array(list(self._outcome.computed["payoffs"].values()), dtype=float)
        elif self._payoff_array is None:
            instance = self._live("The payoffs")
            problem = instance.problem
            with problem.lock, np.errstate(all="ignore"):
                self._payoff_array = instance.payoffs(problem.widened(self._outcome.x))
        return self._payoff_array

    def sensitivity(self, target: Any, parameter: Any) -> Any:
        """The derivative of an expression, a player's payoff or a constraint's multiplier in a parameter.

        Its shape is the target's followed by the parameter's. Raises `SensitivityError` if there is none.
        """
        instance = self._live("A sensitivity")
        with instance.problem.lock, np.errstate(all="ignore"):
            return sensitivity(self, self._checked(instance)._exact, target, parameter)

    def to_frame(self) -> Any:
        """A pandas DataFrame with one row for each entry of each variable."""
        return frames.variable_frame(self)

    def plot(self, what: Any = "convergence", ax: Any = None, *, kind: str | None = None) -> Any:
        """Draw what `table` takes, or "convergence", "best_response" or "partition". Returns the Matplotlib figure."""
        what = what if kind is None else kind
        if isinstance(what, str) and what in plots.KINDS:
            return plots.plot_result(self, what, ax)
        try:
            values = self._labelled(what)
        except UnknownNameError:
            layout = self._layout
            raise unknown(
                "plot", what, [*plots.KINDS, *layout.variables, *layout.constraints, *layout.families]
            ) from None
        name = tables.name_of(what)
        is_payoff = name in self._layout.families and name not in self._layout.variables
        return plot_values(values, self._layout.name, "objective" if is_payoff else name, canvas.axes_for(ax))

    def plot_objective(self, along: Any = None, ax: Any = None, *, span: tuple[float, float] | None = None) -> Any:
        """Draw a leader's objective against one entry of what it chooses, with the kinks marked."""
        raise ModelError(
            "plot_objective is for a model with a leader, `optimize` or `calibrate`, and a result that was not loaded "
            "from a file."
        )

    @property
    def _has_objective_plot(self) -> bool:
        return False

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write every variable, multiplier, payoff and parameter, with one row for each entry."""
        files.write_atomically(path, sheets.to_csv(self))

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write the same as a workbook, with a sheet for each array."""
        files.write_atomically(path, sheets.to_excel(self))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page with the verdict, tables and plots."""
        files.write_atomically(path, page.report(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, for `eq.load_result`."""
        files.write_atomically(path, files.dumps(self))

    def load_into(self, pyomo_model: Any) -> None:
        """Write the values and duals back into the Pyomo model that `eq.from_pyomo` read."""
        origin = (self._source or self._live("load_into").problem).origin
        if origin is None:
            raise ModelError("load_into is for a model made by eq.from_pyomo, and this one was declared directly.")
        origin.load(self, pyomo_model)

    def __str__(self) -> str:
        return text.summary(self)

    def _repr_html_(self) -> str:
        return page.summary(self)

    def __repr__(self) -> str:
        return f"<result of {self._layout.name!r}: {self.status} by {self.method}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled functions cannot be pickled, so a copy is what saving and loading would give.
        return _from_json, (files.dumps(self),)


def _from_json(content: str) -> Result:
    return Result(*files.loads(content))


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote. The model is not needed."""
    return Result(*files.loads(Path(path).read_bytes(), os.fspath(path)))
