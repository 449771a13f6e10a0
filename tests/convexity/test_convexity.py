"""The convexity rules: they prove what economists write, and never what sampled chords refute."""

import numpy as np
import pytest
from hypothesis import given, settings
from problems import seeds

import eqmodel as eq
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.problem import Instance
from eqmodel._convexity.players import shown_convex

CURVATURES = {
    "x**2 + x*y + y**2": True,
    "x**2 + 3*x*y + y**2": False,
    "1e8*x**2 - 1e-8*y**2": False,
    "(x - y)**4 + eq.exp(x + y) - eq.log(p) - eq.sqrt(p + 1) + 1/p + p**1.5": True,
    "eq.exp(x**2) + (x + y)*(x + y) - x*y": True,
    "eq.exp(-x**2)": False,
    "x**3": False,
    "p**3": True,
    "1/x": False,
    "(x**2 - 1)**2": False,
    "(x**2 - 1)**1.5": False,
    "eq.sqrt(p)": False,
    "x*x*y": False,
    "eq.sin(x)": False,
    "eq.sqrt(x**2 + (y - 1)**2 + 4)": True,
    "eq.sqrt(x**2 + x*y + y**2)": True,
    "eq.sqrt(x**2 + x*y + y**2 + x)": False,
    "(p**3 + q**3)**(1/3)": True,
    "(x**4 + y**4)**0.2": False,
    "eq.log(eq.exp(x) + 2*eq.exp(x - y) + 1)": True,
    "eq.log(eq.exp(x) - 1)": False,
    "-(p**0.3 * q**0.7)": True,
    "-(p**0.4 * q**0.7)": False,
    "-eq.exp(0.3*eq.log(p) + 0.7*eq.log(q))": True,
    "-(0.3*p**0.6 + 0.7*q**0.6)**(1/0.6)": True,
    "-(0.3*p**-2 + 0.7*q**-2)**-0.5": True,
    "-(0.3*p**-2 + 0.7*q**-2)**-0.6": False,
    "-eq.log((0.3*p**-2 + 0.7*q**-2)**-0.6)": True,
    "-(p**2 + q**2)**0.5": False,
    "-p*(p + 3)**-0.8": True,
    "-p*(p + 3)**-1.8": False,
    "-(p + q)*((50/(p + q + 3))**0.5 - 2 - (p + q))": True,
    "-p*(p + q + 3)**-0.8": False,
    "-p/(p + 2)": True,
    "-p**0.7/(p**0.7 + 2)": True,
    "-p**2/(p**2 + 2)": False,
    "p*eq.log(p) + (q + 1)*eq.log(q + 2)": True,
    "x**2/p": True,
    "x**2/p**2": False,
    "x**-2": False,
    "1/(p*q)": True,
    "-eq.tanh(p) - eq.log(1 - x**2)": True,
}


def is_shown_convex(model):
    problem = compile_model(model)
    return shown_convex(Instance(problem), np.ones(problem.players, dtype=bool)).all()


@pytest.mark.parametrize("formula", CURVATURES)
def test_convexity_rules(formula):
    model = eq.Minimization()
    scope = {name: model.variable(name, lower=0 if name in "pq" else None) for name in "xypq"}
    model.minimize(eval(formula, globals(), scope))
    assert is_shown_convex(model) == CURVATURES[formula]


def random_formula(random, depth):
    """In the player's own a and b and its rival's r."""
    if not depth:
        return random.choice(["a", "b", "r", "(a + b)", "(a + r)", "(2*a + 1)", "(a - b)", "(1 - a)", "(a + b + r)"])
    first, second = (random_formula(random, random.integers(depth)) for _ in range(2))
    exponent = random.choice([-2, -1, -0.5, 0.3, 0.5, 0.7, 1.5, 2, 2, 3, 4])
    forms = [f"({first}*{second})", f"({first}/{second})", f"({first} + {second})", f"({first} - {second})"]
    forms += [f"{first}**{exponent}"] * 3 + [
        f"np.{random.choice(FUNCTIONS)}({first})",
        f"({first} + 0.7)",
        f"(-{first})",
    ]
    return "(" + random.choice(forms) + ")"


FUNCTIONS = ["log", "exp", "log", "exp", "log1p", "tanh", "cosh", "sinh", "arctan", "sin", "arcsinh"]


@settings(max_examples=12)
@given(seeds)
def test_nothing_is_proved_that_a_chord_refutes(seed):
    random, model = np.random.default_rng(seed), eq.Game()
    lower = random.choice([0, 0, 0.5, -2], 3)
    upper = lower + random.choice([1, 4], 3)
    r = model.player("rival")
    r.minimize(r := r.variable("r", lower=lower[2], upper=upper[2]))
    formulas = [sign + random_formula(random, 3) for _ in range(100) for sign in "+-"]
    for number, formula in enumerate(formulas):
        player = model.player(f"p{number}")
        a, b = player.variable("x", 2, lower=lower[:2], upper=upper[:2])
        player.minimize(eval(formula, globals(), {"a": a, "b": b, "r": r}))
    problem, rival = compile_model(model), random.uniform(lower[2], upper[2])
    everyone = np.ones(problem.players, dtype=bool)
    for rivals, level in ((None, random.uniform(lower[2], upper[2], 400)), (np.full(len(problem.x), rival), rival)):
        shown = shown_convex(Instance(problem), everyone, rivals)[1:]
        ends = random.uniform(lower[:2], upper[:2], (2, 400, 2))
        assert shown.sum() > 20
        for formula in np.array(formulas)[shown]:
            with np.errstate(all="ignore"):
                start, end, middle = (
                    eval(formula, globals(), {"a": x[:, 0], "b": x[:, 1], "r": np.float64(level)})
                    for x in (*ends, ends.mean(axis=0))
                )
                bulges = ~(middle <= (start + end) / 2 + 1e-9 * (1 + abs(start) + abs(end)))
            assert not (bulges & np.isfinite(start) & np.isfinite(end)).any(), formula


@pytest.mark.parametrize("shape", [(400, 8), (3, 5000)])
def test_convexity_is_not_lost_with_size(shape):
    model = eq.Minimization()
    g = model.variable("g", shape, lower=0)
    model.maximize(g.sum() - (g.sum(axis=1) ** 2).sum())
    assert is_shown_convex(model)
    assert eq.solve(model).guarantee == "global"


@pytest.mark.parametrize(("coupling", "convex"), [(1.99, True), (2.01, False)])
def test_a_long_chain_of_products(coupling, convex):
    model = eq.Minimization()
    x = model.variable("x", 5000)
    scaled = x * np.linspace(1, 1e4, 5000) ** (np.arange(5000) % 2)
    model.minimize(2 * (scaled**2).sum() - coupling * (scaled[1:] * scaled[:-1]).sum() + eq.exp(x).sum())
    assert is_shown_convex(model) == convex


def test_rates_with_interference_are_concave_in_ones_own_power():
    gain, model = np.random.default_rng(0).uniform(0.1, 1, (20, 20)), eq.Game()
    users = model.players("user", range(20))
    power = users.variable("power", lower=0)
    signal = gain.diagonal() * power
    users.maximize(eq.log(1 + signal / (0.1 + gain @ power - signal)) - 0.2 * power)
    assert eq.solve(model).guarantee == "global"
