"""One decision maker: a household with the utility of Cobb and Douglas (1928), with made-up numbers.

It spends the shares 0.3 and 0.7 of its income, and the budget's multiplier is 1 / income.
"""

import eqmodel as eq

GOODS = ["food", "housing"]

model = eq.Minimization("household")
income = model.parameter("income", 100.0)
price = model.parameter("price", [2.0, 5.0], index=GOODS)

bought = model.variable("bought", index=GOODS, lower=0)
model.maximize([0.3, 0.7] @ eq.log(bought))
budget = model.subject_to(price @ bought <= income, name="budget")
