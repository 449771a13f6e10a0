"""What one leader's search has achieved: its best checked choice, and a bound that no choice can beat."""

import math
from typing import NamedTuple

import numpy as np

from eqmodel._checker.verdict import Verdict
from eqmodel._leaders.hierarchy import Goal, Hierarchy
from eqmodel._leaders.reduced.solutions import Solution
from eqsolvers.monitor import Monitor

# The relative error that the leader's own constraints may have, and within which two stationary choices cost the same.
FEASIBLE = 1e-9
# A cost has reached a bound if a move by this share of the variables' sizes could make up the difference.
PROVED = 1e-11
# Another equilibrium is worse for the leader if it costs what this share of the variables' sizes is worth.
WORSE = 1e-6


class Resolution(NamedTuple):
    """The least differences of cost that count at a choice: from any other, from a stationary one, and from a bound."""

    rounding: float
    tie: float
    proof: float


class Report(NamedTuple):
    """The leader's cost, its rows with their multipliers, and how hard a bound pushes each of its variables up."""

    cost: float
    rows: np.ndarray
    multipliers: np.ndarray
    is_slack: np.ndarray
    pushes: np.ndarray


class Choice(NamedTuple):
    """All the leaders' variables u, with the verdict that grants the followers' equilibrium there."""

    u: np.ndarray
    verdict: Verdict
    cost: float
    stationary: bool
    resolution: Resolution
    # From the engine that found it: its point in the MPCC reformulation, or else what the descent knows of it.
    w: np.ndarray | None = None
    report: Report | None = None
    solution: Solution | None = None


class Incumbent:
    """Every engine offers its choices and bounds here, so a stop at any moment leaves an answer."""

    def __init__(self, hierarchy: Hierarchy, goal: Goal, monitor: Monitor) -> None:
        self.hierarchy, self.goal, self.monitor = hierarchy, goal, monitor
        # False for a search at one choice of some integers, whose bound says nothing of the others.
        self.records_bound = True
        self.reset()

    def reset(self) -> None:
        self.best: Choice | None = None
        # A choice within `leeway` of the bound is proved best.
        self.bound, self.leeway = -math.inf, 0.0
        # How many local searches were begun.
        self.starts = 0
        # The name of what last grew without end while the cost fell.
        self.runaway: str | None = None
        # The followers' verdict on the best stationary point that they refused, with its cost.
        self.refusal: tuple[float, Verdict] | None = None

    @property
    def cost(self) -> float:
        return math.inf if self.best is None else self.best.cost

    @property
    def is_proved(self) -> bool:
        return self.best is not None and abs(self.best.cost - self.bound) <= self.leeway + self.best.resolution.proof

    @property
    def has_bound(self) -> bool:
        """A bound that a checked point beats was spoilt by rounding, and is not reported."""
        return -math.inf < self.bound <= self.cost or self.is_proved

    def is_beaten_by(self, cost: float, stationary: bool = False) -> bool:
        """Of two choices that cost the same, a stationary one is the better."""
        if (best := self.best) is None:
            return cost < math.inf
        if stationary and not best.stationary:
            return cost <= best.cost + best.resolution.tie
        return cost < best.cost - (best.resolution.tie if best.stationary else best.resolution.rounding)

    def offer(self, choice: Choice) -> None:
        """A choice that meets the leader's constraints."""
        if self.is_beaten_by(choice.cost, choice.stationary):
            self.best = choice

    def record(
        self, stage: str, u: np.ndarray, z: np.ndarray, cost: float, residual: float, bound: float = -math.inf
    ) -> None:
        """Add to the trace. The user's callback may stop the search here."""
        self.monitor.stage, fields = stage, {"objective": self.goal.signed(cost), "residual": residual}
        if (bound := max(bound, self.bound)) > -math.inf and self.records_bound:
            fields["bound"] = self.goal.signed(bound)
        self.monitor.record(self.hierarchy.shown_x(u, z), **fields)
