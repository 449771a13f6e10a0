"""The default method: the cheapest sound stage first, then ever more global ones."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from eqmodel._checker.balance import weigh
from eqmodel._checker.verdict import Verdict
from eqmodel._errors import ModelError
from eqmodel._results.outcome import Outcome
from eqmodel._solving.methods import METHODS
from eqmodel._solving.points import random_point
from eqmodel._solving.run import Hopeless, Run
from eqsolvers.continuation import continuation
from eqsolvers.homotopy import homotopy
from eqsolvers.interior import interior_point
from eqsolvers.monitor import Candidate, LimitReached, Stalled
from eqsolvers.newton import ITERATIONS, newton

Stage = tuple[str, Callable[[], Candidate]]

# Past this size a model with many constraints or linear costs is usually a degenerate network,
# which suits interior steps.
LARGE = 200
# The search ends after the checker has refuted this many stationary points, repeats included.
MOST_REFUTED = 30
DIRECT_VARIABLES = 12
DESCENT_VARIABLES = 300


class Escalation:
    def __init__(self, run: Run) -> None:
        self.run, self.system, self.monitor = run, run.system, run.monitor
        self.best: tuple[float, Candidate] | None = None
        self.refuted: list[np.ndarray] = []
        self.replies: list[np.ndarray] = []
        self.failures = 0

    def solve(self) -> Candidate:
        try:
            for name, stage in self._stages():
                if found := self._attempt(name, stage):
                    return found
                while self.replies and len(self.refuted) < MOST_REFUTED:
                    if found := self._attempt("better reply", partial(self._newton, self.replies.pop())):
                        return found
                if len(self.refuted) >= MOST_REFUTED:
                    break
            raise Stalled("No stage found an equilibrium, and the model may have none.")
        except BaseException:
            # Each stage measures in its own units, so the point handed back is the checker's choice.
            if self.monitor.best:
                self._rank(self.monitor.best)
            self.monitor.best = self.best[1] if self.best else None
            raise

    def _stages(self) -> Iterator[Stage]:
        run, system = self.run, self.system
        if run.earlier is not None:
            yield "continuation", partial(self._continue, run.earlier)
        z = run.start_with_multipliers()
        opening = [("newton", partial(newton, system, z, self.monitor)), ("interior", partial(self._interior, z))]
        is_network = len(z) > LARGE and (system.jacobian(z).diagonal() == 0).mean() > 0.05
        if is_network and run.multipliers is not None:
            opening[0] = ("newton", partial(newton, system, z, self.monitor, patience=2))
        yield from opening[::-1] if is_network and run.multipliers is None else opening
        run.give_up_if_hopeless()
        # A restart costs about the cube of the size at worst, so large models get few.
        restarts = int(np.clip(30_000 / len(z), 3, 300))
        yield "proximal", partial(newton, system, z, self.monitor, proximal=True)
        for round_ in range(3):
            yield from self._restarts(max(1, restarts // (20, 3, 1)[round_]))
            anchor = system.join(random_point(run.instance, run.x, run.random)) if round_ else z
            yield (
                "homotopy",
                partial(homotopy, system, anchor, self.monitor, run.random, 10 * restarts * (1 + round_)),
            )
        if system.primal <= DESCENT_VARIABLES:
            yield "penalty", partial(self._gap_method, "penalty", 150)
        if system.primal <= DIRECT_VARIABLES:
            yield "direct", partial(self._gap_method, "direct", 1000)

    def _restarts(self, count: int) -> Iterator[Stage]:
        """Newton's method from random points. Runs that drag on use up the share of several."""
        run, until = self.run, self.monitor.iterations + ITERATIONS + 40 * count
        for number in range(count):
            if self.monitor.iterations < until:
                x = random_point(run.instance, run.x, run.random)
                yield "restart", partial(self._newton, x, proximal=number % 8 == 3)

    def _continue(self, earlier: Outcome) -> Candidate:
        system, run = self.system, self.run
        sides = np.sign(earlier.conditions) * earlier.held
        z = continuation(system, system.join(run.x, run.multipliers), sides, system.conditions.is_affine, self.monitor)
        candidate = Candidate(z[: system.primal], np.inf, z[system.primal :])
        balance = weigh(system, candidate.x, candidate.multipliers)
        if not balance.is_defined:
            raise Stalled
        candidate.measure = balance.residual
        self.monitor.offer(candidate)
        self.monitor.record(candidate.x, residual=balance.residual, step=1.0, multipliers=candidate.multipliers)
        if balance.residual > run.target:
            raise Stalled
        run.remember(candidate, balance)
        return candidate

    def _newton(self, x: np.ndarray, multipliers: np.ndarray | None = None, proximal: bool = False) -> Candidate:
        return newton(
            self.system,
            self.system.join(x, multipliers),
            self.monitor,
            patience=8,
            proximal=proximal,
            iterations=ITERATIONS if proximal else 150,
        )

    def _interior(self, z: np.ndarray) -> Candidate:
        try:
            return interior_point(self.system, z, self.monitor)
        except Stalled:
            return self._finish()

    def _gap_method(self, name: str, budget: int) -> Candidate:
        """A short run of one of the papers' methods, to bring Newton's method within reach."""
        monitor, method = self.monitor, METHODS[name]
        if method.objection(self.run.problem):
            raise Stalled
        allowed, own = monitor.max_evaluations, budget < monitor.remaining
        monitor.max_evaluations = monitor.evaluations + budget if own else allowed
        try:
            return method.run(self.run)
        except (Stalled, ModelError):
            pass
        except LimitReached:
            if not own:
                raise
        finally:
            monitor.max_evaluations = allowed
        return self._finish()

    def _finish(self) -> Candidate:
        if not (best := self.monitor.best):
            raise Stalled
        self._rank(best)
        self.monitor.best, self.monitor.stage = None, "newton"
        return self._newton(best.x, best.multipliers)

    def _attempt(self, name: str, stage: Callable[[], Candidate]) -> Candidate | None:
        """The stage's answer if the checker grants it."""
        self.monitor.stage, self.monitor.best = name, None
        try:
            candidate = stage()
        except Hopeless:
            raise
        except Stalled:
            self.failures += name != "continuation"
            if self.monitor.best:
                self._rank(self.monitor.best)
            # Rounding can keep `tol` out of reach. A second stage gets its chance before that is accepted.
            if (
                self.failures < 2
                or not self.best
                or self.best[0] > self.run.tolerance
                or self._is_refuted(self.best[1])
            ):
                return None
            candidate = self.best[1]
        if self._is_refuted(candidate):
            self.refuted.append(candidate.x)
            return None
        verdict = self.run.verdict(candidate)
        if verdict.solved:
            return candidate
        self._refute(candidate, verdict)
        return None

    def _rank(self, candidate: Candidate) -> None:
        residual = self.run.balance(candidate).residual
        if self.best is None or residual < self.best[0]:
            self.best = residual, candidate

    def _refute(self, candidate: Candidate, verdict: Verdict) -> None:
        self._rank(candidate)
        self.refuted.append(candidate.x)
        if verdict._better_reply is not None:
            self.replies.append(verdict._better_reply)

    def _is_refuted(self, candidate: Candidate) -> bool:
        return any(np.allclose(candidate.x, x, rtol=1e-7, atol=1e-12) for x in self.refuted)
