"""Reads Pyomo expressions into our graph, without recursion and once for each shared node."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core import expr as pyomo
from pyomo.core.pyomoobject import PyomoObject

from eqmodel._errors import ModelError
from eqmodel._language import nodes
from eqmodel._language.nodes import Constant, Scalar, call
from eqmodel._language.operators import NOT_SMOOTH

SMOOTH_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "exp": lambda u: call("exp", u),
    "log": lambda u: call("log", u),
    "sin": lambda u: call("sin", u),
    "cos": lambda u: call("cos", u),
    "tanh": lambda u: call("tanh", u),
    "atan": lambda u: call("atan", u),
    "sqrt": lambda u: u**0.5,
    "log10": lambda u: call("log", u) / math.log(10),
    "tan": lambda u: call("sin", u) / call("cos", u),
    "sinh": lambda u: (call("exp", u) - call("exp", -u)) / 2,
    "cosh": lambda u: (call("exp", u) + call("exp", -u)) / 2,
    "asin": lambda u: 2 * call("atan", u / (1 + (1 - u**2) ** 0.5)),
    "acos": lambda u: math.pi / 2 - SMOOTH_FUNCTIONS["asin"](u),
    "asinh": lambda u: call("log", u + (u**2 + 1) ** 0.5),
    "acosh": lambda u: call("log", u + (u**2 - 1) ** 0.5),
    "atanh": lambda u: call("log", (u + 1) / (-u + 1)) / 2,
}


def is_pyomo(value: Any) -> bool:
    return isinstance(value, PyomoObject)


class Reader:
    """`symbols` maps the id of each Pyomo variable and mutable parameter to the node that stands for it."""

    def __init__(self, symbols: dict[int, Scalar] | None = None) -> None:
        self._known = dict(symbols or {})
        # Ids are unique only among living objects.
        self._alive: list[Any] = []

    def read(self, expression: Any) -> Scalar:
        known = self._known
        stack = [(expression, False)]
        while stack:
            item, ready = stack.pop()
            if id(item) in known:
                continue
            if ready:
                known[id(item)] = _operation(item, [known[id(argument)] for argument in item.args])
            elif isinstance(item, PyomoObject) and item.is_expression_type():
                stack.append((item, True))
                stack.extend((argument, False) for argument in item.args)
                continue
            else:
                known[id(item)] = _leaf(item)
            self._alive.append(item)
        return known[id(expression)]


def _leaf(item: Any) -> Scalar:
    if isinstance(item, Scalar):
        return item
    if isinstance(item, float | int | numbers.Real | np.bool_):
        return Constant(float(item))
    if not is_pyomo(item):
        raise ModelError(f"{item!r} is neither a number nor an expression. Check the data for gaps or text.")
    if item.is_numeric_type() and item.is_constant():
        return Constant(item())
    raise ModelError(f"The Pyomo component '{item}' is not part of this model. Use eq.from_pyomo to bring it.")


def _operation(item: Any, args: list[Scalar]) -> Scalar:
    if item.is_named_expression_type():
        return args[0]
    if isinstance(item, pyomo.SumExpression):
        return nodes.total(args)
    if isinstance(item, pyomo.ProductExpression):
        return nodes.multiply(*args)
    if isinstance(item, pyomo.DivisionExpression):
        return nodes.divide(*args)
    if isinstance(item, pyomo.PowExpression):
        return nodes.power(*args)
    if isinstance(item, pyomo.NegationExpression):
        return nodes.scale(args[0], -1.0)
    if isinstance(item, pyomo.UnaryFunctionExpression) and item.getname() in SMOOTH_FUNCTIONS:
        return SMOOTH_FUNCTIONS[item.getname()](args[0])
    if item.is_expression_type(pyomo.ExpressionType.RELATIONAL):
        raise ModelError("A constraint stands where an expression is expected. Pass it to subject_to.")
    raise ModelError(f"Pyomo's {item.getname()} cannot be used: expressions must be smooth. {NOT_SMOOTH}")
