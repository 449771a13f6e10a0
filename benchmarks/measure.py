"""Timing, memory and reporting, shared by the benchmarks."""

import argparse
import atexit
import functools
import gc
import importlib.util
import os
import platform
import runpy
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

HERE = Path(__file__).resolve().parent
MODELS = HERE.parent / "models"
misses = []


def timed(work):
    """The seconds that `work()` takes, and what it returns."""
    gc.collect()
    began = time.perf_counter()
    value = work()
    return time.perf_counter() - began, value


def medians(*works, repeats=7):
    """The median seconds of each. They take turns, so that a busy moment slows all alike."""
    for work in works:
        work()
    rounds = [[timed(work)[0] for work in works] for _ in range(repeats)]
    return [statistics.median(seconds) for seconds in zip(*rounds)]


def peak_bytes(work):
    """The most that Python and NumPy hold at once during `work()`."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def model_file(name):
    return runpy.run_path(str(MODELS / f"{name}.py"))


@functools.cache
def first_release():
    """A folder with the source of the first release, from git. It needs CasADi."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.run(["git", "archive", "024709e"], cwd=HERE.parent, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def in_new_process(setup, work, source=HERE.parent):
    """The seconds of `work`, the memory in MB that it adds, and the process's peak. Linux and macOS only."""
    code = f"""
import resource, sys, time, warnings
warnings.simplefilter("ignore")
def peak():
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    # ru_maxrss would start from the parent's size.
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 2**10
{setup}
before, began = peak(), time.perf_counter()
{work}
print(time.perf_counter() - began, peak() - before, peak())
"""
    paths = os.environ | {"PYTHONPATH": os.pathsep.join([str(source), str(source / "solvers")])}
    output = subprocess.run(
        [sys.executable, "-c", code], cwd=HERE, env=paths, check=True, capture_output=True, text=True
    )
    return [float(word) for word in output.stdout.split()]


def report(work, measured, target="", met=True):
    verdict = "" if not target else "met" if met else "MISSED"
    print(f"| {work} | {measured} | {target} | {verdict} |", flush=True)
    if not met:
        misses.append(work)


def report_times(work, ours, theirs, peer, most):
    measured = f"{ours / theirs:.2f} times {peer} ({ours:.3g} s, {theirs:.3g} s)"
    report(work, measured, f"<= {most}", ours <= most * theirs)


def has(peer):
    if not importlib.util.find_spec(peer):
        report(f"beside {peer}", "not run: it is not installed")
    return bool(importlib.util.find_spec(peer))


def main(description, benchmarks, **flags):
    """Run the named benchmarks, or all. The exit code is 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("only", nargs="*", help=f"any of: {', '.join(work.__name__ for work in benchmarks)}")
    for flag, options in flags.items():
        parser.add_argument(f"--{flag}", **options)
    arguments = parser.parse_args()
    if unknown := set(arguments.only) - {work.__name__ for work in benchmarks}:
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| work | measured | target | |\n|---|---|---|---|")
    for work in benchmarks:
        if not arguments.only or work.__name__ in arguments.only:
            work(arguments)
    sys.exit(1 if misses else 0)
