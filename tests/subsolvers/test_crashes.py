"""No model may kill the interpreter. Ipopt can, so these run in a process of their own."""

import pytest
from problems import run_python

SCRIPT = """
import sys, warnings
import numpy as np
import eqmodel as eq

warnings.simplefilter("ignore")
PARTS = [eq.log, eq.sqrt, lambda u: 1 / u, lambda u: u**-0.5, lambda u: u * eq.log(u), np.arcsin]
PARTS.append(lambda u: eq.exp(u**2))
for seed in range(int(sys.argv[1]), int(sys.argv[2])):
    random = np.random.default_rng(seed)
    model = eq.Minimization()
    x = model.variable("x", 4, lower=random.choice([-np.inf, -1, 0], 4), start=0.2)

    def part():
        return PARTS[random.integers(len(PARTS))](random.choice([0, 1, 1], 4) @ x + 0.1 * x[0])

    model.minimize(x.prod() + (x**4).sum() + random.normal() * part())
    for _ in range(random.integers(1, 3)):
        left = part() + part()
        level = left()
        model.subject_to(left == level if random.random() < 0.6 else left <= level)
    result = eq.solve(model, max_iterations=60)
    result.regret, result.gap, eq.check(model, random.normal(size=4)).regret
    print(seed, result.status, flush=True)
"""


@pytest.mark.parametrize("first", [0, 12])
def test_logs_roots_and_poles_anywhere(first):
    done = run_python("-c", SCRIPT, first, first + 12)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("solved") >= 3
