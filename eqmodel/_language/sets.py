"""Strategy sets, for the `within` argument of `variable`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.hints import ExpressionLike
from eqmodel._language.printing.expressions import in_brief
from eqmodel._language.routes import Routes
from eqmodel._language.verbs.data import Operand, read
from eqmodel._language.verbs.relations import Relation


class Strategy(NamedTuple):
    """A variable as its owners see it. In a family each of them has a set of its own."""

    x: Any
    # Sums an expression of the variable's shape over each owner's entries, or with `first_only` along the first axis.
    total: Callable[..., Any]
    # The number of leading axes that the family added, and whether each player owns some of the first axis instead.
    added_axes: int = 0
    is_divided: bool = False


class _OnOneLine:
    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={_brief(value)}' for name, value in vars(self).items())})"


def _brief(value: object) -> str:
    if isinstance(value, Operand):
        return in_brief(read(value))
    shape = getattr(value, "shape", ())
    return f"<{type(value).__name__} of shape {shape}>" if shape else repr(value)


def _refuse_negative(value: Any, what: str) -> None:
    tensor = read(value)
    if tensor.node is None and not (np.isfinite(tensor.entries) & (tensor.entries >= 0)).all():
        raise ModelError(f"The {what} is {value}, which leaves the set empty. Give a finite number >= 0.")


@dataclass(frozen=True, eq=False, repr=False)
class Simplex(_OnOneLine):
    """The strategy set of entries >= 0 that add up to a total, such as mixed strategies or shares.

    Pass it as `within=` to `variable`. The set of `x` is the constraint named `x_set`.

    Args:
        total: The sum: a number, data or an expression in parameters.
        axis: The axis along which the entries add up to it, by name or number. By default all do together.

    Raises:
        ModelError: If the total is negative.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> x = model.variable("x", 3, within=eq.Simplex())
        >>> model.maximize(x @ [1, 3, 2])
        >>> eq.solve(model)[x].round(6).tolist()
        [0.0, 1.0, 0.0]
    """

    total: ExpressionLike = 1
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


@dataclass(frozen=True, eq=False, repr=False)
class Ball(_OnOneLine):
    """The strategy set |x - center|^2 <= radius^2, to pass as `within=` to `variable`.

    Args:
        center: A number for every entry, or a point.
        radius: A number, or an expression in parameters.

    Raises:
        ModelError: If the radius is negative.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> x = model.variable("x", 2, within=eq.Ball(radius=5))
        >>> model.maximize(x @ [3, 4])
        >>> eq.solve(model)[x].round(6).tolist()
        [3.0, 4.0]
    """

    center: ExpressionLike = 0
    radius: ExpressionLike = 1

    def __post_init__(self) -> None:
        _refuse_negative(self.radius, "radius of a Ball")

    def _relation(self, strategy: Strategy) -> Relation:
        radius: Any = np.asarray(self.radius) if isinstance(self.radius, list | tuple) else self.radius
        return strategy.total((strategy.x - self.center) ** 2) <= radius**2


@dataclass(frozen=True, eq=False, repr=False)
class Polyhedron(_OnOneLine):
    """The strategy set A @ x <= b, to pass as `within=` to `variable`.

    Args:
        A: A matrix, dense or sparse, with a column for each entry of the variable.
        b: A limit for each of its rows.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> x = model.variable("x", 2, lower=0, within=eq.Polyhedron([[1, 2], [2, 1]], [6, 6]))
        >>> model.maximize(x.sum())
        >>> eq.solve(model)[x].round(6).tolist()
        [2.0, 2.0]
    """

    A: ExpressionLike
    b: ExpressionLike

    def _relation(self, strategy: Strategy) -> Relation:
        x = strategy.x
        A: Any = self.A
        if strategy.is_divided:
            raise ModelError(
                "With owner=, players differ in their numbers of variables. State A @ x <= b by subject_to."
            )
        if strategy.added_axes:
            rows = x if x.ndim == 2 else x.reshape(len(x), -1)
            return rows @ (A.T if hasattr(A, "T") else np.transpose(A)) <= self.b
        return (x if x.ndim == 1 else np.ravel(x)).__rmatmul__(A) <= self.b


StrategySet = Simplex | Ball | Polyhedron | Routes
