"""Public data, from declaration to checked answer, beside the specialist for each. Every timing has its own process.

--data names a folder with pglib/*.m (Power Grid Lib), rts/*.csv (RTS-GMLC), qp/*.mat (Maros and Meszaros) and
tntp/Berlin-Tiergarten (Transportation Networks for Research). The mergers' data come with pyblp.
"""

import importlib
import statistics
from functools import partial
from pathlib import Path

import by_origin
import numpy as np
import peers
from measure import has, main, model_file, report
from public import grids as dc
from public import roads
from public.hourly import HourlyMarket
from public.isolated import time_ours, time_peer
from public.mergers import Merger
from public.power_flow import PowerFlow
from public.programs import Program
from public.trade import ROUNDS, World

# Relative to the largest entry of an answer. An interior-point peer knows a cost far better than the quantities.
SAME, SAME_QUANTITIES = 1e-6, 1e-3


def files(arguments, work, pattern, by_case=True):
    """The data files of the chosen cases, smallest first."""
    found = sorted(arguments.data.glob(pattern), key=lambda path: path.stat().st_size) if arguments.data else []
    if not found:
        report(work, f"not run: give --data, with {pattern}")
    return [path for path in found if not by_case or is_chosen(arguments, path.stem)]


def is_chosen(arguments, name):
    return not arguments.case or any(name.lower().endswith(case.lower()) for case in arguments.case)


def can_import(peer):
    """Imports it here, so that no timing includes that."""
    return has(peer) and bool(importlib.import_module(peer))


def ending(timing):
    return f"{timing.status} in {timing.seconds:.3g} s" if timing.seconds < np.inf else timing.status


def compared(ours, theirs, peer, tolerance=SAME):
    """The words for two timings, and whether ours gave an answer that the peer's does not refute."""
    if ours.value is None:
        return f"{ending(ours)}. {ours.message[:150]}", False
    if theirs.value is None:
        return f"solved in {ours.seconds:.3g} s; {peer} gave no answer ({theirs.message[:80]})", True
    error = np.max(np.abs(ours.value - theirs.value)) / np.max(np.abs(theirs.value))
    times = f"{ours.seconds / theirs.seconds:.2f} times {peer} ({ours.seconds:.3g} s, {theirs.seconds:.3g} s)"
    return f"{times}; the answers differ by {error:.0e}", bool(error <= tolerance)


def race(arguments, work, declare, solve, peer, most, tolerance=SAME):
    ours, theirs = time_ours(declare, arguments.limit), time_peer(solve, arguments.limit)
    measured, is_right = compared(ours, theirs, peer, tolerance)
    report(
        work, measured, f"<= {most}", is_right and theirs.value is not None and ours.seconds <= most * theirs.seconds
    )
    return ours


def grids(arguments):
    paths = files(arguments, "grids", "pglib/*.m")
    if not paths or not can_import("clarabel"):
        return
    grid_market, ratios, solved, count = model_file("grid_market"), [], 0, 0
    for path in paths:
        tables = grid_market["read_case"](path)
        for form in arguments.forms:
            theirs = time_peer(partial(dc.peer, tables, form), arguments.limit)
            for units in arguments.units:
                ours = time_ours(partial(dc.declare, grid_market, tables, form, units), arguments.limit)
                tolerance = SAME_QUANTITIES if form == "Cournot" else SAME
                measured, is_right = compared(ours, theirs, dc.peer_name(tables, form), tolerance)
                report(f"{path.stem.removeprefix('pglib_opf_')}, {form}, {units}", measured, "solved", is_right)
                solved, count = solved + is_right, count + 1
                if theirs.value is not None:
                    ratios.append(ours.seconds / theirs.seconds if is_right else np.inf)
    report("grids", f"{solved} of {count} solved", "all", solved == count)
    median = statistics.median(ratios or [np.inf])
    report(
        "the same: median time",
        f"{median:.2f} times the peer (worst {max(ratios, default=np.inf):.1f})",
        "<= 3",
        median <= 3,
    )


def rts(arguments):
    for path in files(arguments, "RTS-GMLC", "rts/bus.csv", by_case=False):
        for hours in arguments.hours:
            market = HourlyMarket(path.parent, hours)
            race(arguments, f"RTS-GMLC, {hours} hours", market.declare, market.peer, "HiGHS", 1.5)


def programs(arguments):
    """Each has a solution, so a proof that it has none is as false as a wrong solution."""
    paths = files(arguments, "quadratic programs", "qp/*.mat")
    if not paths or not can_import("piqp"):
        return
    quick, false, late = [], [], []
    for path in paths:
        program, limit = Program.from_file(path), min(arguments.limit, 15)
        ours, theirs = time_ours(program.declare, limit), time_peer(program.by_piqp, limit)
        is_right = ours.value is not None and (
            program.is_optimal(*ours.value)
            or (theirs.value is not None and program.matches(ours.value[0], theirs.value))
        )
        is_false = not is_right and ours.status in ("solved", "infeasible", "not_equilibrium")
        for names, belongs in ((quick, is_right and ours.seconds <= 5), (false, is_false), (late, ours.seconds > 10)):
            names += [path.stem] * belongs
        peer = "no answer" if theirs.value is None else f"{theirs.seconds:.3g} s"
        verdict = f"{'FALSELY ' * is_false}{ending(ours)} (PIQP: {peer})"
        report(path.stem, verdict if is_right else f"{verdict}. {ours.message[:200]}")
    measured = f"{len(quick)} of {len(paths)}"
    report("quadratic programs solved within 5 s", measured, ">= 59 of 65", 65 * len(quick) >= 59 * len(paths))
    report("the same: false statuses", ", ".join(false) or "none", "none", not false)
    report("the same: not ended within 10 s", ", ".join(late) or "none", "none", not late)


def mergers(arguments):
    if not can_import("pyblp"):
        return
    for name, most in (("Nevo", 10), ("BLP", 15)):
        if is_chosen(arguments, name):
            merger = Merger(name, arguments.markets)
            declare = partial(merger.declare, model_file("mixed_logit_merger"))
            ours = race(
                arguments, f"{name}'s merger, {len(merger.products):,} prices", declare, merger.peer, "pyblp", most
            )
            report("the same: added memory", f"{ours.added_megabytes:,.0f} MB", "<= 800", ours.added_megabytes <= 800)
            for who, prices in (("pyblp's", merger.peer()), ("our", ours.value)):
                if prices is not None:
                    gains = merger.gains(prices)
                    measured = f"in {(gains > 1e-9).sum()} of {len(gains)} markets, up to {gains.max():.1%}"
                    report(f"the same: at {who} prices, a seller gains by raising one", measured)


def power_flow(arguments):
    for path in files(arguments, "AC power flow", "pglib/*.m" if arguments.case else "pglib/*case118_ieee.m"):
        if can_import("casadi"):
            case = PowerFlow(model_file("grid_market")["CaseFile"](path))
            race(arguments, f"AC {path.stem.removeprefix('pglib_opf_')}", case.declare, case.peer, "Ipopt", 5)


def trade(arguments):
    world = World(*arguments.world)
    declare = partial(world.declare, model_file("input_output_trade"), world.tables())
    work = "trade, {} countries by {} sectors".format(*arguments.world)
    ours = race(arguments, work, declare, world.iterate, f"{ROUNDS} rounds of the fixed-point iteration", 5)
    stopped = time_peer(partial(world.iterate, 1e-9), arguments.limit)
    report("the same", compared(ours, stopped, "the iteration, stopped at an error of 1e-9")[0])


def traffic(arguments):
    pattern = "tntp/*/*_net.tntp" if arguments.case else "tntp/Berlin-Tiergarten/*_net.tntp"
    for path in files(arguments, "road traffic", pattern, by_case=False):
        if not is_chosen(arguments, path.parent.name):
            continue
        file = model_file("traffic")
        (links, first), trips = file["read_links"](path), file["read_trips"](next(path.parent.glob("*_trips.tntp")))

        def declare(network=(links, trips, path.parent.name, first)):
            return by_origin.build(*network), lambda result: result["flow"].sum(axis=0)

        timings = {
            "eqmodel": time_ours(declare, arguments.limit),
            "Ipopt on Beckmann's program": time_peer(
                lambda n=(links, trips, first): peers.Beckmann(*n).solve(), arguments.limit
            ),
        }
        for name, timing in timings.items():
            error = np.inf if timing.value is None else roads.error(links, trips, first, timing.value)
            measured = f"{ending(timing)}, to a relative gap of {error:.0e}"
            target = ("<= 1e-8", error <= 1e-8) if name == "eqmodel" else ()
            report(f"{path.parent.name} by origin: {name}", measured, *target)


if __name__ == "__main__":
    main(
        __doc__,
        [grids, rts, programs, mergers, power_flow, trade, traffic],
        data={"type": Path, "metavar": "FOLDER"},
        case={"nargs": "+", "help": "only the cases whose names end so, such as 118_ieee, QSHELL or Nevo"},
        forms={"nargs": "+", "default": dc.FORMS, "choices": dc.FORMS},
        units={"nargs": "+", "default": [*dc.UNITS], "choices": dc.UNITS, "help": "kW goes with millions of dollars"},
        hours={"nargs": "+", "type": int, "default": [168, 720], "help": "of RTS-GMLC"},
        markets={"type": int, "help": "only the first so many markets of a merger"},
        world={"nargs": 2, "type": int, "default": [31, 40], "metavar": ("COUNTRIES", "SECTORS")},
        limit={"type": float, "default": 120, "help": "seconds, after which a process is ended"},
    )
