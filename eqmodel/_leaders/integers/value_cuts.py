"""A leader over followers with integers, who chooses continuous variables, or among a continuum of equilibria.

At each choice of everybody's integers, the leader has an ordinary problem, in which the followers may yet gain by other
integers. Each better reply becomes a row that denies that gain (a value cut). No cut removes an equilibrium, since no
continuous variable moves a reply's constraints. So the least cost under some cuts bounds that under all of them.
"""

import heapq
import math
from dataclasses import dataclass, field, replace

import numpy as np

from eqmodel._checker.verdict import Status
from eqmodel._errors import ModelError
from eqmodel._integers.replies import BestReplies
from eqmodel._integers.verdict import IntegerVerdict, judged
from eqmodel._kkt.tolerances import KKT_TOLERANCE
from eqmodel._language.declarations import Rows
from eqmodel._leaders.followers import Followers
from eqmodel._leaders.incumbent import Choice, Report
from eqmodel._leaders.search import Search
from eqmodel._solving.run import Hopeless

# One choice of the integers gets at most this many rounds of cuts, and each round so many local searches.
ROUNDS, STARTS = 30, 2
# A reply within this share of an earlier one replaces it, since two rows that nearly coincide are ill-conditioned.
NEAR = 1e-2
UNPROVED = "At some choice of the integers, the search in the continuous variables was only local."


@dataclass(order=True)
class _Case:
    """One choice of everybody's integers. `cost` is the least that was found under its cuts, and `bound` is proved."""

    cost: float
    u: np.ndarray = field(compare=False)
    z: np.ndarray = field(compare=False)
    bound: float = field(default=-math.inf, compare=False)
    # Each player that had a better reply, with the followers' x after it.
    replies: list[tuple[int, np.ndarray]] = field(default_factory=list, compare=False)
    rounds: int = field(default=0, compare=False)


class ValueCuts:
    """To its own searches, the followers' integers are more entries of u, which stay as a rival's variables do."""

    def __init__(self, whole: Search, starts: int | None) -> None:
        self.whole, self.incumbent, self.starts, hierarchy = whole, whole.incumbent, starts or STARTS, whole.hierarchy
        assert hierarchy.integral is not None
        self.integral, self._own, count = hierarchy.integral, len(hierarchy.places), hierarchy.integral.is_integer.sum()
        self._goal = replace(whole.goal, entries=np.flatnonzero(~hierarchy.is_integer))
        fixed = hierarchy.p[self.integral.fixing_places]
        self._hierarchy = replace(
            hierarchy,
            places=np.append(hierarchy.places, self.integral.fixing_places),
            lower=np.append(hierarchy.lower, fixed),
            upper=np.append(hierarchy.upper, fixed),
            is_integer=np.append(hierarchy.is_integer, np.ones(count, dtype=bool)),
            shown_x=lambda u, x: hierarchy.shown_x(u[: self._own], x),
        )
        self._followers = Followers(self._hierarchy, whole.monitor, whole.followers.seed)
        self._uncut = Search(self._followers, self._goal, whole.random)

    def run(self, choices: np.ndarray, u: np.ndarray, z: np.ndarray) -> list[str]:
        """Always cuts the case whose cost is least, until that is an equilibrium. Returns the doubts."""
        cases = [_Case(-math.inf, np.append(u, np.zeros(len(self.integral.fixing_places))), z) for _ in choices]
        for case, choice in zip(cases, choices):
            case.u[self._hierarchy.is_integer] = choice
        waiting = cases.copy()
        while waiting and self.incumbent.is_beaten_by(waiting[0].cost):
            if self._solve(case := heapq.heappop(waiting)) and case.rounds < ROUNDS:
                heapq.heappush(waiting, case)
        best = self.incumbent.best
        least = math.inf if best is None else best.cost - best.resolution.tie
        return [UNPROVED] * any(case.bound < least for case in cases)

    def _solve(self, case: _Case) -> bool:
        """Under the case's cuts so far. Returns whether that gave it another."""
        self.whole.monitor.advance()
        search, case.rounds = self._search_under(case.replies), case.rounds + 1
        search.reset(case.u)
        try:
            search.run(case.u, case.z, "auto", self.starts)
        except Hopeless as proof:
            # An unbounded case has a far point, which a cut may yet remove.
            if proof.status == Status.INFEASIBLE:
                case.bound = math.inf
        inner = search.incumbent
        if (best := inner.best) is None:
            return False
        case.bound = max(case.bound, best.cost if inner.is_proved else inner.bound if inner.has_bound else -math.inf)
        case.cost = best.cost if best.stationary or inner.is_proved else -math.inf
        case.u, case.z = best.u, self._followers.point_of(best.verdict)
        try:
            at = self.whole.hierarchy.with_free_integers(best.u[: self._own])
        except ModelError:
            # The leader's integers leave some follower's integer no value between its bounds.
            case.bound = math.inf
            return False
        x, multipliers = best.verdict._exact.x, best.verdict._exact.multipliers
        verdict = judged(BestReplies(at), x, multipliers, KKT_TOLERANCE)
        if verdict.solved:
            self._offer(search, best, verdict)
            return False
        if verdict.has_wrong_integers:
            case.bound = math.inf
            return False
        return self._cut(case, verdict)

    def _cut(self, case: _Case, verdict: IntegerVerdict) -> bool:
        gains = [(player, reply.x) for player in self.integral.players if (reply := verdict._reply(player)).gain > 0]
        for player, x in gains:
            own = self.integral.own_places[player]
            nearness = NEAR * np.abs(x[own]) * ~self.integral.is_integer[own]
            case.replies = [
                (other, y) for other, y in case.replies if other != player or (np.abs(y - x)[own] > nearness).any()
            ]
        case.replies += gains
        return bool(gains)

    def _search_under(self, replies: list[tuple[int, np.ndarray]]) -> Search:
        search = self._uncut
        if replies:
            cuts = [Rows("value cut", (1,), (None,), body=self.integral.gain_by(*reply)) for reply in replies]
            goal = replace(self._goal, constraints=[*self._goal.constraints, *cuts])
            search = Search(self._followers, goal, self.whole.random)
        search.incumbent.records_bound = False
        return search

    def _offer(self, search: Search, best: Choice, verdict: IntegerVerdict) -> None:
        is_stationary = best.stationary or search.incumbent.is_proved
        if not self.incumbent.is_beaten_by(best.cost, is_stationary):
            return
        # The report leaves out the cuts, and has no pushes on the leader's integers.
        inner, rows = search.report_on(best, is_stationary), slice(len(self._goal.is_equality))
        pushes = np.zeros(self._own)
        pushes[self._goal.entries] = inner.pushes
        report = Report(inner.cost, inner.rows[rows], inner.multipliers[rows], inner.is_slack[rows], pushes)
        u = best.u[: self._own]
        self.incumbent.offer(Choice(u, verdict, best.cost, is_stationary, best.resolution, report=report))
        self.incumbent.runaway = None if is_stationary else search.incumbent.runaway
