"""Declare a game or another equilibrium problem, solve it, and read its prices.

A Cournot game from a table, with a cap that the firms share:

>>> import eqmodel as eq, pandas as pd
>>> data = pd.DataFrame({"cost": [1.0, 4.0], "capacity": [8.0, 8.0]}, index=["Ada", "Bo"])
>>> game = eq.Game("cournot")
>>> firms = game.players("firm", data.index)
>>> q = firms.variable("q", lower=0, upper=data.capacity)  # one entry for each firm
>>> firms.maximize((16 - q.sum() - data.cost) * q)  # one payoff for each firm
>>> cap = game.shared(q.sum() <= 6, name="cap")
>>> result = eq.solve(game)
>>> result.solved, result.table(q).round(6).to_dict(), round(result.multiplier(cap), 6)
(True, {'Ada': 4.5, 'Bo': 1.5}, 4.5)

`print(game)` shows what you declared, `game.conditions()` its KKT conditions, and `print(result)` the answer.
Each name below has its own help, with an example: begin with `help(eq.Game)` and `help(eq.solve)`.

- Models: Game, VariationalInequality, EquilibriumProblem, Minimization, FixedPoint, SaddlePoint, WeakPareto and
  InverseOptimization. Each is a Model. `families` draws random ones.
- Their parts: Player, Players, Leader, Variable, Parameter, Expression, Relation, Constraint, Conditions, Condition.
- Strategy sets: Simplex, Ball, Polyhedron, and Routes for a road network.
- Smooth functions: exp, log, sqrt, sin, cos, tanh, erf, normal_cdf, xlogy, logsumexp, softmax, ces, sum, stack.
- Functions with kinks: maximum, minimum, norm, cvar, interp.
- Solving: solve gives a Result, with a Status. check gives a Verdict on any point, and solve_all the Equilibria.
- Studies: sweep gives a Sweep, analyze an Analysis and compare a Comparison. optimize and calibrate choose parameters.
- Reading: read_table, read_text, load_model, load_result, from_pyomo.
- Errors: ModelError, SensitivityError and FileError, each an EqModelError. Warnings: SolveWarning, AlignmentWarning.
"""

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
from eqmodel._language.routes import Routes
from eqmodel._language.sets import Ball, Polyhedron, Simplex
from eqmodel._language.variables import Parameter, Variable
from eqmodel._language.verbs.relations import Relation
from eqmodel._loading.model_files import load_model
from eqmodel._loading.table_files import read_table
from eqmodel._loading.text_files import read_text
from eqmodel._models.derivation.conditions import Condition, Conditions
from eqmodel._models.forms.game import Game
from eqmodel._models.forms.inverse_optimization import InverseOptimization
from eqmodel._models.forms.ky_fan import EquilibriumProblem
from eqmodel._models.forms.optimization import Minimization, WeakPareto
from eqmodel._models.forms.saddle_point import SaddlePoint
from eqmodel._models.forms.variational import FixedPoint, VariationalInequality
from eqmodel._models.leader import Leader
from eqmodel._models.model import Model
from eqmodel._models.players import Player, Players
from eqmodel._pyomo.entry import from_pyomo
from eqmodel._results.collections import Equilibria, Sweep
from eqmodel._results.result import Result, load_result
from eqmodel._studies.all_equilibria import solve_all
from eqmodel._studies.analysis import Analysis, analyze
from eqmodel._studies.choosing import calibrate, optimize
from eqmodel._studies.compare import Comparison, compare
from eqmodel._studies.sweep import sweep

__version__ = "0.4.0"
__all__ = [
    "AlignmentWarning",
    "Analysis",
    "Ball",
    "Comparison",
    "Condition",
    "Conditions",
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
    "Relation",
    "Result",
    "Routes",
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
