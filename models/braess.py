"""Six drivers choose among three routes, and the shortcut makes every one of them slower.

Braess (1968). Two drivers take each route and all need 92 minutes. With the shortcut closed they need 83:
try --set shortcut_time=100.
"""

import eqmodel as eq

model = eq.VariationalInequality("Braess network")
drivers = model.parameter("drivers", 6.0)
shortcut_time = model.parameter("shortcut_time", 10.0)

flow = model.variable("flow", index=["north", "south", "shortcut"], lower=0)
first_bridge = 10 * (flow["north"] + flow["shortcut"])
second_bridge = 10 * (flow["south"] + flow["shortcut"])

time = [
    first_bridge + 50 + flow["north"],
    50 + flow["south"] + second_bridge,
    first_bridge + shortcut_time + flow["shortcut"] + second_bridge,
]
model.operator(flow, time)

# The multiplier is the gain from one more driver: minus the travel time.
everybody = model.subject_to(flow.sum() == drivers, name="everybody")
