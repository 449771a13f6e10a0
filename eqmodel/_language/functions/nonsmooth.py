"""Functions with kinks."""

from functools import reduce
from typing import Any, overload

from eqmodel._language.expression import Expression
from eqmodel._language.functions.plain import as_given
from eqmodel._language.hints import AxisLike, ExpressionLike
from eqmodel._language.special import interpolation, kinks
from eqmodel._language.verbs.data import read


@overload
def maximum(first: Expression, second: ExpressionLike, *others: ExpressionLike) -> Expression: ...
@overload
def maximum(first: ExpressionLike, second: Expression, *others: ExpressionLike) -> Expression: ...
@overload
def maximum(first: float, second: float, *others: float) -> float: ...
@overload
def maximum(first: ExpressionLike, second: ExpressionLike, *others: ExpressionLike) -> Any: ...
def maximum(first: ExpressionLike, second: ExpressionLike, *others: ExpressionLike) -> Any:
    """The larger of two or more, entry by entry.

    This is a convex kink, and a solution may lie exactly on it. In a player's own variables it must keep the problem
    convex, as in a cost or on the lesser side of a constraint. `eq.maximum(0, g) ** p` with p >= 2 is smooth, and may
    stand anywhere.

    Args:
        first: An expression or data.
        second: Another, which meets the first as in a sum.
        *others: Any more.

    Returns:
        An expression with the axes of them all, or numbers if all are numbers.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> q = model.variable("q", lower=0)
        >>> model.minimize(eq.maximum(q, 6 - 2 * q))
        >>> round(eq.solve(model)[q], 6)
        2.0
    """
    return as_given(reduce(kinks.maximum, map(read, (first, second, *others))), first, second, *others)


@overload
def minimum(first: Expression, second: ExpressionLike, *others: ExpressionLike) -> Expression: ...
@overload
def minimum(first: ExpressionLike, second: Expression, *others: ExpressionLike) -> Expression: ...
@overload
def minimum(first: float, second: float, *others: float) -> float: ...
@overload
def minimum(first: ExpressionLike, second: ExpressionLike, *others: ExpressionLike) -> Any: ...
def minimum(first: ExpressionLike, second: ExpressionLike, *others: ExpressionLike) -> Any:
    """The smaller of two or more, entry by entry.

    This is a concave kink, and a solution may lie exactly on it. In a player's own variables it must keep the problem
    convex, as in a payoff or on the greater side of a constraint.

    Args:
        first: An expression or data.
        second: Another, which meets the first as in a sum.
        *others: Any more.

    Returns:
        An expression with the axes of them all, or numbers if all are numbers.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> q = model.variable("q", lower=0)
        >>> model.maximize(3 * eq.minimum(q, 5) - q)
        >>> round(eq.solve(model)[q], 6)
        5.0
    """
    return as_given(reduce(kinks.minimum, map(read, (first, second, *others))), first, second, *others)


@overload
def interp(x: Expression, xp: ExpressionLike, fp: ExpressionLike, *, extrapolate: bool = False) -> Expression: ...
@overload
def interp(x: ExpressionLike, xp: ExpressionLike, fp: ExpressionLike, *, extrapolate: bool = False) -> Any: ...
def interp(x: ExpressionLike, xp: ExpressionLike, fp: ExpressionLike, *, extrapolate: bool = False) -> Any:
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

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> q = model.variable("q", lower=0, upper=100)
        >>> model.maximize(15 * q - eq.interp(q, [0, 60, 100], [0, 600, 1400]))
        >>> round(eq.solve(model)[q], 6)
        60.0
    """
    argument, values = read(x), read(fp)
    return as_given(interpolation.interpolate(argument, read(xp), values, extrapolate), argument, values)


@overload
def norm(x: Expression, p: float = 2, axis: AxisLike = None) -> Expression: ...
@overload
def norm(x: ExpressionLike, p: float = 2, axis: AxisLike = None) -> Any: ...
def norm(x: ExpressionLike, p: float = 2, axis: AxisLike = None) -> Any:
    """A norm, which is a convex kink. A solution may lie where it is 0.

    Args:
        x: An expression or data.
        p: 1, 2 or `np.inf`.
        axis: The axis to take it along, by name or number. By default all the entries are one vector.

    Returns:
        An expression over the other axes, or numbers if x is numbers.

    Raises:
        ModelError: For any other p.

    Examples:
        >>> import eqmodel as eq
        >>> print(eq.norm([3, -4]), eq.norm([3, -4], p=1))
        5.0 7.0
    """
    tensor = read(x)
    return as_given(kinks.norm(tensor, p, axis), tensor)


@overload
def cvar(
    losses: Expression, level: ExpressionLike, probabilities: ExpressionLike | None = None, axis: AxisLike = None
) -> Expression: ...
@overload
def cvar(
    losses: ExpressionLike, level: ExpressionLike, probabilities: ExpressionLike | None = None, axis: AxisLike = None
) -> Any: ...
def cvar(
    losses: ExpressionLike, level: ExpressionLike, probabilities: ExpressionLike | None = None, axis: AxisLike = None
) -> Any:
    """The conditional value at risk: the mean of the worst `1 - level` of the losses. It is a convex kink.

    Args:
        losses: The loss in each scenario: an expression or data.
        level: The confidence level, such as 0.95.
        probabilities: Those of the scenarios, by default equal. Numbers must add up to 1, and parameters are divided by
            their sum.
        axis: The axis of the scenarios. By default that of the probabilities, or else the last.

    Returns:
        An expression over the other axes, or numbers if all the arguments are numbers.

    Raises:
        ModelError: If the level or the probabilities are out of range.

    Examples:
        >>> import eqmodel as eq
        >>> print(round(eq.cvar([1, 2, 3, 10], level=0.5), 6))
        6.5
    """
    tensor = read(losses)
    chances = None if probabilities is None else read(probabilities)
    return as_given(kinks.tail_mean(tensor, read(level), chances, axis), tensor, level, chances)
