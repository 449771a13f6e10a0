"""Branch and prune for every solution of a complementarity problem on a bounded box.

A box is dropped only when outward-rounded intervals prove that it holds no solution. Each coordinate of a
box is undecided, between its bounds (F = 0), or on one of them (F has that bound's sign). Once all are
decided the conditions are smooth, and Krawczyk's operator shrinks the box around its solution, if any.
"""

from collections.abc import Iterator

import numpy as np

from eqsolvers.monitor import Monitor
from eqsolvers.protocols import Enclosure

UNDECIDED, BETWEEN, AT_LOWER, AT_UPPER, FIXED = range(5)
EPSILON = float(np.finfo(float).eps)
# A box this narrow, relative to its place, is a point.
POINT = 1e-9
# A side around 0 could shrink for ever, and stops at this length.
TINY = 1e-100
# Boxes that stay undecided while this narrow surround a singular solution or a continuum. Past a budget of
# them they are set aside, since dividing them further would never end.
NARROW, NARROW_BUDGET = 1e-3, 30_000
# A box that Krawczyk's operator shrinks to this share of its width is shrunk again, and not split.
SHRINKING = 0.6
# A side is cut at this share of its length: off centre, so that round-numbered solutions do not fall on a cut.
CUT = 0.4921875
# A batch's Jacobians have about this many entries in all.
BATCH_ENTRIES = 100_000

Boxes = tuple[np.ndarray, np.ndarray, np.ndarray]


def _take(boxes: Boxes, chosen: np.ndarray | slice) -> Boxes:
    return boxes[0][chosen], boxes[1][chosen], boxes[2][chosen]


def _join(parts: list[Boxes]) -> Boxes:
    low, high, state = map(np.concatenate, zip(*parts))
    return low, high, state


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("bij,bj->bi", matrices, vectors)


class BranchAndPrune:
    """`run` yields the centre and radius of tiny boxes with one solution at most. Others lie in `unexplored()`."""

    def __init__(self, enclosure: Enclosure, lower: np.ndarray, upper: np.ndarray) -> None:
        self.enclosure, self.lower, self.upper = enclosure, lower, upper
        self._points: list[tuple[np.ndarray, np.ndarray]] = []
        self._stack: list[Boxes] = [(lower[None], upper[None], np.where(lower < upper, UNDECIDED, FIXED)[None])]
        self._set_aside: list[Boxes] = []
        self._narrow = 0
        self._batch = max(16, BATCH_ENTRIES // len(lower) ** 2)

    def unexplored(self) -> tuple[np.ndarray, np.ndarray]:
        waiting = np.reshape([centre for centre, _ in self._points], (-1, len(self.lower)))
        margin = POINT * self._unit(waiting, waiting)
        return _join([(waiting - margin, waiting + margin, waiting), *self._set_aside, *self._stack])[:2]

    def run(self, monitor: Monitor) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Depth first, a batch at a time, which keeps the stack small."""
        while self._stack:
            taken = count = 0
            while taken < len(self._stack) and count < self._batch:
                taken += 1
                count += len(self._stack[-taken][0])
            boxes = _join(self._stack[-taken:])
            monitor.advance()
            count = max(1, int(min(count, self._batch, monitor.remaining)))
            monitor.spend(count)
            with np.errstate(all="ignore"):
                children = self._process(_take(boxes, slice(-count, None)))
            # The stack changes in one step, so that an interruption loses no box.
            self._stack[-taken:] = [part for part in [_take(boxes, slice(-count)), *children] if len(part[0])]
            while self._points:
                monitor.check_time()
                yield self._points[-1]
                self._points.pop()

    def _unit(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        place = np.abs(low + high) / 2
        size = np.minimum(self.upper - self.lower, np.maximum(place, 1.0))
        # Far from the origin, rounding keeps a box some units in the last place wide.
        return np.maximum(size, 256 * EPSILON / POINT * place) + 1e-300

    def _process(self, boxes: Boxes) -> list[Boxes]:
        low, high, state = boxes
        least, most = self.enclosure.values(low, high)
        possible = np.where(
            state == AT_LOWER, most >= 0, np.where(state == AT_UPPER, least <= 0, (least <= 0) & (most >= 0))
        )
        alive = (possible | (state == UNDECIDED) | (state == FIXED)).all(axis=1) & ~np.isnan(least[:, 0])
        undecided = (state == UNDECIDED).any(axis=1)
        open_, decided = alive & undecided, alive & ~undecided
        children = self._decide(_take(boxes, open_), least[open_], most[open_]) if open_.any() else []
        return children + (self._refine(_take(boxes, decided)) if decided.any() else [])

    def _decide(self, boxes: Boxes, least: np.ndarray, most: np.ndarray) -> list[Boxes]:
        """Split by the state of the undecided coordinate whose sign is the most nearly known."""
        lopsided = np.nan_to_num(np.abs(least + most) / (most - least), nan=0.0, posinf=1e300)
        coordinate = np.where(boxes[2] == UNDECIDED, lopsided, -1.0).argmax(axis=1)
        least, most = (side[np.arange(len(side)), coordinate] for side in (least, most))
        children = []
        for choice, possible in ((BETWEEN, (least <= 0) & (most >= 0)), (AT_LOWER, most >= 0), (AT_UPPER, least <= 0)):
            low, high, state = _take(boxes, possible)
            at = np.arange(len(low)), coordinate[possible]
            state[at] = choice
            if choice != BETWEEN:
                low[at] = high[at] = (self.lower if choice == AT_LOWER else self.upper)[at[1]]
            children.append((low, high, state))
        return children

    def _krawczyk(self, boxes: Boxes) -> tuple[np.ndarray, ...]:
        """A box that holds all the solutions of each box, the matrix C, and each side's effect on F.

        If C has a spectral radius under 1, every Jacobian in the box is regular: it holds one solution at most.
        """
        low, high, state = boxes
        size, free = low.shape[1], state == BETWEEN
        rounding = 4 * (size + 2) * EPSILON
        identity, both = np.eye(size), free[:, :, None] & free[:, None, :]
        centre = (low + high) / 2
        radius = np.maximum(high - centre, centre - low) * (1 + rounding)
        least, most = (np.where(free, side, 0.0) for side in self.enclosure.values(centre, centre))
        lowest, highest = self.enclosure.jacobians(low, high)
        effect = np.maximum(np.abs(lowest), np.abs(highest)).sum(axis=1) * radius
        lowest, highest = np.where(both, lowest, identity), np.where(both, highest, identity)
        middle, spread = (lowest + highest) / 2, (highest - lowest) / 2
        usable = np.isfinite(middle).all(axis=(1, 2))
        usable[usable] = np.linalg.slogdet(middle[usable])[0] != 0
        inverse = np.linalg.inv(np.where(usable[:, None, None], middle, identity))
        sizes = np.abs(inverse)
        C = np.abs(identity - inverse @ middle) + sizes @ (spread + rounding * (np.abs(middle) + spread))
        target = centre - _times(inverse, (least + most) / 2)
        error = (most - least) / 2 + rounding * (np.abs(least) + np.abs(most))
        reach = (_times(C, radius) + _times(sizes, error)) * (1 + rounding)
        reach += rounding * (np.abs(centre) + np.abs(target))
        # Where a number is NaN, fmax and fmin leave the box as it was.
        return (
            np.where(free, np.fmax(low, target - reach), low),
            np.where(free, np.fmin(high, target + reach), high),
            C,
            effect,
        )

    def _refine(self, boxes: Boxes) -> list[Boxes]:
        unit = self._unit(*boxes[:2])
        before = ((boxes[1] - boxes[0]) / unit).max(axis=1)
        low, high, _, effect = self._krawczyk(boxes)
        widths = (high - low) / unit
        after = widths.max(axis=1)
        alive = (low <= high).all(axis=1)
        shrunk = low, high, boxes[2]
        # Under a loose bound the unit may be far above the model's own, so a box shrinks for as long as it can.
        is_shrinking = (high - low < SHRINKING * (boxes[1] - boxes[0])) & (high - low > TINY)
        point = alive & (before <= POINT) & ~is_shrinking.any(axis=1)
        self._settle(_take(shrunk, point))
        again = alive & ~point & ((after <= SHRINKING * before) | (before <= POINT))
        split = alive & ~point & ~again
        self._narrow += int((split & (after < NARROW)).sum())
        if self._narrow > NARROW_BUDGET:
            self._set_aside.append(_take(shrunk, split & (after < 10 * NARROW)))
            split &= after >= 10 * NARROW
        # The side that moves F most is cut, unless it is far shorter than the longest.
        effect = np.where(np.isfinite(effect) & (effect > 0).any(axis=1, keepdims=True), effect, widths)
        side = np.where(widths > 0.01 * after[:, None], effect, -1.0).argmax(axis=1)[split]
        left, right = _take(shrunk, split), _take(shrunk, split)
        at = np.arange(len(side)), side
        left[1][at] = right[0][at] = left[0][at] + CUT * (left[1][at] - left[0][at])
        return [left, right, _take(shrunk, again)]

    def _settle(self, boxes: Boxes) -> None:
        """Uniqueness is proved on a wider box, which covers a twin of the point from across a cut."""
        if not len(boxes[0]):
            return
        low, high, state = boxes
        margin = 20 * POINT * self._unit(low, high) * (state == BETWEEN)
        C = self._krawczyk((np.maximum(low - margin, self.lower), np.minimum(high + margin, self.upper), state))[2]
        regular = np.isfinite(C).all(axis=(1, 2))
        regular[regular] = np.abs(np.linalg.eigvals(C[regular])).max(axis=1, initial=0.0) < 0.9
        self._points.extend(zip((low + high)[regular] / 2, (high - low)[regular] / 2))
        self._set_aside.append(_take(boxes, ~regular))
