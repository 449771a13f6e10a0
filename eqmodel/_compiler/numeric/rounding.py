"""Running error bounds: how far rounding can have moved each value of a tape (Higham 2002, section 3.3)."""

import numpy as np

from eqmodel._compiler.graphs.graph import CONSTANT, LINEAR
from eqmodel._compiler.numeric.intervals import EPSILON
from eqmodel._compiler.numeric.tape import Step, Tape

# What a result that underflowed may have lost. It is far enough from the least float to survive a factor.
UNDERFLOW = 1e-290
# An argument whose error is more than this share of its distance from a pole says nothing about the value.
NEAR_POLE = 0.1
# A constant under this many roundings of its sum is all but lost in it.
LOST = 1000
# A constant under this share of its sum's weights is a guard, as in log(x + 1e-9), and is meant to be lost.
GUARD = 1e-6
_POLES = {"log": 0.0, "log_slope": 0.0, "log1p": -1.0}


class Rounding:
    """For the values `work` of a tape. `own` is each node's own rounding, and `error` all that it has gathered.

    Arrays have a row for each node, and like `work` one column or none for each point. The inputs are exact.
    """

    def __init__(self, tape: Tape, work: np.ndarray) -> None:
        self.tape, self.work = tape, work
        self.own, self.error = np.zeros((2, *work.shape))
        with np.errstate(all="ignore"):
            for step in tape.steps:
                self.own[step.nodes], carried = self._sum(step) if step.function is None else self._function(step)
                self.error[step.nodes] = self.own[step.nodes] + carried
                if len(edge := step.near_edge):
                    # One that the tape has put on 0 is exact for a constant that differs only by rounding.
                    self.own[edge] *= work[edge] != 0
                    self.error[edge] = np.where(work[edge] != 0, self.error[edge], 0.0)
        self.error[np.isnan(self.error)] = np.inf

    def _column(self, values: np.ndarray) -> np.ndarray:
        return values if self.work.ndim == 1 else values[:, None]

    def _sum(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        sizes, firsts = self._column(np.abs(step.weight)), step.firsts
        terms = np.add.reduceat(np.abs(self.work[step.child]) * sizes, firsts) + self._column(np.abs(step.constant))
        return self._column(step.roundings * EPSILON) * terms, np.add.reduceat(self.error[step.child] * sizes, firsts)

    def _function(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        assert step.function is not None
        value = self.work[step.nodes]
        own = 2 * EPSILON * np.abs(value)
        if step.is_reducing:
            slopes = np.empty((len(self.tape.child), *self.work.shape[1:]))
            step.slopes(self.work, slopes)
            # At a tie, either argument's error may pass.
            weights = np.maximum(np.abs(slopes[step.edges]), step.name == "max")
            carried = np.where(self.error[step.child] > 0, weights * self.error[step.child], 0.0)
            if step.name == "ces":
                own = 2 * own * (1 + np.abs(np.log(value + UNDERFLOW)))
            elif step.name == "logsumexp":
                own = own + 2 * EPSILON
            return own, np.add.reduceat(carried, step.firsts)
        u, v = step.arguments(self.work)
        du = self.error[step.first]
        dv = 0.0 if step.second is None else self.error[step.second]
        if step.name == "multiply":
            may_underflow = (own < UNDERFLOW) & (u != 0) & (v != 0)
            return own + UNDERFLOW * may_underflow, np.abs(u) * dv + (np.abs(v) + dv) * du
        if step.name not in _POLES:
            own += UNDERFLOW * ((own < UNDERFLOW) & (u != 0))
        if not (du.any() or np.any(dv)):
            return own, du
        # The function at both ends of its argument's error, which also holds where its slope is 0 or infinite.
        function = step.function.value
        carried = np.fmax(np.abs(function(u + du, v) - value), np.abs(function(u - du, v) - value))
        if step.name == "atan2":
            carried += np.fmax(np.abs(function(u, v + dv) - value), np.abs(function(u, v - dv) - value))
        elif step.second is not None:
            carried += np.abs(value * np.log(np.abs(u) + UNDERFLOW)) * dv
        if step.name in _POLES or step.name in ("power", "general_power"):
            has_pole = step.name in _POLES or v < 0
            carried[has_pole & (du > NEAR_POLE * np.abs(u - _POLES.get(step.name, 0.0)))] = np.inf
        return own, carried

    def of_outputs(self) -> np.ndarray:
        return self.error[self.tape.outputs]

    def of_combination(self, weights: np.ndarray, input_errors: np.ndarray) -> float:
        """The error of weights . outputs. What several outputs share cancels here as it does in them."""
        tape, slopes = self.tape, self.tape.weight.copy()
        adjoint = np.bincount(tape.outputs, weights, tape.size)
        with np.errstate(all="ignore"):
            for step in reversed(tape.steps):
                if step.function is not None:
                    step.slopes(self.work, slopes)
                carried = adjoint[step.nodes].repeat(step.counts) * slopes[step.edges]
                np.add.at(adjoint, step.child, np.where(np.isfinite(carried), carried, 0.0))
            effects = np.abs(adjoint) * self.own
        return float(effects[np.isfinite(effects)].sum() + np.abs(adjoint[: len(input_errors)]) @ input_errors)

    def has_lost_data(self, first_parameter: int) -> bool:
        """Whether some sum's other terms are so large that its constant, or a parameter in it, hardly counts."""
        tape, sizes = self.tape, np.abs(self.tape.weight)
        is_datum = ((tape.child >= first_parameter) & (tape.child < tape.inputs)) | (tape.op[tape.child] == CONSTANT)
        data = np.bincount(tape.parent, np.where(is_datum, sizes * np.abs(self.work[tape.child]), 0.0), tape.size)
        data = data + np.abs(tape.constant)
        is_guard = data <= GUARD * np.bincount(tape.parent, sizes, tape.size)
        rounding = self.own.copy()
        rounding[tape.outputs] = self.of_outputs()
        is_guard[tape.outputs] = data[tape.outputs] == 0
        return bool(((tape.op == LINEAR) & (data < LOST * rounding) & np.isfinite(rounding) & ~is_guard).any())
