"""What the running call allows the checker: until when it may work, and how hard it seeks better replies.

Methods watch their own `Monitor`. The checker is reached from too many places to be handed one.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from eqsolvers.monitor import check_deadline

# A point that a method finds at the last moment gets this many seconds more to be checked.
GRACE = 0.5


@dataclass(frozen=True)
class Allowance:
    """`deadline` is on the clock of `time.perf_counter`. `search` is the argument of `solve` and `check`."""

    deadline: float = math.inf
    search: str = "auto"
    # For one of a model's independent parts: its share of what a whole model would get.
    share: float = 1.0


_UNLIMITED = Allowance()
_current = ContextVar("allowance", default=_UNLIMITED)


def current() -> Allowance:
    return _current.get()


@contextmanager
def allowing(**changes: Any) -> Iterator[None]:
    token = _current.set(replace(current(), **changes))
    try:
        yield
    finally:
        _current.reset(token)


def check_time() -> None:
    check_deadline(current().deadline)
