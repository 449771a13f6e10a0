"""Starting points: read from the user, made up by default, or drawn at random."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._errors import ModelError, listing
from eqmodel._language.labels import is_pandas
from eqmodel._results.result import Result

DOMAIN_TRIES = 200


def default_start(instance: Instance) -> np.ndarray:
    """The declared starts. Elsewhere the point nearest 0 that is a unit, or half the range, inside the bounds."""
    margin = np.minimum(1.0, (instance.upper - instance.lower) / 2)
    inside = np.minimum(np.maximum(0.0, instance.lower + margin), instance.upper - margin)
    declared = np.concatenate([variable.initial for variable in instance.problem.variables])
    return instance.clip(np.where(np.isnan(declared), inside, declared))


def read_point(instance: Instance, point: Any, what: str, partial: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """x from a flat array, a dict by full name or a result, and the result's multipliers if they fit."""
    layout, multipliers = instance.problem.layout, None
    if isinstance(point, Result):
        if point._layout is layout:
            return point.x.copy(), point._outcome.multipliers
        if list(point._layout.constraints) == list(layout.constraints):
            multipliers = point._outcome.multipliers
        known = [name for name in point._layout.variables if name in layout.variables]
        point = {name: point[name] for name in known or point._layout.variables}
    if is_pandas(point) and len(layout.variables) == 1 and not set(point.index) <= set(layout.variables):
        point = dict.fromkeys(layout.variables, point)
    if point is None and partial:
        return default_start(instance), None
    if isinstance(point, Mapping) or (is_pandas(point) and set(point.index) <= set(layout.variables)):
        x, given = default_start(instance), {getattr(key, "name", key): value for key, value in point.items()}
        for name, value in given.items():
            variable = layout.variable(name)
            x[layout.span(variable)] = variable.read(value, what)
        if not partial and (missing := [f"'{name}'" for name in layout.variables if name not in given]):
            raise ModelError(f"The {what} has no value for {listing(missing)}. Give one for every variable.")
        return x, multipliers
    try:
        x = np.array(point, dtype=float).ravel()
    except (TypeError, ValueError):
        raise TypeError(f"The {what} must be a flat array of numbers, a dict by full name, or a result.") from None
    if len(x) != layout.size:
        raise ValueError(
            f"The {what} has {len(x)} entries, but the model has {layout.size} variables "
            f"({listing(layout.variables)}). Give one number for each, in order of declaration, or a dict by full name."
        )
    if not np.isfinite(x).all():
        name = instance.problem.x[int(np.argmin(np.isfinite(x)))].name
        raise ValueError(f"The {what} is NaN or infinite for '{name}'. Give finite numbers.")
    return x, None


def random_point(instance: Instance, centre: np.ndarray, random: np.random.Generator) -> np.ndarray:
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
