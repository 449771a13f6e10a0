import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import linprog

import eqmodel as eq
from eqmodel._kkt.point import KKTPoint
from eqmodel._language.verbs.data import read
from eqmodel._leaders.calibration import identification
from eqmodel._leaders.calibration import result as calibration
from eqmodel._leaders.calibration.linearization import Linearization
from eqmodel._leaders.hierarchy import Goal, Hierarchy
from eqmodel._results.sensitivity import parameter_places

FREE = (None, None)


def regression(design):
    model = eq.VariationalInequality()
    beta, y = model.parameter("beta", np.zeros(design.shape[1])), model.variable("y", len(design))
    model.operator(y, y - design @ beta)
    return model


def sample(seed, count=12, width=3):
    random = np.random.default_rng(seed)
    design = random.normal(size=(count, width))
    return design, design @ np.arange(1.0, width + 1) + 0.3 * random.normal(size=count), random.uniform(0.2, 5, count)


def textbook_errors(design, data, weights=1.0):
    design, data = design * np.sqrt(np.reshape(weights, (-1, 1))), data * np.sqrt(weights)
    squares = np.linalg.lstsq(design, data)[1][0]
    return np.sqrt(squares / (len(data) - design.shape[1]) * np.linalg.inv(design.T @ design).diagonal())


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([1e-3, 1.0, 1e3]))
def test_standard_errors_are_those_of_weighted_regression(seed, unit):
    design, data, weights = sample(seed)
    design[:, 0] *= unit
    data[0], weights[1] = np.nan, 0.0
    fit = eq.calibrate(regression(design), {"beta": FREE}, {"y": data}, weights=weights * unit)
    assert_allclose(fit.standard_errors["beta"], textbook_errors(design[2:], data[2:], weights[2:]), rtol=1e-6)
    assert_allclose(fit.residuals["y"], data - design @ fit.parameters["beta"], atol=1e-9)
    assert "7 degrees of freedom" in fit.message


@pytest.mark.parametrize("holder", ["bound", "constraint", "not chosen"])
def test_an_entry_that_is_held_has_no_standard_error(holder):
    design, data, _ = sample(1)
    model = regression(design)
    overs = {"bound": {"beta": (None, [0, 9, 9])}, "constraint": {"beta": FREE}}
    over = overs.get(holder, {model["beta"][entry]: FREE for entry in (1, 2)})
    rules = [model["beta"][0] <= 0] * (holder == "constraint") + [model["y"].sum() <= 1000]
    fit = eq.calibrate(model, over, {"y": data}, subject_to=rules)
    assert_allclose(fit.standard_errors["beta"], [np.nan, *textbook_errors(design[:, 1:], data)], rtol=1e-6)


def test_standard_errors_of_a_restricted_regression():
    design, data, _ = sample(2)
    model = regression(design)
    fit = eq.calibrate(model, {"beta": FREE}, {"y": data}, subject_to=[model["y"][0] == 0])
    allowed = null_space(design[:1])
    covariance = fit.objective / 10 * allowed @ np.linalg.inv((design @ allowed).T @ design @ allowed) @ allowed.T
    assert_allclose(fit.standard_errors["beta"], np.sqrt(covariance.diagonal()), rtol=1e-6)


def test_unidentified_entries_widen_the_errors_of_the_others():
    design, data, _ = sample(3)
    fit = eq.calibrate(regression(design[:, [0, 1, 2, 2]]), {"beta": (0, None)}, {"y": data})
    assert fit.unidentified == ["beta[2]", "beta[3]"]
    assert_allclose(fit.standard_errors["beta"], [*textbook_errors(design, data)[:2], np.nan, np.nan], rtol=1e-6)
    assert "not identified" in str(fit)


@pytest.mark.parametrize("count", [2, 3])
def test_without_a_degree_of_freedom_there_are_no_standard_errors(count):
    design, data, _ = sample(4, count)
    fit = eq.calibrate(regression(design), {"beta": FREE}, {"y": data})
    assert np.isnan(fit.standard_errors["beta"]).all()
    assert "no observation is left over" in fit.message


def test_standard_errors_follow_the_equilibrium():
    """A monopolist makes (choke - cost) / (2 slope) up to its capacity, which is linear in two numbers."""
    game, choke = eq.Game(), np.linspace(20, 60, 9)
    cost, slope, firm = game.parameter("cost", 5.0), game.parameter("slope", 1.5), game.player("firm")
    q = firm.variable("q", 9, lower=0, upper=21)
    firm.maximize(((choke - slope * q - cost) * q).sum())
    data = np.minimum((choke - 10) / 2, 21) + 0.1 * np.cos(np.arange(9) ** 2)
    fit = eq.calibrate(game, {"cost": (0, 19), "slope": (0.5, 2)}, {"firm.q": data}, starts=2)
    slopes = np.column_stack([np.full(9, 0.5), fit[q]]) * (fit[q] < 21)[:, None] / fit.parameters["slope"]
    expected = np.sqrt(fit.objective / 7 * np.linalg.inv(slopes.T @ slopes).diagonal())
    assert_allclose([fit.standard_errors["cost"], fit.standard_errors["slope"]], expected, rtol=1e-6)


def test_many_standard_errors_wait_until_they_are_asked_for(monkeypatch):
    monkeypatch.setattr(calibration, "AT_ONCE", 10)
    design, data, _ = sample(5)
    fit = eq.calibrate(regression(design), {"beta": FREE}, {"y": data})
    assert "standard error\n" not in str(fit)
    assert_allclose(fit.standard_errors["beta"], textbook_errors(design, data), rtol=1e-6)
    assert "standard error\n" in str(fit)


def test_a_fit_is_labelled_drawn_and_saved(tmp_path):
    model = eq.VariationalInequality("zones")
    index = [pd.Index(["$n$", "<s>"], name="zone"), pd.date_range("2030-01-01", periods=3, name="day")]
    level, x = model.parameter("level", 0.0, index=index[0]), model.variable("x", index=index)
    model.operator(x, x - level)
    data = pd.DataFrame([[1, 2, 3], [7, np.nan, 9]], *index, dtype=float)
    fit = eq.calibrate(model, {"level": FREE}, {"x": data.T, x.sum(): 30})
    fit.save(tmp_path / "fit.json")
    for result in fit, eq.load_result(tmp_path / "fit.json"):
        pd.testing.assert_frame_equal(result.residuals["x"], data.sub([2, 8], axis=0), check_freq=False, atol=1e-7)
        assert_allclose(result.residuals["expression 2"], 0, atol=1e-7)
        expected = textbook_errors(np.array([[1, 0]] * 3 + [[0, 1]] * 2 + [[3, 3]]), np.array([1, 2, 3, 7, 9, 30]))
        assert_allclose(result.standard_errors["level"], expected)
        points = result.plot("fit").axes[0].collections[0].get_offsets()
        assert_allclose(points, [[1, 2], [2, 2], [3, 2], [7, 8], [9, 8]])
        result.report(tmp_path / "fit.html")
        page = (tmp_path / "fit.html").read_text()
        assert all(part in page for part in ('alt="fit plot"', 'id="residuals"', f"{expected[0]:.6g}"))
        assert "<s>" not in page
        assert f"{expected[0]:.6g}" in str(result)
    stored = json.loads((tmp_path / "fit.json").read_text())
    stored["state"]["standard_errors"]["level"].pop()
    (tmp_path / "fit.json").write_text(json.dumps(stored))
    with pytest.raises(eq.FileError, match="standard errors"):
        eq.load_result(tmp_path / "fit.json")
    plain = eq.solve(model)
    assert plain.standard_errors is plain.residuals is None
    with pytest.raises(eq.ModelError, match="result of `calibrate`"):
        plain.plot("fit")


def identification_at(result, over, fitted, z=None):
    """At a solution that the test picks, since a search may end anywhere among the best fits."""
    instance = result._instance
    places = parameter_places(instance.problem, over)[0]
    goal, ends = Goal("calibration", places, read(0.0), False), np.full(len(places), np.inf)
    hierarchy = Hierarchy(
        instance.problem, instance.p, places, -ends, ends, [goal], lambda _, x: x, np.zeros(len(places), bool)
    )
    with np.errstate(all="ignore"):
        kkt = result._checked(instance)._exact
        kkt = kkt if z is None else KKTPoint(kkt.system, np.array(z, dtype=float))
        assert kkt.residual < 1e-9
        return identification.identify(Linearization(hierarchy, kkt, [read(fitted)]))


def unidentified_at(*arguments):
    found = identification_at(*arguments)
    assert not found.is_undecided.any()
    return np.flatnonzero(found.is_unidentified).tolist()


def dispatch(costs, sizes, curvature=0.0):
    model = eq.Minimization()
    cost, size = model.parameter("cost", np.array(costs, float)), model.parameter("size", np.array(sizes, float))
    made = model.variable("made", 3, lower=0, upper=size)
    model.minimize(cost @ made + curvature * made[2] ** 3)
    return model, made, model.subject_to(made.sum() == 100, name="balance").multiplier


@pytest.mark.parametrize("curvature", [0.0, 0.001])
def test_a_capacity_is_open_where_the_price_is_not_unique(curvature):
    model, made, _ = dispatch([10, 30, 50], [20, 60, 90], curvature)
    assert eq.calibrate(model, {model["size"][0]: (0, 100)}, {made[2]: 0}).unidentified == ["size[0]"]
    assert eq.calibrate(model, {model["size"][0]: (0, 40)}, {made[2]: 0}).unidentified == []


def test_a_range_of_prices_and_a_tie_between_plants():
    model, made, price = dispatch([10, 30, 50], [40, 60, 90])
    result = eq.solve(model)
    for level in (30, 40, 50):
        z = [40, 60, 0, -level]
        assert unidentified_at(result, model["size"][0], made[2], z) == [0]
        assert unidentified_at(result, model["size"][0], eq.stack([made[2], price]), z) == [0] * (level == 30)
    model, made, price = dispatch([30, 30, 50], [200, 200, 90])
    result = eq.solve(model)
    assert unidentified_at(result, model["cost"][:2], price, z := [70, 30, 0, -30]) == [0, 1]
    assert unidentified_at(result, model["cost"][:2], eq.stack([made[0], price]), z) == []


def test_many_independent_ties(monkeypatch):
    hours, model = 60, eq.Minimization()
    cost, made = model.parameter("cost", np.full((hours, 3), 30.0)), model.variable("made", (hours, 3), lower=0)
    model.minimize((cost * made).sum())
    price = model.subject_to(made.sum(1) == 100).multiplier
    result = eq.solve(model)
    assert unidentified_at(result, cost, price) == list(range(3 * hours))
    monkeypatch.setattr(identification, "MOST_PROGRAMS", 1)
    assert identification_at(result, cost, price).is_undecided.all()


@pytest.mark.parametrize(("bend", "expected"), [(abs, []), (lambda p: eq.maximum(p, 0), [0])])
def test_both_sides_of_a_kink_in_a_parameter_count(bend, expected):
    model = eq.VariationalInequality()
    x, p = model.variable("x"), model.parameter("p", 0.0)
    model.operator(x, x - 1 - bend(p))
    assert unidentified_at(eq.solve(model), p, x) == expected


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_weakly_active_bounds_agree_with_trying_every_branch(seed):
    random, size = np.random.default_rng(seed), 4
    root, forcing, seen = (random.integers(-1, 2, shape) for shape in ((size, size), (size, 2), (2, size)))
    matrix, point = root @ root.T + np.eye(size), np.array([1.0, 0, 0, 0])
    model = eq.VariationalInequality()
    x, p = model.variable("x", size, lower=0), model.parameter("p", np.zeros(2))
    model.operator(x, matrix @ (x - point) + forcing @ p)
    rows, moves = np.hstack([matrix, forcing]), set()
    for free in itertools.product([True], *[[False, True]] * (size - 1)):
        bounds = [FREE] + [(0, None if is_free else 0) for is_free in free[1:]] + [(-1, 1)] * 2
        equations = np.vstack([rows[np.array(free)], np.hstack([seen, np.zeros((2, 2))])])
        for entry, sign in itertools.product(range(2), (-1, 1)):
            cost = sign * np.eye(size + 2)[size + entry]
            if linprog(cost, -rows, np.zeros(size), equations, np.zeros(len(equations)), bounds).fun < -1e-6:
                moves.add(entry)
    assert unidentified_at(eq.solve(model), p, seen @ x) == sorted(moves)


def test_identification_at_size():
    count, game = 3000, eq.Game()
    costs = np.tile([10.0, 20.0, 90.0], count // 3)
    cost, firms = game.parameter("cost", costs), game.players("firm", index=range(count))
    q = firms.variable("q", lower=0, upper=40)
    firms.maximize((110 - q.sum() / count * 3 / 4 - cost) * q - q**2)
    result = eq.solve(game)
    assert unidentified_at(result, cost, q) == np.flatnonzero((result[q] == 0) | (result[q] == 40)).tolist() != []


def test_a_leaders_result_has_sensitivities_at_its_choice():
    game = eq.Game()
    first, second, demand = game.leader("first"), game.player("second"), game.parameter("demand", 8.0)
    a, b = first.variable("q", lower=0, upper=8), second.variable("q", lower=0)
    first.maximize((demand - a - b) * a)
    second.maximize((demand - a - b) * b)
    own = first.subject_to(a <= 7, name="own")
    cap = second.subject_to(b <= 1.5, name="cap")
    capped = eq.solve(game)
    assert capped[a] == pytest.approx(3.25)
    assert capped.sensitivity(cap, a) == capped.sensitivity(cap.multiplier, "first.q") == pytest.approx(-1)
    result = eq.solve(game, parameters={"demand": 4})
    in_demand = [result.sensitivity(target, demand) for target in (a, "first.q", b, first, "first", "second")]
    assert_allclose(in_demand, [0, 0, 0.5, 1, 1, 1], atol=1e-7)
    assert_allclose([result.sensitivity(target, a) for target in ("first.q", b, first)], [1, -0.5, 0], atol=1e-7)
    with pytest.raises(eq.SensitivityError, match="holds the choice"):
        result.sensitivity(own.name, demand)
    with pytest.raises(eq.ModelError, match="not a parameter"):
        result.sensitivity(a, b)


def test_a_fit_has_sensitivities_in_what_was_fitted():
    design, data, _ = sample(6)
    assert_allclose(eq.calibrate(regression(design), {"beta": FREE}, {"y": data}).sensitivity("y", "beta"), design)
