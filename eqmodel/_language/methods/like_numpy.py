"""The methods that an expression shares with a NumPy array: its shape, reductions and rearrangements."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from eqmodel._language.arrays.axes import permuted
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.dispatch import operations
from eqmodel._language.dispatch.numpy_functions import FUNCTIONS
from eqmodel._language.hints import AxisLike, ExpressionLike, Shape
from eqmodel._language.special import kinks
from eqmodel._language.verbs import algebra, totals
from eqmodel._language.verbs.data import Operand

if TYPE_CHECKING:
    from eqmodel._language.expression import Expression


class LikeNumPy(Operand):
    """The methods of `Expression` that mean what they do in NumPy."""

    __slots__ = ()
    _wrap: Callable[[Tensor], Expression]

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis, which is () for a scalar."""
        return self._tensor.shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The name of each axis, or None."""
        return tuple(axis and axis.name for axis in self._tensor.axes)

    @property
    def T(self) -> Expression:
        """The expression with its axes reversed."""
        return self.transpose()

    def transpose(self, *axes: AxisLike) -> Expression:
        """Put the axes in another order.

        Args:
            *axes: All the axes, by name or number. With none given, they are reversed.

        Returns:
            An expression with the same entries and labels.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=[["a", "b"], [1, 2, 3]], dims=["plant", "hour"])
            >>> x.transpose("hour", "plant").shape
            (3, 2)
        """
        tensor = self._tensor
        given: Sequence[Any] = axes[0] if len(axes) == 1 and isinstance(axes[0], list | tuple) else axes
        order = algebra.axis_numbers(tensor, given) if given else range(tensor.ndim)[::-1]
        by_name = any(isinstance(axis, str) for axis in given)
        moved = tuple(tensor.axes[number] for number in order) if by_name else permuted(tensor.axes, order)
        return self._wrap(tensor.rearranged(tensor.entries.transpose(order), moved))

    def sum(self, axis: AxisLike = None, keepdims: bool = False, *, dim: AxisLike = None) -> Expression:
        """Add up the entries, over axes or over levels of a MultiIndex axis.

        Args:
            axis: One axis or several, by name or number. By default all.
            keepdims: Whether the reduced axes stay, with length 1.
            dim: xarray's word for `axis`.

        Returns:
            An expression over the other axes.

        Raises:
            ModelError: If there is no such axis.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=[["a", "b"], [1, 2, 3]], dims=["plant", "hour"])
            >>> x.sum("hour").dims, x.sum().shape
            (('plant',), ())
        """
        return self._sum(_either(axis, dim), keepdims)

    def _sum(self, axis: AxisLike, keepdims: bool) -> Expression:
        return self._wrap(totals.total(self._tensor, axis, keepdims))

    def mean(self, axis: AxisLike = None, keepdims: bool = False, *, dim: AxisLike = None) -> Expression:
        """Average the entries, over axes or over levels of a MultiIndex axis.

        Args:
            axis: One axis or several, by name or number. By default all.
            keepdims: Whether the reduced axes stay, with length 1.
            dim: xarray's word for `axis`.

        Returns:
            An expression over the other axes.

        Raises:
            ModelError: If there is no such axis.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=[["a", "b"], [1, 2, 3]], dims=["plant", "hour"])
            >>> x.mean("plant").dims
            ('hour',)
        """
        return self._wrap(totals.total(self._tensor, _either(axis, dim), keepdims, mean=True))

    def prod(self, axis: AxisLike = None, keepdims: bool = False, *, dim: AxisLike = None) -> Expression:
        """Multiply the entries together.

        Args:
            axis: One axis or several, by name or number. By default all.
            keepdims: Whether the reduced axes stay, with length 1.
            dim: xarray's word for `axis`.

        Returns:
            An expression over the other axes.

        Raises:
            ModelError: If there is no such axis.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=[["a", "b"], [1, 2, 3]], dims=["plant", "hour"])
            >>> x.prod("hour").shape
            (2,)
        """
        return self._wrap(totals.reduce("prod", self._tensor, _either(axis, dim), keepdims))

    def max(self, axis: AxisLike = None, keepdims: bool = False, *, dim: AxisLike = None) -> Expression:
        """Take the largest entry. That is a convex kink, so it suits a cost or the lesser side of a constraint.

        Args:
            axis: One axis or several, by name or number. By default all.
            keepdims: Whether the reduced axes stay, with length 1.
            dim: xarray's word for `axis`.

        Returns:
            An expression over the other axes.

        Raises:
            ModelError: If there is no such axis.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=[["a", "b"], [1, 2, 3]], dims=["plant", "hour"])
            >>> x.max("hour").shape
            (2,)
        """
        return self._wrap(kinks.largest(self._tensor, _either(axis, dim), keepdims))

    def min(self, axis: AxisLike = None, keepdims: bool = False, *, dim: AxisLike = None) -> Expression:
        """Take the smallest entry. That is a concave kink, so it suits a payoff or the greater side of a constraint.

        Args:
            axis: One axis or several, by name or number. By default all.
            keepdims: Whether the reduced axes stay, with length 1.
            dim: xarray's word for `axis`.

        Returns:
            An expression over the other axes.

        Raises:
            ModelError: If there is no such axis.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=[["a", "b"], [1, 2, 3]], dims=["plant", "hour"])
            >>> x.min("hour").shape
            (2,)
        """
        return self._wrap(kinks.smallest(self._tensor, _either(axis, dim), keepdims))

    def cumsum(self, axis: AxisLike = None, *, dim: AxisLike = None) -> Expression:
        """Form running totals along an axis.

        Args:
            axis: The axis, by name or number. By default the entries are taken in one row.
            dim: xarray's word for `axis`.

        Returns:
            An expression with as many entries, and along an axis with the same labels.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=[["a", "b"], [1, 2, 3]], dims=["plant", "hour"])
            >>> x.cumsum("hour").dims
            ('plant', 'hour')
        """
        return self._wrap(FUNCTIONS[np.cumsum](self, _either(axis, dim)))

    def dot(self, other: ExpressionLike) -> Expression:
        """Form the product `self @ other`, which sums over the axes that both have.

        Args:
            other: An expression or data, which may be a sparse matrix.

        Returns:
            An expression over the other axes. Without labels it is NumPy's matrix product.

        Examples:
            >>> import eqmodel as eq
            >>> eq.Minimization().variable("x", (2, 3)).dot([1, 2, 3]).shape
            (2,)
        """
        return self._wrap(operations.matmul(self, other))

    def reshape(self, *shape: Shape) -> Expression:
        """Arrange the entries in another shape, row by row.

        Args:
            *shape: The new lengths, of which one may be -1.

        Returns:
            An expression of that shape. Axes that are split or merged lose their labels.

        Examples:
            >>> import eqmodel as eq
            >>> eq.Minimization().variable("x", 6).reshape(2, -1).shape
            (2, 3)
        """
        return self._wrap(FUNCTIONS[np.reshape](self, shape[0] if len(shape) == 1 else shape))

    def ravel(self) -> Expression:
        """Put all the entries in one row. `flatten` is the same.

        Returns:
            A vector. Axes that are merged lose their labels.

        Examples:
            >>> import eqmodel as eq
            >>> eq.Minimization().variable("x", (2, 3)).ravel().shape
            (6,)
        """
        return self._wrap(FUNCTIONS[np.ravel](self))

    flatten = ravel


def _either(axis: AxisLike, dim: AxisLike) -> AxisLike:
    if axis is not None and dim is not None:
        raise TypeError("Give `axis` or `dim`, which mean the same, and not both.")
    return axis if dim is None else dim
