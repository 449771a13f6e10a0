"""One leader's problem as a program with complementarity pairs, in numbers."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.graph import LINEAR, LONG, ONE, Graph
from eqmodel._compiler.graphs.transplanting import transplant
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.intervals import EPSILON, Intervals
from eqmodel._compiler.numeric.rounding import Rounding
from eqmodel._compiler.problem import NONE
from eqmodel._leaders.hierarchy import Goal, Hierarchy
from eqmodel._leaders.mpcc.reformulation import Reformulation
from eqsolvers.mpcc.pairs import PairProgram, Pairs

# Two costs differ if they do by this many times their rounding error, and by this share of their moving terms.
CLEARLY, SHARE = 100.0, 1e-11


class Form:
    """min objective(w) in the `box`, with each row <= 0 or == 0, and one side of each pair at 0.

    w begins with the core: the leader's own variables, and the followers' z. The leader's constraints are the
    first `own_rows` rows, and cuts are the last. `rivals` holds the other leaders' variables.

    Local steps move no integer, so `aim_at` fixes the leader's in `box`. A tree searches the `whole_box`.
    """

    def __init__(self, hierarchy: Hierarchy, goal: Goal) -> None:
        self.hierarchy, self.goal, self._mpcc = hierarchy, goal, (mpcc := Reformulation(hierarchy, goal))
        self.own, self.core, self.own_rows = len(goal.entries), len(mpcc.core), mpcc.own_rows
        self.rivals = np.delete(hierarchy.start, goal.entries)
        sums = _shared_sums(mpcc.graph, np.append(mpcc.objective, mpcc.rows))
        if hierarchy.is_integer[goal.entries].any():
            sums = np.union1d(sums, _factors(mpcc.graph, mpcc.objective))
        self.graph = graph = Graph()
        self.w = graph.variables(len(mpcc.variables) + len(sums), 0)
        self.rival_nodes = graph.parameters(len(self.rivals))
        self._inputs = np.concatenate([mpcc.variables, sums, mpcc.rivals]), np.append(self.w, self.rival_nodes)
        self.objective, self.rows = np.split(self._brought(np.append(mpcc.objective, mpcc.rows)), [1])
        if len(sums):
            totals = self._brought(sums, keep_roots=True)
            self.rows = np.append(self.rows, graph.combine((totals, 1.0), (self.w[-len(sums) :], -1.0)))
        self.is_equality = np.append(mpcc.is_equality, np.ones(len(sums), dtype=bool))
        self.is_on = np.ones(len(self.rows), dtype=bool)
        self.partners = np.full(len(self.rows), NONE)
        self.partners[np.flatnonzero(mpcc.partners != NONE)] = mpcc.places(mpcc.partners[mpcc.partners != NONE])
        self.box = np.append(mpcc.box[0], [-np.inf] * len(sums)), np.append(mpcc.box[1], [np.inf] * len(sums))
        self.whole_box = self.box
        # The places in w of the leader's integers.
        self.integers = np.flatnonzero(hierarchy.is_integer[goal.entries])
        # For each entry of the core, whether it is an integer of the leader's or of the followers'.
        theirs = self.own + np.flatnonzero(hierarchy.integral.is_integer if hierarchy.integral else [])
        self.is_whole = np.isin(np.arange(self.core), np.append(self.integers, theirs))
        self.pairs = Pairs(mpcc.places(mpcc.pair_nodes), mpcc.pair_is_upper)
        self.follower_pairs = mpcc.follower_pairs
        self.uncut_rows = len(self.rows)
        self._fills = Function(mpcc.graph, np.append(mpcc.fills, sums), mpcc.variables, mpcc.rivals)
        self._typed = Function(mpcc.graph, mpcc.typed, mpcc.core, mpcc.rivals)
        self._rows = Function(graph, self.rows, self.w, self.rival_nodes)
        slopes = calculus.gradient(graph, self.objective, ONE, self.w, (0, 0))
        self._gradient = Function(graph, slopes, self.w, self.rival_nodes)

    def _brought(self, nodes: np.ndarray, keep_roots: bool = False) -> np.ndarray:
        return transplant(self._mpcc.graph, nodes, self._inputs[0], self.graph, self._inputs[1], keep_roots)

    @cached_property
    def parameter_nodes(self) -> np.ndarray:
        """The followers' parameters."""
        return self._brought(self._mpcc.p)

    def aim_at(self, u: np.ndarray) -> None:
        """Against the other leaders' variables in u, and at its integers."""
        self.rivals = np.delete(u, self.goal.entries)
        if len(self.integers):
            lower, upper = (bound.copy() for bound in self.whole_box)
            lower[self.integers] = upper[self.integers] = np.round(u[self.goal.entries][self.integers]) + 0.0
            self.box = lower, upper

    def add_cuts(self, nodes: np.ndarray) -> np.ndarray:
        """Rows <= 0, which `is_on` can switch off. Returns their numbers."""
        self.rows, count = np.append(self.rows, nodes), len(nodes)
        self.is_equality, self.is_on = (
            np.append(self.is_equality, [False] * count),
            np.append(self.is_on, [True] * count),
        )
        self.partners = np.append(self.partners, [NONE] * count)
        self._rows = Function(self.graph, self.rows, self.w, self.rival_nodes)
        return np.arange(len(self.rows) - count, len(self.rows))

    def point(self, u: np.ndarray, z: np.ndarray) -> np.ndarray:
        """w from all the leaders' variables and the followers' z."""
        w, inputs = np.zeros(len(self.w)), len(self._mpcc.variables)
        w[: self.core] = np.append(u[self.goal.entries], z)
        # The first pass gives the kinks their values, and the second all that holds a kink.
        for _ in range(2):
            fills = np.nan_to_num(self._fills.values(w[:inputs], self.rivals), posinf=0.0, neginf=0.0)
            w = np.clip(fills, *self.whole_box)
        return w

    def choice(self, w: np.ndarray) -> np.ndarray:
        """All the leaders' variables."""
        u, is_own = np.empty(len(self.hierarchy.places)), np.zeros(len(self.hierarchy.places), dtype=bool)
        is_own[self.goal.entries] = True
        u[is_own], u[~is_own] = w[: self.own], self.rivals
        return u

    def followers(self, w: np.ndarray) -> np.ndarray:
        return w[self.own : self.core]

    def cost(self, w: np.ndarray) -> float:
        """Infinite where it is undefined."""
        value = float(self._typed.values(w[: self.core], self.rivals)[0])
        return value if np.isfinite(value) else np.inf

    def _typed_errors(self, w: np.ndarray, sizes: np.ndarray, share: float) -> np.ndarray:
        core, sizes = w[: self.core], np.where(self.is_whole, 0.0, sizes[: self.core])
        slopes = self._typed.jacobian(core, self.rivals).capped(0.0).magnitude()
        rounding = Rounding(self._typed.tape, self._typed.work(core, self.rivals)).of_outputs()
        return CLEARLY * np.nan_to_num(rounding, posinf=0.0) + slopes.dot(share * sizes + EPSILON * np.abs(core))

    def sizes(self, w: np.ndarray) -> np.ndarray:
        """Each entry's absolute value, unless its range or the distance from its only bound is less."""
        lower, upper = self.box
        room = np.where(np.isfinite(upper - lower), upper - lower, np.minimum(w - lower, upper - w))
        return np.minimum(np.abs(w), room)

    def allowance(self, w: np.ndarray, share: float = SHARE, sizes: np.ndarray | None = None) -> float:
        """The least change of the cost that counts: its rounding, and what a `share` of the sizes is worth."""
        return float(self._typed_errors(w, self.sizes(w) if sizes is None else sizes, share)[0])

    def own_values(self, w: np.ndarray) -> np.ndarray:
        """Of the leader's constraints."""
        return self._typed.values(w[: self.core], self.rivals)[1 : 1 + self.own_rows]

    def broken(self, w: np.ndarray, sizes: np.ndarray, share: float) -> str | None:
        """The name of a constraint or pair of the leader's that fails by more than a `share` of the sizes explains."""
        values, errors = self._typed.values(w[: self.core], self.rivals)[1:], self._typed_errors(w, sizes, share)[1:]
        rows, sides = values[: self.own_rows], values[self.own_rows :].reshape(2, -1)
        holds = np.where(self.is_equality[: self.own_rows], np.abs(rows), rows) <= errors[: self.own_rows]
        margins = errors[self.own_rows :].reshape(2, -1)
        holds = np.append(holds, (sides >= -margins).all(axis=0) & (sides <= margins).any(axis=0))
        if holds.all():
            return None
        number = int(holds.argmin())
        for constraint in self.goal.constraints:
            if (number := number - constraint.size) < 0:
                return constraint.entry_name(number + constraint.size)
        return next(name for name, first, _ in self.goal.pairs if (number := number - first.size) < 0)

    def least_cost(self) -> float:
        """A bound from the variables' bounds alone, such as 0 for a sum of squares."""
        mpcc = self._mpcc
        enclose = Intervals(mpcc.graph, mpcc.typed[:1], mpcc.core, mpcc.rivals)
        low = enclose(self.whole_box[0][None, : self.core], self.whole_box[1][None, : self.core], self.rivals)[0][0, 0]
        return float(low) if np.isfinite(low) else -np.inf

    def row_values(self, w: np.ndarray) -> np.ndarray:
        return np.where(self.is_on, self._rows.values(w, self.rivals), -np.inf)

    def constants(self) -> np.ndarray:
        """The size of each row where the variables are nearest 0, or 0 if it has none there."""
        return np.nan_to_num(np.abs(self.row_values(self.nearest_zero)), posinf=0.0)

    def row_noise(self, w: np.ndarray) -> np.ndarray:
        """What rounding can make of each row: its own, and that of w."""
        own = Rounding(self._rows.tape, self._rows.work(w, self.rivals)).of_outputs()
        return own + EPSILON * self._rows.jacobian(w, self.rivals).capped(0.0).magnitude().dot(np.abs(w))

    @property
    def nearest_zero(self) -> np.ndarray:
        return np.clip(0.0, *self.whole_box)

    def jacobian(self, w: np.ndarray) -> Any:
        return self._rows.jacobian(w, self.rivals).capped(0.0).to_sparse()

    def gradient(self, w: np.ndarray) -> np.ndarray:
        return self._gradient.values(w, self.rivals)

    def stake(self, w: np.ndarray, unit: np.ndarray) -> float:
        """How much the cost changes if every variable moves by its unit, to second order."""
        curvature = self._gradient.jacobian(w, self.rivals).capped(0.0).magnitude().dot(unit)
        return float(unit @ (np.abs(np.nan_to_num(self.gradient(w), posinf=0.0, neginf=0.0)) + curvature))

    @property
    def is_linear(self) -> np.ndarray:
        """For each row that is no cut."""
        return self.graph.degree[self.rows[: self.uncut_rows]] <= 1

    @property
    def is_quadratic(self) -> bool:
        return bool(self.graph.degree[self.objective[0]] <= 2)

    def program(self, rows: np.ndarray, origin: np.ndarray, with_objective: bool) -> PairProgram:
        """For linear rows and a quadratic objective: the problem in the move from an origin with whole integers."""
        size = len(self.w)
        hessian, slope, constant = sparse.csr_array((size, size)), np.zeros(size), 0.0
        if with_objective:
            hessian, slope = self._gradient.jacobian(origin, self.rivals).to_sparse().copy(), self.gradient(origin)
            constant = float(
                Function(self.graph, self.objective, self.w, self.rival_nodes).values(origin, self.rivals)[0]
            )
        matrix = self.jacobian(origin)[rows]
        matrix.eliminate_zeros()
        hessian.eliminate_zeros()
        limit, box = -self.row_values(origin)[rows], (self.whole_box[0] - origin, self.whole_box[1] - origin)
        limit[np.abs(limit) <= self.row_noise(origin)[rows]] = 0.0
        facts = (
            self.is_equality[rows],
            box,
            self.pairs,
            self.partners[rows],
            1.0 * np.isin(np.arange(size), self.integers),
        )
        return PairProgram(hessian, slope, constant, matrix, limit, *facts)


def _shared_sums(graph: Graph, roots: np.ndarray) -> np.ndarray:
    """Long sums that many nodes read, such as a market's total. As variables they keep the matrices sparse."""
    nodes = graph.below(roots)
    uses = np.bincount(graph.child[graph.edges(nodes)[1]], minlength=graph.size)[nodes]
    return nodes[(graph.op[nodes] == LINEAR) & (graph.counts(nodes) > LONG) & (uses > LONG) & (graph.degree[nodes] > 0)]


def _factors(graph: Graph, objective: np.ndarray) -> np.ndarray:
    """The sums of variables in a quadratic objective's products, such as a price that falls with total output.

    Duality can turn a price times some of the output into the price's square, but is found to only if it is a variable.
    """
    if graph.degree[objective[0]] != 2:
        return objective[:0]
    nodes = graph.below(objective)
    nodes = graph.below(nodes[(graph.op[nodes] != LINEAR) & (graph.degree[nodes] == 2)])
    return nodes[(graph.op[nodes] == LINEAR) & (graph.degree[nodes] == 1) & (graph.counts(nodes) > 2)]
