"""`model.to_pyomo`."""

import math
import numbers
from typing import Literal, get_args

from pyomo.core import ConcreteModel

from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.export import subproblems
from eqmodel._compiler.kkt import System
from eqmodel._compiler.networks import by_origin
from eqmodel._compiler.problem import Instance
from eqmodel._convexity.kinks import check_kinks
from eqmodel._errors import unknown
from eqmodel._language.statement import Statement
from eqmodel._results.points import read_point

PyomoKind = Literal["gap", "linearized", "best_response", "kkt"]
KINDS = get_args(PyomoKind)


def to_pyomo(model: Statement, which: str, alpha: float, at: object) -> ConcreteModel:
    if which not in KINDS:
        raise unknown("Pyomo model called", which, KINDS)
    if isinstance(alpha, bool) or not (isinstance(alpha, numbers.Real) and 0 <= float(alpha) < math.inf):
        raise ValueError(f"alpha is {alpha!r}, and must be a positive number.")
    problem = compile_model(by_origin(model, "to_pyomo"), "to_pyomo")
    with problem.lock:
        instance = Instance(problem)
        if problem.has_kinks or len(problem.norms):
            check_kinks(System(instance))
        x, _ = read_point(instance, at, "outer point", partial=True)
        if which == "kkt":
            return subproblems.kkt(instance, x).model
        if which == "best_response":
            return subproblems.best_response(instance, x, portable=True).model
        return subproblems.gap(instance, x, alpha, linearized=which == "linearized", portable=True).model
