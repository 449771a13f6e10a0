"""The pictures of a report, as images inside the page."""

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from itertools import islice
from typing import Any

import numpy as np

from eqmodel._results import plots, tables
from eqmodel._results.fit_plots import plot_fit
from eqmodel._results.pages.elements import paragraph
from eqmodel._results.text import printable
from eqmodel._results.value_plots import plot_values
from eqmodel._results.values import Values

# Draws on the Matplotlib axes that it is given.
Drawer = Callable[[Any], object]
ARRAY_PLOTS = 8
# Small enough that the lettering can be read with two abreast, or on a telephone.
INCHES, DOTS_PER_INCH = (5.6, 3.8), 150


def _of_values(result: Values) -> Iterator[tuple[str, Drawer]]:
    layout = result._layout
    for name, variable in layout.variables.items():
        if variable.size > 1 and np.isfinite((values := result._tensor(name)).entries).all():
            is_by_player = values.ndim == 1 and variable.members is not None
            yield name, partial(plot_values, values, name, name, is_by_player=is_by_player)
    for name, family in layout.families.items():
        if family.size > 1 and family.has_objective and np.isfinite((values := result._payoffs_of(name)).entries).all():
            title = f"{name}: objectives"
            yield title, partial(plot_values, values, title, "objective", is_by_player=True)


def _drawers(result: Values, draw_objective: Drawer | None) -> list[tuple[str, Drawer]]:
    """A solution's values come first. Without one, how the solve went matters most."""
    values = [*islice(_of_values(result._shown), ARRAY_PLOTS)]
    # Each point of this curve is a solve of the followers.
    if draw_objective and not tables.is_large(result):
        values.insert(0, ("objective", draw_objective))
    if result._outcome.observations:
        values.insert(0, ("fit", partial(plot_fit, result._outcome.observations, "Fit")))
    convergence, *plane = ((kind, partial(plots.plot_result, result, kind)) for kind in plots.kinds_for(result))
    progress = [convergence] * (len(result._outcome.records) > 1)
    return [*values, *plane, *progress] if result.solved else [*progress, *plane, *values]


def pictures(result: Values, draw_objective: Drawer | None) -> str:
    try:
        figure_class = tables.extra("matplotlib.figure").Figure
    except ImportError as error:
        return paragraph(f"There are no pictures. {error}")
    images = []
    for name, draw in _drawers(result, draw_objective):
        figure, image = figure_class(figsize=INCHES, layout="constrained"), io.BytesIO()
        draw(figure.subplots())
        figure.savefig(image, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
        encoded = base64.b64encode(image.getvalue()).decode()
        images.append(f'<img alt="{escape(printable(name))} plot" src="data:image/png;base64,{encoded}">')
    return f'<div class="pictures">{"".join(images)}</div>'
