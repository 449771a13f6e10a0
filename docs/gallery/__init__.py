"""The gallery: a picture and a caption for each file in models/, and the page docs/gallery.md that shows them.

Each module in SECTIONS is a section of the page, under its docstring. In it, a function named like a model file draws
that model on `ax`, from the names that the file defines. The first line of the function's docstring is the entry's
title, and the rest is its caption. `python run.py gallery NAME` draws one picture and writes the page again.
"""

import inspect
import io
import runpy
from collections.abc import Callable
from pathlib import Path
from types import ModuleType, SimpleNamespace

from matplotlib import rc_context
from matplotlib.figure import Figure
from PIL import Image

from . import economies, forms, games, leaders, networks

SECTIONS = (games, networks, economies, leaders, forms)
DOCS = Path(__file__).resolve().parent.parent
PAGE, PICTURES, MODELS = DOCS / "gallery.md", DOCS / "images" / "gallery", DOCS.parent / "models"
STYLE = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "font.size": 9}
# A palette of this many colours keeps a picture to about 10 kB.
COLOURS = 48

OPENING = """\
# Gallery of models

<!-- Written by `python run.py gallery` from docs/gallery/. Edit the captions there. -->

The quickest way to write a model is to copy one that is like yours. Each entry here is a file in `models/` that runs
as it stands, and says at its top where its numbers come from. To solve one, and to change one of its parameters:

```sh
eqmodel solve models/cournot.py
eqmodel solve models/cournot.py --set elasticity=1.5
```
"""


def drawers(*sections: ModuleType) -> dict[str, Callable]:
    """The functions of these sections, by the name of their model file."""
    return {
        name: function
        for section in sections
        for name, function in vars(section).items()
        if inspect.isfunction(function) and function.__module__ == section.__name__ and not name.startswith("_")
    }


def page() -> str:
    parts = [OPENING]
    for section in SECTIONS:
        parts.append(f"## {section.__doc__.rstrip('.')}\n")
        for name, function in drawers(section).items():
            title, _, caption = inspect.getdoc(function).partition(".\n\n")
            parts.append(f"### {title}\n\n[models/{name}.py](../models/{name}.py)\n\n{caption}\n")
            parts.append(f"![{title}](images/gallery/{name}.png)\n")
    return "\n".join(parts)


def draw(name: str) -> Figure:
    with rc_context(STYLE):
        figure = Figure(figsize=(6, 2.8), dpi=100, layout="constrained")
        ax = figure.subplots()
        drawers(*SECTIONS)[name](ax, SimpleNamespace(**runpy.run_path(str(MODELS / f"{name}.py"))))
        if ax.get_legend_handles_labels()[0]:
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def save(figure: Figure, path: Path) -> None:
    figure.savefig(buffer := io.BytesIO(), format="png")
    Image.open(buffer).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
