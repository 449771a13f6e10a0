"""The smooth functions: values against SciPy or exact forms, and slopes against finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import best, vi
from scipy import special

import eqmodel as eq

SHARES = np.array([0.2, 0.5, 0.3])


def value_and_slopes(function, point):
    model = eq.VariationalInequality()
    p = model.parameter("p", np.array(point, dtype=float))
    x = model.variable("x", p.shape)
    model.operator(x, x - p)
    result, expression = eq.solve(model, start=point), function(x)
    return result[expression], result.sensitivity(expression, p)


UFUNCS = [np.expm1, np.exp2, np.cbrt, np.deg2rad, special.erf, special.erfc, special.ndtr, special.expit]
UFUNCS += [special.logit, special.log_expit, special.entr, special.exprel]
OF_TWO = [np.logaddexp, np.logaddexp2, np.hypot, np.arctan2, special.xlogy, special.xlog1py, special.kl_div]
PAIRS = [(function, function) for function in UFUNCS]
PAIRS += [(both := lambda x, function=function: function(x, x[::-1] ** 2), both) for function in OF_TWO]
PAIRS += [
    (eq.logsumexp, special.logsumexp),
    (eq.softmax, special.softmax),
    (eq.erf, special.erf),
    (eq.normal_cdf, special.ndtr),
    (lambda x: eq.xlogy(x, x), lambda x: x * np.log(x)),
    (lambda x: eq.ces(x, SHARES, 0), lambda x: np.prod(x**SHARES)),
    (lambda x: eq.ces(x, SHARES, -3), lambda x: (SHARES @ x**-3) ** (-1 / 3)),
    (lambda x: eq.ces([1, 2, 4], x, x[0]), lambda x: (x @ np.array([1, 2, 4]) ** x[0] / x.sum()) ** (1 / x[0])),
]


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_values_and_slopes(ours, theirs):
    point = np.array([0.3, 0.6, 0.8])
    value, slopes = value_and_slopes(ours, point)
    assert_allclose(value, theirs(point), rtol=1e-13)
    differences = [(theirs(point + step) - theirs(point - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert_allclose(slopes, np.transpose(differences), atol=1e-8)


def test_nothing_overflows():
    value, slopes = value_and_slopes(eq.logsumexp, [1000, 1000, -1000])
    assert (value, *slopes) == pytest.approx((1000 + np.log(2), 0.5, 0.5, 0))
    value, slopes = value_and_slopes(lambda x: eq.ces(x, [0.5, 0.5], -200), [1e9, 1e12])
    assert (value / 1e9, *slopes) == pytest.approx((2 ** (1 / 200), 2 ** (1 / 200), 0))
    assert eq.xlogy(0, 0) == 0
    assert eq.ces([0, 4], [0.5, 0.5], 0.5) == pytest.approx(1)


@pytest.mark.parametrize("rho", [0, 1e-14, -1e-9])
def test_ces_and_its_slope_in_rho_are_exact_through_zero(rho):
    model = eq.VariationalInequality()
    c = model.variable("c")
    model.operator(c, c - eq.ces([1, 4], [0.5, 0.5], model.parameter("rho", rho)))
    result = eq.solve(model)
    assert result["c"] == pytest.approx(2 + rho * np.log(2) ** 2, rel=1e-15)
    assert result.sensitivity(c, "rho") == pytest.approx(np.log(2) ** 2)


@pytest.mark.parametrize("rho", [0.5, 0, -2])
def test_ces_demand_is_proved_optimal(rho):
    prices, sigma = np.array([1.0, 2, 4, 3]), 1 / (1 - rho)
    model = best(lambda x: -eq.ces(x, np.full(4, 0.25), rho), lambda x: [prices @ x <= 10], 4)
    result = eq.solve(model)
    assert result.guarantee == "global"
    assert_allclose(result.x, 10 * prices**-sigma / (prices ** (1 - sigma)).sum())
    assert max(result.regret.values()) < 1e-9


def test_entropy_gives_logit_shares():
    costs = np.array([0.0, 1, 2, 3])
    result = eq.solve(best(lambda x: eq.xlogy(x, x).sum() + costs @ x, lambda x: [x.sum() == 1], 4))
    assert result.guarantee == "global"
    assert_allclose(result.x, special.softmax(-costs))


def test_a_slowly_growing_function_is_solved_from_afar():
    assert eq.solve(vi(lambda x: np.arcsinh(x) + 15, start=-1e5)).x == pytest.approx([np.sinh(-15)])
