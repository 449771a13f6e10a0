"""The default method: the cheapest sound stage first, then ever more global ones."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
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
# In a network, more than this share of the conditions do not hold their own variable.
WITHOUT_DIAGONAL = 0.05
# Up to this many variables, a search over each player's replies is cheap.
FEW = 30
# The search ends after the checker has refused this many stationary points, repeats included.
MOST_REFUSED = 30


class Structure:
    """What kind of problem a run has. Each answer is worked out once, when a stage first asks."""

    def __init__(self, run: Run) -> None:
        self.run, self.problem, self.size = run, run.problem, run.system.primal
        self.has_payers = len(self.problem.payers) > 0
        self.all_pay = len(self.problem.payers) == self.problem.players and not self.problem.weighted

    @cached_property
    def is_network(self) -> bool:
        """Large, with many conditions that do not hold their own variable, and not a general nonlinear system."""
        system = self.run.system
        if len(system.lower) <= LARGE or self.problem.equations:
            return False
        jacobian = system.jacobian(self.run.start_with_multipliers())
        is_structured = (
            system.conditions.is_affine or len(self.problem.rows) or jacobian.symmetrizer(~system.is_fixed) is not None
        )
        return bool(is_structured and (jacobian.diagonal() == 0).mean() > WITHOUT_DIAGONAL)

    @cached_property
    def is_square(self) -> bool:
        """Only nonlinear operators, on variables whose bounds may be there just to keep them defined."""
        has_more = self.has_payers or len(self.problem.rows) or len(self.problem.pieces)
        return not (has_more or self.run.system.conditions.is_affine)

    @cached_property
    def is_guarded(self) -> bool:
        """A square system with no box, and with a numeraire, a bound just above 0, or too many variables for a toy."""
        if not self.is_square or self.problem.has_equation.sum() == (~self.run.system.is_fixed).sum():
            return False
        lower, upper = self.run.instance.lower, self.run.instance.upper
        has_box = (np.isfinite(upper - lower) & (upper > lower)).any()
        return not has_box and bool(self.size > FEW or (lower > 0).any())

    @cached_property
    def is_nonconvex(self) -> bool:
        """Some player is too large for interval bounds and is not shown convex, and no solution is known nearby."""
        if self.run.start_given or self.run.system.conditions.is_affine or not self.all_pay:
            return False
        is_large = np.bincount(self.problem.owner) > MOST_VARIABLES
        return bool(is_large.any()) and not shown_convex(self.run.instance, is_large)[is_large].all()

    @property
    def has_unposed_apexes(self) -> bool:
        return not self.run.system.conditions.apexes and may_have_apexes(self.problem)


def _always(_: Structure) -> bool:
    return True


# Each stage's name in the trace, the structure that calls for it, and its attempts.
Stage = tuple[str, Callable[[Structure], bool], Callable[[Run], stages.Attempts]]
# What the model's structure suggests, and then plain Newton steps. Nearly every solve ends here.
FIRST: list[Stage] = [
    ("continuation", lambda it: it.run.earlier is not None, stages.continued),
    ("joint reply", lambda it: it.is_nonconvex, stages.joint_replies),
    ("newton", lambda it: it.run.multipliers is not None and it.is_network, partial(stages.plain_newton, patience=2)),
    ("interior", lambda it: it.is_network, stages.interior),
    ("equations", lambda it: it.is_guarded, stages.square),
    ("newton", _always, stages.plain_newton),
]
# The remedies for each way in which those fail.
REMEDIES: list[Stage] = [
    ("equations", lambda it: it.is_square and not it.is_guarded, stages.square),
    ("numeraire", lambda it: not it.has_payers, stages.numeraires),
    ("apex", lambda it: it.has_unposed_apexes, stages.apexes),
    ("interior", lambda it: not it.is_network, stages.interior),
    ("lemke", lambda it: not named.pivoting_objection(it.problem), stages.pivoting),
    ("proof", _always, stages.proof_of_none),
    ("joint reply", lambda it: it.all_pay and not it.is_nonconvex, stages.joint_replies),
    ("best reply", lambda it: it.all_pay and it.size <= FEW, stages.global_replies),
    ("proximal", _always, stages.proximal),
    ("numeraire", lambda it: it.has_payers, stages.numeraires),
]
# Searches that need no structure, each round with a larger share of the restarts that the model can afford.
SEARCHES: list[Stage] = [
    stage
    for round_, share in enumerate((0.05, 0.33, 1.0), 1)
    for stage in (
        ("restart", _always, partial(stages.restarts, share=share)),
        ("homotopy", _always, partial(stages.path, round_=round_)),
    )
]
# The papers' methods, for the sizes at which a short run of each can help.
LAST: list[Stage] = [
    ("penalty", lambda it: it.size <= 300, partial(stages.gap_method, method=named.run_penalty, budget=150)),
    ("direct", lambda it: it.size <= 12, partial(stages.gap_method, method=named.run_direct, budget=1000)),
]


class Escalation:
    """Runs the stages until the checker grants a point."""

    def __init__(self, run: Run) -> None:
        self.run, self.monitor, self.structure = run, run.monitor, Structure(run)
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
        for name, is_called_for, attempts in chain(FIRST, REMEDIES, SEARCHES, LAST):
            if is_called_for(self.structure):
                yield from ((name, attempt) for attempt in attempts(self.run))

    def _follow_replies(self) -> Candidate | None:
        while self.replies and len(self.refused) < MOST_REFUSED:
            reply = self.replies.pop()
            descents = stages.joint_replies(self.run, reply) if self.structure.is_nonconvex else iter(())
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
            if run.rank(stalled) > FAR or run.evidence(stalled).refined is None:
                if run.misses >= MOST_MISSES:
                    self.refused.append(stalled.x)
                return None
            candidate = stalled
        candidate = monitor.best = run.polished(candidate)
        if not any(run.is_beside(candidate, x) for x in self.refused):
            verdict = run.verdict(candidate)
            if verdict.solved:
                return candidate
            run.rank(candidate)
            if (reply := verdict._better_reply) is not None:
                self.replies.append(reply)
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
