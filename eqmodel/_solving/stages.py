"""The stages of the default method. Each gives its attempts one by one, and an attempt returns a point or stalls."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from eqmodel._checker.free_scale import free_scale
from eqmodel._checker.verdict import Evidence, Verdict, best_replies
from eqmodel._compiler.export.subproblems import joint_reply
from eqmodel._compiler.kkt import System
from eqmodel._compiler.parts import Part, as_ratios, block_numbers
from eqmodel._kkt.dust import curved_inequalities
from eqmodel._kkt.point import evaluate
from eqmodel._kkt.refinement import plain_steps, refine
from eqmodel._kkt.tolerances import EASING
from eqmodel._results.tables import spaced
from eqmodel._solving.blocks import Blocks, Quiet
from eqmodel._solving.named import run_lemke
from eqmodel._solving.points import random_point
from eqmodel._solving.run import Run
from eqsolvers.complementarity.interior import CAUTIOUS, PROXIMAL, interior_point
from eqsolvers.complementarity.newton import ITERATIONS, PATIENCE, newton
from eqsolvers.complementarity.simplex import minimizers, simplex
from eqsolvers.monitor import Candidate, Stalled
from eqsolvers.protocols import Complementarity

Attempts = Iterator[Callable[[], Candidate]]
# A price that is fixed as the numeraire may belong to a free good, so several are tried.
NUMERAIRES = 4
JOINT_ROUNDS = 4
# A first run of Newton's method that takes longer than this is better replaced than waited for.
FIRST_ITERATIONS = 150
# Past this size a step costs so much that a run without headway must yield sooner.
DEAR_STEPS = 5000
# All the restarts together may touch this many unknowns, within these numbers of restarts.
RESTART_WORK, FEWEST_RESTARTS, MOST_RESTARTS = 30_000, 3, 300
# The iterations that one restart is expected to take. One restart in so many may escape by proximal steps.
RESTART_ITERATIONS, PROXIMAL_EVERY = 40, 8
# Constraints are first eased by this share of their size, and then by a hundredth of that, up to so many times.
FIRST_EASING, EASINGS = 1e-3, 20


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
    if len(run.system.lower) > DEAR_STEPS:
        return newton(run.system, run.system.join(best.x, best.multipliers), run.monitor, patience=2, iterations=8)
    return newton_from(run, best.x, best.multipliers)


def continued(run: Run) -> Attempts:
    """From an earlier result: Newton steps with its active set, and then a few that may change that."""

    def attempt() -> Candidate:
        system, earlier = run.system, run.earlier
        assert earlier is not None
        sides = np.sign(earlier.conditions) * earlier.active
        z = None
        for z in plain_steps(system, system.join(run.x, run.multipliers), sides):  # noqa: B007
            run.monitor.advance()
            run.monitor.spend()
        if z is None:
            raise Stalled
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

    if run.earlier is not None and len(run.earlier.active) == len(run.system.lower):
        yield attempt
    yield partial(newton, run.system, run.start_with_multipliers(), run.monitor, patience=2)


def plain_newton(run: Run) -> Attempts:
    patience = PATIENCE if len(run.system.lower) <= DEAR_STEPS else 3
    yield partial(newton, run.system, run.start_with_multipliers(), run.monitor, patience, iterations=FIRST_ITERATIONS)


def ratios(run: Run) -> Attempts:
    """Newton's method on the logarithm of each condition's positive terms over its negative ones."""
    system, z = run.system, run.start_with_multipliers()
    if (expressions := as_ratios(system, z)) is not None:
        whole = Part(system, np.arange(len(z)), z, expressions)
        yield partial(newton, whole, z, run.monitor, iterations=FIRST_ITERATIONS)


def blocks(run: Run) -> Attempts:
    numbers = block_numbers(run.system)
    if len(np.unique(numbers[numbers >= 0])) > 1:
        yield partial(Blocks(run, numbers, run.start_with_multipliers()).solve, run.best)


def interior(run: Run) -> Attempts:
    """Where these steps falter on a linear program, HiGHS takes over. Any other program gets more cautious steps."""

    def attempt(proximal: float) -> Candidate:
        try:
            return interior_point(run.system, run.start_with_multipliers(), run.monitor, proximal)
        except Stalled:
            return _finish(run)

    def by_simplex(is_variable: np.ndarray) -> Candidate:
        run.monitor.stage = "simplex"
        return simplex(run.system, is_variable, run.monitor)

    yield partial(attempt, PROXIMAL)
    system, z = run.system, run.start_with_multipliers()
    if (is_variable := minimizers(system, z)) is not None:
        yield partial(by_simplex, is_variable)
    elif system.is_affine and system.jacobian(z).symmetrizer(~system.is_fixed) is not None:
        yield partial(attempt, CAUTIOUS)


def from_reply(run: Run, reply: np.ndarray, verdict: Verdict) -> Attempts:
    """First with the multipliers and the eased constraints of the point that the reply refuted, and then afresh."""
    refuted = verdict._exact
    if refuted.multipliers.any():
        yield partial(newton_from, run, reply, refuted.multipliers, system=_without_steep_bounds(refuted.system, reply))
    yield partial(newton_from, run, reply, system=_without_steep_bounds(run.system, reply))
    if refuted.system.dust is not None:
        yield from eased_constraints(run, reply)
    if (better := verdict._improved_reply()) is not None:
        yield partial(newton_from, run, better, system=_without_steep_bounds(run.system, better))


def _without_steep_bounds(system: System, x: np.ndarray) -> System:
    """Newton's method cannot stand on a bound with an infinite slope, so variables that rest there are fixed."""
    kkt = evaluate(system, x, None)
    steep = np.setdiff1d(kkt.steep, kkt.repelled)
    return system.with_fixed(steep, x[steep]) if len(steep) else system


def eased_constraints(run: Run, x: np.ndarray | None = None) -> Attempts:
    """Constraints that only touch have no multipliers. This solves with them eased, by ever less, down to rounding."""
    system, is_curved = run.system, curved_inequalities(run.system)

    def attempt() -> Candidate:
        kkt = evaluate(system, run.start() if x is None else x, None)
        easing = FIRST_EASING * kkt.divisor * is_curved
        for _ in range(EASINGS):
            monitor = Quiet(run.monitor)
            with suppress(Stalled):
                newton(system.less(-easing), kkt.z, monitor, patience=8, iterations=FIRST_ITERATIONS)
            if (found := monitor.best) is None:
                raise Stalled
            kkt = evaluate(system.less(-easing), found.x, found.multipliers)
            if not (refined := refine(kkt, 0.1)):
                raise Stalled
            kkt = refined.kkt
            least = EASING * kkt.noise(system.is_fixed) * is_curved
            if (easing <= 1.5 * least)[is_curved & (kkt.z > 0)].all():
                break
            easing = np.maximum(easing / 100, least)
        run.monitor.record(kkt.x, residual=kkt.residual, step=None, multipliers=kkt.multipliers)
        return Candidate(kkt.x, kkt.residual, kkt.multipliers)

    if is_curved.any():
        yield attempt


def steep_bounds(run: Run) -> Attempts:
    """Newton's method only creeps towards a bound with an infinite slope. This puts the variables there."""
    system, x = run.system, run.start() if run.best is None else run.best.x
    values = system.values(system.join(x, run.best.multipliers if run.best else None))[: len(x)]
    bounds = np.where(values > 0, run.instance.lower, run.instance.upper)
    nearer = np.where(x - run.instance.lower <= run.instance.upper - x, run.instance.lower, run.instance.upper)
    for bound in (nearer, bounds):
        corner = evaluate(system, np.where(np.isfinite(bound), bound, x), None)
        if len(steep := np.setdiff1d(corner.steep, corner.repelled)):
            there = x.copy()
            there[steep] = bound[steep]
            yield partial(newton_from, run, there, system=_without_steep_bounds(system, there))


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

    deadline = run.monitor.deadline
    program = run.problem.cached("joint reply", lambda: Program(joint_reply(run.instance, run.x, deadline), deadline))
    points = [run.start() if x is None else x]

    def attempt() -> Candidate:
        run.monitor.advance()
        parameters = np.append(run.instance.p, points[-1])
        solution = program.solve(points[-1], parameters, tolerance=1e-9, deadline=deadline)
        run.monitor.check_time()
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


def _affordable_restarts(run: Run) -> int:
    """A restart costs about the cube of the size at worst, so large models get few."""
    return int(np.clip(RESTART_WORK / len(run.system.lower), FEWEST_RESTARTS, MOST_RESTARTS))


def restarts(run: Run) -> Attempts:
    """Proximal escapes from the start, then Newton's method from random points. A long run counts as several."""
    yield partial(newton, run.system, run.start_with_multipliers(), run.monitor, proximal=True)
    count = _affordable_restarts(run)
    until = run.monitor.iterations + ITERATIONS + RESTART_ITERATIONS * count
    for number in range(count):
        if run.monitor.iterations < until:
            start = random_point(run.instance, run.x, run.random)
            yield partial(newton_from, run, start, proximal=number % PROXIMAL_EVERY == 3)
