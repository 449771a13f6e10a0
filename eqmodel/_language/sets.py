"""Strategy sets, for the `within` argument of `variable`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.arrays import read
from eqmodel._language.dispatch import matmul
from eqmodel._language.relations import Relation


def _refuse_negative(value: Any, what: str) -> None:
    values, _ = read(value)
    if values.dtype != object and not (np.isfinite(values) & (values >= 0)).all():
        raise ModelError(f"The {what} is {value}, which leaves the set empty. Give a finite number >= 0.")


@dataclass(frozen=True, eq=False)
class Simplex:
    """x >= 0 with entries that add up to `total`: all of them, or those along `axis`."""

    total: Any = 1
    axis: int | None = None

    def __post_init__(self) -> None:
        _refuse_negative(self.total, "total of a Simplex")

    def _relation(self, x: Any) -> Relation:
        return x.sum(self.axis) == self.total


@dataclass(frozen=True, eq=False)
class Ball:
    """The points within `radius` of `center`, stated as |x - center|^2 <= radius^2."""

    center: Any = 0
    radius: Any = 1

    def __post_init__(self) -> None:
        _refuse_negative(self.radius, "radius of a Ball")

    def _relation(self, x: Any) -> Relation:
        return ((x - self.center) ** 2).sum() <= self.radius**2


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """A @ x <= b."""

    A: Any
    b: Any

    def _relation(self, x: Any) -> Relation:
        return matmul(self.A, x if x.ndim == 1 else np.ravel(x)) <= self.b


StrategySet = Simplex | Ball | Polyhedron
