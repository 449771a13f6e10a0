"""Bounds the best reply of every player with few variables, by interval branch and bound.

Players share no variable of a reply, so column k of one evaluation holds the k-th box of each of them.
"""

from typing import NamedTuple

import numpy as np

from eqmodel import _allowance
from eqmodel._checker.budget import Budget
from eqmodel._checker.replies import Replies
from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.graph import ONE
from eqmodel._compiler.graphs.indexing import firsts_of
from eqmodel._compiler.numeric.intervals import EPSILON, product, ranges, rough_nodes, spread_up
from eqmodel._compiler.numeric.tape import Tape
from eqmodel._compiler.problem import Problem
from eqmodel._kkt.tolerances import CLEARLY, MOST_EXCUSED

MOST_VARIABLES = 3
# The work allowed, in boxes for each player, and in nodes of the tape times columns for one round and in all.
MOST_BOXES, ROUND_WORK, TOTAL_WORK = 40_000, 2_000_000, 40_000_000
# A tape deeper than this takes too long for each round.
DEEPEST = 300
# While a player has fewer boxes than this, each is cut several times before it is looked at again.
FEW_BOXES = 32
# Past this many sizes from the point, an unbounded box that is still open is given up.
FARTHEST = 1e15
# An unbounded side is cut this many times further out each time.
STRIDE = 8.0
# A side is cut at this share of its length: off centre, so that round-numbered points do not fall on a cut.
CUT = 0.4921875
# A box with a side under this share of its longest is lopsided, and is cut across the longest.
SHORT_SIDE = 0.01
# However large the tape, a round takes this many columns, and with search="full" all take the second number.
FEWEST_COLUMNS, FULL_COLUMNS = 4, 4000
# A proof seldom takes fewer columns than this. Its tape is so many times the replies', and a node costs so many.
USUAL_COLUMNS, LONGER, PRICE = 40, 3, 10


class Boxes(NamedTuple):
    """One row for each box. A player with fewer variables has sides of no width."""

    player: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def take(self, chosen: np.ndarray) -> "Boxes":
        return Boxes(*(part[chosen] for part in self))


def _join(*parts: Boxes) -> Boxes:
    return Boxes(*map(np.concatenate, zip(*parts)))


def _tape(problem: Problem, replies: Replies) -> Tape:
    """The shares and the rows, then the slopes of the shares, then those of the Lagrangians."""
    graph, (_, _, rows) = problem.graph, replies.f.reply_rows
    multipliers = graph.parameters(len(rows))
    slopes = calculus.gradient(graph, replies.f.shares, ONE, problem.y, problem.y_owners)
    tilted = graph.combine(
        (slopes, 1.0), (calculus.gradient(graph, rows, multipliers, problem.y, problem.y_owners), 1.0)
    )
    outputs = np.concatenate([replies.f.shares, rows, slopes, tilted])
    return Tape(graph, outputs, np.concatenate([problem.y, problem.x, problem.p, multipliers]))


def can_bound(replies: Replies) -> np.ndarray:
    instance, problem = replies.instance, replies.problem
    counts = np.bincount(problem.owner, instance.lower < instance.upper, problem.players)
    is_plain = len(problem.pieces) <= 1 and len(replies.function.tape.steps) <= DEEPEST and not problem.has_kinks
    return replies.chosen & (counts <= MOST_VARIABLES) & is_plain


def bounding_work(replies: Replies, players: np.ndarray, budget: Budget) -> float:
    """The nodes times columns that bounding these players may take: 0 if too few to prove anything."""
    size = LONGER * replies.function.tape.size
    if budget.is_full:
        return max(TOTAL_WORK, FULL_COLUMNS * size)
    # Unless every player can be bounded, the guarantee stays local whatever is proved.
    work = (
        TOTAL_WORK * _allowance.current().share if np.array_equal(players, replies.chosen) else 0
    ) + budget.left / PRICE / 2
    return work if work >= USUAL_COLUMNS * size else 0.0


class Bounding:
    """After `run`, `proved` marks the players that no feasible reply serves better. `leads` is a y worth a search."""

    def __init__(self, replies: Replies, players: np.ndarray) -> None:
        self.replies, self.problem = replies, replies.problem
        instance, owner = replies.instance, self.problem.owner
        self.tape = self.problem.cached("bounding", lambda: _tape(self.problem, replies))
        self.constants = np.concatenate([replies.constants, replies.row_multipliers])
        # Each player's variables. A missing one is a place past the end of x, which is always 0.
        own = np.flatnonzero(players[owner] & (instance.lower < instance.upper))
        own = own[owner[own].argsort(kind="stable")]
        counts = np.bincount(owner[own], minlength=self.problem.players)
        self.places = np.full((self.problem.players, max(counts.max(), 1)), len(owner))
        self.places[owner[own], np.arange(len(own)) - firsts_of(counts).repeat(counts)] = own
        self.x, self.size = np.append(replies.x, 0.0)[self.places], np.append(replies.size, 1.0)[self.places]
        numbers = np.flatnonzero(players & (counts > 0))
        self.open = Boxes(
            numbers, *(np.append(bound, 0.0)[self.places[numbers]] for bound in (instance.lower, instance.upper))
        )
        self.proved, self.leads = players.copy(), replies.x.copy()

    def run(self, allowed: float = TOTAL_WORK) -> None:
        replies, players = self.replies, self.problem.players
        columns = max(ROUND_WORK // self.tape.size, FEWEST_COLUMNS)
        used, work = np.zeros(players, dtype=np.int64), 0
        while len(self.open.player) and work < allowed:
            _allowance.check_time()
            boxes, waiting = self._next_batch(columns)
            used += np.bincount(boxes.player, minlength=players)
            work += self.tape.size * int(np.bincount(boxes.player).max())
            boxes, effect = self._sift(boxes)
            self._give_up(boxes, used)
            boxes = _join(self._split(boxes, effect), waiting)
            self.open = boxes.take(self.proved[boxes.player] & ~replies.refutes[boxes.player])
        self.proved[self.open.player] = False
        self.proved &= ~replies.refutes

    def _next_batch(self, columns: int) -> tuple[Boxes, Boxes]:
        boxes = self.open.take(self.open.player.argsort(kind="stable"))
        is_next = _ranks(boxes.player) < columns
        return boxes.take(is_next), boxes.take(~is_next)

    def _as_columns(self, boxes: Boxes, corners: np.ndarray) -> np.ndarray:
        ranks = _ranks(boxes.player)
        columns = np.append(self.replies.x, 0.0)[:, None].repeat(ranks.max() + 1, axis=1)
        columns[self.places[boxes.player], ranks[:, None]] = corners
        return columns[:-1]

    def _enclose(self, boxes: Boxes) -> tuple[np.ndarray, ...]:
        lower, upper = (self._as_columns(boxes, corners) for corners in (boxes.low, boxes.high))
        constants = self.constants[:, None].repeat(lower.shape[1], axis=1)
        low, high, undefined = ranges(self.tape, np.vstack([lower, constants]), np.vstack([upper, constants]))
        outputs = self.tape.outputs
        return (
            low[outputs],
            high[outputs],
            spread_up(self.tape, undefined)[outputs],
            rough_nodes(self.tape, low, high)[outputs],
        )

    def _sift(self, boxes: Boxes) -> tuple[Boxes, np.ndarray]:
        """The boxes that may hold a better reply, and how much each of their sides may change the cost."""
        replies, count, size = self.replies, self.problem.players, len(self.problem.x)
        low, high, undefined, rough = self._enclose(boxes)
        at = boxes.player, _ranks(boxes.player)
        rows = slice(count, count + len(replies.rows))
        easing, is_equality = replies.easing[:, None], replies.is_equality[:, None]
        fails = undefined[rows] | (low[rows] > easing) | (is_equality & (high[rows] < easing))
        is_empty = undefined[at] | (replies.by_player(fails, replies.row_player)[at] > 0)
        is_rough = rough[at] | (replies.by_player(rough[rows], replies.row_player)[at] > 0)
        bound, slack, effects = low[at], np.zeros(len(boxes.player)), []
        for is_lagrangian in (False, True) if replies.row_multipliers.any() else (False,):
            first = rows.stop + size if is_lagrangian else rows.stop
            places = first + np.minimum(self.places[boxes.player], size - 1), at[1][:, None]
            slopes = low[places], high[places]
            by_slopes, error = self._by_slopes(boxes, slopes, is_lagrangian)
            bound = np.fmax(bound, np.where(is_rough, -np.inf, by_slopes))
            slack = np.fmax(slack, error)
            effects.append((slopes[1] - slopes[0]) * (boxes.high - boxes.low))
        x, reach = self.x[boxes.player], replies.tolerance * self.size[boxes.player]
        is_near = ((boxes.low >= x - reach) & (boxes.high <= x + reach)).all(axis=1)
        is_open = ~(is_empty | is_near | (bound >= -2 * CLEARLY * slack))
        self._note_leads(boxes.take(is_open), bound[is_open])
        return boxes.take(is_open), effects[-1][is_open]

    def _by_slopes(
        self, boxes: Boxes, slopes: tuple[np.ndarray, np.ndarray], is_lagrangian: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean value form about Baumann's centre, which is tried as a reply. Also the rounding there."""
        replies, at = self.replies, (boxes.player, _ranks(boxes.player))
        centre = np.where(slopes[0] >= 0, boxes.low, np.where(slopes[1] <= 0, boxes.high, np.nan))
        balanced = (slopes[1] * boxes.low - slopes[0] * boxes.high) / (slopes[1] - slopes[0])
        balanced = np.where(np.isfinite(balanced), balanced, self._cut_points(boxes))
        centre = np.clip(np.where(np.isfinite(centre), centre, balanced), boxes.low, boxes.high)
        columns = self._as_columns(boxes, centre)
        trials = replies.try_out(columns)
        value = -trials.gains[at]
        if is_lagrangian:
            outputs = replies.function.values_at(columns.T, replies.constants).T
            rows = outputs[self.problem.players :] - replies.easing[:, None]
            value = value + replies.by_player(replies.row_multipliers[:, None] * rows, replies.row_player)[at]
        fall = product(slopes, (boxes.low - centre, boxes.high - centre))[0].sum(axis=1)
        is_known = np.isfinite(value) & np.isfinite(trials.errors[at])
        error = np.where(is_known, trials.errors[at], 0.0)
        bound = np.where(is_known, value + fall * (1 + 8 * EPSILON) - error, -np.inf)
        if len(replies.rows):
            error = np.fmin(error, trials.noise[at] + MOST_EXCUSED * replies.kkt.stakes[boxes.player])
        # Rounding far from the box's best point must not excuse the whole box.
        return bound, np.where(np.abs(value) <= 2 * CLEARLY * error, error, 0.0)

    def _note_leads(self, boxes: Boxes, bound: np.ndarray) -> None:
        """For each player, the middle of its open box with the least bound."""
        order = np.argsort(-bound)
        leads = np.append(self.leads, 0.0)
        leads[self.places[boxes.player[order]]] = self._cut_points(boxes)[order]
        self.leads = leads[:-1]

    def _give_up(self, boxes: Boxes, used: np.ndarray) -> None:
        x, size = self.x[boxes.player], self.size[boxes.player]
        is_far = (np.maximum(boxes.low - x, x - boxes.high) > FARTHEST * size).any(axis=1)
        magnitude = np.maximum(np.minimum(np.abs(boxes.low), np.abs(boxes.high)), size)
        is_point = (boxes.high - boxes.low <= 8 * EPSILON * magnitude).all(axis=1)
        self.proved[boxes.player[is_far | is_point]] = False
        self.proved &= used <= MOST_BOXES

    def _cut_points(self, boxes: Boxes) -> np.ndarray:
        """The middle of each side. One that is unbounded, or far longer than its distance from x, is cut nearer x."""
        x, size = self.x[boxes.player], self.size[boxes.player]
        nearest = np.clip(x, boxes.low, boxes.high)
        outward = np.where(boxes.high - nearest >= nearest - boxes.low, 1.0, -1.0)
        stride = STRIDE * np.maximum(np.abs(nearest - x), size)
        middle = boxes.low + CUT * (boxes.high - boxes.low)
        return np.where(boxes.high - boxes.low > 4 * stride, nearest + outward * stride, middle)

    def _split(self, boxes: Boxes, effect: np.ndarray) -> Boxes:
        """Across the side that leaves the cost least certain, or where that is unknown the longest."""
        while len(boxes.player):
            x, size = self.x[boxes.player], self.size[boxes.player]
            distance = np.abs(np.clip(x, boxes.low, boxes.high) - x)
            widths = (boxes.high - boxes.low) / np.maximum(size, distance)
            is_usable = np.isfinite(effect).all(axis=1, keepdims=True) & (effect > 0).any(axis=1, keepdims=True)
            is_long = widths >= SHORT_SIDE * widths.max(axis=1, keepdims=True)
            side = np.where(is_usable, np.where(is_long, effect, -1.0), widths).argmax(axis=1)
            shortest = widths.min(axis=1, where=widths > 0, initial=np.inf)
            is_lopsided = shortest < SHORT_SIDE * widths.max(axis=1)
            side = np.where(is_lopsided, widths.argmax(axis=1), side)
            at = np.arange(len(side)), side
            below, above = boxes.high.copy(), boxes.low.copy()
            below[at] = above[at] = self._cut_points(boxes)[at]
            # Halving a side halves the range of its slope too.
            effect[at] /= 4
            boxes = _join(boxes._replace(high=below), boxes._replace(low=above))
            effect = np.vstack([effect, effect])
            if np.bincount(boxes.player).max() >= FEW_BOXES or len(boxes.player) >= 8 * FEW_BOXES:
                break
        return boxes


def _ranks(players: np.ndarray) -> np.ndarray:
    """For boxes in order of their players: each one's number among its player's."""
    return np.arange(len(players)) - players.searchsorted(players)
