"""Sequences of results: all the equilibria of a model, and a sweep."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from eqmodel import _limits as limits
from eqmodel._language.handles import Constraint
from eqmodel._language.layout import Layout
from eqmodel._results import files, plots, sheets, tables, text
from eqmodel._results.lookup import Quantity
from eqmodel._results.pages import elements
from eqmodel._results.result import Result
from eqmodel._results.values import FloatOrArray

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A table on the screen shows this many columns of numbers.
COLUMNS = 10
# It shows up to this many entries of a swept array. If more of them vary, it numbers the array's values.
SWEPT_ENTRIES = 4


class _Results(Sequence[Result]):
    def __init__(self, layout: Layout, results: list[Result]) -> None:
        self._layout, self._results = layout, results

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        return self._results[index]

    def __len__(self) -> int:
        return len(self._results)

    def _leading(self, number: int, is_brief: bool) -> dict[str, Any]:
        """The columns that come before the numbers of a result."""
        return {"number": number}

    def _heading(self) -> str:
        return self._layout.name

    def _table(self, most: int | None = None) -> tables.Table:
        """With `most` it is for the screen: abridged, and with 0 in place of rounding noise."""
        layout = self._layout
        names = chain(
            map(layout.variable_name, range(layout.size)),
            (f"multiplier({layout.row_name(row)})" for row in range(layout.rows)),
            (f"payoff({name})" for name in layout.optimizers),
        )
        kept = COLUMNS if most else None
        rows = []
        for number in tables.spaced(len(self), most):
            result = self._results[number]._shown if most else self._results[number]
            numbers = np.concatenate([result.x, result._outcome.multipliers[: layout.rows], result._payoff_values()])
            rows.append([*self._leading(number, bool(most)).values(), *numbers[:kept].tolist()])
        leading = self._leading(0, bool(most)) if rows else {}
        return tables.Table([*leading, *islice(names, kept)], rows, len(self) - len(rows))

    def to_frame(self) -> pd.DataFrame:
        """All the results in one table.

        Returns:
            A DataFrame with a row for each result, and a column for each variable, multiplier and payoff. A sweep's
            begins with its parameters and each status.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x, target = model.variable("x"), model.parameter("target", 3.0)
            >>> model.minimize((x - 2 * target) ** 2)
            >>> eq.sweep(model, {"target": [1, 2]}).to_frame()["x"].round(6).tolist()
            [2.0, 4.0]
        """
        table = self._table()
        return tables.extra("pandas").DataFrame(table.rows, columns=table.columns)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table of `to_frame` as CSV. Text that a spreadsheet would run as a formula gets a leading quote.

        Args:
            path: The file to write.

        Raises:
            OSError: If the file cannot be written. An older file is then left as it was.

        Examples:
            >>> import tempfile
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x, target = model.variable("x"), model.parameter("target", 3.0)
            >>> model.minimize((x - 2 * target) ** 2)
            >>> folder = tempfile.TemporaryDirectory()
            >>> path = f"{folder.name}/sweep.csv"
            >>> eq.sweep(model, {"target": [1, 2]}).to_csv(path)
            >>> eq.read_text(path).splitlines()[0]
            'target,status,x,payoff(model)'
            >>> folder.cleanup()
        """
        table = self._table()
        files.write_atomically(path, sheets.csv_text([*map(sheets.inert, row)] for row in [table.columns, *table.rows]))

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write the table of `to_frame` as an Excel workbook.

        Args:
            path: The file to write.

        Raises:
            ModelError: If the table has more columns than a sheet can hold.
            OSError: If the file cannot be written. An older file is then left as it was.

        Examples:
            >>> import tempfile
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x, target = model.variable("x"), model.parameter("target", 3.0)
            >>> model.minimize((x - 2 * target) ** 2)
            >>> folder = tempfile.TemporaryDirectory()
            >>> path = f"{folder.name}/sweep.xlsx"
            >>> eq.sweep(model, {"target": [1, 2]}).to_excel(path)
            >>> folder.cleanup()
        """
        table, book = self._table(), sheets.Workbook()
        limits.enforce(len(table.columns), sheets.MOST_COLUMNS, "columns in one Excel sheet")
        book.add(book.title_for("results"), [table.columns, *table.rows])
        files.write_atomically(path, book.content())

    def __str__(self) -> str:
        return "\n\n".join([text.paragraph(self._heading())] + [text.render(self._table(text.ROWS))] * bool(len(self)))

    def _repr_html_(self) -> str:
        return elements.paragraph(self._heading()) + elements.table(self._table(text.ROWS))

    def __repr__(self) -> str:
        return f"<{self._heading()}>"


class Equilibria(_Results):
    """What `solve_all` returns: a sequence with a `Result` for each equilibrium that was found.

    Attributes:
        complete: Whether it is proved that there are no others.
        continua: Those of the results that stand for infinitely many equilibria, such as a line of them.
        unexplored: The (lower, upper) corners of the boxes that may hold more.
        method: How they were sought.
        message: All of that in words.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game("meeting")
        >>> ada, bo = game.player("Ada"), game.player("Bo")
        >>> a, b = ada.variable("p", lower=0, upper=1), bo.variable("p", lower=0, upper=1)
        >>> ada.maximize(a * b + (1 - a) * (1 - b))
        >>> bo.maximize(a * b + (1 - a) * (1 - b))
        >>> found = eq.solve_all(game)
        >>> sorted(round(result[a], 6) for result in found), found.complete
        ([0.0, 0.5, 1.0], True)
    """

    complete: bool
    continua: list[Result]
    unexplored: list[tuple[np.ndarray, np.ndarray]]
    method: str
    message: str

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

    def _leading(self, number: int, is_brief: bool) -> dict[str, Any]:
        return {"number": number, "kind": "continuum" if self._results[number] in self.continua else "point"}

    def _heading(self) -> str:
        return f"{self._layout.name}: {self.message}"


class Sweep(_Results):
    """What `sweep` returns: a sequence with a `Result` for each point of the grid, in order.

    A point that was not solved has a result too, so look at each one's `solved`.

    Attributes:
        points: For each result, the values of the swept parameters by name.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> x, target = model.variable("x"), model.parameter("target", 3.0)
        >>> model.minimize((x - 2 * target) ** 2)
        >>> results = eq.sweep(model, {"target": [1.0, 2.0]})
        >>> results.points[1], round(results[1][x], 6)
        ({'target': 2.0}, 4.0)
    """

    points: list[dict[str, FloatOrArray]]

    def __init__(self, layout: Layout, results: list[Result], points: list[dict[str, Any]]) -> None:
        super().__init__(layout, results)
        self.points = points

    @cached_property
    def _coordinates(self) -> list[dict[str, Any]]:
        """For each point, a few labels that tell it from the others, however large the swept arrays are."""
        columns: dict[str, list[Any]] = {}
        for name in self.points[0]:
            values = np.array([np.ravel(point[name]) for point in self.points])
            varied = np.flatnonzero((values != values[0]).any(axis=0)).tolist()
            if (values == values[:, :1]).all():
                columns[name] = values[:, 0].tolist()
            elif 0 < len(varied) <= SWEPT_ENTRIES:
                columns |= {self._layout.parameters[name].entry_name(at): values[:, at].tolist() for at in varied}
            else:
                numbers: dict[bytes, int] = {}
                columns[name] = [f"value {numbers.setdefault(row.tobytes(), len(numbers))}" for row in values]
        return [{name: column[number] for name, column in columns.items()} for number in range(len(self))]

    def _leading(self, number: int, is_brief: bool) -> dict[str, Any]:
        if is_brief:
            columns = self._coordinates[number]
        else:
            columns = {
                self._layout.parameters[name].entry_name(at): entry
                for name, value in self.points[number].items()
                for at, entry in enumerate(np.ravel(value).tolist())
            }
        return columns | {"status" + "_" * ("status" in columns): str(self._results[number].status)}

    def _heading(self) -> str:
        return f"{self._layout.name}: {sum(result.solved for result in self):,} of {len(self):,} points solved"

    def plot(self, what: Quantity | Constraint | None = None, ax: Axes | None = None) -> Figure:
        """Draw values against the last of the swept parameters, with a line for each value of the others.

        Points that were not solved are left out of the lines, and marked on the axis.

        Args:
            what: An expression or a constraint (for its multiplier), or its name. The default is all the variables,
                or each one's mean if they have more than 12 entries in all.
            ax: The Matplotlib axes to draw on. Without them a new figure is made.

        Returns:
            The Matplotlib figure.

        Raises:
            ModelError: If the model has nothing of that name.
            ImportError: If Matplotlib is not installed.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x, target = model.variable("x"), model.parameter("target", 3.0)
            >>> model.minimize((x - 2 * target) ** 2)
            >>> eq.sweep(model, {"target": [1, 2, 3]}).plot(x).axes[0].get_xlabel()
            'target'
        """
        return plots.plot_sweep(self._layout, self._results, self.points, what, ax)
