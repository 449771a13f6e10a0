"""Small problems with known answers, shared by the tests."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
from hypothesis import strategies

import eqmodel as eq
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.problem import Instance
from eqmodel._language.graph.nodes import evaluate
from eqmodel._language.verbs.data import read
from eqmodel._subsolvers.gap import Gap

ROOT = Path(__file__).resolve().parents[2]
MODELS = ROOT / "models"
seeds = strategies.integers(0, 10**6)
RIVER_BASIN = [21.14480155732168, 16.02785326538717, 2.7259709656438]


def model_file(name):
    return eq.load_model(MODELS / f"{name}.py")


def model_scope(name):
    return runpy.run_path(str(MODELS / f"{name}.py"))


def run_python(*words, cwd=None):
    return subprocess.run([sys.executable, *map(str, words)], cwd=cwd, capture_output=True, text=True, encoding="utf-8")


def declared_value(problem, expression, x):
    """From the graph as it was typed, not the compiled one."""
    tensor = read(expression)

    def value_of(leaf):
        return x[problem.layout.span(leaf.declaration)] if leaf.varies else leaf.declaration.initial

    return evaluate(tensor.node, value_of)[tensor.entries]


def gap_of(model, **options):
    return Gap(Instance(compile_model(model)), **options)


def duopoly(cap=None, constant=0.0):
    """Each firm makes (demand - 1) / 3, or half the cap."""
    game = eq.Game("duopoly")
    demand = game.parameter("demand", 10.0)
    a, b = game.player("a"), game.player("b")
    qa, qb = a.variable("q", lower=0), b.variable("q", lower=0)
    a.maximize((demand - qa - qb) * qa - qa + constant)
    b.maximize((demand - qa - qb) * qb - qb + constant)
    if cap is not None:
        game.shared(qa + qb <= cap, name="cap")
    return game


def vi(operator, shape=(), constraints=lambda x: [], **options):
    model = eq.VariationalInequality("vi")
    x = model.variable("x", shape, **options)
    model.operator(x, operator(x))
    for constraint in constraints(x):
        model.subject_to(constraint)
    return model


def game(costs, bounds, shared=lambda x: [], own=lambda x: []):
    """One scalar variable for each player."""
    model = eq.Game()
    players = [model.player(f"p{number}") for number in range(len(bounds))]
    x = eq.stack([player.variable("x", lower=low, upper=high) for player, (low, high) in zip(players, bounds)])
    for player, cost in zip(players, costs(x)):
        player.minimize(cost)
    for constraint in shared(x):
        model.shared(constraint)
    for player, constraint in zip(players, own(x)):
        player.subject_to(constraint)
    return model


FREE, POSITIVE = (None, None), (0, None)


def kojima_shindo():
    """Kojima and Shindo (1986)."""
    return vi(
        lambda x: [
            3 * x[0] ** 2 + 2 * x[0] * x[1] + 2 * x[1] ** 2 + x[2] + 3 * x[3] - 6,
            2 * x[0] ** 2 + x[0] + x[1] ** 2 + 10 * x[2] + 2 * x[3] - 2,
            3 * x[0] ** 2 + x[0] * x[1] + 2 * x[1] ** 2 + 2 * x[2] + 9 * x[3] - 9,
            x[0] ** 2 + 3 * x[1] ** 2 + 2 * x[2] + 3 * x[3] - 3,
        ],
        4,
        lower=0,
    )


def dutang():
    """Dutang, Optimization benchmark with the GNE package."""
    return game(
        lambda x: [(x[0] - 2) ** 2 * (x[1] - 4) ** 4, (x[1] - 3) ** 2 * x[0] ** 4],
        [FREE, FREE],
        own=lambda x: [x[0] + x[1] <= 1, 2 * x[0] + x[1] <= 2],
    )


def mathiesen():
    """Mathiesen (1987)."""

    def excess(x):
        income = 5 * x[2] + 3 * x[3]
        return [x[2] + x[3] - x[1], x[0] - 0.9 * income / x[1], 5 - x[0] - 0.1 * income / x[2], 3 - x[0]]

    return vi(excess, 4, lower=[0, 0, 1, 0], upper=[None, None, 1, None])


def on_disc():
    return vi(lambda x: np.array([[3, 1], [2, 5]]) @ x - [5, 3], 2, lambda x: [x @ x <= 1])


# Strictly gradient monotone, so that every descent method must solve them. Each has its one solution.
MONOTONE = {
    "Facchinei and Kanzow A.11": (
        lambda: game(lambda x: [(x[0] - 1) ** 2, (x[1] - 0.5) ** 2], [FREE, FREE], lambda x: [x.sum() <= 1]),
        [0.75, 0.25],
    ),
    "Rosen 1965": (
        lambda: game(lambda x: [x[0] * (x[0] / 2 - x[1]), x[1] * x.sum()], [POSITIVE] * 2, lambda x: [x.sum() >= 1]),
        [1, 0],
    ),
    "Fukushima 1986": (
        lambda: vi(
            lambda x: (
                np.array([[2, -0.5, 0.1], [-0.5, 1, 0], [0.5, -0.2, 2]]) @ x + [-4, 0.5, -0.5] + [0.2, 0.1, 0] * x**3
            ),
            3,
            lambda x: [[1, 0.4, 0.6] @ x**2 <= 1],
        ),
        [1, 0, 0],
    ),
    "river basin": (lambda: model_file("river_basin"), RIVER_BASIN),
    "Braess": (lambda: model_file("braess"), [2, 2, 2]),
    "Rosen and Suzuki": (lambda: model_file("rosen_suzuki"), [0, 1, 2, -1, 44]),
    "unit disc": (lambda: model_file("unit_disc"), [0, 0]),
}
# Each with all its solutions.
HARD = {
    "Kojima and Shindo": (kojima_shindo, [[1.5**0.5, 0, 0, 0.5], [1, 0, 3, 0]]),
    "Billups": (lambda: vi(lambda x: (x - 1) ** 2 - 1.01, lower=0, start=0), [[1 + 1.01**0.5]]),
    "Munson 4": (lambda: vi(lambda x: -((x[::-1] - 1) ** 2), 2, lower=0, start=0), [[1, 1]]),
    "Mathiesen": (mathiesen, [[3, 6, 1, 5]]),
    "Dutang": (dutang, [[2, -2], [-2, 3], [0, 1], [1, 0]]),
    "von Stengel": (
        lambda: model_file("bimatrix"),
        [[1, 0, 0, 1, 0], [0.8, 0.2, 0, 2 / 3, 1 / 3], [0, 1 / 3, 2 / 3, 1 / 3, 2 / 3]],
    ),
}


def distance(x, solutions):
    return np.abs(np.asarray(solutions) - x).max(axis=-1).min()


def operator_of(model):
    """The operator of a model from `families`, in plain NumPy."""
    data = model.data
    return lambda x: x @ (data["P"] + data["Q"]).T + data["r"] + data["w"] * np.sin(data["v"] * x)


def natural_residual(model, x):
    return np.abs(x - np.clip(x - operator_of(model)(x), model.data["lower"], model.data["upper"])).max()


def central_differences(function, x, step=1e-6):
    return np.stack([(function(x + move) - function(x - move)) / (2 * step) for move in step * np.eye(len(x))], axis=-1)


def best(cost, constraints=lambda x: [], shape=(), **bounds):
    """The least cost over x >= 0, unless the bounds say otherwise."""
    model = eq.Minimization()
    x = model.variable("x", shape, **{"lower": 0} | bounds)
    model.minimize(cost(x))
    for constraint in constraints(x):
        model.subject_to(constraint)
    return model
