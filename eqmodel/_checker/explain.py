"""Says, in the user's own names, which conditions a point breaks."""

import numpy as np

from eqmodel._checker.balance import Balance
from eqmodel._compiler.problem import Instance, Problem
from eqmodel._errors import listing

SHOWN = 3


def push(problem: Problem, place: int, rising: bool) -> str:
    """Who wants a variable moved, and which way."""
    party, name = problem.parties[problem.owner[place]], problem.x[place].name
    if party.cost is not None:
        return f"{party.agent.title} gains by {'raising' if rising else 'lowering'} '{name}'"
    return f"'{name}' is pushed {'up' if rising else 'down'} by its {'operator' if party.operators else 'bifunction'}"


def worst_conditions(balance: Balance, tolerance: float) -> str:
    instance, primal = balance.system.instance, balance.system.primal
    problem = instance.problem
    errors = balance.errors[: primal + len(problem.rows)]
    failing = [int(place) for place in np.argsort(-errors, kind="stable") if errors[place] > tolerance]
    parts = []
    for place in failing[:SHOWN]:
        value = balance.values[place]
        if place >= primal:
            name = problem.row_name(place - primal)
            slack = value > 0 and not problem.is_equality[place - primal]
            text = f"the constraint '{name}' " + (
                "is slack, yet has a multiplier" if slack else f"is off by {abs(value):.3g}"
            )
        elif balance.x[place] != balance.z[place]:
            text = f"'{problem.x[place].name}' = {balance.x[place]:.6g} is outside its bounds"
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
    named = [(f"the constraint '{problem.row_name(row)}'", node) for row, node in enumerate(problem.rows)]
    for party in problem.parties:
        named += [] if party.cost is None else [(f"the objective of {party.agent.title}", party.cost)]
        named += [(f"the operator of '{x.name}'", F) for x, F in zip(party.agent.symbols, party.operators)]
    values = instance.evaluate([node for _, node in named], x)
    return [name for (name, _), value in zip(named, values) if not np.isfinite(value)]


def undefined(balance: Balance) -> str:
    instance, primal = balance.system.instance, balance.system.primal
    problem, x = instance.problem, balance.z[:primal]
    parts = undefined_parts(instance, x)
    if not parts:
        for number in np.unique(problem.owner[~np.isfinite(balance.values[:primal])]):
            party = problem.parties[number]
            what = "bifunction" if party.pieces else "objective or a constraint"
            parts.append(f"the slope of the {what} of {party.agent.title}")
    point = listing((f"{symbol.name} = {value:.6g}" for symbol, value in zip(problem.x[:5], x)), 4)
    return (
        f"Cannot evaluate {listing(parts, SHOWN)} at {point.replace(' and 1 more', ', ...')}. Look for a log, root, "
        "power or division outside its domain, and give bounds or a start that keep it inside."
    )
