"""The default method: the cheapest sound stage first, then ever more global ones."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from eqmodel._checker.bounding import MOST_VARIABLES
from eqmodel._checker.explain import better_reply
from eqmodel._checker.free_scale import free_scale
from eqmodel._checker.proofs import unproved
from eqmodel._checker.verdict import Verdict
from eqmodel._compiler.apexes import may_have_apexes
from eqmodel._convexity.players import shown_convex
from eqmodel._kkt.point import KKTPoint
from eqmodel._solving import named, stages
from eqmodel._solving.run import FAR_FROM_SOLVED, Hopeless, IllConditioned, Run
from eqsolvers.monitor import Candidate, Stalled, Stop

# The checker's corrections finish any point that comes this near a solution, relative to the variables' sizes.
REACH = 1e-3
# Past this size a model with many constraints or linear costs is usually a degenerate network.
NETWORK_SIZE = 200
# In a network, more than this share of the conditions do not hold their own variable.
WITHOUT_DIAGONAL = 0.05
# Up to this many variables, a search over each player's replies is cheap.
FEW = 30
# The search ends after the checker has refused this many stationary points, repeats included.
MOST_REFUSED = 30
ILL_CONDITIONED = (
    "The model is a convex program on which interior-point steps stalled, and nothing shows that it has no solution. "
    "It is too ill-conditioned, or too near infeasibility, to be solved exactly in double precision."
)


class Structure:
    """What kind of problem a run has. Each answer is worked out once, when a stage first asks."""

    def __init__(self, run: Run) -> None:
        self.run, self.problem, self.size = run, run.problem, run.system.primal
        self.has_optimizers = len(self.problem.optimizers) > 0
        self.all_optimize = len(self.problem.optimizers) == self.problem.players and not self.problem.weighted

    @cached_property
    def is_program(self) -> bool:
        """A large linear or quadratic program, a market that equals one, or a network that is degenerate like them."""
        system = self.run.system
        if len(system.lower) <= NETWORK_SIZE or self.problem.equations:
            return False
        jacobian = system.jacobian(self.run.start_with_multipliers())
        if (jacobian.diagonal() == 0).mean() <= WITHOUT_DIAGONAL:
            return False
        return system.is_affine or len(self.problem.rows) > 0 or jacobian.symmetrizer(~system.is_fixed) is not None

    @cached_property
    def is_large_convex_program(self) -> bool:
        system = self.run.system
        if not (system.is_affine and len(system.lower) > stages.DEAR_STEPS and self.is_program):
            return False
        kkt = KKTPoint(system, self.run.start_with_multipliers())
        return kkt.jacobian.symmetrizer(~system.is_fixed) is not None and not unproved(kkt).any()

    @cached_property
    def is_square(self) -> bool:
        """Only nonlinear operators, on variables whose bounds may be there just to keep them defined."""
        problem = self.problem
        return not (self.has_optimizers or len(problem.rows) or len(problem.pieces) or self.run.system.is_affine)

    @cached_property
    def has_pairs(self) -> bool:
        """Whether some condition is paired with its variable's bounds, and not typed as an equation."""
        return bool(self.problem.has_equation.sum() < (~self.run.system.is_fixed[: self.size]).sum())

    @cached_property
    def is_guarded(self) -> bool:
        """No box, but a numeraire, a bound just above 0, or too many variables for a toy."""
        lower, upper = self.run.instance.lower, self.run.instance.upper
        has_box = (np.isfinite(upper - lower) & (upper > lower)).any()
        return not has_box and bool(self.size > FEW or (lower > 0).any())

    @cached_property
    def is_large_economy(self) -> bool:
        """Many nonlinear equations, where a run of Newton's method that crawls is too dear to try first."""
        return self.is_square and self.size > NETWORK_SIZE and not self.has_pairs

    @cached_property
    def has_start(self) -> bool:
        return self.run.start_given or not any(np.isnan(variable.initial).any() for variable in self.problem.variables)

    @cached_property
    def needs_descent(self) -> bool:
        """Some player is too large for interval bounds and is not shown convex, and no start says where to look.

        A single program under nonlinear constraints is Ipopt's own ground, whatever its declared start.
        """
        problem = self.problem
        if self.run.start_given or self.run.system.is_affine or not self.all_optimize:
            return False
        is_large = np.bincount(problem.owner) > MOST_VARIABLES
        if not is_large.any():
            return False
        if self.has_start and not (problem.players == 1 and (problem.row_degrees > 1).any()):
            return False
        return not shown_convex(self.run.instance, is_large)[is_large].all()


def _always(_: Structure) -> bool:
    return True


def _never(_: Structure) -> bool:
    return False


class Stage(NamedTuple):
    """`name` is for the trace. A stage that applies runs once: first if the structure suggests it, or else in turn."""

    name: str
    attempts: Callable[[Run], stages.Attempts]
    applies: Callable[[Structure], bool] = _always
    is_suggested: Callable[[Structure], bool] = _never


# For each row, tests/test_stages.py has an ordinary model that is not solved, or far more slowly, without it.
STAGES = [
    Stage("continuation", stages.continued, lambda it: it.run.multipliers is not None, _always),
    Stage("newton", stages.plain_newton),
    Stage("equations", stages.square, lambda it: it.is_square and it.has_pairs, lambda it: it.is_guarded),
    Stage("ratios", stages.ratios, lambda it: not it.run.system.is_affine, lambda it: it.is_large_economy),
    Stage("steep bounds", stages.steep_bounds, lambda it: it.has_optimizers and not it.run.system.is_affine),
    Stage("apex", stages.apexes, lambda it: may_have_apexes(it.problem) and not it.run.system.conditions.apexes),
    Stage("interior", stages.interior, is_suggested=lambda it: it.is_program and not it.needs_descent),
    Stage("lemke", stages.pivoting, lambda it: not named.pivoting_objection(it.problem)),
    Stage("proof", stages.proof_of_none, is_suggested=lambda it: it.run.system.is_affine and it.is_program),
    Stage("blocks", stages.blocks),
    Stage("joint reply", stages.joint_replies, lambda it: it.all_optimize, lambda it: it.needs_descent),
    Stage("eased", stages.eased_constraints),
    Stage("best reply", stages.global_replies, lambda it: it.all_optimize and it.size <= FEW),
    Stage("restart", stages.restarts),
]
# Where interior steps fail on a large convex program, only these can help, and each of the others takes minutes.
FOR_PROGRAMS = ("proof", "blocks")


class Escalation:
    """Runs the stages until the checker grants a point."""

    def __init__(self, run: Run) -> None:
        self.run, self.monitor, self.structure = run, run.monitor, Structure(run)
        run.reach, run.polishes = max(run.tolerance, REACH), True
        # How many stationary points were refused, and those of them against which somebody has a better reply.
        self.refused, self.refuted = 0, list[np.ndarray]()
        # A solution of the model without the dust in its data, and whether its time has come.
        self.dusty: Candidate | None = None
        self.accepts_dust = False
        # Whoever chose a start expects the equilibrium beside it, and is told why there is none.
        self.first_refusal = ""
        # Better replies that are yet to be followed, each with the verdict that found it.
        self.replies: list[tuple[np.ndarray, Verdict]] = []

    def solve(self) -> Candidate:
        try:
            for name, attempt in self._stages():
                if found := self._attempt(name, attempt) or self._follow_replies():
                    return self._at_a_sensible_level(found)
                if self.refused >= MOST_REFUSED:
                    break
            raise Stalled("No stage found an equilibrium, and the model may have none.")
        except (Stop, KeyboardInterrupt):
            # Each stage measures in its own units, so the point handed back is the checker's choice.
            if self.monitor.best:
                self.run.rank(self.monitor.best)
            self.monitor.best = self.run.best
            raise

    def _stages(self) -> Iterator[tuple[str, Callable[[], Candidate]]]:
        structure, waiting = self.structure, []
        for stage in STAGES:
            if stage.is_suggested(structure):
                yield from self._attempts_of(stage)
            else:
                waiting.append(stage)
        for stage in waiting:
            if stage.name in FOR_PROGRAMS or not structure.is_large_convex_program:
                yield from self._attempts_of(stage)
        if structure.is_large_convex_program:
            raise IllConditioned(ILL_CONDITIONED)

    def _attempts_of(self, stage: Stage) -> Iterator[tuple[str, Callable[[], Candidate]]]:
        if stage.name == "proof":
            self.accepts_dust = True
            if (dusty := self.dusty) is not None:
                yield self.monitor.stage, lambda: dusty
        if stage.applies(self.structure):
            yield from ((stage.name, attempt) for attempt in stage.attempts(self.run))

    def _follow_replies(self) -> Candidate | None:
        while self.replies and self.refused < MOST_REFUSED:
            reply, refuted = self.replies.pop()
            descents = stages.joint_replies(self.run, reply) if self.structure.needs_descent else iter(())
            steps = stages.from_reply(self.run, reply, refuted)
            # Ipopt's barrier pushes a reply off its bounds, so it goes first only where constraints call for it.
            for attempt in chain(descents, steps) if len(self.run.problem.rows) else chain(steps, descents):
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
            if run.rank(stalled) > FAR_FROM_SOLVED or run.evidence(stalled).refined is None:
                if run.has_missed_enough:
                    self.refused += 1
                return None
            candidate = stalled
        candidate = monitor.best = run.polished(candidate)
        if not any(run.is_beside(candidate, x) for x in self.refuted):
            verdict = run.verdict(candidate)
            if verdict.solved and self._may_do_better(verdict):
                self.dusty = candidate
                return None
            if verdict.solved:
                verdict.message += self.first_refusal
                return candidate
            run.rank(candidate)
            if (reply := verdict._better_reply) is not None:
                if not self.refuted and self.structure.has_start and verdict._replies:
                    gain = better_reply(verdict._replies)
                    self.first_refusal = f" The start led to another stationary point, which was refused: {gain}."
                self.refuted.append(candidate.x)
                self.replies += [(each, verdict) for each in (reply, *self._by_some(candidate.x, reply))]
        self.refused += 1
        return None

    def _may_do_better(self, verdict: Verdict) -> bool:
        """A tiny number may be meant, so a small model without its dust must wait for the exact methods to fail."""
        system = verdict._exact.system
        return (
            system.dust is not None and system.is_affine and len(system.lower) <= NETWORK_SIZE and not self.accepts_dust
        )

    def _by_some(self, x: np.ndarray, reply: np.ndarray) -> list[np.ndarray]:
        """Players who all reply at once can cycle, so after the first round only a random half of them move."""
        owner = self.run.problem.owner
        movers = np.unique(owner[reply != x])
        if not self.refused or len(movers) < 2:
            return []
        return [np.where(np.isin(owner, self.run.random.permutation(movers)[: len(movers) // 2]), reply, x)]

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
