"""Draws a leader's objective against one entry of its choice, with the followers in equilibrium at every point."""

from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._leaders.followers import Followers
from eqmodel._leaders.hierarchy import Hierarchy
from eqmodel._leaders.mpcc.form import Form
from eqmodel._results.canvas import axes_for, finish
from eqmodel._results.sensitivity import parameter_places
from eqsolvers.monitor import Monitor

POINTS = 81
# A change of the followers' active set is narrowed by this many halvings, for up to so many changes.
HALVINGS, MOST_KINKS = 14, 40
# Between two points that close, a change of this share of the curve's height is a jump.
JUMP = 1e-2
# After so many points in a row without an equilibrium, only Newton's method is tried.
PATIENCE = 3


class Sample(NamedTuple):
    """The objective is NaN where no equilibrium was found."""

    level: float
    objective: float
    is_feasible: bool
    active_set: bytes
    z: np.ndarray


class _Curve:
    def __init__(self, hierarchy: Hierarchy, entry: int) -> None:
        goal = next(goal for goal in hierarchy.goals if entry in goal.entries)
        self.form, self.followers, self.entry = Form(hierarchy, goal), Followers(hierarchy, Monitor()), entry
        self._failures = 0

    def at(self, level: float, z: np.ndarray) -> Sample:
        form, followers, u = self.form, self.followers, self.form.hierarchy.start
        u[self.entry] = level
        reply = followers.reply(u, z)
        verdict = None if reply is None else followers.judge(u, reply)
        if not verdict and self._failures < PATIENCE:
            verdict = followers.equilibrium(u, z)
        self._failures = 0 if verdict else self._failures + 1
        if not verdict:
            return Sample(level, np.nan, False, b"", z)
        w = form.point(u, z := followers.point_of(verdict))
        active_set = verdict._reported[1][: len(z)].tobytes()
        return Sample(level, form.goal.signed(form.cost(w)), not form.broken(w, np.abs(w), 1e-6), active_set, z)

    def outward(self, levels: np.ndarray, z: np.ndarray) -> list[Sample]:
        """Each from the last, so that the curve keeps to the result's branch of equilibria."""
        samples: list[Sample] = []
        for level in levels:
            samples.append(self.at(level, samples[-1].z if samples else z))
        return samples

    def narrowed(self, left: Sample, right: Sample) -> tuple[Sample, Sample]:
        for _ in range(HALVINGS):
            middle = self.at((left.level + right.level) / 2, left.z)
            left, right = (middle, right) if middle.active_set == left.active_set else (left, middle)
        return left, right


def plot_profile(hierarchy: Hierarchy, z: np.ndarray, along: Any, span: Any, ax: Any) -> Any:
    entry = _entry(hierarchy, along)
    curve, chosen = _Curve(hierarchy, entry), float(hierarchy.start[entry])
    levels = np.linspace(*_span(hierarchy, entry, span), POINTS)
    if is_integer := hierarchy.is_integer[entry]:
        levels = np.unique(np.clip(levels.round(), hierarchy.lower[entry], hierarchy.upper[entry]))
    z = curve.followers.system(hierarchy.start).join(*np.split(z, [curve.followers.primal]))
    here = curve.at(chosen, z)
    samples = [*curve.outward(levels[levels < chosen][::-1], z)[::-1], *curve.outward(levels[levels > chosen], z)]
    samples = sorted(samples + [here] * bool(levels[0] <= chosen <= levels[-1]), key=lambda sample: sample.level)
    changes = [pair for pair in pairwise(samples) if pair[0].active_set != pair[1].active_set and not is_integer]
    kinks = [curve.narrowed(*pair) for pair in changes[:: 1 + len(changes) // MOST_KINKS]]
    ax = axes_for(ax)
    legend = _draw_whole(ax, samples) if is_integer else _draw(ax, samples, kinks)
    mark = ax.plot(chosen, here.objective, "*", ms=15, color="gold", markeredgecolor="black", zorder=5)[0]
    title = f"{hierarchy.followers.layout.name}: objective of the {curve.form.goal.title}"
    return finish(ax, title, hierarchy.entry_name(entry), "objective", [*legend, (mark, "the choice")])


def _draw(ax: Any, samples: list[Sample], kinks: list[tuple[Sample, Sample]]) -> list[tuple[Any, str]]:
    known = [sample.objective for sample in samples if np.isfinite(sample.objective)]
    height = np.ptp(known) if known else 0.0
    jumps = [(left, right) for left, right in kinks if abs(left.objective - right.objective) > JUMP * height]
    # A point without a value between its two ends breaks the line at a jump.
    breaks = [left._replace(level=(left.level + right.level) / 2, objective=np.nan) for left, right in jumps]
    everything = sorted([*samples, *(end for kink in kinks for end in kink), *breaks], key=lambda sample: sample.level)
    levels, values, is_feasible = (np.array(column) for column in [*zip(*everything)][:3])
    legend = [
        (ax.plot(levels, np.where(is_feasible, values, np.nan), color="C0", lw=2)[0], "at the followers' equilibrium")
    ]
    if (np.isfinite(values) & ~is_feasible).any():
        legend.append((ax.plot(levels, values, ":", color="0.5", zorder=1)[0], "breaks a constraint"))
    if kinks:
        ends = np.array([end[:2] for kink in kinks for end in kink]).T
        legend.append((ax.plot(*ends, "o", color="C3", mfc="white", ms=5)[0], "a follower's constraint changes"))
    return legend


def _draw_whole(ax: Any, samples: list[Sample]) -> list[tuple[Any, str]]:
    """As dots, since nothing lies between two whole numbers."""
    levels, values, is_feasible = (np.array(column) for column in [*zip(*samples)][:3])
    ax.xaxis.get_major_locator().set_params(integer=True)
    kinds = (is_feasible, "o", "C0", "at the followers' equilibrium"), (~is_feasible, "x", "0.5", "breaks a constraint")
    return [
        (ax.plot(levels[kept], values[kept], marker, color=colour)[0], label)
        for kept, marker, colour, label in kinds
        if np.isfinite(values[kept]).any()
    ]


def _entry(hierarchy: Hierarchy, along: Any) -> int:
    if not len(hierarchy.places):
        raise ModelError("The leader has no variable, so there is nothing to draw its objective against.")
    if along is None:
        return int((hierarchy.lower < hierarchy.upper).argmax())
    if isinstance(along, str) and along in (names := [*map(hierarchy.entry_name, range(len(hierarchy.places)))]):
        return names.index(along)
    entries = []
    with suppress(ModelError):
        entries = np.flatnonzero(np.isin(hierarchy.places, parameter_places(hierarchy.followers, along)[0])).tolist()
    if len(entries) != 1:
        raise ModelError(f"`along` must be one entry of what is chosen, such as '{hierarchy.entry_name(0)}'.")
    return int(entries[0])


def _span(hierarchy: Hierarchy, entry: int, span: Any) -> tuple[float, float]:
    """The bounds, or where one is missing or very far, a stretch about the choice."""
    lower, upper, chosen = hierarchy.lower[entry], hierarchy.upper[entry], hierarchy.start[entry]
    if span is None:
        reach = 2 * abs(chosen) or 1.0
        is_near = np.isfinite(upper - lower) and (chosen == 0 or upper - lower <= 50 * reach)
        return (lower, upper) if is_near else (max(lower, chosen - reach), min(upper, chosen + reach))
    if np.shape(span) != (2,) or not np.isfinite(span).all() or not span[0] < span[1]:
        raise ValueError(f"span is {span!r}, and must be two finite numbers, the lower first.")
    return span
