"""The picture of a calibration: fitted against observed."""

from typing import Any

import numpy as np

from eqmodel._results.canvas import finish, plain_text
from eqmodel._results.observations import Observation

MARKERS = "os^Dv"
# With more points than this they are drawn small and pale, so that their density shows.
CROWDED = 100
# So many of the worst fits are named, if they miss by this share of the picture and are this far from each other.
MOST_NAMED, VISIBLE, APART = 3, 0.01, 0.08


def plot_fit(observations: list[Observation], title: str, ax: Any) -> Any:
    seen = [(each, np.flatnonzero(np.isfinite(each.residuals))) for each in observations]
    seen = [(each, places) for each, places in seen if len(places)]
    style = {"s": 9, "alpha": 0.5} if sum(len(places) for _, places in seen) > CROWDED else {"s": 30, "alpha": 0.85}
    legend = []
    for number, (each, places) in enumerate(seen):
        marker = MARKERS[number % len(MARKERS)]
        points = ax.scatter(each.observed[places], each.fitted[places], marker=marker, linewidths=0, **style)
        legend.append((points, each.quantity.name))
    limits = [*ax.get_xlim(), *ax.get_ylim()]
    ends = min(limits), max(limits)
    (diagonal,) = ax.plot(ends, ends, color="0.5", linewidth=1, zorder=0)
    ax.set(xlim=ends, ylim=ends)
    _name_the_worst(seen, ends, ax)
    return finish(ax, title, "observed", "fitted", [*legend, (diagonal, "perfect fit")])


def _name_the_worst(seen: list[tuple[Observation, np.ndarray]], ends: tuple[float, float], ax: Any) -> None:
    worst = [(each, at) for each, places in seen for at in places[np.argsort(-each.squares[places])[:MOST_NAMED]]]
    named: list[np.ndarray] = []
    for each, at in sorted(worst, key=lambda pair: -pair[0].squares[pair[1]])[:MOST_NAMED]:
        point = np.array([each.observed[at], each.fitted[at]])
        x, y = shares = (point - ends[0]) / (ends[1] - ends[0])
        if abs(x - y) > VISIBLE and all(np.abs(shares - other).max() > APART for other in named):
            named.append(shares)
            # Away from the diagonal, unless that would leave the picture.
            is_left = x > 0.75 or (x < y and x > 0.25)
            ax.annotate(
                plain_text(each.quantity.entry_name(int(at))),
                point,
                xytext=(-4 if is_left else 4, 4 if x < y else -4),
                textcoords="offset points",
                ha="right" if is_left else "left",
                va="bottom" if x < y else "top",
                fontsize="x-small",
            )
