"""Cars and trucks share a town's roads, and some drivers stay at home when the journey takes too long.

A truck takes the room of three cars, and is itself slowed less by them, so no one objective describes the traffic.
Trucks must make their trips. The demand for car trips falls in a straight line with the minutes that they take. All
the numbers are made up.

    eqmodel solve models/cars_and_trucks.py --set truck_toll=6
"""

import pandas as pd

import eqmodel as eq

ROADS = [
    # Both ways: the ends, the minutes when it is empty, and the cars an hour at which that has risen by 15%.
    ("west", "centre", 6, 900),
    ("centre", "east", 6, 900),
    ("north", "centre", 5, 700),
    ("centre", "port", 5, 700),
    ("west", "north", 9, 1400),
    ("north", "east", 9, 1400),
    ("west", "port", 10, 1100),
    ("port", "east", 9, 1100),
]
POSITIONS = {"west": (0, 0), "north": (5, 4), "centre": (5, 0), "port": (5, -4), "east": (10, 0)}

links = pd.DataFrame(
    [(*ends, *rest) for a, b, *rest in ROADS for ends in ((a, b), (b, a))],
    columns=["start", "end", "minutes", "capacity"],
)
links.index = pd.Index(links.start + " to " + links.end, name="link")
pairs = pd.DataFrame(
    [
        # Trucks an hour, the cars an hour if the trip took no time, and the minutes at which none would go.
        ("west", "east", 120, 3000, 50),
        ("east", "west", 80, 1200, 50),
        ("north", "port", 150, 1500, 40),
        ("west", "centre", 20, 900, 30),
        ("port", "centre", 30, 600, 30),
    ],
    columns=["origin", "destination", "trucks", "most_cars", "longest"],
).set_index(["origin", "destination"])

model = eq.Game("cars and trucks")
# In minutes, on every link that enters the centre.
truck_toll = model.parameter("truck_toll", 0.0)

drivers, hauliers = model.player("cars"), model.player("trucks")
trips = drivers.variable("trips", index=pairs.index, lower=0)
cars = drivers.variable("flow", index=links.index, within=eq.Routes(links.start, links.end, trips))
trucks = hauliers.variable("flow", index=links.index, within=eq.Routes(links.start, links.end, pairs.trucks))

car_time = links.minutes * (1 + 0.15 * ((cars + 3 * trucks) / links.capacity) ** 4)
truck_time = 1.2 * links.minutes * (1 + 0.15 * ((0.8 * cars + 3 * trucks) / links.capacity) ** 4)
drivers.operator(cars, car_time)
hauliers.operator(trucks, truck_time + truck_toll * (links.end == "centre"))
# Routes adds each pair's least time to this, so trips are made until the last is worth just the time that it takes.
drivers.operator(trips, -pairs.longest * (1 - trips / pairs.most_cars))
