"""Runs a model file, however it was saved, and reports its errors by the user's own line."""

import contextlib
import linecache
import os
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eqmodel._errors import EqModelError, ModelError
from eqmodel._loading.text_files import read_text
from eqmodel._models.model import Model

MODULE = "eqmodel_file"


@contextlib.contextmanager
def _running_in(folder: Path, module: types.ModuleType) -> Iterator[None]:
    """Sibling modules and data are found beside the file. They are forgotten after, as names may recur."""
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    sys.modules[MODULE] = module
    try:
        with contextlib.chdir(folder):
            yield
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(str(folder))
        tops = {name: name.partition(".")[0] for name in set(sys.modules) - before}
        homes = {top: Path(getattr(sys.modules.get(top), "__file__", None) or os.devnull) for top in tops.values()}
        for name, top in tops.items():
            if top not in before and folder in homes[top].parents[:2]:
                del sys.modules[name]


def _describe(error: BaseException, path: Path) -> str:
    frames = [
        (frame.filename, frame.lineno, frame.line)
        for frame in traceback.extract_tb(error.__traceback__)
        if _is_users(Path(frame.filename), path)
    ]
    text = str(error) if isinstance(error, EqModelError) else f"{type(error).__name__}: {error}"
    if isinstance(error, ModuleNotFoundError):
        text += f". Put it beside the model file, or install it with: {sys.executable} -m pip install ..."
    if isinstance(error, SyntaxError) and error.lineno:
        frames.append((error.filename or str(path), error.lineno, (error.text or "").strip()))
        text = f"SyntaxError: {error.msg}"
    places = [f"{name}, line {number}:\n    {line}\n" for name, number, line in frames[-3:]]
    return "".join(places or [f"{path}: "]) + text


def _is_users(file: Path, path: Path) -> bool:
    ours = Path(__file__).parents[1]
    return file == path or (
        path.parent in file.parents and ours not in file.parents and "site-packages" not in file.parts
    )


def load_model(path: str | os.PathLike[str], data: str | os.PathLike[str] | None = None) -> Model:
    """Run a model file in its own folder, and get its model. The file is a program, so run only one that you trust.

    Args:
        path: A Python file that defines `model`.
        data: A path to pass to the file's function `load`, whose model is then taken.

    Returns:
        The model. `model["firm.q"]` finds its variables, parameters and constraints by their full names.

    Raises:
        ModelError: If the file is missing, fails or gives no model. The message names the line.

    Examples:
        >>> import pathlib, tempfile, eqmodel as eq
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = (path := pathlib.Path(folder, "oil.py")).write_text("import eqmodel; model = eqmodel.Game('oil')")
        ...     eq.load_model(path).name
        'oil'
    """
    return run_model_file(path, data)[0]


def run_model_file(path: str | os.PathLike[str], data: str | os.PathLike[str] | None) -> tuple[Model, dict[str, Any]]:
    """The model, and all that the file names."""
    file, data_path = Path(path).resolve(), None if data is None else Path(data).resolve()
    if not file.is_file():
        raise ModelError(f"There is no model file {path}{': it is a folder' * file.is_dir()}. Check the path.")
    source, module = read_text(file), types.ModuleType(MODULE)
    module.__file__ = str(file)
    linecache.cache[str(file)] = len(source), None, source.splitlines(keepends=True), str(file)
    try:
        with _running_in(file.parent, module):
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
            if data_path and not callable(getattr(module, "load", None)):
                raise ModelError("The file takes no data. Give it a function load(path) that returns the model.")
            model = module.load(data_path) if data_path else getattr(module, "model", None)
    except (Exception, SystemExit) as error:
        raise ModelError(_describe(error, file)) from error
    if not isinstance(model, Model):
        others = [name for name, value in vars(module).items() if isinstance(value, Model)]
        problem = "does not define `model`" if model is None else f"has a `model` of type {type(model).__name__}"
        raise ModelError(f"{path} {problem}. Add the line: model = {others[0] if others else 'eq.Game(...)'}")
    return model, vars(module)
