"""Finds the numbers of a result by name, expression or handle, and asks the model for those that it lacks."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol, TypeAlias, TypeVar, runtime_checkable
from weakref import WeakKeyDictionary

import numpy as np

from eqmodel._checker.verdict import Verdict, best_evidence
from eqmodel._compiler.problem import Instance
from eqmodel._errors import EqModelError, ModelError, unknown
from eqmodel._kkt.tolerances import LOOSEST, TOLERANCE
from eqmodel._language.arrays.alignment import fit
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Multiplier, Rows
from eqmodel._language.expression import Expression
from eqmodel._language.graph.nodes import Leaf, Node, evaluate
from eqmodel._language.handles import Constraint
from eqmodel._language.layout import Layout
from eqmodel._language.statement import Agent
from eqmodel._language.verbs.data import read
from eqmodel._results.facts import Facts
from eqmodel._results.outcome import Outcome

T = TypeVar("T")


@runtime_checkable
class Chooser(Protocol):
    """A player, a family of players, a leader, or a model that has none of these."""

    _agent: Agent

    @property
    def name(self) -> str: ...


# What has a value: a full name, an expression, or a list or array of expressions.
Quantity: TypeAlias = str | Expression | Sequence[Expression] | np.ndarray
# What has a table: a quantity, a constraint (for its multipliers), or a player or family (for its payoffs).
Subject: TypeAlias = Quantity | Constraint | Chooser


class Lookup(Facts):
    """`instance` is the compiled model at the parameters of the solve. A loaded result has none."""

    def __init__(
        self, layout: Layout, outcome: Outcome, instance: Instance | None = None, verdict: Verdict | None = None
    ) -> None:
        self._layout, self._outcome, self._instance, self._verdict = layout, outcome, instance, verdict
        # The compiled model, which knows what each leaf stands for. A leader's is of a class that lies above this one.
        self._source: Any = instance and instance.problem
        self._payoff_array: np.ndarray | None = None

    def _tensor(self, key: Quantity) -> Tensor:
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
            return Tensor(None, np.array(self._payoffs_by_name()[name]))
        family = layout.families[name]
        if not family.has_objective:
            raise ModelError(f"'{name}' has no objective in this model. Ask for one of its variables instead.")
        values = self._payoff_values()[layout.optimizer_spans[name]]
        return Tensor(None, values, (family.axis,)) if family.axis else Tensor(None, values.reshape(()))

    def _labelled(self, what: Subject) -> Tensor:
        """The values of an expression, the multipliers of a constraint, or the payoffs of a player or family."""
        layout = self._layout
        if isinstance(what, Chooser):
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

    def _constraint(self, key: str | Constraint) -> Rows:
        rows = self._layout.constraint(key)
        if self._source and not isinstance(key, str) and key._rows is not rows:
            raise ModelError(f"The constraint '{rows.name}' belongs to another model. Pass its name instead.")
        return rows

    def _live(self, purpose: str) -> Instance:
        if self._instance is None:
            raise EqModelError(f"{purpose} needs the model. Solve it again with start=this result, and ask that one.")
        return self._instance

    def _once(self, name: str, compute: Callable[[Instance], T]) -> T:
        if name not in self._outcome.computed:
            instance = self._live(f"The {name}")
            with instance.problem.lock, np.errstate(all="ignore"):
                self._outcome.computed[name] = compute(instance)
        return self._outcome.computed[name]

    def _checked(self, instance: Instance) -> Verdict:
        if self._verdict is None:
            tolerance = min(max(TOLERANCE, 2 * self.residual), LOOSEST)
            evidence = best_evidence(
                instance,
                instance.problem.widened(self._outcome.x.copy()),
                self._outcome.multipliers,
                tolerance,
                thorough=False,
            )
            self._verdict = Verdict(evidence, tolerance if self.solved else None)
        return self._verdict

    def _payoffs_by_name(self) -> dict[str, float]:
        if "payoffs" not in self._outcome.computed:
            self._outcome.computed["payoffs"] = dict(zip(self._layout.optimizers, self._payoff_values().tolist()))
        return self._outcome.computed["payoffs"]

    def _payoff_values(self) -> np.ndarray:
        if self._payoff_array is None and "payoffs" in self._outcome.computed:
            self._payoff_array = np.array(list(self._outcome.computed["payoffs"].values()), dtype=float)
        elif self._payoff_array is None:
            instance = self._live("The payoffs")
            problem = instance.problem
            with problem.lock, np.errstate(all="ignore"):
                self._payoff_array = instance.payoffs(problem.widened(self._outcome.x))
        return self._payoff_array
