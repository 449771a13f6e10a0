"""The nonlinear part of a function, run and differentiated by CasADi."""

import threading
from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np

from eqmodel._language.nodes import Call, Constant, Scalar, Sum

# CasADi shares constants between expressions, so only one thread may build at a time.
_BUILDING = threading.RLock()
_unary, _binary = casadi.SX.unary, casadi.SX.binary
_FUNCTIONS = {name: getattr(casadi, f"OP_{name.upper()}") for name in ("exp", "log", "sin", "cos", "tanh", "atan")}
_POWERS = {2.0: casadi.OP_SQ, 0.5: casadi.OP_SQRT, -1.0: casadi.OP_INV}


class Buffered:
    """Calls a CasADi function on fixed arrays, which takes 0.4 us where a normal call takes 29."""

    def __init__(self, inputs: Any, output: Any, argument: np.ndarray) -> None:
        self.result = np.zeros(output.nnz())
        self._function = casadi.Function("kernel", [inputs], [output])
        self._buffer, self.run = self._function.buffer()
        self._buffer.set_arg(0, memoryview(argument.data))
        self._buffer.set_res(0, memoryview(self.result.data))


class Kernel:
    """`outputs` as functions of `inputs`. `order` lists the nodes between them, arguments first."""

    def __init__(self, order: Sequence[Scalar], inputs: Sequence[Scalar], outputs: Sequence[Scalar]) -> None:
        self.argument = np.zeros(max(len(inputs), 1))
        with _BUILDING:
            self._inputs = casadi.SX.sym("inputs", len(self.argument))
            built = dict(zip(inputs, casadi.vertsplit(self._inputs)))
            for node in order:
                if node not in built:
                    built[node] = _build(node, [built[argument] for argument in node.args])
            self._outputs = casadi.densify(casadi.vcat([built[output] for output in outputs]))
            self.values = Buffered(self._inputs, self._outputs, self.argument)

    def differentiate(self, varying: list[int]) -> tuple[Buffered, np.ndarray, np.ndarray]:
        """The nonzeros of the Jacobian in some of the inputs, with their rows and their columns."""
        with _BUILDING:
            jacobian = casadi.jacobian(self._outputs, self._inputs[varying])
            rows, columns = (np.array(part, dtype=np.int64) for part in jacobian.sparsity().get_triplet())
            return Buffered(self._inputs, jacobian, self.argument), rows, columns


def _build(node: Scalar, args: list[Any]) -> Any:
    # SX.binary costs a fifth of what Python's operators on SX do.
    if type(node) is Constant:
        return casadi.SX(node.value)
    if type(node) is Sum:
        total = casadi.SX(node.constant) if node.constant else None
        for weight, term in zip(node.weights, args):
            term = term if weight == 1 else _binary(casadi.OP_MUL, casadi.SX(weight), term)
            total = term if total is None else _binary(casadi.OP_ADD, total, term)
        return total
    assert type(node) is Call
    if node.function == "multiply":
        return _binary(casadi.OP_MUL, *args)
    if node.function == "log_slope":
        return casadi.if_else(args[0] > 0, 1 / args[0], np.nan)
    if node.function != "power":
        return _unary(_FUNCTIONS[node.function], args[0])
    exponent = node.args[1]
    if type(exponent) is not Constant:
        return _binary(casadi.OP_POW, *args)
    if exponent.value in _POWERS:
        return _unary(_POWERS[exponent.value], args[0])
    return _binary(casadi.OP_CONSTPOW, *args)
