"""All that the descent may ask about the followers."""

from typing import Protocol, Self, TypeVar

import numpy as np


class Reply(Protocol):
    """The followers' solution at the choice u, as the leader sees it. At a kink, the slopes are those of one side."""

    u: np.ndarray
    # The leader's cost, and then its rows, each of which must be <= 0 or == 0.
    values: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        """The change of the cost that may be rounding, and by how much each row may be broken."""

    @property
    def slopes(self) -> np.ndarray:
        """The derivatives of `values`, with a column for each entry of u."""

    @property
    def residual_slopes(self) -> np.ndarray | None:
        """If the cost is a sum of squares, the derivatives of what is squared."""

    @property
    def reach(self) -> np.ndarray:
        """How far each entry of u must move to matter to the followers. Infinite where that is not known."""

    @property
    def incentive(self) -> np.ndarray:
        """The direction of u that best makes the followers bear the leader's marginal cost. 0 if there is none."""

    def at(self, u: np.ndarray, is_needed: bool = True) -> Self | None:
        """The reply to another choice, solved from this one. None if none is found, or the values are undefined.

        For one that is not needed, the search may give up early.
        """


R = TypeVar("R", bound=Reply)
R_contra = TypeVar("R_contra", bound=Reply, contravariant=True)


class Reduced(Protocol[R_contra]):
    """Minimise the cost for u between `lower` and `upper`, subject to the rows."""

    lower: np.ndarray
    upper: np.ndarray
    is_equality: np.ndarray
    # The rows that are linear in u, and do not involve the followers.
    is_direct: np.ndarray

    def note(self, reply: R_contra) -> None:
        """Told of each point that a descent moves to, and of each sample that is the best so far."""


def excess(values: np.ndarray, is_equality: np.ndarray) -> np.ndarray:
    """By how much each row is broken."""
    return np.where(is_equality, np.abs(values[1:]), np.maximum(values[1:], 0.0))


def is_feasible(reply: Reply, is_equality: np.ndarray) -> bool:
    return bool((excess(reply.values, is_equality) <= reply.errors[1:]).all())


def units(reply: Reply, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """What a move of each entry is measured against: its size or its reach, but no more than its range."""
    ranges = np.where(upper > lower, upper - lower, np.inf)
    sizes = np.minimum(np.maximum(np.abs(reply.u), reply.reach), ranges)
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.where(reply.u == 0, 1.0, np.abs(reply.u)))
