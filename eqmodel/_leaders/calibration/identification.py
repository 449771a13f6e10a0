"""Which calibrated entries can move, one way at least, with no first-order change in what was observed.

On one active set, those moves are a null space. Where active sets meet, a move must also keep each entry's room or
its pressure at 0, and a branch and bound on linear programs looks for such moves.
"""

from typing import NamedTuple

import numpy as np

from eqmodel._compiler.hidden import SLACK
from eqmodel._kkt.inverse import uneven
from eqmodel._leaders.calibration.linearization import Linearization
from eqsolvers.linear.least_squares import null_vector, written_out
from eqsolvers.linear.linear_programs import solve_linear_program
from eqsolvers.linear.matrices import Matrix
from eqsolvers.linear.subsystems import generic

# All in scaled units. A move whose effect is under this share of it has none.
NO_EFFECT = 1e-9
# The part of a generic free move that is more than rounding.
MOVES = 1e-6
# The programs move each chosen entry by up to the first number, and it has moved from the second.
STEP, WITNESS = 1e-2, 1e-5
# The programs' own tolerance, and the room or pressure that is clearly more than that.
FEASIBLE, BROKEN = 1e-10, 1e-8
# The programs of one search have this many matrix entries together, within these limits on their number.
WORK, FEWEST_PROGRAMS, MOST_PROGRAMS = 1_000_000, 10, 400
# What an entry of z must do: nothing yet, meet its condition, or stay on its lower or its upper bound.
OPEN, FREE, LOWER, UPPER = range(4)


class Identification(NamedTuple):
    """Masks of the chosen entries: those shown to move, and those for which the search ran out of work."""

    is_unidentified: np.ndarray
    is_undecided: np.ndarray


def identify(linear: Linearization) -> Identification:
    is_unidentified, is_undecided = np.any([_Moves(linear, matrix).find() for matrix in linear.matrices], axis=0)
    return Identification(is_unidentified, is_undecided & ~is_unidentified)


class _Moves:
    """The moves of w that keep the followers in equilibrium, the fit's constraints, and the fitted quantities."""

    def __init__(self, linear: Linearization, matrix: Matrix) -> None:
        self.linear, self.matrix, self.count = linear, matrix, linear.count
        derivatives, system = linear.derivatives, linear.kkt.system
        self.states = np.where(derivatives.active, np.where(derivatives.is_on_upper, UPPER, LOWER), FREE)
        # Bounds that meet only at this choice are a meeting of active sets too.
        self.is_weak = derivatives.is_weak | (system.is_fixed & ~linear.is_pinned)
        # What takes up the error of a surplus equation must stay 0.
        self.is_slack = np.zeros(self.count, dtype=bool)
        self.is_slack[system.conditions.hidden_span] = system.conditions.hidden.kinds == SLACK
        self.can_move = linear.hierarchy.lower < linear.hierarchy.upper

    def find(self) -> Identification:
        linear, nobody = self.linear, np.zeros(len(self.can_move), dtype=bool)
        may_switch = self.is_weak | self._loose()
        relaxed = self._null_vector(np.where(may_switch, OPEN, self.states), self.can_move, linear.is_equality)
        candidates, is_binding = np.abs(relaxed[self.count :]) > MOVES, linear.slacks == 0
        is_inside = linear.is_inside
        is_smooth = not may_switch.any() and is_inside[candidates].all() and (is_binding == linear.is_equality).all()
        if is_smooth or not candidates.any():
            return Identification(candidates, nobody)
        found = np.abs(self._null_vector(self.states, is_inside, is_binding, self.is_weak)[self.count :]) > MOVES
        if not (candidates & ~found).any():
            return Identification(found, nobody)
        search, misses, signs = _Search(self, np.where(may_switch | linear.is_pinned, OPEN, self.states)), 0, 1.0
        weights = generic(len(found)) * np.sign(uneven(len(found)))
        # If no move raises a generic sum of the entries, and none lowers it, then none moves any of them.
        while misses < 2 and (candidates & ~found).any():
            moved = (np.abs(search.move_that_raises(signs * weights * (candidates & ~found))) > WITNESS) & candidates
            misses = 0 if (moved & ~found).any() else misses + 1
            found, signs = found | moved, -signs
        return Identification(found, candidates & ~found & search.is_exhausted)

    def _null_vector(
        self, states: np.ndarray, may_move: np.ndarray, is_binding: np.ndarray, at_rest: np.ndarray | bool = False
    ) -> np.ndarray:
        """A generic one, on these active sets. The entries `at_rest` keep both their room and their pressure."""
        linear, rows = self.linear, np.zeros(self.matrix.shape[0], dtype=bool)
        is_fixed = linear.kkt.system.is_fixed
        on_bound = np.array([states == LOWER, states == UPPER]) | (is_fixed & at_rest)
        rows[linear.conditions], rows[linear.fitted], rows[linear.rules] = (states == FREE) | at_rest, True, is_binding
        rows[linear.above_lower], rows[linear.below_upper] = on_bound & linear.has_moving_bound
        columns = np.append(~(on_bound & ~linear.has_moving_bound).any(axis=0) & ~self.is_slack, may_move)
        equations, vector = written_out(self.matrix, rows, columns), np.zeros(len(columns))
        vector[columns] = null_vector(equations, generic(equations.shape[1]), NO_EFFECT)[: columns.sum()]
        return vector

    def _loose(self) -> np.ndarray:
        """The entries that may be weakly active at another equilibrium with the same choice and the same fit.

        They matter only where some change of the choice ends the present active set, as it ends a tie between plants,
        or a range of prices.
        """
        linear, is_loose = self.linear, np.zeros(self.count, dtype=bool)
        if linear.reply_to(self.can_move * generic(len(self.can_move)))[1]:
            return is_loose
        system = linear.kkt.system
        for states in [self.states] + [np.where(self.is_weak, FREE, self.states)] * bool(self.is_weak.any()):
            move = self._null_vector(states, np.zeros(len(self.can_move), dtype=bool), linear.is_equality)
            changes = np.where(states == FREE, move[: self.count], self.matrix.dot(move)[linear.conditions])
            is_loose |= np.abs(changes) > MOVES
        return is_loose & ~linear.is_pinned & (np.isfinite(system.lower) | np.isfinite(system.upper))


class _Search:
    """Depth first over the states of the open entries.

    Rooms and pressures have their true values, so that a move may cross a whole set of equilibria before it leaves it.
    """

    def __init__(self, moves: _Moves, root: np.ndarray) -> None:
        linear, kkt = moves.linear, moves.linear.kkt
        self.linear, self.root, self.is_exhausted = linear, root, False
        self.program = written_out(moves.matrix, *(np.ones(length, dtype=bool) for length in moves.matrix.shape))
        self.programs_left = int(np.clip(WORK // self.program.nnz, FEWEST_PROGRAMS, MOST_PROGRAMS))
        self.chosen = slice(linear.count, linear.count + len(linear.u))
        self.box = np.repeat([[-np.inf], [np.inf]], self.program.shape[1], axis=1)
        self.box[:, np.flatnonzero(moves.is_slack)] = 0.0
        self.box[:, self.chosen] = np.minimum(linear.own_room, STEP) * [[-1.0], [1.0]]
        rooms = np.array([kkt.z - kkt.system.lower, kkt.system.upper - kkt.z])
        rooms[[moves.states == LOWER, moves.states == UPPER]] = 0.0
        pressures = np.where(linear.derivatives.may_move, 0.0, kkt.values)
        self.present = np.vstack([pressures, rooms]) / linear.divisor[: 3 * linear.count].reshape(3, -1)

    def move_that_raises(self, weights: np.ndarray) -> np.ndarray:
        """A move of u with `weights @ move` above 0, or zeros if none is found."""
        cost, waiting = np.zeros(self.program.shape[1]), [(self.root, False)]
        cost[self.chosen] = -weights
        while waiting:
            if not self.programs_left:
                self.is_exhausted = True
                break
            self.programs_left -= 1
            states, is_guess = waiting.pop()
            found = solve_linear_program(cost, self.program, self._limits(states), tuple(self.box), tolerance=FEASIBLE)
            if found is None or -cost @ found.x <= WITNESS:
                continue
            pressure, *rooms = self.present + (self.program @ found.x)[: self.present.size].reshape(3, -1)
            room, side = np.where(pressure > 0, *rooms), np.where(pressure > 0, LOWER, UPPER)
            overlap = np.where(states == OPEN, np.minimum(room, np.abs(pressure)), 0.0)
            if not (is_broken := overlap > BROKEN).any():
                return found.x[self.chosen]
            if not is_guess:
                waiting += [(child, False) for child in self._children(states, int(overlap.argmax()))]
            # Independent ties would take a level each, so two guesses settle them all at once: the entries that are
            # pressed down go to their lower bounds, or each entry goes to its nearer side.
            if states is self.root:
                waiting.append((np.where(is_broken & (room < np.inf) & (pressure > 0), LOWER, states), True))
            if states is self.root or is_guess:
                is_clear = (states == OPEN) & (np.maximum(room, np.abs(pressure)) > BROKEN) & ~self.linear.is_pinned
                waiting.append((np.where(is_clear, np.where(room < np.abs(pressure), side, FREE), states), True))
        return np.zeros(len(weights))

    def _children(self, states: np.ndarray, entry: int) -> list[np.ndarray]:
        sides = [side for side, room in zip((LOWER, UPPER), self.present[1:, entry]) if room < np.inf]
        return [np.where(np.arange(len(states)) == entry, state, states) for state in (FREE, *sides)]

    def _limits(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        linear, (low, high) = self.linear, np.zeros((2, self.program.shape[0]))
        pressures, *rooms = self.present
        may_rest = [
            (states == side) | ((states == OPEN) & (room < np.inf)) for side, room in zip((LOWER, UPPER), rooms)
        ]
        low[linear.conditions] = np.where(may_rest[1], -np.inf, -pressures)
        high[linear.conditions] = np.where(may_rest[0], np.inf, -pressures)
        for rows, side, room in zip((linear.above_lower, linear.below_upper), (LOWER, UPPER), rooms):
            low[rows], high[rows] = -room, np.where(states == side, -room, np.inf)
        low[linear.rules], high[linear.rules] = np.where(linear.is_equality, 0.0, -np.inf), linear.slacks
        return low, high
