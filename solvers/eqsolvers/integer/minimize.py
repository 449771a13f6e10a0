"""The global minimum of a program, by enumeration, by HiGHS, or by branching over convex solves."""

from dataclasses import dataclass

import numpy as np

from eqsolvers.integer import highs
from eqsolvers.integer.convex import Relaxed, is_convex, relax
from eqsolvers.integer.presolve import restricted, tightened, with_small_coefficients, without_products
from eqsolvers.integer.program import ROUNDING, Program, count_points, whole_points
from eqsolvers.integer.tree import Examined, Minimum, Point, branch_and_bound

# Up to this many points times variables and rows, trying them all is faster than HiGHS.
ENUMERATED = 300_000
# Up to this many choices of the integers, a convex solve for each is faster than a relaxation.
FEW_CHOICES = 4
# HiGHS gets this many of its nodes for each of ours.
HIGHS_NODES = 50


def minimize(program: Program, known: np.ndarray | None, resolution: float, nodes: int, deadline: float) -> Minimum:
    """`known` is a feasible point, or None. At most `nodes` boxes are examined."""
    # An integer with a big M or a large cost keeps HiGHS from being trusted, so it is fixed first.
    in_rows = program.matrix.transposed.largest_in_rows(program.size)
    sizes = [part / part[part > 0].min(initial=np.inf) for part in (in_rows, np.abs(program.cost))]
    priority = program.is_integer * (1 + np.maximum(*sizes))
    best = Point() if known is None else Point(known, program.value(known))
    examine = _Examiner(program, resolution, nodes, deadline).examine
    return branch_and_bound(examine, (program.lower, program.upper), priority, best, resolution, nodes, deadline)


@dataclass
class _Examiner:
    program: Program
    resolution: float
    nodes: int
    deadline: float
    # How many more times HiGHS may be asked without settling its box.
    patience: int = 8

    def examine(self, lower: np.ndarray, upper: np.ndarray, best: Point) -> Examined:
        box = tightened(self.program, lower, upper)
        if box is None or (part := restricted(self.program, *box)) is None:
            return Examined(lower, upper, np.inf)
        (lower, upper), is_free = box, box[0] < box[1]
        constant = self.program.value(np.where(is_free, 0.0, lower))
        choices = count_points(part.lower[part.is_integer], part.upper[part.is_integer])

        def widened(x: np.ndarray) -> np.ndarray:
            whole = lower.copy()
            whole[is_free] = x[: part.size]
            return whole + 0.0

        if part.is_integer.all() and choices * (part.size + part.rows) <= ENUMERATED:
            if (x := _best_of_all(part)) is None:
                return Examined(lower, upper, np.inf)
            found = Point(widened(x), self.program.value(widened(x)))
            return Examined(lower, upper, found.cost, found)
        if 1 < choices <= FEW_CHOICES:
            return Examined(lower, upper)
        is_inside = best.x is not None and bool(((lower <= best.x) & (best.x <= upper)).all())
        relaxed, is_mixed = self._relaxed(part, best.cost - constant if is_inside else np.inf)
        bound = relaxed.bound + constant
        if relaxed.x is None or (bound >= best.cost - self.resolution and not is_mixed):
            return Examined(lower, upper, bound)
        x = np.clip(widened(relaxed.x), lower, upper)
        if choices == 1:
            return Examined(lower, upper, bound, Point(x, self.program.value(x)) if self.program.allows(x) else Point())
        low, high = (np.where(self.program.is_integer, np.round(x), end) for end in box)
        found = self.examine(low, high, Point()).found
        if not is_mixed:
            return Examined(lower, upper, bound, found, x)
        # HiGHS's bound counts only if its point, once rounded and checked, costs what it did before.
        if not bound <= found.cost <= self.program.value(x) + self.resolution / 2:
            self.patience -= 1
            return Examined(lower, upper, found=found, relaxed=x)
        # A gap that is left shows that it ran out of nodes, and ours would do no better.
        return Examined(lower, upper, bound, found, x, is_final=True)

    def _relaxed(self, part: Program, known_cost: float) -> tuple[Relaxed, bool]:
        """Also whether HiGHS has searched the integers. The box holds a point of `known_cost`."""
        plain = part if part.is_linear else without_products(part)
        plain = with_small_coefficients(plain if plain.is_linear or not is_convex(part.hessian) else part)
        if not is_convex(plain.hessian):
            return Relaxed(None, -np.inf), False
        if plain.is_linear and plain.is_integer.any() and plain.rows and self.patience > 0:
            found = highs.solve_mixed(plain, self.resolution, HIGHS_NODES * self.nodes, self.deadline)
            if found is not None and found[1] <= known_cost:
                return Relaxed(*found), True
        return relax(plain, self.resolution, self.deadline), False


def _best_of_all(program: Program) -> np.ndarray | None:
    points, size = whole_points(program.lower, program.upper), program.size
    matrix = program.matrix.dense(program.rows, size).T
    excess = points @ matrix - program.limit
    allowed = program.noise + ROUNDING * np.abs(points) @ np.abs(matrix)
    points = points[(np.where(program.is_equality, np.abs(excess), excess) <= allowed).all(axis=1)]
    costs = ((program.cost + points @ program.hessian.dense(size, size) / 2) * points).sum(axis=1)
    return points[costs.argmin()] if len(points) else None
