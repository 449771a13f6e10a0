"""The search for every equilibrium of a continuous problem, with a proof that none is missing where one can be had."""

import time
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eqmodel._checker.verdict import Status
from eqmodel._compiler.kkt import System
from eqmodel._compiler.numeric.intervals import Intervals, JacobianIntervals
from eqmodel._convexity.kinks import check_kinks
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.tolerances import KKT_TOLERANCE
from eqmodel._results.collections import Equilibria
from eqmodel._results.points import default_start
from eqmodel._results.result import Result
from eqmodel._solving.auto import Escalation
from eqmodel._solving.conclusion import conclude
from eqmodel._solving.points import random_point
from eqmodel._solving.run import Hopeless, Run
from eqsolvers.complementarity import enumeration
from eqsolvers.complementarity.branching import BranchAndPrune
from eqsolvers.complementarity.newton import newton
from eqsolvers.monitor import (
    Candidate,
    Interrupted,
    LimitReached,
    Monitor,
    Stalled,
    Stop,
    Undefined,
    check_deadline,
    until,
)

MOST_ACTIVE_SETS = 300_000
# On a box, branching is the faster beyond this many active sets.
FEW_ACTIVE_SETS = 7_000
ENUMERATION_SIZE, BRANCHING_SIZE = 60, 40
MOST_POLYHEDRA = 300
# How far a candidate of an exhaustive search may lie from the solution that it stands for.
CANDIDATE_ERROR = 1e-4
UNCONFIRMED = "A candidate was too ill-conditioned to confirm or rule out."
# Past the time limit, what has been found is still confirmed for this many seconds.
GRACE = 0.5
# Confirmed points that agree to this share of their sizes are one point.
SAME = 1e-12
# A run that ends unconfirmed within this share of its size from a known point is taken to be approaching it.
APPROACHING = 0.05


@dataclass
class _Enclosure:
    system: System

    def __post_init__(self) -> None:
        problem, F = self.system.instance.problem, self.system.conditions.expressions
        self._values = problem.cached("enclosure", lambda: Intervals(problem.graph, F, problem.x, problem.p))
        self._jacobians = problem.cached(
            "enclosed slopes",
            lambda: JacobianIntervals(problem.graph, F, problem.x, problem.x_owners, problem.x, problem.p),
        )

    def values(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._values(lower, upper, self.system.instance.p)

    def jacobians(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Across a pole or the edge of a domain, slopes bound nothing."""
        low, high = self._jacobians(lower, upper, self.system.instance.p)
        if self._values.can_be_rough:
            is_rough = ~self._values.are_smooth(lower, upper, self.system.instance.p)
            low[is_rough], high[is_rough] = -np.inf, np.inf
        return low, high


class _Seen:
    """Points, each with its error. They are sorted along one direction, so a twin is found quickly."""

    def __init__(self, size: int) -> None:
        self._direction = 1 + np.sin(np.arange(1, size + 1)) / 2
        self._keys: list[float] = []
        self._errors: list[np.ndarray] = []
        self._widest = 0.0
        self.points: list[np.ndarray] = []

    def add(self, x: np.ndarray, error: np.ndarray) -> bool:
        """Keep x, unless a known point is within their two errors of it in every coordinate."""
        error = error + 2 * np.spacing(np.abs(x))
        key, width = float(self._direction @ x), float(self._direction @ error)
        window = len(x) * (width + self._widest)
        near = slice(bisect_left(self._keys, key - window), bisect_right(self._keys, key + window))
        if any((np.abs(other - x) <= error + own).all() for other, own in zip(self.points[near], self._errors[near])):
            return False
        self._keys.insert(place := bisect_left(self._keys, key), key)
        self.points.insert(place, x)
        self._errors.insert(place, error)
        self._widest = max(self._widest, width)
        return True

    def has_one_within(self, x: np.ndarray, distance: float) -> bool:
        return any(np.abs(other - x).max() <= distance for other in self.points)


class Exhaustive:
    def __init__(self, system: System, monitor: Monitor, seed: int) -> None:
        check_kinks(system)
        self.system, self.instance, self.monitor, self.seed = system, system.instance, monitor, seed
        self.random = np.random.default_rng(seed)
        self.found: list[Result] = []
        self.continua: list[Result] = []
        # Every KKT point met, equilibrium or not; and the points of an exhaustive search, before they are confirmed.
        self.seen, self.candidates = _Seen(system.primal), _Seen(system.primal)
        self.last_moment = monitor.deadline + GRACE
        self.doubts: list[str] = []
        self.is_interrupted = False
        self.unexplored: list[tuple[np.ndarray, np.ndarray]] = []

    def run(self, max_boxes: int, starts: int) -> Equilibria:
        system = self.system
        is_box = system.primal == len(system.lower) <= BRANCHING_SIZE and np.isfinite(system.upper - system.lower).all()
        active_sets = enumeration.count_active_sets(system.lower, system.upper)
        few = active_sets <= (FEW_ACTIVE_SETS if is_box else MOST_ACTIVE_SETS) and len(system.lower) <= ENUMERATION_SIZE
        try:
            if few and system.conditions.is_affine:
                self._enumerate()
            elif is_box:
                self._branch(max_boxes)
            else:
                self._deflate(starts)
        except (Stop, KeyboardInterrupt) as stop:
            self.doubts.append(str(stop) or "Stopped by Ctrl-C.")
            self.is_interrupted = isinstance(stop, Interrupted | KeyboardInterrupt)
        results = sorted(self.found, key=lambda result: tuple(result.x.round(9)))
        shown = self.instance.problem.shown
        unexplored = [(lower[: shown.size], upper[: shown.size]) for lower, upper in self.unexplored]
        return Equilibria(shown, results, self.continua, unexplored, self.monitor.stage, self.doubts)

    @classmethod
    def within(cls, outer: Monitor, system: System, seed: int) -> "Exhaustive":
        """As one step of a larger search, whose deadline it keeps but whose trace and counts it leaves alone."""
        monitor = Monitor()
        monitor.deadline = outer.deadline
        return cls(system, monitor, seed)

    def run_or_raise(self, max_boxes: int, starts: int) -> Equilibria:
        """`run`, but Ctrl-C also ends the caller's search."""
        found = self.run(max_boxes, starts)
        if self.is_interrupted:
            raise Interrupted("Stopped by Ctrl-C.")
        return found

    def _new_run(self) -> Run:
        monitor = Monitor()
        monitor.stage, monitor.deadline = "newton", self.last_moment
        run = Run(self.instance, monitor, monitor.tol, KKT_TOLERANCE, "auto", self.seed)
        run.x = default_start(self.instance)
        return run

    def _polish(self, z: np.ndarray, avoid: Sequence[np.ndarray] = ()) -> tuple[Run, Candidate] | None:
        """The KKT point that Newton's method reaches from z, if it reaches one.

        The approach to a singular point is slow, and the checker would be asked at every step of it. So Newton's
        method first runs by itself, and goes on under the checker only towards a point that may be new.
        """
        run, alone = self._new_run(), Monitor()
        alone.deadline = self.last_moment
        candidate = self._newton(np.clip(z, self.system.lower, self.system.upper), alone, avoid)
        if candidate and candidate.measure <= alone.tol and run.evidence(candidate).refined is None:
            if self.seen.has_one_within(candidate.x, APPROACHING * np.abs(candidate.x).max()):
                return None
            candidate = self._newton(self.system.join(candidate.x, candidate.multipliers), run.monitor, avoid)
        if candidate is None or run.evidence(candidate).refined is None:
            return None
        return run, run.polished(candidate)

    def _newton(self, z: np.ndarray, monitor: Monitor, avoid: Sequence[np.ndarray]) -> Candidate | None:
        try:
            return newton(self.system, z, monitor, avoid=avoid)
        except Stalled:
            return monitor.best

    def _admit(self, run: Run, candidate: Candidate, closeness: float, on_continuum: bool | None = False) -> bool:
        """List a KKT point if the checker grants it, and say whether it is new. None asks if it is on a continuum."""
        is_new = self.seen.add(candidate.x, closeness / 2 * run.evidence(candidate).kkt.size[: len(candidate.x)])
        if is_new:
            self._judge(run, candidate, on_continuum)
        return is_new

    def _judge(self, run: Run, candidate: Candidate, on_continuum: bool | None) -> None:
        result = conclude(run, self.monitor.stage, candidate, None, time.perf_counter())
        if on_continuum is None:
            on_continuum, active = result.isolated is False, result._outcome.active[: len(result.x)]
            if on_continuum and any(
                np.array_equal(active, other._outcome.active[: len(active)]) for other in self.continua
            ):
                return
        if result.status == "interrupted":
            raise Interrupted
        if result.solved:
            self.found.append(result)
            self.continua += [result] * on_continuum
        elif result.status != Status.NOT_EQUILIBRIUM and result.status != Status.EVALUATION_ERROR:
            self.doubts.append(UNCONFIRMED)
        elif on_continuum:
            self.doubts.append(
                "A continuum of stationary points was tested at one point only, which is no equilibrium."
            )

    def _confirm(self, z: np.ndarray, error: np.ndarray, on_continuum: bool = False) -> None:
        """Admit a point that an exhaustive search gave, unless it gave that point before.

        The list is in doubt if no solution is beside it, or only one that another candidate stands for.
        """
        check_deadline(self.last_moment)
        primal = self.system.primal
        if not self.candidates.add(z[:primal], error[:primal]) and not on_continuum:
            return
        run = self._new_run()
        run.reach = CANDIDATE_ERROR
        candidate = run.polished(Candidate(self.instance.clip(z[:primal]), 0.0, z[primal:]))
        if run.evidence(candidate).refined is None or not self._admit(run, candidate, SAME, on_continuum):
            self.doubts.append(UNCONFIRMED)

    def _enumerate(self) -> None:
        system, monitor = self.system, self.monitor
        monitor.stage = "enumeration"
        self.unexplored = [(self.instance.lower, self.instance.upper)]
        # Measured from its bound nearest 0, a variable keeps its digits however far its range lies from 0.
        origin = system.join(self.instance.clip(np.zeros(system.primal)))
        matrix, values = system.jacobian(origin).to_dense(), system.values(origin)
        if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
            raise Undefined("The model cannot be evaluated.")
        # What rounding left of 0, as in 0.3 - 3 * 0.1, would rule out solutions that the checker accepts.
        values[np.abs(values) <= KKTPoint(system, origin).rounding.of_outputs()] = 0.0
        affine = enumeration.AffineProblem(matrix, values, origin, (system.lower, system.upper), system.primal)
        pieces: list[enumeration.Piece] = []
        try:
            polyhedra = 0
            for piece in affine.pieces(monitor):
                pieces.append(piece)
                if (polyhedra := polyhedra + bool(piece.ends)) >= MOST_POLYHEDRA:
                    raise LimitReached(f"Stopped after {MOST_POLYHEDRA} polyhedra of solutions.")
        finally:
            self._confirm_pieces(affine, pieces)
        self.unexplored = []

    def _confirm_pieces(self, affine: enumeration.AffineProblem, pieces: list[enumeration.Piece]) -> None:
        for members, on_continuum in zip(enumeration.group(affine, pieces, self.last_moment), (False, True)):
            # Of several pieces that give one point, the most exact stands for it.
            for piece in sorted(members, key=lambda piece: piece.error[: affine.primal].sum()):
                self._confirm(affine.unscaled(piece.z), affine.columns * piece.error, on_continuum)
        for piece in until(self.last_moment, pieces):
            for corner in affine.corners(piece) if piece.ends else ():
                self._confirm(affine.unscaled(corner), affine.columns * (piece.error + SAME * np.abs(corner)))
        self.doubts += [UNCONFIRMED] * affine.is_in_doubt

    def _branch(self, max_boxes: int) -> None:
        self.monitor.stage, self.monitor.max_evaluations = "branch-and-prune", max_boxes
        problem, instance = self.instance.problem, self.instance
        costs = Intervals(problem.graph, problem.costs[problem.optimizers], problem.x, problem.p)
        if not costs.are_smooth(instance.lower[None], instance.upper[None], instance.p).all():
            self.doubts.append(
                "An objective's domain may end inside the bounds, and an equilibrium there is not stationary."
            )
        search = BranchAndPrune(_Enclosure(self.system), self.system.lower, self.system.upper)
        try:
            for centre, radius in search.run(self.monitor):
                self._confirm(centre, radius)
        except LimitReached as stop:
            raise LimitReached(str(stop).replace("evaluations", "boxes")) from None
        finally:
            low, high = search.unexplored()
            self.unexplored = list(zip(low, high))
            if len(low):
                self.doubts.append(f"{len(low):,} boxes are neither ruled out nor shown to hold just one equilibrium.")
            for box in self.random.permutation(len(low))[:40]:
                if reached := self._polish((low[box] + high[box]) / 2):
                    self._admit(*reached, 1e-5, None)

    def _deflate(self, starts: int) -> None:
        self.monitor.stage = "deflation"
        run = self._new_run()
        doubt = "No exhaustive search suits this model, so the list may be partial."
        self.doubts.append(doubt)
        self.unexplored = [(self.instance.lower, self.instance.upper)]
        try:
            self._admit(run, Escalation(run).solve(), 1e-5, None)
        except Hopeless as proof:
            self.doubts[-1] = str(proof)
            return
        except Stalled:
            pass
        for attempt in range(starts):
            self.monitor.advance()
            z = self.system.join(random_point(self.instance, run.x, self.random))
            # Deflation hides a solution that lies next to a known one, so every other run goes without.
            avoid: Sequence[np.ndarray] = self.seen.points[:50] if attempt % 2 and not self.continua else []
            if reached := self._polish(z, avoid):
                self._admit(*reached, 1e-5, None)
