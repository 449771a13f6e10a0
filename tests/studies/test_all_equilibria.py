"""solve_all against brute force, dense multistart and published lists."""

from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import FREE, HARD, distance, duopoly, game, model_file, natural_residual, operator_of, vi

import eqmodel as eq
from eqmodel import families
from eqmodel._solving import exhaustive


def assert_same(found, expected, accuracy=1e-6):
    assert len(found) == len(expected), found.message
    assert all(result.solved and distance(result.x, expected) < accuracy for result in found)
    assert all(distance(point, [result.x for result in found]) < accuracy for point in expected)


def brute_force(P, r, lower, upper, **unused):
    solutions = []
    for state in map(np.array, product((-1, 0, 1), repeat=len(r))):
        x, free = np.where(state < 0, lower, upper), state == 0
        x[free] = np.linalg.solve(P[free][:, free], -r[free] - P[free][:, ~free] @ x[~free])
        if (x >= lower).all() and (x <= upper).all() and (state * (P @ x + r) <= 0).all():
            solutions.append(x)
    return solutions


@pytest.mark.parametrize("method", ["enumeration", "branch-and-prune"])
def test_affine_boxes_equal_brute_force(method, monkeypatch):
    if method != "enumeration":
        monkeypatch.setattr(exhaustive, "FEW_ACTIVE_SETS", 0)
    for seed in range(100):
        model = families.affine_vi(5, seed)
        found = eq.solve_all(model)
        assert (found.complete, found.method, found.unexplored) == (True, method, [])
        assert_same(found, brute_force(**model.data))


def solved_exactly(rows):
    """Gauss-Jordan in fractions on rows [a, b] that mean a . x + b = 0. None if they are singular."""
    rows = [[Fraction(entry) for entry in row] for row in rows]
    for column in range(len(rows)):
        pivots = [place for place in range(column, len(rows)) if rows[place][column]]
        if not pivots:
            return None
        pivot = rows.pop(pivots[0])
        pivot = [entry / pivot[column] for entry in pivot]
        rows = [[entry - row[column] * own for entry, own in zip(row, pivot)] for row in rows]
        rows.insert(column, pivot)
    return tuple(-row[-1] for row in rows)


def exact_solutions(P, r, lower, upper):
    """All the solutions of an affine problem in whole numbers, or None if it has a continuum of them.

    An active set's solutions are a polyhedron, which is a point if it has just one vertex in a vast box.
    """
    n, vast, vertices = len(r), 10**60, {}
    low, high = ([int(max(-vast, min(bound, vast))) for bound in side.tolist()] for side in (lower, upper))
    rows, identity = np.column_stack([P, r]).tolist(), np.eye(n, dtype=int).tolist()
    planes = rows + [[*identity[i], -side[i]] for side in (low, high) for i in range(n)]
    for x in set(map(solved_exactly, combinations(planes, n))) - {None}:
        values = [sum(a * b for a, b in zip(row, (*x, 1))) for row in rows]
        states = [
            [0] * (l <= u <= h and value == 0)
            + [-1] * (u == l > -vast and value >= 0)
            + [1] * (u == h < vast and value <= 0)
            for u, value, l, h in zip(x, values, low, high)
        ]
        for state in product(*states):
            vertices.setdefault(state, set()).add(x)
    return None if any(len(corners) > 1 for corners in vertices.values()) else set().union(*vertices.values())


def loosely_bounded(seed, on_a_box):
    """A problem in small whole numbers, often degenerate, typed in other units. Returns it, its units and its list."""
    random = np.random.default_rng(seed)
    n, loose = random.integers(2, 4), 10.0 ** random.choice([3, 6, 9, 11, 12])
    P, r = random.integers(-4, 5, (n, n)), random.integers(-4, 5, n)
    far = [loose] if on_a_box else [loose, np.inf]
    lower, upper = -random.choice([0, 0, 0, 2, *far], n), random.choice([3, *far, *far], n)
    units, weights = 10.0 ** (random.integers(-12, 13, (2, n)) * random.integers(0, 2, (2, 1)))
    model = vi(lambda x: weights * (P @ (x / units) + r), n, lower=lower * units, upper=upper * units)
    return model, units, exact_solutions(P, r, lower, upper)


def is_listed_rightly(found, units, exact):
    if exact is None or len(found) != len(exact):
        return False
    points = [np.array(point, dtype=float) for point in exact]
    return all(
        any(np.allclose(result.x / units, x, rtol=1e-9, atol=1e-7 + 1e-13 * np.abs(x).max()) for result in found)
        for x in points
    )


@pytest.mark.parametrize("method", ["enumeration", "branch-and-prune"])
def test_a_complete_list_is_the_exact_one_under_any_bounds_and_units(method, monkeypatch):
    if method != "enumeration":
        monkeypatch.setattr(exhaustive, "FEW_ACTIVE_SETS", 0)
    finite = complete = 0
    for seed in range(60):
        model, units, exact = loosely_bounded(seed, on_a_box=method != "enumeration")
        if exact is None and method != "enumeration":
            continue
        found = eq.solve_all(model, max_boxes=3000)
        assert not found.complete or is_listed_rightly(found, units, exact), seed
        finite, complete = finite + (exact is not None), complete + found.complete
    assert complete >= 0.8 * finite


@pytest.mark.parametrize("upper", [1e9, 1e30, np.inf])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e6])
@pytest.mark.parametrize("kind", ["bounds", "constraints", "curved"])
def test_a_loose_limit_merges_no_equilibria(upper, unit, kind):
    """The replies max(0, 3 - 2 * other) meet in three points."""

    def costs(x):
        misses = [(x[0] + 2 * x[1]) / unit - 3, (x[1] + 2 * x[0]) / unit - 3]
        return [miss**2 + (miss**4 if kind == "curved" else 0) for miss in misses]

    if kind == "constraints" and upper < np.inf:
        model = game(costs, [(0, None)] * 2, own=lambda x: [x[0] <= upper, x[1] <= upper])
    else:
        model = game(costs, [(0, upper)] * 2)
    found = eq.solve_all(model, max_boxes=5000, starts=4)
    assert found.complete or kind == "curved", found.message
    assert not found.complete or is_listed_rightly(found, unit, [(0, 3), (1, 1), (3, 0)])


def multistart(model, per_axis):
    """Plain Newton steps on the natural residual from every point of a grid."""
    data, F, n = model.data, operator_of(model), len(model.data["r"])
    x = np.array(list(product(*np.linspace(data["lower"], data["upper"], per_axis).T)))
    for _ in range(30):
        target = x - F(x) / 100
        free = (target > data["lower"]) & (target < data["upper"])
        slopes = data["P"] + np.eye(n) * (data["w"] * data["v"] * np.cos(data["v"] * x))[:, None]
        residual = x - np.clip(target, data["lower"], data["upper"])
        x = x - np.linalg.solve(np.where(free[..., None], slopes / 100, np.eye(n)), residual[..., None])[..., 0]
        x = np.clip(x, data["lower"], data["upper"])
    return np.unique(x[np.abs(residual).max(axis=1) < 1e-12].round(8), axis=0)


@pytest.mark.parametrize(
    ("family", "n"),
    [(families.trigonometric_vi, 2), (families.trigonometric_vi, 3), (families.hard_trigonometric_vi, 2)],
)
def test_misses_nothing_that_a_multistart_finds(family, n):
    for seed in range(8):
        model = family(n, seed)
        found, others = eq.solve_all(model), multistart(model, 80 if n == 2 else 14)
        points = np.array([result.x for result in found])
        assert found.complete
        assert len(others) and all(distance(x, points) < 1e-6 for x in others)
        assert all(natural_residual(model, x) < 1e-7 for x in points)
        assert len(np.unique(points.round(6), axis=0)) == len(points)


@pytest.mark.parametrize("name", ["Dutang", "Kojima and Shindo", "von Stengel"])
def test_published_lists(name):
    build, solutions = HARD[name]
    found = eq.solve_all(build())
    assert_same(found, solutions)
    assert found.complete == (name == "von Stengel")
    assert found.complete or "may be partial" in found.message


CASES = {
    "on and off a bound": (lambda: vi(lambda x: 1 - x, lower=0), [[0], [1]]),
    "degenerate on a bound": (lambda: vi(lambda x: eq.sin(x), lower=0, upper=7), [[0], [np.pi], [2 * np.pi]]),
    "close together": (lambda: vi(lambda x: (x - 0.5) * (x - 0.50001), lower=0.1, upper=1), [[0.1], [0.5], [0.50001]]),
    "undefined in part": (lambda: vi(lambda x: eq.log(x), lower=-1, upper=3), [[1]]),
    "with a fixed variable": (lambda: vi(lambda x: [x[0] ** 2 - x[1], 1], 2, lower=[0, 4], upper=4), [[2, 4]]),
    "not convex": (lambda: game(lambda x: -(x**2), [(-1, 1)]), [[-1], [1]]),
    "repeated constraint": (lambda: vi(lambda x: x - 2, 2, lambda x: [x.sum() == 2, x.sum() <= 2]), [[1, 1]]),
    "shared cap": (lambda: duopoly(cap=4), [[2, 2]]),
    "none": (lambda: vi(lambda x: -1, lower=0), []),
}


@pytest.mark.parametrize("name", CASES)
def test_complete_lists(name):
    build, solutions = CASES[name]
    found = eq.solve_all(build())
    assert found.complete, found.message
    assert_same(found, solutions, 1e-8)


CONTINUA = {
    "a line": lambda: vi(lambda x: [x[0] - x[1], x[1] - x[0]], 2, lower=0, upper=1),
    "a whole cube": lambda: vi(lambda x: 0, 3, lower=0, upper=1),
    "generalized": lambda: game(
        lambda x: [(x[0] - 1) ** 2, (x[1] - 0.5) ** 2], [FREE] * 2, own=lambda x: [x.sum() <= 1] * 2
    ),
    "transport": lambda: model_file("transport"),
    "a curve in a box": lambda: vi(lambda x: [x[1] - x[0] ** 2] * 2, 2, lower=[0.2, -1], upper=[0.8, 1]),
    "a circle": lambda: vi(lambda x: [x @ x - 1] * 2, 2),
}


@pytest.mark.parametrize("name", CONTINUA)
def test_a_continuum_is_reported_as_one(name):
    found = eq.solve_all(CONTINUA[name]())
    assert len(found.continua) == 1
    assert len(found) <= 3
    assert not found.complete
    assert "continuum" in found.message and "continuum" in str(found)


def test_a_singular_solution_is_found_but_not_vouched_for():
    found = eq.solve_all(vi(lambda x: (x - 0.3) ** 3, lower=0, upper=1))
    assert_same(found, [[0.3]])
    assert not found.complete and not found.continua


@pytest.mark.parametrize("limit", [{"max_boxes": 300}, {"time_limit": 0}])
def test_at_a_limit_every_equilibrium_is_found_or_unexplored(limit):
    model = families.hard_trigonometric_vi(2, 0)
    partial = eq.solve_all(model, **limit)
    assert not partial.complete
    assert "limit" in partial.message
    lower, upper = np.array(partial.unexplored).transpose(1, 0, 2)
    for result in eq.solve_all(model):
        is_left = ((lower <= result.x + 1e-9) & (result.x <= upper + 1e-9)).all(axis=1).any()
        assert is_left or distance(result.x, [other.x for other in partial]) < 1e-7


def test_a_limit_also_ends_the_checking_of_what_was_found(monkeypatch):
    confirm = exhaustive.Exhaustive._confirm

    def confirm_and_run_out_of_time(search, *point):
        confirm(search, *point)
        search.monitor.deadline = 0

    monkeypatch.setattr(exhaustive.Exhaustive, "_confirm", confirm_and_run_out_of_time)
    found = eq.solve_all(vi(eq.sin, lower=1, upper=1000))
    lower, upper = np.array(found.unexplored)[..., 0].T
    left = [((lower <= root) & (root <= upper)).any() for root in np.pi * np.arange(1, 319)]
    assert not found.complete
    assert sum(left) >= 317 and len(found) < 50


def test_a_limit_also_ends_the_checking_of_an_enumeration(monkeypatch):
    confirm = exhaustive.Exhaustive._confirm

    def confirm_and_run_out_of_time(search, *point):
        confirm(search, *point)
        search.last_moment = 0

    monkeypatch.setattr(exhaustive.Exhaustive, "_confirm", confirm_and_run_out_of_time)
    found = eq.solve_all(vi(lambda x: 0.5 - x, 4, lower=0, upper=1))
    assert len(found) == 1 and not found.complete and found.unexplored
    assert "time limit" in found.message


def test_parameters_and_tables():
    found = eq.solve_all(duopoly(), parameters={"demand": 4})
    assert_allclose(found.to_frame()[["a.q", "payoff(b)"]], 1)


def test_rounding_in_a_constant_loses_no_equilibrium():
    model = eq.Minimization()
    y, used = model.variable("y", 2, lower=0), model.parameter("used", 3.0)
    model.subject_to(0.1 * y.sum() + 0.1 * used <= 0.3)
    model.maximize(2 * y[0] + y[1])
    assert [result.x.tolist() for result in eq.solve_all(model)] == [[0, 0]]
