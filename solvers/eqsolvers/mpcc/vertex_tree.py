"""Branch and bound for an objective that is linear over some fixed polytopes, as in commitment to a mixed strategy.

Such a polytope's variables share no row with the others, and meet them only in the objective and in pairs. A branch
of the pairs only picks a face of it, so whatever the others are, one of its vertices is best. With every polytope at
a vertex the objective is convex. For one follower with a table, this is one linear program for each pure reply
(Conitzer and Sandholm 2006).
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqsolvers.mpcc.convexify import is_convex
from eqsolvers.mpcc.pairs import Box, PairProgram
from eqsolvers.mpcc.relaxations import Relaxation
from eqsolvers.mpcc.simplex import End, Relaxed
from eqsolvers.mpcc.tree import Node, Tree
from eqsolvers.mpcc.vertices import vertices


class Polytope(NamedTuple):
    """Each row of `vertices` holds values of the variables at `places`."""

    places: np.ndarray
    vertices: np.ndarray


def polytopes(program: PairProgram) -> list[Polytope]:
    """Polytopes that leave the objective convex once they are fixed, or none if no such are found."""
    from scipy.sparse.csgraph import connected_components

    count, size = program.matrix.shape
    entries, hessian = program.matrix.tocoo(), abs(program.hessian)
    links = sparse.coo_array((np.ones(entries.nnz), (size + entries.row, entries.col)), shape=(size + count,) * 2)
    group = connected_components(links, directed=False)[1]
    found, is_left = [], np.ones(size)
    for label in np.bincount(group[:size]).argsort(kind="stable"):
        places, rows = np.flatnonzero(group[:size] == label), np.flatnonzero(group[size:] == label)
        own = hessian[places]
        if own[:, places].count_nonzero() or not (own @ is_left).any() or program.steps[places].any():
            continue
        box = program.box[0][places], program.box[1][places]
        points = vertices(program.matrix[rows][:, places], program.limit[rows], program.is_equality[rows], box)
        # Only a verified certificate may show that there is no point.
        if points is not None and len(points):
            found.append(Polytope(places, points))
            is_left[places] = 0.0
    return found if found and is_convex(_without(program, found)) else []


def _without(program: PairProgram, fixed: list[Polytope]) -> PairProgram:
    """With no term of the objective that holds a variable of these polytopes."""
    is_left = np.ones(len(program.slope))
    is_left[np.concatenate([polytope.places for polytope in fixed])] = 0.0
    left = sparse.diags_array(is_left)
    hessian = (left @ program.hessian @ left).tocsr()
    hessian.eliminate_zeros()
    return replace(program, hessian=hessian, slope=program.slope * is_left)


def _within(box: Box, y: np.ndarray, is_fixed: np.ndarray) -> Box:
    lower, upper = box
    return np.where(is_fixed, np.maximum(lower, y), lower), np.where(is_fixed, np.minimum(upper, y), upper)


class VertexTree(Tree):
    """Fixes the polytopes in turn, and then branches on the pairs that are left.

    A polytope that is not yet fixed counts with its floor: the least that its terms can be at any feasible point.
    """

    def __init__(self, program: PairProgram, polytopes: list[Polytope], gap: float) -> None:
        self.polytopes, rest = polytopes, _without(program, polytopes)
        super().__init__(program, gap, rest)
        self._is_left = np.ones(len(program.slope), dtype=bool)
        self._is_left[np.concatenate([polytope.places for polytope in polytopes])] = False
        self._floors = [np.full(len(polytope.vertices), -math.inf) for polytope in polytopes]
        # The vertices whose floors are yet to be found. A lone polytope needs none.
        self._unmeasured = [(k, vertex) for k, floors in enumerate(self._floors) for vertex in range(len(floors))]
        self._unmeasured *= len(polytopes) > 1
        self._linear = Relaxation(replace(rest, hessian=sparse.csr_array(rest.hessian.shape)))

    def step(self) -> None:
        if self._unmeasured:
            k, vertex = self._unmeasured[-1]
            self._floors[k][vertex] = self._floor(k, vertex)
            self._unmeasured.pop()
        else:
            super().step()

    def _floor(self, k: int, vertex: int) -> float:
        """Of polytope k's terms at a vertex. A product of two polytopes' variables belongs to the later one."""
        y, is_fixed = self._fixed([(k, vertex)])
        pull = self.program.hessian @ y
        self._linear.aim(slope := pull * self._is_left)
        box = self.program.pairs.box_of(self._decided(self.root, y, is_fixed), self.program.box)
        found = self._linear.solve(_within(box, y, is_fixed))
        if found.end != End.OPTIMAL:
            return math.inf if found.end == End.INFEASIBLE else -math.inf
        products = sum((earlier.vertices @ pull[earlier.places]).min() for earlier in self.polytopes[:k])
        return self.program.slope @ y + slope @ found.w + products

    def _fixed(self, vertices: Iterable[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
        """From pairs of a polytope and its vertex: a point that is 0 elsewhere, and a mask of their variables."""
        y, is_fixed = np.zeros(len(self._is_left)), np.zeros(len(self._is_left), dtype=bool)
        for k, vertex in vertices:
            places = self.polytopes[k].places
            y[places], is_fixed[places] = self.polytopes[k].vertices[vertex], True
        return y, is_fixed

    def _decided(self, branch: np.ndarray, y: np.ndarray, is_fixed: np.ndarray) -> np.ndarray:
        """A fixed side is either 0, or makes the other one so."""
        pairs = self.program.pairs
        is_known, is_zero = is_fixed[pairs.places], pairs.sides(y, self.program.box) == 0
        decided = np.where(is_known[:, 0], ~is_zero[:, 0], is_zero[:, 1])
        return np.where(is_known.any(axis=1), decided, branch).astype(branch.dtype)

    def _solve(self, node: Node) -> Relaxed:
        y, is_fixed = self._fixed(enumerate(node.vertices))
        self.relaxation.aim((self.program.slope + self.program.hessian @ y) * self._is_left)
        return self.relaxation.solve(_within(self._box_of(node), y, is_fixed))

    def _explore(self, node: Node) -> tuple[float, list[Node]]:
        y, is_fixed = self._fixed(enumerate(node.vertices))
        node, k = node._replace(branch=self._decided(node.branch, y, is_fixed)), len(node.vertices)
        if k == len(self.polytopes):
            return super()._explore(node)
        found, least = self._solve(node), [floors.min() for floors in self._floors[k:]]
        if found.end == End.INFEASIBLE or math.inf in least:
            return math.inf, []
        value = (
            self.program.value(np.where(self._is_left, found.w, y)) - found.error
            if found.end == End.OPTIMAL
            else -math.inf
        )
        possible = np.flatnonzero(self._floors[k] < math.inf)
        possible = possible[self._floors[k][possible].argsort(kind="stable")]
        bounds = np.maximum(value + self._floors[k][possible] + sum(least[1:]), node.bound)
        # Those that are closed at once would only fill the memory.
        is_open = bounds < self._cutoff
        self._closed = min(self._closed, bounds[~is_open].min(initial=math.inf))
        return bounds[0], [
            Node(bound, next(self._numbers), node.branch, node.ranges, vertices=(*node.vertices, vertex))
            for bound, vertex in zip(bounds[is_open].tolist(), possible[is_open].tolist())
        ]
