"""Runs the leaders' searches, and says how they ended."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from eqmodel._checker.verdict import Status, Verdict
from eqmodel._errors import listing
from eqmodel._leaders.incumbent import Choice, Report
from eqmodel._leaders.rivals import Rivalry, Standing
from eqmodel._leaders.search import Search
from eqmodel._solving.conclusion import GO_ON
from eqmodel._solving.run import Hopeless
from eqmodel._solving.solve import Call
from eqsolvers.monitor import Interrupted, LimitReached, Stop


@dataclass
class Ending:
    """`verdict` is the followers' at the choice u. `choices` has one entry for each leader, or none."""

    searches: list[Search]
    u: np.ndarray
    verdict: Verdict
    status: Status
    message: str
    choices: list[Choice] = field(default_factory=list)
    guarantee: str | None = None
    bound: float | None = None
    optimistic: bool | None = None
    gains: list[float] | None = None

    def report(self, number: int) -> Report:
        """On one leader."""
        search, choice = self.searches[number], self.choices[number] if self.choices else None
        if choice is None:
            return search.report_at(self.u, self.verdict)
        return search.report_on(choice, is_solved=self.guarantee is not None)


def play(searches: list[Search], z: np.ndarray, call: Call) -> Ending:
    """From the hierarchy's start, with z as a guess at the followers' point."""
    followers, u, method = searches[0].followers, searches[0].hierarchy.start, call.method
    starts = int(call.options["starts"]) if "starts" in call.options else None
    rivalry, stop = Rivalry(searches, u, z), None
    try:
        if len(searches) == 1:
            searches[0].run(u, z, method, starts)
        else:
            rivalry.run(method, starts)
    except (Stop, KeyboardInterrupt) as error:
        stop = error if isinstance(error, Stop) else Interrupted("Stopped by Ctrl-C.")
    deadline = followers.monitor.deadline
    followers.monitor.lift_limits()
    if stop is None:
        # What is left only adds to the message, and gives way at the time limit.
        followers.monitor.deadline = deadline
    if len(searches) == 1:
        return _alone(searches[0], u, z, stop)
    if rivalry.standing is not None:
        ending = of_standing(searches, rivalry.standing, stop)
        # With integers that status is kept for a proof that no equilibrium exists.
        if ending.status == Status.NOT_EQUILIBRIUM and followers.hierarchy.is_integer.any():
            ending.status = Status.STALLED
        return ending
    text = str(stop or "No point was found at which the followers are in equilibrium.")
    verdict = followers.unchecked(rivalry.u, rivalry.z)
    return Ending(searches, rivalry.u, verdict, _status_of(stop), f"{text} {GO_ON if stop else followers.failure}")


def _status_of(stop: Stop | None) -> Status:
    if isinstance(stop, Hopeless):
        return stop.status
    return Status.STALLED if stop is None else Status.LIMIT if isinstance(stop, LimitReached) else Status.INTERRUPTED


def _alone(search: Search, u: np.ndarray, z: np.ndarray, stop: Stop | None) -> Ending:
    incumbent, best, goal = search.incumbent, search.incumbent.best, search.goal
    if best is None:
        message = str(stop) if isinstance(stop, Hopeless) else f"{stop} {GO_ON}" if stop else _no_choice(search)
        return Ending([search], u, search.followers.unchecked(u, z), _status_of(stop), message)
    ending = Ending([search], best.u, best.verdict, _status_of(stop), str(stop), [best])
    reached = f"objective {goal.signed(best.cost):.8g}"
    if isinstance(stop, Hopeless):
        return ending
    if incumbent.has_bound:
        ending.bound = goal.signed(min(incumbent.bound, best.cost))
    # A bound of 0 only restates the sign of a cost, or of a sum of squares.
    limit = "" if not ending.bound or incumbent.is_proved else f"No choice can beat {ending.bound:.8g}."
    if incumbent.is_proved:
        sentences = [f"The choice of the {goal.title} is the best, by proof ({reached})."]
    elif stop is not None:
        sentences = [f"{stop} This is the best choice so far ({reached}).", limit, GO_ON]
    elif not best.stationary:
        sentences = [
            f"This is the best choice found ({reached}), but it is not shown to be stationary.",
            _why(search),
        ]
    else:
        sentences = [
            f"The choice of the {goal.title} ({reached}) {search.test_passed(best)}. The guarantee is local.",
            limit,
        ]
        if search.incumbent.runaway is not None:
            sentences.append(f"Yet from another start {_growth(search)}")
    if incumbent.is_proved or (stop is None and best.stationary):
        sentences += [_flatness(search), *_grant(ending)]
    ending.message = " ".join(filter(None, sentences))
    return ending


def _grant(ending: Ending) -> list[str]:
    """Mark the ending as solved, and return what is to be said of the followers."""
    verdict, sentences = ending.verdict, []
    is_proved = verdict.guarantee == "global" and all(search.incumbent.is_proved for search in ending.searches)
    ending.status, ending.guarantee = Status.SOLVED, "global" if is_proved else "local"
    if not ending.searches[0].hierarchy.has_followers:
        return []
    with suppress(LimitReached):
        for search, choice in zip(ending.searches, ending.choices):
            if harm := search.worse_equilibrium(choice):
                sentences.append(
                    f"The followers have several equilibria here, and the {search.goal.title} is given its "
                    f"favourite: at another, {harm}."
                )
        ending.optimistic = bool(sentences)
    return [*sentences, f"The followers: {verdict.message[0].lower()}{verdict.message[1:]}"]


def _flatness(search: Search) -> str:
    if (tread := search.descent.tread()) is None:
        return ""
    name, (low, high) = search.hierarchy.entry_name(search.descent.leading.free[0]), tread
    flat = f"The objective is the same at every value of '{name}' that was tried from {low:.6g} to {high:.6g}."
    return flat if search.incumbent.is_proved else f"{flat} More `starts` search harder for a better value elsewhere."


def _why(search: Search) -> str:
    if search.incumbent.runaway is None:
        return "The best may only be approached, as where a follower jumps. Try more starts, or another seed."
    return f"Here {_growth(search)}"


def _growth(search: Search) -> str:
    return f"the objective goes on improving as {search.incumbent.runaway} grows, so it may be unbounded. Add a bound."


def _no_choice(search: Search) -> str:
    return f"No feasible choice of the {search.goal.title} was found, and there may be none. {search.why_no_choice}"


def of_standing(searches: list[Search], standing: Standing, stop: Stop | None = None) -> Ending:
    """For a point at which every leader's best reply has been sought."""
    first, gains = standing.choices[0], standing.gains
    ending = Ending(searches, standing.u, first.verdict, _status_of(stop), "", standing.choices)
    ending.gains, titles = gains, [f"the {search.goal.title}" for search in searches]
    if stop is not None:
        sentences = [str(stop), GO_ON]
    elif any(gains):
        ending.status = Status.NOT_EQUILIBRIUM
        faults = (
            f"{title} gains {gain:.6g} by another choice" if gain < np.inf else f"a constraint of {title} fails"
            for title, gain in zip(titles, gains)
            if gain
        )
        sentences = [f"The followers are in equilibrium, but {listing(faults, 3)}."]
        sentences += ["Games between leaders often have no equilibrium. Try another start."] * (len(searches) > 1)
    elif not all(standing.is_searched):
        sentences = [f"No best reply was found for {titles[standing.is_searched.index(False)]}, so it may have none."]
    else:
        proved = all(search.incumbent.is_proved for search in searches)
        sentences = [
            "No leader has a better choice, by proof." if proved else "A search found no better choice for any leader."
        ]
        sentences += _grant(ending)
    ending.message = " ".join(sentences)
    return ending
