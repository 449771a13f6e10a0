"""Smooth functions of several arguments, in forms whose values and slopes neither overflow nor cancel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.arrays.alignment import ShapeError, align, fit
from eqmodel._language.arrays.pairing import axis_for
from eqmodel._language.arrays.tensor import Tensor, on_one_node
from eqmodel._language.verbs import algebra, totals

# Added under a logarithm or a division, this makes 0 log 0 and 0 / 0 equal to 0, and changes no other value.
TINY = 1e-300
# Shares that were rounded in a table may miss a sum of 1 by this much.
SHARE_ERROR = 1e-6


def grouped(parts: Sequence[Tensor], along_last: bool = False) -> Tensor:
    """The parts' entries side by side: on a new last axis, or in turn along the last one."""
    first = parts[0]
    fitted = [first, *(fit(part, first) for part in parts[1:])]
    node, entries = on_one_node(fitted)
    stacked = np.stack(entries, axis=-1)
    if along_last:
        return Tensor(node, stacked.reshape(*first.shape[:-1], -1), (*first.axes[:-1], None))
    return Tensor(node, stacked, (*first.axes, None))


def over_last_axis(values: Tensor, weights: Tensor | None, axis: Any, what: str) -> tuple[Tensor, Tensor]:
    """Both with one shape, and with the axis to reduce last. Unless given, it is that of the weights, or the last."""
    if not values.ndim:
        raise ModelError(f"The {what} need an array of values, and got one number.")
    if weights is not None and weights.ndim > values.ndim:
        axis = values.axes[-1].name if axis is None and values.axes[-1] else axis
        values = align(values, weights)[0]
    if axis is None and weights is not None and weights.ndim == 1:
        axis = axis_for(values.axes, values.shape, weights.axes[0], weights.size)
    (number,) = algebra.axis_numbers(values, -1 if axis is None else axis)
    order = [other for other in range(values.ndim) if other != number] + [number]

    def turned(tensor: Tensor) -> Tensor:
        return tensor.rearranged(tensor.entries.transpose(order), tuple(tensor.axes[other] for other in order))

    if weights is None:
        weights = Tensor(None, np.array(1 / values.shape[number]))
    try:
        # A vector of weights runs along the axis to reduce. A larger array is laid out like the values.
        if weights.ndim <= 1:
            line = fit(weights, Tensor(None, np.zeros(values.shape[number]), (values.axes[number],)))
            weights = line.rearranged(np.broadcast_to(line.entries, turned(values).shape), turned(values).axes)
        else:
            weights = turned(fit(weights, values))
    except ShapeError as error:
        raise ModelError(f"The array of {what} {error}, and the values have shape {values.shape}.") from None
    return turned(values), weights


def check_shares(shares: Tensor, what: str) -> Tensor:
    """The shares divided by their sum along the last axis. For numbers, that sum must be 1."""
    total = totals.reduce(None, shares.rearranged(shares.entries), -1, keepdims=True)
    if shares.node is None and ((shares.numbers() < 0).any() or (np.abs(total.entries - 1) > SHARE_ERROR).any()):
        worst = total.entries.flat[np.abs(total.entries - 1).argmax()]
        raise ModelError(f"The {what} must be at least 0 and add up to 1. They add up to {worst:.7g}.")
    return algebra.divide(shares, total)


def power_mean(quantities: Tensor, shares: Tensor, rho: Tensor, axis: Any) -> Tensor:
    quantities, shares = over_last_axis(quantities, shares, axis, "shares of ces")
    outer = quantities.rearranged(quantities.entries[..., 0], quantities.axes[:-1])
    try:
        rho = fit(rho, outer)
    except ShapeError as error:
        raise ModelError(f"The rho of ces {error}, and its result has shape {outer.shape}.") from None
    parts = [quantities, check_shares(shares, "shares of ces"), rho.rearranged(rho.entries[..., None])]
    return algebra.reduce_last("ces", grouped(parts, along_last=True))


def log_add_exp(first: Tensor, second: Tensor) -> Tensor:
    return algebra.reduce_last("logsumexp", grouped(align(first, second)))


def softmax(tensor: Tensor, axis: Any) -> Tensor:
    total = totals.reduce("logsumexp", tensor, axis, keepdims=True)
    return algebra.call("exp", algebra.subtract(tensor, total.rearranged(total.entries)))


def guarded_log(tensor: Tensor) -> Tensor:
    return algebra.call("log", algebra.scale(tensor, 1.0, TINY))


def x_log_y(x: Tensor, y: Tensor) -> Tensor:
    return algebra.vanishing_product(x, guarded_log(y))
