"""Which axes of two operands are the same axis.

Equal names pair. Different stated names never do. Axes without labels, and row numbers, go by position. Every other
axis is broadcast. Where names leave it open, `guessing` may pair axes by their labels, and warns if in doubt.
"""

from eqmodel._language.arrays import guessing
from eqmodel._language.arrays.axes import Axes, Axis, Side, goes_by_position, level_names, share_name
from eqmodel._language.arrays.guessing import Pair, Sides

Shape = tuple[int, ...]


class Pairing:
    """`pairs` holds (axis of the left operand, axis of the right), and `kin` those that names or labels paired.

    With `onto_left` the left operand is a target, such as a variable for its bounds, and gains no axis. With
    `anywhere` the right one is a key, such as an owner, which has no place of its own among the axes.
    """

    def __init__(
        self, left: Axes, left_shape: Shape, right: Axes, right_shape: Shape, onto_left: bool, anywhere: bool = False
    ) -> None:
        # The axes that are still to be paired.
        self._left: Sides = dict(enumerate(map(Side, left, left_shape)))
        self._right: Sides = dict(enumerate(map(Side, right, right_shape)))
        guess = guessing.Guess(self._left, self._right, onto_left, anywhere)
        self.pairs: list[Pair] = []
        self._take(guess.turned() or [pair for pair in guess.trailing if self._is_inserted(*pair)])
        placed = len(self.pairs)
        self._take(guess.among(self._where(share_name)))
        self._take_levels()
        self._take(guess.among(self._where(guessing.are_of_one_table)))
        self._take(guess.by_labels(self._left, self._right))
        self.kin = self.pairs[placed:]
        if anywhere:
            return
        are_in_place = all(pair in guess.trailing for pair in self.pairs)
        self._take(
            [
                (i, j)
                for i, j in zip(reversed(self._left), reversed(self._right))
                if onto_left
                or goes_by_position(left[i])
                or goes_by_position(right[j])
                or guess.is_one(i, j, are_in_place)
            ]
        )
        guessing.doubt_broadcast(self._left, self._right)

    def _is_inserted(self, i: int, j: int) -> bool:
        """An axis that was inserted, as by x[:, None], is meant where it stands."""
        return any(side.axis is None and side.length == 1 for side in (self._left[i], self._right[j]))

    def _where(self, holds: guessing.Test) -> list[Pair]:
        return [
            (i, j)
            for i, first in self._left.items()
            for j, second in self._right.items()
            if first.axis and second.axis and holds(first.axis, second.axis)
        ]

    def _take(self, pairs: list[Pair]) -> None:
        self.pairs += pairs
        for i, j in pairs:
            self._left.pop(i, None)
            self._right.pop(j, None)

    def _take_levels(self) -> None:
        """A sparse axis pairs with one axis for each of its levels, and each such axis with one sparse axis."""
        parts_left = self._where(lambda first, second: bool(level_names(first, second)))
        parts_right = self._where(lambda first, second: bool(level_names(second, first)))
        # Of two sparse axes with the same level, the later one gets it.
        lefts, rights = dict(parts_left), {j: i for i, j in parts_right}
        self._take([*lefts.items(), *((i, j) for j, i in rights.items())])


def axis_for(axes: Axes, shape: Shape, own: Axis | None, length: int, anywhere: bool = False) -> int | None:
    """The number of the axis that a vector over `own` runs along, if its name or its labels tell."""
    kin = Pairing(axes, shape, (own,), (length,), onto_left=True, anywhere=anywhere).kin
    return kin[0][0] if kin else None
