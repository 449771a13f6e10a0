"""The table of methods, with what each can take."""

from collections.abc import Callable
from dataclasses import dataclass

from eqmodel._compiler.lifting import has_kinks
from eqmodel._compiler.problem import Problem
from eqmodel._solving import named
from eqmodel._solving.auto import run_auto
from eqsolvers.monitor import Candidate


@dataclass(frozen=True)
class Method:
    run: Callable[..., Candidate]
    options: tuple[str, ...] = ()
    uses_gap: bool = True
    # Past this, the method's work or memory is out of all proportion.
    most_variables: int | None = None
    # The budget of a method that has no other end, unless the user gives one.
    evaluations: int | None = None
    # The share of the checker's tolerance that the method aims for.
    margin: float = 1.0
    needs_affine: bool = False
    # Whether it differentiates the constraints, or everything, and so cannot take a kink there.
    differentiates: str = ""

    def objection(self, problem: Problem) -> str | None:
        """Why this method cannot take the problem, if it cannot."""
        if self.most_variables and len(problem.x) > self.most_variables:
            return f"it has {len(problem.x):,} variables, and the method's limit is {self.most_variables:,}"
        if self.needs_affine:
            return named.pivoting_objection(problem)
        if problem.has_kinks and self.differentiates:
            graph, is_all = problem.graph, self.differentiates == "everything"
            if is_all or has_kinks(graph, graph.below(problem.rows)):
                return f"it has a kink{'' if is_all else ' in a constraint'}, and the method needs derivatives there"
        return named.gap_objection(problem) if self.uses_gap else None


_GAP = ("alpha", "regularizer")
_STEPS = (*_GAP, "beta", "gamma")
_DIRECT = (*_GAP, "local_search", "global_evaluations", "epsilon", "penalty")
METHODS = {
    "auto": Method(run_auto, uses_gap=False),
    "newton": Method(named.run_newton, uses_gap=False),
    "homotopy": Method(named.run_homotopy, uses_gap=False),
    "lemke": Method(named.run_lemke, uses_gap=False, needs_affine=True),
    "descent": Method(named.run_descent, (*_STEPS, "line_search"), margin=0.4),
    "inexact": Method(
        named.run_inexact,
        (*_STEPS, "accuracy", "slack", "stopping", "exact_every", "inner_start"),
        differentiates="everything",
    ),
    "penalty": Method(named.run_penalty, (*_STEPS, "p", "penalties"), margin=0.4, differentiates="constraints"),
    "penalty-gap": Method(
        named.run_penalty_gap, (*_STEPS, "p", "penalties", "delta"), margin=0.4, differentiates="constraints"
    ),
    "direct": Method(named.run_direct, _DIRECT, most_variables=100, evaluations=50_000, differentiates="constraints"),
    "lipschitz-direct": Method(
        named.run_lipschitz_direct,
        (*_DIRECT, "eta", "lipschitz", "diagonal"),
        most_variables=100,
        evaluations=50_000,
        differentiates="everything",
    ),
    "scarf": Method(named.run_scarf, _GAP, most_variables=50, evaluations=200_000),
    "restart": Method(named.run_restart, (*_GAP, "grid"), most_variables=300, evaluations=200_000),
}
