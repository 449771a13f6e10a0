"""Sets eqmodel up in .venv on first use, and runs it. It needs only Python 3.11 or later.

python run.py solve models/river_basin.py    any eqmodel command
python run.py test                           the tests, with any pytest arguments
python run.py test --fast                    one case of each quick test, in about a minute
python run.py docs                           builds the manual as a site in build/site, with any Sphinx arguments
python run.py gallery cournot                draws these models' pictures for the gallery, or else all
python run.py install plot                   installs into this Python instead, with any extras, keeping its cyipopt
"""

import hashlib
import os
import re
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("EQMODEL_VENV") or ROOT / ".venv")
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# The extra that each task needs, and the module that does it.
TASKS = {
    "test": ("test", "pytest -q -n auto --dist worksteal"),
    "docs": ("docs", "sphinx --fail-on-warning --fresh-env --conf-dir docs/site -d build/doctrees . build/site"),
    "gallery": ("plot", "docs.gallery"),
}


def requirements(extras: list[str]) -> list[str]:
    """What pyproject.toml asks for, with these extras."""
    import tomllib  # Not at the top, where it would hide the message for an old Python.

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    offered = project["optional-dependencies"]

    def of(extra: str) -> list[str]:
        if extra not in offered:
            sys.exit(f"There is no extra {extra!r}. Choose from: {', '.join(offered)}.")
        found = []
        for line in offered[extra]:
            others = re.fullmatch(r"eqmodel\[(.*)\]", line)
            found += [each for other in others[1].split(",") for each in of(other)] if others else [line]
        return found

    return project["dependencies"] + [line for extra in extras for line in of(extra)]


def has_official_cyipopt(python: str) -> bool:
    probe = "import cyipopt, importlib.metadata; cyipopt.Problem, importlib.metadata.version('cyipopt')"
    return subprocess.run([python, "-c", probe], cwd=ROOT, capture_output=True).returncode == 0


def install(python: str, extras: list[str], *options: str) -> None:
    needed = requirements(extras)
    if has_official_cyipopt(python):
        # No marker can ask what is installed, so pip alone would write cyipopt-wheels over it.
        needed = [line for line in needed if not line.startswith("cyipopt-wheels")]
    pip = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    for words in (needed, ["--no-deps", *options, "."]):
        if subprocess.call([*pip, *words], cwd=ROOT, stdout=sys.stderr):
            sys.exit("The installation failed. docs/installing.md lists what each platform needs.")


def set_up(extra: str) -> None:
    """Install the project into its own environment, unless that was done for this pyproject.toml."""
    stamp = ENVIRONMENT / f"eqmodel-{extra}.stamp"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing eqmodel into {ENVIRONMENT}. This happens once.", file=sys.stderr, flush=True)
    if not any(ENVIRONMENT.glob("eqmodel-*.stamp")):
        venv.create(ENVIRONMENT, with_pip=True)
    install(str(PYTHON), [extra], "--editable")
    stamp.write_text(digest)


def main(words: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("eqmodel needs Python 3.11 or later.")
    if words[:1] == ["install"]:
        install(sys.executable, words[1:])
        return 0
    if words and words[0] in TASKS:
        extra, command = TASKS[words[0]]
        command, folder = [*command.split(), *words[1:]], ROOT
    else:
        extra, command, folder = "plot", ["eqmodel", *words], None
    set_up(extra)
    with subprocess.Popen([str(PYTHON), "-m", *command], cwd=folder) as child:
        while True:
            try:
                return child.wait()
            except KeyboardInterrupt:
                # The child got the same Ctrl-C, and needs a moment to print its best point.
                continue


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
