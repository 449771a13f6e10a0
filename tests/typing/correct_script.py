"""What users may write, and the types that it has. mypy must pass it, and test_public_types.py runs it."""

from typing import assert_type

import numpy as np
import pandas as pd

import eqmodel as eq

data = pd.DataFrame({"cost": [1.0, 4.0]}, index=["Ada", "Bo"])
game = eq.Game("cournot")
firms, outsider = game.players("firm", data.index), game.player("outsider")
q = assert_type(firms.variable("q", lower=0, upper=10 * data.cost), eq.Variable)
x = outsider.variable("x", np.int64(2), lower=[0, None], start=np.ones(2))
tax = assert_type(game.parameter("tax", {"Ada": 0.0, "Bo": 0.0}), eq.Parameter)
tax.value = [0, 1]
tax["Bo"].value = 0

assert_type(1 - q / 2, eq.Expression)
assert_type(-abs(2**q), eq.Expression)
assert_type(q * {"Ada": 1, "Bo": 4}, eq.Expression)
assert_type(x @ np.eye(2), eq.Expression)
assert_type([1, 2] @ x, eq.Expression)
assert_type(q.T["Ada"], eq.Expression)
assert_type(next(iter(q)), eq.Expression)
assert_type(q <= [8, 9], eq.Relation)
assert_type(0 <= q, eq.Relation)  # noqa: SIM300
assert_type(q == 1, eq.Relation)
assert_type(eq.sum(entry**2 for entry in x), eq.Expression)
assert_type(eq.minimum(1, q), eq.Expression)
assert_type(eq.exp(q), eq.Expression)
assert_type(eq.exp(1), float)

# The stubs of NumPy and pandas decide the type where their objects come first, and each such type is accepted.
firms.maximize((16 - q.sum()) * q - data.cost * q - tax * q)
outsider.minimize(np.ones(2) @ x + np.sum(np.exp(x)) + sum(entry**2 for entry in x))
firms.subject_to(data.cost * q <= 100)
firms.subject_to(100 * data.cost >= q)
outsider.subject_to(np.eye(2) @ x <= np.ones(2))
outsider.subject_to(np.ones(2) >= x)
outsider.subject_to(np.concatenate([x, x]) <= 5)
outsider.subject_to([x[0] <= 2, x[1] <= 2])
outsider.subject_to(entry <= 3 for entry in x)
cap = game.shared(sum(q) <= 6, weights={outsider: 2})

for method in ["auto", "newton"]:
    result = assert_type(eq.solve(game, method, start={q: [1, 1]}, parameters={tax: 0}), eq.Result)
