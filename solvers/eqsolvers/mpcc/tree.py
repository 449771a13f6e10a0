"""Branch and bound on complementarity pairs and integers. It sets one side of a pair to 0, and needs no big M."""

import heapq
import math
from copy import copy
from itertools import count
from typing import NamedTuple

import numpy as np

from eqsolvers.mpcc.pairs import OPEN, Box, PairProgram
from eqsolvers.mpcc.relaxations import Relaxation
from eqsolvers.mpcc.simplex import FEASIBLE, End, Relaxed


class Node(NamedTuple):
    """Nodes are ordered by their bounds, and then the newest first."""

    bound: float
    number: int
    branch: np.ndarray
    # The lower and the upper bounds of the integers, in steps.
    ranges: np.ndarray
    # The pair or integer, and the side, that its parent branched on, and the size that this side had there.
    cause: tuple[int, int, float] = (-1, 0, 0.0)
    # In a tree over polytopes: the vertex that each of the first few is fixed at.
    vertices: tuple[int, ...] = ()


class Tree:
    """For one scaled program. `w` is the best point so far, and `ray` proves that there is none.

    The objective must be convex, unless a subclass relaxes only its `convex_part` and bounds the rest itself.
    """

    def __init__(self, program: PairProgram, gap: float, convex_part: PairProgram | None = None) -> None:
        self.program, self.gap, self.relaxation = program, gap, Relaxation(convex_part or program)
        self.w: np.ndarray | None = None
        self.ray: np.ndarray | None = None
        self.value = self._cutoff = math.inf
        # The least bound of the nodes that were closed. A node that failed keeps its parent's.
        self._closed = math.inf
        self._numbers = count(-1, -1)
        self.root = np.full(len(program.pairs.places), OPEN, dtype=np.int8)
        self._integers = np.flatnonzero(program.steps)
        self._steps = program.steps[self._integers]
        self._ranges = np.array(program.box)[:, self._integers] / self._steps
        self._open = [Node(-math.inf, 0, self.root, self._ranges)]
        # The child that comes next, before any in the heap: diving finds points early.
        self._next: list[Node] = []
        # For each side: the sum of what fixing it has cost for each unit of its size, and how often it was fixed.
        # The integers follow the pairs. The sides of one are its distances to the whole numbers below and above.
        self._costs, self._counts = np.zeros((2, len(self.root) + len(self._integers), 2))

    @property
    def bound(self) -> float:
        return min(self.value, self._closed, *(node.bound for node in self._open[:1] + self._next))

    @property
    def is_finished(self) -> bool:
        return self.ray is not None or not (self._open or self._next)

    @property
    def is_proved(self) -> bool:
        return self.bound >= self._cutoff

    @property
    def leeway(self) -> float:
        return self.value - self._cutoff if math.isfinite(self.value) else 0.0

    def offer(self, w: np.ndarray) -> None:
        """A feasible point."""
        if (value := self.program.value(w)) < self.value:
            terms = np.abs(w) @ np.abs(self.program.slope + self.program.hessian @ w)
            self.w, self.value, self._cutoff = w, value, value - self.gap * terms - self.relaxation.resolution

    def subtree(self, branch: np.ndarray) -> "Tree":
        """A tree below this branch. It starts with the same best point, and shares the solver and the pseudocosts."""
        tree = copy(self)
        tree._open, tree._next = [Node(-math.inf, 0, branch, self._ranges)], []
        return tree

    def step(self) -> None:
        """Solve one node. An interruption leaves the bound valid."""
        if not self._next:
            self._next = [self._open[0]]
            heapq.heappop(self._open)
        bound, children = self._next[0].bound, list[Node]()
        if bound < self._cutoff:
            bound, children = self._explore(self._next[0])
        for child in children[1:]:
            heapq.heappush(self._open, child)
        if not children:
            self._closed = min(self._closed, bound)
        self._next = children[:1]
        if self._open and self._open[0].bound >= self._cutoff:
            self._closed, self._open = min(self._closed, self._open[0].bound), []

    def _explore(self, node: Node) -> tuple[float, list[Node]]:
        """The node's own bound, and its children unless that closes it."""
        bound, found = node.bound, self._solve(node)
        if found.end == End.OPTIMAL:
            value = self.program.value(found.w) - found.error
            self._learn(node.cause, value - bound)
            bound = max(bound, value)
            self._try_as_a_point(found.w, node)
        elif found.end == End.INFEASIBLE:
            bound = math.inf
        elif found.end == End.UNBOUNDED and OPEN not in node.branch and not self._sides(found.w).min(axis=1).any():
            self.w, self.ray, self.value = found.w, found.ray, -math.inf
            return bound, []
        return bound, self._children(node._replace(bound=bound), found) if bound < self._cutoff else []

    def _box_of(self, node: Node) -> Box:
        lower, upper = self.program.pairs.box_of(node.branch, self.program.box)
        if len(self._integers):
            lower[self._integers], upper[self._integers] = node.ranges * self._steps
        return lower, upper

    def _solve(self, node: Node) -> Relaxed:
        found = self.relaxation.solve(box := self._box_of(node), self._cutoff)
        # Where there is nothing to branch on, only an exact optimum can close the node.
        if (
            found.error
            and self.program.value(found.w) - found.error < self._cutoff
            and self._is_nearly_feasible(found.w)
        ):
            return self.relaxation.solve(box)
        return found

    def _is_nearly_feasible(self, w: np.ndarray) -> bool:
        return bool(self._sides(w).min(axis=1).max(initial=0.0) <= 100 * FEASIBLE)

    def _sides(self, w: np.ndarray) -> np.ndarray:
        """One row for each pair, and then for each integer. The point is feasible if each has a 0."""
        sides = self.program.pairs.sides(w, self.program.box)
        if not len(self._integers):
            return sides
        fractions = w[self._integers] / self._steps % 1
        return np.vstack([sides, np.column_stack([fractions, 1 - fractions])])

    def _try_as_a_point(self, w: np.ndarray, node: Node) -> None:
        """Sides that are 0 to a tolerance are made exactly so."""
        sides = self._sides(w)
        if not sides.min(axis=1).any():
            self.offer(w)
        elif self._is_nearly_feasible(w) and self.program.value(w) < self._cutoff:
            branch = np.where(node.branch == OPEN, sides[: len(node.branch)].argmin(axis=1), node.branch)
            ranges = np.tile(np.round(w[self._integers] / self._steps), (2, 1))
            if (exact := self._solve(node._replace(branch=branch, ranges=ranges))).end == End.OPTIMAL:
                self.offer(exact.w)

    def _learn(self, cause: tuple[int, int, float], rise: float) -> None:
        pair, side, size = cause
        if size > 100 * FEASIBLE and math.isfinite(rise):
            self._costs[pair, side] += max(rise, 0.0) / size
            self._counts[pair, side] += 1

    def _children(self, node: Node, found: Relaxed) -> list[Node]:
        """On what is expected to raise both children's bounds most (pseudocosts), the cheaper child first."""
        pairs, count = self.program.pairs, len(node.branch)
        sides = np.ones(self._costs.shape) if found.w is None else self._sides(found.w)
        if found.end == End.UNBOUNDED:
            rises = FEASIBLE * (sides + FEASIBLE)
            rises[:count] += np.abs(found.ray[pairs.places])
        else:
            mean = self._costs.sum() / self._counts.sum() if self._costs.any() else 1.0
            rises = sides * ((self._costs + 0.1 * mean) / (self._counts + 0.1))
        # Without a point an integer's range is halved, which must come to an end.
        widths = node.ranges[1] - node.ranges[0]
        can_split = (widths > 0) & np.isfinite(widths) if found.w is None else sides[count:].min(axis=1) > 0
        if not (is_open := np.append(node.branch == OPEN, can_split)).any():
            return []
        chosen = int(np.where(is_open, rises.prod(axis=1), -1.0).argmax())
        return [
            self._child(node, found, chosen, side)._replace(cause=(chosen, side, sides[chosen, side]))
            for side in rises[chosen].argsort().tolist()
        ]

    def _child(self, node: Node, found: Relaxed, chosen: int, side: int) -> Node:
        branch, ranges = node.branch, node.ranges
        if (integer := chosen - len(branch)) < 0:
            (branch := branch.copy())[chosen] = side
        else:
            place = self._integers[integer]
            level = ranges[:, integer].mean() if found.w is None else found.w[place] / self._steps[integer]
            (ranges := ranges.copy())[1 - side, integer] = math.floor(level) + side
        return Node(node.bound, next(self._numbers), branch, ranges, vertices=node.vertices)
