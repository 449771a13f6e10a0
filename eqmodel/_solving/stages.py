"""The stages of the default method. Each gives its attempts one by one, and an attempt returns a point or stalls."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from eqmodel._checker.free_scale import free_scale
from eqmodel._checker.verdict import Evidence, best_replies
from eqmodel._compiler.subproblems import joint_reply
from eqmodel._errors import ModelError
from eqmodel._kkt.point import evaluate
from eqmodel._results.tables import spaced
from eqmodel._solving.named import gap_objection, run_lemke
from eqmodel._solving.points import random_point
from eqmodel._solving.run import Run
from eqsolvers.continuation import continuation
from eqsolvers.homotopy import homotopy
from eqsolvers.interior import interior_point
from eqsolvers.monitor import Candidate, LimitReached, Stalled
from eqsolvers.newton import ITERATIONS, PATIENCE, newton
from eqsolvers.protocols import Complementarity

Attempts = Iterator[Callable[[], Candidate]]
# A price that is fixed as the numeraire may belong to a free good, so several are tried.
NUMERAIRES = 4
JOINT_ROUNDS = 4
# Past this size a step costs so much that a run without headway must yield sooner.
DEAR_STEPS = 5000
# All the restarts together may touch this many unknowns, within these numbers of restarts.
RESTART_WORK, FEWEST_RESTARTS, MOST_RESTARTS = 30_000, 3, 300
# The iterations that one restart is expected to take. One restart in so many may escape by proximal steps.
RESTART_ITERATIONS, PROXIMAL_EVERY = 40, 8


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
        if not evidence.kkt.is_defined:
            raise Stalled
        candidate.measure = evidence.residual
        run.monitor.offer(candidate)
        run.monitor.record(candidate.x, residual=candidate.measure, step=1.0, multipliers=candidate.multipliers)
        if evidence.refined is None:
            raise Stalled
        return candidate

    yield attempt


def plain_newton(run: Run, patience: int | None = None) -> Attempts:
    patience = patience or (PATIENCE if len(run.system.lower) <= DEAR_STEPS else 3)
    yield partial(newton, run.system, run.start_with_multipliers(), run.monitor, patience)


def interior(run: Run) -> Attempts:
    def attempt() -> Candidate:
        try:
            return interior_point(run.system, run.start_with_multipliers(), run.monitor)
        except Stalled:
            return _finish(run)

    yield attempt


def from_reply(run: Run, reply: np.ndarray) -> Attempts:
    yield partial(newton_from, run, reply)


def square(run: Run) -> Attempts:
    """Plain Newton steps, which need no pairing of conditions with variables."""
    yield partial(newton, run.system.as_equations(), run.start_with_multipliers(), run.monitor, patience=4)


def pivoting(run: Run) -> Attempts:
    yield partial(run_lemke, run)


def apexes(run: Run) -> Attempts:
    run.pose_apexes()
    if run.best:
        yield partial(newton_from, run, run.best.x)
    yield from interior(run)
    yield from plain_newton(run)


def joint_replies(run: Run, x: np.ndarray | None = None) -> Attempts:
    """Ipopt lowers the players' own costs, so it heads for a minimum where Newton's method takes any flat place."""
    from eqmodel._subsolvers.ipopt import Program

    program = run.problem.cached("joint reply", lambda: Program(joint_reply(run.instance, run.x)))
    points = [run.start() if x is None else x]

    def attempt() -> Candidate:
        run.monitor.advance()
        parameters = np.append(run.instance.p, points[-1])
        solution = program.solve(points[-1], parameters, tolerance=1e-9, deadline=run.monitor.deadline)
        if not solution.converged:
            raise Stalled
        points.append(y := solution.y[: run.system.primal])
        evidence = Evidence(run.system, y, solution.multipliers[: len(run.problem.rows)], run.reach, thorough=True)
        kkt = (evidence.refined or evidence).kkt
        return newton(run.system, kkt.z, run.monitor, patience=3, iterations=30)

    for count in range(1, JOINT_ROUNDS + 1):
        if len(points) == count and (count == 1 or not np.allclose(points[-2], points[-1], rtol=1e-6, atol=0)):
            yield attempt


def global_replies(run: Run) -> Attempts:
    """Where payoffs are flat at the start, slopes lead nowhere, and only a search finds where they are not."""
    x: np.ndarray | None = run.start()
    for _ in range(JOINT_ROUNDS):
        run.monitor.check_time()
        if x is None or (x := best_replies(evaluate(run.system, x, None), run.tolerance)) is None:
            return
        yield partial(newton_from, run, x)


def numeraires(run: Run) -> Attempts:
    """With one price fixed, the others cannot all collapse to 0. Its market then clears by Walras's law."""
    degrees, x = free_scale(run.system), run.start()
    if degrees is None:
        return
    prices = np.flatnonzero(degrees[: len(x)] == 1)
    x = np.where((degrees[: len(x)] == 1) & (x == 0), np.where(run.instance.upper > 0, 1.0, -1.0), x)
    for price in prices[spaced(len(prices), NUMERAIRES)]:
        yield partial(newton_from, run, x, proximal=True, system=run.system.with_fixed(price, x[price]))


def proof_of_none(run: Run) -> Attempts:
    run.give_up_if_hopeless()
    yield from ()


def proximal(run: Run) -> Attempts:
    yield partial(newton, run.system, run.start_with_multipliers(), run.monitor, proximal=True)


def _affordable_restarts(run: Run) -> int:
    """A restart costs about the cube of the size at worst, so large models get few."""
    return int(np.clip(RESTART_WORK / len(run.system.lower), FEWEST_RESTARTS, MOST_RESTARTS))


def restarts(run: Run, share: float) -> Attempts:
    """Newton's method from random points. Runs that drag on use up the share of several."""
    count = max(1, int(share * _affordable_restarts(run)))
    until = run.monitor.iterations + ITERATIONS + RESTART_ITERATIONS * count
    for number in range(count):
        if run.monitor.iterations < until:
            start = random_point(run.instance, run.x, run.random)
            yield partial(newton_from, run, start, proximal=number % PROXIMAL_EVERY == 3)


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
            # The user's own limit must still end the solve.
            with suppress(Stalled, ModelError, LimitReached if is_own else Stalled):
                return method(run)
        finally:
            monitor.max_evaluations = allowed
        return _finish(run)

    if not gap_objection(run.problem):
        yield attempt
