"""The verdict on a point."""

from enum import StrEnum

import numpy as np

from eqmodel._checker import explain
from eqmodel._checker.balance import Balance, weigh
from eqmodel._checker.fitting import DENSE_FIT, fit_multipliers
from eqmodel._checker.proofs import unproved
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Problem
from eqmodel._errors import listing
from eqmodel._language.graph import walk
from eqmodel._language.nodes import Call, Constant

# The relative error that `check` allows unless told otherwise.
TOLERANCE = 1e-5
# No `tol` buys the word "solved" for a relative error above this.
LOOSEST = 1e-2


class Status(StrEnum):
    """How a solve ended."""

    SOLVED = "solved"
    NOT_EQUILIBRIUM = "not_equilibrium"
    INFEASIBLE = "infeasible"
    STALLED = "stalled"
    LIMIT = "limit"
    EVALUATION_ERROR = "evaluation_error"
    INTERRUPTED = "interrupted"


def best_balance(
    system: System, x: np.ndarray, multipliers: np.ndarray | None, tolerance: float, thorough: bool
) -> Balance:
    """A method's multipliers are only a certificate to verify. If they fail, the checker fits its own."""
    balance = weigh(system, x, multipliers)
    if balance.residual <= tolerance and multipliers is not None:
        return balance
    if len(balance.multipliers) and balance.is_defined and (thorough or len(balance.z) <= DENSE_FIT):
        fitted = weigh(system, x, fit_multipliers(balance, tolerance))
        return min(fitted, balance, key=lambda option: option.residual)
    return balance


def _costs_can_be_undefined(problem: Problem) -> bool:
    def is_partial(node: Call) -> bool:
        exponent = node.args[-1]
        whole = type(exponent) is Constant and exponent.value > 0 and exponent.value % 1 == 0
        return node.function == "log" or (node.function == "power" and not whole)

    costs = [party.cost for party in problem.parties if party.cost is not None]
    return any(type(node) is Call and is_partial(node) for node in walk(costs))


class Verdict:
    """Whether a point is an equilibrium.

    `guarantee` is "global" where every player's problem is shown convex, "local" where better replies
    were only sought, and None if the point is not solved.
    """

    def __init__(self, balance: Balance, tolerance: float) -> None:
        self._balance = balance
        self._better_reply: np.ndarray | None = None
        self._regret: dict[str, float] = {}
        self.residual, self.violation = balance.residual, balance.violation
        self.guarantee: str | None = None
        self.status, self.message = self._judge(tolerance)

    @classmethod
    def _withheld(cls, balance: Balance) -> "Verdict":
        """The measurements of a point that is not to be granted "solved", so no better reply is sought."""
        return cls(balance, -1.0)

    @property
    def solved(self) -> bool:
        return self.status == Status.SOLVED

    def _judge(self, tolerance: float) -> tuple[Status, str]:
        balance = self._balance
        instance = balance.system.instance
        problem, x = instance.problem, balance.z[: balance.system.primal]
        if not balance.is_defined:
            return Status.EVALUATION_ERROR, explain.undefined(balance)
        if not balance.residual <= tolerance:
            return Status.NOT_EQUILIBRIUM, explain.worst_conditions(
                balance, tolerance
            ) or "The objectives' weights are off."
        partial = problem.cached("partial costs", lambda: _costs_can_be_undefined(problem))
        if partial and not np.isfinite(problem.cost_function.values(x, instance.p)).all():
            return Status.EVALUATION_ERROR, explain.undefined(balance)
        found = f"Equilibrium to a relative error of {balance.residual:.1e}."
        if not (doubtful := unproved(balance)):
            self.guarantee = "global"
            return Status.SOLVED, found
        from eqmodel._checker.replies import Replies

        replies = Replies(balance, doubtful)
        replies.search()
        if not replies.significant.any():
            self.guarantee = "local"
            names = listing((party.agent.title for party in doubtful), 3)
            return Status.SOLVED, (
                f"{found} The guarantee is local: convexity is not shown for {names}, "
                "but a search found no better reply."
            )
        self._better_reply = replies.y
        party = problem.parties[int(np.argmax(replies.significant))]
        moved = sorted(party.places, key=lambda place: -abs(replies.y[place] - x[place]))[:3]
        moves = ", ".join(f"'{problem.x[at].name}' from {x[at]:.6g} to {replies.y[at]:.6g}" for at in moved)
        return Status.NOT_EQUILIBRIUM, (
            f"The point is stationary, but {party.agent.title} gains {replies.gains[party.number]:.3g} by moving "
            f"{moves}: its problem is not convex."
        )

    @property
    def regret(self) -> dict[str, float]:
        """The most that each player was found to gain by deviating alone. Ipopt runs on first use."""
        self._regret = self._regret or self._find_regret()
        return dict(self._regret)

    def _find_regret(self) -> dict[str, float]:
        from eqmodel._checker.replies import Replies

        balance = self._balance
        problem = balance.system.instance.problem
        if not balance.is_defined:
            return dict.fromkeys(problem.layout.players, float("nan"))
        with problem.lock, np.errstate(all="ignore"):
            together = Replies(balance, problem.parties)
            converged = together.improve(together.x)
            gains = together.gains
            # One player with no feasible reply, or an unbounded one, spoils the joint solve for the rest.
            for party in problem.parties if not converged and len(problem.parties) <= 200 else ():
                (alone := Replies(balance, [party])).improve(alone.x)
                gains = np.maximum(gains, alone.gains)
            if doubtful := unproved(balance):
                (replies := Replies(balance, doubtful)).search()
                gains = np.maximum(gains, replies.gains)
        return dict(zip(problem.layout.players, gains.tolist()))

    def __bool__(self) -> bool:
        return self.solved

    def __repr__(self) -> str:
        return f"<{self.status}: {self.message}>"
