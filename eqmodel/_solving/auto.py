"""The default method: the cheapest sound stage first, then ever more global ones."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from eqmodel._checker.free_scale import free_scale
from eqmodel._solving import named, stages
from eqmodel._solving.run import FAR, Hopeless, Run
from eqsolvers.monitor import Candidate, Stalled

# The checker's corrections finish any point that comes this near a solution, relative to the variables' sizes.
REACH = 1e-3
# Past this size a model with many constraints or linear costs is usually a degenerate network.
LARGE = 200
# The search ends after the checker has refused this many stationary points, repeats included.
MOST_REFUSED = 30


def _always(run: Run) -> bool:
    return True


def _is_network(run: Run) -> bool:
    z = run.start_with_multipliers()
    return len(z) > LARGE and (run.system.jacobian(z).diagonal() == 0).mean() > 0.05


def _may_have_a_solution(run: Run) -> bool:
    run.give_up_if_hopeless()
    return True


# Each stage's name in the trace, the structure that calls for it, and its attempts.
STAGES: list[tuple[str, Callable[[Run], bool], Callable[[Run], stages.Attempts]]] = [
    ("continuation", lambda run: run.earlier is not None, stages.continued),
    ("newton", lambda run: run.multipliers is not None and _is_network(run), partial(stages.plain_newton, patience=2)),
    ("interior", _is_network, stages.interior),
    ("newton", _always, stages.plain_newton),
    ("numeraire", _always, stages.numeraires),
    ("interior", lambda run: not _is_network(run), stages.interior),
    ("proximal", _may_have_a_solution, stages.proximal),
    ("restart", _always, partial(stages.restarts, share=0.05)),
    ("homotopy", _always, partial(stages.path, round_=1)),
    ("restart", _always, partial(stages.restarts, share=0.33)),
    ("homotopy", _always, partial(stages.path, round_=2)),
    ("restart", _always, partial(stages.restarts, share=1.0)),
    ("homotopy", _always, partial(stages.path, round_=3)),
    ("penalty", lambda run: run.system.primal <= 300, partial(stages.gap_method, method=named.run_penalty, budget=150)),
    ("direct", lambda run: run.system.primal <= 12, partial(stages.gap_method, method=named.run_direct, budget=1000)),
]


class Escalation:
    """Runs the stages until the checker grants a point."""

    def __init__(self, run: Run) -> None:
        self.run, self.monitor = run, run.monitor
        run.reach, run.polishes = max(run.tolerance, REACH), True
        self.refused: list[np.ndarray] = []
        self.replies: list[np.ndarray] = []

    def solve(self) -> Candidate:
        try:
            for name, attempt in self._stages():
                if found := self._attempt(name, attempt) or self._follow_replies():
                    return self._at_a_sensible_level(found)
                if len(self.refused) >= MOST_REFUSED:
                    break
            raise Stalled("No stage found an equilibrium, and the model may have none.")
        except BaseException:
            # Each stage measures in its own units, so the point handed back is the checker's choice.
            if self.monitor.best:
                self.run.rank(self.monitor.best)
            self.monitor.best = self.run.best
            raise

    def _stages(self) -> Iterator[tuple[str, Callable[[], Candidate]]]:
        for name, is_called_for, attempts in STAGES:
            if is_called_for(self.run):
                yield from ((name, attempt) for attempt in attempts(self.run))

    def _follow_replies(self) -> Candidate | None:
        while self.replies and len(self.refused) < MOST_REFUSED:
            if found := self._attempt("better reply", partial(stages.newton_from, self.run, self.replies.pop())):
                return found
        return None

    def _attempt(self, name: str, attempt: Callable[[], Candidate]) -> Candidate | None:
        """The attempt's answer, made exact, if the checker grants it."""
        run, monitor = self.run, self.monitor
        monitor.stage, monitor.best, run.misses = name, None, 0
        try:
            candidate = attempt()
        except Hopeless:
            raise
        except Stalled:
            if not (stalled := monitor.best):
                return None
            # Rounding can keep a method's own measure high beside a solution.
            if run.rank(stalled) > FAR or run.evidence(stalled).copy is None:
                return None
            candidate = stalled
        candidate = monitor.best = run.polished(candidate)
        if not any(run.is_beside(candidate, x) for x in self.refused):
            verdict = run.verdict(candidate)
            if verdict.solved:
                return candidate
            run.rank(candidate)
            self.replies += [] if verdict._better_reply is None else [verdict._better_reply]
        self.refused.append(candidate.x)
        return None

    def _at_a_sensible_level(self, found: Candidate) -> Candidate:
        """Where the model fixes no price, the prices get the same mean as they have at the start."""
        run, system = self.run, self.run.system
        if run.verdict(found).isolated or (degrees := free_scale(system)) is None:
            return found
        is_price = degrees[: system.primal] == 1
        level, wanted = np.abs(found.x[is_price]).mean(), np.abs(run.x[is_price]).mean() or 1.0
        if level == 0:
            others = (self._attempt("numeraire", attempt) for attempt in stages.numeraires(run))
            return next((self._at_a_sensible_level(other) for other in others if other), found)
        z = system.join(found.x, found.multipliers) * (wanted / level) ** degrees
        scaled = Candidate(z[: system.primal], found.measure, z[system.primal :])
        return self._attempt(self.monitor.stage, lambda: scaled) or found


def run_auto(run: Run) -> Candidate:
    return Escalation(run).solve()
