"""An installed copy must work in a folder whose files shadow common package names."""

import os
import shutil
import subprocess
import sys

import pytest
from problems import MODELS, ROOT, run_python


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
