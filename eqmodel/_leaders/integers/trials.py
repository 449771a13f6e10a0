"""Tries choices of a leader's integers one at a time: by local search, and then all of them if they are few."""

import numpy as np

from eqmodel._checker.proofs import unproved
from eqmodel._checker.verdict import Status
from eqmodel._integers.replies import most_nodes
from eqmodel._leaders.integers.joint import Joint
from eqmodel._leaders.reduced.replies import Reply
from eqmodel._leaders.reduced.solutions import Solution
from eqmodel._leaders.search import PROVABLE, Search
from eqmodel._solving.run import Hopeless
from eqsolvers.integer.climbing import RUNAWAY, Score, climb
from eqsolvers.integer.listing import Choices
from eqsolvers.reduced.problem import excess, is_feasible

# What the trials may cost beyond single steps, in the followers' units of work: about ten seconds.
WORK = 20_000_000
# In those units: a search in the leader's other variables beside its followers' work, and one evaluation in it.
SEARCH_WORK, EVALUATION_WORK = 100_000, 2000
# So many choices are all tried, however dear.
FEW_CHOICES = 32
# The local searches: from the leader's start, from the two far corners, and then from random choices.
STARTS = 5
# The first entry of a score. The second is the cost, or else by how much the rows are broken.
FEASIBLE, BREAKS_A_ROW, NO_EQUILIBRIUM, RULED_OUT = range(4)


class Trials:
    """Offers what it finds to the `whole` search. The `inner` one takes the integers as a rival's variables."""

    def __init__(self, whole: Search, inner: Search, u: np.ndarray, z: np.ndarray) -> None:
        self.whole, self.inner, self.incumbent, self.monitor = whole, inner, whole.incumbent, whole.monitor
        self._u, self._z, goal = u, z, whole.goal
        is_integer = whole.hierarchy.is_integer[goal.entries]
        self.entries, self._is_continuous = goal.entries[is_integer], ~is_integer
        program = Joint(whole.hierarchy, goal, u).program
        self.choices = Choices(program, np.flatnonzero(is_integer), self.monitor.deadline)
        # With nothing else to choose, one solve of the followers says what a choice is worth.
        self.is_quick = bool(is_integer.all() and whole.hierarchy.has_followers and not goal.pairs)
        self._scores: dict[bytes, Score] = {}
        # The choices that were searched in the other variables, and whether that ended with a proof.
        self.searched: dict[bytes, bool] = {}
        self._latest: Solution | None = None
        # The choices at which small followers may have other equilibria, which the leader may like more.
        self.may_have_others: set[bytes] = set()
        self._began = whole.followers.work
        # How many choices there are, once all have been tried.
        self.count: int | None = None

    def with_integers(self, choice: np.ndarray) -> np.ndarray:
        u = (self._u if self.incumbent.best is None else self.incumbent.best.u).copy()
        u[self.entries] = choice
        return u

    @property
    def work_left(self) -> float:
        return most_nodes(WORK) - (self.whole.followers.work - self._began)

    def renew_work(self) -> None:
        self._began = self.whole.followers.work

    def spend(self, work: float) -> None:
        """Count what is done beside solving the followers."""
        self._began -= work

    def affords(self, more: int, done: int) -> bool:
        """Whether the work allows so many more choices, if they cost what those that are done did."""
        return more * (most_nodes(WORK) - self.work_left) <= self.work_left * done or not done

    def climb(self, starts: int | None) -> None:
        """Local searches, from the best choice so far and then from others."""
        lower, upper, random = self.choices.lower, self.choices.upper, self.whole.random
        first = np.clip((self._u if self.incumbent.best is None else self.incumbent.best.u)[self.entries], lower, upper)
        reach = np.maximum(np.abs(first), 10.0)
        low, high = np.where(np.isinf(lower), first - reach, lower), np.where(np.isinf(upper), first + reach, upper)
        for number in range(0 if self.choices.is_empty else starts or STARTS):
            if number and starts is None and self.work_left < most_nodes(WORK) / 2 and self.incumbent.best:
                return
            start = (first, low, high)[number] if number < 3 else np.floor(random.uniform(low, high + 1))
            self.incumbent.starts += 1
            end = climb(self._score, start + 0.0, lower, upper, lambda: self.work_left > 0)
            moves = np.abs(end - start) * np.isinf(upper - lower)
            if moves.max() >= RUNAWAY and self._score(end)[0] == FEASIBLE:
                self.incumbent.runaway = f"'{self.whole.hierarchy.entry_name(self.entries[moves.argmax()])}'"
                return

    def try_all(self, listed: np.ndarray, is_demanded: bool) -> list[np.ndarray] | None:
        """The choices from the best to the worst, if the work allows trying them all, or that `is_demanded`."""
        done = len(self._scores)
        if not (is_demanded or len(listed) <= FEW_CHOICES or self.affords(len(listed) - done, done)):
            return None
        ranked = sorted(listed, key=self._score)
        self.count = len(listed)
        return ranked

    def finish(self) -> None:
        """Gives the best choice's other variables, and the leader's favourite equilibrium there, a search in full."""
        if (best := self.incumbent.best) is None or self.incumbent.runaway or self.incumbent.is_proved:
            return
        reply = self.whole.descent.leading.reply(best.solution)
        if self.is_quick and reply and not self._may_have_a_favourite(reply):
            self.incumbent.best = best._replace(stationary=True)
        elif not (self.is_quick and best.stationary):
            self.search(best.u[self.entries], "auto", 1 if self.is_quick else None)

    def _may_have_a_favourite(self, reply: Reply) -> bool:
        """Whether other equilibria at the reply's choice are worth a search."""
        return self.whole.has_conditions and (len(reply.solution.kkt.z) <= PROVABLE or not reply.is_determined())

    def _score(self, choice: np.ndarray) -> Score:
        if (key := choice.tobytes()) not in self._scores:
            if broken := self.choices.excess(choice):
                self.monitor.check_time()
                return RULED_OUT, broken
            self.monitor.advance()
            self._scores[key] = self._quick_score(choice) if self.is_quick else self.search(choice, "auto", 1)
        return self._scores[key]

    def solution_at(self, choice: np.ndarray) -> Solution | None:
        """The followers', from their last. Only for convex players is a stationary point taken on trust."""
        u, latest = self.with_integers(choice), self._latest
        solution = latest.at(u, False, True) if latest else self.whole.solution_at(u, self._z)
        if solution and self._may_be_nonconvex(solution) and not solution.verdict.solved:
            solution = solution.at(u, True, True)
        self._latest = solution or latest
        return solution

    def _may_be_nonconvex(self, solution: Solution) -> bool:
        return self.whole.has_conditions and bool(unproved(solution.kkt).any())

    def _quick_score(self, choice: np.ndarray) -> Score:
        reply = self.whole.descent.leading.reply(self.solution_at(choice))
        is_small = self.whole.has_conditions and len(self._z) <= PROVABLE
        if is_small and (reply is None or self._may_be_nonconvex(reply.solution) or not reply.is_determined()):
            self.may_have_others.add(choice.tobytes())
        return self._rate(reply)

    def offer(self, solution: Solution) -> None:
        """An equilibrium that a proof came upon."""
        self._rate(self.whole.descent.leading.reply(solution))

    def _rate(self, reply: Reply | None) -> Score:
        """Offers it if it is the best so far, and the checker grants it."""
        descent = self.whole.descent
        if reply is None:
            return NO_EQUILIBRIUM, 0.0
        if not is_feasible(reply, descent.is_equality):
            return BREAKS_A_ROW, float(excess(reply.values, descent.is_equality).sum())
        if self.incumbent.is_beaten_by(cost := float(reply.values[0])):
            if not (solution := reply.solution).verdict.solved:
                return NO_EQUILIBRIUM, 0.0
            descent.offer(reply)
            self.incumbent.record("integers", solution.u, solution.kkt.z, cost, 0.0)
        return FEASIBLE, cost

    def search(self, choice: np.ndarray, method: str, starts: int | None) -> Score:
        """In the leader's other variables, and among the followers' equilibria."""
        inner, u = self.inner, self.with_integers(choice)
        evaluations, best = self.monitor.evaluations, self.incumbent.best
        z, is_empty = self._z if best is None else self.whole.guess_from(best), False
        inner.reset(u)
        try:
            inner.run(u, z, method, starts)
        except Hopeless as proof:
            if not (is_empty := proof.status == Status.INFEASIBLE):
                raise
        finally:
            self._take()
        self.spend(SEARCH_WORK + EVALUATION_WORK * (self.monitor.evaluations - evaluations))
        self.searched[choice.tobytes()] = is_empty or inner.incumbent.is_proved
        return (NO_EQUILIBRIUM, 0.0) if inner.incumbent.best is None else (FEASIBLE, inner.incumbent.cost)

    def _take(self) -> None:
        """The inner search's best choice, in terms of all the leader's entries."""
        inner = self.inner.incumbent
        if (best := inner.best) is None:
            self.incumbent.refusal = inner.refusal or self.incumbent.refusal
            return
        if (report := best.report) is not None:
            pushes = np.zeros(len(self._is_continuous))
            pushes[self._is_continuous] = report.pushes
            report = report._replace(pushes=pushes)
        found = best._replace(stationary=best.stationary or inner.is_proved, w=None, report=report)
        self.incumbent.offer(found)
        if self.incumbent.best is found:
            self.incumbent.runaway = None if found.stationary else inner.runaway
