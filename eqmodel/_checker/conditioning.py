"""Can the arithmetic see? A condition that only cancelled or underflowed to 0 is no evidence."""

from typing import Any

import numpy as np

from eqmodel._checker.explain import condition_name
from eqmodel._kkt.inverse import uneven
from eqmodel._kkt.refinement import Refined

# A move of this share of the variables' sizes must change each condition by more than its rounding.
VISIBLE = 1e-3
# Error bounds are pessimistic, so one under this is never held against a point.
RESOLVED = 1e-5


def ill_conditioning(refined: Refined, tolerance: float) -> str | None:
    """Why the conditions say nothing at this point, if that is so."""
    if refined.inverse is None:
        return None
    here, system = refined.kkt, refined.kkt.system
    error, problem = here.rounding.of_outputs(), system.instance.problem
    is_clear = refined.active & (system.is_fixed | (np.abs(here.values) > error) | _has_infinite_slope(refined))
    blind = ~is_clear & (error > VISIBLE * here.slopes.dot(here.size))
    if blind.any():
        blind &= ~_is_constant(refined) & ~(_change_nearby(refined) > 2 * error)
    if blind.any():
        name = condition_name(system, int(blind.argmax()))
        return f"Rounding hides {name} here: its terms cancel, underflow or meet a pole."
    if refined.inverse.is_regular:
        return None
    place = int(np.abs(refined.inverse.probe[: system.primal]).argmax())
    name = problem.layout.variable_name(place)
    if here.rounding.has_lost_data(len(here.z)):
        doubt = np.abs(refined.inverse.raw(error * uneven(len(error))) / here.size)[: system.primal]
        if not doubt.max() <= tolerance / 1000:
            return f"The model's constants are lost in rounding: '{name}' may be running off, or a penalty too large."
    if refined.inverse.is_only_ill_conditioned and (doubt := _uncertainty(refined, place)) > max(tolerance, RESOLVED):
        return f"The model is so ill-conditioned that rounding leaves '{name}' uncertain by {doubt:.0e} of its size."
    return None


def _uncertainty(refined: Refined, place: int) -> Any:
    """How far the conditions' rounding can move one variable, relative to its size."""
    assert refined.inverse is not None
    here = refined.kkt
    weights = refined.inverse.weights_of((np.arange(len(here.z)) == place) / here.size)
    return here.rounding.of_combination(weights, np.zeros(len(here.z)))


def _has_infinite_slope(refined: Refined) -> np.ndarray:
    """Those conditions were taken just inside the bound, where they are large."""
    rounding = refined.kkt.rounding
    return ~np.isfinite(rounding.work[rounding.tape.outputs]) & (refined.kkt.values != 0)


def _is_constant(refined: Refined) -> np.ndarray:
    """A condition without variables compares data, and rounding in that is the data's own."""
    here, conditions = refined.kkt, refined.kkt.system.conditions
    is_affine = conditions.problem.graph.degree[conditions.expressions] <= 1
    return is_affine & (here.slopes.dot(here.size) == 0) & np.isfinite(here.rounding.of_outputs())


def _change_nearby(refined: Refined) -> np.ndarray:
    """Where the slope is 0, as at a double root, the change is measured instead."""
    here, system = refined.kkt, refined.kkt.system
    pattern = uneven(len(here.z))
    move = VISIBLE * here.size * (pattern + np.sign(pattern)) / 2
    changes = [np.abs(system.values(np.clip(here.z + way, *system.domain)) - here.values) for way in (move, -move)]
    return np.fmax(*changes)
