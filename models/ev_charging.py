"""Electric cars choose when to charge. The price rises with the load, and the grid limits their total.

After the aggregative game of Ma, Callaway and Hiskens (2013), with made-up numbers. The limit's multiplier is
the surcharge that would keep the cars within it unasked.
"""

import numpy as np
import pandas as pd

import eqmodel as eq

HOURS = pd.RangeIndex(24, name="hour")
WEAR = 0.002


def random_cars(count):
    random = np.random.default_rng(6)
    columns = {
        "arrive": random.integers(3, 10, count),
        "leave": random.integers(17, 23, count),
        "need": random.uniform(8, 28, count),
        "power": random.choice([3.7, 7.4, 11], count),
    }
    return pd.DataFrame(columns, index=pd.Index([f"ev{number}" for number in range(count)], name="car"))


def build(table):
    count = len(table)
    other_load = pd.Series(count * (3 + 1.5 * np.cos(2 * np.pi * (HOURS - 5) / 24)), HOURS)
    plugged_in = pd.DataFrame({hour: table.power * table.arrive.le(hour) * table.leave.gt(hour) for hour in HOURS})

    game = eq.Game("EV charging")
    cars = game.players("car", index=table.index)
    charge = cars.variable("charge", index=HOURS, lower=0, upper=plugged_in)
    total = charge.sum("car")
    price = 0.05 / count * (other_load + total)
    cars.minimize((price * charge + WEAR * charge**2).sum("hour"))
    cars.subject_to(charge.sum("hour") == table.need, name="need")
    game.shared(total <= game.parameter("limit_per_car", 1.9) * count, name="grid")
    return game


model = build(random_cars(50))
