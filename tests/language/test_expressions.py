"""Expressions must compute what NumPy computes on the same numbers."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import scipy.sparse as sparse
from numpy.testing import assert_allclose
from problems import vi

import eqmodel as eq

RANDOM = np.random.default_rng(0)
X, V = RANDOM.uniform(0.5, 2, (3, 20)), RANDOM.uniform(0.5, 2, 20)
DENSE = RANDOM.normal(size=(4, 20))
SPARSE = sparse.random(4, 20, 0.3, random_state=0)
CITIES = ["Paris", "São Paulo", "New York"]


@pytest.fixture(scope="module")
def fixed():
    model = eq.VariationalInequality()
    x, v = model.variable("x", X.shape, lower=X, upper=X), model.variable("v", 20, lower=V, upper=V)
    return x, v, eq.solve(model)


FORMULAS = """
x + v; 2 - x; x * v / 3; 1 / v; v ** 2.5; 2 ** v; v ** v; -x; +v; x[1] * v[3]; V * x; V[0] * v; V[0] - v[1]; X / v[0]
x.T; x[1:, ::3]; x[..., 2]; v[[3, 1, 1]]; v[V > 1]; x[:, None, :2] * v[:4, None]; x.reshape(5, 12); x.ravel()
x.sum(); x.sum(0); x.sum(axis=-1); x.sum(1, keepdims=True); sum(v); sum(x); v[0].sum(); x.mean(); np.sum(x, axis=0)
DENSE @ v; v @ DENSE.T; x @ DENSE.T; DENSE @ x.T; v @ v; x @ v; x @ x.T; V @ v; list(V) @ v; np.dot(v, V); v.dot(v)
SPARSE @ v; v @ SPARSE.T; SPARSE.tocsr() @ x.T; x @ sparse.csc_array(SPARSE.T); np.eye(20) @ v; DENSE[:, :3] @ v[:3]
np.exp(x); np.log(v); np.sqrt(v[0]); np.sin(x); np.cos(v); np.tanh(v); np.square(v); np.arctan(v); np.log1p(v)
np.sinh(v); np.cosh(v); np.tan(v / 2); np.log10(v); np.arcsin(v / 3); np.arccos(v / 3); np.arcsinh(v); np.arctanh(v / 3)
np.concatenate([v, V, x[0]]); np.hstack([v[0], v]); np.vstack([x, v]); np.stack([v, V]); np.cumsum(v); np.diff(v)
np.outer(v, v); np.trace(x); np.prod(v); np.linalg.norm(v); np.transpose(x); np.roll(v, 1); np.where(V > 1, v, 0)
eq.exp(v); eq.log(x); eq.sqrt(v); eq.sin(v); eq.cos(v); eq.tanh(v); eq.sum(x, 1)
eq.sum(e * e for e in v); eq.sum([v, v])
DENSE @ np.array(list(v)); np.exp(np.array(list(v))); np.asarray(x) * 2; 0 * v; v ** 0; v - v; SPARSE * v; v * SPARSE.T
"""


@pytest.mark.parametrize(
    "formula", [part.strip() for line in FORMULAS.strip().splitlines() for part in line.split(";")]
)
def test_behaves_as_numpy(fixed, formula):
    x, v, result = fixed
    expected = eval(formula, globals(), {"x": X, "v": V})
    value = result[eval(formula, globals(), {"x": x, "v": v})]
    assert np.shape(value) == np.shape(expected)
    assert_allclose(value, expected, rtol=1e-12, atol=1e-13)


def test_in_place_operators_leave_the_original(fixed):
    _, v, result = fixed
    total = v[0]
    total += v[1]
    total -= 1
    total *= v[2]
    total /= 2
    total **= 2
    assert result[total] == pytest.approx(((V[0] + V[1] - 1) * V[2] / 2) ** 2)
    assert result[v[0]] == V[0]


def test_pyomo_functions_take_our_scalars():
    model = eq.Minimization()
    x = model.variable("x", 2, start=[1, 2])
    assert isinstance(x[0] * x[1], pyo.NumericValue)
    assert pyo.value(x[0] + 3 * x[1]) == 7
    model.minimize(pyo.exp(x[0]) - 2 * x[0] + pyo.quicksum((x[1] - k) ** 2 for k in (1, 5)))
    limit = model.subject_to(pyo.log(x[1]) <= np.log(2))
    result = eq.solve(model)
    assert_allclose(result.x, [np.log(2), 2])
    assert result.multiplier(limit) == pytest.approx(8)


def test_labels_index_and_name_entries():
    model = eq.VariationalInequality()
    x = model.variable("x", index=[CITIES, [2030, 2040]])
    links = model.variable("f", index=[("a", "b"), ("b", "c")])
    model.operator(x, x - np.arange(6).reshape(3, 2))
    model.operator(links, links - [7, 8])
    result = eq.solve(model)
    assert result[x["São Paulo", 2040]] == result[x["São Paulo"][2040]] == result[x.T[2040, "São Paulo"]] == 3
    assert result[x.sum(axis=1)["New York"]] == 9
    assert list(result[x[["New York", "Paris"], 2030]]) == [4, 0]
    assert result[links["b", "c"]] == result[links[1]] == 8
    assert "x[São Paulo, 2040]" in str(result)
    with pytest.raises(KeyError, match="Did you mean 'Paris'"):
        x["Pari"]
    with pytest.raises(eq.ModelError, match="no label 0"):
        x["Paris", 0]


@pytest.mark.parametrize(
    "convert", [list, tuple, np.array, lambda v: np.array(v, np.float32), lambda v: np.array(v, np.uint8), pd.Series]
)
def test_data_of_any_type(convert):
    model = vi(
        lambda x: convert([1, 2, 4]) * x - convert([3, 4, 4]), 3, upper=convert([2, 9, 9]), start=convert([0, 1, 2])
    )
    assert_allclose(eq.solve(model).x, [2, 2, 1])


def test_pandas_data_is_aligned_by_its_labels():
    values = pd.Series({"New York": 3.0, "Paris": 1.0, "São Paulo": 2.0})
    frame = pd.DataFrame(np.diag(values), index=values.index, columns=values.index)
    model = eq.VariationalInequality()
    x = model.variable("x", index=CITIES, upper=10 * values, start=dict(values))
    model.operator(x, values - values * 2 + x * model.parameter("unit", values / values, index=CITIES))
    result = eq.solve(model, start={"x": values})
    assert list(result.x) == [1, 2, 3]
    assert result[values @ x] == result[x @ values] == result[(values * x).sum()] == 14
    assert list(result[x - (frame @ x)]) == list(result[x - (x @ frame)]) == [0, -2, -6]
    with pytest.raises(eq.ModelError, match="no entry for 'Paris'"):
        x + values.drop("Paris")


def test_a_labelled_parameter_is_aligned_to_a_labelled_variable():
    model = eq.VariationalInequality()
    x = model.variable("x", index=CITIES)
    target = model.parameter("target", pd.Series({"New York": 3.0, "Paris": 1.0, "São Paulo": 2.0}))
    model.operator(x, x - target)
    result = eq.solve(model)
    assert list(result.x) == [1, 2, 3]
    assert list(result[x - x[::-1]]) == [-2, 0, 2]


def test_changing_a_matrix_afterwards_does_not_change_the_model():
    matrix = 2 * np.eye(20) + 0.01
    model = vi(lambda x: matrix @ x - matrix.sum(axis=1), 20)
    matrix[:] = 0
    assert_allclose(eq.solve(model).x, 1)


@pytest.mark.parametrize("shape", [(), (2,)])
@pytest.mark.parametrize("whole", ["variable", "parameter"])
def test_an_equality_is_its_left_side_less_its_right(shape, whole):
    """Python asks the right operand first if its class derives from the left one's."""
    model = eq.VariationalInequality()
    price = model.variable("price", shape, lower=0, upper=9)
    demand = (
        model.variable("demand", shape, lower=3, upper=3)
        if whole == "variable"
        else model.parameter("demand", np.full(shape, 3.0))
    )
    model.operator(price, relation := price + 4 == demand)
    assert "+ 4 == demand" in str(relation)
    assert np.all(eq.solve(model)[price] == 0)
