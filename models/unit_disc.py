"""A Ky Fan inequality on the unit disc, whose only solution is (0, 0).

Example 2.1 of Bigi and Passacantando, Descent and penalization techniques for equilibrium problems with
nonlinear constraints. The start lies in the box D but outside the disc, as the penalty methods allow.
"""

import eqmodel as eq

model = eq.EquilibriumProblem("unit disc")
radius = model.parameter("radius", 1.0)

x = model.variable("x", 2, lower=-1, upper=1, start=[1, 1])
y = model.deviation(x)

model.bifunction((x[0] + x[1]) * y[0] + (x[1] - x[0]) * y[1] - x[0] ** 2 - x[1] ** 2)
disc = model.subject_to(x @ x <= radius**2, name="disc")
