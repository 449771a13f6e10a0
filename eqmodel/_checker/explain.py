"""Says in the user's own names what is wrong with a point, or what it leaves free."""

from collections.abc import Callable

import numpy as np

from eqmodel._checker.free_scale import free_scale
from eqmodel._checker.replies import Replies
from eqmodel._compiler.graphs.graph import LINEAR, MULTIPLY, POWER
from eqmodel._compiler.hidden import SLACK
from eqmodel._compiler.kkt import System
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.intervals import spread_up
from eqmodel._compiler.problem import NONE, Problem
from eqmodel._errors import listing
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.refinement import Refined

# A message spells out this many faults, and counts the rest.
SHOWN = 3
# No more names than this are worked out, however many parts are undefined.
MOST_NAMED = 1000


def push(problem: Problem, place: int, rising: bool) -> str:
    """Who wants a variable moved, and which way."""
    player, name = problem.owner[place], problem.layout.variable_name(place)
    if problem.costs[player] != NONE:
        return f"{problem.title(player)} gains by {'raising' if rising else 'lowering'} '{name}'"
    source = "bifunction" if len(problem.pieces) else "operator"
    return f"'{name}' is pushed {'up' if rising else 'down'} by its {source}"


def condition_name(system: System, place: int) -> str:
    problem, conditions = system.instance.problem, system.conditions
    if place < system.primal:
        if problem.has_equation[place]:
            return f"the equation '{problem.equation_name(place)}'"
        return f"the condition of '{problem.layout.variable_name(place)}'"
    if place < conditions.hidden_span.start:
        return f"the constraint '{problem.layout.row_name(place - system.primal)}'"
    slacks = conditions.hidden_span.start + np.flatnonzero(conditions.hidden.kinds == SLACK)
    if place in slacks:
        return f"the equation '{problem.equation_name(system.primal + place - slacks[0])}'"
    return "the condition of a kink"


def worst_conditions(kkt: KKTPoint, tolerance: float) -> str:
    instance, primal = kkt.system.instance, kkt.system.primal
    problem = instance.problem
    errors = kkt.errors[: kkt.system.conditions.hidden_span.stop]
    failing = np.argsort(-errors, kind="stable")[: np.count_nonzero(errors > tolerance)]
    parts = []
    for place in failing[:SHOWN]:
        value = kkt.values[place]
        if place >= primal + len(problem.rows) or (place < primal and problem.has_equation[place]):
            text = f"{condition_name(kkt.system, place)} is off by {abs(value):.3g}"
        elif place >= primal:
            name = problem.layout.row_name(place - primal)
            is_slack = value > 0 and not problem.is_equality[place - primal]
            fault = "is slack, yet has a multiplier" if is_slack else f"is off by {abs(value):.3g}"
            text = f"the constraint '{name}' {fault}"
        elif kkt.x[place] != kkt.z[place]:
            text = f"'{problem.layout.variable_name(place)}' = {kkt.x[place]:.6g} is outside its bounds"
        else:
            text = f"{push(problem, place, value < 0)} from {kkt.x[place]:.6g}"
            if np.isinf(instance.upper[place] if value < 0 else instance.lower[place]):
                text += f" (it has no {'upper' if value < 0 else 'lower'} bound)"
        parts.append(f"{text}, relative error {errors[place]:.1e}")
    rest = f"; and {len(failing) - SHOWN} more" if len(failing) > SHOWN else ""
    return f"Worst conditions: {'; '.join(parts)}{rest}." if parts else ""


def no_solution_nearby(kkt: KKTPoint, refined: Refined | None) -> str:
    """For a point whose conditions nearly hold."""
    if refined is None:
        place = int(kkt.errors[: kkt.system.primal].argmax())
        name = kkt.system.instance.problem.layout.variable_name(place)
        return f"The conditions nearly hold, but no exact solution was found near '{name}' = {kkt.x[place]:.6g}."
    primal = kkt.system.primal
    place = int((np.abs(kkt.x - refined.kkt.z[:primal]) / refined.kkt.size[:primal]).argmax())
    name = kkt.system.instance.problem.layout.variable_name(place)
    return f"The nearest exact solution has '{name}' = {refined.kkt.z[place]:.9g}, and not {kkt.x[place]:.9g}."


def better_reply(replies: Replies) -> str:
    problem, player = replies.problem, int(replies.refutes.argmax())
    own = np.flatnonzero(problem.owner == player)
    moved = own[np.argsort(-np.abs(replies.y - replies.x)[own] / replies.size[own], kind="stable")[:SHOWN]]
    moves = ", ".join(
        f"'{problem.layout.variable_name(at)}' from {replies.x[at]:.6g} to {replies.y[at]:.6g}" for at in moved
    )
    return f"{problem.title(player)} gains {replies.gains[player]:.3g} by moving {moves}"


def _whole_names(problem: Problem, places: np.ndarray) -> str:
    """A variable's own name where more than a few of its entries are meant."""
    layout, names = problem.layout, list[str]()
    starts = np.array([layout.span(variable).start for variable in problem.variables])
    counts = np.bincount(starts.searchsorted(places, side="right") - 1, minlength=len(starts))
    for number, end in zip(np.flatnonzero(counts), counts[counts > 0].cumsum()):
        variable, own = problem.variables[number], places[end - counts[number] : end]
        names += [variable.name] if len(own) > SHOWN or len(own) == variable.size else map(layout.variable_name, own)
    return listing(f"'{name}'" for name in names)


def what_is_free(kkt: KKTPoint, places: np.ndarray) -> str:
    """`places` are the variables that were seen to move between two solutions."""
    problem, primal = kkt.system.instance.problem, kkt.system.primal
    degrees = free_scale(kkt.system)
    scaled = np.flatnonzero((degrees[:primal] != 0) & (kkt.x != 0)) if degrees is not None else places[:0]
    sentences = []
    if len(scaled):
        sentences.append(
            f"The price level is free: any positive multiple of {_whole_names(problem, scaled)} is an equilibrium "
            "too. To choose the level, fix one of them as the numeraire, by equal bounds."
        )
    if len(others := np.setdiff1d(places, scaled)):
        sentences.append(f"It is not isolated: the model leaves {_whole_names(problem, others)} free to move.")
    return " ".join(sentences)


def _undefined_parts(kkt: KKTPoint) -> list[str]:
    """The objectives, operators and constraints that have no finite value, or that hold data which has none."""
    instance = kkt.system.instance
    problem, x = instance.problem, kkt.z[: kkt.system.primal]
    layout, paired = problem.layout, np.flatnonzero((problem.operators != NONE) & (instance.lower < instance.upper))

    def operator_name(number: int) -> str:
        if problem.has_equation[place := paired[number]]:
            return condition_name(kkt.system, place)
        return f"the operator of '{layout.variable_name(place)}'"

    costs = problem.costs[problem.optimizers]
    kinds: tuple[tuple[np.ndarray, Callable[[int], str]], ...] = (
        (problem.rows, lambda row: f"the constraint '{layout.row_name(row)}'"),
        (costs, lambda optimizer: f"the objective of {problem.title(problem.optimizers[optimizer])}"),
        (problem.operators[paired], operator_name),
    )
    parts = []
    for nodes, name in kinds:
        function = Function(problem.graph, nodes, problem.x, problem.p)
        work, tape = function.work(x, instance.p), function.tape
        has_bad_data = spread_up(tape, ~np.isfinite(work) & (problem.graph.degree[tape.ids] == 0))[tape.outputs]
        values = instance.costs(x) if nodes is costs else work[tape.outputs]
        parts += [name(int(number)) for number in np.flatnonzero(has_bad_data | ~np.isfinite(values))[:MOST_NAMED]]
    return parts


def _is_defined(kkt: KKTPoint) -> bool:
    """An infinite part can give a finite whole, as 1^inf does, so the parts count too."""
    instance, conditions = kkt.system.instance, kkt.system.conditions
    problem = instance.problem
    if not (kkt.is_defined and np.isfinite(conditions.function.work(kkt.z, instance.p)).all()):
        return False
    if not problem.cached("partial costs", lambda: _costs_can_be_undefined(problem)):
        return True
    return bool(np.isfinite(problem.cost_function.work(kkt.z[: len(problem.x)], instance.p)).all())


def _costs_can_be_undefined(problem: Problem) -> bool:
    """A polynomial in variables and parameters cannot."""
    graph = problem.graph
    calls = np.flatnonzero((graph.op[: graph.size] > LINEAR) & (graph.op[: graph.size] != MULTIPLY))
    exponents = graph.constant[calls]
    return (
        len(problem.optimizers) > 0 and not ((graph.op[calls] == POWER) & (exponents > 0) & (exponents % 1 == 0)).all()
    )


def undefined(kkt: KKTPoint) -> str | None:
    """What cannot be evaluated at the point, if anything."""
    if _is_defined(kkt):
        return None
    primal, problem = kkt.system.primal, kkt.system.instance.problem
    x, parts = kkt.z[:primal], _undefined_parts(kkt)
    if not parts and kkt.is_defined:
        return None
    if not parts:
        what = "bifunction" if len(problem.pieces) else "objective or a constraint"
        players = np.unique(problem.owner[~np.isfinite(kkt.values[:primal])])[:MOST_NAMED]
        parts = [f"the slope of the {what} of {problem.title(player)}" for player in players]
    point = listing((f"{problem.layout.variable_name(place)} = {value:.6g}" for place, value in enumerate(x[:5])), 4)
    return (
        f"Cannot evaluate {listing(parts, SHOWN)} at {point.replace(' and 1 more', ', ...')}. Look for a log, root, "
        "power or division outside its domain, and give bounds or a start that keep it inside."
    )
