"""Nodes of the graph as a numeric function with an exact sparse Jacobian."""

from functools import cached_property

import numpy as np

from eqmodel._compiler.graphs.graph import Graph
from eqmodel._compiler.graphs.indexing import NO_IDS
from eqmodel._compiler.numeric.jacobian import Jacobian
from eqmodel._compiler.numeric.tape import Tape
from eqsolvers.linear.matrices import Lifted, Matrix, Pattern


class Function:
    """outputs(inputs; constants). It keeps work arrays, so one thread may use it at a time."""

    def __init__(self, graph: Graph, outputs: np.ndarray, inputs: np.ndarray, constants: np.ndarray = NO_IDS) -> None:
        self.shape = len(outputs), len(inputs)
        self.tape = Tape(graph, outputs, np.concatenate([inputs, constants]))
        self._work = self.tape.constant.copy()
        self._filled_for: bytes | None = None

    def _fill(self, inputs: np.ndarray, constants: np.ndarray) -> None:
        work, tape = self._work, self.tape
        work[: self.shape[1]], work[self.shape[1] : tape.inputs] = inputs, constants
        # Values and slopes are mostly asked for at one point in turn.
        if (key := work[: tape.inputs].tobytes()) != self._filled_for:
            self._filled_for = None
            tape.run(work)
            self._filled_for = key

    def work(self, inputs: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """The value of every node on the tape, until the next call."""
        self._fill(inputs, constants)
        return self._work

    def values(self, inputs: np.ndarray, constants: np.ndarray) -> np.ndarray:
        self._fill(inputs, constants)
        return self._work[self.tape.outputs]

    def values_at(self, points: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """The outputs for each row of `points`, one row each."""
        inputs = np.empty((self.tape.inputs, len(points)))
        inputs[: self.shape[1]], inputs[self.shape[1] :] = points.T, constants[:, None]
        return self.tape.values_at(inputs)[self.tape.outputs].T

    @cached_property
    def _derivative(self) -> Jacobian:
        return Jacobian(self.tape, self.shape[1])

    def jacobian(self, inputs: np.ndarray, constants: np.ndarray) -> Matrix:
        """The derivatives with respect to the inputs. The caller must not change the matrix."""
        if not self._derivative.is_constant:
            self._fill(inputs, constants)
        return self._derivative.at(self._work)

    def lifted_pattern(self) -> Pattern:
        return self._derivative.pattern

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns at which the Jacobian can be nonzero."""
        pattern = self._derivative.pattern
        if not pattern.lifted:
            return pattern.rows, pattern.columns
        return Lifted(pattern, np.ones(len(pattern.columns))).to_sparse().sorted_indices().nonzero()
