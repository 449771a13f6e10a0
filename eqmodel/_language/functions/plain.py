"""A function's value when its arguments hold no expression."""

from typing import Any

import numpy as np

from eqmodel._language.arrays.axes import labels_of
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.expression import wrap
from eqmodel._language.graph.nodes import evaluate
from eqmodel._language.verbs.data import read


def as_given(tensor: Tensor, *arguments: Any) -> Any:
    """An expression if one of the arguments holds any, and otherwise numbers, in a table if they have labels."""
    if any(read(argument).node is not None for argument in arguments if argument is not None):
        return wrap(tensor)
    values = tensor.entries if tensor.node is None else evaluate(tensor.node, lambda leaf: np.empty(0))[tensor.entries]
    if not (tensor.is_labelled and all(labels_of(axis) is not None for axis in tensor.axes) and tensor.ndim <= 2):
        return values[()]
    import pandas

    indexes = [axis.labels.index if axis.name is None else axis.labels.index.rename(axis.name) for axis in tensor.axes]  # type: ignore[union-attr]
    return pandas.Series(values, *indexes) if tensor.ndim == 1 else pandas.DataFrame(values, *indexes)
