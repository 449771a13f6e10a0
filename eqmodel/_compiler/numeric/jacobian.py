"""The exact sparse Jacobian of a tape, by forward accumulation along a pattern that is worked out once.

A node that depends on many inputs and has many users is lifted: it becomes an auxiliary column for its users,
and gets a row of its own. N firms that all see total output then cost 3 N entries, not N squared.

Whoever reads the matrix's diagonal multiplies the lifted rows out. In a running sum over N hours that would cost
N squared, so there only the sums of blocks are lifted, and each hour reads a few blocks of each size.
"""

import numpy as np

from eqmodel._compiler.graphs.graph import LONG
from eqmodel._compiler.graphs.indexing import distinct, firsts_of, largest_by, list_numbers, spans, with_room
from eqmodel._compiler.numeric.tape import Step, Tape
from eqsolvers.linear.matrices import Dense, Lifted, Matrix, Pattern

# Up to this many rows and columns, dense algebra is faster than sparse whatever the pattern.
SMALL = 160
# Beyond that, it is faster once this share of the entries is filled.
DENSE_SHARE = 0.1
# A node is lifted if that saves more entries than this.
WORTH_LIFTING = 100
# With more inputs than this, shorter sums and smaller savings are worth it too.
MANY_INPUTS = 20_000
LONG_IF_LARGE, WORTH_LIFTING_IF_LARGE = 5, 30
# Lifted nodes may depend on this many inputs in all, for each entry of the matrix, before fewer are lifted.
MOST_REACH = 2
# Then a node is lifted if it is this long, and depends on at most this many inputs for each output that depends on it.
LONG_IN_SCANS, REACH_PER_USER = 8, 64


class Jacobian:
    """In the first `width` inputs. Each node's slopes lie side by side in one array of entries."""

    def __init__(self, tape: Tape, width: int) -> None:
        self.tape, self.shape = tape, (len(tape.outputs), width)
        self._uses = np.bincount(np.concatenate([tape.child, tape.outputs]), minlength=tape.size)
        self._accumulate(None)
        entries = self._count[tape.outputs].sum() + self._lifted_count.sum()
        # A reach beyond the width has counted inputs twice: such sums overlap, and blocks would not shorten them.
        if self._reach.sum() > MOST_REACH * entries and self._reach.max() <= width:
            self._accumulate(self._paths_to_outputs())
        self._lay_out()
        self._partials = tape.weight.copy() if self._updates else tape.weight
        self._constant: Matrix | None = None
        del self._first, self._count, self._column, self._moves, self._uses

    @property
    def is_constant(self) -> bool:
        return not self._updates

    def _accumulate(self, users: np.ndarray | None) -> None:
        tape, width = self.tape, self.shape[1]
        self._first, self._count = np.zeros((2, tape.size), dtype=np.int64)
        self._first[:width], self._count[:width] = np.arange(width), 1
        self._column, self._slope, self._moves = np.arange(width), np.ones(width), np.zeros(width, dtype=bool)
        self._entries = width
        # For each lifted node: where its own slopes lie, and how many lifted nodes lie in a chain under it.
        self._lifted_first, self._lifted_count, self._lifted_depth = np.zeros((3, 0), dtype=np.int64)
        # And how many inputs it depends on, through those too.
        self._reach = np.zeros(0)
        self._curved: list[Step] = []
        self._updates: list[tuple[np.ndarray, ...]] = []
        for steps in tape.levels:
            self._add_level(steps, users)

    def _paths_to_outputs(self) -> np.ndarray:
        paths = np.bincount(self.tape.outputs, minlength=self.tape.size).astype(float)
        for step in reversed(self.tape.steps):
            np.add.at(paths, step.child, np.minimum(paths[step.nodes], self.shape[0]).repeat(step.counts))
        return paths

    def _new_entries(self, columns: np.ndarray, slopes: np.ndarray | float) -> int:
        first, self._entries = self._entries, self._entries + len(columns)
        self._column, self._slope, self._moves = (
            with_room(array, first, self._entries) for array in (self._column, self._slope, self._moves)
        )
        new = slice(first, self._entries)
        self._column[new], self._slope[new], self._moves[new] = columns, slopes, False
        return first

    def _add_level(self, steps: list[Step], users: np.ndarray | None) -> None:
        tape = self.tape
        nodes = slice(steps[0].nodes.start, steps[-1].nodes.stop)
        edges = slice(steps[0].edges.start, steps[-1].edges.stop)
        counts = self._count[tape.child[edges]]
        if not counts.any():
            return
        # Each edge carries each slope of its child up to its parent.
        source = spans(self._first[tape.child[edges]], counts)
        edge = np.arange(edges.start, edges.stop).repeat(counts)
        parent = list_numbers(tape.counts[nodes]).repeat(counts)
        span = self.shape[1] + tape.size
        cells, target = distinct(parent * span + self._column[source])
        del parent
        moves = ~tape.is_linear_edge[edge] | self._moves[source]
        fixed = np.bincount(target, tape.weight[edge] * self._slope[source] * ~moves, len(cells))
        rows = cells // span
        first = self._new_entries(cells - rows * span, fixed)
        self._count[nodes] = lengths = np.bincount(rows, minlength=nodes.stop - nodes.start)
        self._first[nodes] = first + firsts_of(lengths)
        if moves.any():
            changing, place = distinct(target[moves])
            self._moves[first + changing] = True
            self._updates.append((first + changing, fixed[changing], place, edge[moves], source[moves]))
            self._curved += [step for step in steps if step.function and self._count[step.nodes].any()]
        longest, worth = (
            (LONG, WORTH_LIFTING) if self.shape[1] <= MANY_INPUTS else (LONG_IF_LARGE, WORTH_LIFTING_IF_LARGE)
        )
        longest = longest if users is None else LONG_IN_SCANS - 1
        if lengths.max() > longest:
            saving = (lengths - 1) * ((self._uses if users is None else users)[nodes] - 1)
            is_shared = (lengths > longest) & (self._uses[nodes] > 1)
            self._lift(nodes.start + np.flatnonzero(is_shared & (saving > worth)), users)

    def _lift(self, nodes: np.ndarray, users: np.ndarray | None) -> None:
        if not len(nodes):
            return
        firsts, counts, width = self._first[nodes], self._count[nodes], self.shape[1]
        columns = self._column[spans(firsts, counts)]
        inner = columns >= width
        whose, below = list_numbers(counts)[inner], columns[inner] - width
        depths = largest_by(whose, self._lifted_depth[below], len(nodes)) + 1
        reach = counts + np.bincount(whose, self._reach[below] - 1, len(nodes))
        if users is not None:
            kept = reach <= REACH_PER_USER * users[nodes]
            nodes, firsts, counts, depths, reach = (part[kept] for part in (nodes, firsts, counts, depths, reach))
        self._reach = np.concatenate([self._reach, reach])
        numbers = np.arange(len(nodes))
        first = self._new_entries(width + len(self._lifted_first) + numbers, 1.0)
        self._first[nodes], self._count[nodes] = first + numbers, 1
        self._lifted_first = np.concatenate([self._lifted_first, firsts])
        self._lifted_count = np.concatenate([self._lifted_count, counts])
        self._lifted_depth = np.concatenate([self._lifted_depth, depths])

    def _lay_out(self) -> None:
        outputs = self.tape.outputs
        counts = np.concatenate([self._count[outputs], self._lifted_count])
        self._taken = spans(np.concatenate([self._first[outputs], self._lifted_first]), counts)
        full = len(counts), self.shape[1] + len(self._lifted_count)
        self.pattern = Pattern(counts, self._column[self._taken], self.shape, self._lifted_depth)
        self.is_dense = max(full) <= SMALL or len(self._taken) > DENSE_SHARE * full[0] * full[1]
        self._slope = self._slope[: self._entries].copy()

    def at(self, work: np.ndarray) -> Matrix:
        """At the point whose values the tape's work array holds. The caller must not change the matrix."""
        if self._constant is not None:
            return self._constant
        slope, partials = self._slope, self._partials
        with np.errstate(all="ignore"):
            for step in self._curved:
                step.slopes(work, partials)
            for entries, fixed, place, edge, source in self._updates:
                slope[entries] = fixed + np.bincount(place, partials[edge] * slope[source])
            lifted = Lifted(self.pattern, slope[self._taken])
            matrix = Dense(lifted.to_dense()) if self.is_dense else lifted
        if self.is_constant:
            self._constant = matrix
            del self._slope, self._taken
        return matrix
