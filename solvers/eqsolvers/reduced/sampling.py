"""Choices that are spread over a leader's range."""

from collections.abc import Iterator

import numpy as np

# Each sample's distance from a bound, or from the start, is scaled by up to this power of ten, in turn.
DECADES = 0, 1, 0, 3, 0, 2, 0, 6


def spread(
    lower: np.ndarray, upper: np.ndarray, centre: np.ndarray, count: int, random: np.random.Generator
) -> Iterator[np.ndarray]:
    """Points without end: Latin hypercubes of `count` between two bounds, and many distances towards a missing one."""
    size = np.maximum(np.abs(centre), np.abs(centre).mean() if len(centre) else 0.0)
    anchor, size = np.clip(0.0, lower, upper), np.where(size > 0, size, 1.0)
    while True:
        strata = random.permuted(np.tile(np.arange(count), (len(centre), 1)), axis=1).T
        for stratum, decades in zip(strata, DECADES * count):
            scale = 10 ** random.uniform(-decades, decades)
            low = np.where(np.isfinite(lower), lower, np.minimum(upper, centre) - 3 * size * scale)
            high = np.where(np.isfinite(upper), upper, np.maximum(lower, centre) + 3 * size * scale)
            point = low + (stratum + random.random(len(centre))) / count * (high - low)
            # A bound such as 1e9 often means "none", so some samples keep near 0.
            yield np.where(
                np.isfinite(upper - lower) & (decades > 1), anchor + (point - anchor) * min(scale, 1 / scale), point
            )
