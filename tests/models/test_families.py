"""A family is its players, declared at once."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from problems import seeds

import eqmodel as eq
from eqmodel._solving.methods import METHODS

pytestmark = pytest.mark.filterwarnings("error::eqmodel.AlignmentWarning")
FIRMS = ["west", "east"]


def plant_table(seed):
    random = np.random.default_rng(seed)
    columns = {"owner": ["west", "west", "east"], "cost": random.uniform(1, 3, 3), "cap": random.uniform(1, 3, 3)}
    return pd.DataFrame(columns, index=pd.Index(["p", "q", "r"], name="plant"))


def as_family(plants, weights=None):
    game = eq.Game()
    firms = game.players("firm", index=FIRMS)
    gen = firms.variable("gen", index=plants.index, owner=plants.owner[::-1], lower=0, upper=plants.cap)
    firms.maximize(((12 - gen.sum() - plants.cost - gen) * gen).groupby(plants.owner).sum())
    firms.subject_to((gen**2).groupby(plants.owner).sum() <= pd.Series({"east": 2, "west": 3}), name="wear")
    game.shared(gen.sum() <= 3.5, name="cap", weights=weights and {firms: {"east": weights}})
    return game


def one_by_one(plants, weights=None):
    game = eq.Game()
    firms = {name: game.player(name) for name in FIRMS}
    own = {name: plants[plants.owner == name] for name in FIRMS}
    gen = {name: firms[name].variable("gen", index=own[name].index, lower=0, upper=own[name].cap) for name in FIRMS}
    total = sum(made.sum() for made in gen.values())
    for name, wear in zip(FIRMS, (3, 2)):
        firms[name].maximize(((12 - total - own[name].cost - gen[name]) * gen[name]).sum())
        firms[name].subject_to((gen[name] ** 2).sum() <= wear, name="wear")
    game.shared(total <= 3.5, name="cap", weights=weights and {"east": weights})
    return game


def assert_alike(family, apart, accuracy):
    assert family.status == apart.status
    assert_allclose(family.x, apart.x, atol=accuracy)
    wear = [apart.multiplier(f"{name}.wear") for name in FIRMS]
    assert_allclose(family.table("firm.wear")[FIRMS], wear, atol=10 * accuracy)
    assert family.multiplier("cap", "firm[east]") == pytest.approx(apart.multiplier("cap", "east"), abs=10 * accuracy)
    assert family.payoffs == pytest.approx({f"firm[{name}]": apart.payoffs[name] for name in FIRMS}, abs=10 * accuracy)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("subsolver", ["auto", "ipopt"])
def test_every_method_gives_what_the_players_give(method, subsolver):
    plants, options = plant_table(0), {"subsolver": subsolver, "max_evaluations": 150}
    try:
        apart = eq.solve(one_by_one(plants), method, **options)
    except eq.ModelError:
        with pytest.raises(eq.ModelError, match="cannot take"):
            eq.solve(as_family(plants), method, **options)
    else:
        assert_alike(eq.solve(as_family(plants), method, **options), apart, 1e-5)


@settings(max_examples=10)
@given(seeds)
def test_weights_regrets_and_sensitivities(seed):
    plants = plant_table(seed)
    family, apart = as_family(plants, 2.5), one_by_one(plants, 2.5)
    assert_alike(eq.solve(family), eq.solve(apart), 1e-8)
    regrets = (list(eq.check(model, [0.5, 0.5, 0.5]).regret.values()) for model in (family, apart))
    assert_allclose(*regrets, atol=1e-6)


def test_a_variable_gains_an_axis_of_players_and_each_has_its_own_set():
    game = eq.Game()
    firms, demand = game.players("firm", FIRMS), game.parameter("demand", 1.0)
    mix = firms.variable("mix", index=["u", "v"], within=eq.Simplex(pd.Series({"east": 2, "west": 1})))
    spot = firms.variable("spot", 2, within=eq.Ball(0, 1))
    firms.minimize((mix**2).sum(1) - demand * spot.sum(1))
    result = eq.solve(game)
    assert mix.dims == ("firm", None)
    assert_allclose([result[mix], result[spot]], [[[0.5, 0.5], [1, 1]], np.full((2, 2), 0.5**0.5)])
    assert_allclose(result.sensitivity(firms, demand), [-(2**0.5)] * 2)
    assert result.sensitivity("firm[east]", demand) == pytest.approx(-(2**0.5))
    assert list(result.to_frame()["player"][:3]) == ["firm[west]", "firm[west]", "firm[east]"]


def test_a_constraint_goes_to_the_owners_of_its_rows_or_to_everybody():
    plants, game = plant_table(0), eq.Game()
    firms = game.players("firm", FIRMS)
    gen = firms.variable("gen", index=plants.index, owner=plants.owner)
    firms.maximize((10 * gen - gen**2 / 2).groupby(plants.owner).sum())
    own, each = firms.subject_to(gen <= plants.cap[::-1]), firms.subject_to(gen.sum() <= 99)
    result = eq.solve(game)
    assert (own.shape, each.shape) == ((3,), (2,))
    assert_allclose(result.table(own), 10 - plants.cap)


FAULTS = {
    "firms.maximize(gen.sum())": "one entry for each of the 2 players",
    "firms.maximize(gen)": "groupby",
    "firms.variable('z', index=plants.index, owner=plants.owner.replace('east', 'up'))": "'up'.*not in the family",
    "game.players('twins', ['a', 'a'])": "occurs twice",
    "game.players('none', [])": "empty",
    "game.shared(gen.sum() <= 1, weights={'firm[north]': 2})": r"no player 'firm\[north\]'",
    "firms.operator(gen, gen), game.player('idle').minimize(0), eq.solve(game)": "'idle' has no variable",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named(fault):
    plants, game = plant_table(0), eq.Game()
    firms = game.players("firm", FIRMS)
    scope = {"plants": plants, "game": game, "firms": firms}
    with pytest.raises(eq.ModelError, match=FAULTS[fault]):
        eval(fault, globals(), scope | {"gen": firms.variable("gen", index=plants.index, owner=plants.owner)})


def test_a_player_that_owns_nothing_is_named():
    game = eq.Game()
    firms = game.players("firm", FIRMS)
    firms.operator(z := firms.variable("z", 1, owner=["west"]), z)
    with pytest.raises(eq.ModelError, match=r"'firm\[east\]' has no variable"):
        eq.solve(game)
