"""The cost of the parts: the Ipopt bridge, DIRECT, sweeps, the search for all equilibria, and printing."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count

import numpy as np
import peers
import scipy.optimize
from default_method import declare_game
from measure import MODELS, main, medians, peak_bytes, report, timed

import eqmodel as eq
from eqmodel import families
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.problem import Instance
from eqmodel._subsolvers import ipopt
from eqmodel._subsolvers.gap import Gap


def bridge(arguments):
    for n in (5, 50):
        model = families.affine_ep(n)
        points = np.random.default_rng(0).uniform(model.data["lower"], model.data["upper"], (30, n))
        gap = Gap(Instance(compile_model(model)), subsolver="ipopt")
        hand = peers.HandWrittenGap(**model.data, options=ipopt.OPTIONS | {"tol": ipopt.TOLERANCE})
        works = (
            lambda gap=gap, points=points: [gap.evaluate(x).gap for x in points],
            lambda hand=hand, points=points: [hand.gap(x) for x in points],
        )
        assert np.allclose(works[0](), works[1]())
        mine, other = (1000 * seconds / len(points) for seconds in medians(*works))
        measured = f"{mine / other:.2f} times hand-written cyipopt ({mine:.1f} ms, {other:.1f} ms)"
        report(f"a gap through Ipopt, n = {n}", measured, "<= 1.5", mine <= 1.5 * other)


# With this tol no run ends before its budget.
DIRECT = {"method": "direct", "local_search": None, "tol": 1e-300}


def direct(arguments):
    model = families.hard_trigonometric_vi(5)
    P, r, w, v, lower, upper = (model.data[name] for name in ("P", "r", "w", "v", "lower", "upper"))

    def gap(x):
        F = P @ x + r + w * np.sin(v * x)
        move = np.clip(x - F, lower, upper) - x
        return -(F + move / 2) @ move

    def by_scipy():
        options = {"maxfun": 10_000, "maxiter": 10**5, "locally_biased": False, "vol_tol": 0, "len_tol": 0}
        return scipy.optimize.direct(gap, list(zip(lower, upper)), **options).nfev

    works = (lambda: eq.solve(model, max_evaluations=10_000, **DIRECT).evaluations, by_scipy)
    mine, other = (1e6 * seconds / work() for seconds, work in zip(medians(*works), works))
    report(
        "DIRECT, for each evaluation",
        f"{mine / other:.2f} times SciPy's ({mine:.1f} us, {other:.1f} us)",
        "<= 2",
        mine <= 2 * other,
    )
    small, large = (partial(eq.solve, model, max_evaluations=budget, **DIRECT) for budget in (10_000, 100_000))
    assert large().evaluations == 100_000
    seconds, memory = np.divide(*medians(large, small, repeats=3)), peak_bytes(large) / peak_bytes(small)
    report(
        "DIRECT, 100,000 evaluations against 10,000",
        f"{seconds:.1f} times the time, {memory:.1f} times the memory",
        "<= 15",
        max(seconds, memory) <= 15,
    )


def sweeps(arguments):
    A, b = (families.quadratic_game(20).data[name] for name in "Ab")
    cases = {
        "a game of 20 players": (lambda: declare_game(A, b), "b", [b + shift for shift in np.linspace(0, 1, 1000)])
    }
    for name, parameter, low, high in (("river_basin", "limit", 50, 150), ("arrow_debreu", "technology", 5, 15)):
        code = compile((MODELS / f"{name}.py").read_text(encoding="utf-8"), name, "exec")
        cases[name] = (
            lambda code=code: exec(code, scope := {}) or scope["model"],
            parameter,
            np.linspace(low, high, 1000),
        )
    for title, (declare, name, values) in cases.items():
        swept, fresh = medians(
            lambda d=declare, n=name, v=values: eq.sweep(d(), {n: v}),
            lambda d=declare, n=name, v=values: [eq.solve(d(), parameters={n: value}) for value in v],
            repeats=3,
        )
        measured = f"{fresh / swept:.1f} times faster than fresh solves ({swept:.2f} s, {fresh:.1f} s)"
        report(f"a sweep of 1,000 points, {title}", measured, ">= 10", fresh >= 10 * swept)


def processes(arguments):
    model, grid = eq.load_model(MODELS / "cournot.py"), {"market_size": np.linspace(2000, 8000, 3000)}

    def in_parallel():
        with ProcessPoolExecutor(2) as pool:
            eq.sweep(model, grid, pool)

    serial, parallel = medians(lambda: eq.sweep(model, grid), in_parallel, repeats=1)
    measured = f"{serial / parallel:.2f} times faster ({parallel:.1f} s, {serial:.1f} s)"
    report("a sweep of 3,000 Cournot markets on two processes", measured, ">= 1.6", serial >= 1.6 * parallel)


def all_equilibria(arguments):
    """The largest n at which each of five instances is completed within a minute."""
    for family in (families.trigonometric_vi, families.hard_trigonometric_vi):
        reached = ""
        for n in count(2):
            runs = []
            for seed in range(5):
                runs.append(timed(partial(eq.solve_all, family(n, seed), time_limit=60)))
                if not runs[-1][1].complete:
                    break
            if not all(found.complete and seconds <= 60 for seconds, found in runs):
                break
            worst, most = max(seconds for seconds, _ in runs), max(len(found) for _, found in runs)
            reached = f"n = {n} (worst {worst:.0f} s, up to {most:,} equilibria)"
        report(f"solve_all within a minute, {family.__name__}", reached)


def printing(arguments):
    def market(count):
        game = eq.Game()
        firms = game.players("firm", count)
        output = firms.variable("output", lower=0)
        firms.maximize((100 - output.sum()) * output)
        game.shared(output.sum() <= 40)
        return game

    large, small = medians(partial(str, market(1_000_000)), partial(str, market(10)))
    measured = f"{1000 * large:.1f} ms, against {1000 * small:.1f} ms for ten"
    report("printing a game of a million variables", measured, "< 1 s", large < 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", eq.SolveWarning)
    main(__doc__, [bridge, direct, sweeps, processes, all_equilibria, printing])
