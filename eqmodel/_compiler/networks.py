"""Ordinary models in place of one with Routes: what they share, and the one with flows by origin."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import breadth_first_order

from eqmodel import _limits as limits
from eqmodel._errors import ModelError
from eqmodel._language.arrays.axes import Origin, make_axis
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration, Rows
from eqmodel._language.graph.nodes import Operation
from eqmodel._language.routes import RouteSet
from eqmodel._language.statement import Statement
from eqmodel._language.verbs import algebra


class Rewriting:
    """A copy of a model that is being given variables and constraints in place of its route sets.

    What is added comes last, so the model's own variables keep their places.
    """

    def __init__(self, model: Statement) -> None:
        self.view = view = model._view()
        view._route_sets = {}
        view._agents = {
            name: replace(agent, variables=[*agent.variables], operators=[*agent.operators])
            for name, agent in view._agents.items()
        }

    def add(self, variable: Declaration, lower: float | np.ndarray, upper: float) -> Tensor:
        """A variable that costs its owner nothing. Returns it flat."""
        view, size = self.view, variable.size
        new = replace(variable, lower=np.full(size, lower), upper=np.full(size, upper), initial=np.full(size, np.nan))
        new.leaf = variable.leaf
        view._variables[new.name] = new
        view._substitute(variable, new)
        view._register(new)
        agent = view._agents[str(new.owner)]
        agent.variables.append(new)
        if agent.objective is None and not agent.pieces:
            agent.operators.append((new, np.arange(size), view._admit(Tensor(None, np.zeros(size)), "a cost")))
        return Tensor.of(new.leaf, (size,))

    def rebound(self, variable: Declaration, lower: np.ndarray, upper: np.ndarray) -> None:
        self.view._substitute(variable, replace(variable, lower=lower, upper=upper, moving={}))

    def constrain(self, name: str, owner: str | None, body: Tensor, is_equality: bool) -> None:
        """body == 0, or body <= 0."""
        if body.size:
            body = self.view._admit(body, name)
            self.view._constraints[name] = Rows(name, body.shape, body.axes, owner, equality=is_equality, body=body)


def linear(terms: list[tuple[sparse.sparray, Tensor]], constant: np.ndarray) -> Tensor:
    """The sum of each matrix times its flat tensor, plus the constant."""
    parts = [(sparse.coo_array(matrix), tensor) for matrix, tensor in terms]
    edges = tuple(
        (tensor.node, tensor.entries[matrix.col], matrix.data, matrix.row.astype(np.int64))
        for matrix, tensor in parts
        if matrix.nnz
    )
    return Tensor.of(Operation(None, len(constant), edges, constant), constant.shape)


def picking(columns: np.ndarray, width: int) -> sparse.csr_array:
    """The matrix whose rows each pick one column."""
    return sparse.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), width))


def travelling_pairs(route_set: RouteSet) -> np.ndarray:
    """The pairs that may have trips over some link."""
    routes, trips = route_set.routes, route_set.routes._trips
    may_have_trips = trips.entries.ravel() > 0 if trips.node is None else True
    return np.flatnonzero(may_have_trips & (routes._origins != routes._destinations))


def size_by_origin(model: Statement) -> int:
    """The most variables that flows by origin take."""
    sets = model._route_sets.values()
    return sum(len(np.unique(each.routes._origins[travelling_pairs(each)])) * each.flow.size for each in sets)


def usable_links(route_set: RouteSet) -> tuple[np.ndarray, np.ndarray]:
    """Each origin, with each link that a route from it can take."""
    routes, tails, heads = route_set.routes, route_set.tails, route_set.heads
    origins, links = [tails[:0]], [tails[:0]]
    for origin in np.unique(routes._origins[travelling_pairs(route_set)]):
        is_open = (~routes._closed[tails] | (tails == origin)) & (heads != origin) & (heads != tails)
        graph = sparse.csr_matrix((np.ones(is_open.sum()), (tails[is_open], heads[is_open])), (len(routes._nodes),) * 2)
        reached = breadth_first_order(graph, origin, return_predecessors=False)
        links.append(np.flatnonzero(is_open & np.isin(tails, reached)))
        origins.append(np.full(len(links[-1]), origin))
    return np.concatenate(origins), np.concatenate(links)


def by_origin(model: Statement, purpose: str) -> Statement:
    """The same model with a flow for each origin and link, and a balance at each node. `purpose` names the caller."""
    if not model._route_sets:
        return model
    model._check_complete()
    if (size := size_by_origin(model)) > limits.FLOWS_BY_ORIGIN:
        raise ModelError(
            f"{purpose} takes Routes as one flow for each origin and link. That makes {size:,} variables, and the "
            f"limit is {limits.FLOWS_BY_ORIGIN:,}. eq.solve with its default method has no such limit."
        )
    rewriting = Rewriting(model)
    for route_set in model._route_sets.values():
        _add_flows_by_origin(rewriting, route_set)
    return rewriting.view


def _add_flows_by_origin(rewriting: Rewriting, route_set: RouteSet) -> None:
    routes, flow, nodes = route_set.routes, route_set.flow, len(route_set.routes._nodes)
    routed = rewriting.add(route_set.routed, 0.0 if routes._trips.varies else -np.inf, np.inf)
    (origins, links), pairs = usable_links(route_set), travelling_pairs(route_set)
    total = Tensor.of(flow.leaf, flow.shape)
    arrivals = routes._origins[pairs] * nodes + routes._destinations[pairs]
    entered, left = (origins * nodes + ends[links] for ends in (route_set.heads, route_set.tails))
    # The balance at the origin itself follows from the others.
    balances = np.union1d(entered, arrivals)

    def at_nodes(keys: np.ndarray) -> sparse.sparray:
        return picking(balances.searchsorted(keys), len(balances)).T

    terms = [(-at_nodes(arrivals) @ picking(pairs, routed.size), routed)]
    if len(links):
        axis = make_axis(
            [(routes._nodes[origin], *flow.key(link)) for origin, link in zip(origins, links)], Origin.VARIABLE
        )
        parts = rewriting.add(Declaration(origin_flows_name(flow), (len(links),), (axis,), flow.owner), 0.0, np.inf)
        onward = np.flatnonzero(route_set.tails[links] != origins)
        terms.append((at_nodes(entered) - at_nodes(left[onward]) @ picking(onward, len(links)), parts))
        total = algebra.subtract(total, linear([(picking(links, flow.size).T, parts)], np.zeros(flow.size)))
    rewriting.constrain(f"total({flow.name})", flow.owner, total.rearranged(total.entries, flow.axes), is_equality=True)
    if len(balances):
        axis = make_axis(
            [(routes._nodes[key // nodes], routes._nodes[key % nodes]) for key in balances], Origin.VARIABLE
        )
        body = linear(terms, np.zeros(len(balances)))
        rewriting.constrain(
            f"balance({flow.name})", flow.owner, body.rearranged(body.entries, (axis,)), is_equality=True
        )


def origin_flows_name(flow: Declaration) -> str:
    return f"by_origin({flow.name})"
