"""Several objectives: a site for a clinic that two towns both want near, with made-up numbers.

The weak Pareto points are the segment between the towns. The form is that of section 2 of Lucidi,
Passacantando and Rinaldi, Solving non-monotone equilibrium problems via a DIRECT-type approach.
"""

import eqmodel as eq

model = eq.WeakPareto("clinic")
towns = model.parameter("towns", [[0.0, 0.0], [4.0, 2.0]])

site = model.variable("site", index=["east", "north"], lower=-5, upper=5, start=[0, 4])
for town in towns:
    model.minimize(((site - town) ** 2).sum())
