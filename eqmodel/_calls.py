"""`solve` and `check`, for any model."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np

from eqmodel._allowance import allowing
from eqmodel._checker.verdict import Verdict
from eqmodel._compiler.compiling import check_is_model, compile_model
from eqmodel._compiler.problem import Problem
from eqmodel._errors import ModelError, SolveWarning
from eqmodel._integers.model import Integral
from eqmodel._integers.solving import (
    check_integer_method,
    check_with_integers,
    compile_integers,
    solve_with_integers,
)
from eqmodel._kkt.tolerances import LOOSEST, TOLERANCE
from eqmodel._leaders.solving import LEADER_METHODS, check_leader_method, check_with_leaders, solve_with_leaders
from eqmodel._leaders.split import Split, split
from eqmodel._models.model import Model
from eqmodel._results.result import Result
from eqmodel._routes.checking import check_with_routes
from eqmodel._routes.model import Routed, compile_routes
from eqmodel._routes.solving import check_routed_method, solve_with_routes
from eqmodel._solving.arguments import (
    MethodName,
    MethodOptions,
    ParameterValues,
    PointLike,
    Search,
    Subsolver,
)
from eqmodel._solving.options import check_arguments, check_method
from eqmodel._solving.solve import calling, check_point, solve_problem
from eqsolvers.monitor import Record

Compiled = Problem | Split | Routed | Integral


def solve(
    model: Model,
    method: MethodName = "auto",
    *,
    start: PointLike | None = None,
    parameters: ParameterValues | None = None,
    tol: float = 1e-8,
    max_iterations: int | None = None,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    subsolver: Subsolver = "auto",
    search: Search = "auto",
    seed: int = 0,
    progress: bool | None = None,
    callback: Callable[[Record], object] | None = None,
    **method_options: Unpack[MethodOptions],
) -> Result:
    """Find an equilibrium of a model, and check it.

    The model is not changed, and the same call gives the same answer. If no equilibrium is found, this warns with
    `SolveWarning` and returns the best point, with a `status` and a `message` that say why.

    Leave the method as "auto" unless you are studying an algorithm. A named method runs that algorithm and nothing
    else, and `eq.analyze` says which are sure to converge on a model. These methods solve the KKT conditions:

    - "auto": picks the engine that suits the model's structure, and tries others if that fails.
    - "newton": semismooth Newton on the Fischer-Burmeister function. It is quick, with no global guarantee.
    - "homotopy": follows a fixed-point path. It converges if finite bounds are the only constraints.
    - "lemke": pivoting, for affine conditions. It ends at a solution of a monotone model or a bimatrix game.

    These drive a gap function to 0: gap(x) = -min over feasible y of f(x, y) + alpha h(x, y), for the model's
    bifunction f. They take no own constraint that involves a rival, no weights, no nonlinear equality and no
    `equation`. The first four converge on a bounded set if f is strictly gradient-monotone. The last four need a
    bounded set but no monotonicity, and suit few variables only.

    - "descent": line searches on the gap.
    - "inexact": the same, with subproblems that are solved only roughly at first.
    - "penalty": descent with the nonlinear constraints linearized and penalized.
    - "penalty-gap": its variant that also weighs the violation in the line search.
    - "direct": global search by dividing boxes (DIRECT), with local searches.
    - "lipschitz-direct": the same, with Lipschitz bounds that discard boxes.
    - "scarf": simplicial pivoting on ever finer grids. It suits only a loose `tol`.
    - "restart": simplicial pivoting that begins each grid at the last answer.

    With a leader or with `complements`, a model takes "auto", which combines these three, or one of them:

    - "reduced": descent in the leader's own variables, with the followers solved at each step. Its answer is local.
    - "relaxation": Scholtes's relaxation through Ipopt, from several starts. Its answer is local.
    - "global": branch and bound, for linear constraints and followers, and a linear or convex quadratic objective.

    A model with integer variables takes "auto", and with a leader also "global".

    The options of the methods, with their defaults:

    - `alpha` (every gap method; 1, or 0.2 for "inexact"): the weight of h. Only the DIRECT methods allow 0.
    - `regularizer` (every gap method; |y - x|^2 / 2): h, as a function of the flat variables x and y.
    - `beta`, `gamma` (the first four; 1e-4, 0.5): the sufficient decrease, and the factor that shortens a step.
    - `line_search` ("descent"; "armijo"): or "exact".
    - `accuracy`, `slack` ("inexact"; max(0.8^k, 1e-12), and 1.1 times that): the error allowed in a subproblem, and
      the rise allowed in a line search. Each is a number or a function of the iteration k.
    - `stopping` ("inexact"; "projected-gradient"): the test that ends a subproblem; or "certified", on a bounded set.
    - `exact_every` ("inexact"; 10): the iterations between exact gaps.
    - `inner_start` ("inexact"; "previous"): a subproblem starts at the last y, or at "x".
    - `p` (both penalty methods; 2): the norm of the violation, from 1 to infinity.
    - `penalties` (both penalty methods; 100 * 0.5^j): a falling sequence of penalty parameters, or a function of j.
    - `delta` ("penalty-gap"; 1): the weight of the violation in the line search.
    - `local_search` (both DIRECT methods; "sdbox"): or "gradient" on a box, or None.
    - `global_evaluations` (both DIRECT methods; 500): the evaluations before the first local search.
    - `epsilon` (both DIRECT methods; 1e-4): the relative gain that a box must promise to be divided.
    - `penalty` (both DIRECT methods; 0.1): the penalty parameter, where the set is not a box.
    - `eta` ("lipschitz-direct"; 1e-16): the least size that the best gap counts as having, in the test with `epsilon`.
    - `lipschitz` ("lipschitz-direct"; found for you): a number, or a function of a box's lower and upper corners.
    - `diagonal` ("lipschitz-direct"; "model"): the coordinates of a box's diagonal. "unit-cube" voids the guarantee.
    - `grid` ("restart"; 0.9): the first grid size.
    - `starts` (with a leader; 10): the number of points from which the relaxation starts.

    Args:
        model: A `Game`, or any other model.
        method: One of the names above.
        start: A flat array, a dict by full name, or an earlier result. By default the declared starts. A result gives
            its point and not its parameters: to keep those, pass `parameters=result.parameters`.
        parameters: Values by name, for this call only. A dict as a value changes only the entries that it names.
        tol: The bound on the relative error. For a gap method it bounds the gap, which is about the error squared, and
            for "global" the relative distance to the bound.
        max_iterations: A limit on the method's iterations.
        max_evaluations: A limit on its evaluations.
        time_limit: A limit in seconds from the call, for the checker too.
        subsolver: "ipopt" sends every subproblem of a gap method to Ipopt. "auto" prefers closed forms and small QPs.
        search: How hard better replies are sought where a player is not proved convex. "auto" spends in proportion to
            the solve, and "full" searches as hard as we know how.
        seed: The seed of random restarts.
        progress: Whether to show a bar. By default one appears after two seconds, on a terminal or in a notebook.
        callback: Called with each record of the trace. Returning True stops the solve.
        **method_options: The options above.

    Returns:
        A `Result`. Print it, or read `result.solved`, `result[x]`, `result.table(x)`, `result.multiplier(constraint)`
        and `result.payoffs`.

    Raises:
        ModelError: If the model is incomplete, or the method cannot take it.
        ValueError: If there is no such method or option, or an argument is out of range.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game("duopoly")
        >>> firms, tax = game.players("firm", ["Ada", "Bo"]), game.parameter("tax", 0.0)
        >>> q = firms.variable("q", lower=0)
        >>> firms.maximize((12 - q.sum() - tax) * q)
        >>> result = eq.solve(game, parameters={"tax": 3})
        >>> result.solved, result.table(q).round(6).to_dict()
        (True, {'Ada': 3.0, 'Bo': 3.0})
        >>> eq.solve(game, "penalty", alpha=0.5)[q].round(3).tolist()
        [4.0, 4.0]
    """
    settings = {
        "start": start,
        "parameters": parameters,
        "tol": tol,
        "max_iterations": max_iterations,
        "max_evaluations": max_evaluations,
        "time_limit": time_limit,
        "subsolver": subsolver,
        "search": search,
        "seed": seed,
        "progress": progress,
        "callback": callback,
    }
    return warn_if_unsolved(solve_quietly(model, method, **settings, **method_options))


def warn_if_unsolved(result: Result) -> Result:
    """At the line that called this function's caller."""
    if not result.solved:
        text = f"'{result._layout.name}' is not solved ({result.status}). {result.message}"
        warnings.warn(text, SolveWarning, stacklevel=3)
    return result


def compiled(model: Any) -> Compiled:
    check_is_model(model)
    # Looking for leaders visits every player, which a warm solve cannot afford.
    if (known := model._compiled) is not None:
        return known
    if model._leaders:
        return split(model)
    if model._integers:
        return compile_integers(model)
    return compile_routes(model) if model._route_sets else compile_model(model)


def check_method_for(source: Compiled, method: Any, options: Mapping[str, Any]) -> None:
    if isinstance(source, Integral):
        check_integer_method(source, method, options, LEADER_METHODS)
    elif isinstance(source, Split):
        check_leader_method(method, options)
    elif method in LEADER_METHODS[1:]:
        raise ModelError(f"The method '{method}' is for a model with a leader or with complements. Use 'auto'.")
    elif isinstance(source, Routed):
        check_routed_method(source, method, options)
    else:
        check_method(method, options, source)


def solve_quietly(model: Model, method: str = "auto", **arguments: Any) -> Result:
    """`solve` without the warning, for callers that report many results together."""
    with calling(model, method, arguments) as call:
        source = compiled(model)
        with source.lock, np.errstate(all="ignore"):
            check_method_for(source, method, call.options)
            if isinstance(source, Integral):
                return solve_with_integers(source, call)
            if isinstance(source, Routed):
                return solve_with_routes(source, call)
            return solve_with_leaders(source, call) if isinstance(source, Split) else solve_problem(source, call)


def check(
    model: Model,
    point: PointLike,
    *,
    parameters: ParameterValues | None = None,
    tol: float = TOLERANCE,
    search: Search = "auto",
) -> Verdict:
    """Judge whether a point is an equilibrium, wherever it came from.

    Args:
        model: The model.
        point: A flat array, a dict by full name, or a result. To judge a result at its own parameters, pass those too.
        parameters: Values by name, for this call only.
        tol: How far the point may be from an exact solution, relative to each variable's size. At most 1e-2 counts.
        search: "auto", or "full" to seek better replies as hard as we know how.

    Returns:
        A `Verdict`, which is true if the point is solved. Otherwise its `message` says what fails.

    Raises:
        ModelError: If the model is incomplete, or the point does not fit it.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game("duopoly")
        >>> firms, tax = game.players("firm", ["Ada", "Bo"]), game.parameter("tax", 0.0)
        >>> q = firms.variable("q", lower=0)
        >>> firms.maximize((12 - q.sum() - tax) * q)
        >>> eq.check(game, [4, 4]).solved, eq.check(game, {"firm.q": [3, 3]}).solved
        (True, False)
    """
    check_arguments({"tol": tol, "search": search})
    source, tolerance = compiled(model), min(tol, LOOSEST)
    with source.lock, np.errstate(all="ignore"), allowing(search=search):
        if isinstance(source, Integral):
            verdict = check_with_integers(source, point, parameters, tolerance)
        elif isinstance(source, Split):
            verdict = check_with_leaders(source, point, parameters, tolerance)
        elif isinstance(source, Routed):
            arguments = {"start": point, "parameters": parameters, "search": search, "progress": False}
            with calling(model, "auto", arguments) as call:
                verdict = check_with_routes(source, call, tolerance)
        else:
            verdict = check_point(source, point, parameters, tolerance)
    if not verdict.solved and parameters is None and isinstance(point, Result):
        verdict.message += _note_on_parameters(model, point)
    return verdict


def _note_on_parameters(model: Model, result: Result) -> str:
    """A result brings only its variables to a check, which surprises whoever solved with other parameters."""
    for name, values in result._outcome.parameters.items():
        if name in model._parameters and not np.array_equal(values, model._parameters[name].initial):
            return f" The result was found at another value of '{name}'. To check it there, pass its `parameters` too."
    return ""
