"""One leader's best choice against fixed rivals: which engines search for it, and how they share the work.

Work is counted in nodes of a small tree, and not in seconds, so the same call gives the same answer.
"""

import math
import time
from contextlib import suppress
from functools import cached_property
from itertools import islice

import numpy as np

from eqmodel._allowance import GRACE, allowing
from eqmodel._checker.verdict import Status, Verdict
from eqmodel._errors import ModelError
from eqmodel._leaders.followers import Followers
from eqmodel._leaders.hierarchy import Goal
from eqmodel._leaders.incumbent import Choice, Incumbent, Report
from eqmodel._leaders.mpcc.branching import Branching
from eqmodel._leaders.mpcc.favourite import worse_equilibrium
from eqmodel._leaders.mpcc.proof import NoProof, infeasibility
from eqmodel._leaders.mpcc.relaxation import Relaxation
from eqmodel._leaders.reduced.descending import Descending
from eqmodel._leaders.reduced.replies import Reply
from eqmodel._leaders.reduced.solutions import KKTSolution, Solution
from eqmodel._solving.run import Hopeless
from eqsolvers.monitor import LimitReached, Stop
from eqsolvers.mpcc.convexify import DENSE

# In the followers' unknowns. Up to the first, the relaxation is cheap and leads. Up to the second it also follows
# descents that leave a doubt, and up to the third one that ends on a wide plateau.
SMALL, MEDIUM, LARGE = 12, 600, 5000
# Past this many, only a short proof is worth its time for one variable, whose whole range has been sampled.
PROVABLE = 50
# On a wide plateau, this share of the leader's variables have no effect.
WIDE_PLATEAU = 0.25
# The relaxation's starts. Once a larger model has a stationary choice, they end after so many that gain nothing.
STARTS, FRUITLESS = 10, 3
# The work of a tree's first turn, and of its last.
FIRST_TURN, LAST_TURN = 300, 3000
# One of Ipopt's evaluations is about this much work, and as much again for every so many unknowns.
EVALUATION, EVALUATION_SIZE = 4, 300


class Search:
    """After `run`, however it ends, `incumbent` holds the best checked choice and the bound."""

    # Whether one set of conditions describes the followers, so that there is an MPCC.
    has_conditions = True

    def __init__(self, followers: Followers, goal: Goal, random: np.random.Generator) -> None:
        self.followers, self.goal, self.random = followers, goal, random
        self.hierarchy, self.monitor = followers.hierarchy, followers.monitor
        self.incumbent = Incumbent(self.hierarchy, goal, self.monitor)
        self._forget()

    def _forget(self) -> None:
        self.descent = Descending(self.incumbent, self.random)
        self._tree: Branching | None = None
        self._may_plant = True
        # The start's u and z, whether the followers were solved there, and if not, why.
        self._start = self.hierarchy.start, np.empty(0), False, ""

    @cached_property
    def relaxation(self) -> Relaxation:
        return Relaxation(self.followers, self.incumbent, self.random)

    def reset(self, u: np.ndarray) -> None:
        """Forget all that was found against other rivals."""
        self.incumbent.reset()
        self.relaxation.form.aim_at(u)
        self.relaxation.has_samples = False
        self._forget()

    def run(self, u: np.ndarray, z: np.ndarray, method: str, starts: int | None, may_give_up: bool = True) -> None:
        """With `may_give_up`, a proof that there is no best choice raises `Hopeless`."""
        try:
            with allowing(deadline=self.monitor.deadline + GRACE):
                self._search(u, z, method, starts)
                if self.incumbent.best is None and may_give_up and method != "reduced":
                    self._give_up_if_infeasible()
        except Hopeless:
            if may_give_up:
                raise
        except (Stop, KeyboardInterrupt):
            self._salvage()
            raise

    def worse_equilibrium(self, choice: Choice) -> str | None:
        """What another equilibrium at the choice does to the leader, if one is found that is worse for it."""
        if choice.w is None and choice.stationary:
            return self.descent.harm
        return worse_equilibrium(self.relaxation, choice)

    def report_at(self, u: np.ndarray, verdict: Verdict) -> Report:
        """On a point that is no choice."""
        self.relaxation.form.aim_at(u)
        return self.relaxation.report(self.relaxation.form.point(u, self.followers.point_of(verdict)), is_solved=False)

    def report_on(self, choice: Choice, is_solved: bool) -> Report:
        if choice.report is not None:
            return choice.report
        self.relaxation.form.aim_at(choice.u)
        return self.relaxation.report(self.relaxation.point_of(choice), is_solved)

    def solution_at(self, u: np.ndarray, z: np.ndarray) -> Solution | None:
        """The followers' checked equilibrium at a choice, with z as a guess."""
        verdict = self.followers.first_equilibrium(u, z)[1]
        return None if verdict is None else KKTSolution.granted(self.followers, u, verdict)

    def guess_from(self, choice: Choice) -> np.ndarray:
        """The followers' z at a choice, as a start for another."""
        return self.followers.point_of(choice.verdict)

    def test_passed(self, choice: Choice) -> str:
        """What is known of a stationary choice that is not proved best."""
        nearby = "on the neighbouring branches" if choice.report is None else "by small steps"
        starts = self.incumbent.starts
        further = f"from {starts} start{'s' * (starts != 1)}"
        if count := self.descent.bracketed:
            further += f", or at {count:,} more choice{'s' * (count != 1)} with one variable moved"
        return f"is stationary, and none better was found {nearby}, or {further}"

    @property
    def why_no_choice(self) -> str:
        if (refusal := self.incumbent.refusal) is not None:
            return f"At the best stationary point, the followers are refused. {refusal[1].message}"
        return f"At its start, {self.fault_at_start}"

    @property
    def fault_at_start(self) -> str:
        """Why the start is no feasible choice."""
        u, z, has_equilibrium, failure = self._start
        if not has_equilibrium:
            return f"the followers have no known equilibrium. {failure}"
        form = self.relaxation.form
        name = form.broken(w := form.point(u, z), np.abs(w), 1e-6)
        return f"'{name}' fails." if name else "its objective is undefined."

    def _search(self, u: np.ndarray, z: np.ndarray, method: str, starts: int | None) -> None:
        objection = self._objection_to_descent()
        if method == "reduced" and objection:
            raise refusal(method, objection)
        if method == "global":
            self._plant(is_demanded=True)
        self._may_plant &= method == "auto"
        z, verdict = self.followers.first_equilibrium(u, z)
        self._start = u, z, verdict is not None or not self.hierarchy.has_followers, self.followers.failure
        descent_leads = method == "reduced" or (method == "auto" and not objection and len(z) > SMALL)
        if descent_leads and (first := self._begin_descent(u, verdict)):
            self._with_descent_first(first, z, starts, is_alone=method == "reduced")
        elif method != "reduced":
            self._begin_relaxation(u, z, verdict)
            self._branch(FIRST_TURN)
            self._relax(u, z, starts)
            self._branch(math.inf if method == "global" else LAST_TURN)
            if method == "auto" and not objection:
                self._rescue(u, verdict, starts)

    def _objection_to_descent(self) -> str | None:
        if not self.hierarchy.has_followers or self.goal.pairs:
            return "it needs followers, and no complements"
        if not 0 < len(self.descent.lower) <= self.descent.MOST_VARIABLES:
            return f"it needs from 1 to {self.descent.MOST_VARIABLES:,} variables to choose"
        return None

    def _begin_descent(self, u: np.ndarray, verdict: Verdict | None) -> Reply | None:
        return None if verdict is None else self.descent.begin(KKTSolution.granted(self.followers, u, verdict))

    def _begin_relaxation(self, u: np.ndarray, z: np.ndarray, verdict: Verdict | None) -> None:
        relaxation = self.relaxation
        self.incumbent.bound = relaxation.form.least_cost()
        relaxation.local.measure_by([w := relaxation.form.point(u, z)])
        if verdict is None:
            relaxation.note("start", w)
        else:
            relaxation.consider(verdict, w, stage="start")

    def _with_descent_first(self, first: Reply, z: np.ndarray, starts: int | None, is_alone: bool) -> None:
        incumbent, descent, u = self.incumbent, self.descent, first.solution.u
        if is_alone:
            return descent.run(first, starts)
        relaxation, is_single = self.relaxation, len(first.u) == 1
        incumbent.bound = relaxation.form.least_cost()
        relaxation.local.measure_by([relaxation.form.point(u, z)])
        # Followers that stand still and then jump, as under bids, give a descent no slope to follow.
        if not is_single and first.leaves_followers_still():
            self._branch(FIRST_TURN)
        if not self._is_settled:
            descent.run(first, starts)
        # One variable has been bracketed, so a best choice that is not stationary lies at the right jump already.
        if is_single and descent.bracketed and self.followers.are_convex:
            relaxation.finish_best()
        if best := incumbent.best:
            u, z = best.u, self.followers.point_of(best.verdict)
        if best is None or not best.stationary:
            self._branch(FIRST_TURN)
            self._relax(u, z, starts)
            return self._branch(LAST_TURN)
        if self._has_small_parts():
            self._branch(FIRST_TURN, may_grow=len(z) <= PROVABLE or not is_single)
        # Along one variable, the samples have seen all that the relaxation could. A gap that a tree has left open
        # is a sign of many local optima.
        is_rugged = not is_single and (descent.is_rugged or self._tree is not None)
        idle = 0.0 if is_single else descent.idle_share()
        if len(z) <= MEDIUM and (is_rugged or idle or descent.has_several_equilibria):
            self._relax(u, z, starts)
        elif len(z) <= LARGE and idle >= WIDE_PLATEAU:
            self._relax(u, z, 1)

    def _rescue(self, u: np.ndarray, verdict: Verdict | None, starts: int | None) -> None:
        """Where the relaxation found no stationary choice, a descent may: it needs no multipliers of the MPCC."""
        best = self.incumbent.best
        if self.incumbent.is_proved or (best and best.stationary):
            return
        # A run to infinity shows only from where it began.
        if best and not self.incumbent.runaway:
            u, verdict = best.u, best.verdict
        if first := self._begin_descent(u, verdict):
            self.descent.run(first, starts)

    @property
    def _is_settled(self) -> bool:
        """Whether local searches have nothing to add."""
        return self.incumbent.is_proved or (self._tree is not None and self._tree.is_settled)

    def _has_small_parts(self) -> bool:
        """Whether a tree could bound the problem in about the time that a descent takes."""
        form = self.relaxation.form
        if not form.is_linear.all():
            return False
        program = form.program(np.arange(form.uncut_rows), form.nearest_zero, with_objective=False)
        return all(len(places) <= DENSE for places, _ in program.parts())

    def _plant(self, is_demanded: bool = False) -> None:
        self._may_plant = False
        try:
            self._tree = Branching(self.relaxation)
        except NoProof as reason:
            if is_demanded:
                raise refusal("global", str(reason)) from None

    def _branch(self, work: float, may_grow: bool = True) -> None:
        if self._may_plant and not self.incumbent.is_proved:
            self._plant()
        if self._tree:
            self._tree.take_turn(work, may_grow)

    def _relax(self, u: np.ndarray, z: np.ndarray, starts: int | None) -> None:
        """After each local search that gains nothing, the tree gets as much work as that took."""
        relaxation, incumbent, monitor = self.relaxation, self.incumbent, self.monitor
        if self._is_settled and incumbent.best and (incumbent.is_proved or incumbent.best.stationary):
            return
        samples, price = relaxation.sample(u, z), EVALUATION * (1 + len(relaxation.form.w) / EVALUATION_SIZE)
        best, evaluations, fruitless = incumbent.best, monitor.evaluations, 0
        for _ in islice(relaxation.searches(samples), starts or STARTS):
            if incumbent.best is best:
                self._branch(price * (monitor.evaluations - evaluations))
            fruitless = fruitless + 1 if best and best.stationary and incumbent.best is best else 0
            if incumbent.is_proved or (starts is None and len(z) > SMALL and fruitless >= FRUITLESS):
                return
            best, evaluations = incumbent.best, monitor.evaluations
        relaxation.settle(samples)

    def _give_up_if_infeasible(self) -> None:
        if cause := infeasibility(self.relaxation.form, self.monitor):
            raise Hopeless(Status.INFEASIBLE, cause)

    def _salvage(self) -> None:
        """What the engines have found and not yet offered gets a moment to be checked."""
        self.monitor.lift_limits()
        with suppress(LimitReached), allowing(deadline=time.perf_counter() + GRACE):
            self.descent.salvage()
            if self._tree:
                self._tree.salvage()


def refusal(method: str, reason: str) -> ModelError:
    return ModelError(f"The method '{method}' cannot take this model: {reason}. Use 'auto'.")
