"""The command line, and model files as people save them."""

import json
import signal
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose
from problems import MODELS, run_python

import eqmodel as eq
from eqmodel._cli import main

RIVER = MODELS / "river_basin.py"
SOURCE = """import eqmodel as eq
model = eq.VariationalInequality("marché")
x = model.variable("x", lower=0)
model.operator(x, model.parameter("b", 1.0) * x - model.parameter("a", 2.0))
"""


@pytest.fixture
def run(capsys):
    def call(*words):
        return main([str(word) for word in words]), *capsys.readouterr()

    return call


@pytest.fixture
def file(tmp_path):
    (folder := tmp_path / "mes modèles").mkdir()
    (path := folder / "un marché.py").write_text(SOURCE, encoding="utf-8")
    return path


def test_the_river_basin_prints_the_published_equilibrium():
    done = run_python("-m", "eqmodel", "solve", RIVER, "--method", "penalty")
    assert (done.returncode, done.stderr) == (0, "")
    values = {words[0]: words[1] for words in map(str.split, done.stdout.splitlines()) if len(words) > 1}
    names = ["firm1.output", "firm2.output", "firm3.output", "pollution[0]", "pollution[1]"]
    assert [round(float(values[name]), 3) for name in names] == [21.145, 16.028, 2.726, 0.574, 0]


def test_set_option_json_and_output(run, file, tmp_path):
    file.write_text(SOURCE + "print('loaded')", encoding="utf-8")
    code, out, _ = run(
        "solve",
        file,
        "--set",
        "a=5",
        "--json",
        "--method",
        "descent",
        "--option",
        "alpha=2",
        "--output",
        tmp_path / "r.json",
    )
    printed = json.loads(out)
    assert (code, printed["status"], printed["trace"][0]["gap"]) == (0, "solved", 4)
    assert printed["variables"]["x"] == eq.load_result(tmp_path / "r.json")["x"] == pytest.approx(5, abs=1e-4)


def test_trace_report_all_and_check(run, tmp_path):
    assert (
        "epsilon"
        in run("solve", MODELS / "unit_disc.py", "--method", "penalty", "--trace", "--report", tmp_path / "r.html")[1]
    )
    assert "unit disc: solved" in (tmp_path / "r.html").read_text()
    found = json.loads(run("solve", MODELS / "bimatrix.py", "--all", "--json")[1])
    assert (found["complete"], len(found["equilibria"])) == (True, 3)
    assert "Nash game with shared constraints" in run("check", RIVER)[1]


def test_unsolved_exits_with_one(run, file):
    for words in (["solve"], ["solve", "--all"], ["sweep", "--vary", "a=1:2:2"]):
        code, _, errors = run(*words, file, "--set", "b=0")
        assert (code, errors) == (1, "")


def test_sweep(run, file, tmp_path):
    flags = ["--output", tmp_path / "t.csv", "--plot", tmp_path / "p.png", "--checkpoint", tmp_path / "c"]
    assert run("sweep", file, "--vary", "a=0:3:4", "--vary", "b=[1, 2]", *flags)[0] == 0
    assert_allclose(
        [float(line.split(",")[-1]) for line in (tmp_path / "t.csv").read_text().splitlines()[1:]],
        [0, 0, 1, 0.5, 2, 1, 3, 1.5],
        atol=1e-9,
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert (
        run_python("-m", "eqmodel", "sweep", file, "--vary", "a=0:3:9", "--jobs", "2").stdout
        == run("sweep", file, "--vary", "a=0:3:9")[1]
    )


def test_sweep_on_a_dask_scheduler(run, file):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        code, out, _ = run("sweep", file, "--vary", "a=0:3:9", "--scheduler", cluster.scheduler_address)
    assert code == 0
    assert "9 of 9 points solved" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve --set a=1,5", "a=1.5"),
        ("solve --set a", "name=value"),
        ("solve --set aa=1", "Did you mean 'a'"),
        ("solve --set a=high", "'high' is neither"),
        ("solve --set a=nan", "NaN"),
        ("solve --method newtn", "Did you mean 'newton'"),
        ("solve --option tol=small", "positive number"),
        ("solve --option method=newton", "own flag"),
        ("solve --all --option tol=1", "no option of --all"),
        ("solve --output nowhere/r.json", "folder that exists"),
        ("solve --data x", "load(path)"),
        ("sweep --vary a=1:2", "start:stop:count"),
        ("sweep --vary a=0:1:9999999999", "limit"),
        ("sweep --vary a=0:1:2 --jobs 0", "at least 1"),
    ],
)
def test_bad_input_exits_with_two(run, file, words, message):
    code, out, errors = run(*words.split(), file)
    assert (code, out) == (2, "")
    assert message in errors


def test_the_model_file_is_never_overwritten(run, file):
    assert run("solve", file, "--output", file)[0] == 2
    assert file.read_text(encoding="utf-8") == SOURCE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(run, file, encoding, newline):
    file.write_text(SOURCE, encoding=encoding, newline=newline)
    code, out, errors = run("solve", file)
    if encoding == "cp1252":
        assert code == 2 and "0xe9" in errors and "UTF-8" in errors
    else:
        assert code == 0 and "marché: solved" in out


def test_a_declared_encoding(run, file):
    file.write_text("# coding: cp1252\n" + SOURCE, encoding="cp1252")
    assert "marché: solved" in run("solve", file)[1]


def test_siblings_and_data_are_found_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for value in (3, 4):
        (folder := tmp_path / str(value)).mkdir()
        (folder / "level.txt").write_text("10")
        (folder / "helper.py").write_text(
            f"from pathlib import Path\nLEVEL = {value} + int(Path('level.txt').read_text())"
        )
        (folder / "m.py").write_text("import helper\n" + SOURCE.replace("2.0", "helper.LEVEL"), encoding="utf-8")
        assert eq.solve(eq.load_model(f"{value}/m.py")).x[0] == pytest.approx(10 + value)


@pytest.mark.parametrize(
    ("addition", "words"),
    [
        ("model.subject_to(0 <= x <= 1)", ["line 5", "0 <= x <= 1)", "two constraints"]),
        ("print(undefined)", ["line 5", "NameError"]),
        ("import absent", ["line 5", "pip install"]),
        ("x = (", ["line 5", "SyntaxError"]),
        ("raise SystemExit(0)", ["line 5", "SystemExit"]),
        ("market = model\ndel model", ["does not define `model`", "model = market"]),
        ("model = 3", ["type int"]),
        ("model.variable('z')", ["'z' has no operator"]),
    ],
)
def test_an_error_shows_the_users_line(run, file, addition, words):
    file.write_text(SOURCE + addition, encoding="utf-16")
    code, _, errors = run("solve", file)
    assert code == 2
    assert all(word in errors for word in words), errors
    assert "Traceback" not in errors and "_language" not in errors


def test_a_missing_file(run):
    assert run("solve", "absent.py")[::2] == (2, "error: There is no model file absent.py. Check the path.\n")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_real_ctrl_c_inside_ipopt():
    code = f"""import eqmodel as eq, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
model = eq.load_model({str(RIVER)!r})
tell = lambda record: record.iteration == 5 and print("running", flush=True)
print(eq.solve(model, "descent", subsolver="ipopt", alpha=20, callback=tell).status)
print(eq.solve(model, "descent", subsolver="ipopt", alpha=0.05).status)"""
    with subprocess.Popen([sys.executable, "-W", "ignore", "-c", code], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "running\n"
        process.send_signal(signal.SIGINT)
        assert process.stdout.read().split() == ["interrupted", "solved"]


OWN_TABLES = """
import pandas as pd
def result_tables(model, result):
    return {"=title\\x1b": pd.Series([result["x"], None], ["=label", "[red]"], name=model.name)}
"""


def test_a_files_own_tables_are_printed_and_written_as_text(run, file, tmp_path):
    file.write_text(SOURCE + OWN_TABLES, encoding="utf-8")
    code, out, _ = run("solve", file, "--set", "a=6", "--output", tmp_path / "own.csv")
    assert code == 0
    assert "=title\\x1b\n        marché\n=label       6\n[red]\n" in out
    written = (tmp_path / "own.csv").read_text(encoding="utf-8").splitlines()
    assert written == ["table,row,column,value", "'=title\x1b,'=label,marché,6.0", "'=title\x1b,[red],marché,"]
    assert json.loads(run("solve", file, "--json")[1])["x"] == [2]


def test_an_unsolved_model_gets_the_usual_summary(run, file):
    file.write_text(SOURCE + OWN_TABLES, encoding="utf-8")
    code, out, _ = run("solve", file, "--set", "b=0", "--option", "max_iterations=5")
    assert code == 1 and "variable" in out and "title" not in out


@pytest.mark.parametrize(
    ("body", "message"), [("return {}[1]", "line 6: result_tables(model, result) failed"), ("return [1]", "a dict of")]
)
def test_faulty_tables_are_reported(run, file, body, message):
    file.write_text(f"{SOURCE}def result_tables(model, result):\n    {body}\n", encoding="utf-8")
    code, _, error = run("solve", file)
    assert code == 2 and message in error


def test_the_data_file_is_never_overwritten(run, file, tmp_path):
    (data := tmp_path / "data.csv").write_text("1")
    file.write_text(SOURCE + "def load(path): return model", encoding="utf-8")
    assert run("solve", file, "--data", data, "--output", data)[0] == 2
    assert data.read_text() == "1"


TAXED = """import eqmodel as eq
model = eq.Game("taxed")
firms, tax = model.players("firm", ["a", "b"]), model.parameter("tax", 0.0)
q = firms.variable("q", lower=0)
firms.maximize((9 - tax - q.sum()) * q)
revenue = tax * q.sum()
def result_tables(model, result):
    return {"<Sales>": result.table(q).round(6).rename("sold").rename_axis("firm")}
"""


def test_the_chosen_value_stands_above_a_files_own_tables(run, file, tmp_path):
    file.write_text(TAXED, encoding="utf-8")
    flags = ["--output", tmp_path / "own.csv", "--report", tmp_path / "own.html"]
    code, out, _ = run("optimize", file, "--over", "tax=0:9", "--maximize", "revenue", *flags)
    assert code == 0 and "tax 4.5 <Sales> firm sold a 1.5" in " ".join(out.split())
    chosen, first, _ = [line.split(",") for line in eq.read_text(tmp_path / "own.csv").splitlines()[1:]]
    assert chosen[:2] == ["Chosen", "tax"] and float(chosen[-1]) == pytest.approx(4.5)
    assert first == ["<Sales>", "a", "sold", "1.5"]
    page = eq.read_text(tmp_path / "own.html")
    assert "&lt;Sales&gt;" in page and ">sold<" in page and "Chosen parameters" in page


def test_a_sweep_stacks_a_files_own_tables(run, file, tmp_path):
    file.write_text(TAXED, encoding="utf-8")
    code, out, _ = run("sweep", file, "--vary", "tax=[0, 3]", "--output", tmp_path / "own.csv")
    assert code == 0 and "tax firm sold 0 a 3 0 b 3 3 a 2 3 b 2" in " ".join(out.split())
    assert eq.read_text(tmp_path / "own.csv").splitlines()[1:] == [
        *(f"Points,{tax},,status,solved" for tax in (0.0, 3.0)),
        *(f"<Sales>,{tax},{firm},sold,{sold}" for tax, sold in ((0.0, 3.0), (3.0, 2.0)) for firm in "ab"),
    ]


def test_a_point_that_is_not_solved_adds_only_its_status_to_a_files_tables(run, file):
    file.write_text(SOURCE + OWN_TABLES, encoding="utf-8")
    code, out, _ = run("sweep", file, "--vary", "b=[0, 1]")
    assert code == 1 and "0 not_equilibrium 1 solved" in " ".join(out.split()) and out.count("=label") == 1


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ("[1, 2]", "a status x[0]"),
        ("[{7: 1}, {7: 2}]", "a[7] status x[0]"),
        (str([[*range(50)], [*range(1, 51)]]), "value 1 solved 1 2 3"),
    ],
)
def test_a_swept_array_takes_one_column_of_the_screen(run, file, values, shown):
    file.write_text(SOURCE.replace('"x",', '"x", 50,').replace("2.0", "[2.0] * 50"), encoding="utf-8")
    out = run("sweep", file, "--vary", f"a={values}")[1]
    assert shown in " ".join(out.split()) and max(map(len, out.splitlines())) < 100


@pytest.mark.parametrize(
    ("name", "kind", "methods"),
    [
        ("entry", "8 variables (4 integer)", "auto."),
        ("stackelberg", "game of 4 players with 1 leader, 4 variables", "auto, reduced, relaxation, global."),
        (
            "road_tolls",
            "variational inequality with 1 leader,",
            "auto, reduced, relaxation. The method 'global' cannot take",
        ),
    ],
)
def test_check_outlines_a_model_with_integers_or_a_leader(run, name, kind, methods):
    code, out, _ = run("check", MODELS / f"{name}.py")
    words = " ".join(out.split())
    assert code == 0 and kind in words and f"The methods that take it: {methods}" in words
    code, _, error = run("check", MODELS / f"{name}.py", "--set", "nothing=1")
    assert code == 2 and "'nothing'" in error


def test_check_outlines_routes_that_are_too_large_to_analyze(run, monkeypatch):
    monkeypatch.setattr("eqmodel._limits.FLOWS_BY_ORIGIN", 1)
    code, out, _ = run("check", MODELS / "traffic.py")
    assert code == 0 and "with Routes" in out and "take it: auto." in out
