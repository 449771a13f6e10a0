"""What is wrong with a point of a model with Routes, in the user's names."""

import numpy as np

from eqmodel._checker.explain import undefined, worst_conditions
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.tolerances import TOLERANCE
from eqmodel._routes.model import RoutedInstance
from eqsolvers.routes.pool import Pool


def worst(at: RoutedInstance, pool: Pool, z: np.ndarray) -> str:
    """The trips that lose most by their route, and the worst of the other conditions."""
    kkt, networks = KKTPoint(at.system, z), at.routed.networks
    if not kkt.is_defined:
        return undefined(kkt) or ""
    costs = at.costs(z)
    route_costs, least = pool.links @ costs, networks.least_costs(costs)[pool.pair]
    losses, sentences = pool.flow * (route_costs - least), []
    if losses.max(initial=0.0) > 0:
        route = int(losses.argmax())
        sentences.append(
            f"The relative gap is {losses.sum() / (pool.flow @ route_costs):.1e}: {pool.flow[route]:.3g} trips "
            f"{at.routed.pair_name(pool.pair[route])} pay {route_costs[route]:.6g}, and could pay {least[route]:.6g}."
        )
    return " ".join(filter(None, [*sentences, other_conditions(at, z)]))


def other_conditions(at: RoutedInstance, z: np.ndarray, tolerance: float = TOLERANCE) -> str:
    """The worst conditions but those of flows and trips."""
    given = np.append(at.routed.flows, at.problem.least_costs)
    return worst_conditions(KKTPoint(at.system.with_fixed(given, z[given]), z), tolerance)
