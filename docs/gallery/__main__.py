"""Draws the pictures of the models that are named, or else of all, and writes the page."""

import sys

from . import PAGE, PICTURES, SECTIONS, draw, drawers, page, save

known = drawers(*SECTIONS)
if unknown := [name for name in sys.argv[1:] if name not in known]:
    sys.exit(f"No section in docs/gallery has a function called {unknown[0]!r}. Add one, named like the model file.")
for name in sys.argv[1:] or known:
    save(draw(name), PICTURES / f"{name}.png")
PAGE.write_text(page(), encoding="utf-8", newline="\n")
