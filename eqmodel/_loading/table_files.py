"""Reads a CSV file as people and spreadsheets save it. What is ambiguous is refused by its line."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from eqmodel._errors import ModelError, listing, unknown
from eqmodel._loading.text_files import read_text

SEPARATORS = ",;\t|"
# The header is sought among this many lines.
PREAMBLE = 50
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
# Spaces and apostrophes only ever group digits.
_GROUPING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(\D|$))")
_PLAIN = r"[-+]?(\d+({0}\d*)?|{0}\d+)([eE][-+]?\d+)?|[-+]?[1-9]\d{{0,2}}({1}\d{{3}})+({0}\d*)?|[-+]?inf(inity)?"
# What a number may look like under each decimal mark.
_NUMBERS = {".": re.compile(_PLAIN.format(r"\.", ","), re.I), ",": re.compile(_PLAIN.format(",", r"\."), re.I)}
_OTHER = {".": ",", ",": "."}

# A cell's line in the file, and its text.
Cell = tuple[int, str]


def read_table(
    path: str | os.PathLike[str],
    columns: Mapping[Any, type],
    *,
    index: str | list[str] | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
) -> Any:
    """A DataFrame of the named columns of a CSV file, each read as `str`, `int`, `float` or `datetime`.

    The separator, the header's line and the decimal mark are detected. An empty number is NaN. `index` names the
    columns that label the rows, which must then differ. Dates are ISO 8601, unless `date_format` gives their form.
    """
    import pandas

    keys = [index] if isinstance(index, str) else list(index or ())
    if not isinstance(columns, Mapping) or not columns or not set(columns.values()) <= {str, int, float, datetime}:
        raise TypeError("`columns` must be a dict from names to str, int, float or datetime.")
    if decimal not in (None, *_NUMBERS):
        raise ValueError(f"decimal is {decimal!r}, and must be '.' or ','.")
    for key in set(keys) - set(columns):
        raise unknown("column for the index called", key, columns)
    separator, cells = _cells(path, read_text(path, encoding=encoding), list(columns))
    table = _Table(path, cells, decimal, date_format)
    table.settle_decimal([name for name, kind in columns.items() if kind in (int, float)], separator)
    readers = {str: table.labels, int: table.whole_numbers, float: table.numbers, datetime: table.dates}
    frame = pandas.DataFrame({name: readers[kind](name) for name, kind in columns.items()})
    if keys and (is_repeat := frame.duplicated(keys)).any():
        row = int(is_repeat.argmax())
        label = ", ".join(cells[key][row][1] for key in keys)
        raise ModelError(f"{path}, line {cells[keys[0]][row][0]}: '{label}' occurs twice. Give each row its own label.")
    return frame.set_index(keys) if keys else frame


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b").strip()


def _rows(text: str, separator: str) -> list[tuple[int, list[str]]]:
    """Those that hold anything, with their line numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = ((reader.line_num, [*map(_tidy, row)]) for row in reader)
    return [(line, row) for line, row in rows if any(row)]


def _cells(path: Any, text: str, names: list[str]) -> tuple[str, dict[str, list[Cell]]]:
    """The separator, and each named column below the first line that names the most of them."""
    wanted, opening = [_tidy(str(name)).casefold() for name in names], "\n".join(text.split("\n", PREAMBLE)[:PREAMBLE])
    try:
        lines = [
            (line, separator, [cell.casefold() for cell in row])
            for separator in SEPARATORS
            for line, row in _rows(opening, separator)
        ]
        first, separator, header = max(lines, key=lambda found: len({*wanted} & {*found[2]}), default=(0, ",", []))
        rows = [(line, row) for line, row in _rows(text, separator) if line > first]
    except csv.Error as error:
        raise ModelError(f"{path} cannot be read as CSV ({error}). Check its quotation marks.") from None
    if missing := [f"'{name}'" for name, key in zip(names, wanted) if header.count(key) != 1]:
        found = f"Line {first} has: {listing(header, 14)}." if header else "The file is empty."
        raise ModelError(f"{path} needs exactly one column called {listing(missing)}. {found}")
    width, places = max(place for place, cell in enumerate(header) if cell) + 1, [*map(header.index, wanted)]
    # A header may recur where files were joined.
    rows = [(line, row) for line, row in rows if [cell.casefold() for cell in row] != header]
    if not rows:
        raise ModelError(f"{path} has no rows below its header.")
    for line, row in rows:
        if any(row[width:]) or len(row) < width:
            raise ModelError(
                f"{path}, line {line}: there are {len(row)} cells, and the header has {width}. Remove a note, fill a "
                f"gap, or put quotation marks around a cell that holds '{separator}'."
            )
    return separator, {name: [(line, row[place]) for line, row in rows] for name, place in zip(names, places)}


def _essence(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().rstrip(".").split())


def _digits(text: str) -> str:
    return _GROUPING.sub("", text.replace("\u2212", "-"))


class _Table:
    def __init__(self, path: Any, cells: dict[str, list[Cell]], decimal: str | None, date_format: str | None) -> None:
        self.path, self.cells, self.decimal, self.date_format = path, cells, decimal, date_format

    def _fault(self, name: str, cell: Cell, text: str) -> ModelError:
        return ModelError(f"{self.path}, line {cell[0]}: {cell[1]!r} in the column '{name}' {text}")

    def settle_decimal(self, names: list[str], separator: str) -> None:
        """By the numbers that only one mark can explain. 1,234 could be either, and so could 1.234 beside ';'."""
        shown, has_thousands = None, False
        doubtful: dict[str, tuple[str, Cell]] = {}
        for name in () if self.decimal else names:
            for cell in self.cells[name]:
                marks = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(_digits(cell[1]))]
                if len(marks) == 1:
                    shown = shown or marks[0]
                    has_thousands |= _OTHER[marks[0]] in cell[1]
                elif marks:
                    doubtful |= {mark: (name, cell) for mark in marks if mark in cell[1] and mark not in doubtful}
        self.decimal = self.decimal or shown or ("." if separator == "," else None)
        for mark, (name, cell) in doubtful.items():
            # A mark is taken for thousands only where some other number shows that the file groups its digits.
            if mark != self.decimal and not has_thousands:
                raise self._fault(name, cell, "may have a decimal mark or a thousands mark. Give decimal='.' or ','.")

    def numbers(self, name: str) -> list[float]:
        values, mark = [], self.decimal or "."
        for cell in self.cells[name]:
            if (text := _digits(cell[1])).casefold() in MISSING:
                values.append(float("nan"))
            elif _NUMBERS[mark].fullmatch(text):
                values.append(float(text.replace(_OTHER[mark], "").replace(",", ".")))
            else:
                raise self._fault(name, cell, f"is not a number with the decimal mark '{mark}'. Write plain digits.")
        return values

    def whole_numbers(self, name: str) -> list[int]:
        for cell, value in zip(self.cells[name], values := self.numbers(name)):
            if not value.is_integer() or abs(value) >= 2**53:
                raise self._fault(name, cell, "is not a whole number of at most 15 digits. Correct it.")
        return [*map(int, values)]

    def labels(self, name: str) -> list[str]:
        """Labels that differ only by case, spacing or a final stop are more likely a slip than two things."""
        spellings: dict[str, str] = {}
        for cell in self.cells[name]:
            if not cell[1]:
                raise self._fault(name, cell, "is empty. Fill it in, or remove the line.")
            if "\n" in cell[1]:
                raise self._fault(name, cell, "runs over several lines. Look for a stray quotation mark.")
            if (other := spellings.setdefault(_essence(cell[1]), cell[1])) != cell[1]:
                raise self._fault(name, cell, f"is written {other!r} on an earlier line. Spell it one way.")
        return [text for _, text in self.cells[name]]

    def dates(self, name: str) -> list[datetime]:
        values: list[datetime] = []
        for cell in self.cells[name]:
            try:
                form = self.date_format
                values.append(datetime.strptime(cell[1], form) if form else datetime.fromisoformat(cell[1]))
            except ValueError:
                text = f"is not a date like {form or '2030-01-31 18:00'}. Rewrite it, or give its form as date_format=."
                raise self._fault(name, cell, text) from None
            if (values[-1].tzinfo is None) != (values[0].tzinfo is None):
                raise self._fault(name, cell, "differs from the first in having a time zone. Give all one, or none.")
        return values
