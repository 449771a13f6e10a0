"""The way into the compiler for a model in which nobody leads."""

from typing import Any

from eqmodel._compiler.anticipation import anticipating
from eqmodel._compiler.problem import Problem
from eqmodel._errors import ModelError
from eqmodel._language.statement import Statement


def check_is_model(model: Any) -> None:
    if not isinstance(model, Statement):
        raise TypeError(f"Expected a model such as eq.Game or eq.VariationalInequality, not {type(model).__name__}.")


def _refuse_routes(model: Statement, purpose: str) -> None:
    if model._route_sets:
        raise ModelError(
            f"{purpose} cannot take '{model.name}': the routes of '{next(iter(model._route_sets))}' are generated as "
            "they are needed, so no one set of conditions describes the model. Type it with a flow for each origin."
        )


def compile_anew(model: Statement) -> Problem:
    _refuse_routes(model, "A leader")
    model._check_complete()
    return anticipating(model) if model._definitions else Problem(model)


def compile_model(model: Any, purpose: str = "This") -> Problem:
    """`purpose` names the caller in the refusal of a model with a leader."""
    check_is_model(model)
    if model._leaders:
        raise ModelError(
            f"{purpose} cannot take '{model.name}': the {model._leaders[0].title} chooses among equilibria, so no "
            "one set of conditions describes the model. Use eq.solve, or make what it chooses a parameter."
        )
    model._refuse_integers(purpose)
    _refuse_routes(model, purpose)
    with model._lock:
        if model._compiled is None:
            model._compiled = compile_anew(model)
        return model._compiled
