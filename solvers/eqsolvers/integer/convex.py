"""Convex programs without integers. A solver proposes a point and multipliers, and weak duality gives the bound."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import daqp
import numpy as np

from eqsolvers.integer import highs
from eqsolvers.integer.program import LARGEST_WHOLE, ROUNDING, Entries, Program

# A reduced cost under this share of its terms is what the solver's rounding left of 0.
ZERO_SLOPE = 1e-11
# Up to this many variables and rows together, dense algebra is the faster.
DENSE = 400
# Where a program seems unbounded, a point is sought within this many times the size of its numbers.
FAR = 1e4
# Rows conflict if their least violation is proved to be above this share of their terms.
CONFLICT = 1e-9
_EQUALITY, _INFINITE = 5, 1e30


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
    """The least that the Lagrangian's tangent at x takes within the bounds. Any x and multipliers give a true bound."""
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
    """Solves a convex program as if it had no integers."""
    program, best = replace(program, is_integer=np.zeros(program.size, dtype=bool)), Relaxed(None, -np.inf)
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
    numbers = np.abs(np.concatenate([program.lower, program.upper, program.limit]))
    if (far := FAR * numbers[np.isfinite(numbers)].max(initial=1.0)) > FAR * LARGEST_WHOLE:
        return best
    boxed = replace(program, lower=np.maximum(program.lower, -far), upper=np.minimum(program.upper, far))
    points = (np.clip(x, boxed.lower, boxed.upper) for x, _ in _proposals(boxed, deadline))
    return best._replace(x=next(filter(program.allows, points), best.x))


def _proposals(program: Program, deadline: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    hessian, is_small = program.hessian, program.size + program.rows <= DENSE
    if not program.rows and (hessian.row == hessian.column).all():
        with np.errstate(divide="ignore", invalid="ignore"):
            free = np.where(program.cost == 0, 0.0, -program.cost / hessian.dot(np.ones(program.size), program.size))
        if np.isfinite(x := np.clip(free, program.lower, program.upper)).all():
            yield x, np.empty(0)
        return
    if not program.is_linear and is_small and (found := _by_daqp(program)):
        yield found
        yield _polished(program, *found)
    if found := highs.solve_continuous(program, deadline):
        yield found
        if is_small:
            yield _polished(program, *found)


def _by_daqp(program: Program) -> tuple[np.ndarray, np.ndarray] | None:
    size, scale = program.size, np.abs(program.hessian.value).max()
    lengths = program.matrix.largest_in_rows(program.rows)
    lengths[lengths == 0] = 1.0
    upper = np.append(program.upper, program.limit / lengths)
    lower = np.append(program.lower, np.where(program.is_equality, upper[size:], -np.inf))
    x, _, flag, info = daqp.solve(
        program.hessian.dense(size, size) / scale,
        program.cost / scale,
        program.matrix.dense(program.rows, size) / lengths[:, None],
        np.minimum(upper, _INFINITE),
        np.maximum(lower, -_INFINITE),
        np.append(np.zeros(size), _EQUALITY * program.is_equality).astype(np.intc),
        primal_tol=1e-11,
        # Its proximal steps take a Hessian that is only semidefinite.
        eps_prox=1e-4,
    )
    if flag < 0 or not np.isfinite(x).all():
        return None
    pushes, multipliers = np.split(info["lam"], [size])
    return np.where(pushes > 0, program.upper, np.where(pushes < 0, program.lower, x)), multipliers * scale / lengths


def _polished(program: Program, x: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method on the constraints that the solver found active."""
    x, multipliers, size = np.clip(x, program.lower, program.upper), multipliers.copy(), program.size
    is_free, is_active = (program.lower < x) & (x < program.upper), program.is_equality | (multipliers != 0)
    scale = max(np.abs(program.cost).max(), np.abs(program.hessian.value).max(initial=0.0)) or 1.0
    hessian, rows = program.hessian.dense(size, size) / scale, program.matrix.dense(program.rows, size)[is_active]
    normals = rows[:, is_free]
    inverse = np.linalg.pinv(
        np.block([[hessian[is_free][:, is_free], normals.T], [normals, np.zeros((len(rows), len(rows)))]])
    )
    # The second step takes out the rounding of the first.
    for _ in range(2):
        slope = hessian @ x + (program.cost + multipliers[is_active] @ rows) / scale
        step = inverse @ np.append(slope[is_free], rows @ x - program.limit[is_active])
        x[is_free] -= step[: is_free.sum()]
        multipliers[is_active] -= scale * step[is_free.sum() :]
    return x, multipliers


def _has_conflict(program: Program, deadline: float) -> bool:
    """Farkas's lemma, with the multipliers of the program that minimizes the rows' violation."""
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
    bound = dual_bound(replace(program, cost=np.zeros(program.size), hessian=Entries.none()), x, multipliers)
    return bool(bound > np.abs(multipliers) @ (program.noise + CONFLICT * terms))
