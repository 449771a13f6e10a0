"""Can rounding hide an error? A condition that only cancelled or underflowed to 0 is no evidence."""

from typing import Any

import numpy as np

from eqmodel._checker.explain import condition_name
from eqmodel._compiler.graphs.indexing import largest_by
from eqmodel._compiler.numeric.intervals import EPSILON
from eqmodel._compiler.problem import Problem
from eqmodel._kkt.inverse import uneven
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.refinement import Refined
from eqmodel._kkt.tolerances import RESOLVED, VISIBLE


def ill_conditioning(refined: Refined, tolerance: float) -> str | None:
    """Why the conditions say nothing at this point, if that is so."""
    if refined.inverse is None:
        return None
    here, system = refined.kkt, refined.kkt.system
    error, problem = here.rounding.of_outputs(), system.instance.problem
    if (player := _drowned_player(here)) is not None:
        return _huge_multipliers(problem, player)
    is_clear = refined.active & (system.is_fixed | (np.abs(here.values) > error))
    is_clear[here.steep] = True
    hidden = ~is_clear & (error > VISIBLE * here.slopes.dot(here.size))
    if hidden.any():
        hidden &= ~_is_constant(refined) & ~(_change_nearby(refined) > 2 * error)
    if hidden.any():
        name = condition_name(system, int(hidden.argmax()))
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


def _huge_multipliers(problem: Problem, player: int) -> str:
    return (
        f"The multipliers are so large that their rounding hides the objective of {problem.title(player)}: its "
        "constraints may have no multipliers here, as when complementarity is typed as a product."
    )


def unseen_slope(refined: Refined, players: np.ndarray) -> str | None:
    """Whether huge multipliers on curved constraints make a condition so steep that any slope is within its noise.

    That is harmless where replies are bounded by proof. A search alone cannot make up for it.
    """
    kkt, primal = refined.kkt, refined.kkt.system.primal
    problem = kkt.system.instance.problem
    if not kkt.multipliers[: len(problem.rows)][problem.row_degrees > 1].any():
        return None
    noise, size = kkt.noise(refined.active)[:primal], kkt.size[:primal]
    is_pressed = refined.active[:primal] & (np.abs(kkt.values[:primal]) > noise)
    # A slope far under the player's others is not worth seeing.
    least = VISIBLE * (kkt.stakes / largest_by(problem.owner, size, problem.players))[problem.owner]
    is_unseen = (noise > VISIBLE * np.maximum(kkt.objective_terms, least)) & (kkt.objective_terms > 0) & ~is_pressed
    is_unseen &= players[problem.owner]
    return _huge_multipliers(problem, int(problem.owner[is_unseen.argmax()])) if is_unseen.any() else None


def _drowned_player(kkt: KKTPoint) -> int | None:
    """One in whose conditions huge multipliers cancel, so that any point would seem stationary."""
    system, primal = kkt.system, kkt.system.primal
    problem = system.instance.problem
    rows = slice(primal, primal + len(problem.rows))
    if not kkt.z[rows].any():
        return None
    multipliers = np.zeros(len(kkt.z))
    multipliers[rows] = np.abs(kkt.z[rows])
    pulls = np.where(system.is_fixed, 0.0, kkt.slopes.dot(multipliers) * kkt.size)[:primal]
    rounding = EPSILON * np.bincount(problem.owner, pulls, problem.players)
    is_drowned = (rounding > RESOLVED * kkt.stakes) & (kkt.stakes > 0)
    return int(is_drowned.argmax()) if is_drowned.any() else None


def _uncertainty(refined: Refined, place: int) -> Any:
    """How far the conditions' rounding can move one variable, relative to its size."""
    assert refined.inverse is not None
    here = refined.kkt
    weights = refined.inverse.weights_of((np.arange(len(here.z)) == place) / here.size)
    return here.rounding.of_combination(weights, np.zeros(len(here.z)))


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
