"""Paragraphs and tables as HTML, and a notebook's view of a result. All of a user's text goes through `text`."""

from html import escape

from eqmodel._results import tables
from eqmodel._results.text import printable
from eqmodel._results.values import Values

NOTEBOOK_ROWS, NOTEBOOK_DETAIL = 30, 5


def text(value: object) -> str:
    # A notebook typesets whatever stands between two dollar signs, unless they are in different elements.
    return escape(printable(tables.cell(value))).replace("$", "<span>$</span>")


def paragraph(content: str) -> str:
    return f"<p>{text(content)}</p>"


def table(content: tables.Table) -> str:
    sides = ["right" if content.is_numeric(column) else "left" for column in range(len(content.columns))]

    def line(tag: str, values: list[object]) -> str:
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:{side}">{text(v)}</{tag}>' for side, v in zip(sides, values))
            + "</tr>"
        )

    body = "\n".join(line("td", row) for row in content.rows)
    rest = paragraph(f"{content.hidden:,} more rows are not shown.") if content.hidden else ""
    head = line("th", [*content.columns])
    return f'<div class="table tex2jax_ignore"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>{rest}'


def summary(result: Values) -> str:
    heading = f"<p><strong>{text(tables.headline(result))}</strong></p>{paragraph(result.message)}"
    return (
        heading
        + "".join(map(table, tables.summary(result, NOTEBOOK_ROWS, NOTEBOOK_DETAIL)))
        + paragraph(tables.work(result))
    )
