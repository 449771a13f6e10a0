"""Proves expressions convex in some variables over the box, by composition rules.

Products of affine factors are gathered into one quadratic form and judged by its eigenvalues. A failed
proof says nothing: the rules are sufficient, not necessary.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.calculus import Cone
from eqmodel._compiler.intervals import Intervals
from eqmodel._compiler.problem import Instance
from eqmodel._language.graph import walk
from eqmodel._language.nodes import Bundle, Call, Dot, Scalar, Sum

# The variables of an affine expression and their coefficients. A variable may occur more than once.
Slopes = tuple[np.ndarray, np.ndarray]
# Eigenvalues are found by dense algebra up to this size.
LARGEST_FORM = 3000


@dataclass
class _Shape:
    """An expression as a sum of affine terms, `products` of two affine factors, and other terms."""

    # Whether the other terms are all convex, and whether they are all concave.
    convex: bool = True
    concave: bool = True
    products: list[tuple[float, Slopes, Slopes]] = field(default_factory=list)
    # Only for an affine expression whose coefficients are known numbers.
    slopes: Slopes | None = None

    def settle(self) -> tuple[bool, bool]:
        if self.products and (self.convex or self.concave):
            # Squares of one sign need no matrix.
            signs = {weight > 0 if left is right else None for weight, left, right in self.products}
            form = None if signs in ({True}, {False}) else _quadratic_form(self.products)
            self.convex = self.convex and (signs == {True} if form is None else is_semidefinite(form))
            self.concave = self.concave and (signs == {False} if form is None else is_semidefinite(-form))
        self.products = []
        return self.convex, self.concave


def is_semidefinite(matrix: Any) -> bool:
    """Whether a symmetric matrix is positive semidefinite, up to rounding in each variable's own scale."""
    diagonal = matrix.diagonal()
    if not (diagonal >= 0).all():
        return False
    if (2 * diagonal >= abs(matrix).sum(axis=1)).all():
        return True
    if len(diagonal) > LARGEST_FORM:
        return False
    dense = matrix.toarray() if sparse.issparse(matrix) else matrix
    if not np.isfinite(dense).all() or dense[diagonal == 0].any():
        return False
    size = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    try:
        np.linalg.cholesky(dense / size[:, None] / size + 1e-12 * len(size) * np.eye(len(size)))
    except np.linalg.LinAlgError:
        return False
    return True


def _quadratic_form(products: list[tuple[float, Slopes, Slopes]]) -> Any:
    weights, *sides = zip(*products)
    used = np.unique(np.concatenate([places for side in sides for places, _ in side]))
    factors = []
    for side in sides:
        places, values = zip(*side)
        parts = (
            np.concatenate(values),
            np.searchsorted(used, np.concatenate(places)),
            np.cumsum([0, *map(len, places)]),
        )
        factors.append(sparse.csr_array(parts, (len(products), len(used))))
    form = factors[0].T @ sparse.diags_array(np.array(weights)) @ factors[1]
    return (form + form.T).tocsr()


class Prover:
    """Knows the range of every node under `roots` over the box, at the instance's parameters."""

    def __init__(self, instance: Instance, roots: Sequence[Scalar]) -> None:
        problem = instance.problem
        order = [node for node in walk(roots) if type(node) is not Bundle]
        lower, upper = np.tile(instance.lower, (1, 2)), np.tile(instance.upper, (1, 2))
        low, high = Intervals(order, problem.x + problem.y, problem.p)(lower, upper, instance.p)
        self._range = dict(zip(order, zip(low[0].tolist(), high[0].tolist())))

    def convex(self, cone: Cone, roots: Sequence[Scalar]) -> list[bool]:
        """For each root, whether it is shown convex in the cone's variables, whatever the others are."""
        shapes: dict[Scalar, _Shape] = {}
        for node in cone.degree:
            if not node.args:
                shapes[node] = _Shape(slopes=(np.array([len(shapes)]), np.ones(1)))
            elif type(node) is Sum:
                shapes[node] = _weighted(
                    [(w, shapes[term]) for term, w in zip(node.args, node.weights) if term in shapes]
                )
            elif type(node) is Dot:
                bundle, weights = node.args[0], node.weights.tolist()
                shapes[node] = _weighted([(weights[at], shapes[bundle.args[at]]) for at in cone.positions[bundle]])
            elif type(node) is Call:
                shapes[node] = self._call(node, shapes)
        return [root not in shapes or shapes[root].settle()[0] for root in roots]

    def _call(self, node: Call, shapes: dict[Scalar, _Shape]) -> _Shape:
        first, last = node.args[0], node.args[-1]
        if node.function == "multiply":
            if first in shapes and last in shapes:
                left, right = shapes[first].slopes, shapes[last].slopes
                return _Shape(products=[(1.0, left, right)]) if left and right else _Shape(False, False)
            factor, shape = (
                (self._range[last], shapes[first]) if first in shapes else (self._range[first], shapes[last])
            )
            if factor[1] - factor[0] <= 1e-14 * abs(factor[0]) < np.inf:
                return _weighted([(factor[0], shape)])
            convex, concave = shape.settle()
            if factor[0] >= 0 or (convex and concave):
                return _Shape(convex, concave)
            return _Shape(concave, convex) if factor[1] <= 0 else _Shape(False, False)
        if node.function == "power" and last in shapes:
            return _Shape(False, False)
        inner = shapes[first]
        if node.function == "power" and self._range[last] == (2, 2) and inner.slopes:
            return _Shape(products=[(1.0, inner.slopes, inner.slopes)])
        curvature, trend = self._outer(node)
        convex, concave = inner.settle()
        # Composition: a convex, rising function of a convex one is convex, and likewise by symmetry.
        holds = (convex and concave) or (convex if curvature * trend > 0 else concave and trend != 0)
        return _Shape(holds and curvature > 0, holds and curvature < 0)

    def _outer(self, node: Call) -> tuple[int, int]:
        """The signs of the second and first derivatives on the argument's range, 0 where they change."""
        low, high = self._range[node.args[0]]
        if node.function != "power":
            if node.function in ("tanh", "atan"):
                return (-1 if low >= 0 else 1 if high <= 0 else 0), 1
            return {"exp": (1, 1), "log": (-1, 1)}.get(node.function, (0, 0))
        least, most = self._range[node.args[1]]
        fractional = np.floor(least) == np.floor(most) != least
        if low >= 0 or fractional:
            if least >= 1:
                # Where the base can be negative, only an affine one leaves the domain in one piece.
                return 1, int(low >= 0)
            return (1, -1) if most <= 0 else (-1, 1) if least >= 0 and most <= 1 else (0, 0)
        return (1, -1 if high <= 0 else 0) if least == most > 0 and least % 2 == 0 else (0, 0)


def _weighted(terms: list[tuple[float, _Shape]]) -> _Shape:
    total = _Shape()
    for weight, shape in terms:
        if weight:
            # A form that is used many times over, as in a deep nest of sums, is judged once instead.
            if len(shape.products) > 4 * LARGEST_FORM:
                shape.settle()
            convex, concave = (shape.convex, shape.concave) if weight > 0 else (shape.concave, shape.convex)
            total.convex, total.concave = total.convex and convex, total.concave and concave
            total.products += [(weight * factor, left, right) for factor, left, right in shape.products]
    known = [(weight, shape.slopes) for weight, shape in terms if shape.slopes]
    if known and len(known) == len(terms):
        places = np.concatenate([slopes[0] for _, slopes in known])
        values = np.concatenate([weight * slopes[1] for weight, slopes in known])
        used, where = np.unique(places, return_inverse=True)
        total.slopes = used, np.bincount(where, values)
    return total
