"""Sweeps and comparisons, alone and on executors."""

import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import duopoly, dutang, model_file

import eqmodel as eq
from eqmodel import families
from eqmodel._compiler.problem import Problem
from eqmodel._studies import shipping
from eqmodel._studies.sweep import _Job
from eqsolvers import profiles

DEMANDS = np.linspace(0, 20, 41)


def points(results):
    return np.array([result.x for result in results])


def test_follows_the_closed_form_across_kinks():
    results = eq.sweep(duopoly(cap=8), {"demand": DEMANDS})
    assert_allclose(points(results)[:, 0], np.clip((DEMANDS - 1) / 3, 0, 4), atol=1e-9)
    frame = results.to_frame()
    assert_allclose(frame["multiplier(cap)"], np.maximum(DEMANDS - 13, 0), atol=1e-8)
    assert list(frame["demand"]) == list(DEMANDS)
    assert results[20].sensitivity("a.q", "demand") == pytest.approx(1 / 3)
    assert sum(result.iterations for result in results) < 2 * len(results)


def test_the_last_parameter_changes_fastest():
    results = eq.sweep(model_file("minimization"), {"income": [10, 20], "price": [[1, 1], [3, 7]]})
    assert_allclose(points(results), [[3, 7], [1, 1], [6, 14], [2, 2]])
    assert list(results.to_frame()["price[housing]"]) == [1, 7, 1, 7]


def test_it_stays_on_one_branch():
    model = eq.VariationalInequality()
    x = model.variable("x", start=0.5)
    model.operator(x, eq.sin(x - model.parameter("shift", 0.0)))
    shifts = np.linspace(0, 12, 200)
    assert_allclose(points(eq.sweep(model, {"shift": shifts}))[:, 0], shifts, atol=1e-8)


def test_a_failing_point_is_recorded():
    model = eq.VariationalInequality()
    top = model.parameter("top", 1.0)
    x = model.variable("x", lower=0, upper=top)
    model.operator(x, x - 9)
    model.subject_to(x >= 1)
    with pytest.warns(eq.SolveWarning, match="2 of 4") as caught:
        results = eq.sweep(model, {top: [2, -1, 0.5, 3]})
    assert len(caught) == 1
    assert [result.status for result in results] == ["solved", "evaluation_error", "infeasible", "solved"]
    assert "lower bound of 'x'" in str(results[1])
    assert results[3].x[0] == 3


@pytest.mark.parametrize("grid", [{}, {"demand": 3}, {"demand": []}, {"demand": [1, np.nan]}, {"tax": [1]}, [1, 2]])
def test_a_bad_grid_is_refused(grid):
    with pytest.raises((eq.ModelError, TypeError, ValueError), match=r"grid|no parameter"):
        eq.sweep(duopoly(), grid)


def test_processes_give_the_serial_results():
    model, grid = model_file("arrow_debreu"), {"technology": np.linspace(5, 15, 30)}
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        parallel = eq.sweep(model, grid, pool)
    assert np.array_equal(points(parallel), points(eq.sweep(model, grid)))
    assert parallel[7][model["auctioneer.price"]].sum() == pytest.approx(1)


def test_a_worker_compiles_once(monkeypatch):
    compiled, build = [], Problem.__init__
    monkeypatch.setattr(Problem, "__init__", lambda *args: compiled.append(1) or build(*args))
    shipping.unpack.cache_clear()
    with ThreadPoolExecutor(1) as pool:
        eq.sweep(duopoly(), {"demand": DEMANDS}, pool)
    assert len(compiled) == 2


def test_dask_survives_the_loss_of_a_worker():
    from distributed import Client, LocalCluster

    model, grid = model_file("river_basin"), {"limit": np.linspace(20, 200, 400)}
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 100}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        executor, futures, stopped = client.get_executor(), [], threading.Event()
        submit, victim = executor.submit, next(iter(cluster.workers.values()))

        def submit_then_stop_a_worker(*args):
            futures.append(submit(*args))
            if len(futures) == 12:
                futures[0].result()
                cluster.sync(victim.close, timeout=20)
                stopped.set()
            return futures[-1]

        executor.submit = submit_then_stop_a_worker
        parallel = eq.sweep(model, grid, executor)
        assert stopped.is_set() and len(futures) > 12
        assert len(client.nthreads()) == 1
    assert np.array_equal(points(parallel), points(eq.sweep(model, grid)))


@pytest.fixture
def solves(monkeypatch):
    """The demands solved so far. Setting `fail_at` makes that solve raise `error`."""

    class Log(list):
        fail_at, error = None, KeyboardInterrupt

    log, solve = Log(), _Job.solve

    def logged(self, model, point, neighbour):
        if len(log) == log.fail_at:
            raise log.error
        log.append(point["demand"])
        return solve(self, model, point, neighbour)

    monkeypatch.setattr(_Job, "solve", logged)
    return log


@pytest.mark.parametrize("stop", [0, 7, 17])
def test_a_checkpoint_loses_and_repeats_nothing(tmp_path, solves, stop):
    path, solves.fail_at = tmp_path / "sweep.jsonl", stop
    partial = eq.sweep(duopoly(cap=8), {"demand": DEMANDS}, checkpoint=path)
    assert [result.status for result in partial] == ["solved"] * stop + ["interrupted"] * (41 - stop)
    with path.open("a") as file:
        file.write('{"point": 40, "stat')
    solves.fail_at = None
    resumed = eq.sweep(duopoly(cap=8), {"demand": DEMANDS}, checkpoint=path)
    again = eq.sweep(duopoly(cap=8), {"demand": DEMANDS}, checkpoint=path)
    assert solves == list(DEMANDS)
    whole = eq.sweep(duopoly(cap=8), {"demand": DEMANDS})
    assert np.array_equal(points(resumed), points(whole))
    assert again.to_frame().equals(whole.to_frame())


def test_a_workers_failure_keeps_the_other_chunks(tmp_path, monkeypatch):
    path, solve = tmp_path / "sweep.jsonl", _Job.solve
    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool, pytest.raises(ZeroDivisionError):
        patch.setattr(
            _Job,
            "solve",
            lambda job, model, point, last: solve(job, model, point, last) if point["demand"] != 1 else 1 / 0,
        )
        eq.sweep(duopoly(), {"demand": DEMANDS}, pool, checkpoint=path)
    assert len(path.read_text().splitlines()) == 1 + 41 - 6
    assert all(result.solved for result in eq.sweep(duopoly(), {"demand": DEMANDS}, checkpoint=path))


def test_a_checkpoint_of_something_else_is_refused(tmp_path):
    path, grid = tmp_path / "sweep.jsonl", {"limit": [90, 100]}
    eq.sweep(model_file("river_basin"), grid, checkpoint=path)
    saved, changed = path.read_bytes(), model_file("river_basin")
    changed.shared(changed["firm1.output"] <= 5)
    for part, call in {
        "model": lambda: eq.sweep(changed, grid, checkpoint=path),
        "grid": lambda: eq.sweep(model_file("river_basin"), {"limit": [90, 101]}, checkpoint=path),
        "value of a parameter": lambda: eq.sweep(
            model_file("river_basin"), grid, checkpoint=path, parameters={"demand": 4}
        ),
        "method": lambda: eq.sweep(model_file("river_basin"), grid, checkpoint=path, method="newton"),
    }.items():
        with pytest.raises(eq.FileError, match=f"another {part}"):
            call()
    assert path.read_bytes() == saved
    path.write_text("my notes")
    with pytest.raises(eq.FileError, match="not an eqmodel checkpoint"):
        eq.sweep(model_file("river_basin"), grid, checkpoint=path)
    assert path.read_text() == "my notes"


def test_fingerprints_tell_small_changes_apart():
    prints = [
        shipping.fingerprint(model)
        for model in (duopoly(4), duopoly(4), duopoly(4 + 1e-12), duopoly(4, constant=1), duopoly())
    ]
    assert len(set(prints)) == 4 and prints[0] == prints[1]


def test_profiles_by_hand():
    costs = np.array([[10, 20], [30, 10], [np.inf, 60], [np.inf, np.inf]])
    assert_allclose(
        profiles.performance_profile(costs, np.array([1, 2, 3, np.inf])), np.array([[1, 1, 2, 2], [2, 3, 3, 3]]) / 4
    )
    assert_allclose(
        profiles.data_profile(costs, np.array([1, 1, 5, 5]), np.array([5, 10])), np.array([[1, 1], [1, 3]]) / 4
    )


def test_a_comparison_counts_what_each_solve_spent():
    models, methods = (
        [families.quadratic_game(3, 0), duopoly(), dutang()],
        {"newton": {}, "slow": {"method": "descent", "alpha": 5}},
    )
    comparison = eq.compare(models, methods)
    assert list(comparison.costs[1]) == [
        eq.solve(duopoly(), **{"method": name, **options}).evaluations for name, options in methods.items()
    ]
    assert comparison.results[2][1] is None
    assert comparison.performance_profile([1, np.inf])["slow"] == pytest.approx([0, 2 / 3])
    assert comparison.data_profile(1e6)["newton"] == 1
    with ThreadPoolExecutor(2) as pool:
        assert eq.compare(models, methods, pool).to_frame().equals(comparison.to_frame())
    with pytest.raises(eq.ModelError, match="alpah"):
        eq.compare(models, ["descent"], alpah=1)


def test_the_gate_is_the_first_evaluation_that_passes():
    comparison = eq.compare([duopoly()], ["descent"], gate=1e-3, alpha=9)
    trace, cost = comparison.results[0][0].trace, int(comparison.costs[0, 0])
    assert trace[cost - 1].gap <= 1e-3 * trace[0].gap < trace[cost - 2].gap


def test_families_follow_the_papers():
    A = families.quadratic_game(20, 1).data["A"]
    assert np.linalg.eigvalsh(A + A.T).min() > 0 < np.abs(A - A.T).max() <= 2
    data = families.trigonometric_ep(20, 1).data
    assert np.linalg.eigvalsh(data["Q"]).min() >= 0
    for name, low, high in (
        ("P", 0, 3),
        ("Q", 0, 5),
        ("r", -2, 2),
        ("w", 0, 4),
        ("v", 0, 2),
        ("lower", -2, 0),
        ("upper", 1, 3),
    ):
        assert low <= data[name].min() < (low + high) / 2 + (name == "Q") < data[name].max() <= high + 1e-12
    assert np.array_equal(data["P"], families.trigonometric_ep(20, 1).data["P"])


@pytest.mark.parametrize("label", ["coal", 2])
def test_one_entry_is_swept_by_the_form_that_the_error_shows(label):
    """Taken as a list, a dict with whole numbers as keys would be a sweep over those numbers."""
    model = eq.Minimization()
    target = model.parameter("c", [1.0, 5.0], index=[label, 7])
    model.minimize(((model.variable("x", index=[label, 7]) - target) ** 2).sum())
    with pytest.raises(TypeError, match="To vary one entry") as refusal:
        eq.sweep(model, {"c": {label: [20, 30]}})
    grid = eval(str(refusal.value).partition("point: ")[2].rstrip("."), {"values": [20, 30]})
    assert_allclose([result.x for result in eq.sweep(model, grid)], [[20, 5], [30, 5]])
