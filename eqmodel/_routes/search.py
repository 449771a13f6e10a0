"""The default method for Routes: route generation, then master problems, then flows by origin."""

from collections import deque
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from eqmodel._checker.hopeless import infeasibility
from eqmodel._checker.proofs import unproved
from eqmodel._checker.verdict import Evidence, Status, Verdict
from eqmodel._compiler.kkt import System
from eqmodel._compiler.networks import size_by_origin
from eqmodel._compiler.problem import Instance
from eqmodel._errors import ModelError, listing
from eqmodel._kkt.point import KKTPoint
from eqmodel._limits import FLOWS_BY_ORIGIN
from eqmodel._results.result import Result
from eqmodel._routes.master import Master
from eqmodel._routes.model import RoutedInstance
from eqmodel._routes.origins import from_origins, to_origins
from eqmodel._routes.proof import local_master, price, whole_master
from eqmodel._solving.auto import REACH
from eqmodel._solving.conclusion import outcome_of
from eqmodel._solving.methods import METHODS
from eqmodel._solving.solve import Call, solve_instance, tolerances
from eqsolvers.complementarity.interior import interior_point
from eqsolvers.complementarity.linearized import Linearized
from eqsolvers.monitor import Candidate, Interrupted, LimitReached, Monitor, Stalled
from eqsolvers.routes.equilibrate import Assignment, equilibrate, loaded, loaded_in_parts
from eqsolvers.routes.pool import Pool
from eqsolvers.routes.problem import RouteProblem

# Route generation aims at the first error. From the second on, the checker's own corrections usually finish.
CONVERGED, NEARLY = 1e-12, 1e-7
# It ends when its error has not halved in so many rounds.
PATIENCE = 12
ATTEMPTS, MOST_MASTERS = 3, 40
# After a Newton step of this share of the largest flow, the error is about its square.
SHORT_STEP = 1e-5
# Up to this many flows by origin, a fleet that is not shown convex has its replies sought over the whole network.
SEARCHED_BY_ORIGIN = 2000
PROVED = "No route is cheaper, by shortest paths."


class Found(NamedTuple):
    """A point of the whole model. `inner` is the result of an ordinary problem that stands for the model there."""

    inner: Result
    pool: Pool
    z: np.ndarray
    # Each pair's least cost, if it is known.
    least: np.ndarray | None = None


def begin(at: RoutedInstance, problem: RouteProblem, pool: Pool, z: np.ndarray) -> Assignment:
    """The trips on the pool's routes, or else on the shortest."""
    pool, z = loaded(problem, pool, z), z.copy()
    if (is_stranded := problem.may_travel & pool.lacks_route(len(problem.trips))).any():
        others = f" (pairs without one: {is_stranded.sum():,})" * bool(is_stranded.sum() > 1)
        raise ModelError(
            f"The trips {at.routed.pair_name(int(np.argmax(is_stranded)))} have no route{others}. Links are one-way, "
            "and no route passes through a node of no_through. Add a link, or make those trips 0: elastic ones by "
            "an upper bound."
        )
    z[problem.flows] = pool.link_flows()
    costs = at.costs(z)
    if not (is_valid := (costs >= 0) & (costs < np.inf)).all():
        z[problem.flows] = 0.0
        if (at.costs(z)[~is_valid] >= 0).any():
            pool = loaded_in_parts(at.problem, z)
        z[problem.flows] = pool.link_flows()
    return Assignment(pool, z, np.inf, np.inf)


class Search:
    """`best` is the assignment with the least error. With `only_judges`, a better reply ends the search."""

    def __init__(
        self,
        at: RoutedInstance,
        problem: RouteProblem,
        start: Assignment,
        call: Call,
        monitor: Monitor,
        only_judges: bool = False,
    ) -> None:
        self.at, self.problem, self.best = at, problem, start
        self.call, self.monitor, self.only_judges = call, monitor, only_judges
        self.tolerance = tolerances(METHODS["auto"], monitor.tol)[1]
        self._recent: deque[Pool] = deque(maxlen=PATIENCE)

    def run(self) -> Found | None:
        """None if nothing conclusive was found."""
        at, size, (pool, z, *_) = self.at, size_by_origin(self.at.routed.model), self.best
        for attempt in range(ATTEMPTS):
            pool, z, _, error = self._generate(pool, z)
            if not np.isfinite(at.system.values(z)).all():
                break
            if attempt or error > NEARLY:
                if (point := self._over_masters(reduce(Pool.with_new_routes, self._recent, pool), z)) is None:
                    continue
                pool, z = point
            if size <= SEARCHED_BY_ORIGIN and len(self._doubtful_fleets(z)):
                return self._by_origin(pool, z)
            master, span = local_master(at, pool, z)
            inner = self._settle(master.instance, master.x, master.multipliers, self._may_be_flat(master, z))
            if inner.solved or self._is_refuted(inner):
                pool, z = master.read(inner.x, inner._outcome.multipliers)
                least, more, holds = price(at, pool, z, span)
                if holds or not inner.solved:
                    return Found(self._worded(inner, z), pool, z, least)
                pool = more
        return self._by_origin(self.best.pool, self.best.z, is_near=False) if size <= FLOWS_BY_ORIGIN else None

    def _generate(self, pool: Pool, z: np.ndarray) -> Assignment:
        """Its last assignment, or the start if the conditions are undefined there."""
        last, errors = Assignment(pool, z, np.inf, np.inf), list[float]()
        self.monitor.stage = "routes"
        for last in equilibrate(self.problem, pool, z, self.monitor):
            self._recent.append(last.pool)
            if last.error < self.best.error:
                self.best = last
            self.monitor.record(last.z[: self.at.system.primal], gap=last.gap, residual=last.error)
            errors.append(last.error)
            has_stalled = min(errors[-PATIENCE:]) > 0.5 * min(errors[:-PATIENCE], default=np.inf)
            if not last.error > CONVERGED or has_stalled:
                break
        return last

    def _over_masters(self, pool: Pool, z: np.ndarray) -> tuple[Pool, np.ndarray] | None:
        """Column generation, over master problems with all the routes at hand. Slower, but it takes any structure."""
        flows, fruitless = self.problem.flows, 0
        for _ in range(MOST_MASTERS):
            master = whole_master(self.at, pool, z)
            if (point := self._solution_of(master)) is None:
                return None
            before, (pool, z) = z[flows], master.read(*point)
            known, pool = len(pool.pair), price(self.at, pool, z).pool
            fruitless = fruitless + 1 if len(pool.pair) == known else 0
            if fruitless > PATIENCE or (fruitless and np.abs(z[flows] - before).max() <= SHORT_STEP * before.max()):
                break
        return pool, z

    def _solution_of(self, master: Master) -> tuple[np.ndarray, np.ndarray] | None:
        """One step of Josephy's Newton method, by interior steps. Where that fails, the solution by `auto`."""
        system, monitor = System(master.instance), self.monitor
        monitor.stage, monitor.best, monitor.error_of = "master", None, lambda candidate: 0.0
        z = system.join(master.x, master.multipliers)
        try:
            found = interior_point(Linearized(system, z), z, monitor)
        except Stalled:
            found = monitor.best or Candidate(master.x)
        z = system.join(found.x, found.multipliers)
        if found.measure <= NEARLY and np.isfinite(system.values(z)).all():
            return found.x, z[system.primal :]
        # The routes so far may not suffice for the model's capacities.
        if infeasibility(master.instance, master.x):
            return None
        inner = self._solve(master.instance, master.x, master.multipliers)
        return (inner.x, inner._outcome.multipliers) if inner.solved else None

    def _by_origin(self, pool: Pool, z: np.ndarray, is_near: bool = True) -> Found:
        instance, x = to_origins(self.at, pool, z)
        inner = self._settle(instance, x, None) if is_near else self._solve(instance, x, None)
        return Found(inner, *from_origins(self.at, inner))

    def _settle(
        self, instance: Instance, x: np.ndarray, multipliers: np.ndarray | None, may_be_flat: bool = True
    ) -> Result:
        """The exact solution beside a point if the checker grants one, and otherwise whatever `auto` makes of it."""
        evidence = Evidence(System(instance), x, multipliers, REACH, thorough=multipliers is None)
        if evidence.refined is not None:
            evidence.adopt_refined()
            verdict = Verdict(evidence, self.tolerance, iterations=self.monitor.iterations, seeks_others=may_be_flat)
            outcome = outcome_of(verdict, evidence.kkt.x, self.call.method, self.monitor, self.call.began)
            inner = Result(instance.problem.layout, outcome, instance, verdict)
            if inner.solved or self._is_refuted(inner):
                self.monitor.record(outcome.x, residual=outcome.residual)
                return inner
        return self._solve(instance, x, multipliers)

    def _may_be_flat(self, master: Master, z: np.ndarray) -> bool:
        """Quiet roads make the Jacobian nearly singular. If costs are separable and rise, it is not quite."""
        at, flows = self.at, self.at.routed.flows
        if len(at.problem.others):
            return True
        rows, columns, slopes = at.system.jacobian(z).direct_entries()
        moves = (master.instance.lower < master.instance.upper)[flows]
        return bool((rows != columns).any() or not np.isin(flows[moves], rows[slopes > 0]).all())

    def _is_refuted(self, inner: Result) -> bool:
        return self.only_judges and inner._verdict is not None and inner._verdict._better_reply is not None

    def _solve(self, instance: Instance, x: np.ndarray, multipliers: np.ndarray | None) -> Result:
        """By `auto`. A limit or Ctrl-C is raised again, since its point need not carry the trips."""
        self.monitor.best = None
        inner = solve_instance(instance, x, multipliers, None, self.monitor, replace(self.call, start=x))
        if inner.status in (Status.LIMIT, Status.INTERRUPTED):
            raise (LimitReached if inner.status == Status.LIMIT else Interrupted)(
                inner.message.partition(". ")[0] + "."
            )
        return inner

    def _doubtful_fleets(self, z: np.ndarray) -> np.ndarray:
        """The owners of routes whose problems are not shown convex over all link flows."""
        outer = self.at.routed.outer
        owners = np.unique(outer.owner[self.at.routed.flows])
        return owners[unproved(KKTPoint(self.at.system, z))[owners]]

    def _worded(self, inner: Result, z: np.ndarray) -> Result:
        """A master problem's own proof covers only its routes."""
        outcome = inner._outcome
        if inner.solved:
            outcome.message += f" {PROVED}"
        if inner.solved and len(doubtful := self._doubtful_fleets(z)):
            names = listing(map(self.at.routed.outer.title, doubtful), 3)
            outcome.guarantee = "local"
            outcome.message += f" For {names}, which is not shown convex, that holds only for small shifts of trips."
        return inner
