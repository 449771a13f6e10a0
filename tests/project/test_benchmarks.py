"""The benchmarks take minutes, so here they only run in miniature, and nothing is timed."""

from types import SimpleNamespace

import numpy as np
import papers
import pytest
from disguises import Disguised
from literature import PROBLEMS
from literature.problem import reply_residual
from problems import ROOT, model_scope, run_python
from public import grids, programs, roads, trade
from scipy import sparse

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
        ("soundness.py --games 2 --jobs 1 --kinds many_convex", "| many_convex, 2 games | 2 solved of 2"),
        ("real_data.py grids rts programs traffic", "| grids | not run: give --data"),
        ("cities.py plain classes elastic", "| cities | not run: give --data"),
        ("leaders.py enumeration --count 3", "3 of 3"),
        ("large_leaders.py anaheim", "| Anaheim | not run: give --data"),
        ("calibration.py sensitivities --firms 50", "| exact | met |"),
        ("integers.py brute_force --problems 11", "| market: 1 "),
        ("integer_leaders.py --help", "brute_force"),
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


@pytest.mark.parametrize("form", ["market", "Minimization"])
@pytest.mark.parametrize("units", grids.UNITS)
def test_a_grid_costs_what_its_peer_says_in_any_units(form, units):
    scope = model_scope("grid_market")
    tables = scope["LOAD"], scope["LINES"], scope["OFFERS"].assign(quadratic=0.0)
    model, read = grids.declare(scope, tables, form, units)
    assert read(eq.solve(model)) == pytest.approx(grids.peer(tables, form))


def test_the_trade_model_equals_its_iteration():
    world = trade.World(4, 4)
    model, read = world.declare(model_scope("input_output_trade"), world.tables())
    assert np.allclose(read(eq.solve(model)), world.iterate(), rtol=1e-7, atol=0)


def test_the_judge_of_a_quadratic_program():
    """min |x|^2 / 2 with x0 + x1 >= 2 and x0 <= 0.5, which is at (0.5, 1.5) with a multiplier of 1.5."""
    rows, bounds = (np.array([2.0]), np.array([np.inf])), (np.full(2, -np.inf), np.array([0.5, np.inf]))
    program = programs.Program(sparse.eye_array(2).tocsr(), np.zeros(2), sparse.csr_array([[1.0, 1.0]]), *rows, *bounds)
    model, read = program.declare()
    assert program.is_optimal(*read(eq.solve(model)))
    assert program.is_optimal(np.array([0.5, 1.5]), np.array([-1.5]))
    for x, multiplier in (([1, 1], -1), ([0.4, 1.6], -1.6), ([0.5, 1.6], -1.6), ([0, 0], 0)):
        assert not program.is_optimal(np.array(x, dtype=float), np.array([multiplier], dtype=float))


def test_the_judge_of_traffic():
    """Two routes that take 1 + v and 2 + v, for 3 trips."""
    links, trips = [(1, 2, 1, 1, 1, 1), (1, 3, 2, 2, 1, 1), (3, 2, 1, 0, 0, 1)], {(1, 2): 3.0}
    assert roads.error(links, trips, 1, np.array([2.0, 1, 1])) == pytest.approx(0)
    assert roads.error(links, trips, 1, np.array([3.0, 0, 0])) == pytest.approx(0.5)
    assert roads.error(links, trips, 1, np.array([2.0, 1, 0])) == pytest.approx(1 / 3)


def test_the_judge_of_hard_kinds_refutes_false_claims():
    def claim(game, t, isolated=None):
        x = game.shift + game.scale * t
        return game.false_claim(SimpleNamespace(x=x, solved=True, status="solved", isolated=isolated))

    for kind in ("many_convex", "entropy", "cobb_douglas"):
        game = Disguised(0, kind)
        assert claim(game, game.plain.only) is None
        assert "not isolated" in claim(game, game.plain.only, isolated=False)
        assert game.best_gain(0.9 * game.plain.only + 0.01) > 1e-5
    game = Disguised(0, "capacity")
    assert [claim(game, t) for t in game.plain.known] == [None, None]
    assert "on a continuum" in claim(game, game.plain.known[0], isolated=True)
    for kind in ("pinched", "tangent", "complementary", "economies"):
        game = Disguised(0, kind)
        assert game.best_gain(np.full(len(game.scale), 0.5)) > 1e-5
