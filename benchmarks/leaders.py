"""Leaders on published problems, beside SCIP and ten Scholtes starts, and on random ones against enumeration."""

import json
import statistics
import sys
import warnings
from pathlib import Path

import numpy as np
from leader_problems import best_value, declare, judge, reaches
from measure import HERE, main, report, timed

import eqmodel as eq

sys.path.append(str(HERE.parent / "tests" / "support"))
warnings.simplefilter("ignore", eq.SolveWarning)


def collection(arguments):
    return json.loads(Path(arguments.problems).read_text(encoding="utf-8"))


def is_reached(problem, point):
    return point is not None and (objective := judge(problem, point)) is not None and reaches(problem, objective)


def ours(problem, method="auto"):
    """The seconds from declaration on, the result, and whether it makes a false claim."""
    seconds, result = timed(lambda: eq.solve(declare(problem), method))
    objective = judge(problem, result.x) if result.solved else None
    is_beaten = result.bound is not None and not reaches(problem, result.bound)
    return seconds, result, is_beaten or (result.solved and objective is None)


def published(arguments):
    if not arguments.problems:
        return
    from leader_peers import scholtes, scip

    problems = collection(arguments)
    groups = [
        ("a convex follower", [each for each in problems["bilevel"] if each["follower_convex"]], 49),
        ("a nonconvex follower", [each for each in problems["bilevel"] if not each["follower_convex"]], 30),
        ("MPCCs", problems["mpcc"], 45),
    ]
    times, false_claims = [], 0
    for title, group, target in groups:
        reached, proved = np.zeros(3, dtype=int), 0
        for problem in group:
            seconds, result, is_false = ours(problem)
            peer_seconds, point = timed(lambda problem=problem: scholtes(problem))
            points = result.x if result.solved else None, point, scip(problem, arguments.seconds / 4)[0]
            reached += [is_reached(problem, each) for each in points]
            proved, false_claims = proved + (result.guarantee == "global"), false_claims + is_false
            times.append((seconds, peer_seconds))
        measured = f"{reached[0]} of {len(group)}, {proved} with proof; Scholtes {reached[1]}, SCIP {reached[2]}"
        report(f"best known values, {title}", measured, f">= {target}", reached[0] >= target)
    report("a follower gains, or a bound is beaten", false_claims, "0", not false_claims)
    mine, theirs = map(statistics.median, zip(*times))
    report(
        "median time", f"{mine / theirs:.2f} times Scholtes's ({mine:.2f} s, {theirs:.2f} s)", "<= 1", mine <= theirs
    )


def many_pairs(arguments):
    if not arguments.problems:
        return
    from leader_peers import scip

    for problem in collection(arguments)["linear_quadratic"]:
        pairs = problem["ny"] + len(problem["g"])
        seconds, result, is_false = ours(problem, "global" if pairs <= 50 else "auto")
        title, is_right = (
            f"{problem['name']}, {pairs} pairs",
            result.solved and reaches(problem, result.objective) and not is_false,
        )
        if pairs > 50:
            report(title, f"{result.objective:.2f} in {seconds:.0f} s", f"<= {best_value(problem):.2f}", is_right)
        elif pairs == 50:
            peer_seconds, (_, is_proved) = timed(lambda problem=problem: scip(problem, arguments.seconds))
            theirs = f"SCIP {'in' if is_proved else 'has no proof in'} {peer_seconds:.1f} s"
            is_met = is_right and result.guarantee == "global" and seconds < peer_seconds
            report(title, f"{result.guarantee} in {seconds:.1f} s; {theirs}", "proved sooner", is_met)


def enumeration(arguments):
    from bilevel import LinearQuadratic

    agreed = 0
    for seed in range(arguments.count):
        problem, units = LinearQuadratic(seed), 10 ** np.random.default_rng(seed).uniform(-5, 7, 4)
        optimum = problem.optimum()
        agreed += all(
            problem.agrees(eq.solve(problem.model(each), "global"), optimum, each[2]) for each in (np.ones(4), units)
        )
    report(
        "global equals enumeration, in plain and odd units",
        f"{agreed} of {arguments.count}",
        "all",
        agreed == arguments.count,
    )


if __name__ == "__main__":
    main(
        __doc__,
        [published, many_pairs, enumeration],
        problems={"help": "a JSON file of published problems, as leader_problems.py reads them"},
        seconds={"type": float, "default": 20.0, "help": "SCIP's limit for 50 pairs. Small problems get a quarter"},
        count={"type": int, "default": 200},
    )
