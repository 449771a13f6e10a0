"""The verdict on a point. docs/solved.md states what each word of it promises."""

from collections.abc import Iterator
from enum import StrEnum
from functools import cached_property

import numpy as np

from eqmodel._checker import explain, isolation
from eqmodel._checker.bounding import Bounding, bounding_work, can_bound
from eqmodel._checker.budget import Budget
from eqmodel._checker.conditioning import ill_conditioning, unseen_slope
from eqmodel._checker.definitions import ambiguity
from eqmodel._checker.proofs import unproved
from eqmodel._checker.replies import Replies
from eqmodel._checker.search import Search
from eqmodel._compiler.apexes import may_have_apexes
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._errors import listing
from eqmodel._kkt.dust import eased, without_dust
from eqmodel._kkt.multipliers import DENSE_FIT, fit_multipliers
from eqmodel._kkt.point import KKTPoint, evaluate
from eqmodel._kkt.refinement import Refined, refine
from eqmodel._kkt.tolerances import BINDING, KKT_TOLERANCE, LOOSEST, TOLERANCE

# If Ipopt fails on all the players together, up to this many are tried one by one.
MOST_ALONE = 200
FULL_SEARCH = " search='full' looks harder."


class Status(StrEnum):
    """How a solve or a check ended. Each member equals its name in lower case, as a string.

    Attributes:
        SOLVED: The checker accepts the point.
        NOT_EQUILIBRIUM: A necessary condition fails, a player has a better reply, or it is proved that none exists.
        INFEASIBLE: The constraints that the message names are proved to conflict.
        STALLED: Nothing is settled, and an equilibrium may or may not exist. Try another start, or `solve_all`.
        LIMIT: A limit was reached. Pass the result as `start`, with the same `parameters` and higher limits.
        EVALUATION_ERROR: An expression is undefined. Give bounds or a start inside its domain.
        INTERRUPTED: Ctrl-C was pressed, or the callback returned True.

    Examples:
        >>> import eqmodel as eq
        >>> eq.Status.SOLVED == "solved"
        True
    """

    SOLVED = "solved"
    NOT_EQUILIBRIUM = "not_equilibrium"
    INFEASIBLE = "infeasible"
    STALLED = "stalled"
    LIMIT = "limit"
    EVALUATION_ERROR = "evaluation_error"
    INTERRUPTED = "interrupted"


class Evidence:
    """The conditions at a point, and the exact solution within `reach` of it if there is one.

    A method's multipliers are only a hint. If they fail the checker fits its own, for a large model if `thorough`.
    """

    kkt: KKTPoint
    refined: Refined | None

    def __init__(
        self, system: System, x: np.ndarray, multipliers: np.ndarray | None, reach: float, thorough: bool
    ) -> None:
        self._seek(system, x, multipliers, reach, thorough)
        if not self.kkt.is_defined:
            return
        as_typed = self.kkt, self.refined
        for other in self._within_rounding(reach):
            self._seek(other, x, multipliers, reach, thorough)
            if self.refined is not None:
                return
            self.kkt, self.refined = as_typed

    def _within_rounding(self, reach: float) -> Iterator[System]:
        """Where the model as typed has no exact solution here, those that differ from it only by rounding."""
        kkt, refined = self.kkt, self.refined
        is_far = refined is None or refined.distance > reach
        if is_far and (clean := without_dust(kkt, has_solution=refined is not None)):
            yield clean
        if (
            kkt.multipliers.any()
            and (wider := eased(kkt))
            and (is_far or (refined and ill_conditioning(refined, KKT_TOLERANCE)))
        ):
            yield wider

    def _seek(
        self, system: System, x: np.ndarray, multipliers: np.ndarray | None, reach: float, thorough: bool
    ) -> None:
        self.kkt, self.refined = evaluate(system, x, multipliers), None
        is_small = len(self.kkt.z) <= DENSE_FIT
        may_fit = self.kkt.is_defined and len(self.kkt.multipliers) > 0 and (thorough or is_small)
        if multipliers is not None or not may_fit:
            self.refined = refine(self.kkt, reach)
        if not may_fit:
            return
        # Far from the origin, a constraint that is slack can be within `reach` of binding, and mislead the fit.
        fits = [(reach, False), *[(BINDING, False)] * is_small, *[(BINDING, True)] * (multipliers is None)]
        for nearness, is_coarse in fits:
            if self.refined is None or self.refined.distance > reach or ill_conditioning(self.refined, reach):
                fitted = evaluate(system, x, fit_multipliers(evaluate(system, x, None), nearness, is_coarse))
                has_no_other = multipliers is None and (nearness, is_coarse) == fits[0]
                if has_no_other or fitted.residual < max(self.kkt.residual, reach):
                    self.kkt = fitted
                    self.refined = refine(fitted, reach) or self.refined
                elif is_coarse and self.refined is None and (found := refine(fitted, reach)):
                    self.kkt, self.refined = fitted, found

    @classmethod
    def unchecked(cls, system: System, x: np.ndarray, multipliers: np.ndarray | None) -> "Evidence":
        evidence = cls.__new__(cls)
        evidence.kkt, evidence.refined = evaluate(system, x, multipliers), None
        return evidence

    @property
    def residual(self) -> float:
        """The distance to the exact solution. Without one, the largest relative error of a condition."""
        return self.kkt.residual if self.refined is None else self.refined.distance

    def error(self) -> float:
        """Like `residual`, but never small without an exact solution."""
        return max(self.kkt.residual, 2 * LOOSEST) if self.refined is None else self.refined.distance

    def adopt_refined(self) -> None:
        """Make the exact solution the point itself."""
        assert self.refined is not None
        self.kkt, self.refined = self.refined.kkt, self.refined._replace(distance=self.refined.own_error)


def best_evidence(
    instance: Instance, x: np.ndarray, multipliers: np.ndarray | None, reach: float, thorough: bool
) -> Evidence:
    """By the plain conditions, or else by those that hold at the apex of a norm too."""
    evidence = Evidence(System(instance), x, multipliers, reach, thorough)
    if evidence.refined is None and not evidence.kkt.system.conditions.apexes and may_have_apexes(instance.problem):
        other = Evidence(System(instance, apexes=True), x, multipliers, reach, thorough)
        return other if other.refined or not evidence.kkt.is_defined else evidence
    return evidence


class Verdict:
    """Whether a point is an equilibrium, as `eq.check` returns it. It is true if the point is solved.

    Attributes:
        status: A `Status`.
        message: The verdict in words. For a point that fails, it names the worst conditions.
        guarantee: "global" if it is proved that no player has a better reply, "local" if one was only sought, and None
            if the point is not solved.
        isolated: Whether no other equilibrium lies arbitrarily near, or None if that is not known.
        residual: The relative distance to an exact solution, or without one the largest error of a KKT condition.
        violation: The largest infeasibility, in its own units.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization("hill")
        >>> x = model.variable("x", lower=-1, upper=1)
        >>> model.minimize(-(x**2))
        >>> print(eq.check(model, [0]).status, eq.check(model, [1]).guarantee)
        not_equilibrium global
    """

    def __init__(
        self,
        evidence: Evidence,
        tolerance: float | None,
        seeks_witness: bool = True,
        iterations: int = 0,
        seeks_others: bool = True,
    ) -> None:
        """Without a tolerance the point is only measured. The solve's `iterations` set the search's budget.

        With `seeks_others`, a nearly singular Jacobian is a reason to look for a second solution nearby.
        """
        self._seeks_others = seeks_others
        self._budget, self._searched = Budget(evidence.kkt.system, iterations), list[str]()
        self._evidence, self._tolerance, self._seeks_witness = evidence, tolerance or TOLERANCE, seeks_witness
        self._kkt = kkt = evidence.kkt
        self._replies: Replies | None = None
        self._regret: dict[str, float] = {}
        self.residual, self.violation = evidence.residual, kkt.violation
        self.guarantee: str | None = None
        self.isolated: bool | None = None
        self.status, self.message = (Status.STALLED, "") if tolerance is None else self._judge(tolerance)

    @property
    def solved(self) -> bool:
        """Whether the point is an equilibrium."""
        return self.status == Status.SOLVED

    @property
    def _better_reply(self) -> np.ndarray | None:
        return None if self._replies is None else self._replies.after_refuting()

    def _improved_reply(self) -> np.ndarray | None:
        """The better reply after Ipopt has improved it, if that changes it. Under constraints it already has."""
        before = self._better_reply
        if self._replies is None or before is None or len(self._replies.rows):
            return None
        _improve_witness(self._replies, Budget(self._kkt.system))
        after = self._better_reply
        return None if after is None or np.array_equal(before, after) else after

    def _judge(self, tolerance: float) -> tuple[Status, str]:
        refined = self._evidence.refined
        points = [self._kkt]
        if refined and refined.kkt is not self._kkt:
            points.append(refined.kkt)
        for kkt in points:
            if fault := explain.undefined(kkt):
                return Status.EVALUATION_ERROR, fault
        if refined is None or refined.distance > tolerance:
            return self._refusal(tolerance)
        if reason := ill_conditioning(refined, tolerance) or ambiguity(refined.kkt, tolerance):
            return Status.STALLED, reason
        doubtful = unproved(refined.kkt)
        if doubtful.any():
            self._replies = Replies(refined.kkt, doubtful, tolerance)
            doubtful, self._searched = _seek_replies(self._replies, self._budget)
            if self._replies.refutes.any():
                # Without constraints, the next Newton steps of a solve improve a reply sooner than Ipopt does.
                if self._seeks_witness or len(self._replies.rows):
                    _improve_witness(self._replies, self._budget)
                return (
                    Status.NOT_EQUILIBRIUM,
                    f"The point is stationary, but {explain.better_reply(self._replies)}: its problem is not convex.",
                )
        if doubtful.any() and (reason := unseen_slope(refined, doubtful)):
            return Status.STALLED, reason
        self.guarantee = "local" if doubtful.any() else "global"
        return Status.SOLVED, " ".join(self._grant(refined, doubtful))

    def _grant(self, refined: Refined, doubtful: np.ndarray) -> list[str]:
        sentences = [f"Equilibrium to a relative error of {refined.distance:.1e}."]
        problem = refined.kkt.system.instance.problem
        if doubtful.any():
            names = listing(map(problem.title, np.flatnonzero(doubtful)), 3)
            sentences.append(
                f"The guarantee is local: convexity is not shown for {names}, but a search found no better reply "
                f"({', '.join(self._searched)}).{'' if self._budget.is_full else FULL_SEARCH}"
            )
        if problem.equations and not len(problem.optimizers):
            sentences.append("The model is typed as equations, so no player's optimality was checked.")
        if (dust := refined.kkt.system.dust) is not None:
            name = explain.condition_name(refined.kkt.system, int(np.abs(dust).argmax()))
            sentences.append(f"Rounding in the data was taken as 0: at most {np.abs(dust).max():.0e}, in {name}.")
        self.isolated, move = isolation.examine(refined, seeks=self._seeks_others)
        if move is not None:
            sentences.append(explain.what_is_free(refined.kkt, isolation.what_is_free(refined, move)))
        return sentences

    def _refusal(self, tolerance: float) -> tuple[Status, str]:
        """`not_equilibrium` needs a broken condition that every equilibrium meets, or a better reply."""
        kkt, refined = self._kkt, self._evidence.refined
        problem = kkt.system.instance.problem
        text = explain.worst_conditions(kkt, tolerance) or explain.no_solution_nearby(kkt, refined)
        if _breaks_a_necessary_condition(kkt, tolerance):
            return Status.NOT_EQUILIBRIUM, text
        if self._seeks_witness:
            self._replies = Replies(kkt, np.ones(problem.players, dtype=bool), tolerance)
            Search(self._replies, self._replies.chosen, self._budget).improve(self._replies.x)
            if self._replies.refutes.any():
                return Status.NOT_EQUILIBRIUM, f"It is no equilibrium: {explain.better_reply(self._replies)}. {text}"
        return Status.STALLED, text

    @cached_property
    def _exact(self) -> KKTPoint:
        """The exact solution if the point is granted, and otherwise the point."""
        refined = self._evidence.refined
        return refined.kkt if refined and refined.distance <= self._tolerance else self._kkt

    @property
    def _reported(self) -> tuple[KKTPoint, np.ndarray]:
        """The conditions at the point with the sharpest multipliers, and which entries a bound holds back."""
        kkt, exact, refined = self._kkt, self._exact, self._evidence.refined
        if refined is None or exact is not refined.kkt:
            if not kkt.is_defined:
                return kkt, np.zeros(len(kkt.z), dtype=bool)
            # A variable that is only pushed towards a bound is not yet held by it.
            is_there = (np.minimum(*kkt.room) <= self._tolerance) | (np.arange(len(kkt.z)) >= kkt.system.primal)
            return kkt, kkt.active & is_there
        noise = 0.0 if refined.inverse is None else exact.noise(refined.active)
        active = refined.active & (np.abs(exact.values) > noise)
        if exact is kkt:
            return kkt, active
        return evaluate(kkt.system, kkt.x, exact.multipliers), active

    @property
    def regret(self) -> dict[str, float]:
        """The most that each player was found to gain by deviating alone. Ipopt runs on first use."""
        self._regret = self._regret or self._find_regret()
        return dict(self._regret)

    def _find_regret(self) -> dict[str, float]:
        kkt = self._kkt
        problem = kkt.system.instance.problem
        if not kkt.is_defined:
            return dict.fromkeys(problem.shown.players, float("nan"))
        with problem.lock, np.errstate(all="ignore"):
            replies = Replies(kkt, np.ones(problem.players, dtype=bool), self._tolerance)
            doubtful, budget = unproved(self._exact), Budget(kkt.system)
            if self._replies is not None:
                replies.try_out(self._replies.y[:, None])
            # The players of a granted point that were searched are not searched again: the verdict has the last word.
            fresh = ~doubtful if self.solved else replies.chosen
            if self.solved:
                replies.try_out(self._exact.z[: len(replies.x), None])
            # One player with no feasible reply, or an unbounded one, spoils the joint solve for the rest.
            if fresh.any() and not Search(replies, fresh, budget).improve(replies.x) and 1 < fresh.sum() <= MOST_ALONE:
                for player in np.flatnonzero(fresh):
                    Search(replies, np.arange(problem.players) == player, budget).improve(replies.x)
            gains = replies.gains
            if doubtful.any() and not self.solved:
                _seek_replies(others := Replies(kkt, doubtful, self._tolerance), Budget(kkt.system))
                _improve_witness(others, Budget(kkt.system))
                gains = np.maximum(gains, others.gains)
        return dict(zip(problem.shown.players, gains.tolist()))

    def __bool__(self) -> bool:
        return self.solved

    def __repr__(self) -> str:
        return f"<{self.status}: {self.message}>"


def best_replies(kkt: KKTPoint, tolerance: float) -> np.ndarray | None:
    """The point after every player that can clearly gain has moved. None if none can."""
    replies = Replies(kkt, np.ones(kkt.system.instance.problem.players, dtype=bool), tolerance)
    _seek_replies(replies, budget := Budget(kkt.system))
    _improve_witness(replies, budget)
    return replies.after_refuting()


def _seek_replies(replies: Replies, budget: Budget) -> tuple[np.ndarray, list[str]]:
    """Bound the replies of small players, and search for the others'. Returns who is left in doubt, and the search."""
    doubtful, leads = replies.chosen.copy(), []
    if (small := can_bound(replies)).any() and (work := bounding_work(replies, small, budget)):
        bounding = Bounding(replies, small)
        bounding.run(work)
        doubtful &= ~bounding.proved
        if (small & doubtful).any():
            leads.append(bounding.leads)
    searched = []
    if doubtful.any() and not replies.refutes.any():
        (search := Search(replies, doubtful, budget)).run(leads)
        searched = search.searched
    return doubtful, searched


def _improve_witness(replies: Replies, budget: Budget) -> None:
    if replies.refutes.any() and (search := Search(replies, replies.refutes, budget)).affords_ipopt:
        search.improve(replies.y)


def _breaks_a_necessary_condition(kkt: KKTPoint, tolerance: float) -> bool:
    """Feasibility is always necessary. Stationarity is, unless a curved constraint is active or a norm may be 0."""
    primal, problem = kkt.system.primal, kkt.system.instance.problem
    is_broken = (kkt.errors > tolerance) & (np.abs(kkt.values) > kkt.noise(kkt.system.is_fixed))
    slack = kkt.scaled_values[primal : primal + len(problem.rows)]
    is_infeasible = is_broken[primal : primal + len(slack)] & (problem.is_equality | (slack < 0))
    is_outside = np.abs(kkt.x - kkt.z[:primal]) > tolerance * kkt.size[:primal]
    if is_infeasible.any() or is_outside.any():
        return True
    is_unsure = ((problem.row_degrees > 1) & (slack <= tolerance)).any() or may_have_apexes(problem)
    return bool(is_broken[:primal].any() and not is_unsure)
