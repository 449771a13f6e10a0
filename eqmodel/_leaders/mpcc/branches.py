"""Exact feasible and stationary points of one branch, by the checker's own corrections.

Ipopt stops when the largest terms balance. These go on until every condition holds to its own rounding, so no
penalty, unit or origin can hide a slope.
"""

from typing import NamedTuple

import numpy as np

from eqmodel._checker.conditioning import ill_conditioning
from eqmodel._compiler.graphs.transplanting import transplant
from eqmodel._compiler.kkt import System
from eqmodel._compiler.numeric.intervals import EPSILON
from eqmodel._compiler.problem import Instance, Problem
from eqmodel._kkt.multipliers import fit_multipliers
from eqmodel._kkt.point import KKTPoint, evaluate
from eqmodel._kkt.refinement import refine
from eqmodel._kkt.tolerances import NEGLIGIBLE
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration, Rows
from eqmodel._language.statement import Agent, Statement
from eqmodel._leaders.mpcc.form import Form
from eqmodel._leaders.mpcc.frame import Frame
from eqsolvers.mpcc.pairs import Box

# Relative to their sizes: the rows this near count as active at first, and the corrections may go this far.
ACTIVE, REACH = 1e-7, 10.0
# In units: a projection takes a bound or a row this near as active. The next is tried if that fails.
NEARNESS = 1e-6, 1e-9, 0.0
# A slope within this many roundings of 0 is none.
NOISE = 10.0
# The share of the stake that the conditions' rounding may be worth.
DROWNED = 1e-4


class Stationary(NamedTuple):
    """With a multiplier for each row of the form, and the Lagrangian's slope in each variable."""

    w: np.ndarray
    multipliers: np.ndarray
    slopes: np.ndarray


class Branches:
    def __init__(self, form: Form) -> None:
        self.form = form
        self._problems: dict[bool, Problem] = {}
        self._rows_on = b""

    def _problem(self, is_projection: bool) -> Problem:
        """The form as one player's problem. Its declarations only hold the places of the form's nodes.

        The cost is the leader's times a weight. That of a projection is a weighted squared distance from a centre.
        """
        form, statement = self.form, Statement("branch")
        on, size, rivals = np.flatnonzero(form.is_on), len(form.w), len(form.rivals)
        w = Declaration("w", (size,), (None,), "leader", None, 0, np.zeros(size), *form.box)
        # The rivals' variables, and then the cost's numbers.
        given = Declaration("given", (rivals + (2 * size if is_projection else 1),), (None,), is_parameter=True)
        statement._variables["w"], statement._parameters["given"] = w, given
        statement._agents["leader"] = Agent("leader", variables=[w], objective=Tensor(w.leaf, np.array(0)))
        if len(on):
            statement._constraints["rows"] = Rows("rows", on.shape, (None,), "leader", body=Tensor(w.leaf, 0 * on))
        statement._register(w)
        problem = Problem(statement)
        graph, numbers = problem.graph, problem.p[rivals:]
        inputs, images = np.append(form.w, form.rival_nodes), np.append(problem.x, problem.p[:rivals])
        nodes = transplant(form.graph, np.append(form.objective, form.rows[on]), inputs, graph, images)
        if is_projection:
            squares = graph.call("power", graph.combine((problem.x, 1.0), (numbers[size:], -1.0)), 2.0)
            problem.costs = graph.total(graph.multiply(numbers[:size], squares))
        else:
            problem.costs = graph.multiply(numbers, nodes[:1])
        problem.rows, problem.is_equality = nodes[1:], form.is_equality[on]
        return problem

    def _system(self, box: Box, numbers: np.ndarray, is_projection: bool) -> System:
        if (rows_on := self.form.is_on.tobytes()) != self._rows_on:
            self._problems, self._rows_on = {}, rows_on
        if is_projection not in self._problems:
            self._problems[is_projection] = self._problem(is_projection)
        instance = Instance(self._problems[is_projection], known={"given": np.append(self.form.rivals, numbers)})
        instance.lower, instance.upper = box
        return System(instance)

    def feasible(self, w: np.ndarray, box: Box, frame: Frame) -> np.ndarray | None:
        """A point of the branch beside w, exactly on its active set: the followers' ties hold only there.

        What is taken as active must cost the leader nothing.
        """
        form, w, found, last = self.form, np.clip(w, *box), None, None
        for nearness in NEARNESS:
            is_low, is_high = w - box[0] <= nearness * frame.unit, box[1] - w <= nearness * frame.unit
            is_active = form.is_equality | (form.row_values(w) * frame.row_scale >= -nearness)
            if (counts := (is_low.sum(), is_high.sum(), is_active.sum())) == last:
                continue
            last = counts
            face = np.where(is_high & ~is_low, box[1], box[0]), np.where(is_low, box[0], box[1])
            point = self._projected(np.clip(w, *face), face, is_active, frame)
            if point is not None and (found is None or form.cost(point) < form.cost(found) - form.allowance(found)):
                found = point
            if found is not None and form.cost(found) <= form.cost(w) + form.allowance(w, ACTIVE):
                break
        return found

    def _projected(self, w: np.ndarray, box: Box, is_active: np.ndarray, frame: Frame) -> np.ndarray | None:
        """The nearest point at which the active rows are 0, and the others hold."""
        system, on = self._system(box, np.append(frame.unit**-2.0, w), is_projection=True), self.form.is_on
        # A row whose multiplier may have either sign is an equation.
        system.lower[len(w) :][is_active[on]] = -np.inf
        if refined := refine(evaluate(system, w, None), REACH):
            return refined.kkt.z[: len(w)]
        # On a row such as y**2 == 0 the nearest point has no multipliers, so no corrections settle there.
        values = (self.form.row_values(w) * frame.row_scale)[on]
        return w if (np.where(is_active[on], np.abs(values), values) <= NEGLIGIBLE).all() else None

    def _kkt(self, w: np.ndarray, box: Box, stake: float) -> KKTPoint:
        kkt = evaluate(system := self._system(box, np.array([1 / stake]), is_projection=False), w, None)
        if kkt.is_defined and len(kkt.multipliers):
            return evaluate(system, w, fit_multipliers(kkt, ACTIVE))
        return kkt

    def _by_simplex(self, w: np.ndarray, box: Box, frame: Frame) -> np.ndarray | None:
        """The duals of the steepest move. Unlike fitted ones, their signs are exact, which a large model needs."""
        from scipy.optimize import linprog

        form, slope = self.form, self.form.gradient(w) * frame.unit / frame.stake
        equal = np.flatnonzero(form.is_equality & form.is_on)
        other = np.flatnonzero(~form.is_equality & form.is_on)
        other = other[form.row_values(w)[other] * frame.row_scale[other] >= -ACTIVE]
        if not (len(equal) + len(other) and np.isfinite(slope).all()):
            return None
        rows = frame.matrix[other], np.zeros(len(other)), frame.matrix[equal], np.zeros(len(equal))
        found = linprog(slope, *rows, np.column_stack([-1.0 * (w > box[0]), 1.0 * (w < box[1])]))
        if not found.success:
            return None
        multipliers = np.zeros(len(form.rows))
        multipliers[other], multipliers[equal] = -found.ineqlin.marginals, -found.eqlin.marginals
        return (multipliers * frame.row_scale)[form.is_on]

    def _read(self, kkt: KKTPoint, active: np.ndarray, stake: float) -> Stationary:
        size, multipliers = len(self.form.w), np.zeros(len(self.form.rows))
        multipliers[self.form.is_on] = kkt.multipliers
        slopes = np.where(active & (np.abs(kkt.values) > NOISE * _noise(kkt)), kkt.values, 0.0)
        return Stationary(kkt.z[:size], stake * multipliers, stake * slopes[:size])

    def stationary(self, w: np.ndarray, box: Box, frame: Frame) -> Stationary | None:
        kkt = self._kkt(w, box, frame.stake)
        refined = refine(kkt, REACH)
        if refined is None and (multipliers := self._by_simplex(w, box, frame)) is not None:
            refined = refine(evaluate(kkt.system, w, multipliers), REACH)
        if refined is None or ill_conditioning(refined, ACTIVE):
            return None
        # Where no multipliers exist, huge ones can make any point look exact, by drowning it in their rounding.
        noise = np.where(refined.active, 0.0, _noise(refined.kkt))[: len(w)]
        return self._read(refined.kkt, refined.active, frame.stake) if noise @ frame.unit <= DROWNED else None

    def fitted(self, w: np.ndarray, box: Box, frame: Frame) -> Stationary:
        """The multipliers that balance w best, whether or not it is stationary."""
        exact = self.stationary(w, box, frame)
        if exact is not None and (np.abs(exact.w - w) <= ACTIVE * frame.unit).all():
            return exact
        kkt = self._kkt(w, box, frame.stake)
        return self._read(kkt, kkt.active | kkt.system.is_fixed, frame.stake)


def _noise(kkt: KKTPoint) -> np.ndarray:
    """Of each condition, from the values that are there. An entry that is exactly 0 adds none."""
    return kkt.rounding.of_outputs() + EPSILON * kkt.slopes.dot(np.abs(kkt.z))
