"""The default method: the cheapest sound stage first, then ever more global ones."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from eqmodel._checker.bounding import MOST_VARIABLES
from eqmodel._checker.free_scale import free_scale
from eqmodel._compiler.apexes import may_have_apexes
from eqmodel._convexity.players import shown_convex
from eqmodel._solving import named, stages
from eqmodel._solving.run import FAR, MOST_MISSES, Hopeless, Run
from eqsolvers.monitor import Candidate, Stalled, Stop

# The checker's corrections finish any point that comes this near a solution, relative to the variables' sizes.
REACH = 1e-3
# Past this size a model with many constraints or linear costs is usually a degenerate network.
LARGE = 200
# Up to this many variables, a search over each player's replies is cheap.
FEW = 30
# The search ends after the checker has refused this many stationary points, repeats included.
MOST_REFUSED = 30


def _always(run: Run) -> bool:
    return True


def _is_network(run: Run) -> bool:
    """Large, with many conditions that do not hold their own variable, and not a general nonlinear system."""
    system = run.system
    if len(system.lower) <= LARGE or run.problem.equations:
        return False
    jacobian = system.jacobian(run.start_with_multipliers())
    is_structured = system.conditions.is_affine or len(run.problem.rows) or jacobian.can_be_symmetric()
    return bool(is_structured and (jacobian.diagonal() == 0).mean() > 0.05)


def _is_square(run: Run) -> bool:
    """Only operators, on variables whose bounds may be there just to keep them defined."""
    problem, system = run.problem, run.system
    return not (len(problem.payers) or len(problem.rows) or len(problem.pieces) or system.conditions.is_affine)


def _is_guarded(run: Run) -> bool:
    """A square system with no box, and with a numeraire, a bound just above 0, or too many variables for a toy."""
    if not _is_square(run) or run.problem.has_equation.sum() == (~run.system.is_fixed).sum():
        return False
    lower, upper = run.instance.lower, run.instance.upper
    return not (np.isfinite(upper - lower) & (upper > lower)).any() and bool(len(lower) > FEW or (lower > 0).any())


def _all_pay(run: Run) -> bool:
    problem = run.problem
    return len(problem.payers) == problem.players and not problem.weighted


def _is_nonconvex(run: Run) -> bool:
    """Some player is too large for interval bounds and is not shown convex, and no solution is known nearby."""
    problem = run.problem
    if run.start_given or run.system.conditions.is_affine:
        return False
    if not _all_pay(run) or not (is_large := np.bincount(problem.owner) > MOST_VARIABLES).any():
        return False
    return not shown_convex(run.instance, is_large)[is_large].all()


# Each stage's name in the trace, the structure that calls for it, and its attempts.
STAGES: list[tuple[str, Callable[[Run], bool], Callable[[Run], stages.Attempts]]] = [
    ("continuation", lambda run: run.earlier is not None, stages.continued),
    ("joint reply", _is_nonconvex, stages.joint_replies),
    ("newton", lambda run: run.multipliers is not None and _is_network(run), partial(stages.plain_newton, patience=2)),
    ("interior", _is_network, stages.interior),
    ("equations", _is_guarded, stages.square),
    ("newton", _always, stages.plain_newton),
    ("equations", lambda run: _is_square(run) and not _is_guarded(run), stages.square),
    ("numeraire", lambda run: not len(run.problem.payers), stages.numeraires),
    ("apex", lambda run: not run.system.conditions.apexes and may_have_apexes(run.problem), stages.apexes),
    ("interior", lambda run: not _is_network(run), stages.interior),
    ("lemke", lambda run: not named.pivoting_objection(run.problem), stages.pivoting),
    ("proof", _always, stages.proof_of_none),
    ("joint reply", lambda run: _all_pay(run) and not _is_nonconvex(run), stages.joint_replies),
    ("best reply", lambda run: _all_pay(run) and run.system.primal <= FEW, stages.global_replies),
    ("proximal", _always, stages.proximal),
    ("numeraire", lambda run: len(run.problem.payers) > 0, stages.numeraires),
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
        except (Stop, KeyboardInterrupt):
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
            reply = self.replies.pop()
            descents = stages.joint_replies(self.run, reply) if _is_nonconvex(self.run) else iter(())
            for attempt in chain(descents, stages.from_reply(self.run, reply)):
                if found := self._attempt("better reply", attempt):
                    return found
                if self.replies:
                    break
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
                self.refused += [stalled.x] * (run.misses >= MOST_MISSES)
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
