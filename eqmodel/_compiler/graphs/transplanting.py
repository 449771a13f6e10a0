"""Copies nodes into another graph, where their inputs may be anything: constants, variables or expressions."""

import numpy as np

from eqmodel._compiler.graphs.graph import CONSTANT, INPUT, Graph


def transplant(
    source: Graph, roots: np.ndarray, inputs: np.ndarray, target: Graph, images: np.ndarray, keep_roots: bool = False
) -> np.ndarray:
    """The roots in `target`, with `images` for `inputs`. With `keep_roots`, a root that is an input is built anyway."""
    image = np.full(source.size, -1)
    image[inputs] = images
    starts = source.child[source.edges(roots)[1]] if keep_roots else roots
    nodes = source.below(starts, inputs)
    assert not (source.op[nodes] == INPUT).any()
    known = nodes[source.op[nodes] == CONSTANT]
    image[known] = target.constants(source.constant[known])

    def built(nodes: np.ndarray) -> np.ndarray:
        counts, edges = source.edges(nodes)
        children = image[source.child[edges]]
        return target.build(source.op[nodes], source.constant[nodes], counts, children, source.weight[edges])

    nodes = nodes[source.depth[nodes].argsort(kind="stable")]
    for level in np.split(nodes, np.flatnonzero(np.diff(source.depth[nodes], prepend=0)))[1:]:
        image[level] = built(level)
    return built(roots) if keep_roots else image[roots]
