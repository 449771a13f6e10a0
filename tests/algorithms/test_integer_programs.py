"""Programs with integers against enumeration, on each of the routes that a box can take."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from eqsolvers.integer import highs
from eqsolvers.integer import minimize as minimizing
from eqsolvers.integer.program import Entries, Program, whole_points
from eqsolvers.integer.resolution import resolution_at


def disguised(seed, curvature):
    """A program, and every feasible point of it with its cost before the disguise."""
    random, size = np.random.default_rng(seed), 7
    lower, upper = np.zeros(size), np.ones(size) if curvature == "products" else random.integers(1, 4, size) + 0.0
    cost, root = random.integers(-30, 10, size), random.integers(-2, 3, (size, size))
    hessian = {"none": 0 * root, "convex": root @ root.T, "products": root + root.T, "any": root + root.T}[curvature]
    rows, is_equality = random.integers(-2, 9, (3, size)), np.array([random.random() < 0.3, False, False])
    limit, upper[0] = random.integers(3, 25, 3), 1
    rows[1, 0] = -(10 ** random.integers(1, 10))
    cost[1] += random.choice([0, 10**9])
    points = whole_points(lower, upper)
    points = points[np.where(is_equality, points @ rows.T == limit, points @ rows.T <= limit).all(axis=1)]
    scale, unit = 10 ** random.uniform(-8, 8), random.choice([1, 0.1, 1e-7])
    program = Program(
        *(scale * cost, Entries.of(scale * hessian), Entries.of(unit * rows), unit * limit, 1e-15 * unit * limit),
        *(is_equality, lower, upper, np.ones(size, dtype=bool)),
    )
    return program, dict(zip(map(tuple, points), ((cost + points @ hessian / 2) * points).sum(axis=1)))


def least_of(program, nodes=10_000):
    return minimizing.minimize(program, None, resolution_at(program, program.lower), nodes, math.inf)


@pytest.mark.parametrize("curvature", ["none", "convex", "products", "any"])
@settings(max_examples=12, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_the_minimum_is_that_of_enumeration(curvature, seed):
    program, costs = disguised(seed, curvature)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(minimizing, "ENUMERATED", 500 if curvature == "any" else 10)
        least = least_of(program)
    assert least.is_proved
    assert costs[tuple(least.best.x)] == min(costs.values()) if costs else least.best.x is None


@pytest.mark.parametrize("seed", range(6))
def test_tangents_of_squares_reach_the_minimum_without_our_tree(seed):
    """Five switched outputs and one that has no bound must add up to a demand."""
    random = np.random.default_rng(seed)
    most, cost, curvature, fixed = random.uniform([5, 1, 0.1, 5], [20, 9, 2, 40], (5, 4)).T
    least, demand, outputs = most * random.choice([0, 0.4], 5), 0.6 * most.sum(), np.eye(5, 6)
    rows = np.block([[outputs, -np.diag(most)], [-outputs, np.diag(least)], [np.ones(6), np.zeros(5)]])
    program = Program(
        *(np.concatenate([cost, [0], fixed]), Entries.of(np.diag([*curvature, 3])), Entries.of(rows)),
        *(np.append(np.zeros(10), demand), np.zeros(11), np.arange(11) == 10),
        *(np.where(np.arange(11) == 5, -np.inf, 0), np.repeat([np.inf, 1], [6, 5]), np.arange(11) > 5),
    )

    def least_cost(on):
        def at(price):
            return np.concatenate([on * np.clip((price - cost) / curvature, least, most), [price / 3], on])

        return program.value(at(brentq(lambda price: at(price)[:6].sum() - demand, -1e3, 1e3, xtol=1e-13)))

    found = minimizing.minimize(program, None, 1e-7, 1, math.inf)
    assert found.is_proved
    assert found.best.cost == pytest.approx(min(map(least_cost, whole_points(np.zeros(5), np.ones(5)))), abs=1e-7)


KNAPSACK = Program(
    *(-np.arange(21.0, 41), Entries.none(), Entries.of(np.arange(11, 31)[None]), np.array([100.0]), np.zeros(1)),
    *(np.zeros(1, dtype=bool), np.zeros(20), np.ones(20), np.ones(20, dtype=bool)),
)


@pytest.mark.parametrize("answer", [None, (np.ones(20), -610.0), (np.zeros(20), 50.0)])
def test_a_false_answer_of_highs_proves_nothing(answer, monkeypatch):
    """Seven items fit, and each is worth its weight and 10."""
    monkeypatch.setattr(highs, "solve_mixed", lambda *_: answer)
    least = least_of(KNAPSACK, nodes=30)
    assert least.bound <= -170 <= least.best.cost


def test_a_row_that_is_broken_within_a_solvers_tolerance():
    least = least_of(replace(KNAPSACK, limit=np.array([100 - 1e-8])))
    assert (least.best.cost, least.is_proved) == (-169, True)


def test_when_there_has_been_time_enough_the_best_point_so_far_is_returned():
    weights = np.random.default_rng(0).integers(100, 1000, (5, 40))
    program = Program(
        *(-weights.sum(axis=0) - 100.0, Entries.none(), Entries.of(weights), weights.sum(axis=1) // 2 + 0.0),
        *(np.zeros(5), np.zeros(5, dtype=bool), np.zeros(40), np.ones(40), np.ones(40, dtype=bool)),
    )
    least = minimizing.minimize(program, None, 1e-5, 10_000, math.inf, enough=0.0)
    assert not least.is_proved and program.allows(least.best.x) and least.bound < least.best.cost
