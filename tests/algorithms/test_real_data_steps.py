"""The numerical steps that badly scaled programs rest on: GMRES, a saddle function's units, and HiGHS."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given, strategies
from numpy.testing import assert_allclose
from problems import seeds

from eqsolvers.complementarity.saddle import saddle_units
from eqsolvers.linear.krylov import gmres, refined
from eqsolvers.linear.linear_programs import solve_linear_program
from eqsolvers.linear.matrices import Dense, Lifted, Pattern
from eqsolvers.monitor import LimitReached


def nearly_flat(seed, flat):
    """A matrix with `flat` directions that are flatter than the regularization of its rough inverse."""
    random = np.random.default_rng(seed)
    basis = np.linalg.qr(random.normal(size=(20, 20)))[0]
    matrix = basis * np.append(np.geomspace(1e-8, 1e-7, flat), random.uniform(1, 9, 20 - flat)) @ basis.T
    return matrix, np.linalg.inv(matrix + 1e-5 * np.eye(20)), random.normal(size=20)


@given(seeds, strategies.integers(1, 4))
def test_gmres_mends_the_flat_directions_in_which_refinement_crawls(seed, flat):
    matrix, rough, rhs = nearly_flat(seed, flat)
    solution, error = gmres(rough.dot, matrix.dot, rhs, 1e-6, flat + 4)
    assert error <= 1e-6
    exact = np.linalg.solve(matrix, rhs)
    assert_allclose(solution, exact, atol=1e-4 * np.abs(exact).max())
    assert np.abs(refined(rough.dot, matrix.dot, rhs)[0] - exact).max() > 0.5 * np.abs(exact).max()


@given(seeds)
def test_gmres_reports_its_true_residual_when_the_steps_run_out(seed):
    matrix, rough, rhs = nearly_flat(seed, 6)
    runs = [gmres(rough.dot, matrix.dot, rhs, 0.0, steps) for steps in range(4)]
    errors = [error for _, error in runs]
    assert_allclose(errors, [np.linalg.norm(rhs - matrix @ solution) for solution, _ in runs], atol=1e-6)
    assert (np.diff(errors) < 0).all()


def test_gmres_takes_no_step_from_an_exact_or_an_undefined_solution():
    solution, error = gmres(lambda b: b / 2, lambda x: 2 * x, np.array([2.0, 6]), 0.0, 5)
    assert (solution.tolist(), error) == ([1, 3], 0)
    assert np.isnan(gmres(lambda b: b * np.nan, lambda x: x, np.ones(2), 0.0, 5)[1])


def scaled_program(seed, quantity=1.0, money=1.0, curvature=0.0, first_cap=None, first_cost=None):
    """The scaled Jacobian, constants and upper bounds of a program's KKT conditions, with x first."""
    random = np.random.default_rng(seed)
    rows, caps = random.uniform(0.5, 2, (4, 8)), quantity * random.uniform(1, 5, 8)
    costs = money / quantity * random.uniform(1, 5, 8)
    caps[0], costs[0] = first_cap or caps[0], first_cost or costs[0]
    jacobian = np.block([[curvature * money / quantity**2 * np.eye(8), -rows.T], [rows, np.zeros((4, 4))]])
    values, upper = np.append(costs, -quantity * random.uniform(5, 9, 4)), np.append(caps, np.full(4, np.inf))
    problem, signs = SimpleNamespace(domain=(np.zeros(12), upper), primal=8), np.repeat([1.0, -1.0], [8, 4])
    by_row, by_column = saddle_units(problem, values, Dense(jacobian), signs)
    return (signs * by_row)[:, None] * jacobian * by_column, by_row * values, (upper / by_column)[:8]


@given(seeds, strategies.floats(-6, 9), strategies.floats(-6, 9), strategies.sampled_from([0.0, 1.0]))
def test_saddle_units_keep_the_symmetry_and_undo_the_users_units(seed, quantity, money, curvature):
    plain, odd = scaled_program(seed, curvature=curvature), scaled_program(seed, 10**quantity, 10**money, curvature)
    assert_allclose(odd[0], odd[0].T, rtol=1e-12)
    assert_allclose(np.abs(odd[0][8:]).max(axis=1), 1, rtol=0.1)
    assert 0.1 < np.median(np.abs(odd[1])) < 3
    for expected, found in zip(plain, odd):
        assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("oddity", [{"first_cap": 1e12}, {"first_cost": 1e-17}])
def test_one_loose_bound_or_speck_of_dust_does_not_decide_the_units(oddity):
    assert_allclose(scaled_program(0, **oddity)[1][1:], scaled_program(0)[1][1:], rtol=0.5)


def dispatch(costs, load, entry=1.0, **options):
    """Plants of size 1 must meet a load."""
    row, bounds = sparse.csr_array(np.full((1, len(costs)), entry)), (np.zeros(len(costs)), np.ones(len(costs)))
    return solve_linear_program(costs, row, (np.array([entry * load]), np.array([np.inf])), bounds, **options)


@given(seeds, strategies.integers(0, 5))
def test_highs_dispatches_in_merit_order_at_the_marginal_plants_price(seed, full):
    costs = np.random.default_rng(seed).uniform(1, 9, 6)
    vertex = dispatch(costs, full + 0.5)
    assert_allclose(vertex.x, np.clip(full + 0.5 - costs.argsort().argsort(), 0, 1))
    assert_allclose(vertex.prices, np.sort(costs)[full])


@pytest.mark.parametrize(("load", "entry"), [(4, 1.0), (1, 1e16), (1, np.nan)])
def test_highs_proposes_nothing_for_a_program_that_it_cannot_solve_or_refuses(load, entry):
    assert dispatch(np.ones(3), load, entry) is None


def test_a_deadline_in_the_past_stops_highs():
    random = np.random.default_rng(0)
    rows = sparse.csr_array(random.random((30, 30)))
    program = random.random(30), rows, (np.ones(30), np.full(30, np.inf)), (np.zeros(30), np.ones(30))
    assert (rows @ solve_linear_program(*program).x).min() == pytest.approx(1)
    with pytest.raises(LimitReached):
        solve_linear_program(*program, deadline=-np.inf)


def test_few_rows_under_many_sums_are_factored_written_out():
    random, size, lifted = np.random.default_rng(0), 6, 40
    blocks = [[random.normal(size=(size, size)), random.normal(size=(size, lifted))]]
    blocks.append([random.normal(size=(lifted, size)), np.zeros((lifted, lifted))])
    whole = sparse.csr_array(np.block(blocks))
    matrix = Lifted(Pattern(np.diff(whole.indptr), whole.indices, (size, size), np.ones(lifted, int)), whole.data)
    diagonal, factors, rhs = random.uniform(1, 2, size), np.array([1.0, 0, 2, 0, 3, 1]), random.normal(size=size)
    plain = np.diag(diagonal) + factors[:, None] * (blocks[0][0] + blocks[0][1] @ blocks[1][0])
    found = matrix.factor(diagonal, factors)
    assert np.allclose(plain @ found.solve(rhs), rhs)
    assert np.allclose(plain.T @ found.solve_transposed(rhs), rhs)
