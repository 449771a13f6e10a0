"""The default method for a model with integers in which nobody leads."""

import numpy as np

from eqmodel._checker.verdict import Status
from eqmodel._integers.cuts import Cuts, can_be_cut
from eqmodel._integers.dynamics import Dynamics
from eqmodel._integers.enumeration import Enumeration
from eqmodel._integers.markets import Market, Pricing, efficient_dispatch, market_of
from eqmodel._integers.replies import BestReplies
from eqmodel._integers.verdict import IntegerVerdict, judged, measured
from eqmodel._kkt.tolerances import KKT_TOLERANCE
from eqmodel._solving.conclusion import GO_ON
from eqmodel._solving.run import Hopeless
from eqsolvers.monitor import Interrupted, LimitReached, Monitor, Stalled, Stop

# Runs of best replies: before an enumeration, and in all where there can be none.
FIRST_RUNS, RUNS = 3, 40
# A market has no equilibrium if its least regret is this many times what the replies and the dispatch may err by.
CLEAR_REGRET = 10.0


class Search:
    """`regrets` are each player's at the point that is returned, if they are known already."""

    def __init__(self, replies: BestReplies, x: np.ndarray, monitor: Monitor, seed: int) -> None:
        self.replies, self.at, self.monitor, self.seed = replies, replies.at, monitor, seed
        self.dynamics = Dynamics(replies, x, monitor, seed)
        self.regrets: np.ndarray | None = None

    def run(self, is_warm: bool) -> IntegerVerdict:
        try:
            return self._solve(is_warm)
        except (Stop, KeyboardInterrupt) as stop:
            verdict = measured(self.replies, self.dynamics.x)
            verdict.status, verdict.message = ending_of(stop)
            return verdict

    def _solve(self, is_warm: bool) -> IntegerVerdict:
        dynamics = self.dynamics
        if verdict := dynamics.search(0, is_warm):
            return verdict
        if (market := market_of(self.at)) and (verdict := self._clear(market)):
            return verdict
        if verdict := dynamics.search(FIRST_RUNS):
            return verdict
        enumeration, doubts = Enumeration(self.replies, self.monitor, self.seed), list[str]()
        if enumeration.is_possible and (verdict := self._first(enumeration, doubts)):
            return verdict
        # A player who is alone has the same replies from any start.
        runs = RUNS if self.at.problem.players > 1 else FIRST_RUNS
        if verdict := dynamics.search(runs - FIRST_RUNS):
            return verdict
        if (
            not enumeration.is_possible
            and can_be_cut(self.at)
            and (verdict := self._first(Cuts(self.replies, self.monitor), doubts))
        ):
            return verdict
        if dynamics.undecided:
            raise Stalled(f"No equilibrium was confirmed. {dynamics.undecided}")
        raise Stalled(
            f"Best replies {'cycled' if dynamics.has_cycled else 'did not settle'} from {runs} starts. "
            f"{doubts[0] if doubts else 'The integers have too many choices to try them all.'} "
            "So an equilibrium may or may not exist. Try another start or seed, or tighter bounds."
        )

    def _first(self, search: Enumeration | Cuts, doubts: list[str]) -> IntegerVerdict | None:
        """An equilibrium; or, by `Hopeless`, the proof of none; or None, with the reasons added to `doubts`."""
        for verdict in search.equilibria():
            return verdict
        if search.doubts:
            doubts += search.doubts
            return None
        is_shared = not self.at.integral.is_whole_row[self.at.problem.shared_rows].all()
        raise Hopeless(
            Status.NOT_EQUILIBRIUM,
            f"No equilibrium exists in pure strategies{' with one multiplier for each shared constraint' * is_shared}: "
            "every choice of the integers was ruled out. This is the last point that best replies reached.",
        )

    def _clear(self, market: Market) -> IntegerVerdict | None:
        """An equilibrium. Or, by `Hopeless`, the proof of none, with the efficient dispatch at convex hull prices."""
        self.monitor.stage, dynamics = "dispatch", self.dynamics
        self.monitor.advance()
        least, prices = efficient_dispatch(market, self.monitor)
        if least.best.x is None:
            if least.is_proved:
                raise Hopeless(Status.NOT_EQUILIBRIUM, "No equilibrium exists: no feasible choices clear the market.")
            return None
        dispatch = least.best.x[: len(dynamics.x)].copy()
        dispatch[market.places] = prices
        dynamics.x = self.at.rounded(dispatch)
        self.monitor.stage, pricing = "convex hull prices", Pricing(market, dispatch, self.replies, self.monitor)
        priced = pricing.run(prices)
        dynamics.x = priced.x
        if pricing.bound <= CLEAR_REGRET * priced.error + 2 * (least.best.cost - least.bound):
            return judged(self.replies, priced.x, None, KKT_TOLERANCE) or dynamics.settled()
        self.regrets = priced.regrets
        dispatched = "the efficient dispatch" if least.is_proved else "the most efficient dispatch that was found"
        found = "the prices of least total regret (convex hull prices)" if pricing.is_least else "the best prices found"
        raise Hopeless(
            Status.NOT_EQUILIBRIUM,
            f"No equilibrium exists: no prices clear the market with every player at its best. This is {dispatched}, "
            f"at {found}. Each player's regret is the uplift that would keep it there: {priced.total:.6g} in all.",
        )


def ending_of(stop: BaseException) -> tuple[Status, str]:
    if isinstance(stop, Hopeless):
        return stop.status, str(stop)
    if isinstance(stop, LimitReached):
        return Status.LIMIT, f"{stop} {GO_ON}"
    if isinstance(stop, Interrupted | KeyboardInterrupt):
        return Status.INTERRUPTED, f"{str(stop) or 'Stopped by Ctrl-C.'} {GO_ON}"
    return Status.STALLED, str(stop)
