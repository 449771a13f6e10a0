"""Says, in the user's own names, which conditions a point breaks."""

import numpy as np

from eqmodel._checker.balance import Balance
from eqmodel._compiler.function import Function
from eqmodel._compiler.problem import NONE, Instance, Problem
from eqmodel._errors import listing

SHOWN = 3
MOST_NAMED = 1000


def push(problem: Problem, place: int, rising: bool) -> str:
    """Who wants a variable moved, and which way."""
    player, name = problem.owner[place], problem.layout.variable_name(place)
    if problem.costs[player] != NONE:
        return f"{problem.title(player)} gains by {'raising' if rising else 'lowering'} '{name}'"
    return (
        f"'{name}' is pushed {'up' if rising else 'down'} by its {'bifunction' if len(problem.pieces) else 'operator'}"
    )


def worst_conditions(balance: Balance, tolerance: float) -> str:
    instance, primal = balance.system.instance, balance.system.primal
    problem = instance.problem
    errors = balance.errors[: primal + len(problem.rows)]
    failing = np.argsort(-errors, kind="stable")[: np.count_nonzero(errors > tolerance)]
    parts = []
    for place in failing[:SHOWN]:
        value = balance.values[place]
        if place >= primal:
            name = problem.layout.row_name(place - primal)
            slack = value > 0 and not problem.is_equality[place - primal]
            text = f"the constraint '{name}' " + (
                "is slack, yet has a multiplier" if slack else f"is off by {abs(value):.3g}"
            )
        elif balance.x[place] != balance.z[place]:
            text = f"'{problem.layout.variable_name(place)}' = {balance.x[place]:.6g} is outside its bounds"
        else:
            text = f"{push(problem, place, value < 0)} from {balance.x[place]:.6g}"
            if np.isinf(instance.upper[place] if value < 0 else instance.lower[place]):
                text += f" (it has no {'upper' if value < 0 else 'lower'} bound)"
        parts.append(f"{text}, relative error {errors[place]:.1e}")
    rest = f"; and {len(failing) - SHOWN} more" if len(failing) > SHOWN else ""
    return f"Worst conditions: {'; '.join(parts)}{rest}." if parts else ""


def undefined_parts(instance: Instance, x: np.ndarray) -> list[str]:
    """The objectives, operators and constraints that have no finite value at x."""
    problem = instance.problem
    layout, paired = problem.layout, np.flatnonzero(problem.operators != NONE)
    kinds = (
        (problem.rows, lambda row: f"the constraint '{layout.row_name(row)}'"),
        (problem.costs[problem.payers], lambda payer: f"the objective of {problem.title(problem.payers[payer])}"),
        (problem.operators[paired], lambda at: f"the operator of '{layout.variable_name(paired[at])}'"),
    )
    parts = []
    for nodes, name in kinds:
        values = Function(problem.graph, nodes, problem.x, problem.p).values(x, instance.p)
        parts += [name(int(number)) for number in np.flatnonzero(~np.isfinite(values))[:MOST_NAMED]]
    return parts


def undefined(balance: Balance) -> str:
    instance, primal = balance.system.instance, balance.system.primal
    problem, x = instance.problem, balance.z[:primal]
    parts = undefined_parts(instance, x)
    if not parts:
        what = "bifunction" if len(problem.pieces) else "objective or a constraint"
        players = np.unique(problem.owner[~np.isfinite(balance.values[:primal])])[:MOST_NAMED]
        parts = [f"the slope of the {what} of {problem.title(player)}" for player in players]
    point = listing((f"{problem.layout.variable_name(place)} = {value:.6g}" for place, value in enumerate(x[:5])), 4)
    return (
        f"Cannot evaluate {listing(parts, SHOWN)} at {point.replace(' and 1 more', ', ...')}. Look for a log, root, "
        "power or division outside its domain, and give bounds or a start that keep it inside."
    )
