"""`solve` and `check` for a model with leaders."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eqmodel._checker.verdict import Status, Verdict, best_evidence
from eqmodel._errors import ModelError, unknown
from eqmodel._integers.replies import BestReplies
from eqmodel._integers.verdict import judged
from eqmodel._leaders.ending import Ending, of_standing, play
from eqmodel._leaders.followers import Followers
from eqmodel._leaders.hierarchy import Goal, Hierarchy
from eqmodel._leaders.integers.following import OverIntegers
from eqmodel._leaders.integers.search import IntegerSearch
from eqmodel._leaders.results import LeaderResult, LeaderVerdict, followers_outcome, whole_outcome
from eqmodel._leaders.rivals import examine
from eqmodel._leaders.routed import lead_over_routes, not_over_routes
from eqmodel._leaders.search import Search
from eqmodel._leaders.split import Split
from eqmodel._results.result import Result
from eqmodel._solving.methods import METHODS
from eqmodel._solving.options import check_arguments
from eqmodel._solving.solve import Call
from eqsolvers.monitor import Monitor

LEADER_METHODS = "auto", "reduced", "relaxation", "global"


def check_leader_method(method: Any, options: Mapping[str, Any]) -> None:
    if isinstance(method, str) and method in METHODS and method not in LEADER_METHODS:
        raise ModelError(
            f"The method '{method}' cannot take this model: it finds an equilibrium, and a leader chooses among "
            f"them. Use one of: {', '.join(map(repr, LEADER_METHODS))}."
        )
    if method not in LEADER_METHODS:
        raise unknown("method for a leader called", method, LEADER_METHODS)
    for option in options.keys() - {"starts"}:
        common = ["start", "parameters", "tol", "max_iterations", "max_evaluations", "time_limit", "seed", "progress"]
        raise unknown(f"option of '{method}' called", option, ["starts", *common, "callback"])
    check_arguments(options)


def lead(hierarchy: Hierarchy, x: np.ndarray, multipliers: np.ndarray | None, call: Call) -> Ending:
    followers = Followers(hierarchy, call.monitor(), call.seed)
    system = followers.system(hierarchy.start)
    z = system.join(system.instance.clip(x), multipliers)
    random = np.random.default_rng(call.seed)
    return play([_search_for(followers, goal, random) for goal in hierarchy.goals], z, call)


def _search_for(followers: Followers, goal: Goal, random: np.random.Generator) -> Search:
    if followers.hierarchy.integral is not None:
        return OverIntegers(followers, goal.without_constant(), random)
    if followers.hierarchy.is_integer[goal.entries].any():
        return IntegerSearch(followers, goal.without_constant(), random)
    return Search(followers, goal, random)


def solve_with_leaders(split: Split, call: Call) -> LeaderResult:
    hierarchy, x, multipliers = split.read(call.parameters, call.start, "start", partial=True)
    if split.routed is None:
        ending, inner = lead(hierarchy, x, multipliers, call), None
    else:
        start = call.start if isinstance(call.start, Result) else x[: split.routed.shown.size]
        ending, inner = lead_over_routes(split.routed, hierarchy, start, call)
    return LeaderResult(split, whole_outcome(split, ending, followers_outcome(ending, call, inner)))


def check_with_leaders(split: Split, point: Any, parameters: Any, tolerance: float) -> Verdict:
    if split.routed is not None:
        raise not_over_routes("The check of a leader's choice")
    hierarchy, x, multipliers = split.read(parameters, point, "point", partial=False)
    u, followers = hierarchy.p[hierarchy.places], Followers(hierarchy, Monitor())
    searches = [_search_for(followers, goal, np.random.default_rng(0)) for goal in hierarchy.goals]
    if len(wrong := np.flatnonzero(hierarchy.is_integer & (u != hierarchy.start))):
        name, value = hierarchy.entry_name(wrong[0]), float(u[wrong[0]])
        text = f"'{name}' is {value!r}, and must be exactly a whole number within its bounds."
        verdict = followers.unchecked(u, followers.system(u).join(x, multipliers))
        return LeaderVerdict(split, Ending(searches, u, verdict, Status.NOT_EQUILIBRIUM, text))
    if hierarchy.integral is None:
        verdict = Verdict(best_evidence(hierarchy.instance(u), x, multipliers, tolerance, thorough=True), tolerance)
    else:
        verdict = judged(BestReplies(hierarchy.with_free_integers(u)), x, multipliers, tolerance)
    if not verdict.solved:
        text = f"The followers are refused. {verdict.message}"
        return LeaderVerdict(split, Ending(searches, u, verdict, verdict.status, text))
    return LeaderVerdict(split, of_standing(searches, examine(searches, u, verdict, "auto", None, tolerance)))
