"""The part of the graph that some outputs need, in steps: all the nodes of one depth and operation at once."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.graphs.graph import CONSTANT, INPUT, LINEAR, NAMES, Graph
from eqmodel._compiler.graphs.indexing import NO_IDS, firsts_of, list_numbers
from eqmodel._language.graph.elementary import FUNCTIONS, Arity, Elementary, call_on_numbers

# From this many terms on, SciPy's product is faster than NumPy's gather and sum.
MANY_TERMS = 1500
# At the end of a domain, a sum within this share of its constant is 0. A sum of two terms errs by less.
AT_DOMAIN_END = 4 * float(np.finfo(float).eps)
_ROOTS_AND_LOGARITHMS = ("power", "general_power", "cbrt", "log", "log_slope", "ces")


class Step:
    """`nodes` and `edges` are ranges on the tape. `function` is None for sums."""

    def __init__(self, tape: "Tape", nodes: slice, edges: slice) -> None:
        self.nodes, self.edges, self._width = nodes, edges, tape.size
        self.name = NAMES[tape.op[nodes.start]]
        self.function: Elementary | None = FUNCTIONS.get(self.name)
        self.child, self.weight = tape.child[edges], tape.weight[edges]
        self.counts, self.constant = tape.counts[nodes], tape.constant[nodes]
        self.firsts = tape.firsts[nodes] - edges.start
        arity = self.function.arity if self.function else None
        self.is_reducing = arity is Arity.MANY
        is_binary = arity is Arity.TWO
        self.first = self.child[::2].copy() if is_binary else self.child
        self.second: np.ndarray | None = self.child[1::2].copy() if is_binary else None
        # NumPy has quick ways with a single exponent.
        self.setting: Any = self.constant
        if arity is Arity.ONE and (self.constant == self.constant[0]).all():
            self.setting = float(self.constant[0])
        # The sums with a constant that feed a root or a logarithm, by their numbers on the tape.
        self.near_edge, self.slack = NO_IDS, np.empty(0)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        ends = np.append(self.firsts, len(self.child))
        return sparse.csr_array((self.weight, self.child, ends), (len(self.firsts), self._width))

    @cached_property
    def roundings(self) -> np.ndarray:
        """The error of each sum, in roundings of its terms' total size. Errors of many terms mostly cancel."""
        return 1 + np.sqrt(self.counts)

    def arguments(self, work: np.ndarray) -> tuple[np.ndarray, Any]:
        """`work` has a row for each node, and one column or none for each point."""
        if self.second is not None:
            return work[self.first], work[self.second]
        is_spread = work.ndim > 1 and type(self.setting) is not float
        return work[self.first], self.setting[:, None] if is_spread else self.setting

    def run(self, work: np.ndarray) -> None:
        if self.is_reducing:
            work[self.nodes] = self.function.value.reduceat(work[self.child], self.firsts)  # type: ignore[union-attr]
        elif self.function is not None:
            work[self.nodes] = self.function.value(*self.arguments(work))
        elif work.ndim > 1:
            work[self.nodes] = self.matrix @ work + self.constant[:, None]
        elif len(self.child) > MANY_TERMS:
            work[self.nodes] = self.matrix @ work + self.constant
        else:
            work[self.nodes] = np.add.reduceat(self.weight * work[self.child], self.firsts) + self.constant
        if len(self.near_edge):
            # Multiplied out, (x - low) / width is not 0 at x = low, and its root is then far from 0, or NaN.
            sums = work[self.near_edge]
            work[self.near_edge] = np.where(np.abs(sums.T) <= self.slack, 0.0, sums.T).T

    def slopes(self, work: np.ndarray, out: np.ndarray) -> None:
        """Write the slope along each of a function's edges into `out`, which has a row for each edge of the tape."""
        assert self.function is not None
        function, values = self.function, work[self.nodes]
        u, v = self.arguments(work)
        if function.subgradient:
            out[self.edges] = function.subgradient(u, self.firsts)
            return
        if self.is_reducing:
            values = values.repeat(self.counts // function.width, axis=0)
            u = [u[place :: function.width] for place in range(function.width)]  # type: ignore[assignment]
        slopes = function.slopes(call_on_numbers, u, v, values)
        for place, slope in enumerate(slopes):
            out[self.edges.start + place : self.edges.stop : len(slopes)] = slope


class Tape:
    """Its own numbers run over the inputs, then the constants, then the steps. An input may be any node."""

    def __init__(self, graph: Graph, outputs: np.ndarray, inputs: np.ndarray) -> None:
        nodes = graph.below(outputs, inputs)
        keys = graph.depth[nodes] * len(NAMES) + graph.op[nodes]
        order = keys.argsort(kind="stable")
        nodes, keys = nodes[order], keys[order]
        if len(nodes) and keys[0] == INPUT:
            raise KeyError("An expression uses a leaf that is not among the inputs.")
        self.inputs = len(inputs)
        self.ids = np.concatenate([inputs, nodes])
        self.size = len(self.ids)
        number = np.empty(graph.size, dtype=np.int64)
        number[self.ids] = np.arange(self.size)
        counts, edges = graph.edges(nodes)
        self.op, self.constant = graph.op[self.ids], graph.constant[self.ids]
        self.op[: self.inputs] = INPUT
        self.counts = np.concatenate([np.zeros(self.inputs, dtype=np.int64), counts])
        self.firsts = firsts_of(self.counts)
        self.child, self.weight, self.outputs = number[graph.child[edges]], graph.weight[edges], number[outputs]
        self.steps: list[Step] = []
        # The steps of each depth, which do not need each other.
        self.levels: list[list[Step]] = []
        self._plan(keys)
        self._mark_edges()

    def _plan(self, keys: np.ndarray) -> None:
        if not len(keys):
            return
        begins = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
        node_ends = [*(begins + self.inputs).tolist(), self.size]
        edge_ends = [*self.firsts[begins + self.inputs].tolist(), len(self.child)]
        last_depth = 0
        for number, key in enumerate(keys[begins].tolist()):
            depth, op = divmod(key, len(NAMES))
            if op != CONSTANT:
                step = Step(self, slice(*node_ends[number : number + 2]), slice(*edge_ends[number : number + 2]))
                if depth > last_depth:
                    self.levels.append([])
                self.steps.append(step)
                self.levels[-1].append(step)
                last_depth = depth

    def _mark_edges(self) -> None:
        arguments = [NO_IDS]
        for step in self.steps:
            if step.name == "power":
                arguments.append(step.first[step.constant % 1 != 0])
            elif step.name in _ROOTS_AND_LOGARITHMS:
                arguments.append(step.first)
        sums = np.concatenate(arguments)
        if len(sums) and len(sums := np.unique(sums[(self.op[sums] == LINEAR) & (self.constant[sums] != 0)])):
            for step in self.steps:
                step.near_edge = sums[slice(*sums.searchsorted([step.nodes.start, step.nodes.stop]))]
                step.slack = AT_DOMAIN_END * np.abs(self.constant[step.near_edge])

    @cached_property
    def parent(self) -> np.ndarray:
        return list_numbers(self.counts)

    @cached_property
    def is_linear_edge(self) -> np.ndarray:
        return (self.op == LINEAR).repeat(self.counts)

    def run(self, work: np.ndarray) -> None:
        """Fill a work array that holds the inputs and the constants."""
        with np.errstate(all="ignore"):
            for step in self.steps:
                step.run(work)

    def values_at(self, inputs: np.ndarray) -> np.ndarray:
        """Every node's value, for inputs with a column for each point."""
        work = self.constant[:, None].repeat(inputs.shape[1], axis=1)
        work[: self.inputs] = inputs
        self.run(work)
        return work
