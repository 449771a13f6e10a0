"""A finite game in mixed strategies, with three equilibria: try --all.

Von Stengel, in Algorithmic Game Theory (2007). The row player's equilibrium strategies are (1, 0, 0),
(4/5, 1/5, 0) and (0, 1/3, 2/3).
"""

import eqmodel as eq

model = eq.Game("bimatrix game")
row_payoff = model.parameter("row_payoff", [[3, 3], [2, 5], [0, 6]])
column_payoff = model.parameter("column_payoff", [[3, 2], [2, 6], [3, 1]])

row, column = model.player("row"), model.player("column")
p = row.variable("mix", index=["top", "middle", "bottom"], within=eq.Simplex())
q = column.variable("mix", index=["left", "right"], within=eq.Simplex())

row.maximize(p @ row_payoff @ q)
column.maximize(p @ column_payoff @ q)
