"""`sweep`: one model, compiled once, solved at each point of a grid of parameters."""

import hashlib
import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, as_completed
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Unpack

import numpy as np

from eqmodel import _limits as limits
from eqmodel._calls import Compiled, check_method_for, compiled, solve_quietly
from eqmodel._checker.verdict import Evidence, Status, Verdict
from eqmodel._compiler.graphs.graph import CODES
from eqmodel._compiler.kkt import System, conditions_of
from eqmodel._compiler.problem import Instance, Problem, find_parameter, read_parameters
from eqmodel._errors import ModelError, SolveWarning, brief
from eqmodel._integers.model import Integral
from eqmodel._integers.results import IntegerResult
from eqmodel._integers.solving import read_integer_point
from eqmodel._kkt.point import evaluate
from eqmodel._kkt.tolerances import TOLERANCE
from eqmodel._language.graph.nodes import OnceSwapped
from eqmodel._leaders.results import LeaderResult
from eqmodel._leaders.split import Split
from eqmodel._models.model import Model
from eqmodel._results.collections import Sweep
from eqmodel._results.outcome import Outcome
from eqmodel._results.points import read_point
from eqmodel._results.result import Result
from eqmodel._routes.model import Routed, RoutedInstance
from eqmodel._routes.results import RoutedResult
from eqmodel._routes.solving import read_start
from eqmodel._solving.arguments import (
    MethodName,
    ParameterValues,
    PointLike,
    SweepOptions,
)
from eqmodel._solving.options import check_arguments
from eqmodel._solving.progress import Progress
from eqmodel._solving.solve import SETTINGS
from eqmodel._studies import shipping
from eqmodel._studies.checkpoint import Checkpoint

Point = dict[str, Any]
LONGEST_CHUNK = 200
# Two ways of evaluating one model agree to this share of each condition's terms.
SAME = 1e-11


def sweep(
    model: Model,
    grid: Mapping[Any, Iterable[Any]],
    executor: Executor | None = None,
    *,
    method: MethodName = "auto",
    start: PointLike | None = None,
    parameters: ParameterValues | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Unpack[SweepOptions],
) -> Sweep:
    """Solve a model for every combination of some parameters' values.

    Each point starts from a solved neighbour. A point that fails is recorded, and one `SolveWarning` counts them.

    Args:
        model: The model, which is compiled once.
        grid: A list of values for each parameter, by name. The last parameter changes fastest. A dict as a value
            changes only the entries that it names, as in `{"cost": [{"coal": 20}, {"coal": 30}]}`.
        executor: A `concurrent.futures` executor, to solve in parallel. The results do not depend on it.
        method: As for `solve`.
        start: As for `solve`, for the points that have no solved neighbour.
        parameters: Values of other parameters, for the whole sweep.
        checkpoint: A file that keeps the finished points, so that a later call goes on where this one stopped.
        progress: Whether to show a bar. By default one appears after two seconds, on a terminal or in a notebook.
        **options: Any other arguments of `solve`, for each point.

    Returns:
        A `Sweep`: a sequence of results, with `points`, `to_frame` and `plot`.

    Raises:
        ModelError: If the grid names no parameter of the model.
        FileError: If the checkpoint is that of another sweep.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game("duopoly")
        >>> firms, tax = game.players("firm", ["Ada", "Bo"]), game.parameter("tax", 0.0)
        >>> q = firms.variable("q", lower=0)
        >>> firms.maximize((12 - q.sum() - tax) * q)
        >>> [round(result[q.sum()], 6) for result in eq.sweep(game, {"tax": [0, 3, 6]})]
        [8.0, 6.0, 4.0]
    """
    problem = compiled(model)
    check_arguments({"progress": progress} | {name: value for name, value in options.items() if name in SETTINGS})
    check_method_for(problem, method, {name: value for name, value in options.items() if name not in SETTINGS})
    values = read_parameters(problem, parameters)
    axes = _read_grid(problem, grid, values)
    base = {name: problem.parameters[name].shaped(values[name]) for name in values}
    points = [dict(zip(axes, values)) for values in product(*axes.values())]
    first = None if start is None else _read_start(problem, parameters, start)
    job = _Job(method, first, {name: value for name, value in base.items() if name not in axes}, dict(options))
    store = None
    if checkpoint is not None:
        was_misread = any(type(node) is OnceSwapped for node in model._nodes)
        store = Checkpoint(checkpoint, _identity(model, axes, job), partial(_review, problem), was_misread)
    stored = store.finished if store else {}
    finished = {number: outcome for number, outcome in stored.items() if _is_finished(problem, outcome)}
    with Progress(model.name, progress, total=len(points)) as bar:
        try:
            for outcomes in _schedule(model, job, points, finished, executor):
                if store:
                    store.add(outcomes)
                finished.update(outcomes)
                bar.show(f"{len(finished):,} of {len(points):,} points", len(finished))
        except KeyboardInterrupt:
            pass
    results = [
        _result(problem, job.fixed | point, finished.get(number) or stored.get(number))
        for number, point in enumerate(points)
    ]
    if failed := [result for result in results if not result.solved]:
        text = f"{len(failed):,} of {len(results):,} points of '{model.name}' are not solved."
        warnings.warn(f"{text} The first: {failed[0].message}", SolveWarning, stacklevel=2)
    return Sweep(problem.shown, results, points)


def _is_finished(problem: Compiled, outcome: Outcome) -> bool:
    """Limits may differ between calls, so a stored point that one of them stopped is solved again."""
    if outcome.status == Status.LIMIT:
        return False
    if not isinstance(problem, Problem) or CODES["ramp"] not in problem.graph.op[: problem.graph.size]:
        return True
    # So is one from a release in which a squared hinge was a kink, with multipliers of its own.
    with problem.lock:
        return outcome.status != Status.SOLVED or len(outcome.conditions) == len(conditions_of(problem).z)


def _read_start(problem: Compiled, parameters: Any, start: Any) -> np.ndarray:
    if isinstance(problem, Integral):
        return read_integer_point(problem.at(parameters), start, "start", partial=True)[0]
    if isinstance(problem, Split):
        hierarchy, x, _ = problem.read(parameters, start, "start", partial=True)
        return problem.shown_x(hierarchy.start, x)
    if isinstance(problem, Routed):
        return read_start(RoutedInstance(problem, Instance(problem.outer, parameters)), start, "start", partial=True)[0]
    return read_point(Instance(problem, parameters), start, "start", partial=True)[0][: problem.shown.size]


def _read_grid(problem: Compiled, grid: Any, base: dict[str, np.ndarray]) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping) or not grid:
        raise TypeError("The grid must be a dict from parameter names to lists of values, such as {'tax': [0, 1, 2]}.")
    axes, count = {}, 1
    for key, values in grid.items():
        parameter = find_parameter(problem, key)
        if isinstance(values, Mapping):
            label = next(iter(values), "label")
            raise TypeError(
                f"The grid for '{parameter.name}' must be a list of values, not a dict. To vary one entry, give a dict "
                f"for each point: {{{parameter.name!r}: [{{{label!r}: value}} for value in values]}}."
            )
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise TypeError(f"The grid for '{parameter.name}' must be a list of values, not {brief(values)}.")
        listed: Any = values if hasattr(values, "__len__") else list(values)
        if not len(listed):
            raise ValueError(f"The grid for '{parameter.name}' is empty. Give at least one value.")
        limits.enforce(count := count * len(listed), limits.SWEEP_POINTS, "points in the grid")
        axes[parameter.name] = [
            parameter.shaped(parameter.read(value, "grid value", base[parameter.name])) for value in listed
        ]
    return axes


@dataclass
class _Job:
    """What is the same for every point."""

    method: str
    start: np.ndarray | None
    fixed: Point
    options: dict[str, Any]

    def solve(self, model: Model, point: Point, neighbour: Outcome | None) -> Outcome:
        problem = compiled(model)
        start = self.start if neighbour is None else Result(problem.shown, neighbour)
        try:
            result = solve_quietly(
                model, self.method, start=start, parameters=self.fixed | point, progress=False, **self.options
            )
        except ModelError as error:
            return _unsolved(problem, self.fixed | point, Status.EVALUATION_ERROR, str(error))
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        return result._outcome

    def walk(
        self, model: Model, points: dict[int, Point], known: dict[int, Outcome], neighbour: Outcome | None
    ) -> Iterator[dict[int, Outcome]]:
        """Solve the points that are not known, in order, each from the last one solved."""
        for number, point in points.items():
            outcome = known.get(number) or self.solve(model, point, neighbour)
            neighbour = outcome if outcome.status == Status.SOLVED else neighbour
            if number not in known:
                yield {number: outcome}


def _work(packed: bytes, job: _Job, *chunk: Any) -> dict[int, Outcome]:
    return {number: outcome for step in job.walk(shipping.unpack(packed), *chunk) for number, outcome in step.items()}


def _schedule(
    model: Model, job: _Job, points: list[Point], finished: dict[int, Outcome], executor: Executor | None
) -> Iterator[dict[int, Outcome]]:
    """The grid is cut into chunks. Their first points are solved here, each from the one before.

    Every chunk thus starts on the same branch of equilibria, whoever solves the rest of it.
    """
    length = min(math.isqrt(len(points) - 1) + 1, LONGEST_CHUNK)
    packed = shipping.pack(model) if executor else b""
    futures: list[Future[dict[int, Outcome]]] = []
    neighbour = None
    try:
        for head in range(0, len(points), length):
            yield from job.walk(model, {head: points[head]}, finished, neighbour)
            neighbour = finished[head] if finished[head].status == Status.SOLVED else neighbour
            chunk = dict(enumerate(points[head + 1 : head + length], head + 1))
            known = {number: finished[number] for number in chunk if number in finished}
            if executor is None:
                yield from job.walk(model, chunk, known, neighbour)
            elif len(known) < len(chunk):
                futures.append(executor.submit(_work, packed, job, chunk, known, neighbour))
        # What the other workers finish is kept before one's failure is raised.
        yield from (future.result() for future in as_completed(futures) if not future.exception())
        for future in futures:
            future.result()
    except KeyboardInterrupt:
        done = [future for future in futures if future.done() and not future.cancelled() and not future.exception()]
        yield {
            number: outcome for future in done for number, outcome in future.result().items() if number not in finished
        }
    finally:
        for future in futures:
            future.cancel()


def _identity(model: Model, axes: dict[str, list[Any]], job: _Job) -> dict[str, str]:
    def digest(named: Mapping[str, Any]) -> str:
        # A function has no stable text, so only its presence counts.
        plain = {name: "function" if callable(value) else np.asarray(value).tolist() for name, value in named.items()}
        return hashlib.sha256(repr(plain).encode()).hexdigest()

    # Limits may change between calls: they decide how far a point gets, not which equilibrium it has.
    chosen = {name: job.options[name] for name in sorted(job.options) if name not in SETTINGS or name == "tol"}
    return {
        "model": shipping.fingerprint(model),
        "grid": digest(axes),
        "value of a parameter": digest(job.fixed),
        "method, start or option": digest({"method": job.method, "start": job.start, **chosen}),
    }


def _review(problem: Compiled, outcome: Outcome) -> bool | None:
    """None unless the model gives a stored point the conditions that it had. Then: whether its verdict stands."""
    sizes = {name: parameter.size for name, parameter in problem.parameters.items()}
    if (
        not isinstance(problem, Problem)
        or len(outcome.x) != problem.shown.size
        or {name: len(values) for name, values in outcome.parameters.items()} != sizes
    ):
        return None
    if not np.isfinite(outcome.conditions).all():
        return False
    with problem.lock, np.errstate(all="ignore"):
        system = System(Instance(problem, known=outcome.parameters))
        if len(outcome.conditions) != len(system.lower):
            return None
        kkt = evaluate(system, outcome.x, outcome.multipliers)
        same_bounds = np.allclose(
            [system.instance.lower, system.instance.upper], [outcome.lower, outcome.upper], rtol=1e-12, atol=0
        )
        if not (same_bounds and (np.abs(kkt.values - outcome.conditions) <= SAME * kkt.divisor).all()):
            return None
        tolerance = max(TOLERANCE, 2 * outcome.residual)
        evidence = Evidence(system, outcome.x, outcome.multipliers, tolerance, thorough=True)
        return outcome.status != Status.SOLVED or Verdict(evidence, tolerance, seeks_witness=False).solved


def _unsolved(problem: Compiled, parameters: Point, status: Status, message: str) -> Outcome:
    layout = problem.shown
    x, multipliers = np.full(layout.size, np.nan), np.full(layout.rows, np.nan)
    return Outcome(
        status=status,
        message=message,
        method="none",
        guarantee=None,
        x=x,
        multipliers=multipliers,
        conditions=np.append(x, multipliers),
        active=np.zeros(layout.size + layout.rows, dtype=bool),
        lower=x,
        upper=x,
        parameters={name: np.ravel(parameters[name]) for name in problem.parameters},
        residual=np.inf,
        violation=np.nan,
        iterations=0,
        evaluations=0,
        seconds=0.0,
        records=[],
        computed={
            "gap": None,
            "payoffs": dict.fromkeys(layout.optimizers, np.nan),
            "regret": dict.fromkeys(layout.players, np.nan),
        },
    )


def _result(problem: Compiled, parameters: Point, outcome: Outcome | None) -> Result:
    outcome = outcome or _unsolved(problem, parameters, Status.INTERRUPTED, "The sweep was stopped before this point.")
    if isinstance(problem, Integral):
        return IntegerResult(problem, outcome)
    if isinstance(problem, Split):
        return LeaderResult(problem, outcome)
    if isinstance(problem, Routed):
        return RoutedResult(problem, outcome)
    return Result(problem.shown, outcome, Instance(problem, known=outcome.parameters))
