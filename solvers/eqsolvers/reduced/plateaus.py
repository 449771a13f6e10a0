"""Moves entries that have no effect, such as a capacity that never binds, to where they have a good one."""

import numpy as np

from eqsolvers.reduced.problem import R, Reduced, is_feasible, units

# Each way, an entry is tried up to so many units away, and then the edge of its plateau is bisected so many times.
FURTHEST, BISECTIONS = 10, 10
# Each entry costs up to twenty solves, so at most this many are tried at a time.
MOST_ENTRIES = 30
# Costs are level within this share.
LEVEL = 1e-7


def off_the_plateau(problem: Reduced[R], start: R, entries: np.ndarray) -> R | None:
    """A better reply, from moving each of these entries alone. None if none gains."""
    here, reach = start, FURTHEST * units(start, problem.lower, problem.upper)
    ends = np.maximum(problem.lower, start.u - reach), np.minimum(problem.upper, start.u + reach)
    for entry in entries[:MOST_ENTRIES]:
        trials = (_just_past_the_edge(problem, here, entry, end[entry]) for end in ends)
        here = next((trial for trial in trials if trial is not None), here)
    return None if here is start else here


def _just_past_the_edge(problem: Reduced[R], here: R, entry: int, end: float) -> R | None:
    """Between the last value at which the cost is level and the first at which it is higher, it may be lower."""
    margin, level, value = here.errors[0] + LEVEL * abs(here.values[0]), here.u[entry], end
    for _ in range(BISECTIONS if end != level else 0):
        trial = here.at(np.where(np.arange(len(here.u)) == entry, value, here.u), is_needed=False)
        if trial is None or not is_feasible(trial, problem.is_equality) or trial.values[0] > here.values[0] + margin:
            end = value
        elif trial.values[0] < here.values[0] - margin:
            return trial
        elif value == end:
            return None
        else:
            level = value
        value = (level + end) / 2
    return None
