"""A Sphinx extension that lets the pages stay plain Markdown, with no directives for GitHub to trip over."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx


def navigation(readme: str) -> str:
    """The sidebar: a group for each heading in the README's section "Manual", with the pages that its table links."""
    manual = readme.partition("\n## Manual\n")[2].partition("\n## ")[0]
    groups = re.findall(r"^### (.*?)\n(.*?)(?=^### |\Z)", manual, re.DOTALL | re.MULTILINE)
    trees = {
        title: [f"{name} <{path}>" for name, path in re.findall(r"^\| \[(.*?)\]\((.*?)\)", table, re.MULTILINE)]
        for title, table in groups
    }
    trees["API"] = ["From the docstrings <docs/api/index>"]
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n" + "\n".join(pages) + "\n```\n"
        for title, pages in trees.items()
    )


def adapt(app: Sphinx, name: str, source: list[str]) -> None:
    path = Path(app.env.doc2path(name))
    if path.suffix == ".py":
        source[0] = f"---\norphan: true\n---\n# `{name}.py`\n\n````python\n{source[0]}````\n"
    elif path.suffix == ".md":
        # A site has no page for a folder, so a link to one keeps only its text.
        source[0] = re.sub(
            r"\[([^\]]*)\]\(([\w./-]+)\)",
            lambda link: link[1] if (path.parent / link[2]).is_dir() else link[0],
            source[0],
        )
    if name == app.config.root_doc:
        source[0] += navigation(source[0])


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copyfile(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", adapt)
    app.connect("build-finished", add_front_page)
