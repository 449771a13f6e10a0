"""The types of what users pass, for editors and type checkers.

Tables and arrays are described by what they can do. Naming pandas's classes would turn each union into `Any`
wherever its stubs are not installed, and then no slip would be caught.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, Protocol, SupportsFloat, SupportsIndex, TypeAlias

import numpy as np

from eqmodel._language.verbs.relations import Relation


class Shaped(Protocol):
    """An expression, or an array or table of NumPy, pandas, xarray or SciPy."""

    @property
    def shape(self) -> Any: ...

    @property
    def T(self) -> Any: ...


class Table(Protocol):
    """A DataFrame, which is what pandas's stubs call any comparison that has one on its left."""

    @property
    def columns(self) -> Any: ...


class Listed(Protocol):
    """A list, tuple, range or dict. A string is none, since its `__contains__` takes only strings."""

    def __contains__(self, entry: object, /) -> bool: ...

    def __getitem__(self, key: Any, /) -> Any: ...


# An expression, or data of any kind.
ExpressionLike: TypeAlias = SupportsFloat | Shaped | Listed | Iterator[Any]
# To a type checker `sum(terms) <= 1` may be a bool, since an empty sum is 0, and `1 == x` always is one.
_Comparison: TypeAlias = Relation | bool | np.bool_
RelationLike: TypeAlias = _Comparison | Iterable[_Comparison] | Iterable[Iterable[_Comparison]] | Table
Shape: TypeAlias = SupportsIndex | Sequence[SupportsIndex]
# The labels of one axis, or a list with those of each.
IndexLike: TypeAlias = Iterable[Any]
Dims: TypeAlias = str | Sequence[str | None]
# One axis or several, by name or number. None is all of them.
AxisLike: TypeAlias = Hashable | Sequence[Hashable]
