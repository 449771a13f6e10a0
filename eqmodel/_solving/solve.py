"""`solve` and `check`."""

import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from eqmodel._checker.verdict import LOOSEST, TOLERANCE, Verdict, best_evidence
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance, Problem, compile_model
from eqmodel._convexity.kinks import check_kinks
from eqmodel._errors import SolveWarning
from eqmodel._models.model import Model
from eqmodel._results.points import read_point
from eqmodel._results.result import Result
from eqmodel._solving.conclusion import conclude
from eqmodel._solving.methods import Method
from eqmodel._solving.options import check_arguments, check_method
from eqmodel._solving.progress import Progress
from eqmodel._solving.run import Run
from eqsolvers.monitor import Candidate, Interrupted, Monitor, Record, Stop

# What the checker allows a KKT method that rounding keeps from reaching `tol`.
KKT_TOLERANCE = 1e-6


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
        "tol": tol,
        "max_iterations": max_iterations,
        "max_evaluations": max_evaluations,
        "time_limit": time_limit,
        "subsolver": subsolver,
        "seed": seed,
        "progress": progress,
        "callback": callback,
    }
    result = solve_quietly(model, method, start=start, parameters=parameters, **settings, **method_options)
    if not result.solved:
        warnings.warn(f"'{model.name}' is not solved ({result.status}). {result.message}", SolveWarning, stacklevel=2)
    return result


SETTINGS = {name: value for name, value in (solve.__kwdefaults__ or {}).items() if name not in ("start", "parameters")}


def solve_quietly(
    model: Model, method: str = "auto", *, start: Any = None, parameters: Any = None, **options: Any
) -> Result:
    """`solve` without the warning, for callers that report many results together."""
    began = time.perf_counter()
    settings = {name: options.pop(name, default) for name, default in SETTINGS.items()}
    check_arguments({name: value for name, value in settings.items() if value is not SETTINGS[name]})
    with Progress(getattr(model, "name", ""), settings["progress"]) as bar:
        if getattr(model, "_compiled", None) is None:
            bar.announce("compiling")
        return _solve(compile_model(model), method, start, parameters, settings, options, bar, began)


def _solve(
    problem: Problem,
    method: str,
    start: Any,
    parameters: Any,
    settings: dict[str, Any],
    options: dict[str, Any],
    bar: Progress,
    began: float,
) -> Result:
    with problem.lock, np.errstate(all="ignore"):
        chosen, instance = check_method(method, options, problem), Instance(problem, parameters)
        x, multipliers = read_point(instance, start, "start", partial=True)
        budget = chosen.evaluations if settings["max_evaluations"] is None else int(settings["max_evaluations"])
        monitor = Monitor(settings["tol"], settings["max_iterations"], budget, settings["time_limit"])
        monitor.stage, monitor.listener = method, _listener(bar, settings["callback"])
        run = Run(instance, monitor, *tolerances(chosen, monitor.tol), settings["subsolver"], int(settings["seed"]))
        run.x, run.multipliers, run.start_given = instance.clip(x), multipliers, start is not None
        if isinstance(start, Result) and start._layout is problem.layout and start.solved:
            run.earlier = start._outcome
        stop = None
        try:
            candidate = chosen.run(run, **options)
        except (Stop, KeyboardInterrupt) as error:
            stop = error if isinstance(error, Stop) else Interrupted("Stopped by Ctrl-C.")
            candidate = monitor.best or Candidate(run.x)
        return conclude(run, method, candidate, stop, began, chosen.uses_gap)


def tolerances(method: Method, tol: float) -> tuple[float, float]:
    """The checker's residual at which a method may stop, and the one that earns "solved"."""
    if not method.uses_gap:
        return min(tol, LOOSEST), min(max(tol, KKT_TOLERANCE), LOOSEST)
    # The gap is about the square of the error.
    tolerance = min(max(0.1 * tol**0.5, TOLERANCE), LOOSEST)
    return tolerance * method.margin, tolerance


def _listener(bar: Progress, callback: Callable[[Record], Any] | None) -> Callable[[Record], None]:
    def listen(record: Record) -> None:
        if bar.is_due():
            measure = f"gap {record.gap:.1e}" if record.residual is None else f"residual {record.residual:.1e}"
            bar.show(f"{record.stage}, iteration {record.iteration:,}, {measure}")
        if callback:
            # The callback gets copies, so that nothing it does can steer the method.
            copied = Record(
                **{name: np.copy(value) if np.ndim(value) else value for name, value in vars(record).items()}
            )
            answer = callback(copied)
            if isinstance(answer, bool | np.bool_) and answer:
                raise Interrupted("Stopped by the callback.")

    return listen


def check(model: Model, point: Any, *, parameters: Mapping[Any, Any] | None = None, tol: float = TOLERANCE) -> Verdict:
    """The verdict on any point: a flat array, a dict by full name or a result. `tol` is a relative error."""
    check_arguments({"tol": tol})
    problem = compile_model(model)
    with problem.lock, np.errstate(all="ignore"):
        instance, tolerance = Instance(problem, parameters), min(tol, LOOSEST)
        x, multipliers = read_point(instance, point, "point", partial=False)
        check_kinks(System(instance))
        return Verdict(best_evidence(instance, x, multipliers, tolerance, thorough=True), tolerance)
