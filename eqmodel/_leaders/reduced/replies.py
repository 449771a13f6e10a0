"""A leader's cost and rows at a solution of the followers, with their derivatives in its choice."""

from functools import cached_property

import numpy as np

from eqmodel._compiler.graphs.graph import Graph
from eqmodel._compiler.graphs.transplanting import transplant
from eqmodel._compiler.kkt import Conditions
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.intervals import EPSILON
from eqmodel._compiler.numeric.rounding import Rounding
from eqmodel._kkt.derivatives import NO_CONSTANTS, finite, unit_vector
from eqmodel._kkt.inverse import uneven
from eqmodel._kkt.tolerances import CLEARLY
from eqmodel._leaders.expressions import read_expressions
from eqmodel._leaders.hierarchy import Goal, Hierarchy
from eqmodel._leaders.incumbent import FEASIBLE, PROVED, WORSE, Resolution
from eqmodel._leaders.reduced.solutions import Solution
from eqsolvers.reduced.problem import excess, units

# The followers' solution is exact to about this share of its sizes, which limits what a step can be seen to gain.
SOLVED = 10 * EPSILON
# An effect under this share of the largest is none.
IDLE = 1e-9


class Criteria:
    """The leader's cost and rows, and any residuals, as functions of the followers' z and p together."""

    def __init__(self, conditions: Conditions, goal: Goal) -> None:
        self.conditions, self._goal, self.graph = conditions, goal, Graph()
        self.z, self.p = self.graph.variables(len(conditions.z)), self.graph.parameters(len(conditions.problem.p))
        self.nodes = read_expressions(conditions.problem, goal.expressions, self.graph, self.z, self.p)
        if goal.maximizes:
            self.nodes[:1] = self.graph.combine((self.nodes[:1], -1.0))
        self.function = Function(self.graph, self.nodes, np.append(self.z, self.p))

    @cached_property
    def residuals(self) -> Function:
        nodes = read_expressions(self.conditions.problem, self._goal.residuals, self.graph, self.z, self.p)
        return Function(self.graph, nodes, np.append(self.z, self.p))


class Leading:
    """What the replies to one leader share. It chooses the `free` entries, and the rest of `choice` stays."""

    def __init__(self, hierarchy: Hierarchy, goal: Goal) -> None:
        self.hierarchy, self.goal = hierarchy, goal
        self.free = goal.entries[(hierarchy.lower < hierarchy.upper)[goal.entries]]
        self.bounds = hierarchy.lower[self.free], hierarchy.upper[self.free]
        # Set once a stationary point of the followers has turned out to be no equilibrium.
        self.checks_every_reply = False
        self._criteria: Criteria | None = None

    def criteria(self, conditions: Conditions) -> Criteria:
        if self._criteria is None or self._criteria.conditions is not conditions:
            self._criteria = Criteria(conditions, self.goal)
        return self._criteria

    def reply(self, solution: Solution | None) -> "Reply | None":
        reply = None if solution is None else Reply(self, solution)
        return reply if reply is not None and np.isfinite(reply.values).all() else None


class Reply:
    """As `eqsolvers.reduced` takes it: `u` holds only the free entries."""

    def __init__(self, leading: Leading, solution: Solution) -> None:
        self.leading, self.solution, kkt = leading, solution, solution.kkt
        self.u, self._places = solution.u[leading.free], leading.hierarchy.places[leading.free]
        self.criteria, self._inputs = leading.criteria(kkt.system.conditions), np.append(kkt.z, kkt.system.instance.p)
        self.values = self.criteria.function.values(self._inputs, NO_CONSTANTS)

    def at(self, u: np.ndarray, is_needed: bool = True) -> "Reply | None":
        whole = self.solution.u.copy()
        whole[self.leading.free] = u
        return self.leading.reply(self.solution.at(whole, self.leading.checks_every_reply, is_needed))

    @cached_property
    def slopes(self) -> np.ndarray:
        return np.nan_to_num(self.solution.derivatives.of(self.criteria.function, self._places))

    @property
    def residual_slopes(self) -> np.ndarray | None:
        if not self.leading.goal.residuals:
            return None
        return np.nan_to_num(self.solution.derivatives.of(self.criteria.residuals, self._places))

    @cached_property
    def _rounding_and_worth(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each value: its rounding, and what it changes by if the choice and the followers move by their sizes."""
        function, kkt, hierarchy = self.criteria.function, self.solution.kkt, self.leading.hierarchy
        sizes = np.append(kkt.size, np.zeros(len(hierarchy.p)))
        ranges = self.leading.bounds[1] - self.leading.bounds[0]
        sizes[len(kkt.z) + self._places] = np.minimum(np.abs(self.u), ranges)
        slopes = finite(function.jacobian(self._inputs, NO_CONSTANTS)).magnitude()
        rounding = Rounding(function.tape, function.work(self._inputs, NO_CONSTANTS)).of_outputs()
        return np.nan_to_num(rounding, posinf=0.0) + EPSILON * slopes.dot(np.abs(self._inputs)), slopes.dot(sizes)

    @cached_property
    def errors(self) -> np.ndarray:
        rounding, worth = self._rounding_and_worth
        return np.append(rounding[0] + SOLVED * worth[0], (CLEARLY * rounding + FEASIBLE * worth)[1:])

    @property
    def resolution(self) -> Resolution:
        rounding, worth = self._rounding_and_worth
        return Resolution(*(float(CLEARLY * rounding[0] + share * worth[0]) for share in (0.0, FEASIBLE, PROVED)))

    @cached_property
    def reach(self) -> np.ndarray:
        """The move that changes the conditions and the bounds which it enters by their sizes, in least squares."""
        kkt, derivatives = self.solution.kkt, self.solution.derivatives
        problem, p = kkt.system.instance.problem, kkt.system.instance.p
        parts = [(derivatives.conditions_in_parameters.jacobian(p, kkt.z), kkt.divisor)]
        if len(problem.bound_places):
            entries = problem.bound_places % kkt.system.primal
            parts.append((problem.bound_function.jacobian(p, NO_CONSTANTS), kkt.size[entries]))
        sizes = sum(finite(slopes).magnitude().transpose_dot(size) for slopes, size in parts)
        squares = sum(finite(slopes).magnitude(2).transpose_dot(np.ones(len(size))) for slopes, size in parts)
        return np.divide(sizes, squares, out=np.full(len(p), np.inf), where=squares > 0)[self._places]

    @cached_property
    def incentive(self) -> np.ndarray:
        """Pigou's rule: add the cost's gradient in z to the followers' conditions. Each entry is fitted on its own."""
        kkt, derivatives = self.solution.kkt, self.solution.derivatives
        effects = finite(derivatives.conditions_in_parameters.jacobian(kkt.system.instance.p, kkt.z))
        slopes = finite(derivatives.slopes_of(self.criteria.function))
        gradient = slopes.transpose_dot(unit_vector(len(self.values), 0))[: len(kkt.z)]
        fits, squares = effects.transpose_dot(kkt.size**2 * gradient), effects.magnitude(2).transpose_dot(kkt.size**2)
        return np.divide(fits, squares, out=np.zeros(len(fits)), where=squares > 0)[self._places]

    def harm_beside(self, other: "Reply") -> str | None:
        """How this equilibrium is clearly worse for the leader than another at the same choice, if it is."""
        goal, (rounding, worth) = self.leading.goal, self._rounding_and_worth
        margins = CLEARLY * rounding + WORSE * worth
        if (is_broken := excess(self.values, goal.is_equality) > margins[1:]).any():
            return f"'{goal.row_name(int(is_broken.argmax()))}' fails"
        is_worse = self.values[0] > other.values[0] + margins[0]
        return f"its objective is {goal.signed(self.values[0]):.6g}" if is_worse else None

    def is_idle(self) -> np.ndarray:
        """For each entry of the choice, whether it moves no row, and neither the cost nor any residual."""
        residuals = self.residual_slopes
        slopes = np.abs(self.slopes if residuals is None else np.vstack([residuals, self.slopes[1:]]))
        effects = slopes * units(self, *self.leading.bounds)
        largest = effects.max(axis=1)
        if residuals is not None:
            # On a tread even the largest effect is only rounding.
            terms = finite(self.solution.derivatives.slopes_of(self.criteria.residuals)).magnitude()
            sizes = np.append(self.solution.kkt.size, np.zeros(len(self.leading.hierarchy.p)))
            largest[: len(residuals)] = np.maximum(largest[: len(residuals)], terms.dot(sizes))
        return (effects <= IDLE * largest[:, None]).all(axis=0)

    def may_jump(self) -> bool:
        """Whether one of the model's variables has a linear condition that lacks it, as a linear plant's output has."""
        kkt, conditions = self.solution.kkt, self.criteria.conditions
        is_linear = conditions.problem.graph.degree[conditions.expressions] <= 1
        is_loose = is_linear & (kkt.jacobian.diagonal() == 0) & ~kkt.system.is_fixed
        return bool(is_loose[: len(self.leading.hierarchy.followers.x)].any())

    def leaves_followers_still(self) -> bool:
        """Whether the choice moves no variable of the followers here, but at most their multipliers."""
        kkt, change = self.solution.kkt, np.zeros(len(self.leading.hierarchy.p))
        change[self._places] = uneven(len(self.u)) * units(self, *self.leading.bounds)
        return bool((np.abs(self.solution.derivatives.forward(change)) <= IDLE * kkt.size)[: kkt.system.primal].all())

    def is_determined(self) -> bool:
        """Whether the values stay as they are along any continuum of solutions, to first order."""
        kkt, derivatives = self.solution.kkt, self.solution.derivatives
        worth = self._rounding_and_worth[1]
        mixture = (1.5 + np.cos(np.arange(len(worth)))) / np.where(worth > 0, worth, 1.0)
        gradient = finite(derivatives.slopes_of(self.criteria.function)).transpose_dot(mixture)[: len(kkt.z)]
        return derivatives.equations.solve(kkt.size * gradient, transposed=True, terms=1.0).is_consistent

    def direct_rows(self) -> np.ndarray:
        """Those that do not involve the followers, and are linear in the choice."""
        criteria, graph = self.criteria, Graph()
        z, p = graph.variables(len(criteria.z)), graph.constants(self.solution.kkt.system.instance.p)
        p[self._places] = graph.variables(len(self._places))
        rows = criteria.nodes[1:]
        moved = transplant(criteria.graph, rows, np.append(criteria.z, criteria.p), graph, np.append(z, p))
        return (criteria.graph.degree[rows] == 0) & (graph.degree[moved] <= 1)
