"""Pairs axes where their names do not, as by their labels. Whenever more than one reading fits, the user is warned.

Text and dates that two axes share show that they are one. Numbers do not: plants 0 to 4 lie among hours 0 to 23.
"""

from collections.abc import Callable, Sequence
from datetime import date, timedelta
from enum import IntEnum
from itertools import product

from eqmodel._errors import ModelError, warn_alignment
from eqmodel._language.arrays.axes import Axes, Axis, Naming, Order, Origin, Side, labels_of, named_apart
from eqmodel._language.arrays.labels import Labels, is_pandas

Pair = tuple[int, int]
# Some axes of an operand, by their numbers.
Sides = dict[int, Side]
Test = Callable[[Axis, Axis], bool]

_LABEL_THE_ROWS = "Label the rows with set_index, and name that index like its axis."


class Overlap(IntEnum):
    NONE = 0
    SOME = 1
    # Data has all the labels of the other axis, and more.
    COVER = 2
    SAME = 3


def overlap(first: Axis | None, second: Axis | None) -> Overlap:
    if first is None or second is None or first.labels is None or second.labels is None:
        return Overlap.NONE
    # Slices of variables are compared by the labels that they were cut from.
    own, other = (first.labels, second.labels) if first.is_data or second.is_data else (first.uncut, second.uncut)
    if own.equals(other):
        return Overlap.SAME
    has_ours, has_theirs = other.find(own) >= 0, own.find(other) >= 0
    if has_ours.all() and has_theirs.all():
        return Overlap.SAME
    if (has_ours.all() and second.is_data) or (has_theirs.all() and first.is_data):
        return Overlap.COVER
    return Overlap.SOME if has_ours.any() else Overlap.NONE


def are_numbers(*axes: Axis | None) -> bool:
    return all(axis is not None and axis.labels is not None and axis.labels.are_numbers for axis in axes)


def have_one_index(first: Axis, second: Axis) -> bool:
    """Whether both got their labels from one object, as `plants.index` and `plants.cap` do."""
    return not named_apart(first, second) and first.uncut.is_view_of(second.uncut)


def _is_column_beside(axis: Axis, data: Axis) -> bool:
    """Whether the axis is labelled by a column of the table that the data is from, as by `index=plants.name`."""
    if not (axis.labels and axis.labels.rows and data.labels and data.is_data and data.name is None):
        return False
    rows = axis.labels.rows
    # A copy of a sorted or filtered table is known by its row numbers, unless they may be meant as labels.
    return rows.is_view_of(data.labels) or (
        rows.first_count is None and rows.equals(data.labels) and not data.labels.has_all(axis.labels)
    )


def are_of_one_table(first: Axis, second: Axis) -> bool:
    return _is_column_beside(first, second) or _is_column_beside(second, first)


def stated_apart(first: Axis, second: Axis) -> bool:
    return named_apart(first, second) and first.naming is second.naming is Naming.STATED


def warn_taken_as_one(first: Axis, second: Axis) -> None:
    warn_alignment(
        f"Only their labels pair {first.describe()} with {second.describe()}, and they are taken as one. If they "
        "are, give both one name, by .rename() or pandas's rename_axis. If not, name both with dims=."
    )


class Guess:
    """For all the axes of two operands. The flags are those of `Pairing`."""

    def __init__(self, left: Sides, right: Sides, onto_left: bool, anywhere: bool) -> None:
        self._left, self._right, self._onto_left, self._anywhere = dict(left), dict(right), onto_left, anywhere
        # The pairs that NumPy would form.
        self.trailing: list[Pair] = [] if anywhere else _from_the_last(left, right)[::-1]
        lengths = [(left[i].length, right[j].length) for i, j in self.trailing]
        self._fits_by_position = all(first == second or 1 in (first, second) for first, second in lengths)

    def _axes(self, pair: Pair) -> tuple[Axis, Axis]:
        first, second = self._left[pair[0]].axis, self._right[pair[1]].axis
        assert first and second
        return first, second

    def turned(self) -> list[Pair]:
        """All the axes by position, if two have changed places with their own labels, as in x - x.T."""
        both = [self._axes((i, j)) for i, j in self.trailing if self._left[i].axis and self._right[j].axis]
        variables = [(a, b) for a, b in both if not (a.is_data or b.is_data)]
        turned = [(a, b) for a, b in variables if Order.TURNED in (a.order, b.order) and named_apart(a, b)]
        if len(turned) < 2 or not (self._fits_by_position and all(overlap(a, b) for a, b in turned)):
            return []
        warn_alignment(
            f"A transposed variable meets {turned[0][0].describe()} by position, not by name. If that is meant, "
            "swap the names too with .rename(); if not, leave out the transpose."
        )
        return self.trailing

    def among(self, candidates: list[Pair]) -> list[Pair]:
        """Of pairs that are equally good, as many as share no axis. Those that NumPy would form come first."""
        chosen: list[Pair] = []
        for i, j in sorted(candidates, key=lambda pair: pair not in self.trailing):
            if all(i != k and j != l for k, l in chosen):
                chosen.append((i, j))
        for pair in chosen:
            if not any(_rivals(pair, chosen, candidates)):
                continue
            text = f"Labels cannot decide which of two axes {self._axes(pair)[1].describe()} belongs to"
            if pair not in self.trailing:
                raise ModelError(f"{text}. Name the axes with dims=.")
            warn_alignment(
                f"{text}, so it is the later one. Name the axes with dims=, or write [None, :] or [:, None]."
            )
        return chosen

    def by_labels(self, left: Sides, right: Sides) -> list[Pair]:
        """Pairs among the axes that names have left over: by labels, then row numbers, then labels that half fit."""
        if not (left and right):
            return []
        found = {
            (i, j): self._evidence(first.axis, second.axis)
            for i, first in left.items()
            for j, second in right.items()
            if not (_is_row_numbers(second) or (_is_row_numbers(first) and not self._onto_left))
        }
        pairs: list[Pair] = []

        def take(wanted: Overlap) -> None:
            free_left, free_right = _without(pairs, left, right)
            fitting = [(i, j) for (i, j), it in found.items() if it is wanted and i in free_left and j in free_right]
            pairs.extend(self.among(fitting))

        take(Overlap.SAME)
        take(Overlap.COVER)
        by_labels = list(pairs)
        pairs += self._of_row_numbers(*_without(pairs, left, right))
        for pair in by_labels:
            self._doubt(pair, pairs, found, _without(pairs, left, right))
        # These go on to be refused for a missing label, or warned of, which is better than being broadcast.
        take(Overlap.SOME)
        return pairs

    def _evidence(self, first: Axis | None, second: Axis | None) -> Overlap:
        if first is None or second is None or (stated_apart(first, second) and not self._onto_left):
            return Overlap.NONE
        found = overlap(first, second)
        if found is Overlap.SOME and (first.is_numbered or second.is_numbered):
            return Overlap.NONE
        if found < Overlap.SAME and are_numbers(first, second) and named_apart(first, second) and not self._onto_left:
            only_count = all(axis.labels and axis.labels.first_count is not None for axis in (first, second))
            return Overlap.NONE if only_count or found is Overlap.SOME else found
        return found

    def _doubt(self, pair: Pair, pairs: list[Pair], found: dict[Pair, Overlap], free: tuple[Sides, Sides]) -> None:
        first, second = self._axes(pair)
        is_number, are_apart = are_numbers(first, second), named_apart(first, second)
        if self._onto_left:
            is_doubtful = stated_apart(first, second) or (is_number and are_apart and found[pair] is Overlap.COVER)
        elif is_number:
            is_doubtful = are_apart or (found[pair] is Overlap.COVER and not have_one_index(first, second))
        else:
            are_variables = not (first.is_data or second.is_data)
            is_doubtful = are_apart and are_variables and Naming.IMPLIED not in (first.naming, second.naming)
        if is_doubtful:
            warn_taken_as_one(first, second)
        elif is_number and self._has_another_reading(pair, pairs, found, free):
            warn_alignment(
                f"The numbers on {second.describe()} are matched with {first.describe()}, and would fit another axis "
                "too. Give the two that belong together one name, by dims= or pandas's rename_axis."
            )

    def _has_another_reading(
        self, pair: Pair, pairs: list[Pair], found: dict[Pair, Overlap], free: tuple[Sides, Sides]
    ) -> bool:
        first, second = self._axes(pair)
        fitting = [other for other, it in found.items() if it >= Overlap.COVER]
        if have_one_index(first, second):
            return False
        if any(found[rival] is not found[pair] for rival in _rivals(pair, pairs, fitting)):
            return True
        for k, l in pairs:
            crossed = (pair[0], l), (k, pair[1])
            is_turned = (k < pair[0]) != (l < pair[1]) and self._left[k].length == self._left[pair[0]].length
            if is_turned and (k, l) in found and _are_bare_numbers(first, second, *self._axes((k, l))):
                return True
            if (k, l) != pair and all(other in fitting for other in crossed):
                # A square table without names is read as it stands, unless the other side tells its axes apart.
                third, fourth = self._axes((k, l))
                is_square = all(found.get(other) is Overlap.SAME for other in (pair, (k, l), *crossed))
                if not is_square or named_apart(first, third) or named_apart(second, fourth):
                    return True
        return any(
            _could_run_along(axis, side, found[pair])
            for axis, others in ((second, free[0]), (first, free[1]))
            for side in others.values()
        )

    def _of_row_numbers(self, left: Sides, right: Sides) -> list[Pair]:
        pairs: list[Pair] = []
        # An axis that has its partner by position is not open to the other axes of the same table.
        places = [] if self._anywhere else _from_the_last(left, right)
        settled = [(i, j) for i, j in places if left[i].length == right[j].length]
        for own, sides in [(1, right)] if self._onto_left else [(1, right), (0, left)]:
            for number in [number for number in reversed(sides) if _is_row_numbers(sides[number])]:
                if any(pair[own] == number for pair in pairs):
                    continue
                taken = {pair[1 - own] for pair in pairs + settled if pair[own] != number}
                others = {k: side for k, side in (right, left)[own].items() if k not in taken}
                place = next((pair[1 - own] for pair in places if pair[own] == number), None)
                if (partner := _place_rows(sides[number], others, place, self._anywhere)) is not None:
                    pairs.append((partner, number) if own else (number, partner))
        return pairs

    def is_one(self, i: int, j: int, are_in_place: bool) -> bool:
        """For labelled axes that nothing has paired. Those that count as one meet by position, or are refused."""
        first, second = self._axes((i, j))
        assert first.labels is not None and second.labels is not None
        fits, has_table = are_in_place and self._fits_by_position, Origin.TABLE in (first.origin, second.origin)
        same_length = len(first.labels) == len(second.labels)
        # A table with foreign labels is refused, unless a NumPy function has hidden ours.
        could_meet = fits and (not has_table or first.derived or second.derived)
        if not named_apart(first, second):
            is_mistyped = (first.is_data or second.is_data) and first.labels.resembles(second.labels)
            return could_meet or is_mistyped or (same_length and has_table)
        if fits and same_length and Order.LISTED in (first.order, second.order):
            # As in price[plants.node.tolist()] - plants.cost, where the list was made to fit the other side.
            return True
        if first.naming is not Naming.INHERITED or second.naming is not Naming.INHERITED:
            return False
        if could_meet and (first.derived or second.derived or not (first.is_data or second.is_data)):
            return True
        # Dates that were read as text look alike, and so do the repeated labels that a look-up in pandas leaves.
        has_repeats = not (first.labels.is_unique and second.labels.is_unique)
        if could_meet or (has_table and same_length and (has_repeats or first.labels.resembles(second.labels))):
            warn_alignment(
                f"The axes {first.name!r} and {second.name!r} are taken as two, and each is broadcast over the "
                "other. If that is meant, name one with dims=. If they are one axis, give them the same name."
            )
        return False


def doubt_broadcast(left: Sides, right: Sides) -> None:
    """Numbers without a name may be another count of the same things, if there are as many."""
    for first, second in product(left.values(), right.values()):
        if not (first.axis and second.axis and first.length == second.length > 1):
            continue
        if are_numbers(first.axis, second.axis) and not named_apart(first.axis, second.axis):
            warn_alignment(
                f"Each of {first.axis.describe()} and {second.axis.describe()} is broadcast over the other, though "
                "they are as long. If that is meant, name both with dims=. If not, give both the same labels."
            )


def _are_bare_numbers(*axes: Axis) -> bool:
    return are_numbers(*axes) and all(axis.name is None for axis in axes)


def _from_the_last(left: Sides, right: Sides) -> list[Pair]:
    return list(zip(reversed(left), reversed(right)))


def _without(pairs: list[Pair], left: Sides, right: Sides) -> tuple[Sides, Sides]:
    return (
        {i: side for i, side in left.items() if all(i != pair[0] for pair in pairs)},
        {j: side for j, side in right.items() if all(j != pair[1] for pair in pairs)},
    )


def _rivals(pair: Pair, pairs: list[Pair], candidates: list[Pair]) -> list[Pair]:
    """The candidates that share one axis with `pair`, and whose other axis has no partner."""
    return [
        other
        for other in candidates
        for shared in (0, 1)
        if other[shared] == pair[shared] and all(other[1 - shared] != taken[1 - shared] for taken in pairs)
    ]


def _could_run_along(axis: Axis, other: Side, found: Overlap) -> bool:
    """Whether numbers that one axis has matched might be meant for a level of another, or as its row numbers."""
    assert axis.labels is not None
    if (labels := labels_of(other.axis)) and isinstance(labels[0], tuple):
        levels = map(labels.index.get_level_values, range(labels.index.nlevels))
        if any(None in (axis.name, level.name) and (axis.labels.find(Labels(level)) >= 0).all() for level in levels):
            return True
    is_whole_table = axis.labels.may_be_rows and set(axis.labels.to_list()) == set(range(len(axis.labels)))
    return axis.name is None and len(axis.labels) == other.length and (is_whole_table or found is Overlap.COVER)


def _is_row_numbers(side: Side) -> bool:
    return side.axis is not None and side.axis.is_row_numbers


def _is_filtered(axis: Axis | None) -> bool:
    """Whether the labels look like the numbers of some rows of a table."""
    labels = labels_of(axis)
    return labels is not None and labels.may_be_rows and labels.first_count is None


def _place_rows(rows: Side, others: Sides, place: int | None, anywhere: bool) -> int | None:
    """The axis for data with row numbers: at `place`, unless another was labelled with that table's rows."""
    assert rows.axis and rows.axis.labels is not None
    numbers = list(others) if anywhere else list(others)[::-1]
    axes = {k: axis for k in numbers if (axis := others[k].axis) and are_numbers(axis)}
    found = {k: overlap(axis, rows.axis) for k, axis in axes.items()}
    same, within = ([k for k in axes if found[k] is kind] for kind in (Overlap.SAME, Overlap.COVER))
    as_long = [k for k in numbers if others[k].length == rows.length]
    placed = [place] if place in as_long else []
    if own := [k for k in same + within if have_one_index(axes[k], rows.axis)]:
        readings = placed if place in own else own + same
    else:
        filtered = [k for k in within if _is_filtered(axes[k])]
        cut = [k for k in within if axes[k].uncut.equals(rows.axis.labels)]
        readings = [*([] if same else filtered), *placed, *same, *filtered]
        if within and as_long and not (readings or anywhere):
            raise ModelError(
                f"Row numbers go by position from the last axis, and these {rows.length} rows do not fit there. "
                f"{_LABEL_THE_ROWS}"
            )
        if placed:
            readings += [k for k in as_long if rows.length > 1 and labels_of(others[k].axis)]
        elif readings or anywhere:
            readings += as_long
        readings += cut + ([] if same else [k for k in within if anywhere or not readings or axes[k].uncut.may_be_rows])
    if len(set(readings)) > 1:
        chosen = others[readings[0]].axis
        where = chosen.describe() if chosen else f"axis {readings[0]}"
        warn_alignment(f"Data with row numbers fits several axes, and is read along {where}. {_LABEL_THE_ROWS}")
    return readings[0] if readings else None


def rows_go_by_position(axis: Axis, rows: Axis) -> bool:
    """Whether data with row numbers meets an axis by position, and is not looked up by that axis's labels."""
    assert axis.labels is not None and rows.labels is not None
    if _is_column_beside(axis, rows):
        return True
    if not rows.is_row_numbers or have_one_index(axis, rows):
        return False
    is_as_long = len(axis.labels) == len(rows.labels)
    if is_as_long:
        _doubt_sorted_table(axis, rows.labels)
    if axis.labels.equals(rows.labels):
        return False
    if not rows.labels.has_all(axis.labels):
        if is_as_long and axis.resorted and axis.order is not Order.LISTED:
            warn_alignment(
                f"The groups on {axis.describe()} were sorted, and data with row numbers meets them in that order. "
                f"{_LABEL_THE_ROWS} Or state the groups' order, with groupby(..., index=)."
            )
        return is_as_long
    text = f"The labels of {axis.describe()} are among the row numbers of the data that it meets"
    if not is_as_long:
        if not (_is_filtered(axis) or axis.uncut.equals(rows.labels)):
            warn_alignment(f"{text}, and pick {len(axis.labels)} of its {len(rows.labels)} rows. {_LABEL_THE_ROWS}")
        return False
    # pandas's own row numbers are a RangeIndex. A sorted table has them in another order, and so does a picked axis.
    may_be_labels = not is_pandas(rows.labels.values, "RangeIndex") or axis.labels.may_be_rows or axis.name is None
    by_position = not (axis.labels.is_unique and (may_be_labels or axis.source))
    how = "position" if by_position else "label"
    warn_alignment(f"{text}, in another order. They meet by {how}. {_LABEL_THE_ROWS}")
    return by_position


def _doubt_sorted_table(axis: Axis, rows: Labels) -> None:
    """Rows numbered from 0 may be those of a table before it was sorted, or after sorting and `reset_index`."""
    labels = axis.uncut
    if labels.rows:
        candidates = [labels.rows]
    else:
        candidates = [Labels(labels.index.get_level_values(level)) for level in range(len(labels.levels))]
    # Only the first counts, since a ring of arcs has each node once on both of its levels.
    own = next((part for part in candidates if len(part) == len(rows) and part.has_all(rows)), None)
    if own and own.are_whole_numbers and not own.equals(rows):
        warn_alignment(
            f"Data with row numbers meets {axis.describe()} by position, but that axis seems to come from rows in "
            f"another order ({own.shown(most=3)}). Take both from the same sorted table, or pass the data's "
            ".to_numpy() if position is meant."
        )


def doubt_finer_data(axis_labels: Labels, data: Labels, where: str) -> None:
    """Hourly data has every label of an axis of days, and those pick only its midnights."""
    if not (axis_labels and isinstance(axis_labels[0], date | timedelta)):
        return
    import pandas

    kind = pandas.TimedeltaIndex if isinstance(axis_labels[0], timedelta) else pandas.DatetimeIndex
    try:
        times, offered = kind(axis_labels.index), kind(data.index)
        period, times = times.freq, times.dropna().unique().sort_values()
        if len(times) < 2 and period is None:
            return
        # The shortest step, so that the data for the gap between two chosen weeks may go unused.
        step = (times[1:] - times[:-1]).min() if len(times) > 1 else times[0] + period - times[0]
        unused = offered[(times.get_indexer(offered) < 0) & offered.notna()]
        is_between = (times.searchsorted(unused + step) > times.searchsorted(unused - step, side="right")).any()
    except (TypeError, ValueError):
        # Labels of mixed kinds have no order.
        return
    if is_between:
        warn_alignment(
            f"The data has finer steps than {where}, and its entries between those labels are dropped. Resample it "
            "with pandas first, or if only those moments are meant, pick them with its .loc[]."
        )


def inner_axes(both: dict[Pair, tuple[Axis, Axis]], usual: Pair, usual_fits: bool) -> Pair:
    """The axes that @ sums over, for vectors and matrices that share no name. `both` holds every pair of them."""
    found = {pair: overlap(*axes) for pair, axes in both.items()}
    best = [pair for pair in found if found[pair] and found[pair] is max(found.values())]
    chosen = best[0] if len(best) == 1 and not usual_fits else usual
    if chosen not in both or have_one_index(*both[chosen]):
        return chosen
    is_lookup = found[chosen] is Overlap.COVER and named_apart(*both[chosen])
    if are_numbers(*both[chosen]) and (is_lookup or chosen != usual):
        warn_taken_as_one(*both[chosen])
        return chosen
    for pair, axes in both.items():
        if (pair[0] == chosen[0]) == (pair[1] == chosen[1]) or found[pair] < Overlap.COVER or not are_numbers(*axes):
            continue
        own = int(pair[0] == chosen[0])
        rival, taken, vector = axes[own], both[chosen][own], axes[1 - own]
        is_square = overlap(rival, taken) is Overlap.SAME and not named_apart(rival, taken)
        if not (is_square or (vector.is_row_numbers and found[pair] is Overlap.COVER and usual_fits)):
            warn_alignment(
                f"@ sums over {taken.describe()}, and the numbers on the other side would fit {rival.describe()} "
                "too. Give the two that belong together one name."
            )
    return chosen


def axis_of_keys(axes: Axes, keys: Sequence[object], is_nested: bool) -> int:
    """The axis that has the most of a dict's keys among its labels. Of two alike, the first."""
    wanted = Labels(list(keys))
    counts = [0 if labels is None else int((labels.find(wanted) >= 0).sum()) for labels in map(labels_of, axes)]
    # A dict may name some labels of an axis, or all of them and others too.
    fitting = [
        axis for axis, count in zip(axes, counts) if axis and axis.labels and count in (len(keys), len(axis.labels))
    ]
    number = counts.index(max(counts))
    is_tied = counts.count(max(counts)) > 1 and not is_nested
    if keys and len(fitting) > 1 and (wanted.are_numbers or is_tied) and (chosen := axes[number]):
        warn_alignment(
            f"The keys {wanted.shown()} fit several axes, and are read along {chosen.describe()}. Give each key as a "
            "tuple with a label for every axis, or give a Series whose index is named like its axis."
        )
    return number
