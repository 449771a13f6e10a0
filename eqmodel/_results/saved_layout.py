"""The names and labels of a model, in a saved result. docs/results.md describes the format."""

import contextlib
import datetime
import functools
import math
from typing import Any

import numpy as np

from eqmodel._language.arrays.axes import Axis, labels_of
from eqmodel._language.arrays.labels import Labels
from eqmodel._language.declarations import Named, Rows
from eqmodel._language.layout import Family, Layout

_KINDS = ("variables", "parameters", "constraints")


def plain(value: Any) -> Any:
    """`value` in the types that strict JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value if isinstance(value, str | int | float | None) else str(value)


def _time_type(label: Any) -> list[str] | None:
    """How to read a label back from its text, if it is a time."""
    kind = type(label).__name__
    if kind == "Period":
        return ["period", label.freqstr]
    if isinstance(label, datetime.datetime):
        return ["timestamp", str(label.tzinfo or "")]
    if isinstance(label, datetime.date | datetime.timedelta):
        return ["date" if isinstance(label, datetime.date) else "duration", ""]
    return None


def _times(texts: list[str], kind: str, detail: str) -> Any:
    import pandas

    if kind == "period":
        return pandas.PeriodIndex(texts, freq=detail)
    if kind == "duration":
        return pandas.to_timedelta(texts)
    stamps = pandas.to_datetime(texts, format="ISO8601", utc=bool(detail))
    try:
        return list(stamps.date) if kind == "date" else stamps.tz_convert(detail) if detail else stamps
    except (KeyError, ValueError):
        # The zone is unknown here. The moments are still right, in UTC.
        return stamps


def _describe_axis(axis: Axis | None) -> dict[str, Any] | None:
    labels = labels_of(axis)
    if axis is None or not labels:
        return None
    parts = labels[0] if labels.levels else [labels[0]]
    return {"name": axis.name, "levels": labels.levels, "times": [_time_type(part) for part in parts]}


def _kinds_of(label: Any) -> Any:
    """The kind of time that a label is, or for a tuple that of each part. None if it holds no time."""
    if not isinstance(label, tuple):
        return _time_type(label)
    parts = [*map(_kinds_of, label)]
    return {"parts": parts} if any(parts) else None


def _with_each_kind(axis: Axis | None) -> dict[str, Any] | None:
    """Where times stand inside tuples or among other labels, `kinds` says for each label how to read it back."""
    facts, labels = _describe_axis(axis), labels_of(axis)
    if facts is None or labels is None:
        return facts
    indexes = labels.values.levels if labels.levels else [labels.values]
    if all(isinstance(index, range) or getattr(index, "dtype", object) != np.dtype(object) for index in indexes):
        return facts
    kinds, usual = [*map(_kinds_of, labels.to_list())], facts["times"]
    expected = ({"parts": usual} if any(usual) else None) if labels.levels else usual[0]
    return facts if all(kind == expected for kind in kinds) else facts | {"kinds": kinds}


def _revived(label: Any, kind: Any) -> Any:
    if isinstance(kind, dict):
        return tuple(map(_revived, label, kind["parts"]))
    return label if kind is None else _time(label, *kind)


@functools.lru_cache(maxsize=2**14)
def _time(text: str, kind: str, detail: str) -> Any:
    return _times([text], kind, detail)[0]


def _label_list(axis: Axis | None) -> list[Any] | None:
    return None if axis is None or axis.labels is None else axis.labels.to_list()


def encode(layout: Layout, is_for_loading: bool = True) -> dict[str, Any]:
    """A checkpoint's fingerprint hashes this too, without what was added later and serves only for loading."""
    describe = _with_each_kind if is_for_loading else _describe_axis
    model: dict[str, Any] = {"name": layout.name, "players": layout.players, "payers": layout.optimizers}
    axes: dict[str, Any] = {}
    for kind in _KINDS:
        model[kind], axes[kind] = [], []
        for named in getattr(layout, kind).values():
            entry = {
                "name": named.name,
                "owner": named.owner,
                "shape": named.shape,
                "labels": list(map(_label_list, named.axes)),
            }
            model[kind].append(
                entry | ({"equality": named.equality, "weights": named.weights} if kind == "constraints" else {})
            )
            axes[kind].append({"axes": list(map(describe, named.axes)), "members": named.members, "owned": named.owned})
    families = [
        {
            "name": family.name,
            "pays": family.has_objective,
            "labels": _label_list(family.axis),
            "axis": describe(family.axis),
        }
        for family in layout.families.values()
    ]
    return plain(model | {"axes": axes, "casts": families})


def encode_array(named: Named) -> dict[str, Any]:
    """The name and the labels of an array that is no part of the model."""
    labels, axes = ([*map(describe, named.axes)] for describe in (_label_list, _with_each_kind))
    return {"name": named.name, "shape": named.shape, "labels": labels, "axes": axes}


def decode_array(stored: dict[str, Any]) -> Named:
    return _decode_named("arrays", stored | {"owner": None}, stored)


def _label(value: Any) -> Any:
    return tuple(map(_label, value)) if isinstance(value, list) else value


def encode_labels(labels: list[Any]) -> dict[str, Any]:
    """For labels that lie on no axis."""
    kinds = [*map(_kinds_of, labels)]
    return {"labels": labels, "kinds": kinds if any(kinds) else None}


def decode_labels(document: dict[str, Any]) -> list[Any]:
    labels = [*map(_label, document["labels"])]
    return [_revived(*pair) for pair in zip(labels, document["kinds"] or [None] * len(labels), strict=True)]


def _decode_axis(labels: list[Any] | None, facts: dict[str, Any] | None) -> Axis | None:
    if labels is None:
        return None
    values = [_label(label) for label in labels]
    if facts is None:
        return Axis(Labels(values))
    if "kinds" in facts:
        values = [_revived(label, kind) for label, kind in zip(values, facts["kinds"], strict=True)]
        facts = facts | {"times": [None] * len(facts["times"])}
    columns = [list(column) for column in zip(*values)] if facts["levels"] else [values]
    # In a file without `kinds`, times that were mixed with other labels stay text.
    with contextlib.suppress(ValueError, TypeError):
        columns = [_times(column, *time) if time else column for column, time in zip(columns, facts["times"])]
    if not facts["levels"]:
        return Axis(Labels(columns[0]), _label(facts["name"]))
    import pandas

    return Axis(Labels(pandas.MultiIndex.from_arrays(columns, names=facts["levels"])), _label(facts["name"]))


def _decode_named(kind: str, entry: dict[str, Any], more: dict[str, Any]) -> Any:
    shape = tuple(map(int, entry["shape"]))
    axes = tuple(map(_decode_axis, entry["labels"], more.get("axes") or [None] * len(shape)))
    if [len(labels_of(axis) or range(length)) for axis, length in zip(axes, shape)] != list(shape):
        raise ValueError(f"the labels of {entry['name']} do not fit its shape")
    members = None if more.get("members") is None else np.array(more["members"], dtype=np.int64)
    common = entry["name"], shape, axes, entry["owner"], members, more.get("owned", 0)
    return Rows(*common, entry["equality"], entry["weights"]) if kind == "constraints" else Named(*common)


def decode(model: dict[str, Any]) -> Layout:
    """The keys "axes" and "casts" are optional."""
    variables, parameters, constraints = (
        [
            _decode_named(kind, entry, more)
            for entry, more in zip(model[kind], model.get("axes", {}).get(kind) or [{}] * len(model[kind]))
        ]
        for kind in _KINDS
    )
    optimizers = set(model["payers"])
    if "casts" in model:
        families = [
            Family(family["name"], _decode_axis(family["labels"], family["axis"]), family["pays"])
            for family in model["casts"]
        ]
    else:
        families = [Family(name, None, name in optimizers) for name in model["players"]]
    return Layout(model["name"], variables, parameters, constraints, families)
