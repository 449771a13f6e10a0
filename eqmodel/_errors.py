"""The exceptions and the warnings that users see."""

import difflib
import sys
import warnings
from collections.abc import Iterable

REWRITING = "Or smooth it: abs(x) is near eq.sqrt(x**2 + 1e-6), and max(x, 0) is near (x + eq.sqrt(x**2 + 1e-6)) / 2."
NOT_SMOOTH = (
    "Expressions must be smooth, apart from abs, eq.maximum, eq.minimum, eq.norm and eq.cvar. For max(a, b) write "
    "eq.maximum(a, b), or use a variable t with t >= a and t >= b."
)
_LIBRARIES = ("eqmodel", "numpy", "pandas", "scipy", "xarray")


class EqModelError(Exception):
    """The base of every error that eqmodel raises on purpose. A bad argument raises TypeError or ValueError.

    Examples:
        >>> import eqmodel as eq
        >>> try:
        ...     eq.solve(eq.Game())
        ... except eq.EqModelError as error:
        ...     print(type(error).__name__)
        ModelError
    """


class ModelError(EqModelError):
    """The model is faulty, or does not suit what was asked of it. The message says how to mend it.

    Examples:
        >>> import eqmodel as eq
        >>> try:
        ...     eq.Minimization().variable("x", lower=2, upper=1)
        ... except eq.ModelError as error:
        ...     print(error)
        The lower bound of 'x', 2, is above its upper bound, 1. Swap or correct them.
    """


class SensitivityError(EqModelError):
    """The derivative that was asked for does not exist at this equilibrium, as at a kink of the solution.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> x, aim = model.variable("x", lower=0), model.parameter("aim", 0.0)
        >>> model.minimize((x - aim) ** 2)
        >>> try:
        ...     eq.solve(model).sensitivity(x, aim)
        ... except eq.SensitivityError:
        ...     print("x follows aim upwards, but not downwards")
        x follows aim upwards, but not downwards
    """


class FileError(EqModelError):
    """A saved result or checkpoint cannot be used.

    Examples:
        >>> import eqmodel as eq
        >>> import pathlib, tempfile, eqmodel as eq
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = (path := pathlib.Path(folder, "notes.json")).write_text("{}")
        ...     try:
        ...         eq.load_result(path)
        ...     except eq.FileError:
        ...         print("not a result")
        not a result
    """


class SolveWarning(UserWarning):
    """A solve ended without an equilibrium. The result's `status` and `message` say why.

    Examples:
        >>> import eqmodel as eq
        >>> import warnings, eqmodel as eq
        >>> model = eq.Minimization()
        >>> model.minimize(model.variable("x"))
        >>> with warnings.catch_warnings(action="ignore", category=eq.SolveWarning):
        ...     eq.solve(model).solved
        False
    """


class AlignmentWarning(UserWarning):
    """Labels could not decide how two operands meet. The message says how they were read, and how to settle it.

    Examples:
        >>> import eqmodel as eq
        >>> import warnings, eqmodel as eq, pandas as pd
        >>> unlabelled = eq.Minimization().variable("x", 2)
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     cost = unlabelled * pd.Series({"wind": 1, "gas": 3})
        >>> caught[0].category is eq.AlignmentWarning
        True
    """


def warn_alignment(message: str) -> None:
    """Warn at the user's own line, however many library calls lie between."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AlignmentWarning, stacklevel=level)


class UnknownNameError(ModelError, ValueError, KeyError):
    """A name or label that does not exist. It is caught as a bad argument and as a missing key too."""

    def __str__(self) -> str:
        return str(self.args[0])


def unknown(kind: str, name: object, known: Iterable[object]) -> UnknownNameError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    names = [str(entry) for entry in known]
    text = f"There is no {kind} {brief(name)}."
    if nearest := difflib.get_close_matches(str(name), names, n=1):
        text += f" Did you mean {nearest[0]!r}?"
    return UnknownNameError(f"{text} Choose from: {listing(names, 14)}." if names else f"{text} There are none.")


def listing(names: Iterable[str], most: int = 6) -> str:
    """Names joined by commas, cut short where there are many."""
    entries = list(names)
    rest = f" and {len(entries) - most} more" if len(entries) > most else ""
    return ", ".join(entries[:most]) + rest


def brief(value: object) -> str:
    """A user's argument, for a message: its `repr`, but an expression on one short line, and a variable by its name."""
    if isinstance(value, list | tuple) and any(hasattr(type(entry), "_brief") for entry in value):
        return f"[{listing(map(brief, value), 3)}]"
    shorten = getattr(type(value), "_brief", repr)
    return shorten(value)
