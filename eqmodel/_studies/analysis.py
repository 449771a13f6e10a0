"""`analyze`: what kind of problem a model is, and so which methods are guaranteed to converge on it."""

from dataclasses import dataclass

import numpy as np

from eqmodel._compiler.compiling import check_is_model, compile_model
from eqmodel._compiler.kkt import conditions_of
from eqmodel._compiler.networks import by_origin
from eqmodel._compiler.problem import Instance, Problem
from eqmodel._models.model import Model
from eqmodel._results import tables, text
from eqmodel._solving.arguments import ParameterValues
from eqmodel._solving.methods import METHODS
from eqmodel._studies.properties import PROVED, Claim, Examiner


@dataclass(frozen=True)
class Analysis:
    """What kind of problem a model is, as `eq.analyze` returns it. It prints as two tables.

    Each of the five properties has a `status` ("proved", "refuted" or "unknown"), a `reason`, and if it is refuted may
    have a `witness`: a pair of flat points.

    Attributes:
        name: The model's name.
        kind: Its kind and size, in words.
        convex: Whether each player's problem is convex.
        bounded: Whether the feasible set is bounded.
        monotone: Whether the bifunction is monotone.
        gradient_monotone: Whether it is gradient-monotone.
        strictly_gradient_monotone: Whether it is strictly so, which the descent and penalty methods need.
        methods: For each method, why it is or is not guaranteed to converge.
        guaranteed: The names of the methods that are.

    Examples:
        >>> import eqmodel as eq
        >>> analysis = eq.analyze(eq.families.quadratic_game(3))
        >>> analysis.bounded.status, "direct" in analysis.guaranteed
        ('proved', True)
    """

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


def analyze(model: Model, *, parameters: ParameterValues | None = None) -> Analysis:
    """Examine a model's convexity, boundedness and monotonicity, and say which methods are sure to converge.

    Args:
        model: A model without a leader.
        parameters: Values by name, for this call only.

    Returns:
        An `Analysis`, in which each property is proved, refuted or unknown.

    Raises:
        ModelError: If the model is incomplete, or has a leader.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game("duopoly")
        >>> firms, tax = game.players("firm", ["Ada", "Bo"]), game.parameter("tax", 0.0)
        >>> q = firms.variable("q", lower=0)
        >>> firms.maximize((12 - q.sum() - tax) * q)
        >>> eq.analyze(game).convex.status
        'proved'
    """
    check_is_model(model)
    problem = compile_model(by_origin(model, "analyze"), "analyze")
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
KINDS = {
    "VariationalInequality": "variational inequality",
    "EquilibriumProblem": "Ky Fan inequality",
    "FixedPoint": "fixed-point problem",
    "SaddlePoint": "saddle-point problem",
    "Minimization": "optimisation problem",
    "WeakPareto": "weak Pareto problem",
    "InverseOptimization": "inverse optimisation problem",
}


def _kind(model: Model, problem: Problem) -> str:
    kind = KINDS.get(type(model).__name__)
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
