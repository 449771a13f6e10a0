"""Affine problems that scaling makes symmetric: linear and quadratic programs, and the markets that equal one.

Row i times `scale[i]` gives a symmetric matrix. The entries with a positive scale minimise a quadratic function,
and those with a negative one, such as multipliers and prices, maximise it.
"""

import numpy as np

from eqsolvers.matrices import Matrix
from eqsolvers.protocols import Complementarity

RUIZ_ROUNDS = 6
# The typical size of some numbers is this quantile, so that a few bounds of 1e9 do not decide it.
TYPICAL = 0.75
# A number under this share of both 1 and the largest beside it is rounding left in the data.
DUST = 1e-12


def _typical(*parts: np.ndarray) -> float:
    sizes = np.abs(np.concatenate(parts))
    sizes = sizes[sizes < np.inf]
    sizes = sizes[sizes > DUST * min(sizes.max(initial=0.0), 1.0)]
    place = int(TYPICAL * len(sizes))
    return float(np.partition(sizes, place)[place]) if len(sizes) else 0.0


def saddle_units(
    problem: Complementarity, values: np.ndarray, jacobian: Matrix, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Factors for the rows and columns that keep the symmetry, and bring the solution near 1. `values` are at 0.

    Ruiz's (2001) equilibration evens out the entries that join the two sides. That leaves one unit for each side,
    which comes from its bounds and from the other side's constants.
    """
    lower, upper = problem.domain
    is_free, sizes = lower < upper, np.abs(scale)
    rows, columns, data = jacobian.direct_entries()
    joins = (scale[rows] * scale[columns] < 0) & is_free[rows] & is_free[columns]
    rows, columns, data = rows[joins], columns[joins], sizes[rows[joins]] * np.abs(data[joins])
    even = np.ones(len(scale))
    for _ in range(RUIZ_ROUNDS):
        largest = np.zeros(len(even))
        np.maximum.at(largest, rows, data * even[columns])
        even /= np.sqrt(np.where(largest > 0, largest * even, 1.0))
    constants, curvatures = sizes * even * values, sizes * even**2 * jacobian.diagonal()
    low, high = lower / even, upper / even
    first, second = is_free & (scale > 0), is_free & (scale < 0)
    first_unit = _typical(constants[second], low[first], high[first])
    second_unit = _typical(constants[first], low[second], high[second])
    # With curvature, a side's own size gives its slopes a size, which the other side must match.
    second_unit = max(second_unit, _typical(curvatures[first]) * first_unit)
    first_unit = max(first_unit, _typical(curvatures[second]) * second_unit)
    if not (first_unit and second_unit):
        first_unit = first_unit or second_unit / (_typical(curvatures[first]) or 1.0) or 1.0
        second_unit = second_unit or first_unit / (_typical(curvatures[second]) or 1.0)
    units = even * np.where(scale > 0, first_unit, second_unit)
    return sizes * units / (first_unit * second_unit), units
