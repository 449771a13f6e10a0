"""Affine problems that scaling makes symmetric: linear and quadratic programs, and the markets that equal one.

Row i times `scale[i]` gives a symmetric matrix. The entries with a positive scale minimise a quadratic function,
and those with a negative one, such as multipliers and prices, maximise it.
"""

import numpy as np

from eqsolvers.linear.matrices import Matrix
from eqsolvers.protocols import Complementarity

RUIZ_ROUNDS = 6
# The typical size of some numbers is this quantile, so that a few bounds of 1e9 do not decide it.
TYPICAL = 0.75
# A number under this share of both 1 and the largest beside it is rounding left in the data.
DATA_ROUNDING = 1e-12
# A limit is loose if it is this many times the largest demand, and the second number's quantile of all.
LOOSE, FEW = 1e4, 0.1
# A potential, such as a voltage angle, adds up the drops along a path. Its unit is this many typical drops.
POTENTIAL = 10.0


def _magnitudes(*parts: np.ndarray) -> np.ndarray:
    sizes = np.abs(np.concatenate(parts))
    sizes = sizes[sizes < np.inf]
    return sizes[sizes > DATA_ROUNDING * min(sizes.max(initial=0.0), 1.0)]


def _typical(sizes: np.ndarray, quantile: float = TYPICAL) -> float:
    place = int(quantile * len(sizes))
    return float(np.partition(sizes, place)[place]) if len(sizes) else 0.0


def _unit(demands: np.ndarray, limits: np.ndarray) -> float:
    """`demands` must be met, and `limits` may only stand for infinity, even if most of them do."""
    sizes = _magnitudes(demands, limits)
    ordinary = max(np.abs(demands).max(initial=0.0), _typical(sizes, FEW))
    return _typical(sizes[sizes <= LOOSE * ordinary])


def _equilibrated(rows: np.ndarray, columns: np.ndarray, data: np.ndarray, is_potential: np.ndarray) -> np.ndarray:
    """Ruiz's factors for a symmetric matrix, which is given by the sizes of its entries.

    His rounds see only the largest entries, so a voltage angle in a large unit would drown the flows in Ohm's law.
    Hence such laws first get the unit of their other terms, and each potential takes its own from them.
    """
    even = np.ones(len(is_potential))

    def largest(entries: np.ndarray) -> np.ndarray:
        found = np.zeros(len(even))
        np.maximum.at(found, rows, entries * even[columns])
        return np.where(found > 0, found * even, 1.0)

    if (own := is_potential[rows] & (data > 0)).any():
        potentials, laws = rows[own], columns[own]
        even[laws] = 1 / largest(data * ~is_potential[columns])[laws]
        logarithms = np.bincount(potentials, np.log(data[own] * even[laws]))[potentials]
        even[potentials] = POTENTIAL / np.exp(logarithms / np.bincount(potentials)[potentials])
    for _ in range(RUIZ_ROUNDS):
        even /= np.sqrt(largest(data))
    return even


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
    # A potential has no bound and no cost, and appears in equality constraints alone. So nothing tells its unit.
    is_unbounded, is_multiplier = np.isinf(lower) & np.isinf(upper), np.arange(len(scale)) >= problem.primal
    is_potential = is_unbounded & ~is_multiplier & (values == 0) & (jacobian.diagonal() == 0)
    is_potential[rows[~(is_multiplier & is_unbounded)[columns]]] = False
    even = _equilibrated(rows, columns, data, is_potential)
    constants, curvatures = sizes * even * values, sizes * even**2 * jacobian.diagonal()
    low, high = lower / even, upper / even
    first, second = is_free & (scale > 0), is_free & (scale < 0)
    is_slack = ((values > 0) & np.isfinite(lower)) | ((values < 0) & np.isfinite(upper))
    first_unit, second_unit = (
        _unit(constants[other & ~is_slack], np.concatenate([constants[other & is_slack], low[own], high[own]]))
        for own, other in ((first, second), (second, first))
    )
    first_curvature, second_curvature = (_typical(_magnitudes(curvatures[side])) for side in (first, second))
    # With curvature, a side's own size gives its slopes a size, which the other side must match.
    second_unit = max(second_unit, first_curvature * first_unit)
    first_unit = max(first_unit, second_curvature * second_unit)
    if not (first_unit and second_unit):
        first_unit = first_unit or second_unit / (first_curvature or 1.0) or 1.0
        second_unit = second_unit or first_unit / (second_curvature or 1.0)
    units = even * np.where(scale > 0, first_unit, second_unit)
    # A loose limit's row is shrunk, or the rounding of its constant would drown all the other residuals.
    looseness = np.abs(sizes * units * values) / (first_unit * second_unit * LOOSE)
    units /= np.where(is_slack & is_free, np.maximum(looseness, 1.0), 1.0)
    return sizes * units / (first_unit * second_unit), units
