"""Derivatives as new nodes of the graph, by reverse accumulation over a subgraph."""

from typing import Any, NamedTuple

import numpy as np

from eqmodel._compiler.graphs.dependencies import Level, Subgraph
from eqmodel._compiler.graphs.graph import LINEAR, NAMES, ONE, ZERO, Graph, codes_in
from eqmodel._compiler.graphs.indexing import NO_IDS, distinct
from eqmodel._language.graph.elementary import FUNCTIONS, Arity

# The first and the last owner whose variables are meant.
Owners = tuple[int, int]


class Terms(NamedTuple):
    """The slope of a group's roots in a variable is the sum of `weight * node` over its terms."""

    variable: np.ndarray
    group: np.ndarray
    node: np.ndarray
    weight: np.ndarray


class _Formula:
    """Nodes times plain factors, on which the table of functions writes its slopes."""

    __array_ufunc__ = None

    def __init__(self, graph: Graph, ids: np.ndarray, factor: Any = 1.0) -> None:
        self.graph, self.ids, self.factor = graph, ids, factor

    def nodes(self) -> np.ndarray:
        return self.ids if np.all(self.factor == 1) else self.graph.combine((self.ids, self.factor))

    def __mul__(self, other: Any) -> "_Formula":
        if isinstance(other, _Formula):
            return _Formula(self.graph, self.graph.multiply(self.ids, other.ids), self.factor * other.factor)
        return _Formula(self.graph, self.ids, self.factor * other)

    def __add__(self, other: Any) -> "_Formula":
        if isinstance(other, _Formula):
            return _Formula(self.graph, self.graph.combine((self.ids, self.factor), (other.ids, other.factor)))
        return _Formula(self.graph, self.graph.combine((self.ids, self.factor), constant=other))

    def __sub__(self, other: Any) -> "_Formula":
        return self + other * -1.0


def _call(name: str, u: _Formula, v: Any = 0.0) -> _Formula:
    return _Formula(u.graph, u.graph.call(name, u.nodes(), v.nodes() if isinstance(v, _Formula) else v))


def _edge_slopes(graph: Graph, code: int, nodes: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope of each node along one of its edges, as a node and a factor. Players who need one slope share it."""
    function = FUNCTIONS[NAMES[code]]
    if function.arity is Arity.MANY:
        which = (edges - graph.start[nodes]) % function.width
        once, place = distinct(edges - which)
        parents = np.empty(len(once), dtype=np.int64)
        parents[place] = nodes
        group = [_Formula(graph, graph.child[once + offset]) for offset in range(function.width)]
        arguments: tuple[Any, Any] = group, graph.constant[parents]
    else:
        parents, place = distinct(nodes)
        first, which = graph.start[parents], edges - graph.start[nodes]
        second = _Formula(graph, graph.child[first + 1]) if function.arity is Arity.TWO else graph.constant[parents]
        arguments = _Formula(graph, graph.child[first]), second
    slopes = function.slopes(_call, *arguments, _Formula(graph, parents))
    ids, factors = np.empty((len(slopes), len(parents)), dtype=np.int64), np.empty((len(slopes), len(parents)))
    for number, slope in enumerate(slopes):
        ids[number], factors[number] = slope.ids, slope.factor
    return ids[which, place], factors[which, place]


def slopes(subgraph: Subgraph, factors: Any = ONE, weights: Any = 1.0) -> Terms:
    """The slopes of the sum of `weights * factors * roots` in each group, with the factors held constant."""
    graph, count = subgraph.graph, len(subgraph.roots)
    # What each link carries down: a node times a weight.
    node, weight = np.empty(len(subgraph.target), dtype=np.int64), np.empty(len(subgraph.target))
    node[:count], weight[:count] = factors, weights
    for level in subgraph.levels:
        place = subgraph.target[level.arrivals] - level.members.start
        arriving = node[level.arrivals], weight[level.arrivals]
        if not graph.depth[level.nodes[0]]:
            return Terms(level.nodes[place], subgraph.group[level.members][place], *arriving)
        adjoint, factor = _adjoints(graph, len(level.nodes), place, *arriving)
        node[level.links], weight[level.links] = _carried(graph, level, adjoint, factor)
    return Terms(NO_IDS, NO_IDS, NO_IDS, np.empty(0))


def _adjoints(
    graph: Graph, count: int, place: np.ndarray, node: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sum of what arrives at each member. A single term needs no new node."""
    ids, factors = np.empty(count, dtype=np.int64), np.empty(count)
    ids[place], factors[place] = node, weight
    if len(place) > count:
        is_sum = np.bincount(place, minlength=count) > 1
        chosen = is_sum[place]
        rows = (is_sum.cumsum() - 1)[place[chosen]]
        ids[is_sum] = graph.linear(int(is_sum.sum()), rows, node[chosen], weight[chosen])
        factors[is_sum] = 1.0
    return ids, factors


def _carried(graph: Graph, level: Level, adjoint: np.ndarray, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    node, weight = adjoint[level.parent], factor[level.parent] * graph.weight[level.edge]
    parents = level.nodes[level.parent]
    op = graph.op[parents]
    for code in codes_in(op):
        if code != LINEAR:
            chosen = np.flatnonzero(op == code)
            slope, scale = _edge_slopes(graph, code, parents[chosen], level.edge[chosen])
            node[chosen] = graph.multiply(node[chosen], slope)
            weight[chosen] *= scale
    return node, weight


def places_among(graph: Graph, nodes: np.ndarray, among: np.ndarray) -> np.ndarray:
    place = np.full(graph.size, -1)
    place[among] = np.arange(len(among))
    return place[nodes]


def gradient(graph: Graph, roots: np.ndarray, factors: Any, variables: np.ndarray, owners: Owners) -> np.ndarray:
    """The gradient of factors . roots, one node for each of the variables, which are all those of the owners."""
    terms = slopes(Subgraph(graph, roots, 0, *owners), factors)
    return graph.linear(len(variables), places_among(graph, terms.variable, variables), terms.node, terms.weight)


def jacobian(
    graph: Graph, roots: np.ndarray, variables: np.ndarray, lowest: Any, highest: Any
) -> tuple[np.ndarray, ...]:
    """The row, the column and the node of each slope. Each root may have its own range of owners."""
    everyone = np.zeros(len(roots), dtype=np.int64)
    terms = slopes(Subgraph(graph, roots, np.arange(len(roots)), everyone + lowest, everyone + highest))
    cells, place = distinct(terms.group * len(variables) + places_among(graph, terms.variable, variables))
    rows, columns = np.divmod(cells, len(variables))
    return rows, columns, graph.linear(len(cells), place, terms.node, terms.weight)


def dense_jacobian(graph: Graph, roots: np.ndarray, variables: np.ndarray, owners: Owners) -> np.ndarray:
    rows, columns, nodes = jacobian(graph, roots, variables, *owners)
    entries = np.full((len(roots), len(variables)), ZERO)
    entries[rows, columns] = nodes
    return entries


def degrees(graph: Graph, roots: np.ndarray, owners: Owners) -> np.ndarray:
    return Subgraph(graph, roots, 0, *owners).root_degrees()


def substitute(graph: Graph, roots: np.ndarray, old: np.ndarray, new: np.ndarray, owners: Owners) -> np.ndarray:
    """The roots with the owners' variables `old` replaced by the nodes `new`."""
    return Subgraph(graph, roots, 0, *owners).replaced(old, new).roots()
