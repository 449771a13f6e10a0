"""Declare an equilibrium problem, solve it, and read its multipliers and trace."""

from eqmodel import families
from eqmodel._calls import check, solve
from eqmodel._checker.verdict import Status, Verdict
from eqmodel._errors import AlignmentWarning, EqModelError, FileError, ModelError, SensitivityError, SolveWarning
from eqmodel._language.expression import Expression
from eqmodel._language.functions import (
    ces,
    cos,
    cvar,
    erf,
    exp,
    interp,
    log,
    logsumexp,
    maximum,
    minimum,
    norm,
    normal_cdf,
    sin,
    softmax,
    sqrt,
    stack,
    sum,
    tanh,
    xlogy,
)
from eqmodel._language.handles import Constraint
from eqmodel._language.sets import Ball, Polyhedron, Simplex
from eqmodel._language.variables import Parameter, Variable
from eqmodel._loading.model_files import load_model
from eqmodel._loading.table_files import read_table
from eqmodel._loading.text_files import read_text
from eqmodel._models.forms import EquilibriumProblem, Game, VariationalInequality
from eqmodel._models.leader import Leader
from eqmodel._models.model import Model
from eqmodel._models.players import Player, Players
from eqmodel._models.reductions import FixedPoint, InverseOptimization, Minimization, SaddlePoint, WeakPareto
from eqmodel._pyomo.entry import from_pyomo
from eqmodel._results.collections import Equilibria, Sweep
from eqmodel._results.result import Result, load_result
from eqmodel._studies.all_equilibria import solve_all
from eqmodel._studies.analysis import Analysis, analyze
from eqmodel._studies.choosing import calibrate, optimize
from eqmodel._studies.compare import Comparison, compare
from eqmodel._studies.sweep import sweep

__version__ = "0.2.0"
__all__ = [
    "AlignmentWarning",
    "Analysis",
    "Ball",
    "Comparison",
    "Constraint",
    "EqModelError",
    "Equilibria",
    "EquilibriumProblem",
    "Expression",
    "FileError",
    "FixedPoint",
    "Game",
    "InverseOptimization",
    "Leader",
    "Minimization",
    "Model",
    "ModelError",
    "Parameter",
    "Player",
    "Players",
    "Polyhedron",
    "Result",
    "SaddlePoint",
    "SensitivityError",
    "Simplex",
    "SolveWarning",
    "Status",
    "Sweep",
    "Variable",
    "VariationalInequality",
    "Verdict",
    "WeakPareto",
    "analyze",
    "calibrate",
    "ces",
    "check",
    "compare",
    "cos",
    "cvar",
    "erf",
    "exp",
    "families",
    "from_pyomo",
    "interp",
    "load_model",
    "load_result",
    "log",
    "logsumexp",
    "maximum",
    "minimum",
    "norm",
    "normal_cdf",
    "optimize",
    "read_table",
    "read_text",
    "sin",
    "softmax",
    "solve",
    "solve_all",
    "sqrt",
    "stack",
    "sum",
    "sweep",
    "tanh",
    "xlogy",
]
