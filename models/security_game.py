"""A port's guards commit to random patrols, which each kind of intruder observes before it picks a target.

`cover` is the chance that a target is guarded. An intruder that is indifferent picks the target that the port likes
best, as it would if that one were guarded a little less (a strong Stackelberg equilibrium). The numbers are made up.
"""

import pandas as pd

import eqmodel as eq

targets = pd.Index(["ferry", "fuel", "containers", "cruise", "marina"], name="target")
kinds = pd.Index(["smuggler", "saboteur"], name="kind")
odds = pd.Series([0.7, 0.3], kinds)
# For an attack on an unguarded target: what the intruder gains, and what the port loses.
loot = pd.DataFrame([[4.0, 1, 9, 3, 6], [8, 10, 3, 9, 1]], kinds, targets)
damage = pd.DataFrame([[2.0, 1, 5, 2, 2], [16, 20, 6, 24, 2]], kinds, targets)
# On a guarded target the port loses nothing, and the intruder this much.
penalty = pd.Series([5.0, 2.0], kinds)

model = eq.Game("security game")
guards = model.parameter("guards", 2.0)
port, intruders = model.leader("port"), model.players("intruder", index=kinds)
cover = port.variable("cover", index=targets, lower=0, upper=1)
attack = intruders.variable("attack", index=targets, lower=0)

intruders.subject_to(attack.sum("target") == 1, name="one target")
intruders.maximize((attack * (loot - cover * (loot.add(penalty, axis=0)))).sum("target"))
port.subject_to(cover.sum() <= guards, name="guards on duty")
port.minimize((odds * attack * damage * (1 - cover)).sum())
