"""Draws a network, with each link as wide as its flow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eqmodel._errors import ModelError, listing
from eqmodel._language.arrays.labels import is_pandas
from eqmodel._results import tables
from eqmodel._results.canvas import finish, plain_text
from eqmodel._results.used_routes import UsedRoutes

# In points: the width of an empty link, and of the busiest in a small network.
THINNEST, WIDEST = 0.3, 7.0
# Up to this many nodes, each gets its label and each link an arrow.
FEW_NODES = 60


def plot_network(
    used: UsedRoutes, flows: np.ndarray, shades: np.ndarray, positions: Any, names: tuple[str, str, str], ax: Any
) -> Any:
    """`names` are those of the model, of the flows and of the shades."""
    linked = np.unique([used.tails, used.heads])
    places = np.zeros((len(used.nodes), 2))
    places[linked] = _places([used.nodes[node] for node in linked], positions)
    starts, ends = _side_by_side(used, places[used.tails], places[used.heads], np.ptp(places[linked], axis=0).max())
    widest = WIDEST * min(1.0, (FEW_NODES / len(linked)) ** 0.25)
    widths = THINNEST + widest * np.nan_to_num(flows / (np.abs(flows).max() or 1.0)).clip(0.0)
    lines = tables.extra("matplotlib.collections").LineCollection(
        np.stack([starts, ends], axis=1), array=shades, linewidths=widths, cmap="viridis_r", capstyle="butt"
    )
    ax.add_collection(lines)
    ax.figure.colorbar(lines, ax=ax, label=plain_text(names[2]), shrink=0.8)
    if len(linked) <= FEW_NODES:
        for start, end in zip(starts, ends):
            arrow = {"arrowstyle": "->", "color": "0.25", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
            ax.annotate("", start + 0.62 * (end - start), start + 0.61 * (end - start), arrowprops=arrow)
        for node in linked:
            box = {"boxstyle": "round", "facecolor": "white", "edgecolor": "0.4"}
            ax.text(*places[node], plain_text(used.nodes[node]), ha="center", va="center", size="small", bbox=box)
    ax.margins(0.08)
    ax.autoscale_view()
    figure = finish(ax, f"{names[0]}: the widest link has {names[1]} = {flows.max():.4g}", "", "", [])
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    return figure


def _places(nodes: list[Any], positions: Any) -> np.ndarray:
    if is_pandas(positions, "DataFrame"):
        columns = {str(name).lower(): name for name in positions.columns}
        table = positions[[columns["x"], columns["y"]]] if {"x", "y"} <= columns.keys() else positions
        positions = dict(zip(table.index, table.to_numpy()))
    wanted = "Give a dict from each node to (x, y), or a DataFrame by node with the columns x and y."
    if not isinstance(positions, Mapping):
        raise TypeError(f"The positions are a {type(positions).__name__}. {wanted}")
    if missing := [repr(node) for node in nodes if node not in positions]:
        raise ModelError(f"There is no position for {listing(missing)}. {wanted}")
    for node in nodes:
        place = np.asarray(positions[node])
        if place.shape != (2,) or place.dtype.kind not in "iuf" or not np.isfinite(place).all():
            raise ModelError(f"The position of {node!r} is {positions[node]!r}. {wanted}")
    return np.array([positions[node] for node in nodes], dtype=float)


def _side_by_side(
    used: UsedRoutes, starts: np.ndarray, ends: np.ndarray, extent: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each link keeps to its right, and parallel ones further right, so that none hides another."""
    keys = used.tails.astype(np.int64) * len(used.nodes) + used.heads
    order, lanes = np.argsort(keys, kind="stable"), np.empty(len(keys))
    lanes[order] = np.arange(len(keys)) - keys[order].searchsorted(keys[order])
    along = ends - starts
    lengths = np.hypot(*along.T)
    right = along[:, ::-1] * [1, -1] / np.where(lengths > 0, lengths, 1.0)[:, None]
    shift = right * (1 + 2 * lanes[:, None]) * min(0.012 * extent, 0.1 * np.median(lengths))
    return starts + shift, ends + shift
