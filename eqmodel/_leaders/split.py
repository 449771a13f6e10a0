"""A model with leaders, taken apart: to its followers, each leader's variable is a parameter."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from eqmodel._compiler.compiling import compile_anew
from eqmodel._compiler.graphs.indexing import NO_IDS
from eqmodel._compiler.problem import read_parameters
from eqmodel._errors import ModelError
from eqmodel._integers.model import Integral, bounds_at
from eqmodel._language.declarations import Declaration, Named, check_bounds
from eqmodel._language.statement import Agent, Statement
from eqmodel._leaders.hierarchy import Goal, Hierarchy
from eqmodel._models.followers import followers_of
from eqmodel._results.points import read_shown, start_within
from eqmodel._routes.model import Routed

NOBODY = "(nobody)"


class Split:
    """`shown` is the whole model's layout, in which `own_places`, `follower_places` and `follower_rows` lie."""

    def __init__(self, model: Statement) -> None:
        model._check_complete()
        self.shown, self.leaves, self.parameters = model._layout(), dict(model._leaves), dict(model._parameters)
        self.origin, self.leaders = model._origin, model._leaders
        self.has_followers = len(model._agents) > len(self.leaders)
        self.chosen = [variable for leader in self.leaders for variable in leader.variables]
        view = followers_of(model) if self.has_followers else _with_a_follower(followers_of(model))
        if any(route_set.flow in self.chosen for route_set in model._route_sets.values()):
            raise ModelError("A leader's variable cannot be within Routes. Type it with a flow for each origin.")
        if view._integers:
            _refuse_over_integers(model)
        self.integral = Integral(view) if view._integers else None
        self.routed = Routed(view) if view._route_sets else None
        if self.routed:
            self.followers = self.routed.outer
        else:
            self.followers = self.integral.problem if self.integral else compile_anew(view)
        self.lock: threading.RLock = self.followers.lock
        inner = (self.routed or self.followers).shown
        self.own_places = self.places(self.chosen)
        self.follower_places = self.places([*inner.variables.values()] * self.has_followers)
        self.follower_rows = self.places([*inner.constraints.values()])
        self.integer_places = self.places([each for each in model._variables.values() if each.is_integer])
        self.is_integer = np.isin(self.own_places, self.integer_places)
        self.goals = [*map(self._goal, self.leaders)]

    def places(self, named: list[Any]) -> np.ndarray:
        spans = map(self.shown.span, named)
        return np.concatenate([NO_IDS, *(np.arange(span.start, span.stop) for span in spans)])

    def hierarchy(self, parameters: dict[str, np.ndarray], u: np.ndarray | None = None) -> Hierarchy:
        """At these values of the user's parameters, with u as the start if it is given."""
        bounds = [bounds_at(variable, parameters) for variable in self.chosen]
        for variable, (low, high) in zip(self.chosen, bounds):
            check_bounds(variable, low, high)
        lower, upper = np.hstack([np.empty((2, 0)), *bounds])
        p = np.concatenate([*parameters.values(), start_within(self.chosen, lower, upper) if u is None else u])
        places = np.arange(len(p) - len(lower), len(p))
        if self.integral is not None:
            p = np.append(p, self.integral.start)
        facts = self.goals, self.shown_x, self.is_integer, self.has_followers, self.integral
        return Hierarchy(self.followers, p, places, lower, upper, *facts)

    def _goal(self, leader: Agent) -> Goal:
        assert leader.objective is not None
        entries = np.flatnonzero(np.isin(self.own_places, self.places(leader.variables)))
        rows = [rows for rows in self.shown.constraints.values() if rows.owner == leader.name]
        return Goal(leader.title, entries, leader.objective, leader.maximizes, rows, [*leader.pairs])

    def shown_x(self, u: np.ndarray, x: np.ndarray) -> np.ndarray:
        whole = np.empty(self.shown.size)
        whole[self.own_places], whole[self.follower_places] = u, x[: len(self.follower_places)]
        return whole

    def follower_x(self, whole: np.ndarray) -> np.ndarray:
        return self.followers.widened(whole[self.follower_places]) if self.has_followers else np.zeros(1)

    def follower_multipliers(self, whole: np.ndarray) -> np.ndarray:
        return np.append(whole[self.follower_rows], whole[self.shown.rows :])

    def read(
        self, parameters: Mapping[Any, Any] | None, point: Any, what: str, partial: bool
    ) -> tuple[Hierarchy, np.ndarray, np.ndarray | None]:
        """The hierarchy that starts at the user's point, and the followers' x and multipliers there."""
        values = read_parameters(self, parameters)
        for name, value in values.items():
            self.parameters[name].check_finite(value, "value")
        hierarchy = self.hierarchy(values)
        instance, size = hierarchy.instance(hierarchy.start), len(self.follower_places)
        variables: list[Named] = [v for v in self.shown.variables.values() if v.name in self.followers.shown.variables]
        default = self.shown_x(hierarchy.start, start_within(variables, instance.lower[:size], instance.upper[:size]))
        whole, multipliers = read_shown(self.shown, default.copy, point, what, partial)
        hierarchy.p[hierarchy.places] = whole[self.own_places]
        hierarchy.fix_integers(self.follower_x(whole))
        fits = multipliers is not None and len(multipliers) >= self.shown.rows
        return hierarchy, self.follower_x(whole), self.follower_multipliers(multipliers) if fits else None  # type: ignore[arg-type]


def split(model: Statement) -> Split:
    with model._lock:
        if model._compiled is None:
            model._compiled = Split(model)
        return model._compiled


def _refuse_over_integers(model: Statement) -> None:
    leader, *others = model._leaders
    faults = {
        "there are several leaders. Make all but one of their choices parameters, and use eq.sweep": others,
        f"the {leader.title} has complements. State each choice between two sides by a binary variable": leader.pairs,
        f"the {leader.title} uses a multiplier, which is seldom unique at fixed integers. Declare a price as a "
        "market's variable": model._multipliers,
    }
    for fault, is_there in faults.items():
        if is_there:
            raise ModelError(f"The followers in '{model.name}' have integer variables, and {fault}.")


def _with_a_follower(view: Statement) -> Statement:
    """One follower that cannot move gives an MPEC the same shape as any other problem."""
    fixed = Declaration(NOBODY, (), (), NOBODY, None, 0, *np.zeros((3, 1)))
    view._agents[NOBODY], view._variables[NOBODY] = Agent(NOBODY, variables=[fixed]), fixed
    view._register(fixed)
    view._prune()
    return view
