"""Every row of the table of elementary functions against its own values. A new row is tested as soon as it is added."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from eqmodel._compiler.numeric.intervals import enclose
from eqmodel._language.graph.elementary import FUNCTIONS, Arity, Trend, call_on_numbers

STEP, ROUNDING = 1e-6, 1e-12
# The exponents or orders at which to try a function that takes a constant.
CONSTANTS = {"power": [-2.0, -1.0, -0.5, 0.5, 1.0, 2.0, 2.5, 3.0], "exprel": [0.0, 1.0, 2.0]}
OF_ONE = [
    (name, constant)
    for name, row in FUNCTIONS.items()
    if row.arity is Arity.ONE
    for constant in CONSTANTS.get(name, [0.0])
]
OF_TWO, OF_MANY = ([name for name, row in FUNCTIONS.items() if row.arity is arity] for arity in (Arity.TWO, Arity.MANY))
# Evenly spaced, and clear of the whole numbers, where the poles and the edges of the domains lie.
POINTS = np.arange(-40, 40) / 10 + 0.05

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def defined(name, constant):
    points = POINTS[np.isfinite(call_on_numbers(name, POINTS, constant))]
    assert len(points) >= 20
    return points


def slopes(name, u, v):
    return FUNCTIONS[name].slopes(call_on_numbers, u, v, call_on_numbers(name, u, v))


def assert_is_slope(slope, function):
    """`function` takes the change of one argument."""
    assert_allclose(slope, (function(STEP) - function(-STEP)) / (2 * STEP), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(("name", "constant"), OF_ONE)
def test_slopes_of_one_argument(name, constant):
    """A slope is a formula in other rows, so if every row's is right, so are the derivatives of every order."""
    u = defined(name, constant)
    assert_is_slope(slopes(name, u, constant)[0], lambda step: call_on_numbers(name, u + step, constant))


@pytest.mark.parametrize(("name", "constant"), OF_ONE)
def test_domain_trend_and_bend(name, constant):
    row, u = FUNCTIONS[name], defined(name, constant)
    # A power's domain depends on its exponent.
    if name != "power":
        assert u.tolist() == [point for point in POINTS if row.domain[0] <= point <= row.domain[1]]
    values = call_on_numbers(name, u, constant)
    left, right = values[u < 0], values[u > 0]
    directions = {
        Trend.RISING: [values],
        Trend.FALLING: [-values],
        Trend.VALLEY: [-left, right],
        Trend.PEAK: [left, -right],
        Trend.OTHER: [],
    }
    assert all((np.diff(part) >= -ROUNDING).all() for part in directions[row.trend])
    # One sign on both sides is a claim about the whole line, with 0.
    parts = [values] if row.bend[0] == row.bend[1] else [left, right]
    assert all((sign * np.diff(part, 2) >= -ROUNDING).all() for sign, part in zip(row.bend, parts))


@pytest.mark.parametrize(("name", "constant"), OF_ONE)
def test_intervals_of_one_argument_hold_every_value(name, constant):
    low, high = np.sort(np.random.default_rng(0).uniform(-5, 5, (2, 200)), axis=0)
    values = call_on_numbers(name, np.linspace(low, high, 101), constant)
    least, most = enclose(name, (low, high), (np.full(200, constant),) * 2)
    margin = ROUNDING * np.abs(values)
    assert ((least <= values + margin) & (values - margin <= most))[np.isfinite(values)].all()


@pytest.mark.parametrize("name", OF_TWO)
def test_slopes_and_intervals_of_two_arguments(name):
    random = np.random.default_rng(0)
    u, v = random.uniform(0.2, 3, 100), random.uniform(-3, 3, 100)
    in_u, in_v = slopes(name, u, v)
    assert_is_slope(in_u, lambda step: call_on_numbers(name, u + step, v))
    assert_is_slope(in_v, lambda step: call_on_numbers(name, u, v + step))
    first, second = np.sort(random.uniform(-3, 3, (2, 2, 200)), axis=1)
    least, most = enclose(name, tuple(first), tuple(second))
    for u, v in product(np.linspace(*first, 7), np.linspace(*second, 7)):
        values = call_on_numbers(name, u, v)
        margin = ROUNDING * np.abs(values)
        assert ((least <= values + margin) & (values - margin <= most))[np.isfinite(values)].all()


@pytest.mark.parametrize("name", OF_MANY)
@pytest.mark.parametrize("rho", [-2.0, 0.0, 0.5])
def test_functions_of_many_arguments(name, rho):
    """The arguments come in groups: a quantity, and then perhaps its share and an exponent."""
    row, random, first = FUNCTIONS[name], np.random.default_rng(0), np.zeros(1, dtype=int)
    # The caps of a tail add up to more than 1, and the shares of a mean to 1.
    shares = np.array([0.1, 0.2, 0.3, 0.4]) * (2.3 if row.width == 2 else 1.0)

    def arguments(x, shares=shares, rho=rho):
        return np.column_stack([x, shares, np.full(4, rho)])[:, : row.width]

    def value(*given):
        return row.value.reduceat(arguments(*given).ravel(), first)[0]

    for x, other in random.uniform(0.5, 3, (10, 2, 4)):
        # Their intervals rest on this, whatever the table says of their trend.
        assert value(np.maximum(x, other)) >= value(x) - ROUNDING
        assert row.bend[1] * (value(x) + value(other) - 2 * value((x + other) / 2)) >= -ROUNDING
        if row.subgradient:
            found = row.subgradient(arguments(x).ravel(), first).reshape(4, -1).T
        elif row.slopes is FUNCTIONS["max"].slopes:
            # It claims no slopes at all.
            continue
        else:
            found = row.slopes(call_on_numbers, tuple(arguments(x).T), 0.0, value(x))
        way, exchange = other - x, other - other.mean()
        assert_is_slope(found[0] @ way, lambda step, x=x, way=way: value(x + step * way))
        if row.width > 1:
            assert_is_slope(found[1] @ exchange, lambda step, x=x, way=exchange: value(x, shares + step * way))
        if row.width > 2:
            assert_is_slope(found[2].sum(), lambda step, x=x: value(x, shares, rho + step))
