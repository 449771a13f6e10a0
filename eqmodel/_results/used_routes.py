"""The routes that a result uses: as plain numbers, and as a table."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from eqmodel._language.arrays.axes import labels_of
from eqmodel._language.declarations import Named
from eqmodel._results.saved_layout import decode_labels, encode_labels

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class UsedRoutes:
    """Of one variable within Routes. Route k has the links `links[firsts[k] : firsts[k + 1]]`, in no order."""

    nodes: list[Any]
    # The numbers of the nodes at the ends of each link, and then of each route.
    tails: np.ndarray
    heads: np.ndarray
    origins: np.ndarray
    destinations: np.ndarray
    # Each route's place among the trips.
    pairs: np.ndarray
    firsts: np.ndarray
    links: np.ndarray
    flows: np.ndarray
    costs: np.ndarray

    def __post_init__(self) -> None:
        for field in fields(self)[1:]:
            kind = float if field.name in ("flows", "costs") else np.int32
            setattr(self, field.name, np.asarray(getattr(self, field.name), dtype=kind))
        sizes = {len(part) for part in (self.origins, self.destinations, self.pairs, self.flows, self.costs)}
        ranges = [(self.links, len(self.tails))]
        ranges += [(ends, len(self.nodes)) for ends in (self.tails, self.heads, self.origins, self.destinations)]
        fits = [
            sizes == {len(self.firsts) - 1} and len(self.tails) == len(self.heads),
            self.firsts[0] == 0 and self.firsts[-1] == len(self.links) and (np.diff(self.firsts) >= 0).all(),
            *(((numbers >= 0) & (numbers < end)).all() for numbers, end in ranges),
        ]
        if not all(fits):
            raise ValueError("its routes do not fit its network")

    def encoded(self) -> dict[str, Any]:
        return vars(self) | {"nodes": encode_labels(self.nodes)}

    @classmethod
    def decoded(cls, document: dict[str, Any]) -> UsedRoutes:
        return cls(decode_labels(document["nodes"]), *(document[field.name] for field in fields(cls)[1:]))

    def to_frame(self, flow: Named) -> pd.DataFrame:
        import pandas as pd

        labels = labels_of(flow.axes[0])
        names = labels.to_list() if labels else range(flow.size)
        tails, heads, links, firsts = (part.tolist() for part in (self.tails, self.heads, self.links, self.firsts))
        paths = []
        for node, first, end in zip(self.origins.tolist(), firsts, firsts[1:]):
            leaving, path = {tails[link]: link for link in links[first:end]}, []
            while node in leaving:
                path.append(names[link := leaving.pop(node)])
                node = heads[link]
            paths.append(tuple(path))
        columns = {
            "origin": [self.nodes[node] for node in self.origins.tolist()],
            "destination": [self.nodes[node] for node in self.destinations.tolist()],
            "links": paths,
            "flow": self.flows,
            "cost": self.costs,
        }
        return pd.DataFrame(columns)
