"""Carries numbers between the problems that stand for one model, by the names of their variables and constraints."""

import numpy as np

from eqmodel._compiler.kkt import System
from eqmodel._language.layout import Layout

# The entries that follow the constraints', such as those of kinks. No name is empty.
HIDDEN = ""


def of_rows(constraint: str) -> str:
    """A constraint may have the name of a variable."""
    return f"\0{constraint}"


def spans(layout: Layout) -> dict[str, slice]:
    """The places in z of each variable, and then of each constraint."""
    found = {name: layout.span(variable) for name, variable in layout.variables.items()}
    for name, rows in layout.constraints.items():
        found[of_rows(name)] = slice(layout.size + layout.span(rows).start, layout.size + layout.span(rows).stop)
    return found


def by_name(layout: Layout, z: np.ndarray) -> dict[str, np.ndarray]:
    return {name: z[span] for name, span in spans(layout).items()} | {HIDDEN: z[layout.size + layout.rows :]}


def laid_out(layout: Layout, known: dict[str, np.ndarray], hidden: int = 0) -> np.ndarray:
    """With 0 for whatever is not known at its right size."""
    z = np.zeros(layout.size + layout.rows + hidden)
    for name, span in (spans(layout) | {HIDDEN: slice(len(z) - hidden, len(z))}).items():
        if len(known.get(name, ())) == span.stop - span.start > 0:
            z[span] = known[name]
    return z


def from_names(system: System, known: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """x and the multipliers."""
    layout = system.instance.problem.layout
    neutral = system.join(system.instance.lower)[layout.size + layout.rows :]
    if len(known.get(HIDDEN, ())) != len(neutral):
        known = known | {HIDDEN: np.nan_to_num(neutral, posinf=0.0, neginf=0.0)}
    z = laid_out(layout, known, len(neutral))
    return system.instance.clip(z[: layout.size]), z[layout.size :]
