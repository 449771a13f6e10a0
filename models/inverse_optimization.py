"""Inverse optimisation: what does a central bank care about, if it sets the rate that we see?

Prices want a rate of 6 and jobs a rate of 1, so a rate of 4 reveals the weights (0.6, 0.4). The numbers are
made up. The form is that of section 2 of Lucidi, Passacantando and Rinaldi, Solving non-monotone equilibrium
problems via a DIRECT-type approach.
"""

import eqmodel as eq

model = eq.InverseOptimization("central bank")
observed = model.parameter("observed", 4.0)

rate = model.variable("rate", lower=0, upper=10)
weights = model.minimize([(rate - 6) ** 2, (rate - 1) ** 2])
model.require(rate == observed)
