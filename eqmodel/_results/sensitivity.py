"""Exact derivatives of an equilibrium in a parameter, by the implicit function theorem on the KKT system."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from eqmodel._compiler.graphs.absorbing import absorb
from eqmodel._compiler.graphs.graph import Graph
from eqmodel._compiler.hidden import MULTIPLIER, SLACK
from eqmodel._compiler.kkt import Conditions, System
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.problem import Problem, find_parameter
from eqmodel._errors import ModelError, SensitivityError, listing
from eqmodel._kkt.point import KKTPoint
from eqmodel._language.graph.nodes import sources_of
from eqmodel._language.handles import Constraint
from eqmodel._language.verbs.data import read

if TYPE_CHECKING:
    from eqmodel._results.result import Result

# Up to this size a singular system is examined, to see whether the target has a derivative all the same.
DENSE = 1500
SINGULAR = 1e-10
# A sparse factorization is regularized, so a singular system shows as growth of more than this.
MOST_GROWTH = 1e6
# Relative to their terms: what counts as no change, and what is too much to be rounding.
STILL, CLEAR = 1e-8, 1e-7
INFINITE_SLOPE = "No derivative exists: a function of the model has an infinite slope at this point."
AT_A_KINK = "No derivative exists: the slopes on the two sides of a kink differ here. Solve a little to either side."


def sensitivity(result: Result, kkt: KKTPoint, target: Any, parameter: Any) -> Any:
    system = kkt.system
    problem, conditions = system.instance.problem, system.conditions
    if not result.solved:
        raise SensitivityError(f"This result is not an equilibrium ({result.status}), so it has no sensitivity.")
    places, parameter_shape = parameter_places(problem, parameter)
    function, signs, shape = _read_target(result, conditions, target)
    slopes = function.jacobian(np.append(kkt.z, system.instance.p), np.empty(0))
    rows = np.arange(function.shape[0])
    in_z = slopes.block(rows, np.arange(len(kkt.z)))
    motion, null_space = _motion(kkt, places)
    if null_space.size and (np.abs(in_z @ null_space).max(axis=1) > CLEAR * (abs(in_z) @ kkt.size)).any():
        raise SensitivityError(_singular(kkt, null_space))
    _refuse_kinks(kkt, function, places, motion)
    derivative = signs * (in_z @ motion + slopes.dense_block(rows, len(kkt.z) + places))
    if not np.isfinite(derivative).all():
        raise SensitivityError(INFINITE_SLOPE)
    return derivative.reshape(shape + parameter_shape) + 0.0 if shape + parameter_shape else float(derivative[0, 0])


def _refuse_kinks(kkt: KKTPoint, target: Function, places: np.ndarray, motion: np.ndarray) -> None:
    """A kink in the target or in the parameters must have one slope on both sides of the point."""
    system, weights = kkt.system, 1.5 + np.cos(np.arange(len(places)))
    problem, p = system.instance.problem, system.instance.p
    in_p = np.bincount(places, weights, len(p)) * (np.abs(p[places]).max() or 1.0)
    in_z = motion @ weights * (np.abs(p[places]).max() or 1.0)
    moves = [
        (target, np.append(kkt.z, p), np.append(in_z, in_p), np.empty(0)),
        (_forcing(system), p, in_p, kkt.z),
    ]
    moves += [(problem.bound_function, p, in_p, np.empty(0))] if len(problem.bound_places) else []
    for function, point, move, constants in moves:
        if any(step.function and step.function.subgradient for step in function.tape.steps):
            left, right = (function.jacobian(point + side * 1e-9 * move, constants).dot(move) for side in (-1, 1))
            if (np.abs(left - right) > 1e-5 * (np.abs(left) + np.abs(right)) + 1e-10 * np.abs(move).max()).any():
                raise SensitivityError(AT_A_KINK)


def _forcing(system: System) -> Function:
    problem, conditions = system.instance.problem, system.conditions
    key = "kkt in parameters", conditions.apexes
    return problem.cached(key, lambda: Function(problem.graph, conditions.expressions, problem.p, conditions.z))


def parameter_places(problem: Problem, parameter: Any) -> tuple[np.ndarray, tuple[int, ...]]:
    """The places in p of a parameter or a part of one, and its shape."""
    tensor = (
        find_parameter(problem, parameter).tensor if isinstance(parameter, str) else read(parameter)
    ).as_expression()
    places = np.empty(tensor.size, dtype=np.int64)
    for node, chosen, positions in sources_of(tensor.node, tensor.entries.ravel()):  # type: ignore[arg-type]
        declaration = problem.leaves.get(node)
        if declaration is None or not declaration.is_parameter:
            raise ModelError(
                f"{parameter!r} is not a parameter of this model. Choose from: {listing(problem.parameters)}."
            )
        places[chosen] = problem.parameter_places[declaration.name] + positions
    return places, tensor.shape


def _read_target(result: Result, conditions: Conditions, target: Any) -> tuple[Function, float, tuple[int, ...]]:
    """The target, up to its sign, as a function of z and the parameters together."""
    problem, layout = conditions.problem, conditions.problem.layout
    name = target.name if hasattr(target, "_agent") else target if isinstance(target, str) else None
    is_variable = isinstance(target, str) and target in layout.variables
    is_player = hasattr(target, "_agent") or (
        not is_variable and (name in layout.families or name in layout.optimizers)
    )
    sign = 1.0
    if is_player:
        shape = result._payoffs_of(name or "").shape
        players = layout.span(layout.families[name]) if name in layout.families else [layout.player_numbers[name or ""]]
        outputs, sign = problem.costs[players], -1.0 if problem.maximizes[players][0] else 1.0
    elif isinstance(target, Constraint) or (not is_variable and name in layout.constraints):
        rows = result._constraint(target)
        outputs, shape = conditions.multipliers[layout.span(rows)], rows.shape
    elif name is not None:
        variable = layout.variable(name)
        outputs, shape = problem.x[layout.span(variable)], variable.shape
    else:
        # Evaluating it names any leaf that is not the model's. A graph of its own leaves the model's as it is.
        shape, graph = result._tensor(target).shape, Graph()
        z, p = graph.variables(len(conditions.z)), graph.parameters(len(problem.p))
        leaves = problem.leaf_nodes(z, p, z[len(problem.x) :])
        return Function(graph, absorb(graph, [read(target)], leaves)[0], np.append(z, p)), sign, shape
    return Function(problem.graph, outputs, np.append(conditions.z, problem.p)), sign, shape


def _name(kkt: KKTPoint, place: Any) -> str:
    problem, row = kkt.system.instance.problem, place - kkt.system.primal
    if row < 0:
        return f"'{problem.layout.variable_name(place)}'"
    if kkt.system.conditions.hidden_span.start <= place < kkt.system.conditions.hidden_span.stop:
        return "a kink's slope"
    return f"the multiplier of '{problem.layout.row_name(row)}'" if row < len(problem.rows) else "an objective's weight"


def _singular(kkt: KKTPoint, null_space: np.ndarray | None) -> str:
    text = "No derivative exists: the KKT system is singular at this point"
    if null_space is None:
        return f"{text}, so the equilibrium or its multipliers are not locally unique."
    loose = np.flatnonzero((np.abs(null_space) / kkt.size[:, None]).max(axis=1) > 1e-6)
    return f"{text}, and does not determine {listing(_name(kkt, place) for place in loose)}."


def _weakly_active(kkt: KKTPoint, places: np.ndarray) -> str:
    primal = kkt.system.primal
    names = (
        f"the bound of {_name(kkt, at)}" if at < primal else _name(kkt, at).replace("multiplier of", "constraint")
        for at in places
    )
    return (
        f"No derivative exists: {listing(names)} is weakly active (it holds with equality and has no multiplier), "
        "so the equilibrium has a kink here. Solve a little to either side instead."
    )


def _motion(kkt: KKTPoint, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """dz/dp, one column for each parameter entry, and the directions in which it is not determined."""
    system, size = kkt.system, kkt.size
    instance, problem = system.instance, system.instance.problem
    below, above = kkt.room
    scaled_values, threshold = kkt.scaled_values, max(STILL, 100 * kkt.residual)
    fixed, touching = system.lower == system.upper, np.minimum(below, above) <= threshold
    bounds = np.zeros((2, len(kkt.z), len(places)))
    if len(problem.bound_places):
        slopes = problem.bound_function.jacobian(instance.p, np.empty(0))
        side, entry = np.divmod(problem.bound_places, system.primal)
        bounds[side, entry] = slopes.dense_block(np.arange(len(side)), places)
    torn = fixed & (bounds[0] != bounds[1]).any(axis=1)
    is_weak = (touching & ~fixed & (np.abs(scaled_values) <= threshold)) | torn
    # A kink that nobody leans on has weak entries of its own. They do no harm if they stay as they are.
    is_idle, hidden = np.zeros(len(is_weak), dtype=bool), system.conditions.hidden_span
    is_idle[hidden] = is_weak[hidden]
    if len(weak := np.flatnonzero(is_weak & ~is_idle)):
        raise SensitivityError(_weakly_active(kkt, weak))
    forcing = _forcing(system).jacobian(instance.p, kkt.z).dense_block(np.arange(len(kkt.z)), places)
    scale = kkt.divisor
    active = np.where((scaled_values > 0)[:, None], bounds[0], bounds[1])
    bound_rates, forcing = active / size[:, None], forcing / scale[:, None]
    if not np.isfinite(np.where(touching[:, None], bound_rates, forcing)).all():
        raise SensitivityError(INFINITE_SLOPE)
    motion, null_space = _solve_beside_kinks(kkt, touching, is_idle, bound_rates, forcing)
    is_slack = system.conditions.hidden.kinds == SLACK
    if (np.abs(motion[hidden][is_slack]) > STILL * np.abs(motion).max(axis=0)).any():
        raise SensitivityError(
            "No derivative exists: once this parameter changes, the equations contradict each other."
        )
    return np.where((touching & ~is_idle)[:, None], active, motion * size[:, None]), null_space * size[:, None]


def _solve_beside_kinks(
    kkt: KKTPoint, touching: np.ndarray, is_idle: np.ndarray, bound_rates: np.ndarray, forcing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each idle entry and its condition must both stay 0, unless a level that nothing depends on can follow."""
    conditions, jacobian = kkt.system.conditions, kkt.jacobian.scaled(1 / kkt.divisor, kkt.size)
    released = touching.copy()
    released[conditions.hidden_span] &= ~(is_idle[conditions.hidden_span] & (conditions.hidden.kinds == MULTIPLIER))
    for active in (released, touching):
        try:
            motion, null_space = _solve(kkt, jacobian, active, np.where(active[:, None], bound_rates, -forcing))
        except SensitivityError:
            if is_idle.any() and active is released:
                continue
            raise
        if not is_idle.any():
            return motion, null_space
        changes = np.column_stack([jacobian.dot(column) for column in motion.T]) + forcing
        can_follow = np.abs(jacobian.dot(null_space @ np.cos(np.arange(null_space.shape[1])))) > STILL
        if not (np.abs(motion) + np.abs(changes) > STILL * np.abs(motion).max(axis=0))[is_idle & ~can_follow].any():
            return motion, null_space
    raise SensitivityError(AT_A_KINK)


def _solve(kkt: KKTPoint, jacobian: Any, active: np.ndarray, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count = len(active)
    if count > DENSE:
        factors = jacobian.factor(active * 1.0, ~active * 1.0)
        if factors is None or not np.abs(factors.solve(np.cos(np.arange(count)))).max() < MOST_GROWTH:
            raise SensitivityError(_singular(kkt, None))
        return np.column_stack([factors.solve(column) for column in rhs.T]), np.empty((count, 0))
    matrix = np.where(active[:, None], np.eye(count), jacobian.to_dense())
    left, values, right = np.linalg.svd(matrix)
    kept = values > max(SINGULAR * values[0], _blur(kkt, matrix, active))
    null_space, parts = right[~kept].T, left.T @ rhs
    inconsistent = (np.abs(parts[~kept]) > CLEAR * np.abs(rhs).max(axis=0)).any()
    if inconsistent or not _is_flat(kkt, null_space, active):
        raise SensitivityError(_singular(kkt, null_space * kkt.size[:, None]))
    return right[kept].T @ (parts[kept] / values[kept, None]), null_space


def _blur(kkt: KKTPoint, matrix: np.ndarray, active: np.ndarray) -> float:
    """How much the matrix changes within the error of the point. Beside a fold that is all of it."""
    system, everything = kkt.system, np.arange(len(active))
    nudge = 100 * kkt.residual * kkt.size * np.cos(everything) * ~active
    nearby = system.jacobian(np.clip(kkt.z + nudge, system.lower, system.upper))
    change = nearby.scaled(1 / kkt.divisor, kkt.size).to_dense() - matrix
    return float(np.linalg.norm(change[~active]))


def _is_flat(kkt: KKTPoint, null_space: np.ndarray, active: np.ndarray) -> bool:
    """Whether the undetermined directions stay solutions for a whole step. Only then is linear algebra enough."""
    step = 1e-2 * kkt.size * (null_space @ np.cos(np.arange(null_space.shape[1])))
    change = (kkt.system.values(kkt.z + step) - kkt.values) / kkt.divisor
    return bool(np.abs(change[~active]).max(initial=0.0) <= 1e-10)
