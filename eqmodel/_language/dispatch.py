"""Broadcasting, matrix products, and NumPy's functions on expressions."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np
import scipy.sparse

from eqmodel import _limits as limits
from eqmodel._errors import ModelError
from eqmodel._language import nodes
from eqmodel._language.arrays import Array, as_expression, as_scalars, pack, read, wrap
from eqmodel._language.labels import Labels, trailing
from eqmodel._language.nodes import Constant, Scalar
from eqmodel._language.operators import NOT_SMOOTH, Expression
from eqmodel._language.pyomo_reader import SMOOTH_FUNCTIONS
from eqmodel._language.relations import Relation


def _labels(value: Any) -> Labels:
    return value.labels if isinstance(value, Array) else ()


def elementwise(operation: Callable[[Scalar, Scalar], Scalar], left: Any, right: Any) -> Any:
    if isinstance(left, Scalar | float | int) and isinstance(right, Scalar | float | int):
        return operation(*(side if isinstance(side, Scalar) else Constant(side) for side in (left, right)))
    first, first_labels = read(left, () if isinstance(left, Array) else _labels(right))
    second, second_labels = read(right, first_labels)
    try:
        shape = np.broadcast_shapes(first.shape, second.shape)
    except ValueError:
        raise ModelError(
            f"The shapes {first.shape} and {second.shape} do not match in an expression with "
            f"{left if isinstance(left, Expression) else right!r}. Give both sides one shape, or one that broadcasts."
        ) from None
    limits.enforce(math.prod(shape), limits.EXPRESSION_ENTRIES, "entries in one expression")
    sides = (np.broadcast_to(as_scalars(side), shape).ravel().tolist() for side in (first, second))
    choices = zip(shape, trailing(first_labels, len(shape)), trailing(second_labels, len(shape)))
    labels = tuple(next((axis for axis in axes if axis and len(axis) == length), None) for length, *axes in choices)
    return wrap(pack(list(map(operation, *sides)), shape), labels)


def smooth(name: str, argument: Any) -> Any:
    """One of the smooth functions, entry by entry. Plain numbers give plain numbers."""
    if isinstance(argument, Scalar):
        return SMOOTH_FUNCTIONS[name](argument)
    values, labels = read(argument)
    if values.dtype != object:
        return getattr(np, name)(argument)
    return wrap(pack([SMOOTH_FUNCTIONS[name](entry) for entry in values.ravel()], values.shape), labels)


def _factor(value: Any, wanted: Labels) -> tuple[Any, Labels]:
    if scipy.sparse.issparse(value) and value.ndim == 2:
        return scipy.sparse.csr_array(value, dtype=float), (None, None)
    return read(value, wanted)


def matmul(left: Any, right: Any) -> Any:
    first, first_labels = _factor(left, () if isinstance(left, Array) else _labels(right)[:1])
    inner = first_labels[-1:]
    second, second_labels = _factor(right, (*inner, None) if getattr(right, "ndim", 1) == 2 else inner)
    if not (1 <= first.ndim <= 2 and 1 <= second.ndim <= 2) or first.shape[-1] != second.shape[0]:
        raise ModelError(
            f"The shapes {first.shape} and {second.shape} do not match for @. It takes vectors and matrices, "
            "and the last axis on the left must be as long as the first on the right."
        )
    shape = first.shape[:-1] + second.shape[1:]
    limits.enforce(math.prod(shape), limits.EXPRESSION_ENTRIES, "entries in one expression")
    rows = first[None, :] if first.ndim == 1 else first
    columns = second[None, :] if second.ndim == 1 else second.T
    product = _inner_products(columns, rows).T if columns.dtype != object else _inner_products(rows, columns)
    return wrap(product.reshape(shape), first_labels[:-1] + second_labels[1:])


def _inner_products(matrix: Any, vectors: np.ndarray) -> np.ndarray:
    """Each row of `matrix` with each row of `vectors`, which holds expressions."""
    sparse = scipy.sparse.issparse(matrix)
    if matrix.dtype != object and not np.isfinite(matrix.data if sparse else matrix).all():
        raise ModelError("A matrix in a product holds NaN or infinite data. Replace them by numbers.")
    products: list[Scalar] = []
    for vector in as_scalars(vectors).tolist():
        if sparse:
            matrix = matrix.tocsr()
            ends, weights = matrix.indptr.tolist(), matrix.data.tolist()
            terms = [vector[column] for column in matrix.indices.tolist()]
            products += [nodes.combine(terms[a:b], weights[a:b]) for a, b in pairwise(ends)]
        elif matrix.dtype == object:
            products += [nodes.total(list(map(nodes.multiply, row, vector))) for row in matrix.tolist()]
        else:
            products += nodes.matrix_product(matrix, vector)
    return pack(products, (len(vectors), matrix.shape[0])).T


def _times(left: Any, right: Any) -> Any:
    # For SciPy's and NumPy's older matrix classes, * is the matrix product.
    older = scipy.sparse.spmatrix, np.matrix
    if (isinstance(left, older) and isinstance(right, Array)) or (isinstance(right, older) and isinstance(left, Array)):
        return matmul(left, right)
    return elementwise(nodes.multiply, left, right)


def _at_most(left: Any, right: Any) -> Relation:
    return Relation(elementwise(nodes.subtract, left, right), equality=False)


def _equal(left: Any, right: Any) -> Relation:
    # NumPy and pandas keep their data on the left, but a plain number counts as the right-hand side.
    sides = (left, right) if isinstance(left, Expression) else (right, left)
    return Relation(elementwise(nodes.subtract, *sides), equality=True)


def _refuse(message: str) -> Callable[..., NoReturn]:
    def refuse(*args: Any, **options: Any) -> NoReturn:
        raise ModelError(message)

    return refuse


_strict = _refuse(
    "A strict < or > makes no constraint: write <= or >=. If this came from `if`, max() or min(): an "
    f"expression has no value before a solve, and {NOT_SMOOTH}"
)
UFUNCS: dict[str, Callable[..., Any]] = {
    **{name: partial(smooth, name) for name in SMOOTH_FUNCTIONS},
    **{"arc" + name[1:]: partial(smooth, name) for name in SMOOTH_FUNCTIONS if name.startswith("a")},
    **dict.fromkeys(["absolute", "fabs", "maximum", "minimum", "fmax", "fmin", "sign"], _refuse(NOT_SMOOTH)),
    "add": partial(elementwise, nodes.add),
    "subtract": partial(elementwise, nodes.subtract),
    "multiply": _times,
    "divide": partial(elementwise, nodes.divide),
    "power": partial(elementwise, nodes.power),
    "matmul": matmul,
    "negative": lambda value: value * -1.0,
    "positive": lambda value: value,
    "square": lambda value: value**2,
    "reciprocal": lambda value: 1 / value,
    "log1p": lambda value: smooth("log", 1 + value),
    "log2": lambda value: smooth("log", value) / math.log(2),
    "less_equal": _at_most,
    "greater_equal": lambda left, right: Relation(-elementwise(nodes.subtract, left, right), equality=False),
    "equal": _equal,
    "less": _strict,
    "greater": _strict,
    "not_equal": _refuse("!= makes no constraint. Write <=, >= or ==; to compare two objects use `is`."),
}


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if "out" in options:
        raise ModelError("A NumPy array cannot hold an expression in place. Write a = a + x, not a += x.")
    if ufunc.__name__ not in UFUNCS or method != "__call__":
        raise ModelError(f"np.{ufunc.__name__} cannot be used on expressions, which must be smooth. {NOT_SMOOTH}")
    return UFUNCS[ufunc.__name__](*inputs)


def _norm(value: Any, ord: int | None = None, axis: int | None = None) -> Any:
    if ord is not None and (ord != 2 or (axis is None and value.ndim > 1)):
        raise ModelError(f"Only the Euclidean norm can be used. {NOT_SMOOTH}")
    return (value**2).sum(axis) ** 0.5


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.sum: lambda value, *args, **options: value.sum(*args, **options),
    np.mean: lambda value, *args, **options: value.mean(*args, **options) if value.ndim else value,
    np.dot: lambda left, right: matmul(left, right) if np.ndim(left) and np.ndim(right) else left * right,
    np.linalg.norm: _norm,
    **dict.fromkeys([np.max, np.min, np.clip], _refuse(NOT_SMOOTH)),
}


def apply_function(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Any NumPy function that only arranges, adds or multiplies entries works on an array of scalars."""
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*args, **options)
    return _rewrap(function(*_unwrap(args), **{name: _unwrap(value) for name, value in options.items()}))


def _unwrap(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrap, value))
    return value.entries if isinstance(value, Scalar | Array) else value


def _rewrap(value: Any) -> Any:
    if isinstance(value, list):
        return [_rewrap(part) for part in value]
    return as_expression(value) if isinstance(value, np.ndarray) and value.dtype == object else value


def stack(parts: Iterable[Any], axis: int = 0) -> Any:
    """Join scalars into a vector, or arrays of one shape along a new axis."""
    entries = list(parts)
    if entries and all(isinstance(entry, Scalar) for entry in entries):
        return Array(pack(entries, (len(entries),)))
    arrays = [as_expression(entry) for entry in entries]
    if len(shapes := {array.shape for array in arrays}) != 1:
        raise ModelError(
            f"stack needs parts of one shape, and got {sorted(shapes)}. np.concatenate joins different lengths."
        )
    stacked = np.stack([read(array, arrays[0].labels)[0] for array in arrays], axis)
    labels = list(arrays[0].labels)
    labels.insert(axis % stacked.ndim, None)
    return Array(stacked, tuple(labels))
