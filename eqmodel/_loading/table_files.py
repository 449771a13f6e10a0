"""Reads a CSV file as people and spreadsheets save it. What is ambiguous is refused by its line."""

import os
import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from eqmodel._errors import ModelError, listing, unknown
from eqmodel._loading import table_cells, table_dates
from eqmodel._loading.table_cells import MISSING, OTHER_MARK, Column
from eqmodel._loading.table_layout import Header, first_header, header_naming, may_be_title, tidy
from eqmodel._loading.table_rows import SWAPPED_MARKS, Empty, Rows, tell, tell_of_skipped
from eqmodel._loading.text_files import read_text

if TYPE_CHECKING:
    import pandas

# About this many cells from the top show a large file's decimal mark, and which of its columns hold numbers.
SAMPLE = 5000
_USUAL_GAPS = ["", "NA", "NaN", "nan", "#N/A"]
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt):?", re.IGNORECASE)


def read_table(
    path: str | os.PathLike[str],
    columns: Mapping[Any, type] | None = None,
    *,
    index: Hashable | Sequence[Hashable] = None,
    decimal: str | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
) -> "pandas.DataFrame":
    """Read a CSV file, finding its header, its separator and its decimal mark.

    Args:
        path: The file. For a workbook, use `pandas.read_excel`.
        columns: The columns to read, each with `str`, `int`, `float` or `datetime`. By default all are read, each as
            what it holds. An empty cell is "", NaN or NaT, and a number may have a currency or a percent sign.
        index: The column or columns that label the rows, which must then differ.
        decimal: "." or ",", where the numbers do not show it.
        date_format: The form of dates that do not begin with their year, as for `datetime.strptime`.
        encoding: That of a file which is not Unicode, such as "cp1252".

    Returns:
        A DataFrame with a row for each row of the file.

    Raises:
        ModelError: For a cell or row that is faulty or can be read in two ways. It names the line.
        OSError: If the file cannot be opened.

    Examples:
        >>> import pathlib, tempfile, eqmodel as eq
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = (path := pathlib.Path(folder, "plants.csv")).write_text("plant;cost\\nwind;10,5\\n")
        ...     eq.read_table(path, index="plant").cost.to_dict()
        {'wind': 10.5}
    """
    import pandas

    keys: list[Any] = [] if index is None else [index] if isinstance(index, str) or not np.iterable(index) else [*index]
    if columns is not None and not (
        isinstance(columns, Mapping) and columns and set(columns.values()) <= {str, int, float, datetime}
    ):
        raise TypeError("`columns` must be a dict from names to str, int, float or datetime.")
    if decimal not in (None, *OTHER_MARK):
        raise ValueError(f"decimal is {decimal!r}, and must be '.' or ','.")
    for key in set(keys) - set(columns or keys):
        raise unknown("column for the index called", key, columns or ())
    text = read_text(path, encoding=encoding)
    header, names = _find_columns(path, text, columns, keys)
    kinds = {place: columns[name] for place, name in names.items()} if columns else {}
    numeric = [place for place, kind in kinds.items() if kind is not str]
    if header.separator == "," and len(header.names) == 1 and "," not in text.split("\n", header.line)[header.line - 1]:
        # One column needs no separator, so a comma in a number is a part of it.
        header = header._replace(separator=";") if numeric or decimal == "," else header
    empty = Empty.SKIP if keys else Empty.KEEP if set(kinds.values()) <= {float} else Empty.TELL
    rows = Rows(path, text, header, names.keys(), numeric, empty)
    reader = _Reader(rows, names, kinds, keys, decimal, date_format)
    frame = pandas.DataFrame(reader.columns(), copy=False)
    if not keys:
        return frame
    frame = frame.set_index(keys)
    if not frame.index.is_unique:
        row = int(frame.index.duplicated().argmax())
        label = ", ".join(map(str, frame.index[row] if len(keys) > 1 else [frame.index[row]]))
        raise ModelError(f"{path}, line {rows.lines[row]}: '{label}' occurs twice. Give each row its own label.")
    return frame


def _find_columns(
    path: object, text: str, columns: Mapping[Any, type] | None, keys: list[Any]
) -> tuple[Header, dict[int, Any]]:
    """The header, and the name of each column to read, by its place."""
    if columns:
        header = header_naming(path, text, [tidy(str(name)) for name in columns])
        return header, _places(path, header, list(columns))
    header, titles = first_header(path, text)
    if not {tidy(str(key)).casefold() for key in keys} <= {name.casefold() for name in header.names} | {"unnamed: 0"}:
        header, titles = header_naming(path, text, [tidy(str(key)) for key in keys]), []
    tell_of_skipped(path, titles, "a title above the header")
    if may_be_title(text, header):
        advice = "If it is a title, name the table's columns in the argument `columns`."
        tell(f"{path}, line {header.line} is read as the header of one column. {advice}")
    # pandas writes an index that has no name under an empty one, and reads that as "Unnamed: 0".
    names = [name or f"Unnamed: {place}" for place, name in enumerate(header.names)]
    filled = header._replace(names=names)
    return header, _places(path, filled, names) | _places(path, filled, keys)


def _places(path: object, header: Header, wanted: list[Any]) -> dict[int, Any]:
    """A name's case counts only where the header has it in several."""
    folded = [name.casefold() for name in header.names]
    counts, folded_counts = Counter(header.names), Counter(folded)
    place_of, folded_place_of = ({name: place for place, name in enumerate(names)} for names in (header.names, folded))
    places, faulty = {}, []
    for name in wanted:
        key = tidy(str(name))
        is_known = counts[key] == 1 or folded_counts[key.casefold()] == 1
        if is_known and (place := place_of.get(key, folded_place_of[key.casefold()])) not in places:
            places[place] = name
        else:
            faulty.append(f"'{name}'")
    if faulty:
        found = f"Line {header.line} has: {listing(header.names, 14)}."
        raise ModelError(f"{path} needs exactly one column called {listing(dict.fromkeys(faulty))}. {found}")
    return places


class _Reader:
    """Converts the columns, by their places. Those that have no kind are read as what they hold."""

    def __init__(
        self,
        rows: Rows,
        names: dict[int, Any],
        kinds: dict[int, type],
        keys: list[Any],
        decimal: str | None,
        date_format: str | None,
    ) -> None:
        self._rows, self._names, self._kinds, self._keys = rows, names, kinds, keys
        self._decimal, self._date_format = decimal, date_format

    def columns(self) -> dict[Any, Any]:
        values, cells = self._with_plain_numbers() or ({}, self._as_text(list(self._names)))
        kinds = {place: self._kind(place, column) for place, column in cells.items()}
        numbers = [cells[place] for place, kind in kinds.items() if kind in (int, float)]
        if values and numbers:
            # The decimal mark is settled by all the numbers together.
            cells |= self._as_text(list(values))
            kinds |= {place: self._kind(place, cells[place]) for place in values}
            numbers += [cells[place] for place in values]
        mark, doubt = self._mark(numbers)
        if doubt:
            raise doubt
        self._check_totals([cells[place] for place, kind in kinds.items() if kind is str])
        values |= {place: self._converted(cells[place], kind, mark or ".") for place, kind in kinds.items()}
        return {name: values[place] for place, name in self._names.items()}

    def _check_totals(self, labels: list[Column]) -> None:
        """A last row of totals would enter a model as one more plant. One that has no other labels is plainly that."""
        if len(self._rows.lines) < 2 or len(labels) == len(self._names):
            return
        last = [column.texts[column.codes[-1]] for column in labels]
        for column, text in zip(labels, last):
            if _TOTAL.fullmatch(text) and (column.codes == column.codes[-1]).sum() == 1:
                fault = column.fault(column.codes[-1], "looks like a row of totals. If it is one, remove the line.")
                if "" in last:
                    raise fault
                tell(str(fault))

    def _as_text(self, places: list[int]) -> dict[int, Column]:
        frame = self._rows.parse(places, dtype=object, na_filter=False)
        return {place: self._column(place, frame[place].to_numpy()) for place in places}

    def _column(self, place: int, cells: np.ndarray, table: bytes | None = None) -> Column:
        return Column(self._rows.path, self._names[place], cells, self._rows.lines, table)

    def _mark(self, numbers: list[Column]) -> tuple[str | None, ModelError | None]:
        if self._decimal:
            return self._decimal, None
        return table_cells.settle_decimal(numbers, self._rows.header.separator)

    def _with_plain_numbers(self) -> tuple[dict[int, Any], dict[int, Column]] | None:
        """Of a large file whose numbers pandas can all read as they stand: those columns, and the others as text."""
        count = max(SAMPLE // len(self._names), 1)
        if len(self._rows.lines) <= count:
            return None
        rows = self._rows.first(count)
        sample = {place: self._column(place, np.array([row[place] for row in rows], object)) for place in self._names}
        numbers = {place: column for place, column in sample.items() if self._kind(place, column) in (int, float)}
        mark, doubt = self._mark(list(numbers.values()))
        if doubt or not numbers or any(self._merged_code(column) is not None for column in numbers.values()):
            return None
        others = dict.fromkeys(sample.keys() - numbers.keys(), object)
        gaps = dict.fromkeys(numbers, _USUAL_GAPS)
        frame = self._rows.parse(list(sample), mark or ".", dtype=others, na_values=gaps)
        values = {place: frame[place].to_numpy() for place in numbers}
        # A number with a decimal mark needs that mark to be known.
        knows_mark = bool(mark) or self._rows.header.separator == ","
        for place, found in values.items():
            kind = self._kinds.get(place)
            may_be_float = knows_mark and kind is not int and self._names[place] not in self._keys
            if found.dtype.kind != "i" and not (found.dtype.kind == "f" and may_be_float):
                return None
            values[place] = found.astype(float, copy=False) if kind is float else found
        table = SWAPPED_MARKS if mark == "," else None
        return values, {place: self._column(place, frame[place].to_numpy(), table) for place in sorted(others)}

    def _merged_code(self, column: Column) -> int | None:
        return None if self._kinds else table_cells.merged_code(column)

    def _kind(self, place: int, column: Column) -> type:
        if self._kinds:
            return self._kinds[place]
        if column.name in self._keys and self._merged_code(column) is not None:
            return str
        return datetime if table_dates.holds_dates(column, self._date_format) else table_cells.kind_of(column)

    def _converted(self, column: Column, kind: type, mark: str) -> Any:
        import pandas

        is_key = column.name in self._keys
        if kind is str:
            if is_key:
                column.refuse_gaps()
            if is_key or self._kinds:
                table_cells.check_spelling(column)
            elif (odd := table_cells.odd_one_among_numbers(column)) is not None:
                advice = f"Correct the cell, or if text is meant, put {column.name!r}: str in the argument `columns`."
                tell(str(column.fault(odd, f"is no number, so the whole column is read as text. {advice}")))
            return pandas.Series(table_cells.texts(column), dtype=pandas.Series([""]).dtype)
        if is_key:
            column.refuse_gaps(text for text in column.texts if text.casefold() in MISSING)
        if kind is datetime:
            return table_dates.dates(column, self._date_format)
        if kind is bool:
            return np.array([text.casefold() == "true" for text in column.texts])[column.codes]
        if kind is float and mark == "." and (code := self._merged_code(column)) is not None:
            tell(str(column.fault(code, "is read as the same number as an earlier cell. For codes, give `columns`.")))
        return (table_cells.integers if kind is int else table_cells.floats)(column, mark)
