"""The tables of a result, as plain cells that the terminal and the page both show."""

import importlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Named
from eqmodel._language.printing.statements import counted
from eqmodel._results.values import Values
from eqsolvers.monitor import Record

_EXTRAS = {"matplotlib": "plot", "distributed": "dask"}
# With more variables or constraints than this, a summary opens with a row for each array.
MOST_LISTED = 30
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


def cell(value: object) -> str:
    if value is None:
        return ""
    return f"{value + 0.0:.6g}" if isinstance(value, float) else str(value)


def entries(arrays: Iterable[Named]) -> Iterator[tuple[Named, int]]:
    return ((array, position) for array in arrays for position in range(array.size))


def _bound_note(result: Values, place: int) -> str:
    outcome = result._outcome
    x, lower, upper, push = (array[place] for array in (outcome.x, outcome.lower, outcome.upper, outcome.conditions))
    if lower == upper:
        return "fixed"
    if place in (outcome.integers or ()):
        return "integer"
    if outcome.active[place]:
        return f"held by its {'lower' if push > 0 else 'upper'} bound, multiplier {abs(push):.6g}"
    # A value that is only shown as 0 is not on a bound of 0.
    if x not in (lower, upper) or (outcome.noise is not None and place in outcome.noise.x):
        return ""
    return f"at its {'lower' if x == lower else 'upper'} bound, with multiplier 0"


def name_of(what: object) -> str:
    """What to call a variable, a constraint or an expression on a plot or a table."""
    name = str(getattr(what, "name", what))
    return "value" if name.startswith("<expression") or len(name) > LONGEST_NAME else name


def axis_names(array: Named | Tensor) -> list[str]:
    return [
        "" if axis is None else "-".join(str(name) for name in axis.levels or [axis.name] if name is not None)
        for axis in array.axes
    ]


def shape_text(array: Named | Tensor) -> str:
    return " x ".join(f"{length:,} {name}".strip() for length, name in zip(array.shape, axis_names(array))) or "1"


def is_large(result: Values) -> bool:
    return max(result._layout.size, result._layout.rows) > MOST_LISTED


def _range(values: np.ndarray) -> list[float | None]:
    return [float(values.min()), float(values.max())] if values.size else [None, None]


def overview(result: Values, most: int) -> list[Table]:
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
    for constraint in islice(layout.constraints.values(), most if has_multipliers(result) else 0):
        span = layout.span(constraint)
        binding = int((~outcome.active[layout.size :][span]).sum()) if result.solved else None
        rows.append([constraint.name, shape_text(constraint), *_range(outcome.multipliers[span]), binding])
    if rows:
        columns = ["constraint", "shape", "least multiplier", "most", "binding"]
        tables.append(Table(columns, rows, len(layout.constraints) - len(rows), "Constraints"))
    return tables


def variables(result: Values, most: int, places: np.ndarray | None = None) -> Table:
    layout, x = result._layout, result._outcome.x
    places = np.arange(layout.size) if places is None else places
    rows = [
        [layout.variable_name(place), float(x[place]), _bound_note(result, place)] for place in places[:most].tolist()
    ]
    return Table(["variable", "value", ""], rows, len(places) - len(rows), "Values")


def payoffs(result: Values, most: int) -> Table:
    values = result._payoff_values()
    families = [family for family in result._layout.families.values() if family.has_objective]
    names = (family.member_name(member) for family in families for member in range(family.size))
    rows = [[name, value] for name, value in zip(names, values[:most].tolist())]
    return Table(["player", "objective"], rows, len(values) - len(rows), "Objectives")


def uplifts(result: Values, most: int) -> Table:
    """Of a market without an equilibrium, the largest first. It has no rows for any other result."""
    values = np.empty(0) if result._outcome.uplifts is None else result._outcome.uplifts
    players = np.argsort(-values, kind="stable")[:most].tolist()
    rows = [[result._layout.player_name(player), float(values[player])] for player in players]
    return Table(["player", "uplift"], rows, len(values) - len(rows), "Uplifts")


def has_multipliers(result: Values) -> bool:
    """A market's dispatch is not the players' best reply to its prices, so their constraints have none there."""
    return result._outcome.uplifts is None


def constraints(result: Values, most: int, places: np.ndarray | None = None) -> Table:
    """The binding ones first, and in a large model those with the largest multipliers."""
    layout, outcome = result._layout, result._outcome
    multipliers, slacks = outcome.multipliers[: layout.rows], outcome.conditions[layout.size :]
    is_slack = outcome.active[layout.size :][: layout.rows]
    order = np.lexsort([-np.abs(multipliers), is_slack]) if is_large(result) else np.argsort(is_slack, kind="stable")
    order = order if places is None else order[np.isin(order, places)]
    order = order if has_multipliers(result) else order[:0]
    rows = [
        [layout.row_name(row), float(multipliers[row]), float(slacks[row]), _row_note(result, row)]
        for row in order[:most].tolist()
    ]
    return Table(["constraint", "multiplier", "slack", ""], rows, len(order) - len(rows), "Multipliers")


def summary(result: Values, most: int, detail: int | None = None) -> list[Table]:
    """Strategies, payoffs and constraints. A large model gets the overview, and then `detail` entries of each."""
    result = result._shown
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
    return [table for table in [chosen(result, most), uplifts(result, most), *parts] if table.rows]


def chosen(result: Values, most: int) -> Table:
    """The parameters that `optimize` or `calibrate` chose."""
    table = parameters(result, most, result._outcome.chosen or ())
    table, errors = replace(table, columns=["chosen", "value"], title="Chosen"), result._outcome.standard_errors or {}
    if not any(np.isfinite(each).any() for each in errors.values()):
        return table
    flat = np.concatenate([errors[name] for name in result._outcome.chosen or ()])[:most].tolist()
    unidentified = set(result.unidentified or ())
    rows = [
        [*row, None if np.isnan(error) else error, "not identified" * (row[0] in unidentified)]
        for row, error in zip(table.rows, flat)
    ]
    return replace(table, columns=[*table.columns, "standard error", ""], rows=rows)


def residuals(result: Values, most: int) -> Table:
    """The data of a calibration, in the order of their shares in the sum of squares."""
    rows: list[list[Any]] = []
    count = 0
    for each in result._outcome.observations or ():
        places = np.flatnonzero(each.weights > 0)
        columns = np.column_stack([each.observed, each.fitted, each.residuals, each.weights])
        worst = places[np.argsort(-each.squares[places], kind="stable")[:most]]
        rows += [[each.quantity.entry_name(at), *columns[at].tolist()] for at in worst.tolist()]
        count += len(places)
    rows = sorted(rows, key=lambda row: -row[-1] * row[-2] ** 2)[:most]
    return Table(["quantity", "observed", "fitted", "residual", "weight"], rows, count - len(rows), "Residuals")


def _row_note(result: Values, row: int) -> str:
    # A multiplier held at its bound of 0 is a slack constraint.
    return "" if not result.solved or result._outcome.active[result._layout.size + row] else "binding"


def headline(result: Values) -> str:
    return f"{result._layout.name}: {result.status}"


def work(result: Values) -> str:
    stages = list(dict.fromkeys(record.stage for record in result._outcome.records))
    method = f"{result.method} ({', '.join(stages)})" if stages and stages != [result.method] else result.method
    counts = f"{counted(result.iterations, 'iteration')}, {counted(result.evaluations, 'evaluation')}"
    return (
        f"{method}: {counts}, {result.seconds:.3g} s; residual {result.residual:.1e}, violation {result.violation:.1e}"
    )


def parameters(result: Values, most: int, names: Iterable[str]) -> Table:
    layout, values = result._layout, result._outcome.parameters
    arrays = [layout.parameters[name] for name in names]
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
