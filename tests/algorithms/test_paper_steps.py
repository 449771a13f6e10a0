"""Each numbered step of the descent and penalty papers, against the step written out again or worked by hand."""

from itertools import count, pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import gap_of, vi

import eqmodel as eq
from eqmodel._subsolvers.approximate import Approximation
from eqsolvers.gap import descent, linesearch, penalty
from eqsolvers.monitor import LimitReached, Monitor
from eqsolvers.protocols import GapValue

# Strongly monotone, with enough rotation that full steps fail.
A, B = np.array([[1.0, 3, 0], [-3, 1, 2], [0, -2, 2]]), np.array([-9.0, -4, 1])
NONE = np.empty(0)


def boxed(x, alpha=1.0):
    """The gap of A x + B on [-3, 3]^3, and its y."""
    move = np.clip(x - (A @ x + B) / alpha, -3, 3) - x
    return -(A @ x + B + alpha * move / 2) @ move, x + move


def linearized(x, alpha):
    """The same operator under x_i^2 <= 1: the gap over P(x), y - x, the multipliers and c+."""
    slope, c = A @ x + B, x**2 - 1
    multipliers = np.maximum(alpha * c - 2 * x * slope, 0) / (2 * x) ** 2
    d = -(slope + 2 * x * multipliers) / alpha
    return -(slope + alpha * d / 2) @ d, d, multipliers, np.maximum(c, 0)


def by_the_penalty_paper(x, rho, p, q, alpha, beta, gamma, delta):
    """Algorithm 1, or with `delta` Algorithm 2. Yields x, epsilon and the step that leaves x."""
    epsilon = next(rho)

    def psi(x):
        gap, _, _, excess = linearized(x, alpha)
        return gap + np.linalg.norm(excess, p) / epsilon

    while True:
        _, d, multipliers, excess = linearized(x, alpha)
        while (delta and psi(x) <= 0) or 1 / epsilon < np.linalg.norm(multipliers * (excess > 0), q):
            epsilon = next(rho)
        decrease = psi(x) + delta * np.linalg.norm(excess, p) if delta else d @ d
        t = next(gamma**s for s in count() if psi(x + gamma**s * d) - psi(x) <= -beta * gamma ** (2 * s) * decrease)
        yield x, epsilon, t
        x = x + t * d


@pytest.mark.parametrize("delta", [None, 0.1, 30.0])
@pytest.mark.parametrize(("p", "q"), [(1, np.inf), (3, 1.5), (np.inf, 1)])
def test_the_penalty_methods_take_the_papers_iterates(delta, p, q):
    model = vi(lambda x: A @ x + B, 3, lambda x: [x**2 <= 1])
    method, options = ("penalty-gap", {"delta": delta}) if delta else ("penalty", {})
    settings = {"p": p, "alpha": 0.7, "beta": 0.6, "gamma": 0.8}
    for start in np.random.default_rng(0).uniform(-3, 3, (4, 3)):
        result = eq.solve(
            model, method, start=start, penalties=lambda j: 5 * 0.9**j, max_iterations=4, **settings, **options
        )
        expected = by_the_penalty_paper(start, (5 * 0.9**j for j in count()), q=q, delta=delta, **settings)
        assert len(result.trace) == 5
        for (before, after), (x, epsilon, t) in zip(pairwise(result.trace), expected):
            assert_allclose(before.x, x, atol=1e-9)
            assert (before.epsilon, after.step) == pytest.approx((epsilon, t))


def first_penalty_step(gap, y, multiplier, excess, **options):
    """The monitor after steps 1 to 3 at x = 0, where the subproblem is said to give these values."""
    value = GapValue(np.zeros(1), gap, np.array([y]), np.array([multiplier]), np.array([excess]))
    monitor = Monitor(max_iterations=0)
    with pytest.raises(LimitReached):
        penalty.penalty(SimpleNamespace(alpha=1.0, evaluate=lambda x: value), value.x, monitor, **options)
    return monitor


@pytest.mark.parametrize(("delta", "epsilon"), [(None, 1), (1.0, 1 / 8)])
def test_only_algorithm_two_lowers_epsilon_until_psi_is_positive(delta, epsilon):
    # With an exact multiplier the other half of step 3 implies psi > 0, so this one is too small on purpose.
    # psi = -2 + 0.5 / epsilon is 0 at 1/4, which is not yet enough.
    monitor = first_penalty_step(-2.0, 1.0, 0.5, 0.5, delta=delta, penalties=[1, 1 / 2, 1 / 4, 1 / 8, 1 / 16])
    assert monitor.records[0].epsilon == epsilon


def test_the_default_penalties_halve_from_100():
    assert first_penalty_step(1.0, 1.0, 0.1, 0.5).records[0].epsilon == 100 / 16


@pytest.mark.parametrize(("y", "excess", "measure"), [(3.0, 0.0, 4.5), (0.0, 2.0, 2.0)])
def test_a_gap_of_zero_is_no_stop_with_a_direction_or_a_violation(y, excess, measure):
    assert first_penalty_step(0.0, y, 0.0, excess).best.measure == measure


def test_armijos_test_is_linear_in_the_step():
    model, x = vi(lambda x: A @ x + B, 3, lower=-3, upper=3), np.array([1.0, -2, 2])
    trace = eq.solve(model, "descent", start=x, beta=0.8, gamma=0.9, max_iterations=6).trace
    assert len(trace) == 7
    for record in trace[1:]:
        gap, y = boxed(x)
        steps = (0.9**s for s in count())
        t = next(t for t in steps if boxed(x + t * (y - x))[0] <= gap - 0.8 * t * (y - x) @ (y - x))
        x = x + t * (y - x)
        assert_allclose(record.x, x)


def test_the_exact_line_search_finds_a_minimum_just_short_of_the_full_step():
    def evaluate(x):
        return GapValue(x, (x[0] - 0.9) ** 2, np.ones(1), NONE, NONE)

    gap = SimpleNamespace(gradient=lambda value: 2 * (value.x - 0.9))
    assert linesearch.exact(evaluate, gap, evaluate(np.zeros(1)))[0] == pytest.approx(0.9, abs=1e-4)


def test_descent_stops_at_the_first_gap_within_tol():
    gap = SimpleNamespace(evaluate=lambda x: GapValue(x, x[0] ** 2, x / 2, NONE, NONE))
    # The gaps are 1, 1/4, 1/16, 1/64 and 1/256.
    assert descent.descent(gap, np.ones(1), Monitor(tol=0.01)).x == [1 / 16]


class Sloppy:
    """Gives gaps that are too low by half their accuracy, and notes what it was asked."""

    inner_evaluations = 0

    def __init__(self):
        self.calls = []

    def __call__(self, x, accuracy, start):
        self.calls.append([*x, np.log(accuracy), *start])
        gap, y = boxed(x)
        return GapValue(x, gap - accuracy / 2, y, NONE, NONE)


@pytest.mark.parametrize("inner_start", ["previous", "x"])
def test_the_inexact_method_asks_for_the_papers_subproblems(inner_start):
    def accuracy(k):
        return 4 * 0.5**k

    def slack(k):
        return 9 * 0.5**k

    actual, expected, x = Sloppy(), Sloppy(), np.array([1.0, -2, 2])
    with pytest.raises(LimitReached):
        descent.inexact(actual, x, Monitor(max_iterations=9), accuracy, slack, 0.7, 0.8, 4, inner_start)

    def ask(point, epsilon):
        return expected(point, epsilon, y if inner_start == "previous" else point)

    y = x
    for k in range(9):
        here = ask(x, accuracy(k))
        y, d = here.y, here.y - x
        if k % 4 == 0:
            ask(x, 1e-12)
        t = 1.0
        while ask(x + t * d, accuracy(k)).gap > here.gap - 0.7 * t**2 * (d @ d) + slack(k):
            t *= 0.8
        x = x + t * d
    assert_allclose(actual.calls[:-1], expected.calls, atol=1e-9)


def test_an_inexact_gap_neither_stops_the_run_nor_makes_its_point_the_best():
    monitor = Monitor(tol=1e-3, max_iterations=3)
    with pytest.raises(LimitReached):
        descent.inexact(Sloppy(), np.array([1.0, -2, 2]), monitor, accuracy=lambda k: 1e3)
    assert monitor.best.measure >= boxed(monitor.best.x)[0] - 1e-9

    def halving(x, accuracy, start):
        return GapValue(x, x[0] ** 2, x / 2, NONE, NONE)

    halving.inner_evaluations = 0
    # The gap is within tol from iteration 4 on, but only every tenth is exact.
    assert descent.inexact(halving, np.ones(1), Monitor(tol=0.01), accuracy=lambda k: 1e-9).x == [2**-10]


def test_inequality_16_by_hand():
    approximate = Approximation(gap_of(vi(lambda x: x, 2, lower=0, upper=[3, 4])), certified=True)
    # (1, 2) - (0.6, 0.8) is inside, so the left side is 1, and Omega is the diameter 5 plus the slope's length 1.
    y, slope = np.array([1.0, 2]), np.array([0.6, 0.8])
    assert approximate._is_certain(y, slope, 6.001)
    assert not approximate._is_certain(y, slope, 5.999)


@pytest.mark.parametrize("subsolver", ["auto", "ipopt"])
def test_a_certified_y_meets_inequality_16(subsolver):
    model, x = vi(lambda x: A @ x + B, 3, lower=-300, upper=300), np.array([1.0, -2, 2])
    y = Approximation(gap_of(model, alpha=0.04, subsolver=subsolver), certified=True)(x, 0.1, x).y
    slope = A @ x + B + 0.04 * (y - x)
    assert np.linalg.norm(y - np.clip(y - slope, -300, 300)) * (600 * 3**0.5 + np.linalg.norm(slope)) <= 0.1


def test_ipopt_is_asked_again_until_inequality_16_holds(monkeypatch):
    gap, x = gap_of(vi(lambda x: A @ x + B, 3, lower=-3, upper=3), subsolver="ipopt"), np.array([1.0, -2, 2])
    answers = iter([gap.value(x, 0.0, x), gap.value(x, *boxed(x))])
    monkeypatch.setattr(gap, "by_ipopt", lambda *_, **__: (next(answers), 1))
    assert Approximation(gap, certified=True)(x, 0.1, x).gap == boxed(x)[0]


def test_an_uncertified_subproblem_stops_at_its_projected_gradient():
    model, x = vi(lambda x: A @ x + B, 3, lower=-3, upper=3), np.array([1.0, -2, 2])
    approximate, near = Approximation(gap_of(model), certified=False), 0.99 * boxed(x)[1]
    assert_allclose(approximate(x, 0.1, near).y, near)
    assert_allclose(approximate(x, 1e-3, near).y, boxed(x)[1], atol=1e-3)


def test_the_gradient_of_the_gap_is_that_of_theorem_one():
    gap, x = gap_of(vi(lambda x: A @ x + B, 3, lower=-3, upper=3), alpha=2.0), np.array([1.0, -2, 2])
    d = boxed(x, 2.0)[1] - x
    assert_allclose(gap.gradient(gap.evaluate(x)), A @ x + B + (2 * np.eye(3) - A.T) @ d)
