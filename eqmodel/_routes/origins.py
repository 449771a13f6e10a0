"""Between routes and flows by origin."""

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.kkt import System
from eqmodel._compiler.networks import origin_flows_name, picking, usable_links
from eqmodel._compiler.problem import Instance
from eqmodel._results.result import Result
from eqmodel._routes.model import RoutedInstance
from eqmodel._routes.naming import by_name, from_names
from eqsolvers.routes.equilibrate import loaded
from eqsolvers.routes.pool import Pool

# What is left of a pair's trips, or on a link, under this share of the trips is rounding.
LEFT_OVER = 1e-9


def to_origins(at: RoutedInstance, pool: Pool, z: np.ndarray) -> tuple[Instance, np.ndarray]:
    """The model by origin, and its x for these routes and the outer problem's z."""
    instance = Instance(at.routed.by_origin(), known=at.instance.parameters)
    return instance, from_names(System(instance), by_name(at.routed.outer.layout, z) | _flows_by_origin(at, pool))[0]


def _flows_by_origin(at: RoutedInstance, pool: Pool) -> dict[str, np.ndarray]:
    """The values, by name, of the variables that the model by origin has beyond the user's."""
    routed, known = at.routed, {}
    for number, route_set in enumerate(routed.sets):
        pairs, routes = routed.pairs_of(number), route_set.routes
        own = pool.only((pool.pair >= pairs.start) & (pool.pair < pairs.stop))
        weights = picking(routes._origins[own.pair - pairs.start], len(routes._nodes)).T.multiply(own.flow)
        flows, places = sparse.csr_array(weights @ own.links[:, routed.links_of(number)]), usable_links(route_set)
        known[origin_flows_name(route_set.flow)] = flows[places] if len(places[0]) else np.empty(0)
        known[route_set.routed.name] = np.bincount(own.pair - pairs.start, own.flow, routes._trips.size)
    return known


def from_origins(at: RoutedInstance, inner: Result) -> tuple[Pool, np.ndarray]:
    """The routes and the outer problem's z, for a result of the model by origin."""
    outcome = inner._outcome
    known = by_name(inner._layout, np.append(outcome.x, outcome.multipliers))
    z = at.join(known | at.routed.bound_multipliers(outcome))
    if inner.solved:
        at.refuse_negative(at.costs(z), max(outcome.residual, LEFT_OVER) * np.abs(at.costs(z)).max())
    return loaded(at.problem, _routes_in(at, known, at.problem.trips_at(z)), z), z


def _routes_in(at: RoutedInstance, known: dict[str, np.ndarray], trips: np.ndarray) -> Pool:
    """Splits flows by origin into routes, by following the largest flow back from each destination."""
    routed, pairs, paths, flows = at.routed, list[int](), list[list[int]](), list[float]()
    for number, route_set in enumerate(routed.sets):
        routes, first_link, own = route_set.routes, routed.links_of(number).start, routed.pairs_of(number)
        entering: dict[tuple[int, int], dict[int, float]] = {}
        for origin, link, flow in zip(*usable_links(route_set), known.get(origin_flows_name(route_set.flow), ())):
            entering.setdefault((origin, route_set.heads[link]), {})[link] = flow
        for pair in np.flatnonzero(trips[own] > 0):
            origin, left = routes._origins[pair], trips[own][pair]
            while left > LEFT_OVER * trips[own][pair]:
                path = _path(entering, route_set.tails, origin, routes._destinations[pair])
                if path is None:
                    break
                flow = min([left, *(entering[origin, route_set.heads[link]][link] for link in path)])
                for link in path:
                    entering[origin, route_set.heads[link]][link] -= flow
                left -= flow
                if flow > LEFT_OVER * trips[own][pair]:
                    pairs.append(own.start + pair)
                    paths.append(sorted(first_link + link for link in path))
                    flows.append(flow)
    links = np.array([link for path in paths for link in path], dtype=np.int32)
    parts = np.ones(len(links)), links, np.cumsum([0, *map(len, paths)])
    return Pool(
        sparse.csr_array(parts, (len(paths), routed.networks.links)), np.array(pairs, dtype=np.int64), np.array(flows)
    )


def _path(
    entering: dict[tuple[int, int], dict[int, float]], tails: np.ndarray, origin: int, end: int
) -> list[int] | None:
    """The links back from `end`. A cycle that is met on the way carries no trips, and is taken out of the flows."""
    nodes, path = [end], list[int]()
    while nodes[-1] != origin:
        choices = entering.get((origin, nodes[-1]), {})
        link = max(choices, key=choices.__getitem__, default=None)
        if link is None or choices[link] <= 0:
            return None
        path.append(link)
        if tails[link] in nodes:
            first = nodes.index(tails[link])
            cycle = [(entering[origin, node], link) for node, link in zip(nodes[first:], path[first:])]
            least = min(flows[link] for flows, link in cycle)
            for flows, link in cycle:
                flows[link] -= least
            del nodes[first + 1 :], path[first:]
        else:
            nodes.append(tails[link])
    return path
