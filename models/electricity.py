"""Three companies run six power plants and sell into one market.

Contreras, Klusch and Krawczyk (2004), with the data of problem A.15 in Facchinei and Kanzow (2009).
The published outputs, good to 0.002, are (46.662, 32.153, 15.004, 22.105, 12.341, 12.341).
"""

import eqmodel as eq

# For each plant: its capacity, its cost for each unit, and its cost for each unit squared.
PLANTS = {
    "north": {"plant1": (80, 2.0, 0.02)},
    "south": {"plant2": (80, 1.75, 0.0175), "plant3": (50, 1.0, 0.0625)},
    "west": {"plant4": (55, 3.25, 0.0083), "plant5": (30, 3.0, 0.025), "plant6": (40, 3.0, 0.025)},
}

model = eq.Game("electricity market")
choke_price = model.parameter("choke_price", 378.4)

companies, output, cost = {}, {}, {}
for name, plants in PLANTS.items():
    capacity, linear, quadratic = zip(*plants.values())
    companies[name] = model.player(name)
    output[name] = companies[name].variable("output", index=list(plants), lower=0, upper=capacity)
    cost[name] = linear @ output[name] + quadratic @ output[name] ** 2

price = choke_price - 2 * sum(made.sum() for made in output.values())

for name, company in companies.items():
    company.maximize(price * output[name].sum() - cost[name])
