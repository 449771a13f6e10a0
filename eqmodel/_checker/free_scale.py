"""Finds variables that can all be multiplied by one factor, as prices can in a model that fixes none."""

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.kkt import System

# The Jacobian is written out for this, so it is tried only up to this many entries of z.
LARGEST = 5000
# Degrees are rounded to this many digits, and the conditions must then scale to this many.
DIGITS = 6


def free_scale(system: System) -> np.ndarray | None:
    """Degrees k, one for each entry of z, such that t^k z solves the model whenever z does. Prices have degree 1."""
    instance = system.instance
    is_minimization = instance.problem.players == 1 and len(instance.problem.optimizers) == 1
    if len(system.lower) > LARGEST or is_minimization:
        return None
    return instance.problem.latest(
        ("free scale", system.conditions.apexes), instance.p.tobytes(), lambda: _degrees(system)
    )


def _degrees(system: System) -> np.ndarray | None:
    """By Euler's theorem each condition F has sum_j k_j z_j dF/dz_j = m F, with the same m at every point."""
    from scipy.sparse.linalg import splu

    # A lower bound above 0 only guards a domain, if there is no upper one. Any other bound pins its variable.
    lower, upper = system.domain
    is_open = np.isinf(upper) | ((upper == 0) & np.isinf(lower))
    can_scale = np.flatnonzero(is_open & ~system.is_fixed & ~_beside_a_constant(system))
    if not (can_scale < system.primal).any():
        return None
    random = np.random.default_rng(0)
    elasticities, points = [], []
    for _ in range(3):
        spread = random.uniform(0.5, 1.5, len(system.lower))
        base = np.where(np.isfinite(lower), lower, np.minimum(upper - 2, 0.0))
        z = base + spread * np.minimum(1.0, (upper - lower) / 2)
        points.append(z)
        values = system.values(z)
        factors = np.where((values != 0) & ~system.is_fixed, 1 / values, 0.0)
        elasticities.append(system.jacobian(z).scaled(factors, z).to_sparse()[:, can_scale])
    equations = sparse.vstack([elasticities[0] - other for other in elasticities[1:]]).tocsr()
    if not np.isfinite(equations.data).all():
        return None
    # What is left of a difference that cancelled is rounding, and must not count as an equation.
    sizes = np.tile(sum(abs(part).sum(axis=1) for part in elasticities), 2)
    equations = equations.multiply(1 / np.where(sizes > 0, sizes, 1.0)[:, None])
    # Inverse iteration carries a vector of ones into the null space.
    shift, found = 1e-12, np.ones(len(can_scale))
    solve = splu(sparse.csc_array(equations.T @ equations + shift * sparse.eye_array(len(found)))).solve
    for _ in range(3):
        found = shift * solve(found)
    # An entry that no condition holds, such as a pair that does not exist, is free but is no price.
    found *= sum(abs(part).sum(axis=0) for part in elasticities) > 0
    if not (np.abs(found) > 0.1).any():
        return None
    degrees = np.zeros(len(system.lower))
    sizes_found = np.sort(found[found > 0.01 * np.abs(found).max()])
    if not len(sizes_found):
        return None
    degrees[can_scale] = (found / sizes_found[len(sizes_found) // 2]).round(DIGITS)
    return degrees if degrees[: system.primal].any() and _scales(system, degrees, points) else None


def _beside_a_constant(system: System) -> np.ndarray:
    """The entries of z that an affine condition adds to a constant. They cannot scale, and that is quick to see."""
    conditions, origin = system.conditions, np.zeros(len(system.lower))
    is_affine = conditions.problem.graph.degree[conditions.expressions] <= 1
    has_constant = is_affine & (system.values(origin) != 0) & ~system.is_fixed
    return system.jacobian(origin).capped(0.0).magnitude().transpose_dot(has_constant * 1.0) > 0


def _scales(system: System, degrees: np.ndarray, points: list[np.ndarray]) -> bool:
    """Whether doubling the level multiplies each condition by the same positive factor at every point."""
    before = np.array([system.values(z) for z in points])[:, ~system.is_fixed]
    after = np.array([system.values(z * 2.0**degrees) for z in points])[:, ~system.is_fixed]
    ratios = np.where((before == 0) & (after == 0), 1.0, after / before)
    return bool(((ratios > 0) & (np.abs(ratios / ratios[0] - 1) <= 10.0 ** (2 - DIGITS))).all())
