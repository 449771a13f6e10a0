"""Several leaders play Nash: each replies in turn to the others, until none of them gains."""

from typing import NamedTuple

import numpy as np

from eqmodel._checker.verdict import Verdict
from eqmodel._leaders.incumbent import Choice
from eqmodel._leaders.mpcc.relaxation import NARROW
from eqmodel._leaders.search import Search

# Of full searches, and of the cheap rounds between two of them.
SEARCHES, ROUNDS = 4, 60
# In units: the rounds end at a change of the first size, and a reply within the second is the point itself.
SETTLED, SAME = 1e-10, 1e-6
# The rounds are extrapolated from this many earlier ones (Anderson acceleration).
MEMORY = 5
# The rounds are given up after this many that bring no smaller change.
PATIENCE = 8


class Standing(NamedTuple):
    """A point that the followers accept, with each leader's choice there, its gain by deviating, and its doubts."""

    u: np.ndarray
    choices: list[Choice]
    gains: list[float]
    is_searched: list[bool]


def examine(
    searches: list[Search], u: np.ndarray, verdict: Verdict, method: str, starts: int | None, tolerance: float
) -> Standing:
    """Each leader's best reply to a point that the followers accept."""
    z, standing = searches[0].followers.point_of(verdict), Standing(u, [], [], [])
    for search in searches:
        relaxation, form = search.relaxation, search.relaxation.form
        search.reset(u)
        search.run(u, z, method, starts, may_give_up=False)
        form.aim_at(u)
        here = relaxation.choice_at(w := form.point(u, z), verdict)._replace(u=u)
        if search.hierarchy.has_integers:
            relaxation.local.measure_by([w])
        best, unit = search.incumbent.best, relaxation.local.frame(w).unit
        # An integer is near no other value.
        reach, own = tolerance * unit[: form.core] * ~form.is_whole, u[form.goal.entries]
        is_inside = (np.abs(np.clip(w, *form.box)[: form.own] - own) <= reach[: form.own]).all()
        is_feasible = is_inside and form.broken(w, unit, tolerance) is None
        gain = np.inf if not is_feasible else 0.0 if best is None else here.cost - best.cost
        if best is not None and is_feasible:
            there = np.append(best.u[form.goal.entries], search.followers.point_of(best.verdict))
            is_near = (np.abs(there - w[: form.core]) <= reach).all()
            gain = 0.0 if is_near or gain <= form.allowance(w, 1e-3 * tolerance) else gain
        standing.choices.append(here)
        standing.gains.append(gain)
        standing.is_searched.append(best is not None and (best.stationary or search.incumbent.is_proved))
    return standing


class Rivalry:
    """`standing` is that of the last point that was examined."""

    def __init__(self, searches: list[Search], u: np.ndarray, z: np.ndarray) -> None:
        self.searches, self.u, self.z = searches, u.copy(), z
        self.standing: Standing | None = None

    def run(self, method: str, starts: int | None) -> None:
        for _ in range(SEARCHES):
            for search in self.searches:
                search.reset(self.u)
                search.run(self.u, self.z, method, starts, may_give_up=False)
                if best := search.incumbent.best:
                    self.u, self.z = best.u, search.followers.point_of(best.verdict)
            self._settle()
            if verdict := self.searches[0].followers.judge(self.u, self.z):
                self.standing = examine(self.searches, self.u, verdict, method, starts, SAME)
                if not any(self.standing.gains):
                    return

    def _round(self) -> None:
        """Each leader descends from where it stands."""
        for search in self.searches:
            form, local = search.relaxation.form, search.relaxation.local
            search.reset(self.u)
            reply = search.followers.reply(self.u, self.z)
            w = form.point(self.u, self.z if reply is None else reply)
            if point := local.on_own_branch(w) or local.from_start(w, NARROW):
                w = local.descend(point).w
                self.u, self.z = form.choice(w), form.followers(w)

    def _settle(self) -> None:
        hierarchy, unit = self.searches[0].hierarchy, np.empty(len(self.u))
        for search in self.searches:
            unit[search.goal.entries] = search.relaxation.local.unit[: len(search.goal.entries)]
        images: list[np.ndarray] = []
        changes: list[np.ndarray] = []
        least, idle = np.inf, 0
        for _ in range(ROUNDS):
            before = self.u
            self._round()
            if (np.abs(self.u - before) <= SETTLED * np.clip(np.abs(self.u), 1e-2 * unit, unit)).all():
                return
            change = (self.u - before) / unit
            length = np.abs(change).max()
            least, idle = (length, 0) if length < 0.9 * least else (least, idle + 1)
            if idle > PATIENCE:
                return
            # A change that grows shows that a kink was crossed, so the earlier rounds say nothing more.
            if len(changes) > 1 and length > np.abs(changes[-1]).max():
                images, changes = [], []
            images, changes = [*images[-MEMORY:], self.u], [*changes[-MEMORY:], change]
            if len(changes) > 1:
                weights = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=1e-10)[0]
                self.u = np.clip(self.u - weights @ np.diff(images, axis=0), hierarchy.lower, hierarchy.upper)
        self._round()
