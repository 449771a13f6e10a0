"""Whether the definitions of implicit variables leave no choice at a point."""

import numpy as np

from eqmodel._compiler.numeric.function import Function
from eqmodel._kkt.point import KKTPoint

# A scaled block that lets a solution grow by more than this is singular but for rounding.
MOST_GROWTH = 1e10


def ambiguity(kkt: KKTPoint, tolerance: float) -> str | None:
    """Why the players do not all anticipate the point's own implicit variables, if they do not."""
    instance = kkt.system.instance
    problem, x = instance.problem, kkt.z[: kkt.system.primal]
    if problem.sources is None:
        return None
    if (is_apart := np.abs(x - x[problem.sources]) > tolerance * kkt.size[: len(x)]).any():
        name = problem.layout.variable_name(problem.sources[is_apart.argmax()])
        return f"The definition of '{name}' has several solutions. Give it a lower or upper bound that leaves one."
    places = np.flatnonzero(problem.owner == problem.players - 1)
    function = problem.cached("definitions", lambda: Function(problem.graph, problem.definitions, problem.x, problem.p))
    slopes = function.jacobian(x, instance.p).capped(0.0)
    terms = slopes.magnitude().dot(kkt.size[: len(x)])
    block = slopes.block(np.arange(len(places)), places).multiply(kkt.size[places])
    if not terms.all() or _is_singular(block.multiply(1 / terms[:, None]).tocsc()):
        return "The definitions do not determine the implicit variables here: their slopes in them are singular."
    return None


def _is_singular(matrix: object) -> bool:
    from scipy.sparse.linalg import splu

    try:
        factors = splu(matrix)
    except RuntimeError:
        return True
    return not np.abs(factors.solve(np.cos(np.arange(factors.shape[0])))).max() < MOST_GROWTH
