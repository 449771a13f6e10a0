"""Large and practical models, each beside a peer or the first release. Every timing has a process of its own."""

import time
from pathlib import Path

import by_origin
import numpy as np
import peers
import workloads
from measure import first_release, has, in_new_process, main, model_file, report, report_times, timed

import eqmodel as eq

SETUP = """
import eqmodel as eq, workloads as w
class Begun(Exception): pass
def begin(record): raise Begun
def start(model):
    try: eq.solve(model, callback=begin, progress=False)
    except Begun: pass
def solve(model): assert eq.solve(model, progress=False).solved
solve(w.obstacle(15))
"""
MARKET = (
    SETUP + "import market_peers\nbuild, small, tables = w.market_builder(), w.market_tables(24), w.market_tables({})\n"
)


def best_of(count, *runs):
    """For each (setup, work, source), its quickest run. They take turns, so that a busy moment slows all alike."""
    rounds = [[in_new_process(*run) for run in runs] for _ in range(count)]
    return [min(figures) for figures in zip(*rounds)]


def report_speedup(work, ours, theirs, least):
    measured = f"{theirs / ours:.1f} times faster ({ours:.3g} s, {theirs:.3g} s)"
    report(work, measured, f">= {least}", theirs >= least * ours)


def building(arguments):
    if has("linopy"):
        setup = MARKET.format(8760)
        ours, theirs = best_of(
            2,
            (setup + "start(build(*small))", "start(build(*tables))"),
            (setup + "market_peers.linopy_matrices(*small)", "market_peers.linopy_matrices(*tables)"),
        )
        report_times("the market, 8,760 hours, to the first iteration", ours[0], theirs[0], "linopy to its matrices", 5)
    for title, model in (("Armington, 50 by 20", "armington(50, 20)"), ("an obstacle, 300 by 300", "obstacle(300)")):
        work = f"start(w.{model})"
        ours, theirs = best_of(1, (SETUP, work), (SETUP, work, first_release()))
        report_speedup(f"{title}, to the first iteration", ours[0], theirs[0], 10)


def firms(arguments):
    family, loop, million = best_of(
        1,
        (SETUP, "solve(w.cournot_family(100_000))"),
        (SETUP, "solve(w.cournot_loop(100_000))", first_release()),
        (SETUP, "solve(w.cournot_family(1_000_000))"),
    )
    report_speedup("100,000 Cournot firms as a family, against a loop", family[0], loop[0], 10)
    measured = f"{million[0] / family[0]:.1f} times that ({million[0]:.1f} s), in {million[2]:,.0f} MB"
    report("1,000,000 firms", measured, "<= 15, and 2 GB", million[0] <= 15 * family[0] and million[2] <= 2048)
    curved, linear = best_of(3, *((SETUP, f"solve(w.cournot_family(10_000, {kind}))") for kind in (True, False)))
    report_times("10,000 firms with isoelastic demand, as a family", curved[0], linear[0], "linear demand", 2)
    curved, linear = best_of(2, *((SETUP, f"solve(w.cournot_loop(10_000, {kind}))") for kind in (True, False)))
    report_times("the same, firm by firm", curved[0], linear[0], "linear demand", 2)


def small_models(arguments):
    """The first release's own model files, so that both sides read the same text."""
    folder = first_release() / "models"
    names = sorted(path.stem for path in folder.glob("*.py") if path.stem != "large_cournot")
    read = SETUP + f"codes = [compile(open(f'{folder}/{{n}}.py').read(), n, 'exec') for n in {names}]\n"
    read += "def declared(code): exec(code, scope := {}); return scope['model']\n[solve(declared(c)) for c in codes]\n"
    river = names.index("river_basin")
    # The first release was slow to check the Cournot file, which would flatter the total.
    cases = {
        "the small model files": "for c in codes * 10: c.co_filename == 'cournot' or solve(declared(c))",
        "1,000 firms, typed term by term": "for _ in range(5): solve(w.cournot_loop(1000))",
        "a sweep of 1,000 points": f"eq.sweep(declared(codes[{river}]), {{'limit': range(50, 1050)}})",
        "the command line": "import subprocess; subprocess.run([sys.executable, '-m', 'eqmodel', 'solve', "
        f"{str(folder / 'river_basin.py')!r}], check=True, capture_output=True)",
    }
    for title, work in cases.items():
        ours, theirs = best_of(4, (read, work), (read, work, first_release()))
        report_times(title, ours[0], theirs[0], "the first release", 1.25)


def awkward_models(arguments):
    cases = {
        "`solve_all` on Dutang's game": "assert len(eq.solve_all(w.dutang(), progress=False)) == 4",
        "5,000 nested operations": "solve(w.nested(5000))",
    }
    for title, work in cases.items():
        ours, theirs = best_of(3, (SETUP, work), (SETUP, work, first_release()))
        report_times(title, ours[0], theirs[0], "the first release", 1.25)


def market(arguments):
    if not has("clarabel"):
        return
    import market_peers

    tables = workloads.market_tables(48)
    demand = eq.solve(workloads.market_builder()(*tables))["buyers.demand"]
    assert np.allclose(demand, market_peers.clarabel_demand(*tables), rtol=1e-3)
    for hours, count in ((720, 3), (8760, 1)):
        setup = MARKET.format(hours) + "solve(build(*small)); market_peers.clarabel_demand(*small)"
        ours, theirs = best_of(
            count, (setup, "solve(build(*tables))"), (setup, "market_peers.clarabel_demand(*tables)")
        )
        report_times(f"the Cournot market, {hours:,} hours", ours[0], theirs[0], "Clarabel", 3)
        measured = f"{ours[2] / theirs[2]:.2f} times ({ours[2]:,.0f} MB, {theirs[2]:,.0f} MB)"
        report("the same: the process's peak memory", measured, "<= 1.5", ours[2] <= 1.5 * theirs[2])


def checking(arguments):
    """The checker begins where the last iteration ends."""
    build, tables, shares = workloads.market_builder(), workloads.market_tables(720), []
    for _ in range(5):
        stamps = [time.perf_counter()]
        result = eq.solve(build(*tables), callback=lambda record, stamps=stamps: stamps.append(time.perf_counter()))
        shares.append((time.perf_counter() - stamps[-1]) / (time.perf_counter() - stamps[0]))
    measured = f"{np.median(shares):.0%} of the time, with a {result.guarantee} guarantee"
    report("checking the market at 720 hours", measured, "<= 33%", np.median(shares) <= 1 / 3)


def economies(arguments):
    cases = {
        "Ramsey, 500 periods": ("ramsey(500)", 5),
        "Armington, 50 by 20": ("armington(50, 20)", 5),
        "logit pricing, 200 products": ("logit(200)", 5),
        "a bimatrix game, 200 by 200": ("bimatrix(200)", 5),
        "an obstacle, 300 by 300": ("obstacle(300)", 2),
    }
    for title, (model, least) in cases.items():
        setup = SETUP + "solve(w.logit(20, 2))"
        ours, theirs = best_of(
            1, (setup, f"solve(w.{model})"), (setup, f"eq.solve(w.{model}, time_limit=120)", first_release())
        )
        report_speedup(title, ours[0], theirs[0], least)


def cars(arguments):
    build = model_file("cars")["build"]
    for is_shared in (True, False):
        runs = [timed(lambda steps=steps, kind=is_shared: eq.solve(build(steps, kind))) for steps in range(10, 51)]
        solved = sum(result.solved for _, result in runs)
        measured = f"{solved} of 41 solved (median {np.median([seconds for seconds, _ in runs]):.1f} s)"
        report(
            f"merging cars, 10 to 50 steps, {'shared' if is_shared else 'own'} limits", measured, "all", solved == 41
        )


def anaheim(arguments):
    if not arguments.tntp:
        return report("Anaheim", "not run: give --tntp")
    traffic, folder = model_file("traffic"), Path(arguments.tntp)
    links, first = traffic["read_links"](folder / "Anaheim_net.tntp")
    trips = traffic["read_trips"](folder / "Anaheim_trips.tntp")
    ours, result = timed(lambda: eq.solve(by_origin.build(links, trips, "Anaheim", first), progress=False))
    theirs, flows = timed(peers.Beckmann(links, trips, first).solve)
    known = np.loadtxt(folder / "Anaheim_flow.tntp", skiprows=1)[:, 2]
    error, other = (np.abs(found - known).max() for found in (result["flow"].sum(axis=0), flows))
    measured = f"{error:.0e} vehicles from the best known (Ipopt: {other:.0e})"
    report("Anaheim: link flows", measured, "<= 0.001", result.solved and error <= 1e-3)
    report_times("the same: time", ours, theirs, "Ipopt on Beckmann's program", 1)


if __name__ == "__main__":
    benchmarks = [building, firms, small_models, awkward_models, market, checking, economies, cars, anaheim]
    main(__doc__, benchmarks, tntp={"help": "a folder with Anaheim's net, trips and flow files"})
