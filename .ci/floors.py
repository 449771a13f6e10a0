"""Prints a pin for each dependency at the floor that pyproject.toml gives it. cyipopt is the official one."""

import runpy
from pathlib import Path

requirements = runpy.run_path(str(Path(__file__).resolve().parent.parent / "run.py"))["requirements"]
for line in requirements(["plot", "dask"]):
    if not line.startswith("cyipopt-wheels"):
        name, floor = line.partition(";")[0].split(">=")
        print(f"{name}=={floor}")
