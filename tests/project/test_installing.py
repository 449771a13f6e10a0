"""Installing: beside a user's own files and packages, and with the right cyipopt."""

import itertools
import os
import runpy
import shutil
import subprocess
import sys
import venv
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement
from problems import MODELS, ROOT, run_python

from eqmodel._subsolvers import installation

run = SimpleNamespace(**runpy.run_path(str(ROOT / "run.py")))
REQUIRED = {requirement.name: requirement for requirement in map(Requirement, run.requirements(["plot", "dask"]))}
WORKING = "Problem = CyIpoptEvaluationError = object"


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    for folder in ("eqmodel", "solvers"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, copy)
    return copy


def pip(*words):
    done = run_python("-m", "pip", *words, "--no-deps", "--quiet")
    assert done.returncode == 0, done.stderr


def as_wheel(source):
    pip("wheel", source, "--wheel-dir", source / "dist")
    return next((source / "dist").glob("eqmodel-*.whl"))


def as_git_url(source):
    if not shutil.which("git"):
        pytest.skip("needs git")
    for words in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "Copy"],
    ):
        subprocess.run(["git", *words], cwd=source, check=True, capture_output=True)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_an_installed_copy_solves_a_users_model(package, source, tmp_path):
    """In a folder whose files shadow common package names."""
    site, project = tmp_path / "site", tmp_path / "project"
    pip("install", package(source), "--target", site)
    assert (site / "eqmodel" / "py.typed").exists()
    project.mkdir()
    for name in ("solvers", "models"):
        (project / f"{name}.py").write_text("MINE = True\n")
    opening = f"""import eqmodel, eqsolvers, models, solvers
assert models.MINE and solvers.MINE
assert eqmodel.__file__.startswith({str(site)!r}) and eqsolvers.__file__.startswith({str(site)!r})
"""
    (project / "mine.py").write_text(opening + (MODELS / "braess.py").read_text(encoding="utf-8"), encoding="utf-8")
    words = ["solve", "mine.py", "--method", "penalty", "--option", "subsolver=ipopt"]
    for command in ([sys.executable, "-m", "eqmodel"], [next(site.glob("[bS]*/eqmodel*"))]):
        done = subprocess.run(
            [*command, *words], cwd=project, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        assert "Braess network: solved" in done.stdout


def test_cyipopt_wheels_is_chosen_just_where_it_has_a_wheel():
    wheels = {("linux", "x86_64"), ("linux", "aarch64"), ("darwin", "arm64"), ("win32", "AMD64")}
    table = {
        "sys_platform": ["linux", "darwin", "win32", "freebsd14", "cygwin", "android"],
        "platform_machine": ["x86_64", "aarch64", "arm64", "AMD64", "amd64", "ARM64", "arm", "armv7l", "i686", ""],
        "python_version": ["3.11", "3.12", "3.13", "3.14", "3.20"],
        "implementation_name": ["cpython", "pypy"],
    }
    for row in itertools.product(*table.values()):
        has_wheel = row[:2] in wheels and row[2] in ("3.11", "3.12", "3.13") and row[3] == "cpython"
        chosen = [REQUIRED[name].marker.evaluate(dict(zip(table, row))) for name in ("cyipopt-wheels", "cyipopt")]
        assert chosen == [has_wheel, not has_wheel], row


def test_the_floors_admit_what_colab_has():
    colab = {"cyipopt": "1.5.0", "highspy": "1.15.1", "matplotlib": "3.10.0", "numpy": "2.1.3", "pandas": "2.2.3"}
    colab |= {"pyomo": "6.10.1", "rich": "13.9.4", "scipy": "1.16.3"}
    assert [name for name, version in colab.items() if version not in REQUIRED[name].specifier] == []


def test_the_floors_are_as_documented():
    page, pins = (ROOT / "docs" / "installing.md").read_text(encoding="utf-8"), run_python(ROOT / ".ci" / "floors.py")
    floors = {Requirement(pin).name: pin.partition("==")[2] for pin in pins.stdout.split()}
    assert set(floors) == set(REQUIRED) - {"cyipopt-wheels"}, pins.stderr
    assert [name for name, version in floors.items() if f"| `{name}` | {version} |" not in page] == []


def fake_cyipopt(site, code, *distributions):
    (site / "cyipopt").mkdir(parents=True)
    (site / "cyipopt" / "__init__.py").write_text(code)
    for name in distributions:
        (folder := site / f"{name.replace('-', '_')}-1.5.0.dist-info").mkdir()
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.5.0\n")
    return str(site)


def import_cyipopt_twice(*sites):
    """In a Python that sees no other packages, and would show a warning each time."""
    code = f"""import runpy, sys
sys.path += {list(sites)!r}
load = runpy.run_path({installation.__file__!r})["import_cyipopt"]
assert load() is load() is sys.modules["cyipopt"]"""
    return run_python("-I", "-S", "-W", "always", "-c", code)


def test_one_cyipopt_in_each_folder_is_no_clash(tmp_path):
    sites = [fake_cyipopt(tmp_path / name, WORKING, name) for name in ("cyipopt", "cyipopt-wheels")]
    for visible in (sites[:1], sites[1:], sites):
        done = import_cyipopt_twice(*visible)
        assert (done.returncode, done.stderr) == (0, "")


def test_a_clash_warns_once_and_gives_the_remedy(tmp_path):
    done = import_cyipopt_twice(fake_cyipopt(tmp_path, WORKING, "cyipopt", "cyipopt-wheels"))
    assert done.returncode == 0
    assert done.stderr.count("UserWarning: Both cyipopt and cyipopt-wheels are installed") == 1
    for words in (
        "uninstall --yes cyipopt cyipopt-wheels",
        f"install cyipopt-wheels{REQUIRED['cyipopt-wheels'].specifier}",
        "install cyipopt==1.5.0",
    ):
        assert f" -m pip {words}\n" in done.stderr


@pytest.mark.parametrize(
    ("code", "cause"),
    [(None, "No module named 'cyipopt'"), ("", "no attribute 'Problem'"), ("raise ValueError('dtype')", "dtype")],
)
def test_a_missing_or_broken_cyipopt_says_how_to_mend_it(code, cause, tmp_path):
    done = import_cyipopt_twice(*([] if code is None else [fake_cyipopt(tmp_path, code)]))
    message = done.stderr.partition("ImportError: This needs cyipopt")[2]
    assert cause in message and " -m pip install cyipopt\n" in message


@pytest.mark.parametrize(
    ("code", "distribution", "kept"),
    [(WORKING, "cyipopt", True), ("raise ImportError", "cyipopt", False), (WORKING, "cyipopt-wheels", False)],
)
def test_run_py_keeps_a_working_official_cyipopt(code, distribution, kept, tmp_path, monkeypatch):
    venv.create(tmp_path / "venv", symlinks=os.name != "nt")
    monkeypatch.setenv("PYTHONPATH", fake_cyipopt(tmp_path / "site", code, distribution))
    commands = []
    monkeypatch.setattr(subprocess, "call", lambda words, **options: commands.append(words))
    run.install(str(tmp_path / "venv" / run.PYTHON.relative_to(run.ENVIRONMENT)), ["test"])
    dependencies, project = commands
    assert any(word.startswith("cyipopt-wheels") for word in dependencies) != kept
    assert any(word.startswith("matplotlib") for word in dependencies)
    assert project[-2:] == ["--no-deps", "."]


def test_run_py_names_the_extras():
    done = run_python(ROOT / "run.py", "install", "plots")
    assert done.returncode == 1 and "There is no extra 'plots'. Choose from: plot, " in done.stderr
