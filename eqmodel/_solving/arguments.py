"""The arguments of `solve` as types, for editors and type checkers. `options.py` checks them at run time."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np

from eqmodel._language.expression import Expression
from eqmodel._language.hints import ExpressionLike
from eqmodel._results.result import Result
from eqsolvers.monitor import Record

# The names are for completion. Any string is let through, since that is the type of a name taken from a list.
MethodName: TypeAlias = (
    Literal["auto", "newton", "homotopy", "lemke", "reduced", "relaxation", "global"]
    | Literal["descent", "inexact", "penalty", "penalty-gap", "direct", "lipschitz-direct", "scarf", "restart"]
    | str
)
Search: TypeAlias = Literal["auto", "full"]
Subsolver: TypeAlias = Literal["auto", "ipopt"]
# A flat array, a dict by full name or by variable, or an earlier result.
PointLike: TypeAlias = ExpressionLike | Result
# By name or by parameter. A Mapping's keys are invariant, so naming both would reject a dict of either alone.
ParameterValues: TypeAlias = Mapping[Any, Any]


class _Options(TypedDict, total=False):
    alpha: float
    regularizer: Callable[[Expression, Expression], ExpressionLike] | None
    beta: float
    gamma: float
    line_search: Literal["armijo", "exact"]
    accuracy: float | Callable[[int], float]
    slack: float | Callable[[int], float] | None
    stopping: Literal["projected-gradient", "certified"]
    exact_every: int
    inner_start: Literal["previous", "x"]
    p: float
    penalties: Iterable[float] | Callable[[int], float] | None
    delta: float
    local_search: Literal["sdbox", "gradient"] | None
    global_evaluations: int
    epsilon: float
    eta: float
    lipschitz: float | Callable[[np.ndarray, np.ndarray], float] | None
    diagonal: Literal["model", "unit-cube"]
    penalty: float
    starts: int


class MethodOptions(_Options, total=False):
    """The options that only some methods take."""

    grid: float


class SweepOptions(_Options, total=False):
    """What `sweep` hands on to each solve. It has a `grid` of its own."""

    tol: float
    max_iterations: int | None
    max_evaluations: int | None
    time_limit: float | None
    subsolver: Subsolver
    search: Search
    seed: int
    callback: Callable[[Record], object] | None


class CompareOptions(SweepOptions, MethodOptions, total=False):
    """What `compare` hands on to each solve."""

    method: MethodName
    start: PointLike | None
    parameters: ParameterValues | None
