"""Multipliers and market prices, by the augmented Lagrangian method.

A price here is an entry whose condition depends on no price, such as the multiplier of a link's capacity. Newton's
method alone would drive it to infinity while the routes at hand cannot meet its condition. So it is made a function of
the rest: its anchor, less its condition over its softness. Anchors move once the routes have settled.
"""

import numpy as np
import scipy.sparse as sparse

from eqsolvers.routes.problem import RouteProblem
from eqsolvers.routes.restricted import Slopes

# Each move of the anchors multiplies the softness by this, down to the least share of what it was at first.
HARDENING, LEAST_SHARE = 0.4, 1e-4
# Weights spread from the routes to the entries that they touch, and on from there, so many times.
SPREADINGS = 4


def weights_of_others(slopes: Slopes, link_slopes: np.ndarray) -> np.ndarray:
    """How much each other entry's condition rises with the entry, once what it touches has given way."""
    assert slopes.coupling is not None
    own = slopes.coupling.own
    direct = slopes.congestion(link_slopes)[slopes.count :] + np.abs(own.diagonal())
    weights = direct + slopes.coupling.with_links @ (1 / link_slopes)
    mutual = abs(own.multiply(own.T))
    for _ in range(SPREADINGS):
        if weights.all():
            break
        weights = np.where(weights > 0, weights, mutual @ np.where(weights > 0, 1 / weights, 0.0))
    return np.where(weights > 0, weights, 1.0)


class Prices:
    """`among` holds their numbers among the problem's other entries, and `places` their places in z."""

    def __init__(self, problem: RouteProblem, slopes: Slopes, z: np.ndarray, typical_slope: float) -> None:
        self.system, self.among, self.softness = problem.system, np.empty(0, dtype=np.int64), np.empty(0)
        if slopes.coupling:
            typical_slopes = np.full(len(problem.flows), typical_slope)
            own = abs(slopes.coupling.own + sparse.diags_array(slopes.congestion(typical_slopes)[slopes.count :]))
            is_multiplier = problem.others >= problem.system.primal
            is_price = is_multiplier & (own @ is_multiplier == 0)
            is_price |= ~is_multiplier & (own @ (is_price | (own.diagonal() == 0)) == 0) & (own.diagonal() == 0)
            self.among = np.flatnonzero(is_price)
            self.softness = weights_of_others(slopes, typical_slopes)[self.among]
        self.places, self._least = problem.others[self.among], LEAST_SHARE * self.softness
        self.anchors = z[self.places]

    def settled(self, z: np.ndarray) -> np.ndarray:
        """z with the prices that the rest of it calls for."""
        if not len(self.places):
            return z
        places, system, z = self.places, self.system, z.copy()
        wanted = self.anchors - system.values(z)[places] / self.softness
        z[places] = np.clip(wanted, system.domain[0][places], system.domain[1][places])
        return z

    def pull(self, z: np.ndarray) -> float:
        """How far the prices are from their anchors, in units in which its square is a cost."""
        return float(np.sqrt(self.softness @ (z[self.places] - self.anchors) ** 2))

    def move_anchors(self, z: np.ndarray) -> None:
        self.anchors, self.softness = z[self.places], np.maximum(HARDENING * self.softness, self._least)
