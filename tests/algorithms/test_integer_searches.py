"""The searches over a leader's integers, each against brute force."""

from dataclasses import replace
from itertools import product
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given, settings
from problems import seeds

from eqsolvers.integer.climbing import climb
from eqsolvers.integer.listing import Choices
from eqsolvers.integer.presolve import tightened
from eqsolvers.integer.program import Entries, Program
from eqsolvers.mpcc import relaxations
from eqsolvers.mpcc.pair_tree import Forest
from eqsolvers.mpcc.pairs import PairProgram, Pairs

GRID = np.array([*product(range(-2, 4), repeat=3)], dtype=float)


@given(seeds)
def test_the_listed_choices_are_the_points_that_meet_the_rows(seed):
    random = np.random.default_rng(seed)
    rows, limits, is_equality = random.integers(-3, 4, (2, 3)), random.integers(-3, 6, 2), random.random(2) < 0.3
    box = np.full(3, -2.0), np.full(3, 3.0), np.ones(3, dtype=bool)
    program = Program(np.zeros(3), Entries.none(), Entries.of(0.1 * rows), 0.1 * limits, np.zeros(2), is_equality, *box)
    excess = GRID @ rows.T - limits
    expected = GRID[(np.where(is_equality, np.abs(excess), excess) <= 0).all(axis=1)]
    choices = Choices(program, np.arange(3), np.inf)
    assert choices.listed(1000).tolist() == expected.tolist()
    assert not any(map(choices.excess, expected))
    assert len(expected) < 2 or choices.listed(len(expected) - 1) is None


@settings(max_examples=200)
@given(seeds)
def test_tightened_bounds_keep_a_point_that_makes_every_row_tight(seed):
    random = np.random.default_rng(seed)
    rows, point = random.integers(-2, 3, (3, 3)), np.append(random.integers(0, 3), random.integers(0, 2, 2) / 2)
    box = np.zeros(3), np.array([2, np.inf, np.inf]), np.array([True, False, False])
    limits, noise = rows @ point / 10, np.full(3, 1e-16)
    program = Program(np.zeros(3), Entries.none(), Entries.of(rows / 10), limits, noise, np.zeros(3, dtype=bool), *box)
    lower, upper = tightened(program, np.append(point[0], box[0][1:]), np.append(point[0], box[1][1:]))
    assert (lower <= point + 1e-15).all() and (point <= upper + 1e-15).all()


@given(seeds)
def test_a_climb_ends_where_no_one_or_two_steps_gain(seed):
    costs = dict(zip(map(tuple, GRID), np.random.default_rng(seed).random(len(GRID))))
    end = climb(lambda x: (costs[tuple(x)],), np.zeros(3), GRID[0], GRID[-1], lambda: True)
    moves = np.abs(GRID - end)
    near = GRID[(moves.max(axis=1) <= 1) & (moves.sum(axis=1) <= 2)]
    assert costs[tuple(end)] == min(costs[tuple(point)] for point in near)


@settings(max_examples=30)
@given(seeds)
@pytest.mark.parametrize("dense", [0, 150], ids=["tangents", "active set"])
def test_a_tree_over_integers_and_a_pair(dense, seed):
    """Three integers, and a pair (a, b) whose difference is a linear function of them."""
    random = np.random.default_rng(seed)
    squares, slope, weights = random.integers(1, 4, 5), random.integers(-9, 10, 5), random.uniform(-2, 2, 3)
    program = PairProgram(
        sparse.diags_array(1.0 * squares).tocsr(),
        1.0 * slope,
        0.0,
        sparse.csr_array([np.append(weights, [-1, 1])]),
        np.array([0.3]),
        np.array([True]),
        (np.append(GRID[0], [0, 0]), np.append(GRID[-1], [np.inf] * 2)),
        Pairs(np.array([[3, 4]]), np.zeros((1, 2), dtype=bool)),
        np.array([-1]),
    )
    points = np.column_stack([GRID, *(np.maximum(sign * (GRID @ weights - 0.3), 0) for sign in (1, -1))])
    with mock.patch.object(relaxations, "SMALL_DENSE", dense):
        forest = Forest(replace(program, steps=np.array([1.0, 1, 1, 0, 0])), 1e-9)
    forest.run(np.inf)
    least = (points @ slope + points**2 @ squares / 2).min()
    assert forest.is_proved and forest.value == pytest.approx(least, abs=1e-6) and forest.bound <= least + 1e-9
