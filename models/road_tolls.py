"""Second-best tolls: a city can charge on its two bridges only, and wants the least total travel time.

Drivers take the quickest route, tolls included. Link times follow the Bureau of Public Roads' formula.
"""

import pandas as pd

import eqmodel as eq

links = pd.DataFrame(
    [
        ("home", "west", 4.0, 30.0),
        ("home", "east", 9.0, 40.0),
        ("west", "east", 1.0, 20.0),
        ("west", "work", 11.0, 35.0),
        ("east", "work", 3.0, 25.0),
        ("home", "work", 22.0, 60.0),
    ],
    columns=["tail", "head", "minutes", "capacity"],
    index=pd.Index(["lane", "avenue", "old bridge", "ring", "new bridge", "motorway"], name="link"),
)
trips = pd.Series({"home": 80.0, "west": 10.0, "east": 0.0, "work": -90.0})
can_toll = links.index.str.endswith("bridge")

model = eq.VariationalInequality("road tolls")
city = model.leader("city")
toll = city.variable("toll", index=links.index, lower=0, upper=30.0 * can_toll)
flow = model.variable("flow", index=links.index, lower=0)

time = links.minutes * (1 + 0.15 * (flow / links.capacity) ** 4)
model.operator(flow, time + toll)
leaving, arriving = (flow.groupby(links[end], index=trips.index).sum() for end in ("tail", "head"))
model.subject_to((leaving - arriving - trips).loc[["home", "west", "east"]] == 0, name="conservation")
city.minimize((time * flow).sum())
