"""Showing and saving results."""

import csv
import json
import os
import pickle
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from problems import RIVER_BASIN, ROOT, duopoly, model_file, vi

import eqmodel as eq
from eqmodel import families

NAMES = ["<b>", "[red]", "$x^$", "=1+1", "_hidden", "</script>é\x1b[31m"]
SAVED = ROOT / "tests" / "saved"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def named_game(name):
    model = eq.Game(name)
    level = model.parameter(name, 1.0)
    for player in (model.player(name), model.player("other")):
        x = player.variable(name, index=[name], lower=0, upper=3)
        player.minimize(((x - level) ** 2).sum())
    model.shared(x <= 2, name)
    return model


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.text, self.sources = set(), "", []
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href") and value[0] != "#"]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text(name, tmp_path):
    model, shown = named_game(name), name.replace("\x1b", "\\x1b")
    result, swept = eq.solve(model, "direct"), eq.sweep(model, {name: [-1, 1]})
    for thing in (result, swept, eq.solve_all(model)):
        assert f"{shown}.{shown}[{shown}]" in str(thing)
        assert f"{shown}.{shown}[{shown}]" in Page(thing._repr_html_()).text
    result.report(tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert not page.tags & {"b", "script", "link"}
    assert f"{shown}: solved" in page.text
    assert len(page.sources) == 3 and all(source.startswith("data:image/png") for source in page.sources)
    figure = swept.plot()
    figure.canvas.draw()
    assert figure.axes[0].get_legend().get_texts()[0].get_text().replace(r"\$", "$") == f"{shown}.{shown}[{shown}]"
    swept.to_csv(tmp_path / "table.csv")
    header, first, _ = csv.reader((tmp_path / "table.csv").read_text(encoding="utf-8").splitlines())
    assert header[0] == ("'" + name if name[0] == "=" else name)
    assert first[:2] == ["-1.0", "solved"]


def test_the_summary_reads_at_a_glance():
    lines = [" ".join(line.split()) for line in str(eq.solve(duopoly(cap=4))).splitlines()]
    assert lines[0] == "duopoly: solved"
    assert {"a.q 2", "b 10", "cap 3 0 binding"} <= set(lines)
    assert len(str(eq.solve(model_file("large_cournot"))).splitlines()) < 80


def test_frames():
    frame = eq.solve(model_file("braess"), parameters={"shortcut_time": 100}).to_frame()
    assert list(frame["label"]) == ["north", "south", "shortcut"]
    assert_allclose(frame.loc["flow[shortcut]", ["value", "lower_multiplier"]].astype(float), [0, 77])


def test_convergence_plot_shows_the_trace_and_the_penalty():
    result = eq.solve(model_file("rosen_suzuki"), "penalty", start=[5] * 5)
    left, right = result.plot().axes
    assert_allclose(left.lines[0].get_ydata(), [abs(record.gap) for record in result.trace], atol=1e-16)
    assert_allclose(right.lines[0].get_ydata(), [record.epsilon for record in result.trace])


def test_best_response_curves_are_the_closed_form():
    own, rival = eq.solve(duopoly()).plot("best_response").axes[0].lines[0].get_data()
    assert np.nanmax(np.abs(own - (9 - rival) / 2)) < 0.03


def test_the_partition_plot_tiles_the_box():
    model = families.trigonometric_vi(2, 1)
    result = eq.solve(model, "lipschitz-direct", max_evaluations=100)
    boxes = result.plot("partition").axes[0].collections[-1].get_paths()
    assert sum(np.ptp(box.vertices, axis=0).prod() for box in boxes) == pytest.approx(
        (model.data["upper"] - model.data["lower"]).prod()
    )
    with pytest.raises(eq.ModelError, match="'direct'"):
        eq.solve(model).plot("partition")


def test_sweep_and_profile_plots():
    model = duopoly(cap=4)
    swept = eq.sweep(model, {"demand": [4, 10]})
    for what, values in ((None, [1, 2]), ("cap", [0, 3]), (2 * model["a.q"], [2, 4])):
        assert_allclose(swept.plot(what).axes[0].lines[0].get_ydata(), values, atol=1e-9)
    assert [len(ax.lines) for ax in eq.compare([model], ["newton", "descent"]).plot().axes] == [2, 2]


def facts(result):
    names = "status message method guarantee x gap residual violation iterations evaluations seconds"
    names += " payoffs regret parameters"
    layout = result._layout
    return [
        [getattr(result, name) for name in names.split()],
        [(result[name], tuple(result.bound_multipliers(name))) for name in layout.variables],
        [result.multiplier(name) for name in layout.constraints],
        [vars(record) for record in result.trace],
        str(result),
    ]


@pytest.mark.parametrize(
    ("build", "method"),
    [
        (lambda: model_file("transport"), "auto"),
        (lambda: model_file("unit_disc"), "direct"),
        (lambda: model_file("unit_disc"), "penalty"),
        (lambda: model_file("weak_pareto"), "inexact"),
        (lambda: named_game("NaN"), "newton"),
        (lambda: vi(lambda x: eq.log(x), index=[(1, "a")], upper=-1), "auto"),
    ],
)
def test_a_saved_result_comes_back_exactly(build, method, tmp_path):
    result, path = eq.solve(build(), method), tmp_path / "résultat 1.json"
    result.save(path)
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["status"] == result.status
    assert_equal(facts(eq.load_result(path)), facts(result))
    assert_equal(facts(pickle.loads(pickle.dumps(result))), facts(result))
    eq.load_result(path).save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == path.read_bytes()


def test_format_version_one_still_opens():
    result, model = eq.load_result(SAVED / "result_v1.json"), model_file("river_basin")
    assert (result.solved, result.method, len(result.trace)) == (True, "penalty", result.iterations + 1)
    assert_allclose(result.x, RIVER_BASIN, atol=1e-4)
    assert_allclose(result.multiplier("pollution"), [0.574, 0], atol=1e-3)
    assert result[model["firm1.output"]] == result.x[0]
    assert result.to_frame()["upper"].iloc[0] == np.inf
    assert eq.solve(model, start=result).iterations <= 2
    with pytest.raises(eq.EqModelError, match="needs the model"):
        result[2 * model["firm1.output"]]


def test_checkpoint_version_one_still_resumes(tmp_path):
    (path := tmp_path / "sweep.jsonl").write_bytes((SAVED / "checkpoint_v1.jsonl").read_bytes())
    results = eq.sweep(duopoly(cap=4), {"demand": [4, 7, 10]}, checkpoint=path, max_iterations=0)
    assert_allclose([result["a.q"] for result in results], [1, 2, 2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: "", "empty"),
        (lambda text: '{"x": [1, 2]}', "not an eqmodel result"),
        (lambda text: "\x80\x04pickle", "not an eqmodel result"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer format version 2"),
        (lambda text: text.replace('"held"', '"lost"'), "damaged"),
        (lambda text: text.replace('"shape": [2]', '"shape": [9]'), "damaged"),
    ],
)
def test_a_bad_file_gets_a_clear_error(change, message, tmp_path):
    (tmp_path / "bad.json").write_text(change((SAVED / "result_v1.json").read_text()), encoding="latin-1")
    with pytest.raises(eq.FileError, match=message):
        eq.load_result(tmp_path / "bad.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "result.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"result\.json"):
        eq.solve(duopoly()).save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("result.json", "old")]
