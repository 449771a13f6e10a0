"""The second-order test: directions in which a player's Lagrangian curves down, along its binding constraints."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import null_space

from eqmodel._checker.replies import Replies
from eqmodel._compiler.problem import NONE

# A player with more loose variables than this has its curvature read from the diagonal alone.
LARGEST_EIGENPROBLEM = 1500
# Up to this many players have their Hessians reduced to their constraints, one by one.
MOST_REDUCED = 500
# An eigenvalue under this share of the largest is not told from 0.
ZERO_EIGENVALUE = 1e-10


class Bend(NamedTuple):
    """`is_conclusive` if any player that is at a strict saddle can gain by moving straight along `direction`."""

    direction: np.ndarray
    is_conclusive: bool


def negative_curvature(replies: Replies, moving: np.ndarray) -> Bend:
    """For each player with a cost, in the variables that the mask `moving` marks and no bound holds."""
    kkt, problem, size = replies.kkt, replies.problem, replies.size
    loose = ~kkt.active[: len(size)] & moving
    direction = 1.0 * (loose & (kkt.jacobian.diagonal()[: len(size)] < 0))
    counts = np.bincount(problem.owner[loose], minlength=problem.players)
    is_binding = replies.is_equality | (replies.row_multipliers != 0)
    is_bound = np.bincount(replies.row_player[is_binding], minlength=problem.players) > 0
    direction[(is_bound & (counts == 1))[problem.owner]] = 0.0
    several = np.flatnonzero((problem.costs != NONE) & (counts > 1) & (counts <= LARGEST_EIGENPROBLEM))
    is_conclusive = counts.max() <= LARGEST_EIGENPROBLEM and not problem.has_kinks and not len(problem.pieces)
    if not len(several):
        return Bend(direction * size, is_conclusive)
    if (blocks := kkt.jacobian.diagonal_blocks(problem.owner)) is None:
        return Bend(direction * size, False)
    hessian, places = sparse.csr_array(blocks), np.flatnonzero(loose)
    places, ends = places[problem.owner[places].argsort(kind="stable")], counts.cumsum()
    # Players with equally many loose variables are taken together.
    for count in np.unique(counts[several]).tolist():
        players = several[counts[several] == count]
        own = places[ends[players, None] - count + np.arange(count)]
        rows, columns = (index.ravel() for index in np.broadcast_arrays(own[:, :, None], own[:, None, :]))
        scaled = (np.ravel(hessian[rows, columns]) * size[rows] * size[columns]).reshape(-1, count, count)
        direction[own] = _lowest(scaled)
        barred = np.flatnonzero(is_bound[players] & direction[own].any(axis=1))
        for number in barred if len(barred) <= MOST_REDUCED else ():
            binding = np.flatnonzero(is_binding & (replies.row_player == players[number]))
            direction[own[number]] = _lowest_along(replies, scaled[number], binding, own[number])
    # A way down that must follow a curved constraint is no straight line.
    return Bend(direction * size, is_conclusive and not direction[is_bound[problem.owner]].any())


def _lowest(matrices: np.ndarray) -> np.ndarray:
    """The eigenvector of each one's least eigenvalue, or 0 if that is not negative."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors[..., 0] * (values[..., :1] < -ZERO_EIGENVALUE * np.abs(values).max(axis=-1, keepdims=True))


def _lowest_along(replies: Replies, hessian: np.ndarray, rows: np.ndarray, own: np.ndarray) -> np.ndarray:
    normals = replies.row_slopes.dense_block(len(replies.f.shares) + rows, own) * replies.size[own]
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    tangents = null_space(normals / np.where(lengths > 0, lengths, 1.0))
    return tangents @ _lowest(tangents.T @ hessian @ tangents) if tangents.size else np.zeros(len(own))
