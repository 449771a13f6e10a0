"""The KKT conditions of a problem, as one mixed complementarity problem in z = (x, multipliers).

x in its bounds   ⟂  each party's own gradient + own gradients of its rows . multipliers
multiplier >= 0   ⟂  -g(x)            (free for an equality)
"""

import copy
from functools import cached_property

import numpy as np

from eqmodel._compiler import hidden
from eqmodel._compiler.apexes import rows_as_norms
from eqmodel._compiler.equations import surplus_entries
from eqmodel._compiler.graphs import calculus
from eqmodel._compiler.graphs.dependencies import Subgraph
from eqmodel._compiler.graphs.graph import ONE
from eqmodel._compiler.graphs.indexing import NO_IDS
from eqmodel._compiler.lifting import Kinks, lift
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.problem import NONE, SHARED, Instance, Problem
from eqmodel._errors import ModelError
from eqsolvers.linear.matrices import Matrix

# The conditions that some terms enter, their nodes, and their weights.
Part = tuple[np.ndarray, ...]


class Conditions:
    """After the multipliers come the `hidden` entries, then the weights of a bifunction that is a maximum.

    With `apexes`, norms are posed so that a solution may lie where one is 0.
    """

    def __init__(self, problem: Problem, apexes: bool) -> None:
        self.problem, self.apexes, graph = problem, apexes, problem.graph
        self.multipliers = graph.variables(len(problem.rows))
        self.weights = graph.variables(len(problem.pieces) if len(problem.pieces) > 1 else 0)
        self._values = hidden.Values(graph) if problem.has_kinks or apexes else None
        self._hidden: list[hidden.Entries] = []
        # The kinks that somebody moves, the owners whose variables move each, and the slope of the Lagrangian in it.
        self.moved: list[tuple[Kinks, tuple[np.ndarray, np.ndarray], np.ndarray]] = []
        expressions = self._expressions()
        self.hidden = hidden.joined(self._hidden)
        self.z = np.concatenate([problem.x, self.multipliers, self.hidden.nodes, self.weights])
        self.hidden_span = slice(len(expressions), len(expressions) + len(self.hidden.nodes))
        self.expressions = np.concatenate([expressions, self.hidden.conditions, self._sum_of_weights()])
        self.function = Function(graph, self.expressions, self.z, problem.p)
        self.is_affine = bool(graph.degree[self.expressions].max() <= 1)
        signs = np.where(problem.is_equality, -np.inf, 0.0)
        self.multiplier_lower = np.concatenate([signs, self.hidden.lower, np.zeros(len(self.weights))])
        self.multiplier_upper = np.full(len(self.multiplier_lower), np.inf)

    @cached_property
    def may_be_steep(self) -> bool:
        """Whether some objective has a logarithm, whose slope on a bound may be all but infinite."""
        return len(self.problem.optimizers) > 0 and any(step.name == "log" for step in self.function.tape.steps)

    @cached_property
    def fills(self) -> Function:
        return Function(self.problem.graph, self.hidden.fills, self.problem.x, self.problem.p)

    def _sum_of_weights(self) -> np.ndarray:
        count, graph = len(self.weights), self.problem.graph
        return graph.combine((graph.total(self.weights), 1.0), constant=-1.0).repeat(count) if count else NO_IDS

    def _expressions(self) -> np.ndarray:
        """The conditions of x and of the multipliers."""
        problem, graph, size = self.problem, self.problem.graph, len(self.problem.x)
        paired = np.flatnonzero(problem.operators != NONE)
        parts: list[Part] = [(paired, self._without_kinks(problem.operators[paired]), np.ones(len(paired)))]
        if len(problem.optimizers) or len(problem.rows):
            parts += self._own_slopes()
        if len(problem.pieces):
            parts.append(self._slopes_of_pieces())
        if len(problem.surplus):
            part, entries = surplus_entries(problem, self._without_kinks(problem.surplus))
            parts.append(part)
            self._hidden.append(entries)
        expressions = graph.linear(size + len(problem.rows), *map(np.concatenate, zip(*parts)))
        if self._values:
            self._hidden += self._values.entries(np.append(expressions, hidden.joined(self._hidden).conditions))
        return expressions

    def _without_kinks(self, roots: np.ndarray) -> np.ndarray:
        return self._values.taken_out(roots) if self._values else roots

    def _slopes(
        self, roots: np.ndarray, factors: np.ndarray, groups: np.ndarray, owners: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, calculus.Terms]:
        """The roots without kinks, and the slopes of factors . roots in each group's own variables."""
        graph, count = self.problem.graph, len(roots)
        if self._values is None:
            return roots, calculus.slopes(Subgraph(graph, roots, groups, *owners), factors)
        roots, kinks = lift(Subgraph(graph, roots, groups, *owners), owners[0], self.apexes)
        roots, kinks = self._values.taken_out_beside(roots, kinks)
        definitions = hidden.Definitions(graph, kinks)
        subgraph = Subgraph(graph, np.append(roots, definitions.pieces), np.append(groups, definitions.groups), *owners)
        terms = calculus.slopes(subgraph, np.append(factors, definitions.multipliers))
        level = calculus.places_among(graph, terms.variable, kinks.level)
        pressures = graph.linear(len(kinks.level), level[level >= 0], terms.node[level >= 0], terms.weight[level >= 0])
        self._hidden += definitions.entries(pressures)
        self.moved.append((kinks, (owners[0][kinks.group], owners[1][kinks.group]), pressures))
        return roots[:count], calculus.Terms(*(part[level < 0] for part in terms))

    def _own_slopes(self) -> list[Part]:
        """Of each player's cost and rows in its own variables, and of the shared rows in all. Then the rows."""
        problem, players, optimizers = self.problem, self.problem.players, self.problem.optimizers
        # After the players' groups comes one for the shared rows, and then one for each constraint with weights.
        weighted = [constraint for constraint in problem.constraints if constraint.weights]
        row_groups = np.where(problem.row_owner == SHARED, players, problem.row_owner)
        for number, constraint in enumerate(weighted, players + 1):
            row_groups[problem.layout.span(constraint)] = number
        lowest, highest = np.arange(players + 1 + len(weighted)), np.arange(players + 1 + len(weighted))
        lowest[players:], highest[players:] = problem.x_owners
        roots = np.append(problem.costs[optimizers], rows_as_norms(problem) if self.apexes else problem.rows)
        factors = np.append(np.full(len(optimizers), ONE), self.multipliers)
        roots, terms = self._slopes(roots, factors, np.append(optimizers, row_groups), (lowest, highest))
        if problem.sources is not None:
            # A shared row binds the players' copies of an implicit variable, and not the variable itself.
            is_chosen = problem.owner[terms.variable - problem.x[0]] < players - 1
            terms = calculus.Terms(*(part[is_chosen] for part in terms))
        places = terms.variable - problem.x[0]
        if problem.equations and (is_bound := problem.has_equation[places]).any():
            raise ModelError(
                f"'{problem.layout.variable_name(places[is_bound][0])}' is determined by equations, so a constraint "
                "cannot bind it. Give it an operator, or write the constraint as an operator of its own multiplier."
            )
        for number, constraint in enumerate(weighted, players + 1):
            weights = np.array([constraint.weights.get(name, 1.0) for name in problem.layout.players])
            terms.weight[terms.group == number] *= weights[problem.owner[places[terms.group == number]]]
        rows = np.arange(len(problem.rows))
        return [
            (places, terms.node, terms.weight),
            (len(problem.x) + rows, roots[len(optimizers) :], np.full(len(rows), -1.0)),
        ]

    def _slopes_of_pieces(self) -> Part:
        """Of the bifunction in the deviation, where that equals x."""
        problem, graph, known = self.problem, self.problem.graph, len(self._hidden)
        factors = self.weights if len(self.weights) else np.array([ONE])
        owners = np.array([problem.y_owners[0]]), np.array([problem.y_owners[1]])
        _, terms = self._slopes(problem.pieces, factors, np.zeros(len(factors), dtype=np.int64), owners)

        def at_rest(nodes: np.ndarray) -> np.ndarray:
            return calculus.substitute(graph, nodes, problem.y, problem.x, problem.y_owners)

        for number, part in enumerate(self._hidden[known:], known):
            self._hidden[number] = part._replace(conditions=at_rest(part.conditions), fills=at_rest(part.fills))
        return terms.variable - problem.y[0], at_rest(terms.node), terms.weight


def conditions_of(problem: Problem, apexes: bool = False) -> Conditions:
    apexes = apexes or len(problem.norms) > 0
    return problem.cached(("kkt", apexes), lambda: Conditions(problem, apexes))


class System:
    """The conditions at given parameters: the `Complementarity` that the algorithms take."""

    def __init__(self, instance: Instance, apexes: bool = False) -> None:
        self.instance, problem = instance, instance.problem
        self.conditions = conditions_of(problem, apexes)
        self.primal, self.is_affine = len(instance.lower), self.conditions.is_affine
        self.lower = np.concatenate([instance.lower, self.conditions.multiplier_lower])
        self.upper = np.concatenate([instance.upper, self.conditions.multiplier_upper])
        self.domain = self.lower, self.upper
        if problem.equations:
            self._release(np.flatnonzero(problem.has_equation))
        self.is_fixed = self.lower == self.upper
        self._has_fixed = bool(self.is_fixed.any())
        self._constant: Matrix | None = None
        # What is taken out of each condition as rounding in the data, if anything.
        self.dust: np.ndarray | None = None

    def _release(self, places: np.ndarray) -> None:
        """These entries' conditions must be 0, wherever in their domain they stand."""
        self.lower, self.upper = self.lower.copy(), self.upper.copy()
        self.lower[places], self.upper[places] = -np.inf, np.inf

    def as_equations(self) -> "System":
        """The same conditions, with bounds that only keep them defined."""
        other = copy.copy(self)
        other._release(np.flatnonzero(~self.is_fixed[: self.primal]))
        return other

    def with_fixed(self, place: int | np.ndarray, value: float | np.ndarray) -> "System":
        """The same conditions, without those of variables that now cannot move."""
        other = copy.copy(self)
        other.lower, other.upper = self.lower.copy(), self.upper.copy()
        other.domain = self.domain[0].copy(), self.domain[1].copy()
        for bound in (other.lower, other.upper, *other.domain):
            bound[place] = value
        other.is_fixed, other._has_fixed = other.lower == other.upper, True
        return other

    def less(self, dust: np.ndarray) -> "System":
        other = copy.copy(self)
        other.dust = dust
        return other

    def join(self, x: np.ndarray, multipliers: np.ndarray | None = None) -> np.ndarray:
        """z for a point, with neutral multipliers where none of the right number are given."""
        conditions, rows = self.conditions, len(self.conditions.multipliers)
        is_whole = multipliers is not None and len(multipliers) == len(self.lower) - self.primal
        if multipliers is None or not is_whole:
            count = len(conditions.weights)
            multipliers = np.concatenate(
                [np.zeros(rows + len(conditions.hidden.nodes)), np.ones(count) / max(count, 1)]
            )
        z = np.concatenate([x, np.fmax(multipliers, self.lower[self.primal :])])
        if len(conditions.hidden.nodes):
            is_filled = np.isin(conditions.hidden.kinds, (hidden.DETERMINED, hidden.SLACK)) | (not is_whole)
            z[conditions.hidden_span][is_filled] = conditions.fills.values(x, self.instance.p)[is_filled]
        return z

    def values(self, z: np.ndarray) -> np.ndarray:
        values = self.conditions.function.values(z, self.instance.p)
        if self._has_fixed:
            # A variable that cannot move has no condition, so its slope need not exist.
            values[self.is_fixed & ~np.isfinite(values)] = 0.0
        return values if self.dust is None else values - self.dust

    @cached_property
    def constant_slopes(self) -> Matrix:
        """The sizes of the entries of an affine system's Jacobian, once that has been asked for."""
        assert self._constant is not None
        return self._constant.magnitude()

    def jacobian(self, z: np.ndarray) -> Matrix:
        if self._constant is not None:
            return self._constant
        jacobian = self.conditions.function.jacobian(z, self.instance.p)
        if self.conditions.is_affine:
            self._constant = jacobian = jacobian.for_factoring()
        return jacobian
