"""Shortest routes between pairs of nodes, by SciPy's Dijkstra."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import dijkstra

# Origins are searched in batches whose trees have this many nodes together, which bounds the memory.
BATCH_NODES = 4_000_000


class Shortest(NamedTuple):
    """Each pair's least cost, infinite if it has no route. For some `pairs` a route too, as a row of 1 by link."""

    costs: np.ndarray
    pairs: np.ndarray
    routes: sparse.csr_array


class Network:
    """Links from `tails` to `heads`, and the pairs that travel on them. Nodes are numbered from 0.

    A node that is `closed` may begin or end a route, but no route passes through it.
    """

    def __init__(
        self, tails: np.ndarray, heads: np.ndarray, origins: np.ndarray, destinations: np.ndarray, closed: np.ndarray
    ) -> None:
        self.links, self.pairs = len(tails), len(origins)
        # The links out of a closed node leave from a copy of it, which no link enters.
        departure = np.where(closed, len(closed) + closed.cumsum() - 1, np.arange(len(closed)))
        self.nodes = len(closed) + int(closed.sum())
        self.tails, self.heads = departure[tails], heads
        self.origins = departure[origins]
        self.destinations = np.where(origins == destinations, self.origins, destinations)
        self.sources, self.source_of = np.unique(self.origins, return_inverse=True)
        # Parallel links share one arc, which has the cost of the cheapest.
        self._arcs, self._arc_of = np.unique(self.tails * self.nodes + heads, return_inverse=True)
        self._first_arcs = np.searchsorted(self._arcs, np.arange(self.nodes + 1) * self.nodes).astype(np.int32)
        self._first_links = np.searchsorted(np.sort(self._arc_of), np.arange(len(self._arcs)))

    def shortest(self, costs: np.ndarray, to_beat: np.ndarray) -> Shortest:
        """With a route for each pair whose least cost is under `to_beat`. A negative cost counts as 0."""
        link_of = np.lexsort((costs, self._arc_of))[self._first_links]
        # In a sparse graph a stored 0 is an arc.
        parts = np.maximum(costs[link_of], 0.0), (self._arcs % self.nodes).astype(np.int32), self._first_arcs
        graph = sparse.csr_array(parts, (self.nodes, self.nodes))
        least, found, routes = np.empty(self.pairs), [], []
        batch = max(BATCH_NODES // self.nodes, 1)
        for first in range(0, len(self.sources), batch):
            distances, before = dijkstra(graph, indices=self.sources[first : first + batch], return_predecessors=True)
            pairs = np.flatnonzero((self.source_of >= first) & (self.source_of < first + batch))
            least[pairs] = distances[self.source_of[pairs] - first, self.destinations[pairs]]
            found.append(pairs := pairs[least[pairs] < to_beat[pairs]])
            routes.append(self._traced(before, self.source_of[pairs] - first, self.destinations[pairs], link_of))
        return Shortest(least, np.concatenate(found), stacked(routes))

    def _traced(self, before: np.ndarray, trees: np.ndarray, ends: np.ndarray, link_of: np.ndarray) -> sparse.csr_array:
        """Walks back from all the ends at once, each in its own tree."""
        count, flat = len(ends), before.ravel()
        walkers, offsets, nodes = np.arange(count), trees * self.nodes, ends
        rows, keys = [walkers[:0]], [walkers[:0]]
        while len(walkers):
            previous = flat[offsets + nodes].astype(np.int64)
            goes_on = previous >= 0
            keys.append((previous * self.nodes + nodes)[goes_on])
            walkers, offsets, nodes = walkers[goes_on], offsets[goes_on], previous[goes_on]
            rows.append(walkers)
        links = link_of[np.searchsorted(self._arcs, np.concatenate(keys))].astype(np.int32)
        places = np.concatenate(rows).astype(np.int32), links
        return sparse.csr_array((np.ones(len(links)), places), (count, self.links))

    def are_routes(self, links: sparse.csr_array, pairs: np.ndarray) -> np.ndarray:
        """Whether each row of links leads from its pair's origin to its destination."""
        # Then, and almost surely only then, it climbs by the difference of their random heights.
        heights = np.random.default_rng(0).integers(0, 2**40, self.nodes).astype(float)
        wanted = heights[self.destinations[pairs]] - heights[self.origins[pairs]]
        return links @ (heights[self.heads] - heights[self.tails]) == wanted


class Networks:
    """One network for each class of traveller. Links and pairs are numbered through all of them."""

    def __init__(self, classes: Sequence[Network]) -> None:
        self.classes = list(classes)
        self.first_links = np.cumsum([0, *(network.links for network in classes)])
        self.first_pairs = np.cumsum([0, *(network.pairs for network in classes)])
        self.links, self.pairs = int(self.first_links[-1]), int(self.first_pairs[-1])

    def shortest(self, costs: np.ndarray, to_beat: np.ndarray) -> Shortest:
        """As for one network."""
        parts = np.split(costs, self.first_links[1:-1]), np.split(to_beat, self.first_pairs[1:-1])
        found = [network.shortest(*own) for network, *own in zip(self.classes, *parts)]
        routes = [
            sparse.csr_array((own.data, own.indices + int(first), own.indptr), (own.shape[0], self.links))
            for (_, _, own), first in zip(found, self.first_links)
        ]
        pairs = [own.pairs + first for own, first in zip(found, self.first_pairs)]
        return Shortest(np.concatenate([own.costs for own in found]), np.concatenate(pairs), stacked(routes))

    def least_costs(self, costs: np.ndarray) -> np.ndarray:
        return self.shortest(costs, np.full(self.pairs, -np.inf)).costs

    def routes_for(self, costs: np.ndarray, is_asked: np.ndarray) -> Shortest:
        """With a route for each of these pairs that has one."""
        return self.shortest(costs, np.where(is_asked, np.inf, -np.inf))


def stacked(matrices: list[sparse.csr_array]) -> sparse.csr_array:
    return matrices[0] if len(matrices) == 1 else sparse.vstack(matrices, format="csr")
