"""Tries choices of a leader's integers one at a time: by local search, and then all of them if they are few."""

import math

import numpy as np

from eqmodel._checker.verdict import Status
from eqmodel._integers.replies import most_nodes
from eqmodel._leaders.integers.joint import Joint
from eqmodel._leaders.mpcc.branching import WIDEST_GAP
from eqmodel._leaders.mpcc.proof import NoProof, Proof
from eqmodel._leaders.reduced.replies import Reply
from eqmodel._leaders.reduced.solutions import KKTSolution, Solution
from eqmodel._leaders.search import FIRST_TURN, PROVABLE, Search
from eqmodel._solving.exhaustive import Exhaustive
from eqmodel._solving.run import Hopeless
from eqsolvers.integer.climbing import RUNAWAY, Score, climb
from eqsolvers.integer.listing import Choices
from eqsolvers.monitor import Interrupted, Monitor
from eqsolvers.reduced.problem import excess, is_feasible

# What the trials may cost beyond single steps, in the followers' units of work: about ten seconds.
WORK = 20_000_000
# In those units: a search in the leader's other variables beside its followers' work, and one evaluation in it.
SEARCH_WORK, EVALUATION_WORK = 100_000, 2000
# Setting up the proof at one choice, and one node of it.
PROOF_WORK, NODE_WORK = 10_000, 500
# Followers with up to this many unknowns may have their equilibria listed, within so many boxes.
LISTED, BOXES = 12, 20_000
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
        self._is_quick = bool(is_integer.all() and whole.hierarchy.has_followers and not goal.pairs)
        self._scores: dict[bytes, Score] = {}
        # The choices that were searched in the other variables, and whether that ended with a proof.
        self._searched: dict[bytes, bool] = {}
        self._latest: Solution | None = None
        self._began, self._search_work = whole.followers.work, 0.0
        # How many choices there are, once all have been tried.
        self.count: int | None = None

    def _at(self, choice: np.ndarray) -> np.ndarray:
        u = (self._u if self.incumbent.best is None else self.incumbent.best.u).copy()
        u[self.entries] = choice
        return u

    @property
    def _work_left(self) -> float:
        return most_nodes(WORK) - (self.whole.followers.work - self._began + self._search_work)

    def climb(self, starts: int | None) -> None:
        """Local searches, from the best choice so far and then from others."""
        lower, upper, random = self.choices.lower, self.choices.upper, self.whole.random
        first = np.clip((self._u if self.incumbent.best is None else self.incumbent.best.u)[self.entries], lower, upper)
        reach = np.maximum(np.abs(first), 10.0)
        low, high = np.where(np.isinf(lower), first - reach, lower), np.where(np.isinf(upper), first + reach, upper)
        for number in range(0 if self.choices.is_empty else starts or STARTS):
            if number and starts is None and self._work_left < most_nodes(WORK) / 2 and self.incumbent.best:
                return
            start = (first, low, high)[number] if number < 3 else np.floor(random.uniform(low, high + 1))
            self.incumbent.starts += 1
            end = climb(self._score, start + 0.0, lower, upper, lambda: self._work_left > 0)
            if (moves := np.abs(end - start) * np.isinf(upper - lower)).max() >= RUNAWAY and self._score(end)[
                0
            ] == FEASIBLE:
                self.incumbent.runaway = f"'{self.whole.hierarchy.entry_name(self.entries[moves.argmax()])}'"
                return

    def try_all(self, listed: np.ndarray, is_demanded: bool) -> bool:
        """If the work allows, or it `is_demanded`. Returns whether it is proved that no choice beats the best one."""
        spent, left = most_nodes(WORK) - self._work_left, len(listed) - len(self._scores)
        if not (is_demanded or len(listed) <= FEW_CHOICES or left * spent <= self._work_left * len(self._scores)):
            return False
        scores = [*map(self._score, listed)]
        self.count = len(listed)
        # A proof is given as much work again.
        self._began, self._search_work = self.whole.followers.work, 0.0
        for number in sorted(range(len(listed)), key=scores.__getitem__):
            if not (is_demanded or self._work_left > 0) or not self._is_closed(listed[number], is_demanded):
                return False
        return True

    def finish(self) -> None:
        """Gives the best choice's other variables, and the leader's favourite equilibrium there, a search in full."""
        if (best := self.incumbent.best) is None or self.incumbent.runaway or self.incumbent.is_proved:
            return
        reply = self.whole.descent.leading.reply(best.solution)
        if self._is_quick and reply and not self._may_have_a_favourite(reply):
            self.incumbent.best = best._replace(stationary=True)
        elif not (self._is_quick and best.stationary):
            self._search(best.u[self.entries], "auto", 1 if self._is_quick else None)

    def _may_have_a_favourite(self, reply: Reply) -> bool:
        """Whether other equilibria at the reply's choice are worth a search."""
        return self.whole.has_conditions and (len(reply.solution.kkt.z) <= PROVABLE or not reply.is_determined())

    def _score(self, choice: np.ndarray) -> Score:
        if (key := choice.tobytes()) not in self._scores:
            if broken := self.choices.excess(choice):
                self.monitor.check_time()
                return RULED_OUT, broken
            self.monitor.advance()
            self._scores[key] = self._quick_score(choice) if self._is_quick else self._search(choice, "auto", 1)
        return self._scores[key]

    def _quick_score(self, choice: np.ndarray) -> Score:
        u, leading, latest = self._at(choice), self.whole.descent.leading, self._latest
        solution = latest.at(u, leading.checks_every_reply, True) if latest else self.whole.solution_at(u, self._z)
        if solution is None:
            return NO_EQUILIBRIUM, 0.0
        self._latest = solution
        if (score := self._rate(solution)) is None:
            leading.checks_every_reply = True
        return score or self._quick_score(choice)

    def _rate(self, solution: Solution) -> Score | None:
        """Offers it if it is the best so far. None if the checker then finds that it is no equilibrium."""
        descent = self.whole.descent
        if (reply := descent.leading.reply(solution)) is None:
            return NO_EQUILIBRIUM, 0.0
        if not is_feasible(reply, descent.is_equality):
            return BREAKS_A_ROW, float(excess(reply.values, descent.is_equality).sum())
        if self.incumbent.is_beaten_by(cost := float(reply.values[0])):
            if not solution.verdict.solved:
                return None
            descent.offer(reply)
            self.incumbent.record("integers", solution.u, solution.kkt.z, cost, 0.0)
        return FEASIBLE, cost

    def _search(self, choice: np.ndarray, method: str, starts: int | None) -> Score:
        """In the leader's other variables, and among the followers' equilibria."""
        inner, u, evaluations, best = self.inner, self._at(choice), self.monitor.evaluations, self.incumbent.best
        z, is_empty = self._z if best is None else self.whole.guess_from(best), False
        inner.reset(u)
        try:
            inner.run(u, z, method, starts)
        except Hopeless as proof:
            if not (is_empty := proof.status == Status.INFEASIBLE):
                raise
        finally:
            self._take()
        self._search_work += SEARCH_WORK + EVALUATION_WORK * (self.monitor.evaluations - evaluations)
        self._searched[choice.tobytes()] = is_empty or inner.incumbent.is_proved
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
        self.incumbent.offer(
            found := best._replace(stationary=best.stationary or inner.is_proved, w=None, report=report)
        )
        if self.incumbent.best is found:
            self.incumbent.runaway = None if found.stationary else inner.runaway

    def _is_closed(self, choice: np.ndarray, is_demanded: bool) -> bool:
        """Whether it is proved that nothing at this choice beats the best one."""
        if self._searched.get(choice.tobytes()) or self.choices.excess(choice):
            return True
        if not self.whole.has_conditions:
            return False
        form = self.inner.relaxation.form
        form.aim_at(self._at(choice))
        try:
            forest = Proof(form, min(self.monitor.tol, WIDEST_GAP)).forest
        except NoProof:
            return self._is_quick and self._list_equilibria(self._at(choice))
        forest.run(math.inf if is_demanded else FIRST_TURN / forest.node_cost, self.monitor.advance)
        self._search_work += PROOF_WORK + NODE_WORK * forest.nodes * forest.node_cost
        # Only a tie or a gain needs the checker, and the finer tolerances of a search.
        if forest.is_infeasible or forest.bound - forest.leeway > self.incumbent.cost:
            return True
        if forest.is_finished:
            self._search(choice, "global" if is_demanded else "auto", 1)
        return self._searched.get(choice.tobytes(), False)

    def _list_equilibria(self, u: np.ndarray) -> bool:
        """Offers each equilibrium of small followers, as `solve_all` finds them. Returns whether none is missing."""
        followers, monitor = self.whole.followers, Monitor()
        # The list has one set of multipliers for each x, and the leader may like another.
        if len(self._z) > LISTED or self.whole.goal.uses_multipliers:
            return False
        self.monitor.advance()
        monitor.deadline, system = self.monitor.deadline, followers.system(u)
        if not (system.domain[0] <= system.domain[1]).all():
            return True
        found = (search := Exhaustive(system, monitor, followers.seed)).run(BOXES, 1)
        self._search_work += PROOF_WORK + EVALUATION_WORK * monitor.iterations
        if search.is_interrupted:
            raise Interrupted("Stopped by Ctrl-C.")
        self.monitor.check_time()
        for result in found:
            self._rate(KKTSolution.granted(followers, u, result._checked(system.instance)))
        return found.complete and not found.continua
