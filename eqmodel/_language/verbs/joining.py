"""Stacks and concatenates tensors. The axes that the parts have in common are matched by label."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from eqmodel._errors import ModelError
from eqmodel._language.arrays.axes import Axis, Order, Origin, labels_of
from eqmodel._language.arrays.pairing import Pairing
from eqmodel._language.arrays.tensor import Tensor, on_one_node, reserve
from eqmodel._language.verbs.algebra import along


def _leader(parts: Sequence[Tensor]) -> Tensor:
    """The part whose axes the others follow: the first labelled one, and a variable before data."""
    labelled = [part for part in parts if part.is_labelled] or parts
    return next((part for part in labelled if part.varies), labelled[0])


def _following(part: Tensor, leader: Tensor, skipped: int | None = None) -> Tensor:
    if part is leader or part.ndim != leader.ndim or not (part.is_labelled or leader.is_labelled):
        return part
    if part.ndim > 1 and part.is_labelled and any(a is not b for a, b in zip(part.axes, leader.axes)):
        order = dict(Pairing(leader.axes, leader.shape, part.axes, part.shape, onto_left=True).pairs)
        numbers = [order.get(number, number) for number in range(part.ndim)]
        if len(set(numbers)) == part.ndim:
            part = part.rearranged(part.entries.transpose(numbers), tuple(part.axes[number] for number in numbers))
    for number in range(part.ndim):
        if number != skipped:
            part = along(part, number, leader.axes[number], leader.shape[number], leader.varies)
    return part


def _common_axes(parts: Sequence[Tensor], leader: Tensor) -> list[Axis | None]:
    return [
        axis or next((part.axes[number] for part in parts if part.axes[number]), None)
        for number, axis in enumerate(leader.axes)
    ]


def stack(parts: Sequence[Tensor], axis: int = 0, new: Axis | None = None) -> Tensor:
    if not parts:
        raise ModelError("stack needs at least one part.")
    leader = _leader(parts)
    parts = [_following(part, leader) for part in parts]
    if len(shapes := {part.shape for part in parts}) != 1:
        raise ModelError(
            f"stack needs parts of one shape, and got {sorted(shapes)}. np.concatenate joins different lengths."
        )
    reserve((len(parts), *leader.shape))
    node, entries = on_one_node(parts)
    axes = _common_axes(parts, leader)
    axes.insert(normalize_axis_index(axis, leader.ndim + 1), new)
    return Tensor(node, np.stack(entries, axis), tuple(axes))


def concatenate(parts: Sequence[Tensor], axis: int = 0) -> Tensor:
    leader = _leader(parts)
    axis = normalize_axis_index(axis, leader.ndim)
    parts = [_following(part, leader, axis) for part in parts]
    reserve([sum(part.size for part in parts)])
    node, entries = on_one_node(parts)
    joined = np.concatenate(entries, axis)
    axes = _common_axes(parts, leader)
    axes[axis] = _joined_axis([part.axes[axis] for part in parts])
    return Tensor(node, joined, tuple(axes))


def _joined_axis(axes: Sequence[Axis | None]) -> Axis | None:
    labelled = [axis for axis in axes if axis and not axis.is_numbered and labels_of(axis) is not None]
    if len(labelled) < len(axes):
        return None
    first, *others = (axis.labels for axis in labelled)
    assert first is not None
    labels = first.joined([other for other in others if other is not None])
    names = {axis.name for axis in labelled}
    # Parts that were sliced and joined in a new order, as in a roll written by hand, keep that order.
    picked = [axis.order for axis in labelled if axis.order in (Order.SLICED, Order.LISTED)]
    unpicked = Order.WHOLE if labels.is_unique else Order.LISTED
    source = labelled[0].source
    are_cut_from_one = all(axis.order is Order.SLICED and axis.source is source for axis in labelled)
    return Axis(
        labels,
        name=names.pop() if len(names) == 1 else None,
        naming=labelled[0].naming,
        origin=Origin.PARAMETER if all(axis.is_data for axis in labelled) else Origin.VARIABLE,
        order=picked[0] if picked else unpicked,
        source=source if are_cut_from_one else None,
        derived=True,
    )
