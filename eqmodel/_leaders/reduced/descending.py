"""Descent on the reduced objective as one engine of a leader's search."""

from contextlib import suppress
from itertools import islice

import numpy as np

from eqmodel._leaders.incumbent import Choice, Incumbent, Report
from eqmodel._leaders.reduced.replies import Leading, Reply
from eqmodel._leaders.reduced.solutions import Solution
from eqsolvers.reduced.bracketing import Line
from eqsolvers.reduced.descent import End
from eqsolvers.reduced.multistart import Multistart
from eqsolvers.reduced.problem import is_feasible

# What the samples may cost, and the later descents, in the followers' units of work. Over dear followers the samples
# may instead cost an eighth of the first descent, and the later descents half as much as the first.
SAMPLING_WORK, RESTART_WORK = 300_000, 150_000
MOST_SAMPLES, MOST_STARTS = 32, 10
# Two descents agree if their costs differ by less than this share of how much the cost varies.
AGREE = 1e-4
# No more descents begin once so many have all agreed.
CONFIRMING = 3
# A descent's best point is checked after this many moves, and then whenever their number has doubled.
FIRST_CHECK = 8
# How often another equilibrium is sought at the best choice.
OTHER_EQUILIBRIA = 2
# Up to so many entries are all bracketed where the cost may jump. Of more, a fit's idle ones are, up to the second.
FEW_ENTRIES, MOST_ENTRIES = 8, 30
# Bracketing gives a full effort to so many entries, and shares that among more.
FULL_LINES = 2
# How often the entries are bracketed in turn, each time with a descent after it.
SWEEPS = 5


class _NotPaying(Exception):
    """A later descent has used up its work, and is still behind."""


class Descending:
    """It is the problem that `eqsolvers.reduced` solves, and offers what the checker grants to the incumbent."""

    # The curvature is a dense matrix.
    MOST_VARIABLES = 1500

    def __init__(self, incumbent: Incumbent, random: np.random.Generator) -> None:
        self.incumbent, self.monitor, self.random = incumbent, incumbent.monitor, random
        hierarchy, goal = incumbent.hierarchy, incumbent.goal
        self.leading = Leading(hierarchy, goal)
        self.lower, self.upper = self.leading.bounds
        self.is_equality, self.is_direct = goal.is_equality, np.zeros(len(goal.is_equality), dtype=bool)
        # Whether descents have ended at different costs, and whether the followers were seen to differ at one choice.
        self.is_rugged = self.has_several_equilibria = False
        # What another equilibrium does to the leader, if a worse one was found.
        self.harm: str | None = None
        # How many choices bracketing has tried, and the last line if the leader has only one.
        self.bracketed = 0
        self._line: Line[Reply] | None = None
        self._costs: list[float] = []
        # The last end that was bracketed.
        self._swept: End[Reply] | None = None
        # The reply at the best choice that was offered, and a better one that the checker has yet to see.
        self.best: Reply | None = None
        self._unchecked: Reply | None = None
        self._moves, self._next_check, self._limit = 0, FIRST_CHECK, np.inf

    def begin(self, solution: Solution) -> Reply | None:
        """Offer the equilibrium at the start."""
        if self.incumbent.goal.residuals:
            self.incumbent.bound = max(self.incumbent.bound, 0.0)
        if (first := self.leading.reply(solution)) is not None:
            self.offer(first)
            self._record("start", first)
        return first

    def run(self, first: Reply, starts: int | None) -> None:
        """From the first reply, and then from others: so many in all, or else while they may pay."""
        began, self.is_direct = first.solution.work, first.direct_rows()
        search = Multistart(self, first, self.random)
        self._descend(search, first)
        # A fit leaves a parameter that has no effect where it began, although the data may call for another value.
        if starts != 1 and self.incumbent.goal.residuals and len(first.u) > 1:
            self._bracket_best(search, starts)
        if starts != 1 and not self.incumbent.is_proved:
            self._look_further(search, starts, first.solution.work - began)
            self._bracket_best(search, starts)
        self._try_other_equilibria(search)

    def _look_further(self, search: Multistart[Reply], starts: int | None, spent: float) -> None:
        """The first descent has `spent` so much. Dear descents across plateaus take the place of all others."""
        solution, left = search.first.solution, (starts or MOST_STARTS) - 1
        began, sampling_work = solution.work, max(SAMPLING_WORK, spent / 8)
        while left and (start := search.across_plateau()) is not None:
            self._descend(search, start)
            self.is_rugged, left = True, left - 1
            is_enough = starts is None and solution.work - began > sampling_work and self.incumbent.best
            if self.incumbent.is_proved or is_enough:
                return
        limit = solution.work + sampling_work
        for count in search.sample(max(MOST_SAMPLES, starts or 0)):
            if solution.work > limit and count >= (starts or 0) and self.incumbent.best:
                break
        self._limit = np.inf if starts else solution.work + max(RESTART_WORK, spent / 2)
        self._restart(search, starts, left)
        self._limit = np.inf

    def _restart(self, search: Multistart[Reply], starts: int | None, most: int) -> None:
        incumbent = self.incumbent
        for start in islice(search.starts(), most):
            with suppress(_NotPaying):
                end = self._descend(search, start)
                # With one variable, the line through the best end passes through all the others.
                if starts and end and end.is_stationary and len(start.u) > 1:
                    self._bracket(search, end, effort=1.0)
            costs = np.array(self._costs)
            self.is_rugged = bool((costs - incumbent.cost > AGREE * search.spread).any())
            is_confirmed = len(costs) >= CONFIRMING and not self.is_rugged
            is_enough = starts is None and (is_confirmed or start.solution.work > self._limit) and incumbent.best
            if incumbent.is_proved or is_enough:
                return

    def _bracket_best(self, search: Multistart[Reply], starts: int | None) -> None:
        if search.best is not None and search.best is not self._swept:
            self._bracket(search, search.best, effort=1 + (starts or 0) / MOST_STARTS)
            self._swept = search.best

    def _bracket(self, search: Multistart[Reply], end: End[Reply], effort: float) -> None:
        """Search along each entry whose slope may mislead, and descend from any gain."""
        is_single = len(end.reply.u) == 1
        for _ in range(1 if is_single else SWEEPS):
            here, entries = end.reply, self._entries_to_bracket(end)
            for entry in entries.tolist():
                if self.incumbent.is_proved:
                    return
                line = Line(self, here, entry, end.is_stationary and here is end.reply, search.samples * is_single)
                here = line.search(effort * min(1.0, FULL_LINES / len(entries)))
                self.bracketed, self._line = self.bracketed + line.trials, line if is_single else None
            if here is end.reply or (lower := self._descend(search, here)) is None:
                return
            end = lower

    def _entries_to_bracket(self, end: End[Reply]) -> np.ndarray:
        reply, is_few = end.reply, len(end.reply.u) <= FEW_ENTRIES
        if self.incumbent.is_proved or end.runaway is not None or not (is_few or self.incumbent.goal.residuals):
            return np.arange(0)
        may_mislead = (is_few and (not end.is_stationary or reply.may_jump())) or reply.is_idle()
        # An entry of a direct equation cannot move alone.
        is_tied = reply.slopes[1:][self.is_equality & self.is_direct].any(axis=0)
        return np.flatnonzero(may_mislead & ~is_tied)[:MOST_ENTRIES]

    def tread(self) -> tuple[float, float] | None:
        """The values of a single variable between which all that were tried are as good as the best choice."""
        line, best = self._line, self.incumbent.best
        if line is None or best is None or abs(line.best.values[0] - best.cost) > best.resolution.tie:
            return None
        return line.tread()

    def idle_share(self) -> float:
        """Of the best choice's entries: those that have no effect there, though they may have one further away."""
        return 0.0 if self.best is None else float(self.best.is_idle().mean())

    def note(self, reply: Reply) -> None:
        is_behind = reply.values[0] > min(self._costs, default=np.inf)
        if self._is_news(reply) and (self._unchecked is None or reply.values[0] < self._unchecked.values[0]):
            self._unchecked = reply
        self._moves += 1
        if self._moves >= self._next_check:
            self._next_check *= 2
            self.salvage()
        self._record("descent", reply)
        if reply.solution.work > self._limit and is_behind:
            raise _NotPaying
        self.monitor.advance()

    def salvage(self) -> None:
        """Check the best point that was met on the way."""
        if (reply := self._unchecked) is not None and self._is_news(reply) and reply.solution.verdict.solved:
            self.offer(reply)
        self._unchecked = None

    def _descend(self, search: Multistart[Reply], start: Reply) -> End[Reply] | None:
        """Offer the end of a descent, if feasible. If it is no equilibrium, go on from one, and check every reply."""
        incumbent = self.incumbent
        incumbent.starts += 1
        end = search.descend(start)
        while is_feasible(reply := end.reply, self.is_equality):
            if not incumbent.is_beaten_by(reply.values[0], end.is_stationary) or reply.solution.verdict.solved:
                self._costs.append(reply.values[0])
                search.best = end if reply.values[0] <= min(self._costs) else search.best
                break
            self.leading.checks_every_reply, self._unchecked = True, None
            if (truth := reply.at(reply.u)) is None:
                return None
            end = search.descend(truth)
        else:
            return None
        if incumbent.is_beaten_by(reply.values[0], end.is_stationary):
            self.offer(reply, end if end.is_stationary and reply.is_determined() else None)
            if end.runaway is not None:
                incumbent.runaway = f"'{incumbent.hierarchy.entry_name(self.leading.free[end.runaway])}'"
            self._record("followers", reply)
        return end

    def _try_other_equilibria(self, search: Multistart[Reply]) -> None:
        """At the best choice. The leader may have its favourite, so a better one is a new start."""
        for _ in range(OTHER_EQUILIBRIA):
            if (best := self.best) is None or (other := self.leading.reply(best.solution.other(self.random))) is None:
                continue
            harm = other.harm_beside(best)
            is_better = is_feasible(other, self.is_equality) and best.harm_beside(other) is not None
            if (harm or is_better) and other.solution.verdict.solved:
                self.has_several_equilibria = True
                if is_better:
                    self._descend(search, other)
                self.harm = best.harm_beside(other) if is_better else harm

    def _is_news(self, reply: Reply) -> bool:
        return self.incumbent.is_beaten_by(reply.values[0]) and is_feasible(reply, self.is_equality)

    def offer(self, reply: Reply, end: End[Reply] | None = None) -> None:
        """A reply that the checker has granted. With an `end`, it is stationary."""
        if not is_feasible(reply, self.is_equality):
            return
        solution, pushes = reply.solution, np.zeros(len(self.incumbent.hierarchy.places))
        if end is not None:
            pushes[self.leading.free] = end.pushes
        rows, multipliers = reply.values[1:], 0 * reply.values[1:] if end is None else end.multipliers
        is_slack = ~self.is_equality & (rows < -reply.errors[1:])
        report = Report(reply.values[0], rows, multipliers, is_slack, pushes[self.incumbent.goal.entries])
        choice = Choice(
            solution.u, solution.verdict, reply.values[0], end is not None, reply.resolution, None, report, solution
        )
        self.incumbent.offer(choice)
        if self.incumbent.best is choice:
            self.best = reply

    def _record(self, stage: str, reply: Reply) -> None:
        self.incumbent.record(stage, reply.solution.u, reply.solution.kkt.z, reply.values[0], 0.0)
