"""Road traffic in which no driver can shorten a trip by changing route (Wardrop, 1952).

The variable is the flow on each link, and a link's time follows the Bureau of Public Roads' formula. The small
network below is made up. For a network in the TNTP format of Transportation Networks for Research:

    eqmodel solve models/traffic.py --data path/to/SiouxFalls_net.tntp

The trips are read from the file beside it whose name has "trips" in place of "net".
"""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import eqmodel as eq

# From, to, capacity, free-flow time, and the b and power of: time = free-flow time * (1 + b (flow / capacity)^power).
LINKS = [
    (1, 2, 900, 6, 0.15, 4),
    (1, 3, 600, 4, 0.15, 4),
    (3, 2, 400, 1, 0.15, 4),
    (2, 4, 700, 5, 0.15, 4),
    (3, 4, 500, 8, 0.15, 4),
    (4, 1, 800, 9, 0.15, 4),
]
TRIPS = {(1, 4): 1500, (1, 2): 300, (4, 2): 200}


def build(links, trips, name="road traffic", first_through_node=1):
    """Nodes numbered below `first_through_node` are zones, which only their own trips may leave.

    A link may have a seventh number: a fixed cost, such as a toll, in units of time.
    """
    tail, head, capacity, free_time, b, power, *extra = np.array(links, dtype=float).T
    tail, head = tail.astype(int), head.astype(int)
    ends = [f"{start}-{end}" for start, end in zip(tail, head)]
    counts = Counter(ends)
    names = [pair if counts[pair] == 1 else f"{pair} #{number}" for number, pair in enumerate(ends, 1)]
    zones = [node for node in np.unique([tail, head]) if node < first_through_node]
    demand = pd.Series(trips).rename_axis(["origin", "destination"])

    model = eq.VariationalInequality(name)
    growth = model.parameter("growth", 1.0)
    toll = model.parameter("toll", 0.0, index=names, dims="link")
    routes = eq.Routes(tail, head, growth * demand[demand != 0], no_through=zones)
    flow = model.variable("flow", index=names, dims="link", within=routes)
    model.operator(flow, free_time * (1 + b * (flow / capacity) ** power) + sum(extra) + toll)
    return model


def _sections(path):
    """The metadata of a TNTP file, and its other lines with their numbers, without comments."""
    metadata, lines = {}, []
    for number, line in enumerate(eq.read_text(path).split("\n"), 1):
        if tagged := re.match(r"\s*<([^>]+)>(.*)", line):
            metadata[tagged[1].upper()] = _Line(path, number, tagged[2])
        elif line := line.partition("~")[0].strip():
            lines.append(_Line(path, number, line))
    return metadata, lines


class _Line:
    def __init__(self, path, number, text):
        self.place, self.text = f"{path}, line {number}", text

    def fault(self, problem):
        return eq.ModelError(f"{self.place}: {problem}.")

    def numbers(self, words=None):
        words = self.text.replace(";", " ").split() if words is None else words
        for word in words:
            if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word):
                raise self.fault(f"{word!r} is not a number. Use a decimal point, and spaces or tabs between numbers")
        if not words:
            raise self.fault("a number is missing")
        return [float(word) for word in words]


def read_links(path, toll_factor=0, distance_factor=0):
    """The links of a TNTP network file, and its first through node.

    The factors turn a link's toll and length into time, unless the file states its own.
    """
    metadata, lines = _sections(path)
    links = []
    per_toll, per_length = (
        metadata[tag].numbers()[0] if tag in metadata else given
        for tag, given in (("TOLL FACTOR", toll_factor), ("DISTANCE FACTOR", distance_factor))
    )
    for line in lines:
        values = line.numbers()
        if len(values) < 7 or values[2] <= 0 or min(values[4:7]) < 0:
            raise line.fault("a link needs from, to, a positive capacity, length, and a time, b and power >= 0")
        if per_toll and len(values) < 9:
            raise line.fault("the file has a toll factor, so a link needs its toll as its ninth number")
        fixed = per_length * values[3] + (per_toll and per_toll * values[8])
        links.append((*values[:3], *values[4:7], *[fixed] * bool(per_toll or per_length)))
    stated = metadata["NUMBER OF LINKS"].numbers()[0] if "NUMBER OF LINKS" in metadata else len(links)
    if not links or len(links) != stated:
        raise eq.ModelError(f"{path} has {len(links)} links and states {stated:.0f}. It may be truncated.")
    return links, metadata["FIRST THRU NODE"].numbers()[0] if "FIRST THRU NODE" in metadata else 1


def read_trips(path):
    """The number of trips for each origin and destination in a TNTP trips file."""
    metadata, lines = _sections(path)
    trips, origin = {}, None
    for line in lines:
        if line.text.lower().startswith("origin"):
            origin = int(line.numbers(line.text.split()[1:])[0])
            continue
        for entry in filter(str.strip, line.text.split(";")):
            if origin is None or entry.count(":") != 1:
                raise line.fault("expected 'Origin 1', and then entries such as '2 : 100.0;'")
            destination, count = line.numbers([word.strip() for word in entry.split(":")])
            if count < 0 or (origin, destination) in trips:
                raise line.fault(f"the trips from {origin} to {destination:.0f} are negative or given twice")
            trips[origin, int(destination)] = count
    total = sum(trips.values())
    stated = metadata["TOTAL OD FLOW"].numbers()[0] if "TOTAL OD FLOW" in metadata else total
    if not total or abs(total - stated) > 1e-5 * stated + 0.5:
        raise eq.ModelError(f"{path} has {total:g} trips and states {stated:g}. It may be truncated.")
    return trips


def load(path, toll_factor=0, distance_factor=0):
    """The model for a TNTP network file, or for a folder that holds exactly one."""
    path = Path(path)
    networks = [file for file in path.iterdir() if file.name.lower().endswith("_net.tntp")] if path.is_dir() else [path]
    if len(networks) != 1 or not (name := re.fullmatch(r"(.*)net(.*)", networks[0].name, re.IGNORECASE)):
        raise eq.ModelError(f"{path} must be a file such as City_net.tntp, or a folder with exactly one.")
    before, after = name.groups()
    links, first_through_node = read_links(networks[0], toll_factor, distance_factor)
    wanted = networks[0].with_name(f"{before}trips{after}")
    alike = [file for file in wanted.parent.iterdir() if file.name.lower() == wanted.name.lower()]
    trips = read_trips(wanted if wanted.exists() or not alike else alike[0])
    return build(links, trips, before.rstrip("_") or "road traffic", first_through_node)


model = build(LINKS, TRIPS)
