"""Dust in data: what rounding left of a 0, such as a net load of 0.3 - 0.1 - 0.2.

Beside other terms it is within their rounding. Alone in a condition it can make the exact model infeasible, so a
point that is no solution of the model as typed is also tried on the model without it.
"""

import numpy as np

from eqmodel._compiler.graphs.indexing import largest_by
from eqmodel._compiler.kkt import System
from eqmodel._compiler.numeric.intervals import EPSILON
from eqmodel._compiler.problem import NONE
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.tolerances import DUST, EASING, LARGEST_DUST, PERHAPS_ZERO


def without_dust(kkt: KKTPoint, has_solution: bool) -> System | None:
    """The system less the affine conditions' terms that are all dust near this point. None if there are none.

    `has_solution` says that the model as typed has an exact solution, if not near enough.
    """
    system, primal = kkt.system, kkt.system.primal
    problem, conditions = system.instance.problem, system.conditions
    ordinary = np.minimum(kkt.largest_of_kind, kkt.ranges)
    is_small = np.abs(kkt.z) <= PERHAPS_ZERO * ordinary
    rounded = KKTPoint(system, np.where(is_small, np.clip(0.0, *system.domain), kkt.z))
    terms = np.maximum(kkt.slopes.dot(np.abs(rounded.z)), np.abs(rounded.values))
    is_affine = problem.graph.degree[conditions.expressions] <= 1
    is_suspect = is_affine & (terms <= LARGEST_DUST) & (rounded.values != 0) & ~system.is_fixed
    if not is_suspect.any():
        return None
    # A model that has no solution, and no number but dust to measure by, is measured by 1.
    least_size = float(not has_solution and kkt.largest_of_kind[0] <= DUST)
    # A cost's slope has the objective's unit, which may be anything.
    is_balance = np.append(problem.operators != NONE, np.ones(len(terms) - primal, dtype=bool))
    assumed = np.where(np.arange(len(terms)) < primal, np.minimum(least_size, kkt.ranges), 0.0)
    scale = np.maximum(kkt.slopes.dot(ordinary), is_balance * kkt.slopes.dot(assumed))
    # A condition without variables, such as the balance of a bus that has nothing, is measured by its neighbours.
    declared = [*problem.variables, *problem.constraints]
    sizes = [named.size for named in declared]
    array = np.repeat(np.arange(len(sizes) + 1), [*sizes, len(terms) - sum(sizes)])
    neighbours = largest_by(array, np.fmax(terms, rounded.rounding.of_outputs() / EPSILON), len(sizes) + 1)[array]
    scale = np.where(is_balance & (scale == 0), np.maximum(neighbours, least_size), scale)
    is_dust = is_suspect & (terms <= DUST * scale)
    return system.less(np.where(is_dust, rounded.values, 0.0)) if is_dust.any() else None


def curved_inequalities(system: System) -> np.ndarray:
    """As a mask on z."""
    problem, is_curved = system.instance.problem, np.zeros(len(system.lower), dtype=bool)
    is_curved[system.primal : system.primal + len(problem.rows)] = (problem.row_degrees > 1) & ~problem.is_equality
    return is_curved


def eased(kkt: KKTPoint) -> System | None:
    """The system with the curved constraints eased that the point breaks by a few roundings. None if it breaks none."""
    is_broken = curved_inequalities(kkt.system) & (kkt.values < 0)
    if is_broken.any():
        is_broken &= -kkt.values <= 2 * EASING * kkt.noise(kkt.system.is_fixed)
    return kkt.system.less(np.where(is_broken, kkt.values, 0.0)) if is_broken.any() else None
