"""Declare an equilibrium problem, solve it, and read its multipliers and trace."""

from eqmodel._checker.verdict import Status, Verdict
from eqmodel._errors import EqModelError, FileError, ModelError, SensitivityError, SolveWarning
from eqmodel._language.declarations import Constraint
from eqmodel._language.dispatch import stack
from eqmodel._language.forms import EquilibriumProblem, Game, Player, VariationalInequality
from eqmodel._language.functions import cos, exp, log, sin, sqrt, sum, tanh
from eqmodel._language.model import Model
from eqmodel._language.reductions import FixedPoint, InverseOptimization, Minimization, SaddlePoint, WeakPareto
from eqmodel._language.sets import Ball, Polyhedron, Simplex
from eqmodel._loading import load_model, read_text
from eqmodel._pyomo.entry import from_pyomo
from eqmodel._results.collections import Equilibria, Sweep
from eqmodel._results.files import load_result
from eqmodel._results.result import Result
from eqmodel._solving.solve import check, solve
from eqmodel._studies.all_equilibria import solve_all
from eqmodel._studies.analysis import Analysis, analyze
from eqmodel._studies.compare import Comparison, compare
from eqmodel._studies.sweep import sweep

# Last, because it is written against the names above.
from eqmodel import families  # isort: skip

__version__ = "0.1.0"
__all__ = [
    "Analysis",
    "Ball",
    "Comparison",
    "Constraint",
    "EqModelError",
    "Equilibria",
    "EquilibriumProblem",
    "FileError",
    "FixedPoint",
    "Game",
    "InverseOptimization",
    "Minimization",
    "Model",
    "ModelError",
    "Player",
    "Polyhedron",
    "Result",
    "SaddlePoint",
    "SensitivityError",
    "Simplex",
    "SolveWarning",
    "Status",
    "Sweep",
    "VariationalInequality",
    "Verdict",
    "WeakPareto",
    "analyze",
    "check",
    "compare",
    "cos",
    "exp",
    "families",
    "from_pyomo",
    "load_model",
    "load_result",
    "log",
    "read_text",
    "sin",
    "solve",
    "solve_all",
    "sqrt",
    "stack",
    "sum",
    "sweep",
    "tanh",
]
