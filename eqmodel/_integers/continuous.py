"""Ordinary solves inside a search over integers."""

import time
from typing import NamedTuple

import numpy as np

from eqmodel import _allowance
from eqmodel._checker.verdict import Status
from eqmodel._compiler import restricting
from eqmodel._compiler.problem import SHARED, Instance, Problem
from eqmodel._results.result import Result
from eqmodel._solving.progress import Progress
from eqmodel._solving.solve import SETTINGS, Call, solve_instance
from eqsolvers.integer.presolve import Box, restricted, tightened
from eqsolvers.integer.program import Program
from eqsolvers.monitor import Interrupted, Monitor

# Many choices of the integers have no solution, so the solve at each gets only this many iterations.
ITERATIONS = 300


class Presolved(NamedTuple):
    """`dropped` are the places in z of the multipliers whose rows the instance no longer has."""

    instance: Instance
    dropped: np.ndarray


def presolved(
    fixed: Instance, joint: Program, is_kept: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> Presolved | None:
    """The variables and rows that `is_kept` marks, in a box. None if the `joint` linear rows among them prove it empty.

    A row that is constant in the box, or has become a bound on one variable, is dropped: its multiplier is often not
    unique. The part is compiled anew, since a problem caches facts, such as convexity, that hold only in its bounds.
    """
    problem, is_kept = fixed.problem, is_kept.copy()
    linear = len(lower) + np.flatnonzero(problem.row_degrees <= 1)
    kept = joint.with_rows(is_kept[linear])
    if (box := tightened(kept, lower, upper)) is None or restricted(kept, *box) is None:
        return None
    if len(problem.surplus) and is_kept.all():
        return Presolved(fixed, linear[:0])
    lower, upper = _with_forced(problem, joint, is_kept[linear], lower, upper)
    row, column, _ = joint.matrix.only((lower < upper)[joint.matrix.column])
    counts, owner = np.bincount(row, minlength=joint.rows), problem.row_owner[linear[row] - len(lower)]
    is_bound = (counts[row] == 1) & ((owner == SHARED) | (owner == problem.owner[column]))
    is_bound &= ~problem.has_equation[column]
    is_dropped = is_kept[linear] & (np.isin(np.arange(joint.rows), row[is_bound]) | (counts == 0))
    if (box := tightened(joint.with_rows(is_dropped), lower, upper)) is None:
        return None
    is_kept[linear[is_dropped]] = False
    instance = Instance(restricting.restricted(problem, is_kept), known=fixed.parameters)
    instance.lower, instance.upper = box
    return Presolved(instance, linear[is_dropped])


def _with_forced(problem: Problem, joint: Program, has_row: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Box:
    """The box, closed on each variable to which shared rows and its owner's own rows leave one value."""
    row, column, _ = joint.matrix.only((lower < upper)[joint.matrix.column])
    owner = problem.row_owner[problem.row_degrees <= 1][row]
    has_rival = np.bincount(row, (owner != SHARED) & (owner != problem.owner[column]), joint.rows) > 0
    low, high = tightened(joint.with_rows(has_row & ~has_rival), lower, upper) or (lower, upper)
    return np.where(low == high, low, lower), np.where(low == high, high, upper)


def solve_continuous(instance: Instance, x: np.ndarray) -> Result:
    """By the default method, from x. It raises if the call's time is up, or on Ctrl-C."""
    monitor = Monitor(max_iterations=ITERATIONS)
    call = Call("auto", x, None, SETTINGS, {}, Progress("", False), time.perf_counter())
    monitor.deadline = _allowance.current().deadline - _allowance.GRACE
    result = solve_instance(instance, instance.clip(x), None, None, monitor, call)
    if result.status == Status.INTERRUPTED:
        raise Interrupted("Stopped by Ctrl-C.")
    if not result.solved:
        monitor.check_time()
    return result
