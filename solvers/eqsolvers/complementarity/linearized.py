"""A complementarity problem with its conditions linearized at a point: the subproblem of Josephy's Newton method."""

import numpy as np

from eqsolvers.linear.matrices import Matrix
from eqsolvers.protocols import Complementarity


class Linearized:
    is_affine = True

    def __init__(self, problem: Complementarity, z: np.ndarray) -> None:
        self.domain, self.lower, self.upper, self.primal = problem.domain, problem.lower, problem.upper, problem.primal
        self._z, self._values, self._jacobian = z, problem.values(z), problem.jacobian(z).capped(0.0)

    def values(self, z: np.ndarray) -> np.ndarray:
        return self._values + self._jacobian.dot(z - self._z)

    def jacobian(self, z: np.ndarray) -> Matrix:
        return self._jacobian
