"""A fixed point: income equals spending, in Keynes's cross (1936), with made-up numbers.

Income is (investment + 20) / (1 - 0.8) = 250.
"""

import eqmodel as eq

model = eq.FixedPoint("Keynesian cross")
investment = model.parameter("investment", 30.0)

income = model.variable("income", lower=0, upper=1000)
consumption = 20 + 0.8 * income
model.map(income, consumption + investment)
