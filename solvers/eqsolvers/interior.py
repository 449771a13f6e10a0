"""An infeasible interior-point method with Mehrotra's corrector, for mixed complementarity problems.

It is meant for monotone problems, where degeneracy and redundant constraints do it no harm.
"""

import numpy as np

from eqsolvers.monitor import Candidate, Monitor, Stalled
from eqsolvers.newton import POLISH
from eqsolvers.protocols import Complementarity
from eqsolvers.scaling import FAR, Scaled

ITERATIONS = 150
PATIENCE = 15
DEEPEST = 1e6
# Keeps the Newton matrix regular where solutions or multipliers are not unique.
PROXIMAL = 1e-10


class _Iterate:
    """u, with the slacks and prices of its finite bounds: the lower ones, then the upper ones."""

    def __init__(self, system: Scaled, depth: float) -> None:
        self.system = system
        self.free = system.lower < system.upper
        below, above = (np.flatnonzero(self.free & (abs(bound) < FAR)) for bound in (system.lower, system.upper))
        self.entry = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self.bound = np.concatenate([system.lower[below], system.upper[above]])
        margin = np.minimum(0.5 * depth, (system.upper - system.lower) / 4)
        self.u = np.clip(system.start, system.lower + margin, system.upper - margin)
        self.values = system.values(self.u)
        # Slack times price is balanced in the model's own units. Row scaling would spoil its monotonicity.
        self.weights = (system.rows / system.columns)[self.entry]
        slacks = self.slacks(self.u)
        self.prices = self.mean(slacks * np.maximum(np.abs(self.values[self.entry]), depth)) * self.weights / slacks

    def mean(self, products: np.ndarray) -> float:
        return float((products / self.weights).sum()) / max(len(products), 1)

    def gather(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.entry, terms, len(self.u))

    def slacks(self, u: np.ndarray) -> np.ndarray:
        return self.sign * (u[self.entry] - self.bound)

    def merit(self, u: np.ndarray, values: np.ndarray, prices: np.ndarray) -> float:
        dual = self.free * (values - self.gather(self.sign * prices))
        return float(np.linalg.norm(dual) + self.mean(self.slacks(u) * prices) * self.weights.min(initial=1.0))

    def step(self, level: float) -> float | None:
        """Move, and return the step's length; None if no step keeps the merit under `level`."""
        slacks, prices, free = self.slacks(self.u), self.prices, self.free
        diagonal = self.gather(prices / slacks) + PROXIMAL
        # Rows are divided by their diagonals, which grow without bound as a slack closes.
        rows = free / np.maximum(diagonal, 1.0)
        factors = self.system.jacobian(self.u).factor(np.where(free, rows * diagonal, 1.0), rows)
        if factors is None:
            return None

        def direction(target: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
            move = free * factors.solve(rows * (self.gather(self.sign * target / slacks) - self.values))
            slack_move = self.sign * move[self.entry]
            price_move = (target - prices * slack_move) / slacks - prices
            shrink = np.concatenate([-slack_move / slacks, -price_move / prices]).max(initial=1e-9)
            return move, slack_move, price_move, 1 / shrink

        _, slack_move, price_move, room = direction(np.zeros(len(slacks)))
        mean, t = self.mean(slacks * prices), min(room, 1.0)
        reached = self.mean((slacks + t * slack_move) * (prices + t * price_move))
        centring = np.clip((reached / mean) ** 3, 1e-4, 0.9) * mean if mean else 0.0
        for target in (centring * self.weights - t * slack_move * price_move, 0.5 * mean * self.weights):
            move, _, change, room = direction(target)
            t = min(1.0, 0.995 * room)
            for _ in range(8 if np.isfinite(move).all() else 0):
                u = self.system.clip(self.u + t * move)
                values = self.system.values(u)
                if self.merit(u, values, prices + t * change) < level and self.slacks(u).all():
                    self.u, self.values, self.prices = u, values, prices + t * change
                    return t
                t /= 2
        return None


def _on_bounds(here: _Iterate, candidate: Candidate) -> Candidate:
    """The solution with its held entries put exactly on their bounds, if it is then still one."""
    system = here.system
    u = np.where(here.u - here.values <= system.lower, system.lower, here.u)
    u = np.where(here.u - here.values >= system.upper, system.upper, u)
    snapped = system.report(u, system.values(u), None)
    return snapped if system.monitor.is_solution(snapped) else candidate


def _follow(here: _Iterate, monitor: Monitor, may_give_up: bool) -> Candidate | None:
    """None if the steps are so short that the start must have been too near the bounds."""
    system, steps = here.system, list[float]()
    merits = [here.merit(here.u, here.values, here.prices)]
    while np.isfinite(merits[-1]):
        candidate = system.report(here.u, here.values, steps[-1] if steps else None)
        if monitor.is_solution(candidate, POLISH):
            return _on_bounds(here, candidate)
        if may_give_up and 4 <= len(steps) <= 10 and max(steps[-3:]) < 0.02:
            return None
        stuck = len(merits) > PATIENCE and min(merits[-PATIENCE:]) > 0.7 * min(merits[:-PATIENCE])
        if not stuck and len(merits) <= ITERATIONS:
            monitor.advance()
            if t := here.step(2 * max(merits[-3:])):
                merits.append(here.merit(here.u, here.values, here.prices))
                steps.append(t)
                continue
        if monitor.is_solution(candidate):
            return _on_bounds(here, candidate)
        break
    raise Stalled("The interior-point steps stalled.")


def interior_point(problem: Complementarity, z: np.ndarray, monitor: Monitor) -> Candidate:
    """The method wants a start deeper inside the bounds than the solution is, so it tries deeper ones in turn."""
    with np.errstate(all="ignore"):
        system, depth = Scaled(problem, z, monitor), 1.0
        while not (solution := _follow(_Iterate(system, depth), monitor, may_give_up=depth < DEEPEST)):
            depth *= 1000
        return solution
