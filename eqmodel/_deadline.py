"""The moment at which the running call must end, for the checker and the libraries that it calls.

Methods watch their own `Monitor`. The checker is reached from too many places to be handed one.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from eqsolvers.monitor import LimitReached

# A point that a method finds at the last moment gets this many seconds more to be checked.
GRACE = 0.5

_moment: ContextVar[float] = ContextVar("deadline", default=math.inf)


@contextmanager
def until(moment: float) -> Iterator[None]:
    """`moment` is on the clock of `time.perf_counter`."""
    token = _moment.set(moment)
    try:
        yield
    finally:
        _moment.reset(token)


def moment() -> float:
    return _moment.get()


def seconds_left() -> float:
    return max(moment() - time.perf_counter(), 0.0)


def check() -> None:
    if time.perf_counter() > moment():
        raise LimitReached("Stopped at the time limit.")
