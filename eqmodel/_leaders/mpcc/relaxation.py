"""Local searches in the MPCC reformulation. Only a point that the checker grants the followers is ever kept."""

import math
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from eqmodel._checker.verdict import Verdict
from eqmodel._kkt.tolerances import KKT_TOLERANCE
from eqmodel._leaders.followers import Followers
from eqmodel._leaders.incumbent import FEASIBLE, PROVED, Choice, Incumbent, Report, Resolution
from eqmodel._leaders.mpcc.cuts import Cuts
from eqmodel._leaders.mpcc.form import Form
from eqmodel._leaders.mpcc.local import Local, Point
from eqmodel._leaders.mpcc.starts import Starts
from eqmodel._leaders.mpcc.tangents import Tangents

# The first slack of each start in turn. A wide one sees past a ridge, and a narrow one keeps its start's basin.
SLACKS = 1e-1, 1e-3, 1e-2
# From a point that is all but feasible.
NARROW = 1e-4
# In units: where a run to infinity is tested.
ON_THE_WAY = 1e1, 1e3, 1e5
# In units: the steps by which a choice is tested where slopes cannot.
BESIDE = 1e-2, 1e-4, 1e-6
# Each cut means a new Pyomo model, so there are only so many: in all, and from one start.
MOST_CUTS, CUTS_IN_A_ROW = 40, 12


class Relaxation:
    """Scholtes's relaxation from many starts. It also finishes and judges the points that a tree finds."""

    def __init__(self, followers: Followers, incumbent: Incumbent, random: np.random.Generator) -> None:
        self.followers, self.incumbent, self.random = followers, incumbent, random
        self.form = Form(followers.hierarchy, incumbent.goal)
        self.local, self.cuts = Local(self.form, followers.monitor, self.note), Cuts(self.form)
        # Whether the units come from sampled choices, which no single point should replace.
        self.has_samples = False

    def point_of(self, choice: Choice) -> np.ndarray:
        return self.form.point(choice.u, self.followers.point_of(choice.verdict)) if choice.w is None else choice.w

    def choice_at(self, w: np.ndarray, verdict: Verdict, stationary: bool = False) -> Choice:
        form, sizes = self.form, np.maximum(self.form.sizes(w), self.local.unit)
        resolution = Resolution(form.allowance(w, 0.0), form.allowance(w, FEASIBLE), form.allowance(w, PROVED, sizes))
        return Choice(form.choice(w), verdict, form.cost(w), stationary, resolution, w)

    def report(self, w: np.ndarray, is_solved: bool) -> Report:
        """The multipliers are worked out only for a solved choice, and only if a row or a bound may have one."""
        form, own, count = self.form, w[: self.form.own], self.form.own_rows
        report = Report(form.cost(w), form.own_values(w), np.zeros(count), np.zeros(count, dtype=bool), 0 * own)
        bounds = np.array([form.hierarchy.lower, form.hierarchy.upper])[:, form.goal.entries]
        if not (is_solved and (count or ((own == bounds) & ~form.is_whole[: form.own]).any())):
            return report
        frame = self.local.frame(w)
        _, multipliers, slopes = self.local.branches.fitted(w, self.local.own_box(w), frame)
        is_slack = ~np.isin(np.arange(count), Tangents(form, w, frame).rows)
        pushes = slopes[: form.own] * ~form.is_whole[: form.own]
        return report._replace(multipliers=multipliers[:count], is_slack=is_slack, pushes=pushes)

    def note(self, stage: str, w: np.ndarray, bound: float = -math.inf) -> None:
        form = self.form
        sides = form.pairs.sides(w, form.box) / self.local.unit[form.pairs.places]
        residual = float(sides.min(axis=1).max(initial=0.0))
        self.incumbent.record(stage, form.choice(w), form.followers(w), form.cost(w), residual, bound)

    def name_of(self, entry: int) -> str:
        form, problem = self.form, self.form.hierarchy.followers
        if entry < form.own:
            return f"'{form.hierarchy.entry_name(form.goal.entries[entry])}'"
        if (row := entry - form.own - len(problem.x)) < 0:
            return f"'{problem.layout.variable_name(entry - form.own)}'"
        return f"the multiplier of '{problem.layout.row_name(row)}'" if row < len(problem.rows) else "a kink's level"

    def sample(self, u: np.ndarray, z: np.ndarray) -> Starts:
        """Try many choices, take the units from them, and keep the best if the followers pass the checker there."""
        starts = Starts(self.form, self.followers, u, z, self.random)
        self.local.measure_by(starts.typical)
        self.has_samples = True
        for w in starts.best[:1]:
            if self.incumbent.is_beaten_by(self.form.cost(w)):
                self.consider(self._verdict(w) or None, w, stage="start")
        return starts

    def searches(self, starts: Starts) -> Iterator[None]:
        """One local search at each step, without end."""
        for w, slack in zip(starts, cycle(SLACKS)):
            self.incumbent.starts += 1
            self.cuts.forget_local()
            self.pursue(self.local.from_start(w, slack))
            yield

    def settle(self, starts: Starts) -> None:
        """Finish a best point that was only met on the way, or among the samples."""
        for w in starts.best[:1]:
            if self.incumbent.is_beaten_by(self.form.cost(w)):
                self.consider(self._equilibrium(w), w)
        self.finish_best()

    def finish_best(self) -> None:
        """Descend from the best choice, unless it is stationary."""
        incumbent = self.incumbent
        for _ in range(3):
            if (best := incumbent.best) is None or best.stationary or incumbent.is_proved:
                return
            self.cuts.forget_local()
            w = self.point_of(best)
            self.pursue(self.local.exact(w) or self.local.from_start(w, NARROW))
            if incumbent.best is best and not self._is_beaten_beside(best):
                return

    def _is_beaten_beside(self, best: Choice) -> bool:
        """Where the followers are singular or jump, slopes prove nothing. One variable can still be tried both ways."""
        form, point = self.form, self.point_of(best)
        if form.own != 1 or not form.hierarchy.has_followers:
            return False
        unit = self.local.frame(point).unit[0]
        for step in np.outer(BESIDE, [unit, -unit]).ravel():
            w = point.copy()
            w[0] = np.clip(w[0] + step, form.box[0][0], form.box[1][0])
            is_checked = self.consider(self._equilibrium(w), w) is not None
            if self.incumbent.best is not best or not is_checked:
                return is_checked
        self.incumbent.best = best._replace(stationary=True)
        return False

    def pursue(self, point: Point | None) -> None:
        """Descend, and have the followers checked. While one of them has a better reply, cut the point off."""
        form = self.form
        for _ in range(CUTS_IN_A_ROW):
            if point is None or self._is_known(point):
                return
            point = point if point.stationary else self._descend(point)
            if not point.stationary and self.local.is_far(point.w):
                return self._pull_back(point)
            if not self.incumbent.is_beaten_by(point.cost, point.stationary) or (verdict := self.judge(point)).solved:
                return
            z = form.followers(point.w).copy()
            if (reply := verdict._better_reply) is not None:
                z[: len(reply)] = reply
            equilibrium = self._equilibrium(point.w, z)
            w, replies = self.consider(equilibrium, point.w), self.followers.better_replies(verdict, equilibrium)
            if replies is None or len(self.cuts.replies) >= MOST_CUTS:
                return
            self.cuts.add(replies)
            self.note("cut", point.w)
            found = [self.local.from_start(start, NARROW) for start in (point.w, w) if start is not None]
            point = min(filter(None, found), key=lambda point: point.cost, default=None)

    def _descend(self, point: Point) -> Point:
        point = self.local.descend(point)
        if not point.stationary and (entry := self.local.runaway(point.w)) is not None:
            self.incumbent.runaway = self.name_of(entry)
        return point

    def _is_known(self, point: Point) -> bool:
        best = self.incumbent.best
        return best is not None and best.stationary and abs(point.cost - best.cost) <= best.resolution.tie

    def _pull_back(self, point: Point) -> None:
        """A run to infinity is believed only as far as points of ordinary size, on the way there, confirm it."""
        form, local = self.form, self.local
        direction = (point.w - local.centre) / np.abs((point.w - local.centre) / local.unit)[: form.own or None].max()
        for length in ON_THE_WAY:
            w = np.clip(local.centre + length * direction, *form.box)
            if form.hierarchy.has_followers and form.own:
                self.consider(self._equilibrium(w, form.followers(local.centre)), w)
            elif (near := local.exact(w)) and not local.is_far(near.w) and self.incumbent.is_beaten_by(near.cost):
                self.judge(near)

    def _equilibrium(self, w: np.ndarray, z: np.ndarray | None = None) -> Verdict | None:
        """The followers' at the choice of w, from z or from those of w."""
        return self.followers.equilibrium(self.form.choice(w), self.form.followers(w) if z is None else z)

    def _verdict(self, w: np.ndarray) -> Verdict:
        return self.followers.judge(self.form.choice(w), self.form.followers(w))

    def judge(self, point: Point) -> Verdict:
        verdict, refusal = self._verdict(point.w), self.incumbent.refusal
        if verdict.solved:
            self.consider(verdict, point.w, point.stationary)
        elif refusal is None or point.cost < refusal[0]:
            self.incumbent.refusal = point.cost, verdict
        return verdict

    def consider(
        self, verdict: Verdict | None, w: np.ndarray, stationary: bool = False, stage: str = "followers"
    ) -> np.ndarray | None:
        """Offer the followers' equilibrium at the choice of w, if the leader may have it. Returns its w."""
        if verdict is None:
            return None
        form, unit = self.form, self.local.unit
        exact = form.point(form.choice(w), self.followers.point_of(verdict))
        # Where the followers stayed put, so does the rest: it holds the multipliers of the leader's kinks.
        if np.abs((exact - w) / np.maximum(unit, np.abs(w)))[: form.core].max() <= KKT_TOLERANCE:
            exact[form.core :] = w[form.core :]
        stationary = stationary and form.cost(exact) <= form.cost(w) + form.allowance(w, KKT_TOLERANCE)
        if form.broken(exact, np.maximum(form.sizes(exact), 1e-3 * unit), FEASIBLE) is None:
            self.incumbent.offer(self.choice_at(exact, verdict, stationary))
        self.note(stage, exact)
        return exact
