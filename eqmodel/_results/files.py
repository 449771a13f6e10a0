"""Results as versioned JSON. docs/results.md describes the format."""

import json
import math
import os
import stat
import uuid
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from eqmodel._checker.verdict import Status
from eqmodel._errors import FileError
from eqmodel._language.layout import Layout
from eqmodel._results import saved_layout
from eqmodel._results.observations import Observation
from eqmodel._results.outcome import Noise, Outcome
from eqmodel._results.saved_layout import plain
from eqmodel._results.used_routes import UsedRoutes
from eqmodel._results.values import Values
from eqsolvers.monitor import Record

FORMAT, VERSION = "eqmodel-result", 1
# What reading a document of the wrong shape can raise.
DAMAGE = (ValueError, KeyError, TypeError, AttributeError, IndexError, OverflowError, RecursionError)
# Up to this many variables, saving first works out the gap and the regrets. Beyond, that can take minutes.
COMPUTED_ON_SAVE = 500
# JSON has no such numbers, so they are written as strings.
_SPECIAL = {"Infinity": math.inf, "-Infinity": -math.inf, "NaN": math.nan}
# Files of the first release lack these.
_IF_KNOWN = ("objective", "bound", "optimistic", "chosen", "unidentified", "subsolvers", "integers", "uplifts")
# The fields whose key in a file is another word.
_KEYS = {"active": "held"}
_OF_A_FIT = ("observations", "standard_errors")
_OPTIONAL = ("isolated", "noise", "routes", *_OF_A_FIT, *_IF_KNOWN)

_ARRAYS = ("x", "multipliers", "conditions", "lower", "upper")


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """A reader sees the old file or the new one, never a part, whatever happens meanwhile."""
    data = content.encode("utf-8") if isinstance(content, str) else content
    try:
        old = os.stat(path) if os.path.exists(path) else None
        if old is None or stat.S_ISREG(old.st_mode):
            _replace(Path(os.path.realpath(path)), data, old)
        else:
            # A pipe or a device is written to, and must not be replaced.
            Path(path).write_bytes(data)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None


def _replace(target: Path, data: bytes, old: os.stat_result | None) -> None:
    """The draft is never open to more people than the old file was."""
    draft, mode = target.with_name(f".{uuid.uuid4().hex}.tmp"), stat.S_IMODE(old.st_mode) if old else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode & 0o600 if old else mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if old and hasattr(os, "chown"):
            # Only a privileged user may give a file away, but its group can often be kept all the same.
            for owner in (-1, old.st_uid):
                with suppress(PermissionError):
                    os.chown(draft, owner, old.st_gid)
        if old:
            draft.chmod(mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _revived(value: Any) -> Any:
    if isinstance(value, list):
        return np.array(value, dtype=float)
    if isinstance(value, dict):
        return {key: _revived(entry) for key, entry in value.items()}
    return _SPECIAL.get(value, value)


def encode_outcome(outcome: Outcome) -> dict[str, Any]:
    if_known = (*_IF_KNOWN, *_OF_A_FIT)
    known = {name: value for name, value in vars(outcome).items() if value is not None or name not in if_known}
    stored = {_KEYS.get(name, name): value for name, value in known.items() if name != "noise"}
    if stored.pop("routes") is not None:
        stored["routes"] = {name: used.encoded() for name, used in (outcome.routes or {}).items()}
    if outcome.noise is not None:
        stored["noise"] = outcome.noise._asdict()
    if outcome.observations is not None:
        stored["observations"] = [each.encoded() for each in outcome.observations]
    return plain(stored | {"status": str(outcome.status), "records": [vars(record) for record in outcome.records]})


def decode_outcome(document: dict[str, Any]) -> Outcome:
    stored = {
        field.name: document[_KEYS.get(field.name, field.name)]
        for field in fields(Outcome)
        if field.name in document or field.name not in _OPTIONAL
    }
    stored.update({name: np.array(stored[name], dtype=float) for name in (*_ARRAYS, "uplifts") if name in stored})
    stored.update(
        {name: _revived(stored[name]) for name in ("parameters", "computed", "standard_errors") if name in stored}
    )
    stored.update({name: float(stored[name]) for name in ("residual", "violation", "seconds")})
    stored.update({name: float(stored[name]) for name in ("objective", "bound") if name in stored})
    stored.update(status=Status(stored["status"]), active=np.array(stored["active"], dtype=bool))
    stored["records"] = [Record(**_revived(record)) for record in stored["records"]]
    stored["partition"] = stored["partition"] and tuple(map(_revived, stored["partition"]))
    if "routes" in stored:
        stored["routes"] = {name: UsedRoutes.decoded(used) for name, used in stored["routes"].items()}
    if "noise" in stored:
        stored["noise"] = Noise(**stored["noise"])
    if "observations" in stored:
        stored["observations"] = [*map(Observation.decoded, stored["observations"])]
    return Outcome(**stored)


def document(result: Values) -> dict[str, Any]:
    """The readable part first, by the user's names. Loading uses only `model`, `trace` and `state`."""
    layout, outcome = result._layout, result._outcome
    if result._source is not None:
        for name in ("payoffs", "gap", "regret") if layout.size <= COMPUTED_ON_SAVE else ("payoffs",):
            getattr(result, name)
        result._noise()
    common = (
        "message",
        "method",
        "guarantee",
        "isolated",
        "x",
        "residual",
        "violation",
        "iterations",
        "evaluations",
        "seconds",
    )
    readable = {
        "format": FORMAT,
        "version": VERSION,
        "status": str(result.status),
        "solved": result.solved,
        **{name: getattr(result, name) for name in common},
        **{name: getattr(outcome, name) for name in _IF_KNOWN if getattr(outcome, name) is not None},
        "variables": {name: result[name] for name in layout.variables},
        "multipliers": {name: result.multiplier(name) for name in layout.constraints},
        **outcome.computed,
    }
    if outcome.standard_errors is not None:
        readable["standard_errors"] = {
            name: layout.parameters[name].shaped(errors) for name, errors in outcome.standard_errors.items()
        }
    state = encode_outcome(outcome)
    return plain(readable) | {
        "model": saved_layout.encode(layout),
        "trace": state.pop("records"),
        "state": state,
    }


def dumps(result: Values) -> str:
    lines = (f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document(result).items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def parse(content: str | bytes, kind: str, version: int, source: Any) -> dict[str, Any]:
    """The JSON object in `content`, if it is of this kind and no newer than this version."""
    title = kind.replace("-", " ")
    try:
        found = json.loads(content)
    except DAMAGE:
        ours = kind in (content if isinstance(content, str) else content.decode("latin-1"))[:100]
        cause = (
            "is truncated or damaged" if ours else "is empty" if not content else f"is not an {title}, or is truncated"
        )
        raise FileError(f"{source} {cause}: it is not valid JSON. Restore it, or write it again.") from None
    if not isinstance(found, dict) or found.get("format") != kind:
        raise FileError(f"{source} is JSON, but not an {title}. Check the path.")
    if not isinstance(found.get("version"), int | float):
        raise FileError(f"{source} is damaged: its format version is not a number. Restore it, or write it again.")
    if found["version"] > version:
        raise FileError(
            f"{source} has the newer format version {found['version']}; this eqmodel reads {version}. Upgrade it."
        )
    return found


def loads(content: str | bytes, source: Any = "The text") -> tuple[Layout, Outcome]:
    found = parse(content, FORMAT, VERSION, source)
    try:
        layout = saved_layout.decode(found["model"])
        outcome = decode_outcome(found["state"] | {"records": found["trace"]})
        total = (layout.size + len(outcome.multipliers),)
        shapes = [
            array.shape for array in (outcome.x, outcome.lower, outcome.upper, outcome.conditions, outcome.active)
        ]
        if shapes != [(layout.size,)] * 3 + [total] * 2 or len(outcome.multipliers) < layout.rows:
            raise ValueError("its arrays do not fit its variables")
        if any(each.shape != (layout.parameters[name].size,) for name, each in (outcome.standard_errors or {}).items()):
            raise ValueError("its standard errors do not fit its parameters")
        if outcome.uplifts is not None and outcome.uplifts.shape != (layout.player_count,):
            raise ValueError("its uplifts do not fit its players")
        for places, count in zip(outcome.noise or (), (layout.size, layout.rows, layout.rows, len(layout.optimizers))):
            if not (isinstance(places, list) and all(type(place) is int and 0 <= place < count for place in places)):
                raise ValueError("its noise lies outside its arrays")
    except DAMAGE as error:
        raise FileError(f"{source} is a damaged eqmodel result ({error!r}). Restore it, or write it again.") from None
    return layout, outcome
