"""A basis of the detours that are in use at a point, and the routes that are tied with them."""

import numpy as np
import scipy.sparse as sparse

from eqmodel._routes.model import RoutedInstance
from eqmodel._routes.span import Span
from eqsolvers.routes.pool import Pool

# A route with less than this share of its pair's trips is emptied. If it is needed, it comes back as a tie.
IDLE = 1e-10
# A route counts as tied up to this share of the dearest route's cost. Too many ties only make a master larger.
TIED = 1e-9
# A toll counts as felt from this share of a typical one.
FELT = 1e-3
# The search for hidden routes ends after this many rounds, or after so many in a row that find no new tie.
MOST_ROUNDS, FRUITLESS_ROUNDS = 40, 3


class Basis:
    """`columns` are the routes of `pool` whose detours from the `main` routes are a basis of the `span`."""

    def __init__(self, at: RoutedInstance, pool: Pool, z: np.ndarray) -> None:
        self._networks, self._costs, self.trips = at.routed.networks, at.costs(z), at.problem.trips_at(z)
        route_costs, is_idle = pool.links @ self._costs, pool.flow <= IDLE * self.trips[pool.pair]
        self.pool = pool = pool._replace(flow=pool.flow * ~is_idle).carrying(self.trips, route_costs)
        self.main, self.span = pool.main_routes(route_costs, len(self.trips)), Span(self._networks.links)
        self.z = z.copy()
        self.z[at.routed.flows] = self._link_flows = pool.link_flows()
        self._window = TIED * (np.abs(route_costs).max(initial=0.0) or 1.0)
        # The busiest go first, so that the checker's corrections do not empty a route of the basis.
        used = np.flatnonzero(self._is_side & (pool.flow > 0))
        used = used[np.argsort(-pool.flow[used], kind="stable")]
        self.columns = used[self.span.extend(self.detours(used))]

    @property
    def _is_side(self) -> np.ndarray:
        return self.main[self.pool.pair] != np.arange(len(self.pool.pair))

    def detours(self, routes: np.ndarray) -> sparse.csr_array:
        return self.pool.links[routes] - self.pool.links[self.main[self.pool.pair[routes]]]

    def ties(self, is_asked: np.ndarray, on_all_links: bool = False) -> np.ndarray:
        """Unused routes of these pairs that are tied and outside the span, the cheapest first. The pool gains them.

        Under small tolls that the span does not feel, such a route is cheaper with one sign or the other.
        """
        if not is_asked.any():
            return np.empty(0, dtype=np.int64)
        costs, tolls = self._costs, self.span.orthogonal((self._link_flows > 0) | on_all_links)
        for tolled in (np.maximum(costs + sign * self._window * tolls, 0.0) for sign in (1, -1)):
            to_beat = np.append(self.pool.links @ tolled, -np.inf)[np.where(is_asked, self.main, -1)]
            self.pool = self.pool.with_new_routes(self._networks.shortest(tolled, to_beat - FELT * self._window))
        unused = np.flatnonzero(self._is_side & (self.pool.flow == 0) & is_asked[self.pool.pair])
        detours = self.detours(unused)
        excess = detours @ costs
        is_near = excess <= self._window * np.maximum(abs(detours) @ np.abs(tolls), 1.0)
        is_tie = is_near & (np.abs(detours @ tolls) > FELT**2)
        return unused[is_tie][np.argsort(excess[is_tie], kind="stable")]

    def take_in_hidden_routes(self) -> np.ndarray:
        """Extends the basis by the ties that could carry trips at these same link flows. Returns the other ties."""
        fruitless, tied = 0, np.empty(0, dtype=np.int64)
        for _ in range(MOST_ROUNDS):
            known, tied = len(self.pool.pair), self.ties(self.trips > 0)
            fruitless = fruitless + 1 if len(self.pool.pair) == known else 0
            if not len(tied) or fruitless > FRUITLESS_ROUNDS:
                break
            hidden = tied[self.span.offset_each_other(self.detours(tied))]
            self.columns = np.append(self.columns, hidden[self.span.extend(self.detours(hidden))])
        return tied
