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


class Coupling(NamedTuple):
    """The slopes of the detours' costs in the other entries, and of their conditions in the detours and themselves."""

    on_detours: sparse.csr_array
    by_detours: sparse.csr_array
    own: sparse.csr_array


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
        if self.elastic_routes is not None:
            z = z.copy()
            z[problem.least_costs] = self.elastic_routes @ problem.costs(z, values)
            values = problem.system.values(z)
        conditions = np.append(self.detours @ problem.costs(z, values), values[problem.others])
        return Point(flow, z, np.append(flow[self.sides], z[problem.others]), conditions)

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


class Slopes:
    """The Jacobian of a restricted problem: `to_conditions` (slopes of the links' costs) `to_flows`, and a coupling."""

    def __init__(self, restricted: Restricted, z: np.ndarray) -> None:
        problem, detours = restricted.problem, restricted.detours
        self.count, self.flows, self.size = restricted.count, problem.flows, len(z)
        self.jacobian = problem.system.jacobian(z).capped(0.0)
        self.stiffness = problem.stiffness
        self.of_links = np.abs(self.jacobian.diagonal()[problem.flows]) + problem.stiffness
        self.coupling: Coupling | None = None
        if len(problem.others):
            self._couple(restricted)
        else:
            self.to_conditions, self.to_flows, self.crossings = detours, detours.T, abs(detours)

    def _couple(self, restricted: Restricted) -> None:
        problem, detours, routes = restricted.problem, restricted.detours, restricted.elastic_routes
        places = np.concatenate([problem.flows, problem.others, problem.least_costs])
        columns, rows = self.jacobian.block(places, problem.others), self.jacobian.block(problem.others, places)
        links, end = len(problem.flows), len(problem.flows) + len(problem.others)
        on_costs, by_flows, own = columns[:links], rows[:, :links], columns[links:end]
        # An entry that sets trips loads their main routes, and one that feels a least cost feels those routes' links.
        feels = loads = sparse.csr_array((len(problem.others), links))
        if routes is not None:
            feels, loads = rows[:, end:] @ routes, -columns[end:].T.tocsr() @ routes
            own = own + feels @ on_costs + by_flows @ loads.T
        self.to_conditions = sparse.vstack([detours, feels], format="csr")
        self.to_flows = sparse.vstack([detours, loads], format="csr").T
        self.crossings = abs(self.to_conditions.multiply(self.to_flows.T))
        self.coupling = Coupling(detours @ on_costs, by_flows @ detours.T, own)
        self.with_links = abs(by_flows.multiply(on_costs.T))

    def dot(self, move: np.ndarray) -> np.ndarray:
        change, count = np.zeros(self.size), self.count
        change[self.flows] = loads = self.to_flows @ move
        product = self.to_conditions @ (self.jacobian.dot(change)[self.flows] + self.stiffness * loads)
        if self.coupling:
            product[:count] += self.coupling.on_detours @ move[count:]
            product[count:] += self.coupling.by_detours @ move[:count] + self.coupling.own @ move[count:]
        return product
