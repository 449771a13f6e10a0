"""An infeasible interior-point method with Mehrotra's and Gondzio's correctors, for mixed complementarity problems.

It is meant for monotone problems, where degeneracy and redundant constraints do it no harm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eqsolvers.complementarity.scaling import FAR, Scaled
from eqsolvers.linear.krylov import gmres
from eqsolvers.monitor import Candidate, Monitor, Stalled
from eqsolvers.protocols import Complementarity

ITERATIONS = 200
# A run ends after this many iterations that fail to lower the merit by three tenths. A convex program gets the
# second number, since it may take that long to grow into a solution that is far away.
PATIENCE, PROGRAM_PATIENCE = 10, 25
# Keeps the Newton matrix regular where solutions or multipliers are not unique. The small weight resolves nearly
# flat directions, and the cautious one keeps an unbounded set of multipliers from spoiling the factors.
PROXIMAL, CAUTIOUS = 1e-12, 1e-8
# How often the start is moved deeper inside the bounds, at most.
DEEPENINGS = 4
CORRECTORS = 2
# A step goes at most this share of the way to a bound, and this many lengths are tried, each half the last.
TO_THE_BOUNDARY, HALVINGS = 0.995, 8
# A start is deep enough if Newton's step from it can go this far.
ROOM = 0.1
# A direction may leave this share of the present error, and gets so many steps of GMRES for that.
ACCURACY, KRYLOV_STEPS = 0.03, 14
# No direction is asked for a smaller residual than this, which is near the rounding of scaled rows.
ROUNDING = 1e-12
# The run goes on to this share of `tol`. That costs a step or two, and leaves no doubt about which bounds are active.
POLISH = 1e-3
# Rounding slows the last steps. Once so many fail to halve it, a point with this residual is put to the judge.
SLOW, NEARLY = 4, 1e-6
# At the start, this holds the entries that have no bound.
WEAK_SPRING = 1e-6


class _Direction(NamedTuple):
    u: np.ndarray
    slacks: np.ndarray
    prices: np.ndarray
    # The step length at which the first slack or price would reach 0.
    room: float


class _Iterate:
    """u, with the slacks and prices of its finite bounds: the lower ones, then the upper ones.

    The slacks are carried along, since u - bound has no digits left once a bound other than 0 is nearly met.
    """

    def __init__(self, system: Scaled) -> None:
        self.system, self.proximal, self.patience = system, PROXIMAL, PATIENCE
        self.free = system.lower < system.upper
        below, above = (np.flatnonzero(self.free & (abs(bound) < FAR)) for bound in (system.lower, system.upper))
        self.entry = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self.bound = np.concatenate([system.lower[below], system.upper[above]])
        # Slack times price is balanced in units in which the problem is monotone. Row scaling would spoil that.
        self.weights = np.ones(len(self.entry))
        self.u, self.values = system.start, system.start_values
        self.slacks = self.prices = self.weights

    def move_inside(self, u: np.ndarray, depth: np.ndarray | float, share: float) -> None:
        """To the point nearest u that is `depth`, or that share of its range, inside the bounds."""
        system = self.system
        margin = np.minimum(depth, share * (system.upper - system.lower))
        self.u = system.clip(np.clip(u, system.lower + margin, system.upper - margin))
        self.values = system.values(self.u)
        self.slacks = self.sign * (self.u[self.entry] - self.bound)

    def mean(self, products: np.ndarray) -> float:
        return float((products / self.weights).sum()) / max(len(products), 1)

    def gather(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.entry, terms, len(self.u))

    def merit(self, values: np.ndarray, slacks: np.ndarray, prices: np.ndarray) -> float:
        dual = self.free * (values - self.gather(self.sign * prices))
        return float(np.linalg.norm(dual) + self.mean(slacks * prices) * self.weights.min(initial=1.0))

    def rounded(self, measure: float) -> Candidate:
        """The point with every bound met whose price exceeds its slack, and without what is left of zeros."""
        u, is_active = np.where(np.abs(self.u) < ROUNDING, 0.0, self.u), self.slacks < self.prices
        u[self.entry[is_active]] = self.bound[is_active]
        z, primal = self.system.columns * self.system.clip(u), self.system.problem.primal
        return Candidate(z[:primal], measure, z[primal:])

    def solver(self, diagonal: np.ndarray) -> Callable[[np.ndarray, float], np.ndarray] | None:
        """Solves (J + diagonal) move = rhs for the free entries, to a given residual."""
        jacobian = self.system.jacobian(self.u)
        # Rows are divided by their diagonals, which grow without bound as a slack closes.
        rows = self.free / np.maximum(diagonal, 1.0)
        if not (factors := jacobian.factor(np.where(self.free, rows * diagonal, 1.0), rows, is_rough=True)):
            return None

        def apply(move: np.ndarray) -> np.ndarray:
            return rows * (jacobian.dot(move) + diagonal * move)

        def solve(rhs: np.ndarray, goal: float) -> np.ndarray:
            if goal == np.inf:
                return self.free * factors.solve(rows * rhs)
            return self.free * gmres(factors.solve, apply, rows * rhs, goal, KRYLOV_STEPS)[0]

        return solve

    def directions(self) -> Callable[[np.ndarray, float], _Direction] | None:
        """Newton's direction towards any products of slacks and prices, from one factorization."""
        slacks, prices = self.slacks, self.prices
        stiffness = prices / slacks
        if (solve := self.solver(self.gather(stiffness) + self.proximal)) is None:
            return None

        def direction(target: np.ndarray, goal: float) -> _Direction:
            wanted = target / slacks
            move = solve(self.gather(self.sign * wanted) - self.values, goal)
            slack_move = self.sign * move[self.entry]
            price_move = wanted - stiffness * slack_move - prices
            shrink = -min((slack_move / slacks).min(initial=-1e-9), (price_move / prices).min(initial=-1e-9))
            return _Direction(move, slack_move, price_move, 1 / shrink)

        return direction

    def step(self, merit: float, level: float) -> tuple[float, float] | None:
        """Move, and return the step's length and the new merit. None if no step keeps that under `level`."""
        if (direction := self.directions()) is None:
            return None
        slacks, prices, goal = self.slacks, self.prices, ACCURACY * max(merit, ROUNDING)
        # The predictor only chooses the centring, so a rough one will do.
        affine = direction(np.zeros(len(slacks)), np.inf)
        mean, t = self.mean(slacks * prices), min(affine.room, 1.0)
        reached = self.mean((slacks + t * affine.slacks) * (prices + t * affine.prices))
        # Mehrotra's rule: the further the affine step gets, the less centring is needed.
        centre = (np.clip((reached / mean) ** 3, 1e-8, 0.9) if mean else 0.0) * mean * self.weights
        target = centre - t * affine.slacks * affine.prices
        best = direction(target, goal)
        # Gondzio's correctors: products that a longer step would put far from the centre are aimed back at it.
        for _ in range(CORRECTORS):
            if best.room >= 0.9:
                break
            t = min(1.0, 1.5 * best.room + 0.2)
            products = (slacks + t * best.slacks) * (prices + t * best.prices)
            target = target + np.maximum(np.clip(products, 0.1 * centre, 10 * centre) - products, -10 * centre)
            if not (other := direction(target, goal)).room > 1.01 * best.room:
                break
            best = other
        return self._move(best, level) or self._move(direction(0.5 * mean * self.weights, goal), level)

    def _move(self, direction: _Direction, level: float) -> tuple[float, float] | None:
        if not np.isfinite(direction.u).all():
            return None
        t = min(1.0, TO_THE_BOUNDARY * direction.room)
        for _ in range(HALVINGS):
            u = self.system.clip(self.u + t * direction.u)
            slacks, prices = self.slacks + t * direction.slacks, self.prices + t * direction.prices
            values = self.system.values(u)
            if (merit := self.merit(values, slacks, prices)) < level:
                self.u, self.values, self.slacks, self.prices = u, values, slacks, prices
                return t, merit
            t /= 2
        return None


def _saddle_start(system: Scaled) -> _Iterate:
    """After Mehrotra (1992): solve with springs in place of the bounds, and go as far inside as that was outside."""
    here = _Iterate(system)
    u = system.start
    # A bound that is pressed hard, as the multiplier of a big M is, gets a stiff spring, and so pulls at nothing else.
    springs = np.maximum(here.sign * system.start_values[here.entry], 1.0) ** 2
    if solve := here.solver(here.gather(springs) + WEAK_SPRING):
        u = u + np.nan_to_num(solve(-system.start_values, np.inf))
    depth, pushes = 1.0, here.sign * system.values(u)[here.entry]
    for distances in (here.sign * (u[here.entry] - here.bound), pushes):
        if len(wrong := distances[distances < 0]):
            depth = max(depth, float(np.sqrt(wrong @ wrong / len(wrong))))
    depths = np.full(len(u), depth)
    np.minimum.at(depths, here.entry, depth**2 / np.maximum(pushes, depth))
    here.move_inside(u, depths, 1 / 3)
    here.prices, here.patience = depth**2 / here.slacks, PROGRAM_PATIENCE
    return here


def _start_at(problem: Complementarity, z: np.ndarray, monitor: Monitor) -> _Iterate:
    here = _Iterate(system := Scaled(problem, z, monitor))
    here.weights = (system.rows / system.columns)[here.entry]
    here.move_inside(system.start, 0.5, 1 / 4)
    here.prices = here.mean(here.slacks * np.maximum(np.abs(here.values[here.entry]), 1.0)) * here.weights / here.slacks
    return here


def _deep_start(problem: Complementarity, z: np.ndarray, monitor: Monitor) -> _Iterate:
    """The method wants a start as far inside the bounds as the solution is large. A full Newton step tells how far."""
    here = _start_at(problem, z, monitor)
    for _ in range(DEEPENINGS):
        here.system.report(here.u, here.values, None)
        if (direction := here.directions()) is None:
            break
        affine, system = direction(np.zeros(len(here.entry)), np.inf), here.system
        if not affine.room < ROOM:
            break
        monitor.advance()
        # Each entry stands at least as far from its bounds as the step is long.
        reach = np.minimum(np.abs(affine.u) + 0.5, (system.upper - system.lower) / 4)
        z = system.columns * np.clip(here.u + affine.u, system.lower + reach, system.upper - reach)
        if not np.isfinite(problem.values(z)).all():
            break
        # The old factors are let go before the new ones are made.
        del here, system, direction, affine
        here = _start_at(problem, z, monitor)
    return here


def _start(problem: Complementarity, z: np.ndarray, monitor: Monitor) -> _Iterate:
    is_free = problem.lower < problem.upper
    if problem.is_affine and (symmetrizer := problem.jacobian(z).symmetrizer(is_free)) is not None:
        return _saddle_start(Scaled(problem, np.clip(0.0, *problem.domain), monitor, symmetrizer))
    return _deep_start(problem, z, monitor)


def interior_point(problem: Complementarity, z: np.ndarray, monitor: Monitor, proximal: float = PROXIMAL) -> Candidate:
    """A linear or quadratic program chooses its own start. Any other problem begins near z."""
    with np.errstate(all="ignore"):
        here = _start(problem, z, monitor)
        here.proximal, patience = proximal, here.patience
        t, residuals = None, list[float]()
        merits = [here.merit(here.values, here.slacks, here.prices)]
        while np.isfinite(merits[-1]):
            residuals.append(residual := here.system.report(here.u, here.values, t).measure)
            is_slow = len(residuals) > SLOW and 0.5 * min(residuals[:-SLOW]) < residual < 10 * min(residuals)
            is_slow = is_slow and merits[-1] > 0.1 * merits[-SLOW - 1]
            margin = max(NEARLY / monitor.tol, 1.0) if is_slow else POLISH
            if residual <= margin * monitor.tol and monitor.is_solution(candidate := here.rounded(residual), margin):
                return candidate
            is_stuck = len(merits) > patience and min(merits[-patience:]) > 0.7 * min(merits[:-patience])
            if is_stuck or len(merits) > ITERATIONS:
                break
            monitor.advance()
            # Only curvature can make a full step overshoot.
            if not (moved := here.step(merits[-1], np.inf if problem.is_affine else 2 * max(merits[-3:]))):
                break
            t = moved[0]
            merits.append(moved[1])
    raise Stalled("The interior-point steps stalled.")
