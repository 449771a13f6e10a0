"""Convex programs without integers. A solver proposes a point and multipliers, and weak duality gives the bound."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eqsolvers.integer import highs, quadratic
from eqsolvers.integer.program import LARGEST_WHOLE, ROUNDING, ZERO_TOLERANCE, Entries, Program
from eqsolvers.integer.quadratic import Proposal

# A slope of the Lagrangian under this share of its terms is what the solver's rounding left of 0.
ZERO_SLOPE = 1e-11
# Where a program seems unbounded, a point is sought in a box this many times as large as its numbers.
BOX_FACTOR = 1e4
# Rows conflict if their least violation is proved to be above this share of their terms.
CONFLICT = 1e-9


class Relaxed(NamedTuple):
    """`x` is within the bounds, and may break rows. `bound` is proved: inf for no point, and -inf for nothing known."""

    x: np.ndarray | None
    bound: float
    multipliers: np.ndarray | None = None


def is_convex(hessian: Entries) -> bool:
    """Whether it is positive semidefinite, up to rounding in each variable's own scale."""
    if (hessian.row == hessian.column).all():
        return bool((hessian.value >= 0).all())
    used, row = np.unique(hessian.row, return_inverse=True)
    matrix = Entries(row, used.searchsorted(hessian.column), hessian.value).dense(len(used), len(used))
    if not (matrix.diagonal() > 0).all():
        return False
    scale = 1 / np.sqrt(matrix.diagonal())
    return bool(np.linalg.eigvalsh(matrix * scale * scale[:, None])[0] >= -ROUNDING * len(used))


def is_convex_at_fixed_integers(program: Program) -> bool:
    return is_convex(program.hessian.block(~program.is_integer, ~program.is_integer))


def dual_bound(program: Program, x: np.ndarray, multipliers: np.ndarray) -> float:
    """A lower bound on the cost, by weak duality. It is true whatever x and the multipliers are."""
    if (bound := _least_of_tangent(program, x, multipliers)) > -np.inf:
        return bound
    # A multiplier that rounding left in place of 0 gives a slope to a variable that has no bound to stop it.
    sizes = np.abs(multipliers) * program.matrix.largest_in_rows(program.rows)
    return _least_of_tangent(program, x, multipliers * (sizes > ZERO_TOLERANCE * sizes.max(initial=0.0)))


def _least_of_tangent(program: Program, x: np.ndarray, multipliers: np.ndarray) -> float:
    """The least value within the bounds of the Lagrangian's tangent at x."""
    size, columns = program.size, program.matrix.transposed
    multipliers = np.where(program.is_equality, multipliers, np.maximum(multipliers, 0.0))
    curved = program.hessian.dot(x, size)
    slope = program.cost + curved + columns.dot(multipliers, size)
    terms = np.abs(program.cost) + program.hessian.magnitude.dot(np.abs(x), size)
    is_flat = np.abs(slope) <= ZERO_SLOPE * (terms + columns.magnitude.dot(np.abs(multipliers), size))
    lowest = np.where(is_flat, x, np.where(slope > 0, program.lower, program.upper))
    bound = float(slope @ lowest - curved @ x / 2 - multipliers @ program.limit)
    return -np.inf if np.isnan(bound) else bound


def relax(program: Program, resolution: float, deadline: float) -> Relaxed:
    """Solves a convex program as if it had no integers. It stops at the first proposal within half the resolution."""
    program, best = program.relaxed(), Relaxed(None, -np.inf)
    for x, multipliers in _proposals(program, deadline):
        x = np.clip(x, program.lower, program.upper)
        bound, is_feasible = max(best.bound, dual_bound(program, x, multipliers)), program.allows(x)
        best = Relaxed(x, bound, multipliers) if is_feasible or best.x is None else best._replace(bound=bound)
        if is_feasible and program.value(x) - bound <= resolution / 2:
            return best
    if best.x is not None and program.allows(best.x) and best.bound > -np.inf:
        return best
    if _has_conflict(program, deadline):
        return Relaxed(None, np.inf)
    # The rows have a point and the cost has no bound, so it may fall without end. A point in a large box shows where.
    numbers = np.abs(np.concatenate([program.lower, program.upper, program.limit]))
    if (far := BOX_FACTOR * numbers[np.isfinite(numbers)].max(initial=1.0)) > BOX_FACTOR * LARGEST_WHOLE:
        return best
    boxed = replace(program, lower=np.maximum(program.lower, -far), upper=np.minimum(program.upper, far))
    points = (np.clip(x, boxed.lower, boxed.upper) for x, _ in _proposals(boxed, deadline))
    return best._replace(x=next(filter(program.allows, points), best.x))


def _proposals(program: Program, deadline: float) -> Iterator[Proposal]:
    """The cheapest come first."""
    hessian = program.hessian
    if not program.rows and (hessian.row == hessian.column).all():
        with np.errstate(divide="ignore", invalid="ignore"):
            free = np.where(program.cost == 0, 0.0, -program.cost / hessian.dot(np.ones(program.size), program.size))
        if np.isfinite(x := np.clip(free, program.lower, program.upper)).all():
            yield x, np.empty(0)
    elif program.is_linear:
        if found := highs.solve_continuous(program, deadline):
            yield found
            yield quadratic.polished(program, *found)
    else:
        if quadratic.is_small(program) and (found := quadratic.by_daqp(program)):
            yield found
            yield quadratic.polished(program, *found)
        # Interior steps take long to give up, so they are not tried on rows that conflict.
        if not _has_conflict(program, deadline) and (found := quadratic.by_interior_point(program, deadline)):
            yield quadratic.polished(program, *found)
            yield found


def _has_conflict(program: Program, deadline: float) -> bool:
    """Whether it is proved that no point meets the rows.

    The proof is Farkas's, with the multipliers of the linear program that minimizes the rows' violation.
    """
    if not program.rows:
        return False
    rows = np.append(np.arange(program.rows), np.flatnonzero(program.is_equality))
    signs, count = np.where(np.arange(len(rows)) < program.rows, -1.0, 1.0), len(rows)
    lengths = program.matrix.largest_in_rows(program.rows)[rows]
    elastic = replace(
        program,
        cost=np.append(np.zeros(program.size), np.ones(count)),
        hessian=Entries.none(),
        matrix=Entries.joined(
            program.matrix, (rows, program.size + np.arange(count), signs * (lengths + (lengths == 0)))
        ),
        lower=np.append(program.lower, np.zeros(count)),
        upper=np.append(program.upper, np.full(count, np.inf)),
        is_integer=np.zeros(program.size + count, dtype=bool),
    )
    if (found := highs.solve_continuous(elastic, deadline)) is None:
        return False
    x, multipliers = found[0][: program.size], found[1]
    terms = np.abs(program.limit) + program.matrix.magnitude.dot(np.abs(x), program.rows)
    bound = dual_bound(program.without_cost(), x, multipliers)
    return bool(bound > np.abs(multipliers) @ (program.noise + CONFLICT * terms))
