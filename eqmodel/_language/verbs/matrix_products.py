"""The operator @. It sums over the axes that both sides share, and without labels it is NumPy's."""

import math
from typing import Any

import numpy as np

from eqmodel import _limits as limits
from eqmodel._errors import ModelError, warn_alignment
from eqmodel._language.arrays import guessing
from eqmodel._language.arrays.alignment import match, side
from eqmodel._language.arrays.axes import Axes, Axis, labels_of, meet_by_name
from eqmodel._language.arrays.guessing import Overlap, Pair, overlap
from eqmodel._language.arrays.pairing import Pairing
from eqmodel._language.arrays.tensor import Tensor, reserve
from eqmodel._language.graph.nodes import Operation
from eqmodel._language.verbs import contraction
from eqmodel._language.verbs.algebra import lined_up, multiply, reduce_last, transposed


def sparse_product(matrix: Any, tensor: Tensor, axes: Axes) -> Tensor:
    """A NumPy or SciPy matrix times a vector or matrix of expressions."""
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        weights = matrix[rows, columns]
    else:
        entries = matrix.tocoo()
        rows, columns, weights = entries.row.astype(np.int64), entries.col, entries.data.astype(float)
    if not np.isfinite(weights).all():
        raise ModelError("A matrix in a product holds NaN or infinite data. Replace them by numbers.")
    shape = (matrix.shape[0], *tensor.shape[1:])
    size, width = reserve(shape), math.prod(tensor.shape[1:])
    limits.enforce(len(weights) * width, limits.DATA_ENTRIES, "terms in one product")
    if tensor.ndim > 1:
        rows, weights = (rows[:, None] * width + np.arange(width)).ravel(), np.repeat(weights, width)
    term = tensor.node, tensor.entries[columns].ravel(), weights, rows
    return Tensor.of(Operation(None, size, (term,)), shape, axes)


def shapes_for_product(first: tuple[int, ...], second: tuple[int, ...]) -> ModelError:
    return ModelError(
        f"The shapes {first} and {second} do not match for @. It sums over the axes that both sides share, or "
        "without labels over the last axis on the left and the rows on the right, which must be as long."
    )


def matmul(left: Tensor, right: Tensor) -> Tensor:
    if not (left.ndim and right.ndim):
        raise shapes_for_product(left.shape, right.shape)
    if max(left.ndim, right.ndim) <= 2:
        return _summed(left, right, _of_matrices(left, right))
    shared = Pairing(left.axes, left.shape, right.axes, right.shape, onto_left=False).kin
    if shared := [(i, j) for i, j in shared if _are_one(left.axes[i], right.axes[j])]:
        return _summed(left, right, shared)
    inner = max(right.ndim - 2, 0)
    if left.shape[-1] != right.shape[inner]:
        raise shapes_for_product(left.shape, right.shape)
    if right.ndim <= 2 or left.ndim == 1:
        return _summed(left, right, [(left.ndim - 1, inner)])
    try:
        np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    except ValueError:
        raise shapes_for_product(left.shape, right.shape) from None
    return contraction.einsum("...ij,...jk->...ik", [left, right])


def _of_matrices(left: Tensor, right: Tensor) -> list[Pair]:
    """The axes to sum over. Wherever they fit, those are the last on the left and the first on the right."""
    usual = left.ndim - 1, 0
    both = {(i, j): (a, b) for i, a in enumerate(left.axes) for j, b in enumerate(right.axes) if a and b}
    named = [pair for pair, axes in both.items() if meet_by_name(*axes)]
    if not both or named == [usual] or not _are_disjoint(named):
        return [usual]
    inner, is_as_long = (left.axes[-1], right.axes[0]), left.shape[-1] == right.shape[0]
    usual_fits = is_as_long and (None in map(labels_of, inner) or overlap(*inner) >= Overlap.COVER)
    if not named:
        has_rows = any(axis and axis.is_row_numbers for axis in inner)
        return [guessing.inner_axes(both, usual, usual_fits or (is_as_long and has_rows))]
    if usual not in named and not usual_fits:
        return named
    shared = next(both[pair][0] for pair in named if pair != usual)
    warn_alignment(
        f"@ sums only over the last axis on its left and the first on its right, although both sides have "
        f"{shared.describe()} elsewhere. Write (a * b).sum(...) for that one, or .rename() one side."
    )
    return [usual]


def _are_one(first: Axis | None, second: Axis | None) -> bool:
    """Whether more than their places pair two axes."""
    return meet_by_name(first, second) or overlap(first, second) > Overlap.NONE


def _are_disjoint(pairs: list[Pair]) -> bool:
    return len({i for i, _ in pairs}) == len({j for _, j in pairs}) == len(pairs)


def _summed(left: Tensor, right: Tensor, pairs: list[Pair]) -> Tensor:
    """Each side is made a matrix, with the entries of the paired axes matched by label."""
    if not _are_disjoint(pairs):
        raise ModelError("@ cannot sum over several levels of one sparse axis. Write (a * b).sum(...).")
    first, second = left.entries, right.entries
    for i, j in pairs:
        if left.shape[i] != right.shape[j] and None in (labels_of(left.axes[i]), labels_of(right.axes[j])):
            raise shapes_for_product(left.shape, right.shape)
        ours, theirs = match(side(left, i), side(right, j)).takes
        first = first if ours is None else first.take(ours, i)
        second = second if theirs is None else second.take(theirs, j)
        if first.shape[i] != second.shape[j]:
            raise shapes_for_product(left.shape, right.shape)
    inner_left, inner_right = zip(*pairs)
    rows = [i for i in range(left.ndim) if i not in inner_left]
    columns = [j for j in range(right.ndim) if j not in inner_right]
    for tensor, used in ((left, first), (right, second)):
        if tensor.node is None and not np.isfinite(used).all():
            # This refuses the data while its labels can still name the entry.
            tensor.numbers()
    height, width = [first.shape[i] for i in rows], [second.shape[j] for j in columns]
    length = math.prod(first.shape[i] for i in inner_left)
    product = _plain_product(
        left.rearranged(first.transpose(*rows, *inner_left).reshape(math.prod(height), length)),
        right.rearranged(second.transpose(*inner_right, *columns).reshape(length, math.prod(width))),
    )
    axes = (*(left.axes[i] for i in rows), *(right.axes[j] for j in columns))
    return product.rearranged(product.entries.reshape(height + width), axes)


def _plain_product(left: Tensor, right: Tensor) -> Tensor:
    if left.node is None and right.node is None:
        return Tensor(None, left.entries @ right.entries)
    if left.node is None:
        return sparse_product(left.entries, right, ())
    if right.node is None:
        return transposed(sparse_product(right.entries.T, transposed(left), ()))
    shape = (*left.shape, right.shape[1])
    reserve(shape)
    first, second = np.broadcast_to(left.entries[..., None], shape), np.broadcast_to(right.entries, shape)
    return reduce_last(None, lined_up(multiply(left.rearranged(first), right.rearranged(second)), [1]))
