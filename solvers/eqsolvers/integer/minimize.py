"""The global minimum of a program, by enumeration, by HiGHS, or by branching over convex solves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eqsolvers.integer import highs
from eqsolvers.integer.convex import is_convex, relax
from eqsolvers.integer.presolve import (
    has_indivisible_row,
    restricted,
    tightened,
    with_small_coefficients,
    without_products,
)
from eqsolvers.integer.program import ROUNDING, Program, count_points, whole_points
from eqsolvers.integer.tangents import Tangents, has_separable_squares
from eqsolvers.integer.tree import Examined, Minimum, Point, branch_and_bound

# Up to this many points times variables and rows, trying them all is faster than HiGHS.
ENUMERATED = 300_000
# Up to this many choices of the integers, a convex solve for each is faster than a relaxation.
FEW_CHOICES = 4
# HiGHS gets this many of its nodes for each of ours.
HIGHS_NODES = 50
# After this many boxes that it was asked about and did not settle, it is asked no more.
HIGHS_FAILURES = 8
# In one box it is asked at most this often, with more tangents each time.
TANGENT_ROUNDS = 30


def minimize(
    program: Program, known: np.ndarray | None, resolution: float, nodes: int, deadline: float, enough: float = np.inf
) -> Minimum:
    """`known` is a feasible point, or None. At most `nodes` boxes are examined.

    At `deadline` it raises. At the earlier time `enough`, HiGHS stops as soon as it has a point.
    """
    # HiGHS is not asked while a big M or a very large cost remains, so the tree branches on such integers first.
    in_rows = program.matrix.transposed.largest_in_rows(program.size)
    sizes = [part / part[part > 0].min(initial=np.inf) for part in (in_rows, np.abs(program.cost))]
    priority = program.is_integer * (1 + np.maximum(*sizes))
    best = Point() if known is None else Point(known, program.value(known))
    examine = _Examiner(program, resolution, nodes, deadline, enough).examine
    return branch_and_bound(examine, (program.lower, program.upper), priority, best, resolution, nodes, deadline)


class _Subproblem(NamedTuple):
    """A program within a box. `part` is in the variables that the box leaves free, and lacks the cost `constant`."""

    lower: np.ndarray
    upper: np.ndarray
    part: Program
    constant: float

    def full_point(self, x: np.ndarray) -> np.ndarray:
        """From a point of `part`, which may have more variables at its end."""
        full = self.lower.copy()
        full[self.lower < self.upper] = np.clip(x[: self.part.size], self.part.lower, self.part.upper)
        return full + 0.0


@dataclass
class _Examiner:
    program: Program
    resolution: float
    nodes: int
    deadline: float
    enough: float
    highs_failures: int = 0

    def examine(self, lower: np.ndarray, upper: np.ndarray, best: Point) -> Examined:
        box = tightened(self.program, lower, upper)
        if box is None or (part := restricted(self.program, *box)) is None:
            return Examined(lower, upper, np.inf)
        lower, upper = box
        problem = _Subproblem(lower, upper, part, self.program.value(np.where(lower < upper, 0.0, lower)))
        choices = count_points(part.lower[part.is_integer], part.upper[part.is_integer])
        if part.is_integer.all() and choices * (part.size + part.rows) <= ENUMERATED:
            x = _best_of_all(part)
            found = Point() if x is None else self._point(problem.full_point(x))
            return Examined(lower, upper, found.cost, found)
        if choices > 1 and has_indivisible_row(part):
            return Examined(lower, upper, np.inf)
        if 1 < choices <= FEW_CHOICES:
            # With nothing known of it, the tree splits the box.
            return Examined(lower, upper)
        if (convex := _convex_form(part)) is None:
            return Examined(lower, upper)
        suits_highs = choices > 1 and convex.rows and has_separable_squares(convex)
        if suits_highs and self.highs_failures < HIGHS_FAILURES and (node := self._by_highs(problem, convex, best)):
            return node
        relaxed = relax(convex, self.resolution, self.deadline)
        bound = relaxed.bound + problem.constant
        if relaxed.x is None or bound >= best.cost - self.resolution:
            return Examined(lower, upper, bound)
        x = problem.full_point(relaxed.x)
        if choices == 1:
            return Examined(lower, upper, bound, self._point(x) if self.program.allows(x) else Point())
        return Examined(lower, upper, bound, self._best_at_integers_of(x, problem), x)

    def _point(self, x: np.ndarray) -> Point:
        return Point(x, self.program.value(x))

    def _best_at_integers_of(self, x: np.ndarray, problem: _Subproblem) -> Point:
        lower, upper = (np.where(self.program.is_integer, np.round(x), end) for end in (problem.lower, problem.upper))
        return self.examine(lower, upper, Point()).found

    def _by_highs(self, problem: _Subproblem, convex: Program, best: Point) -> Examined | None:
        """Searches the integers under tangents of the squares, which grow until they are exact at HiGHS's point.

        A linear program takes one round. None if HiGHS gives no answer, or one that a known point refutes.
        """
        lower, upper, node = problem.lower, problem.upper, None
        is_inside = best.x is not None and bool(((lower <= best.x) & (best.x <= upper)).all())
        tangents, cheapest = Tangents(convex, self.deadline), best if is_inside else Point()
        for _ in range(TANGENT_ROUNDS):
            linear = tangents.linear_program()
            answer = highs.solve_mixed(linear, self.resolution, HIGHS_NODES * self.nodes, self.deadline, self.enough)
            if answer is None:
                break
            x, bound = problem.full_point(answer[0]), answer[1] + problem.constant
            if bound > cheapest.cost:
                break
            found = self._best_at_integers_of(x, problem)
            cheapest = min(cheapest, found, key=lambda point: point.cost)
            node = Examined(lower, upper, found=cheapest, relaxed=x)
            if found.x is None or bound > found.cost:
                break
            # HiGHS's bound proves a point best only if that point, whole and checked, costs no more than its own did.
            # A gap that it has left shows that it ran out of nodes or time, and our tree would do no better.
            promised = linear.value(answer[0]) + problem.constant
            if cheapest.cost <= promised + self.resolution / 2 or promised > bound + self.resolution:
                return node._replace(bound=bound, is_final=True)
            if not tangents.add_at(found.x[lower < upper]):
                break
        self.highs_failures += node is not None or not convex.is_linear
        return node


def _convex_form(program: Program) -> Program | None:
    """An equivalent program whose relaxation is convex and has small big Ms. A linear one is preferred."""
    if not program.is_linear:
        rewritten = without_products(program)
        program = rewritten if rewritten.is_linear or not is_convex(program.hessian) else program
    return with_small_coefficients(program) if is_convex(program.hessian) else None


def _best_of_all(program: Program) -> np.ndarray | None:
    """By enumeration, for a program in integers alone. None if no point is feasible."""
    points, size = whole_points(program.lower, program.upper), program.size
    matrix = program.matrix.dense(program.rows, size).T
    excess = points @ matrix - program.limit
    allowed = program.noise + ROUNDING * np.abs(points) @ np.abs(matrix)
    points = points[(np.where(program.is_equality, np.abs(excess), excess) <= allowed).all(axis=1)]
    costs = ((program.cost + points @ program.hessian.dense(size, size) / 2) * points).sum(axis=1)
    return points[costs.argmin()] if len(points) else None
