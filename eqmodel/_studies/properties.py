"""Convexity and monotonicity: proofs by rules and interval matrices, refutations by a witness."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from eqmodel import _limits as limits
from eqmodel._compiler.bifunction import bifunction
from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.graph import ONE
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.intervals import Intervals, JacobianIntervals
from eqmodel._compiler.problem import Instance
from eqmodel._convexity.matrices import eigenvalue_rounding
from eqmodel._convexity.players import convex_rows, shown_convex
from eqmodel._errors import ModelError, listing
from eqmodel._results.points import default_start
from eqmodel._solving.points import random_point
from eqmodel._subsolvers.feasible import FeasibleSet

PROVED, REFUTED, UNKNOWN = "proved", "refuted", "unknown"
SAMPLES = 24
# A witness must show by this share of its terms, and by this much in all, or it may be rounding.
CLEAR, LEAST = 1e-8, 1e-11
Pair = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Claim:
    """`status` is "proved", "refuted" or "unknown". A witness is a pair of flat points (x, y)."""

    status: str
    reason: str
    witness: Pair | None = None


UNDECIDED = Claim(UNKNOWN, "no proof and no witness")


def _shown(point: np.ndarray) -> str:
    return f"({listing(f'{value:.4g}' for value in point)})"


def _refuted(what: str, pair: Pair) -> Claim:
    return Claim(REFUTED, f"{what} at x = {_shown(pair[0])}, y = {_shown(pair[1])}", pair)


class Examiner:
    """With f the model's bifunction: f_yy >= 0 is convexity, f_yx >= 0 gives monotonicity, and their sum >= 0
    gives gradient monotonicity. Only directions that keep the linear equalities count."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.problem = instance, instance.problem
        problem = self.problem
        self.f = bifunction(problem)
        self.feasible = FeasibleSet(instance)
        self.is_box_bounded = bool(np.isfinite(instance.upper - instance.lower).all())
        self.is_small = (
            len(problem.x) <= limits.ANALYSIS_VARIABLES and len(self.f.pieces) == 1 and not problem.has_kinks
        )
        self.graph, self.both = problem.graph, np.concatenate([problem.x, problem.y])
        self._owners = 0, problem.y_owners[1]
        self._skipped = Claim(
            UNKNOWN, f"examined only for a smooth bifunction in at most {limits.ANALYSIS_VARIABLES} variables"
        )

    @cached_property
    def set_is_convex(self) -> bool:
        problem = self.problem
        return bool(convex_rows(self.instance).all()) and not (problem.is_equality & (problem.row_degrees > 1)).any()

    def bounded(self) -> Claim:
        if self.is_box_bounded:
            return Claim(PROVED, "every variable has two bounds")
        if len(self.problem.x) > limits.ANALYSIS_VARIABLES or not self.set_is_convex:
            return Claim(UNKNOWN, "a variable lacks a bound, and the constraints were not examined for one")
        try:
            self.feasible.bounding_box("It")
        except ModelError as error:
            return Claim(
                UNKNOWN if len(self.problem.rows) else REFUTED, str(error).partition("and ")[2].rpartition(". Give")[0]
            )
        return Claim(PROVED, "the constraints bound every variable")

    def convex(self) -> Claim:
        problem = self.problem
        doubtful = np.flatnonzero(~shown_convex(self.instance, np.ones(problem.players, dtype=bool)))
        if not len(doubtful):
            return Claim(PROVED, "each objective and constraint is convex in its owner's variables")
        if self.is_small and self.set_is_convex and self._least_eigenvalue(lambda in_x, in_y: in_y) >= 0:
            return Claim(PROVED, "the Hessians are semidefinite over the whole box")
        for pair in self._pairs(lambda in_x, in_y: in_y) if self.is_small else ():
            if bent := self._bent(*pair):
                return _refuted(f"{bent} lies above its chord between x and y", pair)
        return Claim(UNKNOWN, f"no proof and no witness for {listing(map(problem.title, doubtful), 3)}")

    def _bent(self, x: np.ndarray, y: np.ndarray) -> str | None:
        """What is not convex on the way from x to y, for the party that makes that move alone."""
        problem, (_, numbers, nodes) = self.problem, self.f.reply_rows
        rows = problem.cached(
            "reply rows", lambda: Function(self.graph, nodes, problem.y, np.append(problem.x, problem.p))
        )
        names = [f"the objective of {problem.title(player)}" for player in range(problem.players)]
        names += [f"the constraint '{problem.layout.row_name(row)}'" for row in numbers]
        constants = np.concatenate([x, self.instance.p])
        start, middle, end = (
            np.append(self.f.share_function.values(point, constants), rows.values(point, constants))
            for point in (x, (x + y) / 2, y)
        )
        bulges = np.flatnonzero(middle - (start + end) / 2 > 10 * CLEAR * (abs(start) + abs(middle) + abs(end)) + LEAST)
        return names[bulges[0]] if len(bulges) else None

    def monotone(self) -> Claim:
        if not self.is_small or self.problem.equations:
            return self._skipped
        if self._least_eigenvalue(lambda in_x, in_y: in_x) >= 0:
            return Claim(PROVED, "f(x, y) + f(y, x) <= 0 over the whole box")
        function = Function(self.graph, self.f.pieces, self.both, self.problem.p)
        for x, y in self._pairs(lambda in_x, in_y: in_x):
            there, back = (function.values(np.concatenate(pair), self.instance.p)[0] for pair in ((x, y), (y, x)))
            if there + back > CLEAR * (abs(there) + abs(back)) + LEAST:
                return _refuted(f"f(x, y) + f(y, x) = {there + back:.3g} > 0", (x, y))
        return UNDECIDED

    def gradient_monotone(self) -> tuple[Claim, Claim]:
        """The plain property, and the strict one."""
        if not self.is_small or self.problem.equations:
            return self._skipped, self._skipped
        least, term = self._least_eigenvalue(np.add), "(grad_x f + grad_y f) . (y - x)"
        plain = Claim(PROVED, f"{term} >= 0 over the whole box") if least >= 0 else UNDECIDED
        if least > 0:
            return plain, Claim(PROVED, f"{term} >= {least:.3g} |y - x|^2")
        strict = UNDECIDED
        slopes = calculus.gradient(self.graph, self.f.pieces, ONE, self.both, self._owners)
        function = Function(self.graph, slopes, self.both, self.problem.p)
        for x, y in self._pairs(np.add):
            terms = function.values(np.concatenate([x, y]), self.instance.p) * np.tile(y - x, 2)
            if least < 0 and terms.sum() < -CLEAR * np.abs(terms).sum() - LEAST:
                return (claim := _refuted(f"{term} = {terms.sum():.3g} < 0", (x, y))), claim
            if abs(terms.sum()) <= 1e-14 * np.abs(terms).sum() and np.abs(y - x).max() > 1e-3 * np.abs(x).max():
                strict = _refuted(f"{term} = 0", (x, y))
        return plain, strict

    @cached_property
    def _slopes(self) -> np.ndarray:
        return calculus.gradient(self.graph, self.f.pieces, ONE, self.problem.y, self.problem.y_owners)

    @cached_property
    def _directions(self) -> np.ndarray:
        """A basis of the moves that keep fixed variables and linear equalities."""
        problem, instance, size = self.problem, self.instance, len(self.problem.x)
        rows = np.flatnonzero(problem.is_equality & (problem.row_degrees <= 1) & (problem.coupled_row is None))
        kept = problem.row_function.jacobian(default_start(instance), instance.p).dense_block(rows, np.arange(size))
        kept = np.vstack([kept, np.eye(size)[instance.lower == instance.upper]])
        return scipy.linalg.null_space(kept) if len(kept) else np.eye(size)

    @cached_property
    def _enclosure(self) -> list[np.ndarray]:
        instance = self.instance
        enclose = JacobianIntervals(self.graph, self._slopes, self.both, self._owners, self.both, self.problem.p)
        return [
            side[0] for side in enclose(np.tile(instance.lower, (1, 2)), np.tile(instance.upper, (1, 2)), instance.p)
        ]

    @cached_property
    def _is_smooth(self) -> bool:
        """Slopes prove nothing across a pole, or across a gap in the domain."""
        lower, upper = (np.tile(bound, (1, 2)) for bound in (self.instance.lower, self.instance.upper))
        return bool(
            Intervals(self.graph, self.f.pieces, self.both, self.problem.p)
            .are_smooth(lower, upper, self.instance.p)
            .all()
        )

    def _least_eigenvalue(self, pick: Callable[[Any, Any], Any]) -> float:
        """A lower bound over the box for the symmetric part of pick(f_yx, f_yy). Rounding noise counts as 0."""
        if not self._is_smooth:
            return -np.inf
        low, high = (pick(*np.hsplit(side, 2)) for side in self._enclosure)
        low, high = (low + low.T) / 2, (high + high.T) / 2
        # More on the diagonal can only help, so its upper ends, often infinite, do not matter.
        np.fill_diagonal(high, low.diagonal())
        if not np.isfinite(high - low).all():
            return -np.inf
        basis, middle = self._directions, (low + high) / 2
        # Each variable is measured in its own scale, or a large player would hide a small one's curvature.
        size = np.sqrt(np.abs(middle).max(axis=1))
        size[size == 0] = 1.0
        basis = scipy.linalg.orth(size[:, None] * basis) if basis.size else basis
        middle, radius = (matrix / size[:, None] / size for matrix in (middle, (high - low) / 2))
        least = np.linalg.eigvalsh(basis.T @ middle @ basis).min(initial=np.inf) - np.linalg.norm(radius, 2)
        is_noise = abs(least) <= eigenvalue_rounding(len(size), np.abs(middle).sum(axis=1).max())
        return 0.0 if is_noise else float(least * size.min() ** 2)

    @cached_property
    def _points(self) -> list[np.ndarray]:
        random, start = np.random.default_rng(0), default_start(self.instance)
        drawn = [start] + [random_point(self.instance, start, random) for _ in range(SAMPLES)]
        points = [point for point in map(self.feasible.near, drawn) if self._is_feasible(point)]
        # Projections land on the boundary, and means of them lie inside.
        means = [(point + np.mean(points, axis=0)) / 2 for point in points]
        return [point for point in means if self._is_feasible(point)] + points

    def _is_feasible(self, x: np.ndarray) -> bool:
        return bool(self.instance.excess(x).max(initial=0.0) <= 1e-9 * (1 + np.abs(x).max()))

    def _pairs(self, pick: Callable[[Any, Any], Any]) -> Iterator[Pair]:
        """Feasible pairs: along the most negative direction of pick(f_yx, f_yy) at samples, then at random."""
        function, basis = Function(self.graph, self._slopes, self.both, self.problem.p), self._directions
        for x in self._points if basis.size else ():
            matrix = function.jacobian(np.tile(x, 2), self.instance.p).to_dense()
            form = basis.T @ pick(*np.hsplit(matrix, 2)) @ basis
            if np.isfinite(form).all():
                direction = basis @ np.linalg.eigh(form + form.T)[1][:, 0] * (np.abs(x).max() or 1.0)
                ends = (self.instance.clip(x + t * direction) for t in (0.5, -0.5, 0.05, -0.05, 0.005, -0.005))
                yield from ((x, y) for y in ends if self._is_feasible(y) and (y != x).any())
        yield from zip(self._points, self._points[1:])
