"""The pictures of a solve, and of a sweep."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._errors import ModelError
from eqmodel._language.declarations import Named
from eqmodel._language.handles import Constraint
from eqmodel._language.layout import Layout
from eqmodel._language.verbs.data import read
from eqmodel._results import tables
from eqmodel._results.canvas import LEGEND_ENTRIES, axes_for, finish
from eqmodel._results.values import Values
from eqmodel._subsolvers.gap import Gap

KINDS = ("convergence", "best_response", "partition")
GRID = 241


def kinds_for(result: Values) -> list[str]:
    is_plain = result._instance is not None and result._outcome.chosen is None and result._source.sources is None
    if not (is_plain and not result._outcome.routes and result._layout.size == 2 and np.isfinite(result.x).all()):
        return ["convergence"]
    return [kind for kind in KINDS if kind != "partition" or result._outcome.partition is not None]


def plot_result(result: Values, kind: str, ax: Any) -> Any:
    drawers = {"convergence": _convergence, "best_response": _best_response, "partition": _partition}
    if kind not in kinds_for(result):
        solver = ", solved by 'direct' or 'lipschitz-direct'" * (kind == "partition")
        raise ModelError(
            f"The {kind} plot needs a model with two variables{solver}, and a result that was not loaded from a file."
        )
    with np.errstate(all="ignore"):
        return drawers[kind](result, axes_for(ax))


def _convergence(result: Values, ax: Any) -> Any:
    records = result._outcome.records
    if records and hasattr(records[0], "objective"):
        return _objectives(result, ax)
    by_evaluation = any(hasattr(record, "boxes") or hasattr(record, "grid") for record in records[:1])
    position = "evaluations" if by_evaluation else "iteration"
    measures = np.abs([record.gap if record.residual is None else record.residual for record in records])
    # An exact 0 has no place on a logarithmic axis.
    floor = min(measures[measures > 0].min(initial=1.0), 1e-16)
    legend: dict[str, Any] = {}
    for stage, members in groupby(zip(records, measures), lambda pair: pair[0].stage):
        run, values = zip(*members)
        name = f"{'gap' if run[0].residual is None else 'residual'} ({stage})"
        colour = legend[name].get_color() if name in legend else f"C{len(legend)}"
        marker = "o" if len(records) < 60 else ""
        (legend[name],) = ax.plot(
            [record[position] for record in run], np.maximum(values, floor), color=colour, marker=marker, ms=4
        )
    ax.set_yscale("log")
    ax.xaxis.get_major_locator().set_params(integer=True)
    if penalized := [record for record in records if hasattr(record, "epsilon")]:
        right, epsilons = ax.twinx(), [record.epsilon for record in penalized]
        steps = right.step([record[position] for record in penalized], epsilons, "--", where="post", color="C3")
        right.set(yscale="log", ylabel="penalty parameter", ylim=(min(epsilons) / 10, max(epsilons) * 10))
        legend["penalty parameter"] = steps[0]
    entries = [(line, name) for name, line in legend.items()]
    return finish(ax, tables.headline(result), position, "distance from equilibrium", entries)


def _objectives(result: Values, ax: Any) -> Any:
    """A leader's search: each stage's objective, and the bound."""
    records, legend = result._outcome.records, []
    for stage in dict.fromkeys(record.stage for record in records):
        points = np.array([(record.iteration, record.objective) for record in records if record.stage == stage])
        marker, fill = ("*", None) if stage == "followers" else ("o", "none")
        legend.append((ax.plot(*points.T, marker, ms=9 if fill is None else 5, mfc=fill)[0], stage))
    if bounds := [(record.iteration, record.bound) for record in records if hasattr(record, "bound")]:
        legend.append((ax.step(*np.transpose(bounds), "_--", where="post", color="0.4", ms=20)[0], "proved bound"))
    # Differences of rounding must not fill the picture.
    low, high = ax.get_ylim()
    margin = max(0.0, 0.01 * max(abs(low), abs(high)) - (high - low))
    ax.set(xlim=(-0.5, records[-1].iteration + 0.5), ylim=(low - margin, high + margin))
    ax.xaxis.get_major_locator().set_params(integer=True)
    return finish(ax, tables.headline(result), "iteration", "objective", legend)


def _plane(result: Values, ax: Any, title: str, legend: list[tuple[Any, str]]) -> Any:
    mark = ax.plot(*result.x, "*", ms=15, color="gold", markeredgecolor="black", zorder=5, clip_on=False)[0]
    names = [array.entry_name(at) for array, at in tables.entries(result._layout.variables.values())]
    entries = [*legend, (mark, "equilibrium" if result.solved else "best point")]
    return finish(ax, f"{result._layout.name}: {title}", names[0], names[1], entries)


def _mesh(low: np.ndarray, high: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The ticks of both axes, and all the points, with the first variable changing slowest."""
    ticks = np.linspace(low, high, count).T
    return ticks, np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, 2)


def _best_response(result: Values, ax: Any) -> Any:
    instance = result._live("This plot")
    path = np.array([record.x for record in result._outcome.records] + [result.x])
    extent = np.abs(path[[0, -1]]).max(axis=0)
    reach = np.maximum(extent, extent.max() / 4 or 1.0)
    shown = np.clip(path, result.x - 3 * reach, result.x + 3 * reach)
    low, high = (np.minimum(shown.min(axis=0), result.x - reach), np.maximum(shown.max(axis=0), result.x + reach))
    near = instance.upper - instance.lower <= 10 * reach
    low, high = (
        np.where(near, instance.lower, instance.clip(low - reach / 5)),
        np.where(near, instance.upper, instance.clip(high + reach / 5)),
    )
    with instance.problem.lock:
        legend = _reply_curves(instance, ax, *_mesh(low, high, GRID))
    legend.append((ax.plot(*path.T, "o-", color="0.25", lw=1, ms=3)[0], "iterates"))
    margin = 0.03 * (high - low) + 1e-9
    ax.set(xlim=(low[0] - margin[0], high[0] + margin[0]), ylim=(low[1] - margin[1], high[1] + margin[1]))
    return _plane(result, ax, "best responses", legend)


def _reply_curves(instance: Instance, ax: Any, ticks: np.ndarray, points: np.ndarray) -> list[tuple[Any, str]]:
    """For a cost: the best point of each line of the grid, a global reply. Otherwise: where F changes sign."""
    problem, system = instance.problem, System(instance)
    rows = problem.row_function.values_at(points, instance.p).reshape(GRID, GRID, -1)
    broken = (rows > 0) & ~problem.is_equality
    if broken.any():
        ax.contourf(*ticks, broken.any(axis=2).T, levels=[0.5, 1.5], colors=["0.9"])
    costs = problem.cost_function.values_at(points, instance.p).T.reshape(-1, GRID, GRID)
    cost_of = dict(zip(problem.optimizers.tolist(), costs))
    neutral = system.join(points[0])[2:]
    slopes = system.conditions.function.values_at(np.hstack([points, np.tile(neutral, (len(points), 1))]), instance.p)
    legend = []
    for axis, owner in enumerate(problem.owner):
        mine = (problem.row_owner == owner) | (problem.row_owner < 0)
        if owner in cost_of:
            cost = np.where(broken[..., mine].any(axis=2) | np.isnan(cost_of[owner]), np.inf, cost_of[owner])
            best = ticks[axis][cost.argmin(axis=axis)]
            # A reply on the edge of the picture lies beyond it, unless that edge is a bound.
            cut = np.isin(best, ticks[axis][[0, -1]]) & ~np.isin(best, [instance.lower[axis], instance.upper[axis]])
            best[cut | np.isinf(cost.min(axis=axis))] = np.nan
            line = ax.plot(*((best, ticks[1], "-") if axis == 0 else (ticks[0], best, "--")), color=f"C{axis}", lw=2)[0]
        else:
            values = slopes[:, axis].reshape(GRID, GRID).T
            if (values > 0).any() and (values < 0).any():
                ax.contour(*ticks, values, levels=[0], colors=f"C{axis}", linewidths=2)
            line = ax.plot([], [], color=f"C{axis}", lw=2)[0]
        legend.append((line, f"{'best' if owner in cost_of else 'balanced'} {problem.layout.variable_name(axis)}"))
    return legend + [(ax.fill([], [], color="0.9")[0], "breaks a constraint")] * bool(broken.any())


def _partition(result: Values, ax: Any) -> Any:
    instance = result._live("This plot")
    assert result._outcome.partition is not None
    lower, upper = result._outcome.partition
    with instance.problem.lock:
        gap = Gap(instance, linearized=True)
        # A gap that needs Ipopt costs milliseconds, so its grid is coarse.
        count = 90 if gap.objective.is_quadratic else 24
        ticks, points = _mesh(lower.min(axis=0), upper.max(axis=0), count)
        values = np.abs(gap.evaluate_many(points)).reshape(count, count).T
    largest = values[np.isfinite(values)].max(initial=1e-300)
    filled = ax.contourf(*ticks, np.log10(np.maximum(values, 1e-4 * largest)), levels=14, cmap="YlGnBu_r", alpha=0.85)
    ax.figure.colorbar(filled, ax=ax, label="log10 |gap|, with alpha = 1")
    corners = np.stack([lower, upper], axis=1)
    outlines = np.stack([corners[:, [0, 1, 1, 0], 0], corners[:, [0, 0, 1, 1], 1]], axis=-1)
    ax.add_collection(
        tables.extra("matplotlib.collections").PolyCollection(outlines, facecolors="none", edgecolors="0.15", lw=0.4)
    )
    figure = _plane(
        result, ax, f"{len(lower):,} boxes", [(ax.plot(*((lower + upper) / 2).T, ".", ms=2, color="C3")[0], "centres")]
    )
    ax.grid(False)
    return figure


def plot_sweep(layout: Layout, sweep: Sequence[Values], points: list[dict[str, Any]], what: Any, ax: Any) -> Any:
    ax = axes_for(ax)
    is_constraint = isinstance(what, Constraint) or (isinstance(what, str) and what in layout.constraints)
    values = [
        result.multiplier(what) if is_constraint else result.x if what is None else result[what] for result in sweep
    ]
    title = "value" if what is None else tables.name_of(what)
    arrays: list[Named] = [*layout.variables.values()]
    if what is not None:
        shape = np.shape(values[0])
        known = layout.constraints if is_constraint else layout.variables | layout.parameters
        arrays = [known.get(title) or Named(title, shape, read(what).axes)]
    names = [array.entry_name(at) for array, at in tables.entries(arrays)]
    if what is None and len(names) > LEGEND_ENTRIES:
        values = [[result.x[layout.span(array)].mean() for array in arrays] for result in sweep]
        names, title = [array.name for array in arrays], "mean of the entries"
    solved = np.array([result.solved for result in sweep])
    curves = np.where(solved[:, None], np.reshape(values, (len(sweep), -1)), np.nan)
    *outer, last = points[0]
    is_scalar = not layout.parameters[last].shape
    legend, failed = [], list[float]()
    for key, members in groupby(
        range(len(sweep)), lambda at: [f"{name} = {np.round(points[at][name], 6)}" for name in outer]
    ):
        rows = list(members)
        along = np.array([points[at][last] for at in rows]) if is_scalar else np.arange(len(rows))
        lines = ax.plot(along, curves[rows], marker="." if len(rows) <= 40 else "")
        legend += [(line, ", ".join([name, *key])) for line, name in zip(lines, names)]
        failed += list(along[~solved[rows]])
    if failed:
        marks = ax.plot(
            failed, np.zeros(len(failed)), "x", color="C3", transform=ax.get_xaxis_transform(), clip_on=False
        )
        legend.append((marks[0], "not solved"))
    return finish(
        ax,
        layout.name,
        last if is_scalar else f"number of the value of {last}",
        "multiplier" if is_constraint else title,
        legend,
    )
