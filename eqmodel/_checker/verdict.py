"""The verdict on a point."""

from enum import StrEnum

import numpy as np

from eqmodel._checker import explain
from eqmodel._checker.balance import Balance, weigh
from eqmodel._checker.fitting import DENSE_FIT, fit_multipliers
from eqmodel._checker.proofs import unproved
from eqmodel._compiler.graph import CURVED
from eqmodel._compiler.kkt import System
from eqmodel._errors import listing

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
        partial = len(problem.p) or (problem.graph.degree[problem.costs[problem.payers]] >= CURVED).any()
        if partial and not np.isfinite(problem.cost_function.values(x, instance.p)).all():
            return Status.EVALUATION_ERROR, explain.undefined(balance)
        found = f"Equilibrium to a relative error of {balance.residual:.1e}."
        if not (doubtful := unproved(balance)).any():
            self.guarantee = "global"
            return Status.SOLVED, found
        from eqmodel._checker.replies import Replies

        replies = Replies(balance, doubtful)
        replies.search()
        if not replies.significant.any():
            self.guarantee = "local"
            names = listing(map(problem.title, np.flatnonzero(doubtful)), 3)
            return Status.SOLVED, (
                f"{found} The guarantee is local: convexity is not shown for {names}, "
                "but a search found no better reply."
            )
        self._better_reply = replies.y
        player = int(np.argmax(replies.significant))
        moved = sorted(np.flatnonzero(problem.owner == player), key=lambda place: -abs(replies.y[place] - x[place]))[:3]
        moves = ", ".join(
            f"'{problem.layout.variable_name(at)}' from {x[at]:.6g} to {replies.y[at]:.6g}" for at in moved
        )
        return Status.NOT_EQUILIBRIUM, (
            f"The point is stationary, but {problem.title(player)} gains {replies.gains[player]:.3g} by moving "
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
            together = Replies(balance, np.ones(problem.players, dtype=bool))
            converged = together.improve(together.x)
            gains = together.gains
            # One player with no feasible reply, or an unbounded one, spoils the joint solve for the rest.
            for player in range(problem.players if not converged and problem.players <= 200 else 0):
                (alone := Replies(balance, np.arange(problem.players) == player)).improve(alone.x)
                gains = np.maximum(gains, alone.gains)
            if (doubtful := unproved(balance)).any():
                (replies := Replies(balance, doubtful)).search()
                gains = np.maximum(gains, replies.gains)
        return dict(zip(problem.layout.players, gains.tolist()))

    def __bool__(self) -> bool:
        return self.solved

    def __repr__(self) -> str:
        return f"<{self.status}: {self.message}>"
