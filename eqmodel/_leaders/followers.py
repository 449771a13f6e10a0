"""The followers at one choice of the leaders: a quick reply, a checked equilibrium, or the verdict on a point."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from eqmodel._checker.replies import Replies
from eqmodel._checker.verdict import Evidence, Verdict
from eqmodel._compiler.kkt import System
from eqmodel._convexity.kinks import check_kinks
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.refinement import refine
from eqmodel._kkt.tolerances import KKT_TOLERANCE
from eqmodel._leaders.hierarchy import Hierarchy
from eqmodel._solving.auto import REACH, run_auto
from eqmodel._solving.run import Run
from eqsolvers.complementarity.interior import interior_point
from eqsolvers.complementarity.newton import newton
from eqsolvers.monitor import Candidate, LimitReached, Monitor, Stalled

# At many choices there is no equilibrium, and the search for one must not take long.
QUICK_ITERATIONS, ITERATIONS = 40, 300
# A linear or quadratic program that takes more of Newton's steps than this is solved sooner by interior ones.
WARM_ITERATIONS = 4
# Stands for a missing bound when the signs of kinks are tested.
FAR = 1e12
# Past this many unknowns, Newton's method from a random point is too dear to try often.
MANY = 500
# A Newton step costs as if it had so many more unknowns, and making a solution exact as much as so many steps.
OVERHEAD, FINISHING = 600, 4

Method = Callable[[System, np.ndarray, Monitor], Candidate]


class Followers:
    """A point z holds their variables, then their multipliers and hidden entries."""

    def __init__(self, hierarchy: Hierarchy, monitor: Monitor, seed: int = 0) -> None:
        self.hierarchy, self.monitor, self.seed = hierarchy, monitor, seed
        self.primal = len(hierarchy.followers.x)
        # Why the last search for an equilibrium failed.
        self.failure = ""
        # Of all the solves, in Newton steps times the unknowns that each had.
        self.work = 0.0
        # Whether the first equilibrium's guarantee was global.
        self.are_convex = False
        for corner in (hierarchy.lower, hierarchy.upper) if hierarchy.followers.has_kinks else ():
            check_kinks(self.system(np.clip(corner, -FAR, FAR)))

    def system(self, u: np.ndarray) -> System:
        return System(self.hierarchy.instance(u))

    @contextmanager
    def _solving(self, iterations: int, size: int) -> Iterator[Monitor]:
        self.monitor.spend()
        monitor = Monitor(max_iterations=iterations)
        monitor.deadline = self.monitor.deadline
        try:
            yield monitor
        finally:
            self.work += (monitor.iterations + FINISHING) * (size + OVERHEAD)

    def _attempt(self, method: Method, system: System, z: np.ndarray, iterations: int) -> np.ndarray | None:
        if not (system.domain[0] <= system.domain[1]).all():
            return None
        with self._solving(iterations, len(z)) as monitor:
            try:
                found = method(system, np.clip(z, *system.domain), monitor)
            except (Stalled, LimitReached):
                self.monitor.check_time()
                return None
        return system.join(found.x, found.multipliers)

    def reply(self, u: np.ndarray, z: np.ndarray) -> np.ndarray | None:
        """A stationary point by Newton's method from z, unchecked."""
        return self._attempt(partial(newton, patience=5), self.system(u), z, QUICK_ITERATIONS)

    def stationary(self, u: np.ndarray, z: np.ndarray) -> KKTPoint | None:
        """An exact one, unchecked: by Newton's method from a good guess z, or for convex players by interior steps."""
        system = self.system(u)
        is_program = self.are_convex and system.is_affine
        attempts: list[tuple[Method, int]] = [
            (partial(newton, patience=2), WARM_ITERATIONS if is_program else QUICK_ITERATIONS)
        ]
        for method, iterations in attempts + [(interior_point, QUICK_ITERATIONS)] * self.are_convex:
            found = self._attempt(method, system, z, iterations)
            if found is not None and (refined := refine(KKTPoint(system, found), REACH)):
                return refined.kkt
        return None

    def equilibrium(self, u: np.ndarray, z: np.ndarray) -> Verdict | None:
        """Any equilibrium, by the default method from z."""
        instance = self.hierarchy.instance(u)
        if not (instance.lower <= instance.upper).all():
            self.failure = "A variable's lower bound is above its upper bound."
            return None
        with self._solving(ITERATIONS, len(z)) as monitor:
            run = Run(instance, monitor, monitor.tol, KKT_TOLERANCE, "auto", self.seed)
            run.x, multipliers = instance.clip(z[: self.primal]), z[self.primal :]
            run.multipliers = multipliers if multipliers.any() else None
            try:
                return run.verdict(run_auto(run))
            except (Stalled, LimitReached) as stop:
                self.monitor.check_time()
                self.failure = str(stop) if isinstance(stop, Stalled) else "None was found in a short search."
                return None

    def first_equilibrium(self, u: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, Verdict | None]:
        """Its point and its verdict. Without one: a stationary point, or else z."""
        if not self.hierarchy.has_followers:
            return z, None
        if verdict := self.equilibrium(u, z):
            self.are_convex = verdict.guarantee == "global"
            return self.point_of(verdict), verdict
        return (z if (reply := self.reply(u, z)) is None else reply), None

    def judge(self, u: np.ndarray, z: np.ndarray) -> Verdict:
        """On the exact solution beside z, if there is one."""
        check_kinks(system := self.system(u))
        evidence = Evidence(
            system, system.instance.clip(z[: self.primal]), z[self.primal :], KKT_TOLERANCE, thorough=False
        )
        if evidence.refined is not None:
            evidence.adopt_refined()
        return Verdict(evidence, KKT_TOLERANCE, seeks_witness=False)

    def better_replies(self, refused: Verdict, equilibrium: Verdict | None) -> Replies | None:
        """Those that the checker found, or else the strategies of a true equilibrium at the same choice."""
        # A cut is only as strong as its reply is good.
        refused._improved_reply()
        replies = refused._replies
        if refused._better_reply is None and equilibrium is not None and refused._kkt.is_defined:
            replies = Replies(refused._kkt, np.ones(self.hierarchy.followers.players, dtype=bool), KKT_TOLERANCE)
            replies.try_out(self.point_of(equilibrium)[: self.primal, None])
        return replies if replies is not None and replies.refutes.any() else None

    def scattered(self, u: np.ndarray, z: np.ndarray, unit: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """z with random variables: between two bounds, or else within two units of its own."""
        x, reach = z[: self.primal], 2 * unit[: self.primal]
        lower, upper = (bound[: self.primal] for bound in self.system(u).domain)
        low = np.where(np.isfinite(upper - lower), lower, np.maximum(lower, x - reach))
        high = np.where(np.isfinite(upper - lower), upper, np.minimum(upper, x + reach))
        return np.append(low + random.random(self.primal) * (high - low), z[self.primal :])

    def unchecked(self, u: np.ndarray, z: np.ndarray) -> Verdict:
        return Verdict(Evidence.unchecked(self.system(u), z[: self.primal], z[self.primal :]), None)

    def point_of(self, verdict: Verdict) -> np.ndarray:
        """Its z. The default method may have posed conditions with other hidden entries."""
        kkt = verdict._exact
        system, known = System(kkt.system.instance), self.primal + len(self.hierarchy.followers.rows)
        if system.conditions is kkt.system.conditions:
            return kkt.z
        return np.append(kkt.z[:known], system.join(kkt.z[: self.primal])[known:])
