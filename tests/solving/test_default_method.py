"""auto, newton and homotopy; generalized games; limits; the trace."""

import numpy as np
import pytest
from hypothesis import given, strategies
from numpy.testing import assert_allclose
from problems import (
    FREE,
    HARD,
    MONOTONE,
    POSITIVE,
    distance,
    duopoly,
    game,
    model_file,
    natural_residual,
    run_python,
    seeds,
    vi,
)

import eqmodel as eq
from eqmodel import families
from eqmodel._solving.methods import METHODS
from eqmodel._subsolvers import ipopt
from eqsolvers import monitor

ALL = {name: (build, [answer]) for name, (build, answer) in MONOTONE.items()} | HARD
exponents = strategies.floats(-8, 8)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("method", ["auto", "newton", "homotopy"])
def test_published_problems(name, method):
    build, solutions = ALL[name]
    result = eq.solve(build(), method)
    assert result.solved, result.message
    assert result.residual <= 1e-8
    assert distance(result.x, solutions) < 1e-5
    assert method == "auto" or {record.stage for record in result.trace} == {method}


@pytest.mark.parametrize("name", ALL)
def test_published_problems_from_random_starts(name):
    build, solutions = ALL[name]
    model = build()
    for start in np.random.default_rng(0).uniform(-20, 100, (10, len(solutions[0]))):
        result = eq.solve(model, start=start)
        assert result.solved
        assert distance(result.x, solutions) < 1e-5


def test_a_pole_near_the_start_does_not_cost_digits():
    result = eq.solve(HARD["Mathiesen"][0](), start=[26.78787258, 0.15796186, 1, 57.2072325])
    assert_allclose(result.x, [3, 6, 1, 5], atol=1e-9)


@pytest.mark.parametrize("n", [5, 10, 20])
@given(seed=seeds)
def test_hard_trigonometric_family(n, seed):
    model = families.hard_trigonometric_vi(n, seed)
    result = eq.solve(model)
    assert result.solved
    assert natural_residual(model, result.x) < 1e-6


@given(seeds)
def test_homotopy_alone_solves_the_hard_family(seed):
    model = families.hard_trigonometric_vi(4, seed)
    assert natural_residual(model, eq.solve(model, "homotopy").x) < 1e-6


def test_newton_on_a_degenerate_market():
    result = eq.solve(model_file("transport"), "newton")
    assert_allclose(result["market.price"], [0.225, 0.153, 0.126])


def test_interior_steps_on_a_market_far_from_the_start():
    random, model = np.random.default_rng(0), eq.VariationalInequality()
    shipped, rent, price = (
        model.variable(name, shape, lower=0) for name, shape in (("x", (20, 20)), ("w", 20), ("p", 20))
    )
    cost, capacity, demand = (
        random.uniform(1, 50, (20, 20)),
        random.uniform(1e4, 2e4, 20),
        random.uniform(5e3, 1.5e4, 20),
    )
    model.operator(shipped, rent[:, None] + cost - price)
    model.operator(rent, capacity - shipped.sum(axis=1))
    model.operator(price, shipped.sum(axis=0) - demand)
    result = eq.solve(model)
    assert result.trace[-1].stage in ("newton", "interior")
    # The duality theorem of linear programming.
    assert result[(cost * shipped).sum()] == pytest.approx(result[demand @ price - capacity @ rent])


def scaled_game(seed, objectives, rows):
    """Strongly monotone, with own constraints of every kind, so its equilibrium is unique."""
    random, model = np.random.default_rng(seed), eq.Game()
    players = [model.player(name) for name in "abc"]
    own = [player.variable("x", 3, lower=-1) for player in players]
    x = np.concatenate(own)
    for player, mine, factor, (ball, plane, level) in zip(players, own, objectives, np.reshape(rows, (3, 3))):
        cost = (
            mine @ mine
            + mine @ (random.uniform(-0.2, 0.2, (3, 9)) @ x + random.uniform(-4, 4, 3))
            + eq.exp(mine[0] / 2)
        )
        player.maximize(-factor * cost)
        player.subject_to(ball * (mine @ mine) <= ball, "ball")
        player.subject_to(plane * (random.normal(size=3) @ mine) >= -0.2 * plane)
        player.subject_to(level * mine.sum() == 0.1 * level)
    return model


@given(seeds, strategies.lists(exponents, min_size=12, max_size=12))
def test_units_change_neither_answer_nor_verdict(seed, powers):
    factors = 10 ** np.array(powers)
    plain, scaled = scaled_game(seed, [1] * 3, [1] * 9), scaled_game(seed, factors[:3], factors[3:])
    expected, result = eq.solve(plain), eq.solve(scaled)
    assert (result.status, result.guarantee) == (expected.status, expected.guarantee) == ("solved", "global")
    assert_allclose(result.x, expected.x, atol=1e-7)
    assert result.multiplier("a.ball") * factors[3] / factors[0] == pytest.approx(
        expected.multiplier("a.ball"), abs=1e-6
    )
    assert eq.check(scaled, expected.x).solved
    for place in (0, 3, 6):
        assert not eq.check(scaled, expected.x + 1e-2 * (np.eye(9)[place] - np.eye(9)[place + 1])).solved


@given(exponents, exponents, strategies.floats(-6, 6))
def test_units_of_shared_constraints_and_of_variables(objective, row, variable):
    a, b, unit = 10.0**objective, 10.0**row, 10.0**variable
    model = game(
        lambda x: a * (x / unit) * (x.sum() / unit - [9, 8]), [POSITIVE] * 2, lambda x: [b * x.sum() / unit <= 4 * b]
    )
    result = eq.solve(model)
    assert result.solved
    assert_allclose(result.x / unit, [2.5, 1.5])
    assert eq.check(model, np.array([2.5, 1.5]) * unit).solved
    assert not eq.check(model, np.array([2.49, 1.51]) * unit).solved


def test_rosens_weights():
    model = game(lambda x: [(x[0] - 1) ** 2, (x[1] - 0.5) ** 2], [FREE] * 2)
    cap = model.shared(model["p0.x"] + model["p1.x"] <= 1, weights={"p0": 3})
    result = eq.solve(model)
    assert_allclose(result.x, [0.625, 0.375])
    assert_allclose([result.multiplier(cap, player) for player in (None, "p0", "p1")], [0.25, 0.75, 0.25])
    assert max(result.regret.values()) < 1e-8
    assert not eq.check(model, [0.75, 0.25]).solved
    with pytest.raises(eq.ModelError, match="has weights"):
        eq.solve(model, "penalty")


def test_own_constraints_have_a_multiplier_each():
    model = game(lambda x: [(x[0] - 1) ** 2, (x[1] - 0.5) ** 2], [FREE] * 2, own=lambda x: [x.sum() <= 1] * 2)
    result = eq.solve(model, start=[0.9, 0.1])
    t = result.x[0]
    assert 0.5 <= t <= 1
    assert_allclose(
        [result.x[1], result.multiplier("p0.constraint_1"), result.multiplier("p1.constraint_1")],
        [1 - t, 2 - 2 * t, 2 * t - 1],
        atol=1e-8,
    )
    assert [eq.check(model, [t, 1 - t]).solved for t in (0.45, 0.5, 0.8, 1, 1.05)] == [False, True, True, True, False]


def test_a_market_clears():
    model = eq.Game()
    firm, market = model.player("firm"), model.player("market")
    supply, price = firm.variable("supply", lower=0), market.variable("price", lower=0)
    firm.maximize(price * supply - supply**2)
    market.operator(price, supply - (12 - price))
    result = eq.solve(model)
    assert_allclose(result.x, [4, 8])
    assert result.payoffs == {"firm": pytest.approx(16)}


@pytest.mark.parametrize(
    ("within", "answer"),
    [(eq.Simplex(2), [0.5, 1.5]), (eq.Ball([3, 0], 2), [3, 2]), (eq.Polyhedron([[1, 1], [-1, 0]], [3, 0]), [1, 2])],
)
def test_strategy_sets(within, answer):
    assert_allclose(eq.solve(vi(lambda x: x - [3, 4], 2, within=within)).x, answer)


def test_parameters_in_bounds_and_sets():
    model = eq.VariationalInequality()
    size = model.parameter("size", 1.0)
    x, z = (
        model.variable("x", 2, lower=[size, None], upper=2 * size),
        model.variable("z", (2, 2), within=eq.Simplex(size, axis=1)),
    )
    model.operator(x, x - [0, 9])
    model.operator(z, z)
    assert_allclose(eq.solve(model, parameters={size: 3}).x, [3, 6, 1.5, 1.5, 1.5, 1.5])
    with pytest.raises(eq.ModelError, match=r"lower bound of 'x\[0\]'"):
        eq.solve(model, parameters={"size": -1})


def test_the_trace_shows_each_stage():
    result = eq.solve(HARD["Billups"][0]())
    stages = [record.stage for record in result.trace]
    assert stages[0] == "newton" != stages[-1]
    assert list(result.trace.to_frame()["stage"]) == stages


def test_an_earlier_result_is_continued():
    model = duopoly(cap=4)
    first = eq.solve(model)
    again = eq.solve(model, start=first, parameters={"demand": 10.1})
    assert (again.iterations, again.multiplier("cap")) == (1, pytest.approx(3.1))
    assert_allclose(eq.solve(model, start=first, parameters={"demand": 4}).x, 1)
    assert eq.solve(duopoly(cap=4), start=first).iterations == 0


def test_the_same_call_gives_the_same_answer():
    model = families.hard_trigonometric_vi(20, 3)
    first = eq.solve(model)
    eq.solve(model, seed=5, start=np.zeros(20))
    assert np.array_equal(first.x, eq.solve(model).x)
    assert np.array_equal(first.x, eq.solve(families.hard_trigonometric_vi(20, 3)).x)


def test_a_model_can_grow_after_a_solve():
    model = duopoly()
    first = eq.solve(model)
    model.shared(model["a.q"] <= 1)
    assert_allclose([eq.solve(model, start=first).x, first.x], [[1, 4], [3, 3]])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", [{"max_iterations": 1}, {"max_evaluations": 2}, {"time_limit": 0}])
def test_limits_return_the_best_point(method, limit):
    result = eq.solve(model_file("river_basin"), method, **limit)
    assert result.status == "limit"
    assert result.iterations <= limit.get("max_iterations", np.inf)
    assert result.evaluations <= limit.get("max_evaluations", np.inf)
    assert np.isfinite(result.x).all()
    assert "Worst conditions: " in result.message


@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_and_callbacks_return_the_best_point(method):
    def interrupt(record):
        if record.iteration >= 2:
            raise KeyboardInterrupt

    model = model_file("river_basin")
    for callback in (interrupt, lambda record: record.iteration >= 2):
        result = eq.solve(model, method, callback=callback)
        assert (result.status, result.iterations) == ("interrupted", 2)
        assert any(np.array_equal(result.x, record.x) for record in result.trace)


def test_the_trace_of_a_long_run_is_thinned(monkeypatch):
    monkeypatch.setattr(monitor, "TRACE_NUMBERS", 600)
    result = eq.solve(model_file("river_basin"), "descent")
    kept = [record.iteration for record in result.trace]
    assert 20 <= len(kept) <= 70 < result.iterations
    assert (kept[0], kept[-1]) == (0, result.iterations)
    assert np.diff(kept).max() <= 2 * result.iterations / len(kept) + 1


def test_checking_many_players_sets_ipopt_up_once(monkeypatch):
    made, program = [], ipopt.Program.__init__
    monkeypatch.setattr(ipopt.Program, "__init__", lambda *args: made.append(1) or program(*args))
    result = eq.solve(game(lambda q: (q - 1) ** 2 * (2 + eq.sin(9 * q)) + q * q.sum() / 1e4, [FREE] * 60))
    assert (result.guarantee, len(made)) == ("local", 1)
    assert max(result.regret.values()) < 1e-8
    assert len(made) == 1


def test_progress_appears_only_when_wanted(capsys):
    eq.solve(duopoly())
    assert capsys.readouterr() == ("", "")
    model = duopoly()
    model.name = "[red]market"
    eq.solve(model, progress=True)
    assert "[red]market" in capsys.readouterr().err


def test_the_algorithms_stand_alone():
    code = """import importlib, pkgutil, sys, eqsolvers
for module in pkgutil.walk_packages(eqsolvers.__path__, 'eqsolvers.'): importlib.import_module(module.name)
assert not {'eqmodel', 'pyomo'} & set(sys.modules)
import eqmodel
assert not {'cyipopt', 'matplotlib', 'pandas', 'casadi'} & set(sys.modules)"""
    run = run_python("-c", code)
    assert run.returncode == 0, run.stderr
