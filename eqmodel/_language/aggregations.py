"""What `groupby`, `resample` and `rolling` return."""

from collections.abc import Callable
from typing import Any, NoReturn

from eqmodel._language.advice import MissingMethodError


class Aggregation:
    """Groups or windows of an expression's entries along one axis. Each method gives one entry for each of them.

    >>> import eqmodel as eq
    >>> x = eq.Minimization().variable("x", index=range(4), dims="hour")
    >>> x.groupby({0: "night", 1: "day", 2: "day", 3: "night"}).max().shape
    (2,)
    """

    def __init__(self, verb: str, reduce: Callable[[str], Any]) -> None:
        self._verb, self._reduce = verb, reduce

    def sum(self) -> Any:
        """The expression of each total. That of an empty group is 0."""
        return self._reduce("sum")

    def mean(self) -> Any:
        """The expression of each mean. Raises ModelError if a group is empty."""
        return self._reduce("mean")

    def max(self) -> Any:
        """The expression of each largest entry, which is a kink. Raises ModelError if a group is empty."""
        return self._reduce("max")

    def min(self) -> Any:
        """The expression of each smallest entry, which is a kink. Raises ModelError if a group is empty."""
        return self._reduce("min")

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        raise MissingMethodError(
            f"After {self._verb}, an expression has no {name!r}. It has .sum(), .mean(), .max() and .min(). To bring "
            "these back to each entry, as transform does, look them up with .sel(group=series)."
        )

    def __repr__(self) -> str:
        return f"<{self._verb} of an expression: call .sum(), .mean(), .max() or .min()>"
