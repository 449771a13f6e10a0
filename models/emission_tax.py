"""Cournot firms that pay a tax on their emissions. The regulator's tax weighs the damage against lost output.

eqmodel optimize models/emission_tax.py --over tax=0:100 --maximize welfare --subject-to target
"""

import pandas as pd

import eqmodel as eq

plants = pd.DataFrame(
    {"cost": [10.0, 18.0, 30.0, 45.0], "co2": [1.0, 0.8, 0.4, 0.0], "capacity": [30.0, 25.0, 20.0, 15.0]},
    index=pd.Index(["lignite", "coal", "gas", "biomass"], name="plant"),
)

model = eq.Game("emission tax")
tax, damage = model.parameter("tax", 0.0), model.parameter("damage", 50.0)
firms = model.players("firm", index=plants.index)
q = firms.variable("q", lower=0, upper=plants.capacity)

total, emissions = q.sum(), (plants.co2 * q).sum()
firms.maximize((120 - total - plants.cost - tax * plants.co2) * q)

# What consumers would pay for the output, less its cost and its damage. The tax only moves money.
welfare = 120 * total - total**2 / 2 - (plants.cost * q).sum() - damage * emissions
target = emissions <= 25
