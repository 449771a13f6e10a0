"""The labels of one axis. A pandas Index does its own look-ups; plain lists need no pandas."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable, Sequence, Sized
from functools import cached_property
from typing import Any

import numpy as np

from eqmodel import _limits as limits
from eqmodel._errors import ModelError, listing

# An error looks for the nearest name among this many, since each comparison of texts takes time.
MOST_SUGGESTED = 10_000
# A slip of typing, such as dates read as text, is looked for in this many labels from the start.
_SPELLING_SAMPLE = 1000


def is_pandas(value: Any, *kinds: str) -> bool:
    """Whether `value` is a Series or DataFrame, or else of one of the named kinds. It imports nothing."""
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return False
    return isinstance(value, tuple(getattr(pandas, kind) for kind in kinds or ("Series", "DataFrame")))


class Labels:
    """`values` is a list, a range or a pandas Index. Labels may repeat."""

    # For labels that were a column of a table, the numbers of their rows.
    rows: Labels | None = None

    def __init__(self, values: Any, rows: Labels | None = None) -> None:
        self.values, self.rows = values, rows
        self._is_index = not isinstance(values, list | range)

    @classmethod
    def read(cls, given: Iterable[Any]) -> Labels:
        limits.enforce(len(given) if isinstance(given, Sized) else 0, limits.LABELS, "labels on one axis")
        if isinstance(given, range) or is_pandas(given, "Index"):
            return cls(given)
        kind = getattr(getattr(given, "dtype", None), "kind", None)
        if is_pandas(given, "Series") or kind in ("M", "m"):
            import pandas

            rows = cls(given.index) if is_pandas(given, "Series") else None  # type: ignore[attr-defined]
            return cls(pandas.Index(given, tupleize_cols=False), rows if rows and rows.may_be_rows else None)
        if isinstance(given, np.ndarray) and given.ndim == 1 and kind != "O":
            return cls(given.tolist())
        return cls([label.item() if isinstance(label, np.generic) else label for label in given])

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, position: int) -> Any:
        label = self.values[position]
        if not self._is_index:
            return label
        if isinstance(label, tuple):
            return tuple(part.item() if isinstance(part, np.generic) else part for part in label)
        return label.item() if isinstance(label, np.generic) else label

    def __getstate__(self) -> dict[str, Any]:
        return {"values": self.values, "_is_index": self._is_index, "rows": self.rows}

    def to_list(self) -> list[Any]:
        return self.values.tolist() if self._is_index else list(self.values)

    def shown(self, positions: Sequence[int] | np.ndarray | None = None, most: int = 6) -> str:
        chosen = range(len(self)) if positions is None else positions
        names = [
            repr(label) if isinstance(label, str) else str(label) for label in map(self.__getitem__, chosen[:most])
        ]
        return listing(names) + (f" and {len(chosen) - most} more" if len(chosen) > most else "")

    @cached_property
    def index(self) -> Any:
        if self._is_index:
            return self.values
        import pandas

        lengths = {len(label) if isinstance(label, tuple) else 0 for label in self.values}
        return pandas.Index(self.values, tupleize_cols=len(lengths) == 1)

    @cached_property
    def levels(self) -> tuple[Hashable, ...]:
        """The names of the levels of a sparse set."""
        return tuple(self.values.names) if is_pandas(self.values, "MultiIndex") else ()

    def level(self, names: Sequence[Hashable]) -> Labels:
        """Each label's part on one or more named levels."""
        parts = [self.values.get_level_values(self.levels.index(name)) for name in names]
        return Labels(parts[0] if len(parts) == 1 else type(self.values).from_arrays(parts))

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        try:
            return {label: position for position, label in enumerate(self.values)}
        except TypeError:
            raise ModelError("Labels must be strings, numbers or tuples of these.") from None

    @cached_property
    def is_unique(self) -> bool:
        if self._is_index:
            return bool(self.values.is_unique)
        return isinstance(self.values, range) or len(self._positions) == len(self)

    def first_repeat(self) -> Any:
        labels = self.to_list()
        last = {label: position for position, label in enumerate(labels)}
        return next(label for position, label in enumerate(labels) if last[label] != position)

    @cached_property
    def are_whole_numbers(self) -> bool:
        return bool(len(self)) and isinstance(self[0], int) and not isinstance(self[0], bool)

    @cached_property
    def are_numbers(self) -> bool:
        return bool(len(self)) and isinstance(self[0], int | float) and not isinstance(self[0], bool)

    @property
    def may_be_rows(self) -> bool:
        """Whether pandas may have made these labels, to number the rows of a table."""
        return self._is_index and self.values.name is None and self.are_whole_numbers

    def is_view_of(self, other: Labels) -> bool:
        """Whether both are one object. pandas gives each column a view of its table's index."""
        return self is other or (self._is_index and other._is_index and bool(self.values.is_(other.values)))

    @cached_property
    def first_count(self) -> int | None:
        """0 or 1 if the labels only count up from there, and so say little about what they label."""
        if not self.are_whole_numbers or self[0] not in (0, 1) or self[-1] != self[0] + len(self) - 1:
            return None
        counts = range(self[0], self[0] + len(self))
        return self[0] if isinstance(self.values, range) or self.to_list() == list(counts) else None

    def position(self, label: Any) -> int | None:
        """Where one label stands. None if it is absent or repeated."""
        try:
            if not self._is_index:
                found = self._positions.get(label)
                return found if found is None or self.is_unique or self.values.count(label) == 1 else None
            hash(label)
            if isinstance(label, tuple) and self.values.dtype != object:
                return None
            if self.levels and not (isinstance(label, tuple) and len(label) == len(self.levels)):
                return None
            if self.values.is_unique and not self.levels:
                found = self.values.get_loc(label)
                return int(found) if isinstance(found, int | np.integer) else None
            found = self._positions.get(label)
            return found if found is None or self.is_unique or self.to_list().count(label) == 1 else None
        except (KeyError, TypeError, ValueError):
            return None

    def _has_levels_reordered(self, other: Labels) -> bool:
        return self.levels != other.levels and None not in self.levels and set(self.levels) == set(other.levels)

    def find(self, wanted: Labels) -> np.ndarray:
        """Where each wanted label stands, or -1. A repeated label is found at one of its places."""
        if not (self._is_index or wanted._is_index):
            return np.array([self._positions.get(label, -1) for label in wanted.values], dtype=np.int64)
        own, other = self.index, wanted.index
        if self._has_levels_reordered(wanted):
            other = other.reorder_levels(self.levels)
        if own.nlevels != other.nlevels:
            own, other = own.to_flat_index(), other.to_flat_index()
        if self.is_unique:
            return own.get_indexer(other)
        firsts = np.flatnonzero(~own.duplicated())
        return np.append(firsts, -1)[own[firsts].get_indexer(other)]

    def equals(self, other: Labels) -> bool:
        """Whether the labels are the same and in the same order."""
        if self is other or self.values is other.values:
            return True
        if len(self) != len(other):
            return False
        if self._has_levels_reordered(other):
            return bool(self.values.equals(other.values.reorder_levels(self.levels)))
        if self._is_index and other._is_index:
            return bool(self.values.equals(other.values))
        if type(self.values) is type(other.values):
            return self.values == other.values
        return self.to_list() == other.to_list()

    def has_all(self, other: Labels) -> bool:
        return bool((self.find(other) >= 0).all())

    def take(self, chosen: slice | np.ndarray) -> Labels:
        if self._is_index or isinstance(chosen, slice):
            return Labels(self.values[chosen])
        return Labels([self.values[position] for position in chosen.tolist()])

    def joined(self, others: Sequence[Labels]) -> Labels:
        if all(part._is_index and part.levels == self.levels for part in (self, *others)):
            return Labels(self.values.append([part.values for part in others]))
        return Labels([label for part in (self, *others) for label in part.to_list()])

    def resembles(self, other: Labels) -> bool:
        """Whether some labels differ only as typing makes them: by case, spaces, or being text and not a number."""

        def spellings(labels: Labels) -> set[str]:
            texts = (str(label).strip().casefold() for label in labels.take(slice(_SPELLING_SAMPLE)).to_list())
            return {text.removesuffix(" 00:00:00") for text in texts}

        return not spellings(self).isdisjoint(spellings(other))
