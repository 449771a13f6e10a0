"""Slips that a type checker must catch. It is never run: mypy fails if a line does not have the error that it names."""

import math

import eqmodel as eq

game = eq.Game("duopoly")
firm, firms, leader = game.player("firm"), game.players("fringe", 3), game.leader("state")
x, tax = firm.variable("x", 3, lower=0), game.parameter("tax", 1.0)
cap = game.shared(x.sum() <= 4)
result = eq.solve(game)

# Members that do not exist, at the end of each kind of chain.
x.summ()  # type: ignore[attr-defined]
tax.vlaue = 2  # type: ignore[attr-defined]
(2 * x[0] - 1).summ()  # type: ignore[attr-defined]
eq.log(x).summ()  # type: ignore[attr-defined]
eq.maximum(0, x).summ()  # type: ignore[attr-defined]
x.sel(hour=1).shift(day=1).loc[0].summ()  # type: ignore[attr-defined]
x.rolling(hour=3).median()  # type: ignore[attr-defined]
cap.multiplier.summ()  # type: ignore[attr-defined]
firm.maximise(x.sum())  # type: ignore[attr-defined]
game.variable("y")  # type: ignore[attr-defined]
leader.operator(x, x)  # type: ignore[attr-defined]
print(result.staus)  # type: ignore[attr-defined]
print(eq.check(game, result).sovled)  # type: ignore[attr-defined]
print(eq.solve_all(game)[0].staus)  # type: ignore[attr-defined]
print(eq.analyze(game).convex.staus)  # type: ignore[attr-defined]
eq.Gmae()  # type: ignore[attr-defined]

# Keywords.
firm.variable("y", lb=0)  # type: ignore[call-arg]
firm.variable("y", owner={0: "firm"})  # type: ignore[call-arg]
eq.InverseOptimization().variable("y", lb=0)  # type: ignore[call-arg]
x.sum(axes=0)  # type: ignore[call-arg]
eq.solve(game, tolerance=1e-6)  # type: ignore[call-arg]
eq.sweep(game, {"tax": [1]}, alhpa=1)  # type: ignore[call-arg]
game.parameter("cost")  # type: ignore[call-arg]

# A relation for an expression, and the reverse.
firm.maximize(x.sum() <= 4)  # type: ignore[arg-type]
firm.subject_to(x.sum() - 4)  # type: ignore[arg-type]
game.shared(x)  # type: ignore[arg-type]
print((x <= 4) + 1)  # type: ignore[operator]
eq.exp(x <= 4)  # type: ignore[call-overload]
firm.subject_to(x < 4)  # type: ignore[operator]

# Other wrong arguments.
firm.variable(3)  # type: ignore[arg-type]
firm.variable("y", 2.5)  # type: ignore[arg-type]
firm.variable("y", lower="0")  # type: ignore[arg-type]
firm.variable("y", within=eq.Simplex)  # type: ignore[arg-type]
firms.minimize(None)  # type: ignore[arg-type]
print(x + "1")  # type: ignore[operator]
math.log(x[0])  # type: ignore[arg-type]
eq.solve(firm)  # type: ignore[arg-type]
eq.solve(game, tol="1e-6")  # type: ignore[arg-type]
eq.solve(game, search="ful")  # type: ignore[arg-type]
eq.solve(game, "descent", line_search="wolfe")  # type: ignore[arg-type]
eq.solve(game, "descent", regularizer=lambda x, y: (y - x).summ())  # type: ignore[attr-defined]
variable: eq.Variable = tax  # type: ignore[assignment]
