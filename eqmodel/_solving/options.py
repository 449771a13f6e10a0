"""Checks the arguments of `solve`, so that a slip is named before any work is done."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from eqmodel._compiler.problem import Problem
from eqmodel._errors import ModelError, brief, unknown
from eqmodel._solving.methods import METHODS, Method

Rule = tuple[Callable[[Any], bool], str]

# The arguments of `solve` that every method takes. A misspelt option may have meant one of them.
_COMMON = (
    *("start", "parameters", "tol", "max_iterations", "max_evaluations", "time_limit"),
    *("subsolver", "search", "seed", "progress", "callback"),
)


def _is_number(value: Any) -> bool:
    return isinstance(value, float | int | numbers.Real) and not isinstance(value, bool)


def _one_of(*choices: Any) -> Rule:
    return (lambda value: isinstance(value, str | None) and value in choices), " or ".join(map(repr, choices))


def _whole(least: int) -> Rule:
    return (lambda value: _is_number(value) and value >= least and value % 1 == 0), f"a whole number >= {least}"


def _or(rule: Rule, test: Callable[[Any], bool], wording: str) -> Rule:
    return (lambda value: test(value) or rule[0](value)), f"{rule[1]}, or {wording}"


def _optional(rule: Rule) -> Rule:
    return _or(rule, lambda value: value is None, "None")


def _is_falling(values: Any) -> bool:
    if not isinstance(values, Iterable) or isinstance(values, str):
        return False
    # An iterator may be endless, and reading it would use it up, so it is taken on trust.
    entries = list(values) if hasattr(values, "__len__") else [1.0]
    return bool(entries) and all(map(POSITIVE[0], entries)) and entries == sorted(entries, reverse=True)


POSITIVE: Rule = (lambda value: _is_number(value) and 0 < value < math.inf), "a positive number"
_POSITIVE_OR_INFINITE: Rule = (lambda value: _is_number(value) and value > 0), "a positive number"
_NOT_NEGATIVE: Rule = (lambda value: _is_number(value) and value >= 0), "a number >= 0"
_FRACTION: Rule = (lambda value: _is_number(value) and 0 < value < 1), "a number between 0 and 1"
_FUNCTION: Rule = callable, "a function"
RULES: dict[str, Rule] = {
    **dict.fromkeys(["tol", "alpha", "delta", "epsilon", "eta", "penalty", "grid", "gate"], POSITIVE),
    **dict.fromkeys(["beta", "gamma"], _FRACTION),
    **dict.fromkeys(["max_iterations", "max_evaluations"], _optional(_whole(0))),
    **dict.fromkeys(["exact_every", "global_evaluations", "max_boxes", "starts"], _whole(1)),
    **dict.fromkeys(["callback", "regularizer"], _optional(_FUNCTION)),
    "seed": _whole(0),
    "time_limit": _optional(_NOT_NEGATIVE),
    "progress": _optional((lambda value: isinstance(value, bool), "True or False")),
    "subsolver": _one_of("auto", "ipopt"),
    "search": _one_of("auto", "full"),
    "line_search": _one_of("armijo", "exact"),
    "stopping": _one_of("projected-gradient", "certified"),
    "inner_start": _one_of("previous", "x"),
    "local_search": _one_of("sdbox", "gradient", None),
    "diagonal": _one_of("model", "unit-cube"),
    "p": (lambda value: _is_number(value) and value >= 1, "a number from 1 to infinity"),
    "accuracy": _or(POSITIVE, callable, "a function of the iteration"),
    "slack": _optional(_or(_NOT_NEGATIVE, callable, "a function of the iteration")),
    "penalties": _optional(_or((_is_falling, "a falling sequence of positive numbers"), callable, "a function of j")),
    "lipschitz": _optional(_or(_POSITIVE_OR_INFINITE, callable, "a function of a box's corners")),
}


def check_arguments(arguments: Mapping[str, Any]) -> None:
    for name, value in arguments.items():
        test, wording = RULES[name]
        if not test(value):
            raise ValueError(f"{name} is {brief(value)}, and must be {wording}.")


def check_method(name: Any, options: Mapping[str, Any], problem: Problem) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise unknown("method", name, METHODS)
    method = METHODS[name]
    for option in options:
        if option not in method.options:
            error = unknown(f"option of '{name}' called", option, [*method.options, *_COMMON])
            if takers := [repr(other) for other in METHODS if option in METHODS[other].options]:
                error.args = (f"{error} It is an option of {', '.join(takers)}.",)
            raise error
    # Only DIRECT can do without the regularizer.
    may_vanish = "local_search" in method.options and _is_number(options.get("alpha")) and options["alpha"] == 0
    check_arguments({key: value for key, value in options.items() if not (key == "alpha" and may_vanish)})
    if objection := method.objection(problem):
        able = ", ".join(repr(other) for other in METHODS if not METHODS[other].objection(problem))
        raise ModelError(f"The method '{name}' cannot take this model: {objection}. Use one of: {able}.")
    return method
