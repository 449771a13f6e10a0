"""Commitment, ramped bids and markets with computed shift factors, beside linear programs and big-M MILPs."""

import sys
import time
import warnings

import numpy as np
from leader_milps import GAP, RampedBids, Security
from measure import HERE, main, report

import eqmodel as eq

sys.path.append(str(HERE.parent / "tests" / "support"))
warnings.simplefilter("ignore", eq.SolveWarning)


def processor_time(work):
    """The seconds of `work()` in all threads, and what it returns."""
    began, value = time.process_time(), work()
    return time.process_time() - began, value


def is_proved_at(result, value):
    return result.guarantee == "global" and np.isclose(result.objective, value, rtol=10 * GAP, atol=10 * GAP)


def tables(arguments):
    from commitment import best_commitment, table_game

    for size, count in ((3, arguments.count), (10, arguments.count), (50, 3)):
        proved = seconds = 0
        for seed in range(count):
            ours, theirs = np.random.default_rng(seed).integers(0, 10 * size, (2, size, size))
            spent, result = processor_time(lambda ours=ours, theirs=theirs: eq.solve(table_game(ours, theirs)))
            proved, seconds = proved + is_proved_at(result, best_commitment([ours], [theirs])), seconds + spent
        measured = f"{proved} of {count} proved, in {seconds / count:.2f} s each"
        report(f"tables of {size} by {size}", measured, "all", proved == count)


def security(_):
    for targets, types in ((100, 1), (20, 3)):
        problem = Security(targets, types)
        seconds, result = processor_time(lambda problem=problem: eq.solve(problem.model()))
        peer_seconds, best = processor_time(problem.milp)
        measured = f"{result.guarantee} in {seconds:.2f} s; ERASER {peer_seconds:.2f} s"
        report(f"{targets} targets, attacker types: {types}", measured, "proved", is_proved_at(result, best))


def shift_factors(arguments):
    from commitment import GridMarket

    for goal in ("linear", "as bid", "nodal price"):
        agreed = feasible = 0
        for market in map(GridMarket, range(arguments.count)):
            if (rounded := eq.solve(market.model(goal, is_rounded=True))).solved:
                feasible, agreed = feasible + 1, agreed + is_proved_at(eq.solve(market.model(goal)), rounded.objective)
        report(f"computed shift factors, {goal}", f"{agreed} of {feasible} proved", "all", agreed == feasible)


def ramped_bids(arguments):
    for seed in range(arguments.days):
        problem = RampedBids(24, seed)
        seconds, result = processor_time(lambda problem=problem: eq.solve(problem.model()))
        peer_seconds, best = processor_time(problem.milp)
        measured = f"{result.objective:,.0f} in {seconds:.1f} s; the MILP {best:,.0f} in {peer_seconds:.1f} s"
        is_met = result.solved and result.objective >= (1 - GAP) * best and seconds <= 3 * peer_seconds
        report(f"ramped bids over 24 hours, day {seed}", measured, "as much, in <= 3 times its time", is_met)


if __name__ == "__main__":
    main(
        __doc__,
        [tables, security, shift_factors, ramped_bids],
        count={"type": int, "default": 47, "help": "of random tables and markets"},
        days={"type": int, "default": 1, "help": "of random loads for the ramped bids"},
    )
