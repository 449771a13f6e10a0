"""Price takers as programs: their best replies to prices, and the program in which they clear a market together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eqsolvers.integer import highs
from eqsolvers.integer.convex import ZERO_SLOPE, relax
from eqsolvers.integer.minimize import minimize
from eqsolvers.integer.presolve import tightened
from eqsolvers.integer.program import ROW_TOLERANCE, Entries, Program
from eqsolvers.integer.resolution import CostTerms, resolution_at, rounding_of_cost


class Reply(NamedTuple):
    """A trader's best point at some prices, and what it gains there, which may be too low by `error`.

    If the gain is infinite, `x` is a direction in which it grows without end.
    """

    x: np.ndarray
    gain: float
    error: float
    is_proved: bool


class Trader(NamedTuple):
    """`program` is its problem at prices of 0. `supply` has a row for each price, and it is paid prices . supply x."""

    program: Program
    supply: Entries

    def reply(self, prices: np.ndarray, current: np.ndarray, nodes: int, deadline: float) -> Reply:
        """The gain is that over `current`, which must be feasible."""
        program, paid = self.program, self.supply.transposed
        sizes = np.abs(program.cost) + paid.magnitude.dot(np.abs(prices), program.size)
        cost = program.cost - paid.dot(prices, program.size)
        program, terms = replace(program, cost=cost * (np.abs(cost) > ZERO_SLOPE * sizes)), CostTerms(sizes, sizes)
        resolution, rounding = resolution_at(program, current, terms), rounding_of_cost(program, current, terms)
        if program.is_integer.any():
            if (ray := _improving_ray(program, sizes, deadline)) is not None:
                return Reply(ray, np.inf, 0.0, True)
            (x, _), _, is_proved = minimize(program, None, resolution, nodes, deadline)
            error = resolution
        else:
            x, bound, _ = relax(program, rounding, deadline)
            x = x if x is not None and program.allows(x) else None
            is_proved, error = x is not None and program.value(x) - bound <= resolution, rounding
        if x is None:
            return Reply(current, 0.0, error, False)
        gain = -program.rise(current, x - current)
        return Reply(x, gain if gain > rounding else 0.0, error, is_proved)


def _improving_ray(program: Program, cost_sizes: np.ndarray, deadline: float) -> np.ndarray | None:
    """A direction that no bound or row stops, and along which the cost falls in a straight line."""
    lower, upper = tightened(program, program.lower, program.upper) or (program.lower, program.upper)
    is_linear = ~np.isin(np.arange(program.size), program.hessian.row)
    lower, upper = -1.0 * (is_linear & np.isinf(lower)), 1.0 * (is_linear & np.isinf(upper))
    if not (lower < upper).any():
        return None
    cone = replace(program.relaxed(), hessian=Entries.none(), limit=np.zeros(program.rows), lower=lower, upper=upper)
    if (found := highs.solve_continuous(cone, deadline)) is None or not cone.allows(ray := found[0]):
        return None
    return ray if program.cost @ ray < -ZERO_SLOPE * cost_sizes @ np.abs(ray) else None


def clearing_program(traders: Sequence[Trader], demand: np.ndarray) -> Program:
    """The least total cost at which supply equals demand. The last rows say so, and their multipliers are -prices."""
    programs = [trader.program for trader in traders]
    columns = np.cumsum([0, *(program.size for program in programs)])
    rows = np.cumsum([0, *(program.rows for program in programs)])

    def joined(field: str, *last: np.ndarray) -> np.ndarray:
        return np.concatenate([*(getattr(program, field) for program in programs), *last])

    return Program(
        joined("cost"),
        Entries.joined(*(each.hessian.shifted(first, first) for each, first in zip(programs, columns))),
        Entries.joined(
            *(each.matrix.shifted(row, column) for each, row, column in zip(programs, rows, columns)),
            *(trader.supply.shifted(rows[-1], column) for trader, column in zip(traders, columns)),
        ),
        joined("limit", demand),
        joined("noise", ROW_TOLERANCE * np.abs(demand)),
        joined("is_equality", np.ones(len(demand), dtype=bool)),
        joined("lower"),
        joined("upper"),
        joined("is_integer"),
    )


def price_limits(lower: np.ndarray, upper: np.ndarray) -> Trader:
    """A trader who holds prices within bounds: it buys any amount at a lowest price, and sells any at a highest."""
    floors, caps = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    signs = np.repeat([-1.0, 1.0], [len(floors), len(caps)])
    program = Program.without_rows(np.append(-lower[floors], upper[caps]), lower=0.0)
    return Trader(program, Entries(np.append(floors, caps), np.arange(len(signs)), signs))


def elastic_demand(slopes: np.ndarray) -> Trader:
    """Demand that falls with its price, as a supply of slope * u at the cost slope * u**2 / 2. Then u is the price."""
    elastic = np.flatnonzero(slopes)
    places = np.arange(len(elastic))
    program = Program.without_rows(np.zeros(len(elastic)), lower=-np.inf)
    hessian = Entries(places, places, slopes[elastic])
    return Trader(replace(program, hessian=hessian), Entries(elastic, places, slopes[elastic]))
