"""Whether a function of the solution has a derivative in some parameters, and if not, why.

Each test is linear in the parameters and in the outputs, so one generic combination of either stands for them all.
"""

import numpy as np

from eqmodel._compiler.hidden import SLACK
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.intervals import EPSILON
from eqmodel._errors import SensitivityError, listing
from eqmodel._kkt.derivatives import ERROR_MARGIN, NO_CONSTANTS, Derivatives, finite, has_kink
from eqmodel._kkt.inverse import uneven
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.tolerances import KKT_TOLERANCE
from eqmodel._kkt.weak_bounds import STILL, kinked, opened_nearby
from eqsolvers.linear.matrices import Matrix
from eqsolvers.linear.subsystems import CONSISTENT, Solution, generic

# A free direction is followed for this share of the sizes, and the conditions may bend by the second number.
FLAT_STEP, FLAT_ERROR = 1e-2, 1e-10
# A null vector with no entry above this is only the error of a solve.
FREE = 1e-4
# From this ratio of a solution to its right-hand side, the point's own error is taken to be magnified as well.
ILL_CONDITIONED = 1e3
# The share by which the derivative may change within a generous multiple of the point's error.
STABLE = 0.3
# Slopes are compared this far to either side of a kink, and are the same within the second share.
BESIDE, SAME_SLOPE = 1e-9, 1e-5

INFINITE_SLOPE = "No derivative exists: a function of the model has an infinite slope at this point."
AT_A_KINK = "No derivative exists: the slopes on the two sides of a kink differ here. Solve a little to either side."
CONTRADICTION = "No derivative exists: once this parameter changes, the equations contradict each other."


def differentiable(kkt: KKTPoint, function: Function, places: np.ndarray) -> Derivatives:
    """Factors whose `of(function, places)` is the true derivative. Raises `SensitivityError` if there is none."""
    derivatives, weak = _inside_the_solutions(kkt)
    equations, count = derivatives.equations, len(kkt.z)
    equations.is_strict = True
    change = np.bincount(places, generic(len(places)), len(derivatives.p)) * derivatives.parameter_units
    _refuse_torn_bounds(derivatives, change)
    moves, rhs = derivatives.disturbance(change)
    slopes = derivatives.slopes_of(function)
    _refuse_infinite_slopes(derivatives, slopes, places, moves != 0)
    sizes = np.append(derivatives.may_move * kkt.size, np.zeros(len(change)))
    terms = finite(slopes).magnitude().dot(sizes)
    gradient = (sizes * finite(slopes).transpose_dot(generic(len(terms)) / np.where(terms > 0, terms, 1.0)))[:count]
    # The matrix is no more accurate than the point.
    blur = max(1.0, ERROR_MARGIN * kkt.residual / CONSISTENT)
    motion, adjoint = equations.solve(rhs, terms=blur), equations.solve(gradient, transposed=True, terms=blur)
    if not motion.is_consistent and len(lost := _weak_beside(derivatives, motion.residual)):
        raise SensitivityError(_weakly_active(kkt, lost))
    if not (motion.is_consistent and adjoint.is_consistent) or _is_curved(derivatives, function):
        raise SensitivityError(_singular(derivatives))
    if _is_beside_a_fold(derivatives, max(_length(motion), _length(adjoint))):
        raise SensitivityError(_singular(derivatives))
    is_disturbed = np.abs(derivatives.matrix.dot(motion.x) - rhs)[weak] > STILL * _length(motion)
    affects = np.abs(derivatives.matrix.transpose_dot(adjoint.x) - gradient)[weak] > STILL * _length(adjoint)
    if len(bending := kinked(derivatives, weak, is_disturbed, affects)):
        raise SensitivityError(_weakly_active(kkt, bending))
    conditions = kkt.system.conditions
    if (np.abs(motion.x[conditions.hidden_span][conditions.hidden.kinds == SLACK]) > STILL * _length(motion)).any():
        raise SensitivityError(CONTRADICTION)
    _refuse_kinks(derivatives, function, places)
    return derivatives


def _length(solution: Solution) -> float:
    return max(1.0, float(np.abs(solution.x).max()))


def _inside_the_solutions(kkt: KKTPoint) -> tuple[Derivatives, np.ndarray]:
    """With the active set of the solutions all around this one, and the entries that are weak there too."""
    derivatives = Derivatives(kkt)
    if not derivatives.is_weak.any():
        return derivatives, np.flatnonzero(derivatives.is_weak)
    has_room, has_pressure = opened_nearby(derivatives)
    if (has_room & has_pressure).any():
        # Two branches of solutions meet here.
        raise SensitivityError(_weakly_active(kkt, np.flatnonzero(has_room & has_pressure)))
    weak = np.flatnonzero(derivatives.is_weak & ~has_room & ~has_pressure)
    return Derivatives(kkt, has_room) if has_room.any() else derivatives, weak


def _weak_beside(derivatives: Derivatives, residual: np.ndarray) -> np.ndarray:
    """The weak entries that could mend a contradiction, by leaving their bound or by giving up their condition."""
    effects = np.abs(derivatives.matrix.transpose_dot(residual)) + np.abs(residual)
    return np.flatnonzero(derivatives.is_weak & (effects > FREE * np.abs(residual).max()))


def _refuse_torn_bounds(derivatives: Derivatives, change: np.ndarray) -> None:
    """Two bounds that meet and move apart leave no feasible point on one side."""
    problem, system = derivatives.problem, derivatives.kkt.system
    if len(problem.bound_places) and system.is_fixed.any():
        rates = np.zeros((2, system.primal))
        rates.flat[problem.bound_places] = problem.bound_function.jacobian(derivatives.p, NO_CONSTANTS).dot(change)
        is_torn = system.is_fixed[: system.primal] & (np.abs(rates[0] - rates[1]) > STILL * np.abs(rates).sum(axis=0))
        if is_torn.any():
            names = listing(_name(derivatives.kkt, place) for place in np.flatnonzero(is_torn).tolist())
            raise SensitivityError(
                f"No derivative exists: the two bounds of {names} meet, and cross if this parameter moves one way. "
                "Solve a little to the other side instead."
            )


def _refuse_infinite_slopes(derivatives: Derivatives, slopes: Matrix, places: np.ndarray, moves: np.ndarray) -> None:
    kkt, p, may_move = derivatives.kkt, derivatives.p, derivatives.may_move
    blocks = [
        (slopes, np.arange(slopes.shape[0]), np.append(np.flatnonzero(may_move | moves), len(kkt.z) + places)),
        (derivatives.conditions_in_parameters.jacobian(p, kkt.z), np.flatnonzero(may_move), places),
    ]
    if len(rows := derivatives.moving_bounds[0]):
        blocks.append((derivatives.problem.bound_function.jacobian(p, NO_CONSTANTS), rows, places))
    if not all(matrix.is_finite() or np.isfinite(matrix.block(*block).data).all() for matrix, *block in blocks):
        raise SensitivityError(INFINITE_SLOPE)


def _is_curved(derivatives: Derivatives, function: Function) -> bool:
    """Linear algebra is enough only if the free directions keep the conditions, and the target, for a whole step."""
    kkt, direction = derivatives.kkt, derivatives.equations.free_direction
    if (largest := np.abs(direction).max()) <= FREE:
        return False
    step = FLAT_STEP * direction / largest
    there = kkt.z + kkt.size * step
    bend = (kkt.system.values(there) - kkt.values) / derivatives.divisor - derivatives.matrix.dot(step)
    if not (np.abs(bend[~derivatives.active]) <= FLAT_ERROR).all():
        return True
    points = [np.append(z, derivatives.p) for z in (kkt.z, there)]
    before, after = (function.values(point, NO_CONSTANTS) for point in points)
    first, last = (finite(function.jacobian(point, NO_CONSTANTS)) for point in points)
    sizes = np.append(kkt.size, np.zeros(len(derivatives.p)))
    terms = np.abs(before) + first.magnitude().dot(sizes) + last.magnitude().dot(sizes)
    return not (np.abs(after - before - first.dot(points[1] - points[0])) <= STILL * terms).all()


def _is_beside_a_fold(derivatives: Derivatives, growth: float) -> bool:
    """Whether the inverse of the Jacobian changes much within the error of the point, as in Kantorovich's test."""
    kkt, equations = derivatives.kkt, derivatives.equations
    if kkt.system.is_affine:
        return False
    # Each entry is rounded at its size. The unit of one that hardly matters is far larger, and is no error.
    errors = (np.abs(kkt.values) + kkt.rounding.of_outputs()) / derivatives.divisor + EPSILON
    error = min(float(errors[equations.free].max(initial=0.0)), KKT_TOLERANCE)
    direction = equations.free * uneven(len(errors))
    if growth > ILL_CONDITIONED:
        direction = equations.solve(direction).x
    nearby = np.clip(kkt.z + ERROR_MARGIN * error * kkt.size * direction, *kkt.system.domain)
    change = finite(kkt.system.jacobian(nearby)).dot(kkt.size * direction) / derivatives.divisor
    change, allowed = equations.free * (change - derivatives.matrix.dot(direction)), STABLE * np.abs(direction).max()
    return bool(growth * np.abs(change).max() > allowed and np.abs(equations.solve(change).x).max() > allowed)


def _refuse_kinks(derivatives: Derivatives, target: Function, places: np.ndarray) -> None:
    """A kink in the target or in the parameters must have one slope on both sides of the point."""
    z, p = derivatives.kkt.z, derivatives.p
    change = np.bincount(places, generic(len(places)), len(p)) * (np.abs(p[places]).max() or 1.0)
    moves = [(derivatives.conditions_in_parameters, p, change, z)]
    if len(derivatives.problem.bound_places):
        moves.append((derivatives.problem.bound_function, p, change, NO_CONSTANTS))
    if has_kink(target):
        moves.append((target, np.append(z, p), np.append(derivatives.forward(change), change), NO_CONSTANTS))
    for function, point, move, constants in moves:
        if has_kink(function):
            left, right = (function.jacobian(point + side * BESIDE * move, constants).dot(move) for side in (-1, 1))
            allowed = SAME_SLOPE * (np.abs(left) + np.abs(right)) + FLAT_ERROR * np.abs(move).max()
            if (np.abs(left - right) > allowed).any():
                raise SensitivityError(AT_A_KINK)


def _is_hidden(kkt: KKTPoint, places: np.ndarray | int) -> np.ndarray:
    span = kkt.system.conditions.hidden_span
    return np.logical_and(span.start <= places, places < span.stop)


def _name(kkt: KKTPoint, place: int) -> str:
    problem, row = kkt.system.instance.problem, place - kkt.system.primal
    if row < 0:
        return f"'{problem.layout.variable_name(place)}'"
    if _is_hidden(kkt, place):
        return "a kink's slope"
    return f"the multiplier of '{problem.layout.row_name(row)}'" if row < len(problem.rows) else "an objective's weight"


def _singular(derivatives: Derivatives) -> str:
    text = "No derivative exists: the KKT system is singular at this point"
    loose = np.flatnonzero(np.abs(derivatives.equations.free_direction) > FREE)
    if not len(loose):
        return f"{text}, as it is where two solutions merge."
    names = dict.fromkeys(_name(derivatives.kkt, place) for place in loose.tolist())
    return f"{text}, and does not determine {listing(names)}."


def _weakly_active(kkt: KKTPoint, places: np.ndarray) -> str:
    primal, places = kkt.system.primal, places[~_is_hidden(kkt, places)]
    if not len(places):
        return AT_A_KINK
    names = (
        f"the bound of {_name(kkt, at)}" if at < primal else _name(kkt, at).replace("multiplier of", "constraint")
        for at in places
    )
    return (
        f"No derivative exists: {listing(names)} is weakly active (it holds with equality and has no multiplier), "
        "so the equilibrium has a kink here, or at least none could be ruled out. Solve a little to either side."
    )
