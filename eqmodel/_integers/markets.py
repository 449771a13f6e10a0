"""Price takers with commitments: the efficient dispatch, and the prices of least total regret at it.

Such a market is the saddle point of cost(x) - p . excess(x) - p' D p / 2, where D is the slope of demand. So if it
has an equilibrium, every efficient dispatch is one at the same prices. The least total regret at such a dispatch is
the duality gap, and the prices that reach it are the convex hull prices (Gribik, Hogan and Pope 2007).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.problem import NONE
from eqmodel._integers.model import IntegralInstance
from eqmodel._integers.programs import joint_program, marginal_costs
from eqmodel._integers.replies import BestReplies, most_nodes
from eqsolvers.integer.convex import is_convex, relax
from eqsolvers.integer.minimize import minimize
from eqsolvers.integer.presolve import tightened, with_small_coefficients
from eqsolvers.integer.program import ROW_TOLERANCE, Entries, Program
from eqsolvers.integer.resolution import resolution_at
from eqsolvers.integer.tree import Minimum
from eqsolvers.monitor import Monitor

# What players are paid must be in proportion to what the market counts, to this share.
PROPORTIONAL = 1e-12
# Cutting planes take at most this many rounds, and end within this share of the least regret.
ROUNDS, ACCURACY = 300, 1e-7
# Their steps begin within this share of the largest price.
FIRST_RADIUS = 0.05


@dataclass
class Market:
    """The condition of the prices at `places`, times a weight, is supply @ x + constant + slopes * prices.

    `costs` holds the players' costs at prices of 0 under their own rows, with the prices fixed at 0.
    """

    at: IntegralInstance
    places: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    supply: sparse.csr_array
    constant: np.ndarray
    slopes: np.ndarray
    costs: Program

    def welfare_program(self) -> Program:
        """The least cost of clearing the market. Its last rows are the prices' conditions.

        A price's own place holds the demand that it chokes off. After all places come what is left over at a lowest
        price, and what is lacking at a highest.
        """
        costs, places, supply = self.costs, self.places, self.supply.tocoo()
        rows, elastic = costs.rows + np.arange(len(places)), self.slopes > 0
        floors, caps = np.isfinite(self.lower), np.isfinite(self.upper)
        signs = np.repeat([-1.0, 1.0], [floors.sum(), caps.sum()])
        lower, upper = np.append(costs.lower, np.zeros(len(signs))), np.append(costs.upper, np.full(len(signs), np.inf))
        lower[places[elastic]], upper[places[elastic]] = -np.inf, np.inf
        return Program(
            np.concatenate([costs.cost, -self.lower[floors], self.upper[caps]]),
            Entries.joined(costs.hessian, (places[elastic], places[elastic], self.slopes[elastic])),
            Entries.joined(
                costs.matrix,
                (costs.rows + supply.row, supply.col, supply.data),
                (rows[elastic], places[elastic], self.slopes[elastic]),
                (np.append(rows[floors], rows[caps]), costs.size + np.arange(len(signs)), signs),
            ),
            np.append(costs.limit, -self.constant),
            np.append(costs.noise, ROW_TOLERANCE * np.abs(self.constant)),
            np.append(costs.is_equality, np.ones(len(places), dtype=bool)),
            lower,
            upper,
            np.append(costs.is_integer, np.zeros(len(signs), dtype=bool)),
        )


def market_of(at: IntegralInstance) -> Market | None:
    """If the model is one of price takers, whose only links are prices that clear what they are paid for."""
    problem, is_price = at.problem, at.problem.operators != NONE
    if len(problem.surplus) or len(problem.shared_rows) or problem.coupled_row is not None or not is_price.any():
        return None
    joint, places = joint_program(at), np.flatnonzero(is_price)
    if (affine := marginal_costs(at)) is None or is_price[joint.matrix.column].any():
        return None
    values, jacobian = affine
    row, column, value = sparse.find(jacobian)
    is_own, is_demand = ~is_price[row] & ~is_price[column], is_price[row] & is_price[column]
    if (problem.owner[row] != problem.owner[column])[is_own].any() or (row != column)[is_demand].any():
        return None
    is_quantity = sparse.diags_array(1.0 * ~is_price)
    counted, paid = jacobian[places] @ is_quantity, -jacobian.T.tocsr()[places] @ is_quantity
    weights = paid.multiply(counted).sum(axis=1) / counted.multiply(counted).sum(axis=1)
    supply, slopes = sparse.csr_array(sparse.diags_array(weights) @ counted), weights * jacobian.diagonal()[places]
    # The bounds of a variable that an equation determines hold nothing back.
    is_free = problem.has_equation[places]
    lower, upper = np.where(is_free, -np.inf, at.lower[places]), np.where(is_free, np.inf, at.upper[places])
    has_sign = ((weights > 0) | ((weights < 0) & np.isinf(lower) & np.isinf(upper))) & (slopes >= 0)
    if not (has_sign.all() and (abs(supply - paid) - PROPORTIONAL * abs(paid)).max() <= 0):
        return None
    supply.eliminate_zeros()
    costs = replace(
        joint,
        cost=values * ~is_price,
        hessian=Entries(row, column, value).only(is_own),
        lower=np.where(is_price, 0.0, at.lower),
        upper=np.where(is_price, 0.0, at.upper),
    )
    return Market(at, places, lower, upper, supply, weights * values[places], slopes, costs)


def efficient_dispatch(market: Market, monitor: Monitor) -> tuple[Minimum, np.ndarray]:
    """Also prices to begin with: those of the dispatch in which integers may be fractions."""
    program, prices = market.welfare_program(), np.zeros(len(market.places))
    typical = np.zeros(program.size)
    if (box := tightened(program, program.lower, program.upper)) and is_convex(program.hessian):
        relaxed = relax(with_small_coefficients(replace(program, lower=box[0], upper=box[1])), np.inf, monitor.deadline)
        if relaxed.x is not None and relaxed.multipliers is not None:
            typical, prices = relaxed.x, -relaxed.multipliers[market.costs.rows :]
    least = minimize(program, None, resolution_at(program, typical), most_nodes(), monitor.deadline)
    return least, np.clip(prices, market.lower, market.upper)


class Priced(NamedTuple):
    """The dispatch with some prices in their places, and each player's regret there, whose sum errs by `error`."""

    x: np.ndarray
    regrets: np.ndarray
    error: float
    is_proved: bool

    @property
    def total(self) -> float:
        return float(self.regrets.sum())


class Pricing:
    """Minimizes the total regret at a dispatch by cutting planes within a trust region (Marsten's boxstep).

    The master's variables are the prices, then each player's regret. No prices give a total under `bound`.
    """

    def __init__(self, market: Market, dispatch: np.ndarray, replies: BestReplies, monitor: Monitor) -> None:
        self.market, self.dispatch, self.replies, self.monitor = market, dispatch, replies, monitor
        self.bound, self.is_least = -np.inf, False
        self._cuts: list[tuple[np.ndarray, float, int]] = []
        excess = market.supply @ dispatch + market.constant
        self._excess = excess * (np.abs(excess) > 2 * ROW_TOLERANCE * (abs(market.supply) @ np.abs(dispatch)))
        # The prices that the market itself would like best, at this dispatch.
        wanted = np.clip(np.where(self._excess == 0, 0.0, -self._excess / market.slopes), market.lower, market.upper)
        # The dispatch clears the market, so an excess that calls for an infinite price is rounding.
        self._excess[np.isinf(wanted)] = 0.0
        self._least_loss = self._loss(np.where(np.isinf(wanted), 0.0, wanted))

    def _loss(self, prices: np.ndarray) -> np.ndarray:
        """For each price. Above its least it is the market's own regret, as when what is left over has a price."""
        return prices * (self._excess + self.market.slopes * prices / 2)

    def run(self, prices: np.ndarray) -> Priced:
        market, best = self.market, self._priced(prices)
        radius = FIRST_RADIUS * (np.abs(prices).max() or np.abs(market.costs.cost).max() or 1.0)
        for _ in range(ROUNDS):
            centre, tolerance = best.x[market.places], best.error + ACCURACY * best.total
            step, bound = self._master(
                np.maximum(market.lower, centre - radius), np.minimum(market.upper, centre + radius)
            )
            if step is None:
                break
            if bound >= best.total - tolerance:
                self.bound = max(self.bound, self._master(market.lower, market.upper)[1])
                if self.bound >= best.total - tolerance:
                    self.is_least = best.is_proved
                    return best
                radius *= 4
            elif (trial := self._priced(step)).total < best.total:
                # A step that the model foretold well may be followed by a longer one.
                radius *= 2 if trial.total - bound < (best.total - bound) / 2 else 1
                best = trial
        self.bound = max(self.bound, self._master(market.lower, market.upper)[1])
        return best

    def _priced(self, prices: np.ndarray) -> Priced:
        """Asks for every player's best reply, each of which gives a cut."""
        market, problem, x = self.market, self.market.at.problem, self.dispatch.copy()
        self.monitor.advance()
        x[market.places] = prices
        regrets = np.bincount(problem.owner[market.places], self._loss(prices) - self._least_loss, problem.players)
        error, is_proved = 0.0, True
        for number, player in enumerate(problem.optimizers):
            self.monitor.spend()
            reply = self.replies.of(player, x)
            regrets[player], error, is_proved = reply.gain, error + reply.resolution, is_proved and reply.is_proved
            if reply.gain:
                move = reply.x - x
                more = market.supply @ move
                more[np.abs(more) <= ROW_TOLERANCE * (abs(market.supply) @ (np.abs(x) * (move != 0)))] = 0.0
                self._cuts.append((more, reply.gain - more @ prices, number))
        self.monitor.record(x, residual=float(regrets.sum()), step=None)
        return Priced(x, regrets, error, is_proved)

    def _master(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray | None, float]:
        """The prices in a box at which the cuts promise the least regret, and a bound on the regret in that box."""
        market, count, cuts = self.market, len(lower), self._cuts
        players, elastic = len(market.at.problem.optimizers), np.flatnonzero(market.slopes)
        matrix = np.zeros((len(cuts), count + players))
        for row, (more, _, number) in enumerate(cuts):
            matrix[row, :count], matrix[row, count + number] = more, -1.0
        program = Program(
            np.append(self._excess, np.ones(players)),
            Entries(elastic, elastic, market.slopes[elastic]),
            Entries.of(matrix),
            -np.array([constant for _, constant, _ in cuts]),
            np.zeros(len(cuts)),
            np.zeros(len(cuts), dtype=bool),
            np.append(lower, np.zeros(players)),
            np.append(upper, np.full(players, np.inf)),
            np.zeros(count + players, dtype=bool),
        )
        relaxed = relax(program, ROW_TOLERANCE * np.abs(program.limit).max(initial=0.0), self.monitor.deadline)
        return None if relaxed.x is None else relaxed.x[:count], max(relaxed.bound - self._least_loss.sum(), 0.0)
