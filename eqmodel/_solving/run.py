"""The state of one solve, which every method receives."""

from functools import cached_property

import numpy as np

from eqmodel._checker.hopeless import infeasibility, unboundedness
from eqmodel._checker.verdict import Evidence, Status, Verdict
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._convexity.kinks import check_kinks
from eqmodel._kkt.multipliers import DENSE_FIT
from eqmodel._kkt.point import evaluate
from eqmodel._kkt.refinement import LARGE
from eqmodel._results.outcome import Outcome
from eqmodel._solving.points import defined_start, off_the_apexes
from eqsolvers.monitor import Candidate, Monitor, Stalled, Undefined

# No solution is sought beside a point whose conditions have a relative error above this.
FAR_FROM_SOLVED = 1e-2
# An attempt ends once the checker has found no exact solution beside so many of its points: fewer, if that is dear.
MOST_MISSES, MOST_MISSES_IF_LARGE = 6, 2
# A method whose own measure is under this has nothing more to give.
EXHAUSTED = 1e-18


class Hopeless(Stalled):
    """The model is proved to have no equilibrium."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


class IllConditioned(Stalled):
    """No other start or method would help."""


class Run:
    """A method may stop once the checker's residual is within `target`. `tolerance` is what earns "solved"."""

    def __init__(
        self, instance: Instance, monitor: Monitor, target: float, tolerance: float, subsolver: str, seed: int
    ) -> None:
        self.instance, self.problem, self.system = instance, instance.problem, System(instance)
        check_kinks(self.system)
        self.monitor, self.target, self.tolerance = monitor, target, tolerance
        self.subsolver, self.seed = subsolver, seed
        self.x = instance.lower
        self.multipliers: np.ndarray | None = None
        self.start_given = False
        # The start, if it is a solved result of this same problem.
        self.earlier: Outcome | None = None
        self._evaluated: tuple[Candidate, Evidence] | None = None
        self._judged: tuple[Candidate, Verdict] | None = None
        self._diagnosed, self._began_at = False, monitor.iterations
        # How far from a candidate the checker looks for an exact solution.
        self.reach = tolerance
        # Whether the method will return the checker's exact solution in place of its own point.
        self.polishes = False
        # How many points of this attempt had no exact solution beside them.
        self.misses = 0
        # Of the points that stages have left behind, the one whose conditions hold best.
        self.best: Candidate | None = None
        self._least_residual = np.inf
        monitor.error_of = self._error_share

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def start(self) -> np.ndarray:
        """The start, moved if the model is undefined there."""
        if not np.isfinite(self.system.values(self.system.join(self.x))).all():
            if (point := defined_start(self.system, self.x, self.random)) is None:
                raise Undefined("No point was found at which the model can be evaluated.")
            self.x = point
        elif self.polishes and len(self.problem.norms) and self.multipliers is None:
            self.x, self.multipliers = off_the_apexes(self.system, self.x) or (self.x, None)
        return self.x

    def start_with_multipliers(self) -> np.ndarray:
        return self.system.join(self.start(), self.multipliers)

    def _error_share(self, candidate: Candidate) -> float:
        if not self.polishes:
            return self.evidence(candidate).error() / self.target
        # Corrections are dear, and a method's own measure can be small far from any solution.
        is_far = self.misses and evaluate(self.system, candidate.x, candidate.multipliers).residual > FAR_FROM_SOLVED
        if is_far and candidate.measure > EXHAUSTED:
            return np.inf
        if not is_far and self.evidence(candidate).refined is not None:
            return 0.0
        self.misses += 1
        if self.has_missed_enough:
            raise Stalled("The conditions nearly hold, but no exact solution is near.")
        return np.inf

    @property
    def has_missed_enough(self) -> bool:
        return self.misses >= (MOST_MISSES_IF_LARGE if len(self.system.lower) > LARGE else MOST_MISSES)

    def rank(self, candidate: Candidate) -> float:
        """Keep the candidate if it is the best so far, and return the largest relative error of its conditions."""
        known = self._evaluated[1].kkt if self._evaluated and self._evaluated[0] is candidate else None
        residual = (known or evaluate(self.system, candidate.x, candidate.multipliers)).residual
        if self.best is None or residual < self._least_residual:
            self.best, self._least_residual = candidate, residual
        return residual

    def is_beside(self, candidate: Candidate, x: np.ndarray) -> bool:
        size = self.evidence(candidate).kkt.size[: len(x)]
        return bool((np.abs(candidate.x - x) <= self.tolerance * size).all())

    def evidence(self, candidate: Candidate, thorough: bool = False) -> Evidence:
        known = self._evaluated[1] if self._evaluated and self._evaluated[0] is candidate else None
        if known is None or (thorough and known.refined is None and len(known.kkt.z) > DENSE_FIT):
            known = Evidence(self.system, candidate.x, candidate.multipliers, self.reach, thorough)
            self._evaluated = candidate, known
        return known

    def polished(self, candidate: Candidate) -> Candidate:
        """The exact solution beside the candidate, if there is one."""
        evidence = self.evidence(candidate)
        if evidence.refined is None:
            return candidate
        evidence.adopt_refined()
        exact = Candidate(evidence.kkt.x, evidence.residual, evidence.kkt.multipliers)
        self._evaluated = exact, evidence
        self.monitor.amend(exact.x, residual=exact.measure, multipliers=exact.multipliers)
        return exact

    def verdict(self, candidate: Candidate) -> Verdict:
        if self._judged is None or self._judged[0] is not candidate:
            evidence = self.evidence(candidate, candidate.multipliers is None)
            verdict = Verdict(
                evidence, self.tolerance, seeks_witness=False, iterations=self.monitor.iterations - self._began_at
            )
            self._judged = candidate, verdict
        return self._judged[1]

    def pose_apexes(self) -> None:
        """Go on with conditions that also hold where a norm is 0."""
        self.system, self._evaluated = System(self.instance, apexes=True), None

    def give_up_if_hopeless(self) -> None:
        if self._diagnosed:
            return
        self._diagnosed = True
        if message := infeasibility(self.instance, self.x):
            raise Hopeless(Status.INFEASIBLE, message)
        if message := unboundedness(self.system):
            raise Hopeless(Status.NOT_EQUILIBRIUM, message)
