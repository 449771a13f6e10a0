"""The default method for a model with integers in which nobody leads."""

import numpy as np

from eqmodel._checker.verdict import Status
from eqmodel._integers.clearing import Clearing
from eqmodel._integers.cuts import Cuts, can_be_cut
from eqmodel._integers.dynamics import Dynamics
from eqmodel._integers.enumeration import Enumeration
from eqmodel._integers.markets import NotAMarket, has_prices, read_market
from eqmodel._integers.replies import BestReplies
from eqmodel._integers.verdict import IntegerVerdict, judged, measured
from eqmodel._kkt.tolerances import KKT_TOLERANCE
from eqmodel._solving.conclusion import GO_ON
from eqmodel._solving.run import Hopeless
from eqsolvers.monitor import Interrupted, LimitReached, Monitor, Stalled, Stop

# How many runs of best replies come before an enumeration is tried, and how many there are in all.
FIRST_RUNS, RUNS = 3, 40
TOO_MANY_CHOICES = "The integers have too many choices to try them all."


class Search:
    """`uplifts` are the players' regrets, if the point that is returned is a market's dispatch at its best prices."""

    def __init__(self, replies: BestReplies, x: np.ndarray, monitor: Monitor, seed: int) -> None:
        self.replies, self.at, self.monitor, self.seed = replies, replies.at, monitor, seed
        self.dynamics = Dynamics(replies, x, monitor, seed)
        self.uplifts: np.ndarray | None = None
        self._clearing: Clearing | None = None
        self._why_no_market = ""

    def run(self, is_warm: bool) -> IntegerVerdict:
        try:
            return self._solve(is_warm)
        except (Stop, KeyboardInterrupt) as stop:
            status, message = ending_of(stop)
        x, sentences = self.dynamics.x, [message, self._why_no_market]
        if self._clearing is not None and self._clearing.x is not None:
            x, self.uplifts = self._clearing.x, self._clearing.uplifts
            sentences.append(self._clearing.description())
        elif status == Status.NOT_EQUILIBRIUM and self.dynamics.runs:
            sentences.insert(1, "This is the last point that best replies reached.")
        verdict = measured(self.replies, x)
        verdict.status, verdict.message = status, " ".join(filter(None, sentences))
        return verdict

    def _solve(self, is_warm: bool) -> IntegerVerdict:
        dynamics = self.dynamics
        if verdict := dynamics.search(0, is_warm):
            return verdict
        if verdict := self.clear_market():
            return verdict
        if verdict := dynamics.search(FIRST_RUNS):
            return verdict
        enumeration, doubts = Enumeration(self.replies, self.monitor, self.seed), list[str]()
        if enumeration.is_possible and (verdict := self._first_equilibrium(enumeration, doubts)):
            return verdict
        # A player who is alone has the same replies from any start.
        runs = RUNS if self.at.problem.players > 1 else FIRST_RUNS
        if verdict := dynamics.search(runs - FIRST_RUNS):
            return verdict
        needs_cuts = not enumeration.is_possible and can_be_cut(self.at)
        if needs_cuts and (verdict := self._first_equilibrium(Cuts(self.replies, self.monitor), doubts)):
            return verdict
        if dynamics.undecided:
            raise Stalled(f"No equilibrium was confirmed. {dynamics.undecided}")
        raise Stalled(
            f"Best replies {'cycled' if dynamics.has_cycled else 'did not settle'} from {runs} starts. "
            f"{doubts[0] if doubts else TOO_MANY_CHOICES} "
            "So an equilibrium may or may not exist. Try another start or seed, or tighter bounds."
        )

    def _first_equilibrium(self, search: Enumeration | Cuts, doubts: list[str]) -> IntegerVerdict | None:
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
            "every choice of the integers was ruled out.",
        )

    def clear_market(self) -> IntegerVerdict | None:
        """An equilibrium; or, by `Hopeless`, the proof of none; or None if that is open, or there is no market."""
        if not has_prices(self.at.problem):
            return None
        try:
            self._clearing = clearing = Clearing(read_market(self.at), self.monitor)
        except NotAMarket as reason:
            self._why_no_market = f"It has no convex hull prices, since it is not a market of price takers: {reason}."
            return None
        clearing.run()
        x = clearing.x
        if clearing.has_no_equilibrium:
            cause = "no feasible choices clear the market"
            if x is not None:
                cause = "no prices clear the market with every player at its best"
            raise Hopeless(Status.NOT_EQUILIBRIUM, f"No equilibrium exists: {cause}.")
        if x is None:
            return None
        self.dynamics.x = x
        if verdict := judged(self.replies, x, None, KKT_TOLERANCE):
            # The dispatch is only near the equilibrium, and the default method returns the exact one.
            exact = verdict._exact
            return judged(self.replies, self.at.rounded(exact.x), exact.multipliers, KKT_TOLERANCE) or verdict
        return self.dynamics.settled()


def ending_of(stop: BaseException) -> tuple[Status, str]:
    if isinstance(stop, Hopeless):
        return stop.status, str(stop)
    if isinstance(stop, LimitReached):
        return Status.LIMIT, f"{stop} {GO_ON}"
    if isinstance(stop, Interrupted | KeyboardInterrupt):
        return Status.INTERRUPTED, f"{str(stop) or 'Stopped by Ctrl-C.'} {GO_ON}"
    return Status.STALLED, str(stop)
