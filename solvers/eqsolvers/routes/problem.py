"""A complementarity problem in which some entries are the link flows of routes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eqsolvers.protocols import Complementarity
from eqsolvers.routes.network import Networks


@dataclass
class RouteProblem:
    """The entries of z at `flows` are the totals of route flows, and their conditions are the links' costs.

    Each pair has its `trips`, unless it is `elastic`. Then its least cost is the entry of z at `least_costs`, and its
    trips are minus the condition there. They depend on no flow. All other entries are as in any such problem.
    """

    system: Complementarity
    networks: Networks
    flows: np.ndarray
    trips: np.ndarray
    elastic: np.ndarray
    least_costs: np.ndarray
    # If given, each link's cost rises by its stiffness for each unit of flow above its anchor.
    anchors: np.ndarray | float = 0.0
    stiffness: np.ndarray | float = 0.0

    @cached_property
    def others(self) -> np.ndarray:
        is_other = self.system.lower < self.system.upper
        is_other[self.flows] = is_other[self.least_costs] = False
        return np.flatnonzero(is_other)

    @cached_property
    def may_travel(self) -> np.ndarray:
        """For each pair, whether it needs routes."""
        may_travel = self.trips > 0
        may_travel[self.elastic] = True
        return may_travel

    def costs(self, z: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """`values` are the conditions at z, if they are known."""
        values = self.system.values(z) if values is None else values
        return values[self.flows] + self.stiffness * (z[self.flows] - self.anchors)

    def trips_at(self, z: np.ndarray) -> np.ndarray:
        if not len(self.elastic):
            return self.trips
        trips = self.trips.copy()
        trips[self.elastic] = np.maximum(-self.system.values(z)[self.least_costs], 0.0)
        return trips
