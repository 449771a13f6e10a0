"""The checker's part for Routes: which routes it must see, and the proof that no other is cheaper.

Route flows are seldom unique, but link flows can move only in the span of the detours in use. So a master problem with
a basis of those, and with any tied route outside their span, has the same conditions as the whole model. The checker
judges that one like any other. Shortest paths over the whole network then cover the routes that it left out.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.numeric.intervals import EPSILON
from eqmodel._kkt.point import KKTPoint
from eqmodel._routes.master import Master
from eqmodel._routes.model import RoutedInstance
from eqmodel._routes.span import Span
from eqsolvers.routes.equilibrate import CHEAPER
from eqsolvers.routes.network import Shortest
from eqsolvers.routes.pool import Pool

# A route with less than this share of its pair's trips is emptied. If it is needed, it comes back as a tie.
IDLE = 1e-10
# A route counts as tied up to this share of the dearest pair's cost. Too many ties only make the master larger.
TIED = 1e-9
# A route in the span is a combination of many in the basis, and has the rounding of all: this share of its cost,
# and this multiple of the rounding bounds of its links.
SAME_COST, ROUNDINGS = 1e-11, 100


class Local(NamedTuple):
    master: Master
    span: Span


def _detours(pool: Pool, routes: np.ndarray, main: np.ndarray) -> sparse.csr_array:
    return pool.links[routes] - pool.links[main[pool.pair[routes]]]


def whole_master(at: RoutedInstance, pool: Pool, z: np.ndarray) -> Master:
    """With every route of the pool."""
    main = pool.main_routes(pool.links @ at.costs(z), at.routed.networks.pairs)
    return Master(at, pool, z, main, np.flatnonzero(main[pool.pair] != np.arange(len(pool.pair))))


def local_master(
    at: RoutedInstance, pool: Pool, z: np.ndarray, has_pairs: bool = False, has_signs: bool = True
) -> Local:
    """With a basis of the detours in use, and the ties outside their span."""
    networks, costs, trips = at.routed.networks, at.costs(z), at.problem.trips_at(z)
    if has_pairs and (lacks_route := np.bincount(pool.pair, minlength=networks.pairs) == 0).any():
        pool = pool.with_routes(networks.shortest(costs, np.where(lacks_route, np.inf, -np.inf)))
    route_costs = pool.links @ costs
    pool = pool._replace(flow=pool.flow * (pool.flow > IDLE * trips[pool.pair])).carrying(trips, route_costs)
    main, span = pool.main_routes(route_costs, networks.pairs), Span(networks.links)
    is_side = (main[pool.pair] != np.arange(len(pool.pair))) & (trips[pool.pair] > 0)
    # The busiest go first, so that the checker's corrections do not empty a route of the basis.
    used = np.flatnonzero(is_side & (pool.flow > 0))
    used = used[np.argsort(-pool.flow[used], kind="stable")]
    columns = used[span.extend(_detours(pool, used, main))]
    window, known = TIED * (np.abs(route_costs).max(initial=0.0) or 1.0), len(pool.pair)
    tied = np.flatnonzero(is_side & (pool.flow == 0) & (route_costs <= route_costs[main[pool.pair]] + window))
    z = z.copy()
    z[at.routed.flows] = pool.link_flows()
    # Under small tolls that the span does not feel, a tie outside it is cheaper with one sign or the other.
    tolls = window * span.orthogonal(z[at.routed.flows] > 0)
    for tolled in (np.maximum(costs + tolls, 0.0), np.maximum(costs - tolls, 0.0)):
        to_beat = np.append(pool.links @ tolled, -np.inf)[np.where(trips > 0, main, -1)] - 1e-3 * window
        pool = pool.with_routes(networks.shortest(tolled, to_beat))
    tied = np.append(tied, np.arange(known, len(pool.pair)))
    tied = tied[np.argsort(_detours(pool, tied, main) @ costs, kind="stable")]
    columns = np.append(columns, tied[span.extend(_detours(pool, tied, main))])
    return Local(Master(at, pool, z, main, columns, has_pairs, has_signs), span)


class Pricing(NamedTuple):
    """`least` is each pair's least cost. `pool` has gained any cheaper routes, and with `holds` there are none."""

    least: np.ndarray
    pool: Pool
    holds: bool


def price(at: RoutedInstance, pool: Pool, z: np.ndarray, span: Span | None = None) -> Pricing:
    """Whether every route in use is a shortest one. A route outside the `span` gets no allowance but its rounding."""
    networks, flows, kkt = at.routed.networks, at.routed.flows, KKTPoint(at.system, z)
    costs = kkt.values[flows]
    rounding = (kkt.rounding.of_outputs() + EPSILON * kkt.slopes.dot(np.abs(z)))[flows]
    rounding = ROUNDINGS * np.nan_to_num(rounding, posinf=0.0)
    route_costs = pool.links @ np.maximum(costs, 0.0)
    main = pool.main_routes(route_costs, networks.pairs)
    to_beat = np.append(route_costs, -np.inf)[main] * (1 - CHEAPER)
    found = networks.shortest(costs, to_beat)
    # A pair without trips has a main route too, whose cost decides whether it stays without.
    matters = pool.flow > 0
    matters[main[at.problem.elastic]] = True
    is_dearer = route_costs - found.costs[pool.pair] > SAME_COST * route_costs + pool.links @ rounding
    holds = not (matters & is_dearer).any() and bool(np.isfinite(costs).all())
    if holds and span is not None:
        at.refuse_negative(costs, rounding)
        travels = np.flatnonzero(pool.flow[main[found.pairs]] > 0)
        holds = not len(span.extend(found.routes[travels] - pool.links[main[found.pairs[travels]]]))
    return Pricing(found.costs, pool.with_routes_of(_as_pool(found)), holds)


def _as_pool(found: Shortest) -> Pool:
    return Pool(found.routes, found.pairs, np.zeros(len(found.pairs)))
