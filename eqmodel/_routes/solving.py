"""`solve` for a model with Routes."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eqmodel._allowance import GRACE, allowing
from eqmodel._checker.explain import undefined
from eqmodel._checker.verdict import Evidence, Status, Verdict
from eqmodel._compiler.problem import Instance
from eqmodel._results.points import default_start, read_shown
from eqmodel._results.result import Result
from eqmodel._routes.explain import worst
from eqmodel._routes.model import Routed, RoutedInstance
from eqmodel._routes.naming import by_name
from eqmodel._routes.origins import from_origins, to_origins
from eqmodel._routes.results import RoutedResult, cut, outer_point, pool_of, shown_outcome
from eqmodel._routes.search import Found, Search, begin
from eqmodel._solving.conclusion import GO_ON, outcome_of
from eqmodel._solving.methods import METHODS
from eqmodel._solving.options import check_method
from eqmodel._solving.solve import Call, solve_instance
from eqsolvers.monitor import Interrupted, LimitReached, Monitor, Record, Stop
from eqsolvers.routes.equilibrate import Assignment
from eqsolvers.routes.pool import Pool


def check_routed_method(routed: Routed, method: Any, options: Mapping[str, Any]) -> None:
    is_named = isinstance(method, str) and method in METHODS and method != "auto"
    check_method(method, options, routed.by_origin(f"The method '{method}'") if is_named else routed.outer)


def read_start(at: RoutedInstance, point: Any, what: str, partial: bool) -> tuple[np.ndarray, Pool, np.ndarray]:
    """x as it was given. Then its routes, if it is a result, and the outer problem's z there."""
    routed, shown = at.routed, at.routed.shown
    x, multipliers = read_shown(shown, lambda: default_start(at.instance)[: shown.size], point, what, partial)
    if multipliers is None or len(multipliers) < shown.rows:
        multipliers = np.zeros(shown.rows)
    z = at.join(by_name(shown, np.append(x, np.nan_to_num(multipliers, posinf=0.0))))
    if not isinstance(point, Result):
        return x, Pool.empty(routed.networks.links), z
    return x, pool_of(routed, point._outcome), outer_point(at, point._outcome) if point._layout is shown else z


def solve_with_routes(routed: Routed, call: Call) -> RoutedResult:
    at = RoutedInstance(routed, Instance(routed.outer, call.parameters))
    start = begin(at, at.problem, *read_start(at, call.start, "start", partial=True)[1:])
    monitor = call.monitor(METHODS[call.method].evaluations)
    listener = monitor.listener

    def listen(record: Record) -> None:
        cut(record, routed.shown.size)
        if listener:
            listener(record)

    monitor.listener = listen
    found = _by_default(at, start, call, monitor) if call.method == "auto" else _by_name(at, start, call, monitor)
    outcome = shown_outcome(at, found)
    outcome.seconds = time.perf_counter() - call.began
    return RoutedResult(routed, outcome, found.inner if found.least is not None else None)


def _by_name(at: RoutedInstance, start: Assignment, call: Call, monitor: Monitor) -> Found:
    """A named method runs as it is, on flows by origin."""
    instance, x = to_origins(at, start.pool, start.z)
    inner = solve_instance(instance, x, None, None, monitor, call)
    return Found(inner, *from_origins(at, inner))


def _by_default(at: RoutedInstance, start: Assignment, call: Call, monitor: Monitor) -> Found:
    search, stop = Search(at, at.problem, start, call, monitor), None
    with allowing(deadline=monitor.deadline + GRACE):
        try:
            found = search.run()
            if found is not None and (found.inner.solved or found.inner.status == Status.INFEASIBLE):
                return found
        except (Stop, KeyboardInterrupt) as error:
            found, stop = None, error if isinstance(error, Stop) else Interrupted("Stopped by Ctrl-C.")
    pool, z, *_ = search.best
    if stop is None:
        at.refuse_negative(at.costs(z))
    if found is not None and found.inner.status == Status.NOT_EQUILIBRIUM:
        return found
    verdict = Verdict(Evidence.unchecked(at.system, z[: at.system.primal], z[at.system.primal :]), None)
    outcome = outcome_of(verdict, verdict._kkt.x, call.method, monitor, call.began)
    outcome = replace(outcome, residual=min(search.best.error, 1.0))
    if stop is not None:
        outcome.status = Status.LIMIT if isinstance(stop, LimitReached) else Status.INTERRUPTED
        outcome.message = f"{stop} {worst(at, pool, z)} {GO_ON}"
    elif not verdict._kkt.is_defined:
        outcome.status, outcome.message = Status.EVALUATION_ERROR, undefined(verdict._kkt) or ""
    else:
        outcome.message = (
            f"No equilibrium was found, and the model may have none. {worst(at, pool, z)} "
            "Check that the trips fit within any capacities, or try another start."
        )
    return Found(Result(at.routed.outer.layout, outcome), pool, z)
