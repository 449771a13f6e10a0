"""A leader whose followers have integers. They have no conditions to branch on, so every choice is tried."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from eqmodel import _limits as limits
from eqmodel._checker.verdict import Status, Verdict
from eqmodel._errors import ModelError
from eqmodel._integers.cuts import Cuts, can_be_cut
from eqmodel._integers.enumeration import Enumeration
from eqmodel._integers.model import are_met
from eqmodel._integers.replies import INEXACT, BestReplies
from eqmodel._kkt.tolerances import CLEARLY
from eqmodel._leaders.incumbent import Choice, Report, Resolution
from eqmodel._leaders.integers.joint import Joint
from eqmodel._leaders.integers.search import check_integer_method
from eqmodel._leaders.integers.value_cuts import ValueCuts
from eqmodel._leaders.search import Search
from eqmodel._solving.run import Hopeless
from eqsolvers.integer.listing import Choices
from eqsolvers.integer.program import count_points


class OverIntegers(Search):
    """`doubts` say why a better choice may have been missed."""

    def _forget(self) -> None:
        super()._forget()
        self.doubts: list[str] = []

    @cached_property
    def _joint(self) -> Joint:
        return Joint(self.hierarchy, self.goal, self.hierarchy.start)

    def _search(self, u: np.ndarray, z: np.ndarray, method: str, starts: int | None) -> None:
        check_integer_method(method)
        joint, incumbent = self._joint, self.incumbent
        if joint.is_integer[: joint.own].all():
            unsettled = [choice for choice in self._choices() if not self._enumerate(choice)]
            if unsettled and self._moving_constraint() is None:
                self._settle_by_cuts(unsettled, z, starts)
        else:
            if fault := self._moving_constraint():
                raise ModelError(
                    f"{fault}, which has integers, and the {self.goal.title} can move it continuously. Its best choice "
                    "may then not exist. Make the leader's variables integers, in units that are small enough, or use "
                    "eq.sweep."
                )
            whose = f"the {self.goal.title}, which has continuous variables too, and of its followers"
            listed = self._listed(np.flatnonzero(joint.is_integer), limits.CUT_CHOICES, whose)
            self.doubts += ValueCuts(self, starts).run(listed, u, z)
        if self.doubts:
            return
        if incumbent.best is None:
            status = Status.INFEASIBLE if self.goal.constraints else Status.NOT_EQUILIBRIUM
            raise Hopeless(status, f"No equilibrium exists that the {self.goal.title} can have: all were ruled out.")
        incumbent.bound = incumbent.cost

    def _give_up_if_infeasible(self) -> None:
        """The MPCC holds the followers' integers fixed, so it proves nothing."""

    def _choices(self) -> np.ndarray:
        """Of a leader that has only integers. Too much work is refused before any is done."""
        joint, integral = self._joint, self.hierarchy.integral
        assert integral is not None
        listed = self._listed(np.arange(joint.own), limits.LEADER_CHOICES, f"the {self.goal.title}")
        theirs = Choices(joint.program, joint.own + np.flatnonzero(integral.is_integer), self.monitor.deadline)
        count = count_points(theirs.lower, theirs.upper)
        most = limits.WHOLE_PAIRS if integral.is_pure else limits.MIXED_PAIRS
        # Beyond what can be enumerated, each choice may yet leave the followers few, or to cuts.
        can_enumerate = count <= (limits.WHOLE_POINTS if integral.is_pure else limits.INTEGER_CHOICES)
        if can_enumerate and len(listed) * count > most:
            raise _too_many(
                f"the {self.goal.title} ({len(listed):,}) times those of its followers ({count:,.0f})", most
            )
        return listed

    def _listed(self, places: np.ndarray, most: int, whose: str) -> np.ndarray:
        if (listed := Choices(self._joint.program, places, self.monitor.deadline).listed(most)) is None:
            raise _too_many(whose, most)
        return listed

    def _moving_constraint(self) -> str | None:
        """Names one, if any, by which a reply can be feasible at a point and not beside it. That has no value cut."""
        joint, integral, problem = self._joint, self.hierarchy.integral, self.hierarchy.followers
        assert integral is not None
        for player in integral.players:
            for place in joint.constraining(player):
                is_own = place >= joint.own and problem.owner[place - joint.own] == player
                if not (is_own or joint.is_integer[place]):
                    name, title = joint.name_of(place), problem.title(player)
                    return f"The continuous variable '{name}' is in a constraint of {title}"
        return None

    def _settle_by_cuts(self, unsettled: list[np.ndarray], z: np.ndarray, starts: int | None) -> None:
        """Where the followers' equilibria could not all be listed, as on a continuum, the leader searches them."""
        joint, cases = self._joint, list[np.ndarray]()
        for choice in unsettled:
            lower, upper = joint.program.lower.copy(), joint.program.upper.copy()
            lower[: joint.own] = upper[: joint.own] = choice
            choices = Choices(
                replace(joint.program, lower=lower, upper=upper),
                np.flatnonzero(joint.is_integer),
                self.monitor.deadline,
            )
            if (listed := choices.listed(limits.CUT_CHOICES - len(cases))) is None:
                return
            cases += [*listed]
        self.doubts = ValueCuts(self, starts).run(np.array(cases), unsettled[0], z)

    def _equilibria(self, u: np.ndarray, is_wanted: Callable[[np.ndarray], bool]) -> Iterator[Verdict]:
        try:
            replies = BestReplies(self.hierarchy.with_free_integers(u))
        except ModelError:
            # The choice leaves some variable no value between its bounds.
            return
        search: Enumeration | Cuts = Enumeration(replies, self.monitor, self.followers.seed)
        if isinstance(search, Enumeration) and not search.is_possible:
            if not can_be_cut(replies.at):
                raise _too_many("the followers", search.most_choices)
            search = Cuts(replies, self.monitor)
        yield from search.equilibria(is_wanted)
        self.doubts += search.doubts

    def _enumerate(self, u: np.ndarray) -> bool:
        """Returns whether no equilibrium at the choice can have been missed."""
        self.monitor.advance()
        doubts = len(self.doubts)
        for verdict in self._equilibria(u, partial(self._improves, u)):
            values, errors, _ = self._judge(u, x := verdict._kkt.x)
            count, margin = len(values) - 1, CLEARLY * errors
            report = Report(values[0], values[1:], np.zeros(count), -values[1:] > margin[1:], 0 * u)
            self.incumbent.offer(Choice(u, verdict, values[0], True, Resolution(*[margin[0]] * 3), None, report))
            self.incumbent.record("enumeration", u, x, values[0], 0.0)
        return len(self.doubts) == doubts

    def _judge(self, u: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The leader's cost and rows, what each may err by, and which rows hold."""
        values, errors = self._joint.evaluate(u, x)
        errors *= 1.0 if self._joint.is_integer[: len(u) + len(x)].all() else INEXACT
        return values, errors, are_met(values[1:], errors[1:], self.goal.is_equality)

    def _improves(self, u: np.ndarray, x: np.ndarray) -> bool:
        values, _, holds = self._judge(u, x)
        return bool(holds.all() and np.isfinite(values[0]) and self.incumbent.is_beaten_by(values[0]))

    def _harm(self, choice: Choice, x: np.ndarray) -> str | None:
        values, errors, holds = self._judge(choice.u, x)
        if not holds.all():
            return f"'{self.goal.row_name(int(holds.argmin()))}' fails"
        is_worse = values[0] > choice.cost + choice.resolution.tie + CLEARLY * errors[0]
        return f"its objective is {self.goal.signed(values[0]):.6g}" if is_worse else None

    def worse_equilibrium(self, choice: Choice) -> str | None:
        for verdict in self._equilibria(choice.u, lambda x: self._harm(choice, x) is not None):
            return self._harm(choice, verdict._kkt.x)
        return None

    def test_passed(self, choice: Choice) -> str:
        return f"is the best that was found at any choice of the integers. {self.doubts[0].rstrip('.')}"

    @property
    def why_no_choice(self) -> str:
        return self.doubts[0]


def _too_many(whose: str, most: int) -> ModelError:
    return ModelError(
        f"Where a leader's followers have integers, every choice of the integers is tried. Those of {whose} are "
        f"more than the limit of {most:,}. Give them tighter bounds, or use a smaller model."
    )
