"""The functions that users call on expressions. Each works on plain numbers too."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._language.arrays.axes import Origin, distinct_axis, labels_of, with_names
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.dispatch.foreign import is_table
from eqmodel._language.expression import Expression, Scalar, wrap
from eqmodel._language.graph import scalars
from eqmodel._language.graph.elementary import FUNCTIONS
from eqmodel._language.graph.nodes import evaluate
from eqmodel._language.special import interpolation, kinks, stable
from eqmodel._language.special.smooth import SMOOTH
from eqmodel._language.verbs import joining, totals
from eqmodel._language.verbs.data import is_xarray, read


def _smooth(name: str, value: Any) -> Any:
    if type(value) is Scalar and name in FUNCTIONS:
        return Scalar((scalars.call(name, value._entry), 0))
    tensor = read(value)
    return getattr(np, name)(value) if tensor.node is None else wrap(SMOOTH[name](tensor))


def exp(value: Any) -> Any:
    """The exponential."""
    return _smooth("exp", value)


def log(value: Any) -> Any:
    """The natural logarithm."""
    return _smooth("log", value)


def sqrt(value: Any) -> Any:
    """The square root."""
    return _smooth("sqrt", value)


def sin(value: Any) -> Any:
    """The sine."""
    return _smooth("sin", value)


def cos(value: Any) -> Any:
    """The cosine."""
    return _smooth("cos", value)


def tanh(value: Any) -> Any:
    """The hyperbolic tangent."""
    return _smooth("tanh", value)


def _plain(tensor: Tensor, *arguments: Any) -> Any:
    """An expression if one of the arguments holds any, and otherwise numbers, in a table if they have labels."""
    if any(read(argument).node is not None for argument in arguments if argument is not None):
        return wrap(tensor)
    values = tensor.entries if tensor.node is None else evaluate(tensor.node, lambda leaf: np.empty(0))[tensor.entries]
    if not (tensor.is_labelled and all(labels_of(axis) is not None for axis in tensor.axes) and tensor.ndim <= 2):
        return values[()]
    import pandas

    indexes = [axis.labels.index if axis.name is None else axis.labels.index.rename(axis.name) for axis in tensor.axes]  # type: ignore[union-attr]
    return pandas.Series(values, *indexes) if tensor.ndim == 1 else pandas.DataFrame(values, *indexes)


def erf(value: Any) -> Any:
    """The error function."""
    return _plain(SMOOTH["erf"](read(value)), value)


def normal_cdf(value: Any) -> Any:
    """The distribution function of the standard normal."""
    return _plain(SMOOTH["ndtr"](read(value)), value)


def xlogy(x: Any, y: Any) -> Any:
    """x log y, and 0 where x is 0."""
    return _plain(stable.x_log_y(read(x), read(y)), x, y)


def logsumexp(values: Any, axis: Any = None) -> Any:
    """The logarithm of the sum of the exponentials, over everything or along an axis."""
    tensor = read(values)
    return _plain(totals.reduce("logsumexp", tensor, axis), tensor)


def softmax(values: Any, axis: Any = None) -> Any:
    """Logit shares: each exponential over their sum."""
    tensor = read(values)
    return _plain(stable.softmax(tensor, axis), tensor)


def ces(x: Any, shares: Any, rho: Any, axis: Any = None) -> Any:
    """The mean (sum of shares x^rho)^(1 / rho), which is Cobb-Douglas at rho = 0.

    It runs along `axis`: by default that of the shares, or the last.
    """
    tensor = read(x)
    return _plain(stable.power_mean(tensor, read(shares), read(rho), axis), tensor, shares, rho)


def maximum(first: Any, second: Any, *others: Any) -> Any:
    """The larger, entry by entry."""
    return _plain(reduce(kinks.maximum, map(read, (first, second, *others))), first, second, *others)


def minimum(first: Any, second: Any, *others: Any) -> Any:
    """The smaller, entry by entry."""
    return _plain(reduce(kinks.minimum, map(read, (first, second, *others))), first, second, *others)


def interp(x: Any, xp: Any, fp: Any, *, extrapolate: bool = False) -> Any:
    """The piecewise linear function through the points (xp, fp), entry by entry, as `np.interp` gives it.

    It follows the rules for kinks: a cost must be convex, and a payoff concave, wherever x can be. Breakpoints that
    the variables' numeric bounds keep x from passing are left out, so the flat ends count only if x can reach them.

    Args:
        x: An expression or data, of any shape.
        xp: The breakpoints: numbers that rise.
        fp: The value at each breakpoint: numbers or an expression, such as a parameter.
        extrapolate: Whether the first and the last piece go on for ever. By default the function is flat beyond them.

    Returns:
        An expression with the shape and labels of x, or numbers if x and fp are numbers.

    Raises:
        ModelError: If the breakpoints do not rise, or differ in number from the values.

    >>> import eqmodel as eq
    >>> model = eq.Minimization()
    >>> q = model.variable("q", lower=0, upper=100)
    >>> model.maximize(15 * q - eq.interp(q, [0, 60, 100], [0, 600, 1400]))
    >>> round(eq.solve(model)[q], 6)
    60.0
    """
    argument, values = read(x), read(fp)
    return _plain(interpolation.interpolate(argument, read(xp), values, extrapolate), argument, values)


def norm(x: Any, p: Any = 2, axis: Any = None) -> Any:
    """The norm for p = 1, 2 or np.inf, of all the entries or along an axis."""
    tensor = read(x)
    return _plain(kinks.norm(tensor, p, axis), tensor)


def cvar(losses: Any, level: Any, probabilities: Any = None, axis: Any = None) -> Any:
    """The mean of the worst `1 - level` of the losses, which are equally likely unless `probabilities` says.

    The scenarios run along `axis`: by default that of the probabilities, or the last.
    """
    tensor = read(losses)
    chances = None if probabilities is None else read(probabilities)
    return _plain(kinks.tail_mean(tensor, read(level), chances, axis), tensor, level, chances)


def sum(values: Any, axis: Any = None) -> Any:
    """The sum of an array, list or generator, as `np.sum` forms it: over everything, or along one axis."""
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


def stack(parts: Iterable[Any], axis: int = 0, *, index: Any = None, dims: str | None = None) -> Any:
    """Join scalars into a vector, or arrays of one shape along a new axis.

    `index` labels the new axis, as do the keys of a dict of parts, and `dims` names it.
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
