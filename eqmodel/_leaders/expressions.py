"""A leader's objective and constraints, read over its followers' variables, multipliers and parameters."""

import numpy as np

from eqmodel._compiler.graphs.absorbing import absorb
from eqmodel._compiler.graphs.graph import Graph
from eqmodel._compiler.graphs.transplanting import transplant
from eqmodel._compiler.problem import Problem
from eqmodel._errors import ModelError
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.graph.nodes import Leaf, Node, walk


def read_expressions(problem: Problem, tensors: list[Tensor], graph: Graph, z: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Declared expressions as flat nodes of `graph`, where z and p are any nodes."""
    scratch = Graph()
    own_z, own_p = scratch.variables(len(z)), scratch.parameters(len(p))
    leaves: dict[Node, int] = problem.leaf_nodes(own_z, own_p, own_z[len(problem.x) :])
    tensors = [tensor.as_expression() for tensor in tensors]
    order = walk(tensor.node for tensor in tensors if tensor.node)
    for node in order:
        if isinstance(node, Leaf) and node not in leaves:
            raise ModelError(
                f"A leader's objective or constraint uses '{node.declaration.name}'. It may use the variables and "
                "parameters of its own model, and the multipliers of its followers' constraints."
            )
    roots = np.concatenate([ids.ravel() for ids in absorb(scratch, tensors, leaves, order)])
    return transplant(scratch, roots, np.append(own_z, own_p), graph, np.append(z, p))
