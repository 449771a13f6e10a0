"""Proofs that a model has no equilibrium, so that a solve can give up early with the cause."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqmodel import _allowance
from eqmodel._checker.explain import push
from eqmodel._compiler.graphs.indexing import NO_IDS
from eqmodel._compiler.kkt import System
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.intervals import Intervals
from eqmodel._compiler.numeric.rounding import Rounding
from eqmodel._compiler.problem import NONE, Instance, Problem
from eqmodel._convexity.players import convex_rows
from eqmodel._errors import listing
from eqmodel._kkt.refinement import LARGE
from eqmodel._kkt.tolerances import DUST, LARGEST_DUST
from eqsolvers.linear.certificates import ROUNDING, certifies, sharpened
from eqsolvers.linear.linear_programs import solve_linear_program

CUTTING_ROUNDS = 25
# Past this many conditions the linear program would take longer than a solve.
LARGEST_PROGRAM = 100_000
# Stands for infinity where a slope that only fades, such as 1 / x, must keep its strict sign.
FAR = 1e100
# A message names this many causes, and counts the rest.
MOST_CAUSES = 4


class _Cuts(NamedTuple):
    """matrix @ (x - origin) <= limit, where `doubt` bounds the rounding in each limit."""

    matrix: Any
    limit: np.ndarray
    doubt: np.ndarray

    def take(self, rows: np.ndarray, sign: float = 1.0) -> "_Cuts":
        return _Cuts(sign * self.matrix[rows], sign * self.limit[rows], self.doubt[rows])


def _tangents(function: Function, point: np.ndarray, origin: np.ndarray, p: np.ndarray) -> _Cuts:
    """Of function <= 0, at the point."""
    matrix, work = function.jacobian(point, p).to_sparse(), function.work(point, p)
    doubt = Rounding(function.tape, work).of_outputs() + ROUNDING * (abs(matrix) @ np.abs(point - origin))
    limit = matrix @ (point - origin) - work[function.tape.outputs]
    return _Cuts(matrix, limit, doubt + _dust(matrix, limit + matrix @ origin, point))


def _dust(matrix: Any, constants: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The constants that may be only rounding in the data, on which no proof may rest."""
    ordinary = max(np.abs(x).max(), np.abs(constants[np.isfinite(constants)]).max(initial=1.0))
    slopes = abs(matrix).sum(axis=1)
    return np.minimum(DUST * ordinary * np.where(slopes > 0, slopes, 1.0), LARGEST_DUST) * (
        np.abs(constants) <= LARGEST_DUST
    )


def _conflict(parts: list[_Cuts], lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of a conflict within the bounds, none if none is proved, and the point that comes nearest."""
    matrix = sparse.vstack([part.matrix for part in parts]).tocsr()
    limit = np.concatenate([part.limit for part in parts])
    doubt = np.concatenate([part.doubt for part in parts])
    rows, columns = _equilibrated(matrix, limit, upper - lower)
    scaled = matrix.multiply(rows[:, None]).multiply(columns)
    found = solve_linear_program(
        np.append(np.zeros(len(lower)), 1.0),
        sparse.hstack([scaled, -np.ones((len(limit), 1))]),
        (np.full(len(limit), -np.inf), rows * limit),
        (np.append(lower / columns, -1.0), np.append(upper / columns, np.inf)),
        _allowance.current().deadline,
    )
    if not found:
        return NO_IDS, np.clip(0.0, lower, upper)
    prices = np.abs(found.prices)
    prices = np.where(prices > 1e-12, prices * rows, 0.0)
    # HiGHS has tolerances, so its certificate is verified. Where the rows can all hold, none is worth correcting.
    tries = sharpened(prices, matrix, lower, upper, _allowance.current().deadline) if found.x[-1] > 0 else [prices]
    proofs = (np.flatnonzero(weights) for weights in tries if certifies(weights, matrix, limit, doubt, lower, upper))
    return next(proofs, NO_IDS), columns * found.x[:-1]


def _equilibrated(matrix: Any, limit: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factors for the rows and the columns that bring the entries, and the limits that are broken, near 1."""
    sizes, rows, columns = abs(matrix), np.ones(len(limit)), np.ones(len(widths))
    for _ in range(4):
        for factors, axis in ((rows, 1), (columns, 0)):
            largest = sizes.multiply(rows[:, None]).multiply(columns).max(axis=axis).toarray().ravel()
            factors /= np.sqrt(np.where(largest > 0, largest, 1.0))
    level = float(-(rows * limit).min(initial=0.0)) or 1.0
    return rows / level, columns * level


def infeasibility(instance: Instance, x: np.ndarray) -> str | None:
    """Names constraints that cannot hold together. Tangents of convex rows are valid cuts, so this is proof."""
    problem = instance.problem
    if problem.equations and problem.sources is None and (equation := _unmet_equation(instance, x)):
        return f"The equation '{equation}' cannot hold within the variables' bounds. Relax a bound, or check its data."
    if not len(problem.rows):
        return None
    conflict = _never_met(instance, problem.rows, problem.is_equality, x)[:1]
    if not len(conflict) and len(problem.rows) <= LARGEST_PROGRAM:
        conflict = _conflict_by_cuts(instance, x)
    if not len(conflict):
        return None
    names = listing((f"'{problem.layout.row_name(row)}'" for row in conflict), 8)
    subject = f"constraints {names} cannot all" if len(conflict) > 1 else f"constraint {names} cannot"
    return f"The {subject} hold within the variables' bounds. Relax or remove one, or check its data."


def _never_met(instance: Instance, rows: np.ndarray, is_equality: np.ndarray | bool, x: np.ndarray) -> np.ndarray:
    """Which of the rows fail on the whole box, by more than dust."""
    problem = instance.problem
    low, high = Intervals(problem.graph, rows, problem.x, problem.p)(
        instance.lower[None], instance.upper[None], instance.p
    )
    excess = np.fmax(low[0], np.where(is_equality, -high[0], 0.0))
    if not (excess > 0).any():
        return NO_IDS
    slopes = Function(problem.graph, rows, problem.x, problem.p).jacobian(x, instance.p).capped(0.0).to_sparse()
    return np.flatnonzero(excess > _dust(slopes, excess, x))


def _unmet_equation(instance: Instance, x: np.ndarray) -> str | None:
    problem = instance.problem
    places = np.append(np.flatnonzero(problem.has_equation), len(x) + np.arange(len(problem.surplus)))
    unmet = _never_met(instance, problem.equation_nodes, True, x)
    return problem.equation_name(int(places[unmet[0]])) if len(unmet) else None


def _conflict_by_cuts(instance: Instance, origin: np.ndarray) -> np.ndarray:
    """Kelley's cutting planes: first of every convex row, then of the curved ones that the nearest point breaks."""
    problem, x = instance.problem, origin
    linear, convex = problem.row_degrees <= 1, convex_rows(instance)
    cuts: list[_Cuts] = []
    sources = []
    for attempt in range(CUTTING_ROUNDS):
        tangents = _tangents(problem.row_function, x, origin, instance.p)
        is_wanted = convex & np.isfinite(tangents.limit + tangents.doubt)
        if attempt:
            is_wanted &= ~linear & (problem.row_function.values(x, instance.p) > 0)
        rows = np.flatnonzero(is_wanted)
        if not len(rows):
            break
        mirrored = rows[linear[rows] & problem.is_equality[rows]]
        cuts += [tangents.take(rows), tangents.take(mirrored, -1.0)]
        sources += [rows, mirrored]
        found, move = _conflict(cuts, instance.lower - origin, instance.upper - origin)
        if len(found):
            return np.unique(np.concatenate(sources)[found])
        x = instance.clip(origin + move)
    return NO_IDS


def _pushed_everywhere(system: System) -> list[tuple[int, bool]]:
    """The variables whose condition has one strict sign on the whole box, with no bound to stop them that way."""
    conditions, problem, primal = system.conditions, system.instance.problem, system.primal
    p = system.instance.p
    enclose = Intervals(problem.graph, conditions.expressions[:primal], conditions.z, problem.p)
    whole = np.array(system.domain)[:, None]
    near = np.clip(whole, -FAR, FAR)
    low, high = (end[0] for end in enclose(whole[0], whole[1], p))
    near_low, near_high = (end[0] for end in enclose(near[0], near[1], p))
    rises = (high <= 0) & (near_high < 0) & np.isinf(system.upper[:primal])
    falls = (low >= 0) & (near_low > 0) & np.isinf(system.lower[:primal])
    if (rises | falls).any():
        # Where a domain ends, a variable can rest without any bound.
        parts = np.concatenate([problem.costs[problem.optimizers], problem.rows, conditions.expressions[:primal]])
        if not Intervals(problem.graph, parts, conditions.z, problem.p).are_smooth(whole[0], whole[1], p).all():
            return []
    return [(place, bool(rises[place])) for place in np.flatnonzero(rises | falls).tolist()]


def _pushed_together(system: System) -> list[tuple[int, bool]]:
    """Without an upper bound a condition must be >= 0, and without a lower one <= 0. The affine ones may conflict."""
    conditions, problem, primal = system.conditions, system.instance.problem, system.primal
    if len(system.lower) > LARGEST_PROGRAM:
        return []
    origin = np.clip(0.0, *system.domain)
    tangents = _tangents(conditions.function, origin, origin, system.instance.p)
    usable = (problem.graph.degree[conditions.expressions] <= 1) & np.isfinite(tangents.limit + tangents.doubt)
    # A player's multipliers need not exist where it faces a curved constraint.
    rows, players = problem.faced_rows
    usable[:primal] &= ~np.isin(problem.owner, players[problem.row_degrees[rows] > 1])
    if len(usable) > LARGE:
        # A curved variable seldom runs off, and leaving those out makes the linear program far easier.
        usable &= tangents.matrix.diagonal() == 0
    above, below = (np.flatnonzero(usable & np.isinf(bound)) for bound in (system.upper, system.lower))
    if not len(above) + len(below):
        return []
    found, _ = _conflict([tangents.take(above, -1.0), tangents.take(below)], *(end - origin for end in system.domain))
    places = np.concatenate([above, below])
    return [(int(places[row]), row < len(above)) for row in found if places[row] < primal]


def _cause(problem: Problem, place: int, rising: bool) -> str:
    return f"{push(problem, place, rising)}, which has no {'upper' if rising else 'lower'} bound"


def _uncleared(problem: Problem, causes: list[tuple[int, bool]]) -> str:
    """For variables with operators, which most often are prices. The conclusion comes before the list of them."""
    names = listing((f"'{problem.layout.variable_name(place)}'" for place, _ in causes), MOST_CAUSES)
    ways = {rising for _, rising in causes}
    if len(ways) > 1:
        fault = "is pushed towards a missing bound by its operator (excess demand or supply)"
    elif ways == {True}:
        fault = "has a negative operator (excess demand) and no upper bound"
    else:
        fault = "has a positive operator (excess supply) and no lower bound"
    markets, subject = ("markets", f"one of {names}") if len(causes) > 1 else ("market", names)
    return (
        f"No equilibrium exists: the {markets} cannot clear, if the operators are supply less demand. At every point "
        f"{subject} {fault}. Compare what is demanded with what can be supplied and delivered, and check the signs."
    )


def unboundedness(system: System) -> str | None:
    """Names variables of which one is pushed towards a missing bound, wherever they stand."""
    problem = system.instance.problem
    if len(problem.surplus) or not (causes := _pushed_everywhere(system) or _pushed_together(system)):
        return None
    if equations := [f"'{problem.equation_name(place)}'" for place, _ in causes if problem.has_equation[place]]:
        return (
            f"No equilibrium exists: no point meets {listing(equations, MOST_CAUSES)} with the rest. Check the signs."
        )
    if markets := [cause for cause in causes if problem.operators[cause[0]] != NONE]:
        return _uncleared(problem, markets)
    parts = "; or ".join(_cause(problem, *cause) for cause in causes[:MOST_CAUSES])
    more = f"; and {len(causes) - MOST_CAUSES} more" if len(causes) > MOST_CAUSES else ""
    return (
        f"The model is unbounded, so no equilibrium exists: at every point {parts}{more}. "
        "Add a bound or a constraint, or check the signs."
    )
