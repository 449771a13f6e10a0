"""Leaders and calibration at real size, each beside SciPy around `eq.solve`, in processor time."""

import time
import warnings
from functools import partial
from pathlib import Path

import leader_workloads as problems
import numpy as np
from measure import main, report

import eqmodel as eq

warnings.simplefilter("ignore", eq.SolveWarning)
# Two objectives are the same within this share, or this number for a perfect fit.
SAME, ZERO = 1e-7, 1e-18


def spent(work):
    began = time.process_time()
    value = work()
    return time.process_time() - began, value


def compare(title, build):
    """Each side gets a model of its own, so that both pay for compiling."""
    theirs, reached = spent(build().baseline)
    ours, result = spent((workload := build()).ours)
    is_as_good = result.solved and workload.sense * (result.objective - reached) <= SAME * abs(reached) + ZERO
    measured = f"{result.status}, {result.objective:.9g} in {ours:.1f} s; SciPy {reached:.9g} in {theirs:.1f} s"
    report(title, measured, "as good, in twice the time plus 1 s", is_as_good and ours <= 2 * theirs + 1)


def policies(_):
    compare("the CO2 cap, 24 hours", problems.co2_cap)
    compare("a line's capacity, 24 hours", problems.line_capacity)
    compare("three tariffs", problems.tariffs)


def retail(_):
    for count in (50, 1000):
        compare(f"24 prices for {count:,} cars", partial(problems.retailer, count))


def calibration(_):
    compare("two elasticities", problems.elasticities)
    compare("six numbers from 200 markets", partial(problems.noisy_markets, 200))
    for count in (200, 500):
        compare(f"{count} logit costs", partial(problems.logit_costs, count))


def learning(_):
    compare("the lasso's penalty", problems.lasso)
    compare("a support vector machine's C", problems.support_vectors)


def network(arguments, name):
    if not (path := arguments.data and next(Path(arguments.data).rglob(f"{name}_net.tntp"), None)):
        report(name, "not run: give --data")
    return path


def sioux_falls(arguments):
    if path := network(arguments, "SiouxFalls"):
        for has_routes, way in ((False, "origin"), (True, "Routes")):
            for count in (5, 76):
                compare(f"{count} tolls on Sioux Falls, by {way}", partial(problems.tolls, path, count, has_routes))


def anaheim(arguments):
    if path := network(arguments, "Anaheim"):
        model, flow, total, (_, _, capacity, *_) = problems.road_network(path, has_routes=True)
        plain, untolled = spent(lambda: eq.solve(model))
        upper = 60.0 * np.isin(np.arange(len(capacity)), np.argsort(-untolled[flow] / capacity)[:20])
        ours, result = spent(lambda: eq.optimize(model, {"toll": (0, upper)}, minimize=total))
        reached = f"{result.status}, {result.objective:.7g} from {untolled[total]:.7g}"
        measured = f"{reached} in {ours:.1f} s; one solve {plain:.2f} s"
        report(
            "20 tolls on Anaheim, by Routes", measured, "60 solves plus 5 s", result.solved and ours <= 60 * plain + 5
        )


if __name__ == "__main__":
    main(
        __doc__,
        [policies, retail, calibration, learning, sioux_falls, anaheim],
        data={"help": "a folder that holds the TNTP files of Sioux Falls and Anaheim"},
    )
