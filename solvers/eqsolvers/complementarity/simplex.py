"""A complementarity problem that is a linear program and its dual, by HiGHS's simplex method."""

import numpy as np

from eqsolvers.complementarity.scaling import FAR, Scaled
from eqsolvers.linear.linear_programs import solve_linear_program
from eqsolvers.linear.matrices import Lifted
from eqsolvers.monitor import Candidate, Monitor, Stalled
from eqsolvers.protocols import Complementarity

# In scaled units. HiGHS's default of 1e-7 leaves the checker more to correct.
FEASIBLE = 1e-9


def minimizers(problem: Complementarity, z: np.ndarray) -> np.ndarray | None:
    """Which entries are the linear program's variables. The others that can move are its rows' multipliers.

    None if the problem is no linear program.
    """
    is_free, jacobian = problem.lower < problem.upper, problem.jacobian(z)
    is_lifted = isinstance(jacobian, Lifted) and jacobian.lifted > 0
    if not problem.is_affine or is_lifted or (scale := jacobian.symmetrizer(is_free)) is None:
        return None
    rows, columns, data = jacobian.direct_entries()
    if ((scale[rows] * scale[columns] > 0) & is_free[rows] & is_free[columns] & (data != 0)).any():
        return None
    is_boxed = is_free & np.isfinite(problem.upper - problem.lower)
    return next((side & is_free for side in (scale > 0, scale < 0) if not is_boxed[~side].any()), None)


def simplex(problem: Complementarity, is_variable: np.ndarray, monitor: Monitor) -> Candidate:
    is_free, origin = problem.lower < problem.upper, np.clip(0.0, *problem.domain)
    system = Scaled(problem, origin, monitor, problem.jacobian(origin).symmetrizer(is_free))
    lower, upper = (np.where(np.abs(end) < FAR, end, end * np.inf) for end in (system.lower, system.upper))
    x, y = np.flatnonzero(is_variable), np.flatnonzero(is_free & ~is_variable)
    # Multipliers are measured from their bounds, where they add nothing to the costs.
    u = np.where(is_variable, 0.0, np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0)))
    jacobian = system.jacobian(system.start)
    scale = jacobian.symmetrizer(is_free)
    assert scale is not None
    values = np.abs(scale) * system.values(u)
    limits = np.where(np.isinf(upper[y]), -values[y], -np.inf), np.where(np.isinf(lower[y]), -values[y], np.inf)
    matrix = jacobian.block(y, x).multiply(np.abs(scale[y, None]))
    monitor.advance()
    vertex = solve_linear_program(values[x], matrix, limits, (lower[x], upper[x]), monitor.deadline, FEASIBLE)
    if vertex is None:
        raise Stalled("HiGHS found no solution.")
    u[x], u[y] = vertex.x, u[y] + vertex.prices
    u = system.clip(u)
    return system.report(u, system.values(u), 1.0)
