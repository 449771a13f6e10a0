"""Brings operands to common axes, with the entries of each paired axis matched by label."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eqmodel._errors import ModelError, warn_alignment
from eqmodel._language.arrays.axes import Axes, Axis, Naming, Order, Origin, Side, labels_of, level_names, named_apart
from eqmodel._language.arrays.guessing import doubt_finer_data, rows_go_by_position
from eqmodel._language.arrays.labels import Labels
from eqmodel._language.arrays.levels import doubt_repeats, looked_up
from eqmodel._language.arrays.pairing import Pairing
from eqmodel._language.arrays.tensor import Tensor, reserve

_BY_POSITION = "or pass the data's .to_numpy() to match by position"
# Of two axes that are matched by label, the higher gives the order.
_PRECEDENCE = {Origin.TABLE: 0, Origin.PARAMETER: 1, Origin.VARIABLE: 2}


class Match(NamedTuple):
    """The common axis, and for each operand the positions to read along its own, or None for all in order."""

    axis: Axis | None
    length: int
    takes: tuple[np.ndarray | None, np.ndarray | None] = (None, None)


def side(tensor: Tensor, number: int) -> Side:
    return Side(tensor.axes[number], tensor.shape[number], tensor.varies)


def match(left: Side, right: Side, left_leads: bool = False) -> Match:
    """Match the entries of two axes that were paired. A variable's order goes before that of data."""
    if left.axis is right.axis or labels_of(left.axis) is None or labels_of(right.axis) is None:
        _doubt_missing_labels(left, right)
        return _by_position(left, right)
    assert left.axis and right.axis
    if level_names(left.axis, right.axis):
        return _swapped(_by_level(right, left))
    if level_names(right.axis, left.axis):
        return _by_level(left, right)
    for labelled, rows in [(left, right)] if left_leads else [(left, right), (right, left)]:
        if labelled.axis and rows.axis and rows_go_by_position(labelled.axis, rows.axis):
            return _by_position(labelled, rows)
    if not left_leads and _PRECEDENCE[right.axis.origin] > _PRECEDENCE[left.axis.origin]:
        return _swapped(_by_label(right, left, may_yield=True))
    return _by_label(left, right, may_yield=not left_leads)


def _swapped(found: Match) -> Match:
    return found._replace(takes=found.takes[::-1])


def _by_position(left: Side, right: Side) -> Match:
    if left.length != right.length and 1 not in (left.length, right.length):
        raise _LengthsDiffer
    length = left.length if right.length == 1 else right.length
    fitting = [part.axis for part in (left, right) if part.axis and part.length == length]
    labelled = [axis for axis in fitting if axis.labels is not None]
    return Match(next(iter(labelled or fitting), None), length)


class _LengthsDiffer(Exception):
    pass


def _doubt_missing_labels(left: Side, right: Side) -> None:
    for blank, other in ((left, right), (right, left)):
        axis = other.axis
        if labels_of(blank.axis) is not None or axis is None or axis.labels is None or axis.is_numbered:
            continue
        if blank.length != other.length or blank.length == 1:
            continue
        if blank.axis is not None:
            warn_alignment(
                f"A NumPy function could not keep an expression's labels, so it meets {axis.describe()} by position. "
                "Use sel, groupby, shift or roll, which keep labels, or label the result with eq.stack(..., index=)."
            )
        elif blank.varies and axis.is_data and not axis.counted:
            warn_alignment(
                f"An expression without labels meets data on {axis.describe()} by position. Give the expression "
                f"labels, by index= on its variable or on eq.stack, {_BY_POSITION}."
            )


def _by_level(whole: Side, part: Side) -> Match:
    """Each entry of a sparse axis reads the other operand at its label on some levels."""
    assert whole.axis and whole.axis.labels is not None and part.axis and part.axis.labels is not None
    doubt_repeats(whole.axis)
    wanted = whole.axis.labels.level(level_names(part.axis, whole.axis))
    places = locate_all(part.axis.labels, wanted)
    if part.axis.is_data:
        uncut = whole.axis.uncut if whole.axis.uncut.levels == whole.axis.levels else whole.axis.labels
        doubt_finer_data(uncut.level(level_names(part.axis, whole.axis)), part.axis.labels, whole.axis.describe())
    return Match(whole.axis, whole.length, (None, places))


def locate_all(labels: Labels, wanted: Labels, holder: str = "The data") -> np.ndarray:
    """Where each wanted label stands. All must be there, and once."""
    if not labels.is_unique:
        raise ModelError(
            f"The label {labels.first_repeat()!r} occurs twice in {holder.lower()}. Make the labels distinct."
        )
    places = labels.find(wanted)
    if (places < 0).any():
        raise ModelError(
            f"{holder} has no entry for {wanted.shown(np.flatnonzero(places < 0))}; its labels are {labels.shown()}. "
            f"Add the missing labels{', ' + _BY_POSITION if holder == 'The data' else ''}."
        )
    return places


def _by_label(lead: Side, other: Side, may_yield: bool) -> Match:
    """`lead` gives the common order."""
    ours, theirs = lead.axis, other.axis
    assert ours and theirs and ours.labels is not None and theirs.labels is not None
    common = ours
    if ours.name is None and theirs.name is not None:
        common = ours._replace(name=theirs.name, naming=theirs.naming)
    if ours.labels.equals(theirs.labels):
        return Match(common._replace(rival=theirs.rival) if theirs.rival else common, lead.length)
    if not _order_is_deliberate(lead, other):
        places = theirs.labels.find(ours.labels)
        is_whole = (theirs.is_data and (not other.varies or not ours.is_data)) or len(theirs.labels) == len(ours.labels)
        if (places >= 0).all() and theirs.labels.is_unique and is_whole:
            _doubt_reordering(ours, theirs)
            _doubt_unused_data(ours, theirs)
            return Match(common, lead.length, (None, places))
        if may_yield and ours.is_data and not lead.varies and ours.labels.is_unique and other.length > 1:
            places = ours.labels.find(theirs.labels)
            if (places >= 0).all():
                _doubt_unused_data(theirs, ours)
                return Match(theirs, other.length, (places, None))
    return _without_labels(lead, other)


def _doubt_unused_data(axis: Axis, data: Axis) -> None:
    """For data that has more labels than the axis, which picks some of them."""
    assert axis.labels is not None and data.labels is not None
    if not data.is_data or (len(data.labels) <= len(axis.labels) and axis.labels.is_unique):
        return
    doubt_finer_data(axis.uncut, data.labels, axis.describe())
    if axis.rival and data.labels.has_all(axis.rival):
        warn_alignment(
            f"Slices with different labels were combined, and the data is read at the first one's, {axis.describe()}, "
            f"not at the other's ({axis.rival.shown(most=3)}). Use .diff() or .shift(), or cut the data to the labels "
            "that are meant."
        )


def _doubt_reordering(ours: Axis, theirs: Axis) -> None:
    """x[::-1] * data may have been written to put x against the data's other end."""
    was_moved = ours.order is Order.SLICED or (ours.derived and ours.order is Order.LISTED)
    if not (was_moved and theirs.is_data and ours.source and theirs.labels):
        return
    if len(ours.labels or ()) == len(theirs.labels) and ours.source.equals(theirs.labels):
        warn_alignment(
            f"An expression that was reordered by position meets {theirs.describe()} by label, which undoes the "
            f"reordering. Use .roll() or .shift() to move it, {_BY_POSITION}."
        )


def _order_is_deliberate(lead: Side, other: Side) -> bool:
    """Whether a slice or a list fixed the order of one side, so that labels must not undo it."""
    assert lead.axis and other.axis
    axes = lead.axis, other.axis
    if not any(axis.is_data for axis in axes):
        return any(axis.order in (Order.SLICED, Order.LISTED) for axis in axes)
    return lead.length == other.length and any(axis.is_data and axis.order is Order.SLICED for axis in axes)


def _without_labels(lead: Side, other: Side) -> Match:
    """Labels could not match the two axes. Position may, and silently only where that is plainly meant."""
    ours, theirs = lead.axis, other.axis
    assert ours and theirs and ours.labels is not None and theirs.labels is not None
    fits = lead.length == other.length or 1 in (lead.length, other.length)
    if fits and (ours.is_numbered or theirs.is_numbered):
        return _by_position(*((other, lead) if ours.is_numbered else (lead, other)))
    tolerated = theirs.origin is not Origin.TABLE or ours.derived or ours.order is Order.LISTED
    if theirs.is_data and not (fits and (tolerated or theirs.labels.first_count == 0)):
        if theirs.is_row_numbers and not fits:
            raise ModelError(
                f"Row numbers go by position from the last axis, so the data's {other.length} rows were tried against "
                f"{ours.describe()}, which has {lead.length} entries. Label the rows with set_index, and name that "
                "index like the axis that they belong to."
            )
        locate_all(theirs.labels, ours.labels)
    if not fits:
        raise ModelError(
            f"The labels differ between {ours.describe()} and {theirs.describe()}, which have {lead.length} and "
            f"{other.length} entries. Pick the same labels from both with .sel(); if the axes are different "
            "things, name them with dims=."
        )
    if not _position_is_meant(lead, other):
        lookup = Order.LISTED in (ours.order, theirs.order)
        remedy = (
            "Look entries up with x.sel(axis=series), whose result is labelled like the Series"
            if lookup
            else "Give both the same labels, or move one with .sel(), .shift() or .roll()"
        )
        warn_alignment(
            f"Labels cannot match {ours.describe()} with {theirs.describe()}, so they meet by position. {remedy}."
        )
    found = _by_position(lead, other)
    if lead.length == other.length and not theirs.is_data and Order.WHOLE not in (ours.order, theirs.order):
        return found._replace(axis=ours._replace(rival=theirs.labels))
    return found


def _position_is_meant(lead: Side, other: Side) -> bool:
    ours, theirs = lead.axis, other.axis
    assert ours and theirs and ours.labels is not None and theirs.labels is not None
    if (ours.counted or theirs.counted) and not named_apart(ours, theirs):
        return True
    if any(part.length == 1 and part.axis and part.axis.order is not Order.WHOLE for part in (lead, other)):
        return lead.length != other.length or not (ours.is_data or theirs.is_data)
    if ours.is_data or theirs.is_data or named_apart(ours, theirs):
        return False
    # Two orders of the same labels might be meant either way, unless both are cut from one order, as x and x[::-1].
    reordered = ours.labels.is_unique and (theirs.labels.find(ours.labels) >= 0).all()
    if Order.SLICED in (ours.order, theirs.order):
        first, second = (axis.labels if axis.source is None else axis.source for axis in (ours, theirs))
        assert first is not None and second is not None
        if first.equals(second):
            return not (reordered and (ours.derived or theirs.derived))
        return not reordered and not (len(first) == len(second) and (first.find(second) >= 0).all())
    # As in angle[tails] - angle[heads].
    return ours.order is theirs.order is Order.LISTED and not reordered


def align(left: Tensor, right: Tensor, onto_left: bool = False) -> tuple[Tensor, Tensor]:
    """Both operands with the same shape and axes. With `onto_left`, those are the left operand's."""
    try:
        if not (left.is_labelled and right.is_labelled) or _share_axes(left, right):
            return _broadcast(left, right)
        right = looked_up(right, left, onto_left)
        return _arrange(left if onto_left else looked_up(left, right, False), right, onto_left)
    except _LengthsDiffer:
        raise ModelError(
            f"The shapes {left.shape} and {right.shape} do not match. Give both sides one shape, or one that "
            "broadcasts."
        ) from None


def _share_axes(left: Tensor, right: Tensor) -> bool:
    return left.shape == right.shape and all(ours is theirs for ours, theirs in zip(left.axes, right.axes))


def _broadcast(left: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
    """As NumPy does."""
    count = max(left.ndim, right.ndim)
    padded = [
        [Side(None, 1, False)] * (count - tensor.ndim) + [side(tensor, number) for number in range(tensor.ndim)]
        for tensor in (left, right)
    ]
    matches = [match(first, second) for first, second in zip(*padded)]
    shape, axes = tuple(found.length for found in matches), _settled([found.axis for found in matches])
    reserve(shape)
    return _stretched(left, left.entries, shape, axes), _stretched(right, right.entries, shape, axes)


def _stretched(tensor: Tensor, entries: np.ndarray, shape: tuple[int, ...], axes: Axes) -> Tensor:
    return tensor.rearranged(entries if entries.shape == shape else np.broadcast_to(entries, shape), axes)


def _settled(axes: Sequence[Axis | None]) -> Axes:
    """A table's axis that becomes part of an expression is from then on like a parameter's."""
    return tuple(
        axis._replace(origin=Origin.PARAMETER) if axis and axis.origin is Origin.TABLE else axis for axis in axes
    )


class _Slot:
    """One axis of the result, and the axes of each operand that are read along it."""

    def __init__(self, axis: Axis | None, length: int) -> None:
        self.axis, self.length = axis, length
        self.reads: tuple[dict[int, np.ndarray | None], dict[int, np.ndarray | None]] = {}, {}


def _arrange(left: Tensor, right: Tensor, onto_left: bool) -> tuple[Tensor, Tensor]:
    pairing = Pairing(left.axes, left.shape, right.axes, right.shape, onto_left)
    slot_of: tuple[dict[int, _Slot], dict[int, _Slot]] = {}, {}
    for i, j in pairing.pairs:
        found = match(side(left, i), side(right, j), onto_left)
        slot = slot_of[0].get(i) or slot_of[1].get(j) or _Slot(found.axis, found.length)
        slot_of[0][i] = slot_of[1][j] = slot
        slot.reads[0][i], slot.reads[1][j] = found.takes
    left_has_more = len(slot_of[0]) < left.ndim
    for operand, tensor in enumerate((left, right)):
        for number in set(range(tensor.ndim)) - slot_of[operand].keys():
            slot_of[operand][number] = _Slot(tensor.axes[number], tensor.shape[number])
            slot_of[operand][number].reads[operand][number] = None
    # The operand that has every axis gives their order, and of two such the one with the variables.
    right_is_larger = right.ndim > left.ndim or (right.ndim == left.ndim and _outranks(right, left))
    right_leads = not onto_left and not left_has_more and right_is_larger
    order = [
        slot_of[operand][number]
        for operand in ((1, 0) if right_leads else (0, 1))
        for number in sorted(slot_of[operand])
    ]
    slots = list(dict.fromkeys(order))
    shape, axes = tuple(slot.length for slot in slots), _settled([slot.axis for slot in slots])
    reserve(shape)
    first, second = (
        _stretched(tensor, _gather(tensor, slots, operand), shape, axes) for operand, tensor in enumerate((left, right))
    )
    return first, second


def _outranks(tensor: Tensor, other: Tensor) -> bool:
    ranks = [(operand.varies, operand.node is not None) for operand in (tensor, other)]
    return ranks[0] > ranks[1]


def _gather(tensor: Tensor, slots: list[_Slot], operand: int) -> np.ndarray:
    """The entries with each axis at its slot, and an axis of length 1 at every other slot."""
    indices: dict[int, np.ndarray] = {}
    for place, slot in enumerate(slots):
        for number, take in slot.reads[operand].items():
            positions = np.arange(tensor.shape[number]) if take is None else take
            indices[number] = positions.reshape([-1 if other == place else 1 for other in range(len(slots))])
    return tensor.entries[tuple(indices[number] for number in range(tensor.ndim))]


def fit(value: Tensor, target: Tensor) -> Tensor:
    """`value` with one entry for each of the target's."""
    try:
        fitted = align(target, value, onto_left=True)[1]
    except ModelError:
        if value.is_labelled and target.is_labelled:
            raise
        raise ShapeError(value) from None
    if fitted.shape != target.shape:
        raise ShapeError(value)
    return fitted.rearranged(fitted.entries, target.axes)


class ShapeError(ModelError):
    """A value has axes that its target lacks. The caller knows what to call both."""

    def __init__(self, value: Tensor) -> None:
        names = [repr(axis.name) for axis in value.axes if axis and axis.name is not None]
        super().__init__(f"has shape {value.shape}" + (f", over {' and '.join(names)}" if names else ""))


def implied_axis(axis: Axis, name: object) -> Axis:
    """The axis under a name of ours, unless it has one."""
    return axis if axis.name is not None else axis._replace(name=name, naming=Naming.IMPLIED)
