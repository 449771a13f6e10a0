"""Seeks better replies along each variable by itself, as for a firm that might enter or leave one market.

Players share no variable of a reply, so one evaluation moves one variable of every player.
"""

from collections.abc import Iterator

import numpy as np

from eqmodel._checker.budget import Budget
from eqmodel._checker.replies import Replies
from eqmodel._compiler.graphs.indexing import firsts_of

# The values that each variable takes: at least, at most, and with search="full".
FEWEST_LEVELS, MOST_LEVELS, FULL_LEVELS = 6, 40, 200
# With more than a few levels, the best other peak is looked at closer: so many times, at so many values.
ZOOMS, ZOOM_LEVELS = 2, 7
# Half the levels are spread evenly: between the bounds, or this many spans from the point where one is missing.
EVEN_REACH = 4.0
# The others lie between these numbers of spans from the point, evenly in the logarithm.
NEAREST, FARTHEST = 1e-2, 1e3
# Exchanges are tried row by row, for up to this many binding rows.
MOST_ROWS = 50


class Scan:
    """After `run`, `count` of the `total` variables have been scanned, and `lead` is a reply worth a local search."""

    def __init__(self, replies: Replies, chosen: np.ndarray, budget: Budget) -> None:
        self.replies, self.budget, instance, x = replies, budget, replies.instance, replies.x
        owner = replies.problem.owner
        places = np.flatnonzero(chosen[owner] & (instance.lower < instance.upper))
        # If not all can be afforded, those on a bound go first: a local method never leaves a corner.
        is_inside = ((instance.lower < x) & (x < instance.upper))[places]
        places = places[np.lexsort((is_inside, owner[places]))]
        counts = np.bincount(owner[places], minlength=len(chosen))
        ranks, most = np.arange(len(places)) - firsts_of(counts).repeat(counts), max(int(counts.max()), 1)
        price, zooming = replies.function.tape.size, ZOOMS * ZOOM_LEVELS
        levels = budget.affords(price * most, (FULL_LEVELS if budget.is_full else MOST_LEVELS) + zooming, 0.6)
        self.zooms = ZOOMS if levels >= 2 * zooming else 0
        self.levels = max(levels - self.zooms * ZOOM_LEVELS, FEWEST_LEVELS)
        is_afforded = ranks < max(budget.affords(price * FEWEST_LEVELS, most, 0.6), 1)
        self.places, self.ranks = places[is_afforded], ranks[is_afforded]
        self.count, self.total = len(self.places), len(places)
        self.lead: np.ndarray | None = None

    def run(self) -> None:
        if not self.count:
            return
        values = self._first_levels()
        gains, worths = self._gains(values)
        every = np.arange(self.count)
        peak = self._best_other_peak(values, worths)
        near, near_worths = values, worths
        for _ in range(self.zooms):
            low, high = (near[every, np.clip(peak + side, 0, near.shape[1] - 1)] for side in (-1, 1))
            near = np.linspace(low, high, ZOOM_LEVELS + 2, axis=1)[:, 1:-1]
            near_gains, near_worths = self._gains(near)
            peak = near_worths.argmax(axis=1)
            values, gains, worths = (
                np.hstack([values, near]),
                np.hstack([gains, near_gains]),
                np.hstack([worths, near_worths]),
            )
        best = gains.argmax(axis=1)
        if (gains[every, best] > 0).any():
            self.replies.try_out(np.column_stack(self._replies(values[every, best], gains[every, best])))
        best = worths.argmax(axis=1)
        if (worths[every, best] > np.maximum(gains[every, best], 0.0)).any():
            self.lead = self._replies(values[every, best], worths[every, best])[0]

    def _first_levels(self) -> np.ndarray:
        """A row for each variable, in rising order."""
        replies, places, owner = self.replies, self.places, self.replies.problem.owner
        x, lower, upper = (array[places, None] for array in (replies.x, replies.instance.lower, replies.instance.upper))
        # A variable at 0 is taken to be of the size of its player's others.
        typical = replies.by_player(np.abs(replies.x)) / np.maximum(replies.by_player(replies.x != 0), 1)
        span = np.minimum(np.where(x == 0, typical[owner[places], None], np.abs(x)), upper - lower)
        span = np.maximum(span, replies.size[places, None])
        low, high = (
            np.where(np.isinf(end), x + side * EVEN_REACH * span, end) for end, side in ((lower, -1), (upper, 1))
        )
        even = low + (high - low) * np.linspace(0, 1, self.levels - self.levels // 2)
        distances = span * np.geomspace(NEAREST, FARTHEST, self.levels // 2)
        # They go to either side in turn, or to the one that has room.
        sides = np.where(np.arange(self.levels // 2) % 2, -1.0, 1.0)
        moves = np.where((lower <= x + sides * distances) & (x + sides * distances <= upper), sides, -sides) * distances
        return np.sort(np.clip(np.hstack([even, x + moves]), lower, upper), axis=1)

    def _gains(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each value gains if it is feasible, and what it would at the prices that the multipliers set."""
        replies, levels = self.replies, values.shape[1]
        gains, worths = np.empty((2, *values.shape))
        total = (int(self.ranks.max()) + 1) * levels
        columns = self.ranks[:, None] * levels + np.arange(levels)
        order = columns.ravel().argsort(kind="stable")
        ordered = columns.ravel()[order]
        for first in range(0, total, replies.batch):
            width = min(replies.batch, total - first)
            self.budget.spend(width * replies.function.tape.size)
            at = np.divmod(order[slice(*ordered.searchsorted([first, first + width]))], levels)
            places, column = self.places[at[0]], columns[at] - first
            trial = replies.x[:, None].repeat(width, axis=1)
            trial[places, column] = values[at]
            for into, found in zip((gains, worths), replies.screen(trial)):
                into[at] = found[replies.problem.owner[places], column]
        return gains, worths

    def _best_other_peak(self, values: np.ndarray, worths: np.ndarray) -> np.ndarray:
        """The column of the highest local maximum that is not the point's own."""
        padded = np.pad(worths, ((0, 0), (1, 1)), constant_values=-np.inf)
        beside = np.pad(values, ((0, 0), (1, 1)), mode="edge")
        x = self.replies.x[self.places, None]
        is_own = (beside[:, :-2] <= x) & (x <= beside[:, 2:])
        is_peak = (worths >= padded[:, :-2]) & (worths >= padded[:, 2:]) & (~is_own | (worths > 0))
        return np.where(is_peak, worths, -np.inf).argmax(axis=1)

    def _replies(self, values: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each player's best single move, and all of its gainful moves together."""
        replies, order = self.replies, np.argsort(-gains, kind="stable")
        order = order[gains[order] > 0]
        single, together = replies.x.copy(), replies.x.copy()
        best = order[np.unique(replies.problem.owner[self.places[order]], return_index=True)[1]]
        single[self.places[best]], together[self.places[order]] = values[best], values[order]
        return single, together


def exchanges(replies: Replies, chosen: np.ndarray, budget: Budget) -> Iterator[np.ndarray]:
    """Columns of replies that trade one variable for another along a binding row, as far as the bounds allow.

    Under a fixed total no variable can move alone, and with concave costs the best reply is at such a corner.
    """
    instance, x = replies.instance, replies.x
    is_binding = (replies.is_equality | (replies.row_multipliers != 0)) & chosen[replies.row_player]
    if not 0 < len(binding := np.flatnonzero(is_binding)) <= MOST_ROWS:
        return
    slopes = replies.row_slopes.block(len(replies.f.shares) + binding, np.arange(len(x)))
    for number in range(len(binding)):
        own = slice(*slopes.indptr[number : number + 2])
        places, weights = slopes.indices[own], slopes.data[own]
        places, weights = places[weights != 0], weights[weights != 0]
        pairs = len(places) ** 2
        if budget.affords(replies.function.tape.size, pairs, 0.5) < pairs:
            continue
        # By how much each variable can raise the row, and lower it.
        ends = weights * (np.array([instance.lower, instance.upper]) - x)[:, places]
        amounts = np.minimum(ends.max(axis=0)[:, None], -ends.min(axis=0)) * ~np.eye(len(places), dtype=bool)
        raising, lowering = np.nonzero((amounts > 0) & np.isfinite(amounts))
        columns, every = x[:, None].repeat(len(raising), axis=1), np.arange(len(raising))
        columns[places[raising], every] += amounts[raising, lowering] / weights[raising]
        columns[places[lowering], every] -= amounts[raising, lowering] / weights[lowering]
        if len(raising):
            yield np.clip(columns, instance.lower[:, None], instance.upper[:, None])
