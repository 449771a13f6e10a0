"""Exact derivatives of an equilibrium in a parameter, by the implicit function theorem on the KKT system."""

from typing import Any

import numpy as np

from eqmodel._checker.balance import Balance
from eqmodel._compiler.function import Function
from eqmodel._compiler.problem import Problem, find_parameter
from eqmodel._errors import ModelError, SensitivityError, listing
from eqmodel._language.arrays import as_expression, flat
from eqmodel._language.declarations import Constraint
from eqmodel._language.forms import Player
from eqmodel._language.graph import simplify, symbols_in
from eqmodel._language.nodes import Scalar, Symbol
from eqmodel._results.result import Result

# Up to this size a singular system is examined, to see whether the target has a derivative all the same.
DENSE = 1500
SINGULAR = 1e-10


def sensitivity(result: Result, balance: Balance, target: Any, parameter: Any) -> Any:
    system = balance.system
    problem, conditions = system.instance.problem, system.conditions
    if not result.solved:
        raise SensitivityError(f"This result is not an equilibrium ({result.status}), so it has no sensitivity.")
    places, parameter_shape = _read_parameter(problem, parameter)
    outputs, shape = _read_target(result, problem, conditions.z, target)
    inputs = conditions.z + problem.p
    slopes = Function(simplify(outputs), inputs).jacobian(np.append(balance.z, system.instance.p), np.empty(0))
    rows = np.arange(len(outputs))
    in_z = slopes.block(rows, np.arange(len(balance.z)))
    motion, null_space = _motion(balance, places)
    if null_space.size and (np.abs(in_z @ null_space).max(axis=1) > 1e-7 * (abs(in_z) @ balance.size)).any():
        raise SensitivityError(_singular(balance, null_space))
    derivative = in_z @ motion + slopes.dense_block(rows, len(balance.z) + places)
    if not np.isfinite(derivative).all():
        raise SensitivityError("No derivative exists: a function of the model has an infinite slope at this point.")
    return derivative.reshape(shape + parameter_shape) + 0.0 if shape + parameter_shape else float(derivative[0, 0])


def _read_parameter(problem: Problem, parameter: Any) -> tuple[np.ndarray, tuple[int, ...]]:
    if isinstance(parameter, str):
        declaration = find_parameter(problem, parameter)
        symbols, shape = problem.symbols_of[declaration], declaration.shape
    else:
        symbols, shape = flat(expression := as_expression(parameter)), expression.shape
    place = problem.cached("parameter places", lambda: {symbol: at for at, symbol in enumerate(problem.p)})
    if not all(symbol in place for symbol in symbols):
        raise ModelError(f"{parameter!r} is not a parameter of this model. Choose from: {listing(problem.parameters)}.")
    return np.array([place[symbol] for symbol in symbols]), shape


def _read_target(result: Result, problem: Problem, z: list[Symbol], target: Any) -> tuple[list[Any], tuple[int, ...]]:
    layout = problem.layout
    name = target.name if isinstance(target, Player) else target if isinstance(target, str) else None
    is_player = isinstance(target, Player) or (name in layout.payers and name not in layout.variables)
    if isinstance(target, Constraint) or (
        not is_player and name in layout.constraints and name not in layout.variables
    ):
        result.multiplier(target)
        handle = layout.constraint(target)
        return z[layout.size :][layout.span(handle)], handle.shape
    if is_player:
        if name not in layout.payers:
            raise ModelError(f"'{name}' has no objective in this model. Ask for one of its variables instead.")
        return [problem.parties[layout.players.index(name or "")].agent.objective], ()
    if name is not None:
        variable = layout.variable(name)
        return problem.x[layout.span(variable)], variable.shape
    nodes: list[Scalar] = flat(expression := as_expression(target))
    # Evaluating them names any symbol that is not the model's.
    result[symbols_in(nodes) or 0]
    return nodes, expression.shape


def _name(balance: Balance, place: Any) -> str:
    problem, row = balance.system.instance.problem, place - balance.system.primal
    if row < 0:
        return f"'{problem.x[place].name}'"
    return f"the multiplier of '{problem.row_name(row)}'" if row < len(problem.rows) else "an objective's weight"


def _singular(balance: Balance, null_space: np.ndarray | None) -> str:
    text = "No derivative exists: the KKT system is singular at this point"
    if null_space is None:
        return f"{text}, so the equilibrium or its multipliers are not locally unique."
    loose = np.flatnonzero((np.abs(null_space) / balance.size[:, None]).max(axis=1) > 1e-6)
    return f"{text}, and does not determine {listing(_name(balance, place) for place in loose)}."


def _motion(balance: Balance, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """dz/dp, one column for each parameter entry, and the directions in which it is not determined."""
    system, size = balance.system, balance.size
    instance, problem = system.instance, system.instance.problem
    below, above = balance.room()
    pressure, threshold = balance.pressure(), max(1e-8, 100 * balance.residual)
    fixed, touching = system.lower == system.upper, np.minimum(below, above) <= threshold
    bounds = np.zeros((2, len(balance.z), len(places)))
    if problem.bound_expressions:
        slopes = problem.bound_function.jacobian(instance.p, np.empty(0))
        side, entry = np.divmod(problem.bound_places, system.primal)
        bounds[side, entry] = slopes.dense_block(np.arange(len(side)), places)
    torn = fixed & (bounds[0] != bounds[1]).any(axis=1)
    if len(weak := np.flatnonzero((touching & ~fixed & (np.abs(pressure) <= threshold)) | torn)):
        names = [
            f"the bound of {_name(balance, at)}"
            if at < system.primal
            else _name(balance, at).replace("multiplier of", "constraint")
            for at in weak
        ]
        raise SensitivityError(
            f"No derivative exists: {listing(names)} is weakly active (it holds with equality and has no multiplier), "
            "so the equilibrium has a kink here. Solve a little to either side instead."
        )
    function = problem.cached(
        "kkt in parameters", lambda: Function(system.conditions.expressions, problem.p, system.conditions.z)
    )
    forcing = function.jacobian(instance.p, balance.z).dense_block(np.arange(len(balance.z)), places)
    scale = balance.divisor
    held = np.where((pressure > 0)[:, None], bounds[0], bounds[1])
    rhs = np.where(touching[:, None], held / size[:, None], -forcing / scale[:, None])
    if not np.isfinite(rhs).all():
        raise SensitivityError("No derivative exists: a function of the model has an infinite slope at this point.")
    motion, null_space = _solve(balance, balance.jacobian.scaled(1 / scale, size), touching, rhs)
    return np.where(touching[:, None], held, motion * size[:, None]), null_space * size[:, None]


def _solve(balance: Balance, jacobian: Any, held: np.ndarray, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count = len(held)
    if count > DENSE:
        solve = jacobian.factor(held * 1.0, ~held * 1.0)
        if solve is None or not np.abs(solve(np.cos(np.arange(count)))).max() < 1 / SINGULAR:
            raise SensitivityError(_singular(balance, None))
        return np.column_stack([solve(column) for column in rhs.T]), np.empty((count, 0))
    matrix = np.where(held[:, None], np.eye(count), jacobian.to_dense())
    left, values, right = np.linalg.svd(matrix)
    kept = values > max(SINGULAR * values[0], _blur(balance, matrix, held))
    null_space, parts = right[~kept].T, left.T @ rhs
    inconsistent = (np.abs(parts[~kept]) > 1e-7 * np.abs(rhs).max(axis=0)).any()
    if inconsistent or not _is_flat(balance, null_space, held):
        raise SensitivityError(_singular(balance, null_space * balance.size[:, None]))
    return right[kept].T @ (parts[kept] / values[kept, None]), null_space


def _blur(balance: Balance, matrix: np.ndarray, held: np.ndarray) -> float:
    """How much the matrix changes within the error of the point. Beside a fold that is all of it."""
    system, everything = balance.system, np.arange(len(held))
    nudge = 100 * balance.residual * balance.size * np.cos(everything) * ~held
    nearby = system.jacobian(np.clip(balance.z + nudge, system.lower, system.upper))
    change = nearby.scaled(1 / balance.divisor, balance.size).to_dense() - matrix
    return float(np.linalg.norm(change[~held]))


def _is_flat(balance: Balance, null_space: np.ndarray, held: np.ndarray) -> bool:
    """Whether the undetermined directions stay solutions for a whole step. Only then is linear algebra enough."""
    step = 1e-2 * balance.size * (null_space @ np.cos(np.arange(null_space.shape[1])))
    change = (balance.system.values(balance.z + step) - balance.values) / balance.divisor
    return bool(np.abs(change[~held]).max(initial=0.0) <= 1e-10)
