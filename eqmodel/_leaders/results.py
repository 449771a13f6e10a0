"""The result of a solve with a leader."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from eqmodel._checker.verdict import Verdict, best_evidence
from eqmodel._compiler.problem import Instance
from eqmodel._errors import ModelError, SensitivityError
from eqmodel._integers.replies import BestReplies
from eqmodel._integers.results import IntegerResult, integer_outcome
from eqmodel._integers.verdict import IntegerVerdict, judged, measured
from eqmodel._kkt.tolerances import TOLERANCE
from eqmodel._language.expression import wrap
from eqmodel._language.handles import Constraint
from eqmodel._language.layout import Layout
from eqmodel._leaders.ending import Ending
from eqmodel._leaders.hierarchy import Hierarchy
from eqmodel._leaders.profile import plot_profile
from eqmodel._leaders.reduced.routes import RoutedFollowers
from eqmodel._leaders.split import Split
from eqmodel._results.outcome import Outcome
from eqmodel._results.result import Result
from eqmodel._results.sensitivity import sensitivity
from eqmodel._routes.results import RoutedResult
from eqmodel._solving.conclusion import outcome_of
from eqmodel._solving.solve import Call
from eqsolvers.monitor import Monitor

# The hierarchy that starts at the result's choice, and the followers' x and multipliers there.
Position = tuple[Hierarchy, np.ndarray, np.ndarray]
NOT_DRAWN_OVER_INTEGERS = "The objective is not drawn over followers with integers. Use eq.sweep over a parameter."


class ChoiceResult(Result):
    """Of `optimize` or `calibrate`: the model's own result at the chosen parameters."""

    def __init__(
        self,
        layout: Layout,
        outcome: Outcome,
        position: Callable[[], Position],
        instance: Instance | None = None,
        verdict: Verdict | None = None,
    ) -> None:
        super().__init__(layout, outcome, instance, verdict)
        self._position = position

    def plot_objective(self, along: Any = None, ax: Any = None, *, span: tuple[float, float] | None = None) -> Any:
        hierarchy, x, multipliers = self._position()
        with hierarchy.followers.lock, np.errstate(all="ignore"):
            return plot_profile(hierarchy, np.append(x, multipliers), along, span, ax)

    @property
    def _has_objective_plot(self) -> bool:
        return self.solved and len(self._position()[0].places) > 0


class IntegerChoiceResult(IntegerResult):
    """Of `optimize` on a model with integers."""

    def plot_objective(self, along: Any = None, ax: Any = None, *, span: tuple[float, float] | None = None) -> Any:
        raise ModelError(NOT_DRAWN_OVER_INTEGERS)


class LeaderResult(ChoiceResult):
    """Of a model with leaders, whose variables and constraints stand among the followers'."""

    def __init__(self, split: Split, outcome: Outcome) -> None:
        def position() -> Position:
            hierarchy = split.hierarchy(outcome.parameters, outcome.x[split.own_places])
            hierarchy.fix_integers(x := split.follower_x(outcome.x))
            return hierarchy, x, split.follower_multipliers(outcome.multipliers)

        super().__init__(split.shown, outcome, position)
        self._source = split

    def _over_routes(self) -> RoutedResult | None:
        """The followers' own result at the choice, if they have Routes."""
        if (routed := self._source.routed) is None:
            return None
        hierarchy = self._position()[0]
        with routed.lock, np.errstate(all="ignore"):
            return RoutedFollowers(routed, hierarchy, Monitor()).result_at(hierarchy.start, self)

    def plot_objective(self, along: Any = None, ax: Any = None, *, span: tuple[float, float] | None = None) -> Any:
        if self._source.routed is not None:
            raise ModelError("The objective is not drawn over Routes. Make the choice a parameter, and use eq.sweep.")
        if self._source.integral is not None:
            raise ModelError(NOT_DRAWN_OVER_INTEGERS)
        return super().plot_objective(along, ax, span=span)

    @property
    def _has_objective_plot(self) -> bool:
        return self._source.routed is None and self._source.integral is None and super()._has_objective_plot

    def _live(self, purpose: str) -> Instance:
        raise ModelError(f"{purpose} is not defined for a model with a leader.")

    def _sensitivity(self, target: Any, parameter: Any) -> Any:
        """At the fixed choice, which to the followers is a parameter like any other."""
        split, name = self._source, target if isinstance(target, str) else getattr(target, "name", None)
        is_player = hasattr(target, "_agent") or (isinstance(target, str) and name not in split.shown.variables)
        for leader, goal in zip(split.leaders, split.goals):
            if is_player and name == leader.name:
                target = wrap(goal.objective)
            elif isinstance(target, str | Constraint) and any(name == rows.name for rows in goal.constraints):
                raise SensitivityError(
                    f"A sensitivity holds the choice of the {goal.title} fixed, so the multiplier of its constraint "
                    f"'{name}' has none. Use eq.sweep to let it choose again."
                )
        if self.solved and (followers := self._over_routes()):
            return followers.sensitivity(target, parameter)
        hierarchy, x, multipliers = self._position()
        with hierarchy.followers.lock, np.errstate(all="ignore"):
            evidence = best_evidence(hierarchy.instance(hierarchy.start), x, multipliers, TOLERANCE, False)
            return sensitivity(self, Verdict(evidence, None)._exact, target, parameter)

    @property
    def regret(self) -> dict[str, float]:
        if "regret" not in self._outcome.computed:
            gains = [0.0 if self.solved else np.nan] * len(self._source.goals)
            self._outcome.computed["regret"] = regrets(self._source, self._over_routes() or self._followers(), gains)
        return dict(self._outcome.computed["regret"])

    def _followers(self) -> Verdict:
        hierarchy, x, multipliers = self._position()
        with hierarchy.followers.lock, np.errstate(all="ignore"):
            if hierarchy.integral is not None:
                point = BestReplies(hierarchy.with_free_integers(hierarchy.start)), x, multipliers
                return judged(*point, TOLERANCE) if self.solved else measured(*point)
            evidence = best_evidence(hierarchy.instance(hierarchy.start), x, multipliers, TOLERANCE, False)
            return Verdict(evidence, TOLERANCE if self.solved else None)


def regrets(split: Split, followers: Verdict | Result, gains: list[float]) -> dict[str, float]:
    known = followers.regret | {leader.name: gain for leader, gain in zip(split.leaders, gains)}
    return {name: known[name] for name in split.shown.players}


def followers_outcome(ending: Ending, call: Call, known: Outcome | None = None) -> Outcome:
    """The followers' numbers, with the leader's status and work. Followers with Routes have theirs `known`."""
    search, monitor = ending.searches[0], ending.searches[0].monitor
    if isinstance(ending.verdict, IntegerVerdict):
        known = integer_outcome(ending.verdict, call.method, monitor, call.began)
    outcome = known or outcome_of(ending.verdict, ending.verdict._kkt.x, call.method, monitor, call.began)
    outcome.method, outcome.seconds, outcome.records = call.method, time.perf_counter() - call.began, monitor.records
    outcome.iterations, outcome.evaluations = monitor.iterations, monitor.evaluations
    outcome.status, outcome.message, outcome.guarantee = ending.status, ending.message, ending.guarantee
    outcome.bound, outcome.optimistic = ending.bound, ending.optimistic
    if len(ending.choices) == 1:
        outcome.objective = search.goal.signed(ending.choices[0].cost)
    return outcome


def whole_outcome(split: Split, ending: Ending, inner: Outcome) -> Outcome:
    """With the leaders' variables, constraints and payoffs in their places."""
    layout, hierarchy = split.shown, ending.searches[0].hierarchy
    size, count = len(inner.x), len(split.follower_rows)
    # The place in the whole of each of the followers' entries: variables, rows, and then the hidden ones.
    hidden = layout.size + layout.rows + np.arange(len(inner.multipliers) - count)
    places = np.concatenate([split.follower_places, layout.size + split.follower_rows, hidden])
    kept = slice(0 if split.has_followers else size, None)
    values, conditions = np.zeros((2, layout.size + layout.rows + len(hidden)))
    active = np.zeros(len(values), dtype=bool)
    values[places], values[split.own_places] = np.append(inner.x, inner.multipliers)[kept], ending.u
    conditions[places], active[places] = inner.conditions[kept], inner.active[kept]
    payoffs, violation = _followers_payoffs(ending), inner.violation
    for number, (leader, search) in enumerate(zip(split.leaders, ending.searches)):
        goal, report = search.goal, ending.report(number)
        own, rows = split.own_places[goal.entries], layout.size + split.places(goal.constraints)
        values[rows], conditions[rows], active[rows] = report.multipliers, -report.rows, report.is_slack
        violation = np.where(goal.is_equality, np.abs(report.rows), report.rows).max(initial=violation)
        payoffs[leader.name] = goal.signed(report.cost) if report.cost < np.inf else np.nan
        is_low, is_high = ((ending.u == bound)[goal.entries] for bound in (hierarchy.lower, hierarchy.upper))
        conditions[own], active[own] = report.pushes, np.where(report.pushes > 0, is_low, is_high & (report.pushes < 0))
    computed: dict[str, Any] = {"gap": None, "payoffs": {name: payoffs[name] for name in layout.optimizers}}
    if ending.gains is not None and any(ending.gains):
        computed["regret"] = regrets(split, ending.verdict, ending.gains)
    return replace(
        inner,
        x=values[: layout.size] + 0.0,
        multipliers=values[layout.size :] + 0.0,
        conditions=conditions,
        active=active,
        lower=split.shown_x(hierarchy.lower, inner.lower),
        upper=split.shown_x(hierarchy.upper, inner.upper),
        parameters={name: inner.parameters[name] for name in split.parameters},
        violation=float(violation),
        integers=split.integer_places.tolist() or None,
        computed=computed,
    )


def _followers_payoffs(ending: Ending) -> dict[str, float]:
    kkt = ending.verdict._kkt
    instance = kkt.system.instance
    return dict(zip(instance.problem.layout.optimizers, instance.payoffs(kkt.x).tolist()))


class LeaderVerdict(Verdict):
    """What `check` returns for a model with leaders."""

    def __init__(self, split: Split, ending: Ending) -> None:
        followers = ending.verdict
        self.status, self.message, self.guarantee = ending.status, ending.message, ending.guarantee
        self.isolated, self.residual, self.violation = followers.isolated, followers.residual, followers.violation
        self._split, self._ending, self._regret = split, ending, {}

    def _find_regret(self) -> dict[str, float]:
        ending = self._ending
        return regrets(self._split, ending.verdict, ending.gains or [np.nan] * len(ending.searches))
