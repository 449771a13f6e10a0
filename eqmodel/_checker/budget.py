"""How much work the search for better replies may do.

Work is counted in evaluations of one node of a tape at one point, some 5 ns each, so a call is repeatable.
"""

import math

from eqmodel import _allowance
from eqmodel._compiler.kkt import System

# Enough for every search that we have on a small model.
FLOOR = 60_000_000
# An iteration, with its Jacobian and its factors, costs about this many evaluations of the conditions.
ITERATION = 20
# Refining and checking a point costs about this many iterations.
CHECKING = 4


class Budget:
    """The floor, and about as much again as the solve has cost. With search="full" there is no limit."""

    def __init__(self, system: System, iterations: int = 0) -> None:
        self.is_full = _allowance.current().search == "full"
        work = ITERATION * (CHECKING + iterations) * system.conditions.function.tape.size
        self.left = math.inf if self.is_full else FLOOR * _allowance.current().share + work

    def spend(self, work: float) -> None:
        _allowance.check_time()
        self.left -= work

    def affords(self, price: float, wanted: int, share: float = 1.0) -> int:
        """How many things of this price can be had for a share of what is left."""
        return int(min(wanted, max(share * self.left, 0.0) / price))
