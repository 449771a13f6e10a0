import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import null_space

from eqsolvers.linear.least_squares import LeastSquares, null_vector
from eqsolvers.linear.matrices import Dense, Lifted, Pattern
from eqsolvers.linear.subsystems import Subsystem


def as_product(left, right):
    """left @ right, with one auxiliary quantity for each row of `right`."""
    size, rank = left.shape
    whole = sparse.csr_array(np.block([[np.zeros((size, size)), left], [right, np.zeros((rank, rank))]]))
    return Lifted(Pattern(np.diff(whole.indptr), whole.indices, (size, size), np.ones(rank)), whole.data)


@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.booleans())
def test_consistency_agrees_with_the_ranks(seed, is_lifted, transposed, is_in_range):
    random, size = np.random.default_rng(seed), 7
    rank = random.integers(1, size + 1)
    left, right = 1.0 * random.integers(-1, 2, (size, rank)), 1.0 * random.integers(-1, 2, (rank, size))
    free = random.random(size) < 0.8
    part = free[:, None] * (right.T @ left.T if transposed else left @ right) * free
    rhs = free * (part @ random.normal(size=size) if is_in_range else random.normal(size=size))
    matrix = as_product(left, right) if is_lifted else Dense(left @ right)
    found = Subsystem(matrix, free, 1e-8).solve(rhs, transposed)
    assert found.is_consistent == (np.linalg.matrix_rank(np.column_stack([part, rhs])) == np.linalg.matrix_rank(part))
    assert_allclose(found.residual, rhs - part @ found.x, atol=1e-9)
    if found.is_consistent or not is_lifted:
        assert_allclose(part @ found.x, part @ np.linalg.lstsq(part, rhs)[0], atol=1e-7)


@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 8), st.integers(1, 8))
def test_the_free_part_is_the_projection_on_the_null_space(seed, height, width, rank):
    random = np.random.default_rng(seed)
    matrix = 1.0 * random.integers(-1, 2, (height, rank)) @ random.integers(-1, 2, (rank, width))
    basis, vector = null_space(matrix, 1e-10), random.normal(size=width)
    assert_allclose(LeastSquares(sparse.csr_array(matrix), 1e-9).free_part(vector), basis @ basis.T @ vector, atol=1e-5)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_null_vector_with_long_rows_or_columns(transposed):
    random, size = np.random.default_rng(0), 150
    blocks = sparse.block_diag([[[1.0, 0.0], [2.0, 0.0], [1.0, 1.0]]] * size).toarray()
    explained, other = blocks @ (random.random(2 * size) < 0.7), random.normal(size=3 * size)
    matrix = np.column_stack([blocks, explained + other, other, random.normal(size=3 * size)])
    matrix = matrix.T if transposed else matrix
    found = null_vector(sparse.csr_array(matrix), 1 + random.random(matrix.shape[1]), 1e-9)
    assert_allclose(matrix @ found, 0, atol=1e-7)
    assert ((np.abs(found) > 1e-6) == (np.abs(null_space(matrix)).max(axis=1) > 1e-9)).all()
