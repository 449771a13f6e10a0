"""An operand of the language: numbers or entries of a node, arranged on axes."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from eqmodel import _limits as limits
from eqmodel._errors import ModelError
from eqmodel._language.arrays.axes import Axes, labels_of
from eqmodel._language.graph.nodes import Join, Node, Operation


class Tensor:
    """`entries` are positions in `node`, or numbers where `node` is None. Rearranging them makes no node.

    `column` is the name of the Series that the numbers came from, for errors.
    """

    __slots__ = ("axes", "column", "entries", "node")

    def __init__(
        self, node: Node | None, entries: np.ndarray, axes: Axes | None = None, column: Hashable = None
    ) -> None:
        self.node, self.entries, self.column = node, entries, column
        self.axes: Axes = axes or (None,) * entries.ndim

    @classmethod
    def of(cls, node: Node, shape: tuple[int, ...], axes: Axes | None = None) -> Tensor:
        """All the entries of a node, in order."""
        return cls(node, np.arange(node.size).reshape(shape), axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape

    @property
    def ndim(self) -> int:
        return self.entries.ndim

    @property
    def size(self) -> int:
        return self.entries.size

    @property
    def varies(self) -> bool:
        return self.node is not None and self.node.varies

    @property
    def is_labelled(self) -> bool:
        return any(self.axes)

    def rearranged(self, entries: Any, axes: Axes | None = None) -> Tensor:
        return Tensor(self.node, np.asarray(entries), axes, self.column)

    @property
    def source_note(self) -> str:
        """For an error about one of the numbers."""
        return "" if self.column is None else f" in the column {self.column!r}"

    def term(self, weights: Any = 1.0, rows: np.ndarray | None = None) -> tuple[Any, ...]:
        """These entries as a term of an `Operation`."""
        return self.node, self.entries.ravel(), weights, rows

    def numbers(self) -> np.ndarray:
        """The entries of data, flat. They must be finite."""
        if not np.isfinite(self.entries).all():
            position = int(np.argmin(np.isfinite(self.entries)))
            value, place = self.entries.flat[position], entry_label(self.axes, self.shape, position)
            where = (
                f"The data is {value} at [{place}]{self.source_note}"
                if self.ndim
                else f"An expression holds the number {value}"
            )
            raise ModelError(f"{where}. Replace NaN and infinite data by numbers.")
        return self.entries.ravel()

    def as_expression(self) -> Tensor:
        """With a node, even for plain numbers."""
        if self.node is not None:
            return self
        return Tensor.of(Operation(None, self.size, (), self.numbers()), self.shape, self.axes)


def entry_key(axes: Axes, shape: tuple[int, ...], position: int) -> tuple[Any, ...]:
    """The labels, or else the indices, of one entry."""
    indices = map(int, np.unravel_index(position, shape))
    return tuple(index if labels is None else labels[index] for labels, index in zip(map(labels_of, axes), indices))


def entry_label(axes: Axes, shape: tuple[int, ...], position: int) -> str:
    return ", ".join(map(str, entry_key(axes, shape, position)))


def reserve(shape: Sequence[int]) -> int:
    """The size of an expression that is about to be made, if it is within the limit."""
    size = math.prod(shape)
    limits.enforce(size, limits.EXPRESSION_ENTRIES, "entries in one expression")
    return size


def on_one_node(parts: Sequence[Tensor]) -> tuple[Node | None, list[np.ndarray]]:
    """One node for all the parts, and the entries of each in it, so that NumPy can mix them."""
    if all(part.node is parts[0].node for part in parts):
        return parts[0].node, [part.entries for part in parts]
    expressions = [part.as_expression() for part in parts]
    joined = Join((part.node, part.entries.ravel()) for part in expressions if part.node is not None)
    return joined, [np.arange(end - part.size, end).reshape(part.shape) for part, end in zip(parts, joined.ends)]
