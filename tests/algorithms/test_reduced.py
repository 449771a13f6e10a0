"""The descent on a reduced objective, on plain functions whose minima are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog, lsq_linear

from eqsolvers.reduced.bracketing import Line
from eqsolvers.reduced.descent import Descent
from eqsolvers.reduced.multistart import Multistart
from eqsolvers.reduced.subproblem import Model, best_step


class Plain:
    """A reply whose values and slopes come from `function`. That gives None where it is undefined."""

    def __init__(self, function, u, residual_slopes=None):
        self.function, self.u, self.residual_slopes = function, np.array(u, dtype=float), residual_slopes
        self.values, self.slopes = (np.array(part, dtype=float) for part in function(self.u))
        self.errors = np.append(1e-15 * abs(self.values[0]), np.full(len(self.values) - 1, 1e-10))
        self.reach = np.ones(len(self.u))

    def at(self, u, is_needed=True):
        return None if self.function(u) is None else Plain(self.function, u, self.residual_slopes)


def problem_of(size, lower=-np.inf, upper=np.inf, is_equality=()):
    kinds, moves = np.array(is_equality, dtype=bool), []
    bounds = {"lower": np.full(size, float(lower)), "upper": np.full(size, float(upper))}
    return SimpleNamespace(**bounds, is_equality=kinds, is_direct=kinds & False, note=moves.append, moves=moves)


def descend(function, start, residual_slopes=None, **limits):
    problem = problem_of(len(start), **limits)
    return Descent(problem, Plain(function, start, residual_slopes), 0.0, np.random.default_rng(0)).run(), problem


def test_a_step_stops_on_the_kink_between_two_cuts():
    """The model is the larger of -d and d - 0.4."""
    model = Model(np.array([0.0, -0.4]), np.array([[-1.0], [1.0]]), np.array([0, 0]))
    step = best_step(model, np.array([[0.1]]), (-np.ones(1), np.ones(1)), np.empty(0, dtype=bool))
    assert_allclose([*step.move, *step.values], [0.2, -0.2], atol=1e-12)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-8, 0), (1e9, 0), (1, 1e4)])
def test_rosenbrocks_valley_in_any_units(scale, offset):
    def valley(u):
        bend = u[1] - u[0] ** 2
        slopes = np.array([[2 * (u[0] - 1) - 400 * bend * u[0], 200 * bend]])
        return [offset + scale * ((u[0] - 1) ** 2 + 100 * bend**2)], scale * slopes

    end, _ = descend(valley, [-1.2, 1])
    assert end.is_stationary
    assert_allclose(end.reply.u, 1, atol=1e-4)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.integers(1, 6))
def test_a_maximum_of_planes_equals_its_linear_program(seed, size):
    random = np.random.default_rng(seed)
    slopes, levels = random.normal(size=(4 * size, size)), 5 + random.normal(size=4 * size)
    end, _ = descend(
        lambda u: ([(levels + slopes @ u).max()], [slopes[(levels + slopes @ u).argmax()]]),
        np.zeros(size),
        lower=-2,
        upper=2,
    )
    rows, bounds = np.column_stack([slopes, -np.ones(len(levels))]), [(-2, 2)] * size + [(None, None)]
    assert end.is_stationary
    assert end.reply.values[0] == pytest.approx(linprog(np.eye(size + 1)[-1], rows, -levels, bounds=bounds).fun)


@pytest.mark.parametrize("is_equality", [False, True])
@pytest.mark.parametrize("start", [(0.1, 0), (3, -4)])
def test_a_curved_row_and_its_multiplier(is_equality, start):
    end, _ = descend(lambda u: ([u @ [3, 4], u @ u - 1], [[3, 4], 2 * u]), start, is_equality=[is_equality])
    assert end.is_stationary
    assert_allclose([*end.reply.u, *end.multipliers], [-0.6, -0.8, 2.5], rtol=1e-4)


def test_least_squares_take_few_steps():
    random = np.random.default_rng(0)
    matrix, data = random.normal(size=(60, 30)), 3 * random.normal(size=60)

    def squares(u):
        errors = matrix @ u - data
        return [errors @ errors], [2 * errors @ matrix]

    end, problem = descend(squares, np.zeros(30), matrix, lower=-0.5, upper=0.5)
    assert_allclose(end.reply.u, lsq_linear(matrix, data, (-0.5, 0.5), method="bvls").x, atol=1e-9)
    assert len(problem.moves) <= 4
    assert (np.sign(end.pushes) == -np.sign(end.reply.u) * (np.abs(end.reply.u) == 0.5)).all()


NOT_STATIONARY = {
    "a jump": lambda u: ([-u[0] + 5 * (u[0] >= 1)], [[-1]]),
    "the edge of the domain": lambda u: ([-u[0]], [[-1]]) if u[0] < 1 else None,
    "no minimum": lambda u: ([1 + 1 / (1 + u[0])], [[-1 / (1 + u[0]) ** 2]]),
}


@pytest.mark.parametrize("name", NOT_STATIONARY)
def test_what_is_only_approached_is_not_stationary(name):
    end, _ = descend(NOT_STATIONARY[name], [0.3], lower=0)
    assert not end.is_stationary
    assert end.runaway == (0 if name == "no minimum" else None)


def test_a_summit_is_left():
    end, _ = descend(lambda u: ([np.cos(u[0])], [[-np.sin(u[0])]]), [0.0], lower=-4, upper=4)
    assert abs(end.reply.u[0]) == pytest.approx(np.pi, abs=1e-6)


def test_samples_meet_the_direct_rows_and_come_best_first():
    def function(u):
        return [u @ u, u.sum() - 1], [2 * u, np.ones(3)]

    problem = problem_of(3, 0, 1, [True])
    problem.is_direct = np.array([True])
    search = Multistart(problem, Plain(function, [1, 0, 0]), np.random.default_rng(0))
    assert [*search.sample(10)][-1] >= 10
    costs, rows = np.array([sample.values for sample in search.samples]).T
    assert np.abs(rows).max() < 1e-10 and (np.diff(costs) >= 0).all()


def test_a_step_is_found_with_fewer_cuts_if_all_of_them_are_too_many(monkeypatch):
    def fussy(model, *arguments):
        return best_step(model, *arguments) if len(model.owners) <= 2 else None

    monkeypatch.setattr("eqsolvers.reduced.descent.best_step", fussy)
    end, _ = descend(lambda u: ([1 + np.cosh(u - 1).sum()], [np.sinh(u - 1)]), [3.0, -2.0])
    assert end.is_stationary
    assert_allclose(end.reply.u, 1, atol=1e-6)


def staircase(edges, levels):
    return lambda u: ([levels[np.searchsorted(edges, u[0])]], [[0]])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.floats(0, 1))
def test_bracketing_finds_the_lowest_of_treads_that_fall_and_then_rise(seed, start):
    random = np.random.default_rng(seed)
    edges = np.sort(random.choice(np.arange(1, 200), 30, replace=False)) / 200
    walk = random.exponential(size=31).cumsum()
    lowest = random.integers(31)
    line = Line(problem_of(1, 0, 1), Plain(staircase(edges, np.abs(walk - walk[lowest])), [start]), 0, True)
    assert line.search().values[0] == 0
    assert_allclose(line.tread() or line.best.u, np.r_[0, edges, 1][lowest : lowest + 2], atol=2e-3)


def test_more_effort_finds_a_narrow_tread_among_worse_ones():
    def finds(seed, effort):
        levels = np.random.default_rng(seed).permutation(60)
        start = Plain(staircase(np.arange(1, 60) / 60, levels), [0.0])
        return Line(problem_of(1, 0, 1), start, 0, True).search(effort).values[0] == 0

    assert not all(finds(seed, 1) for seed in range(10))
    assert all(finds(seed, 10) for seed in range(10))


def test_bracketing_stops_at_the_first_tread_that_meets_a_row():
    def function(u):
        tread = np.floor(50 * u[0])
        return [tread, 16.5 - tread], [[0], [0]]

    assert Line(problem_of(1, 0, 1, [False]), Plain(function, [0.9]), 0, True).search().values[0] == 17


def test_a_smooth_valley_takes_no_bracketing():
    line = Line(problem_of(1, -1, 1), Plain(lambda u: ([1 + u @ u], [2 * u]), [0.0]), 0, True)
    assert line.search().u == 0 and line.trials == 8 and line.tread() is None
