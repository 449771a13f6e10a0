"""Strategy sets, for the `within` argument of `variable`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.verbs.data import read
from eqmodel._language.verbs.relations import Relation


class Strategy(NamedTuple):
    """A variable as its owners see it. In a family each of them has a set of its own."""

    x: Any
    # Sums an expression of the variable's shape over each owner's entries, or with `first_only` along the first axis.
    total: Callable[..., Any]
    # The number of leading axes that the family added, and whether each player owns some of the first axis instead.
    added_axes: int = 0
    is_divided: bool = False


def _refuse_negative(value: Any, what: str) -> None:
    tensor = read(value)
    if tensor.node is None and not (np.isfinite(tensor.entries) & (tensor.entries >= 0)).all():
        raise ModelError(f"The {what} is {value}, which leaves the set empty. Give a finite number >= 0.")


@dataclass(frozen=True, eq=False)
class Simplex:
    """x >= 0 with entries that add up to `total`: all of them, or those along `axis`."""

    total: Any = 1
    axis: int | str | None = None

    def __post_init__(self) -> None:
        _refuse_negative(self.total, "total of a Simplex")

    def _relation(self, strategy: Strategy) -> Relation:
        x, axis = strategy.x, self.axis
        if axis is None:
            return strategy.total(x) == self.total
        if isinstance(axis, int) and axis >= 0:
            axis += strategy.added_axes
        if strategy.is_divided and axis in (0, -x.ndim, x.dims[0]):
            return strategy.total(x, first_only=True) == self.total
        return x.sum(axis) == self.total


@dataclass(frozen=True, eq=False)
class Ball:
    """The points within `radius` of `center`, stated as |x - center|^2 <= radius^2."""

    center: Any = 0
    radius: Any = 1

    def __post_init__(self) -> None:
        _refuse_negative(self.radius, "radius of a Ball")

    def _relation(self, strategy: Strategy) -> Relation:
        radius = np.asarray(self.radius) if isinstance(self.radius, list | tuple) else self.radius
        return strategy.total((strategy.x - self.center) ** 2) <= radius**2


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """A @ x <= b."""

    A: Any
    b: Any

    def _relation(self, strategy: Strategy) -> Relation:
        x = strategy.x
        if strategy.is_divided:
            raise ModelError(
                "With owner=, players differ in their numbers of variables. State A @ x <= b by subject_to."
            )
        if strategy.added_axes:
            rows = x if x.ndim == 2 else x.reshape(len(x), -1)
            return rows @ (self.A.T if hasattr(self.A, "T") else np.transpose(self.A)) <= self.b
        return (x if x.ndim == 1 else np.ravel(x)).__rmatmul__(self.A) <= self.b


StrategySet = Simplex | Ball | Polyhedron
