"""Compiles expressions to a numeric function with an exact sparse Jacobian.

Everything linear is one sparse matrix M over a work vector w:

    w = [inputs, constants, 1, auxiliary sums and nonlinear terms],    [outputs; auxiliary sums] = M w.

Only the nonlinear terms go to CasADi, which sees each auxiliary sum as one more input.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse

from eqmodel._language.graph import count_uses, walk
from eqmodel._language.nodes import Constant, Dot, Scalar, Sum, Symbol
from eqsolvers.matrices import Dense, Lifted, Matrix

# Up to this many rows and columns, dense algebra is faster than sparse whatever the pattern.
SMALL = 160


class Function:
    """outputs(inputs; constants). It keeps work arrays, so one thread may use it at a time."""

    def __init__(self, outputs: Sequence[Scalar], inputs: Sequence[Symbol], constants: Sequence[Symbol] = ()) -> None:
        self.shape = len(outputs), len(inputs)
        self._one = len(inputs) + len(constants)
        self._order = walk(outputs)
        self._uses = count_uses(self._order, outputs)
        self._column: dict[Any, int] = {symbol: place for place, symbol in enumerate([*inputs, *constants, None])}
        self._inputs = inputs
        self._sums: list[Dot] = []
        self._terms: list[Scalar] = []
        self._kernel_nodes: dict[Scalar, None] = {}
        self._bundle_columns: dict[Scalar, np.ndarray] = {}
        rows = [self._row(output) for output in outputs]
        # Writing one sum's row may bring further sums to light, and the loop then reaches them too.
        rows.extend((self._columns_of(dot), dot.weights) for dot in self._sums)
        self._matrix = _assemble(rows, len(self._column))
        self._output_rows = self._matrix[: len(outputs)] if self._sums else self._matrix
        self._small_rows = self._output_rows.toarray() if len(outputs) * len(self._column) <= 10 * SMALL else None
        self._work = np.zeros(len(self._column))
        self._work[self._one] = 1.0
        self._stages = self._plan_stages()
        self._kernel: Any = None
        if self._terms:
            from eqmodel._compiler.kernel import Kernel

            self._kernel_inputs = [node for node in self._kernel_nodes if type(node) in (Symbol, Dot)]
            self._kernel = Kernel(list(self._kernel_nodes), self._kernel_inputs, self._terms)
            self._reads, self._writes = self._places(self._kernel_inputs), self._places(self._terms)

    def _places(self, nodes: Sequence[Scalar]) -> np.ndarray:
        return np.array([self._column[node] for node in nodes], dtype=np.int64)

    def _place(self, node: Scalar) -> int:
        """The place of a node in the work vector, made if need be."""
        if node not in self._column:
            self._column[node] = len(self._column)
            if type(node) is Dot:
                self._sums.append(node)
            else:
                self._terms.append(node)
                below = walk([node], lambda part: () if type(part) is Dot else part.args, self._kernel_nodes)
                self._kernel_nodes.update(dict.fromkeys(below))
                for part in below:
                    if type(part) is Dot:
                        self._place(part)
                    elif type(part) is Symbol and self._column.get(part, self._one) >= self._one:
                        raise KeyError(f"{part!r} is neither an input nor a constant.")
        return self._column[node]

    def _columns_of(self, dot: Dot) -> np.ndarray:
        bundle = dot.args[0]
        if bundle not in self._bundle_columns:
            self._bundle_columns[bundle] = np.array([self._place(entry) for entry in bundle.args])
        return self._bundle_columns[bundle]

    def _row(self, output: Scalar) -> Any:
        if type(output) is Constant:
            return [self._one], [output.value]
        whole = output if type(output) is Sum else Sum((output,), (1.0,))
        columns, weights, long = [self._one], [whole.constant], []
        for term, weight in zip(whole.args, whole.weights):
            # A long sum that only this row uses needs no auxiliary quantity.
            if type(term) is Dot and self._uses[term] == 1 and self._uses[output] == 1:
                long.append((self._columns_of(term), weight * term.weights))
            else:
                columns.append(self._place(term))
                weights.append(weight)
        return tuple(map(np.concatenate, zip((columns, weights), *long))) if long else (columns, weights)

    def _plan_stages(self) -> list[tuple[np.ndarray, sparse.csr_array]]:
        """The auxiliary sums in groups, each of which needs only the groups before it."""
        if not self._sums:
            return []
        level: dict[Scalar, int] = {}
        for node in self._order:
            level[node] = max(map(level.__getitem__, node.args), default=0) + (type(node) is Dot)
        levels, places = np.array([level[dot] for dot in self._sums]), self._places(self._sums)
        groups = (np.flatnonzero(levels == value) for value in np.unique(levels))
        return [(places[group], self._matrix[self.shape[0] + group]) for group in groups]

    def _fill(self, inputs: np.ndarray, constants: np.ndarray) -> None:
        work = self._work
        work[: self.shape[1]] = inputs
        work[self.shape[1] : self._one] = constants
        for places, rows in self._stages:
            self._run_kernel()
            work[places] = rows @ work
        self._run_kernel()

    def _run_kernel(self) -> None:
        if kernel := self._kernel:
            kernel.argument[: len(self._reads)] = self._work[self._reads]
            kernel.values.run()
            self._work[self._writes] = kernel.values.result

    def values(self, inputs: np.ndarray, constants: np.ndarray) -> np.ndarray:
        self._fill(inputs, constants)
        # SciPy's call costs more than a small dense product. In that, though, one NaN would spoil every row.
        if self._small_rows is not None and np.isfinite(self._work).all():
            return self._small_rows @ self._work
        return self._output_rows @ self._work

    def values_at(self, points: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """The outputs for each row of `points`, one row each."""
        work = np.zeros((len(self._work), len(points)))
        work[: self.shape[1]], work[self.shape[1] : self._one], work[self._one] = (points.T, constants[:, None], 1.0)
        for stage in [*self._stages, None]:
            if kernel := self._kernel:
                argument, run, result = (kernel.argument[: len(self._reads)], kernel.values.run, kernel.values.result)
                results = np.empty((len(points), len(result)))
                for number, point in enumerate(work[self._reads].T):
                    argument[:] = point
                    run()
                    results[number] = result
                work[self._writes] = results.T
            if stage:
                work[stage[0]] = stage[1] @ work
        return (self._output_rows @ work).T

    @cached_property
    def _derivative(self) -> "_Derivative":
        return _Derivative(self)

    @property
    def is_linear(self) -> bool:
        """Whether the Jacobian is known to be the same for all inputs and constants."""
        return not self._derivative.slopes

    def jacobian(self, inputs: np.ndarray, constants: np.ndarray) -> Matrix:
        """The derivatives with respect to the inputs. The caller must not change the matrix."""
        derivative = self._derivative
        if derivative.slopes:
            self._fill(inputs, constants)
        return derivative.matrix()

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns at which the Jacobian can be nonzero."""
        return self._derivative.pattern().to_sparse().nonzero()


class _Derivative:
    """The lifted Jacobian of a function: fixed entries, plus entries that are multiples of CasADi's."""

    def __init__(self, function: Function) -> None:
        self.shape = outputs, inputs = function.shape
        varying: set[Scalar] = set(function._inputs)
        if function._sums or function._terms:
            varying.update(node for node in function._order if not varying.isdisjoint(node.args))
        kept = [number for number, dot in enumerate(function._sums) if dot in varying]
        self.depth = len(function._stages) if kept else 0
        self.full = outputs + len(kept), inputs + len(kept)
        row_of = np.concatenate([np.arange(outputs), np.full(len(function._sums), -1)])
        row_of[outputs + np.array(kept, dtype=np.int64)] = np.arange(outputs, self.full[0])
        column_of = np.full(len(function._work), -1)
        column_of[:inputs] = np.arange(inputs)
        column_of[function._places([function._sums[number] for number in kept])] = np.arange(inputs, self.full[1])
        matrix = function._matrix
        rows, columns = np.repeat(row_of, np.diff(matrix.indptr)), column_of[matrix.indices]
        direct = (rows >= 0) & (columns >= 0)
        self.fixed = rows[direct], columns[direct], matrix.data[direct]
        self.slopes: Any = None
        self.moving = (np.empty(0, dtype=np.int64),) * 4
        if function._kernel and not varying.isdisjoint(function._kernel_inputs):
            self._chain(function, rows, column_of)
        entries = len(self.fixed[0]) + len(self.moving[0])
        self.is_dense = max(self.full) <= SMALL or entries > 0.1 * self.full[0] * self.full[1]
        if self.is_dense:
            self.base = self._scatter(*self.fixed)
        self._constant: Matrix | None = None

    def _chain(self, function: Function, rows: np.ndarray, column_of: np.ndarray) -> None:
        """Pair each entry of M on a nonlinear term with each of that term's derivatives."""
        read_columns = column_of[function._reads]
        moving = np.flatnonzero(read_columns >= 0)
        self.slopes, terms, variables = function._kernel.differentiate(moving.tolist())
        places, matrix = function._writes[terms], function._matrix
        by_place = np.argsort(places, kind="stable")
        counts = np.bincount(places, minlength=len(column_of))
        repeats = counts[matrix.indices] * (rows >= 0)
        entry = np.repeat(np.arange(len(rows)), repeats)
        within = np.arange(len(entry)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        source = by_place[(np.cumsum(counts) - counts)[matrix.indices[entry]] + within]
        self.moving = rows[entry], read_columns[moving][variables[source]], matrix.data[entry], source

    def _scatter(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
        cells = np.bincount(rows * self.full[1] + columns, values, self.full[0] * self.full[1])
        return cells.astype(float, copy=False).reshape(self.full)

    def _lifted(self, fixed: np.ndarray, moving: np.ndarray) -> Lifted:
        rows, columns = (np.concatenate([self.fixed[axis], self.moving[axis]]) for axis in (0, 1))
        extended = sparse.csr_array((np.concatenate([fixed, moving]), (rows, columns)), self.full)
        return Lifted(extended, self.shape, self.depth)

    def pattern(self) -> Lifted:
        return self._lifted(np.ones(len(self.fixed[0])), np.ones(len(self.moving[0])))

    def matrix(self) -> Matrix:
        if not self.slopes:
            self._constant = self._constant or self._assemble(np.empty(0))
            return self._constant
        self.slopes.run()
        return self._assemble(self.moving[2] * self.slopes.result[self.moving[3]])

    def _assemble(self, moving: np.ndarray) -> Matrix:
        if not self.is_dense:
            return self._lifted(self.fixed[2], moving)
        extended = self.base + self._scatter(self.moving[0], self.moving[1], moving) if len(moving) else self.base
        if not self.depth:
            return Dense(extended)
        if not np.isfinite(moving).all():
            # A dense product would spread one infinite slope over every entry, as 0 * inf.
            return Dense(self._lifted(self.fixed[2], moving).to_dense())
        rows, columns = self.shape
        through = extended[rows:, :columns]
        for _ in range(self.depth - 1):
            through = extended[rows:, :columns] + extended[rows:, columns:] @ through
        return Dense(extended[:rows, :columns] + extended[:rows, columns:] @ through)


def _assemble(rows: list[tuple[Any, Any]], width: int) -> sparse.csr_array:
    if not rows:
        return sparse.csr_array((0, width))
    columns, weights = zip(*rows)
    ends = np.cumsum([0, *map(len, columns)])
    matrix = sparse.csr_array((np.concatenate(weights), np.concatenate(columns), ends), (len(rows), width))
    matrix.eliminate_zeros()
    return matrix
