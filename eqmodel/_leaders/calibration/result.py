"""What `calibrate` says beside the fitted values: the residuals, what is unidentified, and the standard errors."""

from collections.abc import Callable

import numpy as np

from eqmodel._checker.verdict import Verdict
from eqmodel._errors import listing
from eqmodel._language.declarations import Named
from eqmodel._language.expression import wrap
from eqmodel._leaders.calibration.identification import identify
from eqmodel._leaders.calibration.linearization import Linearization
from eqmodel._leaders.calibration.observing import Observed
from eqmodel._leaders.calibration.standard_errors import has_no_freedom, standard_errors
from eqmodel._leaders.hierarchy import Hierarchy
from eqmodel._leaders.results import ChoiceResult
from eqmodel._results.observations import Observation
from eqmodel._results.outcome import Outcome

# Standard errors take dense algebra: observations times entries squared. Beyond this they wait until asked for.
AT_ONCE = 1e9
DEFERRED = "So many standard errors take time, and are worked out when first asked for."


class CalibrationResult(ChoiceResult):
    def __init__(self, hierarchy: Hierarchy, outcome: Outcome, verdict: Verdict, data: list[Observed]) -> None:
        kkt = verdict._kkt
        position = hierarchy, kkt.x, kkt.multipliers
        super().__init__(hierarchy.followers.shown, outcome, lambda: position, kkt.system.instance, verdict)
        self._deferred: Callable[[], str] | None = None
        if outcome.objective is not None:
            outcome.observations = [*map(self._observation, data)]
        if outcome.guarantee:
            used = [each for each in data if each.weights.any()]
            linear = Linearization(hierarchy, verdict._exact, [each.fitted for each in used])
            self._assess(linear, np.concatenate([each.weights[each.weights > 0] for each in used]))

    def _observation(self, data: Observed) -> Observation:
        fitted = self._tensor(wrap(data.target)).entries.ravel()
        return Observation(Named(data.name, data.target.shape, data.target.axes), data.values, data.weights, fitted)

    def _assess(self, linear: Linearization, weights: np.ndarray) -> None:
        outcome, hierarchy = self._outcome, linear.hierarchy
        is_unidentified, is_undecided = identify(linear)
        outcome.unidentified, undecided = (
            [*map(hierarchy.entry_name, np.flatnonzero(mask).tolist())] for mask in (is_unidentified, is_undecided)
        )
        if outcome.unidentified:
            outcome.message += (
                f" At this fit the data do not identify {listing(outcome.unidentified)}: values nearby fit as well."
            )
        if undecided:
            outcome.message += (
                f" Many bounds meet here, and it is not settled whether the data identify {listing(undecided)}."
            )

        def estimate() -> str:
            found = standard_errors(linear, is_unidentified, weights, outcome.objective or 0.0)
            errors, problem = np.full(len(hierarchy.p), np.nan), hierarchy.followers
            errors[hierarchy.places] = found.errors
            outcome.standard_errors = {
                name: errors[problem.parameter_places[name] :][: problem.parameters[name].size]
                for name in outcome.chosen or ()
            }
            return found.note

        if len(weights) * len(linear.u) ** 2 <= AT_ONCE or has_no_freedom(linear, is_unidentified):
            outcome.message += f" {estimate()}"
        else:
            self._deferred = estimate
            outcome.message += f" {DEFERRED}"

    def _known_standard_errors(self) -> dict[str, np.ndarray] | None:
        if self._deferred is not None:
            with self._source.lock, np.errstate(all="ignore"):
                self._outcome.message = self._outcome.message.replace(DEFERRED, self._deferred())
            self._deferred = None
            vars(self).pop("_shown", None)
        return self._outcome.standard_errors
