"""Products that sum over shared axes, as np.einsum states them."""

import string
from collections.abc import Sequence
from typing import Any

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.arrays.axes import Axis
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.verbs import algebra


def contract(operands: Sequence[Tensor], letters: Sequence[str], output: str) -> Tensor:
    """Axes with one letter are matched by label. A letter is summed over as soon as nothing else needs it."""
    operands = list(operands)
    axes: dict[str, tuple[Axis | None, int]] = {}
    for number in sorted(range(len(operands)), key=lambda number: not operands[number].varies):
        for place, letter in enumerate(letters[number]):
            tensor = operands[number]
            if letter in axes:
                operands[number] = tensor = algebra.along(tensor, place, *axes[letter])
            if letter not in axes or axes[letter][0] is None:
                axes[letter] = tensor.axes[place], tensor.shape[place]
    product, held = algebra.number(1.0), ""
    for number, (tensor, own) in enumerate(zip(operands, letters)):
        both = "".join(dict.fromkeys(held + own))
        factor = _spread(tensor, own, both)
        product = algebra.multiply(_spread(product, held, both), factor) if number else factor
        needed = output + "".join(letters[number + 1 :])
        if summed := [place for place, letter in enumerate(both) if letter not in needed]:
            product = algebra.reduce_last(None, algebra.lined_up(product, summed))
        held = "".join(letter for letter in both if letter in needed)
    return product.rearranged(
        np.einsum(f"{held}->{output}", product.entries), tuple(axes[letter][0] for letter in output)
    )


def _spread(tensor: Tensor, own: str, wanted: str) -> Tensor:
    """With the axes in the wanted order, and an axis of length 1 for each letter that it lacks."""
    present = "".join(letter for letter in wanted if letter in own)
    entries = np.einsum(f"{own}->{present}", tensor.entries)
    return tensor.rearranged(
        np.expand_dims(entries, [place for place, letter in enumerate(wanted) if letter not in own])
    )


def einsum(subscripts: str, operands: Sequence[Tensor]) -> Tensor:
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    letters = inputs.split(",")
    spare = [letter for letter in string.ascii_letters if letter not in subscripts]
    widths = [tensor.ndim - len(own.replace("...", "")) for tensor, own in zip(operands, letters)]
    if len(letters) != len(operands) or any(width and "..." not in own for width, own in zip(widths, letters)):
        raise ModelError(f"The subscripts {subscripts!r} do not fit the shapes {[part.shape for part in operands]}.")
    dots = "".join(spare[: max(widths)])
    letters = [own.replace("...", dots[len(dots) - width :]) for own, width in zip(letters, widths)]
    once = "".join(sorted(letter for letter in set(inputs) if letter.isalpha() and inputs.count(letter) == 1))
    return contract(operands, letters, output.replace("...", dots) if arrow else dots + once)


def tensordot(left: Tensor, right: Tensor, axes: Any = 2) -> Tensor:
    summed = (range(-axes, 0), range(axes)) if isinstance(axes, int) else map(np.atleast_1d, axes)
    first, second = list(string.ascii_lowercase[: left.ndim]), list(string.ascii_uppercase[: right.ndim])
    for ours, theirs in zip(*summed):
        second[theirs] = first[ours]
    output = "".join(letter for letter in first + second if (first + second).count(letter) == 1)
    return contract([left, right], ["".join(first), "".join(second)], output)
