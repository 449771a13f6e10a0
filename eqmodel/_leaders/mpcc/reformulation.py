"""The MPCC reformulation: a leader's problem over its followers' conditions, as rows and pairs of plain variables."""

import numpy as np

from eqmodel._compiler import hidden
from eqmodel._compiler.graphs.graph import CONSTANT, Graph
from eqmodel._compiler.graphs.indexing import NO_IDS
from eqmodel._compiler.graphs.transplanting import transplant
from eqmodel._compiler.kkt import System
from eqmodel._compiler.lifting import has_kinks
from eqmodel._compiler.problem import NONE
from eqmodel._leaders.expressions import read_expressions
from eqmodel._leaders.hierarchy import Goal, Hierarchy


class Reformulation:
    """Every array of nodes is of `graph`. The variables begin with the `core`: the leader's own, and then z.

    Each later variable has a `fill`, its value as a function of earlier ones. The parameters are the rival
    leaders' variables, and the model's own are folded in as numbers.
    """

    def __init__(self, hierarchy: Hierarchy, goal: Goal) -> None:
        self.graph = graph = Graph()
        self.variables = self.fills = self.rows = self.partners = NO_IDS
        self.box, self.is_equality = np.empty((2, 0)), np.empty(0, dtype=bool)
        self.pair_nodes, self.pair_is_upper = np.empty((0, 2), dtype=np.int64), np.empty((0, 2), dtype=bool)
        system, problem = System(hierarchy.instance(hierarchy.start)), hierarchy.followers
        own = self._add_variables(hierarchy.lower[goal.entries], hierarchy.upper[goal.entries])
        self._continuous = own[~hierarchy.is_integer[goal.entries]]
        self.z = self._add_variables(*system.domain)
        self.core, self.p = self.variables, graph.constants(hierarchy.p)
        self.rivals = graph.parameters(len(hierarchy.places) - len(own))
        self.p[hierarchy.places[goal.entries]] = own
        self.p[np.delete(hierarchy.places, goal.entries)] = self.rivals
        conditions = system.conditions
        roots, z = np.append(conditions.expressions, problem.bound_expressions), self._with_fixed_integers(hierarchy)
        theirs = transplant(problem.graph, roots, np.append(conditions.z, problem.p), graph, np.append(z, self.p))
        # The objective, the leader's rows and its pairs' sides, as they were typed.
        self.typed = read_expressions(problem, goal.expressions, graph, z, self.p)
        if goal.maximizes:
            self.typed[:1] = graph.combine((self.typed[:1], -1.0))
        self.own_rows = len(goal.is_equality)
        roots, kinks = self._without_kinks(np.append(self.typed, theirs))
        ends = np.cumsum([1, self.own_rows, len(self.typed) - 1 - self.own_rows, len(self.z)])
        self.objective, rows, pairs, expressions, bounds = np.split(roots, ends)
        self._add_rows(rows, goal.is_equality)
        self._add_followers(system, expressions, bounds)
        # The followers' pairs come first.
        self.follower_pairs = len(self.pair_nodes)
        if kinks is not None:
            self._add_conditions(kinks.nodes, kinks.conditions, np.full((2, len(kinks.nodes)), NONE))
        first, second = map(self._typed_sides, np.split(pairs, 2))
        self._add_pairs(first, second, False)

    def places(self, nodes: np.ndarray) -> np.ndarray:
        order = self.variables.argsort()
        return order[self.variables.searchsorted(nodes, sorter=order)]

    def _with_fixed_integers(self, hierarchy: Hierarchy) -> np.ndarray:
        """z with each integer replaced by the parameter that fixes it, so that a price times an integer is linear."""
        z = self.z.copy()
        if (integral := hierarchy.integral) is not None:
            z[np.flatnonzero(integral.is_integer)] = self.p[integral.fixing_places]
        return z

    def _add_variables(
        self, lower: np.ndarray, upper: np.ndarray, fills: np.ndarray | None = None, nodes: np.ndarray | None = None
    ) -> np.ndarray:
        nodes = self.graph.variables(len(lower), 0) if nodes is None else nodes
        self.variables = np.append(self.variables, nodes)
        self.fills = np.append(self.fills, nodes if fills is None else fills)
        self.box = np.hstack([self.box, [lower, upper]])
        return nodes

    def _add_signed(self, fills: np.ndarray) -> np.ndarray:
        return self._add_variables(np.zeros(len(fills)), np.full(len(fills), np.inf), fills)

    def _add_rows(self, nodes: np.ndarray, is_equality: np.ndarray | bool, partners: np.ndarray | int = NONE) -> None:
        self.rows = np.append(self.rows, nodes)
        self.is_equality = np.append(self.is_equality, np.broadcast_to(is_equality, nodes.shape))
        self.partners = np.append(self.partners, np.broadcast_to(partners, nodes.shape))

    def _add_pairs(self, first: np.ndarray, second: np.ndarray, first_is_upper: np.ndarray | bool) -> None:
        self.pair_nodes = np.vstack([self.pair_nodes, np.column_stack([first, second])])
        is_upper = np.column_stack([np.broadcast_to(first_is_upper, first.shape), np.zeros(len(first), dtype=bool)])
        self.pair_is_upper = np.vstack([self.pair_is_upper, is_upper])

    def _slacks(self, expressions: np.ndarray) -> np.ndarray:
        slacks = self._add_signed(expressions)
        self._add_rows(self.graph.combine((expressions, 1.0), (slacks, -1.0)), True)
        return slacks

    def _typed_sides(self, expressions: np.ndarray) -> np.ndarray:
        """A plain variable is its own side, so that its bound guards the functions of it."""
        sides = expressions.copy()
        plain = np.flatnonzero(np.isin(expressions, self._continuous))
        lower, upper = self.box[:, self.places(expressions[plain])]
        plain = plain[(lower <= 0) & (upper >= 0)]
        self.box[0, self.places(expressions[plain])] = 0.0
        others = np.delete(np.arange(len(sides)), plain)
        sides[others] = self._slacks(expressions[others])
        return sides

    def _without_kinks(self, roots: np.ndarray) -> tuple[np.ndarray, hidden.Entries | None]:
        """A kink that the leader moves is stated by pairs, which is exact whichever way it bends."""
        if not has_kinks(self.graph, self.graph.below(roots)):
            return roots, None
        values = hidden.Values(self.graph)
        roots = values.taken_out(roots)
        kinks = hidden.joined(values.entries(roots))
        self._add_variables(kinks.lower, np.full(len(kinks.lower), np.inf), kinks.fills, kinks.nodes)
        return roots, kinks

    def _add_followers(self, system: System, conditions: np.ndarray, bounds: np.ndarray) -> None:
        graph, problem, places = self.graph, system.instance.problem, self.places(self.z)
        # The node of each bound that a leader moves.
        moving = np.full((2, len(self.z)), NONE)
        moves = graph.op[bounds] != CONSTANT
        side, entry = np.divmod(problem.bound_places[moves], system.primal)
        moving[side, entry], self.box[side, places[entry]] = bounds[moves], np.where(side, np.inf, -np.inf)
        is_equation = np.zeros(len(self.z), dtype=bool)
        is_equation[: system.primal] = problem.has_equation
        is_equation[system.conditions.hidden_span] = is_slack = system.conditions.hidden.kinds == hidden.SLACK
        self.box[:, places[system.conditions.hidden_span][is_slack]] = 0.0
        self._add_rows(conditions[is_equation], True)
        is_pinned = (moving[0] == moving[1]) & (moving[0] != NONE) & ~is_equation
        self._add_rows(graph.combine((self.z[is_pinned], 1.0), (moving[0, is_pinned], -1.0)), True)
        paired = ~is_equation & ~is_pinned & (self.box[0, places] < self.box[1, places])
        self._add_conditions(self.z[paired], conditions[paired], moving[:, paired])

    def _add_conditions(self, nodes: np.ndarray, conditions: np.ndarray, moving: np.ndarray) -> None:
        """A condition is the push of its variable's lower bound less that of its upper, each paired with its room."""
        graph, number = self.graph, np.arange(len(nodes))
        terms = [(number, conditions, np.ones(len(nodes)))]
        for side, sign in enumerate((1.0, -1.0)):
            moves = moving[side] != NONE
            bounded = np.flatnonzero(moves | np.isfinite(self.box[side, self.places(nodes)]))
            pushes = self._add_signed(graph.combine((conditions[bounded], sign)))
            rooms = nodes.copy()
            rooms[moves] = self._slacks(graph.combine((nodes[moves], sign), (moving[side, moves], -sign)))
            self._add_pairs(rooms[bounded], pushes, ~moves[bounded] & bool(side))
            terms.append((bounded, pushes, np.full(len(bounded), -sign)))
        self._add_rows(graph.linear(len(nodes), *map(np.concatenate, zip(*terms))), True, nodes)
