"""Clears a market with commitments: the efficient dispatch first, and then the prices of least total regret at it."""

import time
from dataclasses import replace

import numpy as np

from eqmodel._integers.markets import Market
from eqmodel._integers.replies import most_nodes
from eqsolvers.integer.convex import is_convex, relax
from eqsolvers.integer.minimize import minimize
from eqsolvers.integer.presolve import tightened, with_small_coefficients
from eqsolvers.integer.pricing import Priced, Pricing
from eqsolvers.integer.program import Program
from eqsolvers.integer.resolution import resolution_at
from eqsolvers.integer.traders import clearing_program
from eqsolvers.monitor import Monitor

# A market has no equilibrium if its least regret is this many times what the replies may err by.
CLEAR_REGRET = 10.0
# Under a time limit, HiGHS gets this share of the time to improve the dispatch. The rest is kept for the prices.
DISPATCH_SHARE = 0.6


class Clearing:
    """Its findings can be read even if `run` is stopped at a limit.

    `has_no_equilibrium` is set only with a proof.
    """

    def __init__(self, market: Market, monitor: Monitor) -> None:
        self.market, self.monitor, self.has_no_equilibrium = market, monitor, False
        self._pricing: Pricing | None = None
        self._is_efficient = False

    def run(self) -> None:
        market, monitor = self.market, self.monitor
        monitor.stage = "dispatch"
        monitor.advance()
        program, now = clearing_program(market.traders, market.demand), time.perf_counter()
        typical, prices = self._relaxed(program)
        resolution, enough = resolution_at(program, typical), now + DISPATCH_SHARE * (monitor.deadline - now)
        least = minimize(program, None, resolution, most_nodes(), monitor.deadline, enough)
        if least.best.x is None:
            self.has_no_equilibrium = least.is_proved
            return
        dispatch = np.split(least.best.x, np.cumsum([trader.program.size for trader in market.traders[:-1]]))
        monitor.stage, self._is_efficient = "convex hull prices", least.is_proved
        self._pricing = pricing = Pricing(market.traders, dispatch, market.limits, most_nodes(), monitor)

        def record(trial: Priced) -> None:
            monitor.record(market.point(dispatch, trial.prices), residual=trial.total, step=None)

        pricing.run(prices, record)
        assert pricing.best is not None
        # A dispatch that is not quite efficient has that much more regret than the efficient one.
        self.has_no_equilibrium = pricing.bound > CLEAR_REGRET * pricing.best.error + (least.best.cost - least.bound)

    def _relaxed(self, program: Program) -> tuple[np.ndarray, np.ndarray]:
        """The dispatch in which integers may be fractions, and its prices. Zeros if there is none."""
        x, prices = np.zeros(program.size), np.zeros(len(self.market.places))
        if (box := tightened(program, program.lower, program.upper)) and is_convex(program.hessian):
            # Bounds that the market's own rows imply would take over from the prices as multipliers.
            program = replace(
                with_small_coefficients(replace(program, lower=box[0], upper=box[1])),
                lower=program.lower,
                upper=program.upper,
            )
            relaxed = relax(program, np.inf, self.monitor.deadline)
            if relaxed.x is not None and relaxed.multipliers is not None:
                x, prices = relaxed.x, -relaxed.multipliers[-len(prices) :]
        return x, np.clip(prices, *self.market.limits) + 0.0

    @property
    def x(self) -> np.ndarray | None:
        """The dispatch at the best prices so far, if any have been tried."""
        pricing = self._pricing
        return self.market.point(pricing.dispatch, pricing.best.prices) if pricing and pricing.best else None

    @property
    def uplifts(self) -> np.ndarray:
        """Each player's regret at `x`."""
        assert self._pricing is not None and self._pricing.best is not None
        return np.bincount(self.market.players, self._pricing.best.regrets, self.market.at.problem.players)

    def description(self) -> str:
        """What `x` is, in words."""
        assert self._pricing is not None
        dispatch = "the efficient dispatch" if self._is_efficient else "the most efficient dispatch that was found"
        is_least = self._pricing.is_least
        prices = "the prices of least total regret (convex hull prices)" if is_least else "the best prices found so far"
        return (
            f"This is {dispatch}, at {prices}. Each player's regret is the uplift that would keep it there: "
            f"{self.uplifts.sum():.6g} in all."
        )
