"""The state of one solve, which every method receives."""

from functools import cached_property

import numpy as np

from eqmodel._checker.balance import Balance
from eqmodel._checker.verdict import Status, Verdict, best_balance
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._results.outcome import Outcome
from eqmodel._solving.points import defined_start
from eqsolvers.monitor import Candidate, Monitor, Stalled, Undefined


class Hopeless(Stalled):
    """The model is proved to have no equilibrium."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


class Run:
    """A method may stop once the checker's residual is within `target`. `tolerance` is what earns "solved"."""

    def __init__(
        self, instance: Instance, monitor: Monitor, target: float, tolerance: float, subsolver: str, seed: int
    ) -> None:
        self.instance, self.problem, self.system = instance, instance.problem, System(instance)
        self.monitor, self.target, self.tolerance = monitor, target, tolerance
        self.subsolver, self.seed = subsolver, seed
        self.x = instance.lower
        self.multipliers: np.ndarray | None = None
        self.start_given = False
        # The start, if it is a solved result of this same problem.
        self.earlier: Outcome | None = None
        self._weighed: tuple[Candidate, Balance] | None = None
        self._judged: tuple[Candidate, Verdict] | None = None
        self._diagnosed = False
        monitor.error_of = lambda candidate: self.balance(candidate).residual / target

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def start(self) -> np.ndarray:
        """The start, moved if the model is undefined there."""
        if not np.isfinite(self.system.values(self.system.join(self.x))).all():
            if (point := defined_start(self.system, self.x, self.random)) is None:
                raise Undefined("No point was found at which the model can be evaluated.")
            self.x = point
        return self.x

    def start_with_multipliers(self) -> np.ndarray:
        return self.system.join(self.start(), self.multipliers)

    def balance(self, candidate: Candidate) -> Balance:
        if self._weighed is None or self._weighed[0] is not candidate:
            self._weighed = (
                candidate,
                best_balance(self.system, candidate.x, candidate.multipliers, self.target, False),
            )
        return self._weighed[1]

    def remember(self, candidate: Candidate, balance: Balance) -> None:
        self._weighed = candidate, balance

    def verdict(self, candidate: Candidate) -> Verdict:
        if self._judged is None or self._judged[0] is not candidate:
            balance = self.balance(candidate)
            if balance.residual > self.tolerance:
                balance = best_balance(self.system, candidate.x, candidate.multipliers, self.tolerance, True)
            self._judged = candidate, Verdict(balance, self.tolerance)
        return self._judged[1]

    def give_up_if_hopeless(self) -> None:
        from eqmodel._checker.hopeless import infeasibility, unboundedness

        if self._diagnosed:
            return
        self._diagnosed = True
        if message := infeasibility(self.instance, self.x):
            raise Hopeless(Status.INFEASIBLE, message)
        if message := unboundedness(self.system):
            raise Hopeless(Status.NOT_EQUILIBRIUM, message)
