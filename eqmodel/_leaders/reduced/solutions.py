"""The followers' solution at one choice, from which the solution at the next is found warm."""

from functools import cached_property
from typing import Protocol

import numpy as np

from eqmodel._checker.verdict import Verdict
from eqmodel._kkt.derivatives import Derivatives
from eqmodel._kkt.point import KKTPoint
from eqmodel._leaders.followers import MANY, Followers
from eqsolvers.linear.linear_programs import solve_linear_program


class Solution(Protocol):
    """The followers' conditions hold at `kkt`, whose problem has the model's parameters, and its variables first."""

    u: np.ndarray
    kkt: KKTPoint

    @property
    def derivatives(self) -> Derivatives: ...

    @property
    def verdict(self) -> Verdict:
        """The checker's, which may take longer than the solve."""

    @property
    def work(self) -> float:
        """Of all the solves so far, in Newton steps times the unknowns that each had."""

    def at(self, u: np.ndarray, is_checked: bool, is_needed: bool) -> "Solution | None":
        """At another choice. With `is_checked`, only one that the checker grants. If not needed, only an easy one."""

    def other(self, random: np.random.Generator) -> "Solution | None":
        """At the same choice from a random point, if there may be another and it is cheap to seek."""


class KKTSolution:
    """For followers that are one fixed problem."""

    def __init__(self, followers: Followers, u: np.ndarray, kkt: KKTPoint, verdict: Verdict | None = None) -> None:
        self.followers, self.u, self.kkt, self._verdict = followers, u, kkt, verdict

    @classmethod
    def granted(cls, followers: Followers, u: np.ndarray, verdict: Verdict) -> "KKTSolution":
        return cls(followers, u, verdict._exact, verdict)

    @cached_property
    def derivatives(self) -> Derivatives:
        return Derivatives(self.kkt)

    @property
    def verdict(self) -> Verdict:
        if self._verdict is None:
            self._verdict = self.followers.judge(self.u, self._z)
        return self._verdict

    @property
    def _z(self) -> np.ndarray:
        return self.followers.point_of(self._verdict) if self._verdict else self.kkt.z

    @property
    def work(self) -> float:
        return self.followers.work

    def at(self, u: np.ndarray, is_checked: bool, is_needed: bool) -> "KKTSolution | None":
        followers = self.followers
        if not is_checked and (kkt := followers.stationary(u, self._predicted(u))) is not None:
            return KKTSolution(followers, u, kkt)
        # Over nonconvex players the default method may search for long, which a mere sample is not worth.
        if not (is_needed or is_checked or followers.are_convex):
            return None
        if not is_checked and followers.are_convex and self._has_conflicting_conditions(u):
            return None
        verdict = followers.equilibrium(u, self._z)
        return None if verdict is None else KKTSolution.granted(followers, u, verdict)

    def _has_conflicting_conditions(self, u: np.ndarray) -> bool:
        """Linear ones, as when a market cannot clear. A linear program tells that far sooner than a failed search."""
        system = self.followers.system(u)
        if not system.is_affine:
            return False
        origin = np.zeros(len(system.lower))
        # Without an upper bound a condition must be >= 0, and without a lower one <= 0.
        signs = np.where(np.isinf([system.upper, system.lower]), 0.0, [[-np.inf], [np.inf]])
        low, high = signs - system.values(origin)
        matrix, deadline = system.jacobian(origin).to_sparse(), self.followers.monitor.deadline
        return solve_linear_program(origin, matrix, (low, high), (system.lower, system.upper), deadline) is None

    def other(self, random: np.random.Generator) -> "KKTSolution | None":
        followers, problem = self.followers, self.followers.hierarchy.followers
        # The best replies of one convex player are connected, so they differ only along a continuum.
        if len(self._z) > MANY or (problem.players == len(problem.optimizers) == 1 and followers.are_convex):
            return None
        kkt = followers.stationary(self.u, followers.scattered(self.u, self._z, self.kkt.size, random))
        return None if kkt is None else KKTSolution(followers, self.u, kkt)

    def _predicted(self, u: np.ndarray) -> np.ndarray:
        """To first order, if the system has been factored anyway."""
        if "derivatives" not in vars(self) or len(self.kkt.z) != len(self._z):
            return self._z
        change = np.zeros(len(self.derivatives.p))
        change[self.followers.hierarchy.places] = u - self.u
        return self.kkt.z + self.derivatives.forward(change)
