"""`compare`: several methods on several models, with performance and data profiles."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from eqmodel._calls import solve_quietly
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.problem import Instance, Problem
from eqmodel._errors import ModelError, unknown
from eqmodel._models.model import Model
from eqmodel._results import tables, text
from eqmodel._results.outcome import Outcome
from eqmodel._results.result import Result
from eqmodel._solving.arguments import (
    CompareOptions,
)
from eqmodel._solving.methods import METHODS
from eqmodel._solving.options import check_arguments
from eqmodel._solving.progress import Progress
from eqmodel._studies import shipping
from eqmodel._studies.profile_plots import plot_profiles
from eqsolvers import profiles

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COSTS = ("evaluations", "inner_evaluations", "iterations", "seconds")


class Comparison:
    """What several methods spent on several models, as `eq.compare` returns it. It prints as a table.

    Attributes:
        models: The models' names.
        methods: The methods' names or labels.
        cost: What was counted, such as "evaluations".
        costs: `costs[i, j]` is what method j spent on model i, and infinite where it failed or refused the model.
        results: `results[i][j]` is that run's result, or None for a refusal.

    Examples:
        >>> import eqmodel as eq
        >>> models = [eq.families.quadratic_game(2, seed) for seed in range(2)]
        >>> comparison = eq.compare(models, ["newton", "descent"])
        >>> comparison.costs.shape, comparison.results[0][1].method
        ((2, 2), 'descent')
    """

    def __init__(
        self, models: list[Model], methods: list[str], results: list[list[Result | None]], cost: str, costs: np.ndarray
    ) -> None:
        self.models = [model.name for model in models]
        self.methods, self.results, self.cost, self.costs = methods, results, cost, costs
        self._sizes = np.array([model._counts["variables"] for model in models])

    def performance_profile(self, ratios: ArrayLike) -> dict[str, np.ndarray]:
        """Compute the performance profile: how often each method comes within a factor of the cheapest.

        Args:
            ratios: One factor or several. At 1, the profile is how often a method is the cheapest.

        Returns:
            For each method, the share of the models that it solved within each ratio of the least cost.

        Examples:
            >>> import eqmodel as eq
            >>> models = [eq.families.quadratic_game(2, seed) for seed in range(2)]
            >>> comparison = eq.compare(models, ["newton", "descent"])
            >>> comparison.performance_profile([1000])["newton"].tolist()
            [1.0]
        """
        return dict(zip(self.methods, profiles.performance_profile(self.costs, np.atleast_1d(ratios))))

    def data_profile(self, budgets: ArrayLike) -> dict[str, np.ndarray]:
        """Compute the data profile: how often each method succeeds within a budget.

        Args:
            budgets: One budget or several, in units of n + 1 for a model with n variables.

        Returns:
            For each method, the share of the models that it solved within each budget.

        Examples:
            >>> import eqmodel as eq
            >>> models = [eq.families.quadratic_game(2, seed) for seed in range(2)]
            >>> comparison = eq.compare(models, ["newton", "descent"])
            >>> comparison.data_profile([1000])["newton"].tolist()
            [1.0]
        """
        return dict(zip(self.methods, profiles.data_profile(self.costs, self._sizes, np.atleast_1d(budgets))))

    def to_frame(self) -> "pandas.DataFrame":
        """Tabulate the costs.

        Returns:
            A DataFrame with a row for each model and a column for each method.

        Examples:
            >>> import eqmodel as eq
            >>> models = [eq.families.quadratic_game(2, seed) for seed in range(2)]
            >>> comparison = eq.compare(models, ["newton", "descent"])
            >>> list(comparison.to_frame().columns)
            ['newton', 'descent']
        """
        return tables.extra("pandas").DataFrame(self.costs, index=self.models, columns=self.methods)

    def plot(self, axes: "Iterable[Axes] | None" = None) -> "Figure":
        """Draw the performance and data profiles side by side. This needs Matplotlib.

        Args:
            axes: A pair of Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The figure.

        Examples:
            >>> import eqmodel as eq
            >>> models = [eq.families.quadratic_game(2, seed) for seed in range(2)]
            >>> comparison = eq.compare(models, ["newton", "descent"])
            >>> len(comparison.plot().axes)
            2
        """
        return plot_profiles(self, axes)

    def __str__(self) -> str:
        cheapest, rows = self.performance_profile(1), []
        for method, costs in zip(self.methods, self.costs.T):
            passed = costs[np.isfinite(costs)]
            wins = round(cheapest[method][0] * len(costs))
            rows.append([method, len(passed), wins, np.median(passed) if len(passed) else None])
        return text.render(
            tables.Table(["method", f"solved of {len(self.models)}", "cheapest", f"median {self.cost}"], rows)
        )

    __repr__ = __str__


def _costs(results: list[Result | None], cost: str, gate: float | None, best: float | None) -> list[float]:
    if gate is None:
        return [_spent(result, cost) if result and result.solved else np.inf for result in results]
    traces = [[record for record in result.trace if _gap(record) is not None] if result else [] for result in results]
    best = min((_gap(record) for trace in traces for record in trace), default=0.0) if best is None else best
    level = best + gate * (next((_gap(trace[0]) for trace in traces if trace), best) - best)
    passes = [next((record for record in trace if _gap(record) <= level), None) for trace in traces]
    field = {"iterations": "iteration", "evaluations": "found_at"}.get(cost, cost)
    return [getattr(record, field, record.evaluations) if record else np.inf for record in passes]


def _gap(record: Any) -> Any:
    gap = getattr(record, "exact_gap", record.gap)
    return gap if gap is None else max(gap, getattr(record, "violation", 0.0))


def _spent(result: Result, cost: str) -> float:
    if cost == "inner_evaluations":
        return getattr(result.trace[-1], cost, result.evaluations)
    return getattr(result, cost)


def _run(model: Model | bytes, entries: list[dict[str, Any]]) -> list[Outcome | None]:
    opened = shipping.unpack(model) if isinstance(model, bytes) else model
    outcomes: list[Outcome | None] = []
    for options in entries:
        try:
            outcomes.append(outcome := solve_quietly(opened, **options)._outcome)
        except ModelError as error:
            # A refusal counts as a failure, but a misspelt option is the caller's to hear about.
            if isinstance(error, ValueError):
                raise
            outcomes.append(None)
            continue
        if outcome.status == "interrupted" and "callback" not in options:
            raise KeyboardInterrupt
    return outcomes


def _live_result(problem: Problem, outcome: Outcome | None) -> Result | None:
    return None if outcome is None else Result(problem.shown, outcome, Instance(problem, known=outcome.parameters))


def compare(
    models: Iterable[Model],
    methods: Iterable[str] | Mapping[str, Mapping[str, Any]],
    executor: Executor | None = None,
    *,
    cost: Literal["evaluations", "inner_evaluations", "iterations", "seconds"] = "evaluations",
    gate: float | None = None,
    best: float | None = 0.0,
    progress: bool | None = None,
    **options: Unpack[CompareOptions],
) -> Comparison:
    """Run every method on every model, and record what each run cost.

    Args:
        models: Models without leaders.
        methods: Names of methods, or a dict from labels to arguments of `solve`, such as `{"slow": {"method":
            "descent", "gamma": 0.9}}`.
        executor: A `concurrent.futures` executor, to run the models in parallel.
        cost: What to count: "evaluations", "inner_evaluations", "iterations" or "seconds".
        gate: If given, a run succeeds once gap <= best + gate * (first gap - best), which is inequality (21) of Lucidi,
            Passacantando and Rinaldi. By default it succeeds if it is solved.
        best: The `best` of that test. None takes the least gap that any of the methods reached.
        progress: Whether to show a bar. By default one appears after two seconds, on a terminal or in a notebook.
        **options: Arguments of `solve`, for every run.

    Returns:
        A `Comparison`, with the costs, the results and their profiles.

    Raises:
        ValueError: If there is no model or no method, or a method, an option or the cost is unknown.

    Examples:
        >>> import eqmodel as eq
        >>> models = [eq.families.quadratic_game(2, seed) for seed in range(2)]
        >>> comparison = eq.compare(models, ["newton", "descent"])
        >>> [result.solved for result in comparison.results[0]]
        [True, True]
    """
    listed = list(models)
    names = [methods] if isinstance(methods, str) else methods
    named = names if isinstance(names, Mapping) else {name: {} for name in names}
    entries: list[dict[str, Any]] = [
        {"method": label, **options, **own, "progress": False} for label, own in named.items()
    ]
    if not listed or not entries:
        raise ValueError("A comparison needs at least one model and one method.")
    if cost not in COSTS or (gate is not None and cost == "seconds"):
        raise unknown("cost" if gate is None else "cost for a gate called", cost, COSTS[: 4 if gate is None else 3])
    check_arguments({"progress": progress} | ({} if gate is None else {"gate": gate}))
    for entry in entries:
        if entry["method"] not in METHODS:
            raise unknown("method", entry["method"], METHODS)
    problems = [compile_model(model, "compare") for model in listed]
    tasks = [entries] * len(listed)
    rows = (
        executor.map(_run, [shipping.pack(model) for model in listed], tasks) if executor else map(_run, listed, tasks)
    )
    results: list[list[Result | None]] = []
    with Progress("comparing", progress, total=len(listed)) as bar:
        for problem, row in zip(problems, rows):
            results.append([_live_result(problem, outcome) for outcome in row])
            bar.show(f"{len(results):,} of {len(listed):,} models", len(results))
    costs = np.array([_costs(row, cost, gate, best) for row in results], dtype=float)
    return Comparison(listed, list(named), results, cost, costs)
