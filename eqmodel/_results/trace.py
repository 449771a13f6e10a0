"""The records of a solve, as a sequence that prints as a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, overload

from eqmodel._results import tables, text
from eqmodel._results.pages import elements
from eqsolvers.monitor import Record

if TYPE_CHECKING:
    import pandas as pd

NOTEBOOK_RECORDS = 40


class Trace(Sequence[Record]):
    """The steps of a solve, in order: a sequence of records, which prints as a table.

    Every record has `iteration`, `stage`, `evaluations`, `x`, `gap`, `residual` and `step`, and a method may add
    fields of its own. A long run of a large model is thinned evenly, and keeps its first and last records.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game("duopoly")
        >>> firms = game.players("firm", ["Ada", "Bo"])
        >>> q = firms.variable("q", lower=0)
        >>> firms.maximize((9 - q.sum()) * q)
        >>> trace = eq.solve(game, "descent").trace
        >>> trace[0].iteration, trace[-1].x.round(2)
        (0, array([3., 3.]))
    """

    def __init__(self, records: list[Record]) -> None:
        self._records = records

    @overload
    def __getitem__(self, index: int) -> Record: ...
    @overload
    def __getitem__(self, index: slice) -> list[Record]: ...
    def __getitem__(self, index: int | slice) -> Record | list[Record]:
        return self._records[index]

    def __len__(self) -> int:
        return len(self._records)

    def to_frame(self) -> pd.DataFrame:
        """The trace as a table.

        Returns:
            A DataFrame with a row for each record and a column for each field.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> eq.solve(game, "descent").trace.to_frame()["gap"].is_monotonic_decreasing
            True
        """
        return tables.extra("pandas").DataFrame([vars(record) for record in self._records])

    def __str__(self) -> str:
        return text.render(tables.trace(self._records))

    def _repr_html_(self) -> str:
        return elements.table(tables.trace(self._records, NOTEBOOK_RECORDS))

    def __repr__(self) -> str:
        return f"<trace of {len(self)} records>"
