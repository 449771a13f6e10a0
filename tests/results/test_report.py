"""What people read of a result: the report's order and grids, and rounding noise shown as 0."""

import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from problems import ROOT, duopoly, model_file

import eqmodel as eq
from eqmodel._results.pages import report


@pytest.fixture
def page_of(tmp_path, monkeypatch):
    """The report's text. Drawing takes most of the time, so a mark stands for the pictures."""
    monkeypatch.setattr(report, "pictures", lambda result, draw_objective: "<img>")

    def write(result):
        result.report(tmp_path / "page.html")
        return (tmp_path / "page.html").read_text(encoding="utf-8")

    return write


def grids(page):
    tables = map(ElementTree.fromstring, re.findall(r'<div class="table grid">(.*?)</div>', page, re.DOTALL))
    return [[["".join(cell.itertext()) for cell in row] for row in table.iter("tr")] for table in tables]


def nearest(shape, **labels):
    """Each entry seeks its own place in the flat array."""
    model = eq.VariationalInequality()
    x = model.variable("x", shape, **labels)
    model.operator(x, x - np.arange(x.size).reshape(shape))
    return model, x


def test_the_verdict_and_the_pictures_come_first(page_of):
    page = page_of(eq.solve(duopoly(cap=4)))
    places = [page.index(mark) for mark in ("<h1>duopoly: solved", "guarantee is global", "<img>", "<table>")]
    assert places == sorted(places)
    page = page_of(eq.solve(duopoly(cap=4), "descent", max_iterations=0))
    assert "not known to be a solution" in page and "guarantee is global" not in page


def test_two_axes_make_a_labelled_grid(page_of):
    model, x = nearest((2, 3), index=[pd.Index(["<b>", "$"], name="plant"), pd.Index([7, 8, 9], name="hour")])
    model.subject_to(x <= 3.5, name="top")
    page = page_of(eq.solve(model))
    values, multipliers, slacks = grids(page)
    assert values == [["plant \\ hour", "7", "8", "9"], ["<b>", "0", "1", "2"], ["$", "3", "3.5", "3.5"]]
    assert (multipliers[2], slacks[2]) == (["$", "0", "0.5", "1.5"], ["$", "0.5", "0", "0"])
    assert re.findall(r'"shaded">([^<]*)', page) == ["0.5", "1.5", "0", "0"]


def test_further_axes_run_down_and_a_huge_grid_keeps_its_corners(page_of):
    page = page_of(eq.solve(nearest((3, 40, 70))[0]))
    (grid,) = grids(page)
    assert np.shape(grid) == (102, 52) and "20 rows and 20 columns in the middle" in page
    for label, *cells in (row for row in grid[1:] if row[0] != "…"):
        first, second = map(int, label.split(","))
        assert cells == [
            column if column == "…" else str(2800 * first + 70 * second + int(column)) for column in grid[0][1:]
        ]
    assert grid[-1][-1] == "8399"


def with_noise(unit):
    """y is 0, the cap binds and the payoff is 0. The result has each of them off by a rounding."""
    model = eq.Minimization()
    x, y = model.variable("x"), model.variable("y")
    model.minimize((x - 3 * unit) ** 2 + (y + x - unit) ** 2 - 4 * unit**2)
    model.subject_to(x <= unit, name="cap")
    model.subject_to(x + y <= unit, name="idle")
    exact = eq.solve(model)
    x = np.array([unit * (1 + 4e-16), unit * 3e-16])
    multipliers, conditions = unit * np.array([4, 5e-16]), unit * np.array([0, 0, -4e-16, -7e-16])
    outcome = replace(exact._outcome, x=x, multipliers=multipliers, conditions=conditions, residual=1e-9, computed={})
    return eq.Result(exact._layout, outcome, exact._instance)


@pytest.mark.parametrize("unit", [1e-18, 1.0, 1e12])
def test_noise_is_shown_as_zero_in_any_units_and_the_numbers_stay_exact(unit, page_of, tmp_path):
    result = with_noise(unit)
    result.save(tmp_path / "r.json")
    rows = {f"x {unit:.6g}", "y 0", "model 0", f"cap {4 * unit:.6g} 0 binding", "idle 0 0 binding"}
    for found in (result, eq.load_result(tmp_path / "r.json")):
        for view in (str(found), found._repr_html_(), page_of(found)):
            lines = re.sub("<[^>]*>", " ", view.replace("<tr>", "\n").replace("</tr>", "\n")).splitlines()
            assert rows <= {" ".join(line.split()) for line in lines}
        assert found["y"] == found.table("y").item() == unit * 3e-16
        assert found.multiplier("idle") == unit * 5e-16 and found.payoffs["model"] != 0


def test_small_numbers_beside_large_ones_are_not_hidden():
    model = eq.VariationalInequality()
    large, share, alone = (model.variable(name) for name in ("large", "share", "alone"))
    floor = model.variable("floor", lower=1e-17)
    model.operator(large, large + share + floor - 1)
    model.operator(share, share - 2e-15 * large)
    model.operator(alone, alone - 3e-20)
    model.operator(floor, floor + large)
    lines = [line.split()[:2] for line in str(eq.solve(model)).splitlines()]
    assert all(row in lines for row in (["share", "2e-15"], ["alone", "3e-20"], ["floor", "1e-17"]))


def test_an_unsolved_result_hides_nothing():
    result = with_noise(1.0)
    result._outcome.status = eq.Status.STALLED
    assert "3e-16" in str(result)


@pytest.mark.parametrize(("size", "rest"), [(1e13, 1), (1e12, 0.125), (1e10, 2**-10)])
def test_a_small_value_that_sets_the_price_is_shown(size, rest):
    model = eq.Minimization()
    x, y = model.variable("x", lower=0), model.variable("y", lower=0, upper=size)
    model.minimize(2 * x + y)
    model.subject_to(x + y >= size + rest)
    assert ["x", f"{rest:.6g}"] in [line.split() for line in str(eq.solve(model)).splitlines()]


@pytest.mark.parametrize(("value", "note"), [(0.0, "at its lower bound, with multiplier 0"), (3e-16, "")])
def test_noise_is_not_said_to_be_on_a_bound(value, note):
    result = with_noise(1.0)
    result._outcome = replace(result._outcome, x=np.array([1.0, value]), lower=np.zeros(2))
    assert f"y 0 {note}".split() in [line.split() for line in str(result).splitlines()]


def test_a_real_model_and_its_sweep_show_no_noise():
    model = model_file("arrow_debreu")
    assert not re.search(r"e-1\d", str(eq.solve(model)).split("\n\n", 1)[1].rpartition("\n")[0])
    swept = eq.Sweep((result := with_noise(1.0))._layout, [result], [{}])
    assert "e-16" not in str(swept) + swept._repr_html_() and swept.to_frame()["y"].item() == 3e-16


@pytest.mark.parametrize("places", [[99], [-1], ["x"], 0])
def test_noise_outside_the_arrays_is_damage(places, tmp_path):
    document = json.loads((ROOT / "tests" / "saved" / "result_v1.json").read_text())
    document["state"]["noise"] = {"x": places, "multipliers": [], "slacks": [], "payoffs": []}
    (tmp_path / "r.json").write_text(json.dumps(document))
    with pytest.raises(eq.FileError, match="damaged"):
        eq.load_result(tmp_path / "r.json")


@pytest.mark.parametrize("kind", ["player", "leader", "implicit"])
def test_the_statement_is_that_of_the_solve(kind, page_of, tmp_path):
    game = eq.Game("market")
    demand = game.parameter("<demand>", 8.0)
    first, second = (game.leader if kind == "leader" else game.player)("first"), game.player("second")
    a, b = first.variable("q", lower=0, upper=9), second.variable("q", lower=0)
    price = game.implicit("price") if kind == "implicit" else demand - a - b
    if kind == "implicit":
        game.define(price, price == demand - a - b)
    first.maximize(price * a)
    second.maximize(price * b)
    result = eq.solve(game, parameters={"<demand>": 12})
    demand.value = 12
    as_solved = str(game)
    demand.value = 5
    second.subject_to(second.variable("later") <= b)
    game.player("entrant")
    assert ElementTree.fromstring(re.search("<pre>.*</pre>", page_of(result), re.DOTALL)[0]).text == as_solved
    assert "'<demand>' = 12" in as_solved and "later" in str(game)
    result.save(tmp_path / "r.json")
    assert "does not hold the model" in page_of(eq.load_result(tmp_path / "r.json"))
