"""Solves a pair program globally: scales each independent part, and gives it the tree that suits its objective."""

import math
from collections.abc import Callable

import numpy as np

from eqsolvers.linear.linear_programs import own_scheduler
from eqsolvers.monitor import until
from eqsolvers.mpcc.convexify import convexified
from eqsolvers.mpcc.neighbourhoods import can_improve, improve
from eqsolvers.mpcc.pairs import PairProgram
from eqsolvers.mpcc.tree import Tree
from eqsolvers.mpcc.vertex_tree import VertexTree, polytopes


class NotConvex(Exception):
    """No convex form of the objective was found, so a relaxation would bound nothing."""


def _tree(program: PairProgram, gap_weights: np.ndarray, gap: float, deadline: float) -> Tree:
    if (convex := convexified(program, gap_weights, deadline)) is not None:
        return Tree(convex, gap)
    if found := polytopes(program):
        return VertexTree(program, found, gap)
    raise NotConvex


class Forest:
    """One tree for each independent part of a program. `gap` is the relative distance at which a node is closed."""

    def __init__(self, program: PairProgram, gap: float, deadline: float = math.inf) -> None:
        self.constant, self.size, self.nodes = program.constant, len(program.slope), 0
        # A sum of squares that was multiplied out cancels against its constant.
        self._rounding = 1e-14 * abs(program.constant)
        self._parts: list[tuple[np.ndarray, np.ndarray, float, Tree]] = []
        # A row of plain numbers belongs to no part.
        is_empty = np.diff(program.matrix.indptr) == 0
        self._is_absurd = bool((is_empty & np.where(program.is_equality, program.limit != 0, program.limit < 0)).any())
        for places, part in until(deadline, program.parts()):
            if len(places):
                scaled, units, factor = part.scaled()
                tree = _tree(scaled, units[part.pairs.places].prod(axis=1), gap, deadline)
                self._parts.append((places, units, factor, tree))
        self._trees = [tree for *_, tree in self._parts]

    @own_scheduler()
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

    @own_scheduler()
    def improve(self, work: float, tick: Callable[[], None] = lambda: None) -> None:
        """Search the neighbourhoods of each unfinished linear tree's best point, with at most this work in all."""
        for tree in filter(can_improve, self._trees):
            for _ in improve(tree):
                self.nodes += 1
                tick()
                if (work := work - tree.relaxation.cost) <= 0:
                    return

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
    def node_cost(self) -> float:
        """In the dearest tree, where a small one's is 1."""
        return max(tree.relaxation.cost for tree in self._trees)

    @property
    def is_usable(self) -> bool:
        return all(tree.relaxation.is_usable for tree in self._trees)

    @property
    def has_vertices(self) -> bool:
        return any(isinstance(tree, VertexTree) for tree in self._trees)

    @property
    def can_improve(self) -> bool:
        return any(map(can_improve, self._trees))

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
