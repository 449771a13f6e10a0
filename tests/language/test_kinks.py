"""Models with kinks equal their reformulations by hand, or a closed form."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from problems import best, seeds, vi

import eqmodel as eq

CHANCES = np.array([0.1, 0.2, 0.3, 0.4])


def by_hand(kind, u, owner, name):
    """A variable that lies above the kink of u, by the textbook's constraints."""
    if kind == "abs":
        t = owner.variable(name, 4)
        owner.subject_to(t >= u), owner.subject_to(t >= -u)
        return t.sum()
    if kind == "maximum":
        t = owner.variable(name, 4, lower=0.2)
        owner.subject_to(t >= u)
        return t.sum()
    t = owner.variable(name)
    if kind == "cvar":
        excess = owner.variable(name + "_excess", 4, lower=0)
        owner.subject_to(excess >= u - t)
        return t + CHANCES @ excess / 0.45
    owner.subject_to(t >= u)
    if kind == "infinity":
        owner.subject_to(t >= -u)
    return t


KINKS = {
    "abs": lambda u: abs(u).sum(),
    "maximum": lambda u: -eq.minimum(-u, -0.2).sum(),
    "max": lambda u: u.max(),
    "infinity": lambda u: eq.norm(u, np.inf),
    "cvar": lambda u: eq.cvar(u, 0.55, CHANCES),
}


def kinked_game(seed, kind, place, is_by_hand):
    random, game = np.random.default_rng(seed), eq.Game()
    players = [game.player(name) for name in "ab"]
    x = [player.variable("x", 2, lower=-3, upper=3) for player in players]
    tilt = game.parameter("tilt", 0.0)
    for player, own, other in zip(players, x, x[::-1]):
        u = random.normal(size=(4, 2)) @ own + 0.05 * random.normal(size=(4, 2)) @ other + 0.1 * random.normal(size=4)
        kink = by_hand(kind, u, player, "t") if is_by_hand else KINKS[kind](u)
        cost = ((own - 2 * random.normal(size=2)) ** 2).sum() + 0.2 * own @ other + tilt * own.sum()
        player.minimize(cost + kink if place == "cost" else cost)
        player.subject_to(own.sum() <= 0.5 if place == "cost" else kink <= 2, name="limit")
    return game


@pytest.mark.parametrize("place", ["cost", "constraint"])
@pytest.mark.parametrize("kind", KINKS)
@given(seeds)
def test_equals_the_reformulation_by_hand(kind, place, seed):
    model = kinked_game(seed, kind, place, is_by_hand=False)
    ours, theirs = eq.solve(model), eq.solve(kinked_game(seed, kind, place, is_by_hand=True))
    assert (ours.solved, theirs.solved, ours.guarantee, len(ours.x)) == (True, True, "global", 4)
    for name in "ab":
        assert_allclose(ours[f"{name}.x"], theirs[f"{name}.x"], atol=1e-7)
        assert ours.multiplier(f"{name}.limit") == pytest.approx(theirs.multiplier(f"{name}.limit"), abs=1e-6)
    assert eq.check(model, ours.x).solved
    assert not eq.check(model, 0.99 * ours.x + 0.003).solved


@pytest.mark.parametrize("place", ["cost", "constraint"])
@pytest.mark.parametrize("kind", KINKS)
def test_sensitivity_regret_and_gap(kind, place):
    for seed in range(3):
        model = kinked_game(seed, kind, place, is_by_hand=False)
        result, moved = eq.solve(model), eq.solve(model, parameters={"tilt": 1e-6})
        assert_allclose(result.sensitivity("a.x", "tilt"), (moved["a.x"] - result["a.x"]) / 1e-6, atol=1e-5)
        assert max(result.regret.values()) < 1e-7
        assert result.gap == pytest.approx(0, abs=1e-6)
        assert result.isolated is not False


def test_regret_is_what_a_player_gains():
    assert eq.check(best(lambda x: abs(x - 2) + 0.5 * x), [5]).regret["model"] == pytest.approx(4.5, abs=1e-6)


def lasso():
    return best(lambda x: ((x - [2, 0.2]) ** 2).sum() + eq.norm(x, 1), shape=2, lower=-3, upper=3)


@pytest.mark.parametrize("method", ["auto", "newton", "homotopy", "lemke", "descent", "penalty"])
def test_methods_take_a_kink_in_a_cost(method):
    result = eq.solve(lasso(), method)
    assert result.solved
    assert_allclose(result.x, [1.5, 0], atol=1e-5)


@pytest.mark.parametrize("method", ["inexact", "lipschitz-direct"])
def test_methods_that_need_derivatives_say_so(method):
    with pytest.raises(eq.ModelError, match="kink"):
        eq.solve(lasso(), method)


@pytest.mark.parametrize("which", ["gap", "best_response", "kkt"])
def test_pyomo_models_have_no_kink_in_a_variable(which, tmp_path):
    exported = kinked_game(0, "cvar", "cost", is_by_hand=False).to_pyomo(which)
    if which == "kkt":
        pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(exported)
    exported.clone().write(str(tmp_path / "model.nl"))
    assert (tmp_path / "model.nl").stat().st_size


@pytest.mark.parametrize("norm", [eq.norm, np.linalg.norm, lambda u: eq.sqrt(u @ u)])
@pytest.mark.parametrize(("weight", "expected"), [(3.0, [0, 0]), (1.0, [0.2113249, 0.2113249])])
def test_a_weber_point_may_lie_on_a_site(norm, weight, expected):
    model = best(lambda x: weight * norm(x) + norm(x - [1, 0]) + norm(x - [0, 1]), shape=2, lower=None, start=0.4)
    result = eq.solve(model)
    assert result.guarantee == "global"
    assert_allclose(result.x, expected, atol=1e-7)
    assert eq.check(model, result.x).solved


def test_cones_that_are_typed_by_their_squares_are_solved_at_their_apex():
    target = np.random.default_rng(0).normal(size=(54, 3))
    model = eq.Minimization()
    t, n = model.variable("t", (54, 2)), model.variable("n", 54, lower=0)
    model.subject_to((t**2).sum(axis=1) <= (0.5 * n) ** 2)
    model.minimize(((t - target[:, :2]) ** 2).sum() + ((n - target[:, 2]) ** 2).sum())
    size = np.linalg.norm(target[:, :2], axis=1)
    projected = np.where(size <= 0.5 * target[:, 2], target[:, 2], np.maximum(target[:, 2] + 0.5 * size, 0) / 1.25)
    result = eq.solve(model)
    assert result.solved
    assert (projected == 0).sum() > 5
    assert_allclose(result["n"], projected, atol=1e-8)


@pytest.mark.parametrize(
    ("operator", "expected"),
    [
        (lambda x: x * abs(x) + 4, -2),
        (lambda x: x - eq.maximum(0, 6 - 2 * x), 2),
        (lambda x: np.clip(x, -1, 1) + x - 5, 4),
        (lambda x: x + abs(abs(x) - 3) / 2 - 2, 1),
        (lambda x: eq.cvar(eq.stack([x, 2 * x, -x, 0 * x]), 0.5) - 3, -6),
    ],
)
def test_any_piecewise_linear_kink_may_stand_in_an_operator(operator, expected):
    result = eq.solve(vi(operator, start=-5))
    assert result.solved
    assert result.x == pytest.approx([expected])


def test_a_rivals_kink_may_have_either_sign():
    game = eq.Game()
    a, b, c = players = [game.player(name) for name in "abc"]
    x, y, z = (player.variable("x") for player in players)
    a.minimize((x + 1) ** 2), c.minimize((z - 2) ** 2)
    b.minimize(y**2 - 2 * y * abs(x - z))
    assert_allclose(eq.solve(game).x, [-1, 3, 2])


def test_a_shared_constraint_and_a_bifunction_take_kinks():
    game = eq.Game()
    firms = game.players("firm", index=2)
    x = firms.variable("x")
    firms.minimize((x - np.array([3, -2])) ** 2)
    limit = game.shared(eq.norm(x, 1) <= 3)
    result = eq.solve(game)
    assert (*result.x, result.multiplier(limit)) == pytest.approx((2, -1, 2))
    mixed = eq.EquilibriumProblem()
    y = mixed.deviation(x := mixed.variable("x", 2))
    mixed.bifunction((x - [2, 0.5]) @ (y - x) + eq.norm(y, 1) - eq.norm(x, 1))
    assert_allclose(eq.solve(mixed).x, [1, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: best(lambda x: -abs(x), upper=1, lower=-1), "abs in the objective of model 'model'"),
        (lambda: best(lambda x: eq.minimum(x, 1 - x)), "minimum in the objective"),
        (lambda: best(lambda x: abs(x**2 - 1)), "abs in the objective.*bends"),
        (lambda: best(lambda x: x @ x, lambda x: [x.max() >= 1], 2), "max in the constraint 'constraint_1'"),
        (lambda: best(lambda x: x @ x, lambda x: [eq.norm(x) == 1], 2), "norm in the constraint"),
        (lambda: best(lambda x: -eq.cvar(x, 0.5), shape=2), "cvar in the objective"),
        (lambda: vi(lambda x: x - eq.norm(x), 2), "Euclidean norm"),
        (lambda: best(lambda x: eq.cvar(x, 95), shape=2), "0.95"),
        (lambda: best(lambda x: eq.cvar(x, 0.5, [0.5, 0.6]), shape=2), "add up to 1.1"),
    ],
)
def test_is_refused_by_name(build, words):
    with pytest.raises(eq.ModelError, match=words):
        eq.solve(build())


def test_a_parameter_that_turns_a_kink_over_is_refused():
    model = eq.Minimization()
    x = model.variable("x", lower=-1, upper=1)
    model.minimize(model.parameter("fee", 1.0) * abs(x) + x**2)
    assert eq.solve(model).solved
    with pytest.raises(eq.ModelError, match="nonconvex"):
        eq.solve(model, parameters={"fee": -1})
    with pytest.raises(eq.ModelError, match="nonconvex"):
        eq.solve_all(model, parameters={"fee": -1})


@pytest.mark.parametrize("origin", [0, 1e4, 1e5, 1e7])
def test_an_apex_far_from_the_origin_is_not_refuted(origin):
    sites = origin + np.array([[0, 0], [1, 2], [5, 1.0]])
    model = best(lambda x: eq.norm(x - sites, axis=1) @ np.array([1, 3, 1]), shape=2, lower=None)
    assert eq.check(model, sites[1]).status in (("solved",) if origin < 1e6 else ("solved", "stalled"))


@pytest.mark.parametrize(
    ("cost", "target"),
    [(lambda x, p: (x - abs(p)) ** 2, lambda x: x), (lambda x, p: (x - p) ** 2, lambda x: eq.maximum(x, 0))],
)
def test_a_kink_in_a_parameter_or_a_target_has_no_derivative(cost, target):
    model = eq.Minimization()
    x = model.variable("x")
    model.minimize(cost(x, model.parameter("p", 0.0)))
    with pytest.raises(eq.SensitivityError, match="kink"):
        eq.solve(model).sensitivity(target(x), "p")
    assert eq.solve(model, parameters={"p": 1}).sensitivity(target(x), "p") == pytest.approx(1)


def test_a_kink_that_does_not_matter_leaves_the_derivative():
    model = eq.Minimization()
    x, p = model.variable("x", 3), model.parameter("p", 0.0)
    model.minimize(((x - p * np.array([1, 2, 3])) ** 2).sum() + abs(x[2]))
    model.subject_to(abs(x).sum() <= 10)
    result = eq.solve(model)
    assert_allclose(result.sensitivity(x, p), [1, 2, 0], atol=1e-9)
    assert result.sensitivity(abs(x[2]), p) == pytest.approx(0)


def test_kinks_of_data_are_data_and_go_by_label():
    losses, chances = pd.Series({"dry": 9.0, "wet": 1.0}), pd.Series({"wet": 0.8, "dry": 0.2})
    assert eq.cvar(losses, 0.6, chances) == pytest.approx(5)
    assert eq.maximum(losses, 10 * chances).to_dict() == {"dry": 9, "wet": 8}
    assert eq.norm([3, -4]) == 5


@pytest.mark.parametrize("level", [-0.2, 1, 1.5])
def test_a_parameter_that_is_no_level_of_cvar_is_named(level):
    model = eq.Minimization()
    x, caution = model.variable("x"), model.parameter("caution", {"firm": 0.0, "bank": 0.5})
    model.minimize(x**2 + eq.cvar(x + np.array([1, 3]), caution["bank"]))
    assert eq.solve(model, parameters={"caution": {"bank": 0, "firm": level}})[x] == pytest.approx(-0.5)
    with pytest.raises(eq.ModelError, match=rf"level of cvar, 'caution\[bank\]', is {level}\."):
        eq.solve(model, parameters={"caution": {"bank": level}})


def test_a_radius_may_change_its_sign():
    model = eq.Minimization()
    x, radius = model.variable("x", 2), model.parameter("radius", 1.0)
    model.minimize(x.sum() + 0.1 * eq.norm(x - 5))
    model.subject_to((x**2).sum() <= radius**2)
    assert_allclose(eq.solve(model, parameters={"radius": -1.0}).x, -(0.5**0.5))
