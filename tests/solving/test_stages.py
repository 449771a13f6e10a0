"""Each stage of the default method earns its place: some ordinary model needs it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pytest
import workloads
from disguises import Disguised
from problems import POSITIVE, best, game, vi
from scipy.optimize import brentq, linprog

import eqmodel as eq
from eqmodel._solving import auto

# Without its stage, a model must be unsolved after this many times the iterations.
SEVERAL = 3


class Case(NamedTuple):
    """`is_right` judges x without the checker. `spare` iterations stand for work that a stage does not count."""

    model: eq.Model
    is_right: Callable[[np.ndarray], bool]
    start: Any = None
    status: str = "solved"
    spare: int = 0


def at(point):
    return partial(np.allclose, b=point, rtol=1e-6, atol=1e-6)


def storage(hours=72, growth=1.0):
    """A battery beside three plants, as a linear program for HiGHS."""
    random, model = np.random.default_rng(0), eq.Minimization()
    costs, loads = random.uniform(10, 90, (3, hours)), growth * random.uniform(200, 1100, hours)
    charging = np.eye(hours) - 0.98 * np.eye(hours, k=-1)
    cost, balance = np.append(costs, np.zeros(hours)), np.hstack([np.tile(np.eye(hours), 3), -charging])
    sizes = np.repeat([400, 400, 400, 2500], hours)
    x = model.variable("x", len(cost), lower=0, upper=sizes)
    model.minimize(cost @ x)
    model.subject_to(balance @ x == loads)
    return Case(model, at(linprog(cost, A_eq=balance, b_eq=loads, bounds=np.c_[0 * sizes, sizes]).x))


def storage_again():
    """The result for loads that are a thousandth higher is the start."""
    case = storage()
    return case._replace(start=eq.solve(storage(growth=1.001).model))


def cournot():
    """All the firms produce, so the price is the mean of their costs and the choke price."""
    costs = np.linspace(1, 2, 5)
    model = game(lambda q: (costs - 100 + q.sum()) * q, [POSITIVE] * 5)
    return Case(model, at((100 + costs.sum()) / 6 - costs))


def logit_monopoly():
    """With no start. Every product has the same markup, which is the root of one equation."""
    random = np.random.default_rng(0)
    costs, appeal = random.uniform(50, 200, 40), random.normal(-1, 1, 40)

    def loss(price):
        liking = eq.exp(appeal - 0.3 * (price - costs))
        return -((price - costs) * liking).sum() / (1 + liking.sum())

    markup = brentq(lambda markup: 0.3 * markup - 1 - np.exp(appeal - 0.3 * markup).sum(), 0, 100)
    return Case(best(loss, shape=40), at(costs + markup), spare=100)


def ramsey(periods=20, growth=0.02, rate=0.05, decay=0.07):
    """From a guess that is some 30% off. The path must follow Euler's equation, from its first capital to its end."""
    model, steady = workloads.ramsey(periods, growth, rate, decay), 0.4 / (rate + decay)
    declared = eq.solve(model, max_iterations=0).x

    def is_right(x):
        _, invested, capital = x[: 3 * periods].reshape(3, periods)
        made = (capital / steady) ** 0.4 * (1 + growth) ** (0.6 * np.arange(periods))
        eaten, gross_return = made - invested, 0.4 * made / capital + 1 - decay
        return (
            np.allclose(capital, np.append(steady / 2, (1 - decay) * capital + invested)[:-1])
            and np.allclose(eaten[1:] / eaten[:-1], (1 + growth) / (1 + rate) * gross_return[1:])
            and np.isclose(invested[-1] / invested[-2], made[-1] / made[-2])
        )

    return Case(model, is_right, declared * np.random.default_rng(2).lognormal(0, 0.3, len(declared)))


def gravity(countries=8, power=4, seed=0):
    """Anderson and van Wincoop's resistances, typed with their powers. Sinkhorn's scaling finds them too."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 5000, (countries, 2))
    openness = 1e6 / (30 + np.linalg.norm(places[:, None] - places, axis=2))
    sales, purchases = random.dirichlet(np.ones(countries), 2)
    is_base, model = np.arange(countries) == 0, eq.VariationalInequality()
    seller = model.variable("seller", countries, lower=1e-8)
    buyer = model.variable("buyer", countries, lower=np.where(is_base, 1, 1e-8), upper=np.where(is_base, 1, np.inf))
    model.equation(seller**-power == openness @ (purchases * buyer**power))
    model.equation(buyer**-power == openness.T @ (sales * seller**power))
    columns = np.ones(countries)
    for _ in range(2000):
        rows = openness @ (purchases / columns)
        columns = openness.T @ (sales / rows)
    return Case(model, at(np.append(rows * columns[0], columns / columns[0]) ** (-1 / power)))


def steep_payoffs():
    disguised = Disguised(22, "steep")
    return Case(disguised.model, lambda x: disguised.best_gain(disguised.in_plain_units(x)) < 1e-7)


def depot():
    """Weber's problem, with distances typed as roots. A town that outweighs the others together gets the depot."""
    towns, weights = np.array([[1.0, 2], [6, 1], [4, 7]]), np.array([5, 2, 2])
    return Case(best(lambda x: eq.sqrt(((x - towns) ** 2).sum(axis=1)) @ weights, shape=2, lower=None), at(towns[0]))


def shortage():
    """Three plants of 10 cannot make 31."""
    model = best(lambda x: eq.exp(x / 10).sum(), lambda x: [x.sum() >= 31], 3, upper=10)
    return Case(model, lambda x: x.sum() < 31, status="infeasible")


def markets(count, hard, goods, seed):
    """Independent markets. In the first `hard` of them the operator is far from monotone."""
    random = np.random.default_rng(seed)
    slopes, levels = random.uniform(-1, 1, (count, goods, goods)), random.uniform(-2, 2, (count, goods))
    is_hard = (np.arange(count) < hard)[:, None]
    slopes += ~is_hard[:, :, None] * goods * np.eye(goods)
    heights, speeds = is_hard * random.uniform(0, 4, (count, goods)), random.uniform(1, 10, (count, goods))

    def operator(x):
        return (slopes * x[:, None, :]).sum(axis=2) + levels + heights * np.sin(speeds * x)

    def is_right(x):
        x = x.reshape(count, goods)
        return np.abs(x - np.clip(x - operator(x), -3, 3)).max() < 1e-7

    return Case(vi(operator, (count, goods), lower=-3, upper=3), is_right)


def touching_discs():
    """They have only (1, 1) in common, where no multipliers exist."""
    normal = np.array([np.cos(1), np.sin(1)])

    def discs(x):
        return [((x - 1 - radius * normal) ** 2).sum() <= radius**2 for radius in (0.5, -1)]

    return Case(vi(lambda x: x - [3, 0], 2, discs, lower=0, upper=4), at([1, 1]))


def bimatrix(size=25):
    """A random game of two players, as a linear complementarity problem."""
    first, second = np.random.default_rng(18).uniform(0.01, 1, (2, size, size))
    losses = np.block([[0 * first, first], [second, 0 * second]])
    model = vi(lambda x: losses @ x - 1, 2 * size, lower=0)
    return Case(model, lambda x: np.abs(np.minimum(x, losses @ x - 1)).max() < 1e-9)


def location():
    """A shop's customers live around 70, too far from the start to give it a slope. A supplier settles half way."""
    model = game(lambda x: [-eq.exp(-((x[0] - 70) ** 2)), (x[1] - x[0] / 2) ** 2], [(0, 100)] * 2)
    return Case(model, at([70, 35]))


def leontief_exchange(goods=6):
    """Traders want goods in fixed proportions. None may be short, and one that is left over must be free."""
    random = np.random.default_rng(3)
    wants, owned = random.uniform(0, 1, (goods, goods)), random.lognormal(0, 1, (goods, goods))

    def surplus(price):
        return owned.sum(axis=0) - (owned @ price / (wants @ price)) @ wants

    return Case(vi(surplus, goods, lower=0), lambda x: np.abs(np.minimum(x / x.sum(), surplus(x))).max() < 1e-7)


NEEDED_BY = {
    "continuation": storage_again,
    "interior": storage,
    "joint reply": logit_monopoly,
    "equations": ramsey,
    "newton": cournot,
    "ratios": gravity,
    "steep bounds": steep_payoffs,
    "apex": depot,
    "proof": shortage,
    "blocks": partial(markets, 30, 30, 5, seed=2),
    "eased": touching_discs,
    "lemke": bimatrix,
    "best reply": location,
    "restart": leontief_exchange,
}


@pytest.mark.parametrize("name", sorted({stage.name for stage in auto.STAGES} | set(NEEDED_BY)))
def test_each_stage_has_a_model_that_needs_it(name, monkeypatch):
    assert name in NEEDED_BY, "A stage may stay only if an ordinary model needs it."
    case = NEEDED_BY[name]()
    result = eq.solve(case.model, start=case.start, max_iterations=4000)
    assert result.status == case.status, result.message
    assert case.is_right(result.x)
    monkeypatch.setattr(auto, "STAGES", [stage for stage in auto.STAGES if stage.name != name])
    without = eq.solve(case.model, start=case.start, max_iterations=SEVERAL * result.iterations + case.spare)
    assert without.status != case.status


@pytest.mark.parametrize(("count", "hard", "goods"), [(100, 1, 6), (60, 3, 5)])
def test_hard_markets_among_many_are_solved_apart(count, hard, goods):
    case = markets(count, hard, goods, seed=1)
    result = eq.solve(case.model, max_iterations=2000)
    assert result.solved, result.message
    assert case.is_right(result.x)
    assert result.trace[-1].stage == "blocks"


@pytest.mark.parametrize(("countries", "power", "seed"), [(5, 2, 1), (12, 8, 1), (30, 4, 3)])
def test_gravity_with_powers_on_both_sides_takes_few_iterations(countries, power, seed):
    case = gravity(countries, power, seed)
    result = eq.solve(case.model, max_iterations=200)
    assert result.solved, result.message
    assert case.is_right(result.x)
