"""A player's best reply in all of its variables, with a proof where one can be had."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eqmodel import _allowance
from eqmodel._checker.verdict import Status
from eqmodel._compiler.bifunction import bifunction
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.rounding import UNDERFLOW, Rounding
from eqmodel._compiler.problem import Problem
from eqmodel._convexity.players import shown_convex
from eqmodel._errors import ModelError
from eqmodel._integers.coefficients import LARGE_INTEGER, PlayerProgram, coefficients_of
from eqmodel._integers.continuous import Presolved, presolved, solve_continuous
from eqmodel._integers.model import IntegralInstance, are_met
from eqmodel._integers.programs import joint_program
from eqmodel._kkt.tolerances import CLEARLY
from eqsolvers.integer.convex import BOX_FACTOR, is_convex_at_fixed_integers
from eqsolvers.integer.minimize import FEW_CHOICES, minimize
from eqsolvers.integer.program import ROUNDING, count_points, whole_points
from eqsolvers.integer.resolution import HIDDEN_SHARE, hidden_steps, resolution_at
from eqsolvers.integer.tree import Examined, Point, branch_and_bound

# The boxes that a tree examines for one reply: of a quadratic program, and of any other, where each takes a solve.
NODES, GENERAL_NODES = 2000, 200
# After this many solves that found no minimum in an unbounded box, such boxes are split no more.
RUNAWAYS = 3
# search="full" multiplies the counts of boxes by this.
FULL_SEARCH = 50
# Replies are evaluated in batches of at most this many nodes times points.
BATCH_WORK = 4_000_000
# Continuous values come from a solve, and err by more than one rounding. Error bounds at them are multiplied by this.
INEXACT = 100.0
# If a player's reply is not proved best and one of its variables is this large, its problem is taken as unbounded.
RUNAWAY = 1e9
# Beyond this, a difference of 1 between two integers is too near the rounding of their sum to be told from a tie.
LARGEST_RESOLVED = 1e13


class Reply(NamedTuple):
    """`x` is the point after the player's move. It has not moved unless it gains, or had broken one of its rows.

    `is_proved` says that no reply gains more. A gain under `resolution` counts as 0. `is_settled` says that the
    search was as fine as one from the new point would be, so that the player need not be asked again there.
    """

    x: np.ndarray
    gain: float
    is_proved: bool
    resolution: float = 0.0
    is_settled: bool = False


def most_nodes(usual: int = NODES) -> int:
    """A budget of boxes or rounds, which `search="full"` raises."""
    return usual * (FULL_SEARCH if _allowance.current().search == "full" else 1)


class BestReplies:
    """Remembers each player's last reply, since a search asks again at the point where it ends."""

    def __init__(self, at: IntegralInstance) -> None:
        self.at, self.count = at, 0
        self._latest: dict[int, tuple[bytes, Reply]] = {}

    def of(self, player: int, x: np.ndarray) -> Reply:
        if player not in self._latest or self._latest[player][0] != x.tobytes():
            self.count += 1
            reply = self._problem_of(player, x).reply()
            self._latest[player] = x.tobytes(), reply
            if reply.is_settled:
                self._latest[player] = reply.x.tobytes(), reply._replace(gain=0.0)
            return reply
        return self._latest[player][1]

    def hidden_step(self, player: int, x: np.ndarray) -> int | None:
        """The place in x of one of the player's integers, if rounding could hide what a step of it gains there."""
        at, own = self.at, self.at.integral.own_places[player]
        is_huge = at.integral.is_integer[own] & (np.abs(x[own]) > LARGEST_RESOLVED) & (at.lower < at.upper)[own]
        is_hidden = is_huge | self._problem_of(player, x).hidden_steps()
        return int(own[is_hidden.argmax()]) if is_hidden.any() else None

    def _problem_of(self, player: int, x: np.ndarray) -> "_QuadraticProblem | _GeneralProblem":
        coefficients = coefficients_of(self.at.integral)
        posed = coefficients.program_of(self.at, player, x) if coefficients.is_quadratic[player] else None
        if posed is not None and is_convex_at_fixed_integers(posed.program):
            return _QuadraticProblem(posed, x, self.at.integral.own_places[player])
        return _GeneralProblem(self.at, player, x)


class _QuadraticProblem(NamedTuple):
    """A player's problem that is a linear or quadratic program. `own` are the places of its variables in x."""

    posed: PlayerProgram
    x: np.ndarray
    own: np.ndarray

    def hidden_steps(self) -> np.ndarray:
        return hidden_steps(self.posed.program, self.posed.current, self.posed.terms)[: len(self.own)]

    def reply(self) -> Reply:
        (program, origin, current, terms), x, own = self.posed, self.x, self.own
        resolution, is_feasible = resolution_at(program, current, terms), program.allows(current)
        nodes, deadline, reach = most_nodes(), _allowance.current().deadline, np.abs(x[own]).max()
        least = minimize(program, current if is_feasible else None, resolution, nodes, deadline)
        if not least.is_proved and np.isinf(program.upper - program.lower)[: len(own)].any() and reach < RUNAWAY:
            # A cost that falls without end has no minimum, but has one in a box, however far x itself has gone.
            far = np.where(np.arange(program.size) < len(own), BOX_FACTOR * max(reach, 1.0), np.inf)
            boxed = replace(program, lower=np.maximum(program.lower, -far), upper=np.minimum(program.upper, far))
            least = least._replace(best=minimize(boxed, least.best.x, resolution, nodes, deadline).best)
        if least.best.x is None:
            return Reply(x, 0.0, least.is_proved, resolution)
        moved, gain = x.copy(), program.value(current) - least.best.cost
        moved[own] = (origin + least.best.x)[: len(own)]
        # A long move multiplies the rounding errors of its slopes.
        if gain > max(resolution, ROUNDING * (terms.total * np.abs(least.best.x - current)).sum()):
            is_small = not origin.any() and (np.abs(least.best.x[program.is_integer]) <= LARGE_INTEGER).all()
            is_as_fine = is_small and resolution <= 2 * resolution_at(program, least.best.x, terms)
            return Reply(moved, gain, least.is_proved, resolution, is_settled=least.is_proved and is_as_fine)
        return Reply(x if is_feasible else moved, 0.0, least.is_proved, resolution)


def _deviation(problem: Problem, player: int) -> tuple[Function, np.ndarray]:
    """The rise of the player's cost, that cost, and its rows, at (y; x, p). Also which rows are equalities."""
    f, players = bifunction(problem), np.array([player])
    facing, rows, nodes = f.reply_rows
    cost = problem.subgraph(problem.costs[players], players).replaced(problem.x, problem.y).roots()
    outputs = np.concatenate([f.shares[players], cost, nodes[facing == player]])
    inputs = problem.y[problem.owner == player], np.append(problem.x, problem.p)
    return Function(problem.graph, outputs, *inputs), problem.is_equality[rows[facing == player]]


class _GeneralProblem:
    """Any other problem of a player. Its reply is found by enumeration, or by a tree of ordinary solves."""

    def __init__(self, at: IntegralInstance, player: int, x: np.ndarray) -> None:
        self.at, self.player, self.x, self.own = at, player, x, at.integral.own_places[player]
        self.is_integer, self.constants = at.integral.is_integer[self.own], np.append(x, at.p)
        self.function, self.is_equality = at.problem.cached(
            ("deviation", player), lambda: _deviation(at.problem, player)
        )
        self._runaways = 0
        self._has_value = bool(np.isfinite(self.function.values(x[self.own], self.constants)[0]))

    def reply(self) -> Reply:
        at, own, y = self.at, self.own, self.x.copy()
        is_feasible = self._has_value and self._costs(y[None, own])[1][0]
        box, known = (at.lower[own], at.upper[own]), Point(y[own], 0.0) if is_feasible else Point()
        # The tree may end before it comes near x, so single steps are tried first.
        known = min([known, *(self._best_of(points) for _, points in self._neighbours())], key=lambda point: point.cost)
        nodes, deadline = most_nodes(GENERAL_NODES), _allowance.current().deadline
        least = branch_and_bound(self._examine, box, 1.0 * self.is_integer, known, 0.0, nodes, deadline)
        if least.best.x is None:
            return Reply(y, 0.0, least.is_proved)
        y[own] = least.best.x
        if not self._has_value:
            return Reply(y, np.inf, least.is_proved)
        gain = -float(self.function.values(y[own], self.constants)[0])
        return Reply(y, gain if least.best.cost < 0 else 0.0, least.is_proved)

    def _neighbours(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """In batches: some integers' places, and the points one step up in each, followed by those one step down."""
        places, here = np.flatnonzero(self.is_integer), self.x[self.own]
        count = max(BATCH_WORK // (2 * self.function.tape.size), 1)
        for batch in (places[first : first + count] for first in range(0, len(places), count)):
            steps = 1.0 * (batch[:, None] == np.arange(len(here)))
            yield batch, np.clip(here + np.vstack([steps, -steps]), self.at.lower[self.own], self.at.upper[self.own])

    def _best_of(self, replies: np.ndarray) -> Point:
        costs, is_feasible = self._costs(replies)
        costs[~is_feasible] = np.inf
        return Point(replies[costs.argmin()], costs.min()) if costs.min() < np.inf else Point()

    def hidden_steps(self) -> np.ndarray:
        is_hidden = np.zeros(len(self.own), dtype=bool)
        for places, points in self._neighbours():
            rises, errors = (np.abs(part[0]).reshape(2, -1) for part in self._evaluate(points))
            # A rise that is within its own rounding error is a tie, unless the cost has underflowed, as exp(-n) does.
            is_seen = np.isfinite(rises) & (rises > errors)
            has_underflowed = (errors.max(axis=0) > 0) & (errors.max(axis=0) < np.sqrt(UNDERFLOW))
            rise, error = (np.where(is_seen, part, 0.0).max(axis=0) for part in (rises, errors))
            is_hidden[places] = (CLEARLY * error > HIDDEN_SHARE * rise) | has_underflowed
        return is_hidden

    def _evaluate(self, replies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The function's outputs and the bounds on their errors, with a column for each row of `replies`."""
        tape = self.function.tape
        work = tape.values_at(np.vstack([replies.T, self.constants[:, None].repeat(len(replies), axis=1)]))
        return work[tape.outputs], Rounding(tape, work).of_outputs() * (1.0 if self.at.integral.is_pure else INEXACT)

    def _costs(self, replies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of `replies`: its cost, raised by what rounding could explain, and whether it is feasible."""
        values, errors = self._evaluate(replies)
        # The rise is free of the cost's constant. Where the cost has no value at x it has none, and the cost serves.
        output = 0 if self._has_value else 1
        costs = values[output] + CLEARLY * errors[output]
        is_feasible = np.asarray(are_met(values[2:], errors[2:], self.is_equality).all(axis=0))
        return np.where(np.isnan(costs), np.inf, costs), is_feasible

    def _examine(self, lower: np.ndarray, upper: np.ndarray, best: Point) -> Examined:
        choices = count_points(lower[self.is_integer], upper[self.is_integer])
        if (self.is_integer | (lower == upper)).all() and choices * self.function.tape.size <= BATCH_WORK:
            found = self._best_of(whole_points(lower, upper))
            return Examined(lower, upper, found.cost, found)
        if 1 < choices <= FEW_CHOICES:
            # The tree splits the box, since a solve for each choice is cheaper than a relaxation besides.
            return Examined(lower, upper)
        if (part := self._own_problem(lower, upper)) is None:
            return Examined(lower, upper, np.inf)
        instance, is_asked = part.instance, np.arange(self.at.problem.players) == self.player
        # A relaxation bounds the box only if it is convex.
        if choices > 1 and not shown_convex(instance, is_asked).any():
            return Examined(lower, upper)
        try:
            result = solve_continuous(instance, self.x)
        except ModelError:
            # A kink that bends the wrong way in this box leaves it unsettled.
            return Examined(lower, upper)
        y = result.x[self.own]
        if not result.solved and result.status != Status.INFEASIBLE and np.isinf(upper - lower)[self.is_integer].any():
            return self._without_minimum(lower, upper, y)
        (cost,), (is_feasible,) = self._costs(y[None])
        is_whole = is_feasible and (y == np.round(y))[self.is_integer].all()
        bound = np.inf if result.status == Status.INFEASIBLE else cost if result.guarantee == "global" else -np.inf
        return Examined(lower, upper, bound, Point(y, cost) if is_whole else Point(), y if result.solved else None)

    def _without_minimum(self, lower: np.ndarray, upper: np.ndarray, y: np.ndarray) -> Examined:
        """For an unbounded box in which a solve ran off to y. Its unbounded halves are likely to do the same."""
        self._runaways += 1
        found = self._best_of(np.where(self.is_integer, np.round(y), y)[None])
        return Examined(lower, upper, found=found, is_final=self._runaways > RUNAWAYS)

    def _own_problem(self, lower: np.ndarray, upper: np.ndarray) -> Presolved | None:
        """The player's own problem in a box."""
        problem, low, high = self.at.problem, self.x.copy(), self.x.copy()
        facing, rows, _ = bifunction(problem).reply_rows
        is_faced = np.isin(np.arange(len(problem.rows)), rows[facing == self.player])
        low[self.own], high[self.own] = lower, upper
        is_own = np.append(problem.owner == self.player, is_faced)
        return presolved(self.at.fixed(self.x), joint_program(self.at), is_own, low, high)
