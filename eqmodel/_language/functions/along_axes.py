"""Smooth functions along an axis, and the making of a new axis."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, overload

from eqmodel._errors import ModelError
from eqmodel._language.arrays.axes import Origin, distinct_axis, with_names
from eqmodel._language.dispatch.foreign import is_table
from eqmodel._language.expression import Expression, Scalar, wrap
from eqmodel._language.functions.plain import as_given
from eqmodel._language.hints import AxisLike, ExpressionLike, IndexLike
from eqmodel._language.special import stable
from eqmodel._language.verbs import joining, totals
from eqmodel._language.verbs.data import is_xarray, read


@overload
def sum(values: Expression, axis: AxisLike = None) -> Expression: ...
@overload
def sum(values: list[Expression] | Iterator[Expression], axis: AxisLike = None) -> Expression: ...
@overload
def sum(values: ExpressionLike | Iterable[Any], axis: AxisLike = None) -> Any: ...
def sum(values: Any, axis: AxisLike = None) -> Any:
    """Add up an array, a list or a generator, as `np.sum` does. For many terms it is quicker than Python's `sum`.

    Args:
        values: Expressions or data.
        axis: The axis to sum over, by name or number. By default all.

    Returns:
        An expression over the other axes, or numbers if `values` holds only numbers.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game()
        >>> outputs = [game.player(name).variable("q", 3) for name in ("Ada", "Bo")]
        >>> eq.sum(outputs).shape, eq.sum(outputs, axis=0).shape
        ((), (3,))
    """
    if isinstance(values, Expression):
        return values.sum(axis)
    tensor = read(values if hasattr(values, "shape") else list(values))
    total = totals.total(tensor, axis)
    if total.node is not None:
        return wrap(total)
    if is_table(values) and total.ndim:
        # The table sums itself, and so keeps its labels.
        if is_xarray(values):
            return values.sum(values.dims[axis] if isinstance(axis, int) else axis)
        keeps_rows = total.axes[0] is tensor.axes[0]
        return values.sum(axis=1 if keeps_rows else 0)
    return total.entries[()]


def stack(
    parts: Iterable[Any], axis: int = 0, *, index: IndexLike | None = None, dims: str | None = None
) -> Expression:
    """Join scalars into a vector, or arrays of one shape along a new axis.

    Args:
        parts: Expressions or data. The keys of a dict label the new axis.
        axis: Where the new axis goes.
        index: Labels for the new axis, one for each part.
        dims: A name for the new axis.

    Returns:
        An expression with one axis more than each part.

    Raises:
        ModelError: If the parts differ in shape, or in number from the labels.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game()
        >>> q = eq.stack({name: game.player(name).variable("q") for name in ("Ada", "Bo")}, dims="firm")
        >>> q.dims, q["Bo"].name
        (('firm',), 'Bo.q')
    """
    if isinstance(parts, Mapping):
        index = list(parts) if index is None else index
        parts = [parts[label] for label in index]
    entries = list(parts)
    if entries and all(type(entry) is Scalar for entry in entries):
        stacked, axis = read(entries), 0
    else:
        stacked = joining.stack([read(entry) for entry in entries], axis)
    if index is None and dims is None:
        return wrap(stacked)
    origin = Origin.VARIABLE if stacked.varies else Origin.PARAMETER
    new = None if index is None else distinct_axis(index, "the index of stack", origin)
    if new and new.labels is not None and len(new.labels) != len(entries):
        raise ModelError(f"stack got {len(entries)} parts and {len(new.labels)} labels. Give one label for each.")
    axes = list(stacked.axes)
    axes[axis] = with_names((new,), (len(entries),), dims, "The new axis", origin)[0]
    return wrap(stacked.rearranged(stacked.entries, tuple(axes)))


@overload
def logsumexp(values: Expression, axis: AxisLike = None) -> Expression: ...
@overload
def logsumexp(values: ExpressionLike, axis: AxisLike = None) -> Any: ...
def logsumexp(values: ExpressionLike, axis: AxisLike = None) -> Any:
    """The logarithm of the sum of the exponentials, without overflow. It is a smooth, convex maximum.

    Args:
        values: An expression or data.
        axis: The axis to sum over, by name or number. By default all.

    Returns:
        An expression over the other axes, or numbers if `values` is numbers.

    Examples:
        >>> import eqmodel as eq
        >>> print(round(eq.logsumexp([1000, 1000]), 4))
        1000.6931
    """
    tensor = read(values)
    return as_given(totals.reduce("logsumexp", tensor, axis), tensor)


@overload
def softmax(values: Expression, axis: AxisLike = None) -> Expression: ...
@overload
def softmax(values: ExpressionLike, axis: AxisLike = None) -> Any: ...
def softmax(values: ExpressionLike, axis: AxisLike = None) -> Any:
    """Logit shares: each exponential over the sum of them, without overflow.

    Args:
        values: The utilities: an expression or data.
        axis: The axis along which the shares add up to 1, by name or number. By default all.

    Returns:
        An expression with the same shape and labels, or numbers if `values` is numbers.

    Examples:
        >>> import eqmodel as eq
        >>> eq.softmax([0, 1]).round(4).tolist()
        [0.2689, 0.7311]
    """
    tensor = read(values)
    return as_given(stable.softmax(tensor, axis), tensor)


@overload
def ces(x: Expression, shares: ExpressionLike, rho: ExpressionLike, axis: AxisLike = None) -> Expression: ...
@overload
def ces(x: ExpressionLike, shares: ExpressionLike, rho: ExpressionLike, axis: AxisLike = None) -> Any: ...
def ces(x: ExpressionLike, shares: ExpressionLike, rho: ExpressionLike, axis: AxisLike = None) -> Any:
    """The CES aggregate (sum of shares * x**rho) ** (1 / rho), which is Cobb-Douglas at rho = 0.

    Args:
        x: The quantities: an expression or data.
        shares: Their weights. Numbers must add up to 1, and parameters are divided by their sum.
        rho: The exponent, which is 1 - 1 / (the elasticity of substitution).
        axis: The axis of the goods. By default that of the shares, or else the last.

    Returns:
        An expression over the other axes, or numbers if all the arguments are numbers.

    Raises:
        ModelError: If the shares are numbers that do not add up to 1.

    Examples:
        >>> import eqmodel as eq
        >>> print(round(eq.ces([4, 9], [0.5, 0.5], rho=0), 6))
        6.0
    """
    tensor = read(x)
    return as_given(stable.power_mean(tensor, read(shares), read(rho), axis), tensor, shares, rho)
