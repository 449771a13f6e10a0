"""A Sphinx extension that writes a page in docs/api for each name in `eqmodel.__all__`, and their index."""

import inspect
import re
import shutil

from sphinx.application import Sphinx

import eqmodel

# The index groups the names by the folder of the source that defines them. Any other folder's go under OTHERS.
OTHERS = "Solving and studying"
GROUPS = {
    "_models": "Models and players",
    "_language": "Expressions, functions and sets",
    "_calls": OTHERS,
    "_results": "Results",
    "_checker": "Results",
    "_loading": "Files and Pyomo",
    "_pyomo": "Files and Pyomo",
    "_errors": "Errors and warnings",
}


def heading(text: str, line: str) -> str:
    return f"{text}\n{line * len(text)}\n\n"


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("eqmodel")


def directive(name: str) -> str:
    thing = getattr(eqmodel, name)
    if inspect.ismodule(thing):
        return f".. automodule:: eqmodel.{name}\n   :members:\n"
    if inspect.isclass(thing):
        # Most methods come from private base classes. Those of other libraries, and Expression's many, are left out.
        bases = [base for base in thing.__mro__[1:] if base is eqmodel.Expression or not is_ours(base)]
        left_out = ", ".join(base.__name__ for base in bases)
        # Users never construct a class whose docstring lists no arguments, so its private signature is hidden.
        signature = "" if "Args:" in (inspect.getdoc(thing) or "") else "()"
        return f".. autoclass:: eqmodel.{name}{signature}\n   :members:\n   :inherited-members: {left_out}\n"
    return f".. autofunction:: eqmodel.{name}\n"


def write_pages(app: Sphinx) -> None:
    folder = app.srcdir / "docs" / "api"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    groups: dict[str, list[str]] = {title: [] for title in GROUPS.values()}
    for name in eqmodel.__all__:
        thing = getattr(eqmodel, name)
        groups[GROUPS.get(inspect.getmodule(thing).__name__.split(".")[1], OTHERS)].append(name)
        (folder / f"{page_of(name)}.rst").write_text(heading(name, "=") + directive(name), encoding="utf-8")

    index = heading("API reference", "=") + "Each page shows what `help()` shows, after `import eqmodel as eq`.\n\n"
    for title, names in groups.items():
        index += heading(title, "-") + ".. autosummary::\n   :signatures: none\n\n"
        index += "".join(f"   ~eqmodel.{name}\n" for name in names) + "\n.. toctree::\n   :hidden:\n\n"
        index += "".join(f"   {page_of(name)}\n" for name in names) + "\n"
    (folder / "index.rst").write_text(index, encoding="utf-8")


def page_of(name: str) -> str:
    """A class gets a suffix, to keep `Sweep` apart from `sweep` on file systems that ignore case."""
    return f"{name}-class" if name[0].isupper() else name


def escape_bars(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """In a docstring's prose |x| is an absolute value, which reStructuredText would read as a substitution."""
    is_example = False
    for number, line in enumerate(lines):
        is_example = bool(line.strip()) and (is_example or line.lstrip().startswith(">>>"))
        if not is_example:
            lines[number] = re.sub(r"(`+.*?`+)|(?<![^\s(])\|(?=\S)", lambda found: found[1] or r"\|", line)


def keep_colons(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Napoleon reads a property's docstring up to its first colon as a type, so give it an empty one."""
    if kind in ("property", "attribute") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app: Sphinx) -> None:
    app.setup_extension("sphinx.ext.autosummary")
    app.config.autosummary_generate = False
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-docstring", escape_bars)
    # Before Napoleon, which has the default priority of 500.
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
