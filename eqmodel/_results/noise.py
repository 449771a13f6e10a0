"""Which numbers of a solution are what rounding left of 0, such as a slack of 2e-13.

Each number is measured against the terms beside it, and never against 1, so a change of units hides nothing.
"""

import numpy as np

from eqmodel._compiler.numeric.intervals import EPSILON
from eqmodel._compiler.numeric.rounding import Rounding
from eqmodel._compiler.problem import Instance
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.tolerances import ROUNDED_TO_ZERO
from eqmodel._language.layout import Layout
from eqmodel._results.outcome import Noise, Outcome

# An entry is needed if putting it on 0 would change some condition by more than this many times its rounding bound.
_NEEDED = 8.0


def at(point: KKTPoint, layout: Layout, outcome: Outcome) -> Noise:
    """`point` has the outcome's x and multipliers, and may have hidden entries after each."""
    if not point.is_defined:
        return without_model(layout, outcome)
    primal, is_zero = point.system.primal, _is_zero(point)
    rows = slice(primal, primal + layout.rows)
    terms = point.slopes.dot(np.where(is_zero, point.unit, np.abs(point.z)))[rows]
    is_met = _is_exact(outcome) | (np.abs(point.values[rows]) <= ROUNDED_TO_ZERO * terms)
    return Noise(
        x=_places(is_zero[: layout.size], outcome.x),
        multipliers=_places(is_zero[rows], point.z[rows]),
        slacks=_binding_rows(layout, outcome, is_met),
        payoffs=_zero_payoffs(point.system.instance, point.x, np.where(is_zero[:primal], 0.0, point.x)),
    )


def without_model(layout: Layout, outcome: Outcome) -> Noise:
    """No scale is known. But within rounding of an exact solution, so is the slack of a constraint that binds there."""
    return Noise([], [], _binding_rows(layout, outcome, _is_exact(outcome)), [])


def _is_exact(outcome: Outcome) -> bool:
    return outcome.residual <= ROUNDED_TO_ZERO


def _places(is_noise: np.ndarray, values: np.ndarray) -> list[int]:
    return np.flatnonzero(is_noise & (values != 0)).tolist()


def _binding_rows(layout: Layout, outcome: Outcome, is_met: np.ndarray | bool) -> list[int]:
    rows = slice(layout.size, layout.size + layout.rows)
    return _places(~outcome.active[rows] & is_met, outcome.conditions[rows])


def _is_zero(point: KKTPoint) -> np.ndarray:
    """The checker's zeros, less those that some condition needs, as y = 1e-15 x and x + y = 1e13 + 1 need y."""
    absolute = np.abs(point.z)
    is_zero = absolute <= ROUNDED_TO_ZERO * np.minimum(point.unit, point.ranges)
    others = point.slopes.dot(np.where(is_zero, 0.0, absolute))
    unseen = np.minimum(_NEEDED * point.noise(is_zero), ROUNDED_TO_ZERO * others)
    largest_effect = absolute * point.slopes.largest_in_columns(np.where(others > 0, 1 / unseen, 0.0))
    # A bound is a number that the user typed, however small.
    may_be_zero = (point.system.lower <= 0) & (point.system.upper >= 0) & ((point.side == 0) | (absolute == 0))
    return is_zero & may_be_zero & (largest_effect <= 1)


def _zero_payoffs(instance: Instance, x: np.ndarray, cleaned: np.ndarray) -> list[int]:
    """Those whose terms cancel, once the variables that are noise are 0."""
    if not len(instance.problem.optimizers):
        return []
    function = instance.problem.cost_function
    work = function.work(cleaned, instance.p).copy()
    terms = Rounding(function.tape, work).of_outputs() / EPSILON
    cancels = np.isfinite(terms) & (np.abs(work[function.tape.outputs]) <= ROUNDED_TO_ZERO * terms)
    return _places(cancels, instance.costs(x))
