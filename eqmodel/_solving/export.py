"""`model.to_pyomo`."""

from typing import Any

from eqmodel._compiler import subproblems
from eqmodel._compiler.problem import Instance, compile_model
from eqmodel._errors import unknown
from eqmodel._language.model import Model
from eqmodel._solving.options import check_arguments
from eqmodel._solving.points import read_point

KINDS = ("gap", "linearized", "best_response", "kkt")


def to_pyomo(model: Model, which: str, alpha: float, at: Any) -> Any:
    if which not in KINDS:
        raise unknown("Pyomo model called", which, KINDS)
    check_arguments({"alpha": alpha} if alpha != 0 else {})
    problem = compile_model(model)
    with problem.lock:
        instance = Instance(problem)
        x, _ = read_point(instance, at, "outer point", partial=True)
        if which == "kkt":
            return subproblems.kkt(instance, x).model
        if which == "best_response":
            return subproblems.best_response(instance, x).model
        return subproblems.gap(instance, x, alpha, linearized=which == "linearized").model
