"""The resolution of a program: the least gain that counts, and whether that is fine enough to see an integer's step."""

from typing import NamedTuple

import numpy as np

from eqsolvers.integer.program import ROUNDING, Entries, Program

# A gain counts from this share of the cheapest step. The dearest would not do: a penalty of 1e9 would hide the rest.
SHARE_OF_STEP = 1e-8
# No gain counts under this share of the cost's terms, which is some hundreds of roundings.
SHARE_OF_TERMS = 1e-13
# A slope that is a small difference, such as a price less a cost, is taken as at least this share of its inexact terms.
SHARE_OF_INEXACT = 1e-3
# Two ways of solving a row for a variable can differ by this many times the row's rounding.
NOISE_MARGIN = 4.0
# Rounding hides a step if the least gain that counts is more than this share of what the step costs.
HIDDEN_SHARE = 1e-3
# A cost under this, beside others that are 1e14 times as large, is rounding in the data, such as 0.3 - 0.1 - 0.2.
LARGEST_DUST = 1e-10


class CostTerms(NamedTuple):
    """For each entry of a program's cost, the size of what was added up to give it.

    `inexact` is the part that comes from values which were solved for, and so err by more than rounding.
    """

    total: np.ndarray | float = 0.0
    inexact: np.ndarray | float = 0.0


_EXACT_COSTS = CostTerms()


def resolution_at(program: Program, x: np.ndarray, terms: CostTerms = _EXACT_COSTS) -> float:
    """The least gain on x that counts."""
    steps, is_integer = _step_costs(program, x, terms), program.is_integer
    whole, continuous = (np.sort(steps[kind & (steps > 0)]) for kind in (is_integer, ~is_integer))
    # A continuous variable has no step of its own, so the median one stands for them all.
    cheapest = min([*whole[:1], *continuous[(len(continuous) - 1) // 2 :][:1]], default=0.0)
    return float(SHARE_OF_STEP * cheapest + rounding_of_cost(program, x, terms) + _worth_of_noise(program, x))


def rounding_of_cost(program: Program, x: np.ndarray, terms: CostTerms = _EXACT_COSTS) -> float:
    """A generous bound on the rounding error in the cost at x."""
    slopes = np.maximum(np.abs(program.cost), terms.total) + program.hessian.magnitude.dot(np.abs(x), program.size)
    return float(SHARE_OF_TERMS * slopes @ np.abs(x))


def _worth_of_noise(program: Program, x: np.ndarray) -> float:
    """What the continuous variables could gain by moving within the rounding of the rows that bind them."""
    noise, matrix = NOISE_MARGIN * program.noise, program.matrix
    is_binding = np.abs(matrix.dot(x, program.rows) - program.limit) <= noise
    row, column, value = matrix.only(is_binding[matrix.row] & ~program.is_integer[matrix.column])
    slopes = np.abs(program.cost) + program.hessian.magnitude.dot(np.abs(x), program.size)
    steepest, longest = (Entries(row, column, each).largest_in_rows(program.rows) for each in (slopes[column], value))
    return float((noise * steepest / np.where(longest > 0, longest, 1.0)).sum())


def hidden_steps(program: Program, x: np.ndarray, terms: CostTerms) -> np.ndarray:
    """For each variable, whether it is an integer whose step could gain something that the resolution would miss."""
    slope_errors, hessian = ROUNDING * terms.total, program.hessian
    curvatures = hessian.only(hessian.row == hessian.column).magnitude.dot(np.ones(program.size), program.size)
    # Under a square the slope is near 0 at the best integer, and the curvature tells it from its neighbours.
    linear_steps = _step_costs(program, x, terms._replace(total=0.0))
    steps = np.where(curvatures > 0, np.abs(program.cost) + curvatures / 2, linear_steps)
    is_dust = steps <= min(ROUNDING * steps.max(), LARGEST_DUST)
    is_tie = (curvatures == 0) & (np.abs(program.cost) <= slope_errors)
    can_step = program.is_integer & (program.lower < program.upper) & ~is_dust & ~is_tie
    return can_step & (resolution_at(program, x, terms) + slope_errors > HIDDEN_SHARE * steps)


def _step_costs(program: Program, x: np.ndarray, terms: CostTerms) -> np.ndarray:
    """About what a step in each variable costs: of 1 for an integer, and otherwise of the largest continuous value."""
    lengths = np.where(program.is_integer, 1.0, np.abs(x[~program.is_integer]).max(initial=0.0) or 1.0)
    least_slopes = np.maximum(SHARE_OF_INEXACT * terms.inexact, ROUNDING / SHARE_OF_STEP * terms.total)
    slopes = np.maximum(np.abs(program.cost), least_slopes)
    return (slopes + program.hessian.magnitude.dot(lengths, program.size) / 2) * lengths
