"""The report: one page with the verdict, pictures, tables, and the model's statement."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from html import escape
from itertools import islice

import numpy as np

from eqmodel._language.declarations import Named
from eqmodel._language.layout import Layout
from eqmodel._language.printing.statements import statement_text
from eqmodel._results import tables
from eqmodel._results.pages.elements import paragraph, table, text
from eqmodel._results.pages.grids import grid
from eqmodel._results.pages.pictures import Drawer, pictures
from eqmodel._results.pages.style import STYLE
from eqmodel._results.text import printable
from eqmodel._results.values import Values

REPORT_ROWS, REPORT_RECORDS = 2000, 60
# Each section has up to this many grids. Further arrays are listed entry by entry.
MOST_GRIDS = 20
GUARANTEES = {
    "global": "The guarantee is global: it rests on a proof, not on a search.",
    # The message explains a local one.
    "local": "",
    None: "The numbers below are the best point that was found. They are not known to be a solution.",
}


def page(result: Values, draw_objective: Drawer | None, own_tables: Iterable[tables.Table]) -> str:
    shown = result._shown
    sections = {
        "Chosen parameters": _listed(tables.chosen(shown, REPORT_ROWS)),
        "Tables": "".join(map(_own_table, own_tables)),
        "Residuals": _listed(tables.residuals(shown, REPORT_ROWS)),
        "Uplifts": _listed(tables.uplifts(shown, REPORT_ROWS)),
        "Variables": "".join(_variables(shown)),
        "Objectives": _listed(tables.payoffs(shown, REPORT_ROWS)),
        "Constraints": "".join(_constraints(shown)),
        "Model": _statement(result),
        "Parameters": "".join(_parameters(shown)),
        "Trace": _listed(tables.trace(result._outcome.records, REPORT_RECORDS)),
    }
    anchors = {title: title.split()[0].lower() for title, content in sections.items() if content}
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(printable(tables.headline(result)))}</title><style>{STYLE}</style></head><body>",
        _verdict(result),
        "<nav>" + "".join(f'<a href="#{anchor}">{title}</a>' for title, anchor in anchors.items()) + "</nav>",
        pictures(result, draw_objective),
        *(f'<h2 id="{anchor}">{title}</h2>{sections[title]}' for title, anchor in anchors.items()),
        "</body></html>\n",
    ]
    return "\n".join(parts)


def _verdict(result: Values) -> str:
    sentences = [result.message, GUARANTEES.get(result.guarantee, "")]
    return (
        f'<header class="verdict{" solved" * result.solved}"><h1>{text(tables.headline(result))}</h1>'
        f"{''.join(map(paragraph, filter(None, sentences)))}{_note(tables.work(result))}</header>"
    )


def _note(content: str) -> str:
    return f'<p class="note">{text(content)}</p>'


def _heading(title: str, detail: str = "") -> str:
    return f"<h3>{text(title)} <small>{text(detail)}</small></h3>"


def _listed(content: tables.Table, heading: str = "") -> str:
    return heading + table(content) if content.rows else ""


def _own_table(content: tables.Table) -> str:
    """One that a model file makes."""
    cut = replace(content, rows=content.rows[:REPORT_ROWS], hidden=max(len(content.rows) - REPORT_ROWS, 0))
    return _heading(content.title) + (table(cut) if cut.rows else _note("None."))


def _gridded(arrays: Mapping[str, Named]) -> list[str]:
    return [*islice((name for name, array in arrays.items() if len(array.shape) > 1 and array.size), MOST_GRIDS)]


def _other_places(layout: Layout, count: int, gridded: Iterable[Named]) -> np.ndarray:
    is_listed = np.ones(count, dtype=bool)
    for array in gridded:
        is_listed[layout.span(array)] = False
    return np.flatnonzero(is_listed)


def _variables(result: Values) -> Iterator[str]:
    layout, outcome = result._layout, result._outcome
    gridded = [layout.variables[name] for name in _gridded(layout.variables)]
    has_overview = tables.is_large(result)
    if has_overview:
        yield table(tables.overview(result, REPORT_ROWS)[0])
    for variable in gridded:
        span = layout.span(variable)
        is_held = outcome.active[span] & (outcome.lower[span] < outcome.upper[span])
        yield _heading(
            variable.name, tables.shape_text(variable) + "; shaded where held by a bound" * bool(is_held.any())
        )
        yield grid(variable, outcome.x[span], is_held)
    others = tables.variables(result, REPORT_ROWS, _other_places(layout, layout.size, gridded))
    yield _listed(others, _heading("Other variables" if gridded else "Each entry") if gridded or has_overview else "")


def _constraints(result: Values) -> Iterator[str]:
    layout, outcome = result._layout, result._outcome
    if not (layout.rows and tables.has_multipliers(result)):
        return
    gridded = [layout.constraints[name] for name in _gridded(layout.constraints)]
    yield _note("A multiplier is the gain from one more unit of slack, or from raising an equation's right side by 1.")
    has_overview = tables.is_large(result)
    if has_overview:
        yield table(tables.overview(result, REPORT_ROWS)[1])
    for constraint in gridded:
        span = layout.span(constraint)
        binds = ~outcome.active[layout.size :][span] & (result.solved and not constraint.equality)
        detail = f"multipliers, {tables.shape_text(constraint)}" + "; shaded where it binds" * bool(binds.any())
        yield _heading(constraint.name, detail) + grid(constraint, outcome.multipliers[span], binds)
        if (slacks := outcome.conditions[layout.size :][span]).any():
            yield f"<details><summary>Slacks</summary>{grid(constraint, slacks, binds)}</details>"
    others = tables.constraints(result, REPORT_ROWS, _other_places(layout, layout.rows, gridded))
    yield _listed(others, _heading("Other constraints" if gridded else "Each entry") if gridded or has_overview else "")


def _statement(result: Values) -> str:
    """As it was compiled, with the parameters of this solve."""
    if result._layout.statement is None:
        return _note("This result was loaded from a file, which does not hold the model's formulas.")
    model, values = result._layout.statement._snapshot(), result._outcome.parameters
    model._parameters = {name: replace(declared, initial=values[name]) for name, declared in model._parameters.items()}
    return "<pre>" + "\n".join(map(text, statement_text(model).split("\n"))) + "</pre>"


def _parameters(result: Values) -> Iterator[str]:
    parameters = result._layout.parameters
    gridded = _gridded(parameters)
    yield _listed(tables.parameters(result, REPORT_ROWS, [name for name in parameters if name not in gridded]))
    for name in gridded:
        yield _heading(name, tables.shape_text(parameters[name]))
        yield grid(parameters[name], result._outcome.parameters[name])
