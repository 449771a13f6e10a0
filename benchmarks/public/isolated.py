"""Times one piece of work in a process of its own, which a limit can end whatever it is doing. Linux and macOS only."""

import multiprocessing
import resource
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
from measure import timed

import eqmodel as eq

# Quick work is repeated until it has taken this many seconds, or this many times, and its best time counts.
ENOUGH_SECONDS, MOST_REPEATS = 1.0, 5


class Timing(NamedTuple):
    """`value` is None where the work failed or was cut off, and `message` then says which."""

    value: Any
    seconds: float
    added_megabytes: float = np.nan
    status: str = "solved"
    message: str = ""


def _peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _warm_up():
    """Both sides import their libraries on first use, which is no part of a model's time."""
    for curved in (False, True):
        model = eq.Minimization()
        x = model.variable("x", 3, lower=0, upper=2)
        model.minimize(eq.sin(3 * x).sum() if curved else x @ [1, 2, 3])
        model.subject_to(x.sum() == 2)
        eq.solve(model, progress=False)


def _in_child(work, pipe):
    warnings.simplefilter("ignore", eq.SolveWarning)
    _warm_up()
    pipe.send(None)
    before, times = _peak_megabytes(), []
    try:
        while sum(times) < ENOUGH_SECONDS and len(times) < MOST_REPEATS:
            seconds, (value, status, message) = timed(work)
            times.append(seconds)
        pipe.send(Timing(value, min(times), _peak_megabytes() - before, status, message))
    except Exception as error:
        pipe.send(Timing(None, np.inf, status="failed", message=f"{type(error).__name__}: {error}"))


def _isolated(work, limit):
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_in_child, args=(work, sender))
    process.start()
    sender.close()
    try:
        receiver.recv()
        if receiver.poll(limit + ENOUGH_SECONDS):
            return receiver.recv()
        return Timing(None, np.inf, status="cut off", message=f"No answer in {limit:g} s.")
    except EOFError:
        return Timing(None, np.inf, status="failed", message="The process died.")
    finally:
        process.kill()
        process.join()


def time_peer(solve, limit):
    return _isolated(lambda: (solve(), "solved", ""), limit)


def time_ours(declare, limit):
    """From declaration to checked answer. `declare()` gives a model, and a function that reads its result."""

    def work():
        model, read = declare()
        result = eq.solve(model, progress=False)
        return read(result) if result.solved else None, str(result.status), result.message

    return _isolated(work, limit)
