"""The checker's part for Routes: which routes it must see, and the proof that no other is cheaper.

Route flows are seldom unique, but link flows can move only in the span of the detours in use. So a master problem with
a basis of those, and with any tied route outside their span, has the same conditions as the whole model. The checker
judges that one like any other. Shortest paths over the whole network then cover the routes that it left out.
"""

from typing import NamedTuple

import numpy as np

from eqmodel._compiler.numeric.intervals import EPSILON
from eqmodel._kkt.point import KKTPoint
from eqmodel._routes.basis import Basis
from eqmodel._routes.master import Master
from eqmodel._routes.model import RoutedInstance
from eqmodel._routes.span import Span
from eqsolvers.routes.equilibrate import CHEAPER
from eqsolvers.routes.pool import Pool

# A route in the span is a combination of many in the basis, and has the rounding of all: this share of its cost,
# and this multiple of the rounding bounds of its links.
SAME_COST, ROUNDINGS = 1e-11, 100


class Local(NamedTuple):
    master: Master
    span: Span


def whole_master(at: RoutedInstance, pool: Pool, z: np.ndarray) -> Master:
    """With every route of the pool."""
    main = pool.main_routes(pool.links @ at.costs(z), at.routed.networks.pairs)
    return Master(at, pool, z, main, np.flatnonzero(main[pool.pair] != np.arange(len(pool.pair))))


def local_master(at: RoutedInstance, pool: Pool, z: np.ndarray) -> Local:
    """With a basis of the detours in use, and of the ties outside their span."""
    basis = Basis(at, pool, z)
    tied = basis.ties(basis.trips > 0)
    columns = np.append(basis.columns, tied[basis.span.extend(basis.detours(tied))])
    return Local(Master(at, basis.pool, basis.z, basis.main, columns), basis.span)


def master_for_derivatives(at: RoutedInstance, pool: Pool, z: np.ndarray, has_pairs: bool) -> Master:
    """A tie is a kink only if no other split of the trips over routes would use it. With `has_pairs` as in `Master`."""
    if has_pairs and (lacks_route := pool.lacks_route(at.routed.networks.pairs)).any():
        pool = pool.with_routes(at.routed.networks.routes_for(at.costs(z), lacks_route))
    basis = Basis(at, pool, z)
    tied = basis.take_in_hidden_routes()
    either_way = basis.columns
    # A pair without trips moves no flow, but its own least cost has a kink at each of its ties.
    idle = basis.ties((basis.trips == 0) & (basis.main >= 0), on_all_links=True)
    columns = np.concatenate([either_way, tied[basis.span.extend(basis.detours(tied))], idle])
    return Master(at, basis.pool, basis.z, basis.main, columns, has_pairs, either_way)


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
    return Pricing(found.costs, pool.with_new_routes(found), holds)
