"""Recognizes a market of price takers, and reads it as traders.

Such a market is the saddle point of cost(x) - p . excess(x) - p' D p / 2, where D is the slope of demand. So if it
has an equilibrium, every efficient dispatch is one at the same prices. The least total regret at such a dispatch is
the duality gap, and the prices that reach it are the convex hull prices (Gribik, Hogan and Pope 2007).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.problem import NONE, Problem
from eqmodel._integers.coefficients import coefficients_of
from eqmodel._integers.model import IntegralInstance
from eqsolvers.integer.convex import is_convex_at_fixed_integers
from eqsolvers.integer.program import Entries, Program
from eqsolvers.integer.traders import Trader, elastic_demand, price_limits

# What players are paid must be in proportion to what the market counts, to this share.
PROPORTIONAL = 1e-12


class NotAMarket(Exception):
    """The message says why, as a clause in the user's names."""


@dataclass
class Market:
    """It clears if the traders supply `demand`. The prices lie at `places` in x, and within `limits`.

    `players` has each trader's player. The first traders are the players with an objective. The rest belong to the
    prices' owners, and stand for the prices' bounds and for the demand that falls with them.
    """

    at: IntegralInstance
    places: np.ndarray
    limits: tuple[np.ndarray, np.ndarray]
    demand: np.ndarray
    traders: list[Trader]
    players: list[int]

    def point(self, dispatch: Sequence[np.ndarray], prices: np.ndarray) -> np.ndarray:
        """The model's x, from a point for each trader."""
        x = np.empty(len(self.at.lower))
        for player, values in zip(self.at.problem.optimizers, dispatch):
            own = self.at.integral.own_places[player]
            x[own] = values[: len(own)]
        x[self.places] = prices
        return x


def has_prices(problem: Problem) -> bool:
    return bool((problem.operators != NONE).any())


def read_market(at: IntegralInstance) -> Market:
    """For a model that has prices. Raises `NotAMarket` unless they are the only links, and clear what they pay for."""
    problem, places = at.problem, np.flatnonzero(at.problem.operators != NONE)
    _check_constraints(problem)
    programs, paid = [_own_program(at, player) for player in problem.optimizers], _paid(at, places)
    constants, counted, slopes = _conditions(at, places, paid.shape[1])
    # The bounds of a variable that an equation determines hold nothing back.
    is_free = problem.has_equation[places]
    lower, upper = np.where(is_free, -np.inf, at.lower[places]), np.where(is_free, np.inf, at.upper[places])
    # A condition may be typed in any unit. Times its weight it is in the unit that the price is paid for.
    with np.errstate(all="ignore"):
        weights = paid.multiply(counted).sum(axis=1) / counted.multiply(counted).sum(axis=1)
    mismatch = abs(sparse.diags_array(weights) @ counted - paid) - PROPORTIONAL * abs(paid)
    has_sign = (weights > 0) | ((weights < 0) & np.isinf(lower) & np.isinf(upper))
    faults = {
        "does not count supply less demand just as the players are paid": ~has_sign | ((mismatch > 0).sum(axis=1) > 0),
        "has a demand that rises with it": weights * slopes < 0,
    }
    for fault, is_faulty in faults.items():
        if is_faulty.any():
            raise NotAMarket(f"the condition of '{problem.shown.variable_name(places[is_faulty.argmax()])}' {fault}")
    owner, supply = coefficients_of(at.integral).owner, Entries(*sparse.find(paid))
    every_price, players = np.ones(len(places), dtype=bool), problem.optimizers.tolist()
    traders = [Trader(program, supply.block(every_price, owner == each)) for each, program in zip(players, programs)]
    for player in np.unique(owner[places]).tolist():
        is_own = owner[places] == player
        limits = price_limits(np.where(is_own, lower, -np.inf), np.where(is_own, upper, np.inf))
        for trader in (limits, elastic_demand(weights * slopes * is_own)):
            if trader.program.size:
                traders.append(trader)
                players.append(player)
    return Market(at, places, (lower, upper), -weights * constants, traders, players)


def _check_constraints(problem: Problem) -> None:
    if len(problem.surplus):
        raise NotAMarket("it has more equations than prices")
    if len(problem.shared_rows):
        raise NotAMarket(f"the constraint '{problem.shown.row_name(problem.shared_rows[0])}' is shared")
    if problem.coupled_row is not None:
        raise NotAMarket(f"the constraint '{problem.shown.row_name(problem.coupled_row)}' holds another's variable")
    if len(on_prices := np.flatnonzero(problem.costs[problem.row_owner] == NONE)):
        raise NotAMarket(f"the constraint '{problem.shown.row_name(on_prices[0])}' binds a price")


def _own_program(at: IntegralInstance, player: int) -> Program:
    """At prices of 0."""
    coefficients, origin = coefficients_of(at.integral), np.zeros(len(at.lower))
    posed = coefficients.program_of(at, player, origin) if coefficients.is_quadratic[player] else None
    if posed is None or not is_convex_at_fixed_integers(posed.program):
        raise NotAMarket(
            f"{at.problem.title(player)} needs a convex cost that is linear, piecewise linear or quadratic, and linear "
            "constraints"
        )
    return posed.program


def _paid(at: IntegralInstance, places: np.ndarray) -> sparse.csr_array:
    """For each price, the amount for which one unit of each of the players' variables is paid that price."""
    coefficients = coefficients_of(at.integral)
    if (effects := coefficients.rival_effects(at)) is None:
        raise NotAMarket("some objective is not linear in the variables of other players")
    row, column, _ = sparse.find(effects)
    if (is_rival := ~np.isin(column, places)).any():
        title, name = at.problem.title(coefficients.owner[row[is_rival][0]]), at.problem.shown.variable_name
        raise NotAMarket(f"the objective of {title} depends on '{name(column[is_rival][0])}', which is no price")
    return -effects.T.tocsr()[places]


def _conditions(
    at: IntegralInstance, places: np.ndarray, width: int
) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
    """The prices' conditions: their constants, their slopes in `width` players' variables, and in their own prices."""
    problem, origin = at.problem, np.zeros(len(at.lower))
    function = problem.cached(
        "prices", lambda: Function(problem.graph, problem.operators[places], problem.x, problem.p)
    )
    with np.errstate(all="ignore"):
        constants = function.values(origin, at.p)
        slopes = Entries(*sparse.find(function.jacobian(origin, at.p).to_sparse()))
    is_price, is_own_price = np.isin(slopes.column, places), slopes.column == places[slopes.row]
    is_faulty = (problem.graph.degree[problem.operators[places]] > 1) | ~np.isfinite(constants)
    is_faulty[slopes.row[(is_price & ~is_own_price) | ~np.isfinite(slopes.value)]] = True
    if is_faulty.any():
        name = problem.shown.variable_name(places[is_faulty.argmax()])
        raise NotAMarket(f"the condition of '{name}' is not linear in quantities and in that price alone")
    own_slopes = slopes.only(is_own_price).dot(np.ones(len(origin)), len(places))
    return constants, slopes.only(~is_price).compressed(len(places), width).tocsr(), own_slopes
