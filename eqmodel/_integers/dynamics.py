"""Best replies in turn, finished by a continuous solve at their integers, and restarted after a cycle."""

from dataclasses import replace

import numpy as np

from eqmodel._checker.verdict import Status
from eqmodel._integers.continuous import solve_continuous
from eqmodel._integers.programs import joint_program
from eqmodel._integers.replies import RUNAWAY, BestReplies, most_nodes
from eqmodel._integers.verdict import IntegerVerdict, judged
from eqmodel._kkt.tolerances import KKT_TOLERANCE
from eqmodel._solving.points import random_point
from eqmodel._solving.run import Hopeless
from eqsolvers.integer.minimize import minimize
from eqsolvers.monitor import Monitor, Stalled

# A run that has neither ended nor cycled after this many rounds is given up.
ROUNDS = 60


class Dynamics:
    """`x` is the latest point. `has_cycled` says whether some run came back to integers that it had left.

    `undecided` is the message of the latest point at which nobody was seen to gain, but which could not be granted.
    """

    def __init__(self, replies: BestReplies, x: np.ndarray, monitor: Monitor, seed: int) -> None:
        self.replies, self.at, self.monitor = replies, replies.at, monitor
        self.x, self.has_cycled, self.random = x, False, np.random.default_rng(seed)
        problem = self.at.problem
        self._order = self.at.integral.players
        self._is_coupled = bool(len(problem.shared_rows)) or problem.coupled_row is not None
        self.runs, self.undecided = 0, ""

    def search(self, runs: int, is_warm: bool = False) -> IntegerVerdict | None:
        """Makes up to `runs` runs. With `is_warm`, the start's own integers are tried before anybody moves."""
        self.monitor.stage = "best replies"
        if is_warm and (verdict := self.settled()) is not None and verdict.solved:
            return verdict
        for _ in range(runs):
            if self.undecided and self.at.problem.players == 1:
                # A player who is alone would come back to a point that is as good, and as doubtful.
                break
            if self.runs:
                self._restart()
            self.runs += 1
            if verdict := self._run():
                return verdict
        return None

    def _run(self) -> IntegerVerdict | None:
        is_integer, seen = self.at.integral.is_integer, list[bytes]()
        for _ in range(ROUNDS):
            self.monitor.advance()
            before, regret = self.x, 0.0
            for player in self._order:
                self.monitor.spend()
                reply = self.replies.of(player, self.x)
                self.x, regret = reply.x, regret + reply.gain
                if not reply.is_proved and np.abs(reply.x[self.at.integral.own_places[player]]).max() >= RUNAWAY:
                    raise Stalled(f"The problem of {self.at.problem.title(player)} may be unbounded. Add a bound.")
            self.monitor.record(self.x, residual=regret, step=None)
            # The run ends in a cycle, or if the same integers have twice failed to give an equilibrium.
            if (choice := self.x[is_integer].tobytes()) in seen[:-1] or seen[-2:] == [choice] * 2:
                self.has_cycled |= choice != seen[-1]
                return None
            seen.append(choice)
            if (not self.at.integral.is_pure or (self.x == before).all()) and (verdict := self.settled()):
                return verdict
        return None

    def settled(self) -> IntegerVerdict | None:
        """Moves to the continuous equilibrium at the present integers, if one is found, and judges that."""
        at = self.at
        if at.integral.is_pure:
            verdict = judged(self.replies, self.x, None, KKT_TOLERANCE)
        elif len(at.broken_whole_rows(self.x)) or not (result := solve_continuous(at.fixed(self.x), self.x)).solved:
            return None
        else:
            self.x = at.rounded(result.x)
            verdict = IntegerVerdict(self.replies, self.x, result._checked(result._live("A verdict")))
            if verdict:
                # Where multipliers are not unique, a solver's can be as large as a big M. The checker's are small.
                verdict = judged(self.replies, self.x, None, KKT_TOLERANCE) or verdict
        if verdict.status == Status.STALLED:
            self.undecided = verdict.message
        return verdict

    def _restart(self) -> None:
        """Draws a new start and a new order of the players.

        The start is made feasible if a row links players, since then no one reply may be able to mend it. That is
        also done at the first restart, because it may prove that no point is feasible.
        """
        at, self._order = self.at, self.random.permutation(self._order)
        self.x = at.rounded(random_point(at, self.x, self.random))
        if self.runs > 1 and not self._is_coupled:
            return
        joint = joint_program(at)
        if joint.allows(self.x) or not np.isfinite(np.append(joint.limit, joint.matrix.value)).all():
            return
        # A random cost pushes each variable towards a bound that it has, so that there is a minimum.
        has_lower, has_upper = np.isfinite(at.lower), np.isfinite(at.upper)
        signs = np.where(has_lower & has_upper, self.random.choice([-1, 1], len(self.x)), 1.0 * has_lower - has_upper)
        cost = signs * self.random.uniform(1, 2, len(signs))
        # Any point will do, so the resolution is coarse.
        least = minimize(replace(joint, cost=cost), None, 1.0, most_nodes(), self.monitor.deadline)
        if least.best.x is not None:
            self.x = least.best.x
        elif least.is_proved:
            raise Hopeless(Status.INFEASIBLE, "It is proved that no point with whole integers meets the constraints.")
