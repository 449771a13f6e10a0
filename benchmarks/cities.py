"""Routes on the cities of Transportation Networks for Research, from declaration to checked answer.

python benchmarks/cities.py --data FOLDER --baseline FILE

FILE is a script that generates routes for separable costs and fixed demand. It has `read(path)`, a class `Network`
with `cost(flow)`, and `equilibrium(network)`.
"""

import logging
import os
import runpy
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from measure import has, main, model_file, report
from public import roads
from public.isolated import time_ours, time_peer

import eqmodel as eq

# Minutes for each cent of toll and each mile, as the data's own notes give them.
FACTORS = {"ChicagoSketch": (0.02, 0.04)}
LIMIT = 300


class City(NamedTuple):
    name: str
    path: Path
    links: list
    trips: dict
    first: int


def cities(arguments, only=""):
    if not arguments.data:
        report("cities", "not run: give --data")
        return
    file = model_file("traffic")
    for path in sorted(Path(arguments.data).rglob("*_net.tntp"), key=lambda path: path.stat().st_size):
        name = path.name.removesuffix("_net.tntp")
        if only in name and (not arguments.city or name in arguments.city):
            links, first = file["read_links"](path, *FACTORS.get(name, ()))
            yield City(name, path, links, file["read_trips"](path.with_name(f"{name}_trips.tntp")), first)


def time_plain(city):
    build = model_file("traffic")["build"]
    return time_ours(lambda: (build(city.links, city.trips, city.name, city.first), lambda result: result.x), LIMIT)


def gap_of(city, flows):
    return np.inf if flows is None else roads.error(city.links, city.trips, city.first, flows)


def plain(arguments):
    for city in cities(arguments):
        ours = time_plain(city)
        gap = gap_of(city, ours.value)
        measured = f"{ours.seconds:.2f} s and {ours.added_megabytes:.0f} MB, to a gap of {gap:.0e}"
        report(city.name, measured, "<= 1e-12, 1 GB", gap <= 1e-12 and ours.added_megabytes < 1000)
        if arguments.baseline:
            theirs = time_peer(baseline(arguments.baseline, city), LIMIT)
            measured = f"{ours.seconds / theirs.seconds:.2f} times the script ({theirs.seconds:.2f} s)"
            report("the same", measured, "<= 2 times + 0.2 s", ours.seconds <= 2 * theirs.seconds + 0.2)
        if (published := city.path.with_name(f"{city.name}_flow.tntp")).exists() and ours.value is not None:
            known, (*_, free, b, power) = np.loadtxt(published, skiprows=1)[:, 2], np.array(city.links).T[:6]
            # Only where a link's time rises with its flow is that flow unique.
            error = np.abs(ours.value - known)[free * b * power > 0].max()
            report("the same", f"{error:.0e} vehicles from the published flows", "<= 0.05", error <= 0.05)


def baseline(path, city):
    script = runpy.run_path(path)
    fixed, data = sum(np.array(city.links).T[6:]), script["read"](city.path)

    class Network(script["Network"]):
        def cost(self, flow):
            return super().cost(flow) + fixed

    return lambda: script["equilibrium"](Network(*data))


def aequilibrae(arguments):
    for city in cities(arguments) if has("aequilibrae") else ():
        theirs = time_peer(lambda city=city: frank_wolfe(city), LIMIT)
        measured = theirs.message or f"{theirs.seconds:.2f} s, to a gap of {gap_of(city, theirs.value):.0e}"
        report(f"{city.name}: AequilibraE", measured)


def frank_wolfe(city, rounds=200):
    """Its best method, the biconjugate one, on one core."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    logging.disable()
    tail, head, capacity, free, b, power, *fixed = np.array(city.links).T
    ids, zones = np.arange(1, len(tail) + 1), np.arange(1, max(map(max, city.trips)) + 1)
    # It takes no time of 0 and no power under 1. A fixed cost joins the time, and b makes up for it.
    time = np.maximum(free + sum(fixed), 1e-9)
    columns = {"time": time, "capacity": capacity, "b": b * free / time, "power": np.maximum(power, 1)}
    graph = Graph()
    graph.network = pd.DataFrame(columns).assign(
        link_id=ids, a_node=tail.astype(int), b_node=head.astype(int), direction=1
    )
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(city.first > 1)
    demand = AequilibraeMatrix()
    demand.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    demand.index[:] = zones
    demand.matrices[:, :, 0] = pd.Series(city.trips).unstack().reindex(index=zones, columns=zones).fillna(0)
    demand.computational_view(["trips"])
    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("cars", graph, demand)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(1)
    assignment.max_iter, assignment.rgap_target = rounds, 1e-12
    assignment.execute()
    return assignment.results().PCE_tot.reindex(ids).fillna(0).to_numpy()


def network_of(city):
    """A function from trips to their Routes, and one from loads to times."""
    tail, head, capacity, free, b, power = np.array(city.links).T[:6]
    zones = [node for node in np.unique([tail, head]) if node < city.first]
    return (
        lambda trips: eq.Routes(tail, head, trips, no_through=zones),
        lambda load: free * (1 + b * (load / capacity) ** power),
    )


def report_variant(city, work, declare, error_of):
    usual, ours = time_plain(city), time_ours(declare, LIMIT)
    error = np.inf if ours.value is None else error_of(*ours.value)
    measured = f"{ours.seconds / usual.seconds:.1f} times the plain problem ({ours.seconds:.2f} s), error {error:.0e}"
    report(f"{city.name}: {work}", measured, "<= 10, 1e-12", ours.seconds <= 10 * usual.seconds and error <= 1e-12)


def classes(arguments):
    for city in cities(arguments, "Anaheim"):
        (routes, time), trips = network_of(city), pd.Series(city.trips)

        def times(cars, trucks, time=time):
            return time(cars + 2 * trucks), 1.2 * time(0.5 * cars + 2.5 * trucks)

        def declare(routes=routes, trips=trips, times=times):
            model = eq.VariationalInequality()
            flows = [
                model.variable(name, within=routes(share * trips)) for name, share in (("car", 0.8), ("truck", 0.1))
            ]
            for flow, cost in zip(flows, times(*flows)):
                model.operator(flow, cost)
            return model, lambda result: [result[flow] for flow in flows]

        def error(*flows, city=city, trips=trips, times=times):
            both = zip((0.8, 0.1), flows, times(*flows))
            return max(roads.error(city.links, dict(s * trips), city.first, flow, cost) for s, flow, cost in both)

        report_variant(city, "cars and trucks, with asymmetric costs", declare, error)


def elastic(arguments):
    """Demand falls in a straight line, from 1.5 times the published trips to none at 4 times the empty roads' time."""
    for city in cities(arguments, "Barcelona"):
        (routes, time), trips = network_of(city), pd.Series(city.trips)
        trips = trips[(trips > 0) & np.not_equal(*zip(*trips.index))]
        longest = 4 * roads.least_times(city.links, list(trips.index), city.first, time(0.0))

        def declare(routes=routes, time=time, trips=trips, longest=longest):
            model = eq.VariationalInequality()
            demand = model.variable("demand", index=trips.index, lower=0)
            flow = model.variable("flow", within=routes(demand))
            model.operator(flow, time(flow))
            model.operator(demand, -longest * (1 - demand / (1.5 * trips)))
            return model, lambda result: (result[flow], result[demand])

        def error(flow, demand, city=city, time=time, trips=trips, longest=longest):
            least = roads.least_times(city.links, list(trips.index), city.first, time(flow))
            off = np.abs(demand / (1.5 * trips) - np.maximum(1 - least / longest, 0)).max()
            return max(off, roads.error(city.links, dict(zip(trips.index, demand)), city.first, flow))

        report_variant(city, "elastic demand", declare, error)


if __name__ == "__main__":
    main(
        __doc__,
        [plain, classes, elastic, aequilibrae],
        data={"help": "a folder with the networks' TNTP files, at any depth"},
        baseline={"help": "the script to compare with"},
        city={"nargs": "*", "help": "only these, such as Anaheim"},
    )
