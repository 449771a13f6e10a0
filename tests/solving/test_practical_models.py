"""Models as practitioners type them: square systems, trajectories, logit demand, risk and bimatrix games."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from problems import best, game, model_file, model_scope, seeds, vi
from scipy.optimize import brentq, minimize

import eqmodel as eq


def test_the_economy_replicates_its_benchmark_and_scales_with_its_numeraire():
    scope = model_scope("cge")
    assert_allclose(eq.solve(scope["model"]).x, [*np.ones(15), 290])
    free_trade = eq.solve(scope["model"], parameters={"tariff": 0})
    # Without tariffs the household lives on its factors and on the deficit.
    assert free_trade["income"] == pytest.approx(170 + 100 * free_trade["rent"] + 10 * free_trade["exchange"])
    assert free_trade["exchange"] > 1
    larger = eq.solve(scope["build"](1e9 * scope["SAM"], scope["GOODS"]), parameters={"tariff": 0})
    assert_allclose(larger.x[:-1], free_trade.x[:-1])


def arbitrarily_paired(model, seed):
    """The model's equations but one, as operators of other variables and with either sign."""
    random = np.random.default_rng(seed)
    bodies = [eq.stack([rows.body]).ravel() for rows in model._agent.equations if rows.name != "labour"]
    model._agent.equations.clear()
    x = np.concatenate([eq.stack([model[name]]).ravel() for name in model._variables if name != "wage"])
    entries = [entry for body in bodies for entry in body]
    for entry, place in zip(list(x), random.permutation(len(entries))):
        model.operator(entry, float(random.choice([-1, 1])) * entries[place])
    return model


@pytest.mark.parametrize("pairing", [None, 0, 1])
def test_the_economy_solves_from_poor_starts(pairing):
    expected, random = eq.solve(model_file("cge"), parameters={"tariff": 0}).x, np.random.default_rng(0)
    model = model_file("cge") if pairing is None else arbitrarily_paired(model_file("cge"), pairing)
    for _ in range(100):
        result = eq.solve(model, parameters={"tariff": 0}, start=expected * random.uniform(0.5, 1.5, len(expected)))
        assert result.solved
        assert_allclose(result.x, expected)


def with_equations(equations, fixed=False):
    model = eq.VariationalInequality()
    x = model.variable("x", 2, lower=[0, 1 if fixed else 0], upper=[10, 1 if fixed else 10])
    for name, equation in equations(x).items():
        model.equation(equation, name)
    return model


def test_a_bound_does_not_stand_in_for_an_equation():
    model = with_equations(lambda x: {"sum": x.sum() == 1, "gap": x[0] - x[1] == 3})
    result = eq.solve(model)
    assert result.status == "not_equilibrium"
    assert "'gap'" in result.message
    assert "the equation 'sum' is off by 2" in eq.check(model, [3, 0]).message


def test_an_equation_may_be_solved_on_a_bound():
    assert_allclose(eq.solve(with_equations(lambda x: {"a": x.sum() == 1, "b": x[0] ** 2 == 1})).x, [1, 0], atol=1e-12)


def test_a_surplus_equation_must_hold_too():
    assert eq.solve(with_equations(lambda x: {"a": x[0] == 2 * x[1], "b": x[0] ** 2 == 4}, fixed=True)).solved
    wrong = with_equations(lambda x: {"a": x[0] == 2 * x[1], "b": x[0] ** 2 == 4.0001}, fixed=True)
    assert not eq.solve(wrong, max_iterations=200).solved


def test_a_parameter_that_breaks_a_surplus_equation_has_no_derivative():
    model = with_equations(lambda x: {"a": x[0] == 2 * x[1]}, fixed=True)
    model.equation(model["x"][0] == model.parameter("p", 2.0))
    with pytest.raises(eq.SensitivityError, match="contradict"):
        eq.solve(model).sensitivity("x", "p")
    economy, tariffs = model_file("cge"), np.array([0.1, 0.1, 0.1])
    low, high = (eq.solve(economy, parameters={"tariff": tariffs + step}) for step in (0, 1e-7))
    assert low.sensitivity("rent", "tariff").sum() == pytest.approx((high["rent"] - low["rent"]) / 1e-7, rel=1e-4)


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        (lambda x: {"a": x.sum() == 1}, "1 equations for 2 variables"),
        (lambda x: {"a": x == 1, "b": x.sum() == 2}, "3 equations for 2 variables"),
        (lambda x: {"a": x >= 1}, "needs =="),
    ],
)
def test_equations_that_do_not_fit_are_refused(equations, words):
    with pytest.raises(eq.ModelError, match=words):
        eq.solve(with_equations(equations))


def test_a_market_may_mix_equations_and_operators():
    model = eq.Game()
    firm, market = model.player("firm"), model.player("market")
    q, price, rent = firm.variable("q", lower=0), market.variable("price", lower=1e-6), market.variable("rent", lower=0)
    firm.maximize((price - rent) * q - q**2 / 2)
    market.equation(price * q == model.parameter("budget", 12.0))
    market.operator(rent, q <= 3)
    result = eq.solve(model)
    assert_allclose(result.x, [3, 4, 1])
    assert result.sensitivity(rent, "budget") == pytest.approx(1 / 3)


@pytest.mark.parametrize("merged", [0, 1])
def test_logit_prices_have_one_markup_for_each_firm(merged):
    scope = model_scope("logit_merger")
    products, result = scope["random_products"](12, 4), eq.solve(scope["model"], parameters={"merged": merged})
    appeal = np.exp(products.quality - 0.3 * result["firm.price"])
    owners = products.firm.replace({"F1": "F0"}) if merged else products.firm
    shares = (appeal / (1 + appeal.sum())).groupby(owners).transform("sum")
    assert_allclose(result["firm.price"], products.cost + 1 / (0.3 * (1 - shares)))
    assert result.iterations <= 20


def test_logit_prices_in_dollars():
    model = game(lambda p: -(p - 0.01) * eq.exp(7 - 500 * p) / (1 + eq.exp(7 - 500 * p).sum()), [(0, None)] * 2)
    expected = brentq(lambda p: 500 * (p - 0.01) * (1 - 1 / (np.exp(500 * p - 7) + 2)) - 1, 0.01, 0.02)
    assert_allclose(eq.solve(model).x, expected, rtol=1e-7)


@pytest.mark.parametrize("caution", [0, 0.4])
def test_the_investor_breaks_even_by_its_own_weights(caution):
    weights = (1 - caution) * np.array([0.15, 0.5, 0.25, 0.1]) + caution * np.array([0.75, 0.25, 0, 0])
    expected = brentq(lambda built: weights @ np.maximum(np.array([40, 70, 100, 180]) - built, 0) - 15, 0, 200)
    result = eq.solve(model_file("investor"), parameters={"caution": caution})
    assert (result["investor.capacity"], result.guarantee) == (pytest.approx(expected), "global")


@pytest.mark.parametrize("is_shared", [True, False])
def test_no_car_does_better_by_other_controls(is_shared):
    scope = model_scope("cars")
    result = eq.solve(scope["build"](10, is_shared))
    assert result.solved

    def drive(controls, car):
        states = [scope["NOW"].to_numpy()[car]]
        for push, turn in controls.reshape(-1, 2):
            _, _, speed, heading = states[-1]
            states.append(states[-1] + 0.2 * np.array([speed * np.cos(heading), speed * np.sin(heading), push, turn]))
        return np.array(states)

    for car, (controls, other) in enumerate(zip(result["car.control"], result["car.state"][::-1])):
        found = minimize(
            lambda u, car=car: ((drive(u, car)[:, 1:] - [0, 10, 0]) ** 2).sum() + u @ u / 2,
            controls.ravel(),
            bounds=[(-4, 3), (-0.5, 0.5)] * 10,
            constraints={
                "type": "ineq",
                "fun": lambda u, car=car, other=other: ((drive(u, car) - other)[1:, :2] ** 2).sum(1) - 9,
            },
        )
        assert found.fun == pytest.approx(list(result.payoffs.values())[car], rel=1e-6)


def test_a_cake_is_eaten_over_300_periods():
    discounts = 0.95 ** np.arange(300)
    model = eq.Minimization()
    eaten, left = model.variable("eaten", 300, lower=0), model.variable("left", 301, lower=0)
    model.subject_to(left[1:] == left[:-1] - eaten)
    model.subject_to(left[0] == 1)
    model.maximize(discounts @ eq.log(eaten))
    assert_allclose(eq.solve(model)[eaten], discounts / discounts.sum())


@given(seeds)
def test_lemke_solves_monotone_problems_on_any_bounds(seed):
    random = np.random.default_rng(seed)
    root, skew, q = random.normal(size=(6, 6)), random.normal(size=(6, 6)), random.normal(size=6)
    matrix = root @ root.T + skew - skew.T + 0.1 * np.eye(6)
    lower, upper = random.choice([-np.inf, -0.2, 0], 6), random.choice([np.inf, 0, 0.3], 6)
    result = eq.solve(vi(lambda x: matrix @ x + q, 6, lower=lower, upper=upper), "lemke")
    assert result.solved
    assert_allclose(result.x, np.clip(result.x - matrix @ result.x - q, lower, upper), atol=1e-9)


@pytest.mark.parametrize("on_simplices", [False, True])
@pytest.mark.parametrize("is_degenerate", [False, True])
@given(seeds)
def test_lemke_solves_bimatrix_games(on_simplices, is_degenerate, seed):
    random = np.random.default_rng(seed)
    A, B = random.integers(1, 4, (2, 8, 8)) if is_degenerate else random.uniform(0.1, 1, (2, 8, 8))
    model = eq.Game()
    a, b = model.player("a"), model.player("b")
    x, y = (player.variable("x", 8, lower=0, within=eq.Simplex() if on_simplices else None) for player in (a, b))
    a.minimize(x @ (A - 2 * on_simplices) @ y - x.sum())
    b.minimize(x @ B @ y - y.sum())
    result = eq.solve(model, "lemke")
    assert result.solved
    x, y = (shares / shares.sum() for shares in result.x.reshape(2, 8))
    assert (x @ A @ y, x @ B @ y) == pytest.approx(((A @ y).min(), (x @ B).min()))


def test_lemke_refuses_curves_and_owns_up_to_rays():
    with pytest.raises(eq.ModelError, match="not affine"):
        eq.solve(best(lambda x: x**4), "lemke")
    assert not eq.solve(vi(lambda x: -x - 1, lower=0), "lemke").solved


def test_a_continuum_is_listed_with_its_corners():
    model = eq.Game()
    a, b = model.player("a"), model.player("b")
    x, y = (player.variable("x", 2, within=eq.Simplex()) for player in (a, b))
    a.maximize(x @ np.array([[3, 3], [2, 5]]) @ y)
    b.maximize(x @ np.array([[3, 3], [2, 6]]) @ y)
    found = {(round(result.x[0], 6), round(result.x[2], 6)) for result in eq.solve_all(model)}
    assert found >= {(0, 0), (1, 1), (1, round(2 / 3, 6))}
