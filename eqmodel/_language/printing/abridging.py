"""How much of a long list is shown."""

from collections.abc import Sequence
from typing import NamedTuple

# An abridged formula is cut until its text has at most this many characters: three lines of a terminal.
WIDTH = 300


class Cut(NamedTuple):
    """A list longer than `most` shows only its `first` and `last` entries."""

    most: int
    first: int
    last: int

    def shown(self, length: int) -> Sequence[int | None]:
        """The places to show, with None for those that are left out."""
        return range(length) if length <= self.most else [*range(self.first), None, *range(length - self.last, length)]


UNCUT = Cut(most=2**62, first=0, last=0)
