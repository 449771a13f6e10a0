"""Results as HTML, for notebooks and the report. Every piece of text is escaped here."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any

from eqmodel._results import canvas, plots, tables
from eqmodel._results.text import printable
from eqmodel._results.value_plots import plot_values

if TYPE_CHECKING:
    from eqmodel._results.result import Result

NOTEBOOK_ROWS, NOTEBOOK_DETAIL, REPORT_ROWS = 30, 5, 2000
# A large model's report draws this many of its arrays.
ARRAY_PLOTS = 8
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff }
body { max-width: 56rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; overflow-wrap: anywhere }
h2 { font-size: 1.1rem; margin-top: 2rem }
.verdict { padding: .1rem 1rem; border-left: 5px solid #b3261e; background: #fceeed }
.verdict.solved { border-color: #1a7f37; background: #ebf7ee }
.table { overflow: auto; max-height: 34rem; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #dde1e7; white-space: nowrap }
th { position: sticky; top: 0; background: #f3f5f8 }
img { max-width: 100% }
"""


def _text(value: object) -> str:
    # A notebook typesets whatever stands between two dollar signs, unless they are in different elements.
    return escape(printable(tables.cell(value))).replace("$", "<span>$</span>")


def paragraph(content: str) -> str:
    return f"<p>{_text(content)}</p>"


def table(content: tables.Table) -> str:
    sides = ["right" if content.is_numeric(column) else "left" for column in range(len(content.columns))]

    def line(tag: str, values: list[object]) -> str:
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:{side}">{_text(v)}</{tag}>' for side, v in zip(sides, values))
            + "</tr>"
        )

    body = "\n".join(line("td", row) for row in content.rows)
    rest = paragraph(f"{content.hidden:,} more rows are not shown.") if content.hidden else ""
    head = line("th", [*content.columns])
    return f'<div class="table tex2jax_ignore"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>{rest}'


def summary(result: Result) -> str:
    heading = f"<p><strong>{_text(tables.headline(result))}</strong></p>{paragraph(result.message)}"
    return (
        heading
        + "".join(map(table, tables.summary(result, NOTEBOOK_ROWS, NOTEBOOK_DETAIL)))
        + paragraph(tables.work(result))
    )


def _pictures(result: Result) -> Iterator[str]:
    try:
        figure_class = tables.extra("matplotlib.figure").Figure
    except ImportError as error:
        yield paragraph(f"There are no plots. {error}")
        return
    layout, drawers = result._layout, list[tuple[str, Callable[[Any], Any]]]()
    arrays = [name for name, variable in layout.variables.items() if variable.size > 1 and tables.is_large(result)]
    drawers += [(name, partial(plot_values, result._tensor(name), layout.name, name)) for name in arrays[:ARRAY_PLOTS]]
    if result._has_objective_plot and not tables.is_large(result):
        drawers.append(("objective", partial(result.plot_objective, None)))
    drawers += [(kind, partial(plots.plot_result, result, kind)) for kind in plots.kinds_for(result)]
    for name, draw in drawers:
        figure, image = figure_class(figsize=canvas.SIZE, layout="constrained"), io.BytesIO()
        draw(figure.subplots())
        figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
        encoded = base64.b64encode(image.getvalue()).decode()
        yield f'<img alt="{escape(printable(name))} plot" src="data:image/png;base64,{encoded}">'


def report(result: Result) -> str:
    title = tables.headline(result)
    shown = tables.summary(result, REPORT_ROWS) + [tables.parameters(result, REPORT_ROWS)] * bool(result.parameters)
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(printable(title))}</title><style>{STYLE}</style></head><body>",
        f"<h1>{_text(title)}</h1>",
        f'<div class="verdict{" solved" * result.solved}">',
        f"{paragraph(result.message)}{paragraph(tables.work(result))}</div>",
        *(f"<h2>{content.title}</h2>{table(content)}" for content in shown),
        "<h2>Plots</h2>",
        *_pictures(result),
        f"<h2>Trace</h2>{table(tables.trace(result.trace, most=60))}",
        "</body></html>\n",
    ]
    return "\n".join(parts)
