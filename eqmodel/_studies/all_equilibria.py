"""`solve_all`: every equilibrium, with a proof that none is missing where one can be had."""

import time
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqmodel import _limits as limits
from eqmodel._checker.verdict import Status
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.intervals import Intervals, JacobianIntervals
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._convexity.kinks import check_kinks
from eqmodel._models.model import Model
from eqmodel._results.collections import Equilibria
from eqmodel._results.points import default_start
from eqmodel._results.result import Result
from eqmodel._solving.auto import Escalation
from eqmodel._solving.conclusion import conclude
from eqmodel._solving.options import check_arguments
from eqmodel._solving.points import random_point
from eqmodel._solving.progress import Progress
from eqmodel._solving.run import Hopeless, Run
from eqmodel._solving.solve import KKT_TOLERANCE
from eqsolvers import enumeration
from eqsolvers.branching import BranchAndPrune
from eqsolvers.monitor import Candidate, Interrupted, LimitReached, Monitor, Stalled, Stop
from eqsolvers.newton import newton
from eqsolvers.scaling import Scaled, Shifted

MOST_ACTIVE_SETS = 300_000
# On a box, branching is the faster beyond this many active sets.
FEW_ACTIVE_SETS = 7_000
ENUMERATION_SIZE, BRANCHING_SIZE = 60, 40
MOST_POLYHEDRA = 300
# How far a candidate of an exhaustive search may lie from the solution that it stands for.
CANDIDATE_ERROR = 1e-4
UNCONFIRMED = "A candidate was too ill-conditioned to confirm or rule out."


def solve_all(
    model: Model,
    *,
    parameters: Mapping[Any, Any] | None = None,
    time_limit: float | None = None,
    max_boxes: int = 20_000_000,
    starts: int = 150,
    seed: int = 0,
    progress: bool | None = None,
) -> Equilibria:
    """Find all the equilibria of `model`. The list's `complete` says whether none is proved to be missing.

    Small affine models are enumerated, and models on a bounded box are searched by branch and prune, up to
    `max_boxes`. Any other gets `starts` Newton runs with deflation.
    """
    check_arguments(
        {"time_limit": time_limit, "max_boxes": max_boxes, "starts": starts, "seed": seed, "progress": progress}
    )
    problem = compile_model(model, "solve_all")
    limits.enforce(
        len(problem.x) + len(problem.rows), limits.SEARCH_VARIABLES, "variables and constraints for solve_all"
    )
    with problem.lock, np.errstate(all="ignore"), Progress(model.name, progress) as bar:
        search = _Search(System(Instance(problem, parameters)), _Watched(bar, time_limit), int(seed))
        return search.run(int(max_boxes), int(starts))


class _Watched(Monitor):
    def __init__(self, bar: Progress, time_limit: float | None) -> None:
        super().__init__(time_limit=time_limit)
        self._bar = bar

    def advance(self, default_limit: float = np.inf) -> None:
        self._bar.show(f"{self.stage}, round {self.iterations:,}")
        super().advance(default_limit)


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
    """Every KKT point met, equilibrium or not. They are sorted along one direction, so a twin is found quickly."""

    def __init__(self, size: int) -> None:
        self._direction = 1 + np.sin(np.arange(1, size + 1)) / 2
        self._keys: list[float] = []
        self.points: list[np.ndarray] = []

    def add(self, x: np.ndarray, reach: np.ndarray) -> bool:
        """Keep x, unless a known point is within `reach` of it in every coordinate."""
        key, window = float(self._direction @ x), 2 * float(self._direction @ reach)
        near = self.points[bisect_left(self._keys, key - window) : bisect_right(self._keys, key + window)]
        if any((np.abs(other - x) <= reach).all() for other in near):
            return False
        self._keys.insert(place := bisect_left(self._keys, key), key)
        self.points.insert(place, x)
        return True


class _Search:
    def __init__(self, system: System, monitor: Monitor, seed: int) -> None:
        check_kinks(system)
        self.system, self.instance, self.monitor, self.seed = system, system.instance, monitor, seed
        self.random = np.random.default_rng(seed)
        self.found: list[Result] = []
        self.continua: list[Result] = []
        self.seen = _Seen(system.primal)
        self.doubts: list[str] = []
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
        results = sorted(self.found, key=lambda result: tuple(result.x.round(9)))
        shown = self.instance.problem.shown
        unexplored = [(lower[: shown.size], upper[: shown.size]) for lower, upper in self.unexplored]
        return Equilibria(shown, results, self.continua, unexplored, self.monitor.stage, self.doubts)

    def _new_run(self, timed: bool = False) -> Run:
        monitor = Monitor()
        monitor.stage, monitor.deadline = "newton", self.monitor.deadline if timed else np.inf
        run = Run(self.instance, monitor, monitor.tol, KKT_TOLERANCE, "auto", self.seed)
        run.x = default_start(self.instance)
        return run

    def _polish(self, z: np.ndarray, avoid: Any = ()) -> tuple[Run, Candidate] | None:
        """The KKT point that Newton's method reaches from z, if it reaches one."""
        run = self._new_run()
        try:
            candidate = newton(self.system, np.clip(z, self.system.lower, self.system.upper), run.monitor, avoid=avoid)
        except Stalled:
            if not run.monitor.best or run.evidence(run.monitor.best).refined is None:
                return None
            candidate = run.monitor.best
        return run, run.polished(candidate)

    def _admit(self, run: Run, candidate: Candidate, closeness: float, on_continuum: bool | None = False) -> None:
        """List a KKT point if it is new and the checker grants it. None asks whether it is on a continuum."""
        if not self.seen.add(candidate.x, closeness * run.evidence(candidate).kkt.size[: len(candidate.x)]):
            return
        result = conclude(run, self.monitor.stage, candidate, None, time.perf_counter())
        if on_continuum is None:
            on_continuum, active = result.isolated is False, result._outcome.held[: len(result.x)]
            if on_continuum and any(
                np.array_equal(active, other._outcome.held[: len(active)]) for other in self.continua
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

    def _confirm(self, z: np.ndarray, on_continuum: bool = False) -> None:
        """Admit a point that an exhaustive search gave. If it cannot be confirmed, the list is in doubt."""
        run, primal = self._new_run(), self.system.primal
        run.reach = CANDIDATE_ERROR
        candidate = run.polished(Candidate(self.instance.clip(z[:primal]), 0.0, z[primal:]))
        if run.evidence(candidate).refined is None:
            self.doubts.append(UNCONFIRMED)
        else:
            self._admit(run, candidate, 1e-12 if self.system.conditions.is_affine else 1e-8, on_continuum)

    def _enumerate(self) -> None:
        system, monitor = self.system, self.monitor
        monitor.stage = "enumeration"
        # Each variable is measured from its bound nearest 0 and in its own range, whatever its origin and its units.
        origin = system.join(self.instance.clip(np.zeros(system.primal)))
        shifted = Shifted(system, origin)
        scaled = Scaled(shifted, np.where(np.isfinite(shifted.upper - shifted.lower), shifted.upper, 0.0), Monitor())
        zero = np.zeros(len(origin))
        bounds = shifted.lower / scaled.columns, shifted.upper / scaled.columns
        affine = enumeration.AffineProblem(
            scaled.jacobian(zero).to_dense(), scaled.values(zero), *bounds, system.primal
        )
        pieces: list[enumeration.Piece] = []
        try:
            polyhedra = 0
            for piece in affine.pieces(monitor):
                pieces.append(piece)
                if (polyhedra := polyhedra + bool(piece.ends)) >= MOST_POLYHEDRA:
                    raise LimitReached(f"Stopped after {MOST_POLYHEDRA} polyhedra of solutions.")
        except (Stop, KeyboardInterrupt):
            self.unexplored = [(self.instance.lower, self.instance.upper)]
            raise
        finally:
            for members, on_continuum in zip(enumeration.group(affine, pieces), (False, True)):
                for piece in members:
                    self._confirm(origin + scaled.columns * piece.z, on_continuum)
            corners = [corner for piece in pieces if piece.ends for corner in affine.corners(piece)]
            for corner in {corner[: system.primal].round(9).tobytes(): corner for corner in corners}.values():
                self._confirm(origin + scaled.columns * corner)
            self.doubts += [UNCONFIRMED] * affine.is_in_doubt

    def _branch(self, max_boxes: int) -> None:
        self.monitor.stage, self.monitor.max_evaluations = "branch-and-prune", max_boxes
        problem, instance = self.instance.problem, self.instance
        costs = Intervals(problem.graph, problem.costs[problem.payers], problem.x, problem.p)
        if not costs.are_smooth(instance.lower[None], instance.upper[None], instance.p).all():
            self.doubts.append(
                "An objective's domain may end inside the bounds, and an equilibrium there is not stationary."
            )
        search = BranchAndPrune(_Enclosure(self.system), self.system.lower, self.system.upper)
        try:
            for point in search.run(self.monitor):
                self._confirm(point)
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
        run = self._new_run(timed=True)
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
