"""Leaders over a linear market, whose objective is a staircase or a sawtooth. The truth comes from the merit order."""

import re
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqmodel as eq
from eqmodel._leaders.followers import Followers

HIGHEST_TAX = 200


class Market:
    """Random plants meet each hour's load at the least cost, with a tax on what they emit."""

    def __init__(self, seed, plants=20, hours=4):
        random = np.random.default_rng(seed)
        self.costs, self.rates, self.capacities = random.uniform([5, 0, 1], [60, 1.2, 3], (plants, 3)).T
        self.loads = np.linspace(0.2, 0.85, hours) * self.capacities.sum()
        self.model = model = eq.Minimization()
        self.tax, cost = model.parameter("tax", 0.0), model.parameter("cost", self.costs)
        self.output = model.variable("output", (hours, plants), lower=0, upper=np.tile(self.capacities, (hours, 1)))
        model.subject_to(self.output.sum(1) == model.parameter("growth", 1.0) * self.loads)
        model.minimize((self.output * (cost + self.tax * self.rates)).sum())

    def dispatch(self, tax, costs=None):
        order = np.argsort((self.costs if costs is None else costs) + tax * self.rates)
        served = np.minimum(self.capacities[order].cumsum(), self.loads[:, None])
        return np.diff(served, axis=1, prepend=0)[:, order.argsort()]

    def swaps(self):
        """The taxes at which two plants change places, and both ends of the range."""
        pairs = combinations(zip(self.costs, self.rates), 2)
        taxes = np.array([(first[0] - second[0]) / (second[1] - first[1]) for first, second in pairs])
        return np.unique(np.clip(taxes, 0, HIGHEST_TAX))


@pytest.mark.parametrize("truth", [7, 47])
def test_a_tax_is_fitted_to_emissions(truth):
    market = Market(seed=truth)
    observed = market.dispatch(truth) @ market.rates
    fit = eq.calibrate(market.model, {"tax": (0, HIGHEST_TAX)}, {market.output @ market.rates: observed})
    assert fit.guarantee == "global"
    assert_allclose(market.dispatch(fit.parameters["tax"]) @ market.rates, observed)
    assert "At this fit the data do not identify tax" in fit.message and "There are no standard errors" in fit.message


def test_the_message_gives_the_ends_of_the_best_tread():
    market = Market(seed=22)
    observed = market.dispatch(22) @ market.rates
    fit = eq.calibrate(market.model, {"tax": (0, HIGHEST_TAX)}, {market.output @ market.rates: observed})
    low, high = map(float, re.search(r"tried from (\S+) to (\S+)\. ", fit.message).groups())
    for tax, is_on_the_tread in ((low - 0.2, False), (low + 1e-3, True), (high - 1e-3, True), (high + 0.2, False)):
        assert np.allclose(market.dispatch(tax) @ market.rates, observed) == is_on_the_tread


@pytest.mark.parametrize("damage", [12, 30])
def test_no_tax_beats_pigous(damage):
    market = Market(seed=damage, plants=40)
    social = market.costs + damage * market.rates
    best = eq.optimize(
        market.model, {"tax": (0, HIGHEST_TAX)}, minimize=(market.output * social).sum(), method="reduced"
    )
    assert best.solved and best.objective == pytest.approx((market.dispatch(damage) @ social).sum(), rel=1e-10)
    assert "with one variable moved" in best.message


def test_the_highest_tooth_of_a_taxs_revenue():
    """Emissions up to an allowance are free, and the revenue is greatest just before some pair of plants swaps."""
    market = Market(seed=5, plants=40, hours=6)
    allowance = np.mean([(market.dispatch(tax) @ market.rates).sum() for tax in (0, HIGHEST_TAX)])
    truth = max(tax * ((market.dispatch(tax - 1e-9) @ market.rates).sum() - allowance) for tax in market.swaps())
    revenue = market.tax * ((market.output * market.rates).sum() - allowance)
    best = eq.optimize(market.model, {"tax": (0, HIGHEST_TAX)}, maximize=revenue)
    assert best.solved and best.objective == pytest.approx(truth, rel=1e-8)


def test_several_costs_are_fitted_to_outputs():
    market, is_unknown = Market(seed=2, plants=10, hours=8), np.arange(10) < 3
    observed = market.dispatch(0, np.where(is_unknown, market.costs[::-1] + 1, market.costs))
    bounds = np.where(is_unknown, 0, market.costs), np.where(is_unknown, 1000, market.costs)
    fit = eq.calibrate(market.model, {"cost": bounds}, {market.output: observed}, method="reduced")
    assert_allclose(market.dispatch(0, fit.parameters["cost"]), observed, atol=1e-9)


def test_a_bound_of_zero_goes_unsaid():
    market = Market(seed=0, plants=8)
    noisy = market.dispatch(20) @ market.rates + [1, -1, 1, -1]
    fit = eq.calibrate(market.model, {"tax": (0, 50)}, {market.output @ market.rates: noisy}, method="reduced")
    assert fit.guarantee == "local" and fit.bound == 0 and "can beat" not in fit.message


def test_no_long_search_is_made_where_the_market_cannot_clear(monkeypatch):
    market, searches = Market(seed=0), []
    search = Followers.equilibrium
    monkeypatch.setattr(Followers, "equilibrium", lambda self, u, z: searches.append(u[0]) or search(self, u, z))
    best = eq.optimize(market.model, {"growth": (0.5, 2)}, maximize=market.output.sum())
    assert best.solved and best.parameters["growth"] == pytest.approx(1 / 0.85)
    assert max(searches) < 1.001 / 0.85


@pytest.mark.parametrize(("observed", "is_on_a_kink"), [([0.8, 0.7, 2.0], True), ([0.6, 0.9, 0.5], False)])
def test_standard_errors_say_when_they_are_one_sided(observed, is_on_a_kink):
    """The outputs are a, a and min(a, 1). The first data pull a down from above 1, and up from below it."""
    model = eq.Minimization()
    level, output = model.parameter("level", 0.2), model.variable("output", 3, upper=[9, 9, 1])
    model.minimize(((output - level) ** 2).sum())
    fit = eq.calibrate(model, {"level": (0, 5)}, {output: observed})
    assert fit.parameters["level"] == pytest.approx(min(np.mean(observed), 1))
    assert np.isfinite(fit.standard_errors["level"]) and ("lies on a kink" in fit.message) == is_on_a_kink
