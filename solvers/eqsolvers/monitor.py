"""The bookkeeping that every algorithm shares: limits, the trace, the best point, and how a run ends."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

# The trace is thinned past either size, so that a long run of a large model holds under 100 MB.
TRACE_NUMBERS = 5_000_000
TRACE_RECORDS = 50_000

Item = TypeVar("Item")


class Stop(Exception):
    """A run ended without a solution. The monitor holds its best point."""


class LimitReached(Stop):
    pass


class Interrupted(Stop):
    pass


class Stalled(Stop):
    pass


class Undefined(Stalled):
    """The problem cannot be evaluated where the run must begin."""


def check_deadline(deadline: float) -> None:
    """`deadline` is a time on the clock of `time.perf_counter`."""
    if time.perf_counter() > deadline:
        raise LimitReached("Stopped at the time limit.")


def until(deadline: float, items: Iterable[Item]) -> Iterator[Item]:
    """The items, with a look at the deadline before each."""
    if deadline == math.inf:
        yield from items
        return
    for item in items:
        check_deadline(deadline)
        yield item


@dataclass
class Candidate:
    """A point, with the method's own measure of it and its multipliers if it has any."""

    x: np.ndarray
    measure: float = math.inf
    multipliers: np.ndarray | None = None


class Record(SimpleNamespace):
    """One step of a solve, as `Result.trace` holds it and a `callback` receives it.

    A field is read as `record.gap` or `record["gap"]`. A method may add fields of its own, such as `multipliers`,
    and `vars(record)` lists them all.

    Attributes:
        iteration: The number of iterations so far.
        stage: The algorithm that took the step.
        evaluations: The number of evaluations so far.
        x: All the variables, flat, in order of declaration.
        gap: The gap function at `x`. None for a method that has none.
        residual: The error of the KKT conditions, in the stage's own units. None for a gap method.
        step: The length of the step that led to `x`. None where there was none.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> x = model.variable("x", upper=2)
        >>> model.minimize((x - 3) ** 2)
        >>> last = eq.solve(model, "descent").trace[-1]
        >>> last.stage, last.x.round(3), last["gap"] < 1e-8
        ('descent', array([2.]), True)
    """

    gap: Any = None
    residual: Any = None
    step: Any = None

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)


class Headway:
    """Ends a run whose best measure has all but stopped falling."""

    def __init__(self, window: int) -> None:
        self._recent: deque[float] = deque(maxlen=window)

    def note(self, measure: float) -> None:
        recent = self._recent
        recent.append(min(measure, recent[-1]) if recent else measure)
        if len(recent) == recent.maxlen and not recent[-1] < 0.99 * recent[0]:
            raise Stalled(
                "The gap has all but stopped falling: the model may not be monotone, or alpha may not suit its scale."
            )


class Monitor:
    """`error_of` has the last word on stopping: it is a judge's error as a share of what that judge allows.

    `listener` sees each record, and may raise `Interrupted`.
    """

    def __init__(
        self,
        tol: float = 1e-8,
        max_iterations: int | None = None,
        max_evaluations: int | None = None,
        time_limit: float | None = None,
        error_of: Callable[[Candidate], float] = lambda candidate: 0.0,
        listener: Callable[[Record], None] | None = None,
    ) -> None:
        self.tol, self.error_of, self.listener = tol, error_of, listener
        self.max_iterations, self.max_evaluations = max_iterations, max_evaluations
        self.deadline = math.inf if time_limit is None else time.perf_counter() + time_limit
        self.iterations = self.evaluations = 0
        self.stage = ""
        # What has solved a subproblem, in order of first use.
        self.subsolvers: list[str] = []
        self.best: Candidate | None = None
        # The corners of DIRECT's boxes, for two variables only.
        self.partition: tuple[np.ndarray, np.ndarray] | None = None
        self._records: list[Record] = []
        self._stride = 1
        self._seen = 0
        self._last_is_extra = False

    def advance(self, default_limit: float = math.inf) -> None:
        """Begin an iteration."""
        limit = default_limit if self.max_iterations is None else self.max_iterations
        if self.iterations >= limit:
            raise LimitReached(f"Stopped at the limit of {limit:,} iterations.")
        self.check_time()
        self.iterations += 1

    def spend(self, count: int = 1) -> None:
        """Count evaluations that are about to be made."""
        if count > self.remaining:
            raise LimitReached(f"Stopped at the limit of {self.max_evaluations:,} evaluations.")
        self.check_time()
        self.evaluations += count

    @property
    def remaining(self) -> float:
        return math.inf if self.max_evaluations is None else self.max_evaluations - self.evaluations

    def check_time(self) -> None:
        check_deadline(self.deadline)

    def note_subsolver(self, name: str) -> None:
        if name not in self.subsolvers:
            self.subsolvers.append(name)

    def lift_limits(self) -> None:
        """For the work of concluding, which is never cut short."""
        self.deadline, self.max_iterations, self.max_evaluations, self.listener = math.inf, None, None, None

    def offer(self, candidate: Candidate) -> bool:
        """Keep `candidate` if it is the best so far."""
        better = self.best is None or candidate.measure < self.best.measure
        if better:
            self.best = candidate
        return better

    def is_solution(self, candidate: Candidate, margin: float = 1.0) -> bool:
        return candidate.measure <= margin * self.tol and self.error_of(candidate) <= margin

    def record(self, x: np.ndarray, **fields: Any) -> None:
        record = Record(iteration=self.iterations, stage=self.stage, evaluations=self.evaluations, x=x, **fields)
        if self._last_is_extra:
            self._records.pop()
        self._records.append(record)
        self._last_is_extra = self._seen % self._stride > 0
        self._seen += 1
        width = sum(getattr(value, "size", 1) for value in fields.values()) + x.size
        if len(self._records) > max(4, min(TRACE_RECORDS, TRACE_NUMBERS // width)):
            self._records = [*self._records[:-1:2], record]
            self._stride *= 2
        if self.listener:
            self.listener(record)

    def amend(self, x: np.ndarray, **fields: Any) -> None:
        """Put a corrected point in place of the last record's."""
        if self._records:
            vars(self._records[-1]).update(x=x, **fields)

    @property
    def records(self) -> list[Record]:
        """The trace: whole, or evenly thinned with its first and last records kept."""
        return self._records
