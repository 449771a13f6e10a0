"""Finds a Lipschitz bound for the function that DIRECT searches, from the user's expressions."""

import numpy as np

from eqmodel._compiler.bifunction import bifunction
from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.graph import CODES, LINEAR, MULTIPLY, ONE
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.intervals import Intervals, JacobianIntervals, magnitude
from eqmodel._compiler.problem import NONE, Problem
from eqmodel._subsolvers.gap import Gap
from eqsolvers.gap import lipschitz
from eqsolvers.protocols import BoxBound

Box = tuple[np.ndarray, np.ndarray]


def trigonometric_form(gap: Gap) -> tuple[np.ndarray, ...] | None:
    """P, Q, r, w and v, if f(x, y) = (P x + Q y + r + w sin(v x)) . (y - x) in any arrangement.

    The gradient of such an f in y is (P - Q) x + 2 Q y + r + w sin(v x), for a symmetric Q.
    """
    problem, p = gap.problem, gap.instance.p
    if not gap.objective.is_smooth:
        return None
    graph, size = problem.graph, len(problem.x)
    slopes = calculus.gradient(graph, bifunction(problem).pieces, ONE, problem.y, problem.y_owners)
    nodes = graph.below(slopes)
    nodes = nodes[(graph.degree[nodes] > 0) & (graph.depth[nodes] > 0)]
    waves, products = nodes[graph.op[nodes] == CODES["sin"]], nodes[graph.op[nodes] == MULTIPLY]
    # Apart from the waves all must be affine, so a product needs one factor without variables.
    factor_degrees = graph.degree[graph.child[graph.edges(products)[1]]].reshape(-1, 2)
    if factor_degrees.all(axis=1).any() or not np.isin(graph.op[nodes], [LINEAR, MULTIPLY, CODES["sin"]]).all():
        return None
    # With each wave as an input of its own, the slopes and the waves' arguments are affine, so one Jacobian has all.
    inputs = np.concatenate([problem.x, problem.y, waves])
    outputs = np.concatenate([slopes, graph.child[graph.start[waves]]])
    function, origin = Function(graph, outputs, inputs, problem.p), np.zeros(len(inputs))
    offset = function.values(origin, p)
    matrix = function.jacobian(origin, p).to_dense()
    w, v = np.zeros(size), np.zeros(size)
    for row, wave in np.argwhere(matrix[:size, 2 * size :]):
        argument = matrix[size + wave]
        # A row may have one wave, of its own variable alone and with no phase.
        if w[row] or offset[size + wave] or np.delete(argument, row).any():
            return None
        w[row], v[row] = matrix[row, 2 * size + wave], argument[row]
    Q = matrix[:size, size : 2 * size] / 2
    return matrix[:size, :size] + Q, Q, offset[:size], w, v


def _norms(magnitudes: np.ndarray) -> np.ndarray:
    """An upper bound of the spectral norm of any matrix whose entries are at most these in size."""
    by_rows, by_columns = magnitudes.sum(axis=-1).max(axis=-1), magnitudes.sum(axis=-2).max(axis=-1)
    frobenius = np.sqrt((magnitudes**2).sum(axis=(-2, -1)))
    return np.fmin(np.sqrt(by_rows * by_columns), frobenius)


def _in_x_and_y(gap: Gap, nodes: np.ndarray) -> Intervals:
    problem = gap.problem
    return Intervals(
        problem.graph, nodes, np.concatenate([problem.x, problem.y]), np.append(problem.p, gap.objective.alpha)
    )


def _slopes_in_x(problem: Problem, nodes: np.ndarray) -> JacobianIntervals:
    return JacobianIntervals(problem.graph, nodes, problem.x, problem.x_owners, problem.x, problem.p)


class _IntervalBound:
    """The size of the gap's gradient, -grad_x (f + alpha h), over x in a box and y anywhere in `reach`."""

    def __init__(self, gap: Gap, reach: Box) -> None:
        problem, objective = gap.problem, gap.objective
        self.reach, self.constants = reach, np.append(gap.instance.p, gap.alpha)
        slopes = calculus.dense_jacobian(problem.graph, objective.pieces, problem.x, problem.x_owners)
        self.slopes = _in_x_and_y(gap, slopes.ravel())

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        low, high = (np.hstack([own, np.broadcast_to(far, own.shape)]) for own, far in zip((a, b), self.reach))
        sizes = magnitude(self.slopes(low, high, self.constants))
        return np.linalg.norm(sizes.reshape(len(a), -1, a.shape[1]), axis=2).max(axis=1)


class _OperatorBound:
    """Theorems 2 to 4 for any VI on a box, with their constants found by interval arithmetic."""

    def __init__(self, gap: Gap, box: Box) -> None:
        problem = gap.problem
        self.gap, self.box = gap, box
        self.values = Intervals(problem.graph, problem.operators, problem.x, problem.p)
        self.jacobians = _slopes_in_x(problem, problem.operators)

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        p, alpha = self.gap.instance.p, self.gap.alpha
        low, high = self.jacobians(a, b, p)
        shift = alpha * np.eye(a.shape[1])
        size = np.linalg.norm(magnitude(self.values(a, b, p)), axis=1)
        slopes = _norms(magnitude((low, high))), _norms(magnitude((low - shift, high - shift)))
        return lipschitz.least_bound(size, lipschitz.farthest(a, b, *self.box), *slopes, alpha, is_vi=True)


class _PenalizedBound:
    """Where the set is not a box: the gap's bound, plus the penalty's, plus the drift of P(x).

    P(x) adds sum_i multiplier_i hessian_i (y - x) to the gradient. A Slater point s limits the multipliers:
    sum_i multiplier_i |c_i(s)| is at most the range of the subproblem's objective.
    """

    def __init__(self, gap: Gap, box: Box, penalty: float) -> None:
        problem, instance = gap.problem, gap.instance
        # y ranges over P(x), which only the declared bounds confine when rows are linearized.
        reach = (instance.lower, instance.upper) if gap.linearized else box
        self.gap, self.penalty = gap, penalty
        self.rows = _slopes_in_x(problem, problem.rows)
        self.drift = 0.0
        if gap.linearized:
            reach, self.drift = self._linearized(box, reach)
        self.plain = _IntervalBound(gap, reach)

    def _linearized(self, box: Box, reach: Box) -> tuple[Box, float]:
        """Where y can lie, and the most that the drift of P(x) adds to the gradient."""
        gap, problem, p = self.gap, self.gap.problem, self.gap.instance.p
        curved = np.flatnonzero(problem.row_degrees > 1)
        slater = gap.feasible.interior_point(box)
        room = -problem.row_function.values(slater, p)[curved]
        if not (room > 0).all() or not gap.objective.is_smooth:
            return reach, np.inf
        low, high = (np.concatenate([corner, slater])[None] for corner in box)
        slopes = _in_x_and_y(gap, gap.objective.slopes)
        steepness = np.linalg.norm(magnitude(slopes(low, high, np.append(p, gap.alpha))))
        if gap.objective.h is None and gap.alpha > 0:
            # Strong convexity keeps y this near the Slater point, which lies in every P(x).
            reach = (
                np.maximum(reach[0], slater - steepness / gap.alpha),
                np.minimum(reach[1], slater + steepness / gap.alpha),
            )
        spread = steepness * lipschitz.farthest(slater, slater, *reach)
        bending = []
        for slopes_of_row in calculus.dense_jacobian(problem.graph, problem.rows[curved], problem.x, problem.x_owners):
            hessian = _slopes_in_x(problem, slopes_of_row)
            bending.append(_norms(magnitude(hessian(box[0][None], box[1][None], p)))[0])
        return reach, float(spread * (bending / room).max() * lipschitz.farthest(*box, *reach))

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.plain(a, b) + self.drift + _norms(magnitude(self.rows(a, b, self.gap.instance.p))) / self.penalty


def find_bound(gap: Gap, box: Box, penalty: float) -> BoxBound:
    """The paper's closed forms where the model has their shape, and interval bounds for any other."""
    if not gap.is_box:
        return _PenalizedBound(gap, box, penalty)
    if gap.objective.h is None and (form := trigonometric_form(gap)):
        P, Q, r, w, v = form
        return lipschitz.TrigonometricBound(P, Q, r, w, v, *box, gap.alpha)
    bounds: list[BoxBound] = [_IntervalBound(gap, box)]
    if gap.objective.h is None and (gap.problem.operators != NONE).all():
        bounds.append(_OperatorBound(gap, box))
    return lambda a, b: np.fmin.reduce([bound(a, b) for bound in bounds])
