"""The benchmarks take minutes, so here they only run in miniature, and nothing is timed."""

import json

import pytest
from problems import ROOT, run_python

PROBLEM = {
    "name": "duopoly",
    "kind": "game",
    "sizes": [1, 1],
    "start": None,
    "lower": [0, 0],
    "upper": [None, None],
    "costs": ["x[0] * (x[0] + x[1] - 9)", "x[1] * (x[0] + x[1] - 9)"],
    "shared": ["x[0] + x[1] - 4"],
    "solutions": [[2, 2]],
    "complete": True,
    "atol": 1e-6,
}


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["default_method.py", "published"], "50 of 50"),
        (
            ["papers.py", "published", "direct", "simplicial", "--instances", "1", "--jobs", "1", "--images", "."],
            "1 solved, 0 refused",
        ),
        (["components.py", "--help"], "all_equilibria"),
    ],
)
def test_runs(words, expected, tmp_path):
    (tmp_path / "problems.json").write_text(json.dumps([PROBLEM]))
    done = run_python(ROOT / "benchmarks" / words[0], *words[1:], "--problems", "problems.json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert expected in done.stdout


@pytest.mark.parametrize(
    ("words", "expected"),
    [(["soundness.py", "--games", "8", "--jobs", "1"], "in 8 games | 0 |"), (["large_models.py", "--help"], "anaheim")],
)
def test_runs_without_outside_data(words, expected):
    done = run_python(ROOT / "benchmarks" / words[0], *words[1:])
    assert done.returncode == 0, done.stderr
    assert expected in done.stdout
