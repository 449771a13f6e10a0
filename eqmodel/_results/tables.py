"""The tables of a result, as plain cells that the terminal and the page both show."""

from __future__ import annotations

import importlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from eqmodel._language.declarations import Family
from eqsolvers.monitor import Record

if TYPE_CHECKING:
    from eqmodel._results.result import Result

_EXTRAS = {"pandas": "pandas", "matplotlib": "plot", "distributed": "dask"}


def extra(module: str) -> Any:
    """Import an optional dependency, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}. Install it, or install eqmodel's '{_EXTRAS[package]}' extra."
        ) from None


@dataclass
class Table:
    columns: list[str]
    rows: list[list[Any]]
    # The number of rows left out.
    hidden: int = 0

    def is_numeric(self, column: int) -> bool:
        return not any(isinstance(row[column], str) for row in self.rows)


def cell(value: Any) -> str:
    if value is None:
        return ""
    return f"{value + 0.0:.6g}" if isinstance(value, float) else str(value)


def entries(families: Any) -> Iterator[tuple[Family, int]]:
    return ((family, position) for family in families for position in range(family.size))


def _bound_note(result: Result, place: int) -> str:
    outcome = result._outcome
    x, lower, upper, push = (array[place] for array in (outcome.x, outcome.lower, outcome.upper, outcome.conditions))
    if lower == upper:
        return "fixed"
    if outcome.held[place]:
        return f"held by its {'lower' if push > 0 else 'upper'} bound, multiplier {abs(push):.6g}"
    return f"at its {'lower' if x == lower else 'upper'} bound, not held" if x in (lower, upper) else ""


def summary(result: Result, most: int) -> list[Table]:
    """Strategies, payoffs, and the constraints with the binding ones first."""
    layout, outcome = result._layout, result._outcome
    shown = enumerate(islice(entries(layout.variables.values()), most))
    rows = [
        [family.entry_name(at), float(outcome.x[place]), _bound_note(result, place)] for place, (family, at) in shown
    ]
    tables = [Table(["variable", "value", ""], rows, layout.size - len(rows))]
    if payoffs := result.payoffs:
        rows = [[name, value] for name, value in islice(payoffs.items(), most)]
        tables.append(Table(["player", "objective"], rows, len(payoffs) - len(rows)))
    if layout.rows:
        named = list(entries(layout.constraints.values()))
        multipliers, slacks = outcome.multipliers[: layout.rows], outcome.conditions[layout.size :]
        rows = [
            [
                named[row][0].entry_name(named[row][1]),
                float(multipliers[row]),
                float(slacks[row]),
                _row_note(result, row),
            ]
            for row in np.argsort(outcome.held[layout.size :][: layout.rows], kind="stable")[:most]
        ]
        tables.append(Table(["constraint", "multiplier", "slack", ""], rows, layout.rows - len(rows)))
    return tables


def _row_note(result: Result, row: int) -> str:
    # A multiplier held at its bound of 0 is a slack constraint.
    return "" if not result.solved or result._outcome.held[result._layout.size + row] else "binding"


def headline(result: Result) -> str:
    return f"{result._layout.name}: {result.status}"


def work(result: Result) -> str:
    stages = list(dict.fromkeys(record.stage for record in result.trace))
    method = f"{result.method} ({', '.join(stages)})" if stages and stages != [result.method] else result.method
    counts = f"{result.iterations:,} iterations, {result.evaluations:,} evaluations"
    return (
        f"{method}: {counts}, {result.seconds:.3g} s; residual {result.residual:.1e}, violation {result.violation:.1e}"
    )


def parameters(result: Result, most: int) -> Table:
    layout, values = result._layout, result._outcome.parameters
    shown = islice(entries(layout.parameters.values()), most)
    rows = [[family.entry_name(at), float(values[family.name][at])] for family, at in shown]
    return Table(["parameter", "value"], rows, sum(map(len, values.values())) - len(rows))


def spaced(count: int, most: int | None) -> list[int]:
    """Up to `most` evenly spaced places among `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most or count)).round().astype(int).tolist()


def trace(records: Sequence[Record], most: int | None = None) -> Table:
    """The scalar fields of the records."""
    picks = spaced(len(records), most)
    fields = [vars(records[pick]) for pick in picks]
    columns = list(dict.fromkeys(name for record in fields for name, value in record.items() if not np.ndim(value)))
    return Table(columns, [[record.get(name) for name in columns] for record in fields], len(records) - len(picks))


def variable_frame(result: Result) -> Any:
    layout, outcome = result._layout, result._outcome
    named = list(entries(layout.variables.values()))
    sides = [result.bound_multipliers(name) for name in layout.variables]
    columns = {
        "player": [family.owner for family, _ in named],
        "variable": [family.name for family, _ in named],
        "label": [key[0] if len(key) == 1 else key or None for key in (family.key(at) for family, at in named)],
        "value": outcome.x,
        "lower": outcome.lower,
        "upper": outcome.upper,
        "lower_multiplier": np.concatenate([np.ravel(side.lower) for side in sides]),
        "upper_multiplier": np.concatenate([np.ravel(side.upper) for side in sides]),
    }
    return extra("pandas").DataFrame(columns, index=[family.entry_name(at) for family, at in named])
