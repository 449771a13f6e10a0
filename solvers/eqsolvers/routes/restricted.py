"""The problem on the routes at hand, in the unknowns of a Newton step.

Those are the flows on side routes, which are a pair's routes other than its main one, and then the problem's other
entries. A side route less its main route is a detour. Flows always carry the trips, and a least cost is always that
of the main route, so neither is an unknown.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqsolvers.routes.pool import Pool
from eqsolvers.routes.problem import RouteProblem


class Point(NamedTuple):
    """The flows of all the pool's routes, and the whole z. The `conditions` are those of the `unknowns`."""

    flow: np.ndarray
    z: np.ndarray
    unknowns: np.ndarray
    conditions: np.ndarray
    costs: np.ndarray


class Coupling(NamedTuple):
    """The slopes of the detours' costs in the other entries, and of their conditions in the detours and themselves."""

    on_detours: sparse.csr_array
    by_detours: sparse.csr_array
    own: sparse.csr_array
    # The size of an entry's slope in a link's flow, times that of the link's cost in the entry.
    with_links: sparse.csr_array


class Restricted:
    """`pool` holds the routes whose flows can change. The rest put `background` on the links."""

    def __init__(self, problem: RouteProblem, pool: Pool, background: np.ndarray, costs: np.ndarray) -> None:
        self.problem, self.pool, self.background = problem, pool, background
        self.main = pool.main_routes(pool.links @ costs, len(problem.trips))
        self.sides = np.flatnonzero(self.main[pool.pair] != np.arange(len(pool.pair)))
        self.pairs, self.count = pool.pair[self.sides], len(self.sides)
        self.detours = pool.links[self.sides] - pool.links[self.main[self.pairs]]
        self.elastic_routes = pool.links[self.main[problem.elastic]] if len(problem.elastic) else None
        self.lower = np.append(np.zeros(self.count), problem.system.lower[problem.others])
        self.upper = np.append(np.full(self.count, np.inf), problem.system.upper[problem.others])

    def at(self, flow: np.ndarray, z: np.ndarray) -> Point:
        """`z` must hold the link flows of `flow`."""
        problem, values = self.problem, self.problem.system.values(z)
        costs = problem.costs(z, values)
        if self.elastic_routes is not None:
            z = z.copy()
            z[problem.least_costs] = self.elastic_routes @ costs
            values = problem.system.values(z)
        conditions = np.append(self.detours @ costs, values[problem.others])
        return Point(flow, z, np.append(flow[self.sides], z[problem.others]), conditions, costs)

    def placed(self, unknowns: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flows and z near these unknowns that keep to the bounds and carry the trips."""
        problem, others, z = self.problem, self.problem.others, z.copy()
        z[others] = np.clip(unknowns[self.count :], *(end[others] for end in problem.system.domain))
        trips, wanted = problem.trips_at(z), np.maximum(unknowns[: self.count], 0.0)
        aside = np.bincount(self.pairs, wanted, len(trips))
        flow, has_routes = np.empty(len(self.pool.flow)), self.main >= 0
        flow[self.sides] = wanted * np.where(aside > trips, trips / aside, 1.0)[self.pairs]
        flow[self.main[has_routes]] = np.maximum(trips - aside, 0.0)[has_routes]
        z[problem.flows] = self.background + flow @ self.pool.links
        return flow, z


class Demand(NamedTuple):
    """The main routes of the elastic pairs, the slopes of the other conditions in their costs, and of their trips."""

    routes: sparse.csr_array
    by_costs: sparse.csr_array
    of_trips: sparse.csr_array


class Slopes:
    """The Jacobian of a restricted problem. The part that passes through links' costs is never multiplied out."""

    def __init__(self, restricted: Restricted, z: np.ndarray) -> None:
        problem, self.detours = restricted.problem, restricted.detours
        self.count, self.flows, self.others, self.size = restricted.count, problem.flows, problem.others, len(z)
        self.jacobian, self.stiffness = problem.system.jacobian(z).capped(0.0), problem.stiffness
        self.of_links = np.abs(self.jacobian.diagonal()[problem.flows]) + problem.stiffness
        self._loads, self._crossed = self.detours.T, abs(self.detours)
        self.coupling: Coupling | None = None
        self.demand: Demand | None = None
        if len(problem.others):
            self._couple(problem, restricted.elastic_routes)

    def _couple(self, problem: RouteProblem, routes: sparse.csr_array | None) -> None:
        places = np.concatenate([problem.flows, problem.others, problem.least_costs])
        columns, rows = self.jacobian.block(places, problem.others), self.jacobian.block(problem.others, places)
        links, end = len(problem.flows), len(problem.flows) + len(problem.others)
        on_costs, by_flows, own = columns[:links], rows[:, :links], columns[links:end]
        if routes is not None:
            self.demand = demand = Demand(routes, rows[:, end:], -columns[end:])
            self._main_loads = routes.T
            if on_costs.nnz or by_flows.nnz:
                own = own + demand.by_costs @ (routes @ on_costs) + (by_flows @ routes.T) @ demand.of_trips
        with_links = abs(by_flows.multiply(on_costs.T))
        self.coupling = Coupling(self.detours @ on_costs, by_flows @ self._loads, own, with_links)

    def congestion(self, link_slopes: np.ndarray) -> np.ndarray:
        """How each unknown's condition rises with it, through these slopes of the links that it loads."""
        if self.demand is None:
            return np.append(self._crossed @ link_slopes, np.zeros(len(self.others)))
        routes, by_costs, of_trips = self.demand
        return np.append(self._crossed @ link_slopes, abs(by_costs.multiply(of_trips.T)) @ (routes @ link_slopes))

    def dot(self, move: np.ndarray) -> np.ndarray:
        change, (shifts, others) = np.zeros(self.size), (move[: self.count], move[self.count :])
        loads = self._loads @ shifts
        if self.demand:
            loads += self._main_loads @ (self.demand.of_trips @ others)
        change[self.flows] = loads
        rises = self.jacobian.dot(change)[self.flows] + self.stiffness * loads
        if self.coupling is None:
            return self.detours @ rises
        of_others = self.coupling.by_detours @ shifts + self.coupling.own @ others
        if self.demand:
            of_others += self.demand.by_costs @ (self.demand.routes @ rises)
        return np.append(self.detours @ rises + self.coupling.on_detours @ others, of_others)
