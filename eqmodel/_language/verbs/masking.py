"""`where`: each entry from one of two operands, by a mask that is known before the solve."""

from typing import Any

import numpy as np

from eqmodel._errors import NOT_SMOOTH, ModelError
from eqmodel._language.arrays.alignment import align, fit
from eqmodel._language.arrays.tensor import Tensor, on_one_node
from eqmodel._language.verbs.data import read
from eqmodel._language.verbs.relations import Relation


def where(condition: Any, chosen: Tensor, other: Tensor) -> Tensor:
    if isinstance(condition, Relation) or callable(condition) or (mask := read(condition)).node is not None:
        raise ModelError(f"where needs a mask that is known before the solve. {NOT_SMOOTH}")
    chosen, other = align(chosen, other)
    chosen, mask = align(chosen, mask)
    other = fit(other, chosen)
    holds = mask.numbers().reshape(mask.shape) != 0
    # Data that is not chosen may have gaps.
    parts = [
        part if part.node else part.rearranged(np.where(used, part.entries, 0.0), part.axes)
        for part, used in ((chosen, holds), (other, ~holds))
    ]
    node, entries = on_one_node(parts)
    return Tensor(node, np.where(holds, *entries), chosen.axes)
