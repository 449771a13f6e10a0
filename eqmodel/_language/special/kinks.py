"""The functions with kinks. Each is a largest value, a tail's mean or a Euclidean norm."""

import math
from typing import Any

import numpy as np

from eqmodel._errors import ModelError, brief
from eqmodel._language.arrays.alignment import align
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.graph.elementary import KINK_NAMES
from eqmodel._language.graph.nodes import Norm, TailShare
from eqmodel._language.printing.expressions import in_brief
from eqmodel._language.special.stable import check_shares, grouped, over_last_axis
from eqmodel._language.verbs import algebra, totals
from eqmodel._language.verbs.data import Operand

_LEVEL_RULE = "must be at least 0 and under 1. For the worst 5% it is 0.95."


def _negated(tensor: Tensor) -> Tensor:
    return algebra.scale(tensor, -1.0)


def _of_two(first: Tensor, second: Tensor, name: str) -> Tensor:
    first, second = align(first, second)
    if first.node is None and second.node is None:
        return first.rearranged(np.maximum(first.entries, second.entries), first.axes)
    # An infinite limit, as in np.clip(x, 0, np.inf), is none.
    first, second = (_without_gaps(part, other) for part, other in ((first, second), (second, first)))
    return algebra.reduce_last("max", grouped([first, second]), setting=KINK_NAMES.index(name))


def _without_gaps(part: Tensor, other: Tensor) -> Tensor:
    """`part`, with `other - 1` for each -inf: that is finite, and never the larger."""
    is_gap = part.entries == -np.inf if part.node is None else np.False_
    if not is_gap.any():
        return part
    finite = part.rearranged(np.where(is_gap, -1.0, part.entries))
    return algebra.add(algebra.multiply(other, part.rearranged(1.0 * is_gap)), finite)


def absolute(tensor: Tensor, name: str = "abs") -> Tensor:
    return _of_two(tensor, _negated(tensor), name)


def maximum(first: Tensor, second: Tensor) -> Tensor:
    return _of_two(first, second, "maximum")


def positive_part(tensor: Tensor, name: str) -> Tensor:
    return _of_two(tensor, algebra.number(0.0), name)


def minimum(first: Tensor, second: Tensor) -> Tensor:
    return _negated(_of_two(_negated(first), _negated(second), "minimum"))


def largest(tensor: Tensor, axis: Any = None, keepdims: bool = False, name: str = "max") -> Tensor:
    return totals.reduce("max", tensor, axis, keepdims, KINK_NAMES.index(name))


def smallest(tensor: Tensor, axis: Any = None, keepdims: bool = False) -> Tensor:
    return _negated(largest(_negated(tensor), axis, keepdims, "min"))


def norm(tensor: Tensor, p: Any, axis: Any = None, keepdims: bool = False, must_be_convex: bool = True) -> Tensor:
    if isinstance(p, Operand) or np.ndim(p):
        raise ModelError(
            f"A norm's p must be the plain number 1, 2 or np.inf, and not {brief(p)}. For another power of entries "
            "that are at least 0, write (x**p).sum() ** (1 / p)."
        )
    if p == 1:
        return totals.reduce(None, absolute(tensor, "norm"), axis, keepdims)
    if p in (math.inf, "inf"):
        return largest(absolute(tensor, "norm"), axis, keepdims, "norm")
    if p != 2:
        raise ModelError(f"A norm's p must be 1, 2 or np.inf, and not {brief(p)}.")
    squares = totals.reduce(None, algebra.call("power", tensor, 2.0), axis, keepdims)
    if not (must_be_convex and squares.varies):
        return algebra.call("power", squares, 0.5)
    return Tensor.of(Norm("power", squares.size, (squares.term(),), 0.5), squares.shape, squares.axes)


def tail_mean(losses: Tensor, level: Tensor, probabilities: Tensor | None, axis: Any) -> Tensor:
    if level.varies or (probabilities is not None and probabilities.varies):
        raise ModelError("The level and the probabilities of cvar must be numbers or parameters, not variables.")
    if level.node is None and not ((level.entries >= 0) & (level.entries < 1)).all():
        raise ModelError(f"The level of cvar {_LEVEL_RULE}")
    losses, chances = over_last_axis(losses, probabilities, axis, "probabilities of cvar")
    chances = check_shares(chances, "probabilities of cvar")
    if level.node is None and not level.entries.any():
        return algebra.reduce_last(None, algebra.multiply(losses, chances))
    caps = algebra.divide(chances, _tail_share(level))
    return algebra.reduce_last("cvar", grouped([losses, caps], along_last=True), setting=KINK_NAMES.index("cvar"))


def _tail_share(level: Tensor) -> Tensor:
    if level.node is None:
        return algebra.scale(level, -1.0, 1.0)
    return Tensor.of(TailShare(None, level.size, (level.term(-1.0),), 1.0), level.shape, level.axes)


def check_level(node: TailShare, shares: np.ndarray) -> None:
    """`shares` are the node's values."""
    is_valid = (shares > 0) & (shares <= 1)
    if not is_valid.all():
        entry = int(np.argmin(is_valid))
        level, positions, _, _ = node.terms[0]
        name = in_brief(Tensor(level, np.array(positions[entry])))
        raise ModelError(f"The level of cvar, '{name}', is {1 - shares[entry]:g}. It {_LEVEL_RULE}")
