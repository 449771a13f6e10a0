"""Refuses a kink that makes a player's problem nonconvex."""

import numpy as np

from eqmodel._compiler.graphs.dependencies import Subgraph
from eqmodel._compiler.kkt import System
from eqmodel._compiler.lifting import Kinks, is_piecewise
from eqmodel._compiler.numeric.intervals import Intervals
from eqmodel._compiler.problem import NONE, Problem
from eqmodel._convexity.players import shape_of
from eqmodel._errors import REWRITING, ModelError
from eqmodel._language.graph.elementary import KINK_NAMES, SIZE_KINKS


def check_kinks(system: System) -> None:
    problem = system.instance.problem
    if not (system.conditions.moved or len(problem.norms)):
        return
    if fault := problem.latest("kinks", system.instance.p.tobytes(), lambda: _fault(system)):
        raise ModelError(f"{fault} {REWRITING}")


def _fault(system: System) -> str | None:
    instance, problem = system.instance, system.instance.problem
    graph = problem.graph
    if np.isin(problem.norms, graph.below(problem.operators[problem.operators != NONE])).any():
        return "An operator or an equation holds a Euclidean norm, and may hold only kinks that are piecewise linear."
    for kinks, owners, pressures in system.conditions.moved:
        counts = is_piecewise(graph, kinks.typed) | np.isin(kinks.typed, problem.norms)
        is_convex = shape_of(instance, Subgraph(graph, kinks.typed, np.arange(len(kinks.typed)), *owners))[0]
        if (is_faulty := counts & ~is_convex).any():
            where = _place(problem, kinks, int(is_faulty.argmax()))
            return f"{where} is not shown to be convex: an argument bends the wrong way."
        if (is_faulty := counts & ~(_least(system, pressures) >= 0)).any():
            where = _place(problem, kinks, int(is_faulty.argmax()))
            if where.startswith("The interp"):
                return (
                    f"{where} can make the problem nonconvex. In a cost, or on the left side of <=, its slopes must "
                    "rise, and it is flat beyond its breakpoints. Bound its argument within them by numbers, or give "
                    "eq.interp extrapolate=True."
                )
            return (
                f"{where} can make the problem nonconvex. A cost, or the "
                "left side of <=, must rise with abs, maximum, max, norm and cvar, and fall with minimum and min. "
                "Bound any factor so that its sign is known."
            )
    return None


def _least(system: System, pressures: np.ndarray) -> np.ndarray:
    """The least of each, with every kink's level anywhere above its own least value."""
    instance, conditions, problem = system.instance, system.conditions, system.instance.problem
    graph, fills = problem.graph, conditions.hidden.fills
    lower, upper = (bound.copy() for bound in system.domain)
    inputs = np.append(conditions.z, problem.y)
    enclose_fills = Intervals(graph, fills, problem.x, problem.p, outward=False)
    least = enclose_fills(instance.lower[None], instance.upper[None], instance.p)[0][0]
    is_level = is_piecewise(graph, fills) | np.isin(fills, problem.norms)
    is_size = is_piecewise(graph, fills) & np.isin(graph.constant[fills], SIZE_KINKS)
    lower[conditions.hidden_span][is_level] = np.fmax(least, np.where(is_size, 0.0, -np.inf))[is_level]
    box = np.append(lower, instance.lower)[None], np.append(upper, instance.upper)[None]
    return Intervals(graph, pressures, inputs, problem.p, outward=False)(*box, instance.p)[0][0]


def _place(problem: Problem, kinks: Kinks, number: int) -> str:
    graph, node = problem.graph, kinks.typed[number]
    name = KINK_NAMES[int(graph.constant[node])] if is_piecewise(graph, node) else "norm"
    if node in graph.below(problem.pieces):
        return f"The {name} in the bifunction"
    player = kinks.group[number]
    if player < problem.players and problem.costs[player] != NONE and node in graph.below(problem.costs[[player]]):
        return f"The {name} in the objective of {problem.title(player)}"
    owner = problem.layout.family_of(player).name if player < problem.players else None
    owned = (constraint for constraint in problem.constraints if constraint.owner == owner)
    holder = next(each for each in owned if node in graph.below(problem.rows[problem.layout.span(each)]))
    return f"The {name} in the constraint '{holder.name}'"
