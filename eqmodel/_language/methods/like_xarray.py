"""The methods that pick, shift and group the entries of an expression by their labels."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal

from eqmodel._language.arrays.axes import Origin, with_names
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.hints import ExpressionLike, IndexLike, Listed, Shaped
from eqmodel._language.methods.aggregations import Aggregation
from eqmodel._language.verbs import algebra, grouping, masking, selection, shifting, windows
from eqmodel._language.verbs.data import Operand, read

if TYPE_CHECKING:
    from eqmodel._language.expression import Expression


class LikeXarray(Operand):
    """The methods of `Expression` that mean what they do in xarray."""

    __slots__ = ()
    _wrap: Callable[[Tensor], Expression]

    def rename(self, names: Mapping[Any, str] | None = None, /, **more: str) -> Expression:
        """Give axes new names, as when nodes are to be both origins and destinations.

        Args:
            names: The new name of each axis, by its old name or its number.
            **more: The same, as keywords.

        Returns:
            An expression with the same entries and labels.

        Raises:
            ModelError: If there is no such axis.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=[["a", "b"], [1, 2, 3]], dims=["plant", "hour"])
            >>> x.rename(plant="unit").dims
            ('unit', 'hour')
        """
        tensor = self._tensor
        dims: list[str | None] = [None] * tensor.ndim
        for old, new in ({**(names or {})} | more).items():
            dims[algebra.axis_numbers(tensor, old)[0]] = new
        origin = Origin.VARIABLE if tensor.varies else Origin.PARAMETER
        return self._wrap(tensor.rearranged(tensor.entries, with_names(tensor.axes, tensor.shape, dims, "It", origin)))

    def sel(self, keys: Mapping[Any, Any] | None = None, /, **more: Any) -> Expression:
        """Pick entries by their labels.

        Args:
            keys: For each axis named: a label, a slice of labels with both ends, a list, a mask, or a Series. A Series
                is a lookup: `price.sel(node=plants.node)` gives each plant the price at its node.
            **more: The same, as keywords.

        Returns:
            An expression of those entries. A single label drops its axis.

        Raises:
            ModelError: If there is no such axis or label.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=[["a", "b"], [1, 2, 3]], dims=["plant", "hour"])
            >>> x.sel(plant="a", hour=slice(2, 3)).shape
            (2,)
        """
        return self._wrap(selection.select(self._tensor, {**(keys or {})} | more))

    @property
    def loc(self) -> Locator:
        """Like [], but by label alone, as in pandas: `x.loc["wind", 8:12]`."""
        return Locator(self._tensor, self._wrap)

    def shift(self, counts: Mapping[Any, int] | None = None, /, fill: ExpressionLike = 0, **more: int) -> Expression:
        """Move the entries along an axis: `x.shift(hour=1)` holds at each hour the entry of the hour before.

        Args:
            counts: How far to move along each axis named. A negative count looks ahead.
            fill: What stands where no entry arrives: a number, data or an expression.
            **more: The keyword form of `counts`.

        Returns:
            An expression with the same shape and labels.

        Raises:
            ModelError: If there is no such axis.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=[["a", "b"], [1, 2, 3]], dims=["plant", "hour"])
            >>> x.shift(hour=1, fill=5).sel(plant="a", hour=2).name
            'x[a, 1]'
        """
        return self._wrap(shifting.shift(self._tensor, shifting.read_counts(counts, more, "shift"), read(fill)))

    def roll(self, counts: Mapping[Any, int] | None = None, /, **more: int) -> Expression:
        """Move the entries along an axis as `shift` does, but those that leave at one end come back at the other.

        Args:
            counts: How far to move along each axis named.
            **more: The same, as keywords.

        Returns:
            An expression with the same shape and labels.

        Raises:
            ModelError: If there is no such axis.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=[["a", "b"], [1, 2, 3]], dims=["plant", "hour"])
            >>> x.roll(hour=1).sel(plant="a", hour=1).name
            'x[a, 3]'
        """
        return self._wrap(shifting.roll(self._tensor, shifting.read_counts(counts, more, "roll")))

    def diff(self, dim: Hashable = None, n: int = 1, *, label: Literal["upper", "lower"] = "upper") -> Expression:
        """Each entry less the one before it along an axis, as in xarray.

        Args:
            dim: The name of the axis, or its number if there are no labels. A vector needs none.
            n: How many times the difference is taken.
            label: "upper" labels a difference by its later entry, and "lower" by its earlier one.

        Returns:
            An expression that is `n` entries shorter along that axis.

        Raises:
            ModelError: If there is no such axis.

        Examples:
            >>> import eqmodel as eq, pandas as pd
            >>> hours = pd.date_range("2030-01-01", periods=48, freq="h", name="hour")
            >>> x = eq.Minimization().variable("x", index=hours)
            >>> x.diff("hour").shape
            (47,)
        """
        return self._wrap(shifting.diff(self._tensor, dim, n, label))

    def groupby(self, by: Hashable | Shaped | Listed, index: IndexLike | None = None) -> Aggregation:
        """Group the entries along one axis by their keys.

        Args:
            by: A Series or dict over one axis, a level's name, a list of these, or a part of dates: "hour.month".
            index: The groups in the order wanted, empty ones too. By default they are the keys, sorted.

        Returns:
            The groups, whose `sum()`, `mean()`, `max()` and `min()` are expressions over them.

        Raises:
            ModelError: If an entry has no key, or a key is not in `index`.

        Examples:
            >>> import eqmodel as eq, pandas as pd
            >>> hours = pd.date_range("2030-01-01", periods=48, freq="h", name="hour")
            >>> x = eq.Minimization().variable("x", index=hours)
            >>> x.groupby("hour.day").max().shape
            (2,)
        """
        groups = grouping.group(self._tensor, by, index)
        return Aggregation("groupby", lambda how: self._wrap(grouping.reduce_groups(how, self._tensor, groups)))

    def resample(self, frequencies: Mapping[Any, Any] | str | timedelta | None = None, /, **more: Any) -> Aggregation:
        """Group the entries along an axis of dates into periods, as in xarray.

        Args:
            frequencies: The axis's name with a frequency of pandas, as a dict or as a keyword: `hour="D"`.
            **more: That keyword, and pandas's `closed`, `label`, `origin` and `offset`.

        Returns:
            The periods, whose `sum()`, `mean()`, `max()` and `min()` are expressions. The axis keeps its name.

        Raises:
            ModelError: If the axis does not hold dates, or pandas does not know the frequency.

        Examples:
            >>> import eqmodel as eq, pandas as pd
            >>> hours = pd.date_range("2030-01-01", periods=48, freq="h", name="hour")
            >>> x = eq.Minimization().variable("x", index=hours)
            >>> x.resample(hour="D").sum().shape
            (2,)
        """
        dims = [axis.name for axis in self._tensor.axes if axis]
        names = [name for name in ("closed", "label", "origin", "offset") if name in more and name not in dims]
        options: dict[str, Any] = {name: more.pop(name) for name in names}
        groups = grouping.periods(self._tensor, _by_axis(self._tensor, frequencies, more), options)
        return Aggregation("resample", lambda how: self._wrap(grouping.reduce_groups(how, self._tensor, groups)))

    def rolling(
        self,
        lengths: Mapping[Any, int] | int | None = None,
        /,
        *,
        center: bool = False,
        min_periods: int = 1,
        **more: int,
    ) -> Aggregation:
        """A moving window along an axis, as in xarray with `min_periods=1`: the windows at the start are short.

        Args:
            lengths: The axis's name with the number of entries in a window, as a dict or as a keyword: `hour=3`.
            center: Whether each entry is in the middle of its window. By default it is the last.
            min_periods: Only 1, since an expression cannot be NaN.
            **more: The keyword form of `lengths`.

        Returns:
            The windows, whose `sum()`, `mean()`, `max()` and `min()` have the expression's shape and labels.

        Raises:
            ModelError: If there is no such axis, or the length is not a positive whole number.

        Examples:
            >>> import eqmodel as eq, pandas as pd
            >>> hours = pd.date_range("2030-01-01", periods=48, freq="h", name="hour")
            >>> x = eq.Minimization().variable("x", index=hours)
            >>> x.rolling(hour=3).mean().shape
            (48,)
        """
        found = windows.rolling(self._tensor, _by_axis(self._tensor, lengths, more), center, min_periods)
        return Aggregation("rolling", lambda how: self._wrap(windows.reduce_windows(how, self._tensor, found)))

    def where(self, mask: ExpressionLike, other: ExpressionLike = 0) -> Expression:
        """Keep the entries where a mask holds, and put `other` elsewhere.

        Args:
            mask: True and False, as data. It meets the expression as any operand does, by label.
            other: A number, data or an expression. Data may have gaps where it is not used.

        Returns:
            An expression with the axes of all three.

        Raises:
            ModelError: If the mask holds variables or parameters, or lacks a label.

        Examples:
            >>> import eqmodel as eq, pandas as pd
            >>> hours = pd.date_range("2030-01-01", periods=48, freq="h", name="hour")
            >>> x = eq.Minimization().variable("x", index=hours)
            >>> x.where(pd.Series(hours.hour >= 8, hours)).shape
            (48,)
        """
        return self._wrap(masking.where(mask, self._tensor, read(other)))


def _by_axis(tensor: Tensor, given: Any, more: dict[Any, Any]) -> dict[Hashable, Any]:
    """A setting for each axis named. As in pandas, a vector may leave its axis out: x.rolling(3)."""
    if given is None or isinstance(given, Mapping):
        return {**(given or {}), **more}
    return {0: given, **more} if tensor.ndim == 1 else {}


class Locator:
    """What `loc` gives: an expression whose [] takes labels alone."""

    def __init__(self, tensor: Tensor, wrap: Callable[[Tensor], Expression]) -> None:
        self._tensor, self._wrap = tensor, wrap

    def __getitem__(self, key: object) -> Expression:
        return self._wrap(selection.locate(self._tensor, key))
