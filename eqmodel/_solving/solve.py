"""One call of a solver, and the solve and the check of a problem in which nobody leads."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqmodel._allowance import GRACE, allowing
from eqmodel._checker.verdict import Status, Verdict, best_evidence
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance, Problem
from eqmodel._compiler.restricting import part_numbers, parts
from eqmodel._convexity.kinks import check_kinks
from eqmodel._kkt.tolerances import KKT_TOLERANCE, LOOSEST, TOLERANCE
from eqmodel._results.outcome import Outcome
from eqmodel._results.points import read_point
from eqmodel._results.result import Result
from eqmodel._solving.conclusion import conclude
from eqmodel._solving.merging import merged
from eqmodel._solving.methods import METHODS, Method
from eqmodel._solving.options import check_arguments
from eqmodel._solving.progress import Progress
from eqmodel._solving.run import Run
from eqsolvers.monitor import Candidate, Interrupted, Monitor, Record, Stop

# The arguments that every method takes, beside `start` and `parameters`, with their defaults.
SETTINGS: dict[str, Any] = {
    "tol": 1e-8,
    "max_iterations": None,
    "max_evaluations": None,
    "time_limit": None,
    "subsolver": "auto",
    "search": "auto",
    "seed": 0,
    "progress": None,
    "callback": None,
}


@dataclass
class Call:
    """What the user asked for. `options` are the method's own."""

    method: str
    start: Any
    parameters: Any
    settings: dict[str, Any]
    options: dict[str, Any]
    bar: Progress
    began: float

    @property
    def seed(self) -> int:
        return int(self.settings["seed"])

    def monitor(self, evaluations: int | None = None) -> Monitor:
        """`evaluations` is the method's own budget, which the user's replaces."""
        settings = self.settings
        budget = evaluations if settings["max_evaluations"] is None else int(settings["max_evaluations"])
        monitor = Monitor(settings["tol"], settings["max_iterations"], budget, settings["time_limit"])
        # Compiling cannot be cut short, but it counts.
        monitor.deadline -= time.perf_counter() - self.began
        monitor.stage, monitor.listener = self.method, _listener(self.bar, settings["callback"])
        return monitor


@contextmanager
def calling(model: Any, method: str, arguments: Mapping[str, Any]) -> Iterator[Call]:
    """Checks the common arguments, and shows progress from the start of compiling."""
    began, options = time.perf_counter(), dict(arguments)
    start, parameters = options.pop("start", None), options.pop("parameters", None)
    settings = {name: options.pop(name, default) for name, default in SETTINGS.items()}
    check_arguments({name: value for name, value in settings.items() if value is not SETTINGS[name]})
    with Progress(getattr(model, "name", ""), settings["progress"]) as bar, allowing(search=settings["search"]):
        if getattr(model, "_compiled", None) is None:
            bar.announce("compiling")
        yield Call(method, start, parameters, settings, options, bar, began)


def solve_problem(problem: Problem, call: Call) -> Result:
    chosen, instance, start = METHODS[call.method], Instance(problem, call.parameters), call.start
    x, multipliers = read_point(instance, start, "start", partial=True)
    monitor = call.monitor(chosen.evaluations)
    earlier = start._outcome if isinstance(start, Result) and start._layout is problem.layout and start.solved else None
    x = instance.clip(x)
    if call.method != "auto" or (numbers := part_numbers(problem)) is None:
        return solve_instance(instance, x, multipliers, earlier, monitor, call)
    count, pieces = int(numbers.max()) + 1, []
    with allowing(share=1 / count):
        for is_own, part in parts(instance, numbers, x):
            own_multipliers = None if multipliers is None else multipliers * is_own[len(x) :]
            outcome = solve_instance(part, x, own_multipliers, None, monitor, call)._outcome
            pieces.append((is_own, outcome))
            x[:], monitor.best = outcome.x, None
            if outcome.status in (Status.LIMIT, Status.INTERRUPTED):
                break
            part.problem.forget()
    return Result(problem.shown, merged(instance, pieces, count), instance)


def solve_instance(
    instance: Instance,
    x: np.ndarray,
    multipliers: np.ndarray | None,
    earlier: Outcome | None,
    monitor: Monitor,
    call: Call,
) -> Result:
    chosen = METHODS[call.method]
    run = Run(instance, monitor, *tolerances(chosen, monitor.tol), call.settings["subsolver"], call.seed)
    run.x, run.multipliers, run.earlier, run.start_given = x.copy(), multipliers, earlier, call.start is not None
    stop = None
    with allowing(deadline=monitor.deadline + GRACE):
        try:
            candidate = chosen.run(run, **call.options)
        except (Stop, KeyboardInterrupt) as error:
            stop = error if isinstance(error, Stop) else Interrupted("Stopped by Ctrl-C.")
            candidate = monitor.best or Candidate(run.x)
        return conclude(run, call.method, candidate, stop, call.began, chosen.uses_gap)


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
            if hasattr(record, "objective"):
                measure = f"objective {record.objective:.6g}" + (
                    f", bound {record.bound:.6g}" if hasattr(record, "bound") else ""
                )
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


def check_point(problem: Problem, point: Any, parameters: Any, tolerance: float) -> Verdict:
    instance = Instance(problem, parameters)
    x, multipliers = read_point(instance, point, "point", partial=False)
    check_kinks(System(instance))
    return Verdict(best_evidence(instance, x, multipliers, tolerance, thorough=True), tolerance)
