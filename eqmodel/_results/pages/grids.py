"""An array of two or more axes as an HTML grid. Its last axis runs across, and the others down."""

import math

import numpy as np

from eqmodel._language.arrays.tensor import entry_label
from eqmodel._language.declarations import Named
from eqmodel._results import tables
from eqmodel._results.pages.elements import paragraph, text

# A larger grid shows its first and last rows and columns, up to these many.
GRID_ROWS, GRID_COLUMNS = 100, 50
# About the width of a number.
LONGEST_HEADING = 12


def _ends(count: int, most: int) -> list[int | None]:
    """The positions to show, with None for the gap."""
    return [*range(count)] if count <= most else [*range(most // 2), None, *range(count - most // 2, count)]


def _folded(heading: str) -> str:
    """A long heading, such as a date with its time, takes two lines."""
    return heading.replace(" ", " <br>", 1) if len(heading) > LONGEST_HEADING else heading


def grid(array: Named, values: np.ndarray, is_shaded: np.ndarray | None = None) -> str:
    """`values` and `is_shaded` are flat."""
    height, width = math.prod(array.shape[:-1]), array.shape[-1]
    rows, columns = _ends(height, GRID_ROWS), _ends(width, GRID_COLUMNS)

    def label(part: slice, position: int | None) -> str:
        return "…" if position is None else text(entry_label(array.axes[part], array.shape[part], position))

    def cell(row: int | None, column: int | None) -> str:
        if row is None or column is None:
            return "<td>…</td>"
        place = row * width + column
        opening = '<td class="shaded">' if is_shaded is not None and is_shaded[place] else "<td>"
        return f"{opening}{text(float(values[place]))}</td>"

    *down, across = tables.axis_names(array)
    corner = " \\ ".join(filter(None, [", ".join(filter(None, down)), across]))
    head = "".join(f'<th scope="col">{_folded(label(slice(-1, None), column))}</th>' for column in columns)
    body = "\n".join(
        f'<tr><th scope="row">{label(slice(-1), row)}</th>{"".join(cell(row, column) for column in columns)}</tr>'
        for row in rows
    )
    extents = ((height, GRID_ROWS, "rows"), (width, GRID_COLUMNS, "columns"))
    cut = " and ".join(f"{count - most:,} {kind}" for count, most, kind in extents if count > most)
    return (
        f'<div class="table grid"><table><thead><tr><th>{text(corner)}</th>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
        + (paragraph(f"{cut} in the middle are not shown. result.table and result.to_excel have all.") if cut else "")
    )
