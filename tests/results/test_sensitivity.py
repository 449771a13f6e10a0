import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import central_differences, duopoly, model_file, model_scope

import eqmodel as eq

SMOOTH = [
    "arrow_debreu",
    "bimatrix",
    "braess",
    "cournot",
    "electricity",
    "fixed_point",
    "large_cournot",
    "minimization",
    "river_basin",
    "rosen_suzuki",
    "saddle_point",
    "unit_disc",
]


def differences(model, result, name, measure):
    value = result.parameters[name]
    step = 1e-5 * np.abs(value).max()

    def at(point):
        return measure(eq.solve(model, start=result, parameters={name: point.reshape(np.shape(value))}, tol=1e-13))

    return central_differences(at, np.ravel(value), step)


@pytest.mark.parametrize("name", SMOOTH)
def test_matches_central_differences(name):
    model = model_file(name)
    result = eq.solve(model)
    x, players = np.hstack([model[variable] for variable in model._variables]), list(result.payoffs)[:3]

    def measure(other):
        multipliers = [other.multiplier(handle) for handle in model._constraints]
        return np.hstack([other.x, *multipliers, *(other.payoffs[player] for player in players)])

    for parameter, value in result.parameters.items():
        targets = [x, *(model[name] for name in model._constraints), *players]
        exact = np.vstack(
            [np.reshape(result.sensitivity(target, parameter), (-1, np.size(value))) for target in targets]
        )
        assert_allclose(exact, differences(model, result, parameter, measure), atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "target", "parameter", "loose"),
    [
        ("transport", "market.price", "freight", "traders.shipped"),
        ("inverse_optimization", "preferences.weights", "observed", "requirements.price_1"),
    ],
)
def test_what_is_determined_in_a_singular_system(name, target, parameter, loose):
    model = model_file(name)
    result = eq.solve(model)
    expected = differences(model, result, parameter, lambda other: other[target])[:, 0]
    assert_allclose(result.sensitivity(target, parameter), expected, atol=1e-6)
    with pytest.raises(eq.SensitivityError, match="singular"):
        result.sensitivity(loose, parameter)


def test_link_flows_with_redundant_balances():
    model = model_scope("traffic")["model"]
    result, total = eq.solve(model), model["flow"].sum(axis=0)
    expected = differences(model, result, "growth", lambda other: other[total])[:, 0]
    assert_allclose(result.sensitivity(total, "growth"), expected, rtol=1e-6, atol=1e-5)


def test_closed_forms_and_shapes():
    model = duopoly()
    result, demand = eq.solve(model), model["demand"]
    assert result.sensitivity(model["a.q"], demand) == pytest.approx(1 / 3)
    assert result.sensitivity(demand * model["a.q"], demand) == pytest.approx(3 + 10 / 3)
    assert result.sensitivity("a", "demand") == pytest.approx(2)
    assert eq.solve(model_file("minimization")).sensitivity("bought", "price").shape == (2, 2)
    with pytest.raises(eq.ModelError, match="not a parameter"):
        result.sensitivity("a.q", model["b.q"])


def test_a_parameter_in_a_bound():
    model = eq.VariationalInequality()
    x = model.variable("x", 2, upper=[model.parameter("cap", 2.0) ** 2, None])
    model.operator(x, [x[0] - 9, x[1] - 3 * x[0]])
    assert_allclose(eq.solve(model).sensitivity(x, "cap"), [4, 12])


@pytest.mark.parametrize(
    ("cap", "demand", "words"), [(6, 10, "constraint 'cap' is weakly"), (None, 1, "bound of 'a.q'")]
)
def test_a_kink_has_no_derivative(cap, demand, words):
    with pytest.raises(eq.SensitivityError, match=words):
        eq.solve(duopoly(cap), parameters={"demand": demand}).sensitivity("a.q", "demand")


@pytest.mark.parametrize("power", [2, 3])
def test_a_fold_has_no_derivative(power):
    model = eq.VariationalInequality()
    x = model.variable("x", start=2)
    model.operator(x, (x - 1) ** power - model.parameter("p", 0.0))
    with pytest.raises(eq.SensitivityError, match="singular"):
        eq.solve(model).sensitivity(x, "p")


def test_an_unsolved_result_has_none():
    with pytest.raises(eq.SensitivityError, match="not an equilibrium"):
        eq.solve(duopoly(), max_iterations=0).sensitivity("a.q", "demand")
