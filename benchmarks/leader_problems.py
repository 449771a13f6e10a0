"""Reads a collection of leader-follower problems and MPCCs, and judges answers to them without eqmodel.

A formula is a Python expression in x[i] and y[i]. The leader chooses x to minimise F with G <= 0 and H == 0. The
follower chooses y to minimise f with g <= 0 and h == 0. An MPCC has only x, f, g, h and complementary `pairs`.
"""

import warnings
from functools import cache

import numpy as np
from scipy.optimize import minimize

import eqmodel as eq

FUNCTIONS = "exp", "log", "sqrt", "sin", "cos"
# What the judge allows: in a constraint, and in the follower's gain relative to its cost.
VIOLATION, GAIN = 1e-6, 1e-5
SAMPLES, LOCAL_SEARCHES = 20_000, 12


@cache
def _code(formula):
    return compile(formula, "formula", "eval")


def value(formula, library, x, y=None):
    return eval(_code(formula), {name: getattr(library, name) for name in FUNCTIONS} | {"x": x, "y": y})


def box(problem, name):
    ends = problem["bounds"][name] if "bounds" in problem else zip(problem["lower"], problem["upper"])
    ends = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in ends]
    return np.array(ends, dtype=float).reshape(-1, 2).T


def best_value(problem):
    return problem["best_f" if "pairs" in problem else "best_F"]


def reaches(problem, objective):
    return objective <= best_value(problem) + 1e-3 * max(1, abs(best_value(problem)))


def _state(chooser, problem, keys, x, y):
    objective, inequalities, equalities = (problem[key] for key in keys)
    chooser.minimize(value(objective, eq, x, y))
    for row in inequalities:
        chooser.subject_to(value(row, eq, x, y) <= 0)
    for row in equalities:
        chooser.subject_to(value(row, eq, x, y) == 0)


def declare(problem):
    model = eq.Minimization(problem["name"])
    if "pairs" in problem:
        lower, upper = box(problem, "x")
        x = model.variable("x", problem["n"], lower=lower, upper=upper, start=problem["start"])
        _state(model, problem, "fgh", x, None)
        for first, second in problem["pairs"]:
            model.complements(value(first, eq, x), value(second, eq, x))
        return model
    leader, (lower, upper) = model.leader("leader"), box(problem, "x")
    x = leader.variable("x", problem["nx"], lower=lower, upper=upper) if problem["nx"] else None
    lower, upper = box(problem, "y")
    y = model.variable("y", problem["ny"], lower=lower, upper=upper)
    _state(leader, problem, "FGH", x, y)
    _state(model, problem, "fgh", x, y)
    return model


def _violation(problem, keys, x, y):
    """Of the rows under two keys. y may have a column for each of many points."""
    rows = [value(row, np, x, y) for row in problem[keys[0]]] + [abs(value(row, np, x, y)) for row in problem[keys[1]]]
    return np.max(np.broadcast_arrays(0.0 * (x if y is None else y)[0], *rows), axis=0)


def _best_reply(problem, x, y):
    """The least cost that the follower is found to reach, by samples and by SLSQP from the best of them."""
    random, (lower, upper) = np.random.default_rng(0), box(problem, "y")
    reach = 10 * (1 + np.abs(y))
    low, high = np.where(np.isfinite(lower), lower, y - reach), np.where(np.isfinite(upper), upper, y + reach)
    samples = random.uniform(low, high, (SAMPLES, len(y))).T
    costs, broken = value(problem["f"], np, x, samples), _violation(problem, "gh", x, samples)
    rows = [{"type": "ineq", "fun": lambda y, row=row: -value(row, np, x, y)} for row in problem["g"]]
    rows += [{"type": "eq", "fun": lambda y, row=row: value(row, np, x, y)} for row in problem["h"]]
    count = 0 if problem["follower_convex"] else LOCAL_SEARCHES
    starts = [y, *samples.T[np.lexsort([costs, broken])[:count]], *samples.T[:count]]
    least = np.where(broken <= 0, costs, np.inf).min()
    for start in starts:
        bounds, options = np.column_stack([lower, upper]), {"ftol": 1e-12}
        found = minimize(
            lambda y: value(problem["f"], np, x, y),
            start,
            method="SLSQP",
            bounds=bounds,
            constraints=rows,
            options=options,
        )
        if _violation(problem, "gh", x, found.x) <= 1e-11:
            least = min(least, found.fun)
    return least


def judge(problem, point):
    """The leader's objective at the point, or None if a constraint fails or the follower gains."""
    with warnings.catch_warnings(action="ignore"):
        if "pairs" in problem:
            x, (lower, upper) = point, box(problem, "x")
            sides = np.array([[value(side, np, x) for side in pair] for pair in problem["pairs"]])
            worst = max(_violation(problem, "gh", x, None), np.abs(sides.min(axis=1)).max(), *(lower - x), *(x - upper))
            return value(problem["f"], np, x) if worst <= VIOLATION * (1 + np.abs(x).max()) else None
        x, y = np.split(point, [problem["nx"]])
        lower, upper = np.hstack([box(problem, "x"), box(problem, "y")])
        worst = max(
            _violation(problem, "gh", x, y), _violation(problem, "GH", x, y), *(lower - point), *(point - upper)
        )
        cost = value(problem["f"], np, x, y)
        if not worst <= VIOLATION * (1 + np.abs(point).max()):
            return None
        return value(problem["F"], np, x, y) if cost - _best_reply(problem, x, y) <= GAIN * max(1, abs(cost)) else None
