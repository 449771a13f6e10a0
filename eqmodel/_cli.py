"""The command line. It exits with 0 when solved, 1 when not, and 2 for bad input."""

import argparse
import ast
import contextlib
import io
import json
import os
import re
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor
from pathlib import Path
from typing import Any

import numpy as np

import eqmodel as eq
from eqmodel import _limits as limits
from eqmodel._errors import unknown
from eqmodel._language.verbs.data import Operand
from eqmodel._language.verbs.relations import Relation
from eqmodel._loading.model_files import run_model_file
from eqmodel._results import files, tables, text
from eqmodel._results.own_tables import OwnTables
from eqmodel._studies.outline import can_analyze, outline

SOLVED, UNSOLVED, BAD_INPUT = 0, 1, 2
_TABLE_WRITERS = {".csv": lambda found, path: found.to_csv(path), ".xlsx": lambda found, path: found.to_excel(path)}


def _suffix(path: str) -> str:
    return Path(path).suffix.lower()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="eqmodel", description="Solve the equilibrium model in a Python file.")
    parser.add_argument("--version", action="version", version=f"eqmodel {eq.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    solve = commands.add_parser("solve", help="find an equilibrium, or all of them")
    sweep = commands.add_parser("sweep", help="solve over a grid of parameters")
    check = commands.add_parser("check", help="say what kind of problem it is, and which methods suit it")
    optimize = commands.add_parser("optimize", help="choose parameters, knowing the equilibrium that they cause")
    for command, run in ((solve, _solve), (optimize, _optimize), (sweep, _sweep), (check, _check)):
        command.set_defaults(run=run)
        command.add_argument("file", help="a Python file that defines `model`")
        command.add_argument(
            "--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter: 2.5, or [1, 2]"
        )
        command.add_argument("--data", metavar="PATH", help="take the model from the file's load(PATH)")
    for command in (solve, optimize, sweep):
        command.add_argument("--method", default="auto", help="auto (the default), newton, penalty, global, ...")
        command.add_argument("--option", action="append", default=[], metavar="NAME=VALUE", help="such as tol=1e-10")
    solve.add_argument("--all", action="store_true", help="find every equilibrium")
    for command in (solve, optimize):
        command.add_argument("--trace", action="store_true", help="print the trace too")
        command.add_argument("--json", action="store_true", help="print JSON instead of tables")
        command.add_argument(
            "--output", metavar="PATH", help="save the result: as tables in a .csv or .xlsx file, else as JSON"
        )
        command.add_argument("--report", metavar="PATH", help="write an HTML page with tables and plots")
    optimize.add_argument(
        "--over", action="append", required=True, metavar="NAME=LOW:HIGH", help="a parameter; an end may be left out"
    )
    optimize.add_argument(
        "--integer", action="append", default=[], metavar="NAME", help="a parameter that takes whole values only"
    )
    sense = optimize.add_mutually_exclusive_group(required=True)
    for flag in ("--maximize", "--minimize"):
        sense.add_argument(flag, metavar="NAME", help="an expression that the file names, a variable or a player")
    optimize.add_argument(
        "--subject-to", action="append", default=[], metavar="NAME", help="a comparison that the file names"
    )
    optimize.add_argument("--plot", metavar="PATH", help="draw the objective against the first parameter")
    sweep.add_argument(
        "--vary", action="append", required=True, metavar="NAME=START:STOP:COUNT", help="or NAME=[1, 2, 5]"
    )
    sweep.add_argument("--output", metavar="PATH", help="write the table: to an .xlsx file, else as CSV")
    sweep.add_argument("--plot", metavar="PATH", help="draw the variables, as PNG, SVG or PDF")
    sweep.add_argument("--checkpoint", metavar="PATH", help="keep finished points here, and resume from them")
    workers = sweep.add_mutually_exclusive_group()
    workers.add_argument("--jobs", type=int, metavar="N", help="use N processes")
    workers.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        _check_targets(arguments)
        # What the file prints must not get mixed into our JSON.
        with contextlib.redirect_stdout(sys.stderr if getattr(arguments, "json", False) else sys.stdout):
            model, arguments.names = run_model_file(arguments.file, arguments.data)
        with warnings.catch_warnings(action="ignore", category=eq.SolveWarning):
            return arguments.run(model, _parameters(arguments.set), arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return UNSOLVED
    except (eq.EqModelError, ValueError, TypeError, OSError, ImportError) as error:
        print("error:", "\n".join(map(text.printable, str(error).split("\n"))), file=sys.stderr)
        return BAD_INPUT
    except BrokenExecutor:
        print("error: A worker died. With --checkpoint, the same command goes on from here.", file=sys.stderr)
        return UNSOLVED
    except KeyboardInterrupt:
        print("Stopped by Ctrl-C.", file=sys.stderr)
        return UNSOLVED


def _check_targets(arguments: argparse.Namespace) -> None:
    """A path that cannot be written is refused before the solve, not after it."""
    taken = {Path(given).resolve() for given in (arguments.file, arguments.data) if given}
    for flag in ("output", "report", "plot", "checkpoint"):
        if given := getattr(arguments, flag, None):
            path = Path(given).resolve()
            if path.is_dir() or not path.parent.is_dir():
                raise ValueError(f"--{flag} {given} must name a file in a folder that exists.")
            if path in taken:
                raise ValueError(
                    f"--{flag} {given} would overwrite the model file, its data or another output. Give another path."
                )
            taken.add(path)
    if getattr(arguments, "plot", None):
        tables.extra("matplotlib").use("agg")
        if _suffix(arguments.plot) not in (".png", ".svg", ".pdf"):
            raise ValueError(f"--plot {arguments.plot} must end in .png, .svg or .pdf.")


def _assignments(flag: str, entries: list[str]) -> Iterator[tuple[str, str]]:
    for entry in entries:
        name, sign, value = entry.rpartition("=")
        if not (sign and name.strip() and value.strip()):
            raise ValueError(f"{flag} {entry} must have the form name=value.")
        yield name.strip(), value.strip()


def _value(flag: str, name: str, written: str) -> Any:
    """A number, a list, None, True or False; anything else is a word."""
    if re.fullmatch(r"[-+]?\d[\d.]*(,\s*[-+]?[\d.]+)+", written):
        decimal = written.replace(",", ".") if written.count(",") == 1 else 1.5
        raise ValueError(
            f"{flag} {name}={written} is ambiguous because of its comma. Write a decimal point, as in "
            f"{name}={decimal}, or brackets for a list: '{name}=[{written}]'."
        )
    for read in (int, float, ast.literal_eval):
        with contextlib.suppress(ValueError, SyntaxError):
            return read(written)
    return {"none": None, "true": True, "false": False}.get(written.lower(), written)


def _parameters(entries: list[str]) -> dict[str, Any]:
    return {name: _value("--set", name, written) for name, written in _assignments("--set", entries)}


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {
        name.replace("-", "_"): _value("--option", name, written)
        for name, written in _assignments("--option", arguments.option)
    }
    if clash := options.keys() & {"model", "method", "parameters", "executor", "checkpoint", "over", "subject_to"}:
        raise ValueError(f"--option cannot set '{clash.pop()}'. See --help for its own flag.")
    return options


def _solve(model: Any, parameters: dict[str, Any], arguments: argparse.Namespace) -> int:
    if arguments.all:
        return _solve_all(model, parameters, arguments)
    result = eq.solve(model, arguments.method, parameters=parameters, **_options(arguments))
    return _show(model, result, arguments)


def _optimize(model: Any, parameters: dict[str, Any], arguments: argparse.Namespace) -> int:
    over = {name: _range(name, written) for name, written in _assignments("--over", arguments.over)}
    sense = "maximize" if arguments.maximize is not None else "minimize"
    expressions = {name: value for name, value in arguments.names.items() if isinstance(value, Operand)}
    expressions |= {
        name: name
        for name in [*model._variables, *model._agents, *model._layout().optimizers]
        if name not in expressions
    }
    comparisons = {name: value for name, value in arguments.names.items() if isinstance(value, Relation)}
    if (objective := getattr(arguments, sense)) not in expressions:
        raise unknown("expression in the file called", objective, expressions)
    for name in set(arguments.subject_to) - comparisons.keys():
        raise unknown("comparison in the file called", name, comparisons)
    options: dict[str, Any] = _options(arguments) | {sense: expressions[objective], "method": arguments.method}
    rows = {name: comparisons[name] for name in arguments.subject_to}
    result = eq.optimize(model, over, subject_to=rows, integer=arguments.integer, parameters=parameters, **options)
    if arguments.plot:
        _save_figure(result.plot_objective(), arguments.plot)
    return _show(model, result, arguments)


def _range(name: str, written: str) -> tuple[float | None, ...]:
    with contextlib.suppress(ValueError):
        if len(ends := tuple(float(end) if end.strip() else None for end in written.split(":"))) == 2:
            return ends
    raise ValueError(f"--over {name}={written} must be low:high, such as 0:2.5, or 0: for no upper bound.")


def _save_figure(figure: Any, path: str) -> None:
    figure.savefig(image := io.BytesIO(), format=_suffix(path)[1:])
    files.write_atomically(path, image.getvalue())


def _has_own_tables(arguments: argparse.Namespace) -> bool:
    return callable(arguments.names.get("result_tables"))


def _own_frames(model: eq.Model, result: eq.Result, arguments: argparse.Namespace) -> Any:
    """What the file's `result_tables` makes of an equilibrium."""
    try:
        with contextlib.redirect_stdout(sys.stderr if getattr(arguments, "json", False) else sys.stdout):
            return arguments.names["result_tables"](model, result)
    except Exception as error:
        file = arguments.names["__file__"]
        lines = [f", line {at.lineno}" for at in traceback.extract_tb(error.__traceback__) if at.filename == file]
        place = f"{file}{''.join(lines[-1:])}"
        raise eq.ModelError(f"{place}: result_tables(model, result) failed. {type(error).__name__}: {error}") from error


def _write_tables(found: eq.Result | eq.Sweep, own: OwnTables | None, path: str) -> None:
    if own is None:
        _TABLE_WRITERS.get(_suffix(path), _TABLE_WRITERS[".csv"])(found, path)
    else:
        files.write_atomically(path, own.to_excel() if _suffix(path) == ".xlsx" else own.to_csv())


def _show(model: eq.Model, result: eq.Result, arguments: argparse.Namespace) -> int:
    writes_tables = _suffix(arguments.output or "") in _TABLE_WRITERS
    if arguments.output and not writes_tables:
        result.save(arguments.output)
    own, chosen = None, tables.chosen(result, limits.PARAMETERS)
    # A point that is not solved gets the usual summary, which explains it.
    if _has_own_tables(arguments) and result.solved and (writes_tables or arguments.report or not arguments.json):
        (own := OwnTables()).add_frames(_own_frames(model, result, arguments), {})
    if arguments.report:
        files.write_atomically(arguments.report, result._page(own.tables if own else []))
    if own and chosen.rows:
        own.put_first(chosen, 1)
    if writes_tables:
        _write_tables(result, own, arguments.output)
    if arguments.json:
        print(files.dumps(result).rstrip())
    else:
        opening = f"{text.printable(tables.headline(result))}\n{text.paragraph(result.message)}"
        summary = f"{opening}\n\n{own}\n\n{tables.work(result)}" if own else result
        print(f"{result.trace}\n\n{summary}" if arguments.trace else summary)
    return SOLVED if result.solved else UNSOLVED


def _solve_all(model: Any, parameters: dict[str, Any], arguments: argparse.Namespace) -> int:
    if arguments.method != "auto" or arguments.trace or arguments.report:
        raise ValueError("--all chooses its own method, and has no --trace or --report. Leave those out.")
    options, known = (_options(arguments), [name for name in eq.solve_all.__kwdefaults__ or () if name != "parameters"])
    for name in options.keys() - set(known):
        raise unknown("option of --all called", name, known)
    found = eq.solve_all(model, parameters=parameters, **options)
    write_table = _TABLE_WRITERS.get(_suffix(arguments.output or ""))
    if write_table:
        write_table(found, arguments.output)
    if arguments.json or (arguments.output and not write_table):
        listed = [files.document(result) | {"continuum": result in found.continua} for result in found]
        content = json.dumps(
            {"complete": found.complete, "message": found.message, "equilibria": listed}, allow_nan=False
        )
        if arguments.output and not write_table:
            files.write_atomically(arguments.output, content + "\n")
    print(content if arguments.json else found)
    return SOLVED if len(found) else UNSOLVED


def _axis(name: str, written: str) -> Any:
    if written.startswith("["):
        return _value("--vary", name, written)
    try:
        start, stop, count = written.split(":")
        ends, number = (float(start), float(stop)), int(count)
    except ValueError:
        ends, number = (0.0, 0.0), 0
    if number < 1 or not np.isfinite(ends).all():
        raise ValueError(
            f"--vary {name}={written} must be start:stop:count, such as 0:2.5:11, or a list such as [1, 2, 5]."
        )
    limits.enforce(number, limits.SWEEP_POINTS, "points in the grid")
    return np.linspace(*ends, number)


@contextlib.contextmanager
def _executor(arguments: argparse.Namespace) -> Iterator[Executor | None]:
    if arguments.scheduler:
        with tables.extra("distributed").Client(arguments.scheduler) as client:
            yield client.get_executor()
    elif arguments.jobs is None or arguments.jobs == 1:
        yield None
    elif arguments.jobs < 1:
        raise ValueError(f"--jobs is {arguments.jobs}, and must be at least 1.")
    else:
        from concurrent.futures import ProcessPoolExecutor

        with ProcessPoolExecutor(arguments.jobs) as pool:
            yield pool


def _stacked_tables(model: eq.Model, results: eq.Sweep, arguments: argparse.Namespace) -> OwnTables:
    """Each point's status, and then the file's tables with the rows of all the solved points."""
    own = OwnTables()
    for point, result in zip(results._coordinates, results):
        if result.solved:
            own.add_frames(_own_frames(model, result, arguments), point)
    points = [results._leading(number, is_brief=True) for number in range(len(results))]
    statuses = tables.Table([*points[0]], [[*point.values()] for point in points], title="Points")
    own.put_first(statuses, len(results._coordinates[0]))
    return own


def _sweep(model: Any, parameters: dict[str, Any], arguments: argparse.Namespace) -> int:
    grid = {name: _axis(name, written) for name, written in _assignments("--vary", arguments.vary)}
    options = _options(arguments) | {"method": arguments.method, "checkpoint": arguments.checkpoint}
    with _executor(arguments) as executor:
        results = eq.sweep(model, grid, executor, parameters=parameters, **options)
    if arguments.plot:
        _save_figure(results.plot(), arguments.plot)
    own = _stacked_tables(model, results, arguments) if _has_own_tables(arguments) else None
    if arguments.output:
        _write_tables(results, own, arguments.output)
    print(f"{text.paragraph(results._heading())}\n\n{own}" if own else results)
    failed = [result for result in results if not result.solved]
    if failed:
        print(f"\n{text.paragraph('The first point that is not solved: ' + failed[0].message)}")
    return UNSOLVED if failed else SOLVED


def _check(model: Any, parameters: dict[str, Any], arguments: argparse.Namespace) -> int:
    print(eq.analyze(model, parameters=parameters) if can_analyze(model) else outline(model, parameters))
    return SOLVED
