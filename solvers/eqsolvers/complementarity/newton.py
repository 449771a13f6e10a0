"""A safeguarded semismooth Newton method for mixed complementarity problems.

The merit is the norm of the Fischer-Burmeister function. Iterates never leave the bounds.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from eqsolvers.complementarity.scaling import Scaled
from eqsolvers.linear.matrices import Matrix
from eqsolvers.monitor import Candidate, Monitor, Stalled
from eqsolvers.protocols import Complementarity

# A step must beat the worst of this many earlier merits, which lets the run leave a narrow valley.
MEMORY = 4
# A run ends after this many iterations that fail to lower the best merit by a tenth.
PATIENCE = 12
RESCALINGS = 12
# A run whose point has outgrown its units by this factor goes on in new ones, but only so often.
OUTGROWN, OUTGROWINGS = 1e4, 1
# A run that goes on for longer is chasing a solution at infinity.
ITERATIONS = 600
PROXIMAL_ROUNDS = 60
# Digits are cheap once convergence is fast, so the run goes on to this share of `tol`.
POLISH = 1e-3
# The square of the width of the pole at a known solution. So narrow a pole leaves distant points nearly as they are.
POLE = 0.01
# A proximal round has this many steps to cut its merit to the second number's share.
INNER_STEPS, INNER_SHARE = 8, 0.02


@dataclass
class _Point:
    u: np.ndarray
    values: np.ndarray
    # The Fischer-Burmeister function, whose generalized Jacobian is diag(a) + diag(b) J.
    phi: np.ndarray
    a: np.ndarray
    b: np.ndarray
    merit: float


def _soft_minimum(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """a + b - sqrt(a^2 + b^2) without cancellation, and its two slopes."""
    radius = np.hypot(a, b) + 1e-300
    total = a + b
    return (np.where(total > 0, 2 * a * b / (np.abs(total) + radius), total - radius), 1 - a / radius, 1 - b / radius)


class _Run:
    """Iterations in one set of units."""

    def __init__(self, system: Scaled, avoid: Sequence[np.ndarray], last_iteration: int) -> None:
        self.system, self.last_iteration = system, last_iteration
        self.fixed = system.lower == system.upper
        primal = system.problem.primal
        self.avoid = np.reshape(avoid, (-1, primal)) / system.columns[:primal] if len(avoid) else None
        self.trust_active_set = True
        # While `weight` is positive the problem is G(u) + weight (u - centre).
        self.weight, self.centre = 0.0, system.start

    def point(self, u: np.ndarray, values: np.ndarray) -> _Point:
        pulled = values + self.weight * (u - self.centre) if self.weight else values
        inner, from_upper, from_values = _soft_minimum(self.system.upper - u, -pulled)
        phi, from_lower, from_inner = _soft_minimum(u - self.system.lower, -inner)
        b = from_inner * from_values
        a = from_lower + from_inner * from_upper + self.weight * b
        merit = float(np.sqrt(phi @ phi))
        if self.avoid is not None:
            merit *= self._deflation(u)[0]
        return _Point(u, values, phi, np.where(self.fixed, 1.0, a), np.where(self.fixed, 0.0, b), merit)

    def _deflation(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """The factor that repels the run from known solutions (Farrell), and its logarithm's gradient."""
        assert self.avoid is not None
        offsets = u[: self.avoid.shape[1]] - self.avoid
        squares = (offsets**2).sum(axis=1) + 1e-100
        return float(np.prod(1 + POLE / squares)), -2 * (POLE / (squares * (squares + POLE))) @ offsets

    def _trial(self, here: _Point, target: np.ndarray) -> _Point:
        system = self.system
        u = system.towards(here.u, target)
        there = self.point(u, system.values(u))
        if not np.isfinite(there.merit) and (u != here.u).any():
            # A function may be undefined on a bound and yet have its solution very near it.
            u = np.where((u == system.lower) | (u == system.upper), u + 0.01 * (here.u - u), u)
            there = self.point(u, system.values(u))
        return there

    def step(self, here: _Point, level: float) -> tuple[float, _Point] | None:
        jacobian = self.system.jacobian(here.u)
        if self.avoid is None and not self.weight and (there := self._active_set_step(here, jacobian)):
            return 1.0, there
        for direction, halvings in self._directions(here, jacobian):
            if direction is None or not np.isfinite(direction).all():
                continue
            if self.avoid is not None:
                direction = direction / (1 - self._deflation(here.u)[1] @ direction[: self.avoid.shape[1]])
            t = 1.0
            for _ in range(halvings):
                there = self._trial(here, here.u + t * direction)
                if there.merit < (1 - 1e-4 * t) * level and there.merit != here.merit:
                    return t, there
                t /= 2
        return None

    def _active_set_step(self, here: _Point, jacobian: Matrix) -> _Point | None:
        """Newton on the natural residual: exact for an affine problem once the bounds are guessed right."""
        system = self.system
        if not (self.trust_active_set or here.merit < 1e-2):
            return None
        at_lower, at_upper = here.u - here.values <= system.lower, here.u - here.values >= system.upper
        active = at_lower | at_upper
        self.trust_active_set = False
        if factors := jacobian.factor(active * 1.0, ~active * 1.0):
            target = here.u - factors.solve(system.natural_residual(here.u, here.values))
            if np.isfinite(target).all():
                there = self._trial(here, np.where(at_lower, system.lower, np.where(at_upper, system.upper, target)))
                self.trust_active_set = there.merit <= 0.5 * here.merit
                return there if self.trust_active_set else None
        return None

    def _directions(self, here: _Point, jacobian: Matrix) -> Iterator[tuple[np.ndarray | None, int]]:
        """Newton's direction, then ever safer ones, each with the number of step lengths worth trying."""
        size = float(np.sqrt(here.phi @ here.phi))
        # The proximal term makes a monotone system regular, redundant constraints and all.
        for proximal, halvings in ((0.0, 8), (min(size, 0.1), 8)):
            factors = jacobian.factor(here.a + proximal * here.b, here.b)
            direction = -factors.solve(here.phi) if factors else None
            if direction is not None and np.abs(direction).max() < 1e8 * size:
                yield direction, halvings
        slope = here.a * here.phi + jacobian.transpose_dot(here.b * here.phi)
        blocked = ((here.u <= self.system.lower) & (slope > 0)) | ((here.u >= self.system.upper) & (slope < 0))
        for damping, halvings in ((min(size**2, 1e-4), 6), (1.0, 25)):
            yield (jacobian.least_squares(here.a, here.b, -here.phi, np.where(blocked, 1e12, damping)), halvings)

    def descend(self, patience: int) -> tuple[Candidate | None, _Point, _Point]:
        """Newton steps from the start. Returns the solution if there is one, the first point and the best."""
        system, monitor = self.system, self.system.monitor
        first = best = here = self.point(system.start, system.start_values)
        merits = deque([here.merit], MEMORY)
        idle, t, slowing = 0, None, False
        while True:
            candidate = system.report(here.u, here.values, t)
            stuck = idle >= patience or not here.merit or monitor.iterations >= self.last_iteration
            if monitor.is_solution(candidate, 1.0 if slowing or stuck else POLISH):
                return candidate, first, here
            if stuck:
                return None, first, best
            monitor.advance()
            level = here.merit if candidate.measure <= monitor.tol else max(merits)
            if not (found := self.step(here, level)):
                return (candidate if monitor.is_solution(candidate) else None), first, best
            slowing = found[1].merit > 0.1 * here.merit
            t, here = found
            merits.append(here.merit)
            idle = 0 if here.merit < 0.9 * best.merit else idle + 1
            best = min(best, here, key=lambda point: point.merit)

    def escape(self, here: _Point, goal: float) -> _Point | None:
        """Proximal-point rounds (Billups and Ferris) until the merit is below `goal`.

        They converge on a monotone problem, and may climb out of a local minimum on any other.
        """
        weight = 1.0
        for _ in range(PROXIMAL_ROUNDS):
            self.weight, self.centre = weight, here.u
            first = inner = self.point(here.u, here.values)
            steps = 0
            while inner.merit > INNER_SHARE * first.merit and steps < INNER_STEPS:
                self.system.monitor.advance()
                if not (found := self.step(inner, inner.merit)):
                    break
                inner = found[1]
                steps += 1
            self.weight = 0.0
            if inner.merit > INNER_SHARE * first.merit:
                weight *= 8
                continue
            here = self.point(inner.u, inner.values)
            self.system.report(here.u, here.values, None, proximal=weight)
            if here.merit < goal:
                return here
            if steps <= INNER_STEPS / 2:
                weight /= 3
        return None


def newton(
    problem: Complementarity,
    z: np.ndarray,
    monitor: Monitor,
    patience: int = PATIENCE,
    proximal: bool = False,
    avoid: Sequence[np.ndarray] = (),
    iterations: int = ITERATIONS,
) -> Candidate:
    """Run from z. After a stall, go on in fresh units if there was good progress or a `proximal` escape."""
    last_iteration = monitor.iterations + iterations
    with np.errstate(all="ignore"):
        for number in range(RESCALINGS):
            run = _Run(Scaled(problem, z, monitor), avoid, last_iteration)
            solution, first, best = run.descend(patience)
            if solution:
                return solution
            if monitor.iterations >= last_iteration:
                raise Stalled(f"Newton's method did not settle in {iterations} iterations.")
            onward = best if best.merit < 0.03 * first.merit else None
            if not onward and number < OUTGROWINGS and np.abs(best.u).max() > OUTGROWN and not proximal:
                onward = best
            if not onward and proximal and best.merit > 1e-14:
                # Multipliers that ran away would drag on every round, so those start afresh.
                start = first if np.abs(best.u).max() > 1e3 else best
                onward = run.escape(start, 0.1 * best.merit)
            if not onward:
                break
            z = run.system.columns * onward.u
    raise Stalled("Newton's method stalled where the residual has a local minimum.")
