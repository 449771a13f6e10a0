"""Sequences of results: all the equilibria of a model, and a sweep."""

import os
from collections.abc import Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from eqmodel import _limits as limits
from eqmodel._language.layout import Layout
from eqmodel._results import files, page, plots, sheets, tables, text
from eqmodel._results.result import Result

# A table on the screen shows this many columns of numbers.
COLUMNS = 10


class _Results(Sequence[Result]):
    def __init__(self, layout: Layout, results: list[Result]) -> None:
        self._layout, self._results = layout, results

    def __getitem__(self, index: Any) -> Any:
        return self._results[index]

    def __len__(self) -> int:
        return len(self._results)

    def _leading(self, number: int) -> dict[str, Any]:
        """The columns that come before the numbers of a result."""
        return {"number": number}

    def _heading(self) -> str:
        return self._layout.name

    def _table(self, most: int | None = None) -> tables.Table:
        layout = self._layout
        names = chain(
            map(layout.variable_name, range(layout.size)),
            (f"multiplier({layout.row_name(row)})" for row in range(layout.rows)),
            (f"payoff({name})" for name in layout.optimizers),
        )
        kept = COLUMNS if most else None
        rows = []
        for number in tables.spaced(len(self), most):
            result = self._results[number]
            numbers = np.concatenate([result.x, result._outcome.multipliers[: layout.rows], result._payoff_values()])
            rows.append([*self._leading(number).values(), *numbers[:kept].tolist()])
        return tables.Table([*(self._leading(0) if rows else ()), *islice(names, kept)], rows, len(self) - len(rows))

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each result: variables, multipliers and payoffs."""
        table = self._table()
        return tables.extra("pandas").DataFrame(table.rows, columns=table.columns)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the same table as CSV. Text that a spreadsheet would run as a formula gets a leading quote."""
        table = self._table()
        files.write_atomically(path, sheets.csv_text([*map(sheets.inert, row)] for row in [table.columns, *table.rows]))

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write the same table as an Excel workbook."""
        table, book = self._table(), sheets.Workbook()
        limits.enforce(len(table.columns), sheets.MOST_COLUMNS, "columns in one Excel sheet")
        book.add(book.title_for("results"), [table.columns, *table.rows])
        files.write_atomically(path, book.content())

    def __str__(self) -> str:
        return "\n\n".join([text.paragraph(self._heading())] + [text.render(self._table(text.ROWS))] * bool(len(self)))

    def _repr_html_(self) -> str:
        return page.paragraph(self._heading()) + page.table(self._table(text.ROWS))

    def __repr__(self) -> str:
        return f"<{self._heading()}>"


class Equilibria(_Results):
    """The equilibria that `solve_all` found.

    `complete` is True only if it is proved that there are no others. `continua` holds those of the results
    that stand for infinitely many, and `unexplored` the (lower, upper) corners of boxes that may hold more.
    """

    def __init__(
        self,
        layout: Layout,
        results: list[Result],
        continua: list[Result],
        unexplored: list[tuple[np.ndarray, np.ndarray]],
        method: str,
        doubts: list[str],
    ) -> None:
        super().__init__(layout, results)
        self.continua, self.unexplored, self.method = continua, unexplored, method
        self.complete = not (doubts or continua)
        parts = [f"Found {len(results):,} {'equilibrium' if len(results) == 1 else 'equilibria'} by {method}."]
        if continua:
            parts.append(
                f"{len(continua):,} of them stand{'s' * (len(continua) == 1)} for a continuum, not an isolated point."
            )
        self.message = " ".join(parts + list(dict.fromkeys(doubts)) + ["There are no others."] * self.complete)

    def _leading(self, number: int) -> dict[str, Any]:
        return {"number": number, "kind": "continuum" if self._results[number] in self.continua else "point"}

    def _heading(self) -> str:
        return f"{self._layout.name}: {self.message}"


class Sweep(_Results):
    """One result for each point of a grid, in order. `points` holds the values of the swept parameters."""

    def __init__(self, layout: Layout, results: list[Result], points: list[dict[str, Any]]) -> None:
        super().__init__(layout, results)
        self.points = points

    def _leading(self, number: int) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for name, value in self.points[number].items():
            columns.update(
                (self._layout.parameters[name].entry_name(at), entry)
                for at, entry in enumerate(np.ravel(value).tolist())
            )
        return columns | {"status" + "_" * ("status" in columns): str(self._results[number].status)}

    def _heading(self) -> str:
        return f"{self._layout.name}: {sum(result.solved for result in self):,} of {len(self):,} points solved"

    def plot(self, what: Any = None, ax: Any = None) -> Any:
        """Draw the variables, or `what` (a name, expression or constraint handle), against the last parameter."""
        return plots.plot_sweep(self, what, ax)
