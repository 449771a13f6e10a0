"""Reads Pyomo expressions into our graph, without recursion and once for each shared node."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core import expr as pyomo
from pyomo.core.pyomoobject import PyomoObject

from eqmodel._errors import NOT_SMOOTH, ModelError, brief
from eqmodel._language.graph import scalars
from eqmodel._language.graph.elementary import FUNCTIONS, KINK_NAMES, Arity
from eqmodel._language.graph.nodes import Entry, Join, Operation

# A plain number, or an entry of a node.
Term = float | Entry


def is_pyomo(value: Any) -> bool:
    return isinstance(value, PyomoObject)


def as_entry(term: Term) -> Entry:
    return (scalars.constant(term), 0) if isinstance(term, float) else term


def _linear(terms: list[Term], weights: list[float], offset: float = 0.0) -> Term:
    kept = []
    for term, weight in zip(terms, weights):
        if isinstance(term, float):
            offset += weight * term
        else:
            kept.append((*term, weight, None))
    return (Operation(None, 1, tuple(kept), offset), 0) if kept else offset


def _call(function: str, argument: Term, setting: float = 0.0) -> Term:
    return scalars.call(function, as_entry(argument), setting), 0


def _reduction(function: str, arguments: list[Term], setting: int) -> Term:
    joined = Join(map(as_entry, arguments))
    term = joined, np.arange(joined.size), 1.0, np.zeros(joined.size, dtype=np.int64)
    return Operation(function, 1, (term,), float(setting)), 0


def _product(left: Term, right: Term) -> Term:
    if isinstance(left, float):
        return _linear([right], [left])
    if isinstance(right, float):
        return _linear([left], [right])
    return scalars.multiply(left, right), 0


def _quotient(left: Term, right: Term) -> Term:
    if right == 0.0:
        raise ModelError("An expression is divided by zero. Check the data in the denominator.")
    return _product(left, 1 / right if isinstance(right, float) else _call("power", right, -1.0))


def _power(base: Term, exponent: Term) -> Term:
    if isinstance(exponent, float):
        return _call("power", base, exponent)
    if isinstance(base, float) and base > 0:
        return _call("exp", _linear([exponent], [math.log(base)]))
    return Operation("general_power", 1, ((*as_entry(base), 1.0, None), (*exponent, 1.0, None))), 0


# Pyomo's functions that are not elementary ones of ours.
_COMPOSED: dict[str, Callable[[Term], Term]] = {
    "abs": lambda u: _reduction("max", [u, _linear([u], [-1.0])], KINK_NAMES.index("abs")),
    "sqrt": lambda u: _call("power", u, 0.5),
    "log10": lambda u: _linear([_call("log", u)], [1 / math.log(10)]),
    "tan": lambda u: _quotient(_call("sin", u), _call("cos", u)),
    "acos": lambda u: _linear([_call("asin", u)], [-1.0], math.pi / 2),
    "atanh": lambda u: _linear([_call("log1p", u), _call("log1p", _linear([u], [-1.0]))], [0.5, -0.5]),
}


class Reader:
    """`symbols` maps the id of each Pyomo variable and mutable parameter to the entry that stands for it."""

    def __init__(self, symbols: dict[int, Entry] | None = None) -> None:
        self._known: dict[int, Term] = dict(symbols or {})
        # Ids are unique only among living objects.
        self._alive: list[Any] = []

    def read(self, expression: Any) -> Term:
        known = self._known
        stack = [(expression, False)]
        while stack:
            item, ready = stack.pop()
            if id(item) in known:
                continue
            if isinstance(item, pyomo.Expr_ifExpression):
                raise ModelError(
                    f"Pyomo's Expr_if, in {item}, cannot be used. If its condition is on data, choose the branch with "
                    f"Python's `if` and pyomo.environ.value. {NOT_SMOOTH}"
                )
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


def _leaf(item: Any) -> Term:
    if hasattr(type(item), "_entry"):
        return item._entry
    if isinstance(item, float | int | numbers.Real | np.bool_):
        return scalars.finite(float(item))
    if not is_pyomo(item):
        raise ModelError(f"{brief(item)} is neither a number nor an expression. Check the data for gaps or text.")
    if hasattr(item, "_get_pint_unit"):
        # Pyomo's units convert nothing by themselves.
        return 1.0
    if item.is_numeric_type() and item.is_constant():
        return scalars.finite(item())
    raise ModelError(f"The Pyomo component '{item}' is not part of this model. Use eq.from_pyomo to bring it.")


def _operation(item: Any, arguments: list[Term]) -> Term:
    if item.is_named_expression_type():
        return arguments[0]
    if isinstance(item, pyomo.SumExpression):
        return _linear(arguments, [1.0] * len(arguments))
    if isinstance(item, pyomo.ProductExpression):
        return _product(*arguments)
    if isinstance(item, pyomo.DivisionExpression):
        return _quotient(*arguments)
    if isinstance(item, pyomo.PowExpression):
        return _power(*arguments)
    if isinstance(item, pyomo.NegationExpression):
        return _linear(arguments, [-1.0])
    name = item.getname()
    if isinstance(item, pyomo.UnaryFunctionExpression) and name in _COMPOSED:
        return _COMPOSED[name](arguments[0])
    if isinstance(item, pyomo.UnaryFunctionExpression) and name in FUNCTIONS and FUNCTIONS[name].arity is Arity.ONE:
        return _call(name, arguments[0], getattr(item._fcn, "keywords", {}).get("setting", 0.0))
    if name in FUNCTIONS and FUNCTIONS[name].arity is Arity.MANY:
        return _reduction(name, arguments, 0)
    if name == "min":
        return _linear(
            [_reduction("max", [_linear([part], [-1.0]) for part in arguments], KINK_NAMES.index("min"))], [-1.0]
        )
    if item.is_expression_type(pyomo.ExpressionType.RELATIONAL):
        raise ModelError("A constraint stands where an expression is expected. Pass it to subject_to.")
    raise ModelError(f"Pyomo's {name} cannot be used. {NOT_SMOOTH}")
