"""Bounds on the variables that the rows imply, by propagation."""

import numpy as np
import scipy.sparse as sparse

from eqsolvers.mpcc.pairs import Box, PairProgram

# A bound travels through one row in each round.
ROUNDS = 6
# Each implied bound is widened by this share of the terms that made it, which covers their rounding.
MARGIN = 1e-14


def implied_box(program: PairProgram) -> Box:
    """A box that holds every point which meets the rows."""
    equalities = np.flatnonzero(program.is_equality)
    entries = sparse.vstack([program.matrix, -program.matrix[equalities]]).tocoo()
    entries.eliminate_zeros()
    limit = np.append(program.limit, -program.limit[equalities])
    row, column, is_positive = entries.row, entries.col, entries.data > 0
    lower, upper = (bound.copy() for bound in program.box)
    for _ in range(ROUNDS):
        least = entries.data * np.where(is_positive, lower[column], upper[column])
        is_endless = np.isinf(least)
        least[is_endless] = 0.0
        total, terms, endless = (np.bincount(row, each, len(limit))[row] for each in (least, abs(least), is_endless))
        room = limit[row] - (total - least) + MARGIN * (terms + np.abs(limit[row]))
        ends = np.where(endless > is_endless, np.inf, room) / entries.data
        np.minimum.at(upper, column[is_positive], ends[is_positive])
        np.maximum.at(lower, column[~is_positive], ends[~is_positive])
    return lower, upper
