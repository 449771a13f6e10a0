"""Linear programs by HiGHS, with a deadline and Ctrl-C. Its answer is a proposal: no failure proves anything."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqsolvers.monitor import LimitReached

# HiGHS refuses a matrix with entries from 1e15, and drops those under this.
SMALLEST_ENTRY = 1e-12

Interval = tuple[np.ndarray, np.ndarray]


class Vertex(NamedTuple):
    """A row's price is the slope of the least cost in its limit."""

    x: np.ndarray
    prices: np.ndarray


@contextmanager
def own_scheduler() -> Iterator[None]:
    """Around runs of HiGHS. It keeps the first run's count of threads, and would refuse a user's run with another."""
    try:
        yield
    finally:
        if highspy := sys.modules.get("highspy"):
            highspy.Highs.resetGlobalScheduler(True)


def solve_linear_program(
    cost: np.ndarray,
    matrix: sparse.sparray,
    limits: Interval,
    bounds: Interval,
    deadline: float = math.inf,
    tolerance: float = 1e-7,
) -> Vertex | None:
    """The least `cost @ x` with `matrix @ x` within its limits and x within its bounds. None if HiGHS finds none."""
    import highspy

    program, columns = highspy.HighsLp(), sparse.csc_array(matrix)
    program.num_row_, program.num_col_ = columns.shape
    program.col_cost_, (program.col_lower_, program.col_upper_) = cost, bounds
    program.row_lower_, program.row_upper_ = limits
    stored = program.a_matrix_
    stored.start_, stored.index_, stored.value_ = columns.indptr, columns.indices, columns.data
    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "primal_feasibility_tolerance": tolerance,
        "small_matrix_value": SMALLEST_ENTRY,
        "time_limit": max(deadline - time.perf_counter(), 0.0),
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    # Python raises Ctrl-C only while it runs, which this lets it do at every pivot.
    highs.cbSimplexInterrupt.subscribe(lambda event: None)
    if not np.isfinite(columns.data).all() or highs.passModel(program) == highspy.HighsStatus.kError:
        return None
    with own_scheduler():
        highs.run()
    if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kTimeLimit:
        raise LimitReached("Stopped at the time limit.")
    if status != highspy.HighsModelStatus.kOptimal:
        return None
    solution = highs.getSolution()
    return Vertex(np.array(solution.col_value), np.array(solution.row_dual))
