"""Large neighbourhood search: improves a tree's best point by small trees over a few pairs that lie close together.

A model over many hours has a tree that is far too large, yet a change in a few hours hardly moves the others. This
search only proposes points, so it may guess, and it has no say in the bound.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from eqsolvers.mpcc.pairs import OPEN, PairProgram
from eqsolvers.mpcc.reach import implied_box
from eqsolvers.mpcc.relaxations import Relaxation
from eqsolvers.mpcc.simplex import FEASIBLE, End
from eqsolvers.mpcc.tree import Tree

# For each sweep: whether its program has guessed rows, and the nodes that a neighbourhood's tree should take.
SWEEPS = (True, 25), (False, 25)
# A tree that holds a gain is larger than most, so one may take this many times those nodes.
OVERTIME = 8
# The next neighbourhood has more pairs if this one's tree kept to its nodes, and otherwise fewer.
FIRST_PAIRS, GROWTH, SHRINKAGE = 40, 1.15, 0.9
# As multiples of a neighbourhood's pairs: those so near its centre that they count as searched, and those whose
# ties are left open. A gain often needs a tie to break some way off.
CORE, SURROUNDINGS = 0.35, 4.0
# Rows are guessed from this many relaxations, each with the rows so far.
GUESSES = 3


def can_improve(tree: Tree) -> bool:
    """Nodes of a quadratic program cost too much, and a small tree does as well by itself."""
    is_suited = not tree.program.hessian.count_nonzero() and len(tree.root) > 2 * FIRST_PAIRS
    return is_suited and tree.w is not None and not tree.is_finished


def improve(tree: Tree, seed: int = 0) -> Iterator[None]:
    """Offers the tree better points than the one that it has. Pauses after each node."""
    random, size = np.random.default_rng(seed), float(FIRST_PAIRS)
    for is_guessed, nodes in SWEEPS:
        assert tree.w is not None
        scout = Tree(_tightened(tree.program, tree.w), tree.gap) if is_guessed else tree.subtree(tree.root)
        scout.offer(tree.w)
        sweep = _Sweep(scout, random, size)
        for _ in sweep.run(nodes):
            tree.offer(sweep.w)
            yield
        size = sweep.size


def _tightened(program: PairProgram, w: np.ndarray) -> PairProgram:
    """With the row a / A + b / B <= 1 for each pair (a, b) that a relaxation breaks. The point w still meets them.

    A and B are the sides' greatest values. Where the rows imply none, the greatest that was seen is the guess.
    """
    pairs, box, tightened = program.pairs, program.box, program
    signs, ends = np.where(pairs.is_upper, -1.0, 1.0), pairs.ends(box)
    reach = np.maximum(*(pairs.sides(corner, box) for corner in implied_box(program)))
    seen, is_broken = pairs.sides(w, box), np.zeros(len(ends), dtype=bool)
    for _ in range(GUESSES):
        if (found := Relaxation(tightened).solve(box)).end != End.OPTIMAL:
            break
        sides = pairs.sides(found.w, box)
        seen, is_broken = np.maximum(seen, sides), is_broken | (sides.min(axis=1) > 100 * FEASIBLE)
        entries = signs[is_broken] / np.where(np.isfinite(reach), reach, seen)[is_broken]
        places = np.arange(len(entries)).repeat(2), pairs.places[is_broken].ravel()
        rows = sparse.csr_array((entries.ravel(), places), shape=(len(entries), len(w)))
        tightened = replace(
            program,
            matrix=sparse.vstack([program.matrix, rows], format="csr"),
            limit=np.append(program.limit, 1 + (entries * ends[is_broken]).sum(axis=1)),
            is_equality=np.pad(program.is_equality, (0, len(entries))),
            partners=np.pad(program.partners, (0, len(entries)), constant_values=-1),
        )
    return tightened


class _Sweep:
    """Goes on until every pair has been searched since the last gain near it. `size` counts a neighbourhood's pairs."""

    def __init__(self, tree: Tree, random: np.random.Generator, size: float) -> None:
        self.tree, self.random, self.size = tree, random, size
        places, pattern = tree.program.pairs.places, tree.program.matrix.tocoo()
        count, columns = pattern.shape
        # Each variable is linked to its rows, and to the other side of its pair.
        ends = np.append(pattern.col, places[:, 0]), np.append(columns + pattern.row, places[:, 1])
        self._links = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(columns + count,) * 2)

    @property
    def w(self) -> np.ndarray:
        assert self.tree.w is not None
        return self.tree.w

    def run(self, nodes: int) -> Iterator[None]:
        tree, is_due = self.tree, np.ones(len(self.tree.root), dtype=bool)
        while is_due.any():
            order = self._by_distance(centre := self.random.choice(np.flatnonzero(is_due)))
            core, near, around = (order[: int(share * self.size)] for share in (CORE, 1.0, SURROUNDINGS))
            subtree, target = tree.subtree(self._branch(near, around)), tree.value - tree.leeway
            spent = 0
            while not subtree.is_finished and spent < OVERTIME * nodes:
                subtree.step()
                spent += 1
                tree.offer(self.w if subtree.w is None else subtree.w)
                yield
            self.size = np.clip(self.size * (GROWTH if spent <= nodes else SHRINKAGE), 1 / CORE, len(order))
            is_due[core] = is_due[centre] = False
            is_due[around] |= tree.value < target

    def _by_distance(self, centre: int) -> np.ndarray:
        """All the pairs. The links get random lengths, so that no neighbourhood comes twice."""
        from scipy.sparse.csgraph import dijkstra

        places = self.tree.program.pairs.places
        self._links.data = 1 + self.random.random(self._links.nnz)
        distances = dijkstra(self._links, directed=False, indices=places[centre], min_only=True)
        return distances[places].sum(axis=1).argsort(kind="stable")

    def _branch(self, near: np.ndarray, around: np.ndarray) -> np.ndarray:
        """The best point's, but open at the near pairs, and at those around whose sides are both 0."""
        sides = self.tree.program.pairs.sides(self.w, self.tree.program.box)
        branch = sides.argmin(axis=1).astype(np.int8)
        branch[near] = branch[around[sides[around].max(axis=1) <= FEASIBLE]] = OPEN
        return branch
