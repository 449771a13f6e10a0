"""The steps of descent, inexact and the penalty methods, not only their answers."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, strategies
from numpy.testing import assert_allclose
from problems import HARD, MONOTONE, distance, dutang, gap_of, model_file, on_disc, seeds, vi

import eqmodel as eq
from eqmodel import families
from eqmodel._subsolvers.approximate import Approximation


@pytest.mark.parametrize("name", MONOTONE)
@pytest.mark.parametrize("method", ["descent", "penalty", "penalty-gap", "inexact"])
@pytest.mark.parametrize("subsolver", ["auto", "ipopt"])
def test_solves_what_meets_its_assumptions(name, method, subsolver):
    build, answer = MONOTONE[name]
    model = build()
    result = eq.solve(
        model, method, subsolver=subsolver, alpha=0.2 if name == "river basin" or method == "inexact" else 1
    )
    assert result.solved, result.message
    assert abs(result.gap) <= 1e-8
    assert_allclose(result.x, answer, atol=5e-3 if method == "inexact" else 1e-4)
    assert eq.check(model, result.x).solved


@pytest.mark.parametrize("name", [name for name in HARD if name != "Dutang"])
@pytest.mark.parametrize("method", ["descent", "penalty", "penalty-gap"])
def test_is_never_falsely_solved_outside_its_assumptions(name, method):
    build, solutions = HARD[name]
    result = eq.solve(build(), method, subsolver="ipopt", max_evaluations=80)
    assert not result.solved or distance(result.x, solutions) < 1e-3


def test_refuses_a_generalized_game():
    with pytest.raises(eq.ModelError, match=r"involves a rival.*'auto', 'newton', 'homotopy'\.$"):
        eq.solve(dutang(), "descent")


def box_gap(data, x, alpha):
    """The closed form for the quadratic games: one parabola for each player."""
    slope, curvature = data["A"] @ x + data["b"], data["A"].diagonal() + alpha
    move = np.clip(x - slope / curvature, -1, 1) - x
    return -(slope + curvature * move / 2) @ move, move


@given(seeds)
def test_armijo_takes_the_first_step_that_passes(seed):
    model = families.quadratic_game(4, seed)
    trace = eq.solve(model, "descent", alpha=0.3, beta=0.01, gamma=0.6, max_iterations=15, tol=1e-4).trace
    for before, after in pairwise(trace):
        gap, move = box_gap(model.data, before.x, 0.3)
        steps = (0.6**s for s in range(60))
        t = next(t for t in steps if box_gap(model.data, before.x + t * move, 0.3)[0] <= gap - 0.01 * t * (move @ move))
        assert (before.gap, after.step) == pytest.approx((gap, t))
        assert_allclose(after.x, before.x + t * move, atol=1e-12)


@given(seeds)
def test_the_exact_line_search_beats_a_grid(seed):
    model = families.quadratic_game(4, seed)
    for before, after in pairwise(eq.solve(model, "descent", line_search="exact", max_iterations=3).trace):
        move = box_gap(model.data, before.x, 1)[1]
        assert after.gap <= min(box_gap(model.data, before.x + t * move, 1)[0] for t in np.linspace(0, 1, 101)) + 1e-8


@pytest.mark.parametrize("method", ["penalty", "penalty-gap"])
@pytest.mark.parametrize(("p", "q"), [(1, np.inf), (1.5, 3), (2, 2), (np.inf, 1)])
def test_penalty_parameter_and_line_search(method, p, q):
    def constraints(x):
        return [x @ x - 1, (x[0] - 0.2) ** 2 + 2 * x[1] ** 2 - 1]

    model = vi(
        lambda x: np.array([[30, 10], [20, 50]]) @ x - [500, 700], 2, lambda x: [row <= 0 for row in constraints(x)]
    )
    options = {"delta": 2.0} if method == "penalty-gap" else {}
    result = eq.solve(model, method, start=[3, 2], p=p, beta=0.01, penalties=lambda j: 10 / 3**j, **options)
    assert result.solved
    epsilons = [record.epsilon for record in result.trace]
    assert epsilons == sorted(epsilons, reverse=True)
    assert epsilons[0] < 10 and len(set(epsilons[len(epsilons) // 2 :])) == 1

    def excess(record):
        return np.maximum(constraints(record.x), 0)

    def psi(record, epsilon):
        return record.gap + np.linalg.norm(excess(record), p) / epsilon

    previous = 10
    for before, after in pairwise(result.trace):
        pressure = np.linalg.norm(before.multipliers * (excess(before) > 1e-14), q)
        assert 1 / before.epsilon >= pressure
        if method == "penalty" and before.epsilon < previous:
            assert 1 / (3 * before.epsilon) < pressure
        previous, level = before.epsilon, psi(before, before.epsilon)
        decrease = level + 2 * np.linalg.norm(excess(before), p) if options else before.direction @ before.direction
        assert level > -1e-12 or not options
        assert psi(after, before.epsilon) - level <= -0.01 * after.step**2 * decrease + 1e-11
        assert_allclose(after.x, before.x + after.step * before.direction, atol=1e-12)


def test_only_violated_constraints_lower_the_penalty():
    first = eq.solve(
        vi(lambda x: x - 1000, (), lambda x: [x**2 <= 1]), "penalty", start=[0.9], penalties=[1, 0.1, 1e-9]
    ).trace[0]
    assert first.multipliers[0] > 100
    assert first.epsilon == 1


def test_the_start_is_projected_on_the_polyhedron_only():
    model = vi(lambda x: x, 2, lambda x: [x[0] == x[1], x @ x <= 1])
    assert_allclose(eq.solve(model, "penalty", start=[4, 2]).trace[0].x, [3, 3])
    assert_allclose(eq.solve(model, "descent", start=[4, 2]).trace[0].x, 0.5**0.5, atol=1e-6)


def test_algorithm_two_ends_at_a_feasible_solution():
    result = eq.solve(model_file("unit_disc"), "penalty-gap", start=[0, 0])
    assert (result.solved, result.iterations, result.trace[0].epsilon) == (True, 0, 100)


def test_a_finite_sequence_of_penalties_can_run_out():
    result = eq.solve(on_disc(), "penalty", start=[1, 0.5], penalties=[1000, 500])
    assert result.status == "stalled"
    assert "penalties" in result.message


@given(seeds, strategies.sampled_from(["auto", "ipopt"]), strategies.booleans(), strategies.integers(-1, 9))
def test_a_certified_value_is_within_its_accuracy(seed, subsolver, on_ball, digits):
    model = families.trigonometric_ep(4, seed)
    if on_ball:
        model.subject_to(model["x"] @ model["x"] <= 1)
    gap = gap_of(model, alpha=0.2, subsolver=subsolver)
    x = gap.feasible.nearest(np.random.default_rng(seed).normal(size=4))
    approximate = Approximation(gap, certified=True)
    value = approximate(x, 10.0**-digits, x)
    assert -1e-9 <= gap.evaluate(x).gap - value.gap <= 10.0**-digits + 1e-10
    assert approximate.inner_evaluations > 0


@pytest.mark.parametrize("stopping", ["projected-gradient", "certified"])
@pytest.mark.parametrize("inner_start", ["previous", "x"])
def test_inexact_follows_its_sequences_and_line_search(stopping, inner_start, monkeypatch):
    call, values = Approximation.__call__, []
    monkeypatch.setattr(Approximation, "__call__", lambda *args: values.append(call(*args)) or values[-1])
    model = families.quadratic_game(5, 1)
    result = eq.solve(model, "inexact", stopping=stopping, inner_start=inner_start, beta=0.3)
    assert result.solved
    assert result.iterations % 10 == 0
    for k, (before, after) in enumerate(pairwise(result.trace)):
        assert (before.accuracy, before.slack) == pytest.approx((max(0.8**k, 1e-12), 1.1 * max(0.8**k, 1e-12)))
        assert before.exact_gap == (
            pytest.approx(box_gap(model.data, before.x, 0.2)[0], abs=1e-9) if k % 10 == 0 else None
        )
        trials = [
            value.gap for value in values[before.evaluations : after.evaluations - 1 - (after.exact_gap is not None)]
        ]
        limits = [
            before.gap - 0.3 * 0.25**s * (before.direction @ before.direction) + before.slack
            for s in range(len(trials))
        ]
        assert [trial <= limit for trial, limit in zip(trials, limits)] == [False] * (len(trials) - 1) + [True]
        assert after.step == 0.5 ** (len(trials) - 1)
        assert after.inner_evaluations > before.inner_evaluations


@pytest.mark.parametrize(
    "method", ["descent", "inexact", "penalty", "penalty-gap", "direct", "lipschitz-direct", "restart", "scarf"]
)
def test_a_regularizer_changes_the_gap_and_not_the_answer(method):
    model = vi(lambda x: np.array([[2, 1], [-1, 2]]) @ x - [1, 2], 2, lower=-1, upper=2)
    result = eq.solve(model, method, alpha=1, tol=1e-5, regularizer=lambda x, y: [2, 3] @ (y - x) ** 2)
    assert result.solved
    assert_allclose(result.x, [0, 1], atol=2e-3)
    record = result.trace[0]
    slope = np.array([[2, 1], [-1, 2]]) @ record.x - [1, 2]
    move = np.clip(record.x - slope / [4, 6], -1, 2) - record.x
    assert getattr(record, "exact_gap", record.gap) == pytest.approx(-slope @ move - [2, 3] @ move**2)


@pytest.mark.parametrize(("subsolver", "ran"), [("auto", ["closed form"]), ("ipopt", ["Ipopt"])])
def test_a_result_names_its_subsolvers(subsolver, ran, tmp_path):
    model = eq.VariationalInequality()
    x = model.variable("x", lower=0, upper=2)
    model.operator(x, x - 1.5)
    result = eq.solve(model, "descent", subsolver=subsolver)
    result.save(tmp_path / "result.json")
    assert result.subsolvers == eq.load_result(tmp_path / "result.json").subsolvers == ran
    assert ran[0] in result.message
    assert eq.solve(model).subsolvers is None
