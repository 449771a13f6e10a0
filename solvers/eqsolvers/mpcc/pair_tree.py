"""Branch and bound on complementarity pairs. A branch sets one side of a pair to 0, so no big M is needed."""

import heapq
import math
from collections.abc import Callable
from itertools import count

import numpy as np

from eqsolvers.mpcc.convexify import convexified
from eqsolvers.mpcc.pairs import OPEN, PairProgram
from eqsolvers.mpcc.relaxations import FEASIBLE, End, Relaxation, Relaxed

# An objective is known to this, in scaled units, however small its terms are.
RESOLUTION = 1e-11


class NotConvex(Exception):
    """No convex form of the objective was found, so a relaxation would bound nothing."""


class Tree:
    """For one scaled program with a convex objective. `w` is the best point so far, and `ray` proves there is none."""

    def __init__(self, program: PairProgram, gap: float) -> None:
        self.program, self.gap, self.relaxation = program, gap, Relaxation(program)
        self.w: np.ndarray | None = None
        self.ray: np.ndarray | None = None
        self.value = self._cutoff = math.inf
        # The least bound of the nodes that were closed. A node that failed keeps its parent's.
        self._closed = math.inf
        self._numbers = count()
        self._open = [(-math.inf, 0, np.full(len(program.pairs.places), OPEN, dtype=np.int8), (-1, 0, 0.0))]
        # The child that comes next, before any in the heap: diving finds points early.
        self._next: list[tuple[float, int, np.ndarray, tuple[int, int, float]]] = []
        # For each side: the sum of what fixing it has cost for each unit of its size, and how often it was fixed.
        self._costs, self._counts = np.zeros((2, len(program.pairs.places), 2))

    @property
    def bound(self) -> float:
        return min(self.value, self._closed, *(node[0] for node in self._open[:1] + self._next))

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
            self.w, self.value, self._cutoff = w, value, value - self.gap * terms - RESOLUTION * self.relaxation.unit

    def step(self) -> None:
        """Solve one node. An interruption leaves the bound valid."""
        if not self._next:
            self._next = [self._open[0]]
            heapq.heappop(self._open)
        bound, _, branch, cause = self._next[0]
        children = []
        if bound < self._cutoff:
            found = self._solve(branch)
            if found.end == End.OPTIMAL:
                value = self.program.value(found.w)
                self._learn(cause, value - bound)
                bound = max(bound, value)
                self._try_as_a_point(found.w, branch)
            elif found.end == End.INFEASIBLE:
                bound = math.inf
            elif found.end == End.UNBOUNDED and OPEN not in branch:
                self.w, self.ray, self.value = found.w, found.ray, -math.inf
            if bound < self._cutoff and OPEN in branch:
                children = self._children(bound, branch, found)
        if children:
            heapq.heappush(self._open, children[1])
        else:
            self._closed = min(self._closed, bound)
        self._next = children[:1]

    def _solve(self, branch: np.ndarray) -> Relaxed:
        return self.relaxation.solve(self.program.pairs.box_of(branch, self.program.box))

    def _try_as_a_point(self, w: np.ndarray, branch: np.ndarray) -> None:
        """Sides that are 0 to a tolerance are made exactly so."""
        sides = self.program.pairs.sides(w, self.program.box)
        if not sides.min(axis=1).any():
            self.offer(w)
        elif sides.min(axis=1).max() <= 100 * FEASIBLE and self.program.value(w) < self._cutoff:
            exact = self._solve(np.where(branch == OPEN, sides.argmin(axis=1), branch))
            if exact.end == End.OPTIMAL:
                self.offer(exact.w)

    def _learn(self, cause: tuple[int, int, float], rise: float) -> None:
        pair, side, size = cause
        if size > 100 * FEASIBLE and math.isfinite(rise):
            self._costs[pair, side] += max(rise, 0.0) / size
            self._counts[pair, side] += 1

    def _children(self, bound: float, branch: np.ndarray, found: Relaxed) -> list:
        """On the pair that is expected to raise both children's bounds most (pseudocosts), the cheaper child first."""
        pairs = self.program.pairs
        sides = np.ones(pairs.places.shape) if found.w is None else pairs.sides(found.w, self.program.box)
        if found.end == End.UNBOUNDED:
            rises = np.abs(found.ray[pairs.places]) + FEASIBLE * (sides + FEASIBLE)
        else:
            mean = self._costs.sum() / self._counts.sum() if self._costs.any() else 1.0
            rises = sides * ((self._costs + 0.1 * mean) / (self._counts + 0.1))
        pair = int(np.where(branch == OPEN, rises.prod(axis=1), -1.0).argmax())
        children = []
        for side in rises[pair].argsort().tolist():
            (child := branch.copy())[pair] = side
            children.append((bound, -next(self._numbers) - 1, child, (pair, side, sides[pair, side])))
        return children


class Forest:
    """One tree for each independent part of a program. `gap` is the relative distance at which a node is closed."""

    def __init__(self, program: PairProgram, gap: float) -> None:
        self.constant, self.size, self.nodes = program.constant, len(program.slope), 0
        # A sum of squares that was multiplied out cancels against its constant.
        self._rounding = 1e-14 * abs(program.constant)
        self._parts: list[tuple[np.ndarray, np.ndarray, float, Tree]] = []
        # A row of plain numbers belongs to no part.
        is_empty = np.diff(program.matrix.indptr) == 0
        self._is_absurd = bool((is_empty & np.where(program.is_equality, program.limit != 0, program.limit < 0)).any())
        for places, part in program.parts():
            if len(places):
                scaled, units, factor = part.scaled()
                if (convex := convexified(scaled, units[part.pairs.places].prod(axis=1))) is None:
                    raise NotConvex
                self._parts.append((places, units, factor, Tree(convex, gap)))
        self._trees = [tree for *_, tree in self._parts]

    def run(self, nodes: float, tick: Callable[[], None] = lambda: None) -> None:
        """Up to so many more nodes in each tree. They take turns, so that an early stop still has a whole point."""
        running, steps = self._trees, 0
        while (running := [tree for tree in running if not tree.is_finished]) and steps < nodes:
            for tree in running:
                tick()
                tree.step()
                self.nodes += 1
                if tree.bound == math.inf:
                    return
            steps += 1

    def offer(self, w: np.ndarray) -> None:
        for places, units, _, tree in self._parts:
            tree.offer(w[places] / units)

    @property
    def is_infeasible(self) -> bool:
        return self._is_absurd or any(tree.bound == math.inf for tree in self._trees)

    @property
    def is_finished(self) -> bool:
        return self.is_infeasible or all(tree.is_finished for tree in self._trees)

    @property
    def is_proved(self) -> bool:
        return not self.is_infeasible and all(tree.is_proved for tree in self._trees)

    @property
    def bound(self) -> float:
        if self.is_infeasible:
            return math.inf
        return self.constant + sum(factor * tree.bound for *_, factor, tree in self._parts) - self._rounding

    @property
    def leeway(self) -> float:
        """By how much the bound may fall short of a value that is proved."""
        return sum(factor * tree.leeway for *_, factor, tree in self._parts) + self._rounding

    @property
    def largest(self) -> int:
        """The number of variables in the largest part."""
        return max(len(places) for places, *_ in self._parts)

    @property
    def value(self) -> float:
        values = [factor * tree.value for *_, factor, tree in self._parts]
        return math.inf if math.inf in values else self.constant + sum(values)

    @property
    def w(self) -> np.ndarray | None:
        if self._is_absurd or any(tree.w is None for tree in self._trees):
            return None
        return self._joined([tree.w for tree in self._trees])

    @property
    def ray(self) -> np.ndarray | None:
        if self.w is None or all(tree.ray is None for tree in self._trees):
            return None
        return self._joined([0.0 if tree.ray is None else tree.ray for tree in self._trees])

    def _joined(self, parts: list) -> np.ndarray:
        whole = np.zeros(self.size)
        for (places, units, *_), part in zip(self._parts, parts):
            whole[places] = part * units
        return whole
