"""Windows, periods, products over many axes, piecewise linear functions and smooth hinges, against other libraries."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import eqmodel as eq
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._language.graph.nodes import evaluate

pytestmark = pytest.mark.filterwarnings("error::eqmodel.AlignmentWarning")
quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32)
HOWS = st.sampled_from(["sum", "mean", "max", "min"])


def value(found):
    tensor = found._tensor
    return evaluate(tensor.node, lambda leaf: leaf.declaration.initial)[tensor.entries]


def operand(random, *indexes, model=None):
    """A variable, and its start as a DataArray."""
    model, truth = model or eq.Minimization(), xr.DataArray(random.normal(size=[*map(len, indexes)]), coords=indexes)
    return model.variable(f"x{len(model._variables)}", index=list(indexes), start=truth.to_numpy()), truth


@quick
@given(seeds, st.integers(1, 300), st.integers(1, 300), st.booleans(), HOWS)
def test_rolling_is_xarrays(seed, first, second, center, how):
    window, hours = sorted([first, second])
    x, truth = operand(
        np.random.default_rng(seed), pd.RangeIndex(hours, name="hour"), pd.Index(["a", "b"], name="node")
    )
    ours, theirs = x.rolling(hour=window, center=center), truth.rolling(hour=window, center=center, min_periods=1)
    assert_allclose(value(getattr(ours, how)()), getattr(theirs, how)(), atol=1e-12)


@quick
@given(seeds, st.sampled_from(["D", "12h", "W", "MS"]), st.sampled_from([None, "Europe/Berlin"]), st.booleans(), HOWS)
def test_resample_is_pandass(seed, frequency, zone, is_closed_right, how):
    random = np.random.default_rng(seed)
    hours = pd.date_range("2030-03-28 05:00", periods=60, freq="5h", tz=zone, name="hour")[random.permutation(60)]
    x, truth = operand(random, hours)
    options = {"closed": "right", "label": "right"} if is_closed_right else {}
    ours = getattr(x.resample(hour=frequency, **options), how)()
    theirs = getattr(pd.Series(truth.to_numpy(), hours).resample(frequency, **options), how)()
    assert ours.dims == ("hour",)
    assert_allclose(value(ours - theirs[::-1]), 0, atol=1e-12)
    assert_allclose(value(x.groupby("hour.month").sum()), pd.Series(truth.to_numpy()).groupby(hours.month).sum())


@quick
@given(seeds, st.integers(1, 3), st.booleans())
def test_a_product_sums_over_the_axes_that_both_sides_have(seed, shared, is_data):
    random, model = np.random.default_rng(seed), eq.Minimization()
    axes = [pd.Index([f"{name}{k}" for k in range(random.integers(2, 4))], name=name) for name in "abcd"]
    x, first = operand(random, *(axes[number] for number in random.permutation(3)), model=model)
    y, second = operand(
        random, *(axes[number][::-1] for number in random.permutation([*range(shared), 3])), model=model
    )
    ours = x @ (second if is_data else y)
    truth = (first @ second).transpose(*ours.dims)
    assert_allclose(value(ours - truth), 0, atol=1e-12)


@pytest.mark.parametrize(
    "shapes",
    [[(2, 3, 4), (4,)], [(3,), (2, 3, 4)], [(2, 3, 4), (4, 5)], [(3, 4), (2, 4, 5)], [(2, 1, 3, 4), (5, 4, 2)]],
)
def test_a_product_without_labels_is_numpys(shapes):
    model, (first, second) = eq.Minimization(), map(np.random.default_rng(0).random, shapes)
    x, y = model.variable("x", first.shape, start=first), model.variable("y", second.shape, start=second)
    for found in (x @ second, first @ y, x @ y):
        assert_allclose(value(found), first @ second, strict=True)
    assert_allclose(value(np.dot(x, y)), np.dot(first, second), strict=True)


@pytest.mark.parametrize("window", [None, 50])
def test_long_sums_have_a_jacobian_in_proportion_to_the_hours(window):
    def cost(hours):
        model = eq.Minimization()
        x = model.variable("x", index=range(hours), dims="hour")
        model.subject_to((x.rolling(hour=window).sum() if window else x.cumsum("hour")) <= 1)
        model.minimize((x**2).sum())
        system = System(Instance(compile_model(model)))
        matrix = system.conditions.function.jacobian(np.zeros(2 * hours), np.empty(0))
        dx, dy = np.random.default_rng(0).normal(size=(2, hours))
        sums = [pd.Series(part).rolling(window or hours, min_periods=1).sum().to_numpy() for part in (dx, dy[::-1])]
        assert_allclose(matrix.dot(np.append(dx, dy)), np.append(2 * dx + sums[1][::-1], -sums[0]), atol=1e-9)
        return len(matrix.data) + (matrix._through().nnz if matrix.lifted else 0)

    assert cost(8760) < 6 * cost(2190)


def test_a_store_with_a_running_sum_earns_what_the_linear_program_does():
    hours, model = 600, eq.Minimization()
    price = np.random.default_rng(0).uniform(10, 50, hours)
    x = model.variable("x", hours, lower=-1, upper=1)
    model.subject_to(x.cumsum() <= 4)
    model.subject_to(x.cumsum() >= 0)
    model.minimize(price @ x)
    sums = np.tri(hours)
    best = linprog(price, np.vstack([sums, -sums]), np.repeat([4, 0], hours), bounds=(-1, 1))
    assert price @ eq.solve(model).x == pytest.approx(best.fun)


@quick
@given(seeds, st.integers(1, 6), st.booleans())
def test_interp_is_numpys_within_any_bounds(seed, count, has_parameter):
    random, model = np.random.default_rng(seed), eq.Minimization()
    xp, fp = np.sort(random.choice(20, count, replace=False)) / 4, random.normal(size=count)
    lower, at, upper = np.sort(random.integers(-4, 24, (3, 30)) / 4, axis=0)
    x = model.variable("x", 30, lower=lower, upper=np.where(random.random(30) < 0.3, np.inf, upper), start=at)
    found = eq.interp(5 - x, xp, model.parameter("fp", fp) if has_parameter else fp)
    assert_allclose(value(found), np.interp(5 - at, xp, fp), atol=1e-12)
    assert_allclose(eq.interp(at, xp, fp), np.interp(at, xp, fp), atol=1e-12)


@pytest.mark.parametrize(("price", "output"), [(5, 0), (15, 0.6), (25, 0.9)])
@pytest.mark.parametrize("is_bounded", [True, False])
def test_a_plant_runs_up_to_the_step_of_its_cost_curve(price, output, is_bounded):
    model = eq.Minimization()
    q = model.variable("q", lower=0, upper=0.9 if is_bounded else None)
    model.subject_to(q <= 0.9)
    # The first four points lie on one line, though not in floating point.
    cost = eq.interp(q, [0, 0.1, 0.3, 0.6, 0.9], [0, 1, 3, 6, 12], extrapolate=not is_bounded)
    model.maximize(price * q - cost)
    result = eq.solve(model)
    assert (result[q], result.guarantee) == (pytest.approx(output, abs=1e-7), "global")


@pytest.mark.parametrize(("upper", "fp"), [(None, [0, 1, 4]), (2, [0, 3, 4])])
def test_a_cost_curve_that_is_not_convex_is_refused(upper, fp):
    model = eq.Minimization()
    q = model.variable("q", lower=0, upper=upper)
    model.minimize(np.interp(q, [0, 1, 2], fp) - 2 * q)
    with pytest.raises(eq.ModelError, match=r"The interp in the objective .* extrapolate=True"):
        eq.solve(model)


@pytest.mark.parametrize(
    "penalty",
    [
        "eq.maximum(0, g) ** 2",
        "eq.minimum(-g, 0) ** 2",
        "np.square(np.clip(g, 0, None))",
        "(h := eq.maximum(g, 0)) * h",
    ],
)
def test_a_squared_hinge_is_smooth_whatever_it_holds(penalty):
    """Two points are drawn to 0 and pushed 2 apart: 2 a = 4 (2 - 2 a) at a = 0.8."""
    game = eq.Game()
    players = game.player("left"), game.player("right")
    x, y = (player.variable("x", 2, start=[side, 0]) for player, side in zip(players, (-1, 1)))
    push = 2 * eval(penalty, globals(), {"g": 2 - eq.sqrt(((x - y) ** 2).sum())})
    for player, point in zip(players, (x, y)):
        player.minimize((point**2).sum() + 3 * point[1] ** 2 + push)
    result = eq.solve(game)
    assert result.solved
    assert_allclose(abs(result.x), [0.8, 0, 0.8, 0], atol=1e-6)


@pytest.mark.parametrize("power", [2, 2.5, 3])
@pytest.mark.parametrize("method", ["auto", "descent"])
def test_a_convex_hinge_is_proved_and_has_exact_sensitivities(power, method):
    model = eq.Minimization()
    x, a = model.variable("x", 2, lower=-5, upper=5), model.parameter("a", 3.0)
    model.minimize((eq.maximum(0, x - [1, 4]) ** power / power + (x - a) ** 2 / 2).sum())
    result = eq.solve(model, method)
    assert result.guarantee == "global"
    assert_allclose(result.x, [2, 3], atol=1e-3)
    assert_allclose(result.sensitivity(x, a), [1 / power, 1], atol=1e-3)


def test_a_hinge_that_is_also_used_bare_stays_a_kink():
    model = eq.Minimization()
    x = model.variable("x")
    hinge = eq.maximum(0, x - 1)
    model.minimize(hinge**2 + 3 * hinge + (x - 2) ** 2)
    assert eq.solve(model).x == pytest.approx(1)


def test_a_kink_in_a_definition_is_refused_with_advice_that_can_be_followed():
    game = eq.Game()
    price, firms = game.implicit("price"), game.players("firm", 2)
    q = firms.variable("q", lower=0)
    game.define(price, price == eq.minimum(10 - q.sum(), 5))
    firms.maximize((price - 1) * q)
    with pytest.raises(eq.ModelError, match=r"definition of an implicit variable.* smooth it"):
        eq.solve(game)


def test_every_method_that_we_lack_says_so():
    x = eq.Minimization().variable("x", index=["a", "b"])
    for name in {name for kind in (pd.Series, pd.DataFrame, xr.DataArray) for name in dir(kind) if name[0] != "_"}:
        if not hasattr(x, name):
            with pytest.raises(AttributeError, match=rf"An expression has no '{name}'\. \w+"):
                getattr(x, name)
    for use, nearest in [
        ("x.isel(k=0)", r"\[\]"),
        ("x.fillna(0)", "where"),
        ("x.summ()", "'sum'"),
        ("x.rolling(2).std()", "mean"),
    ]:
        with pytest.raises(eq.ModelError, match=nearest):
            eval(use)
