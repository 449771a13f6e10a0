"""The reliability and speed of plain solve(model), timed from declaration to checked answer."""

import os
import shutil
import statistics
import subprocess
import sys
from pathlib import Path

import by_origin
import numpy as np
import peers
from literature import PROBLEMS
from literature.problem import random_starts
from measure import MODELS, in_new_process, main, medians, model_file, report, timed

import eqmodel as eq
from eqmodel import families


def published(arguments):
    count, random = len(PROBLEMS), np.random.default_rng(0)
    plain = restarted = 0
    for problem in PROBLEMS:
        model = problem.build()
        results = [eq.solve(model, start=start) for start in [None, *random_starts(model, arguments.starts, random)]]
        right = [result.solved and problem.accepts(result.x) for result in results]
        plain, restarted = plain + right[0], restarted + sum(right[1:])
    report("published problems", f"{plain} of {count} solved", "all", plain == count)
    work, runs = f"the same from {arguments.starts} random starts each", arguments.starts * count
    report(work, f"{restarted:,} of {runs:,}", "99%", restarted >= 0.99 * runs)


def natural_residual(x, P, r, w, v, lower, upper, **unused):
    return np.abs(x - np.clip(x - (P @ x + r + w * np.sin(v * x)), lower, upper)).max()


def hard_family(arguments):
    def run(n, seed):
        model = families.hard_trigonometric_vi(n, seed)
        return model.data, eq.solve(model)

    for n in (5, 10, 20, 50):
        seconds, runs = zip(*(timed(lambda n=n, seed=seed: run(n, seed)) for seed in range(100)))
        solved = sum(result.solved and natural_residual(result.x, **data) < 1e-6 for data, result in runs)
        peer = peers.siconos_count(arguments.siconos, [data for data, _ in runs])
        times = f"median {1000 * statistics.median(seconds):.0f} ms, worst {max(seconds):.2f} s"
        measured = f"{solved} solved ({times}); Siconos {'not installed' if peer is None else peer}"
        report(f"100 hard trigonometric VIs, n = {n}", measured, "all", solved == 100)


def declare_game(A, b):
    game = eq.Game()
    players = [game.player(f"p{i}") for i in range(len(b))]
    x = eq.stack([player.variable("x", lower=-1, upper=1) for player in players])
    shift = game.parameter("b", b)
    for i, player in enumerate(players):
        player.minimize(x[i] * (A[i] @ x) - A[i, i] / 2 * x[i] ** 2 + shift[i] * x[i])
    return game


def games(arguments):
    for n in (5, 20, 50, 300):
        peer, ours, theirs = peers.nashopt_general if n < 300 else peers.nashopt_quadratic, [], []
        # The first game warms both libraries up, and is not counted.
        for seed in range(3 if n == 50 else 4):
            A, b = (families.quadratic_game(n, seed).data[name] for name in "Ab")
            seconds, result = timed(lambda A=A, b=b: eq.solve(declare_game(A, b)))
            assert result.solved
            ours.append(seconds)
            if peers.HAS_NASHOPT:
                seconds, x = timed(lambda A=A, b=b, peer=peer: peer(A, b))
                assert np.abs(x - result.x).max() < 1e-3, "NashOpt found another point"
                theirs.append(seconds)
        work, mine = f"quadratic game, {n} players", statistics.median(ours[1:])
        if not theirs:
            report(work, f"{1000 * mine:.1f} ms; NashOpt not installed")
        elif n < 300:
            other = statistics.median(theirs[1:])
            report(
                work,
                f"{other / mine:.0f} times faster than NashOpt's GNEP ({1000 * mine:.1f} ms, {other:.2f} s)",
                ">= 100",
                other >= 100 * mine,
            )
        else:
            other = statistics.median(theirs[1:])
            report(
                work,
                f"{mine / other:.2f} times the time of NashOpt's GNEP_LQ ({mine:.2f} s, {other:.2f} s)",
                "<= 2",
                mine <= 2 * other,
            )


def many_firms(arguments):
    setup = f"""import eqmodel as eq
scope = {{}}
exec(open({str(MODELS / "large_cournot.py")!r}).read().replace("build(1000)", "build(200)"), scope)
eq.solve(scope["model"])"""
    small, large = (
        np.median([in_new_process(setup, f"assert eq.solve(scope['build']({count})).solved") for _ in range(3)], axis=0)
        for count in (1000, 10_000)
    )
    seconds, added = large[:2] / small[:2]
    report(
        "Cournot, 10,000 firms against 1,000: time",
        f"{seconds:.1f} times ({large[0]:.2f} s, {small[0]:.2f} s)",
        "<= 15",
        seconds <= 15,
    )
    measured = f"{added:.1f} times ({large[1]:.0f} MB, {small[1]:.0f} MB); the process peaks at {large[2]:.0f} MB"
    report("the same: added memory", measured, "<= 15, and 1 GB", added <= 15 and large[2] < 1024)


def sioux_falls(arguments):
    if not arguments.tntp:
        return report("Sioux Falls", "not run: give --tntp")
    traffic, folder = model_file("traffic"), Path(arguments.tntp)
    links, trips = (
        traffic["read_links"](folder / "SiouxFalls_net.tntp")[0],
        traffic["read_trips"](folder / "SiouxFalls_trips.tntp"),
    )
    best = np.loadtxt(folder / "SiouxFalls_flow.tntp", skiprows=1)[:, 2]
    works = (lambda: eq.solve(by_origin.build(links, trips)), lambda: peers.Beckmann(links, trips).solve())
    result = works[0]()
    error, theirs = (np.abs(flows / best - 1).max() for flows in (result["flow"].sum(axis=0), works[1]()))
    measured = f"{error:.0e} from the best known (Ipopt: {theirs:.0e})"
    report(
        f"Sioux Falls, {len(result.x):,} variables: link flows", measured, "<= 1e-6", result.solved and error <= 1e-6
    )
    mine, other = medians(*works, repeats=5)
    report(
        "the same: time",
        f"{mine / other:.1f} times Ipopt on Beckmann's program ({mine:.2f} s, {other:.2f} s)",
        "<= 3",
        mine <= 3 * other,
    )


def solving_again(arguments):
    first, again = [], []
    for seed in range(20):
        A, b = (families.quadratic_game(50, seed).data[name] for name in "Ab")
        seconds, (game, result) = timed(lambda A=A, b=b: (game := declare_game(A, b), eq.solve(game)))
        first.append(seconds)
        seconds, result = timed(
            lambda b=b, game=game, last=result: eq.solve(game, start=last, parameters={"b": b + 1e-3})
        )
        again.append(seconds)
        assert result.solved
    cold, warm = statistics.median(first), statistics.median(again)
    report(
        "solving again, 50 players",
        f"{cold / warm:.0f} times faster ({1000 * warm:.2f} ms, {1000 * cold:.1f} ms)",
        ">= 10",
        cold >= 10 * warm,
    )


def command_line(arguments):
    commands = (
        ["-m", "eqmodel", "solve", MODELS / "river_basin.py"],
        ["-c", "import pyomo.core, scipy.sparse, cyipopt"],
    )
    mine, other = medians(
        *(
            lambda words=words: subprocess.run([sys.executable, *words], check=True, capture_output=True)
            for words in commands
        )
    )
    report(
        "the river basin from the command line",
        f"{mine / other:.2f} times the imports ({mine:.2f} s, {other:.2f} s)",
        "<= 1.3",
        mine <= 1.3 * other,
    )


if __name__ == "__main__":
    main(
        __doc__,
        [published, hard_family, games, many_firms, sioux_falls, solving_again, command_line],
        starts={"type": int, "default": 50, "help": "random starts for each published problem"},
        tntp={"help": "a folder with the Sioux Falls net, trips and flow files"},
        siconos={
            "default": shutil.which("python3", path=os.defpath) or "python3",
            "help": "a Python that can import siconos",
        },
    )
