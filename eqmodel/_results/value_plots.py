"""Draws a labelled array: lines along an ordered axis, bars over categories, and a heat map for many series."""

from typing import Any

import numpy as np

from eqmodel._language.arrays.tensor import Tensor, entry_label
from eqmodel._results import frames
from eqmodel._results.canvas import LEGEND_ENTRIES, finish, plain_text

# More categories than this get no bar each.
MOST_BARS = 60
TICKS = 12


def _positions(index: Any) -> Any:
    """Where an ordered axis puts its entries, or None for categories."""
    if hasattr(index, "to_timestamp"):
        return index.to_timestamp().to_numpy()
    is_ordered = index.nlevels == 1 and index.dtype.kind in "iufM" and len(index) > 3 and index.is_monotonic_increasing
    return index.to_numpy() if is_ordered else None


def _tick(axis: Any, index: Any, most: int, turn: bool) -> None:
    # A whole stride keeps the labels evenly apart.
    places = np.arange(0, len(index), -(-len(index) // most))
    is_time = index.nlevels == 1 and index.dtype.kind == "M"
    shown = index[places].astype(str).str.removesuffix(":00") if is_time else index[places]
    labels = [plain_text(", ".join(map(str, label)) if isinstance(label, tuple) else label) for label in shown.tolist()]
    is_crowded = turn and sum(map(len, labels)) > 50
    axis.set_ticks(places, labels, **({"rotation": 30, "ha": "right"} if is_crowded else {}))


def _axis_title(index: Any) -> str:
    return ", ".join(str(name) for name in index.names if name is not None)


def plot_values(values: Tensor, title: str, name: str, ax: Any, is_by_player: bool = False) -> Any:
    """With `is_by_player` the one axis holds players, who are categories even if they are numbered."""
    if not values.ndim:
        ax.bar([0], [float(values.entries)], tick_label=[plain_text(name)])
        return finish(ax, title, "", name, [])
    indexes = [frames.index_of(axis, length) for axis, length in zip(values.axes, values.shape)]
    along = max(range(values.ndim), key=lambda number: (_positions(indexes[number]) is not None, values.shape[number]))
    index, others = indexes[along], [number for number in range(values.ndim) if number != along]
    series = np.moveaxis(values.entries, along, -1).reshape(-1, len(index))
    axes, shape = tuple(values.axes[number] for number in others), tuple(values.shape[number] for number in others)
    positions = None if is_by_player else _positions(index)
    if len(series) > LEGEND_ENTRIES:
        ax.figure.colorbar(ax.imshow(series, aspect="auto", interpolation="nearest"), ax=ax, label=plain_text(name))
        rows = (
            indexes[others[0]]
            if len(others) == 1
            else frames.table(Tensor(None, np.zeros((*shape, 1)), (*axes, None)), "").index.droplevel(-1)
        )
        _tick(ax.xaxis, index, TICKS // 2, turn=True)
        _tick(ax.yaxis, rows, 2 * TICKS, turn=False)
        figure = finish(ax, title, _axis_title(index), _axis_title(rows), [])
        ax.grid(False)
        return figure
    if positions is None and series.size <= MOST_BARS:
        width = 0.8 / len(series)
        handles = [
            ax.bar(np.arange(len(index)) - 0.4 + (number + 0.5) * width, line, width)
            for number, line in enumerate(series)
        ]
    else:
        handles = ax.plot(np.arange(len(index)) if positions is None else positions, series.T, lw=1.2)
    if positions is None:
        _tick(ax.xaxis, index, MOST_BARS if series.size <= MOST_BARS else TICKS, turn=True)
    elif positions.dtype.kind in "MO":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    legend = [(handle, entry_label(axes, shape, number)) for number, handle in enumerate(handles)] if others else []
    return finish(ax, title, _axis_title(index), name, legend)
