"""A result as CSV and as an Excel workbook. In both, users' text stays text."""

import csv
import datetime
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, islice, repeat
from typing import Any, NamedTuple

from eqmodel._language.arrays.axes import Axis
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._results import frames, tables
from eqmodel._results.values import Values

# Excel's own limits.
MOST_ROWS, MOST_COLUMNS, LONGEST_TITLE, EXCEL_DIGITS = 1_048_576, 16_384, 31, 15
# Past this many arrays they share one sheet, in the form of the CSV file.
MOST_SHEETS = 200
Rows = Iterable[Sequence[Any]]


class Item(NamedTuple):
    kind: str
    name: str
    values: Tensor


def inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading quote."""
    is_formula = isinstance(value, str) and value and (value.lstrip()[:1] in tuple("=+-@") or value[0] in "\t\r")
    return f"'{value}" if is_formula else value


def csv_text(rows: Rows) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(rows)
    return buffer.getvalue()


def _items(result: Values) -> list[Item]:
    layout = result._layout
    constraints = layout.constraints if tables.has_multipliers(result) else {}
    return [
        *(Item("variable", name, result._tensor(name)) for name in layout.variables),
        *(Item("multiplier", name, result._multipliers(rows)) for name, rows in constraints.items()),
        *(
            Item("payoff", name, result._payoffs_of(name))
            for name, family in layout.families.items()
            if family.has_objective
        ),
        *_uplifts(result),
        *(Item("parameter", name, result._tensor(name)) for name in layout.parameters),
    ]


def _uplifts(result: Values) -> Iterator[Item]:
    if (uplifts := result._outcome.uplifts) is not None:
        for name, family in result._layout.families.items():
            values = uplifts[result._layout.span(family)]
            yield Item(
                "uplift",
                name,
                Tensor(None, values, (family.axis,)) if family.axis else Tensor(None, values.reshape(())),
            )


def _label_lists(values: Tensor) -> dict[str, list[Any]]:
    """Each entry's label on each axis, under a heading that is not yet taken."""
    lists: dict[str, list[Any]] = {}
    for number, column in enumerate(frames.label_columns(values), 1):
        heading = f"axis {number}" if column.name is None else str(column.name)
        while heading in (*lists, "kind", "name", "value"):
            heading += "_"
        # Each distinct label is made plain once.
        codes, labels = column.factorize(use_na_sentinel=False)
        plain = [label if isinstance(label, int | float | datetime.date) else str(label) for label in labels.tolist()]
        lists[heading] = [plain[code] for code in codes.tolist()]
    return lists


def long_rows(items: Sequence[Item], guard: Any = lambda value: value) -> Iterator[Sequence[Any]]:
    """One row for each entry, with a column for each axis name. The heading comes first."""
    labels = [_label_lists(item.values) for item in items]
    headings = list(dict.fromkeys(heading for lists in labels for heading in lists))
    yield ["kind", "name", *map(guard, headings), "value"]
    for item, lists in zip(items, labels):
        columns = [map(guard, lists[heading]) if heading in lists else repeat(None) for heading in headings]
        yield from zip(repeat(item.kind), repeat(guard(item.name)), *columns, item.values.entries.ravel().tolist())


def to_csv(result: Values) -> str:
    return csv_text(long_rows(_items(result), inert))


def _own_rows(item: Item) -> Iterator[Sequence[Any]]:
    """As `result.table` shows it, unless that would be too wide."""
    values, last = item.values, item.values.axes[-1]
    is_wide = (
        values.ndim == 2
        and values.size
        and values.shape[1] < MOST_COLUMNS - 100
        and not (isinstance(last, Axis) and last.levels)
    )
    if not is_wide:
        labels = _label_lists(values)
        return chain([[*labels, item.name]], zip(*labels.values(), values.entries.ravel().tolist()))
    down, across = (
        _label_lists(values.rearranged(line, (axis,)))
        for line, axis in zip((values.entries[:, 0], values.entries[0]), values.axes)
    )
    columns = [" ".join(map(str, parts)) if len(parts) > 1 else parts[0] for parts in zip(*across.values())]
    body = ([*labels, *numbers.tolist()] for labels, numbers in zip(zip(*down.values()), values.entries))
    return chain([[*down, *columns]], body)


def _is_kept_as_number(value: Any) -> bool:
    """A longer whole number is a label, such as a meter's, and would lose the digits that tell it from the next."""
    return (
        abs(value) < 10**EXCEL_DIGITS if isinstance(value, int) else isinstance(value, float) and math.isfinite(value)
    )


class Workbook:
    def __init__(self) -> None:
        self._content = io.BytesIO()
        self._book = tables.extra("xlsxwriter").Workbook(self._content, {"constant_memory": True})
        self._bold = self._book.add_format({"bold": True})
        self._dates = {
            bold: self._book.add_format({"num_format": "yyyy-mm-dd hh:mm", "bold": bold}) for bold in (False, True)
        }
        self._titles = {"history"}

    def title_for(self, name: str) -> str:
        """A sheet's title is short, lacks some signs, and differs from the others even in lower case."""
        stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", name)
        suffixes = chain([""], (f" ({number})" for number in count(2)))
        title = next(
            found for end in suffixes if (found := stem[: LONGEST_TITLE - len(end)] + end).lower() not in self._titles
        )
        self._titles.add(title.lower())
        return title

    def add(self, title: str, rows: Rows) -> None:
        """The first row is the heading. Rows past a sheet's limit go on in further sheets."""
        lines = iter(rows)
        heading, sheet_title = next(lines), title
        while True:
            sheet = self._book.add_worksheet(sheet_title)
            sheet.set_column(0, len(heading), 16)
            sheet.freeze_panes(1, 0)
            for number, row in enumerate(chain([heading], islice(lines, MOST_ROWS - 1))):
                self._write(sheet, number, row)
            if (following := next(lines, None)) is None:
                return
            lines, sheet_title = chain([following], lines), self.title_for(title)

    def _write(self, sheet: Any, number: int, row: Sequence[Any]) -> None:
        style = None if number else self._bold
        for column, value in enumerate(row):
            if _is_kept_as_number(value):
                sheet.write_number(number, column, value, style)
            elif isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None and value.year > 1900:
                sheet.write_datetime(number, column, value, self._dates[not number])
            elif value is not None:
                # The general `write` would turn text into formulas and links.
                sheet.write_string(number, column, str(value), style)

    def content(self) -> bytes:
        try:
            self._book.close()
        except tables.extra("xlsxwriter").exceptions.FileCreateError as error:
            # XlsxWriter wraps the failure to write its temporary files, as on a full disk.
            raise error.args[0] from None
        return self._content.getvalue()


def to_excel(result: Values) -> bytes:
    """A sheet with the verdict and the contents, one with the single numbers, and one for each array."""
    book, items = Workbook(), _items(result)
    arrays = [item for item in items if item.values.ndim]
    arrays = arrays if len(arrays) <= MOST_SHEETS else []
    rest = [item for item in items if not (arrays and item.values.ndim)]
    first, second = book.title_for("summary"), book.title_for("values")
    titles = [book.title_for(item.name) for item in arrays]
    facts = [[name, str(getattr(result, name))] for name in ("status", "guarantee", "message")]
    contents = [[title, item.kind, item.name, tables.shape_text(item.values)] for title, item in zip(titles, arrays)]
    book.add(first, [["model", result._layout.name], *facts, [], ["sheet", "kind", "name", "shape"], *contents])
    if rest:
        book.add(second, long_rows(rest))
    for title, item in zip(titles, arrays):
        book.add(title, _own_rows(item))
    return book.content()
