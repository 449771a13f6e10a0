"""Turns the end of a run into a result, with the checker's verdict and a message that says what to do next."""

import time

import numpy as np

from eqmodel._checker.explain import undefined, worst_conditions
from eqmodel._checker.verdict import Evidence, Status, Verdict
from eqmodel._kkt.refinement import LARGE
from eqmodel._results.outcome import Outcome
from eqmodel._results.result import Result
from eqmodel._solving.run import Hopeless, IllConditioned, Run
from eqsolvers.monitor import Candidate, Interrupted, LimitReached, Monitor, Stop

GO_ON = "To go on, pass this result as `start`, with the same `parameters` and higher limits."


def conclude(
    run: Run, method: str, candidate: Candidate, stop: Stop | None, began: float, uses_gap: bool = False
) -> Result:
    """Have the checker judge the point, and put the result together."""
    monitor = run.monitor
    cut_short = isinstance(stop, Interrupted) or (isinstance(stop, LimitReached) and candidate.measure > monitor.tol)
    try:
        if cut_short:
            # Refining a large point takes seconds, which whoever stopped the run does not have.
            is_large = len(run.system.lower) > LARGE
            verdict = Verdict(_unchecked(run, candidate) if is_large else run.evidence(candidate), None)
        else:
            verdict = run.verdict(candidate)
        status, message = _status(run, method, verdict, stop)
    except KeyboardInterrupt:
        verdict = Verdict(_unchecked(run, candidate), None)
        status, message = Status.INTERRUPTED, "Stopped by Ctrl-C while the point was being checked."
    except LimitReached as late:
        verdict = Verdict(_unchecked(run, candidate), None)
        status, message = _status(run, method, verdict, stop if isinstance(stop, LimitReached | Interrupted) else late)
    outcome = outcome_of(verdict, candidate.x, method, monitor, began)
    outcome.status, outcome.message = status, message
    if uses_gap and monitor.subsolvers:
        outcome.subsolvers = list(monitor.subsolvers)
        outcome.message += f" Subproblems were solved by: {', '.join(monitor.subsolvers)}."
    if uses_gap and (same := [r for r in monitor.records if r.x is candidate.x]):
        exact = getattr(same[-1], "exact_gap", same[-1].gap)
        if exact is not None:
            outcome.computed["gap"] = exact
    if run.problem.sources is not None:
        for record in outcome.records:
            record.x = record.x[: len(outcome.x)]
    return Result(run.problem.shown, outcome, run.instance, verdict)


def _unchecked(run: Run, candidate: Candidate) -> Evidence:
    return Evidence.unchecked(run.system, candidate.x, candidate.multipliers)


def outcome_of(verdict: Verdict, x: np.ndarray, method: str, monitor: Monitor, began: float) -> Outcome:
    """The numbers of a judged point, without the players' copies of implicit variables."""
    kkt, active = verdict._reported
    instance = kkt.system.instance
    size = instance.problem.shown.size
    shown = slice(None) if size == len(x) else np.r_[:size, len(x) : len(active)]
    return Outcome(
        status=verdict.status,
        message=verdict.message,
        method=method,
        guarantee=verdict.guarantee,
        x=x[:size] + 0.0,
        multipliers=kkt.multipliers + 0.0,
        conditions=kkt.values[shown],
        active=active[shown],
        lower=instance.lower[:size],
        upper=instance.upper[:size],
        parameters=instance.parameters,
        residual=verdict.residual,
        violation=verdict.violation,
        iterations=monitor.iterations,
        evaluations=monitor.evaluations,
        seconds=time.perf_counter() - began,
        records=monitor.records,
        partition=monitor.partition,
        isolated=verdict.isolated,
    )


def _status(run: Run, method: str, verdict: Verdict, stop: Stop | None) -> tuple[Status, str]:
    if verdict.solved:
        return Status.SOLVED, verdict.message + (" The method did not get as far as it aimed." if stop else "")
    kkt = verdict._kkt
    if isinstance(stop, LimitReached | Interrupted):
        status = Status.LIMIT if isinstance(stop, LimitReached) else Status.INTERRUPTED
        detail = worst_conditions(kkt, run.tolerance) if kkt.is_defined else undefined(kkt)
        return status, " ".join(filter(None, [str(stop), detail, GO_ON]))
    if verdict.status == Status.EVALUATION_ERROR:
        return verdict.status, verdict.message
    if not isinstance(stop, Hopeless):
        try:
            run.give_up_if_hopeless()
        except Hopeless as proof:
            stop = proof
    if isinstance(stop, Hopeless):
        return stop.status, str(stop)
    if isinstance(stop, IllConditioned):
        return Status.STALLED, f"{stop} {verdict.message}"
    advice = (
        "Try another start or seed, or eq.solve_all on a bounded box." if method == "auto" else "Try method='auto'."
    )
    if verdict.status == Status.NOT_EQUILIBRIUM and (stop is None or verdict._better_reply is not None):
        return Status.NOT_EQUILIBRIUM, f"{verdict.message} {advice}"
    return Status.STALLED, " ".join(filter(None, [str(stop or ""), verdict.message, advice]))
