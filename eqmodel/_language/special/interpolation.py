"""Piecewise linear functions, as a line plus one kink for each change of slope that the argument can reach."""

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.arrays.alignment import fit
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.graph.nodes import Leaf, Node, Operation, walk
from eqmodel._language.special import kinks
from eqmodel._language.verbs import algebra, joining

# A change of slope, or a step past a breakpoint, counts as none if it is within this many roundings.
_ROUNDING = 16 * float(np.finfo(float).eps)


def interpolate(x: Tensor, xp: Tensor, fp: Tensor, extrapolate: bool = False) -> Tensor:
    if xp.node is not None:
        raise ModelError("The breakpoints xp of interp must be numbers. Scale x by a parameter instead.")
    if xp.ndim != 1 or fp.shape != xp.shape or xp.size < 1 + extrapolate:
        raise ModelError(f"interp needs one value fp for each breakpoint xp, and got shapes {fp.shape} and {xp.shape}.")
    points = xp.numbers()
    if not (np.diff(points) > 0).all():
        place = int(np.argmin(np.diff(points) > 0))
        raise ModelError(f"The breakpoints of interp must rise, and {points[place + 1]:g} follows {points[place]:g}.")
    fp = fit(fp, xp) if xp.is_labelled and fp.is_labelled and fp.node is None else fp
    slopes, changes = _slopes(points, fp.rearranged(fp.entries), extrapolate)
    flat = x.rearranged(x.entries.ravel())
    low, high = _reach(flat)
    slack = _ROUNDING * np.abs(points).max()
    # The piece on which each entry's range begins, where 0 is left of the first breakpoint.
    piece = points.searchsorted(low + slack, side="right")
    anchor = np.maximum(piece - 1, 0)
    line = algebra.multiply(_taken(slopes, piece), algebra.subtract(flat, Tensor(None, points[anchor])))
    total = algebra.add(line, _taken(fp, anchor))
    bends = np.ones(len(points), dtype=bool) if changes.node else changes.entries != 0
    bends[[0, -1]] &= not extrapolate
    entry, point = np.nonzero(bends & (np.arange(len(points)) >= piece[:, None]) & (points < high[:, None] - slack))
    if len(entry):
        beyond = kinks.positive_part(algebra.subtract(_taken(flat, entry), Tensor(None, points[point])), "interp")
        terms = algebra.multiply(beyond, _taken(changes, point)).as_expression()
        total = algebra.add(total, Tensor.of(Operation(None, flat.size, (terms.term(1.0, entry),)), flat.shape))
    return total.rearranged(total.entries.reshape(x.shape), x.axes)


def _taken(vector: Tensor, places: np.ndarray) -> Tensor:
    return vector.rearranged(vector.entries[places])


def _slopes(points: np.ndarray, values: Tensor, extrapolate: bool) -> tuple[Tensor, Tensor]:
    """The slope on each piece, from left of the first breakpoint on, and its change at each breakpoint."""
    count, widths = len(points), np.diff(points)
    if values.node is None:
        values.numbers()
    rises = algebra.subtract(_taken(values, np.arange(1, count)), _taken(values, np.arange(count - 1)))
    inner = algebra.multiply(rises, Tensor(None, 1 / widths))
    if extrapolate:
        slopes = _taken(inner, np.clip(np.arange(-1, count), 0, count - 2))
    else:
        slopes = joining.concatenate([Tensor(None, np.zeros(1)), inner, Tensor(None, np.zeros(1))])
    changes = algebra.subtract(_taken(slopes, np.arange(1, count + 1)), _taken(slopes, np.arange(count)))
    if changes.node is None and count > 1:
        # Points on one line must not make a kink, whose sign would be that of a rounding error.
        sizes = np.abs(values.entries[1:]) + np.abs(values.entries[:-1])
        sizes += np.abs(inner.entries) * (np.abs(points[1:]) + np.abs(points[:-1]))
        errors = np.pad(_ROUNDING * sizes / widths, 1)
        changes.entries[np.abs(changes.entries) <= errors[1:] + errors[:-1]] = 0.0
    return slopes, changes


def _reach(tensor: Tensor) -> np.ndarray:
    """The least and the largest value of each entry, as far as sums of variables with fixed bounds show them."""
    if tensor.node is None:
        return np.array([tensor.numbers()] * 2)
    ranges: dict[Node, np.ndarray] = {}
    for node in walk([tensor.node]):
        whole = np.array([[-np.inf], [np.inf]]).repeat(node.size, axis=1)
        parts = [ranges[term[0]][:, np.atleast_1d(term[1])] for term in node.terms]
        if isinstance(node, Leaf):
            bounds = np.array([node.declaration.lower, node.declaration.upper])
            ranges[node] = np.where(np.isnan(bounds), whole, bounds) if bounds.size else whole
        elif not isinstance(node, Operation):
            ranges[node] = np.hstack(parts)
        elif node.function is None:
            ranges[node] = np.zeros((2, node.size)) + node.constant
            for (_, _, weights, rows), part in zip(node.terms, parts):
                ends = np.sort(weights * np.where(weights == 0, 0.0, part), axis=0)
                ranges[node] += ends if rows is None else [np.bincount(rows, end, node.size) for end in ends]
        else:
            ranges[node] = whole
    return ranges[tensor.node][:, tensor.entries]
