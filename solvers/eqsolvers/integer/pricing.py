"""Convex hull prices, by Dantzig and Wolfe's column generation within a trust region (Marsten's boxstep).

The traders' total regret at a dispatch is convex in the prices. The master clears the market with mixtures of known
replies, and with traders that have no integers as they are. What it saves on the dispatch is a lower bound on the
regret at any prices, and its multipliers are the next prices to try.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eqsolvers.integer.convex import relax
from eqsolvers.integer.mixtures import Mixtures
from eqsolvers.integer.program import ROW_TOLERANCE
from eqsolvers.integer.traders import Trader, clearing_program, price_limits
from eqsolvers.monitor import Monitor

# The search takes at most this many rounds, and ends within this share of the least regret.
ROUNDS, ACCURACY = 300, 1e-7
# The trust region's first radius, as a share of the largest price.
FIRST_RADIUS = 0.05


class Priced(NamedTuple):
    """Prices, and each trader's regret at them. Their sum may be too low by `error`, or by more unless `is_proved`."""

    prices: np.ndarray
    regrets: np.ndarray
    error: float
    is_proved: bool

    @property
    def total(self) -> float:
        return float(self.regrets.sum())

    def meets(self, bound: float) -> bool:
        """Whether the total is as low as a lower bound on it, to the accuracy that is sought."""
        return bound >= (1 - ACCURACY) * self.total - self.error


class Pricing:
    """`best` are the best prices so far. No prices give a total regret under `bound`."""

    def __init__(
        self,
        traders: Sequence[Trader],
        dispatch: Sequence[np.ndarray],
        limits: tuple[np.ndarray, np.ndarray],
        nodes: int,
        monitor: Monitor,
    ) -> None:
        """`dispatch` has a point for each trader, and clears the market. The traders enforce the prices' `limits`."""
        self.traders, self.dispatch, self.limits, self.nodes, self.monitor = traders, dispatch, limits, nodes, monitor
        self.best: Priced | None = None
        self.bound, count = 0.0, len(limits[0])
        self._mixtures: dict[int, Mixtures] = {}
        self._continuous: list[Trader] = []
        self._volumes = np.zeros(count)
        for number, (trader, x) in enumerate(zip(traders, dispatch)):
            self._volumes += trader.supply.magnitude.dot(np.abs(x), count)
            if trader.program.is_integer.any():
                self._mixtures[number] = Mixtures(trader, x, count)
            else:
                self._continuous.append(trader._replace(program=trader.program.in_moves_from(x)))

    @property
    def is_least(self) -> bool:
        """Whether the best prices are proved to be convex hull prices."""
        return self.best is not None and self.best.is_proved and self.best.meets(self.bound)

    def run(self, start: np.ndarray, report: Callable[[Priced], None]) -> None:
        """From the prices `start`. `report` sees each trial."""
        best = self._try(start, report)
        largest_cost = max(np.abs(trader.program.cost).max() for trader in self.traders)
        radius = FIRST_RADIUS * (np.abs(start).max() or largest_cost or 1.0)
        for _ in range(ROUNDS):
            if best.meets(self.bound):
                return
            prices, promised = self._master(best.prices, radius)
            if prices is None or best.meets(promised):
                # Nothing better is promised within the trust region, so the master is asked without one.
                prices, promised = self._master(best.prices, np.inf)
                self.bound, radius = max(self.bound, promised), 4 * radius
                if prices is None:
                    return
            elif (trial := self._try(prices, report)).total < best.total:
                # A step that the master foretold well may be followed by a longer one.
                radius *= 2 if trial.total - promised < (best.total - promised) / 2 else 1
                best = trial
        self.bound = max(self.bound, self._master(best.prices, np.inf)[1])

    def _try(self, prices: np.ndarray, report: Callable[[Priced], None]) -> Priced:
        """Asks for every trader's best reply to the prices, and gives the master those replies."""
        self.monitor.advance()
        replies, deadline = [], self.monitor.deadline
        for trader, x in zip(self.traders, self.dispatch):
            self.monitor.spend()
            replies.append(trader.reply(prices, x, self.nodes, deadline))
        _, gains, errors, are_proved = zip(*replies)
        trial = Priced(prices, np.array(gains), sum(errors), all(are_proved))
        if self.best is None or trial.total < self.best.total:
            self.best = trial
        report(trial)
        for number, mixtures in self._mixtures.items():
            (mixtures.add_ray if gains[number] == np.inf else mixtures.add_point)(replies[number].x)
            mixtures.add_replies_of_parts(prices, deadline)
        return trial

    def _master(self, centre: np.ndarray, radius: float) -> tuple[np.ndarray | None, float]:
        """Within a box of prices: those that promise the least regret, and a lower bound on the regret at any."""
        count = len(centre)
        traders = [*(mixtures.as_trader() for mixtures in self._mixtures.values()), *self._continuous]
        program = clearing_program([*traders, price_limits(centre - radius, centre + radius)], np.zeros(count))
        program = replace(program, noise=np.append(program.noise[:-count], ROW_TOLERANCE * self._volumes))
        x, _, multipliers = relax(program, np.inf, self.monitor.deadline)
        if x is None or multipliers is None:
            return None, 0.0
        ends = np.cumsum([trader.program.size for trader in traders])
        for mixtures, weights in zip(self._mixtures.values(), np.split(x, ends)):
            mixtures.weights = weights
        excess = program.matrix.dot(x, program.rows) - program.limit
        violations = np.where(program.is_equality, np.abs(excess), np.maximum(excess, 0.0))
        saving = -program.value(x) - np.abs(multipliers) @ violations if program.allows(x) else 0.0
        return np.clip(-multipliers[-count:], *self.limits) + 0.0, float(saving)
