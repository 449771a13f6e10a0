"""What `groupby`, `resample` and `rolling` return."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn

from eqmodel._language.advice import MissingMethodError

if TYPE_CHECKING:
    from eqmodel._language.expression import Expression


class Aggregation:
    """Groups or windows of an expression's entries along one axis. Each method gives one entry for each of them.

    Examples:
        >>> import eqmodel as eq
        >>> x = eq.Minimization().variable("x", index=range(4), dims="hour")
        >>> x.groupby({0: "night", 1: "day", 2: "day", 3: "night"}).max().shape
        (2,)
    """

    def __init__(self, verb: str, reduce: Callable[[str], Expression]) -> None:
        self._verb, self._reduce = verb, reduce

    def sum(self) -> Expression:
        """Add up each group or window. An empty group gives 0.

        Returns:
            An expression with an entry for each.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=range(4), dims="hour")
            >>> x.rolling(hour=2).sum().shape
            (4,)
        """
        return self._reduce("sum")

    def mean(self) -> Expression:
        """Average each group or window.

        Returns:
            An expression with an entry for each.

        Raises:
            ModelError: If a group is empty.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=range(4), dims="hour")
            >>> x.rolling(hour=2).mean().shape
            (4,)
        """
        return self._reduce("mean")

    def max(self) -> Expression:
        """Take the largest entry of each group or window, which is a convex kink.

        Returns:
            An expression with an entry for each.

        Raises:
            ModelError: If a group is empty.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=range(4), dims="hour")
            >>> x.rolling(hour=2).max().shape
            (4,)
        """
        return self._reduce("max")

    def min(self) -> Expression:
        """Take the smallest entry of each group or window, which is a concave kink.

        Returns:
            An expression with an entry for each.

        Raises:
            ModelError: If a group is empty.

        Examples:
            >>> import eqmodel as eq
            >>> x = eq.Minimization().variable("x", index=range(4), dims="hour")
            >>> x.rolling(hour=2).min().shape
            (4,)
        """
        return self._reduce("min")

    if not TYPE_CHECKING:
        # Hidden from type checkers, which would otherwise accept any attribute.
        def __getattr__(self, name: str) -> NoReturn:
            if name.startswith("_"):
                raise AttributeError(name)
            raise MissingMethodError(
                f"After {self._verb}, an expression has no {name!r}. It has .sum(), .mean(), .max() and .min(). "
                "To bring these back to each entry, as transform does, look them up with .sel(group=series)."
            )

    def __repr__(self) -> str:
        return f"<{self._verb} of an expression: call .sum(), .mean(), .max() or .min()>"
