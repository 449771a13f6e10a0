"""The tables that a model file makes of a result, for the terminal, a CSV file and a workbook."""

import datetime
from collections.abc import Iterator, Mapping
from typing import Any

from eqmodel._errors import ModelError
from eqmodel._results import sheets, text
from eqmodel._results.tables import Table, extra

# A table too long for the terminal shows this many rows at each end, and one too wide this many columns.
ENDS, COLUMNS = 10, 12


def _plain(value: Any) -> Any:
    """A number, a date, text, or None for a gap."""
    if extra("pandas").isna(value) is True:
        return None
    return value if isinstance(value, int | float | datetime.date) else str(value)


def _heading(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else "" if label is None else str(label)


class OwnTables:
    """Each row of a table begins with its labels."""

    def __init__(self) -> None:
        self.tables: list[Table] = []
        self._label_counts: list[int] = []

    def put_first(self, table: Table, label_count: int) -> None:
        self.tables.insert(0, table)
        self._label_counts.insert(0, label_count)

    def _add(self, table: Table, label_count: int) -> None:
        """Under the rows of an earlier table with the same title and columns, if there is one."""
        for earlier in self.tables:
            if (earlier.title, earlier.columns) == (table.title, table.columns):
                earlier.rows += table.rows
                return
        self.tables.append(table)
        self._label_counts.append(label_count)

    def add_frames(self, given: Any, point: Mapping[str, Any]) -> None:
        """From a dict of pandas objects by title. In a sweep, `point` holds the labels that come before a row's own."""
        pandas = extra("pandas")
        if not isinstance(given, Mapping) or not all(
            isinstance(frame, pandas.Series | pandas.DataFrame) for frame in given.values()
        ):
            raise ModelError('result_tables must return a dict of Series or DataFrames, as in {"Prices": prices}.')
        for title, frame in given.items():
            if isinstance(frame, pandas.Series):
                frame = frame.to_frame("value" if frame.name is None else frame.name)
            labels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
            columns = [[*map(_plain, column.tolist())] for column in [*labels, *(part for _, part in frame.items())]]
            headings = [*map(_heading, [*point, *frame.index.names, *frame.columns])]
            rows = [[*point.values(), *row] for row in zip(*columns)]
            self._add(Table(headings, rows, title=str(title)), len(point) + len(labels))

    def __str__(self) -> str:
        return "\n\n".join(map(_abridged, self.tables))

    def _long_rows(self) -> Iterator[list[Any]]:
        """One row for each cell, since a CSV file holds one table."""
        most = max(self._label_counts, default=1)
        yield ["table", "row", *(f"row {level}" for level in range(2, most + 1)), "column", "value"]
        for table, count in zip(self.tables, self._label_counts):
            for row in table.rows:
                for column, value in zip(table.columns[count:], row[count:]):
                    yield [*map(sheets.inert, [table.title, *row[:count], *[None] * (most - count), column, value])]

    def to_csv(self) -> str:
        return sheets.csv_text(self._long_rows())

    def to_excel(self) -> bytes:
        book = sheets.Workbook()
        for table in self.tables:
            book.add(book.title_for(table.title or "table"), [table.columns, *table.rows])
        return book.content()


def _abridged(table: Table) -> str:
    title, count = text.printable(table.title), len(table.rows)
    if not count:
        return f"{title}: none"
    is_long = count > text.ROWS
    rows = table.rows[:ENDS] + table.rows[-ENDS:] if is_long else table.rows
    lines = text.render(Table(table.columns[:COLUMNS], [row[:COLUMNS] for row in rows])).split("\n")
    if is_long:
        lines.insert(1 + ENDS, f"... {count - 2 * ENDS:,} more rows; --output FILE.csv or FILE.xlsx has them all")
    if len(table.columns) > COLUMNS:
        lines.append(f"... {len(table.columns) - COLUMNS:,} more columns; --output FILE.csv or FILE.xlsx has them all")
    return "\n".join([title, *lines])
