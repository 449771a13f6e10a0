"""The benchmarks take minutes, so here they only run in miniature, and nothing is timed."""

import numpy as np
import papers
import pytest
from literature import PROBLEMS
from literature.problem import reply_residual
from problems import ROOT, run_python

import eqmodel as eq

each_problem = pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)


@each_problem
def test_the_default_solves_a_published_problem(problem):
    result = eq.solve(problem.build())
    assert result.solved, result.message
    assert problem.accepts(result.x)


@each_problem
def test_the_judge_accepts_the_known_solutions_and_not_their_neighbours(problem):
    for solution in np.array(problem.solutions, dtype=float):
        assert problem.accepts(solution, problem.accuracy)
        assert not any(problem.accepts(solution - move) for move in 0.05 * np.eye(len(solution)))


@pytest.mark.parametrize(("x", "expected"), [(2, 0), (1.5, 0.5), (2.25, 0.25), (-3, 3)])
def test_the_residual_of_a_reply(x, expected):
    """Maximise x >= 0 subject to x <= 2."""
    assert reply_residual(np.array([x]), [-1], 0, np.inf, [1], [x - 2]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("default_method.py published --starts 2", "54 of 54"),
        ("papers.py direct simplicial --instances 1 --jobs 1 --images .", "simplicial, n = 10"),
        ("components.py --help", "all_equilibria"),
        ("soundness.py --games 8 --jobs 1", "in 8 games | 0 |"),
        ("leaders.py enumeration --count 3", "3 of 3"),
        ("large_models.py --help", "anaheim"),
    ],
)
def test_runs(command, expected, tmp_path):
    script, *words = command.split()
    done = run_python(ROOT / "benchmarks" / script, *words, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert expected in done.stdout


def test_the_descent_methods_run_on_published_problems(monkeypatch, capsys):
    monkeypatch.setattr(papers, "PROBLEMS", [problem for problem in PROBLEMS if problem.name in ("duopoly", "dutang")])
    papers.published(None)
    assert capsys.readouterr().out.count("1 solved, 1 refused, 0 wrong") == 3
