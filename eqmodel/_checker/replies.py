"""Does anybody gain? The evidence: replies that are feasible, and better by more than rounding explains."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.bifunction import bifunction
from eqmodel._compiler.graphs.indexing import all_by, largest_by
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.intervals import EPSILON
from eqmodel._compiler.numeric.rounding import Rounding
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.tolerances import CLEARLY, MOST_WORTH, REDUNDANT

# The most Newton steps that move a reply onto its rows.
REPAIRS = 6
# Replies are evaluated in batches of at most this many nodes times columns.
BATCH_WORK = 4_000_000
# Up to this many entries, adding them one by one is faster than making a sparse matrix.
FEW_ENTRIES = 2000


class Trials(NamedTuple):
    """One row for each player, and one column for each reply that was tried."""

    gains: np.ndarray
    errors: np.ndarray
    is_feasible: np.ndarray
    # The part of the errors that is the cost's own rounding.
    noise: np.ndarray


class Replies:
    """For each chosen player, the best reply to the point so far: its part of `y`, and what it `gains`.

    A reply `refutes` the point if its gain is clear, and it lies more than `tolerance` away.
    """

    def __init__(self, kkt: KKTPoint, chosen: np.ndarray, tolerance: float) -> None:
        self.kkt, self.chosen, self.tolerance = kkt, chosen, tolerance
        self.instance, primal = kkt.system.instance, kkt.system.primal
        self.problem = problem = self.instance.problem
        self.x, self.size = kkt.z[:primal], kkt.size[:primal]
        self.f = bifunction(problem)
        self.row_player, self.rows, nodes = self.f.reply_rows
        self.is_equality = problem.is_equality[self.rows]
        self.constants = np.concatenate([self.x, self.instance.p])
        outputs, inputs = np.concatenate([self.f.shares, nodes]), np.concatenate([problem.x, problem.p])
        # The shares, and then the rows that bind each player's replies.
        self.function = problem.cached("replies", lambda: Function(problem.graph, outputs, problem.y, inputs))
        # Rows are eased by what x itself breaks them by, so that staying put is always a feasible reply.
        broken = self.function.values(self.x, self.constants)[len(self.f.shares) :]
        self.easing = np.nan_to_num(np.where(self.is_equality, broken, np.maximum(broken, 0.0)))
        if self.is_equality.any():
            # An equality that is moved by its rounding would shut out the replies that meet it exactly.
            noise = kkt.noise(kkt.system.is_fixed)[primal + self.rows]
            self.easing[self.is_equality & (np.abs(self.easing) <= REDUNDANT * noise)] = 0.0
        self._rows_at_rest = (broken - self.easing)[:, None]
        self.y, self.gains = self.x.copy(), np.zeros(problem.players)
        self.refutes = np.zeros(problem.players, dtype=bool)

    @cached_property
    def row_multipliers(self) -> np.ndarray:
        """The multiplier that each player faces on each of its rows."""
        problem, multipliers = self.problem, self.kkt.multipliers[self.rows]
        for constraint in problem.constraints:
            if constraint.weights:
                span = problem.layout.span(constraint)
                own = (self.rows >= span.start) & (self.rows < span.stop)
                multipliers[own] *= [
                    constraint.weights.get(problem.layout.players[player], 1.0) for player in self.row_player[own]
                ]
        return multipliers

    def by_player(self, values: np.ndarray, players: np.ndarray | None = None) -> np.ndarray:
        """The sums over each player's variables, or over its entries of `players`, column by column."""
        players = self.problem.owner if players is None else players
        if values.size <= FEW_ENTRIES:
            totals = np.zeros((self.problem.players, *values.shape[1:]))
            np.add.at(totals, players, values)
            return totals
        ends = np.arange(len(players) + 1)
        return sparse.csc_array((np.ones(len(players)), players, ends), (self.problem.players, len(players))) @ values

    @property
    def batch(self) -> int:
        """How many replies to evaluate at once."""
        return max(BATCH_WORK // self.function.tape.size, 1)

    @cached_property
    def _row_rounding(self) -> np.ndarray:
        work = self.function.work(self.x, self.constants)
        errors = np.nan_to_num(Rounding(self.function.tape, work).of_outputs()[len(self.f.shares) :], posinf=0.0)
        return np.maximum(errors, np.abs(self._rows_at_rest[:, 0]) * self.is_equality)

    def screen(self, replies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Quick gains, which prove nothing: those of the feasible replies, and those net of the rows' prices."""
        count = len(self.f.shares)
        values = self.function.values_at(replies.T, self.constants).T
        gains = -values[:count] if count == self.problem.players else -values[:count].max(axis=0, keepdims=True)
        gains = np.where(np.isfinite(gains), gains, -np.inf)
        if not len(self.rows):
            return gains, gains
        rows = values[count:] - self.easing[:, None]
        is_broken = ~(np.where(self.is_equality[:, None], np.abs(rows), rows) <= 2 * self._row_rounding[:, None])
        worths = gains - self.by_player(self.row_multipliers[:, None] * (rows - self._rows_at_rest), self.row_player)
        feasible = np.where(self.by_player(is_broken, self.row_player) == 0, gains, -np.inf)
        return feasible, np.fmax(feasible, np.where(np.isfinite(worths), worths, -np.inf))

    def try_out(self, replies: np.ndarray) -> Trials:
        """`replies` has a column for each y. The best feasible ones are kept."""
        tape, count = self.function.tape, len(self.f.shares)
        work = tape.values_at(np.vstack([replies, self.constants[:, None].repeat(replies.shape[1], axis=1)]))
        values, errors = work[tape.outputs], Rounding(tape, work).of_outputs()
        rows, row_errors = values[count:] - self.easing[:, None], errors[count:]
        excess = np.where(self.is_equality[:, None], np.abs(rows), rows)
        is_broken = ~((excess <= 0) | ((excess <= 2 * row_errors) & np.isfinite(row_errors)))
        worth = self._worth_of_rounding(row_errors)
        gains, noise = -values[:count], errors[:count]
        if count != self.problem.players:
            # The shares are then the pieces of one bifunction, and a reply must improve them all.
            gains, noise = gains.min(axis=0, keepdims=True), noise.max(axis=0, keepdims=True)
        gains = np.where(np.isfinite(gains), gains, -np.inf)
        is_feasible = (self.by_player(is_broken, self.row_player) == 0) & np.isfinite(gains)
        trials = Trials(gains, noise + worth, is_feasible, noise)
        self._keep(replies, trials)
        return trials

    @cached_property
    def row_slopes(self) -> Any:
        """At the point. Like `function`, it has a row for each share first."""
        return self.function.jacobian(self.x, self.constants).capped(0.0)

    def _worth_of_rounding(self, errors: np.ndarray) -> np.ndarray | float:
        """What each player could gain from its rows' rounding, which is no gain. A huge multiplier excuses no more."""
        if not len(errors):
            return 0.0
        worth = self.by_player(np.nan_to_num(np.abs(self.row_multipliers)[:, None] * errors), self.row_player)
        return np.minimum(worth, MOST_WORTH * self.kkt.stakes[:, None])

    def _keep(self, replies: np.ndarray, trials: Trials) -> None:
        owner, everyone = self.problem.owner, np.arange(self.problem.players)
        is_far = self.by_player(np.abs(replies - self.x[:, None]) > self.tolerance * self.size[:, None]) > 0
        counts = trials.is_feasible & self.chosen[:, None] & (trials.gains > trials.errors)
        refutes = counts & is_far & (trials.gains > CLEARLY * trials.errors)
        has_refuting = refutes.any(axis=1)
        # A reply that refutes beats any that does not, whatever they gain.
        is_eligible = np.where((self.refutes | has_refuting)[:, None], refutes, counts)
        gains = np.where(is_eligible, trials.gains, -np.inf)
        best = gains.argmax(axis=1)
        is_better = (gains[everyone, best] > self.gains) | (has_refuting & ~self.refutes)
        self.y = np.where(is_better[owner], replies[np.arange(len(owner)), best[owner]], self.y)
        self.gains = np.where(is_better, gains[everyone, best], self.gains)
        self.refutes = self.refutes | has_refuting

    def after_refuting(self) -> np.ndarray | None:
        return np.where(self.refutes[self.problem.owner], self.y, self.x) if self.refutes.any() else None

    def onto_rows(self, y: np.ndarray) -> np.ndarray:
        """A reply that breaks rows by a solver's tolerance, moved onto them by least-norm Newton steps."""
        from scipy.sparse.linalg import lsqr

        instance, count, owner = self.instance, len(self.f.shares), self.problem.owner
        if not len(self.rows):
            return y
        for _ in range(REPAIRS):
            rows = self.function.values(y, self.constants)[count:] - self.easing
            is_usable = all_by(self.row_player, np.isfinite(rows), self.problem.players) & self.chosen
            broken = np.flatnonzero(np.where(self.is_equality, rows != 0, rows > 0) & is_usable[self.row_player])
            movable = np.flatnonzero((y > instance.lower) & (y < instance.upper) & is_usable[owner])
            if not len(broken) or not len(movable):
                break
            # A variable that is all but on its bound hardly moves.
            room = np.minimum(self.size, np.minimum(y - instance.lower, instance.upper - y))[movable]
            slopes = self.function.jacobian(y, self.constants).capped(0.0)
            matrix = slopes.block(count + broken, movable).multiply(room).tocoo()
            scale = 1 / np.maximum(largest_by(matrix.row, np.abs(matrix.data), len(broken)), np.finfo(float).tiny)
            scaled = matrix.multiply(scale[:, None]).tocsr()
            step = lsqr(scaled, scale * rows[broken], atol=EPSILON, btol=1e-10, conlim=0)[0]
            y = y.copy()
            y[movable] -= room * np.nan_to_num(step)
            y = instance.clip(y)
        return y
