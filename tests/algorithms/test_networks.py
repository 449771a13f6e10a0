"""Shortest routes against Floyd and Warshall's method, and the basis of detours against NumPy's rank."""

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from eqmodel._routes.span import Span
from eqsolvers.routes import network


@pytest.mark.parametrize("batch", [1, 10**6])
@given(st.integers(0, 10_000))
def test_shortest_routes(batch, seed):
    random, nodes = np.random.default_rng(seed), 6
    (tails, heads), costs = random.integers(0, nodes, (2, 16)), 1.0 * random.integers(0, 4, 16)
    closed, (origins, destinations) = random.random(nodes) < 0.3, np.indices((nodes, nodes)).reshape(2, -1)
    least = np.where(np.eye(nodes), 0.0, np.inf)
    np.minimum.at(least, (tails, heads), costs)
    for node in np.flatnonzero(~closed):
        least = np.minimum(least, least[:, [node]] + least[[node]])
    roads = network.Network(tails, heads, origins, destinations, closed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(network, "BATCH_NODES", batch)
        found = roads.shortest(costs, np.full(nodes**2, np.inf))
    assert_allclose(found.costs, least.ravel())
    assert sorted(found.pairs) == list(np.flatnonzero(np.isfinite(least)))
    assert_allclose(found.routes @ costs, found.costs[found.pairs])
    assert roads.are_routes(found.routes, found.pairs).all()


@given(st.integers(0, 10_000))
def test_a_span_has_the_rank_of_its_detours(seed):
    rows = np.random.default_rng(seed).choice([-1.0, 0, 0, 0, 1], (7, 9))
    rows = np.vstack([rows, -rows[:2], rows[0] + rows[3]])
    taken = (span := Span(9)).extend(sparse.csr_array(rows))
    assert len(taken) == np.linalg.matrix_rank(rows[taken]) == np.linalg.matrix_rank(rows)
    assert_allclose(rows @ (tolls := span.orthogonal(np.ones(9, dtype=bool))), 0, atol=1e-9)
    assert tolls.any()
