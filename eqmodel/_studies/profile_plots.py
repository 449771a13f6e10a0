"""The performance and data profiles of a comparison."""

from typing import Any

import numpy as np

from eqmodel._results.canvas import axes_for, finish


def plot_profiles(comparison: Any, axes: Any) -> Any:
    left, right = axes_for(axes, columns=2)
    costs, cost = comparison.costs, comparison.cost.replace("_", " ")
    with np.errstate(all="ignore"):
        spans = costs / costs.min(axis=1, keepdims=True), costs / (comparison._sizes[:, None] + 1)
    worst, dearest = (span[np.isfinite(span)].max(initial=1e-9) for span in spans)
    ratios, budgets = np.geomspace(1, max(2, 1.1 * worst), 400), np.linspace(0, 1.05 * dearest, 400)
    panels = (
        (
            left,
            ratios,
            comparison.performance_profile(ratios),
            "performance profile",
            f"{cost}, as a ratio to the least",
        ),
        (right, budgets, comparison.data_profile(budgets), "data profile", f"{cost} / (n + 1)"),
    )
    for ax, ticks, shares, title, label in panels:
        legend = [
            (ax.step(ticks, shares[name], where="post", ls=("-", "--", "-.", ":")[number % 4])[0], name)
            for number, name in enumerate(shares)
        ]
        ax.set_ylim(-0.02, 1.02)
        finish(ax, title, label, "share of the models", legend)
    left.set_xscale("log", base=2)
    left.xaxis.set_major_formatter("{x:g}")
    return left.figure
