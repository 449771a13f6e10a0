"""One damped, projected Newton step on the routes at hand.

Route flows are not unique, so the step is that of a proximal problem: (J + damping W) step = -F, with W diagonal.
That also keeps it stable for costs that have no potential.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from eqsolvers.linear.krylov import least_residual
from eqsolvers.routes.prices import Prices, weights_of_others
from eqsolvers.routes.restricted import Point, Restricted, Slopes

# In W, a link's cost rises at least by this share of the typical slope.
LEAST_SLOPE = 1e-4
# The linear system is solved to this share of its right side, in at most so many steps.
FORCING, KRYLOV_STEPS = 1e-2, 30
# With prices, so many guesses are made at which unknowns end on a bound.
PASSES = 3
HALVINGS = 25
LEAST_DAMPING, MOST_DAMPING = 1e-8, 1e4


class Step:
    """From the point that z stands for, once the prices have settled. `weights` is W, or a price's softness."""

    def __init__(self, restricted: Restricted, prices: Prices, z: np.ndarray, typical_slope: float) -> None:
        self.restricted, self.prices, count = restricted, prices, restricted.count
        self.here = restricted.at(restricted.pool.flow, prices.settled(z))
        self.slopes = slopes = Slopes(restricted, self.here.z)
        link_slopes = slopes.of_links + LEAST_SLOPE * typical_slope
        self.diagonal, self.weights = slopes.congestion(slopes.of_links), slopes.congestion(link_slopes)
        self.is_price = np.zeros(len(self.weights), dtype=bool)
        self.is_price[count + prices.among] = True
        self.conditions = self.here.conditions.copy()
        self.conditions[self.is_price] += prices.softness * (self.here.z[prices.places] - prices.anchors)
        if slopes.coupling:
            self.weights[count:] = weights_of_others(slopes, link_slopes)
            self.weights[self.is_price] = prices.softness

    def residual(self) -> np.ndarray:
        """The natural residual without the prices, in units in which its square is a cost."""
        unknowns, conditions = self.here.unknowns, self.here.conditions
        move = np.clip(conditions / self.weights, unknowns - self.restricted.upper, unknowns - self.restricted.lower)
        return np.where(self.is_price, 0.0, move * np.sqrt(self.weights))

    def _preconditioner(self, is_free: np.ndarray, shift: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Exact, but that routes do not feel each other's congestion."""
        count, diagonal = self.restricted.count, self.diagonal + shift
        inverse, free = is_free / diagonal, np.flatnonzero(is_free[count:])
        if self.slopes.coupling is None or not len(free):
            return lambda residual: inverse * residual
        on_detours, by_detours, own, _ = self.slopes.coupling
        on_detours, by_detours = on_detours[:, free], by_detours[free].multiply(inverse[:count]).tocsr()
        schur = own[free][:, free] + sparse.diags_array(diagonal[count:][free]) - by_detours @ on_detours
        solve_others = _solver_of(sparse.csc_array(schur), inverse[count:][free])

        def solve(residual: np.ndarray) -> np.ndarray:
            move = np.zeros(len(residual))
            move[count + free] = solve_others(residual[count + free] - by_detours @ residual[:count])
            move[:count] = inverse[:count] * (residual[:count] - on_detours @ move[count + free])
            return move

        return solve

    def _completed(self, move: np.ndarray, is_free: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """With Newton's moves for the free unknowns."""
        precondition, root = self._preconditioner(is_free, shift), np.sqrt(self.weights)
        scale = is_free / root

        def apply(scaled: np.ndarray) -> np.ndarray:
            step = precondition(root * scaled)
            return scale * (self.slopes.dot(step) + shift * step)

        wanted = -scale * (self.conditions + self.slopes.dot(move))
        return move + precondition(root * least_residual(apply, wanted, FORCING, KRYLOV_STEPS))

    def _direction(self, damping: float) -> np.ndarray:
        """Where prices hold the flows to constraints, cutting a step at the bounds spoils it, so it is solved anew."""
        restricted, unknowns, conditions = self.restricted, self.here.unknowns, self.conditions
        lower, upper, shift = restricted.lower, restricted.upper, np.where(self.is_price, 1.0, damping) * self.weights
        target = unknowns - conditions / np.maximum(self.weights, shift)
        is_free, target = (target > lower) & (target < upper) | (conditions == 0), np.clip(target, lower, upper)
        for _ in range(PASSES if len(self.prices.among) else 1):
            move = self._completed(np.where(is_free, 0.0, target - unknowns), is_free, shift)
            wanted = unknowns + move
            target = np.clip(wanted, lower, upper)
            target[: restricted.count] = restricted.placed(wanted, self.here.z)[0][restricted.sides]
            is_cut = is_free & (target != wanted)
            is_pulled = ~is_free & (conditions + self.slopes.dot(move) < 0) & (target == lower) & self.is_price
            if not (is_cut | is_pulled).any():
                break
            is_free = (is_free & ~is_cut) | is_pulled
        return move

    def _passes_a_pole(self, there: Point) -> bool:
        """Whether a cost that rises with its flow has turned negative under more flow, as a full queue's does."""
        here, flows = self.here, self.restricted.problem.flows
        turns = (here.costs > 0) & (there.costs < 0) & (there.z[flows] > here.z[flows])
        return bool(turns.any() and (self.slopes.jacobian.diagonal()[flows][turns] > 0).any())

    def take(self, damping: float) -> tuple[Point, float]:
        """The next point and the next damping.

        A step is taken if the conditions' work along it is negative, by the trapezoid rule. Where costs have a
        potential, that is its change.
        """
        here, restricted, move = self.here, self.restricted, self._direction(damping)
        for halvings in range(HALVINGS):
            flow, z = restricted.placed(here.unknowns + move * 0.5**halvings, here.z)
            there = restricted.at(flow, self.prices.settled(z))
            change = (there.unknowns - here.unknowns) * ~self.is_price
            if (
                (work := (here.conditions + there.conditions) @ change) <= 0
                and np.isfinite(work)
                and not self._passes_a_pole(there)
            ):
                break
        else:
            return here, min(10 * damping, MOST_DAMPING)
        return there, min(3 * damping, MOST_DAMPING) if halvings else max(damping / 4, LEAST_DAMPING)


def _solver_of(matrix: sparse.csc_array, substitute: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """For a singular matrix, the product with the diagonal `substitute`."""
    diagonal = matrix.diagonal()
    # So it is under plain elastic demand, where SuperLU's solves would take a third of the time.
    if diagonal.all() and matrix.nnz == len(diagonal):
        return lambda rhs: rhs / diagonal
    try:
        return splu(matrix).solve
    except RuntimeError:
        return lambda rhs: substitute * rhs
