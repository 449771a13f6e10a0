"""Starting points: drawn at random, or moved to where the model is defined."""

from typing import Protocol

import numpy as np

from eqmodel._compiler.kkt import System
from eqmodel._compiler.numeric.function import Function
from eqmodel._kkt.multipliers import fit_multipliers
from eqmodel._kkt.point import evaluate
from eqmodel._results.points import default_start

DOMAIN_TRIES = 200
NUDGE = 5e-3


class Bounded(Protocol):
    lower: np.ndarray
    upper: np.ndarray


def random_point(instance: Bounded, centre: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Uniform between two bounds. Towards a missing one, from a tenth to a hundred times the centre's size."""
    lower, upper = instance.lower, instance.upper
    radius = np.maximum(np.abs(centre), np.abs(centre).mean() or 1.0) * 10 ** random.uniform(-1, 2)
    low = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, centre) - radius)
    high = np.where(np.isfinite(upper), upper, np.where(np.isfinite(lower), lower, centre) + radius)
    # A bound such as 1e9 usually means "none", so every other draw stays near the centre.
    if random.random() < 0.5:
        far = high - low > 1000 * radius
        low, high = (
            np.where(far, np.maximum(low, centre - radius), low),
            np.where(far, np.minimum(high, centre + radius), high),
        )
    return low + random.random(len(centre)) * (high - low)


def off_the_apexes(system: System, x: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """If some norm is 0 at x, a point downhill from it, with multipliers. A norm has no direction at 0 to follow."""
    instance, problem = system.instance, system.instance.problem
    norms = problem.cached("norms", lambda: Function(problem.graph, problem.norms, problem.x, problem.p))
    if norms.values(x, instance.p).all():
        return None
    if not (slopes := system.values(system.join(x))[: len(x)]).any():
        return None
    scale = np.minimum(np.maximum(np.abs(x), 1.0), instance.upper - instance.lower)
    x = instance.clip(x - NUDGE * scale * slopes / np.abs(slopes).max())
    # Without multipliers the constraints give no curvature, so every one is taken as binding.
    return (x, fit_multipliers(kkt, 1.0)) if (kkt := evaluate(system, x, None)).is_defined else None


def defined_start(system: System, x: np.ndarray, random: np.random.Generator) -> np.ndarray | None:
    """In place of an x where the model is undefined, a point where it has values: a near one if possible."""
    instance = system.instance
    for attempt in range(1, DOMAIN_TRIES):
        if attempt <= 3:
            point = x + 10.0 ** (attempt - 3) * (default_start(instance) - x)
        elif attempt % 2:
            point = random_point(instance, x, random)
        else:
            # Domains such as sum(x) < 1 or x > 5 lie along the diagonal, where random points rarely fall.
            level = random.choice([-1, 1, 1]) * 10 ** random.uniform(-6, 6)
            point = instance.clip(
                np.where(np.isfinite(instance.lower), instance.lower, 0.0) + level * random.uniform(0.5, 1, len(x))
            )
        if np.isfinite(system.values(system.join(point))).all():
            return point
    return None
