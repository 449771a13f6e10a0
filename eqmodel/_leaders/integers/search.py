"""The search of a leader with integers over continuous followers: one tree over both, or one choice at a time."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from eqmodel import _limits as limits
from eqmodel._checker.verdict import Status
from eqmodel._leaders.hierarchy import Goal
from eqmodel._leaders.incumbent import Choice
from eqmodel._leaders.integers.closing import Closing
from eqmodel._leaders.integers.trials import Trials
from eqmodel._leaders.mpcc.branching import LONGEST_TURN, WIDEST_GAP
from eqmodel._leaders.mpcc.favourite import worse_equilibrium
from eqmodel._leaders.mpcc.proof import NoProof, Proof
from eqmodel._leaders.search import FIRST_TURN, LAST_TURN, MEDIUM, Search, refusal
from eqmodel._solving.run import Hopeless

# Among more choices than this, a tree is likely to be done before a local search would be.
MANY_CHOICES = 256


def check_integer_method(method: str) -> None:
    if method not in ("auto", "global"):
        raise refusal(method, "it moves variables continuously, and some are integers")


class IntegerSearch(Search):
    """Its own relaxation never moves an integer: it finishes the tree's points, and reports on a choice."""

    _trials: Trials | None = None

    @cached_property
    def _inner(self) -> Search:
        entries = self.goal.entries
        inner = self._search_for(replace(self.goal, entries=entries[~self.hierarchy.is_integer[entries]]))
        inner.incumbent.records_bound = False
        return inner

    def _search_for(self, goal: Goal) -> Search:
        return Search(self.followers, goal, self.random)

    def _search(self, u: np.ndarray, z: np.ndarray, method: str, starts: int | None) -> None:
        check_integer_method(method)
        incumbent, is_demanded, self._trials = self.incumbent, method == "global", None
        self._start = u, z, not self.hierarchy.has_followers, ""
        # Over large followers a tree finds no point by itself, and only gives a bound.
        if has_tree_first := len(z) <= MEDIUM:
            self._branch(FIRST_TURN)
        if incumbent.is_proved:
            return
        self._trials = trials = Trials(self, self._inner, u, z)
        listed = trials.choices.listed(limits.LEADER_CHOICES)
        if is_demanded:
            self._demand_a_proof(u, is_listed=listed is not None)
        if has_tree_first and (listed is None or len(listed) > MANY_CHOICES):
            self._branch(LAST_TURN)
        if not incumbent.is_proved:
            trials.climb(starts)
            climbed = incumbent.best
            self._branch(FIRST_TURN)
            if listed is not None and not incumbent.is_proved:
                self._try_all(trials, listed, is_demanded and self._tree is None)
            self._branch(math.inf if is_demanded else LONGEST_TURN if trials.count is None else LAST_TURN)
            if incumbent.best is not climbed and trials.count is None and not incumbent.is_proved:
                trials.climb(1)
        trials.finish()
        if incumbent.best is None:
            # For the message, which says what is wrong with the start.
            z, verdict = self.followers.first_equilibrium(u, z) if self.has_conditions else (z, None)
            self._start = u, z, verdict is not None or not self.hierarchy.has_followers, self.followers.failure

    def _try_all(self, trials: Trials, listed: np.ndarray, is_demanded: bool) -> None:
        if (ranked := trials.try_all(listed, is_demanded)) is None or not Closing(trials, is_demanded).run(ranked):
            return
        if self.incumbent.best is None:
            self._give_up_if_infeasible()
            raise Hopeless(Status.INFEASIBLE, f"No choice of the {self.goal.title} is feasible: all were ruled out.")
        self.incumbent.bound, self.incumbent.leeway = self.incumbent.cost, 0.0

    def _demand_a_proof(self, u: np.ndarray, is_listed: bool) -> None:
        """Refuses at once if there is neither a tree over the integers, nor one for each choice of them."""
        if self._may_plant:
            self._plant()
        if self._tree is None and not is_listed:
            self._plant(is_demanded=True)
        if self._tree is None:
            (form := self._inner.relaxation.form).aim_at(u)
            try:
                Proof(form, WIDEST_GAP)
            except NoProof as reason:
                raise refusal("global", f"even at fixed integers, {reason}") from None

    def worse_equilibrium(self, choice: Choice) -> str | None:
        if choice.report is not None:
            return None
        self.relaxation.form.aim_at(choice.u)
        self.relaxation.local.measure_by([self.relaxation.point_of(choice)])
        return worse_equilibrium(self.relaxation, choice)

    def test_passed(self, choice: Choice) -> str:
        starts, count = self.incumbent.starts, self._trials and self._trials.count
        if not count:
            test = f"gains nothing by a step of one in any integer, or from {starts} start{'s' * (starts != 1)}"
        else:
            test = f"is the best that was found at any of the {count:,} choices of its integers"
        if not self.hierarchy.is_integer[self.goal.entries].all():
            return f"{test}, and its other variables are stationary"
        return test + ", but the followers are not proved to have no equilibrium that it likes more" * bool(count)
