"""The stages of the default method. Each gives its attempts one by one, and an attempt returns a point or stalls."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from eqmodel._checker.free_scale import free_scale
from eqmodel._errors import ModelError
from eqmodel._solving.named import gap_objection
from eqmodel._solving.points import random_point
from eqmodel._solving.run import Run
from eqsolvers.continuation import continuation
from eqsolvers.homotopy import homotopy
from eqsolvers.interior import interior_point
from eqsolvers.monitor import Candidate, LimitReached, Stalled
from eqsolvers.newton import ITERATIONS, newton
from eqsolvers.protocols import Complementarity

Attempts = Iterator[Callable[[], Candidate]]
# A price that is fixed as the numeraire may belong to a free good, so several are tried.
NUMERAIRES = 4


def newton_from(
    run: Run,
    x: np.ndarray,
    multipliers: np.ndarray | None = None,
    proximal: bool = False,
    system: Complementarity | None = None,
) -> Candidate:
    """A short run, for a start that is one of many."""
    z, iterations = run.system.join(x, multipliers), ITERATIONS if proximal else 150
    return newton(system or run.system, z, run.monitor, patience=8, proximal=proximal, iterations=iterations)


def _finish(run: Run) -> Candidate:
    """Newton's method from the best point of a stage that stalled."""
    if not (best := run.monitor.best):
        raise Stalled
    run.rank(best)
    run.monitor.best, run.monitor.stage = None, "newton"
    return newton_from(run, best.x, best.multipliers)


def continued(run: Run) -> Attempts:
    def attempt() -> Candidate:
        system, earlier = run.system, run.earlier
        assert earlier is not None
        sides, is_affine = np.sign(earlier.conditions) * earlier.held, system.conditions.is_affine
        z = continuation(system, system.join(run.x, run.multipliers), sides, is_affine, run.monitor)
        candidate = Candidate(z[: system.primal], np.inf, z[system.primal :])
        evidence = run.evidence(candidate)
        if not evidence.balance.is_defined:
            raise Stalled
        candidate.measure = evidence.residual
        run.monitor.offer(candidate)
        run.monitor.record(candidate.x, residual=candidate.measure, step=1.0, multipliers=candidate.multipliers)
        if evidence.copy is None:
            raise Stalled
        return candidate

    yield attempt


def plain_newton(run: Run, **options: int) -> Attempts:
    yield partial(newton, run.system, run.start_with_multipliers(), run.monitor, **options)  # type: ignore[arg-type]


def interior(run: Run) -> Attempts:
    def attempt() -> Candidate:
        try:
            return interior_point(run.system, run.start_with_multipliers(), run.monitor)
        except Stalled:
            return _finish(run)

    yield attempt


def numeraires(run: Run) -> Attempts:
    """With one price fixed, the others cannot all collapse to 0. Its market then clears by Walras's law."""
    degrees, x = free_scale(run.system), run.start()
    if degrees is None:
        return
    prices = np.flatnonzero(degrees[: len(x)] == 1)
    x = np.where((degrees[: len(x)] == 1) & (x == 0), np.where(run.instance.upper > 0, 1.0, -1.0), x)
    for price in (
        prices[np.unique(np.linspace(0, len(prices) - 1, NUMERAIRES).round().astype(int))] if len(prices) else ()
    ):
        yield partial(newton_from, run, x, proximal=True, system=run.system.with_fixed(price, x[price]))


def proximal(run: Run) -> Attempts:
    yield partial(newton, run.system, run.start_with_multipliers(), run.monitor, proximal=True)


def _affordable_restarts(run: Run) -> int:
    """A restart costs about the cube of the size at worst, so large models get few."""
    return int(np.clip(30_000 / len(run.system.lower), 3, 300))


def restarts(run: Run, share: float) -> Attempts:
    """Newton's method from random points. Runs that drag on use up the share of several."""
    count = max(1, int(share * _affordable_restarts(run)))
    until = run.monitor.iterations + ITERATIONS + 40 * count
    for number in range(count):
        if run.monitor.iterations < until:
            yield partial(newton_from, run, random_point(run.instance, run.x, run.random), proximal=number % 8 == 3)


def path(run: Run, round_: int) -> Attempts:
    """The first path leaves from the start, and later ones from random points, with more steps."""
    anchor = (
        run.system.join(random_point(run.instance, run.x, run.random)) if round_ > 1 else run.start_with_multipliers()
    )
    yield partial(homotopy, run.system, anchor, run.monitor, run.random, 10 * _affordable_restarts(run) * round_)


def gap_method(run: Run, method: Callable[[Run], Candidate], budget: int) -> Attempts:
    """A short run of one of the papers' methods, to bring Newton's method within reach."""
    monitor = run.monitor

    def attempt() -> Candidate:
        allowed, is_own = monitor.max_evaluations, budget < monitor.remaining
        monitor.max_evaluations = monitor.evaluations + budget if is_own else allowed
        try:
            with suppress(Stalled, ModelError, *[LimitReached] * is_own):
                return method(run)
        finally:
            monitor.max_evaluations = allowed
        return _finish(run)

    if not gap_objection(run.problem):
        yield attempt
