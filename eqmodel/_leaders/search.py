"""One leader's best choice against fixed rivals. Only a point that the checker grants the followers is ever kept."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from eqmodel._checker.verdict import Status, Verdict
from eqmodel._errors import ModelError
from eqmodel._kkt.tolerances import KKT_TOLERANCE
from eqmodel._leaders.cuts import Cuts
from eqmodel._leaders.followers import Followers
from eqmodel._leaders.form import Form
from eqmodel._leaders.hierarchy import Goal
from eqmodel._leaders.local import Local, Point
from eqmodel._leaders.proof import NoProof, Proof, infeasibility
from eqmodel._leaders.starts import Starts
from eqmodel._solving.run import Hopeless
from eqsolvers.monitor import Stop

STARTS = 10
# The first slack of each start in turn. A wide one sees past a ridge, and a narrow one keeps its start's basin.
SLACKS = 1e-1, 1e-3, 1e-2
# From a point that is all but feasible.
NARROW = 1e-4
# `auto` gives a tree this many nodes before the starts and after them, and fewer past this many unknowns in a part.
FIRST_NODES, LATER_NODES, SMALL = 300, 3000, 150
# In units: where a run to infinity is tested.
ON_THE_WAY = 1e1, 1e3, 1e5
# In units: the steps by which a choice is tested where slopes cannot.
BESIDE = 1e-2, 1e-4, 1e-6
# Each cut means a new Pyomo model, so there are only so many: in all, and from one start.
MOST_CUTS, CUTS_IN_A_ROW = 40, 12
# The relative error that the leader's own constraints may have.
FEASIBLE = 1e-9
# While a tree runs, the trace gets a record for every so many nodes.
RECORD_EVERY = 100


class Choice(NamedTuple):
    """A point with the followers' verdict, which grants it."""

    w: np.ndarray
    cost: float
    stationary: bool
    verdict: Verdict


class Search:
    """After `run`, `best` is the choice, and no feasible one costs less than `bound`."""

    def __init__(self, followers: Followers, goal: Goal, random: np.random.Generator) -> None:
        self.followers, self.monitor, self.random = followers, followers.monitor, random
        self.form = Form(followers.hierarchy, goal)
        self.local, self.cuts = Local(self.form, self.monitor, self.note), Cuts(self.form)
        self._gap = min(self.monitor.tol, 1e-4)
        self.reset(followers.hierarchy.start)

    def aim_at(self, u: np.ndarray) -> None:
        self.form.rivals = np.delete(u, self.form.goal.entries)

    def reset(self, u: np.ndarray) -> None:
        """Forget all that was found against other rivals."""
        self.aim_at(u)
        self.best: Choice | None = None
        self.proof: Proof | None = None
        self.bound, self._leeway, self.starts = -math.inf, 0.0, 0
        # The followers' verdict on the best point that they refused.
        self.refusal: tuple[float, Verdict] | None = None
        self.local.runaway = None

    def note(self, stage: str, w: np.ndarray, bound: float = -math.inf) -> None:
        form, self.monitor.stage = self.form, stage
        x = form.hierarchy.shown_x(form.choice(w), form.followers(w))
        sides = form.pairs.sides(w, form.box) / self.local.unit[form.pairs.places]
        fields = {"objective": form.goal.signed(form.cost(w)), "residual": float(sides.min(axis=1).max(initial=0.0))}
        if (bound := max(bound, self.bound)) > -math.inf:
            fields["bound"] = form.goal.signed(bound)
        self.monitor.record(x, **fields)

    def _margin(self, best: Choice) -> float:
        return self._leeway + self.form.allowance(best.w, sizes=np.maximum(self.form.sizes(best.w), self.local.unit))

    @property
    def is_proved(self) -> bool:
        return self.best is not None and abs(self.best.cost - self.bound) <= self._margin(self.best)

    @property
    def has_bound(self) -> bool:
        """A bound that a checked point beats was spoilt by rounding, and is not reported."""
        return self.bound > -math.inf and (self.best is None or self.bound <= self.best.cost + self._margin(self.best))

    def run(self, u: np.ndarray, z: np.ndarray, method: str, starts: int, may_give_up: bool = True) -> None:
        """With `may_give_up`, a proof that there is no best choice raises `Hopeless`."""
        form = self.form
        self.bound = form.least_cost()
        self.local.measure_by([form.point(u, z)])
        self.proof = None if method == "relaxation" else self._proof(method == "global")
        try:
            self._branch(self._affordable(FIRST_NODES))
            if not self.is_proved:
                self._relax(Starts(form, self.followers, u, z, self.random), starts)
            if not self.is_proved:
                self._branch(math.inf if method == "global" else self._affordable(LATER_NODES))
            if self.best is None and may_give_up and (cause := infeasibility(form, self.monitor)):
                raise Hopeless(Status.INFEASIBLE, cause)
        except Hopeless:
            if may_give_up:
                raise
        except (Stop, KeyboardInterrupt):
            self._salvage()
            raise

    def _proof(self, is_demanded: bool, centre: np.ndarray | None = None) -> Proof | None:
        try:
            return Proof(self.form, self._gap, centre)
        except NoProof as reason:
            if is_demanded:
                raise ModelError(f"The method 'global' cannot take this model: {reason}. Use 'auto'.") from None
            return None

    def _affordable(self, nodes: int) -> float:
        return nodes * min(1.0, SMALL / self.proof.forest.largest) ** 3 if self.proof else 0

    def _branch(self, nodes: float) -> None:
        if self.proof and self.best and not self._is_precise():
            self.proof = self._proof(False, self.best.w)
        if (proof := self.proof) is None or nodes < 1:
            return
        if self.best:
            proof.offer(self.best.w)
        proof.run(nodes, self._tick)
        if proof.forest.is_infeasible:
            raise Hopeless(Status.INFEASIBLE, infeasibility(self.form, self.monitor, is_known=True) or "")
        if (w := proof.w) is not None and (ray := proof.forest.ray) is not None:
            self._claim_unbounded(w, ray)
        elif w is not None:
            self._harvest(w)
        self._take_bound()
        if self.best:
            self.note("branch and bound", self.best.w)
        if self.best and proof.forest.is_finished and not self._is_precise() and not self.is_proved:
            self._branch(nodes)

    def _is_precise(self) -> bool:
        """Whether the tree's tolerances are small beside the objective. Far from its origin they are not."""
        assert self.proof is not None
        forest = self.proof.forest
        value = self.best.cost if self.best else forest.value
        return self.proof.is_centred or 0 < forest.leeway <= 100 * self._gap * abs(value)

    def _take_bound(self) -> None:
        if self.proof and self._is_precise() and self.bound < self.proof.forest.bound < math.inf:
            self.bound, self._leeway = self.proof.forest.bound, 2 * self.proof.forest.leeway

    def _tick(self) -> None:
        self.monitor.advance()
        assert self.proof is not None
        if self.proof.forest.nodes % RECORD_EVERY == RECORD_EVERY - 1 and (w := self.proof.w) is not None:
            self.note("branch and bound", w, self.proof.forest.bound if self._is_precise() else self.bound)

    def _harvest(self, w: np.ndarray) -> None:
        """The tree's point descends like any other. If that gains, it beats the bound, and there is no proof."""
        if not self.starts:
            self.local.measure_by([w])
        self.note("branch and bound", w)
        if self._is_better(self.form.cost(w)):
            self._pursue(self.local.exact(w) or self.local.on_own_branch(w))

    def _salvage(self) -> None:
        """A tree's best point is checked even though a limit is reached, or it would be lost."""
        self.monitor.lift_limits()
        if self.proof and not self.proof.forest.is_infeasible:
            self._take_bound()
            if (w := self.proof.w) is not None and (point := self.local.exact(w)) and self._is_better(point.cost):
                self._judge(point)

    def _claim_unbounded(self, w: np.ndarray, ray: np.ndarray) -> None:
        """The ray keeps the followers stationary. It is a proof if they are convex, which a far point tests."""
        form = self.form
        self.local.measure_by([w, w + ray])
        for length in (1e3, 0.0):
            point = self.local.exact(w + length * ray)
            if point is None or self._judge(point).guarantee != "global":
                return
        entry = int(np.abs(ray / self.local.unit)[: form.own if ray[: form.own].any() else form.core].argmax())
        raise Hopeless(
            Status.NOT_EQUILIBRIUM,
            f"The problem of the {form.goal.title} is unbounded: its objective improves without end as "
            f"{self.name_of(entry)} {'rises' if ray[entry] > 0 else 'falls'}. Add a bound or a constraint.",
        )

    def name_of(self, entry: int) -> str:
        form, problem = self.form, self.form.hierarchy.followers
        if entry < form.own:
            return f"'{form.hierarchy.entry_name(form.goal.entries[entry])}'"
        if (row := entry - form.own - len(problem.x)) < 0:
            return f"'{problem.layout.variable_name(entry - form.own)}'"
        return f"the multiplier of '{problem.layout.row_name(row)}'" if row < len(problem.rows) else "a kink's level"

    def _relax(self, starts: Starts, most: int) -> None:
        self.local.measure_by(starts.typical)
        for w in [starts.first, *starts.best[:1]]:
            self.note("start", w)
        for w in islice(starts, most):
            self.starts += 1
            self.cuts.forget_local()
            if point := self.local.from_start(w, SLACKS[(self.starts - 1) % len(SLACKS)]):
                self._pursue(point)
            if self.is_proved:
                return
        for w in [*starts.best[:1], starts.first] if self.form.hierarchy.has_followers else ():
            if self._is_better(self.form.cost(w)):
                self._consider(self._equilibrium(w), w)
        self._settle()

    def _settle(self) -> None:
        """Descend from a best point that was only met on the way."""
        for _ in range(3):
            if (best := self.best) is None or best.stationary or self.is_proved:
                return
            self.cuts.forget_local()
            if point := self.local.exact(best.w) or self.local.from_start(best.w, NARROW):
                self._pursue(point)
            if self.best is best and not self._is_beaten_beside(best):
                return

    def _is_beaten_beside(self, best: Choice) -> bool:
        """Where the followers are singular or jump, slopes prove nothing. One variable can still be tried both ways."""
        form = self.form
        if form.own != 1 or not form.hierarchy.has_followers:
            return False
        unit = self.local.frame(best.w).unit[0]
        for step in np.outer(BESIDE, [unit, -unit]).ravel():
            w = best.w.copy()
            w[0] = np.clip(w[0] + step, form.box[0][0], form.box[1][0])
            is_checked = self._consider(self._equilibrium(w), w) is not None
            if self.best is not best or not is_checked:
                return is_checked
        self.best = best._replace(stationary=True)
        return False

    def _pursue(self, point: Point | None) -> None:
        """Descend, and have the followers checked. While one of them has a better reply, cut the point off."""
        form = self.form
        for _ in range(CUTS_IN_A_ROW):
            if point is None or (self.best and self.best.stationary and self._is_known(point)):
                return
            point = point if point.stationary else self.local.descend(point)
            if not point.stationary and self.local.is_far(point.w):
                return self._pull_back(point)
            if not self._is_better(point.cost, point.stationary) or (verdict := self._judge(point)).solved:
                return
            z = form.followers(point.w).copy()
            if (reply := verdict._better_reply) is not None:
                z[: len(reply)] = reply
            equilibrium = self._equilibrium(point.w, z)
            w, replies = self._consider(equilibrium, point.w), self.followers.better_replies(verdict, equilibrium)
            if replies is None or len(self.cuts.replies) >= MOST_CUTS:
                return
            self.cuts.add(replies)
            self.note("cut", point.w)
            found = [self.local.from_start(start, NARROW) for start in (point.w, w) if start is not None]
            point = min(filter(None, found), key=lambda point: point.cost, default=None)

    def _pull_back(self, point: Point) -> None:
        """A run to infinity is believed only as far as points of ordinary size, on the way there, confirm it."""
        form, local = self.form, self.local
        direction = (point.w - local.centre) / np.abs((point.w - local.centre) / local.unit)[: form.own or None].max()
        for length in ON_THE_WAY:
            w = np.clip(local.centre + length * direction, *form.box)
            if form.hierarchy.has_followers and form.own:
                self._consider(self._equilibrium(w, form.followers(local.centre)), w)
            elif (near := local.exact(w)) and not local.is_far(near.w) and self._is_better(near.cost):
                self._judge(near)

    def _equilibrium(self, w: np.ndarray, z: np.ndarray | None = None) -> Verdict | None:
        """The followers' at the choice of w, from z or from those of w."""
        return self.followers.equilibrium(self.form.choice(w), self.form.followers(w) if z is None else z)

    def _is_known(self, point: Point) -> bool:
        assert self.best is not None
        return abs(point.cost - self.best.cost) <= self.form.allowance(self.best.w, FEASIBLE)

    def _is_better(self, cost: float, stationary: bool = False) -> bool:
        """Of two points that cost the same, a stationary one is the better."""
        if (best := self.best) is None:
            return cost < math.inf
        if stationary and not best.stationary:
            return cost <= best.cost + self.form.allowance(best.w, FEASIBLE)
        return cost < best.cost - self.form.allowance(best.w, FEASIBLE if best.stationary else 0.0)

    def _judge(self, point: Point) -> Verdict:
        form = self.form
        verdict = self.followers.judge(form.choice(point.w), form.followers(point.w))
        if verdict.solved:
            self._consider(verdict, point.w, point.stationary)
        elif self.refusal is None or point.cost < self.refusal[0]:
            self.refusal = point.cost, verdict
        return verdict

    def _consider(self, verdict: Verdict | None, w: np.ndarray, stationary: bool = False) -> np.ndarray | None:
        """Keep the followers' equilibrium at the choice of w, if the leader may have it and gains. Returns its w."""
        if verdict is None:
            return None
        form, unit = self.form, self.local.unit
        exact = form.point(form.choice(w), self.followers.point_of(verdict))
        # Where the followers stayed put, so does the rest: it holds the multipliers of the leader's kinks.
        if np.abs((exact - w) / np.maximum(unit, np.abs(w)))[: form.core].max() <= KKT_TOLERANCE:
            exact[form.core :] = w[form.core :]
        stationary = stationary and form.cost(exact) <= form.cost(w) + form.allowance(w, KKT_TOLERANCE)
        self.note("followers", exact)
        is_feasible = form.broken(exact, np.maximum(form.sizes(exact), 1e-3 * unit), FEASIBLE) is None
        if is_feasible and self._is_better(form.cost(exact), stationary):
            self.best = Choice(exact, form.cost(exact), stationary, verdict)
        return exact
