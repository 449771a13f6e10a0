"""Branch and bound as one engine of a leader's search: it runs in turns, and hands over its points and its bound."""

import math

import numpy as np

from eqmodel._checker.verdict import Status
from eqmodel._leaders.mpcc.proof import NoProof, Proof, infeasibility
from eqmodel._leaders.mpcc.relaxation import Relaxation
from eqmodel._solving.run import Hopeless

# A turn pays if it closes this share of the gap between the best choice and the bound. The next is twice as long.
PAYS = 0.2
# No turn grows beyond this much work, which is counted in nodes of a small tree.
LONGEST_TURN = 20_000
# Neighbourhoods are searched only if the leader has so many variables that each has some, and with this much work.
MANY_VARIABLES, NEIGHBOURHOOD_WORK = 8, 100_000
# No `tol` makes the relative gap of a proof wider than this.
WIDEST_GAP = 1e-4
# While a tree runs, the trace gets a record for every so many nodes.
RECORD_EVERY = 100


class Branching:
    """Raises `NoProof` if the problem has no tree."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self.incumbent, self.form = relaxation, relaxation.incumbent, relaxation.form
        self.local, self.monitor = relaxation.local, relaxation.followers.monitor
        self._gap = min(self.monitor.tol, WIDEST_GAP)
        self.proof = Proof(self.form, self._gap)
        # Whether the neighbourhoods were searched, which leaves little for local starts to find.
        self.is_settled = False

    @property
    def node_cost(self) -> float:
        return self.proof.forest.node_cost

    def take_turn(self, work: float, may_grow: bool = True) -> None:
        """Do this much work, and go on in ever longer turns while they pay."""
        incumbent, forest = self.incumbent, self.proof.forest
        # A tree over vertices has no bound until it has seen them all, and local searches do badly on its problems.
        if forest.has_vertices and not forest.nodes:
            work = max(work, LONGEST_TURN)
        while work >= self.node_cost and not incumbent.is_proved:
            before = incumbent.cost - incumbent.bound
            self._branch(work / self.node_cost)
            has_paid = incumbent.cost - incumbent.bound < (1 - PAYS) * before
            if self.proof.forest.is_finished or not (has_paid and may_grow) or work >= LONGEST_TURN:
                break
            work = min(2 * work, LONGEST_TURN)
        self._improve()

    def _improve(self) -> None:
        """Search the neighbourhoods of the best point, once."""
        forest = self.proof.forest
        if self.is_settled or self.incumbent.is_proved or self.form.own < MANY_VARIABLES or not forest.can_improve:
            return
        forest.improve(NEIGHBOURHOOD_WORK, self._tick)
        self.is_settled = True
        if (w := self.proof.w) is not None:
            self._harvest(w)

    def _branch(self, nodes: float) -> None:
        incumbent, relaxation = self.incumbent, self.relaxation
        if incumbent.best and self.proof.forest.nodes and not self._is_precise():
            try:
                self.proof = Proof(self.form, self._gap, relaxation.point_of(incumbent.best))
            except NoProof:
                return
        proof = self.proof
        if incumbent.best:
            proof.offer(relaxation.point_of(incumbent.best))
        proof.run(nodes, self._tick)
        if proof.forest.is_infeasible:
            raise Hopeless(Status.INFEASIBLE, infeasibility(self.form, self.monitor, is_known=True) or "")
        if (w := proof.w) is not None and (ray := proof.forest.ray) is not None:
            self._claim_unbounded(w, ray)
        elif w is not None:
            self._harvest(w)
        self._take_bound()
        if incumbent.best:
            relaxation.note("branch and bound", relaxation.point_of(incumbent.best))
        if incumbent.best and proof.forest.is_finished and not self._is_precise() and not incumbent.is_proved:
            self._branch(nodes)

    def _is_precise(self) -> bool:
        """Whether the tree's tolerances are small beside the objective. Far from its origin they are not."""
        forest, best = self.proof.forest, self.incumbent.best
        value = best.cost if best and best.cost <= forest.value + 2 * forest.leeway else forest.value
        return self.proof.is_centred or 0 < forest.leeway <= 100 * self._gap * abs(value)

    def _take_bound(self) -> None:
        forest, incumbent = self.proof.forest, self.incumbent
        if self._is_precise() and incumbent.bound < forest.bound < math.inf:
            incumbent.bound, incumbent.leeway = forest.bound, 2 * forest.leeway

    def _tick(self) -> None:
        self.monitor.advance()
        forest = self.proof.forest
        if forest.nodes % RECORD_EVERY == RECORD_EVERY - 1 and (w := self.proof.w) is not None:
            self.relaxation.note("branch and bound", w, forest.bound if self._is_precise() else -math.inf)

    def _harvest(self, w: np.ndarray) -> None:
        """The tree's point descends like any other. If that gains, it beats the bound, and there is no proof."""
        w = self._held(w)
        if not self.relaxation.has_samples:
            self.local.measure_by([w])
        self.relaxation.note("branch and bound", w)
        if self.incumbent.is_beaten_by(self.form.cost(w), stationary=self.proof.forest.is_finished):
            self.relaxation.pursue(self.local.exact(w) or self.local.on_own_branch(w))

    def _held(self, w: np.ndarray) -> np.ndarray:
        """A point of the tree, at whose integers the local steps now stay."""
        self.form.aim_at(self.form.choice(w))
        return np.clip(w, *self.form.box) if len(self.form.integers) else w

    def salvage(self) -> None:
        """The tree's best point is checked even though a limit is reached, or it would be lost."""
        if self.proof.forest.is_infeasible:
            return
        self._take_bound()
        w = self.proof.w
        if (
            w is not None
            and self.incumbent.is_beaten_by(self.form.cost(w))
            and (point := self.local.exact(self._held(w)))
        ):
            self.relaxation.judge(point)

    def _claim_unbounded(self, w: np.ndarray, ray: np.ndarray) -> None:
        """The ray keeps the followers stationary. It is a proof if they are convex, which a far point tests."""
        form = self.form
        self.local.measure_by([w, w + ray])
        for length in (1e3, 0.0):
            point = self.local.exact(self._held(w + length * ray))
            if point is None or self.relaxation.judge(point).guarantee != "global":
                return
        entry = int(np.abs(ray / self.local.unit)[: form.own if ray[: form.own].any() else form.core].argmax())
        raise Hopeless(
            Status.NOT_EQUILIBRIUM,
            f"The problem of the {form.goal.title} is unbounded: its objective improves without end as "
            f"{self.relaxation.name_of(entry)} {'rises' if ray[entry] > 0 else 'falls'}. Add a bound or a constraint.",
        )
