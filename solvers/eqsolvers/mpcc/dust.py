"""Dust in a program's matrices: what rounding left of a 0, as in shift factors that come from a matrix inverse.

It spoils the scaling, and keeps products from cancelling. Yet a tiny coefficient may be meant, so being small is not
enough: its term must be lost in its row's rounding at every feasible point.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from eqsolvers.mpcc.pairs import PairProgram
from eqsolvers.mpcc.reach import implied_box

# A coefficient is suspect under this share of the largest in its row. An inverse loses a few digits.
SUSPECT = 1e-12
# It is dust if its term stays under this share of its row's size, which is far below a node solver's tolerance.
NEGLIGIBLE = 1e-11
# In the model's own units no larger term is dust beside a variable's bound, since a bound of 1e20 means "none".
LARGEST_BESIDE_A_BOUND = 1e-8


class Dust(NamedTuple):
    """Ones where the entries are dust. They are the same from whichever origin a program is written."""

    matrix: sparse.csr_array
    hessian: sparse.csr_array

    def swept(self, program: PairProgram) -> PairProgram:
        matrix, hessian = (
            (entries - entries.multiply(dust)).tocsr() if dust.nnz else entries
            for entries, dust in zip((program.matrix, program.hessian), self)
        )
        return replace(program, matrix=matrix, hessian=hessian)


def find_dust(program: PairProgram) -> Dust:
    """In a program whose limits are as they were typed."""
    suspects, curved_suspects = _suspects(program.matrix), _suspects(program.hessian)
    rows, size = np.flatnonzero(program.partners >= 0), len(program.slope)
    # Takes each row to the variable that it is the condition of.
    owners = sparse.csr_array((np.ones(len(rows)), (program.partners[rows], rows)), shape=(size, len(program.limit)))
    dust = _negligible(program, suspects) if suspects.nnz else suspects
    # A follower's coefficient comes again times its row's multiplier, which has no bound to judge it by.
    mirrored = owners.T @ (owners @ dust).T
    dust = ((dust + mirrored.multiply(suspects)) > 0).astype(float)
    # So it does in a price that is made of multipliers.
    curved = (owners @ dust).multiply(curved_suspects)
    return Dust(dust.tocsr(), ((curved + curved.T) > 0).astype(float).tocsr())


def _suspects(matrix: sparse.csr_array) -> sparse.csr_array:
    entries, largest = abs(matrix).tocoo(), np.zeros(matrix.shape[0])
    np.maximum.at(largest, entries.row, entries.data)
    return _ones(entries, (entries.data > 0) & (entries.data <= SUSPECT * largest[entries.row]))


def _ones(entries: sparse.coo_array, is_one: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(is_one.sum()), (entries.row[is_one], entries.col[is_one])), shape=entries.shape)


def _negligible(program: PairProgram, suspects: sparse.csr_array) -> sparse.csr_array:
    reach = np.abs(implied_box(program)).max(axis=0)
    small = abs(program.matrix).multiply(suspects).tocoo()
    sizes = _row_sizes(program, (abs(program.matrix) - small).tocoo(), reach)
    return _ones(small, small.data * reach[small.col] <= NEGLIGIBLE * sizes[small.row])


def _row_sizes(program: PairProgram, ordinary: sparse.coo_array, reach: np.ndarray) -> np.ndarray:
    """A row's limit, or the least reach of its ordinary terms if several can offset each other. Slacks do not count."""
    count, size = ordinary.shape
    is_slack = (np.bincount(program.matrix.tocoo().col, minlength=size) == 1) & np.isinf(program.box[1])
    terms = ordinary.data * reach[ordinary.col]
    counts = (terms > 0) & np.isfinite(terms) & ~is_slack[ordinary.col]
    least = np.full(count, LARGEST_BESIDE_A_BOUND / NEGLIGIBLE)
    np.minimum.at(least, ordinary.row[counts], terms[counts])
    sizes = np.maximum(np.abs(program.limit), least * (np.bincount(ordinary.row[counts], minlength=count) > 1))
    # A limit may cancel to 0 on one side of a range. The two sides' terms agree but for their signs.
    weights = np.random.default_rng(0).random(size) * ~is_slack
    fingerprints = np.bincount(ordinary.row, ordinary.data * weights[ordinary.col], count)
    ranges = np.unique(fingerprints, return_inverse=True)[1]
    largest = np.zeros(count)
    np.maximum.at(largest, ranges, sizes)
    return np.where(fingerprints > 0, largest[ranges], sizes)
