"""Route generation: shortest paths add routes, and Newton steps share the trips among them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqsolvers.monitor import Monitor
from eqsolvers.routes.newton import Step
from eqsolvers.routes.pool import Pool
from eqsolvers.routes.prices import Prices
from eqsolvers.routes.problem import RouteProblem
from eqsolvers.routes.restricted import Restricted, Slopes

STEPS_A_ROUND = 4
# Into how many parts the trips are cut, where all at once would overflow a link.
PARTS = 50
# The prices' anchors move once the routes' residual is within this multiple of their own.
SETTLED = 30
# A route is new only if it is cheaper by this share, which is more than the rounding of a long sum.
CHEAPER = 1e-14


class Assignment(NamedTuple):
    """Routes with their flows, and the z that holds their totals.

    `gap` is the cost above the least, as a share of all cost. `error` takes in the other entries' conditions too.
    """

    pool: Pool
    z: np.ndarray
    gap: float
    error: float


def loaded(problem: RouteProblem, pool: Pool, z: np.ndarray) -> Pool:
    """The pool carrying the trips at z. Pairs that are new to it take their shortest routes, if they have any."""
    costs = problem.costs(z)
    lacks_route = problem.may_travel & pool.lacks_route(len(problem.trips))
    if lacks_route.any():
        # Any route beats none, even where a cost is undefined.
        defined = np.nan_to_num(costs, nan=0.0, posinf=np.abs(costs[np.isfinite(costs)]).sum())
        pool = pool.with_routes(problem.networks.routes_for(defined, lacks_route))
    return pool.carrying(problem.trips_at(z), pool.links @ costs)


def loaded_in_parts(problem: RouteProblem, z: np.ndarray) -> Pool:
    """Each part of the trips takes the routes that are shortest after the earlier parts, and so avoids full links."""
    pool, trips, z = Pool.empty(len(problem.flows)), problem.trips_at(z), z.copy()
    for _ in range(PARTS):
        z[problem.flows] = pool.link_flows()
        costs = problem.costs(z)
        # A queue's cost turns negative or undefined beyond its capacity.
        costs = np.where(costs >= 0, costs, np.inf)
        costs = np.minimum(costs, 2 * costs[np.isfinite(costs)].sum() + 1)
        found = problem.networks.routes_for(costs, problem.may_travel)
        pool = pool.with_new_routes(found)
        pool.flow[pool._replace(flow=0 * pool.flow).main_routes(pool.links @ costs, len(trips))[found.pairs]] += (
            trips[found.pairs] / PARTS
        )
    return pool


def equilibrate(problem: RouteProblem, pool: Pool, z: np.ndarray, monitor: Monitor) -> Iterator[Assignment]:
    """From a loaded pool, an assignment for each round. It ends only where the conditions are undefined."""
    flows, pairs, z = problem.flows, len(problem.trips), z.copy()
    is_elastic, damping, prices = np.isin(np.arange(pairs), problem.elastic), 1.0, None
    z[flows] = pool.link_flows()
    while np.isfinite(costs := problem.costs(z)).all():
        pool, excess, total = _priced(problem, pool, costs)
        can_change = ((np.bincount(pool.pair, minlength=pairs) > 1) | is_elastic)[pool.pair]
        changing, background = pool.only(can_change), (pool.flow * ~can_change) @ pool.links
        slope = typical_slope(costs, z[flows])
        restricted = Restricted(problem, changing, background, costs)
        prices = prices or Prices(problem, Slopes(restricted, z), z, slope)
        step = Step(restricted, prices, z, slope)
        residual, pull = step.residual(), prices.pull(step.here.z)
        of_others = np.hypot(np.linalg.norm(residual[restricted.count :]), pull) / np.sqrt(total)
        yield Assignment(pool, step.here.z, excess / total, float(np.maximum(excess / total, of_others)))
        monitor.advance()
        if np.linalg.norm(residual) < SETTLED * pull:
            prices.move_anchors(step.here.z)
            step = Step(restricted, prices, z, slope)
        for number in range(STEPS_A_ROUND):
            monitor.spend()
            if number:
                step = Step(Restricted(problem, changing, background, problem.costs(z)), prices, z, slope)
            there, damping = step.take(damping)
            changing, z = changing._replace(flow=there.flow), there.z
        pool = pool._replace(flow=pool.flow.copy())
        pool.flow[can_change] = changing.flow


def typical_slope(costs: np.ndarray, flows: np.ndarray) -> float:
    """Of a cost that doubles with its flow. It gives the units in which costs without any slope are damped."""
    return float((np.abs(costs).mean() or 1.0) / (np.abs(flows).mean() or 1.0))


def _priced(problem: RouteProblem, pool: Pool, costs: np.ndarray) -> tuple[Pool, float, float]:
    """With new routes in place of those that fell out of use. Then the cost above the least, and the whole cost."""
    pairs, route_costs = len(problem.trips), pool.links @ costs
    cheapest = pool.cheapest(route_costs, pairs)
    to_beat = cheapest if costs.min() >= 0 else pool.cheapest(pool.links @ np.maximum(costs, 0.0), pairs)
    found = problem.networks.shortest(costs, np.where(problem.may_travel, to_beat * (1 - CHEAPER), -np.inf))
    excess = pool.flow @ (route_costs - np.minimum(found.costs, cheapest)[pool.pair])
    is_kept = (pool.flow > 0) | (route_costs == cheapest[pool.pair])
    return pool.only(is_kept).with_routes(found), float(excess), float(pool.flow @ np.abs(route_costs)) or 1.0
