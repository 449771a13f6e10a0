"""`solve` and `check`, for any model."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from eqmodel._allowance import allowing
from eqmodel._checker.verdict import Verdict
from eqmodel._compiler.compiling import check_is_model, compile_model
from eqmodel._compiler.problem import Problem
from eqmodel._errors import ModelError, SolveWarning
from eqmodel._kkt.tolerances import LOOSEST, TOLERANCE
from eqmodel._leaders.solving import LEADER_METHODS, check_leader_method, check_with_leaders, solve_with_leaders
from eqmodel._leaders.split import Split, split
from eqmodel._models.model import Model
from eqmodel._results.result import Result
from eqmodel._solving.options import check_arguments, check_method
from eqmodel._solving.solve import calling, check_point, solve_problem
from eqsolvers.monitor import Record


def solve(
    model: Model,
    method: str = "auto",
    *,
    start: Any = None,
    parameters: Mapping[Any, Any] | None = None,
    tol: float = 1e-8,
    max_iterations: int | None = None,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    subsolver: str = "auto",
    search: str = "auto",
    seed: int = 0,
    progress: bool | None = None,
    callback: Callable[[Record], Any] | None = None,
    **method_options: Any,
) -> Result:
    """Find an equilibrium of `model`. If none is found, warn and return the best point with its status.

    `start` is a flat array, a dict by full name or an earlier result. `parameters` hold for this call only.
    `tol` bounds the scaled KKT residual, or the gap for the papers' methods. `callback` sees each record of
    the trace, and stops the solve by returning True. docs/methods.md lists the methods and their options.
    """
    settings = {
        "start": start,
        "parameters": parameters,
        "tol": tol,
        "max_iterations": max_iterations,
        "max_evaluations": max_evaluations,
        "time_limit": time_limit,
        "subsolver": subsolver,
        "search": search,
        "seed": seed,
        "progress": progress,
        "callback": callback,
    }
    return warn_if_unsolved(solve_quietly(model, method, **settings, **method_options))


def warn_if_unsolved(result: Result) -> Result:
    """At the line that called this function's caller."""
    if not result.solved:
        text = f"'{result._layout.name}' is not solved ({result.status}). {result.message}"
        warnings.warn(text, SolveWarning, stacklevel=3)
    return result


def compiled(model: Any) -> Problem | Split:
    check_is_model(model)
    # Looking for leaders visits every player, which a warm solve cannot afford.
    if (known := model._compiled) is not None:
        return known
    return split(model) if model._leaders else compile_model(model)


def check_method_for(source: Problem | Split, method: Any, options: Mapping[str, Any]) -> None:
    if isinstance(source, Split):
        check_leader_method(method, options)
    elif method in LEADER_METHODS[1:]:
        raise ModelError(f"The method '{method}' is for a model with a leader or with complements. Use 'auto'.")
    else:
        check_method(method, options, source)


def solve_quietly(model: Model, method: str = "auto", **arguments: Any) -> Result:
    """`solve` without the warning, for callers that report many results together."""
    with calling(model, method, arguments) as call:
        source = compiled(model)
        with source.lock, np.errstate(all="ignore"):
            check_method_for(source, method, call.options)
            return solve_with_leaders(source, call) if isinstance(source, Split) else solve_problem(source, call)


def check(
    model: Model,
    point: Any,
    *,
    parameters: Mapping[Any, Any] | None = None,
    tol: float = TOLERANCE,
    search: str = "auto",
) -> Verdict:
    """The verdict on any point: a flat array, a dict by full name or a result. `tol` is a relative error."""
    check_arguments({"tol": tol, "search": search})
    source, tolerance = compiled(model), min(tol, LOOSEST)
    with source.lock, np.errstate(all="ignore"), allowing(search=search):
        if isinstance(source, Split):
            return check_with_leaders(source, point, parameters, tolerance)
        return check_point(source, point, parameters, tolerance)
