"""The rows of a CSV file, parsed by pandas. A row that does not fit the header is refused by its line."""

import io
import re
import sys
import warnings
from collections.abc import Collection, Sequence
from enum import Enum
from typing import TYPE_CHECKING, Any

import numpy as np

from eqmodel._errors import ModelError, listing
from eqmodel._loading.table_layout import Header, looks_like_a_number, scan, split

if TYPE_CHECKING:
    import pandas

SWAPPED_MARKS = bytes.maketrans(b",.", b".,")
# What is left of 1,200 or 1,5 where the comma was taken to end a cell.
_SPLIT_OFF = re.compile(r"\d{1,3}(\.\d*)?")


class Empty(Enum):
    """What becomes of a row whose cells are all empty."""

    # Where labels name the rows, one without any holds nothing.
    SKIP = 1
    TELL = 2
    # Where only its place names a row, the later ones must not move up.
    KEEP = 3


def tell(message: str) -> None:
    """Warn at the line that called `read_table`."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def tell_of_skipped(path: object, lines: Sequence[int] | np.ndarray, what: str) -> None:
    if len(lines):
        tell(f"{path}, line {listing(map(str, lines))}: {what} is skipped. If it is meant to be, remove it.")


class Rows:
    """The rows that hold data. `lines` has the line on which each begins.

    `numeric` are the places of the columns that are known to hold numbers or dates, and `read` those of all that are
    asked for.
    """

    def __init__(
        self, path: object, text: str, header: Header, read: Collection[int], numeric: Collection[int], empty: Empty
    ) -> None:
        self.path, self.header, self._read, self._numeric = path, header, read, numeric
        start = 0
        for _ in range(header.line - 1):
            start = text.index("\n", start) + 1
        self._is_cut = not text.endswith("\n")
        self._body = (text[start:] + "\n" * self._is_cut).encode()
        self._records = records = scan(path, self._body, header)
        is_row = ~(self._skipped_as_empty(empty) | self._repeated_headers())
        is_row[0] = False
        self._numbers = np.flatnonzero(is_row)
        self.lines = records.lines[is_row]
        self._check_long_rows()
        self._check_short_rows()
        self._check_joined_rows()
        # pandas takes the number of columns from the first line, and rows may fall short of that.
        self._data = self._body
        if not is_row[1:].all() or records.widths[0] < records.widths.max():
            kept = np.frombuffer(self._body, np.uint8)[is_row.repeat(records.ends - records.starts + 1)]
            self._data = header.separator.join("-" * records.widths.max()).encode() + b"\n" + kept.tobytes()

    def first(self, count: int) -> list[list[str]]:
        """The cells of the first rows."""
        return [self._cells(number) for number in self._numbers[:count].tolist()]

    def parse(self, places: Sequence[int], decimal: str = ".", **options: Any) -> "pandas.DataFrame":
        """Some columns, by their places. With `decimal=","`, text comes back with points and commas swapped."""
        import pandas

        if not len(self.lines):
            return pandas.DataFrame(columns=list(places), dtype=object)
        data, separator, width = self._data, self.header.separator.encode(), int(self._records.widths.max())
        if decimal == ",":
            # pandas would take a point for a decimal mark beside the comma, and so 1.234 for a small number.
            data, separator = data.translate(SWAPPED_MARKS), separator.translate(SWAPPED_MARKS)
        options |= {"skipinitialspace": separator != b" ", "skip_blank_lines": False, "keep_default_na": False}
        if tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1):
            # Later versions read every float exactly, and warn of this option.
            options["float_precision"] = "round_trip"
        frame = pandas.read_csv(
            io.BytesIO(data),
            sep=separator.decode(),
            header=0,
            names=range(width),
            usecols=places if len(places) < width else None,
            low_memory=False,
            **options,
        )
        if len(frame) != len(self.lines):
            raise ModelError(
                f"{self.path} has {len(self.lines)} rows, and pandas reads {len(frame)}. Check its quotation marks."
            )
        return frame

    def _text(self, number: int) -> str:
        return self._body[self._records.starts[number] : self._records.ends[number]].decode()

    def _cells(self, number: int) -> list[str]:
        return split([self._text(number)], self.header.separator)

    def _fault(self, number: int, text: str) -> ModelError:
        return ModelError(f"{self.path}, line {self._records.lines[number]}: {text}")

    def _skipped_as_empty(self, empty: Empty) -> np.ndarray:
        records, codes = self._records, np.frombuffer(self._body, np.uint8)
        is_filler = np.zeros(256, dtype=bool)
        is_filler[list(b' \t\n"\xc2\xa0' + self.header.separator.encode())] = True
        is_empty = is_filler[codes[records.starts]] & is_filler[codes[records.ends - 1]]
        if not is_empty.any():
            return is_empty
        is_empty &= np.logical_and.reduceat(is_filler[codes], records.starts)
        is_empty[is_empty] = [not any(self._cells(number)) for number in np.flatnonzero(is_empty).tolist()]
        is_inner = np.arange(len(is_empty)) < np.flatnonzero(~is_empty)[-1]
        has_cells = is_empty & (records.widths > 1)
        if len(self.header.names) == 1 and empty is not Empty.SKIP:
            # pandas writes a lone empty cell as "", and a spreadsheet as an empty line.
            is_quoted = is_empty & (codes[records.starts] == ord('"'))
            is_gap = is_empty & is_inner & ~is_quoted & ~has_cells
            if (
                is_gap.any()
                and not np.array_equal(is_gap[is_inner], np.arange(is_inner.sum()) % 2)
                and empty is Empty.KEEP
            ):
                raise self._fault(
                    int(is_gap.argmax()), 'the line is empty. Remove it, or write "" for a missing value.'
                )
            is_empty &= ~is_quoted
        if empty is Empty.KEEP:
            is_empty &= ~(has_cells & is_inner)
        if empty is not Empty.SKIP:
            tell_of_skipped(self.path, records.lines[is_empty & has_cells], "a row of empty cells")
        return is_empty

    def _repeated_headers(self) -> np.ndarray:
        """A header recurs where files were joined. One of numbers alone cannot be told from a row, and so is one."""
        records, names = self._records, self.header.names
        is_repeat = np.zeros(len(records.starts), dtype=bool)
        words = [name for name in names if name and not looks_like_a_number(name)]
        if not words:
            return is_repeat
        padding = rb'[ "\xef\xbb\xbf\xc2\xa0]*'
        opening = (padding + re.escape(self.header.separator.encode()) + padding).join(
            re.escape(name.encode()) for name in names[:3]
        )
        wanted = [name.casefold() for name in names]
        for found in re.finditer(b"\n" + padding + opening + rb"(?!\w)", self._body, re.IGNORECASE):
            number = int(records.ends.searchsorted(found.start() + 1))
            cells = [cell.casefold() for cell in self._cells(number)]
            is_repeat[number] = number and cells[: len(names)] == wanted and not any(cells[len(names) :])
        if not any(names[place] in words for place in self._numeric):
            tell_of_skipped(self.path, records.lines[is_repeat], "a row that repeats the header")
        return is_repeat

    def _misfit(self, number: int) -> ModelError:
        return self._fault(
            number,
            f"there are {self._records.widths[number]} cells, and the header has {len(self.header.names)}. Remove a "
            f"note, fill a gap, or put quotation marks around a cell that holds {self.header.separator!r}.",
        )

    def _check_long_rows(self) -> None:
        """Rows may end in empty cells that have no name."""
        records, width = self._records, len(self.header.names)
        long = self._numbers[records.widths[self._numbers] > width]
        codes, separator = np.frombuffer(self._body, np.uint8), ord(self.header.separator)
        is_plain = (records.widths[long] == width + 1) & (codes[records.ends[long] - 1] == separator)
        for number in long[~is_plain].tolist():
            if any(self._cells(number)[width:]):
                raise self._misfit(number)
        # One separator too many also leaves an empty cell at the end, if the last column may be empty.
        widest = self._numbers[records.widths[self._numbers] == records.widths.max()]
        is_alone = len(widest) == 1 < len(self._numbers) and records.widths[0] < records.widths[widest[0]]
        if is_alone and width > 1 and self._may_have_moved(int(widest[0])):
            raise self._misfit(int(widest[0]))

    def _may_have_moved(self, number: int) -> bool:
        width = len(self.header.names)
        return width > 2 or not all(self._cells(number)[:width]) or width - 1 not in self._numeric or 0 in self._numeric

    def _check_short_rows(self) -> None:
        """A row may leave off its last cells, if they are not read and nothing hints that its cells have moved."""
        records, width = self._records, len(self.header.names)
        is_short = records.widths[self._numbers] < width
        short, whole = self._numbers[is_short], self._numbers[~is_short]
        if not len(short):
            return
        if self._is_cut and short[-1] == len(records.ends) - 1:
            raise self._misfit(int(short[-1]))
        samples = [self._cells(number) for number in whole[:100].tolist()]
        # One lost separator makes one short row, and one line end too many makes two.
        is_broken = len(short) == 2 and short[1] - short[0] == 1 and records.widths[short].sum() == width + 1
        for count in np.unique(records.widths[short]).tolist():
            rows = short[records.widths[short] == count]
            left_off = [cells[count] for cells in samples if cells[count]]
            if len(short) == 1 or is_broken:
                # A number in the last cell would show that, unless the next cell is one too.
                is_filled = all(self._cells(row)[-1] and self._cells(row)[0] for row in rows)
                is_sure = is_filled and count - 1 in self._numeric and not any(map(looks_like_a_number, left_off))
            else:
                is_sure = not (self.header.separator == "," and left_off and all(map(_SPLIT_OFF.fullmatch, left_off)))
            if count <= max(self._read) or not is_sure:
                raise self._misfit(int(rows[0]))

    def _check_joined_rows(self) -> None:
        """Two stray quotation marks make one valid cell of all the rows between them."""
        records, separator = self._records, self.header.separator
        spans = np.diff(records.lines, append=records.lines[-1] + self._text(-1).count("\n") + 1)
        for number in np.flatnonzero(spans > 1).tolist():
            lines = [
                re.sub(r'"[^"]*"', "0", line).replace('"', "").split(separator)
                for line in self._text(number).split("\n")
            ]
            like_rows = [
                cells
                for cells in lines
                if len(cells) == records.widths[number]
                and all(re.search(r"\d|^\s*$", cells[place]) for place in self._numeric if number)
            ]
            if len(like_rows) > 1:
                raise self._fault(number, "a cell takes in the rows below it. Look for a stray quotation mark.")
