"""A judge of link flows that needs no solver: Wardrop's relative gap, by shortest paths."""

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra


def least_times(links, pairs, first_through_node, times):
    tail, head = np.array(links)[:, :2].T.astype(int)
    nodes, (origins, destinations) = max(tail.max(), head.max()) + 1, np.array(pairs).T

    def departure(node):
        """Trips leave a zone from a copy of it that no link enters, so that no route passes through."""
        return np.where(node < first_through_node, node + nodes, node)

    quickest = np.full((2 * nodes, 2 * nodes), np.inf)
    np.minimum.at(quickest, (departure(tail), head), times)
    sources, source = np.unique(departure(origins), return_inverse=True)
    return dijkstra(csgraph_from_dense(quickest, null_value=np.inf), indices=sources)[source, destinations]


def error(links, trips, first_through_node, flows, times=None):
    """The larger of the relative gap, and the worst imbalance at a node as a share of all trips."""
    tail, head, capacity, free_time, b, power, *fixed = np.array(links, dtype=float).T
    if times is None:
        times = free_time * (1 + b * (flows / capacity) ** power) + sum(fixed)
    pairs = {pair: count for pair, count in trips.items() if count and pair[0] != pair[1]}
    (origins, destinations), counts = np.array(list(pairs)).T, np.array(list(pairs.values()))
    least = counts @ least_times(links, list(pairs), first_through_node, times)
    ends = np.concatenate([tail, head, origins, destinations]).astype(int)
    imbalance = np.bincount(ends, np.concatenate([flows, -flows, -counts, counts]))
    return max(abs(1 - least / (times @ flows)), np.abs(imbalance).max() / counts.sum())
