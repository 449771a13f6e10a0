"""How names and labels are written in a formula, where they must not read as arithmetic or as each other."""

import re
from collections.abc import Iterable
from datetime import datetime, time

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# An empty label, one with a space at an end, and one with a sign that parts or ends labels.
_UNCLEAR = re.compile(r"""^$|^[\s'"]|\s$|[,\[\]]""")


class Verbatim(str):
    """A label that is written already."""


def is_plain(name: str) -> bool:
    return all(part.isidentifier() for part in name.split("."))


def name_text(name: str) -> str:
    return name if is_plain(name) else repr(name)


def labels_text(labels: Iterable[object]) -> str:
    """The parts of a label of several levels stand side by side."""
    return ", ".join(map(_label_text, labels))


def _label_text(label: object) -> str:
    if isinstance(label, tuple):
        return labels_text(label)
    if isinstance(label, datetime):
        return str(label).removesuffix(f" {time.min}")
    if isinstance(label, str) and not isinstance(label, Verbatim):
        return repr(str(label)) if _NUMBER.fullmatch(label) or _UNCLEAR.search(label) else label
    return str(label)
