"""How each named method is set going. Keyword arguments are its options."""

from collections.abc import Callable, Iterable
from itertools import count
from typing import Any

import numpy as np

from eqmodel._compiler.kkt import conditions_of
from eqmodel._compiler.problem import Problem
from eqmodel._errors import ModelError
from eqmodel._solving.run import Run
from eqmodel._subsolvers.gap import Gap
from eqmodel._subsolvers.lipschitz import find_bound
from eqsolvers.complementarity import homotopy, lemke, newton
from eqsolvers.gap import descent, penalty, simplicial
from eqsolvers.gap.direct import GLOBAL_EVALUATIONS, Direct
from eqsolvers.monitor import Candidate
from eqsolvers.protocols import BoxBound

Regularizer = Callable[[Any, Any], Any] | None
# One value for every iteration, or a function of the iteration.
Sequence = float | Callable[[int], float]

# Lemke's tableau is dense.
MOST_PIVOTED = 3000


def gap_objection(problem: Problem) -> str | None:
    """Why the problem has no gap function, if it has none."""
    if problem.equations:
        return f"the equation '{problem.equations[0].name}' is not paired with a variable, so it has no gap"
    if problem.coupled_row is not None:
        name = problem.layout.row_name(problem.coupled_row)
        return f"the own constraint '{name}' involves a rival (a generalized game)"
    if problem.weighted:
        return f"the shared constraint '{problem.weighted.name}' has weights"
    if len(curved := np.flatnonzero(problem.is_equality & (problem.row_degrees > 1))):
        name = problem.layout.row_name(curved[0])
        return f"the constraint '{name}' is a nonlinear equality, which is not convex"
    return None


def pivoting_objection(problem: Problem) -> str | None:
    conditions = conditions_of(problem)
    if len(conditions.z) > MOST_PIVOTED:
        return f"it has {len(conditions.z):,} variables and multipliers, and the method's limit is {MOST_PIVOTED:,}"
    return None if conditions.is_affine else "its conditions are not affine"


def _gap(run: Run, alpha: float, regularizer: Regularizer, linearized: bool = False) -> Gap:
    return Gap(run.instance, float(alpha), run.subsolver, linearized, regularizer, run.monitor)


def _bounding_box(run: Run, gap: Gap) -> tuple[np.ndarray, np.ndarray]:
    try:
        return gap.feasible.bounding_box(f"The method '{run.monitor.stage}'")
    except ModelError:
        # An empty set has no bounding box either, and that is the better thing to say.
        if len(run.problem.rows):
            run.give_up_if_hopeless()
        raise


def _as_function(sequence: Sequence) -> Callable[[int], float]:
    return sequence if callable(sequence) else lambda k: sequence


def run_newton(run: Run) -> Candidate:
    return newton.newton(run.system, run.start_with_multipliers(), run.monitor, proximal=True)


def run_homotopy(run: Run) -> Candidate:
    return homotopy.homotopy(run.system, run.start_with_multipliers(), run.monitor, run.random)


def run_lemke(run: Run) -> Candidate:
    return lemke.lemke(run.system, run.start_with_multipliers(), run.monitor, run.random)


def run_descent(
    run: Run,
    *,
    alpha: float = 1.0,
    regularizer: Regularizer = None,
    line_search: str = "armijo",
    beta: float = 1e-4,
    gamma: float = 0.5,
) -> Candidate:
    gap = _gap(run, alpha, regularizer)
    return descent.descent(gap, gap.feasible.nearest(run.start()), run.monitor, line_search, beta, gamma)


def run_inexact(
    run: Run,
    *,
    alpha: float = 0.2,
    regularizer: Regularizer = None,
    accuracy: Sequence = descent.paper_accuracy,
    slack: Sequence | None = None,
    stopping: str = "projected-gradient",
    beta: float = 1e-4,
    gamma: float = 0.5,
    exact_every: int = 10,
    inner_start: str = "previous",
) -> Candidate:
    # It needs scipy.optimize, which is slow to import.
    from eqmodel._subsolvers.approximate import Approximation

    gap = _gap(run, alpha, regularizer)
    approximate, x = Approximation(gap, stopping == "certified"), gap.feasible.nearest(run.start())
    sequences = _as_function(accuracy), None if slack is None else _as_function(slack)
    return descent.inexact(approximate, x, run.monitor, *sequences, beta, gamma, exact_every, inner_start)


def run_penalty(
    run: Run,
    *,
    alpha: float = 1.0,
    regularizer: Regularizer = None,
    p: float = 2,
    beta: float = 1e-4,
    gamma: float = 0.5,
    penalties: Iterable[float] | Callable[[int], float] | None = None,
    delta: float | None = None,
) -> Candidate:
    gap = _gap(run, alpha, regularizer, linearized=True)
    x = gap.feasible.nearest(run.start(), linear_only=True)
    rho = map(penalties, count()) if callable(penalties) else penalties
    return penalty.penalty(gap, x, run.monitor, p, beta, gamma, delta, rho)


def run_penalty_gap(run: Run, *, delta: float = 1.0, **options: Any) -> Candidate:
    return run_penalty(run, delta=delta, **options)


def run_direct(
    run: Run,
    *,
    alpha: float = 1.0,
    regularizer: Regularizer = None,
    local_search: str | None = "sdbox",
    global_evaluations: int = GLOBAL_EVALUATIONS,
    epsilon: float = 1e-4,
    penalty: float = 0.1,
    eta: float = 1e-16,
    lipschitz: Any = False,
    diagonal: str = "model",
) -> Candidate:
    """`lipschitz` is False for Definition 2, None to find the bound, or the user's bound."""
    gap = _gap(run, alpha, regularizer, linearized=True)
    if local_search == "gradient" and not (gap.is_box and alpha > 0):
        raise ModelError("local_search='gradient' needs a smooth gap: a box, and alpha > 0. Use 'sdbox'.")
    box = _bounding_box(run, gap)

    def given(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return np.array([lipschitz(a, b) if callable(lipschitz) else lipschitz for a, b in zip(lower, upper)], float)

    bound: BoxBound | None = None
    if lipschitz is not False:
        bound = find_bound(gap, box, penalty) if lipschitz is None else given
    search = Direct(gap, *box, run.monitor, bound, local_search, global_evaluations, epsilon, eta, penalty, diagonal)
    return search.run()


def run_lipschitz_direct(run: Run, *, lipschitz: Any = None, **options: Any) -> Candidate:
    return run_direct(run, lipschitz=lipschitz, **options)


def run_scarf(run: Run, *, alpha: float = 1.0, regularizer: Regularizer = None) -> Candidate:
    gap = _gap(run, alpha, regularizer)
    return simplicial.scarf(gap, *_bounding_box(run, gap), run.monitor)


def run_restart(run: Run, *, alpha: float = 1.0, regularizer: Regularizer = None, grid: float = 0.9) -> Candidate:
    gap = _gap(run, alpha, regularizer)
    lower, upper = _bounding_box(run, gap)
    start = run.x if run.start_given else (lower + upper) / 2
    return simplicial.restart(gap, start, lower, upper, run.monitor, grid)
