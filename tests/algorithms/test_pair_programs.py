"""The parts of the global solver for programs with complementarity pairs, each against brute force."""

from itertools import combinations, islice, product

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from eqsolvers.mpcc.convexify import convexified
from eqsolvers.mpcc.dust import find_dust
from eqsolvers.mpcc.neighbourhoods import improve
from eqsolvers.mpcc.pair_tree import Forest, NotConvex
from eqsolvers.mpcc.pairs import PairProgram, Pairs
from eqsolvers.mpcc.reach import implied_box
from eqsolvers.mpcc.tree import Tree
from eqsolvers.mpcc.vertices import vertices

seeds = st.integers(0, 10**6)
INF = np.inf


def program_of(slope, matrix, limit, upper, pairs=(), hessian=None, equalities=0, partners=None):
    """With lower bounds of 0, which are the pairs' ends. The first rows are the equalities."""
    size, places = len(slope), np.array(pairs, dtype=int).reshape(-1, 2)
    return PairProgram(
        sparse.csr_array((size, size) if hessian is None else np.array(hessian, dtype=float)),
        np.array(slope, dtype=float),
        0.0,
        sparse.csr_array(np.array(matrix, dtype=float)),
        np.array(limit, dtype=float),
        np.arange(len(limit)) < equalities,
        (np.zeros(size), np.broadcast_to(upper, size).astype(float)),
        Pairs(places, np.zeros(places.shape, dtype=bool)),
        np.full(len(limit), -1) if partners is None else np.array(partners),
    )


def least_on_any_branch(program, slope, box):
    least = INF
    for branch in product([0, 1], repeat=len(program.pairs.places)):
        lower, upper = program.pairs.box_of(np.array(branch), program.box)
        bounds = np.column_stack([np.maximum(lower, box[0]), np.minimum(upper, box[1])])
        if (bounds[:, 0] <= bounds[:, 1]).all():
            found = linprog(slope, program.matrix, program.limit, bounds=bounds)
            least = min(least, found.fun) if found.success else least
    return least


def finished(program):
    forest = Forest(program, 1e-9)
    forest.run(INF)
    return forest


def corners(rows, limits):
    """Of rows y <= limits, from every square subsystem."""
    found = set()
    for chosen in map(list, combinations(range(len(rows)), rows.shape[1])):
        if abs(np.linalg.det(rows[chosen])) > 1e-9:
            y = np.linalg.solve(rows[chosen], limits[chosen])
            found |= {tuple(y.round(8))} if (rows @ y <= limits + 1e-9).all() else set()
    return sorted(found)


@given(seeds, st.booleans(), st.booleans())
def test_the_vertices_are_those_of_all_the_bases(seed, has_equality, bounds_are_rows):
    random, unit = np.random.default_rng(seed), np.eye(3)
    rows, limits = random.integers(-2, 3, (3, 3)) * 1.0, random.integers(-1, 3, 3) * 1.0
    every = np.vstack([rows, unit, -unit]), np.append(limits, np.ones(6))
    matrix, limit = every if bounds_are_rows else (rows, limits)
    end = np.full(3, INF if bounds_are_rows else 1.0)
    found = vertices(sparse.csr_array(matrix), limit, np.arange(len(limit)) < has_equality, (-end, end))
    other_side = slice(int(has_equality))
    expected = corners(np.vstack([every[0], -rows[other_side]]), np.append(every[1], -limits[other_side]))
    assert sorted(map(tuple, found.round(8))) == expected


@pytest.mark.parametrize(("size", "lower", "upper"), [(2, 0, INF), (2, -INF, INF), (30, 0, 1)])
def test_no_vertices_are_given_for_what_is_unbounded_or_has_too_many(size, lower, upper):
    row, box = sparse.csr_array(np.eye(1, size)), (np.full(size, lower * 1.0), np.full(size, upper * 1.0))
    assert vertices(row, np.ones(1), np.array([False]), box) is None


@given(seeds)
def test_the_implied_box_holds_every_feasible_point(seed):
    random = np.random.default_rng(seed)
    program = program_of(np.zeros(3), np.vstack([np.ones(3), random.normal(size=(2, 3))]), [4, 1, 1], INF)
    lower, upper = implied_box(program)
    points = np.array(corners(np.vstack([program.matrix.toarray(), -np.eye(3)]), np.append(program.limit, np.zeros(3))))
    assert (lower <= points + 1e-8).all() and (points <= upper + 1e-8).all() and (upper <= 4 + 1e-9).all()


@given(seeds)
def test_a_linear_tree_finds_the_best_branch_in_any_units(seed):
    random = np.random.default_rng(seed)
    slope, matrix, limit = random.normal(size=6), random.normal(size=(3, 6)), random.normal(size=3)
    units, pairs = 10 ** random.uniform(-6, 6, 6), [(0, 1), (2, 3), (4, 5)]
    plain = program_of(slope, matrix, limit, 2.0, pairs)
    least = least_on_any_branch(plain, slope, plain.box)
    forest = finished(program_of(slope * units, matrix * units, limit, 2.0 / units, pairs))
    assert forest.bound == pytest.approx(least, abs=1e-7)
    assert forest.is_proved != forest.is_infeasible


@settings(max_examples=10)
@given(seeds)
def test_a_tree_over_vertices_finds_the_best_corner_and_branch(seed):
    """Two variables share no row, one of them has a pair, and one pair is left once they are fixed."""
    random, hessian = np.random.default_rng(seed), np.zeros((6, 6))
    hessian[:2, 2:], hessian[0, 1] = random.normal(size=(2, 4)), random.normal()
    matrix = np.pad(random.normal(size=(2, 4)), ((0, 0), (2, 0)))
    program = program_of(random.normal(size=6), matrix, [1, -0.2], 1.0, [(0, 2), (3, 4)], hessian + hessian.T)
    least = INF
    for corner in product([0.0, 1.0], repeat=2):
        y, upper = np.pad(corner, (0, 4)), np.append(corner, np.ones(4))
        slope = program.slope + (np.arange(6) >= 2) * (program.hessian @ y)
        least = min(least, hessian[0, 1] * y[0] * y[1] + least_on_any_branch(program, slope, (y, upper)))
    forest = Forest(program, 1e-9)
    while not forest.is_finished:
        forest.run(1)
        assert forest.bound <= least + 1e-7
    assert forest.bound == pytest.approx(least, abs=1e-7)
    assert forest.value == pytest.approx(least, abs=1e-7)


def test_a_product_of_variables_that_share_a_row_has_no_tree():
    with pytest.raises(NotConvex):
        Forest(program_of([0, 0], [[1, 1]], [1], 1.0, hessian=[[0, -1], [-1, 0]]), 1e-9)


def test_the_product_of_a_pairs_sides_is_cancelled():
    program = program_of([1, 2], [[1, 1]], [1], 1.0, [(0, 1)], [[0, -3], [-3, 0]])
    linear = convexified(program, np.ones(1))
    assert not linear.hessian.count_nonzero()
    assert [linear.value(w) for w in np.eye(2)] == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("matrix", "limit", "upper", "count"),
    [
        ([[1, 1e-17]], [5], 60.0, 1),
        ([[1, 1e-17], [1, 1]], [5, 60], INF, 1),
        # The first side of this range has the limit 0.
        ([[-1, -1e-17], [1, 1e-17]], [0, 5], 60.0, 2),
        ([[1, 1e-17]], [5], 1e17, 0),
        ([[1, 1e-17]], [5], INF, 0),
        # The tiny term is all that limits the first variable.
        ([[1, -1e-17], [1, 1]], [0, 60], 60.0, 0),
        ([[1e-17, 1e-17]], [1e-16], 60.0, 0),
    ],
)
def test_dust_is_a_term_that_can_never_matter(matrix, limit, upper, count):
    program = program_of([1, 1], matrix, limit, upper)
    assert program.matrix.nnz - find_dust(program).swept(program).matrix.nnz == count


def test_dust_is_swept_from_its_multipliers_terms_too():
    """The variables are two outputs, a line's multiplier, and a price."""
    matrix = [[0, 0, 1, -1], [0, 0, 1e-17, -1], [1, 1e-17, 0, 0]]
    hessian = np.outer([0, 1, 0, 0], matrix[1])
    program = program_of(np.zeros(4), matrix, [-1, -2, 5], [60, 60, INF, INF], (), hessian + hessian.T, 2, [0, 1, 2])
    swept = find_dust(program).swept(program)
    np.testing.assert_array_equal(swept.matrix.toarray(), np.round(matrix))
    np.testing.assert_array_equal(swept.hessian.toarray(), np.round(hessian + hessian.T))


def test_neighbourhoods_reach_the_optimum_of_a_long_chain_and_leave_the_bound():
    """No two neighbours may both be positive, so the best is a heaviest independent set of a path."""
    weights = np.random.default_rng(0).uniform(1, 2, 120)
    program = program_of(-weights, np.ones((1, 120)), [120], 1.0, [(k, k + 1) for k in range(119)])
    without = best = 0.0
    for weight in weights:
        without, best = best, max(best, without + weight)
    trees = Tree(program, 1e-9), Tree(program, 1e-9)
    for tree in trees:
        tree.offer(np.zeros(120))
        assert len(list(islice(improve(tree), 10**5))) < 10**5
    assert trees[0].value == pytest.approx(-best) and trees[0].bound == -INF
    np.testing.assert_array_equal(trees[0].w, trees[1].w)
