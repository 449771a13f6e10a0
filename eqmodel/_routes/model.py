"""A model with Routes, compiled, and that model at given parameters."""

import numpy as np

from eqmodel._compiler.graphs.indexing import NO_IDS
from eqmodel._compiler.kkt import System
from eqmodel._compiler.networks import Rewriting, by_origin
from eqmodel._compiler.problem import Instance, Problem
from eqmodel._convexity.kinks import check_kinks
from eqmodel._errors import ModelError
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration
from eqmodel._language.graph.nodes import Leaf, evaluate, leaves_under, sources_of
from eqmodel._language.routes import RouteSet
from eqmodel._language.statement import Statement
from eqmodel._language.verbs import algebra
from eqmodel._results.outcome import Outcome
from eqmodel._results.points import default_start
from eqmodel._routes.naming import from_names, of_rows
from eqsolvers.routes.network import Network, Networks
from eqsolvers.routes.problem import RouteProblem

SIDES = {"lower": -1.0, "upper": 1.0}


class Routed:
    """`outer` is the model without the link between flows and trips. There a flow's condition is its link's cost.

    `base` is the model with all that restricts flows or trips, but for the routes, as constraints. `shown` is the
    user's layout.
    """

    def __init__(self, model: Statement) -> None:
        model._check_complete()
        if model._definitions:
            raise ModelError(f"'{model.name}' has both Routes and implicit variables. Substitute the definitions.")
        self.model, self.shown, self.sets = model._view(), model._layout(), list(model._route_sets.values())
        self.parameters, self.leaves, self.origin = dict(model._parameters), dict(model._leaves), None
        self.networks = Networks([*map(_network_of, self.sets)])
        self.flows = np.concatenate([np.arange(self.shown.size)[self.shown.span(each.flow)] for each in self.sets])
        # For each bound of a flow that became a constraint: that one's name, its sign, and its places in x.
        self.bounds: list[tuple[str, float, np.ndarray]] = []
        self.base = self._with_bounds_as_constraints()
        rewriting = Rewriting(self.base)
        for route_set in self.sets:
            if route_set.routes._trips.varies:
                rewriting.add(route_set.routed, 0.0, 0.0)
            else:
                del rewriting.view._constraints[route_set.name]
        self.outer = compile_rewritten(rewriting)
        self.lock = self.outer.lock
        if (is_equation := self.outer.has_equation[self.flows]).any():
            name = self.shown.variable_name(self.flows[np.argmax(is_equation)])
            raise ModelError(f"'{name}' has no cost. Give it one with operator(flow, cost).")

    def _with_bounds_as_constraints(self) -> Statement:
        """A bound's multiplier is then a toll, which shortest routes take into account."""
        rewriting = Rewriting(self.model)
        for route_set in self.sets:
            flow, trips = route_set.flow, route_set.routes._trips
            for side, sign in SIDES.items():
                for number, (places, bound) in enumerate(_bounds_of(flow, side)):
                    name = f"{side}{'_moving' * number}({flow.name})"
                    excess = algebra.subtract(Tensor(flow.leaf, places), bound)
                    rewriting.constrain(name, flow.owner, algebra.scale(excess, sign), is_equality=False)
                    self.bounds += [(name, sign, self.shown.span(flow).start + places)] * bool(len(places))
            rewriting.rebound(flow, np.zeros(flow.size), np.full(flow.size, np.inf))
            if trips.varies and not _is_bounded_by_zero(trips):
                rewriting.constrain(f"trips({flow.name})", flow.owner, algebra.scale(trips, -1.0), is_equality=False)
        return rewriting.view

    def by_origin(self, purpose: str = "This") -> Problem:
        """`purpose` names the caller in the refusal of a large network."""
        return self.outer.cached("by origin", lambda: Problem(by_origin(self.model, purpose)))

    def bound_multipliers(self, outcome: Outcome) -> dict[str, np.ndarray]:
        """By the names of their constraints, from a result in which they are still those of bounds."""
        pushes = np.nan_to_num(outcome.conditions * outcome.active)
        return {of_rows(name): np.maximum(-sign * pushes[places], 0.0) for name, sign, places in self.bounds}

    def involves_pairs(self, names: set[str]) -> bool:
        """Whether one of these names is that of least costs, or of a parameter in trips that are otherwise fixed."""
        for route_set in self.sets:
            trips = route_set.routes._trips
            inside = [] if trips.node is None else [leaf.declaration.name for leaf in leaves_under(trips.node)]
            if not trips.varies and names & {route_set.name, f"multiplier({route_set.name})", *inside}:
                return True
        return False

    def links_of(self, number: int) -> slice:
        return slice(*self.networks.first_links[number : number + 2])

    def pairs_of(self, number: int) -> slice:
        return slice(*self.networks.first_pairs[number : number + 2])

    def pair_name(self, pair: int) -> str:
        number = int(self.networks.first_pairs.searchsorted(pair, side="right")) - 1
        route_set = self.sets[number]
        return f"of '{route_set.flow.name}' {route_set.routes._pair_name(pair - self.pairs_of(number).start)}"


def compile_routes(model: Statement) -> Routed:
    with model._lock:
        if model._compiled is None:
            model._compiled = Routed(model)
        return model._compiled


def compile_rewritten(rewriting: Rewriting) -> Problem:
    """Without the nodes that only constraints which were taken out had used."""
    rewriting.view._prune()
    return Problem(rewriting.view)


def _network_of(route_set: RouteSet) -> Network:
    routes = route_set.routes
    return Network(route_set.tails, route_set.heads, routes._origins, routes._destinations, routes._closed)


def _bounds_of(flow: Declaration, side: str) -> list[tuple[np.ndarray, Tensor]]:
    """The bounds that say more than flow >= 0, with their places: first numbers, then any in parameters."""
    bound = getattr(flow, side)
    places = np.flatnonzero(np.isfinite(bound) & ((bound > 0) | (side == "upper")))
    return [(places, Tensor(None, bound[places])), *([flow.moving[side]] if side in flow.moving else [])]


def _is_bounded_by_zero(trips: Tensor) -> bool:
    """Whether the trips are plain variables that their own bounds keep from being negative."""
    assert trips.node is not None
    return all(
        isinstance(node, Leaf) and node.varies and (node.declaration.lower[positions] >= 0).all()
        for node, _, positions in sources_of(trips.node, trips.entries.ravel())
    )


class RoutedInstance:
    """`problem` is what route generation takes. Its z is that of `system`, the conditions of the outer problem."""

    def __init__(self, routed: Routed, instance: Instance) -> None:
        self.routed, self.instance, self.system = routed, instance, System(instance)
        check_kinks(self.system)
        outer, start = routed.outer, self.system.join(default_start(instance))
        trips, elastic, least_costs, idle = [], [], [], []
        for number, route_set in enumerate(routed.sets):
            values, is_elastic = self._trips_of(route_set, start)
            route_set.routes._check(np.where(is_elastic, 1.0, values))
            trips.append(np.where(is_elastic, 0.0, values))
            elastic.append(routed.pairs_of(number).start + np.flatnonzero(is_elastic))
            if route_set.routes._trips.varies:
                places = len(outer.x) + np.arange(outer.layout.rows)[self._rows_of(route_set)]
                least_costs.append(places[is_elastic])
                idle.append(places[~is_elastic])
        # The least cost of a pair with fixed trips enters no condition, and is no unknown.
        self.system = self.system.with_fixed(np.concatenate([NO_IDS, *idle]), 0.0)
        parts = np.concatenate(trips), np.concatenate(elastic), np.concatenate([NO_IDS, *least_costs])
        self.problem = RouteProblem(self.system, routed.networks, routed.flows, *parts)

    def _rows_of(self, route_set: RouteSet) -> slice:
        layout = self.routed.outer.layout
        return layout.span(layout.constraints[route_set.name])

    def _trips_of(self, route_set: RouteSet, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their values at z, and which of them move with a variable."""
        trips, outer, instance = route_set.routes._trips, self.routed.outer, self.instance
        if trips.node is None:
            return trips.entries.ravel(), np.zeros(trips.size, dtype=bool)
        if not trips.varies:
            values = evaluate(trips.node, lambda leaf: instance.parameters[outer.leaves[leaf].name])
            return values[trips.entries.ravel()], np.zeros(trips.size, dtype=bool)
        own, (rows, columns) = self._rows_of(route_set), outer.cached("row pattern", outer.row_function.pattern)
        columns, rows = (part[(rows >= own.start) & (rows < own.stop)] for part in (columns, rows))
        if (is_flow := np.isin(columns, self.routed.flows)).any():
            raise ModelError(
                f"The trips of '{route_set.flow.name}' depend on '{outer.layout.variable_name(columns[is_flow][0])}'. "
                "Make the trips a variable, and put the flow into that one's operator."
            )
        is_elastic = np.bincount(rows - own.start, (instance.lower < instance.upper)[columns], trips.size) > 0
        return outer.row_function.values(z[: len(outer.x)], instance.p)[own], is_elastic

    def join(self, known: dict[str, np.ndarray]) -> np.ndarray:
        """The z with these values by name."""
        return self.system.join(*from_names(self.system, known))

    def costs(self, z: np.ndarray) -> np.ndarray:
        return self.system.values(z)[self.routed.flows]

    def refuse_negative(self, costs: np.ndarray, rounding: np.ndarray | float = 0.0) -> None:
        if (is_negative := costs < -rounding).any():
            link = int(np.argmax(is_negative))
            raise ModelError(
                f"The cost of '{self.routed.shown.variable_name(self.routed.flows[link])}' is negative: "
                f"{costs[link]:.6g}, with any tolls and multipliers. Shortest routes need costs >= 0. Correct the "
                "cost, give the flow an upper bound if its cost holds only up to a capacity, or type the model with a "
                "flow for each origin."
            )
