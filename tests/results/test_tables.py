"""Results by label: tables, plots, CSV and Excel; and the model files that start from tables."""

import csv
import datetime
import errno
import json

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import MODELS, ROOT, duopoly, model_scope
from scipy.optimize import linprog

import eqmodel as eq
from eqmodel._cli import main
from eqmodel._results import sheets

pytestmark = pytest.mark.filterwarnings("error::eqmodel.AlignmentWarning")
TEXTS = ["=1+1", "@sum", "007", "http://example.invalid"]
INDEXES = [
    pd.Index(TEXTS, name="=text"),
    pd.date_range("2030-03-31", periods=4, freq="h", tz="Europe/Paris", name="hour"),
    pd.period_range("2030-01", periods=4, freq="M", name="month"),
    pd.MultiIndex.from_product([pd.to_datetime(["2030-01-01", "2030-01-02"]), [1, 2]], names=["day", "shift"]),
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def labelled_game(index):
    game = eq.Game("=game")
    firms = game.players("firm", ["b", "a"])
    x = firms.variable("x/y", index=index)
    firms.minimize(((x - np.arange(8).reshape(2, 4)) ** 2).sum(1))
    firms.subject_to(x <= 5, name="top")
    return game


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.names))
def test_a_loaded_result_has_the_same_tables(index, tmp_path):
    result = eq.solve(labelled_game(index))
    result.save(tmp_path / "r.json")
    for found in (result, eq.load_result(tmp_path / "r.json")):
        table = found.table("firm.x/y")
        assert (list(table.index), table.index.name, table.columns.names) == (["b", "a"], "firm", index.names)
        assert list(table.columns) == list(index)
        assert_allclose(table.loc["a"], [4, 5, 5, 5], atol=1e-9)
        assert_allclose(found.table("firm.top").loc["a"], [0, 0, 2, 4], atol=1e-7)
        assert found.table("firm").to_dict() == pytest.approx({"b": 0, "a": 5})
        assert found.plot("firm.x/y").axes[0].get_ylabel() == "firm.x/y"


def test_text_stays_text_in_csv_and_excel(tmp_path):
    result = eq.solve(labelled_game(INDEXES[0]))
    result.to_csv(tmp_path / "r.csv")
    heading, *rows = csv.reader((tmp_path / "r.csv").read_text(encoding="utf-8").splitlines())
    assert heading == ["kind", "name", "firm", "'=text", "value"]
    assert rows[0][:4] == ["variable", "firm.x/y", "b", "'=1+1"]
    assert_allclose([float(row[-1]) for row in rows[:8]], result.x)
    result.to_excel(tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    assert [cell.value for cell in book["firm.x_y"][1]] == ["firm", *TEXTS]
    assert_allclose([cell.value for cell in book["firm.top"][3]][1:], [0, 0, 2, 4], atol=1e-7)


def test_rows_past_a_sheets_limit_go_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_ROWS", 8)
    model = eq.VariationalInequality()
    model.operator(x := model.variable("x", 20), x - np.arange(20))
    eq.solve(model).to_excel(tmp_path / "r.xlsx")
    parts = pd.read_excel(tmp_path / "r.xlsx", sheet_name=None)
    assert_allclose(pd.concat([parts[name] for name in ("x", "x (2)", "x (3)")])["x"], np.arange(20), atol=1e-9)


def test_the_power_market_from_the_command_line(tmp_path, capsys):
    words = ["solve", MODELS / "power_market.py", "--output", tmp_path / "m.xlsx", "--report", tmp_path / "m.html"]
    assert main(list(map(str, words))) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert len(lines) <= 45
    assert any(line.startswith("firm.gen 40 plant x 48 hour") for line in lines)
    page = (tmp_path / "m.html").read_text(encoding="utf-8")
    assert page.index("<img") < page.index("40 plant x 48 hour") < page.index("plant \\ hour")
    sheet = pd.read_excel(tmp_path / "m.xlsx", sheet_name=None, index_col=0)
    plants = pd.read_csv(MODELS / "power_market" / "plants.csv", index_col="plant")
    load = pd.read_csv(MODELS / "power_market" / "load.csv").pivot(index="node", columns="hour", values="load")
    gen, price = sheet["firm.gen"].to_numpy(), sheet["market.price"].loc[plants.node].to_numpy()
    permit = sheet["values"].set_index("name").loc["market.permit", "value"]
    # Each plant runs as far as the price covers its costs and what its firm loses by depressing that price.
    own = (plants.owner.to_numpy()[:, None] == plants.owner.to_numpy()) @ gen / (load.mean(axis=1) / 150).sum()
    margin = price - (plants.cost + permit * plants.co2).to_numpy()[:, None] - own
    assert_allclose(np.clip(gen + margin, 0, plants.capacity.to_numpy()[:, None]), gen, atol=1e-6)
    assert (plants.co2.to_numpy() @ gen).sum() == pytest.approx(2000 * 48)
    assert_allclose(
        gen.sum(0) + sheet["storage.release"].sum() - sheet["storage.charge"].sum(), sheet["buyers.demand"].sum()
    )


def test_no_car_can_charge_more_cheaply():
    scope = model_scope("ev_charging")
    cars, result, hours = scope["random_cars"](50), eq.solve(scope["model"]), np.arange(24)
    x, surcharge = result["car.charge"], result.multiplier("grid")
    slopes = 0.001 * (50 * (3 + 1.5 * np.cos(2 * np.pi * (hours - 5) / 24)) + x.sum(0) + x) + 0.004 * x + surcharge
    assert x.sum(0).max() == pytest.approx(95) and surcharge @ (95 - x.sum(0)) == pytest.approx(0, abs=1e-8)
    for car, slope, own in zip(cars.itertuples(), slopes, x):
        tops = car.power * ((hours >= car.arrive) & (hours < car.leave))
        best = linprog(slope, A_eq=np.ones((1, 24)), b_eq=[car.need], bounds=np.column_stack([0 * tops, tops]))
        assert slope @ own == pytest.approx(best.fun)


def test_no_gas_trader_can_route_better_and_the_investor_breaks_even():
    scope = model_scope("gas_trade")
    (arcs, traders, choke), result = scope["random_tables"](5, 8), eq.solve(scope["model"])
    nodes, rent, sales = choke.columns.to_numpy(), result["market.rent"], result["trader.sales"]
    into, out = (arcs.index.get_level_values(end).to_numpy() == nodes[:, None] for end in ("to", "from"))
    for number, trader in enumerate(traders.itertuples()):
        balance = np.hstack([-np.eye(8), 1.0 * into - out, (nodes == trader.home)[:, None]])
        for s in range(5):
            slope = np.r_[sales[:, s].sum(0) + sales[number, s] - choke.iloc[s], rent[s] + arcs.cost, trader.cost]
            own = np.r_[sales[number, s], result["trader.flow"][number, s], result["trader.made"][number, s]]
            assert slope @ own == pytest.approx(
                linprog(slope, A_eq=balance, b_eq=np.zeros(8), bounds=(0, trader.capacity)).fun, abs=1e-5
            )
    profit = (rent - arcs.capex.to_numpy()) @ result["investor.new"]
    assert result["investor.new"].sum() > 1
    assert profit.mean() + profit.min() == pytest.approx(0, abs=1e-6)


def test_progress_shows_from_the_start_of_compiling(capsys):
    eq.solve(duopoly(), progress=True)
    assert "compiling" in capsys.readouterr().err


def test_an_old_checkpoint_of_another_model_is_refused_and_a_false_point_is_solved_again(tmp_path):
    saved, path = (ROOT / "tests" / "saved" / "checkpoint_v1.jsonl").read_text(), tmp_path / "sweep.jsonl"
    path.write_text(saved)
    with pytest.raises(eq.FileError, match="another model"):
        eq.sweep(duopoly(cap=4.001), {"demand": [4, 7, 10]}, checkpoint=path)
    assert path.read_text() == saved
    header, first, *rest = saved.splitlines()
    wrong = json.loads(first) | {"x": [0.5, 0.5], "conditions": [-1.5, -1.5, 3.0]}
    path.write_text("\n".join([header, json.dumps(wrong), *rest, ""]))
    assert_allclose(eq.sweep(duopoly(cap=4), {"demand": [4, 7, 10]}, checkpoint=path)[0].x, 1)


def test_checkpoint_version_two_resumes(tmp_path):
    (path := tmp_path / "sweep.jsonl").write_bytes((ROOT / "tests" / "saved" / "checkpoint_v2.jsonl").read_bytes())
    results = eq.sweep(duopoly(cap=4), {"demand": [4, 7, 10]}, checkpoint=path, max_iterations=0)
    assert_allclose([result["a.q"] for result in results], [1, 2, 2])


def nearest(labels):
    model = eq.Minimization()
    x = model.variable("x", index=labels)
    model.minimize(((x - np.arange(2.0)) ** 2).sum())
    return model, x


def test_a_workbook_takes_empty_tables_and_keeps_long_labels_apart(tmp_path):
    meters = [871687120000000011, 871687120000000028]
    model, x = nearest(meters)
    model.subject_to((x[:, None] * np.ones(3))[np.array([False, False])] <= 1, name="no rows")
    model.subject_to((x[:, None] * np.ones(3))[:, :0] <= 1, name="no columns")
    eq.solve(model).to_excel(tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert [cell.value for cell in book["x"]["A"][1:]] == [*map(str, meters)]
    assert book["no rows"].max_row == book["no columns"].max_row == 1


def test_a_workbook_that_cannot_be_written_is_an_os_error(tmp_path, monkeypatch):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("xlsxwriter.workbook.ZipFile", full)
    with pytest.raises(OSError, match="No space"):
        eq.solve(nearest(["a", "b"])[0]).to_excel(tmp_path / "r.xlsx")
    assert not (tmp_path / "r.xlsx").exists()


@pytest.mark.parametrize(
    "labels",
    [
        [("a", pd.Timestamp("2030-01-01")), ("b", pd.Timestamp("2031-01-01", tz="Europe/Paris"))],
        [("a", (1, pd.Period("2030-01", "M"))), ("b", (2, pd.Timedelta(hours=1)))],
        ["2030-01-01", datetime.date(2030, 1, 2)],
        [pd.Timestamp("2030-01-01"), "later"],
    ],
)
def test_times_are_read_back_wherever_they_stand_in_labels(labels, tmp_path):
    eq.solve(nearest(labels)[0]).save(tmp_path / "r.json")
    assert eq.load_result(tmp_path / "r.json").table("x").index.tolist() == labels


def test_a_resumed_sweep_goes_on_with_the_points_that_a_limit_stopped(tmp_path):
    model = eq.Minimization()
    x, a = model.variable("x", lower=0), model.parameter("a", 1.0)
    model.minimize(eq.exp(x) - a * x)
    grid, path = {"a": [20.0, 30.0, 40.0]}, tmp_path / "points.jsonl"
    assert eq.sweep(model, grid, checkpoint=path, max_iterations=1)[0].status == "limit"
    for limits in ({}, {"max_iterations": 0}):
        assert_allclose([result[x] for result in eq.sweep(model, grid, checkpoint=path, **limits)], np.log(grid["a"]))
