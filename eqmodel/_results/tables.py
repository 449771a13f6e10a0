"""The tables of a result, as plain cells that the terminal and the page both show."""

from __future__ import annotations

import importlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Named
from eqsolvers.monitor import Record

if TYPE_CHECKING:
    from eqmodel._results.result import Result

_EXTRAS = {"matplotlib": "plot", "distributed": "dask"}
# With more variables or constraints than this, a summary opens with a row for each array.
LARGE = 30
LONGEST_NAME = 40


def extra(module: str) -> Any:
    """Import an optional dependency, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        remedy = (
            f"Install it, or install eqmodel's '{_EXTRAS[package]}' extra." if package in _EXTRAS else "Install it."
        )
        raise ImportError(f"This needs {package}. {remedy}") from None


@dataclass
class Table:
    columns: list[str]
    rows: list[list[Any]]
    # The number of rows left out.
    hidden: int = 0
    title: str = ""

    def is_numeric(self, column: int) -> bool:
        return not any(isinstance(row[column], str) for row in self.rows)


def cell(value: Any) -> str:
    if value is None:
        return ""
    return f"{value + 0.0:.6g}" if isinstance(value, float) else str(value)


def entries(arrays: Any) -> Iterator[tuple[Named, int]]:
    return ((array, position) for array in arrays for position in range(array.size))


def _bound_note(result: Result, place: int) -> str:
    outcome = result._outcome
    x, lower, upper, push = (array[place] for array in (outcome.x, outcome.lower, outcome.upper, outcome.conditions))
    if lower == upper:
        return "fixed"
    if outcome.active[place]:
        return f"held by its {'lower' if push > 0 else 'upper'} bound, multiplier {abs(push):.6g}"
    return f"at its {'lower' if x == lower else 'upper'} bound, not held" if x in (lower, upper) else ""


def name_of(what: Any) -> str:
    """What to call a variable, a constraint or an expression on a plot or a table."""
    name = str(getattr(what, "name", what))
    return "value" if name.startswith("<expression") or len(name) > LONGEST_NAME else name


def shape_text(array: Named | Tensor) -> str:
    names = [
        "" if axis is None else "-".join(str(name) for name in axis.levels or [axis.name] if name is not None)
        for axis in array.axes
    ]
    return " x ".join(f"{length:,} {name}".strip() for length, name in zip(array.shape, names)) or "1"


def is_large(result: Result) -> bool:
    return max(result._layout.size, result._layout.rows) > LARGE


def _range(values: np.ndarray) -> list[float | None]:
    return [float(values.min()), float(values.max())] if values.size else [None, None]


def overview(result: Result, most: int) -> list[Table]:
    """A row for each variable and each constraint, whatever its size."""
    layout, outcome = result._layout, result._outcome
    rows = []
    for variable in islice(layout.variables.values(), most):
        span = layout.span(variable)
        is_held = outcome.active[span] & (outcome.lower[span] < outcome.upper[span])
        rows.append([variable.name, shape_text(variable), *_range(outcome.x[span]), int(is_held.sum())])
    tables = [
        Table(
            ["variable", "shape", "least", "most", "held by a bound"],
            rows,
            len(layout.variables) - len(rows),
            "Variables",
        )
    ]
    rows = []
    for constraint in islice(layout.constraints.values(), most):
        span = layout.span(constraint)
        binding = int((~outcome.active[layout.size :][span]).sum()) if result.solved else None
        rows.append([constraint.name, shape_text(constraint), *_range(outcome.multipliers[span]), binding])
    if rows:
        columns = ["constraint", "shape", "least multiplier", "most", "binding"]
        tables.append(Table(columns, rows, len(layout.constraints) - len(rows), "Constraints"))
    return tables


def variables(result: Result, most: int) -> Table:
    layout, x = result._layout, result._outcome.x
    rows = [
        [layout.variable_name(place), float(x[place]), _bound_note(result, place)]
        for place in range(min(most, layout.size))
    ]
    return Table(["variable", "value", ""], rows, layout.size - len(rows), "Values")


def payoffs(result: Result, most: int) -> Table:
    values = result._payoff_values()
    families = [family for family in result._layout.families.values() if family.has_objective]
    names = (family.member_name(member) for family in families for member in range(family.size))
    rows = [[name, value] for name, value in zip(names, values[:most].tolist())]
    return Table(["player", "objective"], rows, len(values) - len(rows), "Objectives")


def constraints(result: Result, most: int) -> Table:
    """The binding ones first, and in a large model those with the largest multipliers."""
    layout, outcome = result._layout, result._outcome
    multipliers, slacks = outcome.multipliers[: layout.rows], outcome.conditions[layout.size :]
    is_slack = outcome.active[layout.size :][: layout.rows]
    order = np.lexsort([-np.abs(multipliers), is_slack]) if is_large(result) else np.argsort(is_slack, kind="stable")
    rows = [
        [layout.row_name(row), float(multipliers[row]), float(slacks[row]), _row_note(result, row)]
        for row in order[:most].tolist()
    ]
    return Table(["constraint", "multiplier", "slack", ""], rows, layout.rows - len(rows), "Multipliers")


def summary(result: Result, most: int, detail: int | None = None) -> list[Table]:
    """Strategies, payoffs and constraints. A large model gets the overview, and then `detail` entries of each."""
    if not is_large(result):
        parts = [variables(result, most), payoffs(result, most), constraints(result, most)]
    else:
        entries = most if detail is None else detail
        parts = [
            *overview(result, most),
            payoffs(result, most),
            variables(result, entries),
            constraints(result, entries),
        ]
    if (chosen := result._outcome.chosen) is not None:
        parts.insert(0, replace(parameters(result, most, chosen), columns=["chosen", "value"], title="Chosen"))
    return [table for table in parts if table.rows]


def _row_note(result: Result, row: int) -> str:
    # A multiplier held at its bound of 0 is a slack constraint.
    return "" if not result.solved or result._outcome.active[result._layout.size + row] else "binding"


def headline(result: Result) -> str:
    return f"{result._layout.name}: {result.status}"


def work(result: Result) -> str:
    stages = list(dict.fromkeys(record.stage for record in result.trace))
    method = f"{result.method} ({', '.join(stages)})" if stages and stages != [result.method] else result.method
    counts = f"{result.iterations:,} iterations, {result.evaluations:,} evaluations"
    return (
        f"{method}: {counts}, {result.seconds:.3g} s; residual {result.residual:.1e}, violation {result.violation:.1e}"
    )


def parameters(result: Result, most: int, names: Iterable[str] | None = None) -> Table:
    layout, values = result._layout, result._outcome.parameters
    arrays = [layout.parameters[name] for name in names or layout.parameters]
    rows = [[array.entry_name(at), float(values[array.name][at])] for array, at in islice(entries(arrays), most)]
    return Table(["parameter", "value"], rows, sum(array.size for array in arrays) - len(rows), "Parameters")


def spaced(count: int, most: int | None) -> list[int]:
    """Up to `most` evenly spaced places among `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most or count)).round().astype(int).tolist()


def trace(records: Sequence[Record], most: int | None = None) -> Table:
    """The scalar fields of the records."""
    picks = spaced(len(records), most)
    fields = [vars(records[pick]) for pick in picks]
    columns = list(dict.fromkeys(name for record in fields for name, value in record.items() if not np.ndim(value)))
    return Table(columns, [[record.get(name) for name in columns] for record in fields], len(records) - len(picks))
