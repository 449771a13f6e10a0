"""The one canonical problem that every kind of model becomes, and that problem at given parameters."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from eqmodel._compiler.graphs.absorbing import absorb
from eqmodel._compiler.graphs.dependencies import Subgraph
from eqmodel._compiler.graphs.graph import ZERO, Graph
from eqmodel._compiler.graphs.indexing import NO_IDS, firsts_of
from eqmodel._compiler.lifting import has_kinks
from eqmodel._compiler.numeric.function import Function
from eqmodel._errors import ModelError, listing, unknown
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration, Rows, check_bounds
from eqmodel._language.graph.nodes import Leaf, Node, Norm, TailShare, evaluate, walk
from eqmodel._language.special import kinks
from eqmodel._language.statement import Agent, Statement
from eqmodel._language.verbs import algebra

T = TypeVar("T")
SHARED = -1
# In place of the cost of a player that has none, and of the operator of a variable that has none.
NONE = -1
# How far inside a bound an expression is taken that has no value on it, such as x log x at 0.
JUST_INSIDE = 1e-200
# From a bound other than 0 it takes this many roundings before the distance has two digits.
ROUNDINGS_INSIDE = 256
# It has a limit there if its values settle on the way, or agree to this share.
LIMIT_RTOL = 1e-14
# Each fixed variable, such as a numeraire, may leave one equation implied by the others, up to this many.
MOST_SURPLUS = 10


def just_inside(bounds: np.ndarray) -> np.ndarray:
    return np.maximum(JUST_INSIDE, ROUNDINGS_INSIDE * np.spacing(np.abs(bounds)))


def _joined(arrays: list[np.ndarray], kind: Any = np.int64) -> np.ndarray:
    return np.concatenate([np.empty(0, dtype=kind), *arrays])


class Problem:
    """Players that choose x within bounds, subject to rows g(x) <= 0 or g(x) == 0.

    `x`, `p`, `rows`, `costs`, `operators` and `pieces` are nodes of `graph`. There the owner of a variable is
    its player's number, and that of its deviation is `players` more.
    """

    def __init__(self, model: Statement) -> None:
        # Every path to a solver leads through here, so none can relax an integer by accident.
        model._refuse_integers("This")
        if model._multipliers:
            multiplier = next(iter(model._multipliers.values()))
            raise ModelError(
                f"Only a leader can use the multiplier of '{multiplier.rows.name}'. For a price that players take as "
                "given, declare a market's variable: market.operator(price, supply >= demand)."
            )
        self.variables, self.constraints = list(model._variables.values()), list(model._constraints.values())
        self.parameters, self.leaves = dict(model._parameters), dict(model._leaves)
        self.origin, self._spare_equations = model._origin, model._spare_equations
        agents = list(model._agents.values())
        self.layout = self.shown = layout = model._layout()
        # With implicit variables, x goes on past what is `shown`, and each entry is a copy of its source.
        self.sources: np.ndarray | None = None
        self.definitions = NO_IDS
        self.players = layout.player_count
        self.has_players = any(agent.prefix for agent in agents)
        self.owner = _joined([layout.owners(variable) for variable in self.variables])
        self.row_owner = _joined([layout.owners(constraint) for constraint in self.constraints])
        self.is_equality = _joined([np.full(rows.size, rows.equality) for rows in self.constraints], bool)
        self.graph = Graph()
        self.x = self.graph.variables(layout.size, self.owner)
        self.p = self.graph.parameters(sum(parameter.size for parameter in self.parameters.values()))
        self.fixed_bounds = _joined(
            [getattr(variable, side) for side in ("lower", "upper") for variable in self.variables], float
        )
        self._read_expressions(model, agents)
        self.has_kinks = has_kinks(self.graph, slice(self.graph.size))
        self.tail_shares = [node for node in model._nodes if type(node) is TailShare]
        self.equations = [equation for agent in agents for equation in agent.equations]
        # For each variable, the number of the equation that is its condition.
        self._equation_of = np.full(layout.size if self.equations else 0, NONE)
        self.has_equation, self.surplus = np.zeros(layout.size, dtype=bool), NO_IDS
        self._check_players(agents)
        # The graph goes on growing as conditions are compiled.
        self.declared_size = self.graph.size
        self.lock = threading.RLock()
        self._cache: dict[Hashable, Any] = {}

    @cached_property
    def parameter_places(self) -> dict[str, int]:
        """Where each parameter begins in p."""
        sizes = np.array([parameter.size for parameter in self.parameters.values()], dtype=np.int64)
        return dict(zip(self.parameters, firsts_of(sizes).tolist()))

    @cached_property
    def y(self) -> np.ndarray:
        """The deviations."""
        return self.graph.variables(len(self.x), self.players + self.owner)

    @property
    def x_owners(self) -> tuple[int, int]:
        return 0, self.players - 1

    @property
    def y_owners(self) -> tuple[int, int]:
        return self.players, 2 * self.players - 1

    def leaf_nodes(self, x: np.ndarray, p: np.ndarray, multipliers: np.ndarray = NO_IDS) -> dict[Node, int]:
        """The first node of each leaf, where these are the nodes of the variables, parameters and multipliers."""
        firsts = {variable: int(x[self.layout.span(variable).start]) for variable in self.variables}
        firsts |= {self.parameters[name]: int(p[0]) + at for name, at in self.parameter_places.items() if len(p)}
        leaves = {leaf: firsts[declaration] for leaf, declaration in self.leaves.items() if declaration in firsts}
        if len(multipliers):
            for rows in self.constraints:
                leaves[rows.multiplier.leaf] = int(multipliers[0]) + self.layout.span(rows).start
        return leaves

    def _read_expressions(self, model: Statement, agents: list[Agent]) -> None:
        layout, leaves = self.layout, self.leaf_nodes(self.x, self.p)
        twins = {twin: layout.span(layout.variables[name]).start for name, twin in model._deviations.items()}
        leaves |= {leaf: int(self.y[twins[twin]]) for leaf, twin in self.leaves.items() if twin in twins}
        optimizers = [(agent, agent.objective) for agent in agents if agent.objective is not None]
        costs = [algebra.scale(objective, -1.0) if agent.maximizes else objective for agent, objective in optimizers]
        operators = [operator for agent in agents for operator in agent.operators]
        moving = [(variable, side, *found) for variable in self.variables for side, found in variable.moving.items()]
        groups: list[list[Any]] = [
            [constraint.body for constraint in self.constraints],
            costs,
            [values for *_, values in operators],
            [piece for agent in agents for piece in agent.pieces],
            [bound for *_, bound in moving],
            [equation.body for agent in agents for equation in agent.equations],
            [Tensor.of(node, (node.size,)) for node in model._nodes if type(node) is Norm],
        ]
        order = [*model._nodes, *walk([cost.node for cost in costs if cost.node], model._nodes)]
        ids = iter(absorb(self.graph, [tensor for group in groups for tensor in group], leaves, order))
        self.rows, cost_ids, operator_ids, self.pieces, self.bound_expressions, self.equation_nodes, self.norms = (
            _joined([next(ids) for _ in group]) for group in groups
        )
        sizes = [family.size for family in layout.families.values()]
        self.maximizes = np.repeat([agent.maximizes for agent in agents], sizes)
        self.costs = np.full(self.players, NONE)
        self.costs[np.repeat([agent.objective is not None for agent in agents], sizes)] = cost_ids
        self.operators = np.full(len(self.x), NONE)
        paired = _joined([layout.span(variable).start + positions for variable, positions, _ in operators])
        self.operators[paired] = operator_ids
        # As in `fixed_bounds`, all the lower bounds come first.
        offsets = {"lower": 0, "upper": layout.size}
        self.bound_places = _joined(
            [offsets[side] + layout.span(variable).start + places for variable, side, places, _ in moving]
        )

    def _check_players(self, agents: list[Agent]) -> None:
        if not (has_variable := np.bincount(self.owner, minlength=self.players) > 0).all():
            raise ModelError(
                f"The {self.title(int(np.argmin(has_variable)))} has no variable. Make it the owner of one, or "
                "leave it out of its family's index."
            )
        unpaired = (self.operators == NONE) & (self.costs[self.owner] == NONE)
        if len(self.pieces) or not (unpaired.any() or self.equations):
            return
        bound_nodes = np.full(len(self.fixed_bounds), NONE)
        bound_nodes[self.bound_places] = self.bound_expressions
        (lower, upper), (lower_node, upper_node) = np.split(self.fixed_bounds, 2), np.split(bound_nodes, 2)
        is_fixed = (lower == upper) | ((lower_node == upper_node) & (lower_node != NONE))
        if self.equations:
            self._pair_equations(agents, unpaired, is_fixed)
            unpaired &= ~self.has_equation
        if (loose := unpaired & ~is_fixed).any():
            name = self.layout.variable_name(int(np.argmax(loose)))
            raise ModelError(f"'{name}' has no operator. Give it one with operator(x, F), or fix it by its bounds.")
        self.operators[unpaired] = ZERO

    def _pair_equations(self, agents: list[Agent], unpaired: np.ndarray, is_fixed: np.ndarray) -> None:
        """The markets that have equations are taken together, and any pairing serves."""
        has_some = np.repeat([bool(agent.equations) for agent in agents], [agent.family.size for agent in agents])
        unpaired = unpaired & has_some[self.owner]
        places, count = np.flatnonzero(unpaired & ~is_fixed), len(self.equation_nodes)
        most_surplus = min(max((unpaired & is_fixed).sum(), self._spare_equations), MOST_SURPLUS)
        if not len(places) <= count <= len(places) + most_surplus:
            names = listing(v.name for v in self.variables if (unpaired & ~is_fixed)[self.layout.span(v)].any())
            remedy = "Add equations, or fix variables by equal bounds" if count < len(places) else "Remove an equation"
            raise ModelError(
                f"There are {count:,} equations for {len(places):,} variables without an operator ({names}). {remedy}."
            )
        self.operators[places], self.surplus = np.split(self.equation_nodes, [len(places)])
        self.has_equation[places], self._equation_of[places] = True, np.arange(len(places))

    def on_graph(
        self,
        graph: Graph,
        x: np.ndarray,
        p: np.ndarray,
        costs: np.ndarray,
        operators: np.ndarray,
        rows: np.ndarray,
        has_variable: np.ndarray,
        has_row: np.ndarray,
    ) -> Problem:
        """A part of this problem, from its nodes in another graph. Its instances must be given their bounds."""
        part = Problem.__new__(Problem)
        derived = {name for name, member in vars(Problem).items() if isinstance(member, cached_property)}
        vars(part).update({name: value for name, value in vars(self).items() if name not in derived})
        part.graph, part.x, part.p, part.costs, part.operators, part.rows = graph, x, p, costs, operators, rows
        part.is_equality, part.has_equation = self.is_equality & has_row, self.has_equation & has_variable
        part.equation_nodes, part.declared_size, part._cache = operators[part.has_equation], graph.size, {}
        part.bound_expressions = part.bound_places = NO_IDS
        part.surplus = NO_IDS
        return part

    def widened(self, shown: np.ndarray) -> np.ndarray:
        return shown if self.sources is None else shown[self.sources]

    def equation_name(self, place: int) -> str:
        """Of the equation that is a variable's condition. The surplus ones follow the variables."""
        number = self._equation_of[place] if place < len(self.x) else self.has_equation.sum() + place - len(self.x)
        ends = np.cumsum([equation.size for equation in self.equations])
        which = int(ends.searchsorted(number, side="right"))
        return self.equations[which].entry_name(int(number - ends[which] + self.equations[which].size))

    def title(self, player: Any) -> str:
        return f"{'player' if self.has_players else 'model'} '{self.layout.player_name(player)}'"

    def cached(self, key: Hashable, build: Callable[[], T]) -> T:
        """Whatever is compiled from this problem is built on first need, and once."""
        if key not in self._cache:
            self._cache[key] = build()
        return self._cache[key]

    def forget(self) -> None:
        """Drop what was compiled. It refers back to the problem, so its memory would wait for the collector."""
        self._cache.clear()

    def latest(self, slot: Hashable, key: Any, build: Callable[[], T]) -> T:
        """Like `cached`, but one slot holds only what was built for the last key."""
        if slot not in self._cache or self._cache[slot][0] != key:
            self._cache[slot] = key, build()
        return self._cache[slot][1]

    def subgraph(self, roots: np.ndarray, players: np.ndarray) -> Subgraph:
        """Each root in the variables of its player."""
        everyone = np.arange(self.players)
        key = roots.tobytes(), players.tobytes()
        return self.latest("subgraph", key, lambda: Subgraph(self.graph, roots, players, everyone, everyone))

    @cached_property
    def optimizers(self) -> np.ndarray:
        """The players that have a cost."""
        return np.flatnonzero(self.costs != NONE)

    @cached_property
    def own_rows(self) -> np.ndarray:
        return np.flatnonzero(self.row_owner != SHARED)

    @cached_property
    def shared_rows(self) -> np.ndarray:
        return np.flatnonzero(self.row_owner == SHARED)

    @cached_property
    def row_degrees(self) -> np.ndarray:
        return self.graph.degree[self.rows]

    @cached_property
    def bound_function(self) -> Function:
        return Function(self.graph, self.bound_expressions, self.p)

    @cached_property
    def row_function(self) -> Function:
        return Function(self.graph, self.rows, self.x, self.p)

    @cached_property
    def cost_function(self) -> Function:
        """The costs of the optimizers."""
        return Function(self.graph, self.costs[self.optimizers], self.x, self.p)

    @cached_property
    def coupled_row(self) -> int | None:
        """The first own constraint that involves a rival, if the game is generalized."""
        lowest, highest, owner = self.graph.lowest[self.rows], self.graph.highest[self.rows], self.row_owner
        coupled = np.flatnonzero((owner != SHARED) & (highest >= 0) & ((lowest != owner) | (highest != owner)))
        return int(coupled[0]) if len(coupled) else None

    @cached_property
    def involved(self) -> tuple[np.ndarray, np.ndarray]:
        """Each shared row with each player whose variables it depends on."""
        rows = self.shared_rows
        everyone = np.zeros(len(rows), dtype=np.int64)
        subgraph = Subgraph(self.graph, self.rows[rows], np.arange(len(rows)), everyone, everyone + self.players - 1)
        if not subgraph.levels:
            return NO_IDS, NO_IDS
        leaves = subgraph.levels[-1]
        pairs = np.unique(rows[subgraph.group[leaves.members]] * self.players + self.graph.highest[leaves.nodes])
        return pairs // self.players, pairs % self.players

    @cached_property
    def faced_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row with each player that must keep to it, in order of the players."""
        rows = np.concatenate([self.own_rows, self.involved[0]])
        players = np.concatenate([self.row_owner[self.own_rows], self.involved[1]])
        order = players.argsort(kind="stable")
        return rows[order], players[order]

    @cached_property
    def weighted(self) -> Rows | None:
        """The first shared constraint with Rosen's weights."""
        return next((c for c in self.constraints if any(weight != 1 for weight in c.weights.values())), None)


class Instance:
    """A problem with a value for each parameter, and so with numeric bounds.

    `parameters` are the user's, and are checked. `known` holds all of them, as an earlier instance had them.
    """

    def __init__(
        self, problem: Problem, parameters: Mapping[Any, Any] | None = None, known: dict[str, np.ndarray] | None = None
    ) -> None:
        self.problem = problem
        self.parameters = known or read_parameters(problem, parameters)
        self.p = np.concatenate([np.empty(0), *self.parameters.values()])
        bounds, size = problem.fixed_bounds.copy(), len(problem.x)
        self.lower, self.upper = bounds[:size], bounds[size:]
        if not known and not np.isfinite(self.p).all():
            for name, values in self.parameters.items():
                problem.parameters[name].check_finite(values, "value")
        if len(problem.bound_places):
            bounds[problem.bound_places] = problem.bound_function.values(self.p, np.empty(0))
            if not known and not (self.lower <= self.upper).all():
                for variable in problem.variables:
                    span = problem.layout.span(variable)
                    check_bounds(variable, self.lower[span], self.upper[span])
        if not known:
            for node in problem.tail_shares:
                kinks.check_level(node, evaluate(node, self._value_of))

    def _value_of(self, parameter: Leaf) -> np.ndarray:
        return self.parameters[self.problem.leaves[parameter].name]

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def costs(self, x: np.ndarray) -> np.ndarray:
        """Of the optimizers. One that has only a limit on a bound, as x log x has at 0, takes that limit."""
        function = self.problem.cost_function
        costs = function.values(x, self.p)
        if np.isfinite(costs).all():
            return costs
        side = np.where(x == self.lower, 1.0, -1.0 * (x == self.upper))
        step = side * just_inside(x) / 16
        far, near, nearest = (function.values(x + step * factor, self.p) for factor in (256, 16, 1))
        # Towards a limit the changes shrink. Those of a logarithm do not.
        settles = np.abs(near - nearest) <= 0.5 * np.abs(far - near) + LIMIT_RTOL * np.abs(nearest)
        return np.where(~np.isfinite(costs) & settles, nearest, costs)

    def payoffs(self, x: np.ndarray) -> np.ndarray:
        """The costs, with the signs that the objectives were written with."""
        costs = self.costs(x)
        return np.where(self.problem.maximizes[self.problem.optimizers], -costs, costs) + 0.0

    def excess(self, x: np.ndarray) -> np.ndarray:
        """By how much x breaks each row."""
        values = self.problem.row_function.values(x, self.p)
        return np.where(self.problem.is_equality, np.abs(values), np.maximum(values, 0.0))


class HasParameters(Protocol):
    parameters: dict[str, Declaration]


def read_parameters(problem: HasParameters, given: Mapping[Any, Any] | None) -> dict[str, np.ndarray]:
    """Every parameter's value: the declared one, with the user's changes."""
    if not isinstance(given, Mapping | None):
        raise TypeError("`parameters` must be a dict from parameter names to values.")
    values = {name: parameter.initial.copy() for name, parameter in problem.parameters.items()}
    for key, value in (given or {}).items():
        parameter = find_parameter(problem, key)
        values[parameter.name] = parameter.read(value, "value", values[parameter.name])
    return values


def find_parameter(problem: HasParameters, key: Any) -> Declaration:
    """A whole parameter, given by name or as the object that `parameter` returned."""
    name = getattr(key, "name", key)
    if not isinstance(name, str) or name not in problem.parameters:
        raise unknown("parameter", name, problem.parameters)
    return problem.parameters[name]
