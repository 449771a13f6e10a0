"""Followers with Routes. They are no fixed problem, so each solution comes with a local one of its own."""

import time
from functools import cached_property

import numpy as np

from eqmodel import _allowance
from eqmodel._checker.verdict import Status, Verdict
from eqmodel._errors import ModelError
from eqmodel._kkt.derivatives import Derivatives
from eqmodel._language.graph.nodes import leaves_under
from eqmodel._leaders.followers import FINISHING, OVERHEAD, Followers
from eqmodel._leaders.hierarchy import Hierarchy
from eqmodel._results.result import Result
from eqmodel._routes.model import Routed
from eqmodel._routes.results import RoutedResult
from eqmodel._routes.solving import solve_with_routes
from eqmodel._solving.solve import calling
from eqsolvers.monitor import Monitor

# A round of route generation costs about as much as so many Newton steps on the local problem.
ROUND = 3


class RoutedFollowers(Followers):
    """The hierarchy's problem is the outer one, which has the model's parameters and variables but no routes."""

    def __init__(self, routed: Routed, hierarchy: Hierarchy, monitor: Monitor, seed: int = 0) -> None:
        super().__init__(hierarchy, monitor, seed)
        self.routed = routed
        nodes = [tensor.node for goal in hierarchy.goals for tensor in goal.expressions if tensor.node]
        names = {leaf.declaration.name for node in nodes for leaf in leaves_under(node)}
        chosen = {hierarchy.parameter_at(entry)[0].name for entry in range(len(hierarchy.places))}
        # Whether the derivatives need the pairs' trips and least costs, which make the local problem much larger.
        self.has_pairs = routed.involves_pairs(names | chosen)

    def result_at(self, u: np.ndarray, start: object, seconds: float = np.inf) -> RoutedResult:
        """By route generation, which keeps the routes of an earlier result."""
        values, declared = self.hierarchy.instance(u).parameters, self.routed.outer.parameters
        arguments = {
            "start": start,
            "parameters": {name: values[name].reshape(declared[name].shape) for name in values},
            "time_limit": max(seconds, 0.0) if seconds < np.inf else None,
            "search": _allowance.current().search,
            "seed": self.seed,
            "progress": False,
        }
        with calling(None, "auto", arguments) as call:
            return solve_with_routes(self.routed, call)

    def solve(self, u: np.ndarray, start: object) -> RoutedResult:
        """The same, within the limits of the leader's search."""
        monitor = self.monitor
        monitor.spend()
        result = self.result_at(u, start, monitor.deadline - time.perf_counter())
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if not result.solved:
            monitor.check_time()
            self.failure = result.message
        self.work += (ROUND * result.iterations + FINISHING) * (len(result._outcome.active) + OVERHEAD)
        return result


class RoutedSolution:
    """Every one has passed the checker, whose proof includes shortest paths."""

    def __init__(self, followers: RoutedFollowers, u: np.ndarray, result: RoutedResult) -> None:
        self.followers, self.u, self.result = followers, u, result
        local: Result = result._local(has_pairs=True, has_signs=False) if followers.has_pairs else result
        self.local_verdict = local._checked(local._live("A leader"))
        self.kkt = self.local_verdict._exact
        self.verdict: Verdict = result._checked(result._live("A leader"))
        # The local problem's own verdict covers only its routes.
        self.verdict.message, self.verdict.guarantee = result.message, result.guarantee

    @cached_property
    def derivatives(self) -> Derivatives:
        return Derivatives(self.kkt)

    @property
    def work(self) -> float:
        return self.followers.work

    def at(self, u: np.ndarray, is_checked: bool, is_needed: bool) -> "RoutedSolution | None":
        try:
            result = self.followers.solve(u, self.result)
        except ModelError:
            # A link's cost or a pair's trips are negative at this choice.
            return None
        return RoutedSolution(self.followers, u, result) if result.solved else None

    def other(self, random: np.random.Generator) -> None:
        """Route generation has no random start."""
