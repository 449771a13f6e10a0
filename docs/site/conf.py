"""Sphinx's settings for `python run.py docs`. The source folder is the repository, so that links work as on GitHub."""

import sys
from pathlib import Path

import eqmodel

sys.path.append(str(Path(__file__).parent))

project = "eqmodel"
release = eqmodel.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    # Copies MathJax and its fonts into the site, which then needs no other host.
    "sphinx-mathjax-offline",
    "myst_nb",
    "plain_markdown",
    "api_pages",
]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/*.ipynb", "docs/api/*.rst", "models/*.py"]
exclude_patterns = [".*", "build"]
source_suffix = {".md": "myst-nb", ".ipynb": "myst-nb", ".py": "myst-nb", ".rst": "restructuredtext"}

# Maths and links to headings are written as GitHub reads them.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 120

# Docstrings put code in single backticks, which reads best in help().
default_role = "literal"
autodoc_member_order = "bysource"
# Written out, a type such as NumPy's ArrayLike fills a paragraph. The docstrings say in words what each argument takes.
autodoc_typehints = "none"
napoleon_use_ivar = True
# Dashes only. Curly quotation marks would spoil an option such as "auto" for copying.
smartquotes_action = "D"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"eqmodel {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
