"""A leader over followers with Routes. They have no MPCC form, so descent on the reduced objective searches alone."""

from dataclasses import replace
from typing import Any

import numpy as np

from eqmodel._checker.verdict import Verdict
from eqmodel._errors import ModelError
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._leaders.calibration.observing import Observed
from eqmodel._leaders.calibration.result import CalibrationResult
from eqmodel._leaders.ending import Ending, play
from eqmodel._leaders.hierarchy import Goal, Hierarchy
from eqmodel._leaders.incumbent import Choice, Report
from eqmodel._leaders.integers.search import IntegerSearch
from eqmodel._leaders.reduced.replies import Reply
from eqmodel._leaders.reduced.routes import RoutedFollowers, RoutedSolution
from eqmodel._leaders.search import Search, refusal
from eqmodel._results.outcome import Outcome
from eqmodel._results.points import default_start
from eqmodel._routes.model import Routed
from eqmodel._routes.results import RoutedResult
from eqmodel._solving.solve import Call
from eqsolvers.reduced.problem import excess

BY_ORIGIN = "Type the model with a flow for each origin."


def not_over_routes(what: str) -> ModelError:
    return ModelError(f"{what} cannot take followers with Routes. {BY_ORIGIN}")


class RoutedSearch(Search):
    has_conditions = False

    def __init__(self, followers: RoutedFollowers, goal: Goal, random: np.random.Generator, start: object) -> None:
        super().__init__(followers, goal, random)
        self._routed, self._followers_start = followers, start
        # The followers at the first choice that was tried, and what that is worth to the leader if they are solved.
        self.first_result: RoutedResult | None = None
        self._first: Reply | None = None

    @property
    def solution(self) -> RoutedSolution | None:
        """At the best choice."""
        solution = self.incumbent.best and self.incumbent.best.solution
        return solution if isinstance(solution, RoutedSolution) else None

    @property
    def fault_at_start(self) -> str:
        if self.first_result is None or not self.first_result.solved:
            return f"the followers have no known equilibrium. {self.followers.failure}"
        if self._first is None:
            return "its objective is undefined."
        row = (excess(self._first.values, self.goal.is_equality) > self._first.errors[1:]).argmax()
        return f"'{self.goal.row_name(int(row))}' fails."

    def reset(self, u: np.ndarray) -> None:
        self.incumbent.reset()
        self._forget()

    def worse_equilibrium(self, choice: Choice) -> None:
        """None is sought."""

    def report_at(self, u: np.ndarray, verdict: Verdict) -> Report:
        count, first = len(self.goal.is_equality), self._first
        values = np.full(1 + count, np.nan) if first is None else first.values
        return Report(values[0], values[1:], np.zeros(count), np.zeros(count, dtype=bool), 0 * u)

    def guess_from(self, choice: Choice) -> np.ndarray:
        """Routes start from an earlier result, and not from a z."""
        return np.empty(0)

    def solution_at(self, u: np.ndarray, z: np.ndarray) -> RoutedSolution | None:
        result = self._routed.solve(u, self._followers_start)
        solution = RoutedSolution(self._routed, u, result) if result.solved else None
        if self.first_result is None:
            self.first_result, self._first = result, self.descent.leading.reply(solution)
        if result.solved:
            self._followers_start = result
        return solution

    def _search(self, u: np.ndarray, z: np.ndarray, method: str, starts: int | None) -> None:
        if objection := self._objection_to_descent():
            raise ModelError(f"Over Routes a leader's choice is sought by descent, and {objection}. {BY_ORIGIN}")
        if (solution := self.solution_at(u, z)) and (first := self.descent.begin(solution)):
            self.descent.run(first, starts)

    def _plant(self, is_demanded: bool = False) -> None:
        """There is no tree."""

    def _give_up_if_infeasible(self) -> None:
        """Nothing is proved without the MPCC."""


class RoutedIntegerSearch(RoutedSearch, IntegerSearch):
    _search = IntegerSearch._search

    def _search_for(self, goal: Goal) -> Search:
        return RoutedSearch(self._routed, goal, self.random, self._followers_start)


def lead_over_routes(routed: Routed, hierarchy: Hierarchy, start: object, call: Call) -> tuple[Ending, Outcome]:
    """How the search ended, and the followers' numbers in the model's own layout."""
    if call.method not in ("auto", "reduced"):
        raise refusal(call.method, "its followers have Routes")
    if len(hierarchy.goals) > 1:
        raise not_over_routes("A game between several leaders")
    followers = RoutedFollowers(routed, hierarchy, call.monitor(), call.seed)
    kind = RoutedIntegerSearch if hierarchy.has_integers else RoutedSearch
    search = kind(followers, hierarchy.goals[0], np.random.default_rng(call.seed), start)
    system = followers.system(hierarchy.start)
    ending = play([search], system.join(default_start(system.instance)), call)
    result = search.solution.result if search.solution else search.first_result
    if result is None:
        # The search was stopped before the followers were first solved. This gives their start.
        result = followers.result_at(ending.u, start, seconds=0.0)
    return ending, replace(result._outcome, computed=dict(result._outcome.computed))


class RoutedChoice(RoutedResult):
    """Of `optimize` or `calibrate`."""

    def plot_objective(self, along: Any = None, ax: Any = None, *, span: tuple[float, float] | None = None) -> Any:
        raise ModelError("The objective is not drawn over Routes. Use eq.sweep over the parameter.")


class _LocalCalibration(CalibrationResult):
    """Fills in a calibration's outcome from the local problem, with fitted values in the model's own layout."""

    def __init__(self, whole: RoutedResult, hierarchy: Hierarchy, verdict: Verdict, data: list[Observed]) -> None:
        self._whole = whole
        super().__init__(hierarchy, whole._outcome, verdict, data)
        self._known_standard_errors()

    def _tensor(self, key: Any) -> Tensor:
        return self._whole._tensor(key)


def routed_choice(
    routed: Routed, hierarchy: Hierarchy, ending: Ending, outcome: Outcome, data: list[Observed] | None
) -> RoutedChoice:
    """The result of `optimize`, or with `data` of `calibrate`."""
    result, search = RoutedChoice(routed, outcome), ending.searches[0]
    if data is not None and isinstance(search, RoutedSearch) and search.solution is not None:
        local = search.solution.local_verdict
        _LocalCalibration(result, replace(hierarchy, followers=local._exact.system.instance.problem), local, data)
    return result
