"""Builds models from a JSON file of published problems, whose formulas are Python expressions in x and y."""

import json
from pathlib import Path

import numpy as np

import eqmodel as eq

FUNCTIONS = {"exp": eq.exp, "log": eq.log, "sqrt": eq.sqrt, "sin": eq.sin, "cos": eq.cos}


def read(path):
    problems = json.loads(Path(path).read_text(encoding="utf-8"))
    return problems["problems"] if isinstance(problems, dict) else problems


def build(problem):
    kind, sizes = problem["kind"], problem["sizes"]
    model = {"game": eq.Game, "vi": eq.VariationalInequality, "ep": eq.EquilibriumProblem}[kind](problem["name"])
    owners = [model.player(f"p{i}") for i in range(len(sizes))] if kind == "game" else [model]
    ends = np.cumsum([0, *sizes])
    blocks = [
        owner.variable("x", size, lower=problem["lower"][a:b], upper=problem["upper"][a:b])
        for owner, size, a, b in zip(owners, sizes, ends, ends[1:])
    ]
    names = {**FUNCTIONS, "x": [entry for block in blocks for entry in block]}

    def formula(text):
        return eval(text, {"__builtins__": {}}, names)

    if kind == "game":
        for owner, cost in zip(owners, problem["costs"]):
            owner.minimize(formula(cost))
    elif kind == "vi":
        model.operator(blocks[0], [formula(entry) for entry in problem["F"]])
    else:
        names["y"] = model.deviation(blocks[0])
        model.bifunction(formula(problem["f"]))
    share = model.shared if kind == "game" else model.subject_to
    for suffix, relation in (("", lambda row: formula(row) <= 0), ("_eq", lambda row: formula(row) == 0)):
        for row in problem.get("shared" + suffix, []):
            share(relation(row))
        for owner, rows in zip(owners, problem.get("own" + suffix, [])):
            for row in rows:
                owner.subject_to(relation(row))
    return model


def is_listed(problem, x, atol=0.0):
    """Whether x is one of the listed solutions. Where the list is not complete, any x may be."""
    distance = min(np.abs(x - solution).max() for solution in problem["solutions"])
    return not problem["complete"] or distance <= max(problem["atol"], atol)


def random_start(problem, random):
    """Uniform within the bounds, with a missing bound put 100 from the other, or at 100 from the origin."""
    lower, upper = (np.array(problem[side], dtype=float) for side in ("lower", "upper"))
    low = np.where(np.isnan(lower), np.where(np.isnan(upper), 0, upper) - 100, lower)
    return random.uniform(low, np.where(np.isnan(upper), np.where(np.isnan(lower), 0, lower) + 100, upper))
