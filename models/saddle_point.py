"""A saddle point: rock, paper, scissors, where a win with rock pays `stake` (von Neumann, 1928).

Both players mix in the proportions 1 : stake : 1, and the game's value is 0.
"""

import eqmodel as eq

HANDS = ["rock", "paper", "scissors"]

model = eq.SaddlePoint("rock, paper, scissors")
stake = model.parameter("stake", 2.0)

mine = model.maximizer.variable("mix", index=HANDS, within=eq.Simplex())
yours = model.minimizer.variable("mix", index=HANDS, within=eq.Simplex())

winnings = eq.stack([[0, -1, stake], [1, 0, -1], [-stake, 1, 0]])
model.objective(mine @ winnings @ yours)
