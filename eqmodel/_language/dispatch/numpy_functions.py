"""NumPy's functions on expressions. Each makes a few nodes, and keeps the labels that it can."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.arrays.alignment import fit
from eqmodel._language.arrays.axes import LOST, Order
from eqmodel._language.arrays.tensor import Tensor, reserve
from eqmodel._language.special import interpolation, kinks
from eqmodel._language.special.smooth import SMOOTH
from eqmodel._language.verbs import algebra, contraction, joining, masking, rearranging, totals
from eqmodel._language.verbs.data import Operand, read
from eqmodel._language.verbs.rearranging import derived


def refusal(message: str) -> Callable[..., NoReturn]:
    def refuse(*args: Any, **options: Any) -> NoReturn:
        raise ModelError(message)

    return refuse


def _marked(tensor: Tensor) -> Tensor:
    return tensor.rearranged(tensor.entries, derived(tensor.axes))


def _flat(value: Any) -> Tensor:
    tensor = read(value)
    return tensor if tensor.ndim == 1 else rearranging.move(np.ravel, tensor)


def _one_axis(value: Any, axis: Any) -> tuple[Tensor, int]:
    """As NumPy does, no axis means the entries in a row."""
    tensor = _flat(value) if axis is None else read(value)
    return tensor, algebra.axis_numbers(tensor, 0 if axis is None else axis)[0]


def _running(operation: Callable[[Tensor, Tensor], Tensor]) -> Callable[..., Tensor]:
    return lambda a, axis=None: _marked(algebra.accumulate(operation, *_one_axis(a, axis)))


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Tensor:
    if not (left is None and right is None and period is None):
        raise ModelError("np.interp takes no left, right or period on expressions. Add breakpoints instead.")
    return interpolation.interpolate(read(x), read(xp), read(fp))


def _sliced(tensor: Tensor, number: int, chosen: slice) -> Tensor:
    axes = list(tensor.axes)
    axis = axes[number]
    axes[number] = axis and axis.picked(chosen, Order.SLICED)
    return tensor.rearranged(tensor.entries[(slice(None),) * number + (chosen,)], tuple(axes))


def _diff(a: Any, n: int = 1, axis: Any = -1, prepend: Any = None, append: Any = None) -> Tensor:
    """A difference has the label of its later entry, as in pandas and xarray."""
    whole, number = _one_axis(a, axis)
    edge = (*whole.shape[:number], 1, *whole.shape[number + 1 :])
    parts = [read(part) for part in (prepend, whole, append) if part is not None]
    parts = [part if part.ndim else part.rearranged(np.broadcast_to(part.entries, edge)) for part in parts]
    tensor = joining.concatenate(parts, number) if len(parts) > 1 else whole
    for _ in range(n):
        later = _sliced(tensor, number, slice(1, None))
        tensor = algebra.subtract(later, later.rearranged(_sliced(tensor, number, slice(-1)).entries, later.axes))
    if tensor.shape == whole.shape and append is None:
        tensor = tensor.rearranged(
            tensor.entries, (*tensor.axes[:number], whole.axes[number], *tensor.axes[number + 1 :])
        )
    return _marked(tensor)


def _where(condition: Any, x: Any, y: Any) -> Tensor:
    return _marked(masking.where(condition, read(x), read(y)))


def _average(a: Any, axis: Any = None, weights: Any = None, keepdims: bool = False) -> Tensor:
    tensor = read(a)
    if weights is None:
        return totals.total(tensor, axis, keepdims, mean=True)
    shares = read(weights)
    if shares.ndim == 1 and tensor.ndim > 1 and axis is not None:
        number = algebra.axis_numbers(tensor, axis)[0]
        shares = algebra.along(shares, 0, tensor.axes[number], tensor.shape[number])
        shares = shares.rearranged(shares.entries.reshape([-1] + [1] * (tensor.ndim - number - 1)))
    shares = fit(shares, tensor)
    sums = (totals.total(part, axis, keepdims) for part in (algebra.multiply(tensor, shares), shares))
    return algebra.divide(*sums)


def _variance(a: Any, axis: Any = None, ddof: int = 0, keepdims: bool = False) -> Tensor:
    tensor = read(a)
    count = math.prod(tensor.shape[number] for number in algebra.axis_numbers(tensor, axis))
    mean = totals.reduce("mean", tensor, axis, keepdims=True)
    squares = algebra.call("power", algebra.subtract(tensor, mean.rearranged(mean.entries)), 2.0)
    return algebra.scale(totals.reduce(None, squares, axis, keepdims), 1 / (count - ddof))


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Tensor:
    tensor = read(x)
    is_matrix = len(algebra.axis_numbers(tensor, axis)) > 1
    if is_matrix and ord not in (None, "fro"):
        raise ModelError("Of a matrix, only the Frobenius norm can be used. For the norms of its rows, give an axis.")
    return kinks.norm(tensor, 2 if ord in (None, "fro") else ord, axis, keepdims, must_be_convex=False)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **limits: Any) -> Tensor:
    tensor, least, most = read(a), limits.get("min", a_min), limits.get("max", a_max)
    tensor = tensor if least is None else kinks.maximum(tensor, read(least))
    return tensor if most is None else kinks.minimum(tensor, read(most))


def _extreme(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    return lambda a, axis=None, keepdims=False: function(read(a), axis, keepdims)


def _outer(a: Any, b: Any) -> Tensor:
    return _marked(contraction.contract([_flat(a), _flat(b)], ["i", "j"], "ij"))


def _inner(a: Any, b: Any) -> Tensor:
    left, right = read(a), read(b)
    if not (left.ndim and right.ndim):
        return algebra.multiply(left, right)
    return contraction.tensordot(left, right, ([-1], [-1]))


def _kron(a: Any, b: Any) -> Tensor:
    left, right = read(a), read(b)
    reserve([left.size, right.size])
    first = np.kron(left.entries, np.ones(right.shape, dtype=np.int64))
    second = np.kron(np.ones(left.shape, dtype=np.int64), right.entries)
    product = algebra.multiply(left.rearranged(first), right.rearranged(second))
    return product.rearranged(
        product.entries, (LOST if left.is_labelled or right.is_labelled else None,) * product.ndim
    )


def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Tensor:
    return totals.reduce(None, _diagonal(a, offset, axis1, axis2), -1)


def _diagonal(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Tensor:
    """Where both axes have the same labels, the diagonal is where those agree."""
    tensor = read(a)
    first, second = tensor.axes[axis1], tensor.axes[axis2]
    if first and second and first.labels is not None and second.labels is not None:
        places = second.labels.find(first.labels)
        if len(places) == len(second.labels) and (places >= 0).all() and second.order is not Order.SLICED:
            tensor = algebra.along(tensor, axis2 % tensor.ndim, first, len(places))
    return rearranging.move(np.diagonal, tensor, offset, axis1, axis2)


def _at_least(count: int, tensor: Tensor) -> Tensor:
    missing = max(count - tensor.ndim, 0)
    return tensor.rearranged(tensor.entries[(None,) * missing], (None,) * missing + tensor.axes)


def _concatenate(arrays: Sequence[Any], axis: Any = 0) -> Tensor:
    parts = [_flat(part) if axis is None else read(part) for part in arrays]
    return _marked(joining.concatenate(parts, algebra.axis_numbers(parts[0], axis or 0)[0]))


def _hstack(tup: Sequence[Any]) -> Tensor:
    parts = [_at_least(1, read(part)) for part in tup]
    return _concatenate(parts, min(parts[0].ndim - 1, 1))


def _column_stack(tup: Sequence[Any]) -> Tensor:
    parts = [read(part) for part in tup]
    return _concatenate([part if part.ndim > 1 else algebra.transposed(_at_least(2, part)) for part in parts], 1)


def _reduction(function: str | None) -> Callable[..., Tensor]:
    def reduce(a: Any, axis: Any = None, keepdims: bool = False) -> Tensor:
        if function in (None, "mean"):
            return totals.total(read(a), axis, keepdims, mean=function == "mean")
        return totals.reduce(function, read(a), axis, keepdims)

    return reduce


def _on_first(apply: Callable[..., Any], function: Any) -> Callable[..., Any]:
    def rearranged(value: Any, *args: Any, **options: Any) -> Any:
        if any(isinstance(setting, Operand) for setting in (*args, *options.values())):
            raise ModelError(f"np.{function.__name__} takes an expression as its first argument only. Give numbers.")
        return apply(function, read(value), *args, **options)

    return rearranged


# With keys of type Any, mypy would spend a minute on a common type for NumPy's overloads.
FUNCTIONS: dict[object, Callable[..., Any]] = {
    **{function: _on_first(rearranging.permute, function) for function in rearranging.PERMUTING},
    **{function: _on_first(rearranging.move, function) for function in rearranging.MOVING + rearranging.IN_PLACE},
    **dict.fromkeys([np.max, np.amax], _extreme(kinks.largest)),
    **dict.fromkeys([np.min, np.amin], _extreme(kinks.smallest)),
    np.clip: _clip,
    np.ptp: lambda a, axis=None: algebra.subtract(kinks.largest(read(a), axis), kinks.smallest(read(a), axis)),
    np.shape: lambda a: read(a).shape,
    np.ndim: lambda a: read(a).ndim,
    np.size: lambda a, axis=None: np.size(read(a).entries, axis),
    np.sum: _reduction(None),
    np.mean: _reduction("mean"),
    np.prod: _reduction("prod"),
    np.average: _average,
    np.var: _variance,
    np.std: lambda *args, **options: algebra.call("power", _variance(*args, **options), 0.5),
    np.cumsum: _running(algebra.add),
    np.cumprod: _running(algebra.multiply),
    np.interp: _interp,
    np.diff: _diff,
    np.where: _where,
    np.linalg.norm: _norm,
    np.outer: _outer,
    np.inner: _inner,
    np.vdot: lambda a, b: totals.reduce(None, algebra.multiply(read(a), read(b))),
    np.tensordot: lambda a, b, axes=2: _marked(contraction.tensordot(read(a), read(b), axes)),
    np.einsum: lambda subscripts, *operands, optimize=False: _marked(
        contraction.einsum(subscripts, [read(operand) for operand in operands])
    ),
    np.kron: _kron,
    np.trace: _trace,
    np.diagonal: _diagonal,
    np.diag: lambda v, k=0: _diagonal(v, k) if read(v).ndim == 2 else rearranging.move(np.diag, read(v), k),
    np.concatenate: _concatenate,
    np.append: lambda arr, values, axis=None: _concatenate([arr, values], axis),
    np.stack: lambda arrays, axis=0: _marked(joining.stack([read(part) for part in arrays], axis)),
    np.hstack: _hstack,
    np.vstack: lambda tup: _concatenate([_at_least(2, read(part)) for part in tup]),
    np.column_stack: _column_stack,
}

UFUNCS: dict[str, Callable[..., Tensor]] = {
    **SMOOTH,
    "absolute": kinks.absolute,
    "fabs": kinks.absolute,
    **dict.fromkeys(["maximum", "fmax"], kinks.maximum),
    **dict.fromkeys(["minimum", "fmin"], kinks.minimum),
    "add": algebra.add,
    "subtract": algebra.subtract,
    "multiply": algebra.multiply,
    "divide": algebra.divide,
    "power": algebra.power,
    "float_power": algebra.power,
}
_REDUCTIONS = {
    ("add", "reduce"): np.sum,
    ("multiply", "reduce"): np.prod,
    ("add", "accumulate"): np.cumsum,
    ("maximum", "reduce"): np.max,
    ("minimum", "reduce"): np.min,
}


def ufunc_method(name: str, method: str) -> Callable[..., Tensor] | None:
    """Such as np.add.reduce or np.subtract.outer."""
    if (name, method) in _REDUCTIONS:
        return partial(FUNCTIONS[_REDUCTIONS[name, method]], axis=0)
    if method != "outer" or name not in UFUNCS:
        return None

    def outer(a: Any, b: Any) -> Tensor:
        left, right = read(a), read(b)
        spread = left.rearranged(left.entries[(..., *[None] * right.ndim)])
        result = UFUNCS[name](spread, right.rearranged(right.entries))
        return result.rearranged(result.entries, derived(left.axes + right.axes))

    return outer


def is_supported(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> bool:
    """Whether `FUNCTIONS` can take this call. Any other is run entry by entry."""
    if function in (np.sum, np.mean, np.prod) and "where" in options:
        raise ModelError(
            f"np.{function.__name__} takes no `where` on expressions. Pick the entries first, as in x[mask]."
        )
    if function is np.pad:
        mode = args[2] if len(args) > 2 else options.get("mode", "constant")
        return mode in ("constant", "edge", "wrap", "symmetric", "reflect") and options.keys() <= {"mode", "pad_width"}
    if function is np.einsum and not isinstance(args[0], str):
        return False
    if function in (np.atleast_1d, np.atleast_2d, np.atleast_3d):
        return len(args) == 1
    return function in FUNCTIONS and bool(args) and not options.keys() & {"out", "dtype", "where", "initial", "casting"}
