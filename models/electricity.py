"""Three companies run six power plants and sell into one market.

Contreras, Klusch and Krawczyk (2004), with the data of problem A.15 in Facchinei and Kanzow (2009).
The published outputs, good to 0.002, are (46.662, 32.153, 15.004, 22.105, 12.341, 12.341).
"""

import pandas as pd

import eqmodel as eq

# `linear` is the cost for each unit, and `quadratic` that for each unit squared.
PLANTS = pd.DataFrame(
    {
        "owner": ["north", "south", "south", "west", "west", "west"],
        "capacity": [80, 80, 50, 55, 30, 40],
        "linear": [2.0, 1.75, 1.0, 3.25, 3.0, 3.0],
        "quadratic": [0.02, 0.0175, 0.0625, 0.0083, 0.025, 0.025],
    },
    index=[f"plant{number}" for number in range(1, 7)],
)

model = eq.Game("electricity market")
choke_price = model.parameter("choke_price", 378.4)

companies = model.players("company", index=PLANTS.owner.unique())
output = companies.variable("output", index=PLANTS.index, owner=PLANTS.owner, lower=0, upper=PLANTS.capacity)
margin = choke_price - 2 * output.sum() - PLANTS.linear - PLANTS.quadratic * output
companies.maximize((margin * output).groupby(PLANTS.owner).sum())
