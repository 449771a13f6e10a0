"""Which calibrated entries can move, one way at least, without any change in what was observed."""

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.numeric.function import Function
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._leaders.draft import read_expressions
from eqmodel._leaders.polishing import least_move
from eqmodel._leaders.search import Choice, Search
from eqmodel._leaders.tangents import Tangents

# In units: a part of a random free move that is more than rounding.
MOVES = 1e-5


def unidentified(search: Search, choice: Choice, fitted: list[Tensor]) -> np.ndarray:
    """The entries of u, to first order. At a kink, the moves of both its sides count."""
    form, w = search.form, choice.w
    frame = search.local.frame(w)
    tangents = Tangents(form, w, frame)
    nodes = read_expressions(form.hierarchy.followers, fitted, form.graph, form.followers(form.w), form.parameter_nodes)
    seen = Function(form.graph, nodes, form.w).jacobian(w, np.empty(0)).capped(0.0).to_sparse()
    seen = seen @ sparse.diags_array(frame.unit)
    terms = abs(seen).sum(axis=1)
    matrix = sparse.vstack([tangents.matrix, sparse.diags_array(1 / np.where(terms > 0, terms, 1.0)) @ seen]).tocsr()
    lower, upper = tangents.shared_box
    # An inequality becomes an equation with a slack, which is one more entry with a bound.
    slacks = sparse.eye_array(matrix.shape[0]).tocsc()[:, np.flatnonzero(~form.is_equality[tangents.rows])]
    matrix = sparse.hstack([matrix, slacks]).tocsr()
    lower, upper = np.append(lower, np.zeros(slacks.shape[1])), np.append(upper, np.ones(slacks.shape[1]))
    free = np.flatnonzero(_can_leave_bounds(matrix, lower, upper))
    probes, moves = search.random.normal(size=(2, len(free))), np.zeros(len(lower))
    moves[free] = np.abs([probe - least_move(matrix[:, free], matrix[:, free] @ probe) for probe in probes]).max(axis=0)
    return form.goal.entries[moves[: form.own] > MOVES]


def _can_leave_bounds(matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """In the cone matrix d = 0, one linear program finds all the one-sided entries that need not stay at 0."""
    from scipy.optimize import linprog

    is_free, signs = (lower < 0) & (upper > 0), lower + upper
    sided = np.flatnonzero(signs)
    # Each one-sided entry is its sign times the sum of a part up to 1, which is maximised, and a further part.
    columns = matrix[:, sided] @ sparse.diags_array(signs[sided])
    counts = [len(sided), len(sided), int(is_free.sum())]
    if len(sided):
        found = linprog(
            np.repeat([-1.0, 0.0, 0.0], counts),
            A_eq=sparse.hstack([columns, columns, matrix[:, np.flatnonzero(is_free)]]),
            b_eq=np.zeros(matrix.shape[0]),
            bounds=np.repeat([[0.0, 1.0], [0.0, 1e4], [-np.inf, np.inf]], counts, axis=0),
        )
        is_free[sided] = found.x[: len(sided)] > 0.5 if found.success else True
    return is_free
