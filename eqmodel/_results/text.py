"""Results as terminal text. Users' names are never read as markup or as control codes."""

import textwrap

from rich.cells import cell_len

from eqmodel._language.printing.notation import printable
from eqmodel._results import tables
from eqmodel._results.values import Values

ROWS = 30
# A large model's summary must fit on a screen: this many arrays and players, and this many single entries.
ARRAYS, DETAIL = 10, 2
WIDTH = 100


def render(table: tables.Table) -> str:
    cells = [[printable(tables.cell(value)) for value in row] for row in [table.columns, *table.rows]]
    widths = [max(map(cell_len, column)) for column in zip(*cells)]
    numeric = [table.is_numeric(column) for column in range(len(widths))]

    def pad(text: str, width: int, right: bool) -> str:
        space = " " * (width - cell_len(text))
        return space + text if right else text + space

    lines = ["  ".join(map(pad, row, widths, numeric)).rstrip() for row in cells]
    return "\n".join(lines + [f"... and {table.hidden:,} more"] * bool(table.hidden))


def paragraph(text: str) -> str:
    return textwrap.fill(printable(text), WIDTH, break_long_words=False, break_on_hyphens=False)


def summary(result: Values) -> str:
    opening = f"{printable(tables.headline(result))}\n{paragraph(result.message)}"
    shown = tables.summary(result, ARRAYS if tables.is_large(result) else ROWS, DETAIL)
    return "\n\n".join([opening, *map(render, shown), tables.work(result)])
