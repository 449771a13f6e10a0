"""Runs every example in the README and the manual, and holds the reference to the code.

A page's `python` blocks run in order in one namespace, and its `eqmodel` commands run too. A `text` block
is output of the block before it, where `...` stands for anything. A first line `# name.py` also saves a block.
"""

import doctest
import importlib
import inspect
import json
import re
import shlex
import shutil

import matplotlib.pyplot as plt
import pytest
from problems import MODELS, ROOT

import eqmodel as eq
from eqmodel import _cli, _limits
from eqmodel._solving.methods import METHODS

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "docs").glob("*.ipynb"))
# These install, or take minutes. The CI script, test_installing.py and test_benchmarks.py run their like.
RUN_ELSEWHERE = ("pip ", "sudo ", "python benchmarks/", "bash .ci/run")
RUN_ELSEWHERE += tuple(f"python run.py {task}" for task in ("test", "docs", "gallery"))


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch, capsys, request):
    shutil.copytree(MODELS, tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    request.addfinalizer(lambda: METHODS.pop("averaging", None))
    scope, printed = {"__name__": "example"}, ""
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE):
        if language == "math":
            continue
        if language == "text":
            flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            assert doctest.OutputChecker().check_output(code, printed, flags), printed
            continue
        if language == "python":
            if named := re.match(r"# (\w+\.py)\n", code):
                (tmp_path / named[1]).write_text(code, encoding="utf-8")
            exec(compile(code, page.name, "exec"), scope)
        else:
            assert language == "sh"
            for line in code.splitlines():
                if not line.startswith(RUN_ELSEWHERE):
                    words = shlex.split(line.replace("python run.py", "eqmodel"), comments=True)
                    assert words[0] == "eqmodel" and _cli.main(words[1:]) == 0, line
        printed = capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", read(page), flags=re.DOTALL)
    assert [link for link in re.findall(r"\]\(([^)#]+)", prose) if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda notebook: notebook.name)
def test_the_notebook_runs(notebook, tmp_path, monkeypatch, request):
    """The site's build runs it in Jupyter. This needs no kernel, so it also runs on the oldest dependencies."""
    monkeypatch.chdir(tmp_path)
    request.addfinalizer(lambda: plt.close("all"))
    cells = [cell for cell in json.loads(read(notebook))["cells"] if cell["cell_type"] == "code"]
    assert cells and not any(cell["outputs"] for cell in cells), "Clear the outputs, which would go stale."
    scope = {"__name__": "example"}
    for cell in cells:
        exec(compile("".join(cell["source"]), notebook.name, "exec"), scope)
    results = [value for value in scope.values() if isinstance(value, eq.Result)]
    assert results and all(result.solved for result in results)


def test_the_readme_lists_every_page():
    """Its tables are also the site's navigation."""
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", read(ROOT / "README.md"), re.MULTILINE)
    assert sorted(ROOT / link for link in listed) == sorted([*PAGES[1:], *NOTEBOOKS])


@pytest.fixture
def gallery(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module("docs.gallery")


def test_every_model_file_is_in_the_gallery(gallery):
    remedy = "Give each model file a function in docs/gallery, and run: python run.py gallery NAME"
    names = {path.stem for path in MODELS.glob("*.py")}
    assert set(gallery.drawers(*gallery.SECTIONS)) == names, remedy
    assert {path.stem for path in gallery.PICTURES.iterdir()} == names, remedy
    assert read(gallery.PAGE) == gallery.page(), remedy


def test_every_picture_of_the_gallery_can_be_drawn(gallery):
    assert [name for name in gallery.drawers(*gallery.SECTIONS) if not gallery.draw(name).axes[0].has_data()] == []


def test_the_reference_names_everything_public():
    text = read(ROOT / "docs" / "reference.md")
    names = {*eq.__all__, *eq.families.__all__}
    assert {name for name in vars(eq) if not name.startswith("_")} == set(eq.__all__)
    for thing in (getattr(eq, name) for name in eq.__all__):
        if inspect.isfunction(thing) and thing.__kwdefaults__:
            names.update(thing.__kwdefaults__)
        elif inspect.isclass(thing) and not issubclass(thing, (BaseException, str)):
            own = [base for base in thing.__mro__ if base.__module__.startswith("eqmodel")]
            names.update(name for base in own for name in vars(base) if not name.startswith("_"))
    assert sorted(name for name in names if not re.search(rf"\b{name}\b", text)) == []
    for command in _cli._parser()._subparsers._group_actions[0].choices.values():
        assert all(flag in text for flag in command._option_string_actions if flag not in ("-h", "--help"))


def test_options_and_limits_are_as_documented():
    methods, limits = (read(ROOT / "docs" / name) for name in ("methods.md", "limits.md"))
    for method in METHODS.values():
        assert all(f"`{option}`" in methods for option in method.options)
        assert not method.most_variables or f"{method.most_variables:,}" in limits
    assert all(f"{value:,}" in limits for name, value in vars(_limits).items() if name.isupper())
