"""Road traffic typed without Routes, with a flow for each origin and link: a large and degenerate network model."""

import numpy as np

import eqmodel as eq


def build(links, trips, name="road traffic", first_through_node=1):
    """The arguments are those of `build` in models/traffic.py."""
    tail, head, capacity, free_time, b, power, *extra = np.array(links, dtype=float).T
    nodes = {int(node): place for place, node in enumerate(np.unique([tail, head]))}
    trips = {(origin, end): count for (origin, end), count in trips.items() if count and origin != end}
    origins = sorted({origin for origin, _ in trips})
    names = [f"{start:.0f}-{end:.0f} #{number}" for number, (start, end) in enumerate(zip(tail, head), 1)]
    supply = np.zeros((len(origins), len(nodes)))
    for (origin, destination), count in trips.items():
        supply[origins.index(origin), [nodes[origin], nodes[destination]]] += count, -count

    model = eq.VariationalInequality(name)
    growth = model.parameter("growth", 1.0)
    barred = (tail < first_through_node) & (tail != np.array(origins)[:, None])
    flow = model.variable(
        "flow", index=[origins, names], dims=["origin", "link"], lower=0, upper=np.where(barred, 0, np.inf)
    )
    time = free_time * (1 + b * (flow.sum("origin") / capacity) ** power) + sum(extra)
    time = time + model.parameter("toll", 0.0, index=names, dims="link")
    model.operator(flow, eq.stack([time] * len(origins)))
    departing = model.parameter("departing", supply, index=[origins, list(nodes)], dims=["origin", "node"])
    leaving, arriving = (flow.groupby(dict(zip(names, end)), index=list(nodes)).sum() for end in (tail, head))
    model.subject_to(leaving - arriving == growth * departing, name="balance")
    return model
