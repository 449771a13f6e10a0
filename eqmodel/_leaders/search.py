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
from eqmodel._checker.verdict import Status
from eqmodel._errors import ModelError
from eqmodel._leaders.branching import Branching
from eqmodel._leaders.followers import Followers
from eqmodel._leaders.form import Form
from eqmodel._leaders.hierarchy import Goal
from eqmodel._leaders.incumbent import Choice, Incumbent
from eqmodel._leaders.local import Local
from eqmodel._leaders.proof import NoProof, infeasibility
from eqmodel._leaders.relaxation import Relaxation
from eqmodel._solving.run import Hopeless
from eqsolvers.monitor import LimitReached, Stop

__all__ = ["Choice", "Search"]

STARTS = 10
# The work of a tree's first turn, and of its last.
FIRST_TURN, LAST_TURN = 300, 3000
# One of Ipopt's evaluations is about this much work, and as much again for every so many unknowns.
EVALUATION, EVALUATION_SIZE = 4, 300


class Search:
    """After `run`, however it ends, `incumbent` holds the best checked choice and the bound."""

    def __init__(self, followers: Followers, goal: Goal, random: np.random.Generator) -> None:
        self.followers, self.goal, self.random = followers, goal, random
        self.hierarchy, self.monitor = followers.hierarchy, followers.monitor
        self.incumbent = Incumbent(self.hierarchy, goal, self.monitor)
        self._tree: Branching | None = None

    @cached_property
    def relaxation(self) -> Relaxation:
        return Relaxation(self.followers, self.incumbent, self.random)

    @property
    def form(self) -> Form:
        return self.relaxation.form

    @property
    def local(self) -> Local:
        return self.relaxation.local

    def reset(self, u: np.ndarray) -> None:
        """Forget all that was found against other rivals."""
        self.incumbent.reset()
        self.relaxation.aim_at(u)
        self.relaxation.has_samples, self._tree = False, None

    def run(self, u: np.ndarray, z: np.ndarray, method: str, starts: int | None, may_give_up: bool = True) -> None:
        """With `may_give_up`, a proof that there is no best choice raises `Hopeless`."""
        try:
            with allowing(deadline=self.monitor.deadline + GRACE):
                self._search(u, z, method, starts)
                if self.incumbent.best is None and may_give_up:
                    self._give_up_if_infeasible()
        except Hopeless:
            if may_give_up:
                raise
        except (Stop, KeyboardInterrupt):
            self._salvage()
            raise

    def _search(self, u: np.ndarray, z: np.ndarray, method: str, starts: int | None) -> None:
        z = self._begin(u, z)
        self._tree = None if method == "relaxation" else self._plant(is_demanded=method == "global")
        self._branch(FIRST_TURN)
        if not self.incumbent.is_proved:
            self._relax(u, z, starts)
        self._branch(math.inf if method == "global" else LAST_TURN)

    def _begin(self, u: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Offer the equilibrium at the start. Returns the followers' point there, or else the best guess at it."""
        relaxation, form = self.relaxation, self.relaxation.form
        self.incumbent.bound = form.least_cost()
        z, verdict = self.followers.first_equilibrium(u, z)
        relaxation.local.measure_by([w := form.point(u, z)])
        if verdict is None:
            relaxation.note("start", w)
        else:
            relaxation.consider(verdict, w, stage="start")
        return z

    def _plant(self, is_demanded: bool) -> Branching | None:
        try:
            return Branching(self.relaxation)
        except NoProof as reason:
            if is_demanded:
                raise ModelError(f"The method 'global' cannot take this model: {reason}. Use 'auto'.") from None
            return None

    def _branch(self, work: float) -> None:
        if self._tree:
            self._tree.take_turn(work)

    def _relax(self, u: np.ndarray, z: np.ndarray, starts: int | None) -> None:
        """After each local search that gains nothing, the tree gets as much work as that took."""
        relaxation, incumbent, monitor = self.relaxation, self.incumbent, self.monitor
        samples, price = relaxation.sample(u, z), EVALUATION * (1 + len(relaxation.form.w) / EVALUATION_SIZE)
        best, evaluations = incumbent.best, monitor.evaluations
        for _ in islice(relaxation.searches(samples), starts or STARTS):
            if incumbent.best is best:
                self._branch(price * (monitor.evaluations - evaluations))
            if incumbent.is_proved:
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
            if self._tree:
                self._tree.salvage()
