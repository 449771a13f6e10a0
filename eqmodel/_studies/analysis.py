"""`analyze`: what kind of problem a model is, and so which methods are guaranteed to converge on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.kkt import conditions_of
from eqmodel._compiler.problem import Instance, Problem
from eqmodel._models.model import Model
from eqmodel._results import tables, text
from eqmodel._solving.methods import METHODS
from eqmodel._studies.properties import PROVED, Claim, Examiner


@dataclass(frozen=True)
class Analysis:
    """`methods` says for each method why it is or is not guaranteed. `guaranteed` lists those that are."""

    name: str
    kind: str
    convex: Claim
    bounded: Claim
    monotone: Claim
    gradient_monotone: Claim
    strictly_gradient_monotone: Claim
    methods: dict[str, str]
    guaranteed: list[str]

    def __str__(self) -> str:
        claims = [(name, claim) for name, claim in vars(self).items() if isinstance(claim, Claim)]
        rows = [[name.replace("_", " "), claim.status, claim.reason] for name, claim in claims]
        methods = [[name, "yes" if name in self.guaranteed else "no", why] for name, why in self.methods.items()]
        parts = [tables.Table(["property", "verdict", ""], rows), tables.Table(["method", "guaranteed", ""], methods)]
        return "\n\n".join([text.paragraph(f"{self.name}: {self.kind}"), *map(text.render, parts)])

    __repr__ = __str__


def analyze(model: Model, *, parameters: Mapping[Any, Any] | None = None) -> Analysis:
    """Examine convexity, boundedness and monotonicity. Each is proved, refuted with a witness, or unknown."""
    problem = compile_model(model, "analyze")
    with problem.lock, np.errstate(all="ignore"):
        examiner = Examiner(Instance(problem, parameters))
        convex, bounded = examiner.convex(), examiner.bounded()
        gradient, strict = examiner.gradient_monotone()
        basics = {
            "convex players": convex.status == PROVED,
            "a convex set": examiner.set_is_convex,
            "a bounded set": bounded.status == PROVED,
        }
        descent = basics | {"strict gradient monotonicity": strict.status == PROVED}
        polyhedron = examiner.is_box_bounded or bool((problem.row_degrees <= 1).all())
        needs = {
            "homotopy": {
                "convex players": basics["convex players"],
                "finite bounds as the only constraints": examiner.is_box_bounded and not len(problem.rows),
            },
            **dict.fromkeys(["descent", "inexact"], descent),
            **dict.fromkeys(["penalty", "penalty-gap"], descent | {"a bounded polyhedron around the set": polyhedron}),
            **dict.fromkeys(["direct", "lipschitz-direct", "scarf", "restart"], basics),
        }
        methods, guaranteed = ({"newton": "converges fast near a regular solution, and has no global guarantee"}, [])
        for name, needed in needs.items():
            missing = [need for need, met in needed.items() if not met]
            if objection := METHODS[name].objection(problem):
                methods[name] = f"cannot take this model: {objection}"
            else:
                methods[name] = f"not shown: {', '.join(missing)}" if missing else _CAVEATS.get(name, "")
                if not missing:
                    guaranteed.append(name)
        return Analysis(
            model.name,
            _kind(model, problem),
            convex,
            bounded,
            examiner.monotone(),
            gradient,
            strict,
            methods,
            guaranteed,
        )


_CAVEATS = {
    "homotopy": "from almost every start",
    "descent": "with the exact line search, or Armijo's with a small enough beta",
    **dict.fromkeys(["penalty", "penalty-gap"], "if some point meets the nonlinear constraints strictly"),
    **dict.fromkeys(["direct", "lipschitz-direct", "scarf", "restart"], "given enough evaluations"),
}
_KINDS = {
    "VariationalInequality": "variational inequality",
    "EquilibriumProblem": "Ky Fan inequality",
    "FixedPoint": "fixed-point problem",
    "SaddlePoint": "saddle-point problem",
    "Minimization": "optimisation problem",
    "WeakPareto": "weak Pareto problem",
    "InverseOptimization": "inverse optimisation problem",
}


def _kind(model: Model, problem: Problem) -> str:
    kind = _KINDS.get(type(model).__name__)
    if kind is None:
        kind = "Nash game with shared constraints" if len(problem.shared_rows) else "Nash game"
        if problem.coupled_row is not None:
            kind = "generalized Nash game"
        kind += f", {problem.shown.player_count:,} players"
    elif kind == "variational inequality" and not len(problem.rows):
        kind += " on a box (a mixed complementarity problem)"
    curved = (problem.row_degrees[: problem.shown.rows] > 1).sum()
    sizes = f"{problem.shown.size:,} variables, {problem.shown.rows:,} constraints ({curved:,} nonlinear)"
    is_affine = conditions_of(problem).is_affine
    return f"{kind}, {sizes}. Its KKT conditions are {'affine' if is_affine else 'nonlinear'}."
