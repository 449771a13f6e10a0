"""`Routes`, the strategy set of a network, and what a model keeps of one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.arrays.axes import Axis, Origin, labels_of, make_axis
from eqmodel._language.arrays.labels import is_pandas
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration, Named
from eqmodel._language.graph.nodes import evaluate
from eqmodel._language.verbs.data import read

BY_PAIR = (
    "Give the trips as a Series or dict by (origin, destination), as a DataFrame with a row for each origin and a "
    "column for each destination, or as an expression with such labels."
)


class Routes:
    """The total link flows that carry given trips through a network: a strategy set for `within`.

    With `operator`, the variable is Wardrop's equilibrium: no trip has a cheaper route. With an objective, its owner
    is a fleet that routes its own trips. A link's cost may depend on any variable, but must not be negative. Routes
    are generated as they are needed: `result.routes(flow)` lists those in use, and for a variable named "flow",
    `result.table("flow_set")` has each pair's least cost.

    Args:
        start: The node at which each link begins. A Series goes by its labels, and a list by position.
        end: The node at which each link ends. Links are one-way, and several may join the same nodes.
        trips: A Series or dict by (origin, destination), or a DataFrame of origins by destinations. It may be data,
            a parameter or an expression. If it holds variables the demand is elastic, and each pair's least cost
            enters their conditions as a constraint's multiplier does.
        no_through: Nodes, such as zones, where a route may begin or end but which none passes through.

    Raises:
        ModelError: If a link lacks a node, the trips are not labelled by pair or are negative, or a node with trips
            or in `no_through` is on no link. A pair without any route is reported by `solve`.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.VariationalInequality("two roads")
        >>> roads = eq.Routes(["home", "home"], ["work", "work"], {("home", "work"): 30})
        >>> flow = model.variable("flow", index=["bridge", "tunnel"], within=roads)
        >>> model.operator(flow, flow + [0, 10])
        >>> eq.solve(model).table(flow).round(6).to_dict()
        {'bridge': 20.0, 'tunnel': 10.0}
    """

    def __init__(
        self,
        start: Iterable[Hashable],
        end: Iterable[Hashable],
        trips: Any,
        *,
        no_through: Iterable[Hashable] | None = (),
    ) -> None:
        numbers: dict[Hashable, int] = {}
        self._tails, self._heads = _link_ends(start, "start", numbers), _link_ends(end, "end", numbers)
        if self._tails.size != self._heads.size:
            sizes = f"{self._tails.size:,} starts and {self._heads.size:,} ends"
            raise ModelError(f"Routes has {sizes}. Give one of each for every link.")
        self._linked, self._trips = len(numbers), read(_from_long_table(trips))
        self._origins, self._destinations = _pairs(self._trips, numbers)
        self._nodes, self._closed = list(numbers), np.zeros(len(numbers), dtype=bool)
        for node in (
            [no_through] if isinstance(no_through, str | int | np.integer) else () if no_through is None else no_through
        ):
            if isinstance(node, bool | np.bool_) or node not in numbers:
                raise ModelError(f"no_through has {_shown(node)}, which no link touches. List nodes by their labels.")
            self._closed[numbers[node]] = True
        if self._trips.node is None:
            self._check(self._trips.entries.ravel())
        elif not self._trips.varies:
            # A parameter's sign may yet change, but a misspelt node will not.
            declared = evaluate(self._trips.node, lambda leaf: leaf.declaration.initial)[self._trips.entries.ravel()]
            self._check(1.0 * (declared > 0))

    def _pair_name(self, pair: Any) -> str:
        origin, destination = (self._nodes[ends[pair]] for ends in (self._origins, self._destinations))
        return f"from {_shown(origin)} to {_shown(destination)}"

    def _check(self, trips: np.ndarray) -> None:
        if not (is_valid := np.isfinite(trips) & (trips >= 0)).all():
            pair = np.argmin(is_valid)
            remedy = "Fill gaps with 0, as by fillna(0)" if np.isnan(trips[pair]) else "Give a finite number >= 0"
            raise ModelError(f"The trips {self._pair_name(pair)} are {trips[pair]:g}. {remedy}.")
        outermost = np.maximum(self._origins, self._destinations)
        if (is_off := (trips > 0) & (outermost >= self._linked)).any():
            pair = np.argmax(is_off)
            raise ModelError(
                f"There are trips {self._pair_name(pair)}, but no link touches {_shown(self._nodes[outermost[pair]])}. "
                f"Add a link, or spell it as the links' nodes are, such as {_shown(self._nodes[0])}."
            )

    def __repr__(self) -> str:
        return f"<Routes: {self._tails.size:,} links, {self._linked:,} nodes, {self._trips.size:,} pairs>"


@dataclass(eq=False)
class RouteSet:
    """The `Routes` of one variable, with the links in its order.

    The constraint `name` says that the trips equal `routed`, a variable that no result shows.
    """

    name: str
    flow: Declaration
    routed: Declaration
    routes: Routes
    tails: np.ndarray
    heads: np.ndarray

    @classmethod
    def of(cls, routes: Routes, flow: Declaration) -> RouteSet:
        if flow.shape != routes._tails.shape:
            raise ModelError(
                f"'{flow.name}' has shape {flow.shape}, but its Routes has {routes._tails.size:,} links. Give it one "
                "entry for each link, as by index=links.index, and declare one such variable for each class."
            )
        tails, heads = (flow.read(ends, "node").astype(np.int64) for ends in (routes._tails, routes._heads))
        routed = Declaration(f"routed({flow.name})", routes._trips.shape, routes._trips.axes, flow.owner)
        return cls(f"{flow.name}_set", flow, routed, routes, tails, heads)


def _shown(node: Hashable) -> str:
    return repr(node.item() if isinstance(node, np.generic) else node)


def _link_ends(given: Any, what: str, numbers: dict[Hashable, int]) -> Tensor:
    """The number of each link's node. New nodes are added to `numbers`."""
    axis: Axis | None = None
    if is_pandas(given, "Series"):
        axis = make_axis(given.index, Origin.TABLE)
    elif isinstance(given, Mapping):
        axis, given = make_axis(list(given), Origin.TABLE), given.values()
    if isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        raise ModelError(f"The {what} of Routes must list a node for each link, as a column of a table does.")
    nodes = given.tolist() if hasattr(given, "tolist") else list(given)
    if not nodes:
        raise ModelError("Routes has no links. Give at least one.")
    for link, node in enumerate(nodes):
        # pandas's NA is neither equal nor unequal to itself.
        if (
            node is None
            or not isinstance(node, Hashable)
            or not isinstance(same := node == node, bool | np.bool_)
            or not same
        ):
            name = Named("link", (len(nodes),), (axis,)).entry_name(link)
            raise ModelError(f"The {what} of {name} is {node!r}. Give the label of a node.")
    return Tensor(None, _numbered(nodes, numbers).astype(float), (axis,))


def _numbered(nodes: Iterable[Hashable], numbers: dict[Hashable, int]) -> np.ndarray:
    return np.array([numbers.setdefault(node, len(numbers)) for node in nodes], dtype=np.int64)


def _from_long_table(trips: Any) -> Any:
    """A table with the columns origin, destination and one more is a Series."""
    if is_pandas(trips, "DataFrame") and trips.shape[1] == 3 and {"origin", "destination"} <= set(trips.columns):
        return trips.set_index(["origin", "destination"]).iloc[:, 0]
    if is_pandas(trips, "DataFrame") and trips.shape[1] == 1 and trips.index.nlevels == 2:
        return trips.iloc[:, 0]
    return trips


def _pairs(trips: Tensor, numbers: dict[Hashable, int]) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of each entry's origin and destination. The origin comes first, unless the names say otherwise."""
    labels = [found for axis in trips.axes if (found := labels_of(axis)) is not None]
    if trips.ndim not in (1, 2) or len(labels) != trips.ndim or not trips.size:
        raise ModelError(BY_PAIR)
    if repeated := [each for each in labels if not each.is_unique]:
        raise ModelError(f"The trips have {repeated[0].first_repeat()!r} twice. Add up such entries first.")
    if trips.ndim == 2:
        names = tuple(axis and axis.name for axis in trips.axes)
        first, second = np.meshgrid(*(_numbered(each.to_list(), numbers) for each in labels), indexing="ij")
    else:
        names, keys = labels[0].levels, labels[0].to_list()
        if not all(isinstance(key, tuple) and len(key) == 2 for key in keys):
            raise ModelError(BY_PAIR)
        first, second = (_numbered(side, numbers) for side in zip(*keys))
    is_turned = len(names) == 2 and (names[0] == "destination" or names[1] == "origin")
    return (second.ravel(), first.ravel()) if is_turned else (first.ravel(), second.ravel())
