"""Can the arithmetic see? A condition that only cancelled or underflowed to 0 is no evidence."""

import numpy as np

from eqmodel._checker.correction import Copy
from eqmodel._checker.inverse import uneven

# A move of this share of the variables' sizes must change each condition by more than its rounding.
VISIBLE = 1e-3


def blindness(copy: Copy, tolerance: float) -> str | None:
    """Why the conditions say nothing at this point, if that is so."""
    if copy.inverse is None:
        return None
    here, system = copy.balance, copy.balance.system
    error, problem = here.rounding.of_outputs(), system.instance.problem
    is_clear = copy.held & (system.is_fixed | (np.abs(here.values) > error) | _has_infinite_slope(copy))
    blind = ~is_clear & (error > VISIBLE * here.slopes.dot(here.size))
    if blind.any():
        blind &= ~_is_constant(copy) & ~(_change_nearby(copy) > 2 * error)
    if blind.any():
        place = int(blind.argmax())
        name = (
            f"the condition of '{problem.layout.variable_name(place)}'"
            if place < system.primal
            else f"the constraint '{problem.layout.row_name(min(place - system.primal, len(problem.rows) - 1))}'"
        )
        return f"Rounding hides {name} here: its terms cancel, underflow or meet a pole."
    if not copy.inverse.is_regular and here.rounding.has_lost_data(len(here.z)):
        doubt = np.abs(copy.inverse.raw(error * uneven(len(error))) / here.size)[: system.primal]
        if not doubt.max() <= tolerance / 1000:
            name = problem.layout.variable_name(doubt.argmax())
            return f"The model's constants are lost in rounding here, and '{name}' may be running off to infinity."
    return None


def _has_infinite_slope(copy: Copy) -> np.ndarray:
    """Those conditions were taken just inside the bound, where they are large."""
    rounding = copy.balance.rounding
    return ~np.isfinite(rounding.work[rounding.tape.outputs]) & (copy.balance.values != 0)


def _is_constant(copy: Copy) -> np.ndarray:
    """A condition without variables compares data, and rounding in that is the data's own."""
    here, conditions = copy.balance, copy.balance.system.conditions
    is_affine = conditions.problem.graph.degree[conditions.expressions] <= 1
    return is_affine & (here.slopes.dot(here.size) == 0) & np.isfinite(here.rounding.of_outputs())


def _change_nearby(copy: Copy) -> np.ndarray:
    """Where the slope is 0, as at a double root, the change is measured instead."""
    here, system = copy.balance, copy.balance.system
    pattern = uneven(len(here.z))
    move = VISIBLE * here.size * (pattern + np.sign(pattern)) / 2
    changes = [
        np.abs(system.values(np.clip(here.z + way, system.lower, system.upper)) - here.values) for way in (move, -move)
    ]
    return np.fmax(*changes)
