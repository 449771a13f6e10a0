"""The public types of variables and parameters.

A variable is a scalar or an array, as any expression is. So `isinstance` asks what an expression stands for, as it
asks of an abstract base class, and arithmetic has just those two classes to tell apart.
"""

from eqmodel._language.declarations import Declaration, Multiplier
from eqmodel._language.expression import Declared, Expression, Scalar
from eqmodel._language.graph.nodes import Leaf


class Deviation(Declaration):
    """The y that goes with a variable x in a bifunction f(x, y). The model does not solve for it."""


def _whole_declaration(value: object) -> Declaration | None:
    """What was declared, if `value` is all of it."""
    if isinstance(value, Scalar) and isinstance(value._entry[0], Leaf):
        return None if value._declaration.shape else value._declaration
    return value._declaration if isinstance(value, Declared) else None


class _ByDeclaration(type):
    def __instancecheck__(cls, value: object) -> bool:
        declaration = _whole_declaration(value)
        if declaration is None or isinstance(declaration, Multiplier | Deviation):
            return False
        return cls is (Parameter if declaration.is_parameter else Variable)


class Variable(Expression, metaclass=_ByDeclaration):
    """An unknown of a model, scalar or array, as `variable` and `implicit` return it.

    It is an `Expression` with a full `name`, by which results know it. Its `value` is its start; its solution is
    `result[x]`, or with labels `result.table(x)`. A part of it, such as `x[0]`, is a plain `Expression`.

    Examples:
        >>> import eqmodel as eq
        >>> q = eq.Game().player("firm").variable("q", index=["north", "south"], lower=0)
        >>> isinstance(q, eq.Variable), q.name, q["north"].name
        (True, 'firm.q', 'firm.q[north]')
    """

    __slots__ = ()


class Parameter(Expression, metaclass=_ByDeclaration):
    """Data that can change without compiling the model again, as `Model.parameter` returns it.

    It is an `Expression` with a `name` and a `value`. Assign the value to change it for good, or pass
    `parameters={name: value}` to `eq.solve` to change it for one call.

    Examples:
        >>> import eqmodel as eq
        >>> tax = eq.Game().parameter("tax", 2.0)
        >>> tax.value = 3
        >>> isinstance(tax, eq.Parameter), isinstance(tax, eq.Variable), tax.value
        (True, False, 3.0)
    """

    __slots__ = ()
