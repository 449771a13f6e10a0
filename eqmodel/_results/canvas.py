"""What all the pictures share. Matplotlib is imported only when one is drawn."""

from collections.abc import Sequence
from typing import Any

from eqmodel._results import tables
from eqmodel._results.text import printable

SIZE = (7.2, 4.4)
LEGEND_ENTRIES = 12


def plain_text(name: object) -> str:
    """Matplotlib would typeset what stands between dollar signs."""
    return printable(str(name)).replace("$", r"\$")


def axes_for(ax: Any, columns: int = 1) -> Any:
    if ax is not None:
        if columns == 1 and not hasattr(ax, "plot"):
            raise TypeError(f"ax is {ax!r}, and must be a Matplotlib Axes. Give any other argument by its name.")
        return ax
    size = SIZE if columns == 1 else (10, 3.8)
    return tables.extra("matplotlib.pyplot").subplots(1, columns, figsize=size, layout="constrained")[1]


def finish(ax: Any, title: str, x: str, y: str, legend: Sequence[tuple[Any, str]]) -> Any:
    ax.set(title=plain_text(title), xlabel=plain_text(x), ylabel=plain_text(y))
    ax.grid(alpha=0.25)
    if 0 < len(legend) <= LEGEND_ENTRIES:
        # Set afterwards, because `legend` drops a label that begins with an underscore.
        box = ax.legend([handle for handle, _ in legend], ["."] * len(legend), fontsize="small")
        for label, (_, name) in zip(box.get_texts(), legend):
            label.set_text(plain_text(name))
    return ax.figure
