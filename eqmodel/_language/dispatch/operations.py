"""Every operation on users' operands, by NumPy's name for it. The results are tensors or relations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from eqmodel._errors import NOT_SMOOTH, ModelError
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.dispatch import numpy_functions
from eqmodel._language.dispatch.numpy_functions import refusal
from eqmodel._language.verbs import algebra, contraction, matrix_products, relations
from eqmodel._language.verbs.data import read


def matmul(left: Any, right: Any) -> Tensor:
    """A sparse matrix is never made dense."""
    if not any(scipy.sparse.issparse(factor) and factor.ndim == 2 for factor in (left, right)):
        return matrix_products.matmul(read(left), read(right))
    is_left = scipy.sparse.issparse(left)
    matrix, tensor = (left, read(right)) if is_left else (right.T, algebra.transposed(read(left)))
    if not 1 <= tensor.ndim <= 2 or matrix.shape[1] != tensor.shape[0]:
        raise matrix_products.shapes_for_product(np.shape(left), np.shape(right))
    product = matrix_products.sparse_product(matrix, tensor.as_expression(), (None, *tensor.axes[1:]))
    return product if is_left else algebra.transposed(product)


def star(left: Any, right: Any) -> Tensor:
    """The operator *, which for SciPy's and NumPy's older matrix classes is the matrix product."""
    older = scipy.sparse.spmatrix, np.matrix
    if (isinstance(left, older) and np.ndim(right)) or (isinstance(right, older) and np.ndim(left)):
        return matmul(left, right)
    return algebra.multiply(read(left), read(right))


def _on_operands(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: function(*map(read, operands))


_strict = refusal(
    "A strict < or > makes no constraint: write <= or >=. If this came from `if`, max() or min(): an "
    f"expression has no value before a solve. {NOT_SMOOTH}"
)
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: _on_operands(function) for name, function in numpy_functions.UFUNCS.items()},
    "star": star,
    "matmul": matmul,
    "less_equal": _on_operands(relations.at_most),
    "greater_equal": _on_operands(relations.at_least),
    "equal": _on_operands(relations.equal),
    "less": _strict,
    "greater": _strict,
    "not_equal": refusal("!= makes no constraint. Write <=, >= or ==; to compare two objects use `is`."),
}


def apply_ufunc(name: str, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if "out" in options:
        raise ModelError("A NumPy array cannot hold an expression in place. Write a = a + x, not a += x.")
    if "where" in options:
        raise ModelError(f"np.{name} takes no `where` on expressions. Use np.where(condition, a, b).")
    if method == "__call__" and name in OPERATIONS:
        return OPERATIONS[name](*inputs)
    if function := numpy_functions.ufunc_method(name, method):
        return function(*inputs, **{key: value for key, value in options.items() if key != "dtype"})
    raise ModelError(f"np.{name} cannot be used on expressions. {NOT_SMOOTH}")


def dot(left: Any, right: Any) -> Tensor:
    if np.ndim(left) > 1 and np.ndim(right) > 2:
        # Here NumPy's dot differs from its matmul.
        return contraction.tensordot(read(left), read(right), ([-1], [-2]))
    return matmul(left, right) if np.ndim(left) and np.ndim(right) else star(left, right)
