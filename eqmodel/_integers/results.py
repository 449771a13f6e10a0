"""The result of a model with integers."""

from dataclasses import replace

import numpy as np

from eqmodel._checker.verdict import Verdict
from eqmodel._compiler.problem import Instance
from eqmodel._integers.model import Integral, IntegralInstance
from eqmodel._integers.replies import BestReplies
from eqmodel._integers.verdict import IntegerVerdict, judged, measured
from eqmodel._kkt.tolerances import LOOSEST, TOLERANCE
from eqmodel._results.outcome import Outcome
from eqmodel._results.result import Result
from eqmodel._solving.conclusion import outcome_of
from eqsolvers.monitor import Monitor


class IntegerResult(Result):
    """Its instance is the continuous problem at its own integers."""

    def __init__(self, integral: Integral, outcome: Outcome, verdict: IntegerVerdict | None = None) -> None:
        super().__init__(integral.shown, outcome, integral.fixed(outcome.parameters, outcome.x), verdict)
        self._integral = integral

    def _checked(self, instance: Instance) -> Verdict:
        if self._verdict is None:
            outcome, tolerance = self._outcome, min(max(TOLERANCE, 2 * self.residual), LOOSEST)
            point = BestReplies(IntegralInstance(self._integral, outcome.parameters)), self.x, outcome.multipliers
            self._verdict = judged(*point, tolerance) if self.solved else measured(*point)
        return self._verdict


def integer_outcome(verdict: IntegerVerdict, method: str, monitor: Monitor, began: float) -> Outcome:
    """With the declared bounds and parameters. No bound of an integer has a multiplier."""
    at, outcome = verdict._at, outcome_of(verdict, verdict.x, method, monitor, began)
    integers, active = np.flatnonzero(at.integral.is_integer), outcome.active.copy()
    active[integers] = False
    return replace(
        outcome,
        active=active,
        lower=at.lower,
        upper=at.upper,
        parameters=at.parameters,
        integers=integers.tolist(),
        computed={"gap": None},
    )
