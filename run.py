"""Sets eqmodel up in .venv on first use, and runs it. It needs only Python 3.11 or later.

python run.py solve models/river_basin.py    any eqmodel command
python run.py test                           the tests, with any pytest arguments
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("EQMODEL_VENV") or ROOT / ".venv")
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extra: str) -> None:
    """Install the project with an extra, unless that was done for this pyproject.toml."""
    stamp = ENVIRONMENT / f"eqmodel-{extra}.stamp"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing eqmodel into {ENVIRONMENT}. This happens once.", file=sys.stderr, flush=True)
    if not any(ENVIRONMENT.glob("eqmodel-*.stamp")):
        venv.create(ENVIRONMENT, with_pip=True)
    command = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-e", f".[{extra}]"]
    if subprocess.call(command, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed. docs/installing.md lists what each platform needs.")
    stamp.write_text(digest)


def main(words: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("eqmodel needs Python 3.11 or later.")
    testing = words[:1] == ["test"]
    install("test" if testing else "plot")
    command = ["pytest", "-q", "-n", "auto", *words[1:]] if testing else ["eqmodel", *words]
    with subprocess.Popen([str(PYTHON), "-m", *command], cwd=ROOT if testing else None) as child:
        while True:
            try:
                return child.wait()
            except KeyboardInterrupt:
                # The child got the same Ctrl-C, and needs a moment to print its best point.
                continue


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
