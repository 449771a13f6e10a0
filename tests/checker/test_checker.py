"""The checker must refuse every point that is not an equilibrium, however it is dressed."""

import re

import numpy as np
import pytest
from hypothesis import given
from problems import ROOT, duopoly, game, model_file, seeds, vi

import eqmodel as eq
from eqmodel._checker import hopeless
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.problem import Instance

IMPOSTORS = {
    "beside a pole": (lambda: vi(lambda x: 1 / (1 - x) - 2, lower=0, upper=2), [1 - 1e-9]),
    "at an infinite slope": (lambda: vi(lambda x: eq.sqrt(x) - 0.1, lower=0), [1e-22]),
    "on an infinite slope": (lambda: vi(lambda x: eq.sqrt(x - 1) - 0.1, lower=1), [1]),
    "far along parallel lines": (lambda: vi(lambda x: [x[0] - x[1] - 1, x[1] - x[0]], 2), [1e12, 1e12]),
    "on a fading slope": (lambda: vi(lambda x: -eq.exp(-x), lower=0), [300]),
    "on an underflowed slope": (lambda: vi(lambda x: -eq.exp(-x), lower=0), [900]),
    "on a saturated payoff": (lambda: game(lambda x: -eq.tanh(x), [(0, 100)]), [50]),
    "with tiny payoffs": (lambda: vi(lambda x: 1e-30 * (x - 1)), [1.01]),
    "in tiny units": (lambda: vi(lambda x: x - 1e-8), [2e-8]),
    "beside a large player": (
        lambda: game(lambda x: [1e9 * x[0] ** 2, 1e-9 * (x[1] - 1) ** 2], [(-5, 5)] * 2),
        [0, 1.01],
    ),
    "under a huge constant": (lambda: duopoly(constant=1e15), [3, 3.01]),
    "outside a bound": (lambda: vi(lambda x: x + 1, lower=0), [-1]),
    "outside a constraint": (lambda: duopoly(cap=4), [3, 3]),
    "with a negative multiplier": (lambda: duopoly(cap=8), [4, 4]),
    "not variational": (lambda: duopoly(cap=4), [2.5, 1.5]),
    "between opposite constraints": (
        lambda: vi(lambda x: x - [1, 0], 2, lambda x: [x.sum() <= 0, x.sum() >= 0]),
        [0, 0],
    ),
    "in a local minimum": (lambda: game(lambda x: (x**2 - 1) ** 2 - (x**3 / 3 - x) * 0.1, [(-3, 3)]), [1]),
    "in a local minimum, unbounded": (lambda: game(lambda x: x**2 - x**3 / 50, [(None, None)]), [0]),
    "in a local minimum on a bound": (lambda: game(lambda x: -((x - 0.4) ** 2), [(0, 1)]), [0]),
    "on the wrong side of a hole": (lambda: vi(lambda x: [1], 1, lambda x: [x**2 >= 1], lower=-2, upper=2), [1]),
}


@pytest.mark.parametrize("name", IMPOSTORS)
def test_refuses_an_impostor(name):
    build, point = IMPOSTORS[name]
    verdict = eq.check(build(), point)
    assert not verdict.solved, verdict.message
    assert "'" in verdict.message


def test_a_saturated_payoff_is_best_at_its_bound():
    assert eq.check(game(lambda x: -eq.tanh(x), [(0, 100)]), [100]).solved


def test_a_saddle_within_one_players_problem():
    model = eq.Minimization()
    x = model.variable("x", 30)
    model.minimize(x @ x - 1.01 * (x.sum() / 30**0.5) ** 2 + (x @ x) ** 2)
    assert eq.check(model, np.zeros(30)).status == "not_equilibrium"
    assert eq.solve(model).payoffs["model"] == pytest.approx(-(0.01**2) / 4)


def test_cancelling_multipliers_excuse_nothing():
    model = IMPOSTORS["between opposite constraints"][0]()
    result = eq.solve(model)
    result._outcome.x[:], result._outcome.multipliers[:] = 0, 1e14
    assert not eq.check(model, result).solved


def test_a_tiny_coefficient_is_no_proof_of_a_conflict():
    model = vi(lambda x: x, 2, lambda x: [x[0] + 1e-12 * x[1] >= 2, x[0] <= 1])
    assert hopeless.infeasibility(Instance(compile_model(model)), np.zeros(2)) is None
    assert eq.solve(model).x[1] == pytest.approx(1e12)


def test_a_loose_tol_has_a_ceiling():
    result = eq.solve(model_file("river_basin"), "descent", tol=1e6)
    assert result.residual <= 1e-2
    assert not eq.check(duopoly(), [1, 1], tol=1e6).solved


def test_the_guarantee_says_what_was_shown():
    assert eq.solve(duopoly()).guarantee == eq.solve(model_file("minimization")).guarantee == "global"
    assert eq.solve(model_file("cournot")).guarantee == "global"
    result = eq.solve(vi(lambda x: [3, 4, 0, 0], 4, lambda x: [eq.sin(x).sum() == 1], lower=-1, upper=1))
    assert result.guarantee == "local"
    assert "local" in result.message


@given(seeds)
def test_regret_equals_the_closed_form(seed):
    x = np.random.default_rng(seed).uniform(0, 2, 2)
    for cap in (None, 4):
        best = np.minimum((9 - x[::-1]) / 2, (cap or np.inf) - x[::-1])
        gains = (9 - best - x[::-1]) * best - (9 - x.sum()) * x
        assert list(eq.check(duopoly(cap), x).regret.values()) == pytest.approx(gains, abs=1e-6)


@given(seeds)
def test_agrees_with_brute_force_on_wavy_costs(seed):
    random, grid = np.random.default_rng(seed), np.linspace(-3, 3, 6001)
    a, b, c = random.uniform(0.5, 3, 3)
    model = game(lambda x: a * eq.sin(2 * b * x) + (x - c) ** 2 / 4, [(-3, 3)])
    least = (a * np.sin(2 * b * grid) + (grid - c) ** 2 / 4).min()
    assert eq.solve(model, start=[random.uniform(-3, 3)]).payoffs["p0"] <= least + 1e-9


def test_a_large_point_is_checked_without_its_multipliers():
    model = vi(lambda x: x - np.linspace(0, 2, 500), 500, lambda x: [x[1:] - x[:-1] <= 1e-3, x.sum() == 400], lower=0.7)
    x = eq.solve(model).x
    assert eq.check(model, x).solved
    assert not eq.check(model, np.full(500, 0.8)).solved


def test_the_checker_uses_none_of_the_algorithms():
    files = [file for folder in ("_checker", "_kkt") for file in (ROOT / "eqmodel" / folder).glob("*.py")]
    used = {name for file in files for name in re.findall(r"eqsolvers\.([\w.]+)", file.read_text())}
    assert {name.partition(".")[0] for name in used} == {"linear"}
