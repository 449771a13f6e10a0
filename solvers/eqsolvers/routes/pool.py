"""The routes found so far, and the flow on each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqsolvers.routes.network import Shortest, stacked


class Pool(NamedTuple):
    """Each row of `links` is a route, with a 1 for each link on it. `pair` says whose it is."""

    links: sparse.csr_array
    pair: np.ndarray
    flow: np.ndarray

    @classmethod
    def empty(cls, links: int) -> Pool:
        return cls(sparse.csr_array((0, links)), np.empty(0, dtype=np.int64), np.empty(0))

    def link_flows(self) -> np.ndarray:
        return self.flow @ self.links

    def only(self, chosen: np.ndarray) -> Pool:
        return Pool(self.links[chosen], self.pair[chosen], self.flow[chosen])

    def with_routes(self, found: Shortest) -> Pool:
        """The new routes carry nothing yet."""
        if not len(found.pairs):
            return self
        flow = np.append(self.flow, np.zeros(len(found.pairs)))
        return Pool(stacked([self.links, found.routes]), np.append(self.pair, found.pairs), flow)

    def with_new_routes(self, offered: Shortest | Pool) -> Pool:
        """With those of the routes that are not here yet."""
        other = offered if isinstance(offered, Pool) else Pool.empty(self.links.shape[1]).with_routes(offered)
        new = np.flatnonzero(~np.isin(other._signatures(), self._signatures())) if len(other.pair) else other.pair
        return self.with_routes(Shortest(np.empty(0), other.pair[new], other.links[new]))

    def _signatures(self) -> np.ndarray:
        return self.links @ np.random.default_rng(0).integers(0, 2**40, self.links.shape[1]) + 1j * self.pair

    def lacks_route(self, pairs: int) -> np.ndarray:
        return np.bincount(self.pair, minlength=pairs) == 0

    def cheapest(self, route_costs: np.ndarray, pairs: int) -> np.ndarray:
        """The cost of each pair's cheapest route here. Infinite for a pair without one."""
        least = np.full(pairs, np.inf)
        np.minimum.at(least, self.pair, route_costs)
        return least

    def main_routes(self, route_costs: np.ndarray, pairs: int) -> np.ndarray:
        """Each pair's busiest route, or its cheapest if it has no trips. -1 for a pair without a route."""
        most = np.zeros(pairs)
        np.maximum.at(most, self.pair, self.flow)
        is_main = np.where(
            most[self.pair] > 0,
            self.flow == most[self.pair],
            route_costs == self.cheapest(route_costs, pairs)[self.pair],
        )
        main = np.full(pairs, -1)
        main[self.pair[is_main]] = np.flatnonzero(is_main)
        return main

    def carrying(self, trips: np.ndarray, route_costs: np.ndarray) -> Pool:
        """With each pair's flows scaled to its trips."""
        carried = np.bincount(self.pair, self.flow, len(trips))
        flow = self.flow * (trips / np.where(carried > 0, carried, 1.0))[self.pair]
        main = self.main_routes(route_costs, len(trips))
        is_new = (carried == 0) & (main >= 0)
        flow[main[is_new]] = trips[is_new]
        return self._replace(flow=flow)
