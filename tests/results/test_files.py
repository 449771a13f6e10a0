"""Saving to odd places, and reading odd files."""

import json
import os
import stat
import threading

import pytest
from problems import best, duopoly, model_scope

import eqmodel as eq

on_posix = pytest.mark.skipif(os.name != "posix", reason="pipes and modes")


@on_posix
def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    heard = []
    reader = threading.Thread(target=lambda: heard.append(pipe.read_text()), daemon=True)
    reader.start()
    eq.solve(duopoly()).save(pipe)
    reader.join(5)
    assert pipe.is_fifo()
    assert json.loads(heard[0])["status"] == "solved"


@on_posix
def test_a_private_file_stays_private_throughout(tmp_path, monkeypatch):
    (path := tmp_path / "result.json").touch(0o600)
    modes = []
    monkeypatch.setattr(os, "fsync", lambda file: modes.append(stat.S_IMODE(os.fstat(file).st_mode)))
    eq.solve(duopoly()).save(path)
    assert [*modes, stat.S_IMODE(path.stat().st_mode)] == [0o600, 0o600]


@pytest.mark.parametrize("options", [{}, {"method": "descent", "subsolver": "ipopt"}])
def test_a_constraint_on_parameters_alone(options, tmp_path):
    model = best(lambda x: (x - 1) ** 2, upper=3)
    model.subject_to(model.parameter("p", 1.0) <= 2)
    eq.solve(model, **options).save(tmp_path / "result.json")
    assert eq.load_result(tmp_path / "result.json").x == pytest.approx([1], abs=1e-4)
    assert eq.solve(model, parameters={"p": 3}, **options).status == "infeasible"


def test_a_sweeps_plot_of_an_expression_has_a_readable_axis():
    model = duopoly()
    figure = eq.sweep(model, {"demand": [9, 10]}).plot(model["a.q"] + model["b.q"])
    assert figure.axes[0].get_ylabel() == "a.q + b.q"


def test_tolls_and_distances_of_a_road_network_count(tmp_path):
    links = "1 2 10 0 5 0.5 1 0 100 1 ;\n1 2 10 4 5 0.5 1 0 0 1 ;\n"
    (tmp_path / "Town_Net.TNTP").write_text(f"<TOLL FACTOR> 0.02\n<DISTANCE FACTOR> 0.25\n{links}")
    (tmp_path / "Town_Trips.TNTP").write_text("Origin 1\n2 : 20;\n")
    # 5 + a / 4 + 2 = 5 + b / 4 + 1, with a + b = 20.
    assert eq.solve(model_scope("traffic")["load"](tmp_path)).x == pytest.approx([8, 12])
