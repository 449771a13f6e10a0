"""Imports cyipopt, or says how to mend its installation.

Two distributions give that module. pip lets either overwrite the other, and removing one then breaks both.
"""

import functools
import importlib
import os
import shlex
import subprocess
import sys
import warnings
from importlib import metadata
from types import ModuleType

OFFICIAL, UNOFFICIAL = "cyipopt", "cyipopt-wheels"
UNOFFICIAL_VERSION = "1.7.0.dev0"


@functools.cache
def import_cyipopt() -> ModuleType:
    """The module. Warns once if both distributions have written to it, and raises ImportError if it does not work."""
    official, unofficial = _installed(OFFICIAL), _installed(UNOFFICIAL)
    # In different folders one merely hides the other.
    clash = official and unofficial and official.locate_file("") == unofficial.locate_file("")
    cause = f"Both {OFFICIAL} and {UNOFFICIAL} are installed, and one has overwritten the other. " if clash else ""
    try:
        module = importlib.import_module("cyipopt")
        # What an uninstaller leaves behind may still import, as an empty package.
        _ = module.Problem, module.CyIpoptEvaluationError
    except Exception as error:  # A build for another NumPy raises ValueError, and a missing DLL may raise OSError.
        fault = f"This needs cyipopt, which is missing or broken ({error})."
        raise ImportError(f"{fault} {cause}{_remedy(official)}", name="cyipopt") from error
    if clash:
        warnings.warn(cause + _remedy(official), stacklevel=2)
    return module


def _installed(name: str) -> metadata.Distribution | None:
    return next(iter(metadata.distributions(name=name)), None)


def _remedy(official: metadata.Distribution | None) -> str:
    python = subprocess.list2cmdline([sys.executable]) if os.name == "nt" else shlex.quote(sys.executable)
    return (
        "To mend it, run\n"
        f"    {python} -m pip uninstall --yes {OFFICIAL} {UNOFFICIAL}\n"
        "Then install either the unofficial build, which has Ipopt inside on the common platforms,\n"
        f"    {python} -m pip install {UNOFFICIAL}=={UNOFFICIAL_VERSION}\n"
        "or the official one, which needs Ipopt and a compiler (see docs/installing.md),\n"
        f"    {python} -m pip install {OFFICIAL}{f'=={official.version}' if official else ''}\n"
        "and restart Python."
    )
