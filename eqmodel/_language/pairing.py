"""Which axes of two operands are the same axis: by name, else by their labels, else by position.

docs/tables.md states the rule. Where labels cannot decide, position does, and the user is warned.
"""

from collections.abc import Callable, Hashable
from enum import IntEnum
from functools import partial

from eqmodel._errors import ModelError, warn_alignment
from eqmodel._language.axes import Axes, Axis, Naming, Order, Origin, labels_of

Shape = tuple[int, ...]


class Kinship(IntEnum):
    """The evidence that two axes are one, from none to the best."""

    NONE = 0
    SOME_LABELS = 1
    COVERING_LABELS = 2
    SAME_LABELS = 3
    LEVEL = 4
    NAME = 5


def level_names(part: Axis, whole: Axis) -> list[Hashable]:
    """The levels of the sparse axis `whole` over which `part` runs, if it runs over some and not all."""
    names = list(part.levels) or [part.name]
    is_part = None not in names and set(names) < set(whole.levels) and part.name not in (whole.name or (),)
    return names if is_part else []


def named_apart(first: Axis, second: Axis) -> bool:
    return first.name is not None and second.name is not None and first.name != second.name


def _by_name(first: Axis | None, second: Axis | None) -> Kinship:
    if first is None or second is None or first.labels is None or second.labels is None:
        return Kinship.NONE
    if first.name is not None and first.name == second.name:
        return Kinship.NAME
    if first.levels and None not in first.levels and set(first.levels) == set(second.levels):
        return Kinship.NAME
    return Kinship.LEVEL if level_names(first, second) or level_names(second, first) else Kinship.NONE


def kinship(first: Axis | None, second: Axis | None, must_pair: bool = False) -> Kinship:
    found = _by_name(first, second)
    if found or first is None or second is None or first.labels is None or second.labels is None:
        return found
    if named_apart(first, second) and first.naming is second.naming is Naming.STATED and not must_pair:
        return Kinship.NONE
    found = _by_labels(first, second)
    # Hours 0 to 23 and plants 0 to 4 share labels by accident.
    only_count = first.labels.first_count is not None and second.labels.first_count is not None
    if found < Kinship.SAME_LABELS and only_count and named_apart(first, second) and not must_pair:
        return Kinship.NONE
    if found < Kinship.COVERING_LABELS and (first.is_numbered or second.is_numbered):
        return Kinship.NONE
    return found


def _by_labels(first: Axis, second: Axis) -> Kinship:
    own, other = first.labels, second.labels
    if not (first.is_data or second.is_data):
        # Slices of variables are akin through the labels that they were cut from.
        own = own if first.source is None else first.source
        other = other if second.source is None else second.source
    assert own is not None and other is not None
    if own.equals(other):
        return Kinship.SAME_LABELS
    has_ours, has_theirs = other.find(own) >= 0, own.find(other) >= 0
    if has_ours.all() and has_theirs.all():
        return Kinship.SAME_LABELS
    if (has_ours.all() and second.is_data) or (has_theirs.all() and first.is_data):
        return Kinship.COVERING_LABELS
    return Kinship.SOME_LABELS if has_ours.any() else Kinship.NONE


class Pairing:
    """`pairs` holds (axis of the left operand, axis of the right). Every other axis is broadcast.

    With `must_pair` the left operand is a target, such as a variable for its bounds, and gains no axis.
    """

    def __init__(self, left: Axes, left_shape: Shape, right: Axes, right_shape: Shape, must_pair: bool) -> None:
        self.left, self.right, self.shapes, self.must_pair = left, right, (left_shape, right_shape), must_pair
        shift = len(left) - len(right)
        # The pairs that NumPy would form.
        self.trailing = [(number + shift, number) for number in range(len(right)) if number + shift >= 0]
        self.fits_by_position = all(self._lengths_fit(*pair) for pair in self.trailing)
        self.pairs: list[tuple[int, int]] = []
        self._pair_deliberate_positions()
        # Names first: comparing labels costs time, and most axes never need it.
        doubts = self._pair_kin(_by_name) + self._pair_kin(partial(kinship, must_pair=must_pair))
        free_left, free_right = self._unpaired()
        for i, j, rivals in doubts:
            if any(other_i in free_left or other_j in free_right for other_i, other_j in rivals):
                self._doubt_choice(i, j)
        self._pair_the_rest()

    def _lengths_fit(self, i: int, j: int) -> bool:
        lengths = self.shapes[0][i], self.shapes[1][j]
        return lengths[0] == lengths[1] or 1 in lengths

    def _unpaired(self) -> tuple[list[int], list[int]]:
        taken_left, taken_right = {i for i, _ in self.pairs}, {j for _, j in self.pairs}
        return (
            [i for i in range(len(self.left)) if i not in taken_left],
            [j for j in range(len(self.right)) if j not in taken_right],
        )

    def _pair_deliberate_positions(self) -> None:
        """An axis that was inserted, as by x[:, None], or turned, as in x - x.T, is meant where it stands."""
        for i, j in self.trailing:
            inserted_left = self.left[i] is None and self.shapes[0][i] == 1
            inserted_right = self.right[j] is None and self.shapes[1][j] == 1
            if inserted_left or inserted_right:
                self.pairs.append((i, j))
        both = [(self.left[i], self.right[j]) for i, j in self.trailing]
        variables = [(a, b) for a, b in both if a and b and not (a.is_data or b.is_data)]
        turned = [(a, b) for a, b in variables if Order.TURNED in (a.order, b.order) and named_apart(a, b)]
        if len(turned) > 1 and self.fits_by_position and all(kinship(a, b, True) for a, b in turned):
            self.pairs = list(self.trailing)
            warn_alignment(
                f"A transposed variable meets {turned[0][0].describe()} by position, not by name. If that is meant, "
                "swap the names too with .rename(); if not, leave out the transpose."
            )

    def _pair_kin(self, score_of: Callable[..., Kinship]) -> list[tuple[int, int, list[tuple[int, int]]]]:
        """Returns each new pair with the others that were as good."""
        free_left, free_right = self._unpaired()
        scores = {(i, j): score_of(self.left[i], self.right[j]) for i in free_left for j in free_right}
        doubts = []
        # Among equals the pair that NumPy would form comes first.
        for (i, j), score in sorted(scores.items(), key=lambda item: (-item[1], item[0] not in self.trailing)):
            if score is Kinship.NONE or not self._is_open(i, j, score):
                continue
            rivals = [pair for pair, other in scores.items() if other is score and self._is_rival(pair, i, j, score)]
            self.pairs.append((i, j))
            doubts.append((i, j, rivals))
            if score < Kinship.LEVEL:
                self._doubt_names(self.left[i], self.right[j])
        return doubts

    def _is_rival(self, pair: tuple[int, int], i: int, j: int, score: Kinship) -> bool:
        """Whether another open pair wants one of the axes i and j. Levels can share their sparse axis."""
        shares_one_axis = (pair[0] == i) != (pair[1] == j)
        return shares_one_axis and score is not Kinship.LEVEL and self._is_open(*pair, score)

    def _is_open(self, i: int, j: int, score: Kinship) -> bool:
        """Whether both axes can still pair. A sparse axis pairs with one axis for each of its levels."""
        free_left, free_right = self._unpaired()
        if score is not Kinship.LEVEL:
            return i in free_left and j in free_right
        first, second = self.left[i], self.right[j]
        assert first and second
        return i in free_left if level_names(first, second) else j in free_right

    def _doubt_names(self, first: Axis | None, second: Axis | None) -> None:
        assert first and second and first.labels is not None
        if self.must_pair or not named_apart(first, second):
            return
        are_variables = not (first.is_data or second.is_data) and Naming.IMPLIED not in (first.naming, second.naming)
        if are_variables or first.labels.first_count is not None:
            warn_alignment(
                f"The axes {first.name!r} and {second.name!r} have the same labels, and are taken as one. If they "
                "are, give them one name with .rename(). If not, name both with dims= or .rename()."
            )

    def _doubt_choice(self, i: int, j: int) -> None:
        axis = self.right[j]
        assert axis is not None
        text = f"Labels cannot decide which of two axes {axis.describe()} belongs to"
        if (i, j) not in self.trailing:
            raise ModelError(f"{text}. Name the axes with dims=.")
        warn_alignment(f"{text}, so it is the later one. Name the axes with dims=, or write [None, :] or [:, None].")

    def _pair_the_rest(self) -> None:
        free_left, free_right = self._unpaired()
        in_place = all(pair in self.trailing for pair in self.pairs)
        for i, j in zip(reversed(free_left), reversed(free_right)):
            first, second = self.left[i], self.right[j]
            if _goes_by_position(first) or _goes_by_position(second) or self.must_pair:
                self.pairs.append((i, j))
                continue
            assert first and second
            if not self._are_separate(first, second, in_place and self.fits_by_position):
                self.pairs.append((i, j))

    def _are_separate(self, first: Axis, second: Axis, fits_by_position: bool) -> bool:
        """For labelled axes that are no kin. Those that are not separate meet by position, or are refused."""
        assert first.labels is not None and second.labels is not None
        namings, origins = (first.naming, second.naming), (first.origin, second.origin)
        # A table with foreign labels was always refused, unless a NumPy function had hidden ours.
        could_meet = fits_by_position and (Origin.TABLE not in origins or first.derived or second.derived)
        if not named_apart(first, second):
            same_length = len(first.labels) == len(second.labels)
            mistyped = (first.is_data or second.is_data) and first.labels.resembles(second.labels)
            return not (could_meet or mistyped or (same_length and Origin.TABLE in origins))
        if fits_by_position and Order.LISTED in (first.order, second.order) and len(first.labels) == len(second.labels):
            # As in price[plants.node.tolist()] - plants.cost, where the list was made to fit the other side.
            return False
        if namings != (Naming.INHERITED, Naming.INHERITED):
            return True
        if could_meet and (first.derived or second.derived or not (first.is_data or second.is_data)):
            return False
        if could_meet or (Origin.TABLE in origins and _look_alike(first, second)):
            warn_alignment(
                f"The axes {first.name!r} and {second.name!r} are taken as two, and each is broadcast over the "
                "other. If that is meant, name one with dims=. If they are one axis, give them the same name."
            )
        return True


def _look_alike(first: Axis, second: Axis) -> bool:
    """As dates do that were read as text, and the repeated labels that a look-up in pandas leaves."""
    assert first.labels is not None and second.labels is not None
    has_repeats = not (first.labels.is_unique and second.labels.is_unique)
    if len(first.labels) == len(second.labels) and (has_repeats or first.labels.resembles(second.labels)):
        return True
    return _by_labels(first, second) is Kinship.COVERING_LABELS


def _goes_by_position(axis: Axis | None) -> bool:
    return axis is None or labels_of(axis) is None or axis.is_numbered
