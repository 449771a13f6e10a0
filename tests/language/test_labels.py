"""Labelled data meets an expression by label, or is refused, or the user is warned. Never silently by position."""

import copy
import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from problems import duopoly

import eqmodel as eq

pytestmark = pytest.mark.filterwarnings("error::eqmodel.AlignmentWarning")
S = pd.Series
NODES = pd.Index(["n1", "n2", "n3"], name="node")
HOURS = pd.date_range("2030-01-01 22:00", periods=4, freq="h", name="hour")
ARCS = pd.MultiIndex.from_tuples([("n1", "n2"), ("n2", "n1"), ("n2", "n3")], names=["from", "to"])
PLANTS = pd.DataFrame({"node": ["n2", "n1", "n2"], "cost": [1.0, 2.0, 3.0]}, pd.Index(["p", "q", "r"], name="plant"))
GRID = 10 * np.arange(1, 4)[:, None] + np.arange(4)


class Fixed:
    """A model whose variables are fixed, so that an expression's value can be read off."""

    def __init__(self):
        self.model = eq.VariationalInequality()

    def variable(self, values, index=None, **options):
        name, shape = f"v{len(self.model._variables)}", np.shape(values) if index is None else ()
        return self.model.variable(name, shape, index=index, lower=values, upper=values, **options)

    def parameter(self, values, **options):
        return self.model.parameter(f"p{len(self.model._parameters)}", values, **options)

    def __getitem__(self, expression):
        return eq.solve(self.model)[expression]


@pytest.fixture
def scope():
    fixed = Fixed()
    return {
        "fixed": fixed,
        "xr": xr,
        "P": fixed.parameter,
        "x": fixed.variable([1, 10], ["a", "b"]),
        "fuel": fixed.variable([1, 10, 100], ["coal", "gas", "wind"]),
        "year": fixed.variable([1, 2, 4], [2030, 2040, 2050]),
        "price": fixed.variable([10, 20, 30], NODES),
        "grid": fixed.variable(GRID, [NODES, HOURS]),
        "flow": fixed.variable([1, 2, 4], ARCS),
        "gen": fixed.variable([5, 6, 7], PLANTS.index),
        "plain": fixed.variable([1, 10]),
        "square": fixed.variable([[1, 2], [3, 4]], [pd.Index(["a", "b"], name=name) for name in ("origin", "end")]),
        "cube": fixed.variable(np.arange(8).reshape(2, 2, 2), [["a", "b"], ["i", "j"], ["u", "v"]]),
        "ba": S({"b": 2, "a": 3}),
    }


BY_LABEL = {
    "np.cumsum(x) @ ba": 25,
    "(cube[:, :, 'u'] * {('b', 'i'): 3, ('a', 'j'): 5}).sum()": 22,
    "(cube * S({('j', 'b'): 1})).sum()": 13,
    "(flow * pd.DataFrame([[1, 2, 3], [4, 5, 6]], ['n1', 'n2'], ['n1', 'n2', 'n3'])).sum()": 34,
    "np.diff(cube[:, :, 'u'], axis=1, prepend=x.loc[['b', 'a']][:, None]).loc[['a', 'b']]": [[-1, 2], [-6, 2]],
    "fixed.variable([[1, 2], [30, 40]], [['a', 'b'], HOURS[:2]]).groupby(HOURS[:2].day).sum()": [[3], [70]],
    "price.sel(node={'p': 'n2', 'q': 'n1'}) - S({'q': 1, 'p': 2})": [18, 9],
    "np.where([True, False], x, 2 * x) @ ba": 43,
    "np.transpose(x) @ P(ba)": 23,
    "np.concatenate([x[['b']], x[['a']]]) @ ba": 23,
    "np.reshape(x, (2, 1))[:, 0] @ ba": 23,
    "np.roll(x, 1) @ ba": 32,
    "np.where(ba > 2, x, 0)": [1, 0],
    "np.average(x, weights=ba)": 4.6,
    "np.einsum('i,i', ba, x)": 23,
    "np.inner(x, ba) + np.vdot(ba, x)": 46,
    "ba.dot(x) + ba.mul(x).sum()": 46,
    "(fuel[['coal', 'gas']] * P(S({'gas': 0.4, 'coal': 1}))).sum()": 5,
    "(fuel[['coal', 'gas']] * (year.sum() * P(S({'gas': 0.4, 'coal': 1})))).sum()": 35,
    "P(ba) * x": [3, 20],
    "x * P(S({'c': 9, 'b': 2, 'a': 3}))": [3, 20],
    "x * {'b': 2, 'a': 3}": [3, 20],
    "eq.stack([x, ba])": [[1, 10], [3, 2]],
    "eq.stack({'b': x['b'], 'a': x['a']}) * x": [100, 1],
    "flow - S([10, 20, 40], ARCS).swaplevel()": [-9, -18, -36],
    "flow * price.rename(node='to')": [20, 20, 120],
    "flow * pd.DataFrame([[1, 2, 3], [4, 5, 6]], NODES[:2].rename('from'), NODES.rename('to'))": [2, 8, 24],
    "flow.groupby('to', index=NODES).sum() - flow.groupby('from', index=NODES).sum()": [1, -5, 4],
    "flow.sum('to')": [1, 6],
    "flow.sel({'from': 'n2'}) * price.sel(node=['n3', 'n1']).rename(node='to')": [20, 120],
    "flow.loc['n2', 'n3'] + flow['n1', 'n2']": 5,
    "year.loc[2040:].sum() + year[1:].sum()": 12,
    "cube['a', :, ['u', 'v']] * S({'j': 1, 'i': 0})": [[0, 2], [0, 3]],
    "price.sel(node=PLANTS.node) - PLANTS.cost[::-1]": [19, 8, 17],
    "price[PLANTS.node] * gen": [100, 60, 140],
    "gen[PLANTS.cost[::-1] > 2]": [7],
    "gen.groupby(PLANTS.node[::-1], index=NODES).sum()": [6, 12, 0],
    "gen.groupby({'r': 'z', 'q': 'y', 'p': 'y'}).mean()": [5.5, 7],
    "grid - S([3, 2, 1], NODES[::-1])": GRID - [[1], [2], [3]],
    "pd.DataFrame(GRID, NODES, HOURS).T[::-1] - grid": 0 * GRID,
    "xr.DataArray(GRID.T, coords=[HOURS, NODES]) - grid": 0 * GRID,
    "price * S([1, 2, 3], HOURS[:3])": np.outer([10, 20, 30], [1, 2, 3]),
    "grid.sel(hour='2030-01-02').sum('hour')": GRID[:, 2:].sum(axis=1),
    "grid.sel(hour=slice(HOURS[1], HOURS[2]), node='n2')": [21, 22],
    "grid.shift(hour=1, fill=price).sel(node='n3')": [30, 30, 31, 32],
    "grid.roll(hour=-1).loc['n1']": [11, 12, 13, 10],
    "grid.prod('node').mean()": GRID.prod(axis=0).mean(),
    "square / square.sum('end')": [[1 / 3, 2 / 3], [3 / 7, 4 / 7]],
    "x.rename({0: 'origin'}) - x.rename({0: 'end'})": [[0, -9], [9, 0]],
    # Slices of variables, and plain arrays, go by position.
    "year[1:] - year[:-1]": [1, 2],
    "x - x[::-1]": [-9, 9],
    "x[:, None] - x": [[0, -9], [9, 0]],
    "price[['n1', 'n1']] - price[['n2', 'n3']]": [-10, -20],
    "square[:1, 1:] + square[1:, :1]": [[5]],
    "plain * x + [1, 2] + S([3, 4])": [5, 106],
    "np.multiply(np.matrix([[1, 2], [3, 4]]), plain)": [[1, 20], [3, 40]],
    # So does a DataArray without coordinates.
    "plain * xr.DataArray([2, 3])": [2, 30],
    "x * P(xr.DataArray([2, 3]))": [2, 30],
    "xr.DataArray([1, 2, 3], dims='node') * price": [10, 40, 90],
}


@pytest.mark.parametrize("formula", BY_LABEL)
def test_has_this_value_and_no_warning(scope, formula):
    assert_allclose(scope["fixed"][eval(formula, globals(), scope)], np.array(BY_LABEL[formula], float), strict=True)


WARNED = {
    "x[::-1] * S({'a': 3, 'b': 2})": ([20, 3], "undoes"),
    "np.concatenate([year[-1:], year[:-1]]) * {2030: 1, 2040: 10, 2050: 100}": ([400, 1, 20], "undoes"),
    "flow * pd.DataFrame(GRID[:, :3], list(NODES), list(NODES))": ([11, 40, 88], "in order"),
    "fuel[1:] + fixed.variable([1, 2, 3], ['wind', 'coal', 'gas'])[1:]": ([12, 103], "by position"),
    "np.sum([x, fixed.variable([200, 300], ['b', 'a'])], axis=0)": ([201, 310], "eq.stack"),
    "(price * S([1, 2, 3], pd.Index(['g', 'c', 'g'], name='fuel'))).sum()": (360, "taken as two"),
    "square.groupby([0, 0]).sum()": ([[4, 6]], "several axes"),
    "plain * xr.DataArray([2, 3], coords={'k': [0, 1]})": ([2, 30], "index="),
    "plain - ba": ([-1, 7], "index="),
    "eq.stack([x['a'], x['b']]) - P(ba)": ([-1, 7], "index="),
    "price[['n1', 'n2', 'n1']] - PLANTS.cost": ([9, 18, 7], "sel"),
    "price[['n1', 'n2', 'n1']] - gen": ([5, 14, 3], "sel"),
    "price - fuel": ([9, 10, -70], "by position"),
    "x * P(S({'a': 1, 'b': 2}))[::-1]": ([2, 10], "by position"),
    "square.ravel() * S([1, 0, 0, 0], HOURS)": ([1, 0, 0, 0], "could not keep"),
    "square - square.T": ([[0, -1], [1, 0]], "transposed"),
    "np.convolve(x, ba)": ([2, 23, 30], "by position"),
    "pd.DataFrame({'b': [1], 'a': [0]}).mul(x).sum(axis=1).iloc[0]": (1, "pandas"),
}


@pytest.mark.parametrize("formula", WARNED)
def test_a_doubtful_meeting_warns_at_the_users_line(scope, formula):
    value, words = WARNED[formula]
    with pytest.warns(eq.AlignmentWarning, match=words) as caught:
        expression = eval(compile(formula, "mine.py", "eval"), globals(), scope)
    assert {warning.filename for warning in caught} == {"mine.py"}
    assert_allclose(scope["fixed"][expression], value)


REFUSED = {
    "flow * {'n1': 1, 'n2': 2, 'n3': 3}": "which level",
    "np.sum(x, where=ba > 2)": "mask",
    "year[2040:]": r"\.loc\[2040:\]",
    "x + S({'a': 1})": "no entry for 'b'",
    "x + S({'A': 1, 'B ': 2, 'C': 3})": "no entry for 'a'",
    "x + S({'u': 1, 'v': 2})": "no entry for 'a'",
    "x + S([1, 2, 3], ['a', 'b', 'a'])": "'a' occurs twice",
    "grid * pd.DataFrame(GRID, NODES, HOURS).where(GRID != 21)": r"nan at \[n2, 2030-01-01 23:00",
    "price / S([1, 0, 2], NODES)": r"zero at \[n2\]",
    "price - price.sel(node=['n1', 'n2'])": "sel",
    "(x['a'] * P(S([1, 2, 3], NODES))) * S([1, 2], NODES[:2])": "no entry for 'n3'",
    "grid.sum('our')": "Did you mean 'hour'",
    "grid.sel(node='n4')": "no label 'n4'",
    "gen.groupby(PLANTS.node, index=['n1']).sum()": "'n2', which is not in the index",
    "gen.groupby(PLANTS.node[:2]).sum()": "no entry for 'r'",
    "gen.groupby(PLANTS.node.where(PLANTS.cost > 1)).sum()": "no key for 'p'",
    "fixed.model.variable('z', index=NODES, upper=S(1, HOURS))": "upper bound of 'z'",
}


@pytest.mark.parametrize("formula", REFUSED)
def test_is_refused_in_the_users_names(scope, formula):
    with pytest.raises(eq.ModelError, match=REFUSED[formula]):
        eval(formula, globals(), scope)


@pytest.mark.parametrize(
    "upper",
    [
        {"Paris": 9, "Lyon": 1},
        S({"Paris": 9, "Lyon": 1}),
        {"Lyon": {2040: 1, 2030: 1}, "Paris": 9},
        {(city, year): top for city, top in (("Paris", 9), ("Lyon", 1)) for year in (2040, 2030)},
    ],
)
def test_bounds_go_to_the_axis_that_has_their_labels(upper):
    model = eq.VariationalInequality()
    x = model.variable("x", index=[["Lyon", "Paris"], [2030, 2040]], upper=upper)
    model.operator(x, x - 99)
    assert_allclose(eq.solve(model)[x], [[1, 1], [9, 9]])


def test_some_entries_of_a_parameter_change():
    model = eq.VariationalInequality()
    tariff = model.parameter("tariff", pd.DataFrame(1.0, ["steel", "corn"], [2030, 2040]))
    x = model.variable("x", index=[["corn", "steel"], [2030, 2040]])
    model.operator(x, x == tariff)
    for change, expected in (
        ({"steel": 0}, [[1, 1], [0, 0]]),
        ({2040: 5}, [[1, 5], [1, 5]]),
        ({("corn", 2030): 7}, [[7, 1], [1, 1]]),
        ({"steel": {2040: 3}}, [[1, 1], [1, 3]]),
    ):
        assert_allclose(eq.solve(model, parameters={"tariff": change})[x], expected)
    assert_allclose(eq.sweep(model, {"tariff": [{"steel": 2}, {"corn": 3}]})[1][x], [[3, 3], [1, 1]])
    with pytest.raises(eq.ModelError, match="Did you mean 'steel'"):
        eq.solve(model, parameters={"tariff": {"steal": 0}})


def test_a_value_that_is_changed_in_place_counts_and_leaves_results_alone():
    model = eq.VariationalInequality()
    p, x = model.parameter("p", [1.0, 2.0]), model.variable("x", 2)
    model.operator(x, x - p)
    first = eq.solve(model)
    p.value[0] = 5
    p.value *= 2
    start = first.x
    start += 1
    assert_allclose([eq.solve(model).x, first.x, first[p]], [[10, 4], [1, 2], [1, 2]])
    p.value[1] = np.nan
    with pytest.raises(eq.ModelError, match=r"p\[1\]"):
        eq.solve(model)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_is_a_model_of_its_own(duplicate):
    model = duopoly()
    twin = duplicate(model)
    twin.shared((model if duplicate is copy.copy else twin)["a.q"] <= 1)
    twin["demand"].value = 12
    assert_allclose([eq.solve(model).x, eq.solve(twin).x], [[3, 3], [1, 5]])


@pytest.mark.parametrize(
    "request_",
    [
        "np.outer(x, x)",
        "x[np.broadcast_to(0, (4000, 4000))]",
        "np.kron(x, x)",
        "np.tile(x, 4000)",
        "np.repeat(x, 4000)",
        "np.diag(x)",
        "np.einsum('i,j->ij', x, x)",
        "np.broadcast_to(x, (4000, 4000))",
    ],
)
def test_a_huge_expression_is_refused_before_it_is_made(request_):
    scope = {"x": eq.VariationalInequality().variable("x", 4000)}
    tracemalloc.start()
    try:
        with pytest.raises(eq.ModelError, match="the limit is"):
            eval(request_, globals(), scope)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_the_graph_grows_with_the_operations_and_not_the_entries():
    def nodes(count):
        model = eq.Minimization()
        x = model.variable("x", index=[NODES, pd.RangeIndex(count, name="hour")])
        with warnings.catch_warnings(action="error"):
            model.minimize((eq.exp(x - x.shift(hour=1)) * S(1.0, NODES)).groupby(S(["u", "u", "v"], NODES)).sum().sum())
        return len(model._nodes)

    assert nodes(10) == nodes(100_000) < 12


@pytest.mark.parametrize("count", [4, 24, 30])
@pytest.mark.parametrize(
    "hours", [pd.RangeIndex(24, name="hour"), pd.RangeIndex(24), range(24)], ids=["named", "index", "range"]
)
def test_row_numbers_go_by_position_however_many_plants_there_are(count, hours):
    plants = pd.DataFrame({"name": [f"p{number}" for number in range(count)], "cap": 10.0 + np.arange(count)})
    for index, turn in (([hours, plants.name], np.array), ([plants.index, hours], np.transpose)):
        model = eq.Minimization()
        # Where the hours could be the rows too, the user is told which reading was taken.
        is_doubtful = count == 24 or getattr(hours, "name", "") is None
        with warnings.catch_warnings(action="ignore" if is_doubtful else "error"):
            gen = model.variable("gen", index=index, lower=0, upper=plants.cap)
        model.maximize(gen.sum())
        assert_allclose(turn(eq.solve(model)[gen]), np.tile(plants.cap, (24, 1)))


def test_the_rows_of_a_filtered_or_sorted_table_find_their_data():
    plants, fixed = pd.DataFrame({"cost": [3.0, 1.0, 4.0, 2.0]}), Fixed()
    cheap = fixed.variable([1, 1], plants.query("cost < 2.5").index)
    assert_allclose(fixed[cheap * plants.cost], [1, 2])
    ranked = fixed.variable([1, 1, 1, 1], plants.sort_values("cost").index)
    with pytest.warns(eq.AlignmentWarning, match="by label"):
        assert_allclose(fixed[ranked * plants.cost], [1, 2, 3, 4])


def test_numbers_that_merely_overlap_are_two_axes_or_a_warning():
    fixed, sun = Fixed(), S(np.arange(1, 9) / 10, pd.RangeIndex(1, 9, name="hour"))
    for buses in ([1, 2, 3], [7, 8, 9]):
        assert_allclose(fixed[fixed.variable([1, 2, 3], pd.Index(buses, name="bus")) * sun], np.outer([1, 2, 3], sun))
    with pytest.warns(eq.AlignmentWarning, match="Only their labels pair"):
        fixed.variable([1, 2, 3], pd.Index([2, 3, 6], name="bus")) * sun


def test_numbers_without_names_that_fit_two_ways_warn():
    fixed = Fixed()
    x = fixed.variable(np.ones((2, 2)), [[1, 2], [5, 6]])
    with pytest.warns(eq.AlignmentWarning, match="another axis"):
        assert_allclose(fixed[x * pd.DataFrame([[1, 2], [3, 4]], [5, 6], [1, 2])], [[1, 3], [2, 4]])
    with pytest.warns(eq.AlignmentWarning, match="as long"):
        assert (fixed.variable(np.ones((2, 3)), [[1, 2], [5, 6, 7]]) * fixed.variable([1, 2], [8, 9])).ndim == 3


def test_a_familys_constraint_over_hours_binds_every_player_in_every_hour():
    firms = eq.Game().players("firm", 3)
    q = firms.variable("q", index=pd.RangeIndex(3, name="hour"))
    with pytest.warns(eq.AlignmentWarning, match="every player gets all its rows"):
        assert firms.subject_to(q.sum("firm") <= 12).shape == (3, 3)


def test_picking_on_one_axis_leaves_the_others_alone():
    fixed, values = Fixed(), np.arange(36).reshape(3, 3, 4)
    flow = fixed.variable(values, [NODES, NODES, HOURS])
    assert_allclose(fixed[flow.sel(hour=HOURS[1])], values[..., 1], strict=False)
    assert flow.loc[list(NODES), list(NODES)].shape == (3, 3, 4)


def test_a_repeated_row_of_a_long_table_does_not_pass_unseen(scope):
    cost = S(1.0, pd.MultiIndex.from_product([NODES, HOURS]))
    with pytest.warns(eq.AlignmentWarning, match="occurs twice"):
        scope["grid"] * pd.concat([cost, cost.iloc[:1]])
